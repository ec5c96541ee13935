"""Continues a tail past the last row, to tell how far out the rows lie that a sample may have missed.

The outer rows are fitted by a generalised Pareto distribution. Its index ξ is 0 for an exponential tail and below 0 for
a lighter one. From ½ on the variance is infinite, and from 1 on the mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve

LEAST_ROWS = 10
# The samples whose intervals miss understate the index too, and so does a fit that reaches into the body. So its
# interval is one of 99.9%, which simulations on Pareto, Fréchet and log-logistic outcomes called for.
REACH = 3.3  # in standard errors
HEAVIEST = 0.85  # the index up to which a tail is continued; nearer to 1, its mean grows without bound
_GRID = np.sqrt(30 / np.arange(0.5, 30)) - 1


@dataclass(frozen=True)
class Tail:
    """The excesses of `rows` rows over `start`, on the upper (1) or the lower (−1) `side`.

    Attributes:
        largest: The largest excess.
        one_row_counts: Whether that is a fair part of them all. A far group of many rows has a high index too.
    """

    side: int
    start: float
    rows: int
    index: float
    scale: float
    largest: float
    one_row_counts: bool

    @property
    def error(self) -> float:
        """The standard error of the index."""
        return (1 + max(self.index, -0.5)) / math.sqrt(self.rows)

    @property
    def indices(self) -> tuple[float, float]:
        """The least and the greatest plausible index. To spare light tails, none passes thrice the estimate."""
        margin = REACH * self.error
        return self.index - margin, self.index + min(margin, 2 * max(self.index, 0))

    @property
    def may_lack_mean(self) -> bool:
        """Whether it clearly has no finite variance, and seems heavier than any tail that is continued."""
        return self.one_row_counts and self.index - self.error > 0.5 and self.index > HEAVIEST

    @property
    def lacks_mean(self) -> bool:
        return self.one_row_counts and self.indices[0] >= 1

    def beyond_last(self, index: float) -> float:
        """The mean outcome beyond the last row, if the tail goes on with this index.

        A last row that lies further out than the fit expects counts as lying there, as the variance holds the rest.
        """
        fitted, index = min(self.index, HEAVIEST) or 1e-9, min(index, HEAVIEST)
        last = min(self.largest, self.scale * math.expm1(fitted * math.log(self.rows)) / fitted)
        return self.start + self.side * (last + max(self.scale + index * last, 0) / (1 - index))


def tail_of(curve: Curve, rows: float, side: int) -> Tail | None:
    """The fit to the outer 10 √n of n rows, or to all beyond the median. None where those are too few."""
    share = _share_beyond_median(curve, side)
    # Where most rows share a value, as zeros do, only the others count towards n.
    count = round(min(share * rows, 10 * math.sqrt(2 * share * rows)) + 1e-6)  # a half goes up on every machine
    if count <= LEAST_ROWS:
        return None
    outside = np.arange(count - 0.5, 0, -1) / rows
    values = curve.quantiles(1 - outside if side > 0 else outside)
    excesses = side * (values - values[0])
    excesses = excesses[excesses > 1e-9 * excesses[-1]]
    if len(excesses) < LEAST_ROWS:
        return None
    largest = float(excesses[-1])
    index, scale = pareto_fit(excesses / largest)
    one_row_counts = bool(np.linalg.norm(excesses / largest) < 5)
    return Tail(side, float(values[0]), len(excesses), index, scale * largest, largest, one_row_counts)


def borrowed_end(curve: Curve, rows: float, lender: Curve, side: int) -> float:
    """The mean outcome beyond the last of so many rows, if `curve` is a shifted and scaled copy of `lender`."""
    (median, scale), (their_median, their_scale) = _body(curve, side), _body(lender, side)
    chances = np.diff(np.minimum(1 - lender.heights if side > 0 else lender.heights, 1 / rows))
    values = np.repeat(lender.knots, 2)
    theirs = float(np.average((values[1:] + values[:-1]) / 2, weights=chances))
    return median + (theirs - their_median) * (scale / their_scale if scale and their_scale else 1)


def pareto_fit(excesses: Array) -> tuple[float, float]:
    """The index and the scale, from positive excesses in rising order (Zhang and Stephens).

    The rate index / scale is averaged over a grid, under its profile likelihood. The rest follows from it.
    """
    rates = _GRID / (3 * excesses[len(excesses) // 4]) - 1 / excesses[-1]
    rates = rates[rates != 0]
    indices = np.log1p(rates[:, None] * excesses).mean(axis=1)
    likelihoods = len(excesses) * (np.log(rates / indices) - indices)
    rate = float(np.average(rates, weights=np.exp(likelihoods - likelihoods.max())))
    index = float(np.log1p(rate * excesses).mean())
    return index, index / rate


def _share_beyond_median(curve: Curve, side: int) -> float:
    median = curve.quantiles(np.array([0.5]))
    return float(1 - curve.cdf(median)[0] if side > 0 else curve.cdf(np.nextafter(median, -np.inf))[0])


def _body(curve: Curve, side: int) -> tuple[float, float]:
    """The median, and the distance to the middle of what lies beyond it."""
    median, outer = curve.quantiles(np.array([0.5, 0.5 + side * (1 - _share_beyond_median(curve, side)) / 2]))
    return float(median), float(abs(outer - median))
