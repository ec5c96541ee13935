"""Ids keep their spelling, and row numbers point at the user's rows."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import qtekit as qk
from helpers import quick, warned

SPELLINGS = {
    "decimals": [f"{1 + k // 20}.{1 + k % 20}" for k in range(40)],
    "with a leading zero in the fraction": ["1.05", *(f"1.{k}" for k in range(1, 40))],
    "leading zeros": [f"{'0' * (k // 20)}{10 + k % 20}" for k in range(40)],
    "long": [str(10**17 + k) for k in range(40)],
    "exponents": [f"{10 ** (k % 2)}e{k // 2 + 1}" for k in range(40)],
    "thousands marks": [f"1{'.' * (k // 20)}{100 + k % 20}" for k in range(40)],
    "case": [f"a{k // 2}B{'x' if k % 2 else 'X'}" for k in range(40)],
}


def clusters_in(source, **options):
    fit = qk.qte(
        source, "y", "t", cluster="c", quantiles=0.5, inference=qk.inference("eif", draws=20), seed=1, **options
    )
    return int(fit.summary().split(" clusters")[0].split()[-1])


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_ids_in_a_file_stay_apart(data, name, suffix, tmp_path):
    frame, path = data[["y", "t"]][:120].assign(c=SPELLINGS[name] * 3), tmp_path / f"data.{suffix}"
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path, index=False)
    assert clusters_in(path) == 40
    if name in ("decimals", "leading zeros", "long", "case"):
        assert qk.read(path)["c"].tolist() == frame["c"].tolist()


def test_numbers_with_a_trailing_zero_here_and_there_stay_numbers(tmp_path):
    (path := tmp_path / "a.csv").write_text("y,month\n1.5,01\n1.50,02\n1.05,10\n")
    assert qk.read(path).to_numpy().tolist() == [[1.5, 1], [1.5, 2], [1.05, 10]]


@pytest.mark.parametrize("kind", ["Int64", "UInt64", "object", "category", "decimal", "polars", "pyarrow", "parquet"])
def test_long_ids_with_a_gap_stay_apart(data, kind, tmp_path):
    ids = [None, *(10**17 + k // 10 for k in range(1, 400))]
    table = pl.DataFrame({"y": data["y"].tolist(), "t": data["t"].tolist(), "c": ids})
    table.write_parquet(tmp_path / "a.parquet")
    others = {"polars": table, "pyarrow": pa.table(table.to_dict(as_series=False))}
    others["parquet"] = qk.read(tmp_path / "a.parquet")
    others["decimal"] = data.assign(c=[each and Decimal(each) for each in ids])
    source = others[kind] if kind in others else data.assign(c=pd.Series(pd.array(ids, "Int64")).astype(kind))
    assert clusters_in(source, missing="drop") == 40


def test_ids_that_have_passed_through_floats_warn(data):
    assert warned(qk.qte(data.assign(c=1e17 + np.arange(400.0)), "y", "t", cluster="c"), "stored as floats")


def test_cluster_ids_that_repeat_across_strata_are_named(data):
    group = np.arange(400) // 10
    frame = data.assign(t=np.arange(400) % 2, s=group // 2, reused=group % 2, own=group)
    assert warned(qk.qte(frame, "y", "t", cluster="reused", strata="s"), "2 of the 2 ids in 'reused' span")
    assert not warned(qk.qte(frame, "y", "t", cluster="own", strata="s"), "span")


def test_the_rows_of_propensities_are_the_users_after_some_were_left_out(data, tmp_path):
    frame = data.assign(y=data["y"].mask(data["x1"] > 1), w=1.0 * (data["x2"] < 1)).set_axis(np.arange(400) * -3)
    (path := tmp_path / "a.csv").write_text("A title\n\n" + frame.to_csv(index=False))
    for source in (path, frame):
        rows = quick(source, missing="drop", weights="w").propensities()
        assert rows["row"].tolist() == np.flatnonzero((data["x1"] <= 1) & (data["x2"] < 1)).tolist()
    assert frame.loc[rows["index"], "t"].tolist() == rows["arm"].tolist()


def test_an_error_names_the_row_and_its_index_after_some_were_dropped(data):
    frame = data.set_axis([f"p{k}" for k in range(400)])
    frame.loc["p2", "y"], frame.loc["p7", "x1"] = np.nan, np.inf
    with pytest.raises(qk.InputError, match=r"first in row 8\).*has the index 'p7'"):
        quick(frame, missing="drop")
