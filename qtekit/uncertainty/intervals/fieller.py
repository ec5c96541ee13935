"""Fieller's interval for a ratio N / D: the values r at which the test of N − r × D = 0 does not reject.

It is lopsided where D is noisy, as it should be. Its test of no change is the test of the difference N − D.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qtekit.base.checks import Array
from qtekit.uncertainty.intervals.rule import centre_and_error


@dataclass(frozen=True)
class Fieller:
    """The estimates of N and D, with their variances and their covariance."""

    top: float
    bottom: float
    top_variance: float
    bottom_variance: float
    covariance: float

    @classmethod
    def of(cls, top: float, bottom: float, top_draws: Array, bottom_draws: Array, spread: str) -> Fieller:
        """The covariance comes from the spread of a difference, so that it too follows the scheme's `spread`."""
        first, second = (centre_and_error(draws, spread)[1] for draws in (top_draws, bottom_draws))
        if not (first and second):
            return cls(top, bottom, first**2, second**2, 0.0)
        factor = 1.0 if 0.2 < first / second < 5 else first / second
        of_difference = centre_and_error(top_draws - factor * bottom_draws, spread)[1]
        covariance = (first**2 + (factor * second) ** 2 - of_difference**2) / (2 * factor)
        return cls(top, bottom, first**2, second**2, float(np.clip(covariance, -first * second, first * second)))

    def statistic(self, ratio: float) -> float:
        """The standardised distance of the estimate from this ratio."""
        variance = self.top_variance - 2 * ratio * self.covariance + ratio**2 * self.bottom_variance
        return math.copysign(1, self.bottom) * (self.top - ratio * self.bottom) / math.sqrt(max(variance, 1e-300))

    def limits(self, critical: Array) -> tuple[Array, Array]:
        """The confidence limits, which are infinite at a critical value at which D may be 0."""
        curvature = self.bottom**2 - critical**2 * self.bottom_variance
        middle = self.top * self.bottom - critical**2 * self.covariance
        half = np.sqrt(np.maximum(middle**2 - curvature * (self.top**2 - critical**2 * self.top_variance), 0))
        closed, divisor = curvature > 0, np.maximum(curvature, 1e-300)
        with np.errstate(over="ignore"):
            low, high = (middle - half) / divisor, (middle + half) / divisor
        return np.where(closed, low, -np.inf), np.where(closed, high, np.inf)
