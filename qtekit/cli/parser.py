"""The flags. Those of a question are made from the arguments of its call."""

import argparse
import inspect
import json
from collections.abc import Sequence
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import qtekit as qk
from qtekit.api.options import DEFAULTS, SharedOptions, help_entries
from qtekit.base.errors import InputError
from qtekit.equations.question import installed_calls

USUAL_QUESTION = "qte"

# A flag takes its type and its help from the call. These are written in another way than their arguments.
SHARED: dict[str, dict[str, Any]] = {
    "quantiles": {"nargs": "+", "action": "store", "metavar": "LEVEL"},
    "resolution": {"type": str, "metavar": "STEP", "help": "The step that the outcome was rounded to, or y1=1,y2=5."},
    "propensity": {"metavar": "PLUGIN", "help": "The default is bart. Add settings as in bart:trees=200,link=logit."},
    "outcome_model": {"metavar": "PLUGIN", "help": "The default is adaptive."},
    "inference": {"metavar": "PLUGIN", "help": "A scheme, or none. The default suits the method and design."},
    "nuisances": {"metavar": "JSON", "help": """A learner or covariates by nuisance: '{"propensity": ["age"]}'."""},
    "by": {"action": "append"},
    "cluster": {"nargs": None, "action": "append", "help": "The column of cluster ids; twice for two-way clusters."},
    "replicate_weights": {"nargs": "+", "action": "store", "help": "The columns of a survey's replicate weights."},
    "replicate_scale": {"nargs": "+", "action": "store", "type": str},
    "matched_on": {"nargs": "+", "action": "store"},
    "clip": {"help": "The least value of a probability in a denominator, or 0 for no clipping."},
    "labels": {"nargs": "+", "metavar": "COLUMN=WORDS", "help": "As in 're78=Earnings' 'train[1]=Trained'."},
    "progress": {"action": argparse.BooleanOptionalAction, "default": True, "help": "Show a bar in a terminal."},
}

PLANNING: dict[str, dict[str, Any]] = {
    "quantiles": {"nargs": "+", "type": float, "metavar": "LEVEL", "required": True},
    "effect": {"type": float, "help": "the change of the quantile, in the outcome's units"},
    "lift": {"type": float, "metavar": "PERCENT", "help": "the same in percent"},
    "n": {"type": int, "metavar": "UNITS", "help": "the rows or clusters in each arm"},
    "power": {"type": float, "help": "default: 0.8, unless the effect and --n are given"},
    "covariates": {"nargs": "+", "metavar": "COLUMN", "help": "columns, or one formula that starts with ~"},
    "seed": {"type": int, "help": "of the outcome model (default: 0)"},
    "missing": {"help": "raise (default), drop or indicate"},
    "confidence": {"type": float, "help": "default: 0.95"},
    **{name: SHARED[name] for name in ("cluster", "outcome_model", "resolution")},
}

FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "separator": {"type": lambda text: "\t" if text in ("tab", r"\t") else text, "help": "one character, or tab"},
    "decimal": {"help": ". or ,"},
    "encoding": {"help": "such as cp1251"},
    "header_row": {"type": int, "metavar": "ROW", "help": "from 1"},
    "sheet": {"help": "a name, or a number from 1"},
    "missing_values": {"nargs": "*", "metavar": "CELL", "help": "in place of the usual spellings of a gap"},
    "date_format": {"metavar": "LAYOUT", "help": "such as %%d/%%m/%%Y"},
}


def build_parser(question: str = "") -> argparse.ArgumentParser:
    """`estimate` has the flags of the call with this name."""
    parser = argparse.ArgumentParser(prog="qtekit", description="Quantile treatment effects.")
    parser.add_argument("--version", action="version", version=f"qtekit {qk.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    estimate = commands.add_parser("estimate", help="estimate quantile treatment effects", allow_abbrev=False)
    if question:
        _add_question(estimate, question)
    estimate.add_argument("--gamma", nargs="+", type=float, help="show bounds under this much hidden confounding")
    _add_output(estimate)
    show = commands.add_parser("show", help="print, plot or report a saved result", allow_abbrev=False)
    show.add_argument("file", metavar="FILE", help="what --save wrote")
    _add_output(show)
    _add_planning(commands.add_parser("power", help="plan an experiment from pilot data", allow_abbrev=False))
    commands.add_parser("plugins", help="list the installed plugins")
    return parser


def _add_source(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    kinds = "text, Excel, Stata, SPSS, SAS or Parquet, also packed; or a folder of Parquet parts"
    source.add_argument("file", nargs="?", metavar="FILE", help=kinds)
    source.add_argument("--example", metavar="NAME", help="pension, birthweight, training, training_psid or union")
    reading = parser.add_argument_group("for a file that is ambiguous")
    for name, settings in FILE_OPTIONS.items():
        reading.add_argument(flag(name), **settings)


def _add_planning(parser: argparse.ArgumentParser) -> None:
    _add_source(parser)
    parser.add_argument("--outcome", required=True, metavar="COLUMN")
    for name, settings in PLANNING.items():
        parser.add_argument(flag(name), **settings)
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table")


def _add_question(parser: argparse.ArgumentParser, name: str) -> None:
    calls = installed_calls()
    call, others = calls[name], {flag_of(*each): each[1] for each in calls.items() if each[0] != name}
    parser.description = first_sentence(call.__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    listing = [f"  {flag(key):<14} {first_sentence(other.__doc__)}" for key, other in others.items()]
    parser.epilog = "\n".join(
        ["Another question is asked by its flag. With --help, that shows its own options.", *listing]
    )
    _add_source(parser)
    parser.add_argument("--outcome", required=True, action="append", metavar="COLUMN", help="repeat it for several")
    parameters = inspect.signature(call).parameters
    if flag_of(name, call) not in parameters:
        parser.add_argument(flag(flag_of(name, call)), action="store_true", help="ask this question")
    for key, settings in _flags_of(call).items():
        parser.add_argument(flag(key), **settings)
    if "propensity" in parameters:
        forms = "A probability, a column of them, or A=0.5,B=0.3,C=0.2."
        parser.add_argument("--known-propensity", metavar="VALUE", help=forms)


def _add_output(parser: argparse.ArgumentParser) -> None:
    output = parser.add_argument_group("output")
    output.add_argument("--format", choices=("table", "csv", "json", "latex", "markdown", "html"), default="table")
    output.add_argument("--joint", action="store_true", help="in csv and json: bands and p-values for all rows at once")
    output.add_argument("--planned", type=int, metavar="UNITS", help="intervals that hold at every look, for this size")
    output.add_argument("--plot", metavar="PICTURE", help="write the effect curve as .png, .pdf or .svg")
    output.add_argument("--excel", metavar="WORKBOOK", help="write the tables as .xlsx")
    output.add_argument("--save", metavar="FILE", help="save the result")
    output.add_argument("--report", metavar="REPORT", help="write a report as .html, .pdf, .docx or .qmd")


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def flag_of(name: str, call: Any) -> str:
    return call.question.flag or name


def question_in(command_line: Sequence[str]) -> str:
    """The name of the call whose flag is among the words. One that another chosen call takes as an argument yields."""
    calls, given = installed_calls(), {word.partition("=")[0] for word in command_line}
    chosen = {name: flag_of(name, call) for name, call in calls.items() if flag(flag_of(name, call)) in given}
    arguments = {name: inspect.signature(calls[name]).parameters for name in chosen}
    left = [name for name in chosen if not any(chosen[name] in arguments[other] for other in chosen if other != name)]
    if len(left) > 1:
        raise InputError(
            f"{' and '.join(flag(chosen[name]) for name in left)} ask different questions. Give one of them."
        )
    return left[0] if left else USUAL_QUESTION


def _flags_of(call: Any) -> dict[str, dict[str, Any]]:
    """The settings of `argparse` for each argument but the data and the outcome."""
    types = get_type_hints(inspect.unwrap(call)) | get_type_hints(SharedOptions)
    helps, written = help_entries(call), {**call.question.flags, **SHARED}
    found = {}
    for name in inspect.signature(call).parameters:
        if name in ("data", "outcome"):
            continue
        help_text = " ".join(helps.get(name, "").partition(":")[2].split()).replace("%", "%%")
        settings = {"help": help_text, **_implied_by(types.get(name, str)), **written.get(name, {})}
        if default := DEFAULTS.get(name):
            settings["help"] += f" Default: {' '.join(map(str, default)) if isinstance(default, tuple) else default}."
        found[name] = settings | {"type": value_of} if settings.get("type") == "value" else settings
    return found


def _implied_by(annotation: Any) -> dict[str, Any]:
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    if bool in kinds:
        return {"action": "store_true", "default": None}
    numbers = [{"type": kind} for kind in (float, int) if kind in kinds]
    is_list = any(get_origin(kind) in (list, Sequence) for kind in kinds)
    return {**(numbers[0] if numbers else {}), **({"nargs": "*", "action": "extend"} if is_list else {})}


def first_sentence(text: str | None) -> str:
    return (text or "").strip().partition("\n")[0].replace("%", "%%")


def value_of(text: str) -> Any:
    """A number, a flag or a JSON value where the text is one, and else the text."""
    for parse in (int, float, json.loads, lambda word: {"True": True, "False": False}[word]):
        try:
            return parse(text)
        except (ValueError, KeyError):
            continue
    return text
