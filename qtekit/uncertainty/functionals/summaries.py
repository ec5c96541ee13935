"""One arm's average or share, with what its interval must allow for: skew, few rows, and a noisy denominator.

An average is a weighted integral of the quantile function, ∫ J(u) Q(u) du.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.solution import CdfRatio
from qtekit.uncertainty.functionals.skew import Denominator, Pull, Shape, Summary, shape_of, skews_of
from qtekit.uncertainty.functionals.tails import borrowed_end, tail_of
from qtekit.uncertainty.potential_outcome import PotentialOutcome


class Average(NamedTuple):
    """An arm's summary, before the skew of its `shape` and its tails are allowed for.

    Attributes:
        weight: To first order, the summary is the average of the arm's quantiles under this function of their level.
    """

    summary: Summary
    shape: Shape
    arm: PotentialOutcome
    weight: Callable[[Array], Array]

    def pull(self, side: int, lender: Average | None) -> Pull:
        """How far one further row on that `side` would move the summary.

        A small arm may have missed the tail that the `lender` shows. It then lacks the lender's unseen rows as well, so
        the lender's pull offsets nothing.
        """
        curve, rows, end = self.arm.solution.curve, rows_in_tail(self.arm, side), -1 if side > 0 else 0
        tail, inwards = tail_of(curve, rows, side), -side * math.inf  # a row that lies inwards pulls nothing
        least, most = map(tail.beyond_last, tail.indices) if tail else (inwards, inwards)
        if lender is self:
            least = inwards
        elif lender is not None:
            most = side * max(side * most, side * borrowed_end(curve, rows, lender.arm.solution.curve, side))
        # In the tail, and past the curve's end, the influence function is a straight line.
        influences, outcomes = influence(curve, self.weight), np.clip([least, most], *self.arm.solution.limits)
        found = influences[end] + self.weight(curve.heights[[end]]) * (outcomes - curve.knots[end])
        pulls = side * (found - np.diff(curve.heights) @ influences) / rows
        return Pull(*(side * np.maximum(pulls, 0)).tolist())


def rows_in_tail(arm: PotentialOutcome, side: int) -> float:
    """The arm's effective sample size in that tail, which clusters reach together or not at all.

    A ratio's CDF is noisy because rows cancel, so its variance says nothing of that.
    """
    if arm.ratio is not None:
        return arm.rows
    return min(arm.rows, 1 / float(arm.inverse_size(0.5 + side * 0.45)))


def average_of(
    arm: PotentialOutcome, value: float, errors: Array, weight: Callable[[Array], Array], share: float = 1
) -> Average:
    """The `Average` with this value and these errors, which rests on a `share` of the rows."""
    solution, denominator = arm.solution, None
    influences = influence(solution.curve, weight)
    # Where nearly all rows share one value, the standard error rests on the others.
    share = min(share, 1 - solution.masses.sizes.max(initial=0))
    if arm.ratio is not None:
        denominator = _denominator(arm, arm.ratio, influences @ np.diff(np.r_[0, arm.ratio.covariances[1:-1], 0]))
    shape = shape_of(solution.curve, influences, solution.effective_rows, float(errors.std()))
    return Average(Summary(value, errors, share * solution.effective_rows, 0.0, denominator), shape, arm, weight)


def with_long_sides(averages: Sequence[Average], times: float, sides: Sequence[int]) -> list[Summary]:
    """The summaries with `times` their estimated skew, and with the pulls of their tails on these `sides`."""
    skews, largest = skews_of([each.shape for each in averages]), max(averages, key=lambda each: each.shape.rows)
    lender = largest if any(each.shape.rows < largest.shape.rows / 2 for each in averages) else None
    return [
        replace(each.summary, skew=times * skew, pulls=tuple(each.pull(side, lender) for side in sides))
        for each, skew in zip(averages, skews, strict=True)
    ]


def share_of(arm: PotentialOutcome, threshold: float) -> Summary:
    """The share at or below the threshold. That of a ratio is neither clipped nor rearranged, which would bias it."""
    ratio, curve = arm.ratio, arm.solution.curve

    def at_threshold(heights: Array) -> float:
        return float(Curve(curve.knots, heights).cdf(np.array([threshold], float))[0])

    share = at_threshold(curve.heights)
    if ratio is None:
        return Summary(share, arm.share_errors(share), skew=_skew_of_share(share, float(arm.inverse_size(share))))
    rarer = min(max(min(share, 1 - share), 2 / ratio.rows), 0.5)
    size = math.sqrt(max(at_threshold(ratio.variances), rarer * (1 - rarer) / ratio.rows))
    # A CDF that was clipped may have no threshold that varies. With two values, the mean tells the same error.
    errors = -arm.draws.integrals[:, 0] if is_binary(arm) and 0 <= threshold < 1 else arm.share_errors(share)
    errors = (errors - errors.mean()) * size / (errors.std(ddof=1) or 1)
    denominator = _denominator(arm, ratio, at_threshold(ratio.covariances))
    # Rows of opposite signs add to the variance, and cancel in the third moment.
    skew = _skew_of_share(share, 1 / ratio.rows) * (rarer * (1 - rarer) / ratio.rows / size**2) ** 1.5
    return Summary(at_threshold(ratio.heights), errors, math.inf, skew, denominator)


def is_binary(arm: PotentialOutcome) -> bool:
    """Whether its outcome is 0 or 1. A model may have put knots elsewhere, but no tie."""
    solution = arm.solution
    if np.isin(solution.curve.knots, (0, 1)).all():
        return True
    masses = solution.masses
    is_within = solution.limits == (0, 1) and np.isin(masses.values, (0, 1)).all()
    between = np.diff(solution.curve.cdf(np.array([0, np.nextafter(1, 0)])))[0] if solution.observed else 0
    return bool(is_within and between < 1e-9 and (solution.observed or masses.sizes.sum() > 1 - 1e-9))


def is_blurred(arm: PotentialOutcome, threshold: float) -> bool:
    """Whether an imputation has scattered a tie at the threshold, by more than the standard error of the share."""
    solution = arm.solution
    below, share = solution.curve.cdf(np.array([np.nextafter(threshold, -np.inf), threshold]))
    scattered = solution.masses.sizes[solution.masses.values == threshold].sum() - (share - below)
    return solution.is_imputed and bool(scattered > 0.5 / math.sqrt(solution.effective_rows))


def _skew_of_share(share: float, inverse_size: float) -> float:
    return float(np.clip((1 - 2 * share) * math.sqrt(inverse_size / max(share * (1 - share), 1e-300)), -1, 1))


def _denominator(arm: PotentialOutcome, ratio: CdfRatio, covariance: float) -> Denominator:
    return Denominator(ratio.total_variance, float(covariance), tuple(arm.solution.part.items()))


def weighted_quantiles(
    arm: PotentialOutcome, weight: Callable[[Array], Array], kink: float = 0.5
) -> tuple[float, Array]:
    """Return ∫ J(u) Q(u) du for a J that is linear on either side of `kink`, and draws of its error."""
    curve = arm.solution.curve
    edges = np.union1d(curve.heights, kink)
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))  # Gauss's rule
    value = np.diff(edges) @ (weight(nodes) * curve.quantiles(nodes)).mean(axis=1)
    return float(value), _integral_errors(arm, weight)


def _integral_errors(arm: PotentialOutcome, weight: Callable[[Array], Array]) -> Array:
    """−∫ J(F(θ)) e(θ) dθ for draws e of the CDF's error: interpolated between thresholds, and exact beyond them."""
    solution, shares = arm.solution, arm.shares
    knots, thresholds = solution.curve.knots, solution.thresholds
    points = np.union1d(thresholds, knots[(knots > thresholds[0]) & (knots < thresholds[-1])])
    middle = solution.curve.cdf((points[1:] + points[:-1]) / 2)
    position = np.interp(middle, shares, np.arange(len(shares)))
    lengths, cell = weight(middle) * np.diff(points), position.astype(int)
    loadings = np.bincount(cell, lengths * (1 + cell - position), len(shares) + 1)
    loadings = loadings + np.bincount(cell + 1, lengths * (position - cell), len(shares) + 1)
    outer = weight(np.array([0.005, 0.995])) * [-1, 1]
    return (arm.draws.integrals - solution.integrals)[:, 1:] @ outer - (arm.draws.cdf - shares) @ loadings[:-1]


def influence(curve: Curve, weight: Callable[[Array], Array]) -> Array:
    """The influence function, up to a constant, on each stretch between two of the curve's heights."""
    at = np.r_[0, np.cumsum(weight((curve.heights[1:] + curve.heights[:-1]) / 2) * np.diff(np.repeat(curve.knots, 2)))]
    return (at[1:] + at[:-1]) / 2
