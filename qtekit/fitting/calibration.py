"""Recalibrates a shrunk propensity where it matters: along the outcome's predicted location and spread.

A doubly robust estimate errs where both models err. Both shrink the confounders' effects, so a logit of the treatment
on a few smooth terms of the outcome's scores, with the first propensity as an offset, takes back some of that.

Where the propensity hardly varies, as in an experiment, shrinkage has hidden little, and what varies is mostly noise.
So there those terms fade out, and the log odds keep only as much of their spread as predicts rows that are left out.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit, logit, ndtri

from qtekit.base.checks import Array
from qtekit.base.newton import logit_coefficients
from qtekit.data.design.record import Design
from qtekit.equations.distributions import Distributions
from qtekit.equations.moment import chunks
from qtekit.fitting.plan import Plan, outcome_fitters
from qtekit.learners.protocol import capabilities

PRIOR_SD = 0.1  # of each coefficient, in log odds
FULL_SPREAD = 0.3  # the standard deviation of the first log odds from which on they are trusted in full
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


def log_odds_shift(
    propensity: Array, design: Design, predictions: Sequence[Distributions], posterior_variance: Callable[[], Array]
) -> Array:
    """`posterior_variance` gives the posterior variance of each log odds, or 0 where its row was held out."""
    target, weights = np.asarray(design.assigned), design.weights
    scores = [normal_scores(each) for each in outcome_scores(predictions)]
    basis = np.column_stack([np.ones(len(target)), *scores, *((each**2 - 1) / np.sqrt(2) for each in scores)])
    odds = log_odds(propensity).reshape(len(target), -1).T
    members = [target] if propensity.ndim == 1 else [1.0 * (target == arm) for arm in range(len(odds))]
    trust = np.clip(odds.var(axis=1) / FULL_SPREAD**2, 1e-6, 1)
    variances = posterior_variance().reshape(len(target), -1).T if trust.min() < 1 else np.zeros(odds.shape)
    shifts = []
    for own, member, variance, trusted in zip(odds, members, variances, trust, strict=True):
        noise = (1 - trusted) * _noise(own, member, weights, variance)
        prior = np.eye(basis.shape[1]) / (trusted * PRIOR_SD) ** 2
        shifts.append(basis @ logit_coefficients(basis, member, weights, prior, own - noise)[0] - noise)
    return np.transpose(shifts).reshape(propensity.shape)


def log_odds(propensity: Array) -> Array:
    return np.clip(logit(propensity), -700, 700)


def _noise(odds: Array, member: Array, weights: Array, variance: Array) -> Array:
    """The part of the log odds that does not predict a row which is left out, by one Newton step for each."""
    share = np.average(member, weights=weights)
    left_out = odds - variance * weights * (member - expit(odds))
    left_out -= np.average(left_out, weights=weights)
    slope = (weights * left_out) @ (member - share) / (share * (1 - share) * (weights @ left_out**2) + 1e-300)
    return (1 - np.clip(slope, 0, 1)) * (odds - np.average(odds, weights=weights))


def shifted(propensity: Array, shift: Array) -> Array:
    """Each of many arms is shifted against the rest, so their probabilities must be made to sum to 1 again."""
    found = expit(logit(propensity) + shift)
    return found if found.ndim == 1 else found / found.sum(axis=1, keepdims=True)
