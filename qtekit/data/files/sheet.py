"""A grid of cells, and where in it the table lies."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import polars as pl

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, counted
from qtekit.data.files.cells import Cells, decimal_mark, numbers, tidy
from qtekit.data.files.options import File, setting

TOP_ROWS = 200
Rows = Sequence[Sequence[str]]


def folded(name: Hashable) -> str:
    """A header without its case, its padding and invisible marks."""
    visible = "".join(mark for mark in unicodedata.normalize("NFKC", str(name)) if unicodedata.category(mark) != "Cf")
    return " ".join(visible.casefold().split())


def row_with(rows: Rows, wanted: Sequence[Hashable]) -> int | None:
    """The first row that holds every wanted name."""
    names = {folded(name) for name in wanted}
    return next((index for index, row in enumerate(rows) if names and names <= set(map(folded, row))), None)


def find_header(rows: Rows, wanted: Sequence[Hashable], file: File) -> int:
    """Failing the wanted names, the first row that is about as full as the usual row."""
    if file.header_row is not None:
        if file.header_row > len(rows):
            raise InputError(f"header_row is {file.header_row}, but the file has {counted(len(rows), 'row')}.")
        return file.header_row - 1
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise InputError(f"data: the file {str(file.path)!r} is empty.")
    usual, found = Counter(count for count in filled if count).most_common(1)[0][0], row_with(rows, wanted)
    index = next(index for index, count in enumerate(filled) if count > 0.6 * usual) if found is None else found
    if found is None and numbers(pl.Series(list(rows[index])).str.strip_chars(), ".").count() == filled[index]:
        raise InputError(
            f"data: row {index + 1} holds only numbers, so the file seems to have no header. Add one, or name its row "
            f"with {setting('header_row', index + 1)}."
        )
    return index


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells below a header: `text` for all columns, and `typed` where a spreadsheet holds numbers."""

    names: list[str]
    text: pl.DataFrame
    typed: Array | None
    lines: Array
    file: File
    notes: list[str]

    @classmethod
    def of(cls, header: Sequence[str], text: pl.DataFrame, typed: Array | None, first_line: int, file: File) -> Sheet:
        """Empty rows and columns go, and so do notes below the table."""
        marks = [column.str.contains(r"\S").fill_null(False).to_numpy() for column in text]
        filled = np.column_stack(marks) if typed is None else np.column_stack(marks) | ~np.isnan(typed)
        names = tidy(pl.Series([*header, *[""] * text.width][: text.width], dtype=pl.String)).to_list()
        columns = [index for index, name in enumerate(names) if name or filled[:, index].any()]
        counts, notes = filled.sum(axis=1), []
        rows = np.flatnonzero(counts)
        footer = rows[rows > np.flatnonzero(counts > 1).max(initial=-1)] if len(columns) > 1 else rows[:0]
        if 0 < len(footer) <= 20 and all(_is_note(text.row(int(row))) for row in footer):
            rows = rows[: -len(footer)]
            notes.append(f"Skipped {counted(len(footer), 'note')} below the table, from row {footer[0] + first_line}.")
        text = text[rows, columns] if len(rows) < len(text) else text[:, columns]
        names = [names[index] or f"(column {index + 1})" for index in columns]
        return cls(names, text, None if typed is None else typed[rows][:, columns], rows + first_line, file, notes)

    def column(self, position: int) -> pd.Series:
        """Its index is the row of the file, from 0, so that messages name the row that a user sees."""
        typed = None if self.typed is None else self.typed[:, position]
        cells = Cells(
            self.names[position], self.text.to_series(position), typed, self.lines, self.file, lambda: self._mark
        )
        return cells.values(self.notes).set_axis(self.lines - 1)

    @cached_property
    def _mark(self) -> str | None:
        marks = {decimal_mark(tidy(column)) for column in self.text[:2000, :200]} - {None}
        return marks.pop() if len(marks) == 1 else None


def _is_note(row: Sequence[str | None]) -> bool:
    """Text with a space in it, which no id or category that stands alone in its row is likely to be."""
    return any(cell and " " in cell.strip() and any(map(str.isalpha, cell)) for cell in row)
