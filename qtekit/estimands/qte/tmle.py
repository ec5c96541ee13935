"""The quantile effect by targeted maximum likelihood (Díaz; Trinh, Algorithm E.4).

With the weights w and the population p of `equation`, the outcome model G is tilted at each level τ until its own
quantile θ also solves the doubly robust equation:

    Σ p · (G(θ) − τ) = 0    and    Σ w · (1(Y ≤ θ) − G(θ)) = 0

Each tilt adds a multiple of the row's weight to the log odds of G(θ).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from qtekit.extend import Array, Distributions, Fitted, Moment, Notice, threshold_grid

THRESHOLDS = 100
MOST_STEPS = 30
_SOLVED, _UNSOLVED = 0.03, 0.5  # the score, in standard errors
_FLOOR = 1e-3  # the share of the marginal distribution that is mixed in, so that every row can be tilted
_SHARP = 0.2  # a model that leaves less of the variance of 1(Y ≤ quantile) is too sharp for the thresholds
_NEAR = np.geomspace(1e-6, 0.1, 26)  # the distances of finer thresholds, as shares of the outcome's range
_HALVINGS = 50
_ROUNDING = 1e-11


def targeted(
    weights: Array, outcome: Array, population: Array, model: Distributions, clever: Array, fitted: Fitted
) -> Moment:
    """Tilt the model until its own quantile solves the doubly robust equation (Díaz)."""
    member, terms = weights != 0, ((weights, outcome), (population - weights, model))
    thresholds, table = _tabulated(model, outcome[member], np.empty(0))
    tilting = _Tilting(thresholds, outcome[member], member, clever, fitted.weights, population * fitted.weights)
    found = [
        _solve_sharp(tilting, Moment(*terms), model, level)
        if tilting.is_sharp(table, level)
        else tilting.solve(table.copy(), level)
        for level in fitted.levels
    ]
    pinned, scores = np.array(found).T
    if (scores > _UNSOLVED).any():
        levels = ", ".join(f"{level:g}" for level in fitted.levels[scores > _UNSOLVED])
        message = f"'tmle' did not converge at the levels {levels}, so they may be biased. Compare method='dr'."
        fitted.warn(Notice("not_converged", message))
    return Moment(*terms, pinned=pinned)


def _solve_sharp(tilting: _Tilting, moment: Moment, model: Distributions, level: float) -> tuple[float, float]:
    """Tilt on thresholds that crowd around the root of the doubly robust equation.

    If the model puts every row on its right side of that root, the tilt's likelihood has no maximum. The model then
    solves the equation as it is, and the root is its own quantile.
    """
    seen, reach = tilting.seen, np.ptp(tilting.seen)
    bracket = seen.min() - reach, seen.max() + reach
    # Where the CDF equals the level along a flat stretch, this is the midpoint, as for every other method.
    root = np.mean([_root(moment, tilting.weights, level + nudge, *bracket) for nudge in (-_ROUNDING, _ROUNDING)])
    residuals = (seen <= root) - model.cdf(np.array([root]))[tilting.member, 0]
    if residuals @ residuals <= 1:
        return float(root), 0.0
    thresholds, table = _tabulated(model, seen, root + reach * np.r_[-_NEAR, _NEAR])
    return replace(tilting, thresholds=thresholds).solve(table, level)


def _root(moment: Moment, weights: Array, level: float, low: float, high: float) -> float:
    """Bisect the moment's CDF itself, with no grid."""
    target = level * (weights @ moment.totals)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        reached = weights @ moment.cdf_terms(np.array([middle]), slice(None))[:, 0] >= target
        low, high = (low, middle) if reached else (middle, high)
    return high


def _tabulated(model: Distributions, seen: Array, extra: Array) -> tuple[Array, Array]:
    """The model's CDFs within the observed range. Their mass in the empty stretch below a tie moves onto it."""
    grid, ordered = threshold_grid(seen, THRESHOLDS), np.sort(seen)
    counts = np.searchsorted(ordered, grid, side="right")
    outside_gaps = np.r_[False, np.diff(counts) > 0, False][np.searchsorted(grid, extra)]
    thresholds, first = np.unique(np.r_[grid, extra[outside_gaps]], return_index=True)
    read_at = np.r_[grid[np.searchsorted(counts, counts)], extra[outside_gaps]][first]
    marginal = np.searchsorted(ordered, read_at, side="right") / len(seen)
    table = (1 - _FLOOR) * model.cdf(read_at) + _FLOOR * marginal
    table[:, marginal == 0], table[:, -1] = 0, 1
    return thresholds, table


@dataclass(frozen=True, eq=False)
class _Tilting:
    thresholds: Array
    seen: Array
    member: Array
    clever: Array
    weights: Array
    population: Array

    def is_sharp(self, table: Array, level: float) -> bool:
        """Whether the rows' CDFs rise too steeply near the quantile to be read off the table. Ties are exact in it."""
        cdf = self.population @ table / self.population.sum()
        cell = int(np.clip(np.searchsorted(cdf, level), 1, len(cdf) - 1))
        if np.nextafter(self.thresholds[cell - 1], np.inf) == self.thresholds[cell]:
            return False
        column = min(cell, len(cdf) - 2)
        left = np.average(table[:, column] * (1 - table[:, column]), weights=self.population)
        return bool(left < _SHARP * cdf[column] * (1 - cdf[column]))

    def solve(self, table: Array, level: float) -> tuple[float, float]:
        """Return the quantile and the score that is left there. On a tied value, both ends of the jump are tilted."""
        best = np.nan, np.inf
        for _ in range(MOST_STEPS):
            cdf = self.population @ table / self.population.sum()
            cell = int(np.clip(np.searchsorted(cdf, level), 1, len(cdf) - 1))
            low, high = self.thresholds[cell - 1 : cell + 1]
            share = (level - cdf[cell - 1]) / (cdf[cell] - cdf[cell - 1])
            on_tie = np.nextafter(low, np.inf) == high
            quantile = high if on_tie else low + share * (high - low)
            places = [(low, 0.0), (high, 1.0)] if on_tie else [(quantile, share)]
            score = max(self._tilt(table, cell, *place) for place in places)
            best = min(best, (quantile, score), key=lambda found: found[1])
            if score < _SOLVED:
                break
        return best

    def _tilt(self, table: Array, cell: int, threshold: float, share: float) -> float:
        """Move the table, in place, to the likelihood's maximum along the submodel. Return the score before."""
        below = self.seen <= threshold
        if below.all() or not below.any():
            return 0.0
        old = np.clip(table[:, cell - 1] + share * (table[:, cell] - table[:, cell - 1]), 1e-12, 1 - 1e-12)
        odds, clever = logit(old[self.member]), self.clever[self.member]
        pull = self.weights[self.member] * clever

        def score(step: float) -> float:
            return float(pull @ (below - expit(odds + step * clever)))

        reach = 60 / max(float(np.median(clever)), 1e-12)
        step = brentq(score, -reach, reach) if score(-reach) > 0 > score(reach) else 0.0
        new = expit(logit(old) + step * self.clever)
        split = cell + (share == 1)
        table[:, :split] *= (new / old)[:, None]
        table[:, split:] = 1 - (1 - table[:, split:]) * ((1 - new) / (1 - old))[:, None]
        return abs(score(0)) / float(np.linalg.norm(pull * (below - expit(odds))))
