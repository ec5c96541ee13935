"""Finds the period in which each row's treatment starts, or refuses where the data do not show it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qtekit.extend import Array, InputError, Notice, Sample


@dataclass(frozen=True, eq=False)
class Starts:
    """Each row's first treated period, or infinity. It is found once, as a group or a resample may not show it.

    Attributes:
        by_position: The starts, by the rows' positions in the user's data.
        doubts: Warnings about starts that were read from a status.
    """

    by_position: Array
    doubts: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, sample: Sample) -> Starts:
        doubts: tuple[Notice, ...] = ()
        if "first_treated" in sample.arrays:
            starts = sample["first_treated"]
        elif (owners := _owners_of_status(sample)) is not None:
            starts = _first_treated(sample, owners)
            _check_against_start(sample, starts)
            doubts = tuple(_after_a_gap(sample, owners, starts))
        else:
            starts = np.where(sample["treated"] == 1, _start_of_group(sample), np.inf)
        by_position = np.full(np.max(np.asarray(sample.positions)) + 1, np.inf)
        by_position[sample.positions] = starts
        return cls(by_position, doubts)

    def of_rows(self, sample: Sample) -> Array:
        return self.by_position[sample.positions]


def differs_within(groups: Array, values: Array) -> Array:
    """For each row, whether its group has more than one value."""
    some = np.zeros(groups.max() + 1)
    some[groups] = values
    return (np.bincount(groups, some[groups] != values) > 0)[groups]


def _owners_of_status(sample: Sample) -> Array | None:
    """The units or clusters in which `treated` switches on, if it says in each row whether the treatment has begun.

    A cluster may also hold rows of both groups. Only a status is the same for all its rows of a period, and stays on.
    """
    treated = sample["treated"]
    if "unit" in sample.arrays:
        return sample["unit"] if differs_within(sample["unit"], treated).any() else None
    for owners in (way.clusters for way in sample.design.ways if way.clusters is not None):
        stays_on = (treated == (sample["time"] >= _first_treated(sample, owners))).all()
        if stays_on and differs_within(owners, treated).any():
            return owners
    return None


def _first_treated(sample: Sample, owners: Array) -> Array:
    treated, starts = sample["treated"] == 1, np.full(owners.max() + 1, np.inf)
    np.minimum.at(starts, owners[treated], sample["time"][treated])
    return starts[owners]


def _start_of_group(sample: Sample) -> float:
    periods, columns = np.unique(sample["time"]), sample.names.columns
    if "start" in sample.arrays:
        return float(sample["start"][0])
    if len(periods) <= 2:
        return float(periods[-1])
    labels, first = sample.categories["time"], sample["time"][sample["treated"] == 1].min(initial=np.inf)
    if periods[0] < first < np.inf and "unit" not in sample.arrays:
        raise InputError(
            f"treated: {columns['treated']!r} marks no row before the period {labels[(periods < first).sum()]}. "
            "If it is a status, it does not show which earlier rows belong to the treated: give unit, or a cluster in "
            "which it switches on for all rows at once, or first_treated. If it marks a group, give start."
        )
    raise InputError(
        f"start is needed: {columns['treated']!r} marks a group, and {columns['time']!r} has {len(periods)} periods, "
        f"so the data do not show when its treatment began. Set start to the first treated period, from {labels[1]} "
        f"to {labels[-1]}."
    )


def _check_against_start(sample: Sample, starts: Array) -> None:
    if "start" not in sample.arrays:
        return
    periods = np.unique(sample["time"])
    shown = np.unique(np.searchsorted(periods, starts[np.isfinite(starts)])).tolist()
    if shown != [np.searchsorted(periods, sample["start"][0])]:
        raise InputError(
            f"start is {sample.categories['start'][0]}, but {sample.names.columns['treated']!r} is a status that "
            f"switches on in {', '.join(sample.labels['time'][place] for place in shown)}. Remove start, or let "
            "treated mark the group in every period."
        )


def _after_a_gap(sample: Sample, owners: Array, starts: Array) -> Iterator[Notice]:
    """A status that is first seen on after a missing period may have switched on in that period."""
    times = sample["time"]
    periods, first = np.unique(times), np.flatnonzero(times == starts)
    previous = periods[np.maximum(np.searchsorted(periods, starts) - 1, 0)]
    unsure = first[~np.isin(owners[first], owners[times == previous])]
    if unsure.size:
        yield (
            Notice(
                "uncertain_starts",
                f"Uncertain starts: {len(pd.unique(owners[unsure])):,} units are first seen treated just after a "
                f"period that they lack, as in {sample.name_rows(unsure)}. They count from that row on, which may be "
                "too late. Give first_treated.",
            )
        )
