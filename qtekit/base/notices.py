"""Issues warnings so that a reader meets each once: inside the result that is displayed, or else on its own.

Every warning goes through `warnings.warn`, so filters, "error" and `catch_warnings` act as usual. Only the text that
Python would then print is ours. In IPython it waits for the end of the cell, as the cell may yet display the result.
"""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

from qtekit.base.errors import QtekitWarning, counted
from qtekit.base.screen import ipython_shell

_ONE_AT_A_TIME = threading.RLock()


class Notice(str):
    """The text of a warning that was issued. A result keeps it, and so knows whether its reader has seen it."""

    printed = False
    waiting = False


class OfAllRows(str):
    """A warning that counts rows or units. A streamed fit must form it again, as its sample has only some."""


def announce(messages: Sequence[str], issued: Sequence[str] = ()) -> tuple[str, ...]:
    """Warn at the first line outside qtekit, but not again of what was `issued`. Return the messages to keep."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "qtekit":
        frame, depth = frame.f_back, depth + 1
    kept = {message: message for message in issued}
    for message in messages:
        if message not in kept:
            kept[message] = notice = Notice(message)
            with _our_text(notice):
                warnings.warn(str(message), QtekitWarning, stacklevel=depth)
    return tuple(kept[message] for message in messages)


def for_display(messages: Sequence[str], *, repeat: bool = False) -> tuple[list[str], str]:
    """The warnings that a display of their result shows, and a sentence on those that it does not `repeat`."""
    for message in messages:
        if isinstance(message, Notice):
            message.waiting = False
    shown = [message for message in messages if repeat or not getattr(message, "printed", False)]
    count = len(messages) - len(shown)
    reminder = f"This result has {counted(count, 'warning')}, shown earlier and kept in its attribute warnings."
    return shown, reminder if count else ""


@contextmanager
def _our_text(notice: Notice) -> Iterator[None]:
    """Python formats a warning only if it passed the filters and is about to be written."""

    def text(message: Warning | str, category: type[Warning], filename: str, lineno: int, line: Any = None) -> str:
        if category is not QtekitWarning:
            return usual(message, category, filename, lineno, line)
        shell, is_logged = ipython_shell(), getattr(warnings.showwarning, "__module__", "") != "warnings"
        if shell is not None and not is_logged and threading.current_thread() is threading.main_thread():
            _print_after_cell(shell, notice)
            return ""
        notice.printed = not is_logged
        return f"{Path(filename).name}:{lineno}: QtekitWarning: {message}\n"

    with _ONE_AT_A_TIME:
        usual = warnings.formatwarning
        is_stock = getattr(usual, "__module__", "") == "warnings"  # a user's own format stays
        warnings.formatwarning = text if is_stock else usual
        try:
            yield
        finally:
            warnings.formatwarning = usual


def _print_after_cell(shell: Any, notice: Notice) -> None:
    def finish() -> None:
        shell.events.unregister("post_execute", finish)
        if notice.waiting:
            notice.waiting, notice.printed = False, True
            print(f"QtekitWarning: {notice}", file=sys.stderr, flush=True)

    notice.waiting = True
    shell.events.register("post_execute", finish)
