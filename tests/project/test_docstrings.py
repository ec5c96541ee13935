"""Every public docstring names its arguments, says what it returns, and has an example that runs."""

import doctest
import inspect
import re
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from qtekit.registry import GROUPS

SITE = (Path(__file__).parents[2] / "_quarto.yml").read_text("utf-8")

# The methods and fields of extension classes that only the core uses.
INTERNAL = {
    "extend.Design": {"take", "components"},
    "extend.Fitted": {"notes"},
    "extend.Moment": {"average", "cdf_terms", "integral_terms"},
    "extend.Pipeline": {"settings", "declared", "inference", "labels", "resolutions"},
    "extend.Recipe": {"build"},
    "extend.Plan": {
        "settings",
        "requests",
        "learned",
        "supplied",
        "scaled",
        "warnings",
        "is_one_of_several",
        "given_folds",
    },
    "extend.Problem": {"outcomes", "parts", "sizes"},
    "extend.Sample": {"take"},
}
# The protocol `Distributions` documents these for all its implementations.
for implementation in ("CdfGrid", "LocationScale", "PointMasses", "QuantileGrid", "Repeated", "Steps"):
    INTERNAL[f"extend.{implementation}"] = {"cdf", "cdf_at", "pdf", "ppf", "atoms"}


def exported():
    """The functions and classes in each `__all__`, without type aliases, typed dicts and exceptions."""
    for module in (qk, qk.extend, qk.testing, qk.simulation, qk.datasets):
        for name in module.__all__:
            thing = getattr(module, name)
            if module is not qk and name in qk.__all__ and thing is getattr(qk, name):
                continue
            if inspect.isfunction(thing) or (inspect.isclass(thing) and not issubclass(thing, Exception | dict)):
                yield f"{module.__name__}.{name}".removeprefix("qtekit."), thing


def returned():
    """The classes that the reference lists under Results."""
    for name in re.findall(r"- (\S+)$", SITE.split("- title: Results")[1].split("- title:")[0], re.MULTILINE):
        if inspect.isclass(thing := resolve_name(f"qtekit.{name}")):
            yield thing.__name__, thing


def members(classes, is_wanted):
    """The public members that the classes define, or inherit from other classes of ours."""
    for owner, kind in classes.items():
        for name, member in inspect.getmembers(kind, is_wanted):
            if not name.startswith("_") and name not in INTERNAL.get(owner, ()):
                yield f"{owner}.{name}", member


def is_method(member):
    """A private function that is the default of a field is no method."""
    return (inspect.isfunction(member) or inspect.ismethod(member)) and not member.__name__.startswith("_")


NAMED = dict(exported()) | dict(returned())
CLASSES = {name: thing for name, thing in NAMED.items() if inspect.isclass(thing)}
EXTENSIONS = {name: kind for name, kind in CLASSES.items() if name.startswith("extend.")}
RESULTS = {name: kind for name, kind in CLASSES.items() if not name.startswith(("extend.", "testing."))}
PLUGINS = {
    f"{group}:{point.name}": point.load()
    for group in GROUPS
    for point in entry_points(group=f"qtekit.{group}")
    if point.dist.name == "qtekit"
}
WITH_EXAMPLE = NAMED | PLUGINS | dict(members(RESULTS, is_method))
SHOWN_BY_CLASS = dict(members(EXTENSIONS, is_method))
PUBLIC = WITH_EXAMPLE | SHOWN_BY_CLASS


def section(thing, title):
    """The indented lines under a title. A docstring that is only inherited does not count."""
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", inspect.cleandoc(thing.__doc__ or "") + "\n", re.MULTILINE)
    return found[1] if found else ""


def entries(thing, title):
    return re.findall(r"^    (\*{0,2}\w+): \S", section(thing, title), re.MULTILINE)


def parameters(name):
    """The public parameters, spelled as a docstring lists them."""
    if getattr(PUBLIC[name], "_is_protocol", False):
        return []
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(each.kind, "") + each.name
        for each in inspect.signature(PUBLIC[name]).parameters.values()
        if not each.name.startswith("_") and each.name not in {"self", *INTERNAL.get(name, ())}
    ]


def examples(name):
    return doctest.DocTestParser().get_examples(section(PUBLIC[name], "Examples"))


def needs_pymc(name):
    return any(example.options.get(doctest.SKIP) for example in examples(name))


def test_each_kind_of_public_object_is_found():
    expected = {"qte", "datasets.load", "Comparison.to_latex", "simulation.Study.table", "extend.Fitted.divide"}
    assert expected | {"testing.OutcomeChecks", "propensity:bart"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_it_describes_its_arguments_and_what_it_returns(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    if inspect.isclass(thing):
        arguments, attributes = set(entries(thing, "Args")), set(entries(thing, "Attributes"))
        assert arguments <= set(parameters(name)) <= arguments | attributes
    else:
        assert sorted(entries(thing, "Args")) == sorted(parameters(name))
        assert bool(section(thing, "Returns")) == (inspect.signature(thing).return_annotation not in (None, "None"))


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_describes_its_properties(name):
    properties = dict(members({name: RESULTS[name]}, lambda member: isinstance(member, property)))
    assert set(properties) <= {f"{name}.{each}" for each in entries(RESULTS[name], "Attributes")}


@pytest.mark.parametrize("name", SHOWN_BY_CLASS)
def test_the_example_of_an_extension_class_shows_its_method(name):
    owner, _, method = name.rpartition(".")
    assert any(re.search(rf"(\.|def ){method}\(", example.source) for example in examples(owner))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.pymc] if needs_pymc(name) else []) for name in WITH_EXAMPLE]
)
def test_its_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    found = examples(name)
    assert found, "the docstring has no example"
    if needs_pymc(name):
        pytest.importorskip("pymc")
    for example in found:
        example.options.pop(doctest.SKIP, None)
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTest(found, {"qk": qk, "np": np, "pd": pd, "__name__": "__main__"}, name, None, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)
