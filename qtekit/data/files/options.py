"""The options for reading an ambiguous file, how a header is matched, and how a message names a cell or an option."""

import os
import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qtekit.base.checks import Array, check_choice, check_integer
from qtekit.base.errors import InputError, listed, suggestion

_LAYOUT = r"[^%]*(%[abdfjmpuwyzABGHIMSUVWYZ%][^%]*)+"


@dataclass(frozen=True)
class File:
    """A path with the options of `qk.read`."""

    path: str | os.PathLike[str]
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    missing_values: Sequence[str] | None = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        if self.separator is not None and (not isinstance(self.separator, str) or len(self.separator.encode()) != 1):
            raise InputError(f"separator must be one plain character; got {self.separator!r}.")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.header_row is not None:
            check_integer("header_row", self.header_row, 1)
        if isinstance(self.missing_values, str):
            raise InputError(f"missing_values must be a list, such as {[self.missing_values]}.")
        if self.date_format is not None and not re.fullmatch(_LAYOUT, str(self.date_format)):
            raise InputError(f"date_format must be written with %, as '%d/%m/%Y' is; got {self.date_format!r}.")

    def allow_only(self, kind: str, *options: str) -> None:
        if given := sorted({name for name, value in vars(self).items() if value is not None} - {"path", *options}):
            raise InputError(f"{given[0]} has no effect on {kind}. Remove it.")

    def choose_sheet(self, names: Sequence[str], fitting: Sequence[str]) -> str:
        """The table of a file that `sheet` names, or else the only one that fits the call."""
        if self.sheet is None and len(fitting) > 1:
            raise InputError(f"data: {listed(fitting)} each hold a table. Choose with {setting('sheet', fitting[0])}.")
        known = {str(number): name for number, name in enumerate(names, 1)} | {name: name for name in names}
        if self.sheet is not None and str(self.sheet) not in known:
            raise InputError(f"sheet: the file has no sheet {self.sheet!r}. {suggestion(self.sheet, names)}")
        return fitting[0] if self.sheet is None else known[str(self.sheet)]


class FileColumn(NamedTuple):
    name: str
    text: Any  # a polars series of its cells
    lines: Array  # the row of the file that each cell is in, from 1
    file: File
    beside: Callable[[], list[Any]]  # the first cells of all columns, which may show a decimal mark or a date's order
    notes: list[str]  # takes what was assumed in reading it

    def fault(self, row: int, fault: str, advice: str) -> InputError:
        return InputError(f"data: {self.place(row)}, {fault}. {advice}.")

    def place(self, row: int) -> str:
        return f"{self.text[row].strip()!r} in the column {self.name!r}, row {self.lines[row]}"


def folded(name: Hashable) -> str:
    """A header without its case, its padding and invisible marks."""
    visible = "".join(mark for mark in unicodedata.normalize("NFKC", str(name)) if unicodedata.category(mark) != "Cf")
    return " ".join(visible.casefold().split())


def setting(option: str, example: object) -> str:
    """How to give an option, in Python and on the command line."""
    return f"qk.read(path, {option}={example!r}), or --{option.replace('_', '-')} on the command line"
