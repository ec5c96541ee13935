"""From flags to a call."""

import argparse
import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import qtekit as qk
from qtekit.api.options import DEFAULTS
from qtekit.base.formats import joined
from qtekit.cli.parser import FILE_OPTIONS, PLANNING, flag, flag_of, value_of
from qtekit.data.files.options import File
from qtekit.equations.question import installed_calls


def call_of(question: str, options: argparse.Namespace) -> Callable[[], qk.Result]:
    calls = installed_calls()
    call, parameters = calls[question], inspect.signature(calls[question]).parameters
    own = [name for name in parameters if name not in ("data", "outcome", *DEFAULTS)]
    settings = {name: _terms(value) for name, value in _given(options, own).items()}
    for name in own:
        if parameters[name].default is parameters[name].empty and name not in settings:
            others = joined([flag(flag_of(*each)) for each in calls.items() if each[0] != question], "or")
            chosen_by = flag_of(question, call)
            where = f", or else {others}" if name == chosen_by else f" with {flag(chosen_by)}"
            raise qk.InputError(f"{flag(name)} is needed{where}.")
    outcome = options.outcome if len(options.outcome) > 1 else options.outcome[0]
    return partial(call, data=_data(options), outcome=outcome, **settings, **_settings(options))


def planning_of(options: argparse.Namespace) -> Callable[[], Any]:
    settings = _given(options, PLANNING)
    readers = {"covariates": _terms, "resolution": value_of, "outcome_model": partial(_plugin, "outcome_model")}
    settings |= {name: read(settings[name]) for name, read in readers.items() if name in settings}  # type: ignore[operator]
    return partial(qk.power, _data(options), options.outcome, **settings)


def _given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name, None) is not None}


def _data(options: argparse.Namespace) -> Any:
    reading = _given(options, FILE_OPTIONS)
    if options.example is not None and reading:
        raise qk.InputError(f"{flag(next(iter(reading)))} has no effect with --example. Remove it.")
    return File(options.file, **reading) if options.example is None else qk.datasets.load(options.example)


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    settings = _given(options, DEFAULTS)
    for group in ("propensity", "outcome_model", "inference"):
        if group in settings:
            settings[group] = _plugin(group, settings[group])
    if getattr(options, "known_propensity", None) is not None:
        if "propensity" in settings:
            raise qk.InputError("Give --propensity or --known-propensity, not both.")
        settings["propensity"] = qk.known(_by_name(options.known_propensity))
    if "by" in settings:
        settings["by"], *others = settings["by"]
        if others:
            raise qk.InputError("--by takes one column. For the groups of two, make a column that joins them.")
    if len(settings.get("cluster", ())) == 1:
        (settings["cluster"],) = settings["cluster"]
    if "replicate_scale" in settings:
        scales = [value_of(text) for text in settings["replicate_scale"]]
        settings["replicate_scale"] = scales if len(scales) > 1 else scales[0]
    if "labels" in settings:
        settings["labels"] = dict(map(_label, settings["labels"]))
    for name, read in (("resolution", _by_name), ("nuisances", value_of), ("matched_on", _terms)):
        if name in settings:
            settings[name] = read(settings[name])
    return settings


def _terms(value: Any) -> Any:
    """Words that start with ~ are one formula."""
    if not (isinstance(value, list) and value):
        return value
    return " ".join(value) if str(value[0]).lstrip().startswith("~") else [_terms(each) for each in value]


def _by_name(text: str) -> Any:
    """One value, or one for each arm or outcome, as in A=0.5,B=0.5."""
    pairs = [part.rpartition("=") for part in text.split(",")]
    if all(equals for _, equals, _ in pairs) and (len(pairs) > 1 or not isinstance(value_of(pairs[0][2]), str)):
        return {name.strip(): value_of(value.strip()) for name, _, value in pairs}
    return value_of(text)


def _label(text: str) -> tuple[str, str]:
    column, equals, label = text.partition("=")
    if not equals:
        raise qk.InputError(f"Write each of --labels as COLUMN=WORDS, in quotes if it has spaces; got {text!r}.")
    return column, label


def _plugin(group: str, text: str) -> Any:
    """A plugin with settings, or just its name."""
    name, colon, rest = text.partition(":")
    if not colon:
        return name
    pairs = [part.partition("=") for part in rest.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise qk.InputError(f"Write a plugin's settings as name:setting=value,setting=value; got {text!r}.")
    return getattr(qk, group)(name, **{key.strip(): value_of(value.strip()) for key, _, value in pairs})
