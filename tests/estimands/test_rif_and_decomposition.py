import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qtekit as qk
from helpers import errors, estimates, warned
from qtekit.data.design.record import Design
from qtekit.estimands.decomposition.equation import deciding_weights

SEEDS = st.integers(0, 10_000)
PLAIN = {"propensity": "logit", "outcome_model": "location_scale", "seed": 1}
X = ["x1", "x2"]


def gap(n=1000, seed=1):
    return qk.simulation.design("gap").sample(n, seed).assign(kind=np.array(list("abc"))[np.arange(n) % 3])


def slopes(n=1000, seed=1, **settings):
    return qk.simulation.design("slopes", **settings).sample(n, seed)


def criticals(table):
    return (table["conf_high"] - table["estimate"]) / table["std_error"]


def detailed(data, covariates=("x1",), **settings):
    scheme = qk.inference("bootstrap", draws=5)
    options = {"method": "ipw", "detail": True, "quantiles": 0.5, "inference": scheme, "seed": 1, **settings}
    return qk.decompose(data, "y", "group", list(covariates), **options)


def test_the_detail_has_the_degrees_of_freedom_of_the_rows_that_carry_the_slope(tmp_path):
    """Eight rows of the reference group, each with a large weight, are all that it has of a kind."""
    data = gap(600).sort_values("group", ignore_index=True)
    data["rare"] = 1 * ((data.index < 8) | (data.index >= 540))
    own = data.query("group == 0")["rare"].to_numpy()
    odds = pd.crosstab(data["rare"], data["group"]).pipe(lambda table: table[1] / table[0]).to_numpy()[own]
    parts = (odds * (own - np.average(own, weights=odds))) ** 2
    expected = stats.t.ppf(0.975, parts.sum() ** 2 / (parts @ parts) - 1)
    detailed(data, ["rare"]).save(tmp_path / "fit")
    table = qk.load(tmp_path / "fit").table()
    assert expected > 2.25
    np.testing.assert_allclose(criticals(table.query("effect != 'total'")), expected, rtol=0.01)
    assert criticals(table.query("effect == 'total'")).item() < 2.05


def test_the_detail_of_alike_groups_keeps_normal_critical_values():
    table = detailed(gap().eval("x1 = x1 - group")).table()
    np.testing.assert_allclose(criticals(table.query("effect != 'total'")), 1.96, atol=1e-3)


def test_the_detail_counts_the_clusters_of_the_group_that_has_fewer():
    data = gap().assign(place=lambda rows: np.where(rows["group"], rows.index % 4, 4 + rows.index % 100))
    table = detailed(data.eval("x1 = x1 - group"), cluster="place").table()
    np.testing.assert_allclose(criticals(table.query("effect != 'total'")), stats.t.ppf(0.975, 3), rtol=0.03)


@given(SEEDS)
def test_a_histogram_has_the_deciding_weights_of_its_rows(seed):
    rng = np.random.default_rng(seed)
    x, odds, copies = rng.normal(size=(12, 2)), rng.lognormal(size=12), rng.integers(1, 4, 12)
    rows = np.repeat(np.arange(12), copies)
    short = deciding_weights(x, [odds, 1 / odds], Design(1.0 * copies, copies=copies))
    long = deciding_weights(x[rows], [odds[rows], 1 / odds[rows]], Design(np.ones(len(rows))))
    np.testing.assert_allclose(short[rows], long)


def test_the_split_has_its_closed_form():
    design = qk.simulation.design("gap")
    fit = design.fit(gap(20_000), **PLAIN)
    for effect in ("total", "composition", "structure"):
        own = fit.select(effect=effect)
        assert (np.abs(estimates(own) - design.truth(effect=effect)) < 3 * errors(own)).all()


def test_structure_is_the_effect_on_the_treated_and_the_reference_turns_the_gap():
    data = gap().assign(sex=lambda own: np.where(own["group"], "men", "women"))
    fit = qk.decompose(data, "y", "sex", ["x1"], reference="women", inference="none", **PLAIN)
    treated = qk.qte(data, "y", "group", ["x1"], target="treated", inference="none", **PLAIN)
    np.testing.assert_allclose(estimates(fit.select(effect="structure")), estimates(treated))
    turned = qk.decompose(data, "y", "sex", ["x1"], reference="men", inference="none", **PLAIN)
    np.testing.assert_allclose(estimates(turned.select(effect="total")), -estimates(fit.select(effect="total")))
    with pytest.raises(qk.InputError, match="Name that label with reference"):
        qk.decompose(data, "y", "sex", ["x1"])


@pytest.mark.parametrize("covariates", [["x1", "kind"], "x1 + C(kind)"])
def test_the_detail_adds_up_with_a_category_as_one_term(covariates):
    detail = qk.decompose(gap(), "y", "group", covariates, detail=True, inference="none").table()
    plain = qk.decompose(gap(), "y", "group", covariates, inference="none", **PLAIN)
    assert set(detail["term"].dropna()) == {"x1", "kind", "(intercept)"}
    sums = detail.groupby(["effect", "quantile"])["estimate"].sum()
    for effect, error in (("composition", "specification_error"), ("structure", "reweighting_error")):
        np.testing.assert_allclose(sums[effect] + sums[error], estimates(plain.select(effect=effect)))


@pytest.mark.parametrize("panel", [False, True])
def test_the_slopes_have_their_closed_form(panel):
    design = qk.simulation.design("slopes", panel=panel)
    fit = design.fit(design.sample(50_000, seed=1), seed=1)
    for term in fit.table()["term"].unique():
        own = fit.select(term=term)
        assert (np.abs(estimates(own) - design.truth(term=term)) < 3.5 * errors(own)).all()


def test_absorbing_equals_dummies():
    data = slopes(400, panel=True).assign(period=np.arange(400) % 7, w=np.arange(400) % 3 + 1, row=range(400))
    absorbed = qk.rif(data, "y", X, absorb=["unit", "period"], weights="w", cluster="row", seed=1)
    dummies = qk.rif(data, "y", "x1 + x2 + C(unit) + C(period)", weights="w", seed=1).select(term=X)
    np.testing.assert_allclose(estimates(absorbed), estimates(dummies), atol=1e-8)
    np.testing.assert_allclose(errors(absorbed), errors(dummies), rtol=0.03)


@pytest.mark.parametrize(
    ("settings", "cluster"),
    [
        ({"absorb": ["period", "unit"]}, "unit"),
        ({"absorb": "period"}, "period"),
        ({"absorb": "half"}, None),
        ({"absorb": "unit", "by": "half"}, None),
    ],
)
def test_errors_are_clustered_by_the_absorbed_column_with_the_most_values_if_it_has_enough(settings, cluster):
    data = slopes(500, panel=True).assign(period=np.arange(500) % 33, half=np.arange(500) // 250)
    fit, stated = (qk.rif(data, "y", X, **settings, **more, seed=1) for more in ({}, {"cluster": cluster}))
    pd.testing.assert_frame_equal(fit.table(), stated.table())
    assert ("errors clustered by" in " ".join(str(fit.summary()).split())) == bool(cluster)


@pytest.mark.parametrize(("scheme", "draws"), [("bootstrap", 100), ("weighted", 500), ("gradient", 500)])
def test_every_scheme_gives_the_errors_of_the_influence_function(scheme, draws):
    fit = qk.rif(slopes(3000), "y", X, seed=1)
    assert np.mean(errors(fit.infer(qk.inference(scheme, draws=draws))) / errors(fit)) == pytest.approx(1, abs=0.1)


@hypothesis.settings(max_examples=5)
@given(SEEDS, st.floats(-100, 100), st.floats(0.01, 100))
def test_shift_scale_row_order_and_weights(seed, shift, scale):
    def point(data, **settings):
        return estimates(qk.rif(data, "y", X, inference="none", **settings).select(term=X))

    data = slopes(300, seed).assign(w=np.arange(300) % 2 + 1)
    moved = data.assign(y=shift + scale * data["y"]).sample(frac=1, random_state=seed)
    np.testing.assert_allclose(point(moved) / scale, point(data), atol=1e-6)
    copies = data.loc[data.index.repeat(data["w"])]
    np.testing.assert_allclose(point(data, weights="w", bandwidth=0.3), point(copies, bandwidth=0.3), atol=1e-9)


def test_a_level_on_a_point_mass_has_no_slope(tmp_path, unrendered):
    data = slopes().assign(y=lambda own: np.maximum(own["y"] - 0.8, 0), half=np.arange(1000) % 2)
    fit = qk.rif(data, "y", X, by="half", seed=1)
    assert np.isnan(fit.at(0.1, term="x1", group="all").estimate)
    assert fit.at(0.75, term="x1", group="all").conf_low > 0
    assert warned(fit, "No slopes on a point mass")
    fit.save(tmp_path / "fit.qtk")
    loaded = qk.load(tmp_path / "fit.qtk")
    pd.testing.assert_frame_equal(loaded.table(joint=True), fit.table(joint=True))
    assert loaded.test("no_effect").rejected
    assert "x1" in loaded.report(tmp_path / "fit.qmd").read_text()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.distributions(), "no distributions"),
        (lambda fit: fit.difference(term=("x1", "x2")).relative(), "one quantile minus another"),
        (lambda fit: fit.functional("mean", term="x1"), "sum or difference of quantiles"),
        (lambda fit: fit.at(0.37, term="x1"), "no fitted level"),
    ],
)
def test_a_slope_is_no_distribution(ask, words):
    with pytest.raises(qk.InputError, match=words):
        ask(qk.rif(slopes(), "y", X, seed=1))


def test_a_covariate_that_the_effects_absorb_is_refused():
    with pytest.raises(qk.InputError, match="'z' does not vary once the fixed effects"):
        qk.rif(slopes().eval("z = unit ** 2"), "y", ["x1", "z"], absorb="unit")


def test_a_point_mass_below_a_level_does_not_shrink_its_slope():
    x, noise = np.random.default_rng(1).normal(size=(2, 20_000))
    data = pd.DataFrame({"x": x, "y": np.maximum(x + noise + 0.07, 0)})
    fit = qk.rif(data, "y", ["x"], quantiles=[0.5, 0.52, 0.6], seed=1).select(term="x")
    assert (np.abs(estimates(fit) - 1) < np.minimum(3 * errors(fit), 0.2)).all()
    assert warned(qk.rif(data, "y", ["x"], bandwidth=0.2, quantiles=0.52), "Heaped outcomes")


def test_noise_shows_no_effect_through_the_intercept_or_a_rare_dummy():
    data = pd.DataFrame({"y": np.random.default_rng(1).normal(5, size=1000), "rare": np.arange(1000) < 15})
    assert not qk.rif(data, "y", ["rare"], seed=1).test("no_effect").rejected


def test_ranges_as_categories_are_one_term():
    data = gap().assign(kind=lambda own: pd.qcut(own["x1"], 3))
    fit = qk.decompose(data, "y", "group", ["kind"], detail=True, inference="none")
    assert set(fit.table()["term"].dropna()) == {"kind", "(intercept)"}
