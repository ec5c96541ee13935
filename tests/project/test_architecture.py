"""Every import counts: those inside functions, and those for type checkers too."""

import ast
import graphlib
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pytest

import qtekit as qk

ROOT = Path(__file__).parents[2]
FLOW = [
    *("base", "registry", "data", "equations", "learners", "estimands", "fitting", "streaming", "uncertainty"),
    *("output", "sensitivity", "result", "comparison", "explain", "api", "extend", "testing", "datasets"),
    *("simulation", "__init__", "cli", "__main__"),
]
GROUPS = ("propensity", "outcome_model", "inference")
PLUGINS = [point for group in GROUPS for point in entry_points(group=f"qtekit.{group}") if point.dist.name == "qtekit"]


def module_name(path, root):
    return ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_name(path, ROOT): path for path in (ROOT / "qtekit").rglob("*.py")}
FILES |= {module_name(path, ROOT / "plugins"): path for path in (ROOT / "plugins").glob("qtekit_*/**/*.py")}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def imports(tree):
    """Pairs of one of our modules and the name that is taken from it, or None for the whole module."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names if node.module in FILES else ():
                whole = f"{node.module}.{alias.name}"
                yield (whole, None) if whole in FILES else (node.module, alias.name)


GRAPH = {name: {module for module, _ in imports(tree)} for name, tree in TREES.items()}
CORE = [name for name in FILES if name.split(".")[0] == "qtekit"]


def part(module):
    return [*module.split("."), "__init__"][1]


def test_imports_inside_functions_and_for_typing_are_counted():
    source = "if TYPE_CHECKING:\n from qtekit.result import Result\ndef f():\n from qtekit import registry"
    assert set(imports(ast.parse(source))) == {("qtekit.result", "Result"), ("qtekit.registry", None)}


def test_no_files_form_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(FILES)


def test_the_flow_names_every_part():
    assert {part(name) for name in CORE} == set(FLOW)


def test_imports_follow_the_flow_and_never_reach_a_plugin():
    edges = [(name, other) for name in CORE for other in GRAPH[name]]
    assert [(a, b) for a, b in edges if b not in CORE or FLOW.index(part(b)) > FLOW.index(part(a))] == []


def test_output_reads_neither_the_data_nor_the_fit():
    used = {part(other) for name in CORE if part(name) == "output" for other in GRAPH[name]}
    assert not used & {"data", "fitting"}


def test_only_a_result_reads_its_private_fields():
    private = {"_findings", "_solved", "_problem"}
    readers = {name for name in CORE for node in ast.walk(TREES[name]) if getattr(node, "attr", None) in private}
    assert readers == {"qtekit.result"}


def test_one_file_of_the_core_names_plugins():
    # These words mean other things too: a capability, and a public function.
    names = {point.name for point in PLUGINS} - {"posterior", "single_index"}
    constants = {name: {getattr(node, "value", None) for node in ast.walk(TREES[name])} for name in CORE}
    constants["qtekit.output.plots.axes"] -= {"logit"}  # a scale of Matplotlib's
    assert [name for name in CORE if constants[name] & names] == ["qtekit.fitting.defaults"]


def test_built_in_estimands_use_only_what_extend_exports():
    foundations = {f"qtekit.estimands.{name}" for name in ("protocol", "requests", "fitted")}
    built_in = {name for name in CORE if name.startswith("qtekit.estimands.")} - foundations
    used = {name for own in built_in for module, name in imports(TREES[own]) if module not in built_in}
    assert used and used <= set(qk.extend.__all__)


def test_no_module_shadows_a_public_function():
    functions = {name for name in qk.__all__ if callable(getattr(qk, name))}
    assert not functions & {part(name) for name in CORE}


def test_plugins_import_only_extend_their_common_package_and_their_own():
    for name in FILES.keys() - set(CORE):
        allowed = (name.split(".")[0], "qtekit_common")
        assert {each for each in GRAPH[name] if each.split(".")[0] not in allowed} <= {"qtekit.extend"}, name


def test_no_plugin_imports_another():
    homes = {point.module for point in PLUGINS}
    # The `__init__` of a plugin's own folder may name it.
    assert [(a, b) for a in GRAPH for b in GRAPH[a] & homes if not b.startswith(f"{a}.")] == []


@pytest.mark.parametrize("point", PLUGINS, ids=lambda point: point.name)
def test_each_plugin_brings_its_citation(point):
    citation = point.load().citation
    assert citation.sentence.endswith(".")
    assert all(work.split(",")[0] in citation.sentence for work in citation.works)


def test_only_the_plugin_asked_for_is_imported():
    script = "import sys, qtekit as qk; qk.plugins(); qk.propensity('logit'); print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split())
    assert "qtekit_propensity.logit" in loaded
    assert not loaded & {"qtekit_propensity.bart", "qtekit_outcome", "numba", "matplotlib", "sklearn", "polars"}
