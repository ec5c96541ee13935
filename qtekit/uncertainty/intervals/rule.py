"""The rules that turn draws into standard errors, intervals and p-values."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, stdtr, stdtrit

from qtekit.base.checks import Array

Z95 = float(ndtri(0.975))
AMPLE_DF = 30
LEAST_SLOPE_DF = 3


class Interval(NamedTuple):
    """An estimate with its inference, and a `note` on anything unusual. Only a partly identified one has bounds."""

    estimate: float = math.nan
    std_error: float = math.nan
    conf_low: float = math.nan
    conf_high: float = math.nan
    p_value: float = math.nan
    note: str = ""
    bound_low: float = math.nan
    bound_high: float = math.nan


@dataclass(frozen=True)
class IntervalRule:
    """How many standard errors make an interval.

    Attributes:
        df: It is finite for clusters and for very few rows, where critical values come from Student's t.
        progress: For intervals that hold at every look, the units so far as a share of those planned. The boundary
            of Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas then takes the place of the normal quantile.
        is_refined: False in a result that was saved without Student's t for sparse rows, the cap on bands, MOVER and
            the radius for grids. It keeps its rules, so that its answers agree with its table.
    """

    confidence: float
    kind: str
    df: float = math.inf
    progress: float | None = None
    is_refined: bool = True

    @property
    def critical(self) -> float:
        return self.from_normal(float(ndtri(0.5 + self.confidence / 2)))

    def from_normal(self, value: float) -> float:
        """The critical value that cuts off the tail which `value` cuts off a normal distribution."""
        if self.progress is not None:
            m = self._mixing
            value = math.sqrt((m + 1) / m * (math.log1p(m) - 2 * (math.log(2) + float(log_ndtr(-value)))))
        return value if math.isinf(self.df) else -float(stdtrit(self.df, max(ndtr(-value), 1e-300)))

    def tail(self, statistic: float) -> float:
        once = float(ndtr(-statistic) if math.isinf(self.df) else stdtr(self.df, -statistic))
        if self.progress is None:
            return once
        m, normal = self._mixing, statistic if math.isinf(self.df) else -float(ndtri(once))
        return min(math.sqrt(m + 1) * math.exp(-(max(normal, 0) ** 2) * m / (m + 1) / 2), 1.0) / 2

    def uniform_critical(self, maxima: Array, count: int) -> float:
        """The critical value of a band, over `count` intervals, from draws of their largest standardised error.

        It never passes Bonferroni's. The draws are of one look, and over all looks only that bound is known to hold.
        """
        bonferroni = -float(ndtri((1 - self.confidence) / 2 / count))
        if self.progress is not None:
            return self.from_normal(bonferroni)
        simulated = float(np.quantile(maxima, self.confidence, method="inverted_cdf"))
        return max(self.from_normal(min(simulated, bonferroni) if self.is_refined else simulated), self.critical)

    def uniform_p_value(self, statistic: float, maxima: Array, sides: int, count: int) -> float:
        """The p-value that goes with such a band. It is never below what the number of draws can show."""
        bonferroni = min(2 * count * self.tail(statistic), 1.0)
        if self.progress is not None:
            return bonferroni
        beyond = np.count_nonzero(maxima >= -ndtri(self.tail(statistic)))
        simulated = min((beyond + 1) / (len(maxima) + 1), bonferroni if self.is_refined else 1)
        return min(max(simulated, 1 / (len(maxima) + 1), sides * self.tail(statistic)), 1.0)

    @property
    def _mixing(self) -> float:
        """The tuning parameter of the confidence sequence, which makes its boundary tightest at the planned size."""
        tuning = -2 * math.log(1 - self.confidence)
        return (self.progress or 1) * (tuning + math.log1p(tuning))

    def largest(self, statistics: Array, errors: Array, sign: int, count: int | None = None) -> tuple[float, float]:
        """The largest statistic and its p-value, against departures from 0 of either sign, or of `sign` only.

        `count` is the number of statistics in the whole test, where these are only some.
        """
        statistics, errors = (sign * statistics, sign * errors) if sign else (np.abs(statistics), np.abs(errors))
        largest = float(statistics.max())
        if largest <= 0:
            return largest, 1.0
        return largest, self.uniform_p_value(largest, errors.max(axis=0), 1 if sign else 2, count or len(statistics))

    def interval(self, estimate: float, error: float, draws: Array) -> Interval:
        """The Wald, basic or percentile interval. A standard error of 0 gives no p-value."""
        if self.kind == "wald" or error == 0:
            p_value = 2 * self.tail(abs(estimate) / error) if error else math.nan
            margin = self.critical * error
            return Interval(estimate, error, estimate - margin, estimate + margin, p_value)
        values = draws if self.kind == "percentile" else 2 * estimate - draws
        low, high = np.quantile(values, ndtr([-self.critical, self.critical]))
        beyond = (min(np.count_nonzero(values <= 0), np.count_nonzero(values >= 0)) + 1) / (len(values) + 1)
        return Interval(estimate, error, float(low), float(high), min(2 * self.tail(-ndtri(min(beyond, 0.5))), 1.0))


def centre_and_error(draws: Array, spread: str) -> tuple[float, float]:
    if np.ptp(draws) == 0:
        return float(draws[0]), 0.0
    if spread == "sd":
        return float(draws.mean()), float(draws.std(ddof=1))
    low, high = np.quantile(draws, [0.025, 0.975])
    return float(low + high) / 2, float(high - low) / (2 * Z95)


def pooled_df(deviations: Array, variance: float, complete: float) -> float:
    """Barnard and Rubin's degrees of freedom, from each fit's deviation from the mean and the total variance."""
    count = len(deviations)
    share = min((1 + 1 / count) * float(deviations @ deviations) / (count - 1) / variance, 0.99) if variance > 0 else 0
    if not share > 1e-9:
        return complete
    observed = math.inf if math.isinf(complete) else (complete + 1) / (complete + 3) * complete * (1 - share)
    return max(1 / (share**2 / (count - 1) + 1 / observed), 1)


def slope_df(variances: Array, dfs: Array) -> float:
    """The degrees of freedom of a sum of quantiles, from each part's variance and that of its slope (Satterthwaite).

    A quantile's error and its slope come from the same rows, so a large error tends to have a large standard error.
    Normal critical values therefore bear the noise of `AMPLE_DF`, and only the noise beyond that counts.
    """
    if not variances.any():
        return math.inf
    excess = float(np.sum((variances / variances.sum()) ** 2 / dfs)) - 1 / AMPLE_DF
    return max(1 / excess, LEAST_SLOPE_DF) if excess > 0 else math.inf


def wilson(shares: Array, pull: Array) -> tuple[Array, Array]:
    """Wilson's interval for shares. `pull` is the squared critical value over the effective number of rows."""
    centre, half = shares + pull / 2, np.sqrt(pull * shares * (1 - shares) + pull**2 / 4)
    return (centre - half) / (1 + pull), (centre + half) / (1 + pull)
