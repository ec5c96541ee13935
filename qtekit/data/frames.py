"""Gives the columns of a pandas frame, a polars frame or a file, one at a time, as plain pandas series."""

from __future__ import annotations

import os
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from qtekit.errors import InputError, suggestion


class Table:
    """A read-only view of the user's data. Only the columns that are asked for are converted."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, str | os.PathLike):
            from qtekit.data.files import read

            data = read(data)
        self._polars = type(data).__module__.startswith("polars.") and hasattr(data, "collect_schema")
        if not self._polars and not isinstance(data, pd.DataFrame):
            raise InputError(f"data must be a pandas or polars frame, or a file path; got a {type(data).__name__}.")
        self._data = data
        self.names: list[Hashable] = data.collect_schema().names() if self._polars else list(data.columns)

    def index(self, rows: int) -> pd.Index:
        """The labels of the rows: those of a pandas frame, and else their positions."""
        return pd.RangeIndex(rows) if self._polars else self._data.index

    def check(self, name: Any, argument: str) -> None:
        """Refuse a name that is not that of exactly one column."""
        if not isinstance(name, Hashable) or isinstance(name, pd.Series):
            raise InputError(f"{argument} must be the name of a column; got a {type(name).__name__}.")
        if name not in self.names:
            raise InputError(f"{argument}: the data has no column {name!r}. {suggestion(name, self.names)}")
        if self.names.count(name) > 1:
            raise InputError(f"{argument}: {self.names.count(name)} columns are named {name!r}. Rename all but one.")

    def select(self, names: list[Hashable]) -> dict[Hashable, pd.Series]:
        """Return the columns, indexed by row position, with NaN, NaT or None in the gaps."""
        if self._polars:
            import polars as pl

            frame = self._data.lazy().select(pl.nth([self.names.index(name) for name in names])).collect()
            columns = [_from_polars(series) for series in frame.get_columns()]
        else:
            columns = [self._data.iloc[:, self.names.index(name)].reset_index(drop=True) for name in names]
        if columns and len(columns[0]) == 0:
            raise InputError("The data has no rows.")
        return {name: _plain(series).rename(name) for name, series in zip(names, columns, strict=True)}

    def with_columns(self, columns: dict[str, Any]) -> Any:
        """Return a copy of the data, of the same kind, with more columns."""
        if not self._polars:
            return self._data.assign(**columns)
        import polars as pl

        return self._data.with_columns(pl.Series(name, values) for name, values in columns.items())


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
