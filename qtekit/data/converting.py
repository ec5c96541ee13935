"""Turns the column of each role into the array that an estimand receives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from numbers import Real
from typing import Any

import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.notices import Notice
from qtekit.data.categories import as_categories, reads_as_binary
from qtekit.data.columns import (
    Binary,
    Categorical,
    Column,
    Event,
    Ids,
    Numeric,
    Period,
    as_binary,
    as_groups,
    as_text,
    value_option,
)
from qtekit.data.durations import as_amounts, as_events, as_timedeltas
from qtekit.data.encoding.kinds import days
from qtekit.data.missing import Columns
from qtekit.data.value_labels import codes_of, reversed_arms, used_as_numbers


@dataclass(frozen=True)
class Converted:
    """These parts of a `Sample`, by role."""

    arrays: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    categories: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


def convert(roles: Mapping[str, Column], columns: Columns, warnings: list[Notice]) -> Converted:
    """Arms come first, as a number may be read only where one of them is 1."""
    found = Converted()
    for role, column in roles.items():
        if isinstance(column, Binary | Categorical):
            _add_arms(found, role, column, columns, warnings)
    for role, column in roles.items():
        if isinstance(column, Numeric):
            _add_numbers(found, role, column, columns, warnings)
        elif isinstance(column, Event):
            found.arrays[role], found.labels[role] = as_events(columns[column.name], column, role)
        elif isinstance(column, Ids):
            found.arrays[role] = as_groups(columns[column.name])[0]
        elif isinstance(column, Period):
            found.arrays[role], found.categories[role], unit = _periods(role, column, roles, columns, warnings)
            if column.value is None:
                found.labels[role] = tuple(map(as_text, found.categories[role]))
            if unit:
                found.units[role] = unit
    return found


def with_units(labels: Mapping[str, str], roles: Mapping[str, Column], converted: Converted) -> dict[str, str]:
    """The words for a duration, or for a time from a cutoff, say what its numbers count, wherever they are shown."""
    found = dict(labels)
    for role, unit in converted.units.items():
        column = roles[role]
        if isinstance(column, Numeric) or (isinstance(column, Period) and column.cutoff is not None):
            origin = f" from {converted.categories[role][0]}" if isinstance(column, Period) else ""
            found[str(column.name)] = f"{labels.get(str(column.name), column.name)} ({unit}{origin})"
    return found


def _add_arms(
    found: Converted, role: str, column: Binary | Categorical, columns: Columns, warnings: list[Notice]
) -> None:
    series = columns[column.name]
    if isinstance(column, Categorical) and not reads_as_binary(series, column):
        found.arrays[role], found.categories[role] = as_categories(series, column, role, warnings)
        found.labels[role] = tuple(map(as_text, found.categories[role]))
        return
    binary = column if isinstance(column, Binary) else Binary(column.name, column.value)
    found.arrays[role], (zero, one) = as_binary(series, binary, role)
    found.labels[role] = zero, one
    if column is not binary:
        found.categories[role] = zero, one
    if column.value is None and codes_of(series) and series.dtype != "category":
        warnings += reversed_arms(column.name, zero, one, value_option(role))


def _add_numbers(found: Converted, role: str, column: Numeric, columns: Columns, warnings: list[Notice]) -> None:
    series = columns[column.name]
    series = as_timedeltas(series if column.where is None else series.where(found.arrays[column.where] == 1))
    found.arrays[role] = as_amounts(series, role, column.is_duration).copy()
    if series.dtype.kind == "m":
        found.units[role] = "days"
    warnings += used_as_numbers(series)


def _periods(
    role: str, column: Period, roles: Mapping[str, Column], columns: Columns, warnings: list[Notice]
) -> tuple[Array, tuple[Any, ...], str]:
    """The numbers, their labels and their unit."""
    # Times are read with polars, which is slow to import and which most calls do not need.
    from qtekit.data.times.periods import as_one_start, as_periods, as_starts, from_cutoff

    if column.cutoff is not None and columns[column.name].dtype.kind == "m":
        return _days_from(columns[column.name], column.cutoff)
    if column.cutoff is not None:
        warnings += used_as_numbers(columns[column.name])
        return from_cutoff(columns[column.name], role, column.cutoff)
    if column.start_in is None:
        return as_periods(columns[column.name], role, column.frequency)
    if not isinstance(scale := roles.get(column.start_in), Period):
        raise InputError(f"The role {role!r} starts in {column.start_in!r}, which must be a Period role.")
    column = replace(column, frequency=scale.frequency)
    if column.value is not None:
        return as_one_start(columns[scale.name], replace(column, never=()), warnings)
    return as_starts(columns[column.name], columns[scale.name], role, column, warnings)


def _days_from(differences: pd.Series, cutoff: Any) -> tuple[Array, tuple[Any, ...], str]:
    """A score that is a difference of dates may be negative."""
    point = cutoff / timedelta(days=1) if isinstance(cutoff, timedelta) else cutoff
    if not isinstance(point, Real):
        raise InputError(f"cutoff must be a number of days, as {differences.name!r} holds durations; got {cutoff!r}.")
    return days(differences).to_numpy() - float(point), (f"{point:.10g}",), "days"
