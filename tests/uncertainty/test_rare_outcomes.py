"""Outcomes that are 0 or 1, or nearly always 0."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import qtekit as qk

MEDIAN = {"quantiles": 0.5, "inference": qk.inference("eif", draws=500), "seed": 1}
REWEIGHTED = {**MEDIAN, "inference": qk.inference("weighted", draws=100)}


def buyers(rows, share, seed=0):
    """The treatment doubles the share who buy, which may depend on x."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=rows), "t": rng.integers(2, size=rows)})
    chances = share(data["x"]) * (1 + data["t"])
    return data.assign(y=(rng.random(rows) < chances) * rng.lognormal(4, 1, rows))


def effect_among_buyers(share, level):
    return np.exp(4 + norm.ppf(1 - (1 - level) / (2 * share))) - np.exp(4 + norm.ppf(1 - (1 - level) / share))


def conditional(data, level, at):
    fit = qk.qte(data, "y", "t", ["x"], propensity=qk.known(0.5), quantiles=level, inference="none", seed=1)
    return fit.conditional_effects(pd.DataFrame({"x": at}))


@pytest.mark.parametrize(("share", "level"), [(0.006, 0.997), (0.02, 0.99), (0.15, 0.9)])
def test_conditional_effects_reach_the_few_who_buy(share, level):
    found, truth = conditional(buyers(40_000, lambda x: share), level, [0.0]).iloc[0], effect_among_buyers(share, level)
    assert abs(found["estimate"] - truth) < 3 * found["std_error"] < truth


def test_conditional_effects_in_a_tail_follow_who_buys():
    found = conditional(buyers(40_000, lambda x: np.where(x > 0, 0.03, 0.001)), 0.99, [-1.0, 1.0])
    assert (np.abs(found["estimate"] - [0, effect_among_buyers(0.03, 0.99)]) <= 3 * found["std_error"] + 1).all()
    assert found["conf_low"][1] > 0


def test_a_conditional_level_beyond_the_rows_has_an_open_interval():
    with pytest.warns(qk.QtekitWarning, match="too few rows: 0.999"):
        assert conditional(buyers(2000, lambda x: 0.1), 0.999, [0.0])["conf_high"][0] == np.inf


@pytest.mark.parametrize(("sign", "words"), [(1, "the share above 0"), (-1, "the share below 0")])
@pytest.mark.parametrize("inference", ["eif", "none"])
def test_a_summary_whose_levels_all_lie_in_the_zeros_shows_the_effect(sign, words, inference, tmp_path, unrendered):
    data = buyers(4000, lambda x: 0.02).assign(y=lambda own: sign * own["y"] + 0.0)
    fit = qk.qte(data, "y", "t", inference=inference, seed=1)
    fit.save(tmp_path / "fit.qtk")
    lines = qk.load(tmp_path / "fit.qtk").summary().splitlines()
    for start, values in ((words, data["y"] != 0), ("the mean", data["y"])):
        (shown,) = (line.strip().removeprefix(start).split()[0] for line in lines if line.strip().startswith(start))
        assert float(shown) == pytest.approx(values.groupby(data["t"]).mean().diff()[1], rel=0.01)
    assert words in fit._repr_html_() and f"the {0.5 + 0.49 * sign:.2f} quantile" in fit.summary()


def test_a_summary_with_a_level_off_the_mass_has_one_table():
    assert "the mean" not in qk.qte(buyers(2000, lambda x: 0.2), "y", "t", seed=1).summary()


@pytest.fixture(scope="module")
def yes_or_no():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"r": rng.uniform(-1, 1, 20_000), "x": rng.normal(size=20_000)}).eval("z = r >= 0")
    data["t"] = rng.random(20_000) < 0.4 + 0.08 * data["z"]
    return data.assign(y=1 * (rng.random(20_000) < 0.15 + 0.5 * data["t"]), period=data["x"] > 0)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: qk.qte(data, "y", "t", **MEDIAN),
        lambda data: qk.qte(data[:400], "y", "t", ["x"], **MEDIAN),
        lambda data: qk.qte(data[:2000], "y", "t", ["x"], propensity="logit", outcome_model="location_scale", **MEDIAN),
        lambda data: qk.complier(data, "y", "t", instrument="z", **MEDIAN),
        lambda data: qk.discontinuity(data, "y", running="r", **MEDIAN),
        lambda data: qk.discontinuity(data, "y", running="r", treatment="t", bandwidth=1, **MEDIAN),
        lambda data: qk.did(data[:2000], "y", time="period", treated="t", **REWEIGHTED),
        lambda data: qk.did(data[:2000], "y", time="period", treated="t", method="qdid", **REWEIGHTED),
    ],
)
def test_the_mean_of_0_and_1_and_its_share_get_one_inference(yes_or_no, call):
    fit = call(yes_or_no)
    mean, share = fit.functional("mean"), fit.functional("share_below", threshold=0.5)
    found = -share.estimate, share.std_error, -share.conf_high, -share.conf_low, share.p_value
    assert found == pytest.approx((mean.estimate, mean.std_error, mean.conf_low, mean.conf_high, mean.p_value))


def test_the_test_of_a_compliers_mean_is_that_of_the_offer(yes_or_no):
    """Anderson and Rubin's test of no effect does not depend on how many comply."""
    data = yes_or_no[:3000].eval("y = y + x / 4")
    among, offer = qk.complier(data, "y", "t", instrument="z", seed=1), qk.qte(data, "y", "z", seed=1)
    own, exact = (norm.isf(fit.functional("mean").p_value / 2) for fit in (among, offer))
    assert 0.8 * exact < own <= exact  # the allowance for skew among few compliers only widens


def test_a_rare_share_in_a_small_arm_holds_its_size():
    @cache
    def p_value(treated, control):
        """The numbers of events in the arms are all that a sample holds."""
        y = np.r_[np.arange(250) < treated, np.arange(2250) < control]
        fit = qk.qte(pd.DataFrame({"y": 1 * y, "t": np.arange(2500) < 250}), "y", "t", **MEDIAN)
        return fit.functional("share_below", threshold=0).p_value

    samples = np.random.default_rng(0).random((200, 2500)) < 0.02
    assert np.mean([p_value(y[:250].sum(), y[250:].sum()) < 0.05 for y in samples]) < 0.07
