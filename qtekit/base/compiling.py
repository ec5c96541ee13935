"""The decorator of every loop that numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Compile a function by `numba.njit`, and keep the machine code for later sessions.

    Unlike `cache=True`, it needs no writable folder, and it compiles again after a change in a function or a constant
    that comes from another file.

    Args:
        **options: The options of `numba.njit`, without `cache`.

    Returns:
        A decorator.

    Examples:
        >>> from qtekit.extend import compiled
        >>> @compiled(nogil=True)
        ... def total(values):
        ...     return values.sum()
        >>> total(np.arange(4.0))
        6.0
    """
    from numba import njit

    from qtekit.base.code_cache import cache_for

    def decorate(function: Function) -> Function:
        dispatcher: Any = njit(**options)(function)
        dispatcher._cache = cache_for(function)  # numba has no public way to choose a cache
        return dispatcher

    return decorate
