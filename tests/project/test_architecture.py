"""Every import counts: those inside functions, and those for type checkers too."""

import ast
import graphlib
import re
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pytest

import qtekit as qk

ROOT = Path(__file__).parents[2]
CORE_PARTS = [
    *("base", "registry", "data", "equations", "learners", "fitting", "streaming", "uncertainty", "output"),
    *("result", "comparison", "api", "extend"),
]
FLOW = [*CORE_PARTS, "analyses", "estimands", "testing", "datasets", "__init__", "simulation", "cli", "__main__"]
GROUPS = ("propensity", "outcome_model", "inference")
PLUGINS = [point for group in GROUPS for point in entry_points(group=f"qtekit.{group}") if point.dist.name == "qtekit"]
QUESTIONS = [point for point in entry_points(group="qtekit.question") if point.dist.name == "qtekit"]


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


def part(module):
    return [*module.split("."), "__init__"][1]


PACKAGE = [name for name in FILES if name.split(".")[0] == "qtekit"]
CORE = [name for name in PACKAGE if part(name) in CORE_PARTS]


def test_imports_inside_functions_and_for_typing_are_counted():
    source = "if TYPE_CHECKING:\n from qtekit.result import Result\ndef f():\n from qtekit import registry"
    assert set(imports(ast.parse(source))) == {("qtekit.result", "Result"), ("qtekit.registry", None)}


def test_no_files_form_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(FILES)


def test_the_flow_names_every_part():
    assert {part(name) for name in PACKAGE} == set(FLOW)


def test_imports_follow_the_flow_and_never_reach_a_plugin():
    edges = [(name, other) for name in PACKAGE for other in GRAPH[name]]
    against = [(a, b) for a, b in edges if b not in PACKAGE or FLOW.index(part(b)) > FLOW.index(part(a))]
    # A result keeps methods such as `sensitivity`, and hands their work on.
    assert {(a, part(b)) for a, b in against} == {("qtekit.result", "analyses")}


def test_output_reads_neither_the_data_nor_the_fit():
    used = {part(other) for name in CORE if part(name) == "output" for other in GRAPH[name]}
    assert not used & {"data", "fitting"}


def test_only_a_result_reads_its_private_fields():
    reads = re.compile(r"(?<!self)\._(findings|solved|problem)\b")
    assert {name for name in PACKAGE if reads.search(FILES[name].read_text("utf-8"))} == {"qtekit.result"}


def test_one_file_of_the_core_names_plugins():
    # These words mean other things too: a capability, and a public function.
    names = {point.name for point in PLUGINS} - {"posterior", "single_index"}
    constants = {name: {getattr(node, "value", None) for node in ast.walk(TREES[name])} for name in CORE}
    constants["qtekit.output.plots.axes"] -= {"logit"}  # a scale of Matplotlib's
    assert [name for name in CORE if constants[name] & names] == ["qtekit.fitting.defaults"]


@pytest.mark.parametrize("point", QUESTIONS, ids=lambda point: point.name)
def test_a_question_imports_only_extend_and_its_own_folder(point):
    folder = point.module.rpartition(".")[0]
    own = {name for name in PACKAGE if f"{name}.".startswith(f"{folder}.")}
    assert {other for name in own for other in GRAPH[name]} - own == {"qtekit.extend"}


def test_each_folder_of_a_question_has_an_entry_point_and_a_public_call():
    folders = {name.split(".")[2] for name in PACKAGE if name.startswith("qtekit.estimands.")}
    assert sorted(point.module.split(".")[2] for point in QUESTIONS) == sorted(folders)
    assert all(point.load() is getattr(qk, point.name) for point in QUESTIONS)


def questions_named(tree):
    """In names and in strings. A docstring may use a question as an example, and "did" is also an English word."""
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    nodes = [node for node in ast.walk(tree) if id(node) not in docstrings]
    texts = [getattr(node, field, None) for node in nodes for field in ("id", "attr", "name", "arg", "value")]
    words = (
        "qte|qtt|rif|dose|discontinuity|decompos[a-z]+|complier|mediat[a-z]+|survivor|longitudinal|cohort|event.time"
    )
    pattern = re.compile(rf"(?i)(?<![a-z])({words})s?(?![a-z])|^did$|[._]did|did[_(]")
    return [text for text in texts if isinstance(text, str) and pattern.search(text)]


def test_the_search_for_names_of_questions_finds_each_kind():
    source = 'def is_dose(cohorts):\n "As in qte."\n return x.rif, "did", "Use qk.complier.", "it did not", verify'
    assert set(questions_named(ast.parse(source))) == {"is_dose", "cohorts", "rif", "did", "Use qk.complier."}


def test_no_file_of_the_core_or_the_analyses_names_a_question():
    files = [name for name in PACKAGE if name in CORE or part(name) == "analyses"]
    assert {name: found for name in files if (found := questions_named(TREES[name]))} == {}


def test_no_module_shadows_a_public_function():
    functions = {name for name in qk.__all__ if callable(getattr(qk, name))}
    assert not functions & {part(name) for name in PACKAGE}


def test_plugins_import_only_extend_their_common_package_and_their_own():
    for name in FILES.keys() - set(PACKAGE):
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
