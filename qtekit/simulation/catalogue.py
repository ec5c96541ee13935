"""The designs by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from qtekit.checks import check_choice
from qtekit.simulation import experiments, inverse, observational, ties
from qtekit.simulation.designs import Design

_DESIGNS: dict[str, Callable[..., Design]] = {
    "sd1": observational.sd1,
    "sd2": observational.sd2,
    **{f"jiang{model}": partial(experiments.jiang, model) for model in (1, 2, 3, 4)},
    "clustered": experiments.clustered,
    "stratified": experiments.stratified,
    "survey": experiments.survey,
    "zeros": ties.zeros,
    "rounded": ties.rounded,
    "example1": inverse.example1,
    "mediation": inverse.mediation,
    "survivors": inverse.survivors,
    "periods": inverse.periods,
    "instrument": inverse.instrument,
}


def names() -> list[str]:
    """The names that `design` takes."""
    return list(_DESIGNS)


def design(name: str, **settings: Any) -> Design:
    """Return a design, as in `design("sd1", covariates=10)`."""
    check_choice("The name of a design", name, _DESIGNS)
    for setting in settings:
        check_choice(f"A setting of the design {name!r}", setting, inspect.signature(_DESIGNS[name]).parameters)
    return _DESIGNS[name](**settings)
