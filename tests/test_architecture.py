import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FLOW = [
    "errors",
    "checks",
    "writing",
    "data",
    "equations",
    "estimands",
    "protocols",
    "registry",
    "fitting",
    "results",
    "explain",
]
FLOW += [
    "extend",
    "shared",
    "calls",
    "testing",
    "pairing",
    "reading",
    "datasets",
    "simulation",
    "cli",
    "__init__",
    "__main__",
]


def imports(path):
    """What a file imports when it runs, as dotted names."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    typing_only = [node for node in tree.body if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.dump(node.test)]
    for node in (node for top in tree.body if top not in typing_only for node in ast.walk(top)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", FLOW)
def test_imports_follow_the_flow_and_never_reach_a_plugin(layer):
    files = [*(ROOT / "qtekit").glob(f"{layer}.py"), *(ROOT / "qtekit" / layer).rglob("*.py")]
    names = {name for path in files for name in imports(path)}
    assert files
    assert {name.split(".")[1] for name in names if name.startswith("qtekit.")} <= set(FLOW[: FLOW.index(layer) + 1])
    assert not [name for name in names if name.startswith("qtekit_")]


def test_the_flow_names_every_part():
    assert {path.stem for path in (ROOT / "qtekit").iterdir()} - {"__pycache__", "py"} == set(FLOW)


def test_plugins_use_only_the_public_names():
    names = {name for path in (ROOT / "plugins").glob("qtekit_*/**/*.py") for name in imports(path)}
    assert {name.rpartition(".")[0] for name in names if name.split(".")[0] == "qtekit"} == {"qtekit.extend"}


def test_only_the_plugin_asked_for_is_imported():
    script = "import sys, qtekit as qk; qk.plugins(); qk.propensity('logit'); print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split())
    assert "qtekit_propensity.logit" in loaded
    assert not loaded & {"qtekit_propensity.bart", "qtekit_outcome", "numba", "matplotlib", "sklearn"}
