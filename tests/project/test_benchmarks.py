import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from benchmarks.__main__ import main
from benchmarks.catalogue import BENCHMARKS
from benchmarks.headlines import Coverage, Extreme, Published, Range, Table
from benchmarks.records import Checkout

ROOT = Path(__file__).parents[2]
FITS = "tests/promises/fixed_fits.json"
SIMULATION, TIMING = "few_units", "two_cores"
TABLE = pd.DataFrame(
    {"case": ["a", "b", "c"], "coverage": [0.96, 0.9, 0.95], "least": [0.8, 0.88, 0.93], "band": [0.9, 0.95, 0.85]}
)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


@pytest.fixture
def root(tmp_path):
    """A small checkout with one simulation and one timing, both current."""
    write(tmp_path / FITS, json.dumps({"one": {"table": [1.25, 0.0]}, "two": {"table": [float("nan")]}}))
    write(tmp_path / "qtekit/solver.py", "STEPS = 1")
    write(tmp_path / "plugins/learner.py", "TREES = 1")
    write(tmp_path / "benchmarks/coverage/few.py", "from benchmarks.coverage import measuring\nROWS = 1")
    write(tmp_path / "benchmarks/coverage/measuring.py", "REPLICATES = 1")
    write(tmp_path / "benchmarks/scale.py", "ROWS = 1")
    (tmp_path / "benchmarks/results").mkdir()
    for benchmark in (BENCHMARKS[SIMULATION], BENCHMARKS[TIMING]):
        shutil.copy(benchmark.path(ROOT), benchmark.path(tmp_path))
        Checkout(tmp_path).record(benchmark, 1)
    return tmp_path


@pytest.fixture
def stale(root, capsys):
    def listed(*names):
        capsys.readouterr()
        main([*names, "--stale", "--root", str(root)])
        return dict(line.split(": ") for line in capsys.readouterr().out.splitlines())

    return listed


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("benchmarks/coverage/few.py", '"""Words."""\nimport os, benchmarks.coverage.measuring\nROWS = (1)  # one'),
        ("qtekit/solver.py", '"""Words."""\nSTEPS = 1'),
        (FITS, '{"new": {"table": [3.0]}, "one": {"table": [1.25, 0.0]}, "renamed": {"table": [NaN]}}'),
        (FITS, '{"one": {"table": [1.2500000001, -1e-17]}, "two": {"table": [NaN]}}'),
    ],
)
def test_a_change_that_moves_no_result_makes_none_stale(root, stale, path, text):
    write(root / path, text)
    assert stale() == {}


@pytest.mark.parametrize(
    ("path", "old", "names", "reason"),
    [
        ("benchmarks/coverage/few.py", "1", [SIMULATION], "the benchmark's code has changed"),
        ("benchmarks/coverage/measuring.py", "1", [SIMULATION], "the benchmark's code has changed"),
        (FITS, "1.25", [SIMULATION, TIMING], "the package's numbers have changed"),
        ("qtekit/solver.py", "1", [TIMING], "the package's code has changed"),
        ("plugins/learner.py", "1", [TIMING], "the package's code has changed"),
    ],
)
def test_a_change_makes_stale_the_results_that_depend_on_it(root, stale, path, old, names, reason):
    write(root / path, (root / path).read_text("utf-8").replace(old, "2"))
    assert stale() == dict.fromkeys(names, reason)


def test_a_result_without_a_record_is_stale_and_listing_it_writes_nothing(root, stale):
    (root / "benchmarks/results/records.json").unlink()
    files = set(root.rglob("*"))
    assert stale() == dict.fromkeys([SIMULATION, TIMING], "there is no record of the code that gave it")
    assert list(stale("speed")) == [TIMING]
    assert set(root.rglob("*")) == files


def test_a_run_makes_only_its_own_result_current_and_writes_the_pages(root, stale, monkeypatch):
    def few_units(jobs):
        """Few clusters."""
        return TABLE.assign(finite=1)

    few_units.__module__ = "benchmarks.coverage.few"
    monkeypatch.setitem(BENCHMARKS, SIMULATION, replace(BENCHMARKS[SIMULATION], function=few_units))
    write(root / FITS, '{"one": {"table": [2.0]}}')
    (root / "docs").mkdir()
    main([SIMULATION, "--root", str(root)])
    assert list(stale()) == [TIMING]
    assert "the lowest is 0.8 (a)" in (root / "docs/validation.md").read_text("utf-8")


def test_an_unknown_name_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["nothing", "--stale"])
    assert "there is no benchmark 'nothing'" in capsys.readouterr().err


def test_every_stored_result_belongs_to_a_benchmark():
    assert {path.stem for path in (ROOT / "benchmarks/results").glob("*.csv")} <= set(BENCHMARKS)


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        (
            Coverage(),
            "In 3 cases the median coverage is 0.95, and the lowest is 0.8 (a). Bands cover at least 0.85 (c).",
        ),
        (Extreme("{}", ["least", "band"], where="case != 'b'"), "0.93 (c, `least`)"),
        (Range("{}", ["coverage - least"]), "0.02 to 0.16"),
        (Table({"least": "Worst"}, "band < 0.9"), "| Worst |\n| --: |\n| 0.93 |"),
    ],
)
def test_figures_are_computed_from_the_table(figure, text):
    assert figure.text(TABLE) == text


def test_the_largest_difference_from_a_paper_is_shown():
    table = pd.DataFrame({"case": ["a", "b"], "0.5": ["1.0 (1.1)", "-0.2 (0.3)"], "0.9": ["2.0 (2.2)", None]})
    assert Published("The bias", ["0.5", "0.9"], "{case}").text(table) == (
        "The bias differs from the published one by a median of 0.2. "
        "The largest difference is our -0.2 against 0.3 (b, level 0.5)."
    )
