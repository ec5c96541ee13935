"""Shocks to whole clusters in a difference in differences, and to whole values at a cutoff."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qtekit as qk
from qtekit.equations.placebos import Placebos
from qtekit.extend import Shocks

pytestmark = pytest.mark.filterwarnings("ignore::qtekit.QtekitWarning")

FEW = qk.inference("weighted", draws=100)
BY_STATE = {"time": "year", "first_treated": "law", "cluster": "state", "seed": 1}


def states(starts=(2,), count=20, people=200, years=2, shock=0.3, noise=0.02, seed=0):
    """A panel with no effect, and each state's shock in each year. By default the shocks dwarf the sampling noise."""
    rng, law = np.random.default_rng(seed), np.r_[starts, np.zeros(count - len(starts), int)]
    person, year = np.tile(np.arange(count * people), years), np.repeat(np.arange(years), count * people)
    state, shocks = person // people, shock * rng.normal(size=(count, years))
    own = stats.norm.ppf((person % people + 0.5) / people) * 3 + noise * rng.normal(size=len(person))
    columns = {"y": own + shocks[state, year], "state": state, "year": year + 1, "law": law[state], "person": person}
    return pd.DataFrame(columns), shocks


def mean_error(fit, **labels):
    return fit.functional("mean", **labels).std_error


@pytest.mark.parametrize("method", ["cic", "qdid", "copula"])
def test_one_treated_state_gets_the_interval_of_a_prediction_from_the_controls(method):
    data, shocks = states()
    fit = qk.did(data, "y", unit="person", method=method, inference=FEW, **BY_STATE)
    mean = fit.functional("mean")
    assert mean.std_error == pytest.approx(np.diff(shocks[1:]).std(ddof=1) * np.sqrt(1 + 1 / 19), rel=0.04)
    assert (mean.conf_high - mean.conf_low) / 2 / mean.std_error == pytest.approx(stats.t.ppf(0.975, 18), rel=0.02)
    assert fit.at(0.5).std_error == pytest.approx(mean.std_error, rel=0.1)
    assert "alike in size" in " ".join(fit.summary().split()) and not fit.warnings


def test_one_control_state_learns_from_the_treated():
    data, shocks = states(starts=[2] * 19)
    fit = qk.did(data, "y", unit="person", method="qdid", inference=FEW, **BY_STATE)
    assert mean_error(fit) == pytest.approx(np.diff(shocks[:19]).std(ddof=1) * np.sqrt(1 + 1 / 19), rel=0.04)


@pytest.mark.parametrize("treated", [3, 8, 14])
def test_the_treated_speak_for_themselves_as_they_grow_in_number(treated):
    data, shocks = states(starts=[2] * treated, count=treated + 30, people=60)
    changes = np.diff(shocks)[:, 0] * np.where(np.arange(treated + 30) < treated, 3, 1)
    data["y"] += (data["year"] == 2) * (changes - np.diff(shocks)[:, 0])[data["state"]]
    own, other, weight = changes[:treated].var(ddof=1), changes[treated:].var(ddof=1), (treated - 1) / 14
    expected = np.sqrt((weight * own + (1 - weight) * other) / treated + other / 30)
    fit = qk.did(data, "y", unit="person", method="qdid", inference=FEW, **BY_STATE)
    assert mean_error(fit) == pytest.approx(expected, rel=0.06)


def test_an_event_study_keeps_the_persistence_of_shocks():
    data, shocks = states(starts=[3], years=5, people=30)
    walks = shocks.cumsum(axis=1)
    data["y"] += (walks - shocks)[data["state"], data["year"] - 1]
    fit = qk.did(data, "y", unit="person", method="qdid", aggregate="event_time", inference=FEW, **BY_STATE)
    for time, (before, after) in {-1: (0, 1), 0: (1, 2), 2: (1, 4)}.items():
        expected = (walks[1:, after] - walks[1:, before]).std(ddof=1) * np.sqrt(1 + 1 / 19)
        assert mean_error(fit, event_time=time) == pytest.approx(expected, rel=0.06)


def test_without_shocks_a_small_state_keeps_its_own_sampling_error():
    data = states(shock=0, people=400)[0].query("state > 0 or person % 4 == 0")
    data = data.assign(y=np.random.default_rng(1).normal(size=len(data)))
    expected = np.sqrt((data.groupby(["law", "year"])["y"].sem() ** 2).sum())
    fit = qk.did(data, "y", method="qdid", inference=qk.inference("weighted", draws=300), **BY_STATE)
    assert mean_error(fit) == pytest.approx(expected, rel=0.15)


def test_shocks_to_a_share_are_learned_and_a_histogram_gives_the_same():
    rng, frame = np.random.default_rng(2), states(people=1)[0]
    chances = 0.5 + 0.05 * rng.normal(size=len(frame))
    ones = np.round(20_000 * chances).astype(int)
    data = pd.concat([frame.assign(y=1, n=ones), frame.assign(y=0, n=20_000 - ones)])
    fit = qk.did(data, "y", method="qdid", counts="n", inference=FEW, **BY_STATE)
    expected = np.diff(chances.reshape(2, -1)[:, 1:], axis=0).std(ddof=1) * np.sqrt(1 + 1 / 19)
    assert mean_error(fit) == pytest.approx(expected, rel=0.08)


def test_what_covariates_explain_is_no_shock_and_no_resample_loses_the_treated_state():
    data, shocks = states(people=100, shock=0.2)
    rng = np.random.default_rng(3)
    data["x"] = (np.r_[0, rng.normal(size=19)].repeat(100) + rng.normal(size=2000))[data["person"]]
    data["y"] += data["x"] * (data["year"] == 2)
    fit = qk.did(
        data, "y", ["x"], unit="person", method="copula", inference=qk.inference("bootstrap", draws=20), **BY_STATE
    )
    assert mean_error(fit) == pytest.approx(np.diff(shocks[1:]).std(ddof=1), rel=0.3)
    assert not any("resamples" in each for each in fit.warnings)


@pytest.mark.parametrize("folds", [None, 2])
def test_a_model_of_the_one_treated_state_learns_from_its_rows(folds):
    data = states(count=6, people=100)[0]
    data["x"] = np.random.default_rng(4).normal(size=len(data))
    options = {"outcome_model": "location_scale", "folds": folds, "inference": "none", **BY_STATE}
    fit = qk.did(data, "y", ["x"], **options)
    pd.testing.assert_frame_equal(fit.table(), qk.did(data, "y", ["x"], **options | {"cluster": None}).table())
    assert not any(each.startswith(("Few", "Many")) for each in fit.warnings)


def test_groups_outcomes_other_schemes_and_saved_results_follow(tmp_path):
    data, shocks = states(people=40)
    data, expected = data.eval("half = person % 2").eval("twice = 2 * y"), np.diff(shocks[1:]).std(ddof=1)
    fit = qk.did(
        data,
        ["y", "twice"],
        unit="person",
        by="half",
        quantiles=0.5,
        method="qdid",
        inference=FEW,
        **BY_STATE,
    )
    errors = fit.table().set_index(["outcome", "group"])["std_error"]
    np.testing.assert_allclose([errors["y"], errors["twice"] / 2], expected, rtol=0.25)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(qk.load(tmp_path / "fit.json").table(), fit.table())
    assert fit.infer(qk.inference("bootstrap", draws=20)).table()["std_error"].min() > 0.75 * expected


def test_cohorts_as_clusters_learn_their_shocks_from_the_earlier_periods():
    data, shocks = states(starts=[6, 7, 8], count=4, years=8, people=60)
    arguments = BY_STATE | {"cluster": "law", "aggregate": "cohort", "method": "qdid"}
    fit = qk.did(data, "y", unit="person", inference=FEW, **arguments)
    steps = np.diff(shocks)
    squares = [(np.var(own) * len(own), len(own) - 1) for own in (steps[max(t - 3, 0) :, t] for t in range(6))]
    expected = np.sqrt(2 * np.divide(*np.sum(squares, axis=0)))  # the last cohort has one step, and one control
    assert mean_error(fit, cohort=8) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("count", "cluster", "words"),
    [(3, "state", "3 clusters of state, with 1 treated.* needs three controls"), (6, "year", "are a single cluster")],
)
def test_clusters_that_show_no_shocks_are_refused(count, cluster, words):
    with pytest.raises(qk.InputError, match=words):
        qk.did(states(count=count)[0], "y", **BY_STATE | {"cluster": cluster})


def years(shock, rows=24_000, seed=0):
    rng = np.random.default_rng(seed)
    score, shocks = np.arange(rows) % 24 - 12, shock * rng.normal(size=24)
    return pd.DataFrame({"r": score, "y": shocks[score + 12] + rng.normal(size=rows)}), shocks


def test_shocks_to_whole_years_count_with_each_years_weight_in_the_jump():
    data, _ = years(0.15)
    means, squares, residuals = data.groupby("r")["y"].mean(), 0.0, 0.0
    for side in (means.loc[:-1], means.loc[0:]):
        x, roots = np.abs(side.index.to_numpy()), np.sqrt(1 - np.abs(side.index.to_numpy()) / 13)
        squares += np.sum((np.linalg.pinv(np.vander(x, 3) * roots[:, None])[-1] * roots) ** 2)
        residuals += np.polyfit(x, side, 3, full=True)[1][0]
    fit = qk.discontinuity(data, "y", running="r", bandwidth=13, seed=1)
    expected = np.sqrt(squares * residuals / 16)
    assert mean_error(fit) == pytest.approx(expected, rel=0.1)
    assert fit.at(0.5).std_error == pytest.approx(expected, rel=0.15)
    assert not fit.warnings

    clustered = qk.discontinuity(data, "y", running="r", bandwidth=13, cluster="r", seed=1)
    pd.testing.assert_frame_equal(clustered.table(), fit.table())

    complies = np.arange(len(data)) // 24 % 2 == 0
    data["t"] = np.where(complies, data["r"] >= 0, np.arange(len(data)) // 48 % 2)
    fuzzy = qk.discontinuity(data, "y", running="r", treatment="t", bandwidth=13, seed=1)
    assert mean_error(fuzzy) == pytest.approx(expected / 0.5, rel=0.12)


def test_a_continuous_score_has_no_shocks():
    data = years(0, rows=2400)[0]
    data["r"] += np.random.default_rng(1).random(len(data))
    assert "shock" not in qk.discontinuity(data, "y", running="r", seed=1).summary()


@settings(max_examples=20, deadline=None)
@given(st.integers(4, 40), st.floats(1e-6, 1e6), st.integers(0, 100))
def test_placebos_without_noise_give_their_variance_and_students_degrees_of_freedom(count, scale, seed):
    values = scale * np.random.default_rng(seed).normal(size=(count, Shocks.BLOCK))
    rows, freedoms = Placebos.around(values, 0 * values, np.ones((count, 1))).shock(np.zeros(Shocks.BLOCK))
    np.testing.assert_allclose(np.sum(rows**2, axis=0), values.var(axis=0, ddof=1), rtol=0.01)
    np.testing.assert_allclose(freedoms, count - 1, rtol=0.01)
