"""A logit for the hazard in each cell of time, which handles right-censored outcomes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit, logit

from qtekit.extend import Array, CdfGrid, Citation, Context, check_flag, check_integer, threshold_grid

# The standard deviations of normal priors, for standardised covariates.
SLOPE, BEND, DRIFT = 2.5, 0.15, 0.3
MOST_STEPS = 40
_FAR = 4.0  # a square stops growing so many standard deviations out


@dataclass(frozen=True, kw_only=True)
class Hazard:
    """A discrete hazard model: each cell of time has a level of its own, and the covariates shift its log odds.

    Args:
        cells: The number of cells, which hold about equally many rows. A time that many rows share gets its own too.
        flexible: Whether slopes may drift over time, and covariates have squares. Both are shrunk towards 0. Without
            them, hazards are nearly proportional.

    Examples:
        >>> data = qk.simulation.design("censored").sample(2000, seed=1)
        >>> learner = qk.outcome_model("hazard", flexible=False)
        >>> fit = qk.qte(data, "y", "t", ["x1"], event="event", propensity="logit", outcome_model=learner, seed=1)
        >>> round(fit.at(0.5).estimate)
        1
    """

    cells: int = 50
    flexible: bool = True

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "in_sample", "seeded", "censoring"})
    title: ClassVar[str] = "discrete hazard regression"
    citation: ClassVar[Citation] = Citation("Durations were modelled by a logistic regression of the hazard.")

    def __post_init__(self) -> None:
        check_integer("cells", self.cells, 2, 1000)
        check_flag("flexible", self.flexible)

    def fit(self, x: Array, target: Array, context: Context) -> HazardModel:
        weights = np.ones(len(x)) if context.weights is None else context.weights
        seen = np.ones(len(x)) if context.events is None else context.events
        cuts, terms = _cuts(target, seen, self.cells), Terms.of(x, weights, self.flexible)
        cell, columns = np.searchsorted(cuts, target) - 1, np.arange(len(cuts) - 1)
        # A censored row was at risk for a part of its last cell.
        last = np.where(seen, 1, (target - cuts[cell]) / np.diff(cuts)[cell])
        at_risk = np.where(columns == cell[:, None], last[:, None], columns < cell[:, None]) * weights[:, None]
        ends = (columns == cell[:, None]) * (seen * weights)[:, None]
        shares = ends.sum(axis=0) / np.maximum(at_risk.sum(axis=0), 1e-300)
        levels, free = logit(np.clip(shares, 0, 1)), (shares > 0) & (shares < 1 - 1e-9)
        progress = np.cumsum(ends.sum(axis=0)) - ends.sum(axis=0) / 2
        clock = (2 * progress / max(ends.sum(), 1e-300) - 1) * self.flexible
        design, slopes = terms.columns(x), np.zeros((2, len(terms.precisions)))
        if free.any():
            fit = _Likelihood(design, at_risk[:, free], ends[:, free], clock[free], terms)
            levels[free], slopes = fit.maximum(levels[free])
        return HazardModel(terms, cuts, levels, clock, slopes)


@dataclass(frozen=True, eq=False)
class Terms:
    """The standardised covariates, and the squares of those that have more than two values."""

    centres: Array
    scales: Array
    bends: Array

    @classmethod
    def of(cls, x: Array, weights: Array, flexible: bool) -> Terms:
        centres = weights @ x / weights.sum()
        scales = np.sqrt(weights @ (x - centres) ** 2 / weights.sum())
        bends = ((x > x.min(axis=0)) & (x < x.max(axis=0))).any(axis=0) & flexible
        return cls(centres, np.where(scales > 0, scales, 1), bends)

    @property
    def precisions(self) -> Array:
        return np.r_[np.full(len(self.centres), SLOPE**-2), np.full(self.bends.sum(), BEND**-2)]

    def columns(self, x: Array) -> Array:
        standard = (x - self.centres) / self.scales
        return np.hstack([standard, np.minimum(standard[:, self.bends] ** 2, _FAR**2) - 1])


@dataclass(frozen=True, eq=False)
class HazardModel:
    """`slopes` has one row for the middle of the `clock`, which runs from −1 to 1, and one for their drift along it."""

    terms: Terms
    cuts: Array
    levels: Array
    clock: Array
    slopes: Array

    def predict(self, x: Array) -> CdfGrid:
        shifts = self.terms.columns(x) @ self.slopes.T
        left = np.cumprod(expit(-(self.levels + shifts[:, :1] + shifts[:, 1:] * self.clock)), axis=1)
        beyond = np.nextafter(self.cuts[-1], np.inf)
        return CdfGrid(np.append(self.cuts, beyond), np.column_stack([np.zeros(len(x)), 1 - left, np.ones(len(x))]))


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """Rows by cells. Its derivatives are sums over one or the other, so no table has a row for each pair."""

    design: Array
    at_risk: Array
    ends: Array
    clock: Array
    terms: Terms

    def maximum(self, levels: Array) -> tuple[Array, Array]:
        """By Newton's method, with steps halved until they gain."""
        precisions = self.terms.precisions
        penalty = np.r_[np.full(len(levels), 1e-8), precisions, np.maximum(precisions, DRIFT**-2)]
        found = np.r_[levels, np.zeros(2 * len(precisions))]
        loss = self._loss(found, penalty)
        for _ in range(MOST_STEPS):
            gradient, curvature = self._derivatives(found)
            step = np.linalg.solve(curvature + np.diag(penalty), gradient - penalty * found)
            trials = ((self._loss(found + step / 2**k, penalty), found + step / 2**k) for k in range(20))
            before, (loss, found) = loss, next((each for each in trials if each[0] <= loss), (loss, found))
            if before - loss < 1e-7:
                break
        return found[: len(levels)], found[len(levels) :].reshape(2, -1)

    def _odds(self, coefficients: Array) -> Array:
        shifts = self.design @ coefficients[len(self.clock) :].reshape(2, -1).T
        return coefficients[: len(self.clock)] + shifts[:, :1] + shifts[:, 1:] * self.clock

    def _loss(self, coefficients: Array, penalty: Array) -> float:
        odds = self._odds(coefficients)
        return float(penalty @ coefficients**2 / 2 - np.sum(self.ends * odds + self.at_risk * log_expit(-odds)))

    def _derivatives(self, coefficients: Array) -> tuple[Array, Array]:
        x, clock, hazards = self.design, self.clock, expit(self._odds(coefficients))
        residuals, spread = self.ends - self.at_risk * hazards, self.at_risk * hazards * (1 - hazards)
        gradient = np.r_[residuals.sum(axis=0), residuals.sum(axis=1) @ x, residuals @ clock @ x]
        flat, tilted, bent = ((x.T * (spread @ clock**power)) @ x for power in range(3))
        mixed = np.vstack([x.T @ spread, x.T @ spread * clock])
        slopes = np.block([[flat, tilted], [tilted, bent]])
        return gradient, np.block([[np.diag(spread.sum(axis=0)), mixed.T], [mixed, slopes]])


def _cuts(target: Array, seen: Array, cells: int) -> Array:
    """The cells follow the events. The first starts below all rows, and the last event ends a cell."""
    inner = threshold_grid(target[seen == 1], cells) if seen.any() else np.empty(0)
    return np.unique(np.r_[np.nextafter(target.min(), -np.inf), inner, target.max()])
