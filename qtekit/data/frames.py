"""Gives the columns of a frame or a file, one at a time, as plain pandas series."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from qtekit.base.errors import InputError, RowError, listed, suggestion
from qtekit.base.notices import Notice
from qtekit.data.containers import OtherFrame, PandasFrame, container_of
from qtekit.data.files.options import File, folded
from qtekit.data.limits import check_rows
from qtekit.data.plain_types import STATA_TIMES, in_zone
from qtekit.data.value_labels import attributes_for


class Table:
    """A read-only view of the user's data. Only the columns that are asked for are converted.

    In a file, a header matches a name whatever its case and padding. `wanted` helps to find that header.
    """

    def __init__(self, data: Any, wanted: Sequence[Hashable] = (), is_streamed: bool = False) -> None:
        self._is_file = isinstance(data, str | os.PathLike | File)
        self._notes: list[str] = []
        if self._is_file:
            from qtekit.data.files.opening import open_file

            self.container = open_file(data if isinstance(data, File) else File(data), wanted, self._notes)
        else:
            self.container = container_of(data)
        self.names = self.container.names
        self._exact = _positions_by(self.names, lambda name: name)
        self._folded = _positions_by(self.names if self._is_file else [], folded)
        self._is_streamed = is_streamed

    @property
    def rows(self) -> int:
        """The number that will be in memory at once, which the limits are for. A query has 1 until it is run."""
        if self._is_streamed or self._is_query:
            return 1
        check_rows(rows := self.container.rows)
        return rows

    @property
    def notes(self) -> list[Notice]:
        """What was assumed in reading a file, and the columns of it that were asked for so far."""
        return [Notice("file_reading", note) for note in dict.fromkeys(self._notes)]

    @property
    def own_index(self) -> pd.Index | None:
        """The index of a pandas frame, unless it just counts the rows."""
        index = self.index(0)
        return None if index.equals(pd.RangeIndex(len(index))) else index

    def index(self, rows: int) -> pd.Index:
        """The labels of the rows: those of a pandas frame, and else their positions."""
        return self.container.frame.index if isinstance(self.container, PandasFrame) else pd.RangeIndex(rows)

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Messages count rows from 1. Add where to find the row: its label in a pandas frame, or its file."""
        try:
            yield
        except RowError as error:
            if isinstance(self.container, PandasFrame):
                label = listed([self.container.frame.index[error.row]])
                error.add_place(f"In the frame, that row has the index {label}.")
            elif isinstance(self.container, OtherFrame) and (place := self.container.place_of(error.row)):
                error.add_place(place)
            raise

    def __contains__(self, name: Hashable) -> bool:
        return bool(self._positions(name))

    def other_than(self, names: Collection[Hashable]) -> list[Hashable]:
        taken = {position for name in names for position in self._positions(name)}
        return [name for position, name in enumerate(self.names) if position not in taken]

    def check(self, name: Any, argument: str) -> None:
        """Refuse a name that is not that of exactly one column."""
        if not isinstance(name, Hashable) or isinstance(name, pd.Series):
            raise InputError(f"{argument} must be the name of a column; got a {type(name).__name__}.")
        count = len(self._positions(name))
        if not count:
            is_listing = isinstance(name, tuple) and all(self._positions(each) for each in name)
            advice = "A tuple names one column; give several as a list." if is_listing else suggestion(name, self.names)
            raise InputError(f"{argument}: the data has no column {name!r}. {advice}")
        if count > 1:
            raise InputError(f"{argument}: {count} columns are named {name!r}. Rename all but one.")

    def hold(self, names: Sequence[Hashable]) -> None:
        """Name all the columns that several calls of `select` will ask for, so that one run of a query gives them."""
        if isinstance(self.container, OtherFrame) and self._is_query and names:
            self.container = self.container.holding(sorted({self._positions(name)[0] for name in names}))

    def select(
        self, names: list[Hashable], ids: Collection[Hashable] = (), times: Collection[Hashable] = ()
    ) -> dict[Hashable, pd.Series]:
        """Return the columns, indexed by row number from 0, with NaN, NaT or None for missing values.

        Those among `ids` name groups, so their spelling counts and not their value. Those among `times` may have codes
        among their dates.
        """
        uses = self.uses(names, ids) | {self._positions(name)[0]: "time" for name in times}
        self.hold(names)
        if names and not self.rows:
            raise InputError("The data has no rows.")
        return named_columns(names, self.container.columns(uses))

    def uses(self, names: list[Hashable], ids: Collection[Hashable]) -> dict[int, str]:
        """What its container needs to give these columns."""
        positions = [self._positions(name)[0] for name in names]
        counts = Counter(positions)
        if twice := [name for name, position in zip(names, positions, strict=True) if counts[position] > 1]:
            raise InputError(f"The column {twice[0]!r} is named twice, in different spellings. Give it one role.")
        return {position: "id" if name in ids else "any" for name, position in zip(names, positions, strict=True)}

    def to_pandas(self) -> pd.DataFrame:
        check_rows(self.container.rows)
        columns = self.container.columns(dict.fromkeys(range(len(self.names)), "none"))
        frame = pd.DataFrame(
            {position: in_zone(series).reset_index(drop=True) for position, series in enumerate(columns)}
        )
        frame.columns, frame.attrs = self.names, attributes_for(dict(zip(self.names, columns, strict=True)))
        if times := {name: col.attrs for name, col in zip(self.names, columns, strict=True) if "is_stata" in col.attrs}:
            frame.attrs[STATA_TIMES] = times
        return frame

    def with_columns(self, columns: dict[str, Any]) -> Any:
        """Return a copy of the data with more columns: a frame of its own kind, or a pandas frame for a file."""
        if isinstance(self.container, OtherFrame) and not self._is_file:
            return self.container.with_columns(columns)
        return (self.container.frame if isinstance(self.container, PandasFrame) else self.to_pandas()).assign(**columns)

    @property
    def _is_query(self) -> bool:
        return isinstance(self.container, OtherFrame) and self.container.is_query

    def _positions(self, name: Hashable) -> list[int]:
        return self._exact.get(name) or self._folded.get(folded(name), [])


def named_columns(names: Sequence[Hashable], columns: Sequence[pd.Series]) -> dict[Hashable, pd.Series]:
    for name, series in zip(names, columns, strict=True):
        _check_flat(name, series)
    return {name: series.rename(name) for name, series in zip(names, columns, strict=True)}


def _positions_by(names: Sequence[Hashable], key: Callable[[Hashable], Hashable]) -> dict[Hashable, list[int]]:
    positions: dict[Hashable, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(key(name), []).append(position)
    return positions


def _check_flat(name: Hashable, series: pd.Series) -> None:
    if series.dtype == object and pd.api.types.infer_dtype(series) in ("mixed", "mixed-integer"):
        cell = next((cell for cell in series if not isinstance(cell, Hashable)), None)
        if cell is not None:
            raise InputError(
                f"The column {name!r} holds a {type(cell).__name__} in a cell. Give it one plain value a row."
            )
