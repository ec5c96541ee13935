"""The adaptive learners, against known conditional distributions and known effects."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, ndtr

import qtekit as qk
from helpers import errors, estimates
from qtekit.extend import Context

NAMES = ("a", "b", "c", "d")
LEVELS = np.array([0.1, 0.5, 0.9])
SMALL_BART = qk.propensity("bart", trees=10)


def fitted(x, y, **context):
    return qk.outcome_model("adaptive").fit(x, y, Context(rng=np.random.default_rng(1), names=NAMES, **context))


def said(fit):
    return " ".join(fit.summary().split())


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (lambda x, e: x[:, 0] - x[:, 1] + e, "a line"),
        (lambda x, e: 1.5 * np.abs(x[:, 0]) + e, "curves (a"),
        (lambda x, e: x[:, 1] * x[:, 2] + e, "interactions (b × c"),
        (lambda x, e: 3 * (x[:, 0] > 0.5) * (x[:, 3] < 0) + e, "a × d"),
        (lambda x, e: np.exp(x[:, 0] + e), "normal scores"),
        (lambda x, e: np.exp(0.5 * x[:, 1]) * e, "unequal spread"),
    ],
)
def test_it_finds_each_kind_of_shape_and_says_so(outcome, words):
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2000, 4)), rng.normal(size=(1000, 4))
    model = fitted(x, outcome(x, rng.normal(size=len(x))))
    for error in (-1.3, 0.0, 1.3):
        assert np.abs(model.predict(new).cdf_at(outcome(new, error)) - ndtr(error)).mean() < 0.05
    assert words in model.choice


@pytest.mark.parametrize(
    "mean",
    [
        lambda x: 2.5 * np.exp(-2 * (np.hypot(x[:, 0], x[:, 1]) - 1.2) ** 2),
        lambda x: x[:, 0] * x[:, 1] * x[:, 2],
        lambda x: 1.4 * np.sin(4 * x[:, 0]),
        lambda x: x[:, 0] * (x[:, 4:] @ np.linspace(-1.5, 1.5, 15)),
    ],
    ids=["ring", "triple", "wave", "slopes by site"],
)
def test_it_finds_shapes_that_have_no_slope(mean):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(2000, 4)), rng.integers(16, size=(2000, 1)) == np.arange(1, 16)])
    model = qk.outcome_model("adaptive").fit(x[:1000], mean(x[:1000]) + rng.normal(size=1000), Context(rng=rng))
    assert np.var(model.predict(x[1000:]).ppf(LEVELS)[:, 1] - mean(x[1000:])) < np.var(mean(x)) / 3


def test_it_keeps_a_mass_at_zero():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 4))
    predicted = fitted(x, np.maximum(x[:, 0] + rng.normal(size=len(x)), 0)).predict(x)
    assert predicted.cdf(np.array([-1e-9])).max() == 0
    # Twenty levels place a mass only to within 0.05, which adds to the error of the fit.
    assert np.abs(predicted.cdf(np.zeros(1))[:, 0] - ndtr(-x[:, 0])).mean() < 0.1


def test_one_wild_covariate_does_not_spoil_the_other_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 4))
    y, wild = 2 * x[:, 0] + rng.normal(size=600), x.copy()
    wild[0, 0] = 1e9
    assert np.abs(fitted(wild, y).predict(x[1:]).ppf(LEVELS)[:, 1] - 2 * x[1:, 0]).mean() < 0.4


def test_held_out_predictions_do_not_memorise_clusters():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(60), 15)
    x, y = rng.normal(size=(60, 4))[groups], rng.normal(size=60)[groups] + 0.3 * rng.normal(size=900)

    def explained(model):
        return 1 - np.var(y - model.held_out(np.arange(900)).predict(x).ppf(LEVELS)[:, 1]) / np.var(y)

    assert explained(fitted(x, y, groups=groups)) < 0.25 < 0.6 < explained(fitted(x, y))


def test_weights_decide_which_curve_is_learned():
    rng = np.random.default_rng(0)
    x, heavy = rng.normal(size=(2000, 4)), np.arange(2000) % 2 == 0
    y = np.where(heavy, 1, -1) * x[:, 0] * x[:, 1] + rng.normal(size=2000)
    medians = fitted(x, y, weights=np.where(heavy, 1.98, 0.02)).predict(x).ppf(LEVELS)[:, 1]
    assert np.abs(medians - x[:, 0] * x[:, 1]).mean() < 0.2


@cache
def in_units(name, shift, scale):
    design = qk.simulation.design(name)
    data = design.sample(300, 1)
    return design.fit(data.assign(y=shift + scale * data["y"]), propensity=SMALL_BART, seed=1)


@settings(max_examples=6)
@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e3), st.sampled_from(["interaction", "skewed"]))
def test_the_default_follows_a_shift_and_a_scale(shift, scale, name):
    first, second = in_units(name, 0, 1), in_units(name, shift, scale)
    assert (np.abs(estimates(second) / scale - estimates(first)) < 0.05 * errors(first)).all()


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_row_order_and_swapped_arms_change_the_default_by_less_than_its_error(seed):
    design = qk.simulation.design("interaction")
    data = design.sample(800, seed)
    fit, other = design.fit(data, seed=1), data.assign(t=1 - data["t"]).sample(frac=1, random_state=seed)
    assert np.mean(np.abs(estimates(design.fit(other, seed=1)) + estimates(fit)) / errors(fit)) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["interaction", "kang_schafer", "steps", "spread", "ring", "sites", "hurdle"])
def test_the_default_is_right_where_confounding_is_not_linear(name):
    design = qk.simulation.design(name)
    fit = design.fit(design.sample(2000, 1), quantiles=[0.25, 0.5, 0.9], seed=1)
    assert (np.abs(estimates(fit) - design.truth(fit.quantiles)) < 3.5 * errors(fit)).all()


def test_the_outcome_model_alone_removes_a_product_that_a_logit_misses():
    design = qk.simulation.design("interaction")
    data = design.sample(3000, 1)
    adaptive, linear = (
        design.fit(data, propensity="logit", outcome_model=m, inference="none", seed=1) for m in ("adaptive", "qr")
    )
    assert np.abs(estimates(adaptive) - 1).mean() < 0.2 < 0.5 < np.abs(estimates(linear) - 1).mean()
    assert "interactions (x1 × x2)" in said(adaptive) and "recalibrated" not in said(adaptive)


def test_nested_regressions_bend_too():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(3000, 2)), columns=["a", "b"])
    product = data["a"] * data["b"]
    data["t"] = 1 * (rng.random(3000) < 0.1 + 0.8 * expit(product))
    data["m"] = 0.5 * data["t"] + product + rng.normal(size=3000)
    data["y"] = data["t"] + data["m"] + product + rng.normal(size=3000)
    fit = qk.mediation(
        data, "y", "t", ["a", "b"], mediators=["m"], quantiles=[0.25, 0.75], propensity=SMALL_BART, seed=1
    )
    assert (np.abs(estimates(fit) - np.repeat([1.5, 1, 0.5], 2)) < 3.5 * errors(fit)).all()
    models = fit.models["nested"][0].predict(np.array([[1.0, 1.0], [1.0, -1.0]]))
    np.testing.assert_allclose(models.ppf(np.array([0.5]))[:, 0], [3, -1], atol=0.5)


@cache
def with_options(**options):
    design = qk.simulation.design("interaction")
    learners = {} if options.get("method") == "regression" else {"propensity": SMALL_BART}
    return design.fit(design.sample(600, 1), seed=1, **learners, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"inference": qk.inference("posterior", draws=50)},
        {"inference": qk.inference("two_stage", draws=100, posterior_draws=10)},
        {"inference": qk.inference("posterior", draws=50), "method": "regression"},
        {"average": "estimates"},
        {"repeats": 2},
        {"folds": 3},
        {"target": "treated"},
    ],
    ids=str,
)
def test_the_default_serves_every_option(options):
    plain, fit = with_options(), with_options(**options)
    assert (np.abs(estimates(fit) - 1) < 3.5 * errors(fit)).all()
    assert 0.5 < np.mean(errors(fit) / errors(plain)) < 2
    assert not fit.table().equals(plain.table())


def test_jittered_counts_stay_counts():
    design = qk.simulation.design("rounded")
    fit = design.fit(design.sample(600, 1), jitter=True, inference="none", seed=1)
    assert (estimates(fit) % 0.5 == 0).all() and (np.abs(estimates(fit) - design.truth()) <= 1).all()


def test_conditional_effects_follow_a_curve_and_cover_it():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["a", "b"]).assign(t=np.arange(2000) % 2)
    data["y"] = data["b"] + data["t"] * data["a"] ** 2 + rng.normal(size=2000)
    new = pd.DataFrame({"a": [-1.5, 0, 1.5], "b": 0.0})
    table = qk.qte(data, "y", "t", ["a", "b"], propensity=qk.known(0.5), seed=1).conditional_effects(new, 0.5)
    assert (np.abs(table["estimate"] - new["a"] ** 2) < 3 * table["std_error"]).all()
    assert table["std_error"].max() < 0.4


def test_the_large_sample_propensity_is_as_accurate_as_bart():
    data = qk.simulation.design("curved", covariates=5).sample(5000, 1)
    x, target = data.filter(regex="^x").to_numpy(), data["t"].to_numpy(float)
    models = [
        qk.propensity(n).fit(x, target, Context(rng=np.random.default_rng(1))) for n in ("adaptive_logit", "bart")
    ]
    adaptive, bart = (np.sqrt(np.mean((model.predict(x) - data["propensity"]) ** 2)) for model in models)
    assert adaptive < 1.1 * bart


def test_recalibration_takes_back_shrinkage_along_the_outcomes_score():
    class Shrunk:
        capabilities = frozenset({"in_sample", "seeded", "shrunk"})

        def fit(self, x, target, context):
            return self

        def predict(self, x):
            return expit(0.3 * x[:, 0])

    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=8000)})
    data["t"] = rng.random(8000) < expit(data["x"])
    fit = qk.qte(
        data.assign(y=data["x"] + rng.normal(size=8000)), "y", "t", ["x"], propensity=Shrunk(), inference="none", seed=1
    )
    assert np.abs(fit.propensities()["raw"] - expit(data["x"])).mean() < 0.03
    assert "recalibrated" in said(fit)


@pytest.mark.parametrize("recipe", ["bdr", "bdrs", "boms"])
def test_recipes_keep_the_papers_learners(data, recipe):
    words = said(qk.qte(data[:150], "y", "t", ["x1", "x2"], recipe=recipe, inference="none", seed=1))
    assert "adaptive on" not in words and "recalibrated" not in words


def test_a_choice_of_rows_that_spares_the_rare_class_leaves_the_propensity_right(monkeypatch):
    monkeypatch.setattr("qtekit_common.rows.ENOUGH_ROWS", 6000)
    rng = np.random.default_rng(1)
    x = rng.standard_normal((30_000, 1))
    chances = 1 / (1 + np.exp(3 - x[:, 0]))
    model = qk.propensity("adaptive_logit").fit(x, 1.0 * (rng.random(len(x)) < chances), Context(rng=rng))
    assert np.abs(np.log(model.held_out(np.arange(len(x))).predict(x) / chances)).mean() < 0.08


@pytest.mark.parametrize("seed", range(3))
def test_dummies_have_no_curves_and_no_products_within_their_category(seed):
    rng = np.random.default_rng(seed)
    school, union = rng.integers(8, size=3000), rng.integers(2, size=3000)
    x = np.column_stack([*(school == value for value in range(1, 8)), union]) * 1.0
    y = (school >= 5) * (1 + 2 * union) + rng.normal(0, 0.5, 3000)
    names = (*(f"school{value}" for value in range(1, 8)), "union")
    model = qk.outcome_model("adaptive").fit(x, y, Context(rng=rng, names=names))
    assert "curves" not in model.choice
    assert not re.search(r"school\d\)? × (union × )?\(?school", model.choice)
    for factors in (each for found in model.location.shared.sums for each in found.terms):
        multiplied = [factor.column for factor in factors if factor.kind in ("power", "score")]
        assert sum(column < 7 for column in multiplied) <= 1 and len(set(multiplied)) == len(multiplied)
