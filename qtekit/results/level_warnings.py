"""Warnings about single levels: those on a point mass, and those in a thin tail."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qtekit.errors import listed
from qtekit.results.arm import Arm


def level_warnings(arms: Mapping[str, Arm], levels: Sequence[float]) -> list[str]:
    inverted = all(arm.replicates is not None for arm in arms.values())
    doubts = []
    masses = {(name, level): arm.mass_near(level) for name, arm in arms.items() for level in levels}
    masses = {key: value for key, value in masses.items() if value is not None}
    if masses:
        near, values = (
            sorted({level for _, level in masses}),
            sorted({value for value in masses.values() if value is not None}),
        )
        how = " Their intervals invert each arm's CDF interval, and are conservative." if inverted else ""
        ties = listed((float(f"{value:.7g}") for value in values), 4)
        doubts.append(f"Levels on or near a point mass (ties at {ties}): {listed(near, 12)}.{how}")
    thin = [level for level in levels if any(arm.in_thin_tail(level) for arm in arms.values())]
    if thin:
        rows = min(arm.tail_rows(level) for arm in arms.values() for level in thin)
        how = " Their intervals invert each arm's CDF interval, cannot reach past the data, and may be too narrow."
        doubts.append(
            f"Levels in a tail with too few rows (as few as {rows:.1f} effective rows of one arm beyond them): "
            f"{listed(thin, 12)}.{how if inverted else ''}"
        )
    return doubts
