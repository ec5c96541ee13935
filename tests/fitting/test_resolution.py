import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qtekit as qk
from helpers import Forbidden, errors, estimates, quick, warned

PARAMETRIC = {"propensity": "logit", "outcome_model": "location_scale", "seed": 1}
LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


def latencies(rows, seed=0, spread=4.0):
    rng, treated = np.random.default_rng(seed), np.arange(rows) % 2
    exact = 40 + 0.3 * treated + spread * rng.normal(size=rows)
    return pd.DataFrame({"t": treated, "exact": exact, "y": exact.round(), "w": rng.integers(1, 4, rows)})


def grouped_quantiles(values):
    """The textbook quantile of grouped data."""
    counts, edges = np.histogram(values, np.arange(values.min() - 0.5, values.max() + 1))
    return np.interp(LEVELS, np.r_[0, counts.cumsum()] / len(values), edges)


def test_the_quantiles_are_those_of_grouped_data():
    data = latencies(4002)
    fit = qk.qte(data, "y", "t", resolution=1, seed=1)
    treated, control = (grouped_quantiles(data["y"][data["t"] == arm]) for arm in (1, 0))
    np.testing.assert_allclose(fit.potential_quantiles()["estimate"], np.r_[treated, control])
    assert fit.functional("mean").estimate == pytest.approx(data.groupby("t")["y"].mean().diff()[1])
    assert not fit.warnings and "resolution of 1" in " ".join(fit.summary().split())


@pytest.mark.parametrize("scheme", ["eif", "gradient", qk.inference("weighted", draws=300), "bootstrap"])
def test_every_scheme_finds_the_error_of_the_unrounded_quantile(scheme):
    textbook = 4 * np.sqrt(2 * LEVELS * (1 - LEVELS) / 4000) / stats.norm.pdf(stats.norm.ppf(LEVELS))
    fit = qk.qte(latencies(8000), "y", "t", resolution=1, inference=scheme, seed=1)
    assert np.mean(errors(fit) / textbook) == pytest.approx(1, abs=0.1)
    assert fit.functional("mean").std_error == pytest.approx(4 * np.sqrt(2 / 4000), rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["dr", "ipw", "regression", "naive"])
@pytest.mark.parametrize("name", ["sd1", "mediation", "survivors", "periods", "instrument"])
def test_every_estimand_recovers_its_unrounded_fit(name, method):
    design = qk.simulation.design(name, **({"covariates": 5} if name == "sd1" else {}))
    data, idle = design.sample(2000, 1), {"ipw": ["outcome_model"], "naive": ["outcome_model", "propensity"]}
    idle["regression"] = [] if name in ("survivors", "instrument") else ["propensity"]
    idle["naive"] = [] if name == "mediation" else idle["naive"]
    settings = {key: value for key, value in PARAMETRIC.items() if key not in idle.get(method, [])}
    settings |= {"method": method, "inference": "none"}
    step = data["y"].std() / 4
    rounded = design.fit(data.assign(y=(data["y"] / step).round() * step), resolution=step, **settings)
    gaps = rounded.potential_quantiles()["estimate"] - design.fit(data, **settings).potential_quantiles()["estimate"]
    assert gaps.abs().mean() < step / 8  # half of what rounding alone leaves


@given(st.integers(0, 999), st.floats(-1e3, 1e3), st.sampled_from([0.001, 0.1, 2.5, 60]))
def test_shift_scale_order_and_weights(seed, shift, step):
    def point(data, **settings):
        return estimates(qk.qte(data, "y", "t", inference="none", **settings))

    data = latencies(202, seed)
    moved = data.assign(y=shift + step * data["y"]).sample(frac=1, random_state=seed)
    expected = point(data.loc[data.index.repeat(data["w"])], resolution=1)
    np.testing.assert_allclose(point(moved, resolution=step, weights="w") / step, expected, atol=1e-6)


def test_a_column_in_single_precision_is_accepted():
    data = latencies(400)
    tenths = qk.qte(data.assign(y=(data["y"] / 10).astype("float32")), "y", "t", resolution=0.1, seed=1)
    np.testing.assert_allclose(10 * estimates(tenths), estimates(qk.qte(data, "y", "t", resolution=1)), atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"resolution": 0}, "above 0"),
        ({"resolution": True}, "above 0"),
        ({"resolution": 2}, "not a whole number of such steps"),
        ({"resolution": 0.5}, "Set resolution=1"),
        ({"resolution": 1e-15}, "finer than"),
        ({"resolution": 1, "jitter": True}, "Remove one of the two"),
        ({"resolution": 1, "method": "tmle"}, "thresholds of its own"),
        ({"resolution": 1, "method": "ldml"}, "thresholds of its own"),
    ],
)
def test_what_cannot_work_is_refused_before_fitting(data, settings, words):
    with pytest.raises(qk.InputError, match=words):
        quick(data.assign(y=data["y"].round()), propensity=Forbidden(), **settings)


def test_a_spike_or_a_step_too_coarse_warns():
    data = latencies(4000)
    zeros = data.assign(y=(data["y"] - 39).clip(lower=0))
    assert warned(qk.qte(zeros, "y", "t", resolution=1, seed=1), "Coarse resolution at the levels 0.1, 0.25:")
    assert warned(qk.qte(latencies(20_000, spread=0.6), "y", "t", resolution=1, seed=1), "Coarse resolution")


def test_the_intervals_allow_for_the_bias_of_a_step_too_coarse():
    """The step is over one and a half standard deviations, and the bias in the tails several standard errors."""
    rng, treated = np.random.default_rng(1), np.arange(40_000) % 2
    data = pd.DataFrame({"t": treated, "y": np.round(rng.normal(10 + 0.3 * treated, 0.6))})
    table = qk.qte(data, "y", "t", resolution=1, seed=1).table()
    assert (table["estimate"] - 0.3).abs().max() > 0.05
    assert ((table["conf_low"] < 0.3) & (table["conf_high"] > 0.3)).all()
