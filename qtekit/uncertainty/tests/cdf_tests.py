"""Tests on the scale of the CDF. Ties hide a difference between quantiles, but none between shares."""

import math
from collections.abc import Sequence

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.solution import LEAST_TAIL_ROWS, PERCENTILES
from qtekit.uncertainty.intervals.rule import IntervalRule
from qtekit.uncertainty.potential_outcome import PotentialOutcome

WIDE_MASS = 0.1


def compare_shares(
    arms: Sequence[PotentialOutcome], levels: Sequence[float], rule: IntervalRule, sign: int
) -> tuple[float, float]:
    """Return the largest standardised F₀ − F₁ and its p-value, or NaN if no threshold has enough rows either side."""
    thresholds = _thresholds(arms, levels)
    first, second = (arm.solution.curve.cdf(thresholds) for arm in arms)
    pooled = np.average([first, second], axis=0, weights=[arm.rows for arm in arms])
    errors = _errors(arms[1], second, pooled) - _errors(arms[0], first, pooled)
    sizes = errors.std(axis=1, ddof=1)
    rarer = min(arm.rows for arm in arms) * np.minimum(pooled, 1 - pooled)
    usable = (rarer >= LEAST_TAIL_ROWS - 1e-9) & (sizes > 1e-9)
    for followed in (arm.solution.followed for arm in arms if arm.solution.followed is not None):
        usable &= thresholds <= followed
    if not usable.any():
        return math.nan, math.nan
    return rule.largest((second - first)[usable] / sizes[usable], errors[usable] / sizes[usable, None], sign)


def _thresholds(arms: Sequence[PotentialOutcome], levels: Sequence[float]) -> Array:
    """The outcomes at which the CDFs are compared.

    Where two quantiles differ, the CDFs differ at the lower one. A wide mass covers many levels, so more are added.
    """
    ties = [arm.tie_near(level) for arm in arms for level in levels]
    is_wide = any(tie is not None and tie.size >= WIDE_MASS for tie in ties)
    wanted = np.union1d(levels, PERCENTILES) if is_wide else np.array(levels)
    points = np.unique([arm.solution.curve.quantiles(wanted) for arm in arms])
    if is_wide:  # a mass at the top may leave no percentile below it
        points = np.union1d(points, [np.nextafter(tie.value, -np.inf) for tie in ties if tie is not None])
    return points


def _errors(arm: PotentialOutcome, shares: Array, pooled: Array) -> Array:
    """Draws of the CDF's error at each threshold, with the variance that it has if the arms are the same.

    A small arm's count is skewed. Taking the variance a third of the way to its own share gives, to second order, the
    root of the likelihood ratio, which is not.
    """
    between = pooled + (shares - pooled) / 3
    sizes = np.sqrt(arm.inverse_size(pooled) * np.maximum(between * (1 - between), 0))
    return np.array([size * arm.standard_errors_near(share) for size, share in zip(sizes, shares, strict=True)])
