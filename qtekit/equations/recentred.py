"""The recentred influence function of a quantile (Firpo, Fortin and Lemieux): RIF = Q + (τ − 1(Y ≤ Q)) / f(Q)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.notices import Notice
from qtekit.equations.distributions import normal_density
from qtekit.equations.fitted import Fitted
from qtekit.equations.moment import Moment
from qtekit.equations.solution import LEAST_TAIL_ROWS

INTERCEPT = "(intercept)"
# These two are in half-widths of Hall and Sheather's window around a level.
REACH = 2.5  # of the kernel over the levels
MOST_MASS = 3.0  # a tie of this size is a point mass, which has no density


class Sparsity(NamedTuple):
    """The slope of the quantile function at each level, which is 1 / f(Q).

    Attributes:
        influence: Each row's influence on it, of shape (rows, levels).
        nearness: How much each row counts as lying at each level, with a weighted mean near 1.
    """

    values: Array
    influence: Array
    nearness: Array


@dataclass(frozen=True, eq=False)
class Recentred:
    """The parts of the RIF, with one entry for each level. The rows' `weights` add up to 1."""

    outcome: Array
    weights: Array
    levels: Array
    quantiles: Array
    bandwidth: float | None

    @classmethod
    def of(cls, outcome: Array, factors: Array, fitted: Fitted, bandwidth: float | None) -> Recentred:
        weights, quantiles = factors * fitted.weights, fitted.solve(Moment((factors, outcome))).quantiles(fitted.levels)
        return cls(outcome, weights / weights.sum(), fitted.levels, quantiles, bandwidth)

    @property
    def has_value(self) -> Array:
        return ~self._is_thin & ~self._is_on_mass

    @cached_property
    def rows(self) -> float:
        """The effective number of rows."""
        return float(1 / (self.weights @ self.weights))

    def below(self) -> Array:
        return 1.0 * (self.outcome[:, None] <= self.quantiles)

    def sparsity(self) -> Sparsity:
        return self._by_spacings() if self.bandwidth is None else self._by_density(self.bandwidth)

    def warnings(self, whose: str = "") -> Iterator[Notice]:
        def levels(chosen: Array) -> str:
            return ", ".join(f"{level:.10g}" for level in self.levels[chosen])

        if self._is_thin.any():
            yield Notice(
                "no_slope_in_tail",
                f"No slopes in a thin tail{whose}: fewer than {LEAST_TAIL_ROWS} rows lie beyond the levels "
                f"{levels(self._is_thin)}, so they have no estimate. Choose levels nearer the median.",
            )
        if (on_mass := ~self._is_thin & self._is_on_mass).any():
            yield Notice(
                "no_slope_on_mass",
                f"No slopes on a point mass{whose}: at the levels {levels(on_mass)} the quantile may lie on a "
                "value that many rows share. It has no density there, and no small shift moves it, so there is "
                "no estimate.",
            )
        if (heaped := self.has_value & self._is_heaped).any():
            yield Notice(
                "heaped_outcomes",
                f"Heaped outcomes{whose}: many rows share a value near the levels {levels(heaped)}. The density "
                "there depends on how it is smoothed, and so does the size of every slope. Compare a few values "
                "of bandwidth.",
            )

    @cached_property
    def _halves(self) -> Array:
        z, tails = ndtri(self.levels), np.minimum(self.levels, 1 - self.levels)
        return np.minimum((1.96**2 / self.rows * 1.5 * normal_density(z) ** 2 / (2 * z**2 + 1)) ** (1 / 3), tails / 2)

    @cached_property
    def _tally(self) -> tuple[Array, Array, Array]:
        """The distinct outcomes that have weight, each row's place among them, and their shares."""
        values = np.unique(self.outcome[self.weights > 0])
        codes = np.minimum(np.searchsorted(values, self.outcome), len(values) - 1)
        return values, codes, np.bincount(codes, self.weights)

    @cached_property
    def _ties(self) -> tuple[Array, Array, Array]:
        """The places of the tied values. Then for each level: their sizes in half-widths, and their distances."""
        _, codes, masses = self._tally
        tied = np.flatnonzero(np.bincount(codes, self.weights > 0) > 2)
        last, sizes = np.cumsum(masses)[tied, None], masses[tied, None]
        return tied, sizes / self._halves, np.maximum(last - sizes - self.levels, self.levels - last)

    @property
    def _is_thin(self) -> Array:
        return self.rows * np.minimum(self.levels, 1 - self.levels) < LEAST_TAIL_ROWS - 1e-9

    @property
    def _is_on_mass(self) -> Array:
        (_, sizes, distances), errors = self._ties, np.sqrt(self.levels * (1 - self.levels) / self.rows)
        return np.asarray(((sizes >= MOST_MASS) & (distances < 2 * errors)).any(axis=0))

    @property
    def _is_heaped(self) -> Array:
        tied, sizes, distances = self._ties
        if self.bandwidth is None:
            is_near = (sizes < MOST_MASS) & (distances < self._halves)
        else:
            is_near = np.abs(self._tally[0][tied, None] - self.quantiles) < 2 * self.bandwidth
        return np.asarray(((sizes > 1) & is_near).any(axis=0))

    def _by_spacings(self) -> Sparsity:
        """The spacings of the outcomes, under Epanechnikov's kernel over the normal scores of their levels.

        On that scale a quantile function is nearly straight, even if skewed. The kernel stops short of a point mass.
        """
        (values, codes, masses), (tied, sizes, distances) = self._tally, self._ties
        shares, centres = np.cumsum(masses), ndtri(self.levels)
        scores, heights = ndtri(np.clip(shares, 1e-15, 1 - 1e-15)), normal_density(centres)
        offsets, is_mass = scores[:, None] - centres, sizes >= MOST_MASS
        edges = np.abs(offsets[np.maximum(tied[:, None] - (offsets[tied] > 0), 0), np.arange(len(centres))])
        room = np.where(is_mass & self.has_value, edges, np.inf).min(axis=0, initial=np.inf)
        widest = np.where(~is_mass & (distances <= 0), sizes, 0).max(axis=0, initial=0)
        reach = np.minimum(self._halves * np.maximum(REACH, widest) / heights, room)
        spacings, places = np.append(np.diff(values), 0), offsets / reach
        slopes = -1.5 * places * (np.abs(places) < 1 - 1e-9)  # of the kernel
        rises = slopes * (spacings / normal_density(scores))[:, None] / reach**2 / heights
        influence = np.cumsum(rises[::-1], axis=0)[::-1] - shares @ rises
        nearness = _kernel((ndtri(np.clip(shares - masses / 2, 0, 1))[:, None] - centres) / reach)
        nearness /= np.maximum(masses @ nearness, 1e-300)
        return Sparsity(spacings @ _kernel(places) / reach / heights, influence[codes], nearness[codes])

    def _by_density(self, width: float) -> Sparsity:
        """From a Gaussian kernel at the quantile, whose own error moves the density too."""
        distances, below = (self.outcome[:, None] - self.quantiles) / width, self.below()
        kernel = normal_density(distances) / width
        density, slope = self.weights @ kernel, self.weights @ (kernel * distances) / width
        if not (density * width > 1e-12).all():
            raise InputError("bandwidth is so small that no outcome lies near one of the quantiles. Raise it.")
        of_density = kernel - density + slope * (self.weights @ below - below) / density
        return Sparsity(1 / density, -of_density / density**2, kernel / density)


def _kernel(places: Array) -> Array:
    return 0.75 * np.maximum(1 - places**2, 0)
