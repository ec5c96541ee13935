"""What holds the user's data: a pandas frame, another library's frame, or a sheet of a file."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import narwhals as nw
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.limits import MOST_ROWS, TooLarge, check_rows, check_size
from qtekit.data.plain_types import STATA_TIMES, as_pandas, of_stata, plain
from qtekit.data.value_labels import codes_in

UNCOUNTED_ROWS = 1_000_000
_NOT_STREAMED = "data is a Dask frame, and this call cannot stream it. If it fits, pass data.compute()."


class Container(Protocol):
    @property
    def names(self) -> list[Hashable]: ...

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
    if _is_a(data, "pyarrow.dataset", "Dataset"):
        import polars as pl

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


class PandasFrame:
    """A pandas frame. It is read without narwhals, as its names need not be texts and `attrs` may hold value labels."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names: list[Hashable] = list(frame.columns)
        self.rows = len(frame)

    def columns(self, uses: Mapping[int, str]) -> list[pd.Series]:
        bare = pd.DataFrame(self.frame)  # pandas would copy all of the frame's attrs to each column
        bare.attrs = {}
        columns = [plain(bare.iloc[:, position].reset_index(drop=True)) for position in uses]
        for series, position in zip(columns, uses, strict=True):
            if self.frame.attrs and (codes := codes_in(self.frame.attrs, bare, position)):
                series.attrs["codes"] = codes
            if series.dtype.kind == "M":
                series.attrs |= of_stata(series, self.frame.attrs.get(STATA_TIMES, {}).get(bare.columns[position], {}))
        return columns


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
    def is_lazy(self) -> bool:
        return isinstance(self.frame, nw.LazyFrame)

    @property
    def is_query(self) -> bool:
        """Whether reading it runs a query of the user's, which may give other rows, or another order, each time."""
        return self.is_lazy and not self.files and self.held is None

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

    @cached_property
    def rows(self) -> int:
        if self.held is not None:
            return len(self.held[1])
        if not self.is_lazy:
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
            columns = [as_pandas(series) for series in chosen.iter_columns()]
        return [plain(series) for series in columns]

    def check(self, positions: Iterable[int]) -> None:
        """Refuse these columns if the files disagree on their type."""
        if not self.faults:
            return
        names = list(map(str, self.names))
        if faults := [self.faults[names[each]] for each in positions if names[each] in self.faults]:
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
                    yield [plain(as_pandas(series)) for series in nw.from_native(batch).iter_columns()]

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
            library = self.frame.implementation.name.lower()
            reason = (str(error).splitlines() or [repr(error)])[0]
            hint = ""
            if self.is_lazy and not self.files:
                hint = " If it reads Parquet files, pass their folder instead, to have the faulty one named."
            raise InputError(f"data: {library} cannot produce the columns: {reason.rstrip('.')}.{hint}") from error

    def with_columns(self, columns: Mapping[str, Array]) -> Any:
        """A frame of the user's own kind. A lazy one must hold all its columns."""
        frame = self.frame if self.held is None else self.held[1]
        new = [nw.new_series(name, values, backend=frame.implementation) for name, values in columns.items()]
        joined = frame.with_columns(*new)
        return (joined.lazy() if self.is_lazy else joined).to_native()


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


class DaskFrame:
    """A Dask frame, which is never read as a whole."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame
        self.names: list[Hashable] = list(frame.columns)

    @property
    def rows(self) -> int:
        raise TooLarge(_NOT_STREAMED)

    def columns(self, uses: Mapping[int, str]) -> list[pd.Series]:
        raise TooLarge(_NOT_STREAMED)
