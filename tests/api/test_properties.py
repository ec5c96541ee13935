import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qtekit as qk
from helpers import X, errors, estimates, quick

pytestmark = pytest.mark.usefixtures("few_draws")

SEEDS = st.integers(0, 10_000)
FEW = settings(max_examples=6)
METHODS = pytest.mark.parametrize("method", ["dr", "ipw", "regression", "naive"])


def sample(seed):
    return qk.simulation.design("sd1", covariates=5).sample(250, seed)


def point(data, method, **options):
    return estimates(quick(data, method=method, inference="none", **options))


@METHODS
@FEW
@given(SEEDS, st.floats(-1e4, 1e4), st.floats(1e-3, 1e5))
def test_shift_and_scale(method, seed, shift, scale):
    data = sample(seed)
    moved = point(data.assign(y=shift + scale * data["y"]), method)
    np.testing.assert_allclose(moved / scale, point(data, method), atol=1e-5)


@METHODS
@FEW
@given(SEEDS)
def test_row_order(method, seed):
    data = sample(seed)
    np.testing.assert_allclose(point(data.sample(frac=1, random_state=seed), method), point(data, method), atol=1e-7)


@METHODS
@FEW
@given(SEEDS)
def test_swapped_arms(method, seed):
    data = sample(seed)
    np.testing.assert_allclose(point(data, method, treated_value=0), -point(data, method), atol=1e-7)


@METHODS
@pytest.mark.parametrize("target", ["all", "treated"])
@FEW
@given(SEEDS)
def test_weights_are_repeated_rows(method, target, seed):
    data = sample(seed).assign(w=np.random.default_rng(seed).integers(1, 4, 250))
    repeated = point(data.loc[data.index.repeat(data["w"])], method, target=target)
    np.testing.assert_allclose(point(data, method, weights="w", target=target), repeated, atol=1e-6)


@FEW
@given(SEEDS, st.floats(1e-3, 1e3))
def test_errors_follow_the_scale_of_the_outcome_and_ignore_that_of_the_weights(seed, scale):
    data = sample(seed).assign(w=np.random.default_rng(seed).uniform(1, 3, 250))
    scaled = quick(data.assign(y=data["y"] * scale, w=data["w"] * scale), weights="w")
    np.testing.assert_allclose(errors(scaled) / scale, errors(quick(data, weights="w")), rtol=1e-4)


def test_the_default_learners_follow_the_units_of_all_columns(data):
    """In the variational mode, since a Markov chain magnifies rounding into the noise of another seed."""
    moved = data.assign(y=1e6 + 1000 * data["y"], x1=data["x1"] / 4000 + 3)
    model = qk.outcome_model("adaptive_lasso", mode="variational")
    first, second = (estimates(qk.qte(each, "y", "t", X, outcome_model=model, seed=1)) for each in (data, moved))
    np.testing.assert_allclose(second / 1000, first, atol=1e-5)


@FEW
@given(SEEDS, st.sampled_from(["wald", "basic", "percentile"]), st.sampled_from([0.01, 1, 4]))
def test_the_band_holds_the_interval_and_quantiles_rise(seed, interval, step):
    data = sample(seed)
    fit = quick(data.assign(y=(data["y"] / step).round()), interval=interval, quantiles=[0.01, 0.3, 0.5, 0.99])
    table = fit.table()
    assert (np.diff(table[["band_low", "conf_low", "conf_high", "band_high"]], axis=1) >= 0).all()
    assert fit.potential_quantiles().groupby("potential_outcome")["estimate"].is_monotonic_increasing.all()
