"""Reads a `Categorical` column: the arms of a treatment, or the groups of `by`."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, counted, listed
from qtekit.base.formats import EVERYONE
from qtekit.base.notices import Notice
from qtekit.data.columns import Categorical, as_groups, as_text, folded_label
from qtekit.data.features import Features
from qtekit.data.value_labels import codes_of

GROUPS = "by"  # the role of the groups
MOST_NUMBERED_ARMS = 20
MOST_ARMS = 50
MOST_GROUPS = 100


def reads_as_binary(series: pd.Series, column: Categorical) -> bool:
    """Whether the column is a binary treatment. Two spellings of one arm, such as "Yes" and "yes", count as one."""
    if not column.assigned or column.first is not None:
        return False
    distinct = series.unique()
    keys = {folded_label(as_text(label)) for label in distinct[: MOST_ARMS + 1]}
    has_control = column.kept is not None and column.value is None and not keys.isdisjoint(column.CONTROLS)
    return len(keys) <= 2 and len(distinct) <= MOST_ARMS and not has_control


def as_categories(
    series: pd.Series, column: Categorical, role: str, warnings: list[Notice]
) -> tuple[Array, tuple[Any, ...]]:
    """The codes, and what each stands for: a number where the column holds numbers, and else a text."""
    codes, values = _in_order(series)
    _check_count(series, values, column, role)
    usual = [value for value in values if column.assigned and folded_label(as_text(value)) in column.CONTROLS]
    if column.first is not None or usual:
        argument = "reference" if role == "group" else "control"
        if column.first is None and len(usual) > 1:
            fault = f"Each of {listed(usual)} in {series.name!r} may be the {argument}."
            raise InputError(f"{fault} Name it with {argument}=.")
        first = position_of(usual[0] if column.first is None else column.first, values, series, argument)
        order = [first, *(index for index in range(len(values)) if index != first)]
        codes, values = np.argsort(order)[codes], [values[index] for index in order]
    if column.value is not None and (
        len(values) != 2 or position_of(column.value, values, series, "treated_value") != 1
    ):
        raise InputError(
            f"treated_value names the arm of two that is not the control, but {series.name!r} has the arms "
            f"{listed(values)}. Remove it: control= names the arm to compare with, and arms= those to keep."
        )
    warnings += _similar_labels_warning([as_text(value) for value in values], series)
    return codes.astype(float), tuple(values)


def kept_rows(series: pd.Series, column: Categorical, copies: Array, warnings: list[Notice]) -> Array:
    """Whether each row has one of the values `kept`. A missing value is left to the option `missing`."""
    kept = column.kept
    if isinstance(kept, str) or not isinstance(kept, Iterable):
        raise InputError(f"arms must be a list of values of {series.name!r}; got {kept!r}.")
    seen = series.notna().to_numpy()
    codes, values = _in_order(series[seen])
    wanted = {position_of(value, values, series, "arms") for value in kept}
    if column.first is not None:
        wanted.add(position_of(column.first, values, series, "control"))
    if len(wanted) < 2:
        raise InputError(f"arms must keep at least two arms, with the one that control names; got {list(kept)!r}.")
    keep = np.ones(len(series), bool)
    keep[seen] = np.isin(codes, list(wanted))
    if others := [value for index, value in enumerate(values) if index not in wanted]:
        warnings.append(other_arms_warning(int(copies[~keep].sum()), series.name, others))
    return keep


def other_arms_warning(rows: int, name: Hashable, others: Sequence[Any]) -> Notice:
    return Notice(
        "other_arms",
        f"Left out {counted(rows, 'row')} whose {name!r} is {listed(others)}, as arms asks. "
        "Unless the arms were assigned at random, that changes the population that the effects are for.",
    )


def check_none_lost(
    before: pd.Series, after: pd.Series, column: Categorical, role: str, warnings: list[Notice]
) -> None:
    """Refuse to lose an arm or a group to missing values and weights of 0. Only warn if a binary treatment is left."""
    left = set(after.unique())
    lost = [value for value in before.dropna().unique() if value not in left]
    if not lost or reads_as_binary(before.dropna(), column):
        return
    message = f"{role}: no row with {listed(lost)} in {before.name!r} is left, as each has a gap or a weight of 0."
    if not reads_as_binary(after, column) or column.kept is not None:
        raise InputError(f"{message} Fill the gaps, or remove those rows from the data first.")
    warnings.append(Notice("lost_category", message))


def position_of(value: Any, values: Sequence[Any], series: pd.Series, argument: str) -> int:
    """Where a value is among `values`. The number 1 matches the text "1", and a value label matches its code."""
    texts, wanted = [as_text(each) for each in values], as_text(value)
    coded = [(label, as_text(code)) for label, code in codes_of(series).items()]
    names = [wanted, *(b for label, code in coded for a, b in ((label, code), (code, label)) if a == wanted)]
    found = [texts.index(name) for name in names if name in texts]
    found += [index for index, each in enumerate(values) if isinstance(value, Real) and each == value]
    if not found:
        raise InputError(f"{argument} names {value!r}, but the column {series.name!r} holds {listed(values, 20)}.")
    return found[0]


def dummies(codes: Array, texts: Sequence[str], name: Hashable) -> Features:
    """One column of 0 and 1 for each value but the first."""
    return Features.of([(f"{name}[{text}]", codes == code) for code, text in enumerate(texts) if code], len(codes))


def _in_order(series: pd.Series) -> tuple[Array, list[Any]]:
    if isinstance(series.dtype, pd.CategoricalDtype):
        used = series.cat.remove_unused_categories()
        codes, labels = used.cat.codes.to_numpy(int), list(used.cat.categories)
    else:
        codes, distinct = as_groups(series)
        labels = list(pd.Index(distinct))
        if all(isinstance(label, str) for label in labels):
            order = sorted(range(len(labels)), key=lambda index: _natural_sort_key(labels[index]))
            codes, labels = np.argsort(order)[codes], [labels[index] for index in order]
    if labels and all(isinstance(label, Real) and not isinstance(label, bool) for label in labels):
        whole = all(float(label).is_integer() for label in labels)
        return codes, [int(label) if whole else float(label) for label in labels]
    texts = [as_text(label).removesuffix(" 00:00:00") for label in labels]
    merged, distinct = pd.factorize(np.array(texts, object))  # the number 1 and the text "1" are one value
    return merged[codes], list(distinct)


def _natural_sort_key(text: str) -> list[Any]:
    """A key by which "variant 2" comes before "variant 10"."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]{1,18})", text.casefold()))]


def _check_count(series: pd.Series, values: Sequence[Any], column: Categorical, role: str) -> None:
    subject, is_numeric = f"{role}: the column {series.name!r} has", not isinstance(values[0], str)
    if len(values) < 2:
        raise InputError(f"{subject} the one value {values[0]!r}, so there is nothing to compare. It needs two.")
    if column.assigned and is_numeric and len(values) > MOST_NUMBERED_ARMS:
        advice = column.if_too_many or "Cut it into ranges, or keep the rows of the values to compare."
        as_text_too = " If each is an arm, make them text." if column.if_too_many and len(values) <= MOST_ARMS else ""
        raise InputError(
            f"{subject} {len(values):,} different numbers, from {min(values):g} to {max(values):g}. "
            f"{advice}{as_text_too}"
        )
    most = MOST_ARMS if column.assigned else MOST_GROUPS
    if len(values) > most:
        remedy = "Cut it into a few ranges, as with pd.qcut" if is_numeric else "Merge some, or check the column's name"
        raise InputError(f"{subject} {len(values):,} values, and the limit is {most}: {listed(values, 4)}. {remedy}.")
    if is_numeric and not np.isfinite(values).all():
        raise InputError(f"{subject} an infinite value. Correct it, or make it missing.")
    if role == GROUPS and (reserved := [value for value in values if folded_label(as_text(value)) == EVERYONE]):
        raise InputError(f"{subject} the value {reserved[0]!r}, which results keep for all rows together. Rename it.")


def _similar_labels_warning(texts: Sequence[str], series: pd.Series) -> list[Notice]:
    counts = Counter(map(folded_label, texts))
    alike = [text for text in texts if counts[folded_label(text)] > 1]
    message = (
        f"The values {listed(alike)} of {series.name!r} differ only in case or spaces, and count as different. "
        "If they mean the same, spell them alike."
    )
    return [Notice("similar_labels", message)] if alike else []
