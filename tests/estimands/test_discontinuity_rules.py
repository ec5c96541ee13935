"""Which rows lie on a cutoff, which side is treated, and whether scores bunch there."""

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qtekit as qk
from helpers import errors, estimates, warned
from qtekit.estimands.discontinuity.density import density_jump
from qtekit.extend import Design

RULES = {"at_or_above": np.greater_equal, "above": np.greater, "at_or_below": np.less_equal, "below": np.less}
FEW = qk.inference("eif", draws=200)


def scores(rule, rows=4000, fuzzy=0.0):
    """The effect is 1. A share `fuzzy` of the rows toss a coin."""
    rng = np.random.default_rng(0)
    score = rng.integers(20, 81, rows)
    taken = np.where(rng.random(rows) < fuzzy, rng.integers(2, size=rows), RULES[rule](score, 50))
    return pd.DataFrame({"score": score, "t": taken, "y": score / 30 + 0.3 * rng.normal(size=rows) + taken})


def fitted(data, **settings):
    usual = {"running": "score", "cutoff": 50, "quantiles": 0.5, "inference": FEW, "seed": 1}
    return qk.discontinuity(data, "y", **usual | settings)


@pytest.mark.parametrize("rule", RULES)
def test_each_sharp_rule_may_be_declared_or_read_from_the_treatment(rule):
    declared, read = fitted(scores(rule), treats=rule), fitted(scores(rule), treatment="t")
    assert abs(estimates(declared)[0] - 1) < 3 * errors(declared)[0] < 0.2
    pd.testing.assert_frame_equal(read.table(), declared.table())
    assert f"sharp regression discontinuity that treats rows {rule.replace('_', ' ')} the" in read.summary()


@pytest.mark.parametrize("rule", RULES)
def test_a_fuzzy_rule_is_read_from_the_rows_on_the_cutoff(rule):
    data = scores(rule, fuzzy=0.3)
    read = fitted(data, treatment="t")
    pd.testing.assert_frame_equal(read.table(), fitted(data, treatment="t", treats=rule).table())
    assert abs(read.figures["jump in the share treated"]) == pytest.approx(0.7, abs=0.15)


def test_rows_on_the_cutoff_that_go_either_way_make_the_design_fuzzy():
    data = scores("above")
    taken = data["t"].mask(data["score"] == 50, pd.Series(data.index % 2))
    fit = fitted(data.assign(t=taken, y=data["y"] + taken - data["t"]), treatment="t")
    assert warned(fit, "Rows on the cutoff") and abs(estimates(fit)[0] - 1) < 3 * errors(fit)[0]


def test_a_rule_that_the_data_contradict_is_refused():
    data = scores("above")
    with pytest.raises(qk.InputError, match=r"treats is 'below', but the share .* rises"):
        fitted(data, treatment="t", treats="below")
    with pytest.raises(qk.InputError, match="treats must be"):
        fitted(data, treats="under")


@hypothesis.settings(max_examples=8)
@given(st.sampled_from([2.8, 0.35, 17.3, 280.1]), st.sampled_from(list(RULES)))
def test_a_score_that_was_centred_in_single_precision_keeps_its_sides(origin, rule):
    data = scores(rule, 1500).eval("score = (score - 50) / 100")
    centred = ((data["score"] + origin).astype("float32").astype(float) - origin).astype("float32")
    settings = {"cutoff": 0, "treats": rule, "bandwidth": 0.155, "inference": "none"}
    found = fitted(data.assign(score=centred), **settings)
    np.testing.assert_allclose(estimates(found), estimates(fitted(data, **settings)), atol=0.01)
    assert found.figures["rows on the cutoff but for rounding"] == (data["score"] == 0).sum()


@pytest.mark.parametrize("cutoff", [50.001, 50.000001])
def test_a_cutoff_that_was_set_off_on_purpose_stays_so(cutoff):
    data = scores("above")
    assert estimates(fitted(data, cutoff=cutoff)) == pytest.approx(estimates(fitted(data, treats="above")), abs=0.01)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(50, 15, 20_000) - 60,
        lambda rng: rng.lognormal(0, 1, 5000) - 0.5,
        lambda rng: rng.poisson(12, 5000) - 12.0,
        lambda rng: np.round(rng.lognormal(3, 0.8, 5000)) - 15,
    ],
)
def test_the_density_test_is_standard_normal_on_smooth_scores(draw):
    samples = [draw(np.random.default_rng(seed)) for seed in range(60)]
    found = np.array([density_jump(each, Design(np.ones(len(each)))) for each in samples])
    assert abs(found.mean()) < 0.5 and 0.7 < found.std() < 1.3


def test_bunching_is_found_in_whole_numbers():
    data = scores("at_or_above")
    nudged = data.assign(score=data["score"].mask(data["score"].between(48, 49) & (data.index % 2 == 0), 50))
    assert warned(fitted(nudged), "Bunching: rows are denser just above") and not warned(fitted(data), "Bunching")
