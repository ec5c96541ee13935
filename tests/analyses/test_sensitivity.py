import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import qtekit as qk
from evenly import Evenly, even_sample
from helpers import Linear, estimates, quick, reloaded

BOUNDS = ["bound_low", "bound_high"]
FEW = qk.inference("eif", draws=500)
WORST = qk.simulation.design("hidden", worst=True)


def sample(n=800, seed=1, **settings):
    return qk.simulation.design("hidden", **settings).sample(n, seed)


def fitted(data, **settings):
    return quick(data, ["x1"], **{"inference": FEW, **settings})


def bounds(data, gamma=2, **settings):
    return fitted(data, inference="none", **settings).sensitivity(gamma).table()[BOUNDS].to_numpy()


@pytest.mark.parametrize("settings", [{}, {"target": "treated"}, {"folds": 3, "repeats": 2}, {"resolution": 0.5}])
def test_the_bounds_start_at_the_fit_and_widen(settings):
    fit = fitted(
        sample().assign(y=lambda own: (2 * own["y"]).round() / 2 if "resolution" in settings else own["y"]), **settings
    )
    table = fit.sensitivity([1, 1.0001, 1.5, 2, 5]).table()
    low, high, conf_low, conf_high = (
        table[name].to_numpy().reshape(5, -1) for name in [*BOUNDS, "conf_low", "conf_high"]
    )
    np.testing.assert_array_equal([low[0], high[0]], [estimates(fit)] * 2)
    np.testing.assert_array_equal([conf_low[0], conf_high[0]], fit.table()[["conf_low", "conf_high"]].T)
    np.testing.assert_allclose(low[1], low[0], atol=0.03)
    assert (np.diff([-low, high, -conf_low, conf_high], axis=1) >= 0).all()
    assert (low[-1] < low[2]).all() and (conf_low <= low).all() and (conf_high >= high).all()


@pytest.mark.parametrize(("target", "width"), [("all", 2 * ndtri(2 / 3) - 2 * ndtri(0.5)), ("treated", ndtri(0.75))])
def test_the_closed_form(target, width):
    rng = Evenly(4096)
    data = pd.DataFrame({"x1": rng.standard_normal(4096), "t": rng.binomial(1, 0.5)})
    data["y"] = data["t"] + rng.standard_normal(4096)
    np.testing.assert_allclose(bounds(data, quantiles=0.5, target=target)[0], [1 - width, 1 + width], atol=0.04)


def test_the_worst_confounder_brings_the_truth_to_a_bound():
    low, high = bounds(even_sample(WORST, 2**13), quantiles=0.5, outcome_model="distribution_regression")[0]
    assert low == pytest.approx(1, abs=0.05) and high > 2


def test_a_wrong_outcome_model_leaves_the_bounds_valid():
    data = even_sample(WORST, 2**13).eval("y = exp(y)")
    assert bounds(data, quantiles=0.5)[0, 0] < np.e - 1 + 0.05


@hypothesis.settings(max_examples=5)
@given(st.integers(0, 10_000), st.floats(-100, 100), st.floats(0.01, 100))
def test_shift_scale_row_order_and_swapped_arms(seed, shift, scale):
    data = sample(300, seed)
    moved = data.assign(y=shift + scale * data["y"]).sample(frac=1, random_state=seed)
    np.testing.assert_allclose(bounds(moved, treated_value=0) / scale, -bounds(data)[:, ::-1], atol=1e-6)


def test_weights_are_repeated_rows():
    data = sample().assign(w=np.arange(800) % 3 + 1)
    np.testing.assert_allclose(bounds(data, weights="w"), bounds(data.loc[data.index.repeat(data["w"])]), atol=0.02)


def test_clusters_of_copies_add_no_precision():
    data = sample().assign(id=np.arange(800))
    tables = [
        fitted(own, **more).sensitivity(2).table()
        for own, more in ((data, {}), (pd.concat([data] * 4), {"cluster": "id"}))
    ]
    single, copied = ((own["bound_low"] - own["conf_low"]).mean() for own in tables)
    assert copied == pytest.approx(single, rel=0.1)


def test_each_group_and_arm_has_its_own_bounds():
    data = sample(1500).assign(g=np.arange(1500) % 2)
    table = fitted(data, by="g", quantiles=0.5, inference="none").sensitivity(2).table().set_index("group")
    np.testing.assert_allclose(table.loc[["1"], BOUNDS], bounds(data.query("g == 1"), quantiles=0.5), atol=0.03)
    arms = fitted(data.eval("t = t * (1 + g)"), compare="pairs", quantiles=0.5).sensitivity(2)
    assert len(arms.table()) == 3 and arms.table().eval("bound_low < estimate < bound_high").all()
    assert arms.breakdown()["breakdown_interval"].iloc[2] == 1


def test_the_bounds_reach_zero_at_the_breakdown_values():
    fit = fitted(sample(2000), quantiles=0.5)
    analysis = fit.sensitivity()
    found = analysis.breakdown().iloc[0]
    table = fit.sensitivity([found["breakdown_interval"], found["breakdown_estimate"]]).table()
    np.testing.assert_allclose([table["conf_low"][0], table["bound_low"][1]], 0, atol=0.02)
    assert f"factor of {found['breakdown_estimate']:.2f} to explain away" in analysis.sentence()


def test_benchmarks_find_the_covariate_that_moves_the_odds():
    data = even_sample(qk.simulation.design("hidden", gamma=1), 4096)
    data["kind"] = np.array(["a", "b", "c"])[data.index * 3 // 4096]
    found = quick(data, ["x1", "kind"], inference="none").sensitivity(2)
    table = found.benchmarks().set_index("covariate")
    assert table.loc["x1", "p90"] == pytest.approx(np.exp(0.5 * ndtri(0.95)), rel=0.05)
    assert table.loc["kind", "largest"] < 1.1
    assert found.benchmarks([["x1", "kind"]])["covariate"].tolist() == ["x1, kind"]
    with pytest.raises(qk.InputError, match="no covariate 'x2'"):
        found.benchmarks(["x2"])


def test_the_report_has_the_analysis_or_says_why_not(tmp_path, unrendered):
    fit = fitted(sample(300), quantiles=0.5)
    assert "to explain away" in fit.report(tmp_path / "a.qmd").read_text()
    assert "which a saved or pooled result lacks" in reloaded(fit, tmp_path).report(tmp_path / "b.qmd").read_text()
    assert (
        "Hidden confounding"
        not in qk.qte(sample(300), "y", "t", quantiles=0.5, inference=FEW).report(tmp_path / "c.qmd").read_text()
    )


def test_a_label_stays_text():
    data = sample(300).assign(g=lambda own: np.where(own.index % 2, "<b>", "$x$"))
    assert (
        "<b>"
        not in fitted(data, by="g", quantiles=0.5, inference=qk.inference("eif", draws=50)).sensitivity(2)._repr_html_()
    )


@pytest.mark.parametrize("gamma", [0.5, [1, 0.99], [], "2", np.nan, np.inf, True, None])
def test_a_bad_gamma_is_refused(fit, gamma):
    with pytest.raises(qk.InputError, match="gamma must be a number from 1"):
        fit.sensitivity(gamma)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda data: fitted(data, method="ipw", inference="none"), "method='dr'"),
        (
            lambda data: qk.qte(data, "y", "t", ["x1"], propensity=qk.known(0.5), outcome_model=Linear()),
            "known chances",
        ),
        (lambda data: fitted(data.eval("y = y + 10")).relative(), "before relative"),
    ],
)
def test_a_fit_without_the_models_is_refused(call, words):
    with pytest.raises(qk.InputError, match=words):
        call(sample()).sensitivity(2)


def test_a_bound_that_reads_few_rows_gets_an_interval_that_leans_outwards():
    def is_covered(seed):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x1": rng.normal(size=1000), "t": np.arange(1000) < 80, "y": rng.lognormal(size=1000)})
        return fitted(data, quantiles=0.5).sensitivity(5).table()["conf_high"].item() >= truth

    levels = 1 - 0.5 / (0.08 + 0.92 * 5), 0.5 / (0.92 + 0.08 * 5)
    truth = np.exp(ndtri(levels[0])) - np.exp(ndtri(levels[1]))
    assert np.mean([is_covered(seed) for seed in range(60)]) >= 0.93


def test_a_bound_that_may_lie_past_the_last_row_gets_an_interval_that_passes_it():
    """At gamma 5 the bound on the level 0.9 reads the level 0.979. One sample of 80 in five has no row beyond that."""
    treated, control = (np.exp(ndtri((np.arange(n) + 0.5) / (n + 2))) for n in (80, 920))
    x = np.random.default_rng(1).normal(size=1000)
    data = pd.DataFrame({"x1": x, "t": np.arange(1000) < 80, "y": np.r_[treated, control]})
    truth = np.exp(ndtri(1 - 0.1 / (0.08 + 0.92 * 5))) - np.exp(ndtri(1 - 0.1 / (0.92 + 0.08 / 5)))
    assert truth < fitted(data, quantiles=0.9).sensitivity(5).table()["conf_high"].item() < 5 * truth


def incomplete(data, kind, seed=2):
    """The data with outcomes that are lost or censored at random given the covariate, and the arguments for that."""
    rng = np.random.default_rng(seed)
    if kind == "lost":
        is_seen = rng.random(len(data)) < 1 / (1 + np.exp(-1 - 0.5 * data["x1"]))
        return data.assign(y=data["y"].where(is_seen)), {"missing": "weight"}
    end = 20 + 2 + 0.5 * data["x1"] + 3 * rng.standard_normal(len(data))
    durations = data.assign(y=np.minimum(data["y"] + 20, end), seen=data["y"] + 20 <= end)
    return durations, {"event": "seen", "outcome_model": None}


@pytest.fixture(scope="module")
def complete():
    return bounds(sample(8000), quantiles=[0.25, 0.5])


@pytest.mark.parametrize("kind", ["lost", "censored"])
def test_incomplete_outcomes_give_the_bounds_of_the_complete_ones(kind, complete):
    some, settings = incomplete(sample(8000), kind)
    assert np.ptp(complete, axis=1).min() > 0.8
    np.testing.assert_allclose(bounds(some, quantiles=[0.25, 0.5], **settings), complete, atol=0.1)
