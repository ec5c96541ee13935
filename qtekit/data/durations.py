"""Reads a duration, and the column that says whether it ended with the event or was censored."""

import re

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, RowError, counted, listed
from qtekit.data.columns import Binary, Event, as_binary, as_numbers, as_text, folded_label
from qtekit.data.encoding.kinds import days
from qtekit.data.value_labels import codes_of

_CLOCK = r"\d+:\d\d:\d\d(?:\.\d+)?"
_WRITTEN = rf"(?i)\s*(?:-?\d+(?:\.\d+)?\sdays?(?:,? \+?{_CLOCK})?|{_CLOCK})\s*"  # as pandas, R and Python print one
_CENSORED = re.compile(r"(?i)[\W\d]*(right.?)?censor\w*\b.*")
_NO_EVENT = re.compile(
    r"(?<!li|un)(?<!not|non)cens(?!us)|cnsr|\b(alive|living|survived|lost to|ltfu|ongoing|noevent)\b|free$"
)
_EVENT = re.compile(r"\b(died|dead|death|deceased|event|fail(ed|ure)?|relapsed?|progress\w*)\b")
_NEGATION = re.compile(r"\b(no|not|non|un)\b")


def as_timedeltas(series: pd.Series) -> pd.Series:
    """Text such as "12 days 03:00:00", as a file holds a difference of dates. Any other column stays as it is."""
    if series.dtype != object or not any(re.fullmatch(_WRITTEN, str(cell)) for cell in series.dropna().iloc[:100]):
        return series
    text = series.map(lambda cell: " ".join(str(cell).split()), na_action="ignore").astype(object)
    is_written = text.str.fullmatch(_WRITTEN, na=True).astype(bool)
    if not is_written.all():
        example, others = text[is_written].dropna().iloc[0], listed(text[~is_written].unique(), 4)
        fault = f"The column {series.name!r} holds durations such as {example!r}, but also {others}"
        raise RowError.at(series.index[is_written.argmin()], fault, "Write those alike, or as gaps.")
    return pd.to_timedelta(text)


def as_amounts(series: pd.Series, role: str, is_duration: bool = False) -> Array:
    """A column's numbers, with differences of dates in days. Neither those nor other durations may be negative."""
    are_differences = series.dtype.kind == "m"
    numbers = days(series).to_numpy() if are_differences else as_numbers(series, role)
    if (is_duration or are_differences) and len(rows := series.index[numbers < 0]):
        remedy = "If these are logarithms, give the durations themselves."
        if not is_duration:
            remedy = "If they are meant, divide the column by pd.Timedelta(days=1) to get plain numbers."
        fault = f"{role}: the column {series.name!r} has {counted(len(rows), 'negative duration')}"
        raise RowError.at(rows[0], fault, f"Their dates may be swapped; correct them, or make them missing. {remedy}")
    return numbers


def as_events(series: pd.Series, column: Event, role: str) -> tuple[Array, tuple[str, str]]:
    """1.0 for the event and 0.0 for a censoring, and the user's codes for each of the two."""
    rows, distinct = pd.factorize(series)
    names = [_names_of(value, series) for value in distinct]
    if column.value is None:
        is_event = _usual_events(series.drop_duplicates(), names, role)
    else:
        is_event = _named_events(column, names, role)
    censored, events = (
        dict.fromkeys(name[0] for name, each in zip(names, is_event, strict=True) if each == kind) for kind in (0, 1)
    )
    return is_event.astype(float)[rows], (", ".join(sorted(censored)), ", ".join(sorted(events)))


def _names_of(value: object, series: pd.Series) -> list[str]:
    """What a value may be called: first by its label, and then by its code."""
    text = as_text(value)
    pairs = [[label, as_text(code)] for label, code in codes_of(series).items()]
    names = next((pair for pair in pairs if text == pair[series.dtype != "category"]), [text])
    return names + {"true": ["1"], "false": ["0"], "1": ["true"], "0": ["false"]}.get(folded_label(text), [])


def _named_events(column: Event, names: list[list[str]], role: str) -> Array:
    codes = list(column.value) if pd.api.types.is_list_like(column.value) else [column.value]
    is_event = []
    for code in codes or [[]]:
        is_event.append([folded_label(as_text(code)) in map(folded_label, aliases) for aliases in names])
        if not any(is_event[-1]):
            held = listed(sorted(aliases[0] for aliases in names), 20)
            raise InputError(f"{role}_value names {code!r}, but the column {column.name!r} holds {held}.")
    return np.any(is_event, axis=0)


def _usual_events(values: pd.Series, names: list[list[str]], role: str) -> Array:
    """The code 1 or yes, unless words speak against it."""
    labels = [aliases[0] for aliases in names]
    if len({folded_label(label) for label in labels}) > 2:
        raise InputError(
            f"{role}: the column {values.name!r} has the codes {listed(sorted(labels))}. Name the event's with "
            f"{role}_value, or several in a list. All others then count as censored."
        )
    if len(set(is_censored := [bool(_CENSORED.fullmatch(label)) for label in labels])) == 2:
        return ~np.array(is_censored)
    is_event = as_binary(values, Binary(values.name, may_be_constant=True), role)[0] == 1
    conflicts = [
        f"{as_text(values.iloc[place])} has the label {label!r}"
        for place, label in enumerate(labels)
        if _meaning(label) == (not is_event[place])
    ]
    if not any(_meaning(label) is not None for label in labels) and _meaning(str(values.name)) is False:
        conflicts.append("its name suggests that 1 means censored")
    if conflicts:
        raise InputError(
            f"{role}: in the column {values.name!r}, {conflicts[0]}, so it is unclear which code is the event. Set "
            f"{role}_value=0 if 1 or yes means censored, and {role}_value=1 if it means that the end was seen."
        )
    return is_event


def _meaning(text: str) -> bool | None:
    """Whether a name or a label stands for the event, for a censoring, or says neither."""
    words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))
    if not (_NO_EVENT.search(words) or _EVENT.search(words)):
        return None
    return bool(_NO_EVENT.search(words)) == bool(_NEGATION.search(words))
