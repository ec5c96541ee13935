import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qtekit as qk
from helpers import errors, warned
from qtekit.uncertainty.intervals.radius import ellipse_radius
from qtekit.uncertainty.intervals.ties import Grid

ENDS = ["conf_low", "conf_high"]
EXACT = qk.inference("eif", draws=500)  # enough for standard errors without simulation error


def arms(control, treated):
    return pd.DataFrame({"y": np.r_[control, treated], "t": np.repeat([0, 1], [len(control), len(treated)])})


def lengths(fit):
    return fit.table().eval("conf_high - conf_low").to_numpy()


def milliseconds(rows, seed=0):
    rng = np.random.default_rng(seed)
    x, treated = rng.normal(size=rows), np.arange(rows) % 2
    return pd.DataFrame({"x": x, "t": treated, "y": np.round(200 + 20 * x + 3 * rng.normal(size=rows) + treated)})


def test_on_the_pension_data_only_the_mass_at_zero_matters():
    fit = qk.qte(
        qk.datasets.load("pension"),
        "nettfa",
        "e401k",
        ["inc", "age", "fsize", "marr", "pira"],
        propensity="logit",
        seed=1,
    )
    assert len(fit.warnings) == 1 and warned(fit, "(ties at 0.0): 0.25.")
    assert lengths(fit)[2] == pytest.approx(2 * stats.norm.ppf(0.975) * errors(fit)[2])
    assert set(fit.diagnostics().levels["quantile"]) == {0.25}


def test_fine_steps_give_shorter_intervals_than_the_arms_own_differenced():
    fit = qk.qte(milliseconds(4000), "y", "t", seed=1)
    own = fit.potential_quantiles().eval("conf_high - conf_low").sum()
    assert warned(fit, "point mass") and 3.92 * errors(fit).sum() < lengths(fit).sum() < 0.92 * own
    assert (fit.table()[ENDS] % 0.5 == 0).all(axis=None)


def test_a_covariate_that_halves_the_error_shortens_the_interval():
    data, learners = milliseconds(2000), {"propensity": qk.known(0.5), "outcome_model": "location_scale"}
    plain, adjusted = qk.qte(data, "y", "t", seed=1), qk.qte(data, "y", "t", ["x"], **learners, seed=1)
    assert errors(adjusted).mean() < errors(plain).mean() / 2
    assert (lengths(adjusted) < lengths(plain)).all()


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.9])
def test_the_ellipse_misses_the_worst_case_one_time_in_twenty(correlation):
    """Both quantiles sit on the edge of a step, so the truth is missed when the ellipse avoids a quadrant."""
    first, noise = np.random.default_rng(0).normal(size=(2, 400_000))
    second = correlation * first + np.sqrt(1 - correlation**2) * noise
    to_corner = np.hypot(first, noise)
    to_first = np.where((first > 0) & (second - correlation * first >= 0), first, np.inf)
    to_second = np.where((second < 0) & (first - correlation * second <= 0), -second, np.inf)
    distance = np.where((first <= 0) & (second >= 0), 0, np.minimum(to_corner, np.minimum(to_first, to_second)))
    assert np.mean(distance > ellipse_radius(correlation)(np.array([1.96]))) == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize(
    ("steps", "correlation"),
    [((0.5, 0.5), 0), ((1, 1), 0), ((2, 2), 0), ((0.6, 1.8), 0), ((1, 1), 0.8), ((1, 1), -0.4)],
)
def test_on_a_grid_a_smaller_ellipse_misses_the_worst_case_one_time_in_twenty(steps, correlation):
    """Each quantile is the number of the cell that its error falls in, and the truth is on a corner of the cell 0."""
    first, noise = np.random.default_rng(0).normal(size=(2, 15_000, 1))
    second = correlation * first + np.sqrt(1 - correlation**2) * noise
    radius = ellipse_radius(correlation, [Grid(1, step, step) for step in steps])(np.array([1.96]))
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    treated = np.floor((first + radius * np.cos(angles)) / steps[0]) + 1
    effects = treated - np.floor((second + radius * np.cos(angles - np.arccos(correlation))) / steps[1])
    assert 0.04 < np.mean((effects.min(axis=1) > 0) | (effects.max(axis=1) < 0)) < 0.055
    assert radius < ellipse_radius(correlation)(np.array([1.96]))


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([1, 2, 10]))
def test_swapping_the_arms_mirrors_the_interval_and_the_p_value_agrees(seed, step):
    data = milliseconds(600, seed).eval(f"y = y // {step} + t")
    table, swapped = (
        qk.qte(data, "y", "t", treated_value=value, quantiles=[0.1, 0.5], inference=EXACT, seed=1).table()
        for value in (1, 0)
    )
    np.testing.assert_allclose(table[ENDS], -swapped[ENDS[::-1]], atol=1e-6)
    table = table.query("conf_low < conf_high")
    assert ((table["p_value"] <= 0.05) == table.eval("conf_low > 0 or conf_high < 0")).all()


def test_on_two_values_the_test_is_that_of_two_proportions():
    data = arms(np.arange(3000) < 150, np.arange(2000) < 128)
    verdict = qk.qte(data, "y", "t", seed=1).test("no_effect")
    expected = stats.chi2_contingency(pd.crosstab(data["y"], data["t"]), correction=False)
    assert verdict.statistic == pytest.approx(np.sqrt(expected.statistic), rel=0.03)
    assert verdict.p_value == pytest.approx(expected.pvalue, abs=0.012)
    assert "fitted or not" in verdict.hypothesis


@pytest.mark.parametrize("sign", [1, -1])
def test_an_effect_on_the_few_who_buy_is_seen_and_constant_says_that_it_is_blind(sign):
    spend = np.r_[np.zeros(5700), stats.lognorm(1).ppf((np.arange(300) + 0.5) / 300)]
    fit = qk.qte(arms(sign * spend, sign * 2 * spend), "y", "t", seed=1)
    assert (fit.table()["estimate"] == 0).all() and fit.test("no_effect").rejected
    assert [fit.test("dominance", direction=way).rejected for way in ("positive", "negative")] == [sign < 0, sign > 0]
    with pytest.warns(qk.QtekitWarning, match="no power"):
        assert "no power" in repr(fit.test("constant"))


def test_clusters_count_in_the_test_of_a_rare_event():
    users = arms(np.arange(4000) < 6, np.arange(4000) < 14).reset_index()
    once = qk.qte(users, "y", "t", seed=1).test("no_effect")
    repeated = qk.qte(users.loc[users.index.repeat(3)], "y", "t", cluster="index", seed=1).test("no_effect")
    assert repeated.statistic == pytest.approx(once.statistic, rel=0.05)


def test_beside_a_mass_of_zeros_correlated_arms_give_less_than_the_box_and_still_cover():
    rng, level, found = np.random.default_rng(0), 0.44, []
    t, twins = np.arange(800) % 2, np.arange(800) // 2
    for seed in range(30):
        latent = rng.normal(size=400)[twins] + 0.25 + 0.05 * t + 0.3 * rng.normal(size=800)
        data = pd.DataFrame({"y": np.maximum(latent, 0), "t": t, "twins": twins})
        fit = qk.qte(data, "y", "t", cluster="twins", quantiles=level, inference=EXACT, seed=seed)
        row, arms = fit.table().iloc[0], fit.potential_quantiles()
        box = (arms["conf_high"] - arms["conf_low"]).sum()
        found.append([row["conf_low"] <= 0.05 <= row["conf_high"], lengths(fit)[0] / box, warned(fit, "point mass")])
    covered, ratios, marked = np.array(found).T
    assert covered.sum() >= stats.binom.ppf(0.005, 30, 0.95)
    assert marked.sum() >= 10 and ratios[marked == 1].mean() < 0.7


def test_resolution_is_not_advised_for_true_zeros_and_its_shares_say_what_they_are():
    data = pd.DataFrame({"y": np.maximum(np.random.default_rng(0).normal(size=2000), 0), "t": np.arange(2000) % 2})
    assert not warned(qk.qte(data, "y", "t", seed=1), "resolution")
    fit = qk.qte(data.assign(y=(10 * data["y"]).round()), "y", "t", resolution=1, seed=1)
    with pytest.warns(qk.QtekitWarning, match="share before rounding"):
        fit.functional("share_below", threshold=0)
