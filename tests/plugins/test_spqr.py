import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import qtekit as qk
from helpers import errors, estimates
from qtekit.extend import Context
from qtekit_outcome.spqr.network import PRIORS, Batch, Network


def fitted(x, y, warn=pytest.fail, **settings):
    return qk.outcome_model("spqr", **settings).fit(x, y, Context(rng=np.random.default_rng(1), warn=warn))


@pytest.mark.parametrize("prior", [None, *PRIORS])
@pytest.mark.parametrize("activation", ["tanh", "relu"])
@given(hidden=st.lists(st.integers(1, 4), max_size=3), sampling=st.booleans(), seed=st.integers(0, 99))
def test_gradients_agree_with_finite_differences(prior, activation, hidden, sampling, seed):
    rng, network = np.random.default_rng(seed), Network.of((2, *hidden, 5), activation, prior, 1.0)
    batch = Batch(rng.normal(size=(1, 9, 2)), rng.random((1, 9, 5)), rng.random((1, 9)))
    options = {"sampling": sampling, "masks": [2.0 * (rng.random((1, 9, width)) < 0.5) for width in hidden]}
    point, steps = 0.5 * rng.normal(size=(1, network.size)), 1e-6 * np.eye(network.size)
    above, below = (network.log_posterior(point + sign * steps, batch, **options)[0] for sign in (1, -1))
    np.testing.assert_allclose(network.log_posterior(point, batch, **options)[1][0], (above - below) / 2e-6, atol=1e-5)


@pytest.mark.parametrize("transform", ["identity", "log", "asinh"])
def test_densities_integrate_to_the_cdf_which_goes_on_beyond_the_data(transform):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(300, 1))
    y = np.exp(0.3 * x[:, 0] + 0.3 * rng.normal(size=300))
    prediction, points = (
        fitted(x, y, transform=transform).predict(np.array([[-2.0], [0], [9]])),
        np.linspace(-10, 40, 100_001),
    )
    integral = cumulative_trapezoid(prediction.pdf(points), points, initial=0)
    np.testing.assert_allclose(integral[:, -1], 1, atol=1e-3)
    np.testing.assert_allclose(integral, prediction.cdf(points), atol=1e-3)
    assert (prediction.pdf(np.array([0.95 * y.min(), 1.05 * y.max()])) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "mle", "dropout": 0.1},
        {"hidden": (8, 8), "activation": "relu"},
        *({"prior": each} for each in PRIORS),
        {"smoothing": 0},
    ],
)
def test_it_learns_the_beta_example(settings):
    design = qk.simulation.design("beta")
    data, new = design.sample(1000, 1), design.sample(200, 2)
    found = fitted(data[design.covariates].to_numpy(), data["y"].to_numpy(), **settings).predict(
        new[design.covariates].to_numpy()
    )
    assert np.abs(found.ppf(np.array([0.1, 0.5, 0.9])) - design.truth(new, [0.1, 0.5, 0.9])).mean() < 0.04


def test_a_heavy_tail_does_not_blur_the_centre():
    rng, levels = np.random.default_rng(1), np.array([0.25, 0.5, 0.75])
    x = rng.uniform(-1, 1, (2000, 1))
    found = fitted(x, 2 * x[:, 0] + rng.standard_cauchy(2000)).predict(x[:50]).ppf(levels)
    assert np.abs(found - 2 * x[:50] - stats.cauchy.ppf(levels)).mean() < 0.3


def test_sizes_are_chosen_by_the_held_out_score_and_a_short_run_warns():
    design, doubts = qk.simulation.design("quinn2"), []
    x, y = np.hsplit(design.sample(1000, 1)[["x1", "y"]].to_numpy(), 2)
    found = fitted(x, y[:, 0], hidden=[(), 12], basis=[4, 14]).diagnostics
    assert (found["hidden"], found["basis"]) == (["12"], [14])
    fitted(x, y[:, 0], warn=doubts.append, steps=20)
    assert "did not converge" in doubts[0]


def test_what_has_no_density_or_no_effect_is_refused():
    with pytest.raises(qk.InputError, match="too few for a density"):
        qk.conditional(qk.simulation.design("rounded").sample(300, 1), "y", ["x1"])
    with pytest.raises(qk.InputError, match="prior has no effect"):
        qk.outcome_model("spqr", method="mle", prior="gp")


@pytest.mark.slow
def test_the_double_score_recipe_gives_effects_densities_and_conditional_effects():
    design = qk.simulation.design("xu3")
    data = design.sample(500, 1)
    fit = design.fit(data, recipe="spqr_ds", inference=qk.inference("posterior", draws=50), seed=1)
    assert (np.abs(estimates(fit) - design.truth()) < 3.5 * errors(fit)).all()
    for _, rows in fit.densities().groupby("potential_outcome"):
        assert np.trapezoid(rows["density"], rows["value"]) == pytest.approx(0.97, abs=0.02)
    effects = fit.conditional_effects(data[:100], 0.5)
    x1, x2, x3, x4 = data[["x1", "x2", "x3", "x4"]][:100].to_numpy().T
    truth = 2 * np.tanh(x1 + 0.5 * x2 - x3**2) - 2 * np.tanh(x2 - x3 + 0.5 * x4) - 0.5 * stats.skewnorm.median(3)
    assert np.mean((effects["conf_low"] < truth) & (truth < effects["conf_high"])) > 0.8
    assert np.corrcoef(effects["estimate"], truth)[0, 1] > 0.9


@pytest.mark.pymc
@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("criterion", ["waic", "loo"])
def test_nuts_agrees_with_map_and_reports_its_convergence(criterion):
    pytest.importorskip("nutpie")
    design, levels = qk.simulation.design("beta"), np.array([0.25, 0.5, 0.75])
    data = design.sample(200, 1)
    x, y = data[design.covariates].to_numpy(), data["y"].to_numpy()
    settings = {"method": "nuts", "hidden": 3, "basis": 8, "draws": 50, "tune": 100, "criterion": criterion}
    sampled, trained = fitted(x, y, warn=lambda message: None, **settings), fitted(x, y)
    assert np.abs(sampled.predict(x).ppf(levels) - trained.predict(x).ppf(levels)).mean() < 0.04
    assert sampled.diagnostics["score"][0] == pytest.approx(trained.diagnostics["score"][0], abs=0.15)
    assert {"r_hat", "ess_min", "divergences"} <= set(sampled.diagnostics) and "posterior" in sampled.idata


@pytest.mark.pymc
@pytest.mark.lowest
def test_no_two_chains_share_a_start_and_the_seed_decides_them(monkeypatch):
    pytest.importorskip("nutpie")
    from qtekit_outcome.spqr import nuts

    given, one_start_each = [], nuts.one_start_each

    def recorded(starts):
        start = one_start_each(starts)
        return lambda seed: given.append(start(seed)) or given[-1]

    monkeypatch.setattr(nuts, "one_start_each", recorded)
    x, y = np.random.default_rng(1).random((2, 60))
    settings = {"method": "nuts", "hidden": 2, "basis": 5, "draws": 10, "tune": 10, "chains": 3, "folds": 2}
    first, second = (fitted(x[:, None], y, warn=lambda message: None, **settings) for _ in range(2))
    assert len(given) == 6 and len(np.unique(given[:3], axis=0)) == 3
    np.testing.assert_array_equal(*(each.idata["posterior"]["parameters"] for each in (first, second)))


def test_one_model_serves_both_arms_unless_another_learner_takes_its_place():
    design = qk.simulation.design("xu1")
    data, settings = design.sample(200, 1), {"recipe": "spqr_ds", "propensity": "logit", "inference": "none", "seed": 1}
    pooled = design.fit(data, **settings)
    assert pooled.models["outcome_treated"][0] is pooled.models["outcome_control"][0]
    assert design.fit(data, n_jobs=2, **settings).table().equals(pooled.table())
    assert "both arms" not in design.fit(data, outcome_model="qr", **settings).summary()
