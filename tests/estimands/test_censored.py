import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from statsmodels.duration.survfunc import SurvfuncRight

import qtekit as qk
from evenly import even_sample
from helpers import errors, estimates, reloaded, warned
from qtekit.estimands.qte.censored import censoring_weights
from qtekit.extend import Context

DESIGN = qk.simulation.design("censored")
HAZARD = qk.outcome_model("hazard")
FEW = qk.inference("eif", draws=500)


def fitted(data, **settings):
    return DESIGN.fit(data, **{"propensity": "logit", "inference": FEW, "seed": 1, **settings})


def ended(data, last):
    return data.assign(event=data["event"] * (data["y"] <= last), y=data["y"].clip(upper=last))


def hazard(data, events):
    x = data[["x1"]].to_numpy()
    return HAZARD.fit(x, data["y"].to_numpy(), Context(rng=np.random.default_rng(1), events=events)).predict(x)


def test_the_augmented_estimate_holds_where_kaplan_meier_fails():
    data = even_sample(DESIGN, 2**14)
    fit, plain = fitted(data), fitted(data, method="ipw", inference="none")
    assert (np.abs(estimates(fit) - DESIGN.truth()) < 1.5 * errors(fit)).all()
    assert np.nanmax(np.abs(estimates(plain) - DESIGN.truth()) / errors(fit)) > 1.5


def test_levels_that_some_rows_are_never_followed_to_warn():
    heavy = qk.simulation.design("censored", rate=0.3, dependence=1)
    assert warned(fitted(heavy.sample(2500, seed=1), quantiles=[0.1, 0.9]), "followed up to the levels 0.9.")
    assert not warned(fitted(DESIGN.sample(2500, seed=1)), "Heavy censoring")


@pytest.mark.parametrize("digits", [0, 8])
def test_each_rows_weights_add_up_to_one(digits):
    data = DESIGN.sample(500, seed=1).round({"y": digits})
    seen = data["event"].to_numpy(float)
    _, inverse, steps = censoring_weights(hazard(data, 1 - seen), data["y"].to_numpy(), seen, 0.2)
    np.testing.assert_allclose(inverse + steps.sum(axis=1), 1, atol=1e-12)


def test_the_hazard_model_sees_through_censoring():
    data = DESIGN.sample(10_000, seed=1).query("t == 0")
    found = hazard(data, data["event"].to_numpy(float)).cdf(np.array([2.0]))[:, 0]
    assert np.abs(found - ndtr((np.log(2) - 0.6 * data["x1"]) / 0.8)).mean() < 0.03


def test_kaplan_meier_on_tied_times_is_that_of_statsmodels():
    data = DESIGN.sample(800, seed=1).round({"y": 1})
    fit = qk.qte(data, "y", "t", event="event", inference="none")
    control, treated = (SurvfuncRight(own["y"], own["event"]) for _, own in data.groupby("t"))
    np.testing.assert_allclose(estimates(fit), [treated.quantile(q) - control.quantile(q) for q in fit.quantiles])


def test_with_no_censoring_it_is_the_plain_fit():
    data = DESIGN.sample(800, seed=1).assign(event=1)
    plain = fitted(data, event=None, outcome_model="hazard", inference="none")
    np.testing.assert_allclose(estimates(fitted(data, inference="none")), estimates(plain), atol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"method": "ipw", "inference": qk.inference("bootstrap", draws=20)}])
def test_a_level_beyond_the_curve_has_no_estimate(settings, tmp_path, unrendered):
    fit = fitted(ended(DESIGN.sample(3000, seed=1), 2.5), **settings)
    assert np.isnan(estimates(fit)).tolist() == [False, False, False, True, True]
    assert warned(fit, "up to 0.6")
    with pytest.raises(qk.InputError, match="reaches only the level"):
        fit.functional("mean")
    loaded = reloaded(fit, tmp_path)
    assert loaded.table().equals(fit.table())
    assert min(line.get_ydata().min() for line in loaded.plot("survival").lines) > 0.1
    assert "fig-survival" in loaded.report(tmp_path / "fit.qmd").read_text()


def test_an_interval_that_passes_the_end_of_the_curve_is_open():
    data = ended(DESIGN.sample(600, seed=1), 2.5)
    reach = 1 - SurvfuncRight(*data.query("t == 1")[["y", "event"]].to_numpy().T).surv_prob[-1]
    assert qk.qte(data, "y", "t", event="event", quantiles=reach - 0.01, seed=1).table()["conf_high"].item() == np.inf


@hypothesis.settings(max_examples=6)
@given(st.integers(0, 10_000), st.floats(0, 100), st.floats(0.01, 100), st.sampled_from(["dr", "ipw"]))
def test_shift_scale_row_order_and_swapped_arms(seed, shift, scale, method):
    data, settings = DESIGN.sample(300, seed), {"method": method, "inference": "none"}
    moved = data.assign(y=shift + scale * data["y"]).sample(frac=1, random_state=seed)
    found = estimates(fitted(moved, treated_value=0, **settings))
    np.testing.assert_allclose(found / scale, -estimates(fitted(data, **settings)), atol=1e-5)


def test_weights_are_repeated_rows():
    data, settings = DESIGN.sample(600, seed=1).assign(w=np.arange(600) % 2 + 1), {"method": "ipw", "inference": "none"}
    repeated = fitted(data.loc[data.index.repeat(data["w"])], **settings)
    np.testing.assert_allclose(estimates(fitted(data, weights="w", **settings)), estimates(repeated))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"outcome_model": "qr"}, "cannot handle censoring"),
        ({"event": "three"}, "event"),
        ({"event": "none"}, "shows the event in 0 rows"),
        ({"method": "tmle"}, "With event, the methods are"),
        ({"missing": "weight"}, "cannot be combined with event"),
        ({"resolution": 1}, "with event"),
        ({"event": None, "event_value": 1}, "no effect without event"),
    ],
)
def test_bad_input_is_refused(settings, words):
    with pytest.raises(qk.InputError, match=words):
        fitted(DESIGN.sample(300, seed=1).assign(three=np.arange(300) % 3, none=0), **settings)


def test_a_curve_on_whole_years_ends_where_its_follow_up_does():
    rng = np.random.default_rng(1)
    data = DESIGN.sample(4000, seed=1).assign(event=1)
    fit = fitted(ended(data.assign(y=np.ceil(rng.exponential(10 + 10 * data["t"]))), 5), quantiles=[0.1, 0.5])
    risk = fit.functional("share_below", threshold=5)
    assert np.isnan(fit.at(0.5).estimate) and not warned(fit, "Heavy censoring")
    assert (
        risk.estimate == pytest.approx(np.exp(-0.5) - np.exp(-0.25), abs=3 * risk.std_error) and risk.std_error < 0.02
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_held_out_row_may_outlast_its_fold(seed):
    data, levels = qk.simulation.design("censored", dependence=0).sample(1200, seed), [0.25, 0.5, 0.75]
    whole, folded = (fitted(data, quantiles=levels, **settings) for settings in ({}, {"folds": 2, "inference": "none"}))
    assert (np.abs(estimates(folded) - estimates(whole)) < errors(whole)).all()


def test_a_level_with_no_estimate_is_left_out_of_a_test():
    data = ended(DESIGN.sample(3000, seed=1), 2.5)
    assert fitted(data).test("constant").p_value < 0.01


def test_few_rows_at_risk_give_an_open_interval():
    times = np.r_[np.arange(1, 101), np.arange(1, 101)]
    data = pd.DataFrame(
        {"y": times, "t": np.repeat([0, 1], 100), "event": np.r_[np.ones(100), np.arange(100) % 10 == 7]}
    )
    fit = qk.qte(data, "y", "t", event="event", quantiles=[0.05, 0.4], seed=1)
    assert np.isfinite(estimates(fit)).all() and np.isinf(fit.table()["conf_high"]).tolist() == [False, True]
    assert warned(fit, "the few rows that were followed so far")
    with pytest.raises(qk.InputError, match="Choose 96 or less"):
        fit.functional("share_below", threshold=98)
