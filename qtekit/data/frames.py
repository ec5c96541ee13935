"""Gives the columns of a pandas frame, a polars frame or a file, one at a time, as plain pandas series."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.errors import InputError, suggestion
from qtekit.data.files.options import File

MOST_ROWS = 20_000_000


class Table:
    """A read-only view of the user's data. Only the columns that are asked for are converted.

    In a file, a header matches a name whatever its case and padding. `wanted` helps to find that header.
    """

    def __init__(self, data: Any, wanted: Sequence[Hashable] = ()) -> None:
        self._is_file = isinstance(data, str | os.PathLike | File)
        if self._is_file:
            from qtekit.data.files.opening import open_file

            data = open_file(data if isinstance(data, File) else File(data), wanted)
        self._polars = type(data).__module__.startswith("polars.") and hasattr(data, "collect_schema")
        self._sheet = self._is_file and hasattr(data, "lines")
        if not (self._polars or self._sheet or isinstance(data, pd.DataFrame)):
            raise InputError(f"data must be a pandas or polars frame, or a file path; got a {type(data).__name__}.")
        self._data = data
        self.names: list[Hashable] = list(
            data.collect_schema() if self._polars else data.names if self._sheet else data.columns
        )

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading a file and the columns selected so far."""
        return list(dict.fromkeys(self._data.notes)) if self._sheet else []

    def index(self, rows: int) -> pd.Index:
        """The labels of the rows: those of a pandas frame, and else their positions."""
        return self._data.index if isinstance(self._data, pd.DataFrame) else pd.RangeIndex(rows)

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
        columns = self._columns(positions)
        if columns and len(columns[0]) == 0:
            raise InputError("The data has no rows.")
        return {name: series.rename(name) for name, series in zip(names, columns, strict=True)}

    def to_pandas(self) -> pd.DataFrame:
        columns = [series.reset_index(drop=True) for series in self._columns(range(len(self.names)))]
        frame = pd.concat(columns, axis=1, keys=self.names)
        frame.attrs = {
            name: series.attrs["codes"] for name, series in zip(self.names, columns, strict=True) if series.attrs
        }
        return frame

    def with_columns(self, columns: dict[str, Any]) -> Any:
        """Return a copy of the data with more columns: a polars frame for one, and else a pandas frame."""
        if self._is_file or not self._polars:
            return (self.to_pandas() if self._is_file else self._data).assign(**columns)
        import polars as pl

        return self._data.with_columns(pl.Series(name, values) for name, values in columns.items())

    def _positions(self, name: Hashable) -> list[int]:
        exact = [position for position, own in enumerate(self.names) if own == name]
        if exact or not self._is_file:
            return exact
        from qtekit.data.files.sheet import folded

        return [position for position, own in enumerate(self.names) if folded(own) == folded(name)]

    def _columns(self, positions: Sequence[int]) -> list[pd.Series]:
        if self._polars:
            import polars as pl

            try:
                frame = self._data.lazy().select(pl.nth(list(positions))).head(MOST_ROWS + 1).collect()
            except pl.exceptions.PolarsError as error:
                raise InputError(f"data: polars cannot produce the columns: {str(error).splitlines()[0]}") from error
        rows = len(frame if self._polars else self._data.lines if self._sheet else self._data)
        if rows > MOST_ROWS:
            raise InputError(f"data has more than {MOST_ROWS:,} rows, which is the limit. Analyse a random sample.")
        if self._sheet:
            return [self._data.column(position) for position in positions]
        if self._polars:
            return [_plain(_from_polars(series)) for series in frame.get_columns()]
        columns = [_plain(self._data.iloc[:, position].reset_index(drop=True)) for position in positions]
        for series, position in zip(columns, positions, strict=True):
            codes = self._data.attrs.get(self.names[position])
            series.attrs = {"codes": codes} if isinstance(codes, dict) and series.dtype == "category" else {}
        return columns


def _from_polars(series: Any) -> pd.Series:
    import polars as pl

    if series.dtype == pl.Enum:
        return pd.Series(pd.Categorical(series.to_list(), categories=series.dtype.categories.to_list()))
    if series.dtype.is_decimal():
        return pd.Series(series.cast(pl.Float64).to_numpy())
    if series.dtype.is_numeric() or series.dtype in (pl.Date, pl.Datetime, pl.Duration):
        return pd.Series(series.to_numpy())
    return pd.Series(series.to_list(), dtype=object)


def _plain(series: pd.Series) -> pd.Series:
    """Replace nullable, Arrow and boxed types by the NumPy ones that they stand for."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if not isinstance(series.dtype, np.dtype):
        series = pd.Series(series.to_numpy(dtype=object, na_value=None), dtype=object)
    if series.dtype != object:
        return series
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.to_numeric(series.where(series.notna(), np.nan))
    if kind in ("datetime", "datetime64", "date"):
        return pd.to_datetime(series, utc=True).dt.tz_localize(None)
    return series.astype(bool) if kind == "boolean" and series.notna().all() else series
