"""Standard errors include the error of models that learned from a sample."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import qtekit as qk
from qtekit.equations.distributions import Repeated

pytestmark = pytest.mark.usefixtures("coarse_grid")

EIF = qk.inference("eif", draws=500)  # enough for standard errors without simulation error


class OffLogit:
    """The true propensity, with a slope that is off by as much as a small sample might leave it."""

    capabilities = frozenset({"seeded", "weights"})

    def __init__(self, slope):
        self.slope = slope

    def fit(self, x, target, context):
        return self

    def predict(self, x):
        return expit(self.slope * x[:, 0])


class Blind:
    """An outcome model that ignores the confounder."""

    capabilities = frozenset({"seeded", "weights"})

    def fit(self, x, target, context):
        return self

    def predict(self, x):
        return Repeated(qk.extend.LocationScale(np.zeros(1), 1.4), np.zeros(len(x), int))


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", 10_000)
    monkeypatch.setattr("qtekit.streaming.sampling.SAMPLE_ROWS", 1_000)
    monkeypatch.setattr("qtekit.streaming.model_error.MOST_ROWS", 8_000)
    rng = np.random.default_rng(0)
    x = rng.normal(size=24_000)
    t = 1 * (rng.random(len(x)) < expit(0.5 * x))
    columns = {"y": x + rng.normal(size=len(x)) + t, "g": rng.integers(2, size=len(x)), "w": 1 + rng.random(len(x))}
    return pd.DataFrame({"x": x, "t": t, **columns})


@pytest.mark.parametrize("options", [{}, {"by": "g", "weights": "w"}, {"target": "treated"}])
def test_the_standard_error_is_as_large_as_the_bias_that_the_models_leave(data, options):
    options = {"outcome_model": Blind(), "inference": EIF, "seed": 1, **options}
    right, off = (qk.qte(data, "y", "t", ["x"], propensity=OffLogit(slope), **options).table() for slope in (0.5, 0.3))
    bias = off["estimate"] - right["estimate"]
    assert (bias > 2 * right["std_error"]).all()
    assert np.allclose(off["std_error"], np.hypot(bias, right["std_error"]), rtol=0.35)


def test_models_that_agree_and_are_right_add_nothing(data):
    options = {"covariates": ["x"], "outcome_model": "location_scale", "inference": EIF, "seed": 1}
    known = qk.qte(data.assign(p=expit(0.5 * data["x"])), "y", "t", propensity=qk.known("p"), **options).table()
    learned = qk.qte(data, "y", "t", propensity=OffLogit(0.5), **options).table()
    assert np.mean(learned["std_error"] / known["std_error"]) == pytest.approx(1, abs=0.1)
