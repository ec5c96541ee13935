"""Counts a `Period` column in its own steps, and puts starts and cutoffs on the same scale."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, RowError, listed
from qtekit.base.notices import Notice
from qtekit.data.columns import Period, as_text
from qtekit.data.plain_types import plain
from qtekit.data.times import calendar
from qtekit.data.times.calendar import SPANS, STATA_PER_YEAR, Times, begin_units, from_stata, ticks
from qtekit.data.times.reading import OFFSET, read_times, texts
from qtekit.data.value_labels import codes_of, no_answers

_NEVER_TEXT = (
    r"(?i)^(never.*|none|null|na[nt]?|n/a|[-+]?inf(inity)?|[-–—.]*|0+(\W0+){2,}|9999\D.*|.*[^\d.]9999|9999\d{4})$"
)
_NEVER_NUMBERS = np.array([0, -1, -9, -99, -999, -9999, 9999])
_NEVER_DATES = [
    *np.array([0, -1], "M8[D]"),
    *np.ravel([from_stata(_NEVER_NUMBERS, each) for each in (None, *STATA_PER_YEAR)]),
]

_ROUNDING = 0.02  # of the step between periods


class Counted(NamedTuple):
    numbers: Array  # one for each row
    labels: tuple[Any, ...]  # of the distinct finite numbers
    unit: str = ""  # what they count, such as "months"


def as_periods(series: pd.Series, role: str, frequency: str | None) -> Counted:
    rows, values = _distinct(series)
    times = _read(values, role, frequency)
    numbers, unit = _places(times, times.values)
    return Counted(numbers[rows], _labels(values, numbers, times), unit)


def as_starts(series: pd.Series, periods: pd.Series, role: str, column: Period, warnings: list[Notice]) -> Counted:
    """The period in which something starts, on the scale of `periods`. Never is infinity."""
    rows, values = _distinct(series)
    scale = _distinct(periods)[1]
    times = _read(scale, role, column.frequency)
    numbers = np.full(len(values) + 1, np.inf)  # the last is for missing values
    codes = _usual_never(values, times) if column.never is None else _named_never(values, column.never)
    if codes.all():
        return Counted(numbers[rows], ())
    alike, starts = _on_one_scale(values := plain(values[~codes]), scale, times, role, column.frequency)
    known, counted = (np.sort(_places(each, each.values)[0]) for each in (alike, times))  # plain years stay years
    places = _places(alike, starts.values)[0]
    found = np.interp(np.ceil(places), known, counted, counted[0] - 1, np.inf) if starts.are_dates else places.copy()
    found[found > counted[-1]] = np.inf
    if starts.are_dates and column.never is None:
        has_others = bool(codes.any() or series.hasnans or np.isinf(found).any())
        found[_dates_for_never(values, starts, alike.values.min(), has_others, warnings)] = np.inf
    is_between = (places % 1 != 0) & ~np.isin(places, known) & (places > known[0]) & np.isfinite(found)
    if is_between.any() and starts.frequency is None:
        message = (
            f"Starts between periods: {series.name!r} has {listed(texts(values[is_between]), 3)}, which "
            f"{periods.name!r} does not. Each counts from the next period on. If the period before it is partly "
            "treated, that biases the estimate: name that period instead."
        )
        warnings.append(Notice("starts_between_periods", message))
    numbers[:-1][~codes] = found
    return Counted(numbers[rows], _labels(values, found, starts))


def as_one_start(periods: pd.Series, column: Period, warnings: list[Notice]) -> Counted:
    """A start that all rows share. It must leave a period before it, and one from it on."""
    name, times = str(column.name), as_periods(periods, str(column.name), column.frequency)
    if pd.api.types.is_scalar(column.value) and not isinstance(column.value, bool | np.bool_):
        with suppress(RowError):
            start = as_starts(plain(pd.Series([column.value], name=name)), periods, name, column, warnings)
            if times.numbers.min() < start.numbers[0] <= times.numbers.max():
                return Counted(start.numbers.repeat(len(periods)), start.labels)
    known = listed(times.labels[1:])
    raise InputError(f"{name} must be a period of {periods.name!r} after the first: {known}; got {column.value!r}.")


def from_cutoff(series: pd.Series, role: str, cutoff: Any) -> Counted:
    """Times as their distance from the cutoff, whose label comes with them. Plain numbers stay as they are."""
    cutoff = pd.Timestamp(cutoff) if isinstance(cutoff, str) and re.search(OFFSET, cutoff) else cutoff
    rows, values = _distinct(series)
    given = plain(pd.Series([cutoff], name="cutoff"))
    if "zone" in given.attrs and "zone" not in values.attrs:
        raise InputError(f"cutoff has a time zone. Give it without one, as the clock of {series.name!r} shows it.")
    times = calendar.likeliest(read_times(values, role, values))
    label = tuple(texts(pd.Series([cutoff], dtype=object)))
    if not times.are_dates and given.dtype.kind in "iuf":
        return Counted(times.values[rows], ())
    times, point = _on_one_scale(given, values, times, "cutoff", None)
    if times.frequency is None and not calendar.are_monthly(times.values):
        return Counted(((times.values - point.values) / np.timedelta64(1, "D"))[rows], label, "days")
    unit, length = SPANS[times.frequency or "month"]
    counts = (ticks(times.values, unit) - ticks(point.values, unit)) / length
    if times.frequency is None and point.frequency is None:  # each date is a day, and the cutoff may lie between two
        counts -= np.interp(point.values.astype(float), np.sort(times.values).astype(float), np.sort(counts))
    elif times.frequency and ((counts % 1).any() or not begin_units(point.values, unit)):
        advice = "Leave out its rows, which may be on either side, and set cutoff to the next one"
        raise InputError(f"cutoff: {cutoff!r} lies inside a {times.frequency} of {series.name!r}. {advice}.")
    return Counted(counts[rows], label, calendar.step_name(unit, length))


def _distinct(series: pd.Series) -> tuple[Array, pd.Series]:
    """Each row's place among the distinct values, or −1 if it is missing. A value keeps the number of its first row."""
    rows = pd.factorize(series)[0]
    return rows, series.iloc[np.flatnonzero(np.diff(np.maximum.accumulate(rows), prepend=-1))]


def _read(values: pd.Series, role: str, frequency: str | None) -> Times:
    try:
        readings = read_times(values, role, values)
    except InputError:
        if values.dtype != "category" or not values.cat.ordered:
            raise
        readings = [Times(values.cat.codes.to_numpy(float), are_ranks=True)]
    if not (fitting := [each for each in readings if each.has(frequency)]):
        raise InputError(f"frequency is {frequency!r}, but {values.name!r} has {listed(texts(values), 4)}. Remove it.")
    times = calendar.likeliest(fitting)
    if times.frequency == "quarter" and fitting[0].frequency == "month" and times.holes():
        raise InputError(f"{role}: {values.name!r} may count quarters or months. Set frequency='quarter' or 'month'.")
    return times


def _on_one_scale(values: pd.Series, scale: pd.Series, times: Times, role: str, frequency: str | None) -> list[Times]:
    """Both columns as dates, or both as numbers: the first reading under which a value lies among the periods."""
    if times.are_ranks:
        known = {as_text(name).strip(): float(code) for code, name in enumerate(scale.cat.categories)}
    else:
        known = {} if scale.dtype.kind == "M" else dict(zip(texts(scale), times.values, strict=True))
    if known.keys() >= set(texts(values)):  # they are periods, and written as those are
        return [times, times._replace(values=np.array([known[each] for each in texts(values)]))]
    readings, scales = [], [times]
    with suppress(RowError):
        readings = [each for each in read_times(values, role, scale) if not each.is_code or each.has(frequency)]
        readings += calendar.as_dates(readings, times)
        scales += calendar.as_dates(read_times(scale, role, scale), readings[0]) if readings else []
    pairs = [(a, b) for a, b in product(scales, readings) if a.are_dates == b.are_dates]
    pairs = [pair for pair in pairs if _overlap(*pair)] or [(a, b) for a, b in pairs if a is times and b is readings[0]]
    if not pairs or times.are_ranks or (role == "cutoff" and not pairs[0][0].are_dates):
        advice = "" if role == "cutoff" else "If one means never, name it with never=."
        wanted = f"the scale of {scale.name!r}, such as {texts(scale[:1])[0]!r}"
        raise RowError.at(values.index[0], f"{role} must be on {wanted}; got {listed(texts(values))}", advice, "")
    times, usual = pairs[0]
    step = _places(pairs[0][0], pairs[0][0].values)[1]
    fitting = (each for other, each in pairs if other is times and each.frequency and each.is_code == usual.is_code)
    reading = next((r for r in fitting if r.frequency == times.frequency or f"{r.frequency}s" == step), usual)
    if reading is not usual and reading.is_code and not times.is_code:
        raise InputError(f"{role}: {texts(values)[0]} may count {step} or months. Write it as 2018q4 or 2018m4.")
    if times.is_code and times.frequency == "month" and not (reading.is_code or frequency or role == "cutoff"):
        inside = reading.values[(reading.values >= times.values.min()) & (reading.values <= times.values.max())]
        for other in (each for each in read_times(scale, role, scale) if each.frequency in ("quarter", "week")):
            if not other.holes() and ((inside > other.values.min()) & (inside <= other.values.max())).all():
                raise InputError(f"{scale.name!r} may count months or {other.frequency}s. Say which with frequency.")
    return [times, reading]


def _overlap(times: Times, starts: Times) -> bool:
    end = times.values.max() + (np.timedelta64(366, "D") if times.are_dates else 0)  # the last period may be a year
    values = starts.values if (codes := _may_mean_never(starts)).all() else starts.values[~codes]
    return bool(((values >= times.values.min()) & (values <= end)).any())


def _places(times: Times, values: Array) -> tuple[Array, str]:
    """Where values lie among the periods, with a fraction for one between two. Missing steps of dates count too."""
    periods = np.unique(times.values)
    if not times.are_dates:
        return _evened(periods, values), ""
    known, elapsed = (ticks(each, times.unit) - ticks(periods[0], times.unit) for each in (periods, values))
    step, before = calendar.step_of(known), np.searchsorted(periods, values) - 1
    if times.frequency is not None:
        return (elapsed - elapsed % SPANS[times.frequency][1]) / step, calendar.step_name(times.unit, step)
    if len(periods) > 1 and step != np.diff(known).min():
        return before + np.where(np.isin(values, periods), 1, 0.5), "periods"
    return (elapsed + 0.5 * ((before >= 0) & (known[before] == elapsed))) / step, calendar.step_name(times.unit, step)


def _evened(periods: Array, values: Array) -> Array:
    """Undo the rounding in fractions such as 2020 + 1/12, and a code's jump at a year's turn, as from 2012 to 2101."""
    nearest, steps = np.searchsorted((periods[1:] + periods[:-1]) / 2, values), np.diff(periods)
    are_turns = (steps > 40) & (periods[1:] % 100 <= 1) & (1 in steps)
    even = periods - np.cumsum(np.r_[0, np.where(are_turns, steps - 1, 0)])
    if len(periods) > 2 and (periods % 1).any():
        step = np.ptp(periods) / np.round(steps / steps.min()).sum()
        even = periods[0] + step * np.round((periods - periods[0]) / step)
        even = even if np.abs(even - periods).max() < _ROUNDING * step else periods
    is_near = np.abs(values - periods[nearest]) < _ROUNDING * steps.min(initial=1)
    return np.where(is_near, even[nearest], values + (even - periods)[nearest].round())


def _labels(values: pd.Series, numbers: Array, times: Times) -> tuple[Any, ...]:
    """For each distinct finite number, the user's earliest value. Numbers stay numbers."""
    order = np.lexsort([times.values, numbers])[: np.isfinite(numbers).sum()]
    rows = order[np.unique(numbers[order], return_index=True)[1]]
    if values.dtype.kind not in "iuf" and (times.are_dates or times.are_ranks):
        return tuple(texts(values.iloc[rows]))
    chosen = values.to_numpy(float)[rows] if times.are_dates else times.values[rows]
    return tuple((chosen.round(4) if (chosen % 1).any() else chosen.astype(np.int64)).tolist())


def _named_never(values: pd.Series, never: Sequence[Any]) -> Array:
    """Which values are the user's codes for never: in any case of letters, and for Stata's dates by number too."""
    written = texts(values).str.to_lowercase()
    found = np.array(written == "inf")
    for code in (code for code in never if not pd.isna(code) and code != np.inf):
        spellings = [code, *plain(pd.Series([code])), pd.to_datetime(str(code), errors="coerce", format="mixed")]
        spellings += [each for pair in codes_of(values).items() if code in pair for each in pair]
        if values.dtype.kind == "M" and isinstance(code, int | float):
            spellings.append(pd.Timestamp(from_stata(np.array([code]), values.attrs.get("frequency"))[0]))
        if not (matches := written.is_in(texts(pd.Series(spellings, dtype=object)).str.to_lowercase().to_list())).any():
            raise InputError(f"never is {code!r}, but {values.name!r} holds {listed(texts(values))}. Name one of them.")
        found |= matches.to_numpy()
    return found


def _usual_never(values: pd.Series, periods: Times) -> Array:
    """Which values are usual codes for never.

    Those are words such as "never", the year 9999, and numbers that are no period: 0, nines, and a single negative one.
    """
    if unknown := no_answers(values):
        advice = "Remove the rows whose start is unknown, and name the codes that mean never with never="
        raise InputError(f"{values.name!r} has codes that are no answer: {listed(unknown)}. {advice}.")
    text = texts(values)
    first, last = (1, 1) if periods.are_dates else (periods.values.min(), periods.values.max())
    numbers = text.cast(float, strict=False).to_numpy()
    if first < 0 <= last and (numbers == 0).any():
        advice = "Set never=0, or if 0 is the period, set never to the column's own code, or to [] for gaps"
        raise InputError(f"In {values.name!r}, 0 may mean never or the period 0, as periods pass through 0. {advice}.")
    is_negative = (numbers < 0) & (first >= 0) & (len(np.unique(numbers[numbers < 0])) == 1)
    are_nines = text.str.contains(r"^(-9+|9{3,})$").to_numpy() & ((numbers < first) | (numbers > last))
    return text.str.contains(_NEVER_TEXT).to_numpy() | (numbers == 0) | is_negative | are_nines


def _may_mean_never(starts: Times) -> Array:
    """Which starts are dates that programs make of the usual numbers for never."""
    return starts.are_dates & (
        np.isin(days := starts.values.astype("M8[D]"), _NEVER_DATES) | (days <= np.datetime64("1900"))
    )


def _dates_for_never(
    values: pd.Series, starts: Times, first: np.datetime64, has_others: bool, warnings: list[Notice]
) -> Array:
    """Such a date may be a true start, so it counts only in Stata's own file, or where nothing else means never."""
    found, is_stata = _may_mean_never(starts) & (starts.values < first), values.attrs.get("is_stata", False)
    if found.any() and not has_others and not is_stata:
        advice = "If it is a true start, remove its rows, which have no untreated period"
        message = f"In {values.name!r}, {listed(texts(values[found]))} is read as never, as 0 is. {advice}."
        warnings.append(Notice("date_as_never", message))
    return found & (is_stata or not has_others)
