"""Makes a function a public call: it checks the keywords, and records the call and the versions on the result."""

import functools
import inspect
import os
import platform
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any, ParamSpec

from qtekit.api.options import DEFAULTS, WHY_NOT, help_with_options, signature_with_options
from qtekit.base.errors import InputError, suggestion
from qtekit.data.files.options import File
from qtekit.equations.question import Question
from qtekit.fitting.call_repr import literal
from qtekit.result import Result, with_record
from qtekit.uncertainty.findings import CallRecord

PACKAGES = ("qtekit", "numpy", "scipy", "pandas", "numba", "scikit-learn")


Arguments = ParamSpec("Arguments")


def question(**declared: Any) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Decorate a public call. Its signature and its help then list the shared options that it takes, and no others.

    The call has an argument `data`, and ends in `**options: Unpack[CommonOptions]` or a type that extends that one.

    Args:
        **declared: The fields of a `Question`.

    Returns:
        A decorator.

    Examples:
        >>> from typing import Unpack
        >>> from qtekit.extend import CommonOptions, Pipeline, question
        >>> @question(flag="site")
        ... def by_site(data, outcome, *, site, **options: Unpack[CommonOptions]):
        ...     return Pipeline.of(options).run(BySite(outcome, site), data)
    """

    def decorate(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature, own = signature_with_options(call), Question(**declared)
        defaults = {name: each.default for name, each in signature.parameters.items() if each.default is not each.empty}

        @functools.wraps(call)
        def recorded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            for name in [name for name in kwargs if name not in signature.parameters]:
                _refuse_unless_default(call.__name__, name, kwargs.pop(name), signature, own)
            given = signature.bind(*args, **kwargs).arguments
            # A generator is read twice: for the fit and for the record.
            given = {name: list(value) if isinstance(value, Iterator) else value for name, value in given.items()}
            result = call(**given)  # type: ignore[call-arg]
            return with_record(result, _record(call, given, defaults, result.seed))

        vars(recorded).update(__signature__=signature, question=own)
        recorded.__doc__ = help_with_options(call, signature.parameters)
        return recorded

    return decorate


def _refuse_unless_default(call: str, name: str, value: Any, signature: inspect.Signature, own: Question) -> None:
    """At its default, an option asks for nothing. So one dict of options can serve several calls."""
    if name not in DEFAULTS:
        raise TypeError(f"{call}() has no argument {name!r}. {suggestion(name, signature.parameters)}")
    if literal(value) != literal(dict(DEFAULTS)[name]):
        raise InputError(f"{name} cannot be used in {call}(). {own.why_not.get(name, f'{WHY_NOT[name]} Remove it.')}")


def _record(
    function: Callable[..., Any], given: Mapping[str, Any], defaults: Mapping[str, Any], seed: int
) -> CallRecord:
    """`given` holds the arguments that the user passed, in the order of the signature."""
    is_frame = not isinstance(given["data"], str | os.PathLike | File)
    arguments = {
        key: key if key == "data" and is_frame else literal(value) for key, value in {**given, "seed": seed}.items()
    }
    shown = [
        text if key in ("estimand", "data") else f"{key}={text}"
        for key, text in arguments.items()
        if key not in ("progress", "n_jobs")
    ]
    module = "qk" if function.__module__.partition(".")[0] == "qtekit" else function.__module__
    call = f"{module}.{function.__name__}(\n" + "".join(f"    {text},\n" for text in shown) + ")"
    in_force = {key: literal(value) for key, value in defaults.items()} | arguments
    return CallRecord(call, in_force, _versions(), function.__name__)


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in PACKAGES}}
