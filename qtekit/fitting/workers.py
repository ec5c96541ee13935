"""Runs tasks on several cores, with a progress bar, and with the same numbers as on one."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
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


@contextmanager
def compile_notice(shown: bool) -> Iterator[None]:
    """Say so, once, if numba has to compile one of our samplers."""
    if not (shown and "numba" in sys.modules):
        yield
        return
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, started: Any) -> None:
            if not self.said and started.data["dispatcher"].py_func.__module__.startswith("qtekit_"):
                self.said = True
                tqdm.write("qtekit: compiling the samplers. It takes up to a minute, and happens once.", sys.stderr)

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


class _Limits:
    """The limit on threads holds for the whole process, so it is lifted only when its last user is done."""

    def __init__(self) -> None:
        self.lock, self.users, self.undo = threading.Lock(), 0, ExitStack()


_LIMITS = _Limits()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Sums in threaded BLAS depend on the thread count, and its threads would compete with ours."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it)

    with _LIMITS.lock:
        libraries = _libraries(len(sys.modules))
        if not _LIMITS.users:
            _LIMITS.undo.enter_context(libraries.select(user_api="blas").limit(limits=1))
        _LIMITS.users += 1
    try:
        with libraries.select(user_api="openmp").limit(limits=1):  # each thread has this limit for itself
            yield
    finally:
        with _LIMITS.lock:
            _LIMITS.users -= 1
            if not _LIMITS.users:
                _LIMITS.undo.close()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """The search is slow, and can find more only after an import."""
    return ThreadpoolController()


def on_a_cluster(n_jobs: int) -> bool:
    """Whether the user has given joblib a backend, such as Dask, that reaches other machines."""
    return n_jobs != 1 and not type(get_active_backend()[0]).__module__.endswith("_parallel_backends")


def in_threads(
    function: Callable[[Item, Report], Output], items: Sequence[Item], n_jobs: int, title: str | None
) -> list[Output]:
    """For tasks that share large arrays and release the interpreter lock."""
    with progress_bar(len(items), title) as progress, compile_notice(bool(title)):

        def run(index: int) -> Output:
            progress.report(index, 0)
            output = function(items[index], partial(progress.report, index))
            progress.report(index, 1)
            return output

        def run_alone(index: int) -> Output:
            with one_blas_thread():
                return run(index)

        if n_jobs == 1:
            return [run(index) for index in range(len(items))]
        return Parallel(n_jobs, require="sharedmem")(delayed(run_alone)(index) for index in range(len(items)))


def in_processes(
    function: Callable[[Item], Output], items: Sequence[Item], n_jobs: int, title: str | None
) -> list[Output]:
    """For whole refits. An active `joblib.parallel_config` chooses the backend."""
    return list(each_in_processes(function, items, n_jobs, title))


def each_in_processes(
    function: Callable[[Item], Output], items: Sequence[Item], n_jobs: int, title: str | None
) -> Iterator[Output]:
    """The same outputs, each as soon as it and those before it are done."""
    with progress_bar(len(items), title) as progress, compile_notice(bool(title)):
        outputs = Parallel(n_jobs, return_as="generator")(delayed(_limited)(function, item) for item in items)
        for index, output in enumerate(outputs):
            progress.report(index, 1)
            yield output


def _limited(function: Callable[[Item], Output], item: Item) -> Output:
    with one_blas_thread():
        return function(item)
