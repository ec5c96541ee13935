"""Streams data through this machine. The blocks wait in temporary files."""

from __future__ import annotations

import math
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import narwhals as nw
import pandas as pd
from joblib import Parallel, delayed

from qtekit.base.errors import InputError
from qtekit.base.progress import progress_bar
from qtekit.base.workers import one_blas_thread
from qtekit.data.containers import DaskFrame, OtherFrame
from qtekit.data.counts import read_counts
from qtekit.data.frames import Table, named_columns
from qtekit.data.gaps import Columns
from qtekit.streaming import on_dask
from qtekit.streaming.pieces import cut, joined_pieces, taken
from qtekit.streaming.reading import Reading
from qtekit.streaming.sampling import Drawn
from qtekit.streaming.sums import added


@dataclass(frozen=True)
class Files:
    """One file for each block. It holds pieces, one after the other."""

    paths: list[Path]
    n_jobs: int
    shown: bool

    def total(self, task: Callable[[Columns, int], Any], title: str) -> Any:
        """The sum of what the task gives for each block and its number."""

        def run(index: int) -> Any:
            with one_blas_thread():
                return task(_loaded(self.paths[index]), index)

        total, threads = None, Parallel(self.n_jobs, require="sharedmem", return_as="generator", pre_dispatch="n_jobs")
        with progress_bar(len(self.paths), title if self.shown else None) as progress:
            for index, result in enumerate(threads(map(delayed(run), range(len(self.paths))))):
                total = added(total, result)
                progress.report(index, 1)
        return total


@contextmanager
def copied(table: Table, reading: Reading, n_jobs: int, shown: bool) -> Iterator[tuple[Drawn | None, Files]]:
    """Read the data once. Give its sample and its blocks, which are deleted afterwards whatever happens."""
    with tempfile.TemporaryDirectory(prefix="qtekit-") as folder, table.naming_rows():
        lines, rows = _size(table, reading)
        count, drawn, done = max(math.ceil(lines / reading.block_rows), 1), None, 0
        paths = [Path(folder) / f"{index}.block" for index in range(count)]
        with progress_bar(1, "Reading" if shown else None) as progress:
            for index, (partition, piece) in enumerate(_pieces(table, reading)):
                with on_dask.naming(partition):
                    columns = reading.checked(piece, index)
                drawn = added(drawn, Drawn.of(reading, columns, index, rows))
                _store(reading.compact(columns), paths, done // reading.block_rows)
                done += len(piece[reading.treatment.name])
                progress.report(0, done / max(lines, 1))
        yield drawn, Files([path for path in paths if path.exists()], n_jobs, shown)


def _size(table: Table, reading: Reading) -> tuple[int, float]:
    """The rows of the data, and the number that they stand for."""
    if (name := reading.declared.counts) is not None:
        size = 0, 0.0
        for partition, piece in _pieces(table, reading):
            with on_dask.naming(partition):
                size = added(size, (len(piece[name]), read_counts(piece[name]).sum(dtype=float)))
        return size
    source = table.container
    if isinstance(source, DaskFrame):
        rows = on_dask.count_rows(source.frame)
    else:
        rows = source.count_all() if _is_lazy(source) and isinstance(source, OtherFrame) else source.rows
    return rows, rows


def _is_lazy(source: Any) -> bool:
    return isinstance(getattr(source, "frame", None), nw.LazyFrame)


def _pieces(table: Table, reading: Reading) -> Iterator[tuple[int | None, Columns]]:
    """The rows keep their numbers: in their partition of a Dask frame, whose number comes first, or in the whole."""
    source, names, size, start = table.container, reading.needed.names, reading.block_rows, 0
    if isinstance(source, DaskFrame):
        batches: Any = enumerate(on_dask.each_partition(source.frame, reading))
    elif _is_lazy(source) and isinstance(source, OtherFrame):
        uses = table.uses(names, reading.needed.ids)
        batches = ((None, named_columns(names, own)) for own in source.batches(uses, size))
    else:
        batches = [(None, table.select(names, reading.needed.ids))]
    for partition, batch in batches:
        rows = len(batch[names[0]])
        batch = {name: series.set_axis(pd.RangeIndex(start, start + rows)) for name, series in batch.items()}
        yield from ((partition, taken(batch, slice(first, first + size))) for first in range(0, rows, size))
        start += rows * (partition is None)


def _store(columns: Columns, paths: list[Path], block: int) -> None:
    """Add the rows to this block, or each cluster's rows to the block that its id decides."""
    try:
        for number, piece in cut(columns, len(paths), block):
            with paths[number].open("ab") as file:
                pickle.dump(piece, file, protocol=5)
    except OSError as error:
        raise InputError(
            f"data: streaming needs room for a copy of the columns, and {str(paths[0].parents[1])!r} has none "
            f"({error.strerror}). Point the environment variable TMPDIR at a larger disk."
        ) from error


def _loaded(path: Path) -> Columns:
    pieces, size = [], path.stat().st_size
    with path.open("rb") as file:
        while file.tell() < size:
            pieces.append(pickle.load(file))
    return joined_pieces(pieces)
