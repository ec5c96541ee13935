"""A lazy query may give its rows in another order each time that it runs, so it runs once."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import qtekit as qk
from qtekit.data import containers


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=400), "w": rng.normal(size=400), "t": rng.integers(2, size=400)})
    return frame.assign(y=3 * frame["x"] + frame["t"] + rng.normal(size=400)).eval("twice = 2 * y")


def shuffling(data):
    """A query, and the list of its runs. Only the first keeps the order."""
    runs = []

    def run(frame):
        runs.append(len(runs))
        return frame.sample(fraction=1, shuffle=runs[-1] > 0, seed=runs[-1])

    options = dict.fromkeys(("projection_pushdown", "slice_pushdown"), False)
    return pl.from_pandas(data).lazy().map_batches(run, **options), runs


QUICK = {
    "propensity": "logit",
    "outcome_model": "location_scale",
    "inference": qk.inference("eif", draws=50),
    "seed": 1,
}


@pytest.mark.parametrize(
    "call",
    [
        lambda query, _: qk.qte(query, "y", "t", "~ x + w", **QUICK).table(),
        lambda query, _: qk.qte(query, ["y", "twice"], "t", "~ .", **QUICK).table(),
        lambda query, _: qk.power(query, "y", quantiles=0.5, effect=1, covariates=["x"]),
        lambda query, data: qk.conditional(data, "y", ["x"], outcome_model="qr").scores(query),
        lambda query, data: qk.qte(
            data, "y", "t", ["x"], nuisances={"outcome_treated": ["w"]}, **QUICK
        ).conditional_effects(query),
    ],
)
def test_a_query_runs_once_and_gives_the_frames_numbers(data, call):
    query, runs = shuffling(data)
    pd.testing.assert_frame_equal(call(query, data), call(data, data))
    assert len(runs) == 1


def test_pairs_land_on_the_rows_that_were_matched(data):
    query, runs = shuffling(data)
    paired = qk.match_pairs(query, on=["x"], seed=1)
    assert isinstance(paired, pl.LazyFrame)
    pd.testing.assert_frame_equal(paired.collect().to_pandas(), qk.match_pairs(data, on=["x"], seed=1))
    assert len(runs) == 1


def test_a_large_query_is_counted_and_then_gives_all_columns_from_one_run(data, monkeypatch):
    monkeypatch.setattr(containers, "UNCOUNTED_ROWS", 100)
    fit = qk.qte(shuffling(data)[0], ["y", "twice"], "t", ["x"], **QUICK)
    expected = qk.qte(data, ["y", "twice"], "t", ["x"], **QUICK)
    np.testing.assert_allclose(fit.table()["estimate"], expected.table()["estimate"], atol=0.01)
