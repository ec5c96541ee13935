"""The recentred influence function of a quantile (Firpo, Fortin and Lemieux): RIF = Q + (τ − 1(Y ≤ Q)) / f(Q)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.moment import Moment
from qtekit.estimands.fitted import Fitted

LEAST_TAIL_ROWS = 5
KERNEL_SHARE = 2 / 3  # the kernel's standard deviation, as a share of the half-width of Hall and Sheather's window
MOST_MASS = 4  # in half-widths of that window; a tie of this size leaves its quantile no density


@dataclass(frozen=True, eq=False)
class Recentred:
    """The parts of the RIF, with one entry for each level.

    Attributes:
        weights: Of each row, adding up to 1.
        widths: The standard deviations of the Gaussian kernel.
        heaps: The share of the rows on the quantile itself, in half-widths of the window.
        is_thin: Whether too few rows lie beyond the level.
    """

    outcome: Array
    weights: Array
    levels: Array
    quantiles: Array
    widths: Array
    heaps: Array
    is_thin: Array

    @classmethod
    def of(cls, outcome: Array, factors: Array, fitted: Fitted, bandwidth: float | None) -> Recentred:
        """The kernel follows the spacing of the quantiles around each level, so it suits skewed outcomes too."""
        weights, levels = factors * fitted.weights / (factors @ fitted.weights), fitted.levels
        curve, rows, z = fitted.solve(Moment((factors, outcome))), 1 / (weights @ weights), ndtri(levels)
        tails, quantiles = np.minimum(levels, 1 - levels), curve.quantiles(levels)
        half = np.minimum((1.96**2 / rows * 1.5 * _normal(z) ** 2 / (2 * z**2 + 1)) ** (1 / 3), 0.9 * tails)
        first, last = curve.cdf(np.nextafter(quantiles, -np.inf)), curve.cdf(quantiles)
        low, high = np.minimum(levels - half, first - 1e-9), np.maximum(levels + half, last + 1e-9)
        spacing = KERNEL_SHARE * (curve.quantiles(high) - curve.quantiles(low)) / 2
        widths = np.where(spacing > 0, spacing, 1.0) if bandwidth is None else np.full(len(levels), bandwidth)
        heaps = np.maximum(last - first - 2 / rows, 0) / half
        return cls(outcome, weights, levels, quantiles, widths, heaps, rows * tails < LEAST_TAIL_ROWS - 1e-9)

    @property
    def has_value(self) -> Array:
        return ~self.is_thin & (self.heaps < MOST_MASS)

    def below(
        self,
    ) -> Array:
        return 1.0 * (self.outcome[:, None] <= self.quantiles)

    def kernel(
        self,
    ) -> Array:
        """Each row's part in the density at each quantile."""
        return _normal((self.outcome[:, None] - self.quantiles) / self.widths) / self.widths

    def densities(self) -> Array:
        found = self.weights @ self.kernel()
        if not (found * self.widths > 1e-12).all():
            raise InputError("bandwidth is so small that no outcome lies near one of the quantiles. Raise it.")
        return found

    def density_slopes(self) -> Array:
        return self.weights @ (self.kernel() * (self.outcome[:, None] - self.quantiles)) / self.widths**2

    def doubts(self, whose: str = "") -> Iterator[str]:
        def levels(chosen: Array) -> str:
            return ", ".join(f"{level:.10g}" for level in self.levels[chosen])

        if self.is_thin.any():
            yield (
                f"No slopes in a thin tail{whose}: fewer than {LEAST_TAIL_ROWS} rows lie beyond the levels "
                f"{levels(self.is_thin)}, so they have no estimate. Choose levels nearer the median."
            )
        if (on_mass := ~self.is_thin & ~self.has_value).any():
            yield (
                f"No slopes on a point mass{whose}: at the levels {levels(on_mass)} so many rows share one value that "
                "the quantile has no density, and a small shift does not move it. They have no estimate."
            )
        if (heaped := self.has_value & (self.heaps > 1)).any():
            yield (
                f"Heaped outcomes{whose}: many rows lie on the quantile at the levels {levels(heaped)}. The density "
                "there depends on the kernel, and so does the size of every slope. Compare a few values of bandwidth."
            )


def _normal(values: Array) -> Array:
    return np.exp(-0.5 * values**2) / np.sqrt(2 * np.pi)
