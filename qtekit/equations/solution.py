"""What is known about one potential outcome once its moment is solved. It holds no row of the data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.distributions import PointMasses
from qtekit.equations.labels import Labels
from qtekit.equations.limits import UNLIMITED
from qtekit.equations.moment import Moment, Term, chunks, values_of
from qtekit.equations.solver import Solver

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

    For compliers, D is their share. Variances are divided by D², and arrays run along `Curve.heights`.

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


@dataclass(frozen=True, eq=False)
class Solution:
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
        supported: For a composed or computed solution, the first and last level at which its parts have rows enough.
        short_name: Its name without the outcome and the group, where `name` holds those.
        df: The degrees of freedom of its effects, where those differ between the solutions of a result.
        identified: The range of levels that have an estimate, where some have none.
        is_statistic: Whether it is a `Statistic`. Its values are then its `integrals`, and its curve means nothing.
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

    name: str
    curve: Curve
    levels: Array
    quantiles: Array
    thresholds: Array
    integrals: Array
    masses: Masses
    effective_rows: float
    observed: bool
    limits: tuple[float, float] = UNLIMITED
    ratio: CdfRatio | None = None
    labels: Labels = field(default_factory=dict)
    supported: tuple[float, float] | None = None
    short_name: str = ""
    df: float | None = None
    identified: tuple[float, float] | None = None
    is_statistic: bool = False
    followed: float | None = None
    imputed: Array | None = None

    @property
    def cdf(self) -> Array:
        """The CDF at each threshold."""
        return self.curve.cdf(self.thresholds)

    @property
    def positions(self) -> Array:
        """For each level, the index of its threshold."""
        return np.searchsorted(self.thresholds, self.curve.quantiles(self.levels))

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


def solve(name: str, solver: Solver, levels: Array) -> Solution:
    """Solve a moment at the given levels and at every percentile."""
    curve = solver.curve()
    fitted, levels = levels, np.union1d(levels, PERCENTILES)
    thresholds = np.unique(curve.quantiles(levels))
    quantiles = pin(curve.quantiles(levels), levels, fitted, solver.moment.pinned)
    integrals = integrate(solver, thresholds)
    masses, size = masses_of(solver, curve), _effective_rows(solver, curve, fitted)
    observed, labels = bool(solver.moment.observed), solver.moment.labels
    numbers = curve, levels, quantiles, thresholds, integrals, masses, size
    return within_horizon(Solution(name, *numbers, observed, labels=labels), solver.moment)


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


def integrate(solver: Solver, thresholds: Array, multipliers: Array | None = None) -> Array:
    """Return `Solution.integrals`, or one row of them for each row of `multipliers`."""
    moment, low, high = solver.moment, thresholds[0], thresholds[-1]
    weights = solver.weights[None] if multipliers is None else multipliers * solver.weights

    def total(term: Term, own: Array) -> Array:
        alone = Moment(term, rounding=moment.rounding)
        return sum((own[:, rows] @ alone.integral_terms(low, high, rows) for rows in chunks(len(alone))), np.zeros(3))

    sums = [total(model.term, model.gathered(weights)) for model in solver.models]
    if multipliers is not None:
        sums += [total(term, weights) for term in moment.observed]
        return np.sum(sums, axis=0) / (weights @ solver.totals)[:, None]
    # Only the values at or beyond the outer thresholds' own cells have an excess.
    values, masses, reach = solver.tally.values, solver.tally.masses, moment.rounding.step if moment.rounding else 0
    first, last = np.searchsorted(values, [low + reach, high - reach])
    inner = slice(first, max(first, last))
    outer = np.r_[:first, inner.stop : len(values)]
    sums += [total(Term(np.ones(len(outer)), PointMasses(values[outer])), masses[None, outer])]
    return (sum(map(np.ravel, sums)) + np.array([masses[inner] @ values[inner], 0, 0])) / solver.total


def effective_size(weights: Array, counts: Array | None = None) -> float:
    """Kish's effective sample size. Each weight may be the sum over so many identical rows."""
    return float(weights.sum() ** 2 / (weights @ (weights if counts is None else weights / counts)))


def weights_that_count(solver: Solver, curve: Curve, levels: Array) -> Array:
    """The weights of the observed outcomes. Under censoring, late events weigh much, but bear on no lower level."""
    rows, weights = solver.own_weights
    if solver.moment.horizon is None or not solver.moment.observed:
        return weights
    is_early = values_of(solver.moment.observed[0].distributions)[rows] <= curve.quantiles(levels).max()
    return weights[is_early] if is_early.any() else weights


def _effective_rows(solver: Solver, curve: Curve, levels: Array) -> float:
    moment = solver.moment
    if moment.horizon is not None and moment.observed:
        early = weights_that_count(solver, curve, levels)
        return effective_size(early) * float(solver.own_weights[1].sum() / early.sum())
    if moment.observed:
        return effective_size(solver.own_weights[1], solver.own_counts)
    return float(len(moment if moment.basis is None else moment.basis))


def masses_of(solver: Solver, curve: Curve) -> Masses:
    moment, seen = solver.moment, solver.outcomes
    values, _, _, counts = seen.take(np.flatnonzero(seen.counts >= LEAST_TIES) if moment.rounding is None else slice(0))
    first, last = curve.cdf(np.nextafter(values, -np.inf)), curve.cdf(values)
    masses = Masses(values, last - first, first, last)
    return masses if moment.observed else blurred(masses, counts / max(seen.counts.sum(), 1))


def blurred(masses: Masses, sizes: Array) -> Masses:
    """Ties of these sizes, where a smooth curve spreads each to either side of its value."""
    values, _, first, last = masses
    return Masses(values, sizes, np.minimum(first, last - sizes), np.maximum(last, first + sizes))
