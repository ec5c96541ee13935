"""Refuses an arm or a group that is too small to estimate."""

from collections.abc import Sequence

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, counted
from qtekit.base.formats import joined
from qtekit.data.design.record import Design

LEAST_ROWS = 5  # of one among many arms, and of an arm within a group
_MOST_NAMED = 6


def check_arms(design: Design, labels: Sequence[str], role: str, advice: str) -> None:
    """`role` is that of the column that was assigned, and `advice` what to do if it has too many values."""
    if design.arm_count > 2:
        rows = {f"the arm {label!r}": np.asarray(design.assigned) == arm for arm, label in enumerate(labels)}
        _check(design, rows, role, f"Remove those rows, or correct the values. {advice}".strip())
        return
    for arm, word in enumerate(("control", "treated")):
        member = design.assigned == arm
        if design.row_count(member) < 2 or (design.clusters is not None and not np.ptp(design.clusters[member])):
            argument, unit = (role, "row") if design.clusters is None else ("cluster", "cluster")
            raise InputError(f"{argument}: the {word} arm is a single {unit}. Each arm needs at least two.")


def check_group(design: Design, member: Array, group: str, arms: Sequence[str], argument: str, remedy: str) -> None:
    """`member` marks the rows of the `group`, which is given in words."""
    rows = {f"the arm {label!r} in {group}": member & (design.assigned == arm) for arm, label in enumerate(arms)}
    _check(design, rows or {group: member}, argument, remedy)


def _check(design: Design, rows: dict[str, Array], argument: str, remedy: str) -> None:
    small = []
    for name, member in rows.items():
        count = design.row_count(member)
        clusters = count if design.clusters is None else design.fewest_units(member)
        if count < LEAST_ROWS or clusters < 2:
            where = " in one cluster" if design.clusters is not None and clusters == 1 else ""
            small.append(f"{name} has {counted(count, 'row')}{where}")
    if small:
        named = small[:_MOST_NAMED]
        if len(small) > _MOST_NAMED:
            named.append(f"{len(small) - _MOST_NAMED} more are as small")
        needed = f"Each needs {LEAST_ROWS} rows" + ("" if design.clusters is None else " in two clusters")
        raise InputError(f"{argument}: {joined(named)}, too few to estimate. {needed}. {remedy}")
