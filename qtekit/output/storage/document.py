"""The JSON document of a saved result."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import pandas as pd

from qtekit import registry
from qtekit.base.checks import Array
from qtekit.base.citation import Citation
from qtekit.base.notices import as_notice
from qtekit.equations.contrast import names_in
from qtekit.estimands.citations import CITATIONS
from qtekit.learners.protocol import citation_of
from qtekit.output.storage.contrasts import curves_as_data, curves_from
from qtekit.output.storage.frames import frame_as_data, frame_from_data, plain_value
from qtekit.output.storage.own_tests import tests_as_data, tests_from
from qtekit.output.storage.schema import Contradiction
from qtekit.output.storage.solutions import arm_from, check_arms, facts_of
from qtekit.uncertainty.description.fit import FitDescription
from qtekit.uncertainty.description.wording import Wording
from qtekit.uncertainty.diagnostics.balance import MEANS
from qtekit.uncertainty.findings import CallRecord, DiagnosticTables, Findings, has_statistic
from qtekit.uncertainty.intervals.rule import IntervalRule
from qtekit.uncertainty.joint import joint_inference

FORMAT = "qtekit result"
VERSION = 3
_WORDS = ("question", "estimator", "outcome", "assumptions", "sample", "rows", "method", "inference")
_LATER_TABLES = ("means", "positivity", "sides", "bandwidths")
_DIAGNOSTICS = tuple(each.name for each in fields(DiagnosticTables))


def document_of(findings: Findings) -> dict[str, Any]:
    words, joint, record = findings.description, findings.joint, findings.record
    solutions = [arm.solution for arm in joint.arms.values()]
    needs_two = any(s.labels or s.identified or s.is_statistic for s in solutions)
    needs_two |= any(s.followed is not None or s.imputed is not None for s in solutions)
    needs_two |= joint.rule.progress is not None or bool(findings.tests)
    return {
        "format": FORMAT,
        **curves_as_data(findings.curves, needs_two),
        **tests_as_data(findings),
        "seed": int(findings.seed),
        "call": record.call,
        "settings": dict(record.settings),
        "versions": dict(record.versions),
        **{key: getattr(words, key) for key in _WORDS},
        "population": words.population,
        "controls": words.controls,
        "clusters": words.clusters,
        "wording": asdict(words.wording),
        "parts": [],
        "rows_by_part": [{"labels": dict(labels), "rows": rows} for labels, rows in words.parts],
        "citations": [{"sentence": each.sentence, "works": list(each.works)} for each in words.citations],
        "figures": {name: plain_value(value) for name, value in words.figures.items()},
        "warnings": list(findings.warnings),
        "quantiles": list(findings.levels),
        "confidence": float(joint.rule.confidence),
        "interval": joint.rule.kind,
        "degrees_of_freedom": plain_value(joint.rule.df),
        "progress": joint.rule.progress,
        "refined": joint.rule.is_refined,
        "units": words.units,
        "spread": joint.spread if joint.has_draws else None,
        "potential_outcomes": [facts_of(solution) for solution in solutions],
        "table": frame_as_data(findings.table),
        "diagnostics": {name: frame_as_data(getattr(findings.complete_diagnostics, name)) for name in _DIAGNOSTICS},
    }


def findings_from(document: Mapping[str, Any], read: Callable[[int, str], Array]) -> Findings:
    """`read(index, name)` gives one array of the potential outcome with that index."""
    has_draws, curves, levels = document["spread"] is not None, curves_from(document), tuple(document["quantiles"])
    listed_arms = enumerate(document["potential_outcomes"])
    arms = {about["name"]: arm_from(about, partial(read, index), has_draws) for index, about in listed_arms}
    check_arms(list(arms.values()), levels)
    unknown = [name for curve in curves for name in names_in(curve.contrast) if name not in arms]
    if unknown:
        raise Contradiction(f"its effects need {unknown[0]!r}, which is not among its potential_outcomes")
    df, progress = float(document["degrees_of_freedom"]), document.get("progress")
    confidence, is_refined = float(document["confidence"]), bool(document.get("refined"))
    rule = IntervalRule(confidence, document["interval"], df, progress and float(progress), is_refined)
    return Findings(
        seed=int(document["seed"]),
        levels=levels,
        curves=tuple(replace(each, is_statistic=has_statistic(each.contrast, arms)) for each in curves),
        joint=joint_inference(arms, rule, document["spread"] or "sd", [each.contrast for each in curves], levels),
        table=frame_from_data(document["table"]),
        description=_description(document),
        warnings=tuple(map(as_notice, document["warnings"])),
        record=CallRecord(document["call"], document["settings"], document["versions"]),
        diagnostics=_diagnostics(document["diagnostics"]),
        tests=tests_from(document, curves),
    )


def _diagnostics(stored: Mapping[str, Any]) -> DiagnosticTables:
    """A file lacks the tables that its writer did not know."""
    absent = {name: pd.DataFrame(columns=MEANS if name == "means" else None) for name in _LATER_TABLES}
    return DiagnosticTables(**absent | {name: frame_from_data(stored[name]) for name in _DIAGNOSTICS if name in stored})


def _description(document: Mapping[str, Any]) -> FitDescription:
    """Where a file lacks one of the optional keys, its settings and its words tell what they can."""
    settings, controls, wording = document["settings"], document.get("controls"), document.get("wording")
    cluster = settings.get("cluster", "None")
    clusters = re.search(r"; ([\d,]+) clusters", document["sample"])
    return FitDescription(
        units=int(document.get("units", clusters[1].replace(",", "") if clusters else document["rows"])),
        **{key: document[key] for key in _WORDS},
        citations=_citations(document),
        figures={name: float(math.nan if value is None else value) for name, value in document["figures"].items()},
        population=document.get("population", document["question"].partition(", for ")[2]),
        controls=None if controls is None else tuple(controls),
        clusters=document.get("clusters", "" if cluster == "None" else cluster.strip("'")),
        wording=Wording(**{**wording, "arms": tuple(wording["arms"])}) if wording else Wording(),
        parts=tuple((dict(each["labels"]), int(each["rows"])) for each in document.get("rows_by_part", ())),
    )


def _citations(document: Mapping[str, Any]) -> tuple[Citation, ...]:
    """A file without citations has the names of its methods and plugins, which stand for theirs."""
    if "citations" in document:
        return tuple(Citation(each["sentence"], tuple(each["works"])) for each in document["citations"])
    names = [*document["parts"], document["inference"].split()[0]]
    found = [CITATIONS.get(name) or citation_of(registry.own_plugin(name)) for name in names]
    return tuple(dict.fromkeys(filter(None, found)))
