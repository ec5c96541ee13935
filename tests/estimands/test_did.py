import functools

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qtekit as qk
from helpers import errors, estimates, warned

PANEL = {"time": "period", "treated": "group", "start": 3, "unit": "unit", "seed": 1}
STAGGERED = {"time": "period", "first_treated": "first", "unit": "unit", "seed": 1}
METHODS = pytest.mark.parametrize("method", ["cic", "qdid", "copula", "stable_copula"])
FEW = qk.inference("weighted", draws=60)
FEWEST = qk.inference("weighted", draws=20)
SEEDS = st.integers(0, 10_000)


@functools.cache
def panel(n=900, seed=1, **settings):
    return qk.simulation.design("timing", **settings).sample(n, seed)


@functools.cache
def cohorts(n=2000, seed=1):
    return qk.simulation.design("staggered").sample(n, seed)


def point(data, columns=PANEL, **settings):
    return estimates(qk.did(data, "y", **{**columns, "inference": "none", "quantiles": [0.3, 0.5, 0.7], **settings}))


@METHODS
def test_each_method_finds_the_closed_form(method):
    design = qk.simulation.design("timing")
    np.testing.assert_allclose(point(panel(90_000), method=method), design.truth([0.3, 0.5, 0.7]), atol=0.08)


@METHODS
def test_covariates_remove_a_trend_that_depends_on_them(method):
    data, truth = panel(30_000, trend=1), qk.simulation.design("timing").truth([0.3, 0.5, 0.7])
    assert np.abs(point(data, method=method) - truth).mean() > 0.3
    np.testing.assert_allclose(point(data, method=method, covariates=["x1"]), truth, atol=0.15)


def test_cross_sections_may_drift_in_their_covariates():
    data = panel(45_000, trend=1, panel=False)
    data = data[(data["period"] == 3) | (data["group"] == 0) | (data["x1"] < 1)]
    truth = qk.simulation.design("timing").truth([0.3, 0.5, 0.7])
    np.testing.assert_allclose(point(data, unit=None, covariates=["x1"]), truth, atol=0.15)


@METHODS
@hypothesis.settings(max_examples=5)
@given(SEEDS, st.floats(-100, 100), st.floats(0.01, 100))
def test_shift_scale_and_row_order(method, seed, shift, scale):
    data = panel(300, seed)
    moved = data.assign(y=shift + scale * data["y"]).sample(frac=1, random_state=seed)
    np.testing.assert_allclose(point(moved, method=method) / scale, point(data, method=method), atol=1e-6)


@METHODS
@hypothesis.settings(max_examples=5)
@given(SEEDS)
def test_weights_are_repeated_units(method, seed):
    data = panel(300, seed).eval("w = 1 + unit % 2")
    copies = pd.concat([data, data[data["w"] == 2].eval("unit = unit + 1000")])
    table = qk.did(copies, "y", method=method, inference="none", quantiles=[0.3, 0.5, 0.7], **PANEL).table()
    np.testing.assert_allclose(point(data, method=method, weights="w"), table.get("bound_low", table["estimate"]))


def test_only_changes_in_changes_is_free_of_the_scale():
    data = panel()
    plain, raised = (
        qk.did(own, "y", inference="none", quantiles=0.5001, **PANEL).potential_quantiles()["estimate"]
        for own in (data, data.assign(y=np.exp(data["y"])))
    )
    np.testing.assert_allclose(np.exp(plain), raised)


@pytest.mark.parametrize("covariates", [None, ["x1"]])
def test_ties_give_bounds_around_the_estimate(covariates):
    fit = qk.did(panel(3000).round({"y": 0}), "y", covariates, inference="none", **PANEL)
    table = fit.table()
    assert (table["bound_low"] <= table["estimate"]).all()
    assert (table["estimate"] <= table["bound_high"]).all()
    assert (table["bound_low"] < table["bound_high"]).any()


def test_other_methods_warn_of_ties():
    assert warned(qk.did(panel().round({"y": 0}), "y", method="copula", inference="none", **PANEL), "Tied outcomes")


@pytest.mark.parametrize("rows", [1500, 36_000])
def test_a_level_beyond_the_controls_has_no_estimate(rows, tmp_path):
    data = panel(rows)
    data = data[(data["group"] == 1) | (data["y"] < data["period"] - 1.5)]
    fit = qk.did(data, "y", quantiles=[0.3, 0.9], inference=FEWEST, **{**PANEL, "unit": None})
    fit.save(tmp_path / "fit.qtk")
    for each in (fit, qk.load(tmp_path / "fit.qtk")):
        assert np.isfinite(each.at(0.3).estimate)
        assert np.isnan([each.at(0.9).estimate, each.at(0.9).p_value]).all()
        assert each.at(0.9).conf_low == -np.inf
    assert warned(fit, "Levels with no estimate: 0.9")


def test_a_large_cell_has_the_errors_of_the_bootstrap():
    data = panel(36_000)
    fit = qk.did(data, "y", **PANEL)
    again = fit.infer(qk.inference("weighted", draws=100))
    assert "influence function" in fit.summary()
    np.testing.assert_allclose(errors(fit), errors(again), rtol=0.35)


@pytest.mark.parametrize("aggregate", ["overall", "cohort", "event_time"])
def test_staggered_adoption_finds_the_mixture(aggregate):
    design = qk.simulation.design("staggered")
    table = design.fit(cohorts(200_000), aggregate=aggregate, inference="none", quantiles=0.5).table()
    truth = [
        design.truth(0.5, **({} if aggregate == "overall" else {aggregate: row[aggregate]}))
        for _, row in table.iterrows()
    ]
    np.testing.assert_allclose(table["estimate"], np.ravel(truth), atol=0.08)


def test_the_placebo_test_finds_a_trend_and_other_tests_leave_placebos_out():
    data = cohorts(2500)
    fit = qk.did(data, "y", aggregate="event_time", inference=FEW, **STAGGERED)
    assert fit.table()["event_time"].unique().tolist() == [-3, -2, -1, 0, 1, 2]
    assert not fit.test("placebo").rejected
    assert fit.test("no_effect").statistic == fit.select(event_time=[0, 1, 2]).test("no_effect").statistic
    assert len(fit.plot().figure.axes) == 5
    drifting = qk.did(
        data.eval("y = y + period * (first > 0)"), "y", aggregate="event_time", inference=FEW, **STAGGERED
    )
    assert warned(drifting, "Effects before the treatment")
    with pytest.raises(qk.InputError, match="aggregate='event_time'"):
        qk.did(data, "y", inference=FEWEST, **STAGGERED).test("placebo")


def test_never_treated_controls_ignore_the_other_cohorts():
    data = cohorts()
    fit = qk.did(data, "y", aggregate="cohort", controls="never", inference="none", **STAGGERED)
    alone = qk.did(data.query("first in (0, 3)"), "y", inference="none", **STAGGERED)
    np.testing.assert_allclose(estimates(fit.select(cohort=3)), estimates(alone))


@pytest.mark.parametrize(
    "write",
    [
        lambda period: pd.Timestamp(2020, 1, 31) + pd.offsets.MonthEnd(period),
        lambda period: pd.Timestamp(2020, 1, 1, tz="UTC") + pd.Timedelta(weeks=period),
        lambda period: pd.Period("2019Q3") + period,
        lambda period: f"2020-0{period}-01",
    ],
)
def test_dates_with_a_gap_count_in_their_own_step(write):
    data = cohorts(1000).query("period != 4")
    dated = data.assign(period=data["period"].map(write), first=data["first"].map(lambda p: write(p) if p else None))
    plain, found = (qk.did(own, "y", aggregate="event_time", inference="none", **STAGGERED) for own in (data, dated))
    pd.testing.assert_frame_equal(found.table(), plain.table())


def test_a_status_that_switches_on_gives_the_cohorts():
    data = cohorts().eval("on = (first > 0) & (period >= first)")
    np.testing.assert_array_equal(point(data, treated="on", start=None), point(data, STAGGERED))


def test_an_unbalanced_panel_compares_the_units_seen_twice():
    data = panel().query("period > 1")
    lost = data.query("period == 3 and y > 1")
    assert warned(qk.did(data.drop(lost.index), "y", inference="none", **PANEL), "Unbalanced panel")
    np.testing.assert_array_equal(point(data.drop(lost.index)), point(data[~data["unit"].isin(lost["unit"])]))


@pytest.mark.parametrize("method", ["cic", "stable_copula"])
def test_resampled_units_give_the_errors_of_reweighted_ones(method):
    fit = qk.did(panel(1500), "y", method=method, inference=qk.inference("weighted", draws=200), **PANEL)
    assert errors(fit.infer(qk.inference("bootstrap", draws=100))).mean() == pytest.approx(errors(fit).mean(), rel=0.15)


def test_groups_and_outcomes_are_fitted_as_alone():
    data = cohorts(1000).eval("half = unit % 2").assign(whole=lambda own: own["y"].round())
    fit = qk.did(data, ["y", "whole"], by="half", inference=FEWEST, quantiles=[0.3, 0.5, 0.7], **STAGGERED)
    np.testing.assert_allclose(estimates(fit.select(outcome="y", group=1)), point(data.query("half == 1"), STAGGERED))
    assert "bound_low" in fit.select(outcome="whole").table()


def test_few_treated_clusters_take_students_t_where_their_shocks_cannot_be_learned():
    mixed = panel().eval("state = unit % (40 - 35 * group)")
    fit = qk.did(mixed, "y", cluster="state", inference=FEW, quantiles=0.5, **PANEL)
    assert fit.table().eval("(conf_high - estimate) / std_error").item() > 2.5 and not fit.warnings


def test_a_cohort_beyond_its_controls_spoils_the_levels_above_its_own():
    rng = np.random.default_rng(0)
    first = rng.choice([2, 3, 0], 3000, p=[0.1, 0.4, 0.5])
    trait = rng.random(3000) + 2 * (first == 2)
    periods = [{"period": t, "y": trait + 0.1 * rng.normal(size=3000) + 2 * t} for t in (1, 2, 3)]
    data = pd.concat(pd.DataFrame({"unit": np.arange(3000), "first": first, **each}) for each in periods)
    assert np.isnan(point(data, STAGGERED, quantiles=[0.05, 0.25, 0.5])).all()


@pytest.mark.parametrize(
    "write", [lambda period: 2000 + period / 12, lambda period: 202010 + period + 88 * (period > 2)]
)
def test_periods_in_single_precision_or_as_digits_are_still_even(write):
    data = cohorts()
    coded = data.assign(
        period=write(data["period"]).astype("float32"), first=write(data["first"]) * (data["first"] > 0)
    )
    np.testing.assert_array_equal(*(point(own, STAGGERED, aggregate="event_time") for own in (data, coded)))


def test_starts_that_are_in_doubt_warn():
    data = cohorts().eval("on = (first > 0) & (period >= first)")
    late = qk.did(data.eval("first = first - 0.5 * (first > 0)"), "y", inference="none", **STAGGERED)
    assert warned(late, "Starts between periods")
    gaps = data[(data["period"] != data["first"]) | (data["unit"] % 3 > 0)]
    assert warned(qk.did(gaps, "y", inference="none", **{**PANEL, "treated": "on", "start": None}), "Uncertain starts")


@pytest.mark.parametrize("settings", [{}, {"cluster": "state"}, {"inference": qk.inference("bootstrap", draws=40)}])
def test_a_group_that_lacks_a_cohort_has_the_curves_of_its_own_fit(settings):
    data = cohorts()
    last = data["first"][np.isfinite(data["first"])].max()
    data = data.assign(side=np.where(data["first"] == last, 0, data["unit"] % 2))
    data = data.assign(state=data.groupby(["first", "side", data["unit"] // 2 % 6], dropna=False).ngroup())
    call = {**STAGGERED, "aggregate": "cohort", "quantiles": 0.5, "inference": FEW, **settings}
    fit, alone = qk.did(data, "y", by="side", **call), qk.did(data[data["side"] == 1], "y", **call)
    own = fit.select(group=1)
    assert own.table()["cohort"].tolist() == alone.table()["cohort"].tolist() and last not in set(own.table()["cohort"])
    np.testing.assert_allclose(estimates(own), estimates(alone))
    np.testing.assert_allclose(errors(own), errors(alone), rtol=0.6)
    assert [each.code for each in fit.warnings if str(int(last)) in each and "group" in each] == ["absent_curve"]
    shared = fit.select(cohort=alone.table()["cohort"].tolist()).difference(group=(1, 0))
    assert np.isfinite(errors(shared)).all() and fit.plot() is not None and fit.to_latex()


def test_a_test_of_the_effects_says_that_it_leaves_out_the_placebos():
    fit = qk.did(cohorts(), "y", **STAGGERED, aggregate="event_time", quantiles=0.5, inference=FEWEST)
    assert fit.test("no_effect").hypothesis.endswith("for each event time, apart from the placebos")
    assert "placebos" not in fit.select(event_time=0).test("no_effect").hypothesis
