"""A quick form of the benchmark: real data with a treatment that does nothing."""

import inspect
import sys
from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import binom

import qtekit as qk

sys.path.insert(0, str(Path(__file__).parents[2]))
from benchmarks.null.designs import DESIGNS
from benchmarks.null.faults import FAULTS
from benchmarks.null.trials import run_trials

pytestmark = pytest.mark.usefixtures("few_draws")

SLOW = ("three arms, by group", "event study", "random groups, detail", "idle in an index")
RARE = 1e-4  # the chance with which a sound check fails here


@pytest.fixture(scope="module")
def trials(few_draws):
    """Two trials of each design, on sources that move on from one design to the next."""
    names = [name for name in DESIGNS if name not in SLOW]
    tables = [run_trials(name, DESIGNS[name], (place, place + 3)) for place, name in enumerate(names)]
    return pd.concat(tables, keys=names)


def test_every_call_that_makes_a_test_has_a_design():
    takes_data = {
        name
        for name in qk.__all__
        if inspect.isfunction(call := getattr(qk, name)) and "data" in inspect.signature(call).parameters
    }
    assert takes_data | {"pool"} == {design.call for design in DESIGNS.values()}


def test_no_check_finds_more_than_chance_would(trials):
    checks = trials.drop(columns=["source", "warnings", "refusal"])
    assert (trials["refusal"] != "").sum() <= 2 and checks["mean"].count() > 40
    assert checks.columns[checks.sum() > binom.isf(RARE, checks.count(), 0.05)].tolist() == []


def test_few_warnings_allege_a_fault(trials):
    assert trials["warnings"].explode().isin([fault.code for fault in FAULTS.values()]).sum() <= 3


def test_a_fake_law_does_not_move_the_mean_of_real_panels():
    found = run_trials("law, copula", DESIGNS["law, copula"], range(12))
    assert found["mean"].sum() <= binom.isf(RARE, 12, 0.05)


@pytest.mark.parametrize("kind", FAULTS)
def test_each_warning_sounds_for_its_fault(kind):
    found = run_trials(kind, FAULTS[kind].planted, range(3))
    assert FAULTS[kind].code in set(found["warnings"].explode())
