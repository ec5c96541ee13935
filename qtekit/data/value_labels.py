"""The labels that Stata and SPSS files give to the codes of a column.

A labelled column is either a pandas category of its labels, or stays a column of numbers. In both cases its series has
`attrs["codes"]`, a dict from each label to its code.
"""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.errors import listed
from qtekit.base.notices import Notice

_NUMBERED = r"(?i)^[\W\d]*"  # a label may start with its code, as in "9. Refused"
NO_ANSWER = re.compile(
    _NUMBERED
    + r"(?:(?:refus\w*|do(?:n.?t| not) know|can(?:.?t|not) (?:choose|say)|prefer not|no (?:answer|response|data)|"
    r"not (?:answered|applicable|asked|available|reported|stated|ascertained|interviewed|in universe)|inap\w*|"
    r"keine angabe|wei(?:ß|ss) nicht|verweigert|no sabe|no contesta|ne sait pas|sans réponse)\b|"
    r"(?:valid |legitimate )?(?:dk|n\.?/?a|niu|declined|missing(?: data| value)?|skip(?:ped)?|unknown)\s*(?:$|[^\w\s]))"
)
_TREATED = re.compile(_NUMBERED + r"(treat\w*|intervention|yes|exposed|active|true)\b.*")
_UNTREATED = re.compile(_NUMBERED + r"(control|placebo|comparison|untreated|unexposed|no|not|false)\b.*")
_KEY = "qtekit value labels"
_CHECKED_ROWS = 100


def codes_of(series: pd.Series) -> dict[str, Any]:
    return series.attrs.get("codes", {})


def attributes_for(columns: Mapping[Hashable, pd.Series]) -> dict[Hashable, Any]:
    """The `attrs` under which a frame keeps the codes.

    pandas keeps `attrs` when a column is recoded, and 1 − t would then swap the names of the arms. So a column of
    numbers also keeps its values in some rows. Those rows are known by a column whose values all differ, or else by
    the index.
    """
    labelled = {name: series for name, series in columns.items() if codes_of(series)}
    kept: dict[Hashable, Any] = {name: codes_of(col) for name, col in labelled.items() if col.dtype == "category"}
    if len(kept) == len(labelled):
        return kept
    unique = (name for name, col in columns.items() if col.dtype.kind in "if" and col.is_unique and not col.hasnans)
    key, size = next(unique, None), len(next(iter(columns.values())))
    rows = np.unique(np.linspace(0, size - 1, _CHECKED_ROWS).astype(int))
    numbers = {
        name: {"codes": codes_of(col), "values": col.iloc[rows].fillna(-1).tolist()}
        for name, col in labelled.items()
        if name not in kept
    }
    known_by = (rows if key is None else columns[key].iloc[rows]).tolist()
    return kept | {_KEY: {"key": key, "rows": known_by, "columns": numbers}}


def codes_in(attrs: Mapping[Hashable, Any], frame: pd.DataFrame, position: int) -> dict[str, Any]:
    """The labels of 0 and 1 count only while the column can be seen to be unchanged."""
    series, stored = frame.iloc[:, position], attrs.get(_KEY, {})
    if series.dtype == "category":
        return codes if isinstance(codes := attrs.get(series.name), dict) else {}
    kept = stored.get("columns", {}).get(series.name)
    if kept is None or series.dtype.kind not in "iuf":
        return {}
    keys = (
        frame.index if stored["key"] is None else frame.loc[:, frame.columns == stored["key"]].to_numpy()[:, :1].ravel()
    )
    before = pd.Index(stored["rows"]).get_indexer(keys)
    seen = np.flatnonzero(before >= 0)
    is_unchanged = len(seen) and series.iloc[seen].fillna(-1).tolist() == [kept["values"][row] for row in before[seen]]
    return {label: code for label, code in kept["codes"].items() if is_unchanged or code not in (0, 1)}


def labelled_in(series: pd.Series) -> dict[str, Any]:
    """The labels, with their codes, that occur in these rows."""
    codes = codes_of(series)
    present = set(series.dropna().unique()) if codes else set()
    return {label: code for label, code in codes.items() if (label if series.dtype == "category" else code) in present}


def no_answers(series: pd.Series) -> dict[str, Any]:
    return {label: code for label, code in labelled_in(series).items() if NO_ANSWER.search(label)}


def written(codes: Mapping[str, Any]) -> str:
    """As in: -99 ('Refused'), 90 ('90 or older')."""
    pairs = [f"{code:.15g} ({label!r})" for label, code in list(codes.items())[:4]]
    return ", ".join(pairs) + (f" and {len(codes) - 4} more" if len(codes) > 4 else "")


def remedy(codes: Mapping[str, Any]) -> str:
    """It names the labels, as a code such as 99 may be a true value in another column."""
    return f"qk.read(path, missing_values={list(codes)[:8]}), or --missing-values on the command line"


def used_as_numbers(series: pd.Series) -> list[Notice]:
    """A warning if labelled codes count as numbers: some of a number's values, or codes apart from a scale's."""
    if not (codes := labelled_in(series)):
        return []
    if series.dtype == "category":
        codes, what = _apart(codes), "some codes lie apart from the rest"
    else:
        codes, what = {} if series.dropna().isin((0, 1)).all() else codes, "only some values have a label"
    message = (
        f"In {series.name!r}, {what}: {written(codes)}. They are used as plain numbers. If they stand for gaps, "
        f"name them with {remedy(codes)}. To use the column as a category, put it in C() in a formula."
    )
    return [Notice("codes_as_numbers", message)] if codes else []


def _apart(codes: Mapping[str, Any]) -> dict[str, Any]:
    """The codes outside the longest run of whole steps, such as −9 beside 1 to 5."""
    values = np.sort([code for code in codes.values() if not isinstance(code, str)])
    longest = max(np.split(values, np.flatnonzero(np.diff(values) != 1) + 1), key=len)
    return {label: code for label, code in codes.items() if len(longest) > 1 and code not in longest}


def reversed_arms(name: Hashable, zero: str, one: str, option: str) -> list[Notice]:
    """A warning if the code 1 counts as yes, but the labels say otherwise."""
    is_reversed = _UNTREATED.fullmatch(one) or _TREATED.fullmatch(zero)
    is_usual = _UNTREATED.fullmatch(zero) or _TREATED.fullmatch(one)
    message = (
        f"The arms of {name!r} seem reversed: its code 1 has the label {listed([one])}, and so that is compared "
        f"with {listed([zero])}. For the other way round, set {option}={zero!r}."
    )
    return [Notice("reversed_arms", message)] if is_reversed and not is_usual else []


def value_label_warnings(frame: pd.DataFrame) -> list[Notice]:
    """Warnings about the value labels of a frame that was just read. A fit gives them only if it keeps its `attrs`."""
    labels = {name: stored["codes"] for name, stored in frame.attrs.get(_KEY, {}).get("columns", {}).items()}
    unanswered = {name: {k: v for k, v in each.items() if NO_ANSWER.search(k)} for name, each in labels.items()}
    warnings = []
    if codes := {label: code for each in unanswered.values() for label, code in each.items()}:
        names = listed(name for name, each in unanswered.items() if each)
        message = (
            f"Codes for no answer stand among the numbers of {names}: {written(codes)}. "
            f"Make them gaps with {remedy(codes)}."
        )
        warnings.append(Notice("codes_as_numbers", message))
    arms = {name: {code: label for label, code in each.items()} for name, each in labels.items()}
    if odd := [name for name, arm in arms.items() if set(arm) == {0, 1} and reversed_arms(name, arm[0], arm[1], "")]:
        message = f"In {listed(odd)}, the code 1 stands for no or for the controls, and 0 for yes."
        warnings.append(Notice("reversed_arms", message))
    return warnings
