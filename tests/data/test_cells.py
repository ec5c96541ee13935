"""Numbers and dates as people write them."""

import gzip
import re
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qtekit as qk
from helpers import quick, warned


@pytest.fixture
def column(tmp_path):
    def read(cells, separator="\t", **options):
        (path := tmp_path / "a.csv").write_text(pd.DataFrame({"a": cells, "b": "x"}).to_csv(sep=separator, index=False))
        return qk.read(path, **options)["a"].tolist()

    return read


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,437", "$2,200", "$884"], [1437, 2200, 884]),
        (["R$ 1.200,50", "R$ 3,00"], [1200.5, 3]),
        (["$ (1,200.00)", "-$5.50", "($3.00)"], [-1200, -5.5, -3]),
        (["1 200,5 kr", "12 kr"], [1200.5, 12]),
        (["1.200", "1.200.000", "950"], [1200, 1200000, 950]),
        (["999,5", "1.250", "640"], [999.5, 1250, 640]),
        (["1,5", "2.25"], [1.5, 2.25]),
        (["1.234", "0.5", "7"], [1.234, 0.5, 7]),
        (["12,5 %", "(3%)"], [0.125, -0.03]),
    ],
)
def test_a_number_with_one_reading_gets_it(column, cells, values):
    assert column(cells) == pytest.approx(values)


@pytest.mark.parametrize(
    "cells", [["1.200", "12.500", "950"], ["1,5", "2,25", "1.250"], ["1,437", "12"], ["2.5", "1,250"]]
)
def test_each_reading_that_the_advice_offers_is_the_one_that_it_gives(column, cells):
    with pytest.raises(qk.InputError, match="decimal mark or a thousands") as caught:
        column(cells)
    offers = re.findall(r"for (\S+) use qk.read\(path, decimal='(.)'\)", str(caught.value))
    assert len(offers) == 2 and all(float(value) in column(cells, decimal=mark) for value, mark in offers)


@pytest.mark.parametrize(("cells", "words"), [(["$5", "€6"], "is not in \\$"), (["5%", "0.06"], "is a percentage")])
def test_mixed_units_are_refused(column, cells, words):
    with pytest.raises(qk.InputError, match=words):
        column(cells)


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["2024-01-31 10:00:00+02:00", "2024-02-01T10:00:00Z"], "2024-01-31 08:00"),
        (["2024-01-31T10:00:00.250-0530", "2024-02-01"], "2024-01-31 15:30:00.250"),
        (["1/31/2024 12:05 AM", "2/1/2024 1:05 PM"], "2024-01-31 00:05"),
        (["31-Jan-24", "1-Feb-24"], "2024-01-31"),
        (["January 31, 2024", "Feb 1, 2024"], "2024-01-31"),
        (["2024-Jan-31", "February 1st, 2024"], "2024-01-31"),
        (["31jan2024", "01feb2024"], "2024-01-31"),
        (["31.1.2024", "2024-02-01", "unknown"], "2024-01-31"),
        (["1/31/99", "2/1/00"], "1999-01-31"),
    ],
)
def test_a_date_with_one_reading_gets_it(column, cells, first):
    assert column(cells)[0] == pd.Timestamp(first)


def test_every_month_is_read_by_its_long_and_its_short_name(column):
    days = list(pd.date_range("2024-01-01", periods=12, freq="MS"))
    for layout in ("%d %B %Y", "%b %d, %Y", "%d%B%y"):
        assert column([day.strftime(layout) for day in days]) == days
    assert column(["1 Sept 2024", "2 SEPT. 2024"])[0] == days[8]


def test_a_workbooks_times_at_midnight_are_dates_like_the_others(tmp_path):
    times = [datetime(2024, 1, 31), datetime(2024, 2, 1, 9, 30), datetime(2024, 2, 2)]
    pd.DataFrame({"a": times, "b": 1}).to_excel(path := tmp_path / "a.xlsx", index=False)
    assert qk.read(path)["a"].tolist() == times


@pytest.mark.parametrize(
    "cells", [["13/3/24", "14/3/24"], ["1.2.2024 9:30", "3.4.2024 10:00"], ["01-02-03", "04-05-06"]]
)
def test_each_date_format_that_the_advice_offers_gives_the_day_that_it_names(data, column, cells, tmp_path):
    data.assign(day=cells * 200).to_csv(path := tmp_path / "b.csv", index=False)
    with pytest.raises(qk.InputError, match="day or the month first") as caught:
        quick(path, ["day"])
    offers = re.findall(r"'(%[^']*)' for (\d\d \w+ \d{4})", str(caught.value))
    assert len(offers) > 1
    assert all(column(cells, date_format=layout)[0].normalize() == pd.Timestamp(day) for layout, day in offers)


def test_a_stray_word_among_dates_is_refused_in_a_fit_and_named_in_a_read(data, tmp_path):
    data.assign(day=["2024-01-31"] * 5 + ["soon"] + ["2024-02-01"] * 394).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    with pytest.raises(qk.InputError, match="'soon' in the column 'day', row 7, is no date"):
        quick(path, ["day"])
    with pytest.warns(qk.QtekitWarning, match="'soon'.*left as text"):
        assert warned(quick(qk.read(path), ["x1", "day"]), "its dates are text")
    assert qk.read(path, missing_values=["soon"])["day"].dtype.kind == "M"


def test_a_date_format_is_used_or_refused(column):
    assert column(["20240131", "20240201"], date_format="%Y%m%d")[0] == pd.Timestamp("2024-01-31")
    assert column(["2024-01-31 10"] * 2, date_format="%Y-%m-%d %H")[0] == pd.Timestamp("2024-01-31 10:00")
    for layout, words in (
        ("%d/%m/%Y", "fits no cell.*'2024-01-31'"),
        ("dd/mm/yyyy", "written with %"),
        ("%Q", "date_format"),
    ):
        with pytest.raises(qk.InputError, match=words):
            column(["2024-01-31", "2024-02-01"], date_format=layout)


def test_text_in_a_frame_that_was_meant_as_numbers_never_becomes_a_category_in_silence(data):
    with pytest.raises(qk.InputError, match=r"must hold numbers, but has '\$1,000'"):
        quick(data.assign(k=[f"${1000 + k % 30:,}" for k in range(400)]), ["k"])
    assert warned(quick(data.assign(k=["refused"] * 3 + [k % 10 for k in range(397)]), ["k"]), "'refused' among")
    assert not warned(quick(data.assign(k=["1", "2", "3", "4+"] * 100), ["k"]), "used as a category")


NUMBERS = {
    "point": lambda value: repr(value),
    "fixed": lambda value: f"{value:.2f}",
    "thousands": lambda value: f"{value:,.2f}",
    "dollars": lambda value: f"(${-value:,.2f})" if value < 0 else f"${value:,.2f}",
    "comma": lambda value: repr(value).replace(".", ","),
    "continental": lambda value: f"{value:,.2f} €".translate(str.maketrans(",.", ".,")),
    "spaces": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", "\u00a0,")),
}
DAYS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%b-%y",
    "%B %d, %Y",
    "%Y-%m-%dT00:00:00Z",
    "%m/%d/%Y 12:00 AM",
]


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    scale=st.sampled_from([1, 1000, 10**6]),
    number=st.sampled_from(list(NUMBERS)),
    day=st.sampled_from(DAYS),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Survey of households\n\n"]),
    gap=st.sampled_from(["", "NA", "#N/A", "."]),
    ending=st.sampled_from(["\n", "\r\n"]),
    kind=st.sampled_from(["csv", "csv", "csv.gz", "xlsx"]),
)
def test_a_random_frame_in_a_random_ordinary_form_is_read_back(
    tmp_path_factory, seed, scale, number, day, separator, encoding, title, gap, ending, kind
):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("forms") / f"a.{kind}"
    frame = pd.DataFrame(
        {
            "amount": np.r_[np.nan, 0.25, (scale * rng.normal(size=28)).round(2)],
            "count": rng.integers(0, 5000, 30).astype(float),
            "day": pd.Timestamp("2020-01-31") + pd.to_timedelta(np.r_[0, rng.integers(0, 2000, 29)], "D"),
            "place": rng.choice(["Zürich", "New York, NY", 'the "old" town', "a;b"], 30),
            "id": [str(10**17 + each) for each in rng.integers(0, 99, 30)],
        }
    )
    amounts = [gap if np.isnan(value) else NUMBERS[number](float(value)) for value in frame["amount"]]
    written = frame.assign(amount=amounts, count=frame["count"].astype(int), day=frame["day"].dt.strftime(day))
    if kind == "xlsx":
        written.to_excel(path, index=False, startrow=len(title) // 10)
    else:
        raw = (
            (title + written.to_csv(sep=separator, index=False, lineterminator="\n"))
            .replace("\n", ending)
            .encode(encoding)
        )
        path.write_bytes(gzip.compress(raw) if kind == "csv.gz" else raw)
    pd.testing.assert_frame_equal(qk.read(path), frame, check_dtype=False)


@pytest.mark.parametrize("cells", [["950", "1.234", "2.500"], ["1.200 €", "2.513 €"], ["R$ 2.501", "R$ 1.333"]])
def test_a_point_in_another_column_does_not_settle_thousands(cells, tmp_path):
    pd.DataFrame({"a": cells, "b": 0.5}).to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(qk.InputError, match="thousands separator"):
        qk.read(path)


def test_ordinary_decimals_and_codes_are_left_alone(column):
    assert column(["1.234", "2", "3.125", "0"]) == [1.234, 2, 3.125, 0]
    assert column(["0.5", "0.50", "1.5"]) == [0.5, 0.5, 1.5] and column(["1.4.11", "2.3.12"]) == ["1.4.11", "2.3.12"]
    with pytest.warns(qk.QtekitWarning, match="is read as 1500"):
        assert column(["12.50", "1,500", "8.75"], ",") == [12.5, 1500, 8.75]


def test_a_date_format_sets_the_order_whatever_time_follows_and_is_never_overruled(column):
    found = column(["05/01/2020 10:00 +0200", "06/01/2020"], date_format="%d/%m/%Y")
    assert found == [pd.Timestamp("2020-01-05 08:00"), pd.Timestamp("2020-01-06")]
    with pytest.warns(qk.QtekitWarning, match="'01/13/2020'.*does not fit"):
        assert column(["05/01/2020", "01/13/2020", "06/02/2020"], date_format="%d/%m/%Y")[:2] == [
            "2020-01-05",
            "01/13/2020",
        ]
