"""Finds the tied value that bears most on a quantile, and measures the step that it makes."""

from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.solution import Solution

# These three are in standard errors of the CDF.
NEAR = 2.0
NEAR_COARSE = 3.0
COARSE = 6.0
LARGEST_STEP = 0.45  # in standard errors of the estimate; a Wald interval bears steps up to this


class Tie(NamedTuple):
    """A tied value near a level.

    Attributes:
        size: Its probability.
        step: The distance in the outcome that it stands for: on a rounded outcome, about that between two values.
        coarse: Whether a whole interval of the CDF fits inside it.
    """

    value: float
    size: float
    step: float
    coarse: bool

    def matters(self, error: float) -> bool:
        """Whether it breaks a Wald interval with this standard error."""
        return self.coarse or self.step > LARGEST_STEP * error


class Grid(NamedTuple):
    """Evenly spaced values that hold all the probability near a level. Masses are in standard errors of the CDF."""

    spacing: float
    least: float
    largest: float


def find_grid(solution: Solution, level: float, cdf_error: float) -> Grid | None:
    values, sizes, first, last = solution.masses
    low, high = level - NEAR_COARSE * cdf_error, level + NEAR_COARSE * cdf_error
    near = np.flatnonzero((sizes > 0) & (last >= low) & (first <= high))
    if len(near) < 2 or first[near[0]] > max(low, 0) or last[near[-1]] < min(high, 1):
        return None
    spacings = np.diff(values[near])
    if not (np.allclose(first[near[1:]], last[near[:-1]]) and np.allclose(spacings, spacings[0], 1e-6, 0)):
        return None
    # Masses differ by luck too, so each moves one standard error towards their mean.
    mean = float(sizes[near].mean())
    luck = np.sqrt(mean / solution.effective_rows)
    least, largest = min(sizes[near].min() + luck, mean), max(sizes[near].max() - luck, mean)
    return Grid(float(spacings[0]), least / cdf_error, largest / cdf_error)


def find_tie(solution: Solution, level: float, cdf_error: float) -> Tie | None:
    """The nearest coarse mass within reach of the level, or else the tied value with the largest step."""
    masses = solution.masses
    distance = np.maximum(np.maximum(masses.first - level, level - masses.last), 0)
    coarse = masses.sizes > min(COARSE * cdf_error, 0.5)
    near = np.flatnonzero((masses.sizes > 0) & (distance <= np.where(coarse, NEAR_COARSE, NEAR) * cdf_error))
    if not near.size:
        return None
    steps = _steps(solution, near, NEAR * cdf_error)
    best = np.where(coarse[near], distance[near], np.inf).argmin() if coarse[near].any() else steps.argmax()
    found = near[best]
    return Tie(float(masses.values[found]), float(masses.sizes[found]), float(steps[best]), bool(coarse[found]))


def _steps(solution: Solution, chosen: Array, reach: float) -> Array:
    """Each chosen mass times the slope of the quantile function around it.

    The heaviest of many light ties is heavy by luck, so one standard error comes off each mass.
    """
    _, sizes, first, last = (each[chosen] for each in solution.masses)
    around = np.maximum(reach, sizes / 2)
    start, stop = np.maximum(first - around, 0), np.minimum(last + around, 1)
    slopes = (solution.curve.quantiles(stop) - solution.curve.quantiles(start)) / (stop - start)
    return slopes * np.maximum(sizes - np.sqrt(sizes / solution.effective_rows), 0)
