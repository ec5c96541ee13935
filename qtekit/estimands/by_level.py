"""Two methods that solve an equation of their own at each level (Trinh, Algorithms E.3 and E.4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from qtekit.checks import Array
from qtekit.equations.distributions import Distributions
from qtekit.equations.grids import CdfGrid, threshold_grid
from qtekit.equations.moment import Moment
from qtekit.equations.solver import Solver
from qtekit.errors import listed
from qtekit.estimands.requests import Fitted

THRESHOLDS = 100
MOST_STEPS = 30
_SOLVED, _UNSOLVED = 0.03, 0.5  # the score, in standard errors
_FLOOR = 1e-3  # the share of the marginal distribution that is mixed in, so that every row can be tilted


def localised(weights: Array, outcome: Array, population: Array, model: Distributions, fitted: Fitted) -> Moment:
    """With the model held at a rough quantile, the solution is the weighted quantile at an adjusted level."""
    levels, shares = fitted.levels, model.cdf(fitted.levels)
    curve = Solver(Moment((weights, outcome)), fitted.weights).curve()
    adjustment = (fitted.weights * (population - weights)) @ shares / (fitted.weights @ population)
    pinned, seen = curve.quantiles(levels - adjustment), outcome[weights != 0]
    points = np.r_[np.nextafter(seen.min(), -np.inf), np.sort(pinned), seen.max()]
    thresholds, first = np.unique(points, return_index=True)
    between = CdfGrid(thresholds, np.pad(shares, ((0, 0), (1, 1)), constant_values=(0, 1))[:, first])
    return Moment((weights, outcome), (population - weights, between), pinned=pinned)


def targeted(
    weights: Array, outcome: Array, population: Array, model: Distributions, clever: Array, fitted: Fitted
) -> Moment:
    """Tilt the model until its own quantile solves the doubly robust equation (Díaz)."""
    member = weights != 0
    thresholds, table = _tabulated(model, outcome[member])
    tilting = _Tilting(thresholds, outcome[member], member, clever, fitted.weights, population * fitted.weights)
    pinned, scores = np.array([tilting.solve(table.copy(), level) for level in fitted.levels]).T
    if (scores > _UNSOLVED).any():
        levels = listed(fitted.levels[scores > _UNSOLVED])
        fitted.warn(f"'tmle' did not converge at the levels {levels}, so they may be biased. Compare method='dr'.")
    return Moment((weights, outcome), (population - weights, model), pinned=pinned)


def _tabulated(model: Distributions, seen: Array) -> tuple[Array, Array]:
    """The model's CDFs within the observed range. What they put in a gap below a tied value moves onto it."""
    thresholds = threshold_grid(seen, THRESHOLDS)
    marginal = np.searchsorted(np.sort(seen), thresholds, side="right") / len(seen)
    table = (1 - _FLOOR) * model.cdf(thresholds) + _FLOOR * marginal
    table[:, 0], table[:, -1] = 0, 1
    return thresholds, table[:, np.searchsorted(marginal, marginal)]


@dataclass(frozen=True, eq=False)
class _Tilting:
    thresholds: Array
    seen: Array
    member: Array
    clever: Array
    weights: Array
    population: Array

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
