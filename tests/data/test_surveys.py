import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from helpers import errors, estimates, quick, warned

STRATA = {"weights": "weight", "survey_strata": "stratum", "cluster": "cluster"}
NAMES = [f"w{place}" for place in range(60)]
JACKKNIFE = {"weights": "weight", "replicate_weights": NAMES, "replicate_scale": 2 / 3}


@pytest.fixture(scope="module")
def survey():
    data = qk.simulation.design("two_stage_survey").sample(1800, seed=1).assign(g=np.arange(1800) // 60 % 2)
    factors = [np.where(data["stratum"] == k // 3, 1.5 * (data["cluster"] != k % 3), 1) for k in range(60)]
    return data.join(pd.DataFrame(np.transpose(factors), columns=NAMES).mul(data["weight"], axis=0))


def test_the_variance_of_a_mean_by_hand(survey):
    shares = survey["weight"] / survey.groupby("t")["weight"].transform("sum")
    means = (shares * survey["y"]).groupby(survey["t"]).transform("sum")
    sums = (
        ((2 * survey["t"] - 1) * shares * (survey["y"] - means)).groupby([survey["stratum"], survey["cluster"]]).sum()
    )
    expected = np.sqrt(3 * sums.groupby("stratum").var().sum())
    for route in (STRATA, JACKKNIFE):
        assert qk.qte(survey, "y", "t", seed=1, **route).functional("mean").std_error == pytest.approx(expected)


@pytest.mark.parametrize("settings", [{}, {"by": "g"}, {"target": "treated"}])
def test_both_routes_agree_and_leave_the_estimate_alone(survey, settings):
    first, second, plain = (
        quick(survey, ["x1"], **own, **settings) for own in (STRATA, JACKKNIFE, {"weights": "weight"})
    )
    np.testing.assert_allclose([estimates(first), estimates(second)], [estimates(plain)] * 2)
    np.testing.assert_allclose(errors(first), errors(second), rtol=0.1)
    assert "20 sampling strata" in first.summary() and "60 replicate weights" in second.summary()


@pytest.mark.parametrize("scheme", ["bootstrap", "weighted"])
def test_resampling_follows_the_strata(survey, scheme):
    fit = qk.qte(survey, "y", "t", seed=1, **STRATA)
    drawn = fit.infer(qk.inference(scheme, draws=500))
    assert drawn.functional("mean").std_error == pytest.approx(fit.functional("mean").std_error, rel=0.1)


def test_a_stratum_with_one_unit_warns(survey):
    assert warned(qk.qte(survey.query("stratum > 0 or cluster == 0"), "y", "t", **STRATA), "Lone units: 1 of the 20")


def test_the_warning_about_strata_points_here(survey):
    assert warned(quick(survey, ["x1"], strata="stratum", propensity=None), "survey_strata")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({**STRATA, "strata": "g"}, "survey_strata cannot be combined with strata"),
        ({**JACKKNIFE, "cluster": "cluster"}, "hold the whole design"),
        ({**JACKKNIFE, "replicate_scale": None}, "replicate_scale must be one positive number"),
        ({**JACKKNIFE, "replicate_scale": [1, 2]}, "one for each of the 60 columns"),
        ({**JACKKNIFE, "weights": None}, "need weights"),
        ({**JACKKNIFE, "inference": "bootstrap"}, "no way to draw the rows again"),
        ({"replicate_scale": 1}, "no effect without replicate_weights"),
        ({"survey_strata": "stratum", "cluster": "stratum"}, "survey_strata|stratum"),
    ],
)
def test_bad_input_is_refused(survey, settings, words):
    with pytest.raises(qk.InputError, match=words):
        qk.qte(survey, "y", "t", **settings)


def test_an_arm_in_few_units_has_few_degrees_of_freedom_by_both_routes(survey):
    data = survey.eval("t = cluster == 0 and stratum < 3")
    fits = [qk.qte(data, "y", "t", quantiles=0.5, seed=1, **route) for route in (STRATA, JACKKNIFE)]
    assert all(warned(fit, "Few clusters") for fit in fits)
    assert all(fit.table().eval("(conf_high - estimate) / std_error").item() > 3 for fit in fits)
    with pytest.raises(qk.InputError, match="single first-stage unit"):
        qk.qte(survey.eval("t = cluster == 0 and stratum == 0"), "y", "t", **JACKKNIFE)


def test_a_group_in_one_cluster_is_refused(survey):
    with pytest.raises(qk.InputError, match="in one cluster"):
        qk.qte(survey.eval("g = cluster == 0 and stratum == 0"), "y", "t", by="g", **STRATA)
