import numpy as np
import pytest
import statsmodels.api as sm

import qtekit as qk
from helpers import X, quick, warned
from qtekit.extend import Context


def test_it_matches_statsmodels_under_weights(data):
    weights = np.random.default_rng(0).uniform(0.5, 1.5, len(data))
    expected = sm.GLM(data["t"], sm.add_constant(data[X]), sm.families.Binomial(), var_weights=weights).fit().predict()
    model = qk.propensity("logit").fit(data[X].to_numpy(), data["t"].to_numpy(float), Context(weights=weights))
    np.testing.assert_allclose(model.predict(data[X].to_numpy()), expected, atol=1e-7)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_a_penalty_helps_among_many_idle_covariates(penalty):
    data = qk.simulation.design("sd1", covariates=60).sample(300, seed=1)
    x, context = data.filter(regex="^x").to_numpy(), Context(rng=np.random.default_rng(0))
    fits = [qk.propensity("logit", penalty=p).fit(x, data["t"].to_numpy(float), context) for p in (penalty, "none")]
    penalised, plain = (np.mean((model.predict(x) - data["propensity"]) ** 2) for model in fits)
    assert penalised < 0.7 * plain


def test_separation_warns(data):
    assert warned(quick(data.assign(x1=data["t"] * (data["x1"] > 1))), "perfectly")
