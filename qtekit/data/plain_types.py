"""Gives a column of any library the plain NumPy type that it stands for, and keeps what that type cannot hold."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from qtekit.data.times.calendar import SPANS, begin_units

EXACT_INTEGERS = 2**53
STATA_TIMES = "qtekit times"  # in the `attrs` of a frame from `qk.read`
_FREQUENCIES = {"Y": "year", "Q": "quarter", "M": "month", "W": "week"}


def of_stata(dates: pd.Series, kept: dict[str, Any]) -> dict[str, Any]:
    """What a frame keeps about a column of Stata's dates holds while each still begins one of its periods."""
    frequency = kept.get("frequency")
    return kept if not frequency or begin_units(dates.dropna().to_numpy("M8[ms]"), SPANS[frequency][0]) else {}


def as_pandas(series: Any) -> pd.Series:
    kind = series.dtype
    if kind == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), categories=list(kind.categories), ordered=True))
    if kind.is_decimal() or kind in (nw.Int128, nw.UInt128) or (kind.is_integer() and series.null_count()):
        extremes = [value for value in (series.min(), series.max()) if value is not None]
        if any(abs(value) >= EXACT_INTEGERS for value in extremes):
            return pd.Series(series.to_list(), dtype=object)
        return pd.Series(series.cast(nw.Float64).to_numpy())
    if kind == nw.Datetime and kind.time_zone:
        in_utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.Series(in_utc.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(kind.time_zone)
    if kind.is_numeric() or kind in (nw.Date, nw.Datetime, nw.Duration):
        return pd.Series(series.to_numpy())
    return pd.Series(series.to_list(), dtype=object)


def plain(series: pd.Series) -> pd.Series:
    """Replace nullable, Arrow and boxed types by the NumPy ones that they stand for.

    A period becomes its first day, and a time in a zone becomes UTC. Their `attrs` keep the "frequency" or the "zone".
    """
    if series.dtype == "category" or (isinstance(series.dtype, np.dtype) and series.dtype != object):
        return series
    first = series.iloc[series.notna().to_numpy().argmax()] if len(series) else None
    found = _in_numpy(series).rename(series.name)
    found.attrs = dict(series.attrs)
    if found.dtype.kind == "M" and isinstance(first, pd.Period):
        found.attrs["frequency"] = _FREQUENCIES.get(first.freqstr.split("-")[0])
        found.attrs["fiscal"] = first.freqstr if first.freqstr.startswith("Q") else None  # 2020Q1 may begin in October
    elif found.dtype.kind == "M" and (zone := getattr(first, "tzinfo", None)):
        found.attrs["zone"] = zone
    return found


def in_zone(series: pd.Series) -> pd.Series:
    """Give a plain column its time zone back, if it had one."""
    return series.dt.tz_localize("UTC").dt.tz_convert(series.attrs["zone"]) if "zone" in series.attrs else series


def _in_numpy(series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.start_time
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return series.dt.tz_convert(None)
    if series.dtype != object:
        series = pd.Series(series.to_numpy(dtype=object, na_value=None), series.index, dtype=object)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        numbers = pd.to_numeric(series.where(series.notna(), np.nan))
        # Long whole numbers beside a missing value stay Python integers, as floats would merge different ids.
        is_lossy = (
            numbers.dtype.kind != "i" and kind != "floating" and (numbers.astype(float).abs() >= EXACT_INTEGERS).any()
        )
        return series if is_lossy else numbers
    if kind in ("datetime", "datetime64", "date"):
        return pd.to_datetime(series, utc=True).dt.tz_localize(None)
    if kind == "timedelta":
        return pd.to_timedelta(series)
    if kind == "period" and isinstance((periods := series.infer_objects()).dtype, pd.PeriodDtype):
        return periods.dt.start_time
    return series.astype(bool) if kind == "boolean" and series.notna().all() else series
