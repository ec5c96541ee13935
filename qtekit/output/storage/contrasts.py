"""The curves of a result as data. Format 1 holds only unlabelled differences, and format 2 any contrast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qtekit.base.checks import check_choice
from qtekit.equations.contrast import Bounds, Operand, Ratio, WeightedSum, as_contrast, short_form
from qtekit.equations.labels import checked_labels
from qtekit.uncertainty.findings import EffectCurve


def curves_as_data(curves: Sequence[EffectCurve], needs_two: bool) -> dict[str, Any]:
    """The keys of the document that hold the curves, with the oldest version that can hold them.

    `needs_two` says that the rest of the result has something that format 1 lacks.
    """
    pairs = {curve.effect: short_form(curve.contrast) for curve in curves}
    if None not in pairs.values() and not needs_two and not any(curve.labels for curve in curves):
        return {"version": 1, "effects": pairs}
    entries = [{"effect": c.effect, "labels": dict(c.labels), "contrast": _as_data(c.contrast)} for c in curves]
    return {"version": 2, "curves": entries}


def curves_from(document: Mapping[str, Any]) -> tuple[EffectCurve, ...]:
    if document["version"] == 1:
        return tuple(EffectCurve(effect, {}, as_contrast(pair)) for effect, pair in document["effects"].items())
    return tuple(
        EffectCurve(str(each["effect"]), checked_labels(each["labels"]), as_contrast(_from_data(each["contrast"])))
        for each in document["curves"]
    )


def _as_data(operand: Operand | None) -> Any:
    if isinstance(operand, WeightedSum):
        return {"kind": "sum", "terms": [[weight, _as_data(part)] for weight, part in operand.terms]}
    if isinstance(operand, Ratio):
        parts = {"numerator": _as_data(operand.numerator), "denominator": _as_data(operand.denominator)}
        return {"kind": "ratio", **parts, "percent": operand.percent, "null": operand.null}
    if isinstance(operand, Bounds):
        return {"kind": "bounds", **{key: _as_data(getattr(operand, key)) for key in ("low", "high", "estimate")}}
    return operand


def _from_data(data: Any) -> Any:
    if not isinstance(data, Mapping):
        return data
    check_choice("The kind of a contrast", data["kind"], ("sum", "ratio", "bounds"))
    if data["kind"] == "sum":
        return WeightedSum(*((weight, _from_data(part)) for weight, part in data["terms"]))
    if data["kind"] == "ratio":
        return Ratio(
            _from_data(data["numerator"]), _from_data(data["denominator"]), percent=data["percent"], null=data["null"]
        )
    return Bounds(_from_data(data["low"]), _from_data(data["high"]), estimate=_from_data(data["estimate"]))
