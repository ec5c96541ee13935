"""Runs tasks on several cores, with the same numbers as on one."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from qtekit.base.library_settings import default_settings
from qtekit.base.progress import Report, progress_bar

Item = TypeVar("Item")
Output = TypeVar("Output")
_BATCH_PER_WORKER = 8


# The limit on threads holds for the whole process, so it is lifted only when its last user is done.
_LIMITS = SimpleNamespace(lock=threading.Lock(), users=0, undo=ExitStack())


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Sums in threaded BLAS depend on the thread count, and its threads would compete with ours.

    All numerical work runs in here, in every thread and process, so it also has the `default_settings`.
    """
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it)

    with _LIMITS.lock:
        libraries = _libraries(len(sys.modules))
        if not _LIMITS.users:
            _LIMITS.undo.enter_context(libraries.select(user_api="blas").limit(limits=1))
        _LIMITS.users += 1
    try:
        # Each thread has this limit and these settings for itself.
        with libraries.select(user_api="openmp").limit(limits=1), default_settings():
            yield
    finally:
        with _LIMITS.lock:
            _LIMITS.users -= 1
            if not _LIMITS.users:
                _LIMITS.undo.close()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """The libraries with thread pools. The search is slow, and can find more only after an import."""
    return ThreadpoolController()


def on_a_cluster(n_jobs: int) -> bool:
    """Whether the user has given joblib a backend, such as Dask, that reaches other machines."""
    return n_jobs != 1 and not type(get_active_backend()[0]).__module__.endswith("_parallel_backends")


def in_threads(
    function: Callable[[Item, Report], Output], items: Sequence[Item], n_jobs: int, title: str | None
) -> list[Output]:
    """Run tasks in threads: for those that share large arrays and release the interpreter lock."""
    with progress_bar(len(items), title) as progress:

        def run(index: int) -> Output:
            progress.report(index, 0)
            output = function(items[index], partial(progress.report, index))
            progress.report(index, 1)
            return output

        if n_jobs == 1:
            return [run(index) for index in range(len(items))]
        threads = Parallel(n_jobs, prefer="threads", require="sharedmem")
        return threads(delayed(_limited)(run, index) for index in range(len(items)))


def in_processes(
    function: Callable[[Item], Output], items: Sequence[Item], n_jobs: int, title: str | None
) -> list[Output]:
    """Run tasks, such as whole refits, in processes. An active `joblib.parallel_config` chooses the backend."""
    return list(each_in_processes(function, items, n_jobs, title))


def each_in_processes(
    function: Callable[[Item], Output], items: Sequence[Item], n_jobs: int, title: str | None
) -> Iterator[Output]:
    """The same outputs, each as soon as it and those before it are done."""
    with progress_bar(len(items), title) as progress:
        if getattr(get_active_backend()[0], "supports_return_generator", False):
            outputs = Parallel(n_jobs, return_as="generator")(delayed(_limited)(function, item) for item in items)
        else:
            outputs = _batched(function, items, n_jobs)
        for index, output in enumerate(outputs):
            progress.report(index, 1)
            yield output


def _batched(function: Callable[[Item], Output], items: Sequence[Item], n_jobs: int) -> Iterator[Output]:
    """For a backend such as "multiprocessing", which returns only whole lists and cannot pickle a local function."""
    size, portable = _BATCH_PER_WORKER * effective_n_jobs(n_jobs), wrap_non_picklable_objects(function)
    with Parallel(n_jobs) as parallel:
        for start in range(0, len(items), size):
            yield from parallel(delayed(_limited)(portable, item) for item in items[start : start + size])


def _limited(function: Callable[[Item], Output], item: Item) -> Output:
    with one_blas_thread():
        return function(item)
