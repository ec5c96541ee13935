"""The kinds of column that an estimand can ask for, and how each becomes an array."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from qtekit.base.checks import Array, check_flag
from qtekit.base.errors import InputError, RowError, counted, listed
from qtekit.data.encoding.polynomials import Polynomial
from qtekit.data.value_labels import codes_of, no_answers, remedy, written

_MEANINGS = {"treated_value": "which arm is treated", "reference": "which group is the reference"}
_PLAIN_CODINGS = (("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y"), ("f", "t"))


@dataclass(frozen=True)
class Numeric:
    """A column of finite numbers. Differences of dates become days.

    Attributes:
        name: The column's name in the data.
        where: The role of a `Binary`. This column is read only where that one is 1, and is NaN elsewhere.
        keeps_gaps: A row whose value is missing here stays, and has NaN. The estimand must then allow for it.
        is_duration: A negative number is refused.

    Examples:
        A wage is read only for those who are employed.

        >>> from qtekit.extend import Binary, Numeric
        >>> columns = {"survived": Binary("employed"), "outcome": Numeric("wage", where="survived")}
    """

    name: Hashable
    where: str | None = None
    keeps_gaps: bool = False
    is_duration: bool = False


@dataclass(frozen=True)
class Binary:
    """A column with two values, which the estimand receives as 0 and 1.

    Attributes:
        name: The column's name in the data.
        value: The label that stands for 1, where the coding is not 0/1, true/false or yes/no.
        assigned: This is the column that pairs, strata and clusters were assigned to.
        may_be_constant: One value alone is no error.

    Examples:
        The rows whose `group` is "trained" get a 1 in `sample["treatment"]`.

        >>> from qtekit.extend import Binary
        >>> columns = {"treatment": Binary("group", value="trained", assigned=True)}
    """

    name: Hashable
    value: Any = None
    assigned: bool = False
    may_be_constant: bool = False


@dataclass(frozen=True)
class Event:
    """A column that says how a duration ended. The estimand receives 1 for the event, and 0 for a censoring.

    Attributes:
        name: The column's name in the data.
        value: The code of the event, or a list of several. All other codes are censoring. It is needed unless the
            coding is 0/1, true/false or yes/no, or one of two labels says "censored".

    Examples:
        >>> from qtekit.extend import Event, Numeric
        >>> columns = {"outcome": Numeric("days", is_duration=True), "event": Event("status", ["died", "relapse"])}
    """

    name: Hashable
    value: Any = None


@dataclass(frozen=True)
class Categorical:
    """A column with a few values, which the estimand receives as 0, 1, 2, ... `sample.categories[role]` lists them.

    Attributes:
        name: The column's name in the data.
        first: The value that stands for 0, such as the control arm. The others follow in sorted order, or in that of
            a pandas category. In an assigned column it is by default the one value that is among `CONTROLS`.
        kept: The values whose rows are kept, or None for all. `first` is always kept.
        assigned: This is the column that strata and clusters were assigned to. If it has two values and no `first`,
            it is read as a `Binary`.
        value: For that case, the label that stands for 1.
        if_too_many: What an error should advise where the values are too many, or have too few rows each.
        CONTROLS: The values that mean a control arm, in any case of letters.

    Examples:
        >>> from qtekit.extend import Categorical
        >>> columns = {"treatment": Categorical("drug", first="placebo", assigned=True)}
    """

    name: Hashable
    first: Any = None
    kept: Sequence[Any] | None = None
    assigned: bool = False
    value: Any = None
    if_too_many: str = ""

    CONTROLS: ClassVar[tuple[str, ...]] = ("control", "ctrl", "placebo", "none", "0", "0.0")


@dataclass(frozen=True)
class Covariates:
    """The columns that a model may be given. They become a numeric matrix, with dummies for categories.

    Attributes:
        terms: A list of column names, a formula, `qk.polynomial(...)`, or None for no columns.
        exclusive: Its columns may have no other role, and `missing="indicate"` does not fill them.
        baseline: Whether they were measured before the assignment, so that the arms should be balanced in them. By
            default those are that the probability of assignment is given, or without one, all that are not exclusive.

    Examples:
        A mediator is measured after the treatment, and must not be a covariate too.

        >>> from qtekit.extend import Covariates
        >>> columns = {"covariates": Covariates("age + C(region)"), "mediators": Covariates(["hours"], exclusive=True)}
    """

    terms: Sequence[Hashable] | str | Polynomial | None
    exclusive: bool = False
    baseline: bool | None = None

    def __post_init__(self) -> None:
        check_flag("baseline", False if self.baseline is None else self.baseline)


@dataclass(frozen=True)
class Ids:
    """A column that names units, which the estimand receives as 0, 1, 2, ... It may be the column of clusters too.

    Attributes:
        name: The column's name in the data.
        is_unit: The rows with one id are measures of one unit. Unless `cluster` is given, errors are clustered by it.

    Examples:
        >>> from qtekit.extend import Ids
        >>> columns = {"unit": Ids("county", is_unit=True)}
    """

    name: Hashable
    is_unit: bool = False


@dataclass(frozen=True)
class Period:
    """A column of numbers, dates, periods or ordered categories, which the estimand receives as numbers.

    Times count in their own step, which `sample.units[role]` names, such as "months". `sample.categories[role]` has the
    label of each distinct finite number, in rising order.

    Attributes:
        name: The column's name in the data.
        start_in: The role of another `Period`. This column then says when something starts on that scale. A missing
            value, a code for never and what lies after the last period become infinity.
        value: With `start_in`, one period for all rows, in the place of a column. Here 0 is a period like any other.
            `name` is then what messages call it.
        never: With `start_in`, the codes for never, in place of the usual ones.
        frequency: What the bare number after a year counts, such as "quarter" in 201804.
        cutoff: For a score that may be a time, a point on its scale. Numbers stay as they are. Times become their
            distance from that point, and `sample.categories[role]` has its label.

    Examples:
        >>> from qtekit.extend import Period
        >>> columns = {"time": Period("month"), "first_treated": Period("launch", start_in="time")}
    """

    name: Hashable
    start_in: str | None = None
    value: Any = None
    never: Sequence[Any] | None = None
    frequency: str | None = None
    cutoff: Any = None


Column: TypeAlias = Numeric | Binary | Event | Categorical | Covariates | Ids | Period
"""Any of the kinds of column that an estimand can ask for."""


def assigned_role(roles: Mapping[str, Column]) -> str | None:
    """The role that was assigned: a treatment, an instrument, or the first of several treatments."""
    return next((role for role, column in roles.items() if getattr(column, "assigned", False)), None)


def as_numbers(series: pd.Series, argument: str) -> Array:
    """Return a column as floats. Missing values stay NaN."""
    subject = f"{argument}: the column {series.name!r}"
    if series.dtype.kind == "M":
        raise InputError(f"{subject} holds dates, and must hold numbers. For a duration, subtract its start first.")
    if series.dtype.kind in "mc":
        raise InputError(f"{subject} has the type {series.dtype}, and must hold plain numbers. Convert it first.")
    values = series if series.dtype.kind in "biuf" else _coded(series)
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    not_numbers = series[np.isnan(numbers) & series.notna().to_numpy()]
    if len(not_numbers):
        fault = f"{subject} must hold numbers, but has {listed(not_numbers.astype(str).unique(), 4)}"
        raise RowError.at(not_numbers.index[0], fault, "Correct those values, or make them missing.")
    if unanswered := no_answers(series):
        raise InputError(
            f"{subject} has codes that are no answer: {written(unanswered)}. Make them gaps with {remedy(unanswered)}."
        )
    if len(infinite := series.index[np.isinf(numbers)]):
        fault = f"{subject} has {counted(len(infinite), 'infinite value')}"
        raise RowError.at(infinite[0], fault, "Correct them, or make them missing.")
    return numbers


def _coded(series: pd.Series) -> pd.Series:
    """Yes and no become 1 and 0, and the value labels of a Stata or SPSS file become their codes."""
    values = series.astype(object)
    keys = {label: folded_label(as_text(label)) for label in values.dropna().unique()[:20]}
    for coding in _PLAIN_CODINGS:
        if set(keys.values()) == set(coding) and len(keys) < 20:
            return values.map({label: coding.index(key) for label, key in keys.items()})
    codes = codes_of(series)
    return values.map(lambda label: codes.get(label, label)) if codes else values


def as_binary(series: pd.Series, column: Binary, argument: str) -> tuple[Array, tuple[str, str]]:
    """Return a column as 0.0 and 1.0, and the labels that these stand for."""
    codes, distinct = _factorised(series)
    keys = [folded_label(as_text(label)) for label in distinct]
    labels = {key: as_text(label) for key, label in zip(keys[::-1], distinct[::-1], strict=True)}
    subject = f"{argument}: the column {series.name!r}"
    if len(labels) != 2 and not (len(labels) == 1 and column.may_be_constant):
        advice = "Both arms must be present." if len(labels) < 2 else "Recode it, or keep the rows of two arms."
        raise InputError(f"{subject} must have exactly two values; it has {len(labels)}: {listed(distinct)}. {advice}")
    option = value_option(argument)
    coded = [(label, as_text(code)) for label, code in codes_of(series).items()]
    # A labelled column holds either the labels or the codes, and the user may name the other.
    other_names = {folded_label(a): folded_label(b) for label, code in coded for a, b in ((label, code), (code, label))}
    if series.dtype != "category":
        labels |= {code: label for label, code in coded if code in labels}
    one = next((coding[1] for coding in _PLAIN_CODINGS if set(labels) <= set(coding)), None)
    if column.value is not None:
        one = folded_label(as_text(column.value))
        one = one if one in labels else other_names.get(one, one)
        one = one if one in labels else {"1": "true", "true": "1", "0": "false", "false": "0"}.get(one, one)
        if one not in labels and len(labels) == 2:
            held = listed(labels.values() if coded else distinct)
            raise InputError(f"{option} is {column.value!r}, but the column {series.name!r} holds {held}.")
    if one is None:
        meaning = _MEANINGS.get(option, "which label means yes")
        raise InputError(
            f"{subject} is coded {listed(distinct)}, so it is unclear {meaning}. Name that label with {option}."
        )
    zero = next((label for key, label in labels.items() if key != one), "other")
    return np.array([key == one for key in keys], float).take(codes), (zero, labels.get(one, one))


def _factorised(series: pd.Series) -> tuple[Array, Any]:
    """`pd.factorize`, without the hashing where a column of numbers has two values."""
    if series.dtype.kind in "biuf" and len(series) > 1000:
        values = series.to_numpy()
        differs = values != values[0]
        other = values[differs.argmax()]
        if other != values[0] and (differs == (values == other)).all():
            return differs.view(np.int8), pd.Index([values[0], other])
    return pd.factorize(series)


def value_option(role: str) -> str:
    if role == "group":
        return "reference"
    return "treated_value" if role.startswith("treatment") else f"{role}_value"


def as_groups(series: pd.Series) -> tuple[Array, Array]:
    """Number the ids in a column in an order that does not depend on the order of the rows."""
    if series.dtype.kind == "i" and len(series) and int(series.max()) - (least := int(series.min())) < 4 * len(series):
        places = series.to_numpy(np.int64) - least  # ids that lie close together need no hashing
        present = np.bincount(places) > 0
        return (np.cumsum(present) - 1).take(places), np.flatnonzero(present) + least
    plain = series.astype(object) if isinstance(series.dtype, pd.CategoricalDtype) else series
    codes, labels = pd.factorize(plain, sort=True)
    is_long = series.dtype == object and pd.api.types.infer_dtype(labels) in ("integer", "decimal")
    if labels.dtype.kind == "O" and not is_long:  # the case of a label does not move it
        order = np.argsort([str(label).casefold() for label in labels], kind="stable")
        codes, labels = np.r_[np.argsort(order), -1][codes], labels[order]
    return codes, np.asarray(labels)


def as_text(label: Any) -> str:
    """Write a label as a user would: 1 and not 1.0."""
    return str(int(label)) if isinstance(label, float | np.floating) and float(label).is_integer() else str(label)


def folded_label(label: str) -> str:
    folded = label.strip().casefold()
    return {"0.0": "0", "1.0": "1"}.get(folded, folded)


def unit_column(roles: Mapping[str, Column]) -> Hashable:
    return next((column.name for column in roles.values() if isinstance(column, Ids) and column.is_unit), None)
