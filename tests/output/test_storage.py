import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from helpers import SAVED, quick
from qtekit.output.storage.document import VERSION


@pytest.mark.parametrize("name", ["sd1", "mediation", "zeros", "rounded", "clustered", "instrument"])
def test_a_loaded_result_answers_as_the_first_did(name, tmp_path):
    design = qk.simulation.design(name)
    fit = design.fit(design.sample(400, 1), seed=1)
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


def test_an_interrupted_save_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
