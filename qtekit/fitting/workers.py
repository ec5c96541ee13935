"""Runs tasks on several cores, with a progress bar, and with the same numbers as on one."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

Item = TypeVar("Item")
Output = TypeVar("Output")
Report = Callable[[float], None]

QUIET_SECONDS = 2.0


class Stopped(BaseException):
    """Ends a task in a thread whose caller has failed or was interrupted."""


class Progress:
    """One bar for many tasks. It appears only once the work has taken `QUIET_SECONDS`."""

    def __init__(self, tasks: int, bar: tqdm | None) -> None:
        self.stopped = False
        self._done, self._bar, self._lock = [0.0] * tasks, bar, threading.Lock()

    def report(self, task: int, share: float) -> None:
        if self.stopped:
            raise Stopped
        with self._lock:
            step, self._done[task] = max(min(share, 1.0) - self._done[task], 0.0), max(share, self._done[task])
            if self._bar is not None:
                self._bar.update(min(step, len(self._done) - self._bar.n))


@contextmanager
def progress_bar(tasks: int, title: str | None) -> Iterator[Progress]:
    layout = "{desc}: {percentage:3.0f}%|{bar:25}| {elapsed}<{remaining}"
    bar = tqdm(total=tasks, desc=title, delay=QUIET_SECONDS, leave=False, bar_format=layout) if title else None
    progress = Progress(tasks, bar)
    try:
        yield progress
    finally:
        progress.stopped = True
        if bar is not None:
            bar.close()


def one_blas_thread() -> Any:
    """Sums in threaded BLAS depend on the thread count, and its threads would compete with ours."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it)

    return threadpool_limits(1)


def in_threads(
    function: Callable[[Item, Report], Output], items: Sequence[Item], n_jobs: int, title: str | None
) -> list[Output]:
    """For tasks that share large arrays and release the interpreter lock."""
    with progress_bar(len(items), title) as progress:

        def run(index: int) -> Output:
            progress.report(index, 0)
            output = function(items[index], partial(progress.report, index))
            progress.report(index, 1)
            return output

        def run_alone(index: int) -> Output:
            with threadpool_limits(1, "openmp"):  # each thread has a limit of its own
                return run(index)

        if n_jobs == 1:
            return [run(index) for index in range(len(items))]
        return Parallel(n_jobs, require="sharedmem")(delayed(run_alone)(index) for index in range(len(items)))


def in_processes(
    function: Callable[[Item], Output], items: Sequence[Item], n_jobs: int, title: str | None
) -> list[Output]:
    """For whole refits. An active `joblib.parallel_config` chooses the backend."""
    outputs = []
    with progress_bar(len(items), title) as progress, one_blas_thread():
        task = function if n_jobs == 1 else partial(_limited, function)
        for output in Parallel(n_jobs, return_as="generator")(delayed(task)(item) for item in items):
            outputs.append(output)
            progress.report(len(outputs) - 1, 1)
    return outputs


def _limited(function: Callable[[Item], Output], item: Item) -> Output:
    with one_blas_thread():
        return function(item)
