"""The solver: row weights in, and a solution out. This one serves a `Moment`, and `computed` has the other two."""

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.distributions import PointMasses
from qtekit.equations.draws import Replicates
from qtekit.equations.moment import Moment, Term, chunks, values_of
from qtekit.equations.solution import (
    LEAST_TIES,
    PERCENTILES,
    Masses,
    Solution,
    ValuesByLevel,
    blurred,
    effective_size,
    pin,
    within_horizon,
)
from qtekit.equations.tabulation import Tabulation


class Solver(Tabulation):
    """Solves under the sampling weights, again under others, and gives each row's scores where it has them.

    Attributes:
        levels: The levels that were asked for.
        is_equation: Whether the solution is the root of `moment`. If not, that only tells which rows it rests on.
        weights_outcomes: Whether the weights of `moment` are those of outcomes, so that diagnostics should show them.
    """

    is_equation = True
    weights_outcomes = True

    def __init__(
        self, moment: Moment, weights: Array, counts: Array | None = None, levels: Array = PERCENTILES
    ) -> None:
        super().__init__(moment, weights, counts)
        self.levels = levels

    def solve(self, name: str) -> Solution:
        """At the levels that were asked for, and at every percentile."""
        curve, levels = self.curve(), np.union1d(self.levels, PERCENTILES)
        thresholds = np.unique(curve.quantiles(levels))
        solution = Solution(
            name=name,
            curve=curve,
            levels=levels,
            quantiles=self.quantiles(curve, levels),
            thresholds=thresholds,
            integrals=integrate(self, thresholds),
            masses=masses_of(self, curve),
            effective_rows=_effective_rows(self, curve, self.levels),
            observed=bool(self.moment.observed),
            labels=self.moment.labels,
        )
        return within_horizon(solution, self.moment)

    def quantiles(self, curve: Curve, levels: Array) -> Array:
        return pin(curve.quantiles(levels), levels, self.levels, self.moment.pinned)

    def replicate(self, solution: Solution, multipliers: Array) -> Replicates:
        """Draws of its own `solution`, one for each row of `multipliers`."""
        curves = self.curve(multipliers)
        quantiles = curves.quantiles(solution.levels) + solution.offsets
        return Replicates(quantiles, curves.cdf(solution.thresholds), integrate(self, solution.thresholds, multipliers))

    def draw_of(self, solution: Solution) -> Replicates:
        """Its own solution as one draw of another, as when it is the solver of a resample."""
        ones = np.ones((1, len(self.weights)))
        curves, integrals = self.curve(ones), integrate(self, solution.thresholds, ones)
        return Replicates(self.quantiles(curves, solution.levels), curves.cdf(solution.thresholds), integrals)

    def scores(self, solution: Solution, rows: slice) -> Array:
        """These rows' parts in the solution's CDF, in its integrals, and last in the total weight."""
        return score_table(self.moment, self.totals, solution, rows)

    def finished(self, solution: Solution, draws: Replicates | None) -> tuple[ValuesByLevel, Replicates | None]:
        """What a result keeps, once a scheme has made the draws."""
        return solution, draws


def score_table(moment: Moment, totals: Array, solution: Solution, rows: slice) -> Array:
    thresholds, own = solution.thresholds, totals[rows, None]
    # Taking off the estimate first keeps the squares of large outcomes from swamping their variance.
    integrals = moment.integral_terms(thresholds[0], thresholds[-1], rows) - own * solution.integrals
    return np.hstack([moment.cdf_terms(thresholds, rows), integrals, own])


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
