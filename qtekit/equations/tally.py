"""The observed outcomes of a moment, summed by distinct value. Tallies of blocks of rows add up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array

_LOOKUP_CELLS = 1 << 14


class Tally(NamedTuple):
    """Arrays with one entry for each value, in rising order of the values.

    Attributes:
        masses: The sum of its rows' weights in the moment, times their sampling weights.
        weights: The sum of their sampling weights.
        counts: Their number.
    """

    values: Array
    masses: Array
    weights: Array
    counts: Array

    def take(self, chosen: Array | slice) -> Tally:
        return Tally(*(each[chosen] for each in self))


def tally_of(values: Array, masses: Array, weights: Array, counts: Array | None = None) -> Tally:
    """From one entry for each row. Where all rows weigh alike, the values alone need sorting, which is far quicker."""
    if not values.size:
        return Tally(*np.empty((4, 0)))
    if counts is None and _is_constant(masses) and _is_constant(weights):
        ordered = np.sort(values)
        if (starts := _starts(ordered)) is None:
            return Tally(ordered, masses, weights, np.broadcast_to(1.0, len(values)))
        sizes = np.diff(starts, append=len(values)).astype(float)
        return Tally(ordered[starts], masses[0] * sizes, weights[0] * sizes, sizes)
    order = np.argsort(values)
    rows = Tally(values, masses, weights, np.ones(len(values)) if counts is None else counts).take(order)
    if (starts := _starts(rows.values)) is None:
        return rows
    return Tally(rows.values[starts], *(np.add.reduceat(each, starts) for each in rows[1:]))


def joined_tallies(tallies: Sequence[Tally]) -> Tally:
    if len(tallies) == 1:
        return tallies[0]
    return tally_of(*(np.concatenate([np.empty(0), *(each[field] for each in tallies)]) for field in range(4)))


def bins_of(values: Array, edges: Array) -> Array:
    """`np.searchsorted(edges, values)`. For many values and few edges, most are looked up in an even grid instead."""
    if len(values) < 4 * _LOOKUP_CELLS or not 1e-290 < (width := edges[-1] - edges[0]) < np.inf:
        return np.searchsorted(edges, values)

    def cells(points: Array) -> Array:
        return np.clip((points - edges[0]) * (_LOOKUP_CELLS / width) + 1, 0, _LOOKUP_CELLS + 2).astype(np.int32)

    # A value and an edge are in the same order as their cells, unless they share one.
    own = cells(edges)
    table = np.searchsorted(own, np.arange(_LOOKUP_CELLS + 3)).astype(np.int32)
    table[own] = -1
    found = table.take(cells(values))
    unsure = np.flatnonzero(found < 0)
    found[unsure] = np.searchsorted(edges, values[unsure])
    return found


def _is_constant(values: Array) -> bool:
    return values.strides == (0,) or bool(values.min() == values.max())


def _starts(ordered: Array) -> Array | None:
    """Where each run of equal values starts, or None if no two are equal."""
    differs = ordered[1:] != ordered[:-1]
    return None if differs.all() else np.flatnonzero(np.r_[True, differs])
