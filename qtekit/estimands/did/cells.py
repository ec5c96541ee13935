"""Finds when each row's treatment starts, and cuts long data into cells.

A cell compares one cohort with its controls, between an earlier and a later period.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qtekit.extend import Array, InputError, Notice, Sample


class Comparison(NamedTuple):
    """A cohort, by its first treated period, and the periods of its cell. `earliest` serves the stable copula."""

    cohort: float
    before: float
    after: float
    earliest: float | None = None

    @property
    def event_time(self) -> float:
        return round(self.after - self.cohort, 9)


class Cell(NamedTuple):
    """The rows of each group in each period. In a panel, equal places within a group belong to one unit."""

    treated_before: Array
    treated_after: Array
    control_before: Array
    control_after: Array
    treated_earliest: Array


@dataclass(frozen=True, eq=False)
class Calendar:
    """When each row's treatment starts. It is found once, as a group or a resample may not show it.

    Attributes:
        periods: The user's labels for the periods, by their numbers.
        cohorts: The same for the cohorts.
        starts: Each row's first treated period, or infinity, by the row's position in the user's data.
        warnings: Warnings about starts that were read from a status.
    """

    periods: Mapping[float, Any]
    cohorts: Mapping[float, Any]
    starts: Array
    warnings: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, sample: Sample) -> Calendar:
        periods, warnings = _labels(sample, "time"), list[Notice]()
        cohorts = (_labels(sample, "start") if "start" in sample.arrays else {}) | periods
        if "first_treated" in sample.arrays:
            starts, cohorts = sample["first_treated"], _labels(sample, "first_treated")
        elif (owners := _owners_of_status(sample)) is not None:
            starts = _first_treated(sample, owners)
            _check_against_start(sample, starts)
            warnings += _after_a_missing_period(sample, owners, starts)
        else:
            starts = np.where(sample["treated"] == 1, _start_of_group(sample), np.inf)
        by_position = np.full(np.max(np.asarray(sample.positions)) + 1, np.inf)
        by_position[sample.positions] = starts
        return cls(periods, cohorts, by_position, tuple(warnings))


@dataclass(frozen=True, eq=False)
class Panel:
    """The rows of a sample by period and cohort. `starts` has each row's first treated period."""

    sample: Sample
    calendar: Calendar
    starts: Array
    never_only: bool

    def cell(self, comparison: Comparison) -> Cell:
        """With units, a cell holds those that were seen in all its periods, so that it compares like with like."""
        cohort, before, after, earliest = comparison
        treated = [self._treated(period, cohort) for period in (before, after, earliest) if period is not None]
        control = [self._controls(period, comparison) for period in (before, after)]
        if "unit" in self.sample.arrays:
            treated, control = self._matched(treated), self._matched(control)
        return Cell(treated[0], treated[1], control[0], control[1], treated[2] if treated[2:] else treated[0][:0])

    def comparisons(self, placebos: bool, three_periods: bool) -> Iterator[Comparison]:
        """Treated periods are compared with the cohort's last untreated one, and placebos with the one before them."""
        for cohort in np.unique(self.starts[np.isfinite(self.starts)]).tolist():
            in_cohort = self.starts == cohort
            periods = np.unique(self.sample["time"][in_cohort]).tolist()
            untreated = int(np.searchsorted(periods, cohort))
            if untreated < 1 + three_periods:
                needed = "two periods" if three_periods else "a period"
                raise InputError(
                    f"The cohort first treated in {self.calendar.cohorts[cohort]} needs {needed} before that, and has "
                    f"{untreated or 'none'}; see {self.sample.name_rows(np.flatnonzero(in_cohort))}. Remove that cohort"
                    + (", or choose another method." if untreated else ".")
                    + (_NEVER_HINT if "first_treated" in self.sample.arrays and not untreated else "")
                    + (_GROUP_HINT if "treated" in self.sample.arrays and "unit" not in self.sample.arrays else "")
                )
            for after in range(1 if placebos else untreated, len(periods)):
                before = min(after, untreated) - 1
                earliest = 2 * before - after  # as far back as the later period lies ahead
                if earliest >= 0 or not three_periods:
                    first = periods[earliest] if three_periods else None
                    yield Comparison(cohort, periods[before], periods[after], first)

    @cached_property
    def _by_period(self) -> dict[float, Array]:
        """The rows of each period; in a panel in the order of their units."""
        rows = np.argsort(self._units, kind="stable") if "unit" in self.sample.arrays else np.arange(len(self.sample))
        times = self.sample["time"][rows]
        return {period: rows[times == period] for period in np.unique(times).tolist()}

    @cached_property
    def _units(self) -> Array:
        """In a resample, each copy of a unit is a unit of its own."""
        units, originals = self.sample["unit"], self.sample.design.originals
        if originals is None:
            return units
        copies = pd.Series(originals).groupby(originals).cumcount().to_numpy()
        return units * (copies.max() + 1) + copies

    def _rows(self, period: float) -> Array:
        return self._by_period.get(period, np.empty(0, int))

    def _treated(self, period: float, cohort: float) -> Array:
        return self._rows(period)[self.starts[self._rows(period)] == cohort]

    def _controls(self, period: float, comparison: Comparison) -> Array:
        starts = self.starts[self._rows(period)]
        waiting = (starts > comparison.after) & (starts != comparison.cohort)
        return self._rows(period)[np.isinf(starts) if self.never_only else waiting]

    def _matched(self, periods: list[Array]) -> list[Array]:
        units = [self._units[rows] for rows in periods]
        in_all = np.bincount(np.concatenate(units)) == len(periods)
        return [rows[in_all[ids]] for rows, ids in zip(periods, units, strict=True)]


_NEVER_HINT = " If that value is a code for never treated, keep them and name it with never=."
_GROUP_HINT = (
    " treated must mark the treated group in every period; for the treatment's own status, give unit or cluster too."
)


def _labels(sample: Sample, role: str) -> dict[float, Any]:
    numbers = np.unique(sample[role][np.isfinite(sample[role])]).tolist()
    return dict(zip(numbers, sample.categories[role], strict=True))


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


def _after_a_missing_period(sample: Sample, owners: Array, starts: Array) -> Iterator[Notice]:
    """A status that is first seen on after a missing period may have switched on in that period."""
    times = sample["time"]
    periods, first = np.unique(times), np.flatnonzero(times == starts)
    previous = periods[np.maximum(np.searchsorted(periods, starts) - 1, 0)]
    unsure = first[~np.isin(owners[first], owners[times == previous])]
    if unsure.size:
        yield Notice(
            "uncertain_starts",
            f"Uncertain starts: {len(pd.unique(owners[unsure])):,} units are first seen treated just after a "
            f"period that they lack, as in {sample.name_rows(unsure)}. They count from that row on, which may be "
            "too late. Give first_treated.",
        )
