"""Streams a Dask frame through the user's cluster. The blocks wait on its workers, and Dask makes lost ones again."""

import glob
import math
import pickle
import sys
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from qtekit.base.errors import InputError, QtekitError, RowError
from qtekit.base.formats import joined
from qtekit.base.workers import one_blas_thread
from qtekit.data.containers import OtherFrame, PandasFrame, check_files
from qtekit.data.counts import read_counts
from qtekit.data.frames import Table, named_columns
from qtekit.data.missing import Columns
from qtekit.streaming.pieces import Pass, Task, added, as_piece, cut, stacked, store
from qtekit.streaming.reading import Reading
from qtekit.streaming.sampling import Drawn

_ADDED_AT_ONCE = 4

Kinds = dict[Hashable, dict[str, list[int]]]  # by column, the partitions that hold text, numbers or dates


def has_client() -> bool:
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].default_client() is not None
    return False


@contextmanager
def copied(frame: Any, reading: Reading) -> Iterator[tuple[Drawn | None, Pass]]:
    """Give the data's sample and a pass over its blocks, which the workers let go of afterwards whatever happens."""
    import dask
    from distributed import default_client, futures_of

    # The workers keep the partitions until the blocks are made, as a graph may give other rows each time that it runs.
    parts = list(dask.persist(*frame[reading.needed.names].to_delayed()))
    with _explained(frame):
        lines, rows, kinds = _total(parts, partial(_size, reading, None))
        _check_kinds(frame, kinds)
        drawn = _total(parts, partial(_sample, reading, rows))
    if reading.declared.cluster is None:
        blocks = _each(parts, partial(_block, reading))
    else:
        count = max(math.ceil(lines / reading.block_rows), min(len(parts), lines // 10_000 + 1), 2)
        blocks = _shuffled(_each(parts, partial(_pickled_pieces, reading, count)), count)
    blocks = list(dask.persist(*blocks))
    del parts
    try:
        yield drawn, lambda task, title: _total(blocks, partial(_on_block, task))
    finally:
        default_client().cancel(futures_of(blocks))


def saved(frame: Any, reading: Reading, folder: Path) -> tuple[int, float, list[Path]]:
    """With no cluster, one run of the graph saves each partition. Give the rows, what they stand for, and the files."""
    parts = frame[reading.needed.names].to_delayed()
    with _explained(frame):
        lines, rows, kinds = _total(parts, partial(_size, reading, folder))
    _check_kinds(frame, kinds)
    return lines, rows, [folder / f"{index}.partition" for index in range(len(parts))]


@contextmanager
def naming(partition: int | None) -> Iterator[None]:
    """Say in an error about a row which partition it is in, if any."""
    try:
        yield
    except RowError as error:
        if partition is None:
            raise
        raise InputError(f"In partition {partition} of the Dask frame: {error}") from None


def _total(parts: list[Any], task: Callable[[Any, int], Any]) -> Any:
    import dask

    sums = _each(parts, task)
    while len(sums) > 1:
        sums = [dask.delayed(added)(*sums[k : k + _ADDED_AT_ONCE]) for k in range(0, len(sums), _ADDED_AT_ONCE)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # scattered models would die with their worker
        return sums[0].compute()


def _each(parts: list[Any], task: Callable[[Any, int], Any]) -> list[Any]:
    """The task is sent once, however many parts it runs on."""
    import cloudpickle
    import dask

    shipped = dask.delayed(pickle.loads)(cloudpickle.dumps(task))
    return [dask.delayed(_run)(shipped, part, index) for index, part in enumerate(parts)]


def _run(task: Callable[[Any, int], Any], part: Any, index: int) -> Any:
    with naming(index), one_blas_thread():
        return task(part, index)


def _on_block(task: Task, block: Columns, index: int) -> Any:
    return task(block, index) if any(map(len, block.values())) else None


def _shuffled(parcels: list[Any], count: int) -> list[Any]:
    """Dask moves the pieces as plain bytes, so the types of the user's columns cannot upset it."""
    import dask
    import dask.dataframe as dd

    table = dd.from_delayed(parcels, meta=_table_of([]), verify_meta=False)
    moved = table.set_index("block", divisions=[*range(count), count])
    return [dask.delayed(_opened)(part) for part in moved.to_delayed()]


def _pickled_pieces(reading: Reading, count: int, part: pd.DataFrame, index: int) -> pd.DataFrame:
    return _table_of([(number, pickle.dumps(piece, 5)) for number, piece in cut(_block(reading, part, index), count)])


def _table_of(parcels: list[tuple[int, bytes]]) -> pd.DataFrame:
    blocks = pd.Series([number for number, _ in parcels], dtype="int64")
    return pd.DataFrame(
        {"block": blocks, "piece": pd.Series([piece for _, piece in parcels], dtype="large_binary[pyarrow]")}
    )


def _opened(parcels: pd.DataFrame) -> Columns:
    return stacked([pickle.loads(piece) for piece in parcels["piece"]])


def _columns(reading: Reading, part: pd.DataFrame) -> Columns:
    names = reading.needed.names
    return named_columns(names, PandasFrame(part).columns(dict.fromkeys(range(len(names)), "any")))


def _size(reading: Reading, folder: Path | None, part: pd.DataFrame, index: int) -> tuple[int, float, Kinds]:
    """A partition's lines, the rows that they stand for, and its columns' types. It is saved in `folder`, if given."""
    columns = _columns(reading, part)
    if folder is not None:
        store(as_piece(columns), folder / f"{index}.partition")
    name = reading.declared.counts
    rows = len(part) if name is None else read_counts(columns[name]).sum(dtype=float)
    return len(part), rows, _kinds(reading, columns, index)


def _kinds(reading: Reading, columns: Columns, index: int) -> Kinds:
    found: Kinds = {}
    for name in (name for name in columns if name not in reading.numbers):
        series = columns[name]
        values = series.cat.categories if series.dtype == "category" else series
        kind = pd.api.types.infer_dtype(values, skipna=True) if series.notna().any() else "mixed"
        if not kind.startswith("mixed"):
            found[name] = {"text" if kind == "string" else "dates" if kind.startswith("date") else "numbers": [index]}
    return found


def _check_kinds(frame: Any, kinds: Kinds) -> None:
    """Refuse a column whose type differs between partitions. The id 5 and the id "5" would count as two."""
    if mixed := [name for name, types in kinds.items() if len(types) > 1]:
        name = mixed[0]
        for path in _paths(frame):
            if isinstance(source := Table(path).container, OtherFrame) and name in source.names:
                source.check([source.names.index(name)])  # names the files that do not match
        where = joined([f"{kind} in partition {min(parts)}" for kind, parts in kinds[name].items()])
        raise InputError(f"data: the column {name!r} of the Dask frame holds {where}. Give it one type.")


def _sample(reading: Reading, rows: float, part: pd.DataFrame, index: int) -> Drawn | None:
    return Drawn.of(reading, reading.checked(_columns(reading, part), index), index, rows) if len(part) else None


def _block(reading: Reading, part: pd.DataFrame, index: int) -> Columns:
    return reading.compact(reading.checked(_columns(reading, part), index))


@contextmanager
def _explained(frame: Any) -> Iterator[None]:
    """The user's own graph runs here. Where it reads Parquet files, name the one that is at fault."""
    try:
        yield
    except (QtekitError, MemoryError):
        raise
    except Exception as error:
        for path in _paths(frame):
            if isinstance(source := Table(path).container, OtherFrame):
                check_files(source.files, error)
                source.check(range(len(source.names)))
        reason = (str(error).splitlines() or [repr(error)])[0]
        raise InputError(f"data: Dask cannot produce the columns ({type(error).__name__}: {reason}).") from error


def _paths(frame: Any) -> list[str]:
    """The files and folders that the frame reads, as far as this machine sees them."""
    readers = [step for step in frame.expr.walk() if type(step).__name__.startswith("ReadParquet")]
    paths = [path for step in readers for path in ([step.path] if not isinstance(step.path, list) else step.path)]
    return [str(path) for path in paths if glob.glob(str(path))]  # noqa: PTH207
