import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import qtekit as qk
from helpers import Forbidden, Linear, errors, estimates, warned

DESIGN = qk.simulation.design("dose")
FEW = qk.inference("eif", draws=500)


def respond(data, **settings):
    options = {"at": [-0.75, 0.75], "outcome_model": Linear(), "inference": FEW, "seed": 1, **settings}
    return qk.dose_response(data, options.pop("outcome", "y"), "d", options.pop("covariates", ["x1"]), **options)


def misses(fit, design=DESIGN):
    """In standard errors."""
    truth = np.concatenate([design.truth(dose=dose) for dose in fit.table()["dose"].unique()])
    return np.abs(estimates(fit) - truth) / errors(fit)


@pytest.mark.parametrize("blind", [None, "dose", "outcome"])
def test_the_truth_is_found_if_one_model_is_right(blind):
    assert misses(respond(DESIGN.sample(8000, 1), nuisances=blind and {blind: []})).max() < 3.5


def test_and_missed_without_the_confounder():
    assert misses(respond(DESIGN.sample(8000, 1), covariates=None)).max() > 5


def test_a_steep_response_does_not_widen_the_distribution():
    steep = qk.simulation.design("dose", slope=20)
    assert misses(respond(steep.sample(4000, 1)), steep).max() < 3.5


def bent(response, n=4000):
    x, noise, error = np.random.default_rng(1).standard_normal((3, n))
    dose = x / 2 + noise
    return pd.DataFrame({"x1": x, "d": dose, "y": response(dose, error) + x})


@pytest.mark.parametrize(
    "response",
    [lambda dose, error: 4 * np.minimum(dose, 0) + error, lambda dose, error: (1 + 6 * np.abs(dose)) * error],
    ids=["plateau", "spread"],
)
def test_the_kernel_narrows_at_a_bend(response):
    data = bent(response)
    fit, usual = respond(data, at=0), respond(data, at=0, bandwidth=0.14)
    truth = np.sqrt(2) * ndtri(fit.quantiles)
    assert (np.abs(estimates(usual) - truth) / errors(usual)).max() > 3 and not usual.figures
    assert (np.abs(estimates(fit) - truth) / errors(fit)).max() < 2.5
    assert fit.figures["narrower bandwidth for a bend at the dose 0"] < 0.07


def test_a_straight_response_keeps_its_kernel_however_steep():
    assert not respond(bent(lambda dose, error: 20 * dose + error)).figures


def test_a_bend_never_narrows_the_kernel_to_a_few_clusters():
    data = bent(lambda dose, error: 30 * np.abs(dose) + error, 40)
    assert not respond(data.loc[data.index.repeat(50)].reset_index(), at=0, cluster="index").figures


def test_a_skewed_dose_gets_a_narrow_kernel_where_it_crowds():
    x, noise, error = np.random.default_rng(1).standard_normal((3, 6000))
    data = pd.DataFrame({"x1": x, "d": np.exp(x / 2 + noise), "y": x / 2 + noise + x + error})  # Y(d) = log d + X + ε
    fit = respond(data, at=[0.25, 3])
    truth = np.add.outer(np.log([0.25, 3]), np.sqrt(2) * ndtri(fit.quantiles)).ravel()
    assert (np.abs(estimates(fit) - truth) < 3.5 * errors(fit)).all()


def test_a_quantile_is_not_tested_against_zero():
    fit = respond(DESIGN.sample(400, 1))
    assert fit.table(joint=True)["p_value"].isna().all() and np.isnan(fit.at(0.5, dose=0.75).p_value)
    assert fit.difference(dose=(0.75, -0.75)).table()["p_value"].notna().all()
    with pytest.raises(qk.InputError, match="across='dose'"):
        fit.test("no_effect")


def test_zeros_and_counts_keep_their_values():
    data = DESIGN.sample(2000, 1)
    zeros = respond(data.assign(y=np.maximum(data["y"], 0)), at=0, quantiles=[0.25, 0.75])
    assert estimates(zeros)[0] == 0 and zeros.functional("share_below", threshold=0).estimate == pytest.approx(
        0.5, abs=0.06
    )
    assert (estimates(respond(data.assign(y=data["y"].round()))) % 1 == 0).all()
    assert misses(respond(data.assign(y=data["y"].round(1)), resolution=0.1)).max() < 3.5


def test_a_heap_at_zero_is_an_arm_that_enters_no_kernel():
    data = qk.simulation.design("dose", zeros=0.3).sample(3000, 1)
    options = {"at": [0, 0.1], "propensity": "logit"}
    fit, moved = respond(data, **options), respond(data.assign(y=data["y"] + 5 * (data["d"] == 0)), **options)
    assert misses(fit).max() < 3.5 and fit.figures["share with the dose 0"] == pytest.approx(np.mean(data["d"] == 0))
    np.testing.assert_allclose(estimates(moved) - estimates(fit), np.repeat([5, 0], 5), atol=1e-6)


def test_one_outcome_model_serves_all_doses_and_one_band_holds_them():
    fit = respond(DESIGN.sample(300, 1), at=None, inference=qk.inference("eif", draws=50))
    table = fit.table()
    assert table["dose"].nunique() == 9
    assert len({id(models[0]) for name, models in fit.models.items() if name.startswith("outcome")}) == 1
    np.testing.assert_allclose(table["band_high"], fit.table(joint=True)["band_high"])


def test_doses_can_be_compared():
    fit = respond(DESIGN.sample(3000, 1))
    gap = fit.difference(dose=(0.75, -0.75))
    assert (np.abs(estimates(gap) - DESIGN.truth(dose=0.75) + DESIGN.truth(dose=-0.75)) < 3.5 * errors(gap)).all()
    assert fit.test("same", across="dose").rejected
    flat = qk.simulation.design("dose", slope=0).sample(3000, 1)
    assert not respond(flat, quantiles=0.5).test("same", across="dose").rejected


@hypothesis.settings(max_examples=5)
@given(st.integers(0, 10_000), st.floats(-100, 100), st.floats(0.01, 100))
def test_units_and_row_order_do_not_matter(seed, shift, scale):
    data = DESIGN.sample(300, seed)
    moved = data.assign(y=shift + scale * data["y"], d=1000 + 10 * data["d"]).sample(frac=1, random_state=seed)
    found = estimates(respond(moved, at=[992.5, 1007.5], inference="none"))
    np.testing.assert_allclose((found - shift) / scale, estimates(respond(data, inference="none")), atol=1e-5)


@hypothesis.settings(max_examples=5)
@given(st.integers(0, 10_000))
def test_weights_count_as_repeated_rows(seed):
    data = DESIGN.sample(300, seed).assign(w=np.random.default_rng(seed).integers(1, 4, 300))
    options = {"bandwidth": 0.3, "inference": "none"}
    repeated = respond(data.loc[data.index.repeat(data["w"])], **options)
    np.testing.assert_allclose(estimates(respond(data, weights="w", **options)), estimates(repeated), atol=1e-3)


def test_positivity_is_shown_and_doubted_where_the_covariates_set_the_dose():
    data = DESIGN.sample(2000, 1)
    fit, tight = respond(data), respond(data.assign(d=data["x1"] + 0.25 * data["d"]))
    assert not fit.warnings and warned(tight, "Weak positivity") and not warned(tight, "Poor overlap")
    assert fit.diagnostics().positivity["dose"].tolist() == [-0.75, 0.75]
    assert (tight.diagnostics().positivity["p5"] < 0.01).all() and (fit.diagnostics().positivity["p5"] > 0.1).all()


def test_outcomes_share_the_dose_model_in_every_group():
    data = DESIGN.sample(1200, 1).assign(z=lambda d: 2 * d["y"], g=np.arange(1200) % 2, c=np.arange(1200) // 3)
    fit = respond(data, outcome=["y", "z"], by="g", cluster="c", inference=qk.inference("eif", draws=20))
    np.testing.assert_allclose(estimates(fit.select(outcome="z")), 2 * estimates(fit.select(outcome="y")), atol=1e-6)
    assert "dose" in fit.models and "outcome (z)" in fit.models


def test_a_wide_bandwidth_has_an_effect_and_a_warning():
    data = DESIGN.sample(1000, 1)
    assert errors(wide := respond(data, bandwidth=1)).mean() < errors(respond(data)).mean()
    assert warned(wide, "Wide bandwidth")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"at": [0, 9]}, "the dose 9 is outside the range of 'd'"),
        ({"at": [np.nan]}, "outside the range"),
        ({"at": [1, 1]}, "twice"),
        ({"at": "high"}, "at must be one dose"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"bandwidth": 0.001}, "rows near it"),
        ({"by": "side", "at": [-1.5]}, "in the group side = True, at: the dose -1.5 is outside"),
        ({"trim": 0.1}, "trim cannot be used in dose_response"),
        ({"strata": "side"}, "among the covariates"),
        ({"propensity": "logit"}, "propensity has no effect"),
    ],
)
def test_bad_input_is_refused_before_any_fit(settings, message):
    data = DESIGN.sample(400, 1)
    with pytest.raises(qk.InputError, match=message):
        respond(data.assign(side=data["d"] > 0), outcome_model=Forbidden(), **settings)


def test_a_few_values_point_to_arms():
    with pytest.raises(qk.InputError, match=r"too few for a smooth curve\. Use qk\.qte"):
        respond(DESIGN.sample(400, 1).round(), at=None)
