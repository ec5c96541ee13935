"""Finds the table in the grid of a text file or a workbook: its separator, its header and its rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import IO

import chardet
import numpy as np
import pandas as pd
import polars as pl
from python_calamine import CalamineWorkbook

from qtekit.base.errors import InputError, counted
from qtekit.data.columns import as_text
from qtekit.data.files.cells import MISSING, MISSING_NUMBER, numbers, tidy, values
from qtekit.data.files.options import File, FileColumn, folded, setting
from qtekit.data.times.reading import in_layout, is_date_like
from qtekit.data.value_labels import NO_ANSWER

TOP_ROWS = 200
_MOST_HEADINGS = 3
_NOTE = r"[^\W\d_].* \S|\S .*[^\W\d_]"
_BOUND = r"\s*[<>≤≥~]?=?\s*[\d.]"  # a bound such as <0.5 is an answer
# A table has too few words to tell code pages apart: among all of them, £ is taken for Ł or Ј.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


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
    usual = Counter(count for count in filled if count).most_common(1)[0][0]
    found = row_with(rows, wanted)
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
            start = rows[0] + first
            end = rows[headings - 1] + first
            rows = rows[headings:]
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


def read_workbook(stream: IO[bytes], file: File, wanted: Sequence[Hashable], notes: list[str]) -> Sheet:
    """Cells come from calamine one by one, as polars would round the numbers in a column that also holds text."""

    def as_written(cell: object) -> str:
        """A fourth decimal shows that the mark in a workbook's own 1.234 is no thousands separator."""
        text = f"{cell}0" if str(cell)[-4:-3] == "." and isinstance(cell, float) else as_text(cell)
        return text.replace(".", file.decimal or ".") if isinstance(cell, float) else text

    book = CalamineWorkbook.from_filelike(stream)
    tops = {name: book.get_sheet_by_name(name).to_python(nrows=TOP_ROWS) for name in book.sheet_names}
    tables = [name for name, top in tops.items() if len(top) > 3 and len(top[0]) > 1] or book.sheet_names[:1]
    fitting = [name for name in tables if row_with(tops[name], wanted) is not None]
    name = file.choose_sheet(book.sheet_names, fitting or tables)
    rows = [list(map(as_written, row)) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)]
    header = find_header(rows[: max(TOP_ROWS, file.header_row or 0)], wanted, file)
    kinds = {str(place): pl.String for place in range(len(rows[header]))}
    return Sheet(rows[header], pl.DataFrame(rows[header + 1 :], kinds, orient="row"), header + 2, file, notes)


def _headings(text: pl.DataFrame) -> int:
    """How many of the first rows hold wordings, units or ids of the columns, as in the export of a survey.

    Such a row has no number in any column that holds only numbers further down, and words in at least two of them.
    """
    cells = tidy(pl.Series(text.to_numpy().ravel().tolist(), dtype=pl.String)).fill_null("")
    shape = text.shape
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


def read_delimited(raw: bytes, file: File, wanted: Sequence[Hashable], notes: list[str]) -> Sheet:
    encoding = file.encoding or chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS)["encoding"]
    text = raw.decode(encoding or "utf-8", "strict" if file.encoding or not encoding else "backslashreplace")
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    if file.encoding is None and not re.match("(?i)utf|ascii", encoding or "utf-8"):
        notes.append(f"The file is read as {encoding}. If labels look wrong, use {setting('encoding', 'cp1251')}.")
    top = text[:4_000_000]
    separator = file.separator or max("\t;|, ", key=lambda each: _separator_score(each, top, wanted))
    rows, last_lines = _first_rows(top, separator, max(TOP_ROWS, file.header_row or 0))
    header = find_header(rows, wanted, file)
    names = rows[header]
    body = "".join(text.split("\n", last_lines[header])[last_lines[header] :])
    if _has_row_names(names, [row for row in rows[header + 1 :] if row], body, separator):
        names = ["(row names)", *names]
        notes.append("The header is one cell short, as R writes it. The first column is taken to hold row names.")
    cells = _cells(body, separator, len(names), last_lines[header] + 1, notes)
    return Sheet(names, cells, last_lines[header] + 1, replace(file, separator=separator), notes)


def _first_rows(text: str, separator: str, count: int = TOP_ROWS) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the last line of each. An unclosed quote further down is reported when the cells are read."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
    rows = []
    last_lines = []
    with suppress(csv.Error):
        for row in islice(reader, count):
            rows.append([] if row and re.fullmatch(r"sep=.?\s*", row[0]) else row)  # a hint for Excel
            last_lines.append(reader.line_num)
    return rows, last_lines


def _separator_score(separator: str, text: str, wanted: Sequence[Hashable]) -> tuple[bool, bool, int]:
    """Whether it shows the wanted names, and how many rows it gives one width. Spaces need more to speak for them."""
    rows = [row for row in _first_rows(text, separator)[0] if row]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    found = row_with(rows, wanted)
    has_numbers = any(re.fullmatch(r"-?\d*\.\d+|[01]", cell) for row in rows[1:2] for cell in row)
    if separator == " " and not re.match(r'"[^"\n]*"( "[^"\n]*")+\n', text):
        is_likely = len(widths) > 0 and len(rows[0]) > 1 and (found == 0 or has_numbers)
        return False, False, max(widths.values()) - 2 if is_likely and len({*map(len, rows[1:])}) == 1 else -1
    return separator == " ", bool(widths) and found is not None, max(widths.values(), default=0)


def _has_row_names(header: list[str], rows: list[list[str]], body: str, separator: str) -> bool:
    """Every row is one cell longer than the header, and starts with a name of its own.

    An unquoted decimal comma also adds a cell to every row, so after commas the names must be quoted or rising numbers.
    """
    if not rows or any(len(row) != len(header) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    if not any(row[-1] for row in rows):  # a separator at the end of each row, unless R quoted the number 1 alone
        return bool(re.match(r'"1".[^"]', body)) and not re.search(r"(?i)id|key|code|no\b|nr", header[0])
    if body.startswith('"') or separator in "\t ":
        return len(set(names)) == len(names)
    return len(names) > 4 and all(map(str.isdecimal, names)) and all(a < b for a, b in pairwise(map(int, names)))


def _cells(body: str, separator: str, width: int, first: int, notes: list[str]) -> pl.DataFrame:
    """One spare column shows a row that has more cells than the header, as a shifted row does."""
    inside = f"[^{re.escape(separator)}\n]"
    if '"' in body and '"' in re.sub(f'(?<!{inside})"[^"]*(?:""[^"]*)*"(?!{inside})', "", body):
        # polars takes no stray quote, or space before one.
        rows, last_lines = _first_rows(f"{body}\n", separator, len(body))
        lines = np.diff([0, *last_lines, body.count("\n") + 1])
        if lines[-1] or lines.max() > 100 or "".join(rows[-1]).endswith("\n"):  # no true cell has so many lines
            raise InputError(f"data: a quote that opens near row {first + lines.argmax()} is never closed. Close it.")
        csv.writer(buffer := io.StringIO(), delimiter=separator, lineterminator="\n").writerows(rows)
        body = buffer.getvalue()
    raw = f"{separator * width}\n{body}".encode()
    cells = pl.read_csv(raw, has_header=False, separator=separator, infer_schema=False, truncate_ragged_lines=True)[1:]
    if len(longer := (cells.to_series(width).str.strip_chars(separator + " ") != "").arg_true()):
        advice = f"Quote values that hold {separator!r}, or name another separator with {setting('separator', ';')}"
        raise InputError(f"data: row {first + longer[0]} has more cells than the header's {width}. {advice}.")
    is_long = pl.all().str.contains("\n") & (pl.all().str.count_matches(separator, literal=True) >= width - 1)
    if '"' in body and separator != " " and len(odd := cells.select(pl.any_horizontal(is_long)).to_series().arg_true()):
        notes.append(f"A cell in row {first + odd[0]} seems to hold whole rows. Check its quotes.")
    return cells[:, :width]
