"""The designs by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from qtekit.base.checks import check_choice
from qtekit.simulation import (
    conditional,
    confounding,
    densities,
    experiments,
    hard,
    incomplete,
    inverse,
    natural,
    observational,
    studies,
    ties,
)

_DESIGNS: dict[str, Callable[..., Any]] = {
    "sd1": observational.sd1,
    "sd2": observational.sd2,
    **{f"jiang{model}": partial(experiments.jiang, model) for model in (1, 2, 3, 4)},
    "clustered": experiments.clustered,
    "stratified": experiments.stratified,
    "latency": experiments.latency,
    "survey": experiments.survey,
    "zeros": ties.zeros,
    "rounded": ties.rounded,
    "weak_overlap": hard.weak_overlap,
    "heavy_tails": hard.heavy_tails,
    "rare": hard.rare,
    "wide": hard.wide,
    "interaction": confounding.interaction,
    "kang_schafer": confounding.kang_schafer,
    "steps": confounding.steps,
    "curved": confounding.curved,
    "skewed": confounding.skewed,
    "spread": confounding.spread,
    "dense": confounding.dense,
    "ring": confounding.ring,
    "sites": confounding.sites,
    "hurdle": confounding.hurdle,
    "ratio": confounding.ratio,
    "seasons": confounding.seasons,
    "example1": inverse.example1,
    "mediation": inverse.mediation,
    "survivors": inverse.survivors,
    "periods": inverse.periods,
    "instrument": inverse.instrument,
    "arms": studies.arms,
    "subgroups": studies.subgroups,
    "no_effect": studies.no_effect,
    "dose": studies.dose,
    "timing": natural.timing,
    "staggered": natural.staggered,
    "cutoff": natural.cutoff,
    "gap": natural.gap,
    "slopes": natural.slopes,
    "hidden": incomplete.hidden,
    "censored": incomplete.censored,
    "lost": incomplete.lost,
    "two_stage_survey": incomplete.two_stage,
    "xu1": densities.xu1,
    "xu2": densities.xu2,
    "xu3": densities.xu3,
    "xu4": densities.xu4,
    "quinn1": conditional.quinn1,
    "quinn2": conditional.quinn2,
    "quinn3": conditional.quinn3,
    "quinn4": conditional.quinn4,
    "beta": conditional.beta,
    "index1": conditional.index1,
    "index2": conditional.index2,
}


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
