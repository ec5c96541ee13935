"""Tables and reports of a comparison, and the opening of a report."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import qtekit as qk
from helpers import X, quick
from qtekit.cli import main

FEW_DRAWS = qk.inference("eif", draws=100)


def two_fits(data, **settings):
    villages, settings = data.assign(village=np.arange(len(data)) // 10), {"inference": FEW_DRAWS, **settings}
    adjusted = quick(villages, X[:2], target="treated", cluster="village", labels={"x1": "Age"}, **settings)
    return {"Plain": qk.qte(data, "y", "t", seed=1, **settings), "Adjusted": adjusted}


@pytest.fixture
def fits(data):
    return two_fits(data)


def rows_of(markdown):
    cells = [[cell.strip() for cell in line.strip("|").split("|")] for line in markdown.splitlines() if "|" in line]
    return {row[0]: row[1:] for row in cells}


def test_a_comparison_gives_the_mean_effect_and_says_how_each_fit_was_made(fits, data):
    text = qk.compare(fits).to_markdown(decimals=3)
    rows, means = rows_of(text), data.groupby("t")["y"].mean()
    assert rows["Mean"] == [f"{means[1] - means[0]:.3f}", f"{fits['Adjusted'].functional('mean'):.3f}"]
    assert rows["Method"] == ["Unadjusted", "Doubly robust"] and rows["Controls"] == ["None", "2 variables"]
    assert rows["Target"] == ["Whole population", "Treated"] and rows["Rows"] == ["400", "400"]
    assert "Errors in “Adjusted” are clustered by village (40 clusters)" in text and "Age; x2." in text


@pytest.mark.usefixtures("unrendered")
def test_a_report_opens_with_the_finding_and_has_the_arms_means(data, tmp_path):
    fits = two_fits(data, quantiles=[0.25, 0.5])
    fit = fits["Adjusted"]
    text = fit.report(tmp_path / "r.qmd").read_text("utf-8")
    opening, median = text.split("\n## ")[1], fit.at(0.5)
    assert opening.startswith("Finding") and "Errors are clustered by village (40 clusters)." in opening
    said = re.search(r"At the median, the effect on y is (\S+) \(95% interval (\S+) to (\S+)\)", opening).groups()
    numbers = [float(each.replace("−", "-")) for each in said]
    assert numbers == pytest.approx([median.estimate, median.conf_low, median.conf_high], abs=0.005)
    means = fit.diagnostics().means.set_index("covariate")
    np.testing.assert_allclose(means[["treated", "control"]], data.groupby("t")[X[:2]].mean().T[[1, 0]])
    assert means["treated"].equals(means["treated_weighted"]) and "t = 1, weighted" in text
    assert "clustered" not in fits["Plain"].report(tmp_path / "r.qmd").read_text("utf-8")


@pytest.mark.usefixtures("unrendered")
def test_a_finding_of_nothing_is_not_called_no_effect(data, tmp_path):
    mirrored = data.iloc[np.repeat(np.arange(300), 2)].assign(t=[0, 1] * 300)
    text = qk.qte(mirrored, "y", "t", seed=1).report(tmp_path / "r.qmd").read_text("utf-8")
    assert "excludes 0 at no level. That does not show that there is no effect." in text


def test_a_comparison_reports_every_fit_with_its_figures(fits, tmp_path):
    fits["Plain"].save(tmp_path / "plain")
    both = qk.compare({**fits, "Plain": qk.load(tmp_path / "plain")})
    text = both.report(tmp_path / "r.qmd").read_text("utf-8")
    assert text.count("At the median") == 2 and "fit_2 = qk.qte(" in text and "| Controls" in text
    assert all(f"r_figures/{path.name}" in text for path in (tmp_path / "r_figures").iterdir())
    assert (tmp_path / "r_figures" / "overlap-2.png").exists()


def test_a_workbook_holds_numbers_in_full_and_shows_them_rounded(fits, tmp_path):
    book = openpyxl.load_workbook(qk.compare(fits).to_excel(tmp_path / "t.xlsx", decimals=2))
    first = fits["Adjusted"].table().iloc[0]
    estimate, error = book["Table"]["C2"], book["Table"]["C3"]
    assert (estimate.value, error.value) == pytest.approx((first["estimate"], first["std_error"]), rel=1e-14)
    assert (estimate.number_format, error.number_format) == ("#,##0.00", '"("#,##0.00")"')
    assert book["Estimates"].max_row == 11 and "doubly robust" in str(list(book["Notes"].values))


@pytest.mark.parametrize("name", ["=1+1", "{=SUM(A1)}", "@cmd", "007", "1e5", "https://x.example", "<r><t>x</t></r>"])
def test_a_users_text_stays_text_in_a_workbook(data, name, tmp_path):
    fit = qk.qte(data.rename(columns={"y": name}), name, "t", quantiles=0.5, inference=FEW_DRAWS, seed=1)
    book = openpyxl.load_workbook(qk.compare({name: fit}).to_excel(tmp_path / "t.xlsx"))
    for cell in (book["Table"]["B1"], book["Estimates"]["A2"], book["Notes"]["A2"]):
        assert (cell.value, cell.data_type, cell.hyperlink) == (name, "s", None)


def test_the_command_line_takes_labels_and_writes_a_workbook(tmp_path, capsys):
    words = ["estimate", "--example", "birthweight", "--outcome", "bwght", "--treatment", "male"]
    assert main([*words, "--labels", "bwght=Grams", "male[1]=Boys", "--excel", str(tmp_path / "t.xlsx")]) == 0
    assert "male (Boys against 0) on Grams" in capsys.readouterr().out
    assert openpyxl.load_workbook(tmp_path / "t.xlsx")["Table"]["B1"].value == "Grams"
    assert main([*words, "--labels", "Grams"]) == 2 and "COLUMN=WORDS" in capsys.readouterr().err


@pytest.mark.usefixtures("unrendered")
def test_a_fit_without_inference_has_its_table_and_report_too(data, tmp_path):
    bare, means = qk.compare({"Bare": qk.qte(data, "y", "t", inference="none")}), data.groupby("t")["y"].mean()
    assert rows_of(bare.to_markdown(decimals=4))["Mean"] == [f"{means[1] - means[0]:.4f}"]
    assert "nan" not in bare.report(tmp_path / "r.qmd").read_text("utf-8").split()


def test_a_comparison_says_where_the_arms_or_the_weights_differ(data):
    fits = {"a": qk.qte(data, "y", "t"), "b": qk.qte(data.assign(w=2.0), "y", "t", treated_value=0, weights="w")}
    rows = rows_of(qk.compare(fits).to_markdown())
    assert rows["Arms"] == ["t = 1 against t = 0", "t = 0 against t = 1"] and rows["Weights"] == ["No", "Yes"]


@pytest.mark.usefixtures("unrendered")
def test_a_finding_tells_of_an_effect_that_ties_hide_and_of_a_percentage_that_reads_backwards(data, tmp_path):
    rare = data.assign(y=np.where((data["t"] == 1) & (np.arange(400) % 5 == 0), 50.0, 0.0))
    text = qk.qte(rare, "y", "t", quantiles=[0.25, 0.5], seed=1).report(tmp_path / "r.qmd").read_text("utf-8")
    assert "A test that allows for that shows an effect" in text.split("\n## ")[1]
    text = qk.qte(data.eval("y = y - 50"), "y", "t", seed=1).relative().report(tmp_path / "r.qmd").read_text("utf-8")
    assert "reads backwards" in text.split("\n## ")[1]


@pytest.mark.parametrize("villages", [6, 40])
def test_a_note_gives_degrees_of_freedom_that_are_few(villages):
    village = np.arange(480) % villages
    data = pd.DataFrame({"village": village, "t": village % 2, "y": np.random.default_rng(0).normal(size=480)})
    text = qk.qte(data, "y", "t", cluster="village", seed=1).to_markdown()
    assert ("with 4.0 degrees of freedom" in text) == ("degrees of freedom" in text) == (villages == 6)
