from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog
from scipy.special import expit

import qtekit as qk
from helpers import Linear, X, errors, estimates, quick, warned
from qtekit.extend import Context

PLUGINS = qk.plugins().query("package == 'qtekit' and name not in ('bambi', 'pymc_bart')").groupby("group")["name"]


def fitted(learner, x, target, **fields):
    return learner.fit(x, np.asarray(target, float), Context(rng=np.random.default_rng(1), **fields))


@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(["plain", "tied", "zeros", "collinear", "rare"]),
    n=st.sampled_from([30, 1500]),
)
def test_qr_reaches_the_check_loss_of_a_linear_program(seed, kind, n):
    rng, levels = np.random.default_rng(seed), [0.03, 0.3, 0.5, 0.9]
    x, weights = rng.normal(size=(n, 3)), rng.exponential(size=n)
    y = x[:, 0] + rng.standard_t(2, n)
    x, y = {
        "plain": (x, y),
        "tied": (x.round(), y.round()),
        "zeros": (x, np.maximum(y, 0)),
        "collinear": (np.c_[x, x[:, 0] - x[:, 1]], y),
        "rare": (np.c_[x, np.arange(n) < 2], y),
    }[kind]
    design = np.c_[np.ones(n), x]
    model = fitted(qk.outcome_model("qr", levels=levels), x, y, weights=weights / weights.mean(), warn=pytest.fail)
    for level, residuals in zip(levels, y - model.coefficients @ design.T, strict=True):
        dual = linprog(-y, A_eq=design.T, b_eq=0 * design[0], bounds=np.outer(weights, [level - 1, level]))
        assert weights @ (residuals * (level - (residuals < 0))) == pytest.approx(-dual.fun, rel=1e-7)


@pytest.mark.parametrize("basis", ["power", "spline"])
def test_the_sieve_chooses_an_order_and_survives_repeated_knots(basis):
    rng = np.random.default_rng(1)
    x = np.c_[rng.uniform(-2, 2, 3000), rng.random(3000) < 0.1, np.maximum(rng.normal(size=3000) - 0.5, 0)]
    truth = expit(x[:, 0] ** 2 - 1 + x[:, 1])
    model = fitted(qk.propensity("sieve", basis=basis), x, rng.binomial(1, truth))
    assert model.diagnostics["order"][0] >= 2
    assert np.abs(model.predict(x) - truth).mean() < 0.035


def test_post_lasso_keeps_the_true_covariates_unshrunk():
    data = qk.simulation.design("sd1").sample(3000, 1)
    slopes = fitted(
        qk.propensity("logit", penalty="post_lasso"), data.filter(regex="^x").to_numpy(), data["t"]
    ).standardised[1:]
    np.testing.assert_allclose(slopes[:3], 1, atol=0.15)
    assert np.count_nonzero(slopes[3:]) <= 5


def test_location_scale_learns_a_changing_variance_and_skewed_errors():
    rng, levels = np.random.default_rng(1), np.array([0.1, 0.5, 0.9])
    x = rng.uniform(-1, 1, (8000, 1))
    y = np.exp(x[:, 0] + 0.5 * np.exp(0.5 * x[:, 0]) * (rng.exponential(size=8000) - 1))
    model = fitted(qk.outcome_model("location_scale", variance="linear", errors="kernel", log=True), x, y)
    truth = np.exp(x[:9] + 0.5 * np.exp(0.5 * x[:9]) * (stats.expon.ppf(levels) - 1))
    np.testing.assert_allclose(model.predict(x[:9]).ppf(levels), truth, rtol=0.07)
    with pytest.raises(qk.InputError, match="positive outcome"):
        fitted(qk.outcome_model("location_scale", log=True), x, y - 1)


@pytest.mark.parametrize("name", ["dpm", "distribution_regression"])
def test_flexible_models_find_two_modes(name):
    rng, points = np.random.default_rng(1), np.linspace(-5, 5, 21)
    x = rng.normal(size=(2000, 1))
    y = np.where(rng.random(2000) < expit(x[:, 0]), 3, -3) + rng.normal(size=2000)
    truth = expit(x[:99]) * stats.norm.cdf(points - 3) + expit(-x[:99]) * stats.norm.cdf(points + 3)
    assert np.abs(fitted(qk.outcome_model(name), x, y).predict(x[:99]).cdf(points) - truth).mean() < 0.02


def test_draws_of_a_quantile_process_have_the_sampling_spread():
    rng, median = np.random.default_rng(1), np.array([0.5])
    x = rng.normal(size=(3000, 2))
    model = fitted(qk.outcome_model("bqr", mode="variational"), x, x[:, 0] + rng.normal(size=3000))
    draws = [each.ppf(median)[0, 0] for each in model.posterior(np.zeros((1, 2)), 400)]
    assert np.std(draws) == pytest.approx(np.sqrt(np.pi / 2 / 3000), rel=0.3)


@pytest.mark.parametrize("propensity", PLUGINS.get_group("propensity"))
def test_every_propensity_runs_with_every_outcome_model(propensity, remembering):
    design = qk.simulation.design("sd1", covariates=5)
    data = design.sample(300, 1)
    for name in PLUGINS.get_group("outcome_model"):
        learners = {
            "propensity": remembering("propensity", propensity),
            "outcome_model": remembering("outcome_model", name),
        }
        fit = design.fit(data, folds=2, inference=qk.inference("eif", draws=100), seed=1, **learners)
        assert (np.abs(estimates(fit) - design.truth()) < 4 * errors(fit)).all(), name


@pytest.mark.slow
@pytest.mark.parametrize("target", ["all", "treated"])
@pytest.mark.parametrize("method", ["tmle", "ldml"])
def test_the_debiased_methods_agree_and_survive_a_wrong_outcome_model(method, target):
    data = qk.simulation.design("sd1", covariates=5).sample(6000, 1)
    fit, reference = quick(data, method=method, target=target), quick(data, target=target)
    assert (np.abs(estimates(fit) - estimates(reference)) < errors(reference)).all()
    np.testing.assert_allclose(errors(fit), errors(reference), rtol=0.25)
    wrong = quick(data, method=method, target=target, nuisances={"outcome": ["x4", "x5"]})
    assert (np.abs(estimates(wrong) - estimates(reference)) < 3 * errors(wrong)).all()
    assert not warned(wrong, "converge")


@pytest.mark.parametrize("method", ["tmle", "ldml"])
@pytest.mark.parametrize("name", ["zeros", "rounded"])
def test_they_are_exact_on_point_masses(method, name):
    design, levels = qk.simulation.design(name), [0.15] if name == "zeros" else [0.15, 0.42, 0.62, 0.78]
    fit = quick(design.sample(8000, 1), X[:3], method=method, quantiles=levels, inference="none")
    assert estimates(fit).tolist() == design.truth(levels).tolist()


@cache
def in_units(method, shift, scale):
    data = qk.simulation.design("sd1", covariates=5).sample(300, 1)
    return estimates(quick(data.assign(y=shift + scale * data["y"]), method=method, inference="none"))


@pytest.mark.parametrize("method", ["tmle", "ldml"])
@settings(max_examples=6)
@given(shift=st.floats(-100, 100), scale=st.floats(0.01, 100))
def test_they_follow_the_units(method, shift, scale):
    np.testing.assert_allclose(in_units(method, shift, scale) / scale, in_units(method, 0, 1), atol=1e-5)


def test_adjusting_for_the_propensity_removes_confounding():
    design = qk.simulation.design("sd1", covariates=5)
    data, names = design.sample(8000, 1), []

    class Watched(Linear):
        def fit(self, x, target, context):
            names.append(context.names)
            return super().fit(x, target, context)

    for choice in ("propensity", "both"):
        fit = quick(
            data, method="regression", propensity="logit", outcome_model=Watched(), adjust_for=choice, inference="none"
        )
        np.testing.assert_allclose(estimates(fit), design.truth(), atol=0.35)
    assert names[0] == ("logit(propensity)",) and names[2] == tuple(X)
    assert warned(fit, "collinear")
    quick(data, recipe="bpsa", propensity="logit", outcome_model=Watched(), inference="none")
    assert names[-1] == ("propensity",)


def test_firpos_variance_matches_the_bootstrap():
    data = qk.simulation.design("example1").sample(3000, 1)
    fit = qk.qte(data, "y", "t", X[:4], recipe="fipw", propensity="logit", seed=1)
    assert "Firpo" in fit.summary()
    np.testing.assert_allclose(
        fit.functional("mean").std_error, fit.infer("bootstrap").functional("mean").std_error, rtol=0.2
    )
    with pytest.raises(qk.InputError, match="unpenalised"):
        qk.qte(data, "y", "t", X[:4], method="ipw", propensity="bart", inference="firpo")


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["fipw", "tmle", "ldml", "bpsa", "bnp"])
def test_every_recipe_recovers_the_truth(recipe):
    design = qk.simulation.design("sd1", covariates=5)
    scheme = qk.inference("posterior", draws=30) if recipe in ("bpsa", "bnp") else None
    fit = design.fit(design.sample(800, 1), recipe=recipe, inference=scheme, seed=1)
    assert (np.abs(estimates(fit) - design.truth()) < 3.5 * errors(fit)).all() and errors(fit).max() < 1.2


def test_a_polynomial_has_all_products_but_the_redundant(data):
    assert "on 55 covariates" in quick(data, qk.polynomial(X, 3), inference="none").summary()
    fit = quick(data.assign(d=data["x2"] > 0), qk.polynomial(["x1", "d"], 2))
    assert "on 4 covariates" in fit.summary() and not warned(fit, "Dropped")
    with pytest.raises(qk.InputError, match="above the limit"):
        qk.qte(qk.simulation.design("sd1").sample(50, 1), "y", "t", qk.polynomial([f"x{k}" for k in range(1, 41)], 6))


def test_compare_gives_one_table_and_one_plot(data):
    fits = {"_a<b>": quick(data), "naive": qk.qte(data, "y", "t", inference="none")}
    comparison = qk.compare(fits)
    assert comparison.table().query("fit == 'naive'")["estimate"].tolist() == estimates(fits["naive"]).tolist()
    assert [text.get_text() for text in comparison.plot().get_legend().get_texts()] == list(fits)
    assert "<b>" not in comparison._repr_html_() and "naive" in repr(comparison)
    with pytest.raises(qk.InputError, match="confidences"):
        qk.compare({**fits, "other": quick(data, confidence=0.9)})
