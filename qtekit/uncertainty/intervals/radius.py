"""How large the ellipse of two CDF errors must be, for the effect between two quantiles that move in steps.

In the plane of the two errors, the effects up to the true one fill a region whose edge is a staircase. The interval
misses if the ellipse around the errors does not reach it. That is likeliest where the truth sits on a corner, with both
quantiles on the edge of a step, and the radius is set for that case.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from qtekit.base.checks import Array
from qtekit.uncertainty.intervals.ties import Grid

_RADII = np.linspace(0, 12, 241)
_ALONG = (np.arange(8) + 0.5) / 16  # distances to the nearest corner, as shares of that between two


def ellipse_radius(correlation: float, grids: Sequence[Grid] = ()) -> Callable[[Array], Array]:
    """For any critical values, the radii at which the ellipse misses as rarely as a normal interval does.

    For 1.96 in independent arms it is 2.06. It falls to about 1.75 if both arms have `grids` with small steps.
    """
    misses = _misses_at_one_corner(correlation)
    if grids:
        misses = np.minimum(misses, _misses_on_a_grid(correlation, *grids))
    normal = -ndtri(misses / 2)
    return lambda critical: np.maximum(critical + np.interp(critical, normal, _RADII - normal), 0)


def _misses_at_one_corner(correlation: float) -> Array:
    """Only one side can miss, and its statistic is a mixture of χ² with one and two degrees of freedom."""
    return ndtr(-_RADII) + (0.25 + np.arcsin(correlation) / (2 * np.pi)) * np.exp(-(_RADII**2) / 2)


def _misses_on_a_grid(correlation: float, first: Grid, second: Grid) -> Array:
    """The corners lie along a line, and those at which the other side misses lie two steps of the effect beyond it.

    Uneven masses count as the largest for the distance between corners, and as the least for that between the lines.
    """

    def length(a: float, b: float) -> float:
        return float(np.sqrt(a**2 + b**2 - 2 * correlation * a * b)) + 1e-12

    apart = length(first.largest, second.largest) / np.sqrt(max(1 - correlation**2, 1e-12))
    step = first.least * second.least / length(first.least, second.least)
    across = np.sqrt(np.maximum(_RADII[:, None] ** 2 - (apart * _ALONG) ** 2, 0))
    return np.mean(ndtr(-across) + ndtr(-across - 2 * step), axis=1)
