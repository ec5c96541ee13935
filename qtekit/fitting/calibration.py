"""Recalibrates a shrunk propensity where it matters: along the outcome's predicted location and spread.

A doubly robust estimate errs where both models err. Both shrink the confounders' effects, so a logit of the treatment
on a few smooth terms of the outcome's scores, with the first propensity as an offset, takes back some of that.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit, ndtri

from qtekit.base.checks import Array
from qtekit.base.newton import logit_coefficients
from qtekit.equations.distributions import Distributions
from qtekit.equations.moment import chunks
from qtekit.fitting.plan import Plan, outcome_fitters
from qtekit.learners.protocol import capabilities

PRIOR_SD = 0.1  # of each coefficient, in log odds
_LEVELS = np.arange(1, 20, 2) / 20


def calibrations(plan: Plan) -> dict[str, list[str]]:
    """For each propensity to recalibrate, the outcome models that give held-out predictions from its covariates."""
    if plan.design.assigned is None or not plan.estimand.debiased or plan.given_folds is not None:
        return {}
    found, needed = {}, {parent for fitter in plan.fitters.values() for parent in fitter.parents}
    outcomes = [name for name in outcome_fitters(plan) if "held_out" in capabilities(plan.learned[name].learner)]
    for name, source in plan.learned.items():
        is_for_all_rows = plan.fitters[name].is_assignment and plan.requests[name].among is None
        if is_for_all_rows and name not in needed and "shrunk" in capabilities(source.learner):
            found[name] = [each for each in outcomes if set() < set(plan.learned[each].given) <= set(source.given)]
    return {name: own for name, own in found.items() if own}


def outcome_scores(predictions: Sequence[Distributions]) -> tuple[Array, Array]:
    """Each row's predicted location and spread, averaged over the models."""
    quantiles = np.vstack(
        [np.mean([each[rows].ppf(_LEVELS) for each in predictions], axis=0) for rows in chunks(len(predictions[0]))]
    )
    return quantiles.mean(axis=1), quantiles[:, -1] - quantiles[:, 0]


def normal_scores(values: Array) -> Array:
    """Values that differ by rounding alone tie."""
    rounded = np.round((values - values.mean()) / (np.abs(values).max() or 1), 9)
    _, codes, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[codes]


def log_odds_shift(propensity: Array, target: Array, weights: Array, predictions: Sequence[Distributions]) -> Array:
    scores = [normal_scores(each) for each in outcome_scores(predictions)]
    basis = np.column_stack([np.ones(len(target)), *scores, *((each**2 - 1) / np.sqrt(2) for each in scores)])
    prior, odds = np.eye(basis.shape[1]) / PRIOR_SD**2, np.clip(logit(propensity), -700, 700)
    if propensity.ndim == 1:
        return basis @ logit_coefficients(basis, target, weights, prior, odds)[0]
    slopes = [
        logit_coefficients(basis, 1.0 * (target == arm), weights, prior, own)[0] for arm, own in enumerate(odds.T)
    ]
    return basis @ np.transpose(slopes)


def shifted(propensity: Array, shift: Array) -> Array:
    """Each of many arms is shifted against the rest, so their probabilities must be made to sum to 1 again."""
    found = expit(logit(propensity) + shift)
    return found if found.ndim == 1 else found / found.sum(axis=1, keepdims=True)
