"""Quantile effects at given covariates, from the two arms' outcome models (Xu, section 4.5.3)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.features import Features, check_size
from qtekit.data.frames import Table
from qtekit.estimands.requests import Distribution, parents
from qtekit.fitting.nuisances import SCORE_DRAWS, CrossFit
from qtekit.fitting.problem import POSTERIOR_DRAWS, Problem
from qtekit.fitting.tasks import FoldFit, score_columns
from qtekit.uncertainty.intervals import IntervalRule

_ARMS = ("outcome_treated", "outcome_control")


def conditional_effects(problem: Problem, new_data: Any, levels: Array, rules: IntervalRule) -> pd.DataFrame:
    plan, table = problem.plan, Table(new_data)
    if list(plan.estimand.effects) != ["qte"] or not all(
        isinstance(plan.requests.get(arm), Distribution) for arm in _ARMS
    ):
        raise InputError(
            "Conditional effects need a model of each arm's outcome: qk.qte with target='all' and the method 'dr', "
            "'regression' or 'tmle'."
        )
    scores = parents(plan.requests[_ARMS[0]])
    if set(scores) & set(plan.supplied):
        raise InputError(
            "The outcome models are given a known propensity, which new rows lack. Use adjust_for='covariates'."
        )
    roles = {role for name in (*_ARMS, *scores) for role in plan.learned[name].given}
    encoders = {role: plan.sample.encoders[role] for role in roles if plan.sample.encoders[role].columns}
    new = {role: encoder.features(encoder.read(table)) for role, encoder in encoders.items()}
    estimate = np.mean([_estimate(split, new, scores, levels) for split in problem.splits], axis=0)
    check_size(estimate.size, POSTERIOR_DRAWS, "The draws of new_data")
    result = pd.DataFrame(
        {
            "row": table.index(len(estimate)).to_flat_index().repeat(len(levels)),
            "quantile": np.tile(levels, len(estimate)),
        }
    )
    result["estimate"] = estimate.ravel()
    if plan.has_posterior:
        result["std_error"] = _draws(problem.splits[0], new, scores, levels).std(axis=0, ddof=1).ravel()
        result["conf_low"] = result["estimate"] - rules.critical * result["std_error"]
        result["conf_high"] = result["estimate"] + rules.critical * result["std_error"]
    return result.reindex(columns=["row", "quantile", "estimate", "std_error", "conf_low", "conf_high"])


def _x(fit: FoldFit, new: Mapping[str, Features], scores: Mapping[str, Array]) -> Array:
    parts = [new[role] for role in fit.task.source.given if role in new]
    features = Features.join([*parts, *score_columns(fit.task.request, scores)], len(next(iter(new.values())).values))
    return fit.task.with_arm(features).keep(fit.columns).values


def _estimate(split: CrossFit, new: Mapping[str, Features], names: Sequence[str], levels: Array) -> Array:
    """The models of all folds are averaged."""
    scores = {name: np.mean([p.predict(_x(p, new, {})) for p in split.fits[name]], axis=0) for name in names}
    treated, control = (
        np.mean([p.predict(_x(p, new, scores)).ppf(levels) for p in split.fits[arm]], axis=0) for arm in _ARMS
    )
    return treated - control


def _draws(split: CrossFit, new: Mapping[str, Features], names: Sequence[str], levels: Array) -> Array:
    """The draws of the first fold's models, which have seen fewer rows than their average."""
    drawn = {name: list(split.fits[name][0].posterior(SCORE_DRAWS, _x(split.fits[name][0], new, {}))) for name in names}
    found = []
    for index, (_, fits, count) in enumerate(split.under_score_draws(POSTERIOR_DRAWS)):
        scores = {name: values[index] for name, values in drawn.items()}
        streams = [fits[arm][0].posterior(count, _x(fits[arm][0], new, scores)) for arm in _ARMS]
        found += [treated.ppf(levels) - control.ppf(levels) for treated, control in zip(*streams, strict=True)]
    return np.array(found)
