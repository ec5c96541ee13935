"""Dask frames, on a real cluster of two processes and without one."""

import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import qtekit as qk

dd = pytest.importorskip("dask.dataframe")
NUMBERS = ["estimate", "std_error"]


def test_without_a_cluster_the_partitions_stream_through_this_machine(events):
    frame = dd.from_pandas(events, npartitions=3)
    fits = [qk.qte(data, "y", "t", cluster="user", seed=1) for data in (frame, events)]
    pd.testing.assert_frame_equal(fits[0].table(), fits[1].table(), rtol=1e-6)
    with pytest.raises(qk.InputError, match=r"Dask frame, and this call cannot stream it"):
        qk.dose_response(frame, "y", "x", ["w"])


def test_without_a_cluster_the_graph_runs_once(events):
    reads = []

    def read(part):
        reads.append(len(part))
        return part

    frame = dd.from_pandas(events, npartitions=8).map_partitions(read, meta=events[:0]).shuffle("user")
    found, expected = (qk.qte(data, "y", "t", seed=1).table()[NUMBERS] for data in (frame, events))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)
    assert sum(reads) == len(events)


def test_without_a_cluster_faults_are_named_too(events, tmp_path):
    frame = dd.from_pandas(events.assign(y=events["y"].mask(events.index == 10_004)), npartitions=4)
    with pytest.raises(qk.InputError, match="In partition 2 of the Dask frame: Values are missing in 'y', as in row 5"):
        qk.qte(frame, "y", "t")
    numbered = events[["y", "t"]].assign(user=events["user"].str[1:].astype(int))
    numbered[:10_000].to_parquet(tmp_path / "a.parquet", index=False)
    numbered[10_000:].astype({"user": str}).to_parquet(tmp_path / "b.parquet", index=False)
    with pytest.raises(qk.InputError, match=r"b\.parquet' does not match"):
        qk.qte(dd.read_parquet(tmp_path), "y", "t", cluster="user")


@pytest.mark.parametrize(
    ("partitions", "options"),
    [(1, {}), (7, {"cluster": "user", "strata": "region", "weights": "w"}), (3, {"by": "device", "cluster": "user"})],
)
def test_a_cluster_gives_the_numbers_of_memory(client, events, partitions, options):
    frame = dd.from_pandas(events.sort_values("t", ignore_index=True), npartitions=partitions)
    fits = [qk.qte(data, ["y", "ms"], "t", seed=1, **options) for data in (frame, events)]
    pd.testing.assert_frame_equal(fits[0].table()[NUMBERS], fits[1].table()[NUMBERS], rtol=1e-6)


def test_empty_partitions_and_counts(client, events):
    data = events.assign(n=events.index % 3)
    frame = dd.from_pandas(data, npartitions=5).map_partitions(lambda part: part[part.index >= 9000])
    fits = [qk.qte(own, "y", "t", counts="n", seed=1) for own in (frame, data[9000:])]
    pd.testing.assert_frame_equal(fits[0].table()[NUMBERS], fits[1].table()[NUMBERS], rtol=1e-6)


def test_a_worker_that_is_killed_midway_changes_nothing(client, events, tmp_path):
    parent, mark = os.getpid(), tmp_path / "killed"

    def learner(kills):
        def predict(x):
            if kills and os.getpid() != parent and not mark.exists():
                mark.touch()
                os._exit(1)
            return np.full(len(x), 0.45)

        return SimpleNamespace(fit=lambda x, target, context: SimpleNamespace(predict=predict))

    frame, options = dd.from_pandas(events, npartitions=4), {"outcome_model": "location_scale", "cluster": "user"}
    fits = [qk.qte(frame, "y", "t", ["x"], propensity=learner(kills), seed=1, **options) for kills in (False, True)]
    assert mark.exists()
    pd.testing.assert_frame_equal(fits[0].table(), fits[1].table(), rtol=1e-6)


def test_faults_name_the_partition_or_the_file(client, events, tmp_path):
    frame = dd.from_pandas(events.assign(y=events["y"].mask(events.index == 10_004)), npartitions=4)
    with pytest.raises(qk.InputError, match="In partition 2 of the Dask frame: Values are missing in 'y', as in row 5"):
        qk.qte(frame, "y", "t")
    dd.from_pandas(events, npartitions=4).to_parquet(tmp_path, write_index=False)
    raw = bytearray((path := tmp_path / "part.2.parquet").read_bytes())
    raw[4 : len(raw) // 2] = bytes(len(raw) // 2 - 4)
    path.write_bytes(raw)
    with pytest.raises(qk.InputError, match=r"part\.2\.parquet' is damaged"):
        qk.qte(dd.read_parquet(tmp_path), "y", "t", cluster="user")


def test_partitions_may_differ_in_how_they_store_ids_but_not_in_their_kind(client, events):
    import dask

    def frame_of(data, kind):
        parts = [data[:10_000], data[10_000:].astype({"user": kind})]
        return dd.from_delayed([dask.delayed(part) for part in parts], meta=data[:0], verify_meta=False)

    numbered = events.assign(user=events["user"].str[1:].astype(int))
    dated = events.assign(user=pd.to_datetime(numbered["user"], unit="D").astype("M8[ns]"))
    for data, kind in ((events, "category"), (numbered, float), (dated, "M8[ms]")):
        fits = [qk.qte(own, "y", "t", cluster="user", seed=1) for own in (frame_of(data, kind), data)]
        pd.testing.assert_frame_equal(fits[0].table()[NUMBERS], fits[1].table()[NUMBERS], rtol=1e-6)
    with pytest.raises(qk.InputError, match="numbers in partition 0 and text in partition 1"):
        qk.qte(frame_of(numbered, str), "y", "t", cluster="user")
