"""Reads times as people write them: dates in any order, text such as 2018m11 or Jan 2021, and digits."""

import re

import numpy as np
import pandas as pd
import polars as pl

from qtekit.base.errors import InputError, RowError, listed
from qtekit.data.columns import as_numbers, as_text
from qtekit.data.plain_types import plain
from qtekit.data.times.calendar import Times, first_days
from qtekit.data.value_labels import codes_of

_DATE = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<day>\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}|\d{1,2}(?:\.|st|nd|rd|th)?[- /]?[a-z]{3,9}\.?,?[- /]?\d{2,4}"
    r"|[a-z]{3,9}\.? \d{1,2}(?:st|nd|rd|th)?,? \d{2,4}|\d{4}[- /][a-z]{3,9}[- /]\d{1,2})"
    r"(?:[T ,:]+(?P<hour>\d{1,2})(?::(?P<minute>\d\d))?(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?$"
)
OFFSET = r"(:\d\d(?:\.\d+)?) ?(?:Z|[-+]\d\d:?(?:\d\d)?)$"
_CLOCK = ("hour", "minute", "second", "hours", "minutes")
_ORDERS = ("%d %m %Y", "%m %d %Y", "%y %m %d")
_LETTERS = {"m": ["month"], "q": ["quarter"], "h": ["half_year"], "t": ["quarter"], "w": ["stata_week", "week"]}
_LETTERS |= {"-w": ["week"], "d": ["quarter", "half_year", "month"], "dd": ["month", "quarter", "week", "stata_week"]}


def texts(values: pd.Series) -> pl.Series:
    return pl.Series([as_text(each).strip().removesuffix(" 00:00:00") for each in values], dtype=pl.String)


def read_times(values: pd.Series, role: str, scale: pd.Series) -> list[Times]:
    """All readings, the customary one first and plain numbers last. `scale` lends its zone and its order in a date."""
    if (fiscal := scale.attrs.get("fiscal")) and texts(values).str.contains(r"^\d{4}Q\d$").all():
        values = plain(values.astype(str).astype(f"period[{fiscal}]"))
    if values.dtype.kind == "M":
        zone = scale.attrs.get("zone", values.attrs["zone"]) if "zone" in values.attrs else None
        clock = values.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        return [Times(clock.to_numpy("M8[ms]"), values.attrs.get("frequency"))]
    if values.dtype.kind in "biufm" or codes_of(values) or pd.to_numeric(values.astype(object), "coerce").notna().all():
        numbers = as_numbers(values, role)
        if numbers.min() < 1900 or len(numbers) > 100_000:
            return [Times(numbers)]
        digits = texts(values if values.dtype == object else pd.Series(numbers.round(2)))
        padded = digits.str.replace(r"(\.\d)$", "${1}0")  # 2020.1 may be October
        return [*_of_text(digits), *([] if padded.equals(digits) else _of_text(padded)), Times(numbers)]
    readings = readings_of(text := texts(values).str.replace(OFFSET, "$1"), texts(scale[:1000]))
    if len(readings) > 1:
        row, advice = two_readings(text, readings, "pd.to_datetime(..., format=...) in a frame")
        raise InputError(f"{role}: {text[row]!r} in {values.name!r} may give the day or the month first. {advice}.")
    if found := _of_text(text, *readings.values()):
        return found
    odd = next((row for row in range(min(len(text), 100)) if not _of_text(text[row : row + 1])), 0)
    raise RowError.at(
        values.index[odd],
        f"{role}: {values.name!r} has {listed(text[odd:], 4)}",
        "Write them as numbers, as dates, or as 2018m11, 2018q4 or Jan 2021. Or name their layout, as in "
        "qk.read(path, date_format='%b-%y') for Jan-21. Periods may also be an ordered category of pandas.",
        ", from row {} on, which are no times of one kind",
    )


def _of_text(text: pl.Series, dates: pl.Series | None = None) -> list[Times]:
    """A year with a part of it, before or behind. Dates may stand among those, such as a far one for never."""
    dates = next(iter(readings_of(text, text).values())) if dates is None else dates
    weeks = text.str.extract(r"^(\S{10})/\S{10}$").str.to_datetime("%F", strict=False, time_unit="ms")  # pandas' own
    digits = text.str.extract(r"^((?:19|2\d|99)\d{6})$").str.to_datetime("%Y%m%d", strict=False, time_unit="ms")
    if not (dates := dates.fill_null(weeks).fill_null(digits)).null_count():
        return [Times(dates.to_numpy(), "week" if weeks.count() else None)]
    text, rows = text.str.to_lowercase().filter(dates.is_null()), dates.is_null().cum_sum().to_numpy().astype(int) - 1
    is_behind = text.str.contains(r"(19|20)\d\d$").all() and not text.str.contains(r"^(19|20)\d\d").all()
    year = r"(\d{4})$" if is_behind else r"^(\d{4})"
    years, rest = text.str.extract(year).cast(int), text.str.replace(year, "")
    months = _days("1 " + rest.str.extract(r"^[\W_]*([a-z]+)[\W_]*$") + " 2000", _ORDERS[0])
    parts = rest.str.extract(r"^[\W_]*[mqhtw]?(\d\d?)[qh]?[\W_]*$")
    letters = rest.str.extract("(-w|[mqhtw])").set(months.is_not_null(), "m").unique().to_list()
    numbers = parts.cast(int).fill_null(months.dt.month())
    if (
        numbers.null_count()
        or years.null_count()
        or len(letters) > 1
        or years.bottom_k(1)[0] // 100 not in (18, 19, 20, 21)
    ):
        return []
    names = _LETTERS[letters[0] or "d" * parts.str.len_chars().top_k(1)[0]]
    found = {name: first_days(years.to_numpy(), numbers.to_numpy(), name)[rows] for name in names}
    found = {name: np.where(dates.is_null(), days, dates.to_numpy()) for name, days in found.items()}
    return [
        Times(days, name, letters[0] is None)
        for name, days in found.items()
        if len(np.unique(days[~np.isnat(days)])) == len(days)
    ]


def is_date_like(text: pl.Series) -> pl.Series:
    """1.4.11 is more often a code than a date."""
    return text.str.contains(_DATE) & (not text.str.contains(r"^(\d\.\d\d?|\d\d\.\d)\.\d\d?$").any())


def in_layout(text: pl.Series, layout: str) -> pl.Series:
    """The cells under the user's `date_format`, and null where it does not fit. Any usual time may follow the date."""

    def parsed(cells: pl.Series, layout: str) -> pl.Series:
        found = pd.to_datetime(pd.Series(cells.to_list(), dtype=object), format=layout, errors="coerce", utc=True)
        return pl.Series(found.dt.tz_localize(None).to_numpy("datetime64[ms]"))

    # Digits alone are a date only with a month and at their full width, as any number would do otherwise.
    width = len(pd.Timestamp(2000, 11, 11).strftime(layout)) if "%m" in layout else 99
    whole = parsed(text.str.replace(rf"^\d{{1,{width - 1}}}$", ""), layout)
    parts = text.str.extract_groups(_DATE).struct.unnest()
    return (parsed(parts["day"], re.split(r"[ T,]+%[HIT]", layout)[0]) + _time_of_day(parts)).fill_null(whole)


def readings_of(text: pl.Series, beside: pl.Series) -> dict[str, pl.Series]:
    """The dates under each order of day, month and year that reads most cells, and null where a cell is none.

    Where orders disagree, those stay that also read most of the cells `beside`, which are those of other columns.
    """
    parts = text.str.extract_groups(_DATE).struct.unnest()
    if not parts["day"].count():
        return {_ORDERS[0]: pl.Series([None] * len(text), dtype=pl.Datetime("ms"))}
    days = {order: _days(parts["day"], order) for order in _ORDERS}
    best = [order for order, read in days.items() if read.count() == max(each.count() for each in days.values())]
    best = [best[0], *(order for order in best[1:] if not days[order].equals(days[best[0]]))]
    if len(best) > 1:
        counts = {order: _days(beside.str.extract(_DATE), order).count() for order in best}
        best = [order for order in best if counts[order] == max(counts.values())]
    return {order: days[order] + _time_of_day(parts) for order in best}


def two_readings(text: pl.Series, readings: dict[str, pl.Series], other_way: str) -> tuple[int, str]:
    """A row on which they disagree, and the layouts to choose from, each with the day that it gives."""
    first, second, *_ = readings.values()
    row = (first != second).arg_true()[0]
    written = text.str.extract(_DATE)[row]
    mark, year = next(each for each in written if each in "-/."), "%Y" if written[-4:].isdigit() else "%y"
    layouts = {order.replace(" ", mark).replace("%Y", year): dates[row] for order, dates in readings.items()}
    options = ", or ".join(f"{layout!r} for {day:%d %B %Y}" for layout, day in layouts.items() if day)
    return row, f"Say which with qk.read(path, date_format=...), or {other_way}: {options}"


def _days(written: pl.Series, order: str) -> pl.Series:
    """Years first, and months by name, have one reading. Other cells are read in this order."""
    spaced = written.str.replace(r"(?i)(\d)(?:st|nd|rd|th)\b", "$1")
    spaced = spaced.str.replace(r"(?i)([a-z]{3})(?:r?uary|ch|il|ust|t?ember|ober|[eyt])?", " $1 ")  # a month's name
    spaced = spaced.str.replace_all(r"[-/., ]+", " ").str.strip_chars()
    layouts = [order, "%d %b %Y", "%b %d %Y"]
    shapes = {
        r"^\d{4} ": ["%Y %m %d", "%Y %b %d"],
        r"^\S{1,9} \S+ \d{4}$": [each for each in layouts if "%Y" in each],
        r"^(\d\d?|\D+) \S+ \d\d$": [each.replace("%Y", "%y") for each in layouts],
    }
    cells = {shape: pl.when(spaced.str.contains(shape)).then(spaced).str for shape in shapes}
    dates = (cells[shape].to_datetime(each, strict=False, time_unit="ms") for shape in shapes for each in shapes[shape])
    return pl.select(pl.coalesce(dates)).to_series()


def _time_of_day(parts: pl.DataFrame) -> pl.Series:
    """An offset converts it to UTC, unless all times are midnight: such cells name days."""
    hour, minute, second, hours, minutes = (pl.col(name).cast(float).fill_null(0) for name in _CLOCK)
    half = pl.col("half").str.to_lowercase()
    clock = 3600 * pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm")) + 60 * minute + second
    offset = pl.when(pl.col("sign") == "-").then(-60).otherwise(60) * (60 * hours + minutes) * (clock > 0).any()
    return parts.select((1000 * (clock - offset)).round().cast(pl.Int64).cast(pl.Duration("ms"))).to_series()
