"""What holds the user's data: a pandas frame, another library's frame, or a sheet of a file."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import narwhals as nw
import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.limits import MOST_ROWS, TooLarge, check_rows, check_size
from qtekit.data.times.calendar import SPANS, begin_units
from qtekit.data.value_labels import codes_in

EXACT_INTEGERS = 2**53
UNCOUNTED_ROWS = 1_000_000
STATA_TIMES = "qtekit times"  # in the `attrs` of a frame from `qk.read`
_FREQUENCIES = {"Y": "year", "Q": "quarter", "M": "month", "W": "week"}


class Container(Protocol):
    @property
    def names(self) -> list[Hashable]: ...

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading the columns that were asked for so far."""

    @property
    def rows(self) -> int:
        """Their number, or any number past the limit."""

    def columns(self, uses: Mapping[int, str]) -> list[pd.Series]:
        """The columns at these positions, with plain NumPy types. The use of each is "id", "time", "any" or "none"."""


def container_of(data: Any) -> Container:
    if isinstance(data, pd.DataFrame):
        return PandasFrame(data)
    if _is_a(data, "dask.dataframe", "DataFrame"):
        return DaskFrame(data)
    frame = nw.from_native(_in_polars(data), pass_through=True)
    if isinstance(frame, nw.DataFrame) or (isinstance(frame, nw.LazyFrame) and frame.implementation.is_polars()):
        return OtherFrame(frame)
    raise InputError(
        "data must be a pandas, polars or Dask frame, an Arrow table or data set, a DuckDB relation or a path; "
        f"got a {type(data).__name__}."
    )


def _is_a(data: Any, module: str, name: str) -> bool:
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _in_polars(data: Any) -> Any:
    """A lazy frame for another library's query, which can then be streamed."""
    import polars as pl

    if _is_a(data, "pyarrow.dataset", "Dataset"):
        return pl.scan_pyarrow_dataset(data)
    if not _is_a(data, "duckdb", "DuckDBPyRelation"):
        return data
    try:
        return _from_duckdb(data)
    except sys.modules["duckdb"].Error as error:
        raise InputError(f"data: DuckDB cannot give the relation's columns ({error}).") from error


def _from_duckdb(data: Any) -> Any:
    """polars knows no INTERVAL, so those come as microseconds."""
    import polars as pl

    intervals = [name for name, kind in zip(data.columns, data.types, strict=True) if str(kind) == "INTERVAL"]
    if intervals:
        quoted = ['"' + name.replace('"', '""') + '"' for name in intervals]
        data = data.select(f"* REPLACE ({', '.join(f'epoch_us({name}) AS {name}' for name in quoted)})")
    return data.pl(lazy=True).cast(dict.fromkeys(intervals, pl.Duration("us")))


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

    @property
    def rows(self) -> int:
        return len(self.frame)

    def columns(self, uses: Mapping[int, str]) -> list[pd.Series]:
        bare = pd.DataFrame(self.frame)  # pandas would copy all of the frame's attrs to each column
        bare.attrs = {}
        columns = [plain(bare.iloc[:, position].reset_index(drop=True)) for position in uses]
        for series, position in zip(columns, uses, strict=True):
            if self.frame.attrs and (codes := codes_in(self.frame.attrs, bare, position)):
                series.attrs["codes"] = codes
            if series.dtype.kind == "M":
                series.attrs |= _of_stata(series, self.frame.attrs.get(STATA_TIMES, {}).get(bare.columns[position], {}))
        return columns

    def with_columns(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        return self.frame.assign(**columns)


@dataclass(frozen=True)
class OtherFrame:
    """A polars frame, lazy or not, or any other frame in memory that narwhals reads.

    Attributes:
        files: Where it is made of Parquet files, a lazy frame for each by its path, in the order of their rows.
        faults: For each column that the files do not agree on, how they differ.
        held: Where its query has been run, the positions of the columns that were kept, and the frame of those.
    """

    frame: Any
    files: Mapping[str, Any] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)
    held: tuple[list[int], Any] | None = None

    @property
    def is_query(self) -> bool:
        """Whether reading it runs a query of the user's, which may give other rows, or another order, each time."""
        return isinstance(self.frame, nw.LazyFrame) and not self.files and self.held is None

    def holding(self, positions: list[int]) -> OtherFrame:
        """Run the query, and keep these columns. Only a large one is counted first, so that the limits come in time."""
        with self._running():
            chosen = self.frame.select(nw.nth(*positions))
            found = chosen.head(UNCOUNTED_ROWS + 1).collect()
        if len(found) > UNCOUNTED_ROWS:
            check_rows(self.rows)
            check_size(self.rows, len(positions), "The data's columns")
            with self._running():
                found = chosen.collect()
        return replace(self, held=(positions, found))

    @property
    def names(self) -> list[Hashable]:
        with self._running():
            return self.frame.collect_schema().names()

    @property
    def notes(self) -> list[str]:
        return []

    @cached_property
    def rows(self) -> int:
        if self.held is not None:
            return len(self.held[1])
        if not isinstance(self.frame, nw.LazyFrame):
            return len(self.frame)
        with self._running():
            return int(self.frame.head(MOST_ROWS + 1).select(nw.len()).collect().item())

    def columns(self, uses: Mapping[int, str]) -> list[pd.Series]:
        if not uses:
            return []
        self.check(uses)
        with self._running():
            frame, places = (self.frame, uses) if self.held is None else (self.held[1], map(self.held[0].index, uses))
            chosen = frame.select(nw.nth(*places))
            chosen = chosen.collect() if isinstance(chosen, nw.LazyFrame) else chosen
            columns = [_as_pandas(series) for series in chosen.iter_columns()]
        return [plain(series) for series in columns]

    def check(self, positions: Iterable[int]) -> None:
        """Refuse these columns if the files disagree on their type."""
        names = list(map(str, self.names)) if self.faults else []
        if faults := [self.faults[names[each]] for each in positions if names and names[each] in self.faults]:
            raise InputError(f"data: {faults[0]}. Give it one type.")

    def count_all(self) -> int:
        with self._running():
            return int(self.frame.select(nw.len()).collect().item())

    def batches(self, uses: Mapping[int, str], size: int) -> Iterator[list[pd.Series]]:
        """The `columns` of a lazy frame, about `size` rows at a time."""
        self.check(uses)
        with self._running():
            for batch in self.frame.select(nw.nth(*uses)).to_native().collect_batches(chunk_size=size):
                if len(batch):
                    yield [plain(_as_pandas(series)) for series in nw.from_native(batch).iter_columns()]

    def place_of(self, row: int) -> str:
        """Where a row is, if there are several files."""
        for path, part in self.files.items() if len(self.files) > 1 else ():
            if row < (size := OtherFrame(nw.from_native(part)).count_all()):
                return f"That is row {row + 1} of {path!r}."
            row -= size
        return ""

    @contextmanager
    def _running(self) -> Iterator[None]:
        """A lazy frame runs the user's own query here. A panic of polars is no `Exception`."""
        try:
            yield
        except (KeyboardInterrupt, SystemExit, MemoryError, GeneratorExit):
            raise
        except BaseException as error:
            check_files(self.files, error)
            library, reason = self.frame.implementation.name.lower(), (str(error).splitlines() or [repr(error)])[0]
            hint = " If it reads Parquet files, pass their folder instead, to have the faulty one named."
            hint *= isinstance(self.frame, nw.LazyFrame) and not self.files
            raise InputError(f"data: {library} cannot produce the columns: {reason.rstrip('.')}.{hint}") from error

    def with_columns(self, columns: Mapping[str, Array]) -> Any:
        """A frame of the user's own kind. A lazy one must hold all its columns."""
        frame = self.frame if self.held is None else self.held[1]
        new = [nw.new_series(name, values, backend=frame.implementation) for name, values in columns.items()]
        joined = frame.with_columns(*new)
        return (joined.lazy() if isinstance(self.frame, nw.LazyFrame) else joined).to_native()


def check_files(files: Mapping[str, Any], cause: BaseException) -> None:
    """After a failure, read each file's lazy polars frame to its end, and name the first that is damaged."""
    for path, part in files.items():
        try:
            for _ in part.collect_batches():
                pass
        except (KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException:
            raise InputError(f"data: {path!r} is damaged, and cannot be read to its end. Write it again.") from cause


@dataclass(frozen=True)
class DaskFrame:
    """It is never read as a whole."""

    frame: Any

    @property
    def names(self) -> list[Hashable]:
        return list(self.frame.columns)

    @property
    def notes(self) -> list[str]:
        return []

    @property
    def rows(self) -> int:
        raise self._refusal()

    def columns(self, uses: Mapping[int, str]) -> list[pd.Series]:
        raise self._refusal()

    def _refusal(self) -> TooLarge:
        return TooLarge("data is a Dask frame, which only qk.qte reads, by streaming. If it fits, pass data.compute().")


@dataclass(frozen=True)
class LabelledColumns:
    """The columns of a Stata, SPSS or SAS file, each with the codes of its value labels."""

    by_name: Mapping[str, pd.Series]

    @property
    def names(self) -> list[Hashable]:
        return list(self.by_name)

    @property
    def notes(self) -> list[str]:
        return []

    @property
    def rows(self) -> int:
        return max(map(len, self.by_name.values()), default=0)

    def columns(self, uses: Mapping[int, str]) -> list[pd.Series]:
        stored = list(self.by_name.values())
        return [plain(stored[position]) for position in uses]


def _of_stata(dates: pd.Series, kept: dict[str, Any]) -> dict[str, Any]:
    """What a frame keeps about a column of Stata's dates holds while each still begins one of its periods."""
    frequency = kept.get("frequency")
    return kept if not frequency or begin_units(dates.dropna().to_numpy("M8[ms]"), SPANS[frequency][0]) else {}


def _as_pandas(series: Any) -> pd.Series:
    kind = series.dtype
    if kind == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), categories=list(kind.categories), ordered=True))
    if kind.is_decimal() or kind in (nw.Int128, nw.UInt128) or (kind.is_integer() and series.null_count()):
        ends = [end for end in (series.min(), series.max()) if end is not None]
        if any(abs(end) >= EXACT_INTEGERS for end in ends):
            return pd.Series(series.to_list(), dtype=object)
        return pd.Series(series.cast(nw.Float64).to_numpy())
    if kind == nw.Datetime and kind.time_zone:
        return (
            pd.Series(series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy())
            .dt.tz_localize("UTC")
            .dt.tz_convert(kind.time_zone)
        )
    if kind.is_numeric() or kind in (nw.Date, nw.Datetime, nw.Duration):
        return pd.Series(series.to_numpy())
    return pd.Series(series.to_list(), dtype=object)


def plain(series: pd.Series) -> pd.Series:
    """Replace nullable, Arrow and boxed types by the NumPy ones that they stand for.

    A period becomes its first day, and a time in a zone becomes UTC. Their `attrs` keep the "frequency" or the "zone".
    """
    if series.dtype == "category" or (isinstance(series.dtype, np.dtype) and series.dtype != object):
        return series
    first = series.iloc[series.notna().to_numpy().argmax()] if len(series) else None
    found = _in_numpy(series).rename(series.name)
    found.attrs = dict(series.attrs)
    if found.dtype.kind == "M" and isinstance(first, pd.Period):
        found.attrs["frequency"] = _FREQUENCIES.get(first.freqstr.split("-")[0])
        found.attrs["fiscal"] = first.freqstr if first.freqstr.startswith("Q") else None  # 2020Q1 may begin in October
    elif found.dtype.kind == "M" and (zone := getattr(first, "tzinfo", None)):
        found.attrs["zone"] = zone
    return found


def in_zone(series: pd.Series) -> pd.Series:
    """Give a plain column its time zone back, if it had one."""
    return series.dt.tz_localize("UTC").dt.tz_convert(series.attrs["zone"]) if "zone" in series.attrs else series


def _in_numpy(series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.start_time
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return series.dt.tz_convert(None)
    if series.dtype != object:
        series = pd.Series(series.to_numpy(dtype=object, na_value=None), series.index, dtype=object)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        numbers = pd.to_numeric(series.where(series.notna(), np.nan))
        # Long whole numbers with a gap stay Python's own, as floats would make one of several ids.
        is_lossy = (
            numbers.dtype.kind != "i" and kind != "floating" and (numbers.astype(float).abs() >= EXACT_INTEGERS).any()
        )
        return series if is_lossy else numbers
    if kind in ("datetime", "datetime64", "date"):
        return pd.to_datetime(series, utc=True).dt.tz_localize(None)
    if kind == "timedelta":
        return pd.to_timedelta(series)
    if kind == "period" and isinstance((periods := series.infer_objects()).dtype, pd.PeriodDtype):
        return periods.dt.start_time
    return series.astype(bool) if kind == "boolean" and series.notna().all() else series
