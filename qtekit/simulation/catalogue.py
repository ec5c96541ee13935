"""The designs by name. Each public function of the modules below is a design."""

import inspect
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

from qtekit.base.checks import check_choice
from qtekit.simulation import confounding, experiments, hard, incomplete, inverse, natural, observational, studies, xu


def _designs_in(*modules: ModuleType) -> dict[str, Callable[..., Any]]:
    return {
        name: member
        for module in modules
        for name, member in vars(module).items()
        if inspect.isfunction(member) and member.__module__ == module.__name__ and not name.startswith("_")
    }


_DESIGNS: dict[str, Callable[..., Any]] = {
    **_designs_in(observational),
    **{f"jiang{model}": partial(experiments.jiang, model) for model in (1, 2, 3, 4)},
    **_designs_in(experiments, hard, confounding, inverse, studies, natural, incomplete, xu),
}
del _DESIGNS["jiang"]  # it has a name for each of its models


def names() -> list[str]:
    """List the built-in designs.

    Returns:
        The names that `design` takes.

    Examples:
        >>> qk.simulation.names()[:4]
        ['sd1', 'sd2', 'jiang1', 'jiang2']
    """
    return list(_DESIGNS)


def design(name: str, **settings: Any) -> Any:
    """Build a simulation design: a way to draw data whose truth is known.

    Args:
        name: One of `qk.simulation.names()`.
        **settings: The design's own settings, such as `covariates=10` for "sd1".

    Returns:
        A `Design`, or a `ConditionalDesign` where there is no treatment.

    Examples:
        >>> design = qk.simulation.design("sd1", covariates=5)
        >>> design.sample(100, seed=1).columns.tolist()
        ['y', 't', 'propensity', 'x1', 'x2', 'x3', 'x4', 'x5']
    """
    check_choice("The name of a design", name, _DESIGNS)
    for setting in settings:
        check_choice(f"A setting of the design {name!r}", setting, inspect.signature(_DESIGNS[name]).parameters)
    return _DESIGNS[name](**settings)
