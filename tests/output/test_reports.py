import html
import re
import shutil
import zipfile

import numpy as np
import pytest

import qtekit as qk
from helpers import X, quick

HOSTILE = [
    "<script>x</script>",
    "a_b & 50%",
    "$x$",
    "=1+1",
    "{{< include x >}}",
    "`{python} 1/0`",
    "\n```{python}\n1/0\n```",
]
needs_quarto = pytest.mark.skipif(shutil.which("quarto") is None, reason="needs Quarto")


@pytest.fixture(scope="module")
def hostile():
    data = qk.simulation.design("sd1", covariates=5).sample(300, 1)
    data = data.assign(t=np.where(data["t"] == 1, "**{{< env HOME >}}**", "@x [a](b)")).rename(
        columns=dict(zip(["y", "t", *X], HOSTILE, strict=True))
    )
    return qk.qte(data, *HOSTILE[:2], HOSTILE[2:], treated_value="**{{< env HOME >}}**", seed=1)


def visible(markup):
    body = re.sub(r"(?s)<(script|style|head)\b.*?</\1>", "", markup)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", body)).split())


def shows_all_names(markup):
    return [
        name
        for name in [*HOSTILE, "**{{< env HOME >}}**", "@x [a](b)"]
        if " ".join(name.split()) not in visible(markup)
    ] == []


def test_names_stay_text_in_the_notebook_and_in_plots(hostile):
    assert shows_all_names(hostile._repr_html_() + hostile.diagnostics()._repr_html_())
    labels = hostile.diagnostics().plot("balance").get_yticklabels()
    assert "$x$" in [label.get_text() for label in labels] and not any(label.get_parse_math() for label in labels)


def test_tables_for_papers_hold_several_fits_and_escape_their_names(hostile, fit):
    both = qk.compare({HOSTILE[0]: hostile, "a_b & 50% $x$|": fit})
    assert r"\textless{}script\textgreater{}x\textless{}/script\textgreater{} & a\_b \& 50\% \$x\$" in both.to_latex()
    assert HOSTILE[0] in visible(both.to_html()) and r"a\_b \& 50% \$x\$\|" in both.to_markdown()
    row = fit.table().iloc[2]
    assert f"{row.estimate:.2f}" in both.to_markdown(decimals=2)
    assert f"[{row.conf_low:.1f}, {row.conf_high:.1f}]" in fit.to_html(below="interval", decimals=1)


@needs_quarto
def test_a_report_renders_in_every_format_with_names_as_text(hostile, tmp_path):
    page = hostile.report(tmp_path / "r.html").read_text("utf-8")
    assert shows_all_names(page[: page.index('id="reproducing-this-report"')])
    assert page.count('<img role="img" src="data:image/png') + page.count('<img src="data:image/png') == 6
    assert all(word in visible(page) for word in ("Assumptions", "Hidden confounding", "Chipman", "Balance", "qk.qte("))
    assert shows_all_names(zipfile.ZipFile(hostile.report(tmp_path / "r.docx")).read("word/document.xml").decode())
    assert hostile.report(tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")
    assert len(list(tmp_path.iterdir())) == 3


def test_without_quarto_the_source_is_written_beside_an_edited_one(data, tmp_path, monkeypatch):
    fit = quick(data, ["x1"], quantiles=0.5)
    monkeypatch.setenv("QUARTO_PATH", str(tmp_path / "absent"))
    (tmp_path / "r.qmd").write_text("edited")
    with pytest.warns(qk.QtekitWarning, match="Get Quarto"):
        source = fit.report(tmp_path / "r.html")
    assert (tmp_path / "r.qmd").read_text() == "edited"
    assert all((tmp_path / name).is_file() for name in re.findall(r"\]\((\S+\.png)\)", source.read_text("utf-8")))


def test_the_call_in_a_report_reproduces_the_fit(data, tmp_path, unrendered):
    data = data.rename(columns={"x1": HOSTILE[4], "x2": HOSTILE[6]})
    settings = {
        "propensity": qk.propensity("bart", trees=5),
        "quantiles": np.array([0.3, 0.6]),
        "nuisances": {"outcome": qk.polynomial(["x3"])},
    }
    fit = qk.qte(data, "y", "t", (name for name in HOSTILE[4::2]), **settings).infer("gradient", confidence=0.9)
    scope = {"data": data}
    exec(re.search(r"(?s)```python\n(.*?)```", fit.report(tmp_path / "r.qmd").read_text("utf-8"))[1], scope)
    assert scope["fit"].table().equals(fit.table())


def test_diagnostics_show_balance_overlap_calibration_and_dropped_rows():
    data = qk.simulation.design("sd1", covariates=5).sample(5000, 1)
    data.loc[:9, "x5"] = np.nan
    fit = quick(data, missing="drop", clip=0.05)
    found, rows = fit.diagnostics(), fit.propensities()
    assert found.rows.iloc[0].tolist() == [5000, 10, 4990]
    arms = data[10:].groupby("t")["x1"]
    assert found.balance["before"][0] == pytest.approx(arms.mean().diff()[1] / np.sqrt(arms.var(ddof=0).mean()))
    assert found.balance["after"].abs().max() < 0.15
    assert found.overlap["clipped"].sum() == ((rows["arm"] - rows["raw"]).abs() > 0.95).sum() > 0
    np.testing.assert_allclose(found.calibration["share_below"], found.calibration["quantile"], atol=0.02)
    assert len(found.plot()) == 3
