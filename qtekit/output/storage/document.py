"""The JSON document of a saved result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from functools import partial
from typing import Any

from qtekit.base.checks import Array
from qtekit.base.citation import Citation
from qtekit.base.notices import Notice
from qtekit.equations.question import find_question
from qtekit.output.storage.contrasts import _curve_as_data, _curve_from
from qtekit.output.storage.frames import frame_as_data, frame_from_data, plain_value
from qtekit.output.storage.own_tests import _tests_as_data, _tests_from
from qtekit.output.storage.solutions import check_arms, facts_of, parameter_from
from qtekit.uncertainty.description.fit import Facts, FitDescription
from qtekit.uncertainty.description.wording import Wording
from qtekit.uncertainty.findings import CallRecord, DiagnosticTables, Findings
from qtekit.uncertainty.intervals.rule import IntervalRule
from qtekit.uncertainty.joint import joint_inference

FORMAT = "qtekit result"
VERSION = 4
_WORDS = ("question", "estimator", "outcome", "assumptions", "sample", "rows", "method", "inference")
_DIAGNOSTICS = tuple(each.name for each in fields(DiagnosticTables) if each.name != "own")


def document_of(findings: Findings) -> dict[str, Any]:
    words, joint, record = findings.description, findings.joint, findings.record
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
        **{key: getattr(words, key) for key in (*_WORDS, "population", "controls", "clusters")},
        "wording": asdict(words.wording),
        "facts": asdict(words.facts),
        "rows_by_part": [{"labels": dict(labels), "rows": rows} for labels, rows in words.parts],
        "citations": [{"sentence": each.sentence, "works": list(each.works)} for each in words.citations],
        "figures": {name: plain_value(value) for name, value in words.figures.items()},
        "warnings": [{"code": each.code, "message": str(each)} for each in findings.warnings],
        "quantiles": list(findings.levels),
        "confidence": float(joint.rule.confidence),
        "interval": joint.rule.kind,
        "degrees_of_freedom": plain_value(joint.rule.df),
        "progress": joint.rule.progress,
        "refined": joint.rule.is_refined,
        "units": words.units,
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
