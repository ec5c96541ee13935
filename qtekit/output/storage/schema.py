"""What each key of a saved document may hold, and how numbers and frames are spelt in JSON.

Keys that the schema does not know are a later release's, and pass.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qtekit.equations.contrast import ROLES


class Contradiction(ValueError):
    """A saved file disagrees with its format or with itself. The message names the part."""


@dataclass(frozen=True)
class Value:
    words: str
    holds: Callable[[Any], bool]


@dataclass(frozen=True)
class Optional:
    """A key that may be absent or null."""

    form: Any


def _number(words: str, holds: Callable[[float], bool]) -> Value:
    """JSON has no infinity, so a file spells it as text."""
    return Value(words, lambda value: (type(value) in (int, float) or value in ("inf", "-inf")) and holds(float(value)))


def _one_of(*choices: Any) -> Value:
    return Value(f"one of {choices}", lambda value: value in choices)


_TEXT = Value("a text", lambda value: isinstance(value, str))
_FLAG = Value("true or false", lambda value: isinstance(value, bool))
_COUNT = Value("a whole number, 0 or more", lambda value: type(value) is int and value >= 0)
_SIZE = Value("a whole number above 0", lambda value: type(value) is int and value > 0)
_NUMBER = _number("a number", lambda value: True)
_POSITIVE = _number("a number above 0", lambda value: value > 0)
_SHARE = _number("a number between 0 and 1", lambda value: 0 < value < 1)
_CELL = Value("a text, a number or null", lambda value: not isinstance(value, list | dict))

# A list stands for any number of its one form, a tuple for one of each, and the key `str` for every key.
_CELLS = {"float": [Optional(_NUMBER)], "integer": [Value("a whole number", lambda value: type(value) is int)]}
_CELLS |= {"flag": [_FLAG], "other": [_CELL]}
_FRAME = {str: {"type": _one_of(*_CELLS), "values": [_CELL]}}
_RANGE = (_NUMBER, _NUMBER)
_POTENTIAL_OUTCOME = {
    "name": _TEXT,
    "effective_rows": Optional(Value("a number, 0 or more", lambda value: type(value) in (int, float) and value >= 0)),
    "short_name": Optional(_TEXT),
    **dict.fromkeys(("labels", "part"), Optional({str: _CELL})),
    "degrees_of_freedom": Optional(_POSITIVE),
    "followed": Optional(_NUMBER),
    "ratio": Optional({"total_variance": _NUMBER, "rows": _NUMBER}),
    **dict.fromkeys(("limits", "supported", "identified"), Optional(_RANGE)),
    **dict.fromkeys(("observed", "statistic", "pooled"), Optional(_FLAG)),
}
_WORDING = {
    "arms": [_TEXT],
    "labels": {str: {str: _TEXT}},
    "differences": Optional({str: (_TEXT, _TEXT)}),
    **dict.fromkeys(("measure", "placebos", "placebo_advice"), _TEXT),
    **{key: {str: _TEXT} for key in ("outcomes", "models", "terms", "columns", "panels", "table_rows")},
}
_FACTS = {
    "outcomes": {str: Optional(_POSITIVE)},
    **dict.fromkeys(
        ("is_duration", "is_weighted", "is_trimmed", "assumes_no_confounding", "compares_same_units"), _FLAG
    ),
}
_OWN_TESTS = {
    "curves": _SIZE,
    **{key: [_NUMBER] for key in ("statistics", "p_values", "adjusted")},
    **{key: [_RANGE] for key in ("intervals", "band", "joint_band")},
    **dict.fromkeys(("constant", "positive", "negative"), _RANGE),
}
_DOCUMENT = {
    "seed": _COUNT,
    **dict.fromkeys(("call", "question", "estimator", "outcome", "assumptions", "sample", "method"), _TEXT),
    **dict.fromkeys(("inference", "entry_point", "population", "clusters"), _TEXT),
    "settings": {str: _TEXT},
    "versions": {str: _TEXT},
    "rows": _SIZE,
    "units": _COUNT,
    "controls": Optional([_TEXT]),
    "wording": _WORDING,
    "facts": _FACTS,
    "rows_by_part": [{"labels": {str: _CELL}, "rows": _COUNT}],
    "citations": [{"sentence": _TEXT, "works": [_TEXT]}],
    "figures": {str: Optional(_NUMBER)},
    "warnings": [{"code": _TEXT, "message": _TEXT}],
    "quantiles": [_SHARE],
    "curves": [{"effect": _TEXT, "labels": {str: _CELL}, "role": _one_of(*ROLES), "band_over": _TEXT}],
    "confidence": _SHARE,
    "interval": _one_of("wald", "basic", "percentile"),
    "degrees_of_freedom": _POSITIVE,
    "progress": Optional(_POSITIVE),
    "refined": Optional(_FLAG),
    "spread": _one_of("sd", "range", None),
    "potential_outcomes": [_POTENTIAL_OUTCOME],
    "tests": Optional([_OWN_TESTS]),
    "table": _FRAME,
    "diagnostics": {str: _FRAME},
    "own_tables": {str: _FRAME},
}
# What the migration reads of a file in the formats 1 to 3.
_OLD_KEYS = ("call", "question", "estimator", "assumptions", "sample", "inference", "settings")
_OLD_DOCUMENT = {key: _DOCUMENT[key] for key in _OLD_KEYS} | {"warnings": [_TEXT]}
# The columns that these frames have had in every release.
_DIAGNOSTICS = {
    "rows": ("given", "left_out", "used"),
    "sizes": ("potential_outcome", "rows", "effective_rows", "largest_weight_share"),
    "overlap": ("nuisance", "arm", "rows", "least", "p5", "median", "p95", "largest", "clipped"),
    "histogram": ("nuisance", "arm", "low", "high", "rows"),
    "balance": ("covariate", "before", "after"),
    "calibration": ("nuisance", "quantile", "share_below", "rows", "held_out"),
    "levels": ("potential_outcome", "quantile", "point_mass", "thin_tail"),
    "samplers": ("nuisance", "fit"),
}


def check_old_document(document: Mapping[str, Any]) -> None:
    _check(document, _OLD_DOCUMENT, "")


def check_document(document: Mapping[str, Any]) -> None:
    _check(document, _DOCUMENT, "")
    columns = {name: dict.fromkeys(each, _FRAME[str]) for name, each in _DIAGNOSTICS.items()}
    _check(document["diagnostics"], columns, "diagnostics")
    frames = {f"{key}.{name}": each for key in ("diagnostics", "own_tables") for name, each in document[key].items()}
    for place, frame in {"table": document["table"], **frames}.items():
        for name, column in frame.items():
            _check(column["values"], _CELLS[column["type"]], f"{place}.{name}")
        if len({len(column["values"]) for column in frame.values()}) > 1:
            raise Contradiction(f"the columns of {place} differ in length")


def _check(value: Any, form: Any, place: str) -> None:
    if isinstance(form, Optional):
        if value is not None:
            _check(value, form.form, place)
    elif isinstance(form, Value):
        _require(form.holds(value), form.words, value, place)
    elif isinstance(form, dict):
        _require(isinstance(value, dict), "an object", value, place)
        for key, inner in (dict.fromkeys(value, form[str]) if str in form else form).items():
            _check(value.get(key), inner, f"{place}.{key}" if place else key)
    else:
        _require(isinstance(value, list), "a list", value, place)
        forms = form if isinstance(form, tuple) else form * len(value)
        _require(len(value) == len(forms), f"a list of {len(forms)}", value, place)
        for index, (member, inner) in enumerate(zip(value, forms, strict=True)):
            _check(member, inner, f"{place}[{index}]")


def _require(holds: bool, words: str, value: Any, place: str) -> None:
    if not holds:
        raise Contradiction(f"{place} must be {words}, and is {'missing' if value is None else repr(value)[:60]}")


def plain_value(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def frame_as_data(table: pd.DataFrame) -> dict[str, Any]:
    kinds = {"f": "float", "i": "integer", "u": "integer", "b": "flag"}
    return {
        str(name): {"type": kinds.get(column.dtype.kind, "other"), "values": [plain_value(each) for each in column]}
        for name, column in table.items()
    }


def frame_from_data(columns: Mapping[str, Any]) -> pd.DataFrame:
    kinds = {"float": float, "integer": int, "flag": bool}
    return pd.DataFrame(
        {
            name: np.array(each["values"], kinds[each["type"]])
            if each["type"] in kinds
            else pd.Series([np.nan if v is None else v for v in each["values"]])
            for name, each in columns.items()
        }
    )
