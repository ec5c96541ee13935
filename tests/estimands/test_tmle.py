import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import qtekit as qk
from helpers import errors, estimates


def fitted(noise, n, **settings):
    rng = np.random.default_rng(1)
    x = rng.normal(size=n)
    t = 1 * (rng.random(n) < expit(0.7 * x))
    data = pd.DataFrame({"x": x, "t": t, "y": 2 * x + t + noise * rng.normal(size=n)})
    return qk.qte(data, "y", "t", ["x"], recipe="tmle", seed=1, **settings)


@pytest.mark.parametrize("n", [400, 401])
def test_an_exact_outcome_model_gives_the_exact_effect(n):
    fit = fitted(0, n)
    np.testing.assert_allclose(estimates(fit), 1, atol=1e-5)
    assert not fit.warnings


@pytest.mark.parametrize("target", ["all", "treated"])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_nearly_exact_outcome_model_converges_near_the_truth(noise, target):
    fit = fitted(noise, 1000, target=target)
    assert (np.abs(estimates(fit) - 1) < 4 * errors(fit) + 1e-5).all()
    assert not fit.warnings


def test_the_tilt_converges_where_the_noise_is_finer_than_the_thresholds():
    assert not fitted(0.01, 1000).warnings
