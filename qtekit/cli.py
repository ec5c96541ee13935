"""The command line: `qtekit estimate` and `qtekit plugins`."""

from __future__ import annotations

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qtekit as qk

if TYPE_CHECKING:
    from qtekit.results.result import Result

_PASSED_ON: dict[str, dict[str, Any]] = {
    "quantiles": {"nargs": "+", "type": float, "metavar": "LEVEL", "help": "default: 0.1 0.25 0.5 0.75 0.9"},
    "target": {"help": "all (default) or treated"},
    "method": {"help": "dr (default with covariates), ipw, regression, tmle, ldml or naive"},
    "adjust_for": {"help": "what outcome models are given: covariates (default), propensity or both"},
    "jitter": {"action": "store_true", "default": None, "help": "outcome models learn from counts plus noise"},
    "recipe": {"help": "a published estimator, such as bdrs"},
    "propensity": {"metavar": "PLUGIN", "help": "default: bart; add settings as in bart:trees=200,link=logit"},
    "outcome_model": {"metavar": "PLUGIN", "help": "default: adaptive_lasso"},
    "inference": {"metavar": "PLUGIN", "help": "default: one that is valid for the method and design; or none"},
    "nuisances": {"metavar": "JSON", "help": """a learner or covariates by nuisance: '{"propensity": ["age"]}'"""},
    "treated_value": {"metavar": "LABEL", "help": "where the coding is not 0/1, true/false or yes/no"},
    "weights": {"metavar": "COLUMN", "help": "sampling weights"},
    "cluster": {"metavar": "COLUMN", "help": "cluster ids"},
    "strata": {"metavar": "COLUMN", "help": "the blocks within which treatment was randomised"},
    "pairs": {"metavar": "COLUMN", "help": "pair ids"},
    "matched_on": {"nargs": "+", "metavar": "COLUMN", "help": "the variables that the pairs were formed on"},
    "missing": {"help": "raise (default), drop or indicate"},
    "clip": {"type": float, "help": "the least propensity in a denominator (default: 0.01)"},
    "folds": {"type": int, "help": "cross-fit every learner in this many folds; 1 for none"},
    "repeats": {"type": int, "help": "pool this many splits into folds"},
    "average": {"help": "nuisances (default: solve at the posterior means) or estimates (solve for each draw)"},
    "confidence": {"type": float, "help": "default: 0.95"},
    "interval": {"help": "wald (default), basic or percentile"},
    "seed": {"type": int, "help": "default: draw one and report it"},
    "n_jobs": {"type": int, "help": "cores; -1 for all (default: 1)"},
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        print(_estimate(options) if options.command == "estimate" else qk.plugins().to_string(index=False), flush=True)
    except qk.QtekitError as error:
        print(f"qtekit: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qtekit: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="qtekit", description="Quantile treatment effects.")
    parser.add_argument("--version", action="version", version=f"qtekit {qk.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("plugins", help="list the installed plugins")
    estimate = commands.add_parser("estimate", help="estimate quantile treatment effects", allow_abbrev=False)
    source = estimate.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="a data file")
    source.add_argument("--example", metavar="NAME", help="pension, birthweight, training, training_psid or union")
    estimate.add_argument("--outcome", required=True, metavar="COLUMN")
    estimate.add_argument("--treatment", required=True, metavar="COLUMN")
    estimate.add_argument(
        "--covariates", nargs="+", metavar="COLUMN", help="columns, or one formula that starts with ~"
    )
    for name, settings in _PASSED_ON.items():
        estimate.add_argument(f"--{name.replace('_', '-')}", **settings)
    estimate.add_argument("--known-propensity", metavar="VALUE", help="a probability, or a column of them")
    estimate.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, default=True, help="show a bar on long work"
    )
    estimate.add_argument("--format", choices=("table", "csv", "json"), default="table")
    estimate.add_argument("--plot", type=Path, metavar="PICTURE", help="write the effect curve as .png, .pdf or .svg")
    return parser


def _estimate(options: argparse.Namespace) -> str:
    if options.plot is not None:
        _check_picture(options.plot)
    settings = _settings(options)
    data = options.file if options.example is None else qk.datasets.load(options.example)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qk.QtekitWarning)
        fit = qk.qte(data, options.outcome, options.treatment, _terms(options.covariates), **settings)
    for message in fit.warnings:
        print(f"qtekit: warning: {message}", file=sys.stderr)
    if options.seed is None and options.format != "table":
        print(f"qtekit: the seed is {fit.seed}", file=sys.stderr)
    if options.plot is not None:
        _write_picture(fit, options.plot)
    return _formatted(fit, options.format)


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    settings = {name: getattr(options, name) for name in _PASSED_ON if getattr(options, name) is not None}
    for group in ("propensity", "outcome_model", "inference"):
        if ":" in settings.get(group, ""):
            settings[group] = _plugin(group, settings[group])
    if options.known_propensity is not None:
        if "propensity" in settings:
            raise qk.InputError("Give --propensity or --known-propensity, not both.")
        settings["propensity"] = qk.known(_value(options.known_propensity))
    if "nuisances" in settings:
        settings["nuisances"] = _value(settings["nuisances"])
    return {**settings, "matched_on": _terms(options.matched_on), "progress": options.progress}


def _terms(words: list[str] | None) -> list[str] | str | None:
    return " ".join(words) if words and words[0].lstrip().startswith("~") else words


def _plugin(group: str, text: str) -> Any:
    name, _, rest = text.partition(":")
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


def _check_picture(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise qk.InputError(f"--plot must end in .png, .pdf or .svg; got {str(path)!r}.")
    if not path.parent.is_dir():
        raise qk.InputError(f"--plot: the folder {str(path.parent)!r} does not exist.")


def _write_picture(fit: Result, path: Path) -> None:
    from qtekit.results.plots import detached_figure

    try:
        detached_figure(lambda ax: fit.plot(ax=ax)).savefig(path, dpi=200)
    except OSError as error:
        raise qk.InputError(f"--plot: {str(path)!r} cannot be written: {error.strerror}.") from error


def _formatted(fit: Result, style: str) -> str:
    table = fit.table()
    if style == "csv":
        return table.to_csv(index=False, lineterminator="\n").rstrip("\n")
    if style == "json":
        return json.dumps(table.astype(object).where(table.notna(), None).to_dict("records"), indent=2)
    return fit.summary(warnings=False)
