"""Gives the columns of a pandas frame, a polars frame or a file, one at a time, as plain pandas series."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from qtekit.base.errors import InputError, suggestion
from qtekit.data.containers import Container, FileSheet, OtherFrame, PandasFrame, container_of
from qtekit.data.files.options import File


class Table:
    """A read-only view of the user's data. Only the columns that are asked for are converted.

    In a file, a header matches a name whatever its case and padding. `wanted` helps to find that header.
    """

    def __init__(self, data: Any, wanted: Sequence[Hashable] = ()) -> None:
        self._is_file = isinstance(data, str | os.PathLike | File)
        self._container = _opened(data, wanted) if self._is_file else container_of(data)
        self.names = self._container.names

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading a file and the columns selected so far."""
        return self._container.notes

    def index(self, rows: int) -> pd.Index:
        """The labels of the rows: those of a pandas frame, and else their positions."""
        return self._container.frame.index if isinstance(self._container, PandasFrame) else pd.RangeIndex(rows)

    def __contains__(self, name: Hashable) -> bool:
        return bool(self._positions(name))

    def check(self, name: Any, argument: str) -> None:
        """Refuse a name that is not that of exactly one column."""
        if not isinstance(name, Hashable) or isinstance(name, pd.Series):
            raise InputError(f"{argument} must be the name of a column; got a {type(name).__name__}.")
        count = len(self._positions(name))
        if not count:
            raise InputError(f"{argument}: the data has no column {name!r}. {suggestion(name, self.names)}")
        if count > 1:
            raise InputError(f"{argument}: {count} columns are named {name!r}. Rename all but one.")

    def select(self, names: list[Hashable]) -> dict[Hashable, pd.Series]:
        """Return the columns, indexed by row number from 0, with NaN, NaT or None in the gaps."""
        positions = [self._positions(name)[0] for name in names]
        for name in (name for name, position in zip(names, positions, strict=True) if positions.count(position) > 1):
            raise InputError(f"The column {name!r} is named twice, in different spellings. Give it one role.")
        columns = self._container.columns(positions)
        if columns and len(columns[0]) == 0:
            raise InputError("The data has no rows.")
        return {name: series.rename(name) for name, series in zip(names, columns, strict=True)}

    def to_pandas(self) -> pd.DataFrame:
        columns = [series.reset_index(drop=True) for series in self._container.columns(range(len(self.names)))]
        frame = pd.concat(columns, axis=1, keys=self.names)
        frame.attrs = {
            name: series.attrs["codes"] for name, series in zip(self.names, columns, strict=True) if series.attrs
        }
        return frame

    def with_columns(self, columns: dict[str, Any]) -> Any:
        """Return a copy of the data with more columns: a frame of its own kind, or a pandas frame for a file."""
        if self._is_file or not isinstance(self._container, PandasFrame | OtherFrame):
            return self.to_pandas().assign(**columns)
        return self._container.with_columns(columns)

    def _positions(self, name: Hashable) -> list[int]:
        exact = [position for position, own in enumerate(self.names) if own == name]
        if exact or not self._is_file:
            return exact
        from qtekit.data.files.sheet import folded

        return [position for position, own in enumerate(self.names) if folded(own) == folded(name)]


def _opened(file: Any, wanted: Sequence[Hashable]) -> Container:
    from qtekit.data.files.opening import open_file
    from qtekit.data.files.sheet import Sheet

    content = open_file(file if isinstance(file, File) else File(file), wanted)
    return FileSheet(content) if isinstance(content, Sheet) else container_of(content)
