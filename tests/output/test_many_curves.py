"""How a fit with many curves is shown, saved and reported."""

import io

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from helpers import SAVED
from qtekit.cli import main

LABELS = {"y2": "Revenue <b>$</b>", "t[B]": "New page", "group": "Region"}
FEW_DRAWS = qk.inference("eif", draws=100)


@pytest.fixture(scope="module")
def study():
    design = qk.simulation.design("no_effect", arms=4, groups=5)
    data = design.sample(4000, seed=1)
    data["y2"] += 150 * (data["t"] == "B")
    return design.fit(data, inference=FEW_DRAWS, labels=LABELS, seed=1)


def test_the_table_has_a_column_for_each_label(study):
    assert list(study.table().columns[:6]) == ["effect", "outcome", "group", "arm", "versus", "quantile"]
    table = study.potential_quantiles(0.5)
    assert len(table) == 3 * 6 * 4 and set(table["potential_outcome"]) == set("ABCD")
    one = study.select(outcome="y2", group=3, arm="B")
    assert study.functional("mean", outcome="y2", group=3, arm="B") == one.functional("mean")
    assert study.contrast(0.9, 0.1, outcome="y2", group=3, arm="B") == one.contrast(0.9, 0.1)
    assert one.summary().splitlines()[0].count("y1") == 0


def test_the_summary_has_one_line_for_each_curve_and_marks_the_true_effect_alone(study, unrendered):
    lines = study.summary(warnings=False).splitlines()
    assert len(lines) < 75 and max(map(len, lines)) <= 125
    marked = [line for line in lines if ")+" in line]
    assert len(marked) == 6 and all("New page" in line for line in marked)
    assert "<b>" not in study._repr_html_()


def test_small_multiples_share_a_scale_within_each_outcome(study):
    figure = study.plot().figure
    assert len(figure.axes) == 18 and len(figure.legends) == 1
    assert [ax.get_title() for ax in figure.axes[:2]] == ["All", "Region = 0"]
    assert len({ax.get_ylim() for ax in figure.axes}) == 3
    arms = study.select(outcome="y1", group="all").plot().figure.axes
    assert [ax.get_title() for ax in arms] == ["New page against A", "C against A", "D against A"]
    assert len(study.select(group="all").plot("quantiles").figure.axes) == 3


def test_a_single_level_is_a_forest_plot_in_natural_order(data):
    fit = qk.qte(
        data.assign(site=[f"site {k % 11}" for k in data.index]),
        "y",
        "t",
        by="site",
        quantiles=0.5,
        inference=FEW_DRAWS,
        seed=1,
    )
    assert [tick.get_text() for tick in fit.plot().get_yticklabels()][::-1] == [
        "All",
        *(f"site {k}" for k in range(11)),
    ]


def test_a_paper_table_has_a_column_for_each_outcome_with_its_own_decimals(study):
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in study.to_markdown().splitlines()]
    assert rows[0][:4] == ["Region", "t", "Quantile", "y1"] and len(rows[0]) == 6
    assert [len(cell.partition(".")[2]) for cell in rows[2][3:]] == [3, 1, 3]
    by_group = study.select(outcome="y1", arm="C").to_markdown().splitlines()
    sizes = [int(cell.replace(",", "")) for cell in next(r for r in by_group if "Rows" in r).split("|")[2:-1]]
    assert sizes[0] == 4000 == sum(sizes[1:])


def test_it_opens_whole_after_saving_and_makes_a_report(study, tmp_path):
    study.save(tmp_path / "study.qtk")
    loaded = qk.load(tmp_path / "study.qtk")
    assert loaded.summary() == study.summary() and loaded.to_latex() == study.to_latex()
    pd.testing.assert_frame_equal(loaded.diagnostics().sizes, study.diagnostics().sizes)
    text = loaded.select(outcome="y2", group=["all", 0, 1]).report(tmp_path / "study.qmd").read_text()
    assert "A difference between the arms is shown" in text and "Joint p-value" in text


def test_a_stored_study_still_gives_its_joint_table():
    loaded = qk.load(SAVED / "format-2-study.qtk")
    expected = pd.read_csv(SAVED / "format-2-study.csv", dtype={"group": str})
    pd.testing.assert_frame_equal(loaded.table(joint=True), expected, check_dtype=False)


def test_a_response_is_drawn_over_the_dose_and_reported(tmp_path):
    design = qk.simulation.design("dose", zeros=0.2)
    plain = {"propensity": "logit", "outcome_model": "location_scale", "labels": {"d": "Hours"}, "seed": 1}
    fit = design.fit(design.sample(800, seed=1), inference=FEW_DRAWS, **plain)
    ax = fit.plot()
    (median,) = [line for line in ax.lines if line.get_label() == "Median"]
    assert ax.get_xlabel() == "Hours" and median.get_xdata().tolist() == [-0.75, 0.75]  # no line leads to the heap
    assert "where Hours is −0.75" in fit.report(tmp_path / "dose.qmd").read_text().replace("\\", "")


def run(capsys, data, path, flags):
    data.to_csv(path / "data.csv", index=False)
    assert main(["estimate", str(path / "data.csv"), *flags.split(), "--seed", "1", "--format", "csv"]) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_the_command_line_takes_a_whole_study(capsys, tmp_path):
    data = qk.simulation.design("no_effect", groups=2).sample(600, seed=1)
    flags = (
        "--outcome y1 --outcome y2 --treatment t --control B --by group --known-propensity A=0.3,B=0.3,C=0.4 --joint"
    )
    shares = qk.known({"A": 0.3, "B": 0.3, "C": 0.4})
    fit = qk.qte(data, ["y1", "y2"], "t", control="B", by="group", propensity=shares, inference=FEW_DRAWS, seed=1)
    np.testing.assert_allclose(
        run(capsys, data, tmp_path, f"{flags} --inference eif:draws=100")["p_value"],
        fit.table(joint=True)["p_value"],
        atol=0.01,
    )


def test_the_command_line_takes_a_dose(capsys, tmp_path):
    data = qk.simulation.design("dose").sample(400, seed=1)
    table = run(capsys, data, tmp_path, "--outcome y --dose d --at -0.5 1 --bandwidth 0.4 --outcome-model qr")
    fit = qk.dose_response(data, "y", "d", at=[-0.5, 1], bandwidth=0.4, outcome_model="qr", seed=1)
    np.testing.assert_allclose(table["estimate"], fit.table()["estimate"], atol=1e-6)
