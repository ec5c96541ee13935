"""Folders, archives, layouts, other libraries' tables, and paths."""

import bz2
import gzip
import lzma
import os
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import qtekit as qk
from helpers import estimates, quick, warned


@pytest.fixture
def small(data):
    return data[["y", "t", "x1"]]


def same(found, expected):
    pd.testing.assert_frame_equal(found[list(expected)], expected.reset_index(drop=True), check_dtype=False)


def test_a_folder_or_a_pattern_of_parts_is_one_table_in_their_order(small, tmp_path):
    for part in range(11):
        small.iloc[40 * part : 40 * part + 40, :: -1 if part % 2 else 1].to_parquet(
            tmp_path / f"part-{part}.parquet", index=False
        )
    (tmp_path / "_SUCCESS").touch()
    for source in (tmp_path, tmp_path / "part-*.parquet"):
        same(qk.read(source), small)


def test_the_names_of_partition_folders_are_columns(small, tmp_path):
    small.assign(site=["010", "10"] * 200).to_parquet(tmp_path, partition_cols=["t", "site"], index=False)
    found = qk.read(tmp_path)
    same(found.sort_values("y", ignore_index=True), small.sort_values("y"))
    assert set(found["site"]) == {"010", "10"}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda frame, path: frame.astype({"t": str}).to_parquet(path), "b.parquet.*'t' is String"),
        (lambda frame, path: path.write_bytes(b"PAR1 and no more"), "b.parquet.*damaged"),
    ],
)
def test_a_part_that_does_not_fit_is_named(small, tmp_path, spoil, words):
    small.to_parquet(tmp_path / "a.parquet")
    spoil(small, tmp_path / "b.parquet")
    with pytest.raises(qk.InputError, match=words):
        qk.read(tmp_path)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma, zipfile])
@pytest.mark.parametrize("kind", ["csv", "parquet", "dta", "xlsx", "xpt"])
def test_a_packed_file_of_any_kind_is_read(small, tmp_path, packer, kind):
    plain, packed = tmp_path / f"a.{kind}", tmp_path / "packed"
    if kind in ("dta", "xpt"):
        (pyreadstat.write_dta if kind == "dta" else pyreadstat.write_xport)(small, str(plain))
    else:
        getattr(small, f"to_{kind.replace('xlsx', 'excel')}")(plain, index=False)
    if packer is zipfile:
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(plain, f"folder/{plain.name}")
            archive.writestr("__MACOSX/folder/._a", "")
    else:
        packed.write_bytes(packer.compress(plain.read_bytes()))
    same(qk.read(packed), small)


def test_an_archive_of_several_files_lists_them(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("one.csv", "two.csv"):
            archive.writestr(name, "y\n1\n")
    with pytest.raises(qk.InputError, match=r"holds 'one\.csv', 'two\.csv'"):
        qk.read(tmp_path / "a.zip")


@pytest.mark.parametrize("quoting", [0, 2])
@pytest.mark.parametrize(("separator", "decimal"), [("\t", "."), (" ", "."), (",", "."), (";", ",")])
def test_the_row_names_that_r_writes_shift_no_column(small, tmp_path, separator, decimal, quoting):
    named = small.set_axis([str(k + 1) for k in range(400)])
    named.to_csv(path := tmp_path / "a.txt", sep=separator, decimal=decimal, index_label=False, quoting=quoting)
    with pytest.warns(qk.QtekitWarning, match="row names"):
        same(qk.read(path), small)


def test_unquoted_decimal_commas_do_not_pass_for_row_names(tmp_path):
    (path := tmp_path / "a.csv").write_text("y,t\n" + "".join(f"{k * 7 % 10},5,{k % 2}\n" for k in range(10)))
    with pytest.raises(qk.InputError, match="more cells than the header"):
        qk.read(path)


@pytest.mark.parametrize(
    "headings",
    [['What would you pay?,Condition,"Age, in years"', ",".join(['"{""ImportId"":""QID1""}"'] * 3)], ["kg,,cm"]],
)
def test_further_rows_of_headings_are_skipped_and_named(small, tmp_path, headings):
    (path := tmp_path / "a.csv").write_text("\n".join(["y,t,x1", *headings, small.to_csv(index=False, header=False)]))
    fit = quick(path, ["x1"], inference="none")
    assert warned(fit, "Skipped rows 2 to 3" if len(headings) > 1 else "Skipped row 2")
    np.testing.assert_allclose(estimates(fit), estimates(quick(small, ["x1"], inference="none")))


def test_odd_polars_frames_give_a_fit_or_a_message(small):
    frame = pl.DataFrame(small.to_dict("list"))
    wide = qk.qte(frame.with_columns(pl.col("t").cast(pl.Int128)), "y", "t")
    np.testing.assert_allclose(estimates(wide), estimates(qk.qte(small, "y", "t")))
    with pytest.raises(qk.InputError, match="cannot produce the columns"):
        qk.qte(frame.lazy().select("nope"), "y", "t")
    with pytest.raises(qk.InputError, match="'c' holds a dict"):
        qk.qte(frame.with_columns(c=pl.struct("x1", "t")), "y", "t", cluster="c")


@pytest.mark.parametrize(
    "path", ["~$a.xlsx", "y,t\n1,0\n" * 99, "a" * 5000, "a\0b", "", "https://example.org/a.csv", "*.none"]
)
def test_an_odd_path_is_an_input_error(fit, path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~$a.xlsx").write_text("x")
    for call in (qk.read, qk.load, lambda path: fit.save(f"{path}/missing/a.qtk")):
        with pytest.raises(qk.InputError) as caught:
            call(path)
        assert len(str(caught.value)) < 400


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions and links")
def test_saving_keeps_permissions_and_writes_through_a_link(fit, tmp_path):
    (target := tmp_path / "a.qtk").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "latest.qtk").symlink_to("a.qtk")
    fit.save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o640 and qk.load(target).seed == fit.seed
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.qtk", "latest.qtk"]


def test_a_folder_that_cannot_be_written_to_is_refused_before_the_work(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # permissions do not bind root, who may run the tests
    with pytest.raises(qk.InputError, match="folder that cannot be written to"):
        fit.report(tmp_path / "a.qmd")


@pytest.mark.parametrize(
    ("row", "is_refused"), [("1,x\n", True), ('1,"x"\r\n', True), ('1,"x\ny\nz"\n', False), ("1,x\n\n", False)]
)
def test_rows_are_counted_before_their_cells_are_read(tmp_path, monkeypatch, row, is_refused):
    monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", 50)
    (path := tmp_path / "a.csv").write_bytes(("a,b\n" + row * (50 + is_refused)).encode())
    if is_refused:
        monkeypatch.setattr("qtekit.data.files.sheet.values", None)
        with pytest.raises(qk.InputError, match="more than 50 rows"):
            qk.read(path)
    else:
        assert len(qk.read(path)) == 50


def test_r_writes_an_empty_last_column_and_a_censored_first_row_is_data(tmp_path):
    (path := tmp_path / "a.txt").write_text('"y"\t"t"\t"z"\n"1"\t1.5\t0\t\n"2"\t2.5\t1\t\n')
    assert qk.read(path)["y"].tolist() == [1.5, 2.5]
    path.write_text("who,a,b\nann,<0.5,<0.1\n" + "bo,1.5,2\n" * 9)
    assert len(qk.read(path)) == 10
