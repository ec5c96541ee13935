import functools

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from sklearn.linear_model import LinearRegression, LogisticRegression

import qtekit as qk
from helpers import Forbidden, Spy, errors, estimates, warned
from qtekit.extend import Binary, Covariates, Distribution, Moment, Numeric, Probability

NAMES = ["mediation", "survivors", "periods", "instrument"]
LEVELS = [0.25, 0.5, 0.75]
X = ["x1", "x2", "x3", "x4"]
PARAMETRIC = {"propensity": "logit", "outcome_model": "location_scale", "seed": 1, "quantiles": LEVELS}
FEW = qk.inference("eif", draws=200)
SHORT_BART = qk.propensity("bart", chains=1, burn=100, draws=50, thin=2)


def sample(name, n=600, seed=1):
    return qk.simulation.design(name).sample(n, seed)


def analyse(name, data, **settings):
    learners = dict(PARAMETRIC)
    if settings.get("method") == "ipw":
        del learners["outcome_model"]
    if settings.get("method") == "regression" and name in ("mediation", "periods"):
        del learners["propensity"]
    return qk.simulation.design(name).fit(data, **{**learners, **settings})


def truth(name):
    design = qk.simulation.design(name)
    return np.concatenate([design.truth(LEVELS, effect) for effect in design.effects])


def test_the_truths_are_the_published_ones():
    np.testing.assert_allclose(truth("example1"), [1.19, 1.5, 1.81], atol=0.011)
    np.testing.assert_allclose(truth("mediation")[3:], [1.2, 1.5, 1.79, 1.5, 1.5, 1.5], atol=0.011)
    np.testing.assert_allclose(truth("survivors"), [1.19, 1.5, 1.81], atol=0.011)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_method_recovers_the_truth(name):
    data = sample(name, 12_000)
    fit = analyse(name, data)
    assert (np.abs(estimates(fit) - truth(name)) < 3.5 * errors(fit)).all()
    for method, slack in (("regression", 3.5), ("ipw", 10)):
        found = estimates(analyse(name, data, method=method, inference="none"))
        assert (np.abs(found - truth(name)) < slack * errors(fit)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        *(("mediation", each) for each in ("propensity", "mediator_propensity", "outcome", "nested")),
        *(("survivors", each) for each in ("propensity", "survival", "outcome")),
        *(("instrument", each) for each in ("propensity", "outcome")),
    ],
)
def test_one_wrong_model_does_no_harm(name, wrong):
    fit = analyse(name, sample(name, 8000), nuisances={wrong: ["x4"]})
    assert (np.abs(estimates(fit) - truth(name)) < 3.5 * errors(fit)).all()


@pytest.mark.parametrize("name", NAMES)
@hypothesis.settings(max_examples=5)
@given(shift=st.floats(-100, 100), scale=st.floats(0.01, 100), seed=st.integers(0, 50))
def test_units_and_row_order_do_not_matter(name, shift, scale, seed):
    data = sample(name, 200, seed)
    moved = data.assign(y=shift + scale * data["y"]).sample(frac=1, random_state=seed)
    first, second = (estimates(analyse(name, each, inference="none", folds=1)) for each in (data, moved))
    np.testing.assert_allclose(second / scale, first, atol=0.02)


@pytest.mark.parametrize("name", NAMES)
def test_weights_act_as_repeated_rows(name):
    data = sample(name).assign(w=np.arange(600) % 3 + 1)
    weighted = analyse(name, data, weights="w", inference=FEW)
    repeated = analyse(name, data.loc[data.index.repeat(data["w"])], inference="none")
    assert (np.abs(estimates(repeated) - estimates(weighted)) < 0.15 * errors(weighted)).all()


@functools.cache
def clustered(name):
    return analyse(name, sample(name, 300).assign(g=np.arange(300) // 3), cluster="g", folds=1, inference=FEW)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("scheme", "draws"), [("gradient", 100), ("weighted", 100), ("bootstrap", 20)])
def test_every_scheme_and_view_serves_every_estimand(name, scheme, draws, unrendered):
    fit = clustered(name)
    again, effect = fit.infer(qk.inference(scheme, draws=draws)), fit.table()["effect"][0]
    assert 0.6 < np.median(errors(again) / errors(fit)) < 1.6
    assert 0 <= again.test("constant", effect=effect).p_value <= 1
    assert again.functional("mean", effect=effect).std_error > 0
    assert "Assumes" in again._repr_html_()


def test_direct_and_indirect_sum_to_the_total_which_is_the_qte():
    data, options = sample("mediation", 300), {"propensity": SHORT_BART, "inference": "none", "seed": 1}
    total, direct, indirect = estimates(qk.mediation(data, "y", "t", X, mediators=["m1", "m2"], **options)).reshape(
        3, -1
    )
    np.testing.assert_allclose(direct + indirect, total)
    np.testing.assert_allclose(total, estimates(qk.qte(data, "y", "t", X, **options)))


@pytest.mark.parametrize("covariates", [X, None])
def test_the_special_cases_are_the_qte(covariates):
    data = sample("example1", 300).assign(s=1, z=lambda frame: frame["t"])
    options = {"propensity": covariates and SHORT_BART, "inference": qk.inference("eif", draws=500), "seed": 1}
    plain = qk.qte(data, "y", "t", covariates, **options)
    for fit in (
        qk.longitudinal(data, "y", ["t"], covariates and [covariates], **options),
        qk.survivor(data, "y", "t", covariates, survived="s", **options),
        qk.complier(data, "y", "t", covariates, instrument="z", **options),
    ):
        np.testing.assert_allclose(estimates(fit), estimates(plain), atol=1e-6)
        np.testing.assert_allclose(errors(fit), errors(plain), rtol=0.02)


def test_swapped_regimes_negate_the_effect():
    data = sample("periods")
    first, second = (
        analyse("periods", data, regimes=each, inference="none")
        for each in ([(1, 0, 0), (0, 1, 1)], [(0, 1, 1), (1, 0, 0)])
    )
    np.testing.assert_allclose(estimates(first), -estimates(second))
    assert first.figures["rows following 100"] == len(data.query("t1 == 1 and t2 == 0 and t3 == 0"))


@pytest.mark.parametrize("nested", ["regression", "integration"])
@pytest.mark.parametrize("kind", ["continuous", "binary", "category"])
def test_both_nested_models_recover_the_mean_indirect_effect(nested, kind):
    rng, n = np.random.default_rng(1), 4000
    x, t, noise = rng.normal(size=n), rng.integers(2, size=n), rng.logistic(size=n)
    cut = {"continuous": lambda v: v, "binary": lambda v: 1.0 * (v > 0), "category": lambda v: np.digitize(v, [-1, 1])}[
        kind
    ]
    m = cut(x + t + noise)
    data = pd.DataFrame({"x": x, "t": t, "y": x + t + 2 * m + rng.normal(size=n), "m": m})
    data["m"] = data["m"].map({0: "low", 1: "mid", 2: "high"}) if kind == "category" else m
    settings = {
        "nested": nested,
        "method": "regression",
        "outcome_model": "location_scale",
        "inference": "none",
        "seed": 1,
    }
    table = qk.mediation(data, "y", "t", ["x"], mediators=["m"], quantiles=LEVELS, **settings).potential_quantiles()
    expected = np.quantile(x + 1 + 2 * cut(x + noise) + rng.normal(size=n), LEVELS)
    found = table.query("potential_outcome == 'mediated'")["estimate"]
    np.testing.assert_allclose(found, expected, atol=0.08 * np.ptp(expected))


def test_a_coarse_grid_harms_the_inverse_cdf_more():
    data, target = sample("mediation", 8000), 3.5 + np.sqrt(198.4 + np.exp(3)) * ndtri(0.9)
    fits = [
        analyse("mediation", data, grid=4, quantiles=0.9, method=each, inference="none")
        for each in ("dr", "inverse_cdf")
    ]
    debiased, inverted = (abs(fit.potential_quantiles()["estimate"][2] - target) for fit in fits)
    assert debiased < inverted


def test_a_nested_fit_never_sees_the_held_out_fold():
    seen = []

    class Inner:
        def fit(self, x, target, context):
            seen.append(set(x[:, 0]))
            return qk.outcome_model("location_scale").fit(x, target, context)

    class Outer(LinearRegression):
        def fit(self, x, y):
            self.rows_, self.inner_ = set(x[:, 0]), seen[len(folds)]
            return super().fit(x, y)

        def predict(self, x):
            folds.append(set(x[:, 0]))
            assert not folds[-1] & (self.rows_ | self.inner_)
            return super().predict(x)

    folds, data = [], sample("mediation")
    analyse("mediation", data, nuisances={"outcome_mediated": Inner(), "nested": Outer()}, inference="none")
    assert len(folds) == 5 and set.union(*folds) == set(data["x1"])


def test_each_nuisance_gets_its_own_learner_and_covariates():
    spy = Spy()
    analyse(
        "mediation",
        sample("mediation"),
        nuisances={"mediator_propensity": {"learner": spy, "covariates": ["d1"]}},
        inference="none",
    )
    assert {fit.context.names for fit in spy.fits} == {("d1", "m1", "m2")}


def test_survivors_report_their_share_and_doubt_monotonicity():
    data = sample("survivors", 4000)
    fit = analyse("survivors", data, inference="none")
    assert fit.figures["share of always-survivors"] == pytest.approx(0.342, abs=0.03)
    assert not warned(fit, "monotonicity")
    assert warned(analyse("survivors", data, treated_value=0, inference="none"), "monotonicity")
    filled = data.assign(y=data["y"].astype(object).fillna("dead"))
    np.testing.assert_allclose(estimates(analyse("survivors", filled, inference="none")), estimates(fit))


def test_harm_to_a_subgroup_speaks_against_monotonicity():
    data = sample("example1", 12_000)
    alive = np.random.default_rng(1).random(12_000) < 0.5 + data["t"] * (0.1 + 0.25 * np.tanh(2 * data["x4"]))
    assert warned(analyse("survivors", data.assign(s=alive), inference="none"), "lead one to expect harm")


def test_survival_models_that_fit_noise_do_not_speak_against_monotonicity():
    alarms = 0
    for seed in range(12):
        data = sample("example1", 400, seed).assign(s=np.random.default_rng(seed).random(400) < 0.6)
        fit = analyse("survivors", data, nuisances={"survival": SHORT_BART}, inference="none", seed=seed)
        alarms += warned(fit, "monotonicity")
    assert alarms <= 1


def test_one_sided_noncompliance_and_a_weak_first_stage():
    design = qk.simulation.design("instrument", one_sided=True)
    data = design.sample(6000, 1)
    fit = design.fit(data, inference=FEW, **PARAMETRIC)
    assert (np.abs(estimates(fit) - design.truth(LEVELS)) < 3.5 * errors(fit)).all()
    assert fit.figures["share of compliers"] == pytest.approx(0.6, abs=0.04) and not warned(fit, "Weak")
    weak = data[:400].assign(z=np.arange(400) % 2, t=1 * (np.arange(400) % 40 < 20) | (np.arange(400) % 20 == 1))
    assert warned(qk.complier(weak, "y", "t", instrument="z", seed=1), "Weak first stage")


@pytest.mark.parametrize(
    ("name", "change", "settings", "message"),
    [
        ("mediation", {}, {"mediators": ["m1", "x1"]}, "'x1' is given both as mediators and as covariates"),
        ("mediation", {}, {"mediators": []}, "at least one column"),
        ("mediation", {"m1": np.r_[np.nan, np.arange(599)]}, {"missing": "indicate"}, "fills covariates only"),
        ("survivors", {"s": 1}, {}, r"missing in 'y' \(\d+\)"),
        ("survivors", {}, {"survived": "t"}, "both as treatment and as survived"),
        ("survivors", {"s": ["alive", "dead"] * 300}, {}, "survived_value"),
        ("periods", {}, {"covariates": [["x1"], ["x2"]]}, "length of 2, but treatments has 3 periods"),
        ("periods", {}, {"regimes": [(1, 1), (0, 0)]}, "length of 2"),
        ("periods", {}, {"regimes": [(1, 1, 2), (0, 0, 0)]}, "1 for treated"),
        ("periods", {"t3": 0}, {}, r"\(1, 1, 1\) is followed by 0 rows"),
        ("periods", {}, {"treatments": "t1"}, "must be a list"),
        ("instrument", {}, {"instrument": "x1"}, "both as instrument"),
        ("instrument", {}, {"method": "tmle"}, "method must be one of"),
        ("instrument", {}, {"method": "naive"}, "propensity has no effect"),
    ],
)
def test_bad_input_is_refused_before_fitting(name, change, settings, message):
    with pytest.raises(qk.InputError, match=message):
        analyse(name, sample(name).assign(**change), propensity=Forbidden(), **settings)


def test_an_instrument_the_wrong_way_round_is_explained():
    with pytest.raises(qk.InputError, match="instrument_value"):
        analyse("instrument", sample("instrument"), instrument_value=0)


class MissingAtRandom:
    debiased = True

    def __init__(self):
        self.columns = {"y": Numeric("y", where="seen"), "seen": Binary("t"), "x": Covariates(X)}
        self.effects = {"quantile": ("all",)}

    def nuisances(self, sample):
        return {"p": Probability(sample["seen"], ("x",)), "g": Distribution(sample["y"], ("x",), sample["seen"] == 1)}

    def moments(self, sample, fitted):
        weights = fitted.scale(fitted.divide(sample["seen"], fitted["p"]))
        return {"all": Moment((weights, sample["y"]), (1 - weights, fitted["g"]))}


def test_an_estimand_of_ones_own():
    data = sample("example1", 2000)
    fit = qk.estimate(MissingAtRandom(), data.assign(y=data["y"].where(data["t"] == 1)), **PARAMETRIC)
    np.testing.assert_allclose(
        estimates(fit), qk.qte(data, "y", "t", X, **PARAMETRIC).potential_quantiles()["estimate"][:3]
    )
    assert abs(fit.functional("mean").estimate - 1.5) < 3.5 * fit.functional("mean").std_error
    assert fit.functional("iqr").conf_low > 0 and "MissingAtRandom" in fit._repr_html_()
    with pytest.raises(qk.InputError, match="has no 'columns'"):
        qk.estimate(LogisticRegression(), data)


@pytest.mark.parametrize("model", ["qr", "location_scale", "adaptive_lasso"])
def test_jittered_counts_give_the_true_counts(model):
    rng, n = np.random.default_rng(1), 6000
    x = rng.uniform(-1, 1, n)
    t = rng.random(n) < 0.5 + 0.3 * x
    counts = rng.poisson(np.outer([2, 5], 1 + 0.5 * x))
    data, levels = pd.DataFrame({"x": x, "t": t, "y": np.where(t, counts[1], counts[0])}), [0.3, 0.5, 0.75]
    fit = qk.qte(
        data,
        "y",
        "t",
        ["x"],
        **{**PARAMETRIC, "outcome_model": model, "quantiles": levels},
        jitter=True,
        inference="none",
    )
    assert estimates(fit).tolist() == np.diff(np.quantile(counts, levels, axis=1)).ravel().tolist()
    with pytest.raises(qk.InputError, match="jitter is for counts"):
        qk.qte(data.assign(y=x / 2), "y", "t", ["x"], jitter=True)


@pytest.mark.parametrize("declared", [{"strata": "k"}, {"propensity": qk.known("share")}])
def test_strata_with_unequal_shares_do_not_confound_mediators_or_survival(declared):
    rng, n = np.random.default_rng(1), 4000
    k = np.arange(n) % 2
    t = 1 * (rng.random(n) < 0.2 + 0.6 * k)
    m, s = 2 * k + t + rng.normal(size=n), rng.random(n) < 0.3 + 0.4 * k + 0.25 * t
    data = pd.DataFrame(
        {"k": k, "t": t, "m": m, "s": s, "share": 0.2 + 0.6 * k, "y": 3 * k + t + m + rng.normal(size=n)}
    )
    settings = {
        "outcome_model": "location_scale",
        "seed": 1,
        "method": "dr",
        "inference": qk.inference("eif", draws=700),
        **declared,
    }
    mediated = qk.mediation(data, "y", "t", mediators=["m"], nuisances={"mediator_propensity": "logit"}, **settings)
    survivors = qk.survivor(data, "y", "t", survived="s", nuisances={"survival": "logit"}, **settings)
    for found, expected in ((mediated.functional("mean", effect="indirect"), 1), (survivors.functional("mean"), 2)):
        assert abs(found.estimate - expected) < 3.5 * found.std_error


def test_the_sample_line_counts_the_instrument_by_its_own_name():
    data = sample("instrument")
    fit = qk.complier(data, "y", "t", instrument="z", seed=1)
    assert f"z is 1 in {data['z'].sum():,} and 0 in" in fit.summary()
