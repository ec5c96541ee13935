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

UNCODED = "other"
_ONE_AT_A_TIME = threading.RLock()


class Notice(str):
    """A warning: its sentence, with a `code` that says which kind it is. Only the code stays the same between releases.

    `fit.warnings` holds them. An estimand, a learner or a scheme may give one wherever it gives a warning's text, and
    a plain text gets the code "other". Where several groups have a warning with the same code, it is shown once.

    Args:
        code: A few words in snake case, such as "poor_overlap".
        message: What was seen, what it means for the numbers, and what to do.

    Examples:
        >>> from qtekit.extend import Notice
        >>> warning = Notice("few_sites", "Only two sites were treated, so the intervals may miss. Add sites.")
        >>> warning.code, warning.startswith("Only two")
        ('few_sites', True)
    """

    code: str
    _printed = False
    _waiting = False  # for the end of a notebook's cell

    def __new__(cls, code: str, message: str) -> Notice:
        notice = super().__new__(cls, message)
        notice.code = code
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return Notice, (self.code, str(self))


def as_notice(message: str, template: str = "{}") -> Notice:
    """A warning from a plugin or from an earlier step, put into this `template`. It keeps its code, if it has one."""
    before, _, after = template.rpartition("{}")
    return Notice(getattr(message, "code", UNCODED), before + message + after)


def announce(messages: Sequence[Notice], issued: Sequence[Notice] = ()) -> tuple[Notice, ...]:
    """Warn at the first line outside qtekit, but not again of what was `issued`. Return the messages to keep."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "qtekit":
        frame, depth = frame.f_back, depth + 1
    kept = {message: message for message in issued}
    for message in messages:
        if message not in kept:
            kept[message] = notice = as_notice(message)
            with _our_text(notice):
                warnings.warn(str(message), QtekitWarning.of(notice.code), stacklevel=depth)
    return tuple(kept[message] for message in messages)


def for_display(messages: Sequence[Notice], *, repeat: bool = False) -> tuple[list[Notice], str]:
    """The warnings that a display of their result shows, and a sentence on those that it does not `repeat`."""
    for message in messages:
        message._waiting = False
    shown = [message for message in messages if repeat or not message._printed]
    count = len(messages) - len(shown)
    reminder = f"This result has {counted(count, 'warning')}, shown earlier and kept in its attribute warnings."
    return shown, reminder if count else ""


@contextmanager
def _our_text(notice: Notice) -> Iterator[None]:
    """Python formats a warning only if it passed the filters and is about to be written."""

    def text(message: Warning | str, category: type[Warning], filename: str, lineno: int, line: Any = None) -> str:
        if not issubclass(category, QtekitWarning):
            return usual(message, category, filename, lineno, line)
        shell = ipython_shell()
        is_logged = getattr(warnings.showwarning, "__module__", "") != "warnings"
        if shell is not None and not is_logged and threading.current_thread() is threading.main_thread():
            _print_after_cell(shell, notice)
            return ""
        notice._printed = not is_logged
        return f"{Path(filename).name}:{lineno}: {category.__name__}: {message}\n"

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
        if notice._waiting:
            notice._waiting, notice._printed = False, True
            print(f"{QtekitWarning.of(notice.code).__name__}: {notice}", file=sys.stderr, flush=True)

    notice._waiting = True
    shell.events.register("post_execute", finish)


def by_kind(warnings: Sequence[Notice]) -> dict[tuple[str, int], Notice]:
    """Keys that match a warning with its like in another part or fit, whatever its figures.

    That is its code, and how often the code came before. One without a code matches only the same text.
    """
    kinds = [str(each) if each.code == UNCODED else each.code for each in warnings]
    return {(kinds[index], kinds[:index].count(kinds[index])): each for index, each in enumerate(warnings)}


def ipython_shell() -> Any:
    """The running IPython shell or Jupyter kernel's shell, or None."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
