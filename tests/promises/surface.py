"""Lists the public surface of the qtekit that is installed.

At a release, run this file to store the part that the user docs show. Everything else may change.
"""

import argparse
import dataclasses
import inspect
import json
import re
import warnings
from importlib.metadata import entry_points
from pathlib import Path

import qtekit as qk
from qtekit.cli.parser import build_parser
from qtekit.equations.question import installed_calls

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).with_name("surface.json")
MODULES = ("datasets", "extend", "simulation", "testing")


def parameters(function):
    """Each parameter with its position, if it has one, and its default, if that is plain."""
    found = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name.startswith("_") or each.name in ("self", "cls"):
            continue
        is_plain = isinstance(each.default, str | int | float | tuple | None)
        default = "required" if each.default is each.empty else repr(each.default) if is_plain else "optional"
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found["*" if each.kind is each.VAR_POSITIONAL else "**"] = [None, "optional"]
        else:
            found[each.name] = [None if each.kind is each.KEYWORD_ONLY else position, default]
    return found


def user_docs():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *(ROOT / "notebooks").glob("*.ipynb")]
    return "\n".join(page.read_text("utf-8") for page in pages if page.name != "architecture.md")


def is_shown(member, kind, docs):
    """A member is shown by the manual, by the help of its class, or by full help of its own."""
    is_named = re.search(rf"[.`]{member}\b|\n +{member}: ", f"{docs}{kind.__doc__}")
    return is_named or re.search("(Args|Returns):", getattr(kind, member, None).__doc__ or "")


def members(name, kind, docs, constructed=True):
    """With `docs`, only those that they show."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    constructed = (
        constructed and not issubclass(kind, BaseException | dict) and not getattr(kind, "_is_protocol", False)
    )
    constructed = constructed and (docs is None or f"{kind.__name__}(" in f"{docs}{kind.__doc__}")
    found = {name: {}} | ({f"{name}()": parameters(kind)} if constructed else {})
    for member in sorted({*dir(kind), *fields} - set(dir(Exception))):
        value = getattr(kind, member, None)
        if not member.startswith("_") and (docs is None or is_shown(member, kind, docs)):
            found[f"{name}.{member}"] = parameters(value) if inspect.isfunction(value) else {}
    return found


def returned_types():
    """Classes that users meet only as results."""
    data = qk.simulation.design("sd1", covariates=5).sample(100, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit, model = qk.qte(data, "y", "t"), qk.conditional(data, "y", ["x1"], outcome_model="qr")
        index = qk.single_index(data, "y", ["x1", "x2"], draws=0, knots=0, starts=1)
        results = [fit.contrast(0.5, 0.25), fit.test("no_effect"), fit.diagnostics(), qk.compare({"a": fit})]
    return [type(each) for each in (*results, model, index)]


def flags():
    """Those of `estimate` depend on the question, so all questions count."""
    actions = [action for name in installed_calls() for action in build_parser(name)._actions]
    return {
        f"qtekit {command} {flag}": {str(choice): [None, "optional"] for choice in action.choices or ()}
        for commands in actions
        if isinstance(commands, argparse._SubParsersAction)
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def surface(docs=None):
    public = {f"qk.{name}": getattr(qk, name) for name in qk.__all__}
    for module in MODULES:
        public |= {f"qk.{module}.{name}": getattr(getattr(qk, module), name) for name in getattr(qk, module).__all__}
    found = {}
    for name, value in public.items():
        if inspect.isclass(value) and value.__module__.startswith("qtekit"):
            found |= members(name, value, docs, constructed=value is not qk.Result)
        else:
            found[name] = parameters(value) if inspect.isfunction(value) else {}
    for kind in returned_types():
        found |= members(kind.__name__, kind, docs, constructed=False)
    for group in ("propensity", "outcome_model", "inference"):
        points = [point for point in entry_points(group=f"qtekit.{group}") if point.dist.name == "qtekit"]
        found |= {f"{group} {point.name}": parameters(point.load()) for point in points}
    found |= {f"design {name}": {} for name in qk.simulation.names()}
    found |= {f"dataset {name}": {} for name in qk.datasets.names()}
    return found | flags()


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(surface(user_docs()).items())]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
