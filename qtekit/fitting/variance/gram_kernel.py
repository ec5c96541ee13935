"""The compiled loops behind the sums of a large sample's scores."""

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.compiling import compiled


@compiled(nogil=True, fastmath=True)
def add_products(left: tuple[Array, ...], right: tuple[Array, ...], gram: Array) -> None:
    """Add L'R. Each is the starts, columns and values of a sparse matrix, and then a factor for each of its rows."""
    starts, columns, values, factors = left
    other_starts, other_columns, other_values, other_factors = right
    for row in range(len(factors)):
        if (starts[row + 1] - starts[row]) * (other_starts[row + 1] - other_starts[row]):
            for j in range(starts[row], starts[row + 1]):
                line, value = gram[columns[j]], values[j] * factors[row] * other_factors[row]
                for k in range(other_starts[row], other_starts[row + 1]):
                    line[other_columns[k]] += value * other_values[k]


@compiled(nogil=True)
def count_entries(starts: Array, clusters: Array, counts: Array) -> None:
    """Add the number of each row's entries to that of its cluster."""
    for row in range(len(clusters)):
        counts[clusters[row]] += starts[row + 1] - starts[row]


@compiled(nogil=True)
def place_entries(
    starts: Array, columns: Array, values: Array, clusters: Array, shift: int, factors: Array, free: Array, table: Array
) -> None:
    """Write a sparse matrix's entries, scaled by their clusters' `factors`, to the `free` places of those clusters."""
    for row in range(len(clusters)):
        cluster = clusters[row]
        for entry in range(starts[row], starts[row + 1]):
            table[free[cluster], 0], table[free[cluster], 1] = columns[entry] + shift, values[entry] * factors[cluster]
            free[cluster] += 1


@compiled(nogil=True, fastmath=True)
def gram_of(ends: Array, table: Array, width: int) -> Array:
    """The sum of each unit's vector times itself. A unit's entries are the rows of `table` up to its end."""
    gram, vector, used = np.zeros((width, width)), np.zeros(width), np.zeros(width, np.bool_)
    columns, values, start = np.empty(width, np.int64), np.empty(width), 0
    for end in ends:
        count = 0
        for entry in range(start, end):
            column = int(table[entry, 0])
            if not used[column]:
                used[column], columns[count] = True, column
                count += 1
            vector[column] += table[entry, 1]
        for k in range(count):
            values[k], vector[columns[k]], used[columns[k]] = vector[columns[k]], 0.0, False
        for j in range(count):
            line, value = gram[columns[j]], values[j]
            line[columns[j]] += value * value / 2
            for k in range(j):
                line[columns[k]] += value * values[k]
        start = end
    return gram + gram.T
