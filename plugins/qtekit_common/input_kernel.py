"""The compiled loop that encodes covariates."""

import numpy as np

from qtekit.extend import Array, compiled


@compiled(nogil=True, error_model="numpy")
def look_up(x: Array, cuts: Array, knots: Array, heights: Array, curved: Array, scores: Array, bins: Array) -> None:
    """Write each value's bin, and its score if its column is curved. The searches halve their step, with no branch."""
    for i in range(len(x)):
        for j in range(x.shape[1]):
            value, cell, knot = x[i, j], 0, 0
            for step in (32, 16, 8, 4, 2, 1):
                cell += step * (cuts[j, cell + step - 1] < value)
            bins[i, j] = cell
            if curved[j]:
                for step in (8, 4, 2, 1):
                    knot += step * (knots[j, knot + step] <= value)
                scores[i, j] = heights[j, knot]
                if value > knots[j, knot] and knots[j, knot + 1] < np.inf:
                    slope = (heights[j, knot + 1] - heights[j, knot]) / (knots[j, knot + 1] - knots[j, knot])
                    scores[i, j] = slope * (value - knots[j, knot]) + heights[j, knot]
