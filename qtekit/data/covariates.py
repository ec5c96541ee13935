"""Turns a list of columns or a formula into a numeric matrix."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qtekit.checks import Array
from qtekit.data.columns import as_groups, as_numbers, as_text
from qtekit.data.features import Features, check_size
from qtekit.data.frames import Table
from qtekit.data.polynomial import Polynomial
from qtekit.errors import InputError, counted, listed

MOST_CATEGORIES = 1000

Terms = list[Hashable] | str | Polynomial


def resolve(terms: Any, table: Table, argument: str) -> tuple[Terms, list[Hashable]]:
    """Return the terms as a list or a formula, and the columns that they read."""
    if isinstance(terms, str) and terms not in table.names:
        needed = _formula_columns(terms, table, argument)
    elif isinstance(terms, Polynomial):
        needed = list(terms.columns)
    elif terms is None or isinstance(terms, str):
        terms = needed = [] if terms is None else [terms]
    elif isinstance(terms, Iterable) and not isinstance(terms, pd.DataFrame | Mapping):
        terms = needed = sorted(terms, key=str) if isinstance(terms, set | frozenset) else list(terms)
    else:
        raise InputError(f"{argument} must be a list of column names or a formula; got a {type(terms).__name__}.")
    for name in needed:
        table.check(name, argument)
    repeated = [name for name in dict.fromkeys(needed) if needed.count(name) > 1]
    if repeated:
        raise InputError(f"{argument} names {listed(repeated)} more than once. Give each column once.")
    return terms, needed


def encode(terms: Terms, columns: Mapping[Hashable, pd.Series], rows: int, argument: str) -> Features:
    """Numbers stay as they are, dates become days, and a category becomes dummies for all levels but the first."""
    tidy = {name: _typed(series, argument) for name, series in columns.items()}
    if isinstance(terms, str):
        return _evaluate(terms, tidy, rows, argument)
    width = sum(len(series.cat.categories) if series.dtype == "category" else 1 for series in tidy.values())
    check_size(rows, width, argument)
    features = Features.of([pair for series in tidy.values() for pair in _expand(series)], rows)
    return terms.expand(features, argument) if isinstance(terms, Polynomial) else features


def fill(series: pd.Series, argument: str) -> tuple[pd.Series, Array | None]:
    """Fill the gaps of a covariate: a category gets a level of its own, a number gets the median and a flag."""
    gaps = series.isna().to_numpy()
    if gaps.all():
        raise InputError(f"{argument}: the column {series.name!r} is missing in every row. Leave it out.")
    series = _typed(series, argument)
    if series.dtype != "category":
        return series.fillna(series.median()), gaps.astype(float)
    level = "(missing)" if "(missing)" not in series.cat.categories else "(missing value)"
    return series.cat.add_categories([level]).fillna(level), None


def _typed(series: pd.Series, argument: str) -> pd.Series:
    """Return a column as numbers or as a category."""
    if series.dtype.kind in "mM":
        origin = pd.Timestamp(0) if series.dtype.kind == "M" else pd.Timedelta(0)
        return (series - origin) / pd.Timedelta(days=1)
    if series.dtype.kind in "iu":
        return series
    if series.dtype.kind in "bfc" or (series.dtype == object and _meant_as_numbers(series)):
        return pd.Series(as_numbers(series, argument), index=series.index, name=series.name)
    if series.dtype != "category":
        codes, labels = as_groups(series.where(series.isna(), series.astype(str)))
        series = pd.Series(pd.Categorical.from_codes(codes, labels), index=series.index, name=series.name)
    series = series.cat.remove_unused_categories()
    levels = len(series.cat.categories)
    if levels > MOST_CATEGORIES or levels > max(len(series) * 0.9, 10):
        raise InputError(
            f"{argument}: the column {series.name!r} has {levels:,} different labels in {len(series):,} rows. "
            f"If it is an id, leave it out. Otherwise merge its labels into at most {MOST_CATEGORIES:,} categories."
        )
    return series


def _meant_as_numbers(series: pd.Series) -> bool:
    """Whether text is mostly many different numbers. A few codes such as '1', '2', '3+' are a category."""
    present = series.dropna()
    if pd.api.types.infer_dtype(present) == "boolean":
        return True
    numbers = pd.to_numeric(present.astype(str), errors="coerce")
    strays = present[numbers.isna()]
    many_values = numbers.nunique() > 12 and len(strays) < len(present) / 2
    return bool(many_values or 0 < len(strays) <= max(1, len(present) // 200) < numbers.count())


def _expand(series: pd.Series) -> list[tuple[str, Array]]:
    if series.dtype != "category":
        return [(str(series.name), series.to_numpy(dtype=float))]
    levels, codes = list(enumerate(series.cat.categories)), series.cat.codes.to_numpy()
    return [(f"{series.name}[{as_text(label)}]", codes == code) for code, label in levels[1:] or levels]


def _parse(formula: str, argument: str) -> Any:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        parsed = Formula(formula.strip().removeprefix("~"))
    except (FormulaicError, SyntaxError) as error:
        raise InputError(
            f"{argument}: {formula!r} is neither a column nor a formula ({_first_line(error)}). "
            "Pass a list of column names, or put odd names between backticks."
        ) from error
    if not isinstance(parsed, Sequence) or hasattr(parsed, "lhs"):
        raise InputError(
            f"{argument}: give only the right side of a formula, such as 'age + C(region)'; got {formula!r}."
        )
    return parsed


def _formula_columns(formula: str, table: Table, argument: str) -> list[Hashable]:
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.variables import get_expression_variables

    names: list[Hashable] = []
    for factor in (factor for term in _parse(formula, argument) for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            for variable in sorted(_python_variables(factor.expr, get_expression_variables)):
                if variable in table.names or variable not in TRANSFORMS:
                    names.append(variable)
    return list(dict.fromkeys(names))


def _python_variables(expression: str, find: Any) -> set[str]:
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    variables = find(sanitize_variable_names(expression, {}, aliases), {}, aliases)
    values = [name for name in variables if "value" in {role.value for role in name.roles} or "." in name]
    return {str(name) if name in aliases.values() else name.split(".")[0] for name in values}


def _evaluate(formula: str, columns: Mapping[Hashable, pd.Series], rows: int, argument: str) -> Features:
    frame = pd.DataFrame({name: series.reset_index(drop=True) for name, series in columns.items()}, index=range(rows))
    parsed = _parse(formula, argument)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", UserWarning)
            matrix = parsed.get_model_matrix(frame.astype(_floats(frame)), context={}, na_action="ignore")
    except Exception as error:
        raise InputError(f"{argument}: the formula {formula!r} cannot be evaluated: {_first_line(error)}") from error
    pairs = [(str(name), matrix[name].to_numpy(dtype=float)) for name in matrix.columns if name != "Intercept"]
    for name, values in pairs:
        if not np.isfinite(values).all():
            bad = counted(int((~np.isfinite(values)).sum()), "row")
            raise InputError(f"{argument}: the term {name!r} is NaN or infinite in {bad}. Change the formula.")
    return Features.of(pairs, rows)


def _floats(frame: pd.DataFrame) -> dict[Hashable, type]:
    """Small integer types would overflow in a term such as I(age**2)."""
    return {name: float for name, kind in frame.dtypes.items() if kind.kind in "iu"}


def _first_line(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0]
