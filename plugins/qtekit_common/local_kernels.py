"""The compiled loops of the trees that have a line in each leaf."""

import numpy as np

from qtekit.extend import Array, compiled

CELLS = 16  # into which a node cuts each covariate


@compiled(nogil=True, error_model="numpy")
def cell_products(x: Array, residuals: Array, weights: Array, rows: Array, centre: Array, cuts: Array) -> Array:
    """For each covariate and cell, the weighted sums of products of (1, x − centre, residual), and the count of rows.

    The last axis has the upper triangle row by row, and then the count. `cuts` has the shape (covariates, CELLS − 1).
    """
    width = x.shape[1] + 2
    values, products = np.ones(width), np.ones(width * (width + 1) // 2 + 1)
    sums = np.zeros((x.shape[1], CELLS, len(products)))
    for row in rows:
        for j in range(x.shape[1]):
            values[j + 1] = x[row, j] - centre[j]
        values[width - 1], place = residuals[row], 0
        for j in range(width):
            weighted = weights[row] * values[j]
            for k in range(j, width):
                products[place] = weighted * values[k]
                place += 1
        for j in range(x.shape[1]):
            cell = 0
            for step in (8, 4, 2, 1):
                cell += step * (cuts[j, cell + step - 1] < x[row, j])
            for k in range(len(products)):
                sums[j, cell, k] += products[k]
    return sums


@compiled(nogil=True, error_model="numpy")
def explained(products: Array, width: int, ridge: float) -> Array:
    """For each row of such sums, the sum of squares that a line explains, by Gaussian elimination."""
    found, gram, floors = np.zeros(len(products)), np.empty((width, width)), np.empty(width)
    for i in range(len(products)):
        place = 0
        for j in range(width):
            for k in range(j, width):
                gram[j, k] = products[i, place]
                place += 1
            floors[j] = ridge * abs(gram[j, j]) + 1e-200
        for j in range(width - 1):
            pivot = abs(gram[j, j]) + floors[j]
            found[i] += gram[j, width - 1] ** 2 / pivot
            for k in range(j + 1, width - 1):
                for other in range(k, width):
                    gram[k, other] -= gram[j, k] * gram[j, other] / pivot
    return found


@compiled(nogil=True)
def leaf_lines(x: Array, columns: Array, cuts: Array, children: Array, lines: Array, bounds: Array) -> Array:
    """A node sends a row to its child, or above its cut to the node after that. A leaf has the child 0."""
    fit = np.empty(len(x))
    for i in range(len(x)):
        node = 0
        while children[node]:
            node = children[node] + (x[i, columns[node]] > cuts[node])
        value = lines[node, 0]
        for j in range(x.shape[1]):
            value += lines[node, j + 1] * x[i, j]
        fit[i] = min(max(value, bounds[node, 0]), bounds[node, 1])
    return fit
