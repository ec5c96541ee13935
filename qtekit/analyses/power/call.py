"""Plans an experiment from pilot data."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from qtekit.analyses.conditional.model_fit import OutcomeAlone
from qtekit.analyses.power.formulas import Change, Pilot, pilots, power_of, shift_for, size_noise, units_for
from qtekit.api.options import Clusters, Terms
from qtekit.base.checks import as_levels, check_between, check_integer
from qtekit.base.errors import InputError, listed
from qtekit.base.notices import Notice, announce
from qtekit.base.workers import one_blas_thread
from qtekit.data.columns import Covariates, Numeric
from qtekit.data.design.declared import Declared
from qtekit.data.prepare import prepare
from qtekit.fitting.cross_fitting import fit_nuisances, model_warnings
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.outcomes import Outcomes
from qtekit.fitting.parts import solve_parts
from qtekit.fitting.planning import make_plan
from qtekit.fitting.settings import Settings

USUAL_POWER = 0.8
MOST_NOISE = 0.25


def power(
    pilot: Any,
    outcome: Hashable,
    *,
    quantiles: float | Sequence[float],
    effect: float | Sequence[float] | None = None,
    lift: float | Sequence[float] | None = None,
    n: int | None = None,
    power: float | None = None,
    cluster: Clusters = None,
    covariates: Terms = None,
    outcome_model: Any = None,
    resolution: float | None = None,
    missing: Literal["raise", "drop", "indicate"] = "raise",
    confidence: float = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """Plan an experiment with two equal arms. Give two of the effect, the size and the power, and get the third.

    Args:
        pilot: A frame, or the path of a file, with rows like those of the coming control arm.
        outcome: The column of the outcome. A difference of dates counts in days.
        quantiles: The levels. Each is planned for a test of its own.
        effect: The change of the quantile, in the outcome's units: one number, or one for each level.
        lift: The same in percent, in place of `effect`.
        n: The units in each arm: clusters with `cluster`, and else rows.
        power: The chance that the interval excludes 0. It is 0.8 where only one of the others is given.
        cluster: The column of the units that will be assigned, such as users.
        covariates: Columns that will be known before the experiment, and that the analysis will adjust for.
        outcome_model: The learner of the outcome given those, as in `qk.qte`.
        resolution: The step that the outcome is rounded to, if the analysis will be given it too.
        missing: "raise", "drop" or "indicate", as in `qk.qte`.
        confidence: The coverage of the interval that will decide.
        seed: The seed of the outcome model.

    Returns:
        A frame with one row for each level, and the columns `quantile`, `effect`, `n` and `power`. `n` is infinite
            where no size will do.

    Examples:
        >>> babies = qk.datasets.load("birthweight")
        >>> qk.power(babies, "bwght", quantiles=[0.1, 0.5], effect=100, resolution=1)["n"].round(-2).tolist()
        [1800, 700]
    """
    _check_request(effect, lift, n, power)
    levels, target = as_levels("quantiles", quantiles), USUAL_POWER if power is None else power
    options = {"outcome_model": outcome_model, "resolution": resolution, "missing": missing, "confidence": confidence}
    settings, changes = Settings(levels=levels, seed=seed, **options), _changes(quantiles, effect, lift)
    check_between("power", target, 1 - confidence, 1)
    estimand = OutcomeAlone({"outcome": Numeric(outcome), "covariates": Covariates(covariates)}, "outcome model")
    declared = Declared(cluster=cluster)
    plan = make_plan(estimand, prepare(pilot, estimand.columns, declared, missing), settings, Recipe())
    if plan.design.crossed is not None:
        raise InputError(
            f"cluster: the columns {listed(declared.ways)} cross, and n counts the units of one way. Noise from the "
            "other way need not fall as n grows, so no size can be given. Name only the units that will be assigned, "
            "and spread both arms evenly over the clusters of the other column."
        )
    if plan.design.units.max() < 1:
        raise InputError("pilot: it is a single row or cluster, so it says nothing about the noise.")
    with one_blas_thread():
        splits = fit_nuisances(plan, plan.sample, seed, 1, True)
        found = pilots(solve_parts(Outcomes.one(plan).each[0], splits)[0])
    rows = [_row(each, change, n, target, confidence) for each, change in zip(found, changes, strict=True)]
    table = pd.DataFrame(rows, columns=["quantile", "effect", "n", "power"])
    noises = [
        each.noise if change is None else size_noise(each, change, target, confidence)
        for each, change in zip(found, changes, strict=True)
    ]
    announce([*plan.sample.warnings, *plan.warnings, *model_warnings(splits), *_warnings(found, table, noises)])
    return table.astype({"n": int}) if np.isfinite(table["n"]).all() else table


def _check_request(effect: Any, lift: Any, n: int | None, power: float | None) -> None:
    if effect is not None and lift is not None:
        raise InputError("effect and lift say the same in different units. Give one of them.")
    has_effect = effect is not None or lift is not None
    if (not has_effect and n is None) or (has_effect and n is not None and power is not None):
        raise InputError("Give two of effect (or lift), n and power, and get the third. Alone, give effect, lift or n.")
    if n is not None:
        check_integer("n", n, 2)


def _changes(quantiles: Any, effect: Any, lift: Any) -> list[Change | None]:
    """The change to detect at each level, in rising order of the levels."""
    given, (name, values) = np.atleast_1d(quantiles), ("effect", effect) if lift is None else ("lift", lift)
    order = np.unique(given, return_index=True)[1]
    if values is None:
        return [None] * len(order)
    sizes = [values] * len(given) if np.ndim(values) == 0 else list(values)
    if len(sizes) != len(given):
        raise InputError(f"{name} must be one number, or one for each of the {len(given)} levels; got {values!r}.")
    for size in sizes:
        check_between(name, size, -math.inf if lift is None else -100)
        if size == 0:
            raise InputError(f"{name} is 0, which no experiment can show. Give the smallest one that would matter.")
    return [Change(shift=sizes[k]) if lift is None else Change(factor=1 + sizes[k] / 100) for k in order]


def _row(pilot: Pilot, change: Change | None, units: float | None, target: float, confidence: float) -> list[float]:
    """The level, the effect, the units and the power."""
    if units is None:
        units = units_for(pilot, change or Change(), target, confidence)
    is_possible = pilot.least_units <= units < math.inf
    if change is None:
        shift = shift_for(pilot, units, target, confidence) if is_possible else math.nan
        return [pilot.level, shift, units, target]
    chance = power_of(pilot, change, units, confidence) if is_possible else math.nan
    return [pilot.level, float(change.of(pilot.quantile)) - pilot.quantile, units, chance]


def _warnings(found: Sequence[Pilot], table: pd.DataFrame, noises: Sequence[float]) -> Iterator[Notice]:
    if never := table["quantile"][np.isinf(table["n"])].tolist():
        yield Notice(
            "no_sample_size",
            f"No size is enough at the levels {listed(never, 12)}: so many rows share one value that this change "
            "would not move the quantile off it. Choose another level or a larger effect; if the ties come from "
            "rounding, set resolution here and in the analysis.",
        )
    if thin := [each for each, units in zip(found, table["n"], strict=True) if units < each.least_units]:
        yield Notice(
            "thin_tail",
            f"Too few units for the levels {listed([each.level for each in thin], 12)}: hardly a row would lie "
            f"beyond them, so they get no figure. They need at least {max(each.least_units for each in thin):,} "
            "in each arm.",
        )
    if noisy := [each.level for each, noise in zip(found, noises, strict=True) if noise > MOST_NOISE]:
        yield Notice(
            "small_pilot",
            f"Small pilot: at the levels {listed(noisy, 12)}, the size that an effect needs is itself uncertain, "
            f"with a standard error of up to {max(noises):.0%}. Plan for more, or use a larger pilot.",
        )
