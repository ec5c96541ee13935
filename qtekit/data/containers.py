"""What holds the user's data: a pandas frame, another library's frame, or a sheet of a file."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import narwhals as nw
import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError

MOST_ROWS = 20_000_000


class Container(Protocol):
    @property
    def names(self) -> list[Hashable]: ...

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading the columns that were asked for so far."""

    def columns(self, positions: Sequence[int]) -> list[pd.Series]:
        """The columns at these positions, with plain NumPy types."""


def container_of(data: Any) -> Container:
    if isinstance(data, pd.DataFrame):
        return PandasFrame(data)
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.DataFrame) or (isinstance(frame, nw.LazyFrame) and frame.implementation.is_polars()):
        return OtherFrame(frame)
    raise InputError(f"data must be a pandas or polars frame, or a file path; got a {type(data).__name__}.")


@dataclass(frozen=True)
class PandasFrame:
    """It is read directly, as its names need not be texts and its `attrs` may hold the codes of value labels."""

    frame: pd.DataFrame

    @property
    def names(self) -> list[Hashable]:
        return list(self.frame.columns)

    @property
    def notes(self) -> list[str]:
        return []

    def columns(self, positions: Sequence[int]) -> list[pd.Series]:
        _check_rows(len(self.frame))
        columns = [_plain(self.frame.iloc[:, position].reset_index(drop=True)) for position in positions]
        for series, position in zip(columns, positions, strict=True):
            codes = self.frame.attrs.get(self.frame.columns[position])
            series.attrs = {"codes": codes} if isinstance(codes, dict) and series.dtype == "category" else {}
        return columns

    def with_columns(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        return self.frame.assign(**columns)


@dataclass(frozen=True)
class OtherFrame:
    """A polars frame, lazy or not, or any other frame in memory that narwhals reads."""

    frame: Any

    @property
    def names(self) -> list[Hashable]:
        return self.frame.collect_schema().names()

    @property
    def notes(self) -> list[str]:
        return []

    def columns(self, positions: Sequence[int]) -> list[pd.Series]:
        if not positions:
            return []
        try:
            chosen = self.frame.select(nw.nth(*positions)).head(MOST_ROWS + 1)
            chosen = chosen.collect() if isinstance(chosen, nw.LazyFrame) else chosen
        except Exception as error:  # a lazy frame runs the user's own query here
            library = self.frame.implementation.name.lower()
            raise InputError(f"data: {library} cannot produce the columns: {str(error).splitlines()[0]}") from error
        _check_rows(len(chosen))
        return [_plain(_as_pandas(series)) for series in chosen.iter_columns()]

    def with_columns(self, columns: Mapping[str, Array]) -> Any:
        """A frame of the user's own kind."""
        frame = self.frame.collect() if isinstance(self.frame, nw.LazyFrame) else self.frame
        new = [nw.new_series(name, values, backend=frame.implementation) for name, values in columns.items()]
        joined = frame.with_columns(*new)
        return (joined.lazy() if isinstance(self.frame, nw.LazyFrame) else joined).to_native()


@dataclass(frozen=True)
class FileSheet:
    """The cells of a text file or a workbook, which get their types when a column is asked for."""

    sheet: Any

    @property
    def names(self) -> list[Hashable]:
        return list(self.sheet.names)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.sheet.notes))

    def columns(self, positions: Sequence[int]) -> list[pd.Series]:
        _check_rows(len(self.sheet.lines))
        return [self.sheet.column(position) for position in positions]


def _check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"data has more than {MOST_ROWS:,} rows, which is the limit. Analyse a random sample.")


def _as_pandas(series: Any) -> pd.Series:
    if series.dtype == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), categories=list(series.dtype.categories)))
    if series.dtype.is_decimal():
        return pd.Series(series.cast(nw.Float64).to_numpy())
    if series.dtype.is_numeric() or series.dtype in (nw.Date, nw.Datetime, nw.Duration):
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
