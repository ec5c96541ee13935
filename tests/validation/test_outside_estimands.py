import inspect

import numpy as np
import pytest

import qtekit as qk
from outside import ChangesInChanges, Subgroups, subgroup_sample, subgroup_truth, two_period_truth, two_periods

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
REPLICATES = 300


def coverage(fit_one, truth):
    """For each row of the table, the share of replicates whose interval holds the truth."""
    tables = (fit_one(seed).table() for seed in range(REPLICATES))
    return np.mean([(table["conf_low"] <= truth) & (truth <= table["conf_high"]) for table in tables], axis=0)


@pytest.mark.parametrize("estimand", [Subgroups, ChangesInChanges])
def test_each_takes_at_most_forty_lines(estimand):
    assert len(inspect.getsource(estimand).splitlines()) <= 40


@pytest.mark.exhaustive
def test_the_groups_and_their_difference_are_covered():
    def fit_one(seed):
        data = subgroup_sample(1000, seed).eval("group = g")
        learners = {"propensity": "logit", "outcome_model": "location_scale"}
        return qk.estimate(Subgroups("y", "t", "group", ["x", "g"]), data, seed=seed, progress=False, **learners)

    by_curve = coverage(fit_one, subgroup_truth(LEVELS)).reshape(3, -1).mean(axis=1)
    print(by_curve)
    assert by_curve.min() >= 0.92


@pytest.mark.exhaustive
def test_changes_in_changes_is_covered():
    def fit_one(seed):
        scheme = qk.inference("eif", draws=500)
        return qk.estimate(ChangesInChanges("y", "g", "after"), two_periods(2000, seed), inference=scheme, seed=seed)

    by_level = coverage(fit_one, two_period_truth(LEVELS))
    print(by_level)
    assert by_level.mean() >= 0.92
