"""Other programs' numbers for hidden confounding, and for lost and censored outcomes."""

import causaldata
import numpy as np
import pytest
import statsmodels.api as sm

import qtekit as qk
from helpers import estimates
from qtekit.analyses.sensitivity.envelope import Envelope, score_changes

pytestmark = pytest.mark.shared_data

NHEFS = ["sex", "race", "age", "smokeintensity", "smokeyrs", "wt71"]
LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
PLAIN = {"method": "ipw", "propensity": "logit", "clip": 0, "inference": "none"}


@pytest.fixture(scope="module")
def nhefs():
    return causaldata.nhefs.load_pandas().data[["wt82_71", "qsmk", *NHEFS]].astype(float)


def test_the_sharp_bounds_on_each_cdf_match_dorn_guo_and_kallus(shared, nhefs):
    data = nhefs.dropna()
    x, treated = sm.add_constant(data[NHEFS]).to_numpy(), data["qsmk"].to_numpy()
    propensity = sm.Logit(treated, x).fit(disp=False, tol=1e-12).predict(x)
    for row in shared("expected/sensitivity_msm_cdf_nhefs").rename(columns={"lambda": "gamma"}).itertuples():
        below = 1.0 * (data["wt82_71"].to_numpy() <= row.threshold)
        for arm, member, chance in ((1, treated, propensity), (0, 1 - treated, 1 - propensity)):
            model = sm.Logit(below[member == 1], x[member == 1]).fit(disp=False, tol=1e-12).predict(x)
            weights = member / chance
            for side, end in ((1, "high"), (-1, "low")):
                changes = score_changes(model, 1 - member, (weights - member) * (below - model), row.gamma, side)
                found = np.mean(model + weights * (below - model) + changes)
                assert found == pytest.approx(getattr(row, f"sharp_f{arm}_{end}"), abs=1e-8)


def test_a_whole_fit_gives_the_peers_bounds_but_for_its_scaled_weights(shared, nhefs):
    """The outcome model is a logit at each of its own thresholds, and is interpolated between them."""
    expected = shared("expected/sensitivity_msm_cdf_nhefs").rename(columns={"lambda": "gamma"})
    row = expected.query("gamma == 1.5 and threshold == 2.5").iloc[0]
    levels = [row["sharp_f1_high"], row["sharp_f1_low"]]
    settings = {"propensity": "logit", "outcome_model": "distribution_regression", "folds": 1, "clip": 0, "seed": 1}
    fit = qk.qte(nhefs.dropna(), "wt82_71", "qsmk", NHEFS, target="all", quantiles=levels, **settings)
    solver, solution = fit._problem.parts[0].solvers[0], fit._problem.solutions[0]
    curves = Envelope(solver, solution).curves(np.array([1.5]))
    np.testing.assert_allclose([curves[side][0].cdf(np.array([2.5]))[0] for side in (1, -1)], levels, atol=0.005)


def test_weights_for_lost_outcomes_match_causalquantile(shared, nhefs):
    fit = qk.qte(nhefs, "wt82_71", "qsmk", NHEFS, missing="weight", quantiles=LEVELS - 1e-9, **PLAIN)
    np.testing.assert_allclose(estimates(fit), shared("expected/missing_nhefs")["effect"], atol=1e-5)


def test_lees_bounds_on_the_mean_match_leebounds(shared):
    """It keeps every row that ties with its cut point, where we keep just the share that is due."""
    data = shared("job_corps").assign(y=lambda own: own["earny4"].where(own["earny4"] > 0))
    mean = qk.qte(data, "y", "assignment", missing="bounds", seed=1).functional("mean")
    expected = shared("expected/lee_job_corps").iloc[0]
    control, treated = (own.dropna() for _, own in data.groupby("assignment")["y"])
    due = expected["kept_share"] * len(treated)
    for ours, theirs, cut, sign in (
        (mean.bound_low, "mean_low", expected["treated_quantile_at_kept"], 1),
        (mean.bound_high, "mean_high", expected["treated_quantile_at_trimmed"], -1),
    ):
        kept = np.sum(sign * treated <= sign * cut + 1e-9)
        with_whole_rows = ((ours + control.mean()) * due + (kept - due) * cut) / kept - control.mean()
        assert abs(kept - due) < 3 and with_whole_rows == pytest.approx(expected[theirs], abs=1e-3)


def test_weighted_kaplan_meier_matches_adjusted_curves(shared):
    expected, covariates = (
        shared("expected/censored_rotterdam"),
        "age + meno + C(size) + grade + nodes + pgr + er + chemo",
    )
    levels = np.unique(expected["quantile"]) - 1e-9
    questions = {
        "weighted": {"covariates": covariates, **PLAIN},
        "unweighted": {"inference": "none"},
    }
    for column, settings in questions.items():
        fit = qk.qte(shared("rotterdam"), "dtime", "hormon", event="death", quantiles=levels, **settings)
        found = fit.potential_quantiles().sort_values(["potential_outcome", "quantile"])["estimate"]
        np.testing.assert_allclose(found, expected.sort_values(["arm", "quantile"])[column])
