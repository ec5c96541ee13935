from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import qtekit as qk
from evenly import even_sample
from helpers import Linear, Returns, Spy, X, errors, estimates, quick, warned

SD1 = qk.simulation.design("sd1", covariates=5)
LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
SHORT_BART = qk.propensity("bart", burn=50, draws=50, thin=1)


@pytest.fixture(scope="module")
def large():
    return SD1.sample(40_000, seed=3)


def test_the_default_finds_the_truth(fit):
    assert (np.abs(estimates(fit) - SD1.truth()) < 3 * errors(fit)).all()
    assert "BART" in repr(fit)
    assert "adaptive quantile regression on 5 covariates" in " ".join(repr(fit).split())


@pytest.mark.parametrize("method", ["dr", "ipw", "regression"])
def test_each_method_removes_the_confounding(method):
    data = even_sample(SD1, 2**13)
    np.testing.assert_allclose(estimates(quick(data, method=method, inference="none")), SD1.truth(), atol=0.3)


@pytest.mark.parametrize("method", ["dr", "ipw", "regression"])
def test_the_effect_on_the_treated_matches_their_own_potential_outcomes(large, method):
    treated = large[large["t"] == 1]
    untreated = treated[["x1", "x2", "x4", "x5"]].sum(axis=1) + np.random.default_rng(0).normal(0, 2.5, len(treated))
    table = quick(large, method=method, target="treated", inference="none").table()
    assert set(table["effect"]) == {"qtt"}
    np.testing.assert_allclose(
        table["estimate"], np.quantile(treated["y"], LEVELS) - np.quantile(untreated, LEVELS), atol=0.3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "is_biased"), [(["propensity"], False), (["outcome"], False), (["propensity", "outcome"], True)]
)
def test_one_right_nuisance_is_enough(large, wrong, is_biased):
    fit = quick(large, nuisances={name: ["x4", "x5"] for name in wrong})
    misses, sampling_errors = np.abs(estimates(fit) - SD1.truth()), errors(quick(large))
    assert (misses > 4 * sampling_errors).tolist() == [is_biased] * 5
    assert (misses < 4 * errors(fit)).all()  # a biased fit widens its own errors


def test_naive_is_the_difference_of_sample_quantiles(data):
    arms = [np.quantile(data["y"][data["t"] == t], LEVELS, method="averaged_inverted_cdf") for t in (1, 0)]
    np.testing.assert_allclose(estimates(qk.qte(data, "y", "t")), arms[0] - arms[1])


def test_ipw_matches_statsmodels_and_numpy(data):
    propensity = sm.Logit(data["t"], sm.add_constant(data[X])).fit(disp=0).predict()
    weights = data["t"] / propensity, (1 - data["t"]) / (1 - propensity)
    arms = [np.quantile(data["y"], LEVELS, weights=each, method="inverted_cdf") for each in weights]
    np.testing.assert_allclose(estimates(quick(data, method="ipw", clip=0, inference="none")), arms[0] - arms[1])


def test_a_known_propensity_needs_no_learner(large):
    fit = qk.qte(large, "y", "t", propensity=qk.known("propensity"), seed=1)
    assert (np.abs(estimates(fit) - SD1.truth()) < 3.5 * errors(fit)).all()
    half = qk.qte(large, "y", "t", propensity=qk.known(0.5))
    np.testing.assert_array_equal(estimates(half), estimates(qk.qte(large, "y", "t")))


@pytest.mark.parametrize(
    ("recipe", "words"),
    [
        ("bdr", "quantile regression on"),
        ("bdrs", "an adaptive lasso on"),
        ("bom", "outcome regression"),
        ("boms", "outcome regression"),
    ],
)
def test_recipes_bundle_settings(data, recipe, words):
    fit = qk.qte(data, "y", "t", X, recipe=recipe, inference="none", seed=1)
    assert words in " ".join(repr(fit).split())
    np.testing.assert_allclose(estimates(fit), SD1.truth(), atol=2)


def test_arguments_override_a_recipe(data):
    np.testing.assert_array_equal(estimates(quick(data, recipe="bom", method="dr")), estimates(quick(data)))


@pytest.mark.parametrize(
    "settings", [{}, {"folds": 2, "repeats": 2, "propensity": SHORT_BART}, {"propensity": RandomForestClassifier(10)}]
)
def test_one_seed_gives_one_result_for_any_number_of_jobs(data, settings):
    first, second = (qk.qte(data[:200], "y", "t", X, seed=5, n_jobs=jobs, **settings).table() for jobs in (1, 2))
    assert first.equals(second)


def test_an_unseeded_fit_records_its_seed_and_leaves_numpy_alone(data):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    fit = qk.qte(data, "y", "t", X, propensity=SHORT_BART)
    assert fit.table().equals(qk.qte(data, "y", "t", X, propensity=SHORT_BART, seed=fit.seed).table())
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_an_undeclared_learner_is_cross_fitted_with_whole_clusters(data):
    spy, data = Spy(), data.assign(g=np.arange(400) // 8)
    quick(data, [*X, "g"], propensity=spy, cluster="g")
    assert len(spy.fits) == 5
    assert sum(len(each.new) for each in spy.fits) == 400
    for each in spy.fits:
        assert not set(each.x[:, -1]) & set(each.new[:, -1])
        assert each.context.names == (*X, "g")
        np.testing.assert_array_equal(each.context.groups, each.x[:, -1])


def test_folds_keep_the_treated_share_of_each_stratum():
    data, spy = qk.simulation.design("stratified").sample(500, seed=1), Spy()
    quick(data, ["stratum", "x1"], propensity=spy, strata="stratum")
    counts = np.array([np.bincount((2 * each.x[:, 0] + each.target).astype(int)) for each in spy.fits])
    assert np.ptp(counts, axis=0).max() <= 1


def test_repeats_steady_the_estimate(data):
    spreads = [
        np.std(
            [estimates(quick(data[:200], folds=2, repeats=r, seed=s, inference="none")) for s in range(8)], axis=0
        ).mean()
        for r in (1, 8)
    ]
    assert spreads[1] < 0.7 * spreads[0]


def test_sampling_weights_reach_learners_with_mean_one(data):
    spy = Spy()
    fit = quick(data.assign(w=np.arange(1, 401)), propensity=spy, weights="w")
    assert [each.context.weights.mean() for each in spy.fits] == pytest.approx([1] * 5)
    assert warned(fit, "does not declare")


def test_weights_pass_through_a_pipeline_or_are_refused(data):
    data = data.assign(w=np.exp(data["x1"] / 2))
    pipeline = make_pipeline(StandardScaler(), LogisticRegression(C=1e9, tol=1e-10))
    np.testing.assert_allclose(
        estimates(quick(data, propensity=pipeline, weights="w", folds=1)), estimates(quick(data, weights="w")), 1e-3
    )
    with pytest.raises(qk.InputError, match="KNeighborsClassifier"):
        quick(data, propensity=KNeighborsClassifier(), weights="w")


def test_a_learner_may_offer_only_a_cdf(data):
    class Bare:
        def fit(self, x, target, context):
            model = Linear().fit(x, target, context)
            return SimpleNamespace(predict=lambda new: SimpleNamespace(cdf=model.predict(new).cdf))

    bare, full = (quick(data, outcome_model=learner, folds=3) for learner in (Bare(), Linear()))
    np.testing.assert_allclose(estimates(bare), estimates(full), atol=0.01)


@pytest.mark.parametrize(
    ("argument", "function", "words"),
    [
        ("propensity", lambda x: np.full((len(x), 2), 0.5), "shape"),
        ("propensity", lambda x: np.full(len(x), np.nan), "NaN"),
        ("propensity", lambda x: np.full(len(x), 1.2), r"\[0, 1\]"),
        ("propensity", lambda x: 1 / 0, "ZeroDivisionError"),
        ("outcome_model", lambda x: np.zeros(len(x)), "cdf"),
        ("outcome_model", lambda x: SimpleNamespace(cdf=lambda at: np.zeros(len(at))), "shape"),
        ("outcome_model", lambda x: SimpleNamespace(cdf=lambda at: stats.norm.sf(at - x[:, :1])), "falls"),
    ],
)
def test_a_faulty_learner_is_named(data, argument, function, words):
    with pytest.raises(qk.PluginError, match=f"'Returns'.*{words}"):
        quick(data, **{argument: Returns(function)})


def test_averaging_over_posterior_draws_agrees_with_the_posterior_means(data):
    means, each = (
        qk.qte(data[:200], "y", "t", X, propensity=SHORT_BART, average=how, seed=1)
        for how in ("nuisances", "estimates")
    )
    assert (estimates(each) != estimates(means)).all()
    assert (np.abs(estimates(each) - estimates(means)) < errors(means)).all()
