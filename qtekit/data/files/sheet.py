"""A grid of cells from a text or a workbook, and where in it the table lies."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import IO

import numpy as np
import pandas as pd
import polars as pl
from python_calamine import CalamineWorkbook

from qtekit.base.errors import InputError, counted
from qtekit.data.columns import as_text
from qtekit.data.files.cells import MISSING, MISSING_NUMBER, tidy, values
from qtekit.data.files.numbers import numbers
from qtekit.data.files.options import File, FileColumn, setting
from qtekit.data.times.reading import in_layout, is_date_like
from qtekit.data.value_labels import NO_ANSWER

TOP_ROWS = 200
_MOST_HEADINGS = 3
_NOTE, _BOUND = r"[^\W\d_].* \S|\S .*[^\W\d_]", r"\s*[<>≤≥~]?=?\s*[\d.]"  # a bound such as <0.5 is an answer


def folded(name: Hashable) -> str:
    """A header without its case, its padding and invisible marks."""
    visible = "".join(mark for mark in unicodedata.normalize("NFKC", str(name)) if unicodedata.category(mark) != "Cf")
    return " ".join(visible.casefold().split())


def row_with(rows: Sequence[Sequence[Hashable]], wanted: Sequence[Hashable]) -> int | None:
    """The first row that holds every wanted name."""
    names = {folded(name) for name in wanted}
    return next((index for index, row in enumerate(rows) if names and names <= set(map(folded, row))), None)


def find_header(rows: list[list[str]], wanted: Sequence[Hashable], file: File) -> int:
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
        advice = f"Add one, or name its row with {setting('header_row', index + 1)}"
        raise InputError(f"data: row {index + 1} holds only numbers, so the file seems to have no header. {advice}.")
    return index


class Sheet:
    """The cells below a header, as text. Empty rows and columns go, and further headings, and notes below the table."""

    def __init__(self, header: Sequence[str], text: pl.DataFrame, first: int, file: File, notes: list[str]) -> None:
        filled = text.select(pl.all().str.strip_chars().str.len_bytes().fill_null(0) > 0).to_numpy()
        names = tidy(pl.Series([*header, *[""] * text.width][: text.width], dtype=pl.String)).to_list()
        columns = [index for index, name in enumerate(names) if name or filled[:, index].any()]
        rows, last = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.sum(axis=1) > 1).max(initial=-1)
        footer = rows[rows > last] if len(columns) > 1 else rows[:0]
        # A note has a space in it, which no id or category that stands alone in its row is likely to have.
        if 0 < len(footer) <= 20 and all(re.search(_NOTE, "".join(filter(None, text.row(int(row))))) for row in footer):
            rows = rows[: -len(footer)]
            notes.append(f"Skipped {counted(len(footer), 'note')} below the table, from row {footer[0] + first}.")
        if headings := _headings(text[rows[:30]]):
            start, end, rows = rows[0] + first, rows[headings - 1] + first, rows[headings:]
            where = f"row {start}" if headings == 1 else f"rows {start} to {end}"
            notes.append(f"Skipped {where} below the header, with words about the columns in place of numbers.")
        self.text = text[rows, columns] if len(rows) < len(text) else text[:, columns]
        self.names: list[Hashable] = [names[index] or f"(column {index + 1})" for index in columns]
        self.lines, self.rows, self.file, self.notes = rows + first, len(rows), file, notes
        if file.date_format and self.rows and not in_layout(cells := pl.concat(self._top()), file.date_format).count():
            example = next((f", such as {cell!r}" for cell in cells.filter(is_date_like(cells))), "")
            raise InputError(f"date_format: {file.date_format!r} fits no cell of the file{example}. Correct it.")

    def columns(self, uses: Mapping[int, str]) -> list[pd.Series]:
        """Their index is the row of the file, from 0, so that messages name the row that a user sees."""
        shared = self.lines, self.file, self._top, self.notes
        columns = {place: FileColumn(str(self.names[place]), self.text.to_series(place), *shared) for place in uses}
        return [values(columns[place], use).set_axis(self.lines - 1) for place, use in uses.items()]

    def _top(self) -> list[pl.Series]:
        return [tidy(column.drop_nulls()[:1000]).rename("") for column in self.text]


def read_workbook(stream: IO[bytes], file: File, wanted: Sequence[Hashable]) -> Sheet:
    """Cells come from calamine one by one, as polars would round the numbers in a column that also holds text."""

    def as_written(cell: object) -> str:
        """A fourth decimal shows that the mark in a workbook's own 1.234 is no thousands separator."""
        text = f"{cell}0" if str(cell)[-4:-3] == "." and isinstance(cell, float) else as_text(cell)
        return text.replace(".", file.decimal or ".") if isinstance(cell, float) else text

    book = CalamineWorkbook.from_filelike(stream)
    tops = {name: book.get_sheet_by_name(name).to_python(nrows=TOP_ROWS) for name in book.sheet_names}
    tables = [name for name, top in tops.items() if len(top) > 3 and len(top[0]) > 1] or book.sheet_names[:1]
    name = file.choose_sheet(
        list(tops), [name for name in tables if row_with(tops[name], wanted) is not None] or tables
    )
    rows = [list(map(as_written, row)) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)]
    header = find_header(rows[: max(TOP_ROWS, file.header_row or 0)], wanted, file)
    kinds = {str(place): pl.String for place in range(len(rows[header]))}
    return Sheet(rows[header], pl.DataFrame(rows[header + 1 :], kinds, orient="row"), header + 2, file, [])


def _headings(text: pl.DataFrame) -> int:
    """How many of the first rows hold wordings, units or ids of the columns, as in the export of a survey.

    Such a row has no number in any column that holds only numbers further down, and words in at least two of them.
    """
    cells, shape = tidy(pl.Series(text.to_numpy().ravel().tolist(), dtype=pl.String)).fill_null(""), text.shape
    if (ids := cells.str.starts_with('{"ImportId"').to_numpy().reshape(shape)[:_MOST_HEADINGS]).any():  # Qualtrics
        return int(np.nonzero(ids)[0].max()) + 1
    is_number = (numbers(cells, ".").is_not_null() | numbers(cells, ",").is_not_null()).to_numpy().reshape(shape)
    is_word = ~cells.str.to_lowercase().is_in([*MISSING, *MISSING_NUMBER]).to_numpy().reshape(shape) & ~is_number
    numeric = is_number[_MOST_HEADINGS:].any(axis=0) & ~is_word[_MOST_HEADINGS:].any(axis=0)
    for row in range(min(_MOST_HEADINGS, len(text))):
        words = [text[row, int(column)] for column in np.flatnonzero(numeric & is_word[row])]
        wordings = [word for word in words if not NO_ANSWER.search(word) and not re.match(_BOUND, word)]
        if is_number[row, numeric].any() or len(wordings) < 2:
            return row
    return min(_MOST_HEADINGS, len(text))
