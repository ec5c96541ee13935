"""The progress bar, and the notice that samplers are being compiled."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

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
            module = started.data["dispatcher"].py_func.__module__ or ""  # PyTensor's generated functions have none
            if not self.said and module.startswith("qtekit_"):
                self.said = True
                tqdm.write("qtekit: compiling the samplers. It takes up to a minute, and happens once.", sys.stderr)

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
