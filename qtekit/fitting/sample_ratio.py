"""Tests whether the arms' sizes fit the shares that the user declared."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from qtekit.base.checks import Array
from qtekit.base.formats import joined
from qtekit.base.notices import OfAllRows
from qtekit.data.design.record import Design, assigned_units, by_arm

FALSE_ALARMS = 0.001


def ratio_doubts(design: Design, known: Array, arms: Sequence[str]) -> list[str]:
    """Pearson's test on the units that were assigned. Under sampling weights their numbers need not fit."""
    if design.weighted:
        return []
    units = assigned_units(design)
    counts = seen_and_expected(units, np.asarray(design.assigned, int), known)
    return mismatch(counts, arms, design.clusters is not None, units.max() + 1 < len(design))


def seen_and_expected(units: Array, assigned: Array, known: Array, copies: Array | float = 1.0) -> Array:
    """A row of each, with the number of units in each arm. Those of blocks of whole units add up."""
    shares, chances = copies / np.bincount(units)[units], by_arm(known)
    return np.array([np.bincount(assigned, shares, chances.shape[1]), shares @ chances])


def mismatch(numbers: Array, arms: Sequence[str], has_clusters: bool, counts_clusters: bool) -> list[str]:
    seen, expected = numbers
    if chdtrc(len(seen) - 1, np.sum((seen - expected) ** 2 / expected)) >= FALSE_ALARMS:
        return []
    unit = "clusters" if counts_clusters else "rows"
    counts = joined(
        [f"{arm} has {own:,.0f} in place of {due:,.0f}" for arm, own, due in zip(arms, seen, expected, strict=True)]
    )
    whole = " If whole users were assigned, declare them as cluster." * (not has_clusters)
    message = (
        f"Sample ratio mismatch: the arms do not have the {unit} that the known shares lead one to expect ({counts}; "
        f"p < {FALSE_ALARMS:g}). Either the shares are wrong, or {unit} were lost from an arm, which can bias every "
        f"estimate. Check the assignment and the logging before you read the result.{whole}"
    )
    return [OfAllRows(message)]
