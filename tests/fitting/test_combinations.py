import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import qtekit as qk
from benchmarks.combined_designs import combined, pairs_of_arguments
from helpers import Linear, errors, estimates, quick, warned
from qtekit.data.design.declared import Declared, build_design
from qtekit.data.features import Features
from qtekit.fitting.checks.imbalance import find_imbalance

ALARM = "does not look random"


def largest_error(fit, truth):
    """In standard errors."""
    return np.abs((estimates(fit) - truth) / errors(fit)).max()


@pytest.mark.slow
@pytest.mark.parametrize("used", pairs_of_arguments(), ids="+".join)
def test_every_two_design_arguments_find_the_truth(used):
    design = combined(*used)
    fit = design.fit(design.sample(6000, seed=1), inference="eif", seed=1)
    assert largest_error(fit, design.truth()) < 4  # for 170 estimates
    assert not warned(fit, ALARM)


@pytest.mark.parametrize(
    ("used", "ignored"),
    [
        (("weights", "strata"), {"weights": None}),
        (("weights", "strata"), {"strata": None}),
        (("weights", "known"), {"propensity": None}),
        (("strata", "treated"), {"target": "all"}),
        (("strata", "drop"), {"strata": None}),
    ],
)
def test_those_designs_punish_an_argument_that_is_ignored(used, ignored):
    design = combined(*used)
    assert largest_error(design.fit(design.sample(20_000, seed=1), seed=1, **ignored), design.truth()) > 4


@pytest.mark.parametrize("method", ["dr", "tmle", "ldml"])
def test_a_fitted_propensity_is_told_the_shares_of_the_strata(method):
    design = combined("weights", "strata")
    fit = quick(design.sample(4000, seed=1), ["x"], method=method, weights="weight", strata="block")
    assert largest_error(fit, design.truth()) < 4
    assert not fit.warnings


def test_outcome_regression_warns_until_it_is_given_the_strata():
    data = combined("strata").sample(400, seed=1)
    settings = {"method": "regression", "strata": "block", "inference": "none"}
    assert warned(quick(data, ["x"], **settings), "not told the stratum")
    assert not quick(data, ["x", "block"], **settings).warnings


def test_a_known_propensity_leaves_chance_imbalance_in_the_variance():
    data, settings = combined("known").sample(2000, seed=1), {"propensity": qk.known("share"), "seed": 1}
    fit = qk.qte(data, "y", "t", strata="block", **settings)
    np.testing.assert_allclose(errors(fit), errors(qk.qte(data, "y", "t", **settings)))
    assert warned(fit, "differ from the known propensity")
    blocked = combined("strata").sample(2000, seed=1)
    fit = qk.qte(blocked, "y", "t", strata="block", **settings)
    np.testing.assert_allclose(errors(fit), errors(qk.qte(blocked, "y", "t", strata="block", seed=1)), rtol=0.1)
    assert not fit.warnings


def observational(index, n=3000):
    """Treatment and outcome both follow `index`, and the effect is 1. Each pair is one treated row and one control."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"]).assign(h=np.arange(n) % 4)
    t = 1 * (rng.random(n) < expit(0.7 * data.eval(index)))
    data = data.assign(t=t, y=data.eval(index) + t + rng.normal(size=n), w=1 + data["h"])
    return data.assign(pair=data.groupby("t").cumcount())


@pytest.mark.parametrize(
    ("index", "term"), [("a", "all 'a'"), ("b * b - 1", "square of 'b'"), ("a * b", "product of 'a' and 'b'")]
)
def test_strata_on_observational_data_warn_and_the_remedy_works(index, term):
    data = observational(index)
    assert warned(qk.qte(data, "y", "t", ["a", "b"], strata="h", weights="w", outcome_model=Linear()), term)
    fit = quick(data, "a * b + I(b ** 2) + C(h)", weights="w")
    assert largest_error(fit, 1) < 4
    assert not warned(fit, ALARM)


@pytest.mark.parametrize("declared", [{"pairs": "pair"}, {"matched_on": ["b"]}, {"propensity": qk.known(0.5)}])
def test_pairs_and_known_propensities_on_observational_data_warn(declared):
    data = observational("a", 600)
    data = data[data.groupby("pair")["t"].transform("size") == 2]
    assert warned(qk.qte(data, "y", "t", ["a"], outcome_model=Linear(), **declared), ALARM)


def test_a_known_propensity_that_is_too_steep_warns_without_covariates():
    data = observational("a").assign(right=lambda d: expit(0.7 * d["a"]), steep=lambda d: expit(1.4 * d["a"]))
    assert warned(qk.qte(data, "y", "t", propensity=qk.known("steep")), ALARM)
    assert not warned(qk.qte(data, "y", "t", propensity=qk.known("right")), ALARM)


def imbalance(data, covariates, **columns):
    design = build_design(
        Declared(), {key: data[name] for key, name in columns.items()}, len(data), 1.0 * data["t"].values, None
    )
    return find_imbalance(
        design, None, Features(np.asarray(covariates, float), tuple("abcdefgh")[: covariates.shape[1]])
    )


@pytest.mark.slow
def test_true_trials_seldom_raise_the_alarm():
    design, rng, alarms = combined("weights", "cluster", "strata"), np.random.default_rng(1), 0
    for _ in range(200):
        data = design.sample(600, rng)
        awkward = np.column_stack([data["x"], np.exp(2 * data["control"]), data["shared"] > 2, data["share"]])
        alarms += imbalance(data, awkward, weights="weight", cluster="unit", strata="block") is not None
    assert alarms <= 4  # a rate of 0.5% gives more in one run of 300


@given(st.integers(0, 1000))
def test_the_alarm_ignores_row_order_units_and_which_arm_is_treated(seed):
    data = observational("a", 600)
    other = data.assign(t=1 - data["t"], a=5 - 100 * data["a"]).sample(frac=1, random_state=seed)
    first, second = (imbalance(each, each[["a", "b"]], strata="h", weights="w") for each in (data, other))
    assert (second.term, second.size) == (first.term, pytest.approx(first.size))
