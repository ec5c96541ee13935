"""The global settings of joblib and scikit-learn break no fit, and change no number."""

from functools import cache, partial

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KBinsDiscretizer, StandardScaler

import qtekit as qk
from helpers import quick
from qtekit.extend import Context, fit_estimator

pytestmark = [pytest.mark.filterwarnings("error:X .* feature names"), pytest.mark.usefixtures("few_draws")]

routing = partial(sklearn.config_context, enable_metadata_routing=True)
SETTINGS = {
    "routing": routing,
    "pandas": partial(sklearn.config_context, transform_output="pandas", assume_finite=True),
    "polars": partial(sklearn.config_context, transform_output="polars"),
    "processes": partial(joblib.parallel_config, prefer="processes", n_jobs=2),
    "threads": partial(joblib.parallel_config, backend="threading", require="sharedmem", n_jobs=-1),
}
BINNED = make_pipeline(KBinsDiscretizer(3, strategy="uniform"), LogisticRegression())  # its bins are a sparse matrix
FITS = {
    "pipelines": {
        "propensity": BINNED,
        "outcome_model": qk.outcome_model("location_scale", mean=make_pipeline(StandardScaler(), Ridge())),
    },
    "forest": {"propensity": qk.propensity("forest", trees=5)},
    "stack": {"propensity": qk.propensity("stack", learners=[LogisticRegression(), LogisticRegression(C=0.01)])},
    "tuned": {"propensity": qk.propensity("logit", penalty="l2"), "covariates": qk.polynomial(["x1", "x2"])},
    "bootstrap": {"propensity": qk.propensity("sieve", order=2), "inference": qk.inference("bootstrap", draws=4)},
}


@cache
def weighted():
    return qk.simulation.design("sd1", covariates=5).sample(300, 1).assign(w=np.linspace(0.2, 3, 300))


def answers(name, n_jobs):
    fit = quick(weighted(), weights="w", quantiles=0.5, folds=2, n_jobs=n_jobs, **FITS[name])
    return fit.table(), fit.propensities(), fit.diagnostics().balance


usual_answers = cache(partial(answers, n_jobs=1))


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("setting", SETTINGS)
def test_a_setting_changes_no_number(setting, name, n_jobs):
    with SETTINGS[setting]():
        found = answers(name, n_jobs)
    for ours, usual in zip(found, usual_answers(name), strict=True):
        pd.testing.assert_frame_equal(ours, usual, check_exact=True)


def test_the_settings_are_left_as_they_were():
    with routing(), SETTINGS["processes"]():
        answers("pipelines", 1)
        assert sklearn.get_config()["enable_metadata_routing"] and joblib.effective_n_jobs(None) == 2


def asking(estimator, request=True):
    with routing():
        return estimator.set_fit_request(sample_weight=request)


def predicted(estimator, is_enabled):
    data = weighted()
    x = data[["x1", "x2"]].to_numpy()
    with sklearn.config_context(enable_metadata_routing=is_enabled):
        model = fit_estimator(estimator, x, data["t"].to_numpy(), Context(weights=data["w"].to_numpy()))
    return model.predict_proba(x)


def logit():
    return LogisticRegression(C=0.01)  # so strong a penalty that the scaling matters


@pytest.mark.parametrize("is_enabled", [False, True])
@pytest.mark.parametrize(
    ("estimator", "scaler_is_weighted"),
    [
        (make_pipeline(StandardScaler(), logit()), False),
        (make_pipeline(StandardScaler(), asking(logit())), False),
        (make_pipeline(asking(StandardScaler(), False), asking(logit(), "other_name")), False),
        (make_pipeline(asking(StandardScaler()), logit()), True),
        (make_pipeline(make_column_transformer((asking(StandardScaler()), [0, 1])), asking(logit())), True),
        (GridSearchCV(make_pipeline(asking(StandardScaler()), logit()), {}, scoring="neg_log_loss"), True),
    ],
)
def test_weights_reach_the_predictor_and_any_transformer_that_asks(estimator, scaler_is_weighted, is_enabled):
    x, (target, weights) = weighted()[["x1", "x2"]].to_numpy(), weighted()[["t", "w"]].to_numpy().T
    scaled = StandardScaler().fit(x, sample_weight=weights if scaler_is_weighted else None).transform(x)
    expected = logit().fit(scaled, target, weights).predict_proba(scaled)
    np.testing.assert_allclose(predicted(estimator, is_enabled), expected)


def test_weights_reach_a_calibrated_pipeline():
    wrapped, bare = CalibratedClassifierCV(make_pipeline(logit())), CalibratedClassifierCV(logit())
    np.testing.assert_allclose(predicted(wrapped, False), predicted(bare, False))


def test_a_predictor_that_declines_weights_is_refused():
    declining = make_pipeline(asking(StandardScaler()), asking(logit(), False))
    with pytest.raises(qk.InputError, match="weights: the learner 'Pipeline' for propensity cannot use them"):
        quick(weighted(), weights="w", propensity=declining)


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_setting_changes_no_prediction_of_a_conditional_model(setting):
    model = qk.conditional(weighted(), "y", ["x1", "x2"], outcome_model=FITS["pipelines"]["outcome_model"], seed=1)
    with SETTINGS[setting]():
        found = model.quantiles(weighted())
    pd.testing.assert_frame_equal(found, model.quantiles(weighted()), check_exact=True)
