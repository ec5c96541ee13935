"""From flags to a call."""

from __future__ import annotations

import argparse
import inspect
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import qtekit as qk
from qtekit.cli.parser import FILE_OPTIONS, PASSED_ON, PLANNING, flag
from qtekit.data.files.options import File

_CALLS = {
    "mediators": "mediation",
    "survived": "survivor",
    "instrument": "complier",
    "treatments": "longitudinal",
    "dose": "dose_response",
    "time": "did",
    "running": "discontinuity",
    "group": "decompose",
    "rif": "rif",
}


def call_of(options: argparse.Namespace) -> Callable[[], qk.Result]:
    chosen = [name for name in _CALLS if getattr(options, name) is not None]
    if len(chosen) > 1:
        raise qk.InputError(f"{' and '.join(map(flag, chosen))} ask different questions. Give one of them.")
    call, settings = getattr(qk, _CALLS[chosen[0]] if chosen else "qte"), _settings(options)
    settings |= {
        name: own for name in ("treatment", "treatments", "dose") if (own := getattr(options, name)) is not None
    }
    if options.covariates is not None:
        flat = [word for words in options.covariates for word in words]
        settings["covariates"] = [_terms(words) for words in options.covariates] if options.treatments else _terms(flat)
    parameters, where = inspect.signature(call).parameters, f"with {flag(chosen[0])}" if chosen else "on a plain effect"
    for name in set(settings) - set(parameters):
        is_timing = name == "treatment" and options.time is not None
        advice = "Use --treated or --first-treated." if is_timing else "Remove it."
        raise qk.InputError(f"{flag(name)} has no effect {where}. {advice}")
    for name in (name for name, each in list(parameters.items())[2:] if each.default is each.empty):
        if name not in settings:
            others = "" if chosen else ", or one of --treatments, --dose, --time, --running, --group and --rif"
            raise qk.InputError(f"{flag(name)} is needed{f' {where}' * bool(chosen)}{others}.")
    outcome = options.outcome if len(options.outcome) > 1 else options.outcome[0]
    return partial(call, _data(options), outcome, **settings)


def planning_of(options: argparse.Namespace) -> Callable[[], Any]:
    settings = {name: getattr(options, name) for name in PLANNING if getattr(options, name) is not None}
    readers = {"covariates": _terms, "resolution": _value, "outcome_model": partial(_plugin, "outcome_model")}
    settings |= {name: read(settings[name]) for name, read in readers.items() if name in settings}  # type: ignore[operator]
    return partial(qk.power, _data(options), options.outcome, **settings)


def _data(options: argparse.Namespace) -> Any:
    reading = {name: getattr(options, name) for name in FILE_OPTIONS if getattr(options, name) is not None}
    if options.example is not None and reading:
        raise qk.InputError(f"{flag(next(iter(reading)))} has no effect with --example. Remove it.")
    return File(options.file, **reading) if options.example is None else qk.datasets.load(options.example)


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    settings = {name: getattr(options, name) for name in PASSED_ON if getattr(options, name) is not None}
    for group in ("propensity", "outcome_model", "inference"):
        if group in settings:
            settings[group] = _plugin(group, settings[group])
    if options.known_propensity is not None:
        if "propensity" in settings:
            raise qk.InputError("Give --propensity or --known-propensity, not both.")
        settings["propensity"] = qk.known(_by_name(options.known_propensity))
    if "by" in settings:
        settings["by"], *others = settings["by"]
        if others:
            raise qk.InputError("--by takes one column. For the groups of two, make a column that joins them.")
    if len(settings.get("cluster", ())) == 1:
        (settings["cluster"],) = settings["cluster"]
    if "resolution" in settings:
        settings["resolution"] = _by_name(settings["resolution"])
    if "replicate_scale" in settings:
        scales = [_value(text) for text in settings["replicate_scale"]]
        settings["replicate_scale"] = scales if len(scales) > 1 else scales[0]
    settings |= {name: _value(settings[name]) for name in ("nuisances", "start", "cutoff") if name in settings}
    if "never" in settings:
        settings["never"] = [_value(code) for code in settings["never"] if code != "[]"]
    if "labels" in settings:
        settings["labels"] = dict(map(_label, settings["labels"]))
    if "regimes" in settings:
        settings["regimes"] = [[_value(digit) for digit in regime.replace(",", "")] for regime in settings["regimes"]]
    settings |= {name: _terms(settings[name]) for name in ("matched_on", "mediators") if name in settings}
    return {**settings, "progress": options.progress}


def _terms(words: list[str] | None) -> list[str] | str | None:
    return " ".join(words) if words and words[0].lstrip().startswith("~") else words


def _by_name(text: str) -> Any:
    """One value, or one for each arm or outcome, as in A=0.5,B=0.5."""
    pairs = [part.rpartition("=") for part in text.split(",")]
    if all(equals for _, equals, _ in pairs) and (len(pairs) > 1 or not isinstance(_value(pairs[0][2]), str)):
        return {name.strip(): _value(value.strip()) for name, _, value in pairs}
    return _value(text)


def _label(text: str) -> tuple[str, str]:
    column, equals, words = text.partition("=")
    if not equals:
        raise qk.InputError(f"Write each of --labels as COLUMN=WORDS, in quotes if it has spaces; got {text!r}.")
    return column, words


def _plugin(group: str, text: str) -> Any:
    """A plugin with settings, or just its name."""
    name, colon, rest = text.partition(":")
    if not colon:
        return name
    pairs = [part.partition("=") for part in rest.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise qk.InputError(f"Write a plugin's settings as name:setting=value,setting=value; got {text!r}.")
    return getattr(qk, group)(name, **{key.strip(): _value(value.strip()) for key, _, value in pairs})


def _value(text: str) -> Any:
    """A number, a flag or a JSON value where the text is one, and else the text."""
    for parse in (int, float, json.loads, lambda word: {"True": True, "False": False}[word]):
        try:
            return parse(text)
        except (ValueError, KeyError):
            continue
    return text
