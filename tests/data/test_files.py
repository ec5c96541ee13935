import gzip
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import helpers
import qtekit as qk
from helpers import estimates, warned

COVARIATES = ["größe", "region"]
quick = partial(helpers.quick, inference="none")


@pytest.fixture(scope="module")
def clean():
    rng = np.random.default_rng(1)
    columns = {"größe": rng.normal(170, 9, 80).round(1), "region": rng.choice(["north", "South", "west"], 80)}
    return pd.DataFrame({"y": rng.normal(900, 1500, 80).round(2), "t": np.arange(80) % 2, **columns})


@pytest.fixture(scope="module")
def expected(clean):
    return estimates(quick(clean, COVARIATES))


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def continental(frame):
    return frame.assign(y=[f"{value:,.2f}".translate(str.maketrans(",.", ".,")) for value in frame["y"]])


TEXTS = {
    "tabs": lambda d: csv(d, sep="\t").encode(),
    "gzip": lambda d: gzip.compress(csv(d).encode()),
    "semicolons": lambda d: csv(d, sep=";", decimal=",").encode(),
    "continental thousands": lambda d: csv(continental(d), sep=";", decimal=",").encode("cp1252"),
    "currency": lambda d: csv(d.assign(y=[f"(${-v:,.2f})" if v < 0 else f"${v:,.2f}" for v in d["y"]])).encode(),
    "byte-order mark": lambda d: csv(d, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda d: csv(d, sep="\t").encode("utf-16"),
    "bare utf-16": lambda d: csv(d).encode("utf-16-be"),
    "old line ends": lambda d: csv(d, lineterminator="\r").encode(),
    "title and note": lambda d: f"Survey of 2020, wave 2\n\n{csv(d)}\nSource: our survey\n".encode(),
    "declared separator": lambda d: f"sep=|\n{csv(d, sep='|')}".encode(),
    "empty rows and columns": lambda d: "".join(f",{line},\n,,,,,\n" for line in csv(d).splitlines()).encode(),
    "padding and case": lambda d: csv(d.rename(columns=lambda n: f" {n.title()} ").replace("west", " WEST ")).encode(),
    "colours": lambda d: csv(d).replace("north", "\x1b[31mnorth\x1b[0m\0", 1).encode(),
    "markup": lambda d: csv(d).replace("north", "<b>north</b>", 1).replace("west", "**west**", 1).encode(),
    "yes and no": lambda d: csv(d.assign(t=["no", "Yes", "No ", "YES"] * 20)).encode(),
    "stray quote": lambda d: csv(d.assign(note="x")).replace(",x\n", ',5" disk\n', 1).encode(),
    "quoted word": lambda d: csv(d.assign(note="x")).replace(",x\n", ',"Big" K\n', 1).encode(),
    "break in a cell": lambda d: csv(d.assign(note="one\ntwo")).encode(),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_saved_text_gives_the_clean_result(name, clean, expected, tmp_path):
    (tmp_path / "data.csv").write_bytes(TEXTS[name](clean))
    np.testing.assert_allclose(estimates(quick(tmp_path / "data.csv", COVARIATES)), expected)


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "dta", "sav"])
def test_a_binary_file_gives_the_clean_result(suffix, clean, expected, tmp_path):
    path, clean = tmp_path / f"data.{suffix}", clean.rename(columns={"größe": "size"})
    coded = clean.assign(region=clean["region"].map({"north": 1, "South": 2, "west": 3}), t=2 - clean["t"])
    labels = {"region": {1: "north", 2: "South", 3: "west"}, "t": {1: "Yes", 2: "No"}}
    if suffix == "parquet":
        pl.DataFrame(clean.to_dict("list")).write_parquet(path)
    elif suffix == "xlsx":
        with pd.ExcelWriter(path, engine="xlsxwriter") as book:
            clean[["size", "region"]].to_excel(book, sheet_name="codebook")
            clean.assign(t=clean["t"] == 1).to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)
            book.sheets["data"].write(0, 0, "A title")
    else:
        getattr(pyreadstat, f"write_{suffix}")(coded, str(path), variable_value_labels=labels)
        assert qk.qte(qk.read(path), "region", "t", treated_value=1, quantiles=0.9).potential_quantiles()[
            "estimate"
        ].tolist() == [3, 3]
    np.testing.assert_allclose(estimates(quick(path, ["size", "region"])), expected)


@pytest.mark.parametrize(("name", "cell"), [("y", "£{}.50"), ("y", "{},50 €"), ("año", "{}.5"), ("Größe", "{}.5")])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_a_few_accents_or_signs_are_read_as_they_were_written(name, cell, encoding, tmp_path):
    pd.DataFrame({name: [cell.format(k) for k in range(100)], "t": 1}).to_csv(
        path := tmp_path / "a.csv", index=False, encoding=encoding
    )
    assert qk.read(path)[name].tolist() == [k + 0.5 for k in range(100)]


def test_another_code_page_warns_and_the_advice_reads_it(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("y,город\n1,Тверь\n".encode("cp1251"))
    with pytest.warns(qk.QtekitWarning, match="encoding='cp1251'"):
        qk.read(path)
    assert qk.read(path, encoding="cp1251")["город"].tolist() == ["Тверь"]


def test_spellings_of_a_gap_are_gaps(clean, tmp_path):
    (path := tmp_path / "data.csv").write_text(
        csv(clean.assign(y=["NA", "", " n/a", ".", "#N/A", "-", "-99", *clean["y"][7:]]))
    )
    assert warned(quick(path, ["region"], missing="drop"), "Dropped 6 of 80")
    assert qk.read(path, missing_values=["NA", "n/a", ".", "#N/A", "-", -99])["y"].isna().sum() == 7


@pytest.mark.parametrize(
    ("text", "message", "option", "value"),
    [
        ("a;b\n1.234;x\n7;y\n", r"'1.234' in the column 'a', row 2.*--decimal", {"decimal": ","}, 1234),
        ('a,b\n7,y\n"1,234",x\n', r"'1,234' in the column 'a', row 3.*--decimal", {"decimal": "."}, 7),
        (
            "a,b\n01/02/2024,x\n03/04/2024,y\n",
            r"column 'a', row 2.*--date-format",
            {"date_format": "%d/%m/%Y"},
            pd.Timestamp("2024-02-01"),
        ),
        ("1,2\n3,4\n", "--header-row", {"header_row": 1}, 3),
    ],
)
def test_an_ambiguous_file_names_the_place_and_the_option(text, message, option, value, tmp_path):
    (path := tmp_path / "data.csv").write_text(text)
    with pytest.raises(qk.InputError, match=message):
        qk.read(path)
    assert qk.read(path, **option).iloc[0, 0] == value


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda lines: [*lines[:9], "1,5;0;tall;west", *lines[10:]],
            r"'größe' must hold numbers, but has 'tall' \(first in row 10\)",
        ),
        (lambda lines: [*lines[:9], f"{lines[9]};7", *lines[10:]], "row 10 has more cells"),
        (lambda lines: [*lines[:9], '1,5;0;170;"west', *lines[10:]], "never closed"),
        (lambda lines: lines[:1], "no rows"),
        (lambda lines: [], "is empty"),
        (lambda lines: ["PK\3\4 broken"], "cannot be read"),
    ],
)
def test_a_broken_file_is_refused(change, message, clean, tmp_path):
    (path := tmp_path / "data.csv").write_text(
        "\n".join(change(csv(clean, sep=";", decimal=",").splitlines())), "utf-8"
    )
    with pytest.raises(qk.InputError, match=message):
        quick(path, COVARIATES)


def test_ids_and_oversized_formulas_are_caught(data):
    assert warned(quick(data.assign(person=np.arange(400) + 1000), ["x1", "person"]), "looks like an id")
    data = data.assign(a=np.arange(400) % 100, b=np.arange(400) // 4, name=[f"p{k}" for k in range(400)])
    for covariates, message in (
        ("C(a) * C(b)", "above the limit"),
        ("(x1 + x2 + x3) ** 30", "too many terms"),
        (["name"], "If it is an id"),
    ):
        with pytest.raises(qk.InputError, match=message):
            quick(data, covariates)
