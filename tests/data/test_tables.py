"""Tables that are made of several files, and files that hold several tables."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from deltalake import DeltaTable, write_deltalake

import qtekit as qk
from helpers import estimates, quick


@pytest.fixture
def small(data):
    return data[["y", "t", "x1"]]


def assert_same_fit(source, frame):
    np.testing.assert_allclose(*(estimates(qk.qte(own, "y", "t", inference="none")) for own in (source, frame)))


def test_a_delta_table_has_the_rows_that_its_log_keeps(small, tmp_path, tmp_path_factory):
    write_deltalake(tmp_path, small.assign(y=0.0), partition_by=["t"])
    write_deltalake(tmp_path, small, mode="overwrite")
    DeltaTable(tmp_path).delete("x1 > 1")
    assert sorted(qk.read(tmp_path)["y"]) == sorted(small.query("x1 <= 1")["y"])
    assert_same_fit(tmp_path, small.query("x1 <= 1"))
    (link := tmp_path_factory.mktemp("links") / "latest").symlink_to(tmp_path / "t=1")
    for part in (tmp_path / "**" / "*.parquet", tmp_path / "t=1", link):
        with pytest.raises(qk.InputError, match=r"only its log tells .* Delta table .* Name that folder"):
            qk.read(part)


def test_an_iceberg_table_is_not_read_file_by_file(small, tmp_path):
    for name in ("data", "metadata"):
        (tmp_path / name).mkdir()
    small.to_parquet(tmp_path / "data" / "a.parquet")
    (tmp_path / "metadata" / "v1.metadata.json").write_text(json.dumps({}))
    for source in (tmp_path, tmp_path / "data"):
        with pytest.raises(qk.InputError, match="Iceberg table"):
            qk.read(source)


def test_a_linked_partition_counts_once_and_a_broken_link_is_named(small, tmp_path):
    small.to_parquet(root := tmp_path / "table [1]", partition_cols=["t"])
    (root / "t=1").symlink_to((root / "t=1").rename(tmp_path / "other disk"))
    assert_same_fit(root, small)
    for target in (root / "t=0", root):
        (root / "latest").symlink_to(target)
        with pytest.raises(qk.InputError, match=r"would count twice\. Remove the link"):
            qk.read(root)
        (root / "latest").unlink()
    (tmp_path / "other disk").rename(tmp_path / "unplugged")
    with pytest.raises(qk.InputError, match="t=1' is damaged, a broken link"):
        qk.read(root)


CHANGES = {
    "added": lambda part: part.assign(new="x"),
    "removed": lambda part: part.drop(columns=["x1", "when"]),
    "retyped": lambda part: part.astype({"x1": str, "when": str}),
    "nested": lambda part: part.assign(x1=[[1.0]] * len(part)),
    "finer": lambda part: part.astype({"when": "M8[ns]", "t": "int8"}),
    "in a zone": lambda part: part.assign(when=part["when"].dt.tz_localize("UTC")),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("changed", ["a", "b"])
def test_a_change_in_a_column_that_is_not_used_changes_nothing(small, tmp_path, change, changed):
    whole = small.assign(when=pd.Timestamp(2020, 1, 1))
    for name, part in (("a", whole[:200]), ("b", whole[200:])):
        (CHANGES[change](part) if name == changed else part).to_parquet(tmp_path / f"{name}.parquet")
    assert_same_fit(tmp_path, small)


def test_a_used_column_that_a_part_lacks_has_gaps_there(small, tmp_path):
    small[:200].drop(columns="x1").to_parquet(tmp_path / "a.parquet")
    small[200:].to_parquet(tmp_path / "b.parquet")
    with pytest.raises(qk.InputError, match=r"missing in 'x1' \(200\).*row 1 of .*a\.parquet"):
        quick(tmp_path, ["x1"])
    np.testing.assert_allclose(
        estimates(quick(tmp_path, ["x1"], missing="drop")), estimates(quick(small[200:], ["x1"]))
    )


@pytest.mark.parametrize(
    "keys",
    [
        [0, 0.5, 1],
        [-1, 2, 10],
        [True, False],
        list(pd.to_datetime(["2020-01-01 00:00", "2020-02-01 09:30"])),
        ["010", "10"],
        ["1.1", "1.10"],
        ["NA", "a+b c/d", "e=f"],
    ],
)
def test_partition_keys_keep_their_type(small, tmp_path, keys):
    whole = small.assign(key=(keys * 400)[:400])
    whole.to_parquet(tmp_path, partition_cols=["key"])
    found = qk.read(tmp_path).sort_values("y")["key"]
    assert found.tolist() == whole.sort_values("y")["key"].tolist() and found.dtype.kind == whole["key"].dtype.kind


def test_a_partition_without_a_key_has_a_gap(small, tmp_path):
    small.assign(key=pd.array([None, 1, 2, None] * 100)).to_parquet(tmp_path, partition_cols=["key"])
    assert qk.read(tmp_path)["key"].value_counts(dropna=False).sort_index().tolist() == [100, 100, 200]


def test_the_index_that_dask_writes_is_no_covariate(small, tmp_path):
    small.rename_axis("__null_dask_index__").to_parquet(tmp_path / "a.parquet", index=True)
    assert quick(tmp_path, ".", inference="none").diagnostics().balance["covariate"].tolist()[0] == "x1"
    np.testing.assert_allclose(
        estimates(quick(tmp_path, ".", inference="none")), estimates(quick(small, ["x1"], inference="none"))
    )


@pytest.mark.parametrize("version", [5, 8])
def test_a_member_of_a_sas_transport_file_is_chosen_by_sheet(small, tmp_path, version):
    raw = []
    for name, rows in (("FIRST", small), ("SECOND", small[:50])):
        pyreadstat.write_xport(rows, str(path := tmp_path / "a.xpt"), file_format_version=version, table_name=name)
        raw.append(path.read_bytes())
    path.write_bytes(raw[0] + raw[1][240:])
    with pytest.raises(qk.InputError, match=r"'FIRST', 'SECOND' each hold a table.*sheet='FIRST'"):
        qk.read(path)
    for sheet, rows in (("FIRST", small), (2, small[:50])):
        pd.testing.assert_frame_equal(qk.read(path, sheet=sheet), rows, check_dtype=False)
