import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from helpers import SAVED, quick
from qtekit.output.storage.document import VERSION

FEW_DRAWS = qk.inference("eif", draws=100)
PLAIN = {"propensity": "logit", "outcome_model": "location_scale"}


@pytest.mark.parametrize("name", ["sd1", "mediation", "zeros", "rounded", "clustered", "instrument"])
@pytest.mark.usefixtures("unrendered")
def test_a_loaded_result_answers_as_the_first_did(name, tmp_path):
    design = qk.simulation.design(name)
    learners = {} if name in ("sd1", "clustered") else PLAIN  # the default BART has diagnostics of its own
    fit = design.fit(design.sample(200, 1), quantiles=[0.1, 0.5], inference=FEW_DRAWS, seed=1, **learners)
    fit.save(tmp_path / "fit.qtk")
    loaded, effect = qk.load(tmp_path / "fit.qtk"), fit.table()["effect"][0]
    for table in ("table", "potential_quantiles", "distributions"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)(), check_exact=True)
    for answer in (
        repr,
        lambda f: f.test("constant", effect=effect),
        lambda f: f.test("dominance", effect=effect),
        lambda f: repr(f.contrast(0.99, 0.5, effect=effect)),
        lambda f: f.functional("mean", effect=effect),
        lambda f: repr(f.diagnostics()),
    ):
        assert answer(loaded) == answer(fit)
    assert (loaded.settings, loaded.versions, loaded.figures, loaded.to_latex()) == (
        fit.settings,
        fit.versions,
        fit.figures,
        fit.to_latex(),
    )
    # The sensitivity analysis, with its sentence and references in the methods, needs the models.
    ours, theirs = (each.report(tmp_path / "a.qmd").read_text("utf-8") for each in (loaded, fit))
    extra = r"(?s)## Hidden confounding.*?(?=## Diagnostics)| Sensitivity to hidden.*?2025\\?\)\."
    extra += r"|(- )?(Tan, Z|Dorn, J)[^\n]*\n+"
    assert re.sub(extra, "", ours) == re.sub(extra, "", theirs)
    with pytest.raises(qk.InputError, match="saved result lacks"):
        loaded.infer("gradient")


def test_a_result_without_draws_is_saved_too(data, tmp_path):
    fit = quick(data, inference="none")
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(qk.load(tmp_path / "fit").table(), fit.table())


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.usefixtures("unrendered")
def test_a_file_of_each_format_version_opens_whole(version, tmp_path):
    fit = qk.load(SAVED / f"format-{version}.qtk")
    expected = json.loads((SAVED / f"format-{version}.json").read_text())
    np.testing.assert_allclose(fit.table()[["estimate", "std_error"]], expected["table"], rtol=1e-12)
    effect = fit.table()["effect"][0]
    assert fit.test("no_effect", effect=effect).p_value == pytest.approx(expected["p_value"])
    assert fit.functional("mean", effect=effect).std_error == pytest.approx(expected["error_of_mean"])
    assert (fit.seed, fit.settings["cluster"]) == (1, "'cluster'") and len(fit.diagnostics().balance) >= 2
    report = fit.report(tmp_path / "report.qmd").read_text("utf-8")
    assert fit.plot().has_data() and "fit = qk." in report and "Standard errors come from" in report


def test_a_file_of_format_2_keeps_its_labels_and_contrasts():
    fit = qk.load(SAVED / "format-2.qtk")
    pd.testing.assert_frame_equal(fit.table(joint=True).loc[:, :"conf_high"], fit.table().loc[:, :"conf_high"])
    assert fit.table()["group"].dropna().unique().tolist() == ["0", "1"]
    assert fit.at(0.5, effect="percent").estimate == pytest.approx(
        fit.select(effect="qte", group=1).relative().at(0.5).estimate
    )


def test_a_file_of_format_1_answers_the_newer_questions():
    fit = qk.load(SAVED / "format-1.qtk")
    row = fit.table().iloc[-1]
    assert fit.at(row["quantile"]).std_error == pytest.approx(row["std_error"])
    assert np.isfinite(fit.relative().table()["estimate"]).any() and len(fit.table(joint=True)) == len(fit.table())


def rewritten(path, change):
    with zipfile.ZipFile(SAVED / "format-1.qtk") as old, zipfile.ZipFile(path, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        for name, content in {**members, **change(members)}.items():
            new.writestr(name, content)
    return path


def test_a_damaged_or_newer_file_is_explained(tmp_path):
    path, whole = tmp_path / "fit", (SAVED / "format-1.qtk").read_bytes()
    for content in (b"", whole[:5000], whole[:9000] + bytes(8) + whole[9008:]):
        path.write_bytes(content)
        with pytest.raises(qk.InputError, match="is damaged"):
            qk.load(path)
    np.save(tmp_path / "pickle.npy", np.array([print], object))
    with pytest.raises(qk.InputError, match=r"is damaged.*pickle"):
        qk.load(rewritten(path, lambda members: {"0/knots.npy": (tmp_path / "pickle.npy").read_bytes()}))
    with pytest.raises(qk.InputError, match=r"version 99.*Upgrade"):
        qk.load(rewritten(path, lambda members: {"result.json": '{"format": "qtekit result", "version": 99}'}))


def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    fit = qk.load(SAVED / "format-1.qtk")
    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def edited(source, path, change):
    """A copy in which `change(document, arrays)` has edited either."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        document = json.loads(old.read("result.json"))
        arrays = {name: np.load(io.BytesIO(old.read(name))) for name in old.namelist() if name != "result.json"}
        change(document, arrays)
        new.writestr("result.json", json.dumps(document))
        for name, values in arrays.items():
            with new.open(name, "w") as member:
                np.save(member, values)
    return path


def setting(*place, to):
    """An edit of the value at this place in the document. `to` is the new value, or a function of the old."""

    def change(document, arrays):
        holder = arrays if place[0].endswith(".npy") else document
        for key in place[:-1]:
            holder = holder[key]
        holder[place[-1]] = to(holder[place[-1]]) if callable(to) else to

    return change


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    design, path = qk.simulation.design("clustered"), tmp_path_factory.mktemp("saved") / "fit.qtk"
    design.fit(design.sample(400, 1), covariates=None, quantiles=[0.25, 0.5, 0.75], inference=FEW_DRAWS, seed=1).save(
        path
    )
    return path


CONTRADICTIONS = [
    (setting("rows", to="400"), "rows must be a whole number above 0, and is '400'"),
    (setting("warnings", to="none"), "warnings must be a list"),
    (setting("question", to=None), "question must be a text, and is missing"),
    (setting("confidence", to=95), "confidence must be a number between 0 and 1"),
    (setting("interval", to="exact"), "interval must be one of"),
    (setting("potential_outcomes", 0, "effective_rows", to="9"), r"potential_outcomes\[0\].effective_rows"),
    (setting("table", "estimate", "values", 0, to="large"), r"table.estimate\[0\] must be a number"),
    (setting("table", "estimate", "values", to=[1.0]), "columns of table differ in length"),
    (setting("diagnostics", "balance", to={}), "diagnostics.balance.covariate must be an object, and is missing"),
    (setting("confidence", to=0.5), "confidence"),
    (setting("quantiles", to=[0.25]), "quantiles"),
    (setting("quantiles", to=[0.25, 0.5, 0.8]), "quantiles"),
    (setting("quantiles", to=[0.25, 0.5, 0.755]), "quantiles"),
    (setting("spread", to=None), "spread"),
    (setting("potential_outcomes", 0, "name", to="other"), "potential_outcomes"),
    (setting("potential_outcomes", to=lambda old: old[::-1]), "potential_outcomes|estimate"),
    (setting("table", to=lambda old: {name: old[name] for name in list(old)[:-1]}), "table"),
    (setting("table", "estimate", "values", 1, to=lambda old: old + 0.01), "table"),
    (setting("table", "conf_low", "values", 1, to=lambda old: old + 0.01), "table"),
    (setting("0/quantiles.npy", to=lambda old: old + 1), "0/quantiles.npy|estimate"),
    (setting("0/quantile_draws.npy", to=lambda old: old / 2), "0/quantile_draws.npy|std_error"),
    (setting("1/cdf_draws.npy", to=lambda old: old[:-1]), "1/cdf_draws.npy"),
    (setting("0/heights.npy", to=lambda old: old[::-1]), "0/heights.npy"),
    (setting("0/integrals.npy", to=lambda old: old[:2]), "0/integrals.npy"),
]


@pytest.mark.parametrize("name", [None, "format-1.qtk", "format-2.qtk"])
@pytest.mark.parametrize(("change", "words"), CONTRADICTIONS)
def test_a_file_that_contradicts_itself_is_refused_with_the_cause(saved, tmp_path, name, change, words):
    with pytest.raises(qk.InputError, match=f"is damaged or was edited: .*({words})"):
        qk.load(edited(SAVED / name if name else saved, tmp_path / "a", change))


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("rows",), 399),
        (("degrees_of_freedom",), 3),
        (("interval",), "basic"),
        (("progress",), 0.5),
        (("table", "band_low", "values", 0), 0),
        (("diagnostics", "rows", "used", "values", 0), 399),
        (("0/integrals.npy",), np.zeros(3)),
    ],
)
def test_checksums_show_any_edit_of_a_number(saved, tmp_path, place, value):
    with pytest.raises(qk.InputError, match=f"{place[0]} changed after the rest was saved"):
        qk.load(edited(saved, tmp_path / "a", setting(*place, to=value)))


def test_other_words_new_keys_and_another_spelling_are_no_contradiction(saved, tmp_path):
    def change(document, arrays):
        document.update(question="Does it help?", of_a_later_release=1, rows_by_part=[])
        document["potential_outcomes"] = json.loads(json.dumps(document["potential_outcomes"]).replace(".0,", ","))

    fit = qk.load(edited(saved, tmp_path / "a", change))
    assert "Does it help?" in fit.summary() and fit.table().equals(qk.load(saved).table())


@pytest.mark.parametrize("name", [None, "format-1.qtk", "format-2.qtk", "format-2-study.qtk"])
def test_a_file_keeps_its_table_where_the_rules_for_intervals_have_changed(saved, tmp_path, monkeypatch, name):
    path = SAVED / name if name else saved
    before = qk.load(path).table()
    monkeypatch.setattr("qtekit.uncertainty.joint.JointInference._is_far_from_normal", lambda *_: True)
    fit = qk.load(path)
    assert not np.allclose(fit.table(joint=True)["conf_low"], before["conf_low"], equal_nan=True)
    fit.save(tmp_path / "again")
    assert fit.table().equals(before) and qk.load(tmp_path / "again").table().equals(before)
