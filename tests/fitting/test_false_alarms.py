"""Warnings that allege a fault sound for that fault, and not for the design."""

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from helpers import warned


def events(lost=0):
    """500 users in each arm, less those `lost` from the treated. The treated have more events, and one event strays."""
    user = np.repeat(np.arange(2 * lost, 1000), 10)
    user = np.r_[np.repeat(np.arange(0, 2 * lost, 2), 10), user]
    data = pd.DataFrame({"user": np.r_[user, np.repeat(np.unique(user[user % 2 == 1]), 3)]}).eval("t = user % 2")
    data.loc[0, "t"] = 1
    return data.assign(y=np.random.default_rng(0).normal(size=len(data)))


def by_user(data):
    return qk.qte(data, "y", "t", cluster="user", propensity=qk.known(0.5), inference="none")


def test_a_stray_event_neither_raises_nor_hides_a_mismatch():
    sound, faulty = by_user(events()), by_user(events(lost=115))  # in the second, the arms have equally many rows
    assert not warned(sound, "Sample ratio mismatch") and warned(sound, "Clusters in more than one arm: 1 of 1,000")
    assert warned(faulty, "has 385 in place of 442")


def test_rows_that_were_assigned_within_clusters_are_counted_as_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"user": np.arange(4000) % 8, "y": rng.normal(size=4000)})
    assert not warned(by_user(data.assign(t=rng.random(4000) < 0.5)), "arm:")
    assert warned(by_user(data.assign(t=rng.random(4000) < 0.45)), "do not have the rows")


def test_a_stray_row_does_not_let_bart_memorise_the_clusters():
    rng, user = np.random.default_rng(0), np.repeat(np.arange(60), 20)
    data = pd.DataFrame({"user": user, "t": user % 2, "x": rng.normal(size=60)[user], "y": rng.normal(size=1200)})
    data.loc[0, "t"] = 1
    fit = qk.qte(data, "y", "t", ["x"], cluster="user", outcome_model="location_scale", inference="none", seed=1)
    assert fit.propensities()["raw"].between(0.2, 0.8).all()


@pytest.mark.parametrize(("chances", "least", "most"), [((0.3, 0.3), 0, 3), ((0.1, 0.6), 18, 20)])
def test_the_loss_of_whole_clusters_is_tested_by_cluster(chances, least, most):
    rng, user, alarms = np.random.default_rng(0), np.repeat(np.arange(80), 15), 0
    for _ in range(20):
        is_lost = (rng.random(80) < np.tile(chances, 40))[user]
        data = pd.DataFrame({"user": user, "t": user % 2, "y": np.where(is_lost, np.nan, rng.normal(size=1200))})
        alarms += warned(qk.qte(data, "y", "t", cluster="user", missing="drop", inference="none"), "Uneven loss")
    assert least <= alarms <= most


def test_the_weights_of_late_events_are_no_poor_overlap_at_early_levels():
    rng = np.random.default_rng(1)
    times, ends = rng.exponential(150, 1500), rng.uniform(70, 81, 1500)
    data = pd.DataFrame({"y": np.minimum(times, ends), "seen": times < ends, "x": rng.normal(size=1500)})
    for seed in range(4):
        data["t"] = rng.integers(2, size=1500)
        assert (
            qk.qte(data, "y", "t", ["x"], event="seen", quantiles=[0.1, 0.3], propensity="logit", seed=seed).warnings
            == ()
        )
