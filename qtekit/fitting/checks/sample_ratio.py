"""Tests whether the arms' sizes fit the shares that the user declared."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from qtekit.base.checks import Array
from qtekit.base.formats import joined
from qtekit.base.notices import Notice
from qtekit.data.design.record import Design, by_arm, group_sums

FALSE_ALARMS = 0.001


class ArmCounts(NamedTuple):
    """The arms' numbers of rows and of clusters. Those of blocks of whole clusters add up.

    Attributes:
        rows: The number in each arm, and below it the number that the known shares lead one to expect.
        clusters: The same, with each cluster in the arm of most of its rows; None without clusters.
        mixed: The clusters with rows in several arms.
        unlike: The chance that two rows of a cluster differ in their arm, summed over the clusters.
        unlike_by_lot: What that would be if single rows had been assigned.
    """

    rows: Array
    clusters: Array | None = None
    mixed: int = 0
    unlike: float = 0.0
    unlike_by_lot: float = 0.0

    @property
    def clusters_were_assigned(self) -> bool:
        """A few stray events do not make an experiment on users one on events."""
        return self.clusters is not None and self.unlike <= self.unlike_by_lot / 2


def sample_ratio_warnings(design: Design, known: Array, arms: Sequence[str]) -> list[Notice]:
    """Under sampling weights the arms' numbers need not fit."""
    if design.weighted:
        return []
    by_way = [arm_counts(way, known, design.copies) for way in design.ways]
    counts = next((each for each in by_way if each.clusters_were_assigned), by_way[0])
    if design.crossed is not None and not counts.clusters_were_assigned and _fit_both_ways(design, known):
        return []
    return list(mismatch(counts, arms))


def _fit_both_ways(design: Design, known: Array) -> bool:
    """Whether chance explains the arms' shares, where a row's arm may depend on both of its clusters."""
    differences = (design.mean((design.assigned == arm) - chances) for arm, chances in enumerate(by_arm(known).T))
    return all(difference**2 <= chdtri(1, FALSE_ALARMS) * error**2 for difference, error in differences)


def arm_counts(design: Design, known: Array, copies: Array | None = None) -> ArmCounts:
    """Each row may stand for several `copies`."""
    copies, chances = np.ones(len(design)) if copies is None else copies, by_arm(known)
    arms, count = np.asarray(design.assigned, int), chances.shape[1]
    rows = np.array([np.bincount(arms, copies, count), copies @ chances])
    if design.clusters is None:
        return ArmCounts(rows)
    table = np.bincount(count * design.clusters + arms, copies, count * design.unit_count).reshape(-1, count)
    sizes = table.sum(axis=1)
    shares = group_sums(design.clusters, chances * copies[:, None])[sizes > 0] / sizes[sizes > 0, None]
    table, sizes = table[sizes > 0], sizes[sizes > 0]
    is_most = table == table.max(axis=1, keepdims=True)
    clusters = np.array([np.sum(is_most / is_most.sum(axis=1, keepdims=True), axis=0), shares.sum(axis=0)])
    unlike = (sizes**2 - np.sum(table**2, axis=1)) / np.maximum(sizes * (sizes - 1), 1)
    by_lot = (sizes > 1) @ (1 - np.sum(shares**2, axis=1))
    return ArmCounts(rows, clusters, int(np.count_nonzero(unlike)), float(unlike.sum()), float(by_lot))


def mismatch(counts: ArmCounts, arms: Sequence[str]) -> Iterator[Notice]:
    """Pearson's test on the units that were assigned, and a warning of those that strayed into another arm."""
    by_cluster = counts.clusters_were_assigned
    seen, expected = np.asarray(counts.clusters if by_cluster else counts.rows)
    if chdtrc(len(seen) - 1, np.sum((seen - expected) ** 2 / expected)) < FALSE_ALARMS:
        unit = "clusters" if by_cluster else "rows"
        numbers = zip(arms, seen, expected, strict=True)
        sizes = joined([f"{arm} has {own:,.0f} in place of {due:,.0f}" for arm, own, due in numbers])
        yield Notice(
            "sample_ratio",
            f"Sample ratio mismatch: the arms do not have the {unit} that the known shares lead one to expect "
            f"({sizes}; p < {FALSE_ALARMS:g}). Either the shares are wrong, or {unit} were lost from an arm, "
            "which can bias every estimate. Check the assignment and the logging before you read the result."
            + (" If whole users were assigned, declare them as cluster." if counts.clusters is None else ""),
        )
    if by_cluster and counts.mixed:
        yield Notice(
            "mixed_clusters",
            f"Clusters in more than one arm: {counts.mixed:,} of {seen.sum():,.0f}, though whole clusters seem to "
            "have been assigned. The estimate takes each row's arm as it stands, and the check of the sample "
            "ratio that of most of a cluster's rows. If the others were logged wrongly, give them the arm that "
            "was assigned.",
        )
