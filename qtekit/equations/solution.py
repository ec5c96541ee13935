"""What is known about one potential outcome once its moment is solved. It holds no row of the data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.labels import Labels
from qtekit.equations.limits import UNLIMITED
from qtekit.equations.moment import Moment

PERCENTILES = np.round(np.arange(1, 100) / 100, 12)
LEAST_TIES = 3
LEAST_TAIL_ROWS = 5


class Masses(NamedTuple):
    """Tied outcome values, each with its probability and the first and last level that it covers."""

    values: Array
    sizes: Array
    first: Array
    last: Array


@dataclass(frozen=True, eq=False)
class CdfRatio:
    """A CDF whose observed outcomes have weights of both signs, as the ratio N / D of two noisy sums.

    Under an instrument, D is the first stage. Variances are divided by D², and arrays run along `Curve.heights`.

    Attributes:
        heights: F = N / D before it is clipped to [0, 1] and rearranged.
        variances: The variance of N − F D.
        covariances: Its covariance with D.
        total_variance: The variance of D.
        rows: The effective number of rows that are left once the negative weights have cancelled positive ones.
    """

    heights: Array
    variances: Array
    covariances: Array
    total_variance: float
    rows: float

    def inflated(self, factor: float) -> CdfRatio:
        parts = self.variances, self.covariances, self.total_variance
        return CdfRatio(self.heights, factor * parts[0], factor * parts[1], factor * parts[2], self.rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class ValuesByLevel:
    """One estimate for each level, such as a slope. The fields are described under `Solution`, which adds a CDF."""

    name: str
    levels: Array
    quantiles: Array
    limits: tuple[float, float] = UNLIMITED
    labels: Labels = field(default_factory=dict)
    part: Labels = field(default_factory=dict)
    short_name: str = ""
    df: float | None = None
    imputed: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(ValuesByLevel):
    """A solved moment.

    Attributes:
        name: The potential outcome.
        curve: Its CDF.
        levels: The levels asked for and the 99 percentiles, in rising order.
        quantiles: The quantile at each level.
        thresholds: The distinct quantiles. Draws of the CDF are made at these.
        integrals: The mean, and the mean excesses below the first threshold and above the last.
        masses: The tied values.
        effective_rows: Kish's effective number of the rows whose outcome is observed.
        observed: Whether observed outcomes enter the curve, so that it has steps.
        limits: The least and the greatest value that the outcome can take.
        ratio: The parts of the CDF, where observed outcomes have weights of both signs.
        labels: What it belongs to, such as a group.
        part: Those of its labels that come from `by` and from a list of outcomes.
        supported: For a composed or computed solution, the first and last level at which its parts have rows enough.
        short_name: Its name without the outcome and the group, where `name` holds those.
        df: The degrees of freedom of its effects, where those differ between the solutions of a result.
        identified: The range of levels that have an estimate, where some have none.
        followed: For a censored curve, the last outcome up to which enough rows were followed.
        imputed: For a pooled result, how far each fit's `quantiles` lie from their mean, with a row for each fit.

    Examples:
        A scheme finds them in `problem.solutions`.

        >>> class Peek:
        ...     def check(self, plan): return None
        ...     def draw(self, problem, rng):
        ...         print({each.name: round(each.effective_rows) for each in problem.solutions})
        ...         return qk.inference("eif").draw(problem, rng)
        >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", inference=Peek())
        {'treated': 941, 'control': 891}
    """

    curve: Curve
    thresholds: Array
    integrals: Array
    masses: Masses
    effective_rows: float
    observed: bool
    ratio: CdfRatio | None = None
    supported: tuple[float, float] | None = None
    identified: tuple[float, float] | None = None
    followed: float | None = None

    @property
    def cdf(self) -> Array:
        """The CDF at each threshold."""
        return self.curve.cdf(self.thresholds)

    @property
    def positions(self) -> Array:
        """For each level, the index of its threshold. Under a posterior draw, that of the next one or the last."""
        return np.searchsorted(self.thresholds[:-1], self.curve.quantiles(self.levels))

    @property
    def reach(self) -> float:
        """The level at which a censored curve ends, and else 1."""
        return self.identified[1] if self.identified and self.followed is not None else 1.0

    @property
    def is_imputed(self) -> bool:
        """Whether its values are read off other distributions."""
        return self.supported is not None and self.followed is None

    @property
    def offsets(self) -> Array:
        """How far `quantiles` lie from those of the curve: 0 unless they are pinned or averaged over draws."""
        return self.quantiles - self.curve.quantiles(self.levels)


def within_horizon(solution: Solution, moment: Moment) -> Solution:
    """Mark the levels that a censored curve does not reach, and those that too few rows were followed to."""
    if moment.horizon is None:
        return solution
    followed, reached = solution.curve.cdf(np.array(moment.horizon)).tolist()
    return replace(
        solution,
        effective_rows=solution.effective_rows / max(reached, PERCENTILES[0]),  # only the events have weight
        supported=on_grid((0, followed), solution.levels),
        identified=(0.0, reached) if reached < 1 - 1e-9 else None,
        followed=moment.horizon[0],
    )


def on_grid(ends: tuple[float, float], levels: Array) -> tuple[float, float]:
    """The first and the last of the `levels` between the ends. An end that leaves nothing out stays."""
    inside = levels[(levels > ends[0]) & (levels <= ends[1] + 1e-12)]
    if not inside.size:
        return 1.0, 0.0
    return (0.0 if ends[0] <= 0 else float(inside[0])), (1.0 if ends[1] >= 1 - 1e-12 else float(inside[-1]))


def pin(quantiles: Array, levels: Array, fitted: Array, pinned: Array | None) -> Array:
    """Put any pinned estimates, rearranged, at the `fitted` levels, and keep other quantiles between them."""
    if pinned is None:
        return quantiles
    fences = np.r_[-np.inf, np.sort(pinned), np.inf]
    return np.clip(
        quantiles, fences[np.searchsorted(fitted, levels, "right")], fences[np.searchsorted(fitted, levels) + 1]
    )


def effective_size(weights: Array, counts: Array | None = None) -> float:
    """Kish's effective sample size. Each weight may be the sum over so many identical rows."""
    return float(weights.sum() ** 2 / (weights @ (weights if counts is None else weights / counts)))


def blurred(masses: Masses, sizes: Array) -> Masses:
    """Ties of these sizes, where a smooth curve spreads each to either side of its value."""
    values, _, first, last = masses
    return Masses(values, sizes, np.minimum(first, last - sizes), np.maximum(last, first + sizes))
