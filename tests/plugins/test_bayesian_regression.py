import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats
from sklearn.preprocessing import PolynomialFeatures

import qtekit as qk
from qtekit.extend import Context, effective_draws
from qtekit_outcome.process import priors
from qtekit_outcome.process.gibbs import Data, run_chain

NAMES = ["bqr", "lasso", "adaptive_lasso", "horseshoe"]


def fitted(name, x, y, weights=None, **settings):
    return qk.outcome_model(name, **settings).fit(x, y, Context(rng=np.random.default_rng(0), weights=weights))


def prior_density(name, slope, inverse_scale):
    """The density of one slope, with the prior's mixing variables integrated out."""
    if name == "bqr":
        return stats.norm.pdf(slope, scale=2.5) + 0 * inverse_scale
    mixing = np.geomspace(1e-5, 1e4, 300)[:, None, None]
    if name == "horseshoe":  # the product of two half-Cauchy scales
        parts = stats.norm.pdf(slope, scale=mixing) * np.log(mixing) / (mixing**2 - 1) + 0 * inverse_scale
    elif name == "lasso":
        parts = stats.laplace.pdf(slope, scale=1 / mixing) / (1 + mixing**2) + 0 * inverse_scale
    else:
        rate = np.sqrt(inverse_scale * mixing)
        parts = rate / 2 * np.exp(-rate * np.abs(slope)) * stats.gamma.pdf(mixing, 0.5, scale=10)
    return (parts * mixing).sum(axis=0)


@pytest.mark.parametrize("name", NAMES)
def test_the_chain_matches_a_posterior_found_by_quadrature(name):
    rng, level = np.random.default_rng(1), 0.25
    x, weights = rng.normal(size=25), rng.uniform(0.5, 1.5, 25)
    y = 0.5 * x + rng.normal(size=25)
    intercept, slope, inverse = np.linspace(-3, 2, 120), np.linspace(-2, 2, 400), np.linspace(0.5, 10, 60)
    residuals = y - intercept[:, None, None] - slope[:, None] * x
    loss = (residuals * (level - (residuals < 0))) @ weights
    log = (weights.sum() + priors.SCALE_SHAPE - 1) * np.log(inverse) - inverse * (loss[..., None] + priors.SCALE_RATE)
    density = (special.softmax(log) * prior_density(name, slope[:, None], inverse)).sum(axis=2)
    prior = qk.outcome_model(name, **({"shape": 0.5, "rate": 0.1} if name == "adaptive_lasso" else {})).prior(1)
    chain = run_chain(Data(np.array([np.ones(25), x]), y, weights), level, prior, np.zeros(2), 100_000, rng)[1000:]
    for draws, grid, mass in zip(chain.T, (intercept, slope), (density.sum(axis=1), density.sum(axis=0)), strict=True):
        mean = np.average(grid, weights=mass)
        assert draws.mean() == pytest.approx(mean, abs=0.015)
        assert draws.std() == pytest.approx(np.sqrt(np.average((grid - mean) ** 2, weights=mass)), rel=0.04)


@pytest.mark.parametrize("mode", ["gibbs", "variational"])
@pytest.mark.parametrize("name", NAMES)
def test_in_a_large_sample_it_matches_classical_quantile_regression(name, mode):
    rng = np.random.default_rng(2)
    x = rng.uniform(0, 2, (4000, 2)) * [1, 1000]
    y = 500 + x @ [1, 0.002] + (1 + x[:, 0] / 2) * rng.normal(size=4000)
    model = fitted(name, x, y, mode=mode, levels=[0.1, 0.5, 0.8])
    for level, found in zip([0.1, 0.5, 0.8], model.coefficients, strict=True):
        classical = sm.QuantReg(y, sm.add_constant(x)).fit(level)
        assert (np.abs(found - classical.params) < classical.bse).all()


@pytest.mark.parametrize("name", NAMES[1:])
def test_more_covariates_than_rows(name):
    rng = np.random.default_rng(3)
    x = rng.normal(size=(580, 150))
    mean = 3 * x[:, 0] - 2 * x[:, 1]
    model = fitted(name, x[:80], mean[:80] + rng.normal(size=80))
    assert np.std(model.predict(x[80:]).ppf(np.array([0.5]))[:, 0] - mean[80:]) < 0.5 * mean.std()


@pytest.mark.parametrize("mode", ["gibbs", "variational"])
def test_a_strongly_correlated_expansion(mode):
    rng = np.random.default_rng(4)
    raw = rng.uniform(2, 3, (600, 3))
    x, mean = PolynomialFeatures(3, include_bias=False).fit_transform(raw), raw[:, 0] ** 2 * raw[:, 1]
    predicted = fitted("adaptive_lasso", x, mean + rng.normal(size=600), mode=mode).predict(x)
    assert np.abs(predicted.cdf_at(mean + 1) - stats.norm.cdf(1)).mean() < 0.05


@pytest.mark.parametrize("mode", ["gibbs", "variational"])
def test_weights_move_the_quantiles(mode):
    rng = np.random.default_rng(5)
    x, y = rng.normal(size=(3000, 1)), rng.normal(size=3000)
    weights = np.exp(y / 2) / np.exp(y / 2).mean()
    assert fitted("bqr", x, y, weights, mode=mode, levels=[0.25, 0.5]).coefficients[1, 0] == pytest.approx(0.5, abs=0.1)


def test_effective_sizes_are_right_and_show_that_tails_mix_slowly():
    noise, chain = np.random.default_rng(6).normal(size=(20_000, 4)), np.zeros((20_000, 4))
    for step in range(1, 20_000):
        chain[step] = 0.8 * chain[step - 1] + noise[step]
    np.testing.assert_allclose(effective_draws(chain), 20_000 * 0.2 / 1.8, rtol=0.2)
    design = qk.simulation.design("sd1", covariates=5)
    fit = design.fit(design.sample(1000, seed=2), propensity="logit", outcome_model="adaptive_lasso", seed=1)
    sizes = fit.diagnostics().samplers.groupby("level")["ess_median"].mean()
    assert sizes[0.025] < sizes[0.475]
