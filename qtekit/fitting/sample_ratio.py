"""Tests whether the arms' sizes fit the shares that the user declared."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from qtekit.base.checks import Array
from qtekit.base.formats import joined
from qtekit.data.design.record import Design, assigned_units, by_arm, group_sums

FALSE_ALARMS = 0.001


def ratio_doubts(design: Design, known: Array, arms: Sequence[str]) -> list[str]:
    """Pearson's test on the units that were assigned. Under sampling weights their numbers need not fit."""
    if design.weighted:
        return []
    units = assigned_units(design)
    sizes = np.bincount(units)
    expected = np.sum(group_sums(units, by_arm(known)) / sizes[:, None], axis=0)
    seen = np.bincount(np.asarray(design.assigned, int), 1 / sizes[units], len(expected))
    if chdtrc(len(seen) - 1, np.sum((seen - expected) ** 2 / expected)) >= FALSE_ALARMS:
        return []
    unit = "clusters" if len(sizes) < len(design) else "rows"
    counts = joined(
        [f"{arm} has {own:,.0f} for {due:,.0f}" for arm, own, due in zip(arms, seen, expected, strict=True)]
    )
    whole = " If whole users were assigned, declare them as cluster." * (design.clusters is None)
    return [
        f"Sample ratio mismatch: the arms do not have the {unit} that the known shares lead one to expect ({counts}; "
        f"p < {FALSE_ALARMS:g}). Either the shares are wrong, or {unit} were lost from an arm, which can bias every "
        f"estimate. Check the assignment and the logging before you read the result.{whole}"
    ]
