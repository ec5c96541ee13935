"""Adds what two blocks gave."""

from __future__ import annotations

from functools import reduce
from typing import Any


def added(*results: Any) -> Any:
    """None is nothing. Dicts add by key and tuples by position; all else, lists too, adds by `+`."""
    return reduce(_pair, results, None)


def _pair(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        return {key: _pair(first.get(key), second.get(key)) for key in first | second}
    if isinstance(first, tuple):
        sums = map(_pair, first, second)
        return first._make(sums) if hasattr(first, "_make") else tuple(sums)
    return first + second
