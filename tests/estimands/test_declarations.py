"""What the core knows of an estimand comes from its declarations and its moments, and never from its names."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from helpers import X, errors, quick, warned
from outside import (
    ChangesInChanges,
    ImputedChanges,
    Subgroups,
    subgroup_sample,
    subgroup_truth,
    two_period_truth,
    two_periods,
)
from qtekit.extend import Binary, Covariates, Distribution, Moment, Numeric, Probability
from qtekit.testing import EstimandChecks

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
PARAMETRIC = {
    "propensity": "logit",
    "outcome_model": "location_scale",
    "inference": qk.inference("eif", draws=50),
    "seed": 1,
}


class OnTheTreated:
    debiased = True

    def __init__(self, effect="qtt", role="covariates", model="outcome_control", covariates=X, **declared):
        self.columns = {"y": Numeric("y"), "t": Binary("t", assigned=True), role: Covariates(covariates)}
        self.effects, self.role, self.model = {effect: ("treated", "control")}, role, model
        vars(self).update(declared)

    def nuisances(self, sample):
        return {
            "propensity": Probability(sample["t"], (self.role,), assignment=True),
            self.model: Distribution(sample["y"], (self.role,), sample["t"] == 0, arm=0, pooled=False),
        }

    def moments(self, sample, fitted):
        t, p = sample["t"], fitted["propensity"]
        odds = fitted.scale(fitted.divide((1 - t) * p, 1 - p), t)
        return {
            "treated": Moment((t, sample["y"])),
            "control": Moment((odds, sample["y"]), (t - odds, fitted[self.model])),
        }


@pytest.mark.parametrize("changes", [{}, {"effect": "att"}, {"role": "x"}, {"model": "g"}, {"population": "treated"}])
def test_balance_is_that_of_the_built_in_estimand_under_any_names(data, changes):
    expected = qk.qte(data, "y", "t", X, target="treated", **PARAMETRIC).diagnostics().balance
    assert len(expected) > len(X)
    pd.testing.assert_frame_equal(
        qk.estimate(OnTheTreated(**changes), data, **PARAMETRIC).diagnostics().balance, expected
    )


def test_a_declared_population_decides_the_weights_of_the_balance(data):
    found = qk.estimate(OnTheTreated(population="all"), data, **PARAMETRIC).diagnostics().balance
    np.testing.assert_allclose(found["after"][:5], quick(data, inference="none").diagnostics().balance["after"][:5])


def test_covariates_from_after_the_assignment_are_not_expected_to_balance(data):
    estimand = OnTheTreated(covariates=X[:2])
    estimand.columns |= {"later": Covariates(["x3"]), "earlier": Covariates(["x4"], baseline=True)}
    balance = qk.estimate(estimand, data, **PARAMETRIC).diagnostics().balance
    assert balance.query("kind == 'covariate'")["covariate"].tolist() == ["x1", "x2", "x4"]


def test_leftover_bias_is_found_under_any_names():
    design = qk.simulation.design("interaction")
    data, covariates = design.sample(4000, 1), design.arguments["covariates"]
    own = qk.estimate(OnTheTreated("att", "x", "g", covariates), data, **PARAMETRIC)
    assert warned(own, "Leftover bias")
    assert own.warnings == qk.qte(data, "y", "t", covariates, target="treated", **PARAMETRIC).warnings


def test_a_faulty_declaration_is_not_passed_over(data):
    with pytest.raises(qk.InputError, match="must_refit"):
        qk.estimate(OnTheTreated(must_refit="yes"), data)
    assert warned(qk.estimate(OnTheTreated(population="treatd"), data, **PARAMETRIC), "population is 'treatd'")


def test_an_attribute_population_of_another_meaning_does_no_harm(data):
    assert not warned(qk.estimate(OnTheTreated(population=np.ones(3)), data, **PARAMETRIC), "population")


def imputed(**declared):
    estimand = ImputedChanges("y", "g", "after")
    vars(estimand).update(declared)
    return estimand


def test_an_estimand_that_does_not_say_is_refitted_and_an_explicit_eif_warns():
    data = two_periods(800, 1)
    safe, fixed = (qk.estimate(imputed(), data, inference=scheme, seed=1) for scheme in (None, "eif"))
    assert "bootstrap" in safe.summary() and not warned(safe, "must_refit")
    assert warned(fixed, "declare must_refit")
    assert errors(fixed).mean() < 0.85 * errors(safe).mean()


@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("scheme", ["eif", "weighted", "gradient"])
def test_must_refit_refuses_every_scheme_that_holds_the_moments_fixed(scheme, debiased):
    with pytest.raises(qk.InputError, match="declares must_refit"):
        qk.estimate(imputed(must_refit=True, debiased=debiased), two_periods(200, 1), inference=scheme)


def test_must_refit_outranks_debiased():
    fit = qk.estimate(imputed(must_refit=True, debiased=True), two_periods(200, 1), quantiles=0.5)
    assert "bootstrap" in fit.summary()


class TestSubgroups(EstimandChecks):
    estimand = Subgroups("y", "t", "group", ["x", "g"])
    data = subgroup_sample(500, 1).eval("group = g")
    truth = subgroup_truth(LEVELS)
    settings: ClassVar = {"inference": qk.inference("eif", draws=900)}

    @pytest.fixture(autouse=True)
    def fewer_refits(self, monkeypatch):
        monkeypatch.setattr("qtekit.testing.estimands._DRAWS", 40)


class TestChangesInChanges(EstimandChecks):
    estimand = ChangesInChanges("y", "g", "after")
    data = two_periods(2000, 1)
    truth = two_period_truth(LEVELS)
    settings: ClassVar = {"inference": qk.inference("eif", draws=500)}


def checks_of(estimand):
    return type("Checks", (EstimandChecks,), {"estimand": estimand, "data": two_periods(2000, 1)})()


def test_the_checks_catch_a_hidden_estimate():
    with pytest.raises(AssertionError, match="declare must_refit"):
        checks_of(imputed(must_refit=False)).test_its_intervals_are_as_wide_as_those_of_refitting()


def test_the_checks_catch_moments_that_ignore_the_weights():
    class Unweighted(ImputedChanges):
        must_refit = False

        def moments(self, sample, fitted):
            y, treated, after = sample["y"], sample["treated"], sample["after"]
            trend = np.median(y[(1 - treated) * after == 1]) - np.median(y[(1 - treated) * (1 - after) == 1])
            return {"treated": Moment((treated * after, y)), "untreated": Moment((treated * (1 - after), y + trend))}

    with pytest.raises(AssertionError, match="weights and repeated rows"):
        checks_of(Unweighted("y", "g", "after")).test_weights_count_as_repeated_rows()


def test_an_estimand_that_solves_by_itself_refuses_resolution():
    with pytest.raises(qk.InputError, match="calls fitted"):
        qk.estimate(imputed(), two_periods(400, 1).round(), resolution=1)
