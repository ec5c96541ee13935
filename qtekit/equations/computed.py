"""What no moment can state: a distribution that is computed from the weights in steps, and a statistic by level.

Each has a solver of its own, with a plain moment inside that tells which rows it rests on. So effective sizes, degrees
of freedom and ties are read as for any other solution.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.curve import Curve, curve_of_masses
from qtekit.equations.draws import Replicates
from qtekit.equations.labels import Labels
from qtekit.equations.moment import Moment, chunks
from qtekit.equations.solution import (
    PERCENTILES,
    Masses,
    Solution,
    ValuesByLevel,
    blurred,
    effective_size,
    on_grid,
    pin,
    within_horizon,
)
from qtekit.equations.solver import Solver, masses_of
from qtekit.equations.tally import Tally


@dataclass(frozen=True, eq=False)
class Computed:
    """A distribution that is any function of the sampling weights. `moments` returns it in the place of a `Moment`.

    Inference calls the function again under each set of bootstrap weights. The estimand must declare `computes`.

    Attributes:
        masses: Takes one weight for each row, and returns values and their masses. They need no order and no total.
        basis: A moment of the observed outcomes that it rests on. It tells its effective rows, clusters and ties.
        labels: What its solution belongs to, as for a `Moment`.
        supported: The range of levels with rows enough for an interval, if its values are imputed.
        identified: The range of levels that have an estimate at all.
        pinned: Takes the weights, and returns the estimates at the fitted levels in place of the masses' own.
        for_quantiles: Like `masses`, where the quantiles are defined by other masses than the CDF and the means are.
        blurs_ties: Whether its values are sums that scatter around a tied outcome. The share at a tie is then unknown.

    Examples:
        The outcomes, less their weighted mean.

        >>> from qtekit.extend import Computed, Moment
        >>> y = np.array([1.0, 2.0, 6.0])
        >>> centred = Computed(lambda weights: (y - np.average(y, weights=weights), weights), basis=Moment((1, y)))
        >>> centred.masses(np.ones(3))[0].tolist()
        [-2.0, -1.0, 3.0]
    """

    masses: Callable[[Array], tuple[Array, Array]]
    basis: Moment
    labels: Labels = field(default_factory=dict)
    supported: tuple[float, float] | None = None
    identified: tuple[float, float] | None = None
    pinned: Callable[[Array], Array] | None = None
    for_quantiles: Callable[[Array], tuple[Array, Array]] | None = None
    blurs_ties: bool = False


@dataclass(frozen=True, eq=False)
class Statistic:
    """One number for each fitted level that is no quantile, such as a slope. `moments` returns it as it would a moment.

    Attributes:
        values: The estimates at `fitted.levels`.
        weights: How much each row bears on it. They give its degrees of freedom.
        influence: Takes a slice of the rows, and returns their influence values, of shape (rows, levels). The error is
            their weighted mean. Without it, the estimand must declare `must_refit`.
        labels: What its solution belongs to, as for a `Moment`.
        has_value: For each level, whether its estimate means anything. The others are reported as missing.

    Examples:
        The mean, at one level.

        >>> from qtekit.extend import Statistic
        >>> y = np.array([1.0, 2.0, 6.0])
        >>> mean = Statistic(np.array([3.0]), np.ones(3), lambda rows: y[rows, None] - 3.0)
    """

    values: Array
    weights: Array
    influence: Callable[[slice], Array] | None = None
    labels: Labels = field(default_factory=dict)
    has_value: Array | bool = True


class _StepsSolver(Solver):
    is_equation = False

    def draw_of(self, solution: Solution) -> Replicates:
        return self.replicate(solution, np.ones((1, len(self.weights))))


class ComputedSolver(_StepsSolver):
    def __init__(self, computed: Computed, weights: Array, levels: Array, counts: Array | None = None) -> None:
        basis = computed.basis
        moment = Moment(*basis.terms, basis=basis.basis, labels=computed.labels, horizon=basis.horizon)
        super().__init__(moment, weights, counts, levels)
        self.computed = computed

    def solve(self, name: str) -> Solution:
        curve, levels, own = self._curve(self.weights), np.union1d(self.levels, PERCENTILES), self.computed
        thresholds = np.unique(curve.quantiles(levels))
        found = Solution(
            name=name,
            curve=curve,
            levels=levels,
            quantiles=self._quantiles(curve, levels, self.weights),
            thresholds=thresholds,
            integrals=_integrals(curve, thresholds),
            masses=self._masses(curve),
            effective_rows=effective_size(self.own_weights[1], self.own_counts),
            observed=True,
            labels=self.moment.labels,
            supported=(ends := own.supported or own.identified) and on_grid(ends, levels),
            identified=own.identified,
        )
        return within_horizon(found, self.moment)

    def replicate(self, solution: Solution, multipliers: Array) -> Replicates:
        drawn = []
        for weights in (each * self.weights for each in multipliers):
            curve = self._curve(weights)
            quantiles = self._quantiles(curve, solution.levels, weights)
            drawn.append((quantiles, curve.cdf(solution.thresholds), _integrals(curve, solution.thresholds)))
        return Replicates(*map(np.array, zip(*drawn, strict=True)))

    def scores(self, solution: Solution, rows: slice) -> Array:
        raise InputError(
            "This estimator has no influence function, as it computes its distributions in several steps. "
            "Leave inference out, or choose a scheme that reweights or resamples the rows."
        )

    def _masses(self, curve: Curve) -> Masses:
        """A heavy imputed row may land on a value that few rows share. That step is no tie of the outcome."""
        masses, seen = masses_of(self, curve), self.tally
        shares = seen.masses[np.searchsorted(seen.values, masses.values)] / seen.masses.sum()
        if self.computed.blurs_ties:
            return blurred(masses, shares)
        return masses._replace(sizes=np.minimum(masses.sizes, shares))

    def _curve(self, weights: Array, source: Callable[[Array], tuple[Array, Array]] | None = None) -> Curve:
        values, masses = (source or self.computed.masses)(weights)
        if np.shape(values) != np.shape(masses) or not (np.isfinite(values).all() and 0 < masses.sum() < np.inf):
            raise InputError("A Computed must return equally many finite values and masses, with a positive total.")
        return curve_of_masses(values, masses)

    def _quantiles(self, curve: Curve, levels: Array, weights: Array) -> Array:
        if self.computed.for_quantiles is not None:
            curve = self._curve(weights, self.computed.for_quantiles)
        pinned = None if self.computed.pinned is None else self.computed.pinned(weights)
        return pin(curve.quantiles(levels), levels, self.levels, pinned)


class StatisticSolver(_StepsSolver):
    """Every scheme can draw a distribution's means. So a scheme gets the values as the `integrals` of a constant."""

    weights_outcomes = False

    def __init__(self, statistic: Statistic, weights: Array, levels: Array, counts: Array | None = None) -> None:
        moment = Moment((statistic.weights, np.zeros(len(weights))), labels=statistic.labels)
        super().__init__(moment, weights, counts, levels)
        if np.shape(statistic.values) != levels.shape:
            raise InputError(f"A Statistic needs one value for each fitted level; got {np.shape(statistic.values)}.")
        self.statistic, self.values = statistic, np.asarray(statistic.values, float)

    @cached_property
    def outcomes(self) -> Tally:
        return Tally(*np.empty((4, 0)))

    def solve(self, name: str) -> Solution:
        return Solution(
            name=name,
            curve=curve_of_masses(np.zeros(1), np.ones(1)),
            levels=self.levels,
            quantiles=self.values,
            thresholds=np.zeros(1),
            integrals=self.values,
            masses=Masses(*np.empty((4, 0))),
            effective_rows=effective_size(self.own_weights[1], self.own_counts),
            observed=False,
            labels=self.moment.labels,
        )

    def replicate(self, solution: Solution, multipliers: Array) -> Replicates:
        weights, values = multipliers * self.weights, np.tile(self.values, (len(multipliers), 1))
        if self.statistic.influence is not None:
            errors = sum(weights[:, rows] @ self._influence(rows) for rows in chunks(len(self.weights)))
            values += errors / weights.sum(axis=1, keepdims=True)
        return Replicates(values, np.ones((len(values), 1)), values)

    def finished(self, solution: Solution, draws: Replicates | None) -> tuple[ValuesByLevel, Replicates | None]:
        values = np.where(self.statistic.has_value, self.values, np.nan)
        found = ValuesByLevel(name=solution.name, levels=self.levels, quantiles=values, labels=solution.labels)
        return found, draws and Replicates(draws.integrals, draws.cdf[:, :0], draws.cdf[:, :0])

    def scores(self, solution: Solution, rows: slice) -> Array:
        own = self.totals[rows, None]
        return np.hstack([own, self._influence(rows) * self._mean_total, own])

    @cached_property
    def _mean_total(self) -> float:
        return self.total / float(self.weights.sum())

    def _influence(self, rows: slice) -> Array:
        if self.statistic.influence is None:
            raise InputError("A Statistic with no influence values needs a scheme that refits. Declare must_refit.")
        return np.where(self.statistic.has_value, self.statistic.influence(rows), 0)


def _integrals(curve: Curve, thresholds: Array) -> Array:
    values, masses = curve.knots, curve.heights[1::2] - curve.heights[0::2]
    first, last = np.searchsorted(values, thresholds[[0, -1]])
    below, above = (thresholds[0] - values[:first]) @ masses[:first], (values[last:] - thresholds[-1]) @ masses[last:]
    return np.array([values @ masses, below, above])
