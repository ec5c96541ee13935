"""DuckDB relations and Arrow data sets, in memory and streamed."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow.dataset
import pytest
from deltalake import write_deltalake

import qtekit as qk

NUMBERS = ["estimate", "std_error"]
OPTIONS = {"cluster": "user", "inference": qk.inference("eif", draws=50), "seed": 1}


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize("kind", ["duckdb", "arrow"])
def test_a_query_with_a_duration_gives_the_frames_numbers(few_events, tiny_limits, tmp_path, kind, is_streamed):
    seconds = few_events[["t", "user"]].assign(y=(10_000 * few_events["y"].abs()).round().astype(int))
    expected = qk.qte(seconds.eval("y = y / 86400"), "y", "t", **OPTIONS).table()[NUMBERS]
    if kind == "duckdb":
        source = duckdb.connect().sql('SELECT t, "user", to_seconds(y) AS y, to_days(1) AS "odd ""name" FROM seconds')
    else:
        seconds.assign(y=pd.to_timedelta(seconds["y"], "s")).to_parquet(tmp_path, partition_cols=["t"])
        source = pyarrow.dataset.dataset(tmp_path, partitioning="hive")
    if is_streamed:
        tiny_limits()
    found = qk.qte(source, "y", "t", **OPTIONS)
    np.testing.assert_allclose(found.table()[NUMBERS], expected, rtol=1e-6)
    assert "y (days)" in found.summary() and ("streamed" in found.summary().lower()) == is_streamed


def test_a_delta_table_is_streamed(few_events, tiny_limits, tmp_path):
    write_deltalake(tmp_path, few_events[["y", "t", "user"]], partition_by=["t"])
    expected = qk.qte(few_events, "y", "t", **OPTIONS).table()[NUMBERS]
    tiny_limits()
    np.testing.assert_allclose(qk.qte(tmp_path, "y", "t", **OPTIONS).table()[NUMBERS], expected, rtol=1e-6)


def test_a_relation_whose_connection_is_closed_is_an_input_error():
    with duckdb.connect() as connection:
        relation = connection.sql("SELECT 1 AS y, 0 AS t")
    with pytest.raises(qk.InputError, match="DuckDB cannot"):
        qk.qte(relation, "y", "t")
