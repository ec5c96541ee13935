"""Formulas, through formulaic."""

import ast
import builtins
import math
import re
import warnings
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.errors import InputError, counted, listed, suggestion
from qtekit.data.encoding.spelling import STAND_IN, Formula, respell, unreadable
from qtekit.data.encoding.term_count import check_terms
from qtekit.data.features import Features
from qtekit.data.frames import Table
from qtekit.data.limits import check_size
from qtekit.data.plain_types import EXACT_INTEGERS

_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "sin", "cos", "floor")},
    "asinh": np.arcsinh,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": np.where,
    "c": lambda *values: list(values),
    "_all": lambda *truths: reduce(np.logical_and, truths),
    "_any": lambda *truths: reduce(np.logical_or, truths),
    "_none": np.logical_not,
}
_SPELLINGS = {
    "ns": "cr(x, df=4)",
    "s": "bs(x, df=5)",
    "relevel": "C(x, Treatment('label'))",
    "cut": "a column made with pd.cut",
}
_SIZED = {"bs", "cr", "cc", "cs", "poly", "hashed"}  # an argument sets their number of columns


def read_formula(
    written: str, table: Table, argument: str, taken: Collection[Hashable] | None
) -> tuple[Formula, list[Hashable]]:
    """Check a formula, and return it with the columns that it reads."""
    formula = respell(written, table, argument, taken)
    if "~" in formula.parts or "|" in formula.parts:
        raise InputError(
            f"{argument}: give only the right side of a formula, such as 'age + C(region)', with no '|'; "
            f"got {written!r}."
        )
    check_terms(formula, argument)
    factors = dict.fromkeys(factor for term in _parse(formula, argument) for factor in term.factors)
    for factor in (factor for factor in factors if factor.eval_method.value != "literal"):
        _check_names(factor.expr, table, argument)
    # A name behind a minus is in no term, and a slip in it would leave the column in.
    bare = [part for part in formula.parts if re.fullmatch(r"[^\W\d][\w.]*", part) and not STAND_IN.fullmatch(part)]
    for name in [*formula.columns, *bare]:
        table.check(name, argument)
    numbers = dict.fromkeys(int(number) for factor in factors for number in STAND_IN.findall(factor.expr))
    return formula, [formula.columns[number] for number in numbers]


def _parse(formula: Formula, argument: str) -> Any:
    import formulaic
    from formulaic.errors import FormulaicError

    try:
        parsed = formulaic.Formula(" ".join(formula.parts))
    except (FormulaicError, SyntaxError, RecursionError, ValueError, TypeError, IndexError) as error:
        raise unreadable(formula.written, argument) from error
    if not isinstance(parsed, Sequence) or hasattr(parsed, "lhs"):
        raise unreadable(formula.written, argument)
    return parsed


def _check_names(expression: str, table: Table, argument: str) -> None:
    """Every column has a stand-in by now, so any other name must be a function."""
    from formulaic.transforms import TRANSFORMS

    known = {*TRANSFORMS, *_FUNCTIONS}
    if "(" not in expression and not STAND_IN.fullmatch(expression):
        table.check(expression, argument)
    nodes = list(ast.walk(ast.parse(expression, mode="eval")))
    calls = {ast.unparse(node.func): node for node in nodes if isinstance(node, ast.Call)}
    for name in (node.id for node in nodes if isinstance(node, ast.Name)):
        if name in known or STAND_IN.fullmatch(name) or hasattr(builtins, name):
            continue
        if name not in calls:
            table.check(name, argument)
        spelling = _SPELLINGS.get(name) or (f"np.{name}" if hasattr(np, name) else None)
        advice = f"Write {spelling}." if spelling else suggestion(name, sorted(known - {"_all", "_any", "_none"}))
        raise InputError(f"{argument}: formulas have no function {name!r}. {advice}")
    for call in (call for name, call in calls.items() if name in _SIZED):
        sizes = [*call.args[1:2], *(each.value for each in call.keywords if each.arg in ("df", "degree", "levels"))]
        for size in (size.value for size in sizes if isinstance(size, ast.Constant) and isinstance(size.value, int)):
            check_size(table.rows, size, argument)


def evaluate(
    formula: Formula, known: Any, columns: Mapping[Hashable, pd.Series], rows: int, argument: str
) -> tuple[Features, Any]:
    """Return the matrix, and what the formula learned, such as knots. Give that as `known` for new rows."""
    by_stand_in = {f"_column{number}_": columns[name] for number, name in enumerate(formula.columns) if name in columns}
    frame = pd.DataFrame({name: _widened(series) for name, series in by_stand_in.items()}, index=range(rows))
    context = {**_FUNCTIONS, "C": _category(rows, argument)}
    if known is None:
        _check_comparisons(formula, frame, argument)
        parsed = _parse(formula, argument)
        check_size(rows, _width(parsed, frame, context, formula, argument), argument)
    with _explained(formula, formula.written, frame, argument):
        if known is None:
            matrix = parsed.get_model_matrix(frame, context=context, na_action="ignore")
        else:
            matrix = known.get_model_matrix(frame, context=context)
        pairs = [
            (formula.shown(name), term.to_numpy(dtype=float)) for name, term in matrix.items() if name != "Intercept"
        ]
    for name, values in pairs:
        if not np.isfinite(values).all():
            bad = counted(int((~np.isfinite(values)).sum()), "row")
            raise InputError(f"{argument}: the term {name!r} is NaN or infinite in {bad}. Change the formula.")
    return Features.of(pairs, rows), matrix.model_spec


def _check_comparisons(formula: Formula, frame: pd.DataFrame, argument: str) -> None:
    """A label never equals a number, so such a term would be false in every row."""
    for name, constant in re.findall(r"(_column\d+_) [=!]= ('[^']*'|-?[\d.]+)", " ".join(formula.parts)):
        if name not in frame:
            continue
        values = frame[name].cat.categories if frame[name].dtype == "category" else frame[name].dropna().unique()
        if (pd.api.types.infer_dtype(values) == "string") != constant.startswith("'"):
            raise InputError(
                f"{argument}: the formula compares {formula.shown(name)!r} with {constant}, but that column holds "
                f"{listed(values, 5)}. Compare it with one of those."
            )


def _widened(series: pd.Series) -> pd.Series:
    """Small integer types would overflow in a term such as I(age**2). Long ids would not survive as floats."""
    series = series.reset_index(drop=True)
    return series.astype(float) if series.dtype.kind in "iu" and series.abs().max() < EXACT_INTEGERS else series


def _category(rows: int, argument: str) -> Any:
    """formulaic's C, after a count of the labels."""
    from formulaic.transforms import C

    def checked(data: Any, *args: Any, **kwargs: Any) -> Any:
        check_size(rows, len(pd.unique(pd.Series(data))) - 1, argument)
        return C(data, *args, **kwargs)

    return checked


def _width(parsed: Any, frame: pd.DataFrame, context: Mapping[str, Any], formula: Formula, argument: str) -> int:
    """About how many columns a formula gives, from each factor alone."""
    import formulaic
    from formulaic.parser.types import Term

    def alone(factor: Any) -> int:
        if factor.eval_method.value == "literal":
            return 1
        if factor.eval_method.value == "lookup":
            series = frame[factor.expr]
            return max(len(series.cat.categories) - 1, 1) if series.dtype == "category" else 1
        if found := re.fullmatch(r"C\((_column\d+_)\)", factor.expr):
            return max(frame[found[1]].nunique() - 1, 1)
        with _explained(formula, factor.expr, frame, argument):
            one = formulaic.Formula([Term([factor])])
            return int(one.get_model_matrix(frame, context=context, na_action="ignore").shape[1])

    widths = {factor: alone(factor) for factor in dict.fromkeys(factor for term in parsed for factor in term.factors)}
    return sum(math.prod(widths[factor] for factor in term.factors) for term in parsed if str(term) != "1")


@contextmanager
def _explained(formula: Formula, part: str, frame: pd.DataFrame, argument: str) -> Iterator[None]:
    """Turn the errors of formulaic, NumPy and pandas into one that names the term and what to do."""
    from formulaic.errors import DataMismatchWarning

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", UserWarning)
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except DataMismatchWarning as error:
        labels = re.search(r"\{.*\}", str(error))
        raise InputError(
            f"{argument}: the formula {formula!r} meets categories that its levels or the training rows lack"
            f"{f': {labels[0]}' if labels else ''}. Correct them, or leave those rows out."
        ) from error
    except Exception as error:
        cause = error.__cause__ or error
        if isinstance(cause, InputError | MemoryError):
            raise cause from None
        advice = _advice(formula, part, frame, cause)
        raise InputError(f"{argument}: {formula.shown(part)!r} cannot be evaluated. {advice}") from error


def _advice(formula: Formula, part: str, frame: pd.DataFrame, cause: BaseException) -> str:
    used = [found[0] for found in STAND_IN.finditer(part)]
    texts = [name for name in used if frame[name].dtype == "category"]
    if texts and not part.startswith("C("):
        name = formula.shown(texts[0])
        return f"The column {name!r} holds labels, so it can stand alone, or be compared as in I({name} == 'label')."
    if type(cause) is ValueError and part.partition("(")[0] in {*_SIZED, "C"}:
        return formula.shown(str(cause).partition("\n")[0])
    return "Check its arguments, or compute it as a column of the data."
