"""The line that shows the progress of long work, and that samplers are being compiled."""

from __future__ import annotations

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from tqdm import tqdm

from qtekit.base.notices import ipython_shell

Report = Callable[[float], None]
QUIET_SECONDS = 2.0
_PAUSE_SECONDS = 0.2
_LAYOUT = "{desc}: {percentage:3.0f}%|{bar:25}| {elapsed}<{remaining}"


class Stopped(BaseException):
    """Ends a task in a thread whose caller has failed or was interrupted."""


class Progress:
    """One bar for many tasks. It appears only once the work has taken `QUIET_SECONDS`."""

    def __init__(self, tasks: int, title: str, line: _TerminalLine | _NotebookLine | None) -> None:
        self._done = [0.0] * tasks
        self._title = title
        self._line = line
        self._lock = threading.Lock()
        self._start, self._stopped = time.monotonic(), False
        self._due = self._start + QUIET_SECONDS

    def report(self, task: int, share: float) -> None:
        if self._stopped:
            raise Stopped
        self._done[task] = max(min(share, 1.0), self._done[task])
        if self._line is not None and (now := time.monotonic()) >= self._due:
            self._due = now + _PAUSE_SECONDS
            done = sum(self._done)
            tasks = len(self._done)
            plain = "utf" not in str(sys.stderr.encoding).lower()
            self.say(tqdm.format_meter(done, tasks, now - self._start, None, self._title, plain, bar_format=_LAYOUT))

    def say(self, text: str) -> None:
        """Replace what the line shows. An empty text leaves no trace of it."""
        with self._lock:
            if self._line is not None:
                self._line.show("" if self._stopped else text)

    def stop(self) -> None:
        self._stopped = True
        self.say("")


@contextmanager
def progress_bar(tasks: int, title: str | None) -> Iterator[Progress]:
    """Without a title, or with nobody to watch, nothing is shown."""
    line = _live_line() if title else None
    progress = Progress(tasks, title or "", line)
    try:
        with _compile_notice(progress) if line and "numba" in sys.modules else nullcontext():
            yield progress
    finally:
        progress.stop()


def _compile_notice(progress: Progress) -> AbstractContextManager[Any]:
    """Say so while numba compiles one of our samplers, as the bar stands still then."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            module = started.data["dispatcher"].py_func.__module__ or ""  # PyTensor's generated functions have none
            if module.startswith("qtekit_"):
                progress.say("Compiling the samplers. It takes up to a minute, and happens once.")

        def on_end(self, ended: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


def _live_line() -> _TerminalLine | _NotebookLine | None:
    """A line in a terminal or a live notebook. A log, a pipe, nbconvert and Quarto get none."""
    kernel = getattr(ipython_shell(), "kernel", None)
    if hasattr(kernel, "get_parent"):
        # Only a front end with a person at it offers to answer input().
        return _NotebookLine() if kernel.get_parent().get("content", {}).get("allow_stdin") else None  # type: ignore[union-attr]
    return _TerminalLine() if getattr(sys.stderr, "isatty", bool)() else None


class _TerminalLine:
    def __init__(self) -> None:
        self._width = 0

    def show(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        if text or self._width:
            print(f"\r{text:<{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(text)


class _NotebookLine:
    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, text: str) -> None:
        from IPython.display import display

        content = {"text/plain": text}
        if self._handle is not None:
            self._handle.update(content, raw=True)
        elif text:
            self._handle = display(content, raw=True, display_id=True)
