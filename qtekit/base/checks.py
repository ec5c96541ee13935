"""Checks of single arguments, shared by the core and the plugins."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qtekit.base.errors import InputError, close_match, listed

Array: TypeAlias = NDArray[Any]
"""A NumPy array, for type annotations."""
MOST_LEVELS = 1000


def check_choice(name: str, value: object, allowed: Iterable[str]) -> None:
    """Refuse, with an `InputError`, a value that is not one of the allowed words.

    Args:
        name: What the message calls the value.
        value: The value to check.
        allowed: The words that pass.

    Examples:
        >>> from qtekit.extend import check_choice
        >>> check_choice("link", "logt", ("probit", "logit"))
        Traceback (most recent call last):
            ...
        qtekit.base.errors.InputError: link must be one of 'probit', 'logit'; got 'logt'. Did you mean 'logit'?
    """
    options = list(allowed)
    if not isinstance(value, str) or value not in options:
        hint = close_match(value, options)
        raise InputError(f"{name} must be one of {listed(options, 20)}; got {value!r}. {hint}".strip())


def check_integer(name: str, value: Any, least: int, most: float = math.inf) -> None:
    """Refuse, with an `InputError`, anything but a whole number from `least` to `most`.

    Args:
        name: What the message calls the value.
        value: The value to check.
        least: The least number that passes.
        most: The greatest number that passes.

    Examples:
        >>> from qtekit.extend import check_integer
        >>> check_integer("trees", 0, least=1)
        Traceback (most recent call last):
            ...
        qtekit.base.errors.InputError: trees must be a whole number of at least 1; got 0.
    """
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {limits}; got {value!r}.")


def check_between(name: str, value: Any, low: float, high: float = math.inf) -> None:
    """Refuse, with an `InputError`, anything but a number strictly between `low` and `high`.

    Args:
        name: What the message calls the value.
        value: The value to check.
        low: The lower limit, which does not pass.
        high: The upper limit, which does not pass.

    Examples:
        >>> from qtekit.extend import check_between
        >>> check_between("rate", 1, 0, 1)
        Traceback (most recent call last):
            ...
        qtekit.base.errors.InputError: rate must be a number strictly between 0 and 1; got 1.
    """
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        limits = f"above {low:g}" if high == math.inf else f"strictly between {low:g} and {high:g}"
        limits = "that is finite" if (low, high) == (-math.inf, math.inf) else limits
        raise InputError(f"{name} must be a number {limits}; got {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Refuse, with an `InputError`, anything but True or False.

    Args:
        name: What the message calls the value.
        value: The value to check.

    Examples:
        >>> from qtekit.extend import check_flag
        >>> check_flag("sparse", "yes")
        Traceback (most recent call last):
            ...
        qtekit.base.errors.InputError: sparse must be True or False; got 'yes'.
    """
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")


def as_levels(name: str, value: Any) -> Array:
    """Return quantile levels in rising order. Rounding lets 0.1 + 0.2 mean the level 0.3."""
    try:
        is_scalar = not isinstance(value, Iterable) or (isinstance(value, np.ndarray) and value.ndim == 0)
        numbers = [value] if is_scalar else list(value)
        levels = np.round(np.array(numbers, dtype=float), 12)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers strictly between 0 and 1; got {value!r}.") from None
    if levels.ndim != 1 or not 0 < levels.size <= MOST_LEVELS:
        raise InputError(f"{name} must be a flat list of 1 to {MOST_LEVELS:,} levels; got shape {levels.shape}.")
    outside = levels[~((levels > 0) & (levels < 1))]
    if outside.size:
        raise InputError(f"{name} must lie strictly between 0 and 1 (the median is 0.5); got {listed(outside)}.")
    distinct, counts = np.unique(levels, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{name} repeats {listed(distinct[counts > 1])}. Give each level once.")
    return distinct


def check_jobs(n_jobs: int) -> None:
    if n_jobs != -1:
        check_integer("n_jobs, unless it is -1 for all cores,", n_jobs, 1)
