"""The JSON document of a saved result."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from functools import partial
from typing import Any

import numpy as np

from qtekit.base.checks import Array, check_choice
from qtekit.base.citation import Citation
from qtekit.base.notices import Notice
from qtekit.equations.contrast import Bounds, Operand, Ratio, WeightedSum, as_contrast, names_in
from qtekit.equations.labels import checked_labels
from qtekit.equations.own_tests import OwnTests, has_shape
from qtekit.equations.question import find_question
from qtekit.output.storage.schema import Contradiction, frame_as_data, frame_from_data, plain_value
from qtekit.output.storage.solutions import check_arms, facts_of, parameter_from
from qtekit.uncertainty.description.fit import Facts, FitDescription
from qtekit.uncertainty.description.wording import Wording
from qtekit.uncertainty.findings import CallRecord, DiagnosticTables, EffectCurve, Findings, is_of_quantiles
from qtekit.uncertainty.intervals.rule import IntervalRule
from qtekit.uncertainty.joint import joint_inference
from qtekit.uncertainty.parameter import Parameter

FORMAT = "qtekit result"
VERSION = 4
_WORDS = ("question", "estimator", "outcome", "assumptions", "sample", "rows", "method", "inference")
_DIAGNOSTICS = tuple(each.name for each in fields(DiagnosticTables) if each.name != "own")
_ARRAYS = ("statistics", "p_values", "adjusted", "intervals", "band", "joint_band")
_VERDICTS = ("constant", "positive", "negative")


def document_of(findings: Findings) -> dict[str, Any]:
    description, joint, record = findings.description, findings.joint, findings.record
    tables = findings.complete_diagnostics
    tests = [_tests_as_data(findings.tests[curve.pair]) for curve in findings.curves if findings.tests]
    return {
        "format": FORMAT,
        "version": VERSION,
        "curves": [_curve_as_data(curve) for curve in findings.curves],
        **({"tests": tests} if tests else {}),
        "seed": int(findings.seed),
        "call": record.call,
        "entry_point": record.question,
        "settings": dict(record.settings),
        "versions": dict(record.versions),
        **{key: getattr(description, key) for key in (*_WORDS, "population", "controls", "clusters")},
        "wording": asdict(description.wording),
        "facts": asdict(description.facts),
        "rows_by_part": [{"labels": dict(labels), "rows": rows} for labels, rows in description.parts],
        "citations": [{"sentence": each.sentence, "works": list(each.works)} for each in description.citations],
        "figures": {name: plain_value(value) for name, value in description.figures.items()},
        "warnings": [{"code": each.code, "message": str(each)} for each in findings.warnings],
        "quantiles": list(findings.levels),
        "confidence": float(joint.rule.confidence),
        "interval": joint.rule.kind,
        "degrees_of_freedom": plain_value(joint.rule.df),
        "progress": joint.rule.progress,
        "refined": joint.rule.is_refined,
        "units": description.units,
        "spread": joint.spread if joint.has_draws else None,
        "potential_outcomes": [facts_of(each.solution) for each in joint.parameters.values()],
        "table": frame_as_data(findings.table),
        "diagnostics": {name: frame_as_data(getattr(tables, name)) for name in _DIAGNOSTICS},
        "own_tables": {name: frame_as_data(table) for name, table in tables.own.items()},
    }


def findings_from(document: Mapping[str, Any], read: Callable[[int, str], Array]) -> Findings:
    """`read(index, name)` gives one array of the potential outcome with that index."""
    has_draws, levels = document["spread"] is not None, tuple(document["quantiles"])
    stored = enumerate(document["potential_outcomes"])
    found = {about["name"]: parameter_from(about, partial(read, index), has_draws) for index, about in stored}
    check_arms(list(found.values()), levels)
    curves = tuple(_curve_from(each, found) for each in document["curves"])
    df, progress = float(document["degrees_of_freedom"]), document.get("progress")
    confidence, is_refined = float(document["confidence"]), bool(document.get("refined"))
    rule = IntervalRule(confidence, document["interval"], df, progress and float(progress), is_refined)
    tables = {name: frame_from_data(document["diagnostics"][name]) for name in _DIAGNOSTICS}
    own_tables = {name: frame_from_data(table) for name, table in document["own_tables"].items()}
    question = find_question(document["entry_point"])
    return Findings(
        seed=int(document["seed"]),
        levels=levels,
        curves=curves,
        joint=joint_inference(found, rule, document["spread"] or "sd", [each.contrast for each in curves], levels),
        table=frame_from_data(document["table"]),
        description=_description(document),
        warnings=tuple(Notice(each["code"], each["message"]) for each in document["warnings"]),
        record=CallRecord(document["call"], document["settings"], document["versions"], document["entry_point"]),
        diagnostics=DiagnosticTables(**tables, own=own_tables),
        tests=_tests_from(document, curves),
        plots=question.plots if question else {},
    )


def _description(document: Mapping[str, Any]) -> FitDescription:
    controls, wording = document["controls"], document["wording"]
    return FitDescription(
        **{key: document[key] for key in (*_WORDS, "units", "population", "clusters")},
        citations=tuple(Citation(each["sentence"], tuple(each["works"])) for each in document["citations"]),
        figures={name: float(math.nan if value is None else value) for name, value in document["figures"].items()},
        controls=None if controls is None else tuple(controls),
        wording=Wording(**{**wording, "arms": tuple(wording["arms"])}),
        parts=tuple((dict(each["labels"]), int(each["rows"])) for each in document["rows_by_part"]),
        facts=Facts(**document["facts"]),
    )


def _curve_as_data(curve: EffectCurve) -> dict[str, Any]:
    data = {"effect": curve.effect, "labels": dict(curve.labels), "contrast": _contrast_as_data(curve.contrast)}
    return {**data, "role": curve.role, "band_over": curve.band_over}


def _curve_from(data: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> EffectCurve:
    contrast, labels = as_contrast(_contrast_from_data(data["contrast"])), checked_labels(data["labels"])
    if unknown := [name for name in names_in(contrast) if name not in parameters]:
        raise Contradiction(f"its effects need {unknown[0]!r}, which is not among its potential_outcomes")
    of_quantiles = is_of_quantiles(contrast, parameters)
    return EffectCurve(data["effect"], labels, contrast, of_quantiles, data["role"], data["band_over"])


def _contrast_as_data(operand: Operand | None) -> Any:
    if isinstance(operand, WeightedSum):
        return {"kind": "sum", "terms": [[weight, _contrast_as_data(part)] for weight, part in operand.terms]}
    if isinstance(operand, Ratio):
        parts = {key: _contrast_as_data(getattr(operand, key)) for key in ("numerator", "denominator")}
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


def _tests_as_data(tests: OwnTests) -> dict[str, Any]:
    """A scheme's own tests of one curve. Their notes are in the summary."""
    return {"curves": tests.curves, **{key: _plain(getattr(tests, key)) for key in _ARRAYS + _VERDICTS}}


def _tests_from(document: Mapping[str, Any], curves: Sequence[EffectCurve]) -> dict[tuple[str, ...], OwnTests]:
    if not document.get("tests"):
        return {}
    tests = []
    for entry in document["tests"]:
        values: dict[str, Any] = {key: np.array(entry[key], float) for key in _ARRAYS}
        values |= {key: tuple(map(float, entry[key])) for key in _VERDICTS}
        tests.append(OwnTests(**values, curves=entry["curves"]))
    if len(tests) != len(curves) or not all(has_shape(each, len(document["quantiles"])) for each in tests):
        raise Contradiction("its tests must have a p-value and an interval for each of its curves and quantiles")
    return {curve.pair: each for curve, each in zip(curves, tests, strict=True)}


def _plain(values: Any) -> Any:
    return [_plain(each) for each in values] if np.ndim(values) else plain_value(values)
