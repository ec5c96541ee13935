"""Streams data through this machine. The blocks wait in temporary files."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from qtekit.base.progress import progress_bar
from qtekit.base.workers import one_blas_thread
from qtekit.data.containers import DaskFrame, OtherFrame
from qtekit.data.counts import read_counts
from qtekit.data.frames import Table, named_columns
from qtekit.data.missing import Columns
from qtekit.streaming import on_dask
from qtekit.streaming.pieces import Pass, Task, added, cut, loaded, store, taken
from qtekit.streaming.reading import Reading
from qtekit.streaming.sampling import Drawn

Batch = tuple[int | None, Columns]  # with the number of its partition, in a Dask frame


@contextmanager
def copied(table: Table, reading: Reading, n_jobs: int, shown: bool) -> Iterator[tuple[Drawn | None, Pass]]:
    """Read the data once. Give its sample and a pass over its blocks, which are deleted afterwards whatever happens."""
    with tempfile.TemporaryDirectory(prefix="qtekit-") as folder, table.naming_rows():
        if isinstance(table.container, DaskFrame):
            lines, rows, saved = on_dask.saved(table.container.frame, reading, Path(folder))
            pieces = _cut_up(_partitions(saved), reading)
        else:
            lines, rows = _size(table, reading)
            pieces = _cut_up(_batches(table, reading), reading)
        count = max(math.ceil(lines / reading.block_rows), 1)
        drawn = None
        done = 0
        paths = [Path(folder) / f"{index}.block" for index in range(count)]
        with progress_bar(1, "Reading" if shown else None) as progress:
            for index, (partition, piece) in enumerate(pieces):
                with on_dask.naming(partition):
                    columns = reading.checked(piece, index)
                drawn = added(drawn, Drawn.of(reading, columns, index, rows))
                for number, block_piece in cut(reading.compact(columns), count, done // reading.block_rows):
                    store(block_piece, paths[number])
                done += len(piece[reading.treatment.name])
                progress.report(0, done / max(lines, 1))
        yield drawn, partial(_over_files, [path for path in paths if path.exists()], n_jobs, shown)


def _over_files(paths: list[Path], n_jobs: int, shown: bool, task: Task, title: str) -> Any:
    """Each file holds the pieces of one block."""

    def run(index: int) -> Any:
        with one_blas_thread():
            return task(loaded(paths[index]), index)

    total = None
    threads = Parallel(n_jobs, require="sharedmem", return_as="generator", pre_dispatch="n_jobs")
    with progress_bar(len(paths), title if shown else None) as progress:
        for index, result in enumerate(threads(map(delayed(run), range(len(paths))))):
            total = added(total, result)
            progress.report(index, 1)
    return total


def _size(table: Table, reading: Reading) -> tuple[int, float]:
    """The rows of the data, and the number that they stand for."""
    if (name := reading.declared.counts) is not None:
        size = 0, 0.0
        for _, piece in _cut_up(_batches(table, reading), reading):
            size = added(size, (len(piece[name]), read_counts(piece[name]).sum(dtype=float)))
        return size
    source = table.container
    rows = source.count_all() if isinstance(source, OtherFrame) and source.is_lazy else source.rows
    return rows, rows


def _batches(table: Table, reading: Reading) -> Iterator[Batch]:
    source, names = table.container, reading.needed.names
    if isinstance(source, OtherFrame) and source.is_lazy:
        for batch in source.batches(table.uses(names, reading.needed.ids), reading.block_rows):
            yield None, named_columns(names, batch)
    else:
        yield None, table.select(names, reading.needed.ids)


def _partitions(paths: list[Path]) -> Iterator[Batch]:
    for index, path in enumerate(paths):
        yield index, loaded(path)
        path.unlink()


def _cut_up(batches: Iterator[Batch], reading: Reading) -> Iterator[Batch]:
    """The rows keep their numbers: in their partition of a Dask frame, or else in the whole."""
    size, start = reading.block_rows, 0
    for partition, batch in batches:
        rows = len(batch[reading.treatment.name])
        batch = {name: series.set_axis(pd.RangeIndex(start, start + rows)) for name, series in batch.items()}
        yield from ((partition, taken(batch, slice(first, first + size))) for first in range(0, rows, size))
        start += rows if partition is None else 0
