"""Streams a Dask frame through the user's cluster. The blocks wait on its workers, and Dask makes lost ones again."""

from __future__ import annotations

import glob
import math
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from qtekit.base.errors import InputError, QtekitError, RowError
from qtekit.base.workers import one_blas_thread
from qtekit.data.containers import OtherFrame, PandasFrame, check_files
from qtekit.data.counts import read_counts
from qtekit.data.frames import Table, named_columns
from qtekit.data.gaps import Columns
from qtekit.streaming.reading import HALF, Reading
from qtekit.streaming.sampling import Drawn
from qtekit.streaming.sums import added

_ADDED_AT_ONCE = 4


@dataclass(frozen=True)
class Futures:
    """The blocks, as Dask's delayed values."""

    blocks: list[Any]

    def total(self, task: Callable[[Columns, int], Any], title: str) -> Any:
        """The sum of what the task gives for each block and its number."""
        return _total(self.blocks, partial(_on_block, task))


def has_client() -> bool:
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].default_client() is not None
    return False


@contextmanager
def copied(frame: Any, reading: Reading) -> Iterator[tuple[Drawn | None, Futures]]:
    """Give the sample of the data and its blocks, which the workers let go of afterwards whatever happens."""
    import dask
    from distributed import default_client, futures_of

    own = frame[reading.needed.names]
    with _explained(frame):
        lines, rows = _total(own.to_delayed(), partial(_size, reading))
        drawn = _total(own.to_delayed(), partial(_sample, reading, rows))
    if reading.declared.cluster is not None:
        count = max(math.ceil(lines / reading.block_rows), min(own.npartitions, lines // 10_000 + 1))
        own = own.shuffle(on=reading.declared.cluster, npartitions=count, ignore_index=True)
    shared = _shipped(partial(_block, reading))
    blocks = list(dask.persist(*(shared(part, index) for index, part in enumerate(own.to_delayed()))))
    try:
        yield drawn, Futures(blocks)
    finally:
        default_client().cancel(futures_of(blocks))


def count_rows(frame: Any) -> int:
    with _explained(frame):
        return len(frame)


def each_partition(frame: Any, reading: Reading) -> Iterator[Columns]:
    """For a frame with no cluster to run on."""
    for part in frame[reading.needed.names].to_delayed():
        with _explained(frame):
            computed = part.compute()
        yield _columns(reading, computed)


def _total(parts: list[Any], task: Callable[[Any, int], Any]) -> Any:
    import dask

    shared = _shipped(task)
    sums = [shared(part, index) for index, part in enumerate(parts)]
    while len(sums) > 1:
        sums = [dask.delayed(added)(*sums[k : k + _ADDED_AT_ONCE]) for k in range(0, len(sums), _ADDED_AT_ONCE)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # scattered models would die with their worker
        return sums[0].compute()


def _shipped(task: Callable[[Any, int], Any]) -> Callable[[Any, int], Any]:
    """Send a task once, however many blocks it runs on."""
    import cloudpickle
    import dask

    return partial(dask.delayed(_run), dask.delayed(pickle.loads)(cloudpickle.dumps(task)))


def _run(task: Callable[[Any, int], Any], part: Any, index: int) -> Any:
    try:
        with one_blas_thread():
            return task(part, index)
    except RowError as error:
        raise InputError(f"In partition {index} of the Dask frame: {error}") from None


def _on_block(task: Callable[[Columns, int], Any], block: Columns, index: int) -> Any:
    return task(block, index) if len(block[HALF]) else None


def _columns(reading: Reading, part: pd.DataFrame) -> Columns:
    names = reading.needed.names
    return named_columns(names, PandasFrame(part).columns(dict.fromkeys(range(len(names)), "any")))


def _size(reading: Reading, part: pd.DataFrame, index: int) -> tuple[int, float]:
    name = reading.declared.counts
    return len(part), len(part) if name is None else read_counts(_columns(reading, part)[name]).sum(dtype=float)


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
        reason = (str(error).splitlines() or [repr(error)])[0]
        raise InputError(f"data: Dask cannot produce the columns ({type(error).__name__}: {reason}).") from error


def _paths(frame: Any) -> list[str]:
    """The files and folders that the frame reads, as far as this machine sees them."""
    readers = [step for step in frame.expr.walk() if type(step).__name__.startswith("ReadParquet")]
    paths = [path for step in readers for path in ([step.path] if not isinstance(step.path, list) else step.path)]
    return [str(path) for path in paths if glob.glob(str(path))]  # noqa: PTH207
