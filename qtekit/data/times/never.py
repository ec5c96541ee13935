"""Tells which values of a column of starts are codes for "never"."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, listed
from qtekit.base.notices import Notice
from qtekit.data.plain_types import plain
from qtekit.data.times.calendar import STATA_PER_YEAR, Times, from_stata
from qtekit.data.times.reading import texts
from qtekit.data.value_labels import codes_of, no_answers

_WORDS = r"(?i)^(never.*|none|null|na[nt]?|n/a|[-+]?inf(inity)?|[-–—.]*|0+(\W0+){2,}|9999\D.*|.*[^\d.]9999|9999\d{4})$"
_NUMBERS = np.array([0, -1, -9, -99, -999, -9999, 9999])
_DATES = [*np.array([0, -1], "M8[D]"), *np.ravel([from_stata(_NUMBERS, each) for each in (None, *STATA_PER_YEAR)])]


def named_codes(values: pd.Series, never: Sequence[Any]) -> Array:
    """Those that the user names, in any case of letters, and among Stata's dates by their number too."""
    written = texts(values).str.to_lowercase()
    found = np.array(written == "inf")
    for code in (code for code in never if not pd.isna(code) and code != np.inf):
        spellings = [code, *plain(pd.Series([code])), pd.to_datetime(str(code), errors="coerce", format="mixed")]
        spellings += [each for pair in codes_of(values).items() if code in pair for each in pair]
        if values.dtype.kind == "M" and isinstance(code, int | float):
            spellings.append(pd.Timestamp(from_stata(np.array([code]), values.attrs.get("frequency"))[0]))
        if not (own := written.is_in(texts(pd.Series(spellings, dtype=object)).str.to_lowercase().to_list())).any():
            raise InputError(f"never is {code!r}, but {values.name!r} holds {listed(texts(values))}. Name one of them.")
        found |= own.to_numpy()
    return found


def usual_codes(values: pd.Series, periods: Times) -> Array:
    """Words such as "never", the year 9999, and numbers that are no period: 0, nines, and a single negative one."""
    if unknown := no_answers(values):
        advice = "Remove the rows whose start is unknown, and name the codes that mean never with never="
        raise InputError(f"{values.name!r} has codes that are no answer: {listed(unknown)}. {advice}.")
    text, (first, last) = texts(values), (1, 1) if periods.are_dates else (periods.values.min(), periods.values.max())
    numbers = text.cast(float, strict=False).to_numpy()
    if first < 0 <= last and (numbers == 0).any():
        advice = "Set never=0, or if 0 is the period, set never to the column's own code, or to [] for gaps"
        raise InputError(f"In {values.name!r}, 0 may mean never or the period 0, as periods pass through 0. {advice}.")
    is_negative = (numbers < 0) & (first >= 0) & (len(np.unique(numbers[numbers < 0])) == 1)
    are_nines = text.str.contains(r"^(-9+|9{3,})$").to_numpy() & ((numbers < first) | (numbers > last))
    return text.str.contains(_WORDS).to_numpy() | (numbers == 0) | is_negative | are_nines


def may_be_codes(starts: Times) -> Array:
    """The dates that programs make of such numbers."""
    return starts.are_dates & (np.isin(days := starts.values.astype("M8[D]"), _DATES) | (days <= np.datetime64("1900")))


def dated_codes(
    values: pd.Series, starts: Times, first: np.datetime64, has_others: bool, warnings: list[Notice]
) -> Array:
    """Such a date may be a true start, so it counts only in Stata's own file, or where nothing else means never."""
    found, is_stata = may_be_codes(starts) & (starts.values < first), values.attrs.get("is_stata", False)
    if found.any() and not has_others and not is_stata:
        advice = "If it is a true start, remove its rows, which have no untreated period"
        warnings.append(
            Notice(
                "date_as_never",
                f"In {values.name!r}, {listed(texts(values[found]))} is read as never, as 0 is. {advice}.",
            )
        )
    return found & (is_stata or not has_others)
