import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import qtekit as qk


def harmed(control, treated, **settings):
    data = pd.DataFrame({"y": np.r_[control, treated], "t": np.repeat([0, 1], [len(control), len(treated)])})
    return qk.qte(data, "y", "t", seed=1, **settings).share_harmed()


@pytest.mark.parametrize("shift", [1, -1])
def test_the_closed_form(shift):
    control, treated = np.random.default_rng(1).standard_normal((2, 20_000))
    found, most = harmed(control, treated + shift), 2 * ndtr(-0.5)
    low, high = (0, most) if shift > 0 else (1 - most, 1)
    np.testing.assert_allclose([found.bound_low, found.bound_high], [low, high], atol=0.015)
    assert low - 0.03 <= found.conf_low <= low and high <= found.conf_high <= high + 0.03


def test_an_outcome_that_stays_the_same_is_no_harm():
    found = harmed(np.arange(1000) < 300, np.arange(1000) < 200)
    np.testing.assert_allclose([found.bound_low, found.bound_high], [0.1, 0.3], atol=1e-9)


def test_the_interval_allows_for_the_upward_bias_of_a_supremum():
    quick = {"quantiles": 0.5, "inference": qk.inference("eif", draws=200)}
    found = [harmed(*np.random.default_rng(seed).standard_normal((2, 200)), **quick) for seed in range(40)]
    assert np.mean([each.bound_low for each in found]) > 0.03
    assert np.mean([each.conf_low > 0 for each in found]) <= 0.1


def test_a_gap_between_groups_is_refused(data):
    with pytest.raises(qk.InputError, match="of the same people"):
        qk.decompose(data, "y", "t", ["x1"], propensity="logit", inference="none").share_harmed(effect="total")


def test_arms_with_one_value_each_still_leave_doubt():
    found = harmed(np.zeros(20), np.ones(20))
    assert found.bound_high == 0 and found.conf_high > 0.1
