"""Formulas, through formulaic."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.errors import InputError, counted
from qtekit.data.features import Features, check_size
from qtekit.data.frames import Table

MOST_TERMS = 5000


def _parse(formula: str, argument: str) -> Any:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    for inside, power in re.findall(r"\(([^()]*)\)\s*(?:\*\*|\^)\s*(\d+)", formula):
        # The parser writes out every product before it removes the repeated ones.
        if (inside.count("+") + 1) ** min(int(power), 64) > 40 * MOST_TERMS:
            raise InputError(f"{argument}: the power {power} in the formula gives too many terms. Use qk.polynomial.")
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


def formula_columns(formula: str, table: Table, argument: str) -> list[Hashable]:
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


def evaluate(
    formula: str, known: Any, columns: Mapping[Hashable, pd.Series], rows: int, argument: str
) -> tuple[Features, Any]:
    """Return the matrix, and what the formula learned, such as knots. Give that as `known` for new rows."""
    from formulaic.errors import DataMismatchWarning

    frame = pd.DataFrame({name: series.reset_index(drop=True) for name, series in columns.items()}, index=range(rows))
    # Small integer types would overflow in a term such as I(age**2).
    frame = frame.astype({name: float for name, kind in frame.dtypes.items() if kind.kind in "iu"})
    parsed = _parse(formula, argument) if known is None else known
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", UserWarning)
            warnings.simplefilter("error", DataMismatchWarning)
            if known is None:
                check_size(rows, _width(parsed, frame), argument)
            matrix = parsed.get_model_matrix(frame, context={}, **({"na_action": "ignore"} if known is None else {}))
    except InputError:
        raise
    except DataMismatchWarning as error:
        labels = re.search(r"\{.*\}", str(error))
        raise InputError(
            f"{argument}: the formula {formula!r} meets categories that its levels or the training rows lack: "
            f"{labels[0] if labels else _first_line(error)}. Correct them, or leave those rows out."
        ) from error
    except Exception as error:
        raise InputError(f"{argument}: the formula {formula!r} cannot be evaluated: {_first_line(error)}") from error
    pairs = [(str(name), matrix[name].to_numpy(dtype=float)) for name in matrix.columns if name != "Intercept"]
    for name, values in pairs:
        if not np.isfinite(values).all():
            bad = counted(int((~np.isfinite(values)).sum()), "row")
            raise InputError(f"{argument}: the term {name!r} is NaN or infinite in {bad}. Change the formula.")
    return Features.of(pairs, rows), matrix.model_spec


def _width(parsed: Any, frame: pd.DataFrame) -> int:
    """About how many columns a formula gives, from each factor alone."""
    from formulaic import Formula
    from formulaic.parser.types import Term

    def alone(factor: Any) -> int:
        if factor.eval_method.value == "literal":
            return 1
        if factor.eval_method.value == "lookup":
            series = frame[factor.expr]
            return max(len(series.cat.categories) - 1, 1) if series.dtype == "category" else 1
        # A sparse matrix stays small even where the factor is an id.
        matrix = Formula([Term([factor])]).get_model_matrix(frame, context={}, na_action="ignore", output="sparse")
        return int(matrix.shape[1])

    widths = {factor: alone(factor) for factor in {factor for term in parsed for factor in term.factors}}
    return sum(math.prod(widths[factor] for factor in term.factors) for term in parsed)


def _first_line(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0]
