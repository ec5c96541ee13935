"""Figures that others have printed, on their data."""

import numpy as np
import pytest
from statsmodels.formula.api import ols

import qtekit as qk
from helpers import errors, estimates, warned

pytestmark = pytest.mark.shared_data

PENSION = ["age", "inc", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]
MOROCCO = ["head_age", "members", "adults", "livestock", "business", "spouse_responded", "member_responded"]


def test_lalonde_matches_the_r_package_qte_to_the_cent(shared):
    expected = shared("expected_qte_lalonde_ipw")
    settings = {"method": "ipw", "propensity": "logit", "clip": 0, "inference": "none", "quantiles": expected["tau"]}
    fit = qk.qte(shared("lalonde_psid"), "re78", "treat", ["age", "education"], **settings)
    np.testing.assert_allclose(estimates(fit), expected["estimate"], atol=0.01, rtol=0)


def test_401k_lies_within_two_errors_of_doubleml(shared):
    expected = shared("expected_doubleml_401k").query("estimand == 'QTE'")
    fit = qk.qte(shared("pension_401k"), "net_tfa", "e401", PENSION, quantiles=expected["tau"], seed=1)
    assert (np.abs(estimates(fit) - expected["estimate"]) < 2 * expected["se"]).all()


@pytest.mark.parametrize(
    ("outcome", "effects", "scheme", "printed"),
    [
        ("spandana_rate", [0.082, 0.182, 0.229, 0.131], "weighted", [0.021, 0.024, 0.047, 0.024]),
        ("spandana_rate", [0.082, 0.182, 0.229, 0.131], "ipw_bootstrap", [0.020, 0.023, 0.047, 0.022]),
        ("any_mfi_rate", [0.056, 0.082, 0.141, 0.083], "weighted", [0.045, 0.040, 0.054, 0.029]),
        ("any_mfi_rate", [0.056, 0.082, 0.141, 0.083], "ipw_bootstrap", [0.042, 0.040, 0.049, 0.027]),
    ],
)
def test_hyderabad_matches_tables_5_and_6_of_jiang(shared, outcome, effects, scheme, printed):
    settings = {"matched_on": ["base_consumption_pc", "base_debt"], "quantiles": [0.25, 0.5, 0.75], "seed": 1}
    fit = qk.qte(shared("hyderabad_areas"), outcome, "treatment", inference=scheme, **settings)
    mean = fit.functional("mean")
    np.testing.assert_allclose([*estimates(fit), mean.estimate], effects, atol=0.0005)
    np.testing.assert_allclose([*errors(fit), mean.std_error], printed, rtol=0.15)


def test_morocco_matches_trinh(shared):
    data = shared("morocco_loans").query("paper_sample == 1")
    assert estimates(qk.qte(data, "loan_total", "treatment")).tolist() == [0, 0, 0, 1000, 2000]
    fit = qk.qte(data, "loan_total", "treatment", MOROCCO, recipe="bdrs", seed=1)
    assert estimates(fit)[:3].tolist() == [0, 0, 0]
    # The extract lacks two of the paper's covariates, so its 2,300 is held to the interval.
    assert fit.table()["conf_low"][4] < 2300 < fit.table()["conf_high"][4]
    assert warned(fit, "point mass")


def test_morocco_as_pairs_of_villages(shared):
    data = shared("morocco_outcomes")
    fit = qk.qte(data, "consumption", "treatment", pairs="pair", cluster="village", missing="drop", seed=1)
    assert "162 clusters; 81 pairs" in repr(fit)
    assert np.mean(errors(fit) / errors(fit.infer("bootstrap"))) == pytest.approx(1, abs=0.15)


def test_job_corps_raised_the_earnings_of_the_always_employed(shared):
    data = shared("job_corps")
    settings = {"survived": "employed", "quantiles": np.arange(5, 96) / 100, "seed": 1}
    fit = qk.survivor(
        data.assign(employed=data["earny4"] > 0), "earny4", "assignment", list(data.columns[1:29]), **settings
    )
    assert len(fit.table()) == 91 and (fit.table()["estimate"] > 0).mean() > 0.9
    assert fit.functional("mean").conf_low > 0


def test_mean_effects_in_jobs2_are_those_of_linear_regressions(shared):
    data, covariates = shared("jobs2"), "econ_hard + depress1 + sex + age + occp + marital + nonwhite + educ + income"
    fit = qk.mediation(data, "depress2", "treat", covariates, mediators=["job_seek"], seed=1)
    total, direct = (
        ols(f"depress2 ~ treat + {covariates}{more}", data).fit().params["treat"] for more in ("", " + job_seek")
    )
    for effect, expected in (("indirect", total - direct), ("direct", direct)):
        found = fit.functional("mean", effect=effect)
        assert abs(found.estimate - expected) < found.std_error


def test_the_pension_compliers_match_doubleml(shared):
    expected = shared("expected_doubleml_401k").query("estimand == 'LQTE'").reset_index()
    covariates = ["age", "inc", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]
    fit = qk.complier(
        shared("pension_401k"), "net_tfa", "p401", covariates, instrument="e401", quantiles=expected["tau"], seed=1
    )
    assert ((fit.table()["estimate"] - expected["estimate"]).abs() < 2 * expected["se"]).all()
