import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtr

import qtekit as qk
from qtekit.extend import Context
from qtekit_propensity.bart.latent import polya_gamma
from qtekit_propensity.bart.sampler import DEPTH, Data, record, stumps, sweep


def fitted(x, target, weights=None, groups=None, **settings):
    context = Context(rng=np.random.default_rng(0), weights=weights, groups=groups)
    return qk.propensity("bart", **settings).fit(x, target.astype(float), context)


def leaf_counts(depth=0):
    """The exact distribution of the number of leaves under the branching process."""
    if depth == DEPTH:
        return np.array([0, 1.0])
    split, below = 0.95 / (1 + depth) ** 2, leaf_counts(depth + 1)
    counts = split * np.convolve(below, below)
    counts[1] += 1 - split
    return counts


@pytest.mark.slow
@pytest.mark.parametrize("sparse", [False, True])
def test_without_data_the_chain_reproduces_the_tree_prior(sparse):
    data = Data(np.empty((4, 0), np.uint8), np.full(4, 10), np.empty(0), np.empty(0), False)
    forest, rng, leaves, values = stumps(50, 4, 0, 0.0), np.random.default_rng(0), [], []
    for _ in range(1000):
        sweep(data, qk.propensity("bart", sparse=sparse).prior(), forest, 20, rng)
        nodes, value = record(forest)
        leaves += np.bincount(np.cumsum(nodes[:, 0] == 1) - 1, nodes[:, 1] < 0).astype(int).tolist()
        values += value[nodes[:, 1] < 0].tolist()
    np.testing.assert_allclose(np.bincount(leaves)[:6] / len(leaves), leaf_counts()[:6], atol=0.008)
    assert np.std(values) == pytest.approx(1.5 / np.sqrt(50), rel=0.01)


@pytest.mark.parametrize(("link", "inverse", "scale"), [("probit", ndtr, 1.5), ("logit", expit, 2.4)])
def test_with_nothing_to_split_the_posterior_matches_quadrature(link, inverse, scale):
    model = fitted(np.zeros((12, 1)), np.arange(12) < 2, link=link, draws=6000, trees=5)
    index = np.linspace(-10, 10, 4001)
    density = stats.norm.pdf(index, model.offset, scale) * inverse(index) ** 2 * inverse(-index) ** 10
    draws = np.ravel(list(model.posterior(np.zeros((1, 1)), 6000)))
    for power in (1, 2):
        assert np.mean(draws**power) == pytest.approx(np.average(inverse(index) ** power, weights=density), rel=0.05)


@pytest.mark.parametrize(("shape", "tilt"), [(1, 0.5), (1, 4), (0.3, 1), (3, 2)])
def test_polya_gamma_draws_have_the_right_laplace_transform(shape, tilt):
    rng = np.random.default_rng(0)
    draws = np.array([polya_gamma(float(shape), float(tilt), rng) for _ in range(8000)])
    expected = (np.cosh(tilt / 2) / np.cosh(np.sqrt(tilt**2 / 4 + 1))) ** shape
    assert np.exp(-2 * draws).mean() == pytest.approx(expected, abs=4 * stats.sem(np.exp(-2 * draws)))


@pytest.mark.slow
def test_the_sparse_prior_learns_the_propensity_of_new_rows():
    design, rmse = qk.simulation.design("sd1"), {True: [], False: []}
    for seed in range(4):
        train, new = (design.sample(1000, seed + offset) for offset in (0, 100))
        for sparse, found in rmse.items():
            model = fitted(train.filter(regex="^x").to_numpy(), train["t"].to_numpy(), sparse=sparse)
            found.append(np.sqrt(np.mean((model.predict(new.filter(regex="^x").to_numpy()) - new["propensity"]) ** 2)))
    assert np.mean(rmse[True]) - 3 * np.std(rmse[True], ddof=1) / 2 <= 0.08
    assert np.mean(rmse[True]) < 0.9 * np.mean(rmse[False])


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_it_finds_an_interaction_and_follows_weights(link):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(2000, 3))
    truth = np.where(x[:, 0] * x[:, 1] > 0, 0.8, 0.2)
    target = rng.binomial(1, truth)
    model = fitted(x, target, weights=np.where(target == 1, 1.5, 0.5), link=link)
    assert np.abs(model.predict(x) - 3 * truth / (1 + 2 * truth)).mean() < 0.06
    np.testing.assert_allclose(np.mean(list(model.posterior(x[:5], 250)), axis=0), model.predict(x[:5]))


def test_it_does_not_memorise_assigned_clusters():
    rng, groups = np.random.default_rng(2), np.repeat(np.arange(40), 30)
    x, target = rng.normal(size=(40, 3))[groups], groups % 2
    assert np.abs(fitted(x, target).predict(x) - target).mean() < 0.1
    assert np.abs(fitted(x, target, groups=groups).predict(x) - target).mean() > 0.3
