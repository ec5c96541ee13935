import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qtekit as qk
from helpers import errors, estimates, warned

SEEDS = st.integers(0, 10_000)
FEW = qk.inference("eif", draws=500)


def sample(n=2000, seed=1, **settings):
    return qk.simulation.design("cutoff", **settings).sample(n, seed)


def fitted(data, **settings):
    return qk.discontinuity(data, "y", **{"running": "r", "inference": FEW, "seed": 1, **settings})


@pytest.mark.parametrize("fuzzy", [False, True])
def test_the_closed_form_under_strong_curvature(fuzzy):
    design = qk.simulation.design("cutoff", fuzzy=fuzzy, curvature=5)
    fit = design.fit(design.sample(200_000, seed=1), inference=FEW, seed=1)
    assert errors(fit).max() < 0.2
    assert (np.abs(estimates(fit) - design.truth()) < 3 * errors(fit)).all()


@hypothesis.settings(max_examples=5)
@given(SEEDS, st.floats(-100, 100), st.floats(0.01, 100))
def test_shift_scale_and_row_order(seed, shift, scale):
    data = sample(600, seed)
    moved = data.assign(y=shift + scale * data["y"], r=shift + scale * data["r"]).sample(frac=1, random_state=seed)
    found = estimates(fitted(moved, cutoff=shift, inference="none"))
    np.testing.assert_allclose(found / scale, estimates(fitted(data, inference="none")), atol=1e-6)


@hypothesis.settings(max_examples=5)
@given(SEEDS)
def test_weights_are_repeated_rows_and_arms_swap(seed):
    data = sample(400, seed, fuzzy=True).assign(w=np.arange(400) % 2 + 1)
    settings = {"treatment": "t", "bandwidth": 0.8, "inference": "none"}
    weighted = estimates(fitted(data, weights="w", **settings))
    np.testing.assert_allclose(
        estimates(fitted(data.loc[data.index.repeat(data["w"])], **settings)), weighted, atol=1e-7
    )
    np.testing.assert_allclose(estimates(fitted(data, weights="w", treated_value=0, **settings)), -weighted, atol=1e-7)


def test_the_errors_are_those_of_refitting_where_always_takers_differ():
    data = sample(3000, fuzzy=True)
    data["y"] += 3 * data["r"] + 2 * data["t"] * (np.arange(3000) % 3 == 0)
    fit = fitted(data, treatment="t", bandwidth=0.8)
    spread = [
        each.distributions()["std_error"].mean() for each in (fit, fit.infer(qk.inference("bootstrap", draws=60)))
    ]
    assert spread[0] == pytest.approx(spread[1], rel=0.15)


def test_the_plots_outlive_saving(tmp_path, unrendered):
    fit = fitted(sample(800))
    table = fit.diagnostics().bandwidths.query("factor == 2")
    wider = fitted(sample(800), bandwidth=2 * fit.figures["bandwidth"])
    np.testing.assert_allclose(table[["estimate", "conf_low"]], wider.table()[["estimate", "conf_low"]])
    fit.save(tmp_path / "fit.qtk")
    loaded = qk.load(tmp_path / "fit.qtk")
    pd.testing.assert_frame_equal(loaded.diagnostics().sides, fit.diagnostics().sides)
    assert loaded.plot("cutoff").get_xlabel() == "r"
    assert len(loaded.plot("bandwidth").figure.axes) == 5
    assert "cutoff.png" in loaded.report(tmp_path / "fit.qmd").read_text()


def test_each_outcome_gets_its_own_bandwidth():
    data = sample(1000).eval("curved = y + 20 * r * abs(r)")
    fit = qk.discontinuity(data, ["y", "curved"], running="r", inference="none", seed=1)
    assert (
        fit.figures["bandwidth (y)"]
        == fitted(data, inference="none").figures["bandwidth"]
        != fit.figures["bandwidth (curved)"]
    )
    assert len(fit.plot("cutoff").figure.axes) == 2


def test_warnings_come_with_their_causes_alone():
    data = sample(20_000)
    assert fitted(data).warnings == ()
    assert not warned(fitted(data.assign(r=np.floor(30 * data["r"]))), "Bunching")
    assert warned(fitted(data.assign(r=data["r"].mask(data["r"].between(-0.03, 0), -data["r"]))), "Bunching")
    assert not warned(fitted(data.assign(r=np.floor(6 * data["r"]))), "Few distinct values")
    assert warned(fitted(data.assign(r=np.floor(4 * data["r"]))), "Few distinct values")
    assert warned(fitted(data.assign(t=np.arange(20_000) % 2), treatment="t"), "Weak jump")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cutoff": 2}, "at or above the cutoff 2, and has none. It runs from .* in the rows"),
        ({"bandwidth": 1e-4}, "Raise bandwidth"),
        ({"bandwidth": -1}, "bandwidth must"),
        ({"treated_value": 1}, "no effect"),
    ],
)
def test_bad_input_is_refused(settings, words):
    with pytest.raises(qk.InputError, match=words):
        fitted(sample(), **settings)


def test_a_cutoff_in_single_precision_keeps_its_own_rows_above():
    data = sample().assign(r=lambda own: (own["r"] + 2.3).round(1))
    found = (fitted(own, cutoff=2.3, bandwidth=0.75, inference="none") for own in (data, data.astype({"r": "float32"})))
    np.testing.assert_allclose(*map(estimates, found))
