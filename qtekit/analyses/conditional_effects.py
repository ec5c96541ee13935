"""Quantile effects at given covariates, from the two arms' outcome models (Xu, section 4.5.3)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qtekit.analyses.conditional.tail_correction import Checked, Correction, correction, is_far
from qtekit.base.checks import Array
from qtekit.base.errors import InputError, listed
from qtekit.base.notices import Notice, announce
from qtekit.data.design.record import design_of_part
from qtekit.data.features import Features
from qtekit.data.frames import Table
from qtekit.data.limits import check_size
from qtekit.equations.contrast import short_form
from qtekit.equations.labels import part_labels
from qtekit.equations.solution import LEAST_TAIL_ROWS
from qtekit.fitting.cross_fitting import SCORE_DRAWS, CrossFit
from qtekit.fitting.parts import POSTERIOR_DRAWS, Part
from qtekit.fitting.problem import Problem
from qtekit.fitting.tasks import FoldFit
from qtekit.uncertainty.findings import EffectCurve, varying_labels
from qtekit.uncertainty.intervals.rule import IntervalRule

_THIN_TAIL = (
    "Levels in a tail with too few rows: {levels}. Fewer than {rows} rows of an arm lie beyond them, so the "
    "conditional effects may be far off, and any interval is open. Choose levels nearer the median."
)


def conditional_effects(
    problem: Problem, curves: Sequence[EffectCurve], new_data: Any, levels: Array, rule: IntervalRule
) -> pd.DataFrame:
    if rule.progress is not None:
        raise InputError("Conditional effects have no intervals that allow for many looks. Ask the fit itself.")
    if any(solution.followed is not None for solution in problem.parts[0].solutions):
        raise InputError(
            "Conditional effects cannot be had for a censored outcome, as a row's own curve may end early."
        )
    part = next((own for own in problem.parts if own.labels == part_labels(curves[0].labels)), problem.parts[0])
    arms = _outcome_models(part, curves[:1] if varying_labels(curves) else curves)
    if problem.plan.settings.by is not None:
        raise InputError("Conditional effects cannot be had with by. Fit without it, with its column as a covariate.")
    if len(curves) > 1 and varying_labels(curves):
        raise InputError(
            f"Conditional effects are of one curve. Choose its {varying_labels(curves)[0]} with fit.select."
        )
    plan, table = part.plan, Table(new_data)
    scores = plan.fitters[arms[0]].scores
    if set(scores) & set(plan.supplied):
        raise InputError(
            "The outcome models are given a known propensity, which new rows lack. Use adjust_for='covariates'."
        )
    roles = {role for name in (*arms, *scores) for role in plan.learned[name].given}
    encoders = {role: plan.sample.encoders[role] for role in roles if plan.sample.encoders[role].columns}
    table.hold([name for encoder in encoders.values() for name in encoder.columns if name in table])
    new = {role: encoder.features(encoder.read(table)) for role, encoder in encoders.items()}
    treated, control = (_quantiles(part, arm, new, scores, levels) for arm in arms)
    estimate, floor = treated.quantiles - control.quantiles, np.hypot(treated.errors, control.errors)
    result = pd.DataFrame(
        {
            "row": table.index(len(estimate)).to_flat_index().repeat(len(levels)),
            "quantile": np.tile(levels, len(estimate)),
        }
    )
    result["estimate"] = estimate.ravel()
    if thin := levels[np.isinf(floor).any(axis=0)].tolist():
        announce([Notice("thin_tail", _THIN_TAIL.format(levels=listed(thin, 12), rows=LEAST_TAIL_ROWS))])
    if plan.has_posterior:
        spread = _draws(part.splits[0], arms, new, scores, levels).std(axis=0, ddof=1)
        result["std_error"] = np.where(is_far(levels), np.hypot(spread, floor), np.maximum(spread, floor)).ravel()
        result["conf_low"] = result["estimate"] - rule.critical * result["std_error"]
        result["conf_high"] = result["estimate"] + rule.critical * result["std_error"]
    return result.reindex(columns=["row", "quantile", "estimate", "std_error", "conf_low", "conf_high"])


def _outcome_models(part: Part, curves: Sequence[EffectCurve]) -> list[str]:
    """The names of the two models, where the one effect compares two modelled outcomes in the whole population."""
    names = [part.named(solution.name) for solution in part.solutions]
    pair = short_form(curves[0].contrast) if len(curves) == 1 else None
    indices = [names.index(name) for name in pair or () if name in names]
    for_everyone = [index for index in indices if np.allclose(part.solvers[index].totals, 1)]
    models = [name for index in for_everyone if (name := part.outcome_model(index))]
    if len(models) != 2:
        raise InputError(
            "Conditional effects need a model of each arm's outcome: qk.qte with target='all' and the method 'dr', "
            "'regression' or 'tmle'. They are differences, so ask the fit itself and not fit.relative()."
        )
    return models


def _x(fit: FoldFit, new: Mapping[str, Features], scores: Mapping[str, Array]) -> Array:
    parts = [new[role] for role in fit.task.source.given if role in new]
    features = Features.join([*parts, *fit.task.fitter.score_columns(scores)], len(next(iter(new.values())).values))
    return fit.x_of(features)


def _scores(split: CrossFit, new: Mapping[str, Features], names: Sequence[str]) -> dict[str, Array]:
    return {name: np.mean([p.predict(_x(p, new, {})) for p in split.fits[name]], axis=0) for name in names}


def _modelled(split: CrossFit, arm: str, new: Mapping[str, Features], names: Sequence[str], levels: Array) -> Array:
    """The models of all folds are averaged."""
    scores = _scores(split, new, names)
    return np.mean([p.predict(_x(p, new, scores)).ppf(levels) for p in split.fits[arm]], axis=0)


def _quantiles(part: Part, arm: str, new: Mapping[str, Features], names: Sequence[str], levels: Array) -> Correction:
    """One arm's, with a column for each level."""
    modelled = np.mean([_modelled(split, arm, new, names, levels) for split in part.splits], axis=0)
    check_size(modelled.size, POSTERIOR_DRAWS, "The draws of new_data", "Give fewer rows or levels at a time.")
    split, fitter = part.splits[0], part.plan.fitters[arm]
    rows, fit = np.arange(len(part.design))[fitter.among], split.fits[arm][0]
    x, new_x = fit.x(split.rows[arm][rows] if arm in split.rows else rows), _x(fit, new, _scores(split, new, names))
    outcome, design = fitter.request.target[rows], design_of_part(part.design, rows)
    found = [
        correction(Checked(outcome, own, x, design), level, new_x, wanted)
        for own, level, wanted in zip(split.prediction(arm)[rows].ppf(levels).T, levels, modelled.T, strict=True)
    ]
    return Correction(*np.transpose(found, (1, 2, 0)))


def _draws(
    split: CrossFit, arms: Sequence[str], new: Mapping[str, Features], names: Sequence[str], levels: Array
) -> Array:
    """The draws of the first fold's models, which have seen fewer rows than their average."""
    drawn = {name: list(split.fits[name][0].posterior(SCORE_DRAWS, _x(split.fits[name][0], new, {}))) for name in names}
    found = []
    for index, (_, fits, count) in enumerate(split.under_score_draws(POSTERIOR_DRAWS)):
        scores = {name: values[index] for name, values in drawn.items()}
        streams = [fits[arm][0].posterior(count, _x(fits[arm][0], new, scores)) for arm in arms]
        found += [treated.ppf(levels) - control.ppf(levels) for treated, control in zip(*streams, strict=True)]
    return np.array(found)
