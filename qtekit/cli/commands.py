"""Runs a command. Results go to standard output, and all else to standard error."""

import argparse
import errno
import json
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import qtekit as qk
from qtekit.base.writing import destination, expanded, write
from qtekit.cli.arguments import call_of, planning_of
from qtekit.cli.parser import build_parser, flag, flag_of, question_in
from qtekit.equations.question import installed_calls
from qtekit.output.escaping import as_csv

_SUFFIXES = {
    "plot": (".png", ".pdf", ".svg"),
    "save": (),
    "excel": (".xlsx",),
    "report": (".html", ".pdf", ".docx", ".qmd"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        options = _parsed(sys.argv[1:] if arguments is None else arguments)
        print({"plugins": _plugins, "power": _plan}.get(options.command, _run)(options), flush=True)
        return 0
    except qk.QtekitError as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except MemoryError:
        pass  # the message waits until the arrays that the traceback holds are freed
    except OSError as error:
        if error.errno != errno.ENOMEM:
            raise
    _say("error: out of memory. Allow the command more memory, or use fewer rows, covariates, groups or jobs.")
    return 3


def _parsed(arguments: Sequence[str]) -> argparse.Namespace:
    question = question_in(arguments) if list(arguments[:1]) == ["estimate"] else ""
    parser = build_parser(question)
    options, unknown = parser.parse_known_args(arguments, argparse.Namespace(question=question, gamma=None))
    if unknown and question and unknown[0].startswith("--"):
        chosen = flag(flag_of(question, installed_calls()[question]))
        raise qk.InputError(f"{unknown[0]} has no effect with {chosen}. Add --help to list the flags that it takes.")
    if unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    return options


def _plugins(options: argparse.Namespace) -> str:
    return qk.plugins().to_string(index=False)


def _plan(options: argparse.Namespace) -> str:
    with _saying_warnings():
        table = planning_of(options)()
    return table.to_string(index=False) if options.format == "table" else _as_data(table, options.format)


def _run(options: argparse.Namespace) -> str:
    paths = _paths(options)
    if options.joint and options.format not in ("csv", "json"):
        raise qk.InputError(f"--joint has no effect with --format {options.format}. Use --format csv or json.")
    if options.gamma and (options.joint or options.format not in ("table", "csv", "json")):
        raise qk.InputError("--gamma gives a table of bounds, as table, csv or json, and with no --joint.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qk.QtekitWarning)
        fit = qk.load(options.file) if options.command == "show" else call_of(options.question, options)()
        fit = fit if options.planned is None else fit.sequential(planned=options.planned)
    for message in fit.warnings:
        _say(f"warning: {message} [{message.code}]")
    if options.command == "estimate" and options.seed is None and options.format != "table":
        _say(f"the seed is {fit.seed}")
    shown = _formatted(fit, options.format, options.joint, options.gamma)
    _write(fit, paths)
    return shown


def _paths(options: argparse.Namespace) -> dict[str, Path]:
    paths = {
        name: destination(getattr(options, name), f"--{name}", suffixes)
        for name, suffixes in _SUFFIXES.items()
        if getattr(options, name) is not None
    }
    source = [expanded(options.file)] if options.file and os.path.exists(expanded(options.file)) else []  # noqa: PTH110
    places = [path.resolve() for path in [*paths.values(), *source]]
    if len(set(places)) < len(places):
        raise qk.InputError("Two of the files are the same, so one would be overwritten. Give each its own name.")
    return paths


def _write(fit: qk.Result, paths: dict[str, Path]) -> None:
    from qtekit.output.plots.axes import detached_figure, figure_bytes
    from qtekit.output.plots.figures import figure_size
    from qtekit.result import findings_of

    if "save" in paths:
        fit.save(paths["save"])
    if "excel" in paths:
        fit.to_excel(paths["excel"])
    if "plot" in paths:
        figure = detached_figure(fit.plot, figure_size(findings_of(fit)))
        write(paths["plot"], figure_bytes(figure, paths["plot"].suffix[1:].lower()))
    if "report" in paths:
        with _saying_warnings():
            fit.report(paths["report"])


@contextmanager
def _saying_warnings() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qk.QtekitWarning)
        yield
    for each in caught:
        code = getattr(each.category, "code", "")
        _say(f"warning: {each.message} [{code}]" if code else f"warning: {each.message}")


def _say(message: str) -> None:
    print(f"qtekit: {message}", file=sys.stderr)


def _formatted(fit: qk.Result, style: str, joint: bool, gamma: Sequence[float] | None) -> str:
    if style in ("csv", "json"):
        return _as_data(fit.sensitivity(gamma).table() if gamma else fit.table(joint=joint), style)
    if style == "table":
        return fit.summary(warnings=False) + (f"\n\n{fit.sensitivity(gamma)}" if gamma else "")
    return getattr(fit, f"to_{style}")().rstrip("\n")


def _as_data(table: Any, style: str) -> str:
    if style == "csv":
        return as_csv(table).rstrip("\n")
    text = json.dumps(table.astype(object).where(table.notna(), None).to_dict("records"), indent=2)
    # JSON has no infinity, but readers take a number this large for it. A label would end in a quote.
    return re.sub(r"Infinity(?=,?$)", "1e999", text, flags=re.MULTILINE)
