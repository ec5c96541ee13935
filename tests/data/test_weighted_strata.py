import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qtekit as qk
from benchmarks.combined_designs import combined
from helpers import errors, estimates, warned
from qtekit.data.design.declared import Declared, build_design
from qtekit.data.design.resampling import exponential_weights, resample

SURVEY = combined("weights", "strata")
DECLARED = {"weights": "weight", "strata": "block", "seed": 1}


def mean_effect(data, weights, target="all"):
    """The difference of the cells' weighted means, averaged over the blocks."""
    cells = 2 * pd.factorize(data["block"])[0] + data["t"].to_numpy()
    totals = np.bincount(cells, weights).reshape(-1, 2)
    means = np.bincount(cells, weights * data["y"].to_numpy()).reshape(-1, 2) / totals
    return np.average(means[:, 1] - means[:, 0], weights=totals.sum(axis=1) if target == "all" else totals[:, 1])


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["eif", "weighted"])
@pytest.mark.parametrize("target", ["all", "treated"])
@pytest.mark.parametrize("cluster", [None, "unit"])
def test_the_mean_effect_and_its_error_match_the_jackknife(scheme, target, cluster):
    data = combined("weights", "strata", *(["cluster"] if cluster else [])).sample(3000 if cluster else 1000, seed=1)
    data["y"] += 6 * data["t"] * (data["block"] == "b1")
    weights, units = data["weight"].to_numpy(), data["unit"].to_numpy()
    left_out = [mean_effect(data, weights * (units != unit), target) for unit in np.unique(units)]
    found = qk.qte(data, "y", "t", cluster=cluster, target=target, inference=scheme, **DECLARED).functional("mean")
    assert found.estimate == pytest.approx(mean_effect(data, weights, target))
    assert found.std_error == pytest.approx(np.std(left_out) * np.sqrt(len(left_out) - 1), rel=0.06)


def test_every_resample_keeps_the_weighted_shares_and_has_the_variance_of_the_formula():
    data, rng = SURVEY.sample(600, seed=1), np.random.default_rng(1)
    design = build_design(
        Declared(), {"weights": data["weight"], "strata": data["block"]}, len(data), 1.0 * data["t"].values, None
    )
    resampled = np.array([np.bincount(*resample(design, rng), len(data)) for _ in range(1000)])
    expected = qk.qte(data, "y", "t", **DECLARED).functional("mean").std_error
    for multipliers in (resampled, exponential_weights(design, 1000, rng)):
        weights = multipliers * design.weights
        for own in (design.strata == stratum for stratum in range(4)):
            shares = weights[:, own] @ design.assigned[own] / weights[:, own].sum(axis=1)
            np.testing.assert_allclose(shares, design.shares[own][0])
        assert np.std([mean_effect(data, each) for each in weights]) == pytest.approx(expected, rel=0.08)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from(["all", "treated"]))
def test_whole_weights_are_repeated_rows(seed, target):
    data = SURVEY.sample(300, seed).assign(weight=lambda d: d["weight"].round().astype(int))
    options = {"strata": "block", "target": target, "inference": "none"}
    repeated = qk.qte(data.loc[data.index.repeat(data["weight"])], "y", "t", **options)
    np.testing.assert_allclose(estimates(qk.qte(data, "y", "t", weights="weight", **options)), estimates(repeated))


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_shuffled_rows_and_swapped_arms_only_turn_the_sign(seed):
    data = SURVEY.sample(300, seed)
    other = data.assign(t=1 - data["t"], weight=7 * data["weight"]).sample(frac=1, random_state=seed)
    first, second = (
        SURVEY.fit(each, quantiles=0.5, inference=qk.inference("eif", draws=450), seed=1) for each in (data, other)
    )
    np.testing.assert_allclose(estimates(first), -estimates(second))
    np.testing.assert_allclose(errors(first), errors(second), rtol=1e-5)


def test_the_other_calls_use_the_weighted_shares():
    rng, n = np.random.default_rng(1), 8000
    block, z, takes, alive = rng.integers(2, size=(4, n))
    m = z + rng.normal(size=n)
    data = pd.DataFrame({"block": block, "z": z, "d": z * takes, "m": m, "alive": alive, "base": 3 * block + m - z})
    data = data.assign(y=data["base"] + z, taken=data["base"] + data["d"], weight=1 + 3 * block * (1 - z))
    data = data[rng.random(n) < 1 / data["weight"]]
    options = {**DECLARED, "method": "ipw", "inference": "none", "quantiles": [0.25, 0.75]}
    fits = [
        qk.complier(data, "taken", "d", instrument="z", **options),
        qk.survivor(data, "y", "z", survived="alive", nuisances={"survival": "logit"}, **options),
        qk.mediation(data, "y", "z", mediators=["m"], nuisances={"mediator_propensity": "logit"}, **options),
        qk.longitudinal(data, "y", ["z"], **options),
    ]
    for fit in fits:
        np.testing.assert_allclose(estimates(fit)[:2], 1, atol=0.35)


def small_strata(rng, n=8000):
    """Blocks of four, where heavy rows gain 3 and light ones nothing. The mean effect is 3 × 0.9."""
    heavy = rng.integers(2, size=n)
    t = rng.permuted(np.tile([0, 0, 1, 1], (n // 4, 1)), axis=1).ravel()
    y = 3 * heavy * t + rng.normal(size=n)
    return pd.DataFrame({"block": np.arange(n) // 4, "t": t, "weight": 1 + 8 * heavy, "y": y})


def test_many_small_strata_do_not_bias_a_weighted_estimate():
    data = small_strata(np.random.default_rng(1))
    fit = qk.qte(data, "y", "t", **DECLARED)
    found = fit.functional("mean")
    assert abs(found.estimate - 2.7) < 3.5 * found.std_error < abs(mean_effect(data, data["weight"].values) - 2.7)
    assert not fit.warnings


def test_small_strata_warn_where_weights_depend_on_the_arm():
    data = small_strata(np.random.default_rng(1), 2000)
    assert warned(qk.qte(data.assign(weight=data["weight"] * (1 + data["t"])), "y", "t", **DECLARED), "Small strata")
