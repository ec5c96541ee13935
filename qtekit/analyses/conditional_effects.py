"""Quantile effects at given covariates, from the two arms' outcome models (Xu, section 4.5.3)."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qtekit.analyses.conditional.tail_correction import Correction, correction, is_far
from qtekit.base.checks import Array
from qtekit.base.errors import InputError, listed
from qtekit.base.formats import EVERYONE
from qtekit.base.notices import Notice, announce
from qtekit.data.categories import GROUPS, dummies
from qtekit.data.columns import as_text
from qtekit.data.design.record import design_of_part
from qtekit.data.features import Features
from qtekit.data.frames import Table
from qtekit.data.limits import check_size
from qtekit.data.sample import Sample
from qtekit.equations.contrast import short_form
from qtekit.equations.solution import LEAST_TAIL_ROWS
from qtekit.fitting.cross_fitting import SCORE_DRAWS, CrossFit
from qtekit.fitting.parts import POSTERIOR_DRAWS, Part
from qtekit.fitting.problem import Problem
from qtekit.fitting.tasks import FoldFit
from qtekit.uncertainty.findings import EffectCurve
from qtekit.uncertainty.intervals.rule import IntervalRule

_THIN_TAIL = (
    "Levels in a tail with too few rows: {levels}. Fewer than {rows} rows of an arm lie beyond them, so the "
    "conditional effects may be far off, and any interval is open. Choose levels nearer the median."
)


def conditional_effects(
    problem: Problem, curves: Sequence[EffectCurve], new_data: Any, levels: Array, rule: IntervalRule
) -> pd.DataFrame:
    """Each row is predicted in its own group, for each outcome and each two arms that a curve compares."""
    if rule.progress is not None:
        raise InputError("Conditional effects have no intervals that allow for many looks. Ask the fit itself.")
    if any(solution.followed is not None for solution in problem.solutions):
        raise InputError(
            "Conditional effects cannot be had for a censored outcome, as a row's own curve may end early."
        )
    table, sample = Table(new_data), problem.plan.sample
    pairs = [_models_of(problem, curve) for curve in curves]
    needed = {
        role
        for part, arms in pairs
        for name in (*arms, *_scores_of(part, arms))
        for role in part.plan.learned[name].given
    }
    encoders = {role: encoder for role, encoder in sample.encoders.items() if encoder.columns and role in needed}
    names = [*(name for encoder in encoders.values() for name in encoder.columns), sample.names.columns.get(GROUPS)]
    table.hold([name for name in names if name in table])
    new = {role: encoder.features(encoder.read(table)) for role, encoder in encoders.items()}
    groups = _groups_of(table, sample, [part for part, _ in pairs])
    if groups is not None:
        new[GROUPS] = dummies(groups, sample.labels[GROUPS], sample.names.columns[GROUPS])
    found = {}
    for curve, (overall, arms) in zip(curves, pairs, strict=True):
        for group in [None] if groups is None else np.unique(groups).tolist():
            rows = np.arange(table.rows) if groups is None else np.flatnonzero(groups == group)
            group_label = {} if group is None else {"group": sample.labels[GROUPS][group]}
            labels = {**curve.labels, **group_label} if len(curves) > 1 or group_label else {}
            if (key := tuple(labels.items())) not in found:
                part = next(each for each in problem.parts if each.labels == {**overall.labels, **group_label})
                effects = _effects(
                    part, arms, _NewRows({role: x.take(rows) for role, x in new.items()}, group), levels, rule
                )
                index = table.index(table.rows).to_flat_index()[rows].repeat(len(levels))
                found[key] = pd.DataFrame({**labels, "row": index, "quantile": np.tile(levels, len(rows)), **effects})
                found[key].index = pd.Index(rows.repeat(len(levels)))
    result = pd.concat(found.values()).sort_index(kind="stable").reset_index(drop=True)
    if thin := sorted(set(result["quantile"][result.pop("is_thin")])):
        announce([Notice("thin_tail", _THIN_TAIL.format(levels=listed(thin, 12), rows=LEAST_TAIL_ROWS))])
    return result


class _NewRows(NamedTuple):
    """The covariates of new rows by role, and the number of the group that all of them are in."""

    features: Mapping[str, Features]
    group: int | None

    def fits(self, fits: Sequence[FoldFit]) -> list[FoldFit]:
        """The fits that serve its group: the group's own, or else the ones to all rows."""
        return [fit for fit in fits if fit.task.group == self.group] or [fit for fit in fits if fit.task.group is None]

    def x(self, fit: FoldFit, scores: Mapping[str, Array]) -> Array:
        parts = [self.features[role] for role in fit.task.source.given if role in self.features]
        count = len(next(iter(self.features.values())).values)
        return fit.x_of(Features.join([*parts, *fit.task.fitter.score_columns(scores)], count))


def _groups_of(table: Table, sample: Sample, parts: Sequence[Part]) -> Array | None:
    """The number of each new row's group. Where one group was selected, the rows need not say so."""
    if GROUPS not in sample.labels:
        return None
    column, labels = sample.names.columns[GROUPS], sample.labels[GROUPS]
    selected = {part.labels["group"] for part in parts}
    allowed = [label for label in labels if label in selected or EVERYONE in selected]
    name = next((name for name in table.names if str(name) == column), None)
    if name is None and len(allowed) > 1:
        raise InputError(f"new_data needs the column {column!r} of by. Add it, or choose one group with fit.select.")
    given = allowed * table.rows if name is None else [as_text(value) for value in table.select([name])[name]]
    if strays := set(given) - set(allowed):
        raise InputError(f"new_data: {column!r} has {listed(sorted(strays))}. Keep the rows of {listed(allowed)}.")
    return pd.Index(labels).get_indexer(given)


def _scores_of(part: Part, arms: Sequence[str]) -> tuple[str, ...]:
    """The probabilities that the outcome models are given."""
    scores = part.plan.fitters[arms[0]].scores
    if set(scores) & set(part.plan.supplied):
        raise InputError(
            "The outcome models are given a known propensity, which new rows lack. Use adjust_for='covariates'."
        )
    return scores


def _effects(part: Part, arms: Sequence[str], new: _NewRows, levels: Array, rule: IntervalRule) -> dict[str, Array]:
    scores = _scores_of(part, arms)
    treated, control = (_quantiles(part, arm, new, scores, levels) for arm in arms)
    estimate, floor = (treated.quantiles - control.quantiles).ravel(), np.hypot(treated.errors, control.errors)
    error = np.full(len(estimate), np.nan)
    if part.plan.has_posterior:
        spread = _draws(part.splits[0], arms, new, scores, levels).std(axis=0, ddof=1)
        error = np.where(is_far(levels), np.hypot(spread, floor), np.maximum(spread, floor)).ravel()
    limits = {"conf_low": estimate - rule.critical * error, "conf_high": estimate + rule.critical * error}
    return {"estimate": estimate, "std_error": error, **limits, "is_thin": np.isinf(floor).ravel()}


def _models_of(problem: Problem, curve: EffectCurve) -> tuple[Part, list[str]]:
    """The curve's part and the names of its two models, if it compares modelled outcomes in the whole population."""
    pair = short_form(curve.contrast) or ()
    for part in problem.parts:
        names = [part.named(solution.name) for solution in part.solutions]
        indices = [names.index(name) for name in pair if name in names]
        models = [part.outcome_model(index) for index in indices if np.allclose(part.solvers[index].totals, 1)]
        if len(models) == 2 and all(models):
            return part, [str(name) for name in models]
    raise InputError(
        "Conditional effects need a model of each arm's outcome: the effect of a treatment with target='all' and the "
        "method 'dr', 'regression' or 'tmle'. They are plain differences, so ask the fit itself, and not "
        "fit.relative() or fit.difference()."
    )


def _scores(split: CrossFit, new: _NewRows, names: Sequence[str]) -> dict[str, Array]:
    return {name: np.mean([p.predict(new.x(p, {})) for p in new.fits(split.fits[name])], axis=0) for name in names}


def _modelled(split: CrossFit, arm: str, new: _NewRows, names: Sequence[str], levels: Array) -> Array:
    """The modelled quantiles of the new rows, averaged over the models of all folds."""
    scores = _scores(split, new, names)
    return np.mean([fit.predict(new.x(fit, scores)).ppf(levels) for fit in new.fits(split.fits[arm])], axis=0)


def _quantiles(part: Part, arm: str, new: _NewRows, names: Sequence[str], levels: Array) -> Correction:
    """One arm's corrected quantiles for the new rows, with a column for each level."""
    modelled = np.mean([_modelled(split, arm, new, names, levels) for split in part.splits], axis=0)
    check_size(modelled.size, POSTERIOR_DRAWS, "The draws of new_data", "Give fewer rows or levels at a time.")
    split, fitter = part.splits[0], part.plan.fitters[arm]
    rows, fit = np.arange(len(part.design))[fitter.among], new.fits(split.fits[arm])[0]
    x, new_x = fit.x(split.rows[arm][rows] if arm in split.rows else rows), new.x(fit, _scores(split, new, names))
    outcome, design = fitter.request.target[rows], design_of_part(part.design, rows)
    found = [
        correction(outcome, fitted, x, design, level, new_x, new_fitted)
        for fitted, level, new_fitted in zip(split.prediction(arm)[rows].ppf(levels).T, levels, modelled.T, strict=True)
    ]
    return Correction(*np.transpose(found, (1, 2, 0)))


def _draws(split: CrossFit, arms: Sequence[str], new: _NewRows, names: Sequence[str], levels: Array) -> Array:
    """The draws of the first fold's models, which have seen fewer rows than their average."""
    first = {name: new.fits(split.fits[name])[0] for name in names}
    drawn = {name: list(fit.posterior(SCORE_DRAWS, new.x(fit, {}))) for name, fit in first.items()}
    found = []
    for index, (_, fits, count) in enumerate(split.under_score_draws(POSTERIOR_DRAWS)):
        scores = {name: values[index] for name, values in drawn.items()}
        streams = [new.fits(fits[arm])[0].posterior(count, new.x(new.fits(fits[arm])[0], scores)) for arm in arms]
        found += [treated.ppf(levels) - control.ppf(levels) for treated, control in zip(*streams, strict=True)]
    return np.array(found)
