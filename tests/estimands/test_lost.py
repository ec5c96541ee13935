import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import qtekit as qk
from evenly import even_sample
from helpers import Linear, errors, estimates, quick, warned

LOST = qk.simulation.design("lost")
LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
FEW = qk.inference("eif", draws=500)


def weighted(data, **settings):
    return quick(data, ["x1"], missing="weight", **settings)


def experiment(n, seed=1):
    rng = np.random.default_rng(seed)
    treated = rng.integers(2, size=n)
    is_seen = rng.random(n) < np.where(treated, 0.8, 0.6)
    return pd.DataFrame({"y": np.where(is_seen, treated + rng.standard_normal(n), np.nan), "t": treated})


def lee(data, **settings):
    return qk.qte(data, "y", "t", missing="bounds", **{"seed": 1, **settings}).table()


@pytest.fixture(scope="module")
def even():
    """A sample and its doubly robust fit."""
    data = even_sample(LOST, 2**13)
    return data, weighted(data, inference=FEW)


def test_weights_mend_what_dropping_biases_although_the_outcome_model_is_wrong(even):
    data, fit = even
    dropped = quick(data, ["x1"], missing="drop", inference=FEW)
    assert (np.abs(estimates(fit) - LOST.truth()) < 1.35 * errors(fit)).all()
    assert ((estimates(dropped) - LOST.truth()) / errors(dropped)).max() > 1.8


def test_the_outcome_model_mends_a_wrong_response_model():
    data = even_sample(qk.simulation.design("hidden", gamma=1), 2**13)
    data["y"] = data["y"].mask((data["x1"].abs() > 1) & (data["t"] == 1) & (data.index >= len(data) / 4))
    assert np.abs(estimates(weighted(data, inference="none")) - 1).max() < 0.06
    assert np.abs(estimates(weighted(data, method="ipw", inference="none")) - 1).max() > 0.15


def test_with_nothing_lost_it_is_the_plain_fit():
    data = LOST.sample(600, seed=1).dropna()
    np.testing.assert_allclose(estimates(weighted(data)), estimates(quick(data, ["x1"])), atol=1e-9)


def test_each_outcome_has_its_own_losses():
    data = LOST.sample(1000, seed=1).assign(z=lambda own: own["x1"].where(own["x1"] < 1.5) + own.index % 5)
    settings = {"missing": "weight", "propensity": "logit", "outcome_model": Linear(), "inference": "none"}
    both, alone = (qk.qte(data, outcome, "t", ["x1"], **settings) for outcome in (["y", "z"], "z"))
    np.testing.assert_allclose(estimates(both.select(outcome="z")), estimates(alone))


@hypothesis.settings(max_examples=5)
@given(st.integers(0, 10_000), st.floats(-100, 100), st.floats(0.01, 100))
def test_shift_scale_row_order_swapped_arms_and_weights(seed, shift, scale):
    data = LOST.sample(300, seed).assign(w=np.arange(300) % 2 + 1)
    moved = data.assign(y=shift + scale * data["y"]).loc[data.index.repeat(data["w"])].sample(frac=1, random_state=seed)
    settings = {"method": "ipw", "inference": "none"}
    found = estimates(weighted(moved, treated_value=0, **settings))
    np.testing.assert_allclose(found / scale, -estimates(weighted(data, weights="w", **settings)), atol=1e-6)
    swapped = lee(moved, treated_value=0, inference="none")[["bound_high", "bound_low"]]
    np.testing.assert_allclose(
        swapped / -scale, lee(data, weights="w", inference="none")[["bound_low", "bound_high"]], atol=1e-6
    )


def test_the_closed_form_of_lees_bounds():
    control, treated = (ndtri((np.arange(seen) + 0.5) / seen) for seen in (600, 800))  # of 1,000 in each arm
    data = pd.DataFrame({"y": np.r_[control, [np.nan] * 600, 1 + treated], "t": np.repeat([0, 1], 1000)})
    table = lee(data)
    np.testing.assert_allclose(table["bound_low"], 1 - ndtri(LEVELS) + ndtri(0.75 * LEVELS), atol=0.04)
    np.testing.assert_allclose(table["bound_high"], 1 - ndtri(LEVELS) + ndtri(0.25 + 0.75 * LEVELS), atol=0.04)
    assert table.eval("conf_low < bound_low and bound_high < conf_high").all()


def test_dropping_tells_the_loss_by_arm():
    data = experiment(2000)
    share = data.query("t == 0")["y"].isna().mean()
    assert warned(qk.qte(data, "y", "t", missing="drop"), f"Uneven loss by arm: {share:.1%} of t = 0")
    even = data.fillna(0).assign(y=lambda own: own["y"].mask(own.index % 10 == 0))
    fit = qk.qte(even, "y", "t", missing="drop")
    assert warned(fit, "(200). By arm, that is") and not warned(fit, "Uneven")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda data: qk.qte(data, "y", "t", missing="weight"), "needs covariates"),
        (lambda data: weighted(data, method="ldml"), "the method 'dr', 'ipw', 'regression' or 'tmle'"),
        (lambda data: weighted(data.assign(x1=data["x1"].mask(data.index == 3))), "for the outcome only"),
        (lambda data: weighted(data.assign(y=data["y"].where(data["t"] == 1))), "is seen in 0 rows"),
        (lambda data: qk.qte(data, "y", "t", ["x1"], missing="bounds"), "is for an experiment"),
        (lambda data: lee(data.assign(t=data.index % 3)), "compares two arms"),
        (lambda data: qk.rif(data, "y", ["x1"], missing="weight"), "needs an estimand that allows for lost outcomes"),
    ],
)
def test_what_has_no_valid_method_is_refused(call, words):
    with pytest.raises(qk.InputError, match=words):
        call(LOST.sample(300, seed=1))


def test_an_arm_that_lost_nobody_needs_no_response_model():
    data = LOST.sample(600, seed=1).query("t == 1 or y == y")
    assert not weighted(data).warnings


def test_targeting_weighs_for_lost_outcomes_too(even):
    data, plain = even
    fit = weighted(data, method="tmle", inference="none")
    assert (np.abs(estimates(fit) - LOST.truth(LEVELS)) < 1.35 * errors(plain)).all()
