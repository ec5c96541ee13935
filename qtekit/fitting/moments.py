"""Asks the estimand for its moments, checks them, and gives each a solver."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.notices import Notice, by_kind
from qtekit.data.categories import GROUPS
from qtekit.data.sample import Sample
from qtekit.equations.composed import Composed
from qtekit.equations.computed import Computed, ComputedSolver, Statistic, StatisticSolver
from qtekit.equations.contrast import names_in
from qtekit.equations.estimand import curves_of
from qtekit.equations.fitted import Fitted, Notes
from qtekit.equations.moment import Moment
from qtekit.equations.solver import Solver
from qtekit.fitting.checks.resolution import checked_rounding, spread_out
from qtekit.fitting.plan import Plan
from qtekit.fitting.settings import Settings


def form_moments(
    plan: Plan, sample: Sample, repeats: Sequence[Mapping[str, Any]], factors: tuple[float, ...] = ()
) -> tuple[dict[str, Solver], Notes, dict[str, Composed]]:
    """Form the moments from the predictions of each repeat, and pool them."""
    weights, settings, notes = sample.design.weights, plan.settings, Notes(fixed_factors=factors)
    found: list[Mapping[str, Any]] = []
    warnings: dict[tuple[str, int], Notice] = {}
    for predictions in repeats:
        fitted = Fitted(predictions, weights, settings.clip, settings.levels, notes, settings.resolution)
        found.append(plan.estimand.moments(sample, fitted))
        # Each repeat gives the same warnings, with slightly different figures.
        warnings.update(by_kind(list(dict.fromkeys(notes.warnings))))
        notes.warnings.clear()
    notes.warnings.extend(warnings.values())
    _check_moments(plan, found[0], sample)
    compositions = {name: value for name, value in found[0].items() if isinstance(value, Composed)}
    rounding, solvers = checked_rounding(plan), dict[str, Solver]()
    for name, value in found[0].items():
        if isinstance(value, Moment):
            moment = spread_out(Moment.average([each[name] for each in found]), rounding)
            solvers[name] = Solver(moment, weights, sample.design.copies, settings.levels)
        elif name not in compositions:
            _check_own_steps(settings)
            kind = ComputedSolver if isinstance(value, Computed) else StatisticSolver
            solvers[name] = kind(value, weights, settings.levels, sample.design.copies)
    return solvers, notes, compositions


def _check_own_steps(settings: Settings) -> None:
    """The options that act on a moment, where the estimand gives a `Computed` or a `Statistic` instead."""
    given = {
        "resolution": settings.resolution is not None,
        "repeats": settings.repeats > 1,
        "average": settings.average == "estimates",
    }
    if name := next((name for name, is_given in given.items() if is_given), None):
        raise InputError(f"{name} cannot be used with this estimator, which solves no single equation. Remove it.")


def _rows_of(value: Any) -> Array | None:
    """Each row's total weight in what an estimand states, or None if it is of no known kind."""
    if isinstance(value, Statistic):
        return value.weights
    moment = value.basis if isinstance(value, Computed) else value
    return moment.totals if isinstance(moment, Moment) else None


def _check_moments(plan: Plan, moments: Mapping[str, Any], sample: Sample) -> None:
    ready = []
    for name, value in moments.items():
        if (totals := _rows_of(value)) is not None and len(totals) == len(sample):
            if not totals.any():
                raise InputError(
                    f"The moment {name!r} has no row with any weight. Check that its group and arm have rows."
                )
            ready.append(name)
    for name, value in moments.items():
        if isinstance(value, Composed):
            if part := next((part for part in value.of if part not in ready), None):
                raise InputError(f"{name!r} is composed of {part!r}, which is no moment and no earlier composition.")
            ready.append(name)
    curves = [names_in(contrast) for _, contrast, _ in curves_of(plan.estimand)]
    if plan.settings.by is not None and np.ptp(sample[GROUPS]) == 0:  # a group may lack some of the curves
        curves = [names for names in curves if any(name in moments for name in names)] or curves
    for name in (*(name for names in curves for name in names), *moments):
        if name not in ready:
            raise InputError(
                f"The estimand names {name!r}, so its moments must hold a Moment of that name for all rows."
            )
