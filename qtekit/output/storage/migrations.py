"""Brings the document of a file in the formats 1 to 3 up to format 4.

A file may keep a fact only in its words, and this is the one place that reads it from there.
"""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any

import pandas as pd

from qtekit import registry
from qtekit.base.notices import UNCODED
from qtekit.equations import methods
from qtekit.equations.question import Question, find_question
from qtekit.learners.protocol import citation_of
from qtekit.output.storage.schema import check_old_document, frame_as_data
from qtekit.uncertainty.description.fit import Facts
from qtekit.uncertainty.description.wording import MINUS, Wording
from qtekit.uncertainty.diagnostics.balance import MEANS
from qtekit.uncertainty.findings import DiagnosticTables

_CODES = {
    "Levels on or near a point mass": "point_mass",
    "Levels in a tail with too few rows": "thin_tail",
    "Levels with no estimate": "no_estimate",
    "Levels that the data cannot identify": "unsupported_levels",
    "Levels in a tail that is lost in noise": "noisy_tail",
    "Levels at which a model puts": "out_of_range",
    "No percentage": "no_ratio",
    "No ratio": "no_ratio",
    "The percentages": "negative_base",
    "Poor overlap": "poor_overlap",
    "Leftover bias": "leftover_bias",
}
_UNADJUSTED = ("difference of the arms' quantiles", "no adjustment for covariates")


def upgraded(old: Mapping[str, Any]) -> dict[str, Any]:
    check_old_document(old)
    name = re.search(r"qk\.(?!pool)(\w+)\(", old["call"])
    question = find_question(name[1]) if name else None
    new = {**_later_keys(old, question), **old, "entry_point": name[1] if name else "", "facts": asdict(_facts(old))}
    curves = old.get("curves") or [
        {"effect": key, "labels": {}, "contrast": contrast} for key, contrast in old["effects"].items()
    ]
    new["curves"] = [{**curve, "role": "effect", "band_over": ""} for curve in curves]
    new["potential_outcomes"] = [{**about, "part": _part(about)} for about in old["potential_outcomes"]]
    new["warnings"] = [{"code": _code(message), "message": message} for message in old["warnings"]]
    rows = {"Method": "Unadjusted"} if old["estimator"] in _UNADJUSTED else {}
    new["wording"] = {**asdict(Wording(table_rows=rows)), "arms": list(Wording.arms), **(old.get("wording") or {})}
    new["wording"]["differences"] = _differences(new)
    new["diagnostics"] = {"means": frame_as_data(pd.DataFrame(columns=MEANS)), "positivity": {}, **old["diagnostics"]}
    usual = [each.name for each in fields(DiagnosticTables)]
    new["own_tables"] = {key: table for key, table in old["diagnostics"].items() if key not in usual and table}
    if question and question.upgrade:
        question.upgrade(new)
    return new


def _differences(document: Mapping[str, Any]) -> dict[str, list[str]]:
    """The labels that a difference was taken over, with their values. Older files keep those only as "a − b"."""
    known = {**document["wording"]["labels"], "term": document["wording"]["terms"]}
    found = {}
    for name, value in document["curves"][0]["labels"].items():
        if MINUS in str(value) and value not in known.get(name, ()):
            found[name] = value.split(MINUS)
    return found


def _later_keys(old: Mapping[str, Any], question: Question | None) -> dict[str, Any]:
    """What the first files lack. They have the names of their methods and plugins in place of citations."""
    cluster, clusters = _setting(old, "cluster"), re.search(r"; ([\d,]+) clusters", old["sample"])
    known = {**methods.CITATIONS, **(question.citations if question else {})}
    names = () if "citations" in old else [*old["parts"], old["inference"].split()[0]]
    citations = filter(None, (known.get(name) or citation_of(registry.own_plugin(name)) for name in names))
    return {
        "units": int(clusters[1].replace(",", "")) if clusters else old["rows"],
        "population": old["question"].partition(", for ")[2],
        "controls": None,
        "clusters": "" if cluster is None else str(cluster),
        "rows_by_part": [],
        "citations": [{"sentence": each.sentence, "works": list(each.works)} for each in dict.fromkeys(citations)],
    }


def _facts(old: Mapping[str, Any]) -> Facts:
    outcome, steps = _setting(old, "outcome"), _setting(old, "resolution")
    names = outcome if isinstance(outcome, list) else ["" if outcome is None else outcome]
    is_known = old["settings"].get("propensity", "").startswith("qk.known")
    return Facts(
        outcomes={str(name): steps.get(name) if isinstance(steps, dict) else steps for name in names},
        is_duration=_setting(old, "event") is not None,
        is_weighted=_setting(old, "weights") is not None,
        is_trimmed=_setting(old, "trim") is not None,
        assumes_no_confounding=old["assumptions"].startswith("Given the covariates") and not is_known,
        compares_same_units=(old.get("wording") or {}).get("measure", Wording.measure) == Wording.measure,
    )


def _setting(old: Mapping[str, Any], name: str) -> Any:
    text = old["settings"].get(name, "None")
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(text)
    return text


def _part(about: Mapping[str, Any]) -> dict[str, Any]:
    labels = about.get("labels", {}) if about.get("short_name") else {}
    return {name: labels[name] for name in ("outcome", "group") if name in labels}


def _code(message: str) -> str:
    return next((code for start, code in _CODES.items() if message.startswith(start)), UNCODED)
