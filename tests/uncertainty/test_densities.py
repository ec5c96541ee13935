import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from scipy.signal import find_peaks

import qtekit as qk
from helpers import SAVED, quick
from qtekit.output.plots import curves as plots

EXACT = qk.inference("eif", draws=500)  # enough for standard errors without simulation error


def experiment(treated, control=None, **settings):
    control = treated if control is None else control
    data = pd.DataFrame({"y": np.r_[treated, control], "t": np.repeat([1, 0], [len(treated), len(control)])})
    return qk.qte(data, "y", "t", **{"inference": EXACT, "seed": 1, **settings})


def arm(table, name="treated"):
    return table[table["potential_outcome"] == name].reset_index(drop=True)


def total(rows):
    return np.trapezoid(rows["density"], rows["value"]) + rows["mass"].sum()


def distance(rows, truth):
    return np.trapezoid(np.abs(rows["density"] - truth), rows["value"])


def peaks(rows):
    return rows["value"].to_numpy()[find_peaks(np.pad(rows["density"], 1), prominence=0.01 * rows["density"].max())[0]]


@pytest.mark.parametrize("truth", [stats.norm(), stats.lognorm(1), stats.expon(), stats.t(2), stats.uniform()])
def test_known_densities_are_found(truth):
    rows = arm(experiment(truth.rvs(4000, random_state=1)).densities())
    assert distance(rows, truth.pdf(rows["value"])) < 0.06
    assert pd.Series(truth.pdf(rows["value"])).between(rows["band_low"], rows["band_high"]).all()
    assert total(rows) == pytest.approx(1, abs=0.005) and not rows["mass"].any()
    assert truth.support()[0] <= rows["value"].min()


@pytest.mark.parametrize("gap", [4, 20, 1000])
def test_two_modes_stay_two(gap):
    rng = np.random.default_rng(1)
    rows = arm(experiment(rng.normal(size=2000) + gap * (rng.random(2000) < 0.4)).densities())
    np.testing.assert_allclose(peaks(rows), [0, gap], atol=0.4)
    assert total(rows) == pytest.approx(1, abs=0.005)


def test_assets_have_one_mode_and_a_mass_at_zero():
    data = qk.datasets.load("pension")
    table = qk.qte(data, "nettfa", "e401k", inference="none", seed=1).densities()
    for name, eligible in (("treated", 1), ("control", 0)):
        rows, zeros = arm(table, name), data["nettfa"][data["e401k"] == eligible] == 0
        assert len(peaks(rows)) == 1 and rows.query("value > 5")["density"].is_monotonic_decreasing
        np.testing.assert_allclose(rows.query("mass > 0")[["value", "mass"]], [[0, zeros.mean()]])


@pytest.mark.parametrize("share", [0.03, 0.3, 0.95])
@pytest.mark.parametrize("rest", [stats.expon(), stats.norm(), stats.uniform(5, 1)])
def test_a_mass_beside_within_or_away_from_the_rest(share, rest):
    y = np.where(np.arange(4000) < share * 4000, 0, rest.rvs(4000, random_state=1))
    rows = arm(experiment(y).densities())
    (mass,) = rows.query("mass > 0").itertuples()
    wilson = stats.binomtest(int((y == 0).sum()), 4000).proportion_ci(method="wilson")
    assert (mass.value, mass.mass) == (0, pytest.approx(share))
    assert mass.mass_high - mass.mass_low == pytest.approx(wilson.high - wilson.low, rel=0.1)
    assert total(rows) == pytest.approx(1, abs=0.005) and rows["value"].is_monotonic_increasing
    assert distance(rows[rows["density"] > 0], (1 - share) * rest.pdf(rows["value"][rows["density"] > 0])) < 0.06


@pytest.mark.parametrize("rows", [500, 50_000])
@pytest.mark.parametrize("steps", [[0.01], [0.2], [0.01, 0.1, 0.5]])
def test_rounding_and_heaping_give_neither_spikes_nor_bumps(rows, steps):
    rng = np.random.default_rng(1)
    step = rng.choice(steps, rows)
    found = arm(experiment(np.round(np.round(rng.normal(size=rows) / step) * step, 2), inference="none").densities())
    assert not found["mass"].any() and len(peaks(found)) == 1
    assert distance(found, stats.norm.pdf(found["value"])) < 0.15


def test_equal_masses_do_not_hide_each_other():
    y = np.r_[np.repeat([0, 0.25, 0.5, 0.75, 1], 100), np.random.default_rng(1).random(500)]
    rows = arm(experiment(y, inference="none").densities())
    np.testing.assert_allclose(rows.query("mass > 0")[["value", "mass"]], [[at / 4, 0.1] for at in range(5)])


def test_spikes_too_narrow_for_the_curve_warn():
    rng = np.random.default_rng(1)
    y = np.r_[rng.uniform(0, 10, 3000), rng.normal(3, 1e-4, 3000), rng.normal(7, 1e-4, 3000)]
    with pytest.warns(qk.QtekitWarning, match="too narrow for the curve"):
        experiment(y, inference="none").densities()


def test_the_jagged_slope_of_a_plug_in_fit_is_smoothed():
    data = qk.datasets.load("training")
    fit = qk.qte(
        data, "re78", "train", ["age"], method="regression", outcome_model="distribution_regression", inference="none"
    )
    rows = arm(fit.densities())
    assert len(peaks(rows)) <= 2 and total(rows) == pytest.approx(1, abs=0.01)
    assert rows["mass"].max() == pytest.approx((data.query("train == 1")["re78"] == 0).mean(), abs=0.03)


def test_one_wild_value_leaves_the_rest_alone():
    rows = arm(experiment(np.r_[np.random.default_rng(1).normal(size=600), 1e12]).densities())
    assert distance(rows, stats.norm.pdf(rows["value"])) < 0.12 and total(rows) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("covariates", [None, ["x"]])
@pytest.mark.parametrize("mean", [0, 0.5, 4])
def test_counts_are_refused(covariates, mean):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=2000), "t": np.arange(2000) % 2, "y": rng.poisson(mean, 2000)})
    data.loc[:1, "y"] = 1
    with pytest.raises(qk.InputError, match="too few distinct values"):
        (quick(data, covariates) if covariates else qk.qte(data, "y", "t")).densities()


def test_a_confounded_fit_finds_the_counterfactual_mass_and_density():
    rng = np.random.default_rng(1)
    x = rng.normal(size=6000)
    y = (rng.random(6000) > stats.norm.cdf(-x)) * rng.exponential(size=6000)
    data = pd.DataFrame({"x": x, "t": rng.random(6000) < 1 / (1 + np.exp(-x)), "y": y})
    rows = arm(quick(data, ["x"], inference="none").densities(), "control")
    assert rows["mass"].max() == pytest.approx(0.5, abs=0.03)
    assert distance(rows, 0.5 * stats.expon.pdf(rows["value"])) < 0.07
    with pytest.raises(qk.InputError, match="smooths that mass away"):
        quick(data, ["x"], method="regression", inference="none").densities()


def test_the_error_of_a_long_cosine_series_is_that_of_an_average():
    y = np.random.default_rng(1).lognormal(size=5000)
    rows = arm(experiment(y).densities(terms=40))
    low, width = rows["value"].min(), np.ptp(rows["value"])
    at_rows, at_grid = (np.cos(np.outer((each - low) / width, np.pi * np.arange(41))) for each in (y, rows["value"]))
    terms = (at_rows * np.r_[1, np.full(40, 2)] * ((y > low) & (y < low + width))[:, None]) @ at_grid.T / width
    np.testing.assert_allclose(rows["density"], terms.mean(axis=0).clip(0), atol=0.002)
    np.testing.assert_allclose(rows["std_error"], terms.std(axis=0) / np.sqrt(5000), rtol=0.1)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e6), st.integers(0, 100))
def test_densities_follow_a_shift_a_scale_and_a_swap(shift, scale, seed):
    rng = np.random.default_rng(seed)
    first, second = rng.lognormal(size=300) * (rng.random(300) > 0.2), rng.normal(size=200)
    plain = arm(experiment(first, second, inference="none").densities())
    moved = arm(experiment(shift + scale * second, shift + scale * first, inference="none").densities(), "control")
    np.testing.assert_allclose((moved["value"] - shift) / scale, plain["value"], atol=1e-5)
    np.testing.assert_allclose(moved[["density", "mass"]] * [scale, 1], plain[["density", "mass"]], atol=1e-4)


def test_saved_results_give_densities(tmp_path):
    fit = qk.qte(qk.simulation.design("zeros").sample(500, 1), "y", "t", inference=EXACT, seed=1)
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(qk.load(tmp_path / "fit").densities(), fit.densities())
    old = qk.load(SAVED / "format-1.qtk").densities()
    assert total(arm(old)) == pytest.approx(1, abs=0.03) and old.notna().all(axis=None)


@pytest.mark.parametrize("inference", ["eif", "none"])
def test_the_plot_draws_a_mass_at_its_probability(inference):
    y = np.r_[np.zeros(300), np.random.default_rng(1).lognormal(size=700)]
    ax = experiment(y, inference=inference).plot("densities", ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    (stem,) = (line for line in ax.lines if line.get_label() == "t = 1: 30.0% at 0")
    assert stem.get_ydata()[0] / ax.get_ylim()[1] * ax.child_axes[0].get_ylim()[1] == pytest.approx(0.3)


def test_an_infinite_end_runs_to_the_edge_of_a_plot():
    table = experiment(np.random.default_rng(1).normal(size=200)).table().assign(fit="a", potential_outcome="a")
    table.loc[0, ["conf_low", "band_low"]], table.loc[4, ["conf_high", "band_high"]] = -np.inf, np.inf
    axes = Figure().subplots(3)
    plots.plot_effects(axes[0], table.assign(curve="qte", marked=False), "y", 0.95, [0])
    plots.plot_quantiles(axes[1], table, "y", 0.95)
    plots.plot_comparison(axes[2], table.assign(style=0), "y", 0)
    for ax in axes:
        heights = np.concatenate([path.vertices[:, 1] for path in ax.collections[0].get_paths()])
        assert (heights.min(), heights.max()) == ax.get_ylim()
        assert "No finite end" in [text.get_text() for text in ax.get_legend().get_texts()]
