import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qtekit as qk
from helpers import Linear, Returns, X, quick
from qtekit.extend import LocationScale

LEVELS = [0.1, 0.5, 0.9]


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"a": rng.uniform(1, 3, 600), "g": rng.choice(list("pqr"), 600), "h": rng.integers(3, size=600)}
    )
    return data.assign(y=data["a"] ** 2 + 2 * (data["g"] == "r") + rng.normal(size=600)).set_axis(np.arange(600) * 2)


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_ale_recovers_the_closed_form(correlation):
    x = np.random.default_rng(1).multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 20_000)
    known = Returns(lambda x: LocationScale(x[:, 0] ** 2 + 3 * x[:, 1] + x[:, 0] * x[:, 1], 5 + 0.5 * x[:, 0]))
    model = qk.conditional(
        pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": x[:, 0]}), "y", ["a", "b"], outcome_model=known
    )
    main = model.ale("a", quantiles=LEVELS, bins=60).query("-2 < value < 2")
    expected = (1 + correlation / 2) * (main["value"] ** 2 - 1) + 0.5 * main["value"] * stats.norm.ppf(main["quantile"])
    np.testing.assert_allclose(main["estimate"], expected, atol=0.1)
    pair = model.ale("a", "b", quantiles=0.5, bins=40).query("-1.8 < value < 1.8 and -1.8 < other_value < 1.8")
    a, b = pair["value"], pair["other_value"]
    np.testing.assert_allclose(pair["estimate"], a * b - correlation / 2 * (a**2 + b**2), atol=0.12)
    importance = model.importance(0.5, bins=60).set_index("covariate")["importance"]
    assert importance["b"] == pytest.approx(np.sqrt(9 + correlation**2 / 2), rel=0.03)


@pytest.mark.slow
def test_the_six_true_covariates_rank_first():
    design = qk.simulation.design("quinn4")
    ranks = qk.conditional(design.sample(5000, 1), "y", design.covariates, seed=1).importance([0.05, 0.95])
    assert set(ranks.groupby("covariate")["importance"].mean().nlargest(6).index) == {f"x{k}" for k in range(1, 7)}


@pytest.mark.parametrize("name", sorted(set(qk.plugins().query("group == 'outcome_model'")["name"]) - {"bambi"}))
def test_every_outcome_model_answers(name, mixed):
    model = qk.conditional(mixed, "y", ["a", "g"], outcome_model=name, seed=1)
    table = model.quantiles(mixed, LEVELS)
    assert table.index.equals(mixed.index) and (np.diff(table) >= 0).all()
    assert np.mean(mixed["y"] <= table[0.9]) == pytest.approx(0.9, abs=0.05)
    points = np.linspace(-15, 30, 3001)
    np.testing.assert_allclose(np.trapezoid(model.density(mixed[:3], points), points), 1, atol=0.06)
    assert model.cdf(mixed[:3], [-15, 30]).round(2).to_numpy().tolist() == [[0, 1]] * 3
    effect = model.ale("g", quantiles=0.5).set_index("value")["estimate"]
    assert effect["r"] - effect["q"] == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize(
    "covariates", ["bs(a, df=4) + g + C(h)", "center(a) * g", qk.polynomial(["a", "g", "h"], 2), ["g", "a"]]
)
def test_new_rows_get_the_matrix_of_the_training_rows(covariates, mixed):
    gappy = mixed.assign(g=mixed["g"].where(np.arange(600) % 9 > 0), a=mixed["a"].where(np.arange(600) % 7 > 0))
    model = qk.conditional(gappy, "y", covariates, outcome_model=Linear(), missing="indicate")
    whole = model.quantiles(gappy).to_numpy()
    np.testing.assert_allclose(whole, model._fit.prediction.ppf(np.array([0.1, 0.25, 0.5, 0.75, 0.9])))
    for row in (0, 1, 7, 9):
        np.testing.assert_allclose(model.quantiles(gappy[row : row + 1]), whole[[row]])


@pytest.mark.parametrize(
    ("covariates", "change", "message"),
    [
        (["a", "g"], {"g": "z"}, "'g' has 'z', which the training rows lack"),
        ("a + C(h)", {"h": 7}, "training rows lack"),
        (["a"], {"a": np.nan}, "has gaps"),
        (["a"], {"a": "many"}, "must hold numbers"),
    ],
)
def test_new_rows_that_do_not_fit_are_refused(covariates, change, message, mixed):
    with pytest.raises(qk.InputError, match=message):
        qk.conditional(mixed, "y", covariates, outcome_model=Linear()).quantiles(mixed[:2].assign(**change))


def test_scores_bands_and_plots(mixed):
    model = qk.conditional(mixed, "y", "a + I(a**2) + g", outcome_model="bqr", seed=1)
    scores = qk.conditional(mixed, "y", "a + I(a**2) + g", outcome_model=Linear(), seed=1).scores()
    assert (
        np.abs(scores["estimate"] - [-stats.norm.entropy(), 1 / np.sqrt(np.pi), 0.9]) < 3 * scores["std_error"]
    ).all()
    bands, truth = model.bands(mixed, 0.5), (mixed["a"] ** 2 + 2 * (mixed["g"] == "r")).to_numpy()
    assert np.mean((bands["conf_low"] < truth) & (truth < bands["conf_high"])) > 0.8
    assert (bands["conf_high"] - bands["conf_low"]).mean() < 0.7
    for ax in (
        model.plot(mixed[:2]),
        model.plot_ale("a", intervals=True),
        model.plot_ale("a", "g"),
        model.plot_importance(pairs=True),
        model.plot_pit(mixed),
        model.plot_trace(),
    ):
        assert ax.has_data() and ax.get_xlabel()
    with pytest.raises(qk.InputError, match="posterior draws"):
        qk.conditional(mixed, "y", ["a"], outcome_model="qr").bands(mixed)


def test_the_default_and_the_cosine_series_find_the_counterfactual_densities():
    fit = quick(qk.simulation.design("sd1", covariates=5).sample(8000, 1))
    for name, mean, scale in (("treated", 1, np.hypot(2, 3.75)), ("control", 0, np.hypot(2, 2.5))):
        rows = fit.densities().set_index("potential_outcome").loc[name]
        assert np.abs(rows["density"] - stats.norm.pdf(rows["value"], mean, scale)).max() < 0.015
    finer = fit.densities(terms=12).query("potential_outcome == 'control'")
    assert (
        pd.Series(stats.norm.pdf(finer["value"], 0, np.hypot(2, 2.5)), finer.index)
        .between(finer["band_low"], finer["band_high"])
        .all()
    )
    with pytest.raises(qk.InputError, match="too few distinct values"):
        qk.qte(qk.simulation.design("zeros").sample(500, 1), "y", "t").densities(terms=12)


def test_conditional_effects_serve_any_outcome_model():
    data = qk.simulation.design("sd1", covariates=5).sample(8000, 1)
    table = quick(data.assign(y=data["y"] + data["t"] * data["x1"]), folds=2, inference="none").conditional_effects(
        data[:4], LEVELS
    )
    np.testing.assert_allclose(
        table["estimate"], 1 + np.repeat(data["x1"][:4], 3) + 1.25 * stats.norm.ppf(table["quantile"]), atol=0.45
    )
    with pytest.raises(qk.InputError, match="need a model of each arm"):
        quick(data, method="ipw", inference="none").conditional_effects(data[X])


def test_conditional_effects_follow_each_rows_group_and_each_arm():
    rng, n = np.random.default_rng(1), 9000
    data = pd.DataFrame({"x": rng.normal(size=n), "g": rng.integers(2, size=n), "t": rng.integers(3, size=n)})
    data["y"] = data["t"] * (1 + (2 * data["g"] - 1) * data["x"]) + rng.normal(size=n)
    learners = {"propensity": "logit", "outcome_model": "location_scale"}
    fit = qk.qte(data, "y", "t", ["x"], by="g", control=0, quantiles=0.5, inference="none", seed=1, **learners)
    found = fit.conditional_effects(pd.DataFrame({"x": [1.0, 1.0], "g": [0, 1]}))
    assert found[["row", "group", "arm"]].astype(int).to_numpy().tolist() == [
        [0, 0, 1],
        [0, 0, 2],
        [1, 1, 1],
        [1, 1, 2],
    ]
    np.testing.assert_allclose(found["estimate"], [0, 0, 2, 4], atol=0.15)
