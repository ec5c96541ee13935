"""Text files with separated values."""

import csv
import io
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise

import chardet
import numpy as np
import polars as pl

from qtekit.base.errors import InputError
from qtekit.data.files.options import File, setting
from qtekit.data.files.sheet import TOP_ROWS, Sheet, find_header, row_with
from qtekit.data.limits import check_rows

# A table has too few words to tell code pages apart: among all of them, £ is taken for Ł or Ј.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_MOST_LINES_OF_A_CELL = 100


def read_delimited(raw: bytes, file: File, wanted: Sequence[Hashable]) -> Sheet:
    encoding = file.encoding or chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS)["encoding"]
    text, notes = re.sub(r"\r+\n|\r", "\n", raw.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a\0")), []
    if file.encoding is None and not re.match("(?i)utf|ascii", encoding or "utf-8"):
        notes.append(f"The file is read as {encoding}. If labels look wrong, use {setting('encoding', 'cp1251')}.")
    top = text[:4_000_000]
    separator = file.separator or max("\t;|, ", key=lambda each: _merit(each, top, wanted))
    rows, ends = _first_rows(top, separator, max(TOP_ROWS, file.header_row or 0))
    header = find_header(rows, wanted, file)
    names, body = rows[header], "".join(text.split("\n", ends[header])[ends[header] :])
    if _has_row_names(names, [row for row in rows[header + 1 :] if row], body, separator):
        names = ["(row names)", *names]
        notes.append("The header is one cell short, as R writes it. The first column is taken to hold row names.")
    cells = _cells(body, separator, len(names), ends[header] + 1, notes)
    return Sheet(names, cells, ends[header] + 1, replace(file, separator=separator), notes)


def _first_rows(text: str, separator: str, count: int = TOP_ROWS) -> tuple[list[list[str]], list[int]]:
    """With the line that each ends on. An unclosed quote further down is reported when the cells are read."""
    reader, rows, ends = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " "), [], []
    with suppress(csv.Error):
        for row in islice(reader, count):
            rows.append([] if row and re.fullmatch(r"sep=.?\s*", row[0]) else row)  # a hint for Excel
            ends.append(reader.line_num)
    return rows, ends


def _merit(separator: str, text: str, wanted: Sequence[Hashable]) -> tuple[bool, bool, int]:
    """Whether it shows the wanted names, and how many rows it gives one width. Spaces need more to speak for them."""
    rows = [row for row in _first_rows(text, separator)[0] if row]
    widths, found = Counter(len(row) for row in rows if len(row) > 1), row_with(rows, wanted)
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
        rows, ends = _first_rows(f"{body}\n", separator, len(body))  # polars takes no stray quote, or space before one
        lines = np.diff([0, *ends, body.count("\n") + 1])
        if lines.max() > _MOST_LINES_OF_A_CELL or "".join(rows[-1]).endswith("\n"):
            raise InputError(f"data: a quote that opens near row {first + lines.argmax()} is never closed. Close it.")
        csv.writer(buffer := io.StringIO(), delimiter=separator, lineterminator="\n").writerows(rows)
        body = buffer.getvalue()
    raw = f"{separator * width}\n{body}".encode()
    cells = pl.read_csv(raw, has_header=False, separator=separator, infer_schema=False, truncate_ragged_lines=True)[1:]
    check_rows(cells.select(pl.any_horizontal(pl.all().is_not_null()).sum()).item())
    if len(longer := (cells.to_series(width).str.strip_chars(separator + " ") != "").arg_true()):
        advice = f"Quote values that hold {separator!r}, or name another separator with {setting('separator', ';')}"
        raise InputError(f"data: row {first + longer[0]} has more cells than the header's {width}. {advice}.")
    is_long = pl.all().str.contains("\n") & (pl.all().str.count_matches(separator, literal=True) >= width - 1)
    if '"' in body and separator != " " and len(odd := cells.select(pl.any_horizontal(is_long)).to_series().arg_true()):
        notes.append(f"A cell in row {first + odd[0]} seems to hold whole rows. Check its quotes.")
    return cells[:, :width]
