"""The curves of a result as data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qtekit.base.checks import check_choice
from qtekit.equations.contrast import Bounds, Operand, Ratio, WeightedSum, as_contrast, names_in
from qtekit.equations.labels import checked_labels
from qtekit.output.storage.schema import Contradiction
from qtekit.uncertainty.findings import EffectCurve, is_of_quantiles
from qtekit.uncertainty.parameter import Parameter


def _curve_as_data(curve: EffectCurve) -> dict[str, Any]:
    declared = {"role": curve.role, "band_over": curve.band_over}
    return {
        "effect": curve.effect,
        "labels": dict(curve.labels),
        "contrast": _contrast_as_data(curve.contrast),
        **declared,
    }


def _curve_from(data: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> EffectCurve:
    contrast, labels = as_contrast(_contrast_from_data(data["contrast"])), checked_labels(data["labels"])
    if unknown := [name for name in names_in(contrast) if name not in parameters]:
        raise Contradiction(f"its effects need {unknown[0]!r}, which is not among its potential_outcomes")
    return EffectCurve(
        data["effect"], labels, contrast, is_of_quantiles(contrast, parameters), data["role"], data["band_over"]
    )


def _contrast_as_data(operand: Operand | None) -> Any:
    if isinstance(operand, WeightedSum):
        return {"kind": "sum", "terms": [[weight, _contrast_as_data(part)] for weight, part in operand.terms]}
    if isinstance(operand, Ratio):
        parts = {
            "numerator": _contrast_as_data(operand.numerator),
            "denominator": _contrast_as_data(operand.denominator),
        }
        return {"kind": "ratio", **parts, "percent": operand.percent, "null": operand.null}
    if isinstance(operand, Bounds):
        parts = {key: _contrast_as_data(getattr(operand, key)) for key in ("low", "high", "estimate")}
        return {"kind": "bounds", **parts}
    return operand


def _contrast_from_data(data: Any) -> Any:
    if not isinstance(data, Mapping):
        return data
    check_choice("The kind of a contrast", data["kind"], ("sum", "ratio", "bounds"))
    if data["kind"] == "sum":
        return WeightedSum(*((weight, _contrast_from_data(part)) for weight, part in data["terms"]))
    if data["kind"] == "ratio":
        top, bottom = (_contrast_from_data(data[key]) for key in ("numerator", "denominator"))
        return Ratio(top, bottom, percent=data["percent"], null=data["null"])
    low, high, estimate = (_contrast_from_data(data[key]) for key in ("low", "high", "estimate"))
    return Bounds(low, high, estimate=estimate)
