"""The greatest and the least CDF of one potential outcome, if hidden causes change the odds of its arm by at most Γ.

A row of the arm counts as it is seen. Any other row of the population has a CDF between

    max(G / Γ, 1 − Γ (1 − G))    and    min(Γ G, 1 − (1 − G) / Γ)

where G is the outcome model. Let h be one of these, s its slope in G, and I = 1(Y ≤ θ). With A for a row that is both
in the arm and the population p, and the fit's weight w, the debiased score is (Dorn, Guo and Kallus)

    A I + (p − A) h + (w − A) s (I − G)

Where outcomes are lost or censored, I − G stands for the residual that allows for that.

At Γ = 1 that is the fit's own moment. Each h has one kink in G, so sums of the rows on either side of it give the
change of the CDF for every Γ at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.distributions import Distributions
from qtekit.equations.moment import Moment, chunks
from qtekit.equations.solution import Solution
from qtekit.equations.solver import Solver
from qtekit.equations.tabulation import thin
from qtekit.equations.tally import bins_of

_GRID_POINTS = 200
_MOST_TIES = 50


def score_changes(chances: Array, unseen: Array, residuals: Array, gamma: Array | float, side: Array | int) -> Array:
    """What Γ adds to the scores. `unseen` is p − A, `residuals` is (w − A)(I − G), and `side` is 1 for the greatest."""
    slope = np.power(gamma, side)
    is_below = chances <= 1 / (1 + slope)
    return np.where(is_below, slope - 1, 1 / slope - 1) * (unseen * (chances - ~is_below) + residuals)


@dataclass(frozen=True, eq=False)
class Envelope:
    solver: Solver
    solution: Solution

    def curves(self, gammas: Array) -> dict[int, list[Curve]]:
        """By side, the CDF at each of the rising `gammas`. Each encloses those before it."""
        knots = self.solver.knots
        raw = self.solver.raw_heights()[0]
        found = dict[int, list[Curve]]()
        points = np.column_stack([np.nextafter(knots, -np.inf), knots]).ravel()
        for side, changes in self._changes(gammas).items():
            heights, found[side] = self.solution.curve.heights, []
            for change in changes:
                changed = raw + np.interp(points, self._grid, change)
                changed[0], changed[-1] = 0, 1
                rearranged = np.sort(np.clip(changed, 0, 1), kind="stable")
                heights = (np.maximum if side > 0 else np.minimum)(heights, rearranged)
                found[side].append(Curve(knots, heights))
        return found

    def scores(self, thresholds: Array, gamma: float, sides: Array, rows: slice) -> Array:
        """The rows' scores at these thresholds, each of which has its own side."""
        changes = sum(score_changes(*part, gamma, sides) for part in self._parts(thresholds, rows))
        return self.solver.moment.cdf_terms(thresholds, rows) + changes

    def modelled_errors(self, thresholds: Array, gamma: float, sides: Array) -> Array:
        """The standard errors that the arm's rows would give the CDFs, if their outcomes varied as the model says."""
        solver = self.solver
        slopes = np.power(gamma, sides)
        errors = np.zeros(len(thresholds))
        for (weights, _), (_, for_others, model) in zip(solver.moment.observed, solver.moment.confounded, strict=False):
            rows = np.flatnonzero(weights)
            sizes = (weights * for_others * solver.weights / solver.total)[rows]
            chances = np.clip(self._cdf(model[rows], thresholds), 0, 1)
            slope = np.where(chances <= 1 / (1 + slopes), slopes, 1 / slopes)
            errors += np.sqrt(sizes**2 @ (slope**2 * chances * (1 - chances)))
        return errors

    def _cdf(self, distributions: Distributions, thresholds: Array) -> Array:
        return Moment((1, distributions), rounding=self.solver.moment.rounding).cdf_terms(thresholds, slice(None))

    @cached_property
    def _grid(self) -> Array:
        masses = self.solution.masses
        tied = masses.values[np.argsort(-masses.sizes)[:_MOST_TIES]]
        usual = self.solution.curve.quantiles(np.linspace(0, 1, _GRID_POINTS // 2))
        return np.unique(np.r_[thin(self.solver.knots, _GRID_POINTS // 2), usual, tied, np.nextafter(tied, -np.inf)])

    def _parts(self, thresholds: Array, rows: slice) -> Iterator[tuple[Array, Array, Array]]:
        """For each repeat: G, p − A, and (w − A)(I − G). The arm that the effect is for has none."""
        moment, repeats = self.solver.moment, len(self.solver.moment.confounded)
        for repeat, (in_both, for_others, model) in enumerate(moment.confounded):
            count, chances = len(moment.terms) // repeats, self._cdf(model[rows], thresholds)
            residuals = sum(
                weights[rows, None] * (self._cdf(outcomes[rows], thresholds) - chances)
                for weights, outcomes in moment.terms[repeat * count : (repeat + 1) * count]
                if outcomes is not model
            )
            yield chances, (self.solver.totals - in_both)[rows, None] / repeats, for_others[rows, None] * residuals

    def _changes(self, gammas: Array) -> dict[int, Array]:
        """By side, the change of the CDF on the grid, of shape (gammas, grid)."""
        kinks, width = np.unique(np.r_[0, 1 / (1 + gammas), 1 / (1 + 1 / gammas), 1]), len(self._grid)
        sums = np.zeros((2, len(kinks) * width))
        for rows in chunks(len(self.solver.weights)):
            for chances, unseen, residuals in self._parts(self._grid, rows):
                cells = bins_of(np.clip(chances, 0, 1).ravel(), kinks).reshape(chances.shape) * width + np.arange(width)
                for total, values in zip(sums, (unseen * chances + residuals, unseen + 0 * chances), strict=True):
                    total += np.bincount(cells.ravel(), (values * self.solver.weights[rows, None]).ravel(), len(total))
        tilted, unseen = np.cumsum(sums.reshape(2, len(kinks), width), axis=1) / self.solver.total
        found = {}
        for side, slopes in ((1, gammas), (-1, 1 / gammas)):
            kink = np.searchsorted(kinks, 1 / (1 + slopes))
            above = tilted[-1] - tilted[kink] - (unseen[-1] - unseen[kink])
            found[side] = (slopes - 1)[:, None] * tilted[kink] + (1 / slopes - 1)[:, None] * above
        return found
