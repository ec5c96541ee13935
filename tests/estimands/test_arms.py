import functools

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

import qtekit as qk
from helpers import Forbidden, Spy, errors, estimates, quick, warned
from qtekit.extend import Context

DESIGN, X = qk.simulation.design("arms"), ["x1", "x2"]
TRUTH = np.concatenate([DESIGN.truth(arm=arm) for arm in (1, 2)])
FEW = qk.inference("eif", draws=200)


@pytest.fixture
def arms():
    return DESIGN.sample(900, seed=1)


def holds(fit, truth=TRUTH):
    return (np.abs(estimates(fit) - truth) < 3.5 * errors(fit)).all()


def test_without_adjustment_each_pair_is_its_own_fit(arms):
    fit = qk.qte(arms, "y", "t", compare="pairs", inference=qk.inference("eif", draws=700), seed=1)
    assert fit.table()[["arm", "versus"]].drop_duplicates().to_numpy().tolist() == [[1, 0], [2, 0], [2, 1]]
    alone = qk.qte(arms.query("t > 0"), "y", "t", treated_value=2, inference=qk.inference("eif", draws=700), seed=1)
    np.testing.assert_allclose(estimates(fit.select(arm=2, versus=1)), estimates(alone))
    np.testing.assert_allclose(errors(fit.select(arm=2, versus=1)), errors(alone), rtol=1e-6)


@pytest.fixture(scope="module")
def unadjusted():
    return qk.qte(DESIGN.sample(4000, seed=2), "y", "t", inference=FEW, seed=1)


@pytest.mark.parametrize("method", ["dr", "tmle", "ldml"])
def test_the_truth_is_found_where_no_adjustment_misses_it(method, unadjusted):
    data = DESIGN.sample(4000, seed=2)
    assert holds(quick(data, X, method=method, inference=FEW)) and not holds(unadjusted)


@pytest.mark.parametrize("blind", ["propensity", "outcome"])
def test_one_wrong_model_does_no_harm(blind):
    assert holds(quick(DESIGN.sample(4000, seed=2), X, nuisances={blind: ["x2"]}, inference=FEW))


def test_the_default_learners_take_many_arms(arms):
    fit = DESIGN.fit(arms, inference=FEW, seed=1)
    assert holds(fit) and "of each arm against the rest" in " ".join(fit.summary().split())
    np.testing.assert_allclose(fit.propensities().groupby("row")["raw"].sum(), 1)


def test_the_logit_is_multinomial_as_in_scikit_learn(arms):
    x, weights = arms[X].to_numpy(), np.random.default_rng(1).uniform(0.5, 1.5, len(arms))
    ours = qk.propensity("logit").fit(x, arms["t"].to_numpy(float), Context(weights=weights)).predict(x)
    theirs = LogisticRegression(C=1e12, tol=1e-10).fit(x, arms["t"], sample_weight=weights).predict_proba(x)
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_a_classifier_is_fitted_once_in_a_fold_and_another_learner_once_for_each_arm(arms):
    fit = quick(arms, X, propensity=LogisticRegression(), folds=2, inference="none")
    assert [model.estimator.classes_.tolist() for model in fit.models["propensity"]] == [[0, 1, 2]] * 2
    quick(arms, X, propensity=(spy := Spy()), folds=2, inference="none")
    assert len(spy.fits) == 6 and all(set(each.target) == {0, 1} for each in spy.fits)


def test_causalquantile_is_matched(shared):
    expected, terms = shared("expected/arms_spmdata"), "pindex * eindex + I(pindex**2) + I(eindex**2)"
    options = {"propensity": "logit", "quantiles": [0.25, 0.5, 0.75], "clip": 0, "inference": "none"}
    for column, own in {"ipw": {"method": "ipw"}, "aipw": {"outcome_model": "location_scale"}}.items():
        found = qk.qte(shared("spmdata"), "spmeasure", "w", terms, **options, **own).potential_quantiles()
        assert found["arm"].tolist() == expected["arm"].tolist()
        np.testing.assert_allclose(found["estimate"], expected[column], atol=1e-8 if column == "ipw" else 0.01)


@hypothesis.settings(max_examples=5)
@given(st.integers(0, 10_000), st.floats(-1e3, 1e3), st.floats(1e-2, 1e3))
def test_shift_scale_row_order_and_the_choice_of_control(seed, shift, scale):
    data = DESIGN.sample(200, seed)
    fit = quick(data, X, inference="none", compare="pairs")
    moved = data.assign(y=shift + scale * data["y"]).sample(frac=1, random_state=seed)
    other = quick(moved, X, inference="none", control=2)
    np.testing.assert_allclose(-estimates(other) / scale, estimates(fit.select(arm=2)), atol=1e-5)


@hypothesis.settings(max_examples=5)
@given(st.integers(0, 10_000))
def test_weights_count_as_repeated_rows(seed):
    data = DESIGN.sample(200, seed).assign(w=np.random.default_rng(seed).integers(1, 4, 200))
    options = {"method": "ipw", "inference": "none"}
    repeated = quick(data.loc[data.index.repeat(data["w"])], X, **options)
    np.testing.assert_allclose(estimates(quick(data, X, weights="w", **options)), estimates(repeated), atol=1e-9)


def test_known_shares_are_used_and_checked():
    data = DESIGN.sample(4000, seed=2)
    data[["p0", "p1", "p2"]] = softmax(data[["x1"]].to_numpy() * [-0.5, 0, 0.5], axis=1)
    fit = qk.qte(data, "y", "t", propensity=qk.known({2: "p2", 0: "p0", 1: "p1"}), inference=FEW, seed=1)
    assert holds(fit) and not fit.warnings
    np.testing.assert_allclose(fit.propensities().query("nuisance == 'propensity_2'")["raw"], data["p2"])
    assert warned(quick(data, X, propensity=qk.known(1 / 3), inference="none"), "Assignment does not look random")


def stratified(seed):
    rng = np.random.default_rng(seed)
    blocks = [rng.permutation(np.repeat([0, 1, 2], sizes)) for sizes in ((90, 30, 30), (30, 30, 90), (50, 50, 50))]
    stratum, arm = np.repeat([0, 1, 2], 150), np.concatenate(blocks)
    return pd.DataFrame({"s": stratum, "t": arm, "y": 2 * stratum + arm + rng.standard_normal(450)})


@functools.cache
def experiment(seed):
    return qk.qte(stratified(seed), "y", "t", strata="s", quantiles=0.5, inference="none", seed=1)


@pytest.mark.parametrize("scheme", [FEW, qk.inference("weighted", draws=100), qk.inference("bootstrap", draws=40)])
def test_strata_give_the_error_of_repeated_experiments(scheme):
    found = np.array([estimates(experiment(k)) for k in range(60)])
    np.testing.assert_allclose(found.mean(axis=0), [1, 2], atol=0.1)
    claimed = np.mean([errors(experiment(k).infer(scheme)) for k in range(4)])
    assert claimed == pytest.approx(found.std(axis=0).mean(), rel=0.3)


def test_the_effect_on_the_untreated_mirrors_that_on_the_treated(data):
    fit, mirrored = quick(data, target="control"), quick(data, target="treated", treated_value=0)
    assert set(fit.table()["effect"]) == {"qtu"}
    np.testing.assert_allclose(estimates(fit), -estimates(mirrored), atol=1e-9)
    np.testing.assert_allclose(errors(fit), errors(mirrored), rtol=1e-6)
    np.testing.assert_allclose(fit.diagnostics().balance["after"][:5], -mirrored.diagnostics().balance["after"][:5])


def test_so_it_does_under_strata():
    data = stratified(1).query("t < 2")
    fit = qk.qte(data, "y", "t", strata="s", target="control", seed=1)
    mirrored = qk.qte(data, "y", "t", strata="s", target="treated", treated_value=0, seed=1)
    np.testing.assert_allclose(errors(fit), errors(mirrored), rtol=1e-6)


def test_two_arms_give_the_same_table_however_they_are_named(arms):
    two = arms.query("t < 2")
    plain = quick(two, X, inference=FEW).table()
    pd.testing.assert_frame_equal(
        quick(two.assign(t=two["t"].map({0: "z", 1: "a"})), X, control="z", inference=FEW).table(), plain
    )
    kept = quick(arms, X, arms=[1], control=0, inference=FEW)
    pd.testing.assert_frame_equal(kept.table(), plain)
    assert warned(kept, f"Left out {len(arms) - len(two)} rows whose 't' is 2")


def test_each_arm_has_its_overlap_and_balance(arms):
    found = quick(arms.assign(t=arms["t"].map({0: "placebo", 1: "low", 2: "high"})), X, inference="none").diagnostics()
    assert set(found.overlap["arm"]) == {"placebo", "low", "high"}
    gaps = found.balance.query("covariate == 'x1'").set_index("arm")
    assert gaps.loc["high", "before"] > gaps.loc["low", "before"] > 0.2 and (gaps["after"].abs() < 0.15).all()


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda d: d["t"].map({0: "A", 1: "B", 2: "C"}), {}, "unclear which is the control. Name it with control="),
        (lambda d: d["t"].mask(d.index < 2, 9), {}, "the arm '9' has 2 rows, too few"),
        (lambda d: d.index % 40, {}, "40 different numbers.*qk.dose_response"),
        (lambda d: d["t"], {"control": 5}, "control names 5, but the column 't' holds 0, 1, 2"),
        (lambda d: d["t"], {"arms": [0, 7]}, "arms names 7"),
        (lambda d: d["t"], {"arms": [0]}, "at least two arms"),
        (lambda d: d["t"], {"target": "treated"}, "needs one treated arm"),
        (lambda d: d["t"], {"treated_value": 1}, "treated_value names the arm of two"),
        (lambda d: d["t"], {"compare": "all"}, "compare"),
        (lambda d: d["t"], {"pairs": "third"}, "pairs and matched_on need two arms"),
        (lambda d: d["t"], {"strata": "third"}, "each stratum needs all 3 arms"),
        (lambda d: d["t"], {"propensity": qk.known(0.5)}, "a share for each of the 3 arms"),
        (lambda d: d["t"], {"propensity": qk.known({0: 0.5, 1: 0.5})}, "but the arms are '0', '1', '2'"),
        (lambda d: d["t"], {"propensity": qk.known({0: 0.5, 1: 0.4, 2: 0.4})}, "must sum to 1"),
        (lambda d: d["t"].where(d["x1"] < 1, 3), {}, "do not overlap at all in 'x1'.*the arm '3'"),
    ],
)
def test_bad_arms_are_refused_before_any_fit(arms, change, settings, message):
    with pytest.raises(qk.InputError, match=message):
        quick(arms.assign(t=change(arms), third=arms.index // 3), X, outcome_model=Forbidden(), **settings)


def test_gaps_take_no_arm_with_them_in_silence(arms):
    lost = arms.assign(y=arms["y"].mask(arms["t"] == 2))
    assert warned(qk.qte(lost, "y", "t", missing="drop"), "no row with 2 in 't' is left")
    with pytest.raises(qk.InputError, match="no row with 2 in 't' is left"):
        qk.qte(lost, "y", "t", missing="drop", control=0)
