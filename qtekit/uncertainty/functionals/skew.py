"""Intervals for a difference of averages, such as means, tail means or Gini coefficients, that allow for skew.

A sample that misses the rare large values has both a low estimate and a low standard error, so a symmetric interval
falls short on the long side. Each arm's margin is therefore stretched on its long side. The short side is never
shortened: the estimated skew moves with the estimate, and a test would then reject too often.

Under a heavy tail such a sample shows little skew either. So the long side also reaches as far as the empirical
likelihood would, if the sample had a further row where the tail's continuation puts it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.uncertainty.intervals.fieller import Fieller
from qtekit.uncertainty.intervals.rule import Interval, IntervalRule, centre_and_error

_LARGEST_NORMAL = 37.0  # the normal tail beyond it is about the smallest float


class Denominator(NamedTuple):
    """A noisy divisor: its relative error's variance, and covariance with the summary's. Equal `part`s share one."""

    variance: float
    covariance: float
    part: tuple[object, ...]


class Pull(NamedTuple):
    """How far one further row beyond the last would move a summary: under the lightest and the heaviest likely tail."""

    least: float
    most: float


@dataclass(frozen=True, eq=False)
class Summary:
    """One arm's summary.

    Attributes:
        errors: Draws of its error.
        rows: The effective number of rows that its standard error is estimated from.
        skew: The skewness to allow for in its estimate.
        denominator: Where its distribution is a ratio, as under an instrument, the noise of what it is divided by.
        pulls: One for each tail that it averages. That of a lower tail is negative.
    """

    value: float
    errors: Array
    rows: float = math.inf
    skew: float = 0.0
    denominator: Denominator | None = None
    pulls: tuple[Pull, ...] = ()

    def complement(self) -> Summary:
        """One minus a share."""
        noisy = self.denominator and self.denominator._replace(covariance=-self.denominator.covariance)
        return Summary(1 - self.value, -self.errors, self.rows, -self.skew, noisy)


class Side(NamedTuple):
    """One side of an interval. For each arm: its share of the variance, and its skew and its pull towards that side.

    A pull is in the arm's own standard errors.
    """

    shares: Array
    skews: Array
    pulls: Array

    def stretch(self, normal: float) -> float:
        """The factor on the margin at the critical value z. Below z = 1 it stays as it is there.

        The Cornish–Fisher expansion of a t statistic adds skew × (2z² + 1) / 6 to z. The empirical likelihood gives a
        further row with the pull r some weight once rz passes 1, and its margin is then (rz² + 1/r) / 2.
        """
        z = max(normal, 1.0)
        by_skew, reach = np.exp(np.maximum(self.skews, 0) * (2 * z**2 + 1) / (6 * z)), np.maximum(self.pulls * z, 1)
        return math.sqrt(self.shares @ np.maximum(by_skew, (reach + 1 / reach) / 2) ** 2)


def skewed_interval(rule: IntervalRule, parts: Sequence[tuple[float, Summary]], *, net: bool = False) -> Interval:
    """The interval of Σ weight × summary, and the p-value at which it just reaches 0.

    With `net`, the skews are taken as known, as those of shares are, and may cancel.
    """
    estimate = float(sum(weight * part.value for weight, part in parts))
    errors = np.sum([weight * part.errors for weight, part in parts], axis=0)
    error = centre_and_error(estimate + errors, "sd")[1]
    if error == 0:
        return rule.interval(estimate, error, estimate + errors)
    shares = np.array([np.var(weight * part.errors / error) for weight, part in parts])
    shares, skews = shares / shares.sum(), np.array([np.sign(weight) * part.skew for weight, part in parts])
    rule = replace(rule, df=min(rule.df, _welch(shares, [part.rows for _, part in parts])))
    if net:
        skews = np.full(len(parts), shares**1.5 @ skews)
    below, above = (Side(shares, side * skews, _pulls_towards(side, parts)) for side in (-1, 1))
    stretches = [side.stretch(float(ndtri(0.5 + rule.confidence / 2))) for side in (below, above)]
    if rule.kind != "wald":
        low, high = (rule.interval(estimate, stretch * error, estimate + stretch * errors) for stretch in stretches)
        return Interval(estimate, error, low.conf_low, high.conf_high, (high if estimate < 0 else low).p_value)
    test = _test_of_error(error, parts)
    lows, highs = test.limits(rule.critical * np.array(stretches))
    p_value = _p_value(abs(test.statistic(-estimate)), rule, above if estimate < 0 else below)
    return Interval(estimate, error, estimate + float(lows[0]), estimate + float(highs[1]), p_value)


def _pulls_towards(side: int, parts: Sequence[tuple[float, Summary]]) -> Array:
    """Each arm's pull in standard errors. All arms miss rows, so the least pull the other way is subtracted."""
    most = np.array([max([0, *(side * weight * pull.most for pull in part.pulls)]) for weight, part in parts])
    opposed = sum(max(-side * weight * pull.least, 0) for weight, part in parts for pull in part.pulls)
    if most.sum() <= opposed:
        return np.zeros(len(parts))
    errors = np.array([abs(weight) * part.errors.std() for weight, part in parts])
    return np.divide(most * (1 - opposed / most.sum()), errors, out=np.zeros(len(parts)), where=errors > 0)


def _test_of_error(error: float, parts: Sequence[tuple[float, Summary]]) -> Fieller:
    """Anderson and Rubin's test of how far the truth lies from the estimate. With no denominator it is Wald's."""
    noisy = [(weight, part.denominator) for weight, part in parts if part.denominator is not None]
    variance = max((each.variance for _, each in noisy), default=0.0)
    is_shared, most = len({each.part for _, each in noisy}) == 1, error * math.sqrt(variance)
    covariance = sum(weight * each.covariance for weight, each in noisy) if is_shared else 0.0
    return Fieller(0.0, 1.0, error**2, variance, float(np.clip(covariance, -most, most)))


class Shape(NamedTuple):
    """The skewness of one row's influence, the factor that makes it that of their average, and the rows behind it."""

    of_row: float
    factor: float
    rows: float


def shape_of(curve: Curve, influences: Array, rows: float, error: float) -> Shape:
    """The `Shape` of these influence values. Clusters and unequal weights count through the standard `error`."""
    chances = np.diff(curve.heights)
    centred = influences - chances @ influences
    spread = math.sqrt(chances @ centred**2)
    if spread == 0:
        return Shape(0.0, 0.0, rows)
    return Shape(float(chances @ (centred / spread) ** 3), max(rows**-0.5, error / spread), rows)


def skews_of(shapes: Sequence[Shape]) -> list[float]:
    """The skewness of each arm's average. A small arm may have missed the tail that all arms together show."""
    common = float(np.average([each.of_row for each in shapes], weights=[each.rows for each in shapes]))
    largest = max(each.rows for each in shapes)
    found = []
    for skew, factor, rows in shapes:
        borrowed = max(skew, common, key=abs) if skew * common >= 0 and rows < largest / 2 else skew
        # No average of observed rows is more skewed than one that a single row decides.
        found.append(float(np.clip(borrowed * factor, -1, 1)))
    return found


def _welch(shares: Array, rows: Sequence[float]) -> float:
    inverse = float(np.sum(shares**2 / np.maximum(np.array(rows) - 1, 1)))
    return 1 / inverse if inverse else math.inf


def _p_value(statistic: float, rule: IntervalRule, side: Side) -> float:
    def excess(normal: float) -> float:
        return min(rule.from_normal(normal) * side.stretch(normal), 1e300) - statistic

    if excess(0) >= 0:
        return 1.0
    upper = next((z for z in (2, 4, 8, 16, _LARGEST_NORMAL) if excess(z) > 0), None)
    return 2 * float(ndtr(-(brentq(excess, 0, upper) if upper else _LARGEST_NORMAL)))
