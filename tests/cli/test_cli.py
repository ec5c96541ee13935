import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from qtekit.cli import main
from qtekit.output.escaping import as_csv

pytestmark = pytest.mark.usefixtures("few_draws")


@pytest.fixture
def run(data, tmp_path, capsys):
    data.to_csv(tmp_path / "data.csv", index=False)

    def call(*words):
        status = main(["estimate", str(tmp_path / "data.csv"), "--outcome", "y", "--treatment", "t", *map(str, words)])
        return status, *capsys.readouterr()

    return call


@pytest.mark.parametrize(("style", "read"), [("csv", pd.read_csv), ("json", lambda f: pd.DataFrame(json.load(f)))])
def test_it_gives_the_numbers_of_the_python_call(run, data, style, read):
    status, out, _ = run("--covariates", "x1", "x2", "--propensity", "bart:trees=10", "--seed", 3, "--format", style)
    expected = qk.qte(data, "y", "t", ["x1", "x2"], propensity=qk.propensity("bart", trees=10), seed=3).table()
    assert status == 0
    np.testing.assert_allclose(read(io.StringIO(out)).iloc[:, 1:], expected.iloc[:, 1:])


def test_warnings_go_to_standard_error_and_the_plot_to_its_file(run, tmp_path):
    _, out, err = run("--quantiles", 0.001, 0.5, "--plot", tmp_path / "p.png")
    assert "too few rows" in err
    assert "too few rows" not in out
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "words", [("--covariates", "x9"), ("--quantiles", 50), ("--plot", "nowhere/p.png"), ("--propensity", "bart:5")]
)
def test_bad_input_is_one_line_and_status_2(run, words):
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)


def test_plugins_are_listed(capsys):
    assert main(["plugins"]) == 0
    assert {"bart", "horseshoe", "gradient"} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("name", qk.datasets.names())
def test_every_example_loads(name):
    assert len(qk.datasets.load(name)) > 400


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mediation", "--treatment t --covariates x1 x2 x3 x4 --mediators m1 m2"),
        ("survivors", "--treatment t --covariates x1 x2 x3 x4 --survived s"),
        ("instrument", "--treatment t --covariates x1 x2 x3 x4 --instrument z"),
        ("periods", "--treatments t1 t2 t3 --covariates x1 --covariates x2 --covariates ~x3 --regimes 111 000"),
    ],
)
@pytest.mark.usefixtures("unrendered")
def test_the_command_line_reaches_every_estimand_and_shows_what_it_saved(name, words, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = qk.simulation.design(name)
    design.sample(400, 1).to_csv("data.csv", index=False)
    shared = "--propensity logit --outcome-model location_scale --seed 1 --save fit --format latex"
    assert main(f"estimate data.csv --outcome y {words} {shared}".split()) == 0
    expected = design.fit(design.sample(400, 1), propensity="logit", outcome_model="location_scale", seed=1)
    assert capsys.readouterr().out == expected.to_latex()
    assert main(["show", "fit", "--report", "report.qmd"]) == 0
    assert expected.summary(warnings=False) in capsys.readouterr().out and (tmp_path / "report.qmd").exists()
    assert main(f"estimate data.csv --outcome y {words} --target treated".split()) == 2
    assert main(f"estimate data.csv --outcome y {words} --save data.csv".split()) == 2


def test_resolution_reaches_the_call(run, data, tmp_path):
    rounded = data.assign(y=data["y"].round())
    rounded.to_csv(tmp_path / "data.csv", index=False)
    _, out, _ = run("--resolution", 1, "--seed", 1)
    assert out == qk.qte(rounded, "y", "t", resolution=1, seed=1).summary(warnings=False) + "\n"


@pytest.mark.parametrize(
    ("name", "words", "settings"),
    [
        ("timing", "--time period --treated group --start 3 --unit unit --method copula", {"method": "copula"}),
        ("staggered", "--time period --first-treated first --unit unit --aggregate cohort", {"aggregate": "cohort"}),
        ("cutoff", "--running r --cutoff 0 --treatment t --bandwidth 0.9", {"treatment": "t", "bandwidth": 0.9}),
        ("cutoff", "--running r --treats below", {"treats": "below"}),
        ("gap", "--group group --covariates x1 --reference 1 --detail", {"reference": 1, "detail": True}),
        ("slopes", "--rif --covariates x1 x2 --absorb unit", {"absorb": "unit"}),
    ],
)
def test_the_command_line_reaches_panels_cutoffs_and_gaps(name, words, settings, tmp_path, capsys):
    design = qk.simulation.design(name)
    design.sample(600, 1).to_csv(path := tmp_path / "data.csv", index=False)
    assert main(["estimate", str(path), *f"--outcome y {words} --inference none --format latex".split()]) == 0
    assert capsys.readouterr().out == design.fit(design.sample(600, 1), inference="none", **settings).to_latex()
    assert main(["estimate", str(path), "--outcome", "y"]) == 2
    assert "--treatment is needed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("censored", "--event event"),
        ("lost", "--missing weight"),
        ("two_stage_survey", "--survey-strata stratum --cluster cluster --weights weight"),
        ("hidden", "--gamma 1 2"),
    ],
)
def test_the_command_line_reaches_what_a_referee_asks(name, words, tmp_path, capsys):
    design = qk.simulation.design(name)
    design.sample(600, 1).to_csv(path := tmp_path / "data.csv", index=False)
    shared = "--outcome y --treatment t --covariates x1 --propensity logit --seed 1 --format csv"
    assert main(["estimate", str(path), *f"{shared} {words}".split()]) == 0
    fit = design.fit(design.sample(600, 1), propensity="logit", seed=1)
    expected = fit.sensitivity([1, 2]).table() if name == "hidden" else fit.table()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(capsys.readouterr().out)), expected, check_dtype=False)


@pytest.mark.parametrize("flags", [(), ("--joint",), ("--gamma", 1.5)])
def test_labels_in_csv_stay_text_in_a_spreadsheet_and_numbers_stay_numbers(data, tmp_path, capsys, flags):
    written = {"=1+1": "'=1+1", "+65 years": "'+65 years", "-a": "'-a", "@b": "'@b", "-1": "-1", "c=d": "c=d"}
    data.assign(g=np.resize(list(written), len(data)), y=-data["y"]).to_parquet(tmp_path / "data.parquet")
    call = [
        "estimate",
        tmp_path / "data.parquet",
        "--outcome",
        "y",
        "--treatment",
        "t",
        "--by",
        "g",
        "--seed",
        1,
        *flags,
    ]
    models = ["--covariates", "x1", "--propensity", "logit", "--outcome-model", "location_scale", "--quantiles", "0.5"]
    tables = []
    for style, read in (("csv", pd.read_csv), ("json", lambda text: pd.DataFrame(json.load(text)))):
        assert main([*map(str, call), *models, "--format", style]) == 0
        tables.append(read(io.StringIO(capsys.readouterr().out)))
    escaped, plain = tables
    assert dict(zip(plain["group"], escaped["group"], strict=True)) == {"all": "all", **written}
    numbers = plain.select_dtypes("number")
    np.testing.assert_allclose(escaped[numbers.columns], numbers)
    assert (numbers < 0).any(axis=None)


@pytest.mark.parametrize("label", ["=1", "+1", "-1+1", "-1 − 2", "@a", "\t1", "\r1", "\n=1", " =1", '=a,"b"'])
def test_no_cell_or_column_name_of_a_csv_starts_a_formula(label):
    table = pd.DataFrame({label: [label, "a\r=1"], "number": [-1.5e-9, -2]})
    rows = list(csv.reader(io.StringIO(as_csv(table), newline="")))
    assert rows == [[f"'{label}", "number"], [f"'{label}", "-1.5e-09"], ["a\r=1", "-2.0"]]
