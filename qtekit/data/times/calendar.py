"""The frequencies of a calendar, and the unit in which a set of dates is counted."""

from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array

# Each frequency as a number of NumPy's units. Stata's year has 52 weeks, which begin on 1 January.
SPANS = {"year": ("M", 12), "half_year": ("M", 6), "quarter": ("M", 3), "month": ("M", 1), "week": ("D", 7)}
SPANS |= {"stata_week": ("stata_week", 1), "day": ("D", 1), "working_day": ("B", 1)}
STATA_PER_YEAR = {"half_year": 2, "quarter": 4, "month": 12, "stata_week": 52}
_NO_DATE, _DAY = np.datetime64("NaT", "ms"), np.timedelta64(1, "D")
# The day from which spreadsheets, Stata and SAS, R and Unix, and SPSS count, and the milliseconds in their unit.
_EPOCHS = [("1899-12-30", 864e5), ("1960", 864e5), ("1970", 864e5), ("1970", 1e3), ("1970", 1), ("1582-10-14", 1e3)]


class Times(NamedTuple):
    """The distinct values of a column of time: dates, or plain numbers where it has no calendar."""

    values: Array
    frequency: str | None = None  # if each date stands for a whole period that begins on it
    is_code: bool = False  # written as a year with a bare number, as in 201804
    are_ranks: bool = False  # the places of an ordered category

    @property
    def are_dates(self) -> bool:
        return self.values.dtype.kind == "M"

    @property
    def unit(self) -> str:
        """That of the frequency, or else the one that keeps the dates apart and leaves the fewest holes."""
        if self.frequency is not None:
            return SPANS[self.frequency][0]
        dates = np.unique(self.values)
        units = ["M", "D", *(["stata_week"] if begin_units(dates, "stata_week") else [])]
        units += ["B", "ms"] if np.is_busday(dates.astype("M8[D]")).all() else ["ms"]
        return min((unit for unit in units if np.diff(ticks(dates, unit)).all()), key=self.holes)

    def has(self, frequency: str | None) -> bool:
        return frequency is None or str(self.frequency).removeprefix("stata_") == frequency

    def holes(self, unit: str | None = None) -> int:
        """How many places are empty on the coarsest even grid that holds them all."""
        counts = np.unique(ticks(self.values, unit or self.unit) if self.are_dates else (100 * self.values).round())
        return int(np.ptp(counts)) // step_of(counts) + 1 - len(counts)


def ticks(dates: Array, unit: str) -> Array:
    """How many whole units lie between the start of 1970 and each date."""
    days, years = dates.astype("M8[D]"), dates.astype("M8[Y]")
    if unit == "stata_week":
        return 52 * years.astype(int) + np.minimum((days - years).astype(int) // 7, 51)
    return np.busday_count("1970-01-01", days) if unit == "B" else dates.astype(f"M8[{unit}]").astype(int)


def begin_units(dates: Array, unit: str) -> bool:
    return bool((ticks(dates - np.timedelta64(1, "ms"), unit) < ticks(dates, unit)).all())


def are_monthly(dates: Array) -> bool:
    """Whether all lie equally far from the start of their months, or from the end."""
    return len(dates) > 2 and any(not np.ptp(dates - (dates.astype("M8[M]") + np.timedelta64(k, "M"))) for k in (0, 1))


def step_of(counts: Array) -> int:
    return int(np.gcd.reduce(np.diff(counts).astype(int))) or 1


def step_name(unit: str, step: int) -> str:
    name = next((name for name, span in SPANS.items() if span == (unit, step)), "period")
    return f"{name.removeprefix('stata_').replace('_', ' ')}s"


def first_days(years: Array, numbers: Array, frequency: str) -> Array:
    """The day on which each year's period of that number begins, and NaT if it has none. A "week" is ISO's."""
    year, before = (years.astype(int) - 1970).astype("M8[Y]"), numbers.astype(int) - 1
    if frequency == "week":
        days = np.busday_offset(year.astype("M8[D]") + 3 * _DAY, before, roll="backward", weekmask="Mon")
    else:
        days = year + before * np.timedelta64(*((7, "D") if frequency == "stata_week" else (SPANS[frequency][1], "M")))
    return np.where((days.astype("M8[D]") + 3 * _DAY).astype("M8[Y]") == year, days.astype("M8[ms]"), _NO_DATE)


def from_stata(counts: Array, frequency: str | None) -> Array:
    """Stata counts days or periods from the start of 1960. Its calendar ends with the year 9999."""
    per_year = STATA_PER_YEAR.get(str(frequency), 365.24)
    clipped = np.nan_to_num(counts).clip(-1860 * per_year, 8040 * per_year - 1)
    dates = np.datetime64("1960-01-01", "ms") + np.round(clipped * 86_400_000).astype("m8[ms]")
    dates = first_days(1960 + clipped // per_year, clipped % per_year + 1, frequency) if frequency else dates
    return np.where(np.isnan(counts), _NO_DATE, dates)


def likeliest(readings: list[Times]) -> Times:
    """The first that leaves the fewest holes, as 201804 and 201901 leave none in quarters.

    Plain numbers may also be a program's days, if those are months, weeks or working days, as 44197 and 44228 are.
    """
    *dated, last = readings
    for each in (
        _from_epochs(last.values) if not last.are_dates and last.values.min() > 10_000 > len(last.values) else ()
    ):
        is_weekly = each.unit == "D" and step_of(np.sort(ticks(each.values, "D"))) == 7
        is_regular = is_weekly or (each.unit == "B" and each.holes() <= len(each.values) // 10)
        dated += [each] if are_monthly(each.values) or (is_regular and len(each.values) > 2) else []
    has_fractions = not last.are_dates and (last.values % 1).any()
    return min([last, *dated] if has_fractions else [*dated, last], key=Times.holes) if dated else last


def as_dates(readings: list[Times], beside: Times) -> list[Times]:
    """What a reading as plain numbers may be beside another column: years, and beside dates also a program's count."""
    if not readings or (numbers := readings[-1].values).dtype.kind == "M":
        return []
    months = np.round(12 * (numbers - 1970).clip(-999, 9999)).astype("M8[M]")
    are_small = np.abs(numbers).max() < 10_000
    years = [Times(months.astype("M8[ms]"), None if (numbers % 1).any() else "year")] if numbers.min() > 1000 else []
    counts = [Times(from_stata(numbers, name), name) for name in STATA_PER_YEAR if are_small] + _from_epochs(numbers)
    return (years if are_small else []) + (counts if beside.are_dates else [])


def _from_epochs(numbers: Array) -> list[Times]:
    epochs = [(np.datetime64(day, "ms"), unit) for day, unit in _EPOCHS if np.abs(numbers).max() * unit < 1e15]
    return [Times(day + np.round(numbers * unit).astype("m8[ms]")) for day, unit in epochs]
