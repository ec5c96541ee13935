"""Asks the estimand for its moments, checks them, and gives each a solver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qtekit.base.errors import InputError
from qtekit.data.sample import Sample
from qtekit.equations.composed import Composed
from qtekit.equations.contrast import names_in
from qtekit.equations.moment import Moment
from qtekit.equations.solver import Solver
from qtekit.estimands.fitted import Fitted, Notes
from qtekit.estimands.protocol import contrasts_of
from qtekit.fitting.plan import Plan
from qtekit.fitting.resolution import checked_rounding, spread_out


def form_moments(
    plan: Plan, sample: Sample, repeats: Sequence[Mapping[str, Any]], factors: tuple[float, ...] = ()
) -> tuple[dict[str, Solver], Notes, dict[str, Composed]]:
    """Form the moments from the predictions of each repeat, and pool them."""
    weights, settings, notes = sample.design.weights, plan.settings, Notes(fixed_factors=factors)
    found: list[Mapping[str, Any]] = [
        plan.estimand.moments(sample, Fitted(each, weights, settings.clip, settings.levels, notes, settings.resolution))
        for each in repeats
    ]
    _check_moments(plan, found[0], len(sample))
    compositions = {name: value for name, value in found[0].items() if isinstance(value, Composed)}
    moments = {name: Moment.average([each[name] for each in found]) for name in found[0] if name not in compositions}
    rounding = checked_rounding(plan)
    return {name: Solver(spread_out(each, rounding), weights) for name, each in moments.items()}, notes, compositions


def _check_moments(plan: Plan, moments: Mapping[str, Any], rows: int) -> None:
    ready = [name for name, value in moments.items() if isinstance(value, Moment) and len(value) == rows]
    for name in (name for name in ready if not moments[name].totals.any()):
        raise InputError(f"The moment {name!r} has no row with any weight. Check that its group and arm have rows.")
    for name, value in moments.items():
        if isinstance(value, Composed):
            for part in (part for part in value.of if part not in ready):
                raise InputError(f"{name!r} is composed of {part!r}, which is no moment and no earlier composition.")
            ready.append(name)
    for name in (*(name for _, each in contrasts_of(plan.estimand) for name in names_in(each)), *moments):
        if name not in ready:
            raise InputError(
                f"The estimand names {name!r}, so its moments must hold a Moment of that name for all rows."
            )
