"""The compiled loop that sums Gaussian bumps."""

import numpy as np

from qtekit.extend import Array, compiled

_BLOCK = 256
_FAR = 40.0  # a squared distance at which a bump is lost in rounding


@compiled(nogil=True, error_model="numpy")
def sum_of_bumps(points: Array, centres: Array, heights: Array) -> Array:
    """Σ height × exp(−squared distance). `points` has the shape (covariates, rows)."""
    total, distances = np.zeros(points.shape[1]), np.empty(_BLOCK)
    for start in range(0, len(total), _BLOCK):
        own = total[start : start + _BLOCK]
        for k in range(len(centres)):
            distances[:] = 0
            for j in range(len(points)):
                values, centre = points[j, start : start + _BLOCK], centres[k, j]
                for i in range(len(own)):
                    distances[i] += (values[i] - centre) ** 2
            height = heights[k]
            for i in range(len(own)):
                own[i] += height * _decay(distances[i])
    return total


@compiled(nogil=True, error_model="numpy")
def _decay(distance: float) -> float:
    """exp(−distance) to 13 digits, as a power of a Taylor series. The processor can take several of these at once."""
    x = -min(distance, _FAR) / 256
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040))))))
    for _ in range(8):
        value *= value
    return value
