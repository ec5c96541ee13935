"""What is set against the arms must not know a row's arm."""

import numpy as np
import pandas as pd
import pytest

import qtekit as qk


def by_lot(arms, rows, seed=0):
    rng = np.random.default_rng(seed)
    flag, region = rng.integers(2, size=rows), rng.choice(list("abcd"), rows)
    y = flag + (region == "a") + rng.normal(size=rows)
    return pd.DataFrame({"flag": flag, "region": region, "t": rng.integers(arms, size=rows), "y": y})


@pytest.mark.parametrize(("arms", "target"), [(2, "all"), (2, "treated"), (3, "all")])
def test_arms_by_lot_get_their_true_propensities(arms, target):
    fit = qk.qte(by_lot(arms, 3000), "y", "t", ["flag", "region"], target=target, inference="none", seed=1)
    assert np.abs(fit.propensities()["raw"] - 1 / arms).max() < 0.07


@pytest.mark.parametrize(("arms", "target"), [(2, "treated"), (3, "all")])
def test_a_confounded_propensity_depends_on_the_covariate_and_not_on_the_own_arm(arms, target):
    data = by_lot(arms, 4000)
    data["t"] = data["t"].mask((data["flag"] == 1) & (data.index % 2 == 0), 0)
    fit = qk.qte(data, "y", "t", ["flag"], target=target, propensity="adaptive_logit", inference="none", seed=1)
    found = fit.propensities().join(data[["flag", "t"]], on="row")
    by_own_arm = found.pivot_table("raw", ["nuisance", "flag"], "t")
    assert np.ptp(by_own_arm, axis=1).max() < 0.003


def test_the_noise_of_the_folds_is_the_same_for_rows_that_the_model_never_learned_from():
    data = by_lot(2, 2000).assign(y=np.random.default_rng(1).normal(size=2000))
    data["y"] += 0.15 * (data["region"] == "b")
    fit = qk.qte(data, "y", "t", ["flag", "region"], target="treated", propensity="logit", inference="none", seed=1)
    split = fit._solved.parts[0].splits[0]
    medians = split.blind_prediction("outcome_control").ppf(np.array([0.5]))[:, 0]
    spreads = (data.assign(m=medians).groupby(["flag", "region", "t"])["m"].std()).unstack().mean()
    assert spreads[1] == pytest.approx(spreads[0], rel=0.1) and spreads[0] > 0


def borrowers(seed):
    """Most borrow nothing and many the standard loan. Fits differ most in where they put that second mass."""
    rng = np.random.default_rng([seed, 1])
    loans = rng.choice([0, 2700, np.nan], 1000, p=[0.7, 0.1, 0.2])
    return by_lot(2, 1000, seed).assign(y=np.where(np.isnan(loans), rng.lognormal(8, 1, 1000), loans))


@pytest.mark.filterwarnings("ignore::qtekit.QtekitWarning")
@pytest.mark.parametrize(
    ("call", "options", "effect"),
    [
        (qk.mediation, {"covariates": ["region"], "mediators": ["flag"]}, "indirect"),
        (qk.decompose, {"covariates": ["region", "flag"]}, "composition"),
    ],
)
def test_a_gap_between_fits_does_not_pass_for_an_effect(call, options, effect):
    fits = [call(borrowers(seed), "y", "t", **options, propensity="logit", seed=1) for seed in range(8)]
    assert sum(fit.test("no_effect", effect=effect).rejected for fit in fits) <= 1
