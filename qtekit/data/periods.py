"""Reads a `Period`: numbers stay as they are, and dates and ordered categories are counted in periods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, RowError, listed
from qtekit.data.columns import as_numbers, as_text

_NEVER = (0, "0", "", np.inf)
_ROUNDING = 0.02  # of the step between periods
_DATE_KINDS = ("date", "datetime", "datetime64", "period")
_ISO_DATE = r"\d{4}(-?[Qq][1-4]|-\d\d(-\d\d([T ].*)?)?)"


def as_periods(series: pd.Series, role: str) -> tuple[Array, tuple[Any, ...]]:
    """The number of each row's period, and the labels of the distinct numbers."""
    if (dates := _dates(series)) is not None:
        numbers = _date_numbers(dates, np.unique(dates))
    elif _is_ordered_text(series):
        numbers = series.cat.codes.to_numpy(float)
    else:
        try:
            numbers = as_numbers(series, role)
        except RowError as error:
            advice = " Periods may also be dates, or an ordered category such as pd.Categorical(..., ordered=True)."
            raise RowError.at(error.row, f"{error}{advice}") from None
        numbers = _evened(numbers)
        return numbers, _number_labels(numbers)
    return numbers, _labels(series, numbers, numbers)


def as_one_start(value: Any, argument: str, periods: pd.Series, warnings: list[str]) -> tuple[Array, tuple[Any, ...]]:
    """A start that all rows share. It must leave a period before it, and one from it on."""
    times, labels = as_periods(periods, argument)
    expected = f"{argument} must be a period of {periods.name!r} after the first: {listed(labels[1:])}; got {value!r}."
    if not pd.api.types.is_scalar(value) or isinstance(value, bool | np.bool_):
        raise InputError(expected)
    series = pd.Series([value], name=argument).repeat(len(periods)).set_axis(periods.index)
    try:
        numbers, label = as_starts(series, periods, argument, warnings, never=())
    except InputError:
        raise InputError(expected) from None
    if not times.min() < numbers[0] <= times.max():
        raise InputError(expected)
    return numbers, label


def as_starts(
    series: pd.Series, periods: pd.Series, role: str, warnings: list[str], never: Sequence[Any] = _NEVER
) -> tuple[Array, tuple[Any, ...]]:
    """The same for the first period in which something holds, on the scale of `periods`. Never is infinity."""
    times = as_periods(periods, role)[0]
    given = ~(series.isna() | (series.dtype.kind != "M" and series.isin(never))).to_numpy()
    numbers, order, own = np.full(len(series), np.inf), np.zeros(len(series)), series[given]
    if not given.any():
        return numbers, ()
    if (scale := _dates(periods)) is not None:
        if (dates := _dates(own)) is None:
            raise _unlike(series, periods, role, "dates")
        numbers[given], order[given] = _date_numbers(dates, np.unique(scale)), dates.astype(np.int64)
        warnings += _between(own, ~np.isin(dates, scale) & (dates > scale.min()) & (dates < scale.max()), periods)
    elif _is_ordered_text(periods):
        numbers[given] = periods.cat.categories.get_indexer(own.astype(object))
        if (numbers < 0).any():
            raise _unlike(series, periods, role, f"the periods {listed(periods.cat.categories)}")
    else:
        numbers[given] = starts = _snapped(as_numbers(own, role), np.unique(times))
        warnings += _between(own, (starts % 1 != 0) & ~np.isin(starts, times) & (starts < times.max()), periods)
        if never and times.min() < 0 <= times.max() and (series == 0).any():
            warnings.append(
                f"In {series.name!r}, 0 is read as never, though {periods.name!r} runs through 0. If it means the "
                "period 0, add the same number to both columns."
            )
        numbers[numbers > times.max()] = np.inf
        return numbers, _number_labels(numbers)
    numbers[numbers > times.max()] = np.inf
    return numbers, _labels(series, numbers, order)


def _between(starts: pd.Series, is_between: Array, periods: pd.Series) -> list[str]:
    values = listed((as_text(each).removesuffix(" 00:00:00") for each in starts[is_between].unique()), 3)
    return [
        f"Starts between periods: {starts.name!r} has {values}, which {periods.name!r} does not. Each counts from the "
        "next period on. If the period before it is partly treated, that biases the estimate: name that period instead."
    ] * bool(is_between.any())


def _evened(numbers: Array) -> Array:
    """Fractions such as 2020 + 1/12 are stored with rounding. Put them back on their even grid, if they have one."""
    periods = np.unique(numbers)
    if len(periods) < 3 or not (periods % 1).any():
        return numbers
    step = np.ptp(periods) / np.round(np.diff(periods) / np.diff(periods).min()).sum()
    even = periods[0] + step * np.round((numbers - periods[0]) / step)
    return even if np.abs(even - numbers).max() < _ROUNDING * step else numbers


def _snapped(starts: Array, periods: Array) -> Array:
    """A start that only rounding parts from a period is that period."""
    nearest = periods[np.searchsorted((periods[1:] + periods[:-1]) / 2, starts)]
    return np.where(np.abs(starts - nearest) < _ROUNDING * np.diff(periods).min(initial=1), nearest, starts)


def _unlike(series: pd.Series, periods: pd.Series, role: str, kind: str) -> InputError:
    return InputError(
        f"{role}: {periods.name!r} holds {kind}, so {series.name!r} must too, with a gap for never; got "
        f"{listed(series.dropna().astype(str).unique(), 4)}. Convert it."
    )


def _is_ordered_text(series: pd.Series) -> bool:
    if not (isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered):
        return False
    return series.cat.categories.dtype.kind not in "iuf"


def _dates(series: pd.Series) -> Array | None:
    """In seconds; None unless all are dates, pandas periods, or text such as 2020-03-01 and 2020Q1."""
    if series.dtype.kind in "iuf":
        return _dates_in_digits(series)
    if series.dtype.kind in "bm":
        return None
    codes, distinct = pd.factorize(series)
    values = pd.Series(np.asarray(distinct, object))
    kind = pd.api.types.infer_dtype(values)
    if kind not in _DATE_KINDS and not (kind == "string" and values.str.fullmatch(_ISO_DATE).all()):
        return None
    try:
        stamps = [each.start_time if isinstance(each, pd.Period) else pd.Timestamp(each) for each in values]
    except ValueError:
        return None
    return np.array([stamp.tz_localize(None).to_datetime64() for stamp in stamps], "datetime64[s]")[codes]


def _dates_in_digits(series: pd.Series) -> Array | None:
    """Numbers such as 202012 and 20201231. As numbers, they would jump at the turn of each year."""
    for digits, layout in ((2, "%Y%m"), (4, "%Y%m%d")):
        if series.between(1900 * 10**digits, 2100 * 10**digits).all() and not (series % 1).any():
            codes, distinct = pd.factorize(series.astype("int64"))
            dates = pd.to_datetime(distinct.astype(str), format=layout, errors="coerce")
            return None if dates.hasnans else dates.to_numpy("datetime64[s]")[codes]
    return None


def _date_numbers(dates: Array, periods: Array) -> Array:
    """The number of the first period at or after each date. If the periods have a step, missing ones count too."""
    for unit in ("M", "s"):
        ticks = periods.astype(f"datetime64[{unit}]").astype(np.int64)
        step = int(np.gcd.reduce(np.diff(ticks)))
        if step and step == np.diff(ticks).min():
            numbers = np.ceil((dates.astype(f"datetime64[{unit}]").astype(np.int64) - ticks[0]) / step)
            known = (ticks - ticks[0]) / step
            nearest = np.minimum(np.searchsorted(known, numbers), len(known) - 1)
            return numbers + ((known[nearest] == numbers) & (periods[nearest] < dates))
    return np.searchsorted(periods, dates).astype(float)


def _number_labels(numbers: Array) -> tuple[Any, ...]:
    distinct = np.unique(numbers[np.isfinite(numbers)])
    return tuple((distinct if (distinct % 1).any() else distinct.astype(np.int64)).tolist())


def _labels(series: pd.Series, numbers: Array, order: Array) -> tuple[str, ...]:
    """For each distinct number, the user's value that comes first in `order`."""
    rows = np.lexsort([order, numbers])
    distinct, first = np.unique(numbers[rows], return_index=True)
    return tuple(as_text(value).removesuffix(" 00:00:00") for value in series.iloc[rows[first[np.isfinite(distinct)]]])
