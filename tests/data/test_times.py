"""One panel in every form of time and of "never" gives one result. A form with two readings names what settles it."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import qtekit as qk
from helpers import estimates, warned
from qtekit.cli import main

QUICK = {"time": "time", "unit": "id", "quantiles": 0.5, "inference": "none", "aggregate": "event_time"}
FEW = qk.inference("eif", draws=50)
PERIODS = 7


def panel(seed=0):
    """The periods are 0 to 6, with starts in 2 and 4, and −1 for never. The effect grows with time."""
    rng, (unit, step) = np.random.default_rng(seed), np.divmod(np.arange(45 * PERIODS), PERIODS)
    first = np.array([-1, 2, 4])[unit % 3]
    y = (
        rng.normal(size=45)[unit]
        + rng.normal(size=len(unit))
        + np.where((first > 0) & (step >= first), step - first, 0)
    )
    return pd.DataFrame({"id": unit, "time": step, "first": first, "y": y.round(4)})


def fit(data, **options):
    return qk.did(data, "y", **{"first_treated": "first", **QUICK, **options})


@cache
def clean(seed=0):
    return fit(panel(seed).eval("time = time + 1\nfirst = first + 1")).table()


def written(times, starts=None, never=0, seed=0):
    data, starts = panel(seed), times if starts is None else starts
    first = pd.Series([never if each < 0 else starts[each] for each in data["first"]], dtype=object)
    return data.assign(time=pd.Series([times[each] for each in data["time"]]), first=first.infer_objects())


def assert_clean(found, seed=0):
    pd.testing.assert_frame_equal(found.table(), clean(seed))


def day_of(period):
    return period.start_time.normalize()


def days_since(origin):
    return lambda period: (day_of(period) - pd.Timestamp(origin)).days


def iso(layout):
    return lambda period: layout.format(*day_of(period).isocalendar())


# Each range passes the turn of a year. 2020 has 53 ISO weeks.
RANGES = {
    "month": pd.period_range("2018-09", periods=PERIODS, freq="M"),
    "quarter": pd.period_range("2019Q3", periods=PERIODS, freq="Q"),
    "week": pd.period_range("2020-12-14", periods=PERIODS, freq="W"),
}
DATES = {
    "dates": day_of,
    "python dates": lambda period: day_of(period).date(),
    "in a zone": lambda period: day_of(period).tz_localize("Europe/Berlin"),
    "periods": lambda period: period,
    "ISO text": lambda period: f"{day_of(period):%Y-%m-%d}",
    "Stata text": lambda period: f"{day_of(period):%d%b%Y}".lower(),
    "long text": lambda period: f"{day_of(period):%B %d, %Y}",
    "eight digits": lambda period: int(f"{day_of(period):%Y%m%d}"),
}
SERIALS = {"spreadsheet": days_since("1899-12-30"), "bare Stata days": days_since("1960-01-01")}
FORMS = {
    "month": {
        **DATES,
        **SERIALS,
        **{f: lambda period, f=f: period.strftime(f) for f in ("%b %Y", "%B %Y", "%Y-%m", "%m/%Y", "%YM%m", "%Y %b")},
        "Stata's": lambda period: f"{period.year}m{period.month}",
        "digits": lambda period: 100 * period.year + period.month,
        "month first": lambda period: int(f"{period.month}{period.year}"),
        "unpadded digits": lambda period: int(f"{period.year}{period.month}"),
        "with a point": lambda period: round(period.year + period.month / 100, 2),
    },
    "quarter": {
        **DATES,
        **SERIALS,
        **{f: lambda period, f=f: period.strftime(f) for f in ("%Yq%q", "%Y-Q%q", "Q%q %Y", "%qQ%Y", "%Y:%q")},
        "five digits": lambda period: 10 * period.year + period.quarter,
        "six digits": lambda period: 100 * period.year + period.quarter,
        "with a point": lambda period: period.year + period.quarter / 10,
    },
    "week": {
        **DATES,
        **SERIALS,
        **{f: iso(f) for f in ("{0}-W{1:02}", "{0}w{1}")},
        "digits": lambda period: int(iso("{0}{1:02}")(period)),
    },
}
NEVERS = [0, -1, -99, 9999, np.inf, None, "never", "9999-12-31", "2099-12-31"]


def saved(data, kind, folder):
    path = folder / f"panel.{kind}"
    if kind == "csv":
        data.to_csv(path, index=False)
    elif kind == "xlsx":
        data.map(
            lambda cell: str(cell) if getattr(cell, "tzinfo", None) or isinstance(cell, pd.Period) else cell
        ).to_excel(path, index=False)
    elif kind != "frame":  # these hold one type in a column
        texts = {name: own.map(str, na_action="ignore") for name, own in data.items() if own.dtype.kind not in "if"}
        data = data.assign(**{name: own.astype(object) for name, own in texts.items()})
        data.to_parquet(path) if kind == "parquet" else pyreadstat.write_dta(data.replace(np.inf, np.nan), str(path))
    return data if kind == "frame" else path


@pytest.mark.parametrize(("frequency", "form"), [(name, form) for name in FORMS for form in FORMS[name]])
@settings(max_examples=5, phases=[Phase.generate])
@given(
    seed=st.integers(0, 3),
    never=st.sampled_from(NEVERS),
    kind=st.sampled_from(["frame", "frame", "csv", "csv", "xlsx", "parquet", "dta"]),
    is_read=st.booleans(),
    other=st.sampled_from([None, None, *DATES]),
)
def test_every_form_gives_one_result(tmp_path_factory, frequency, form, seed, never, kind, is_read, other):
    assume(never != "2099-12-31" or (other or form) not in SERIALS)  # among plain numbers, it needs never=
    times, starts = ([FORMS[frequency][name](each) for each in RANGES[frequency]] for name in (form, other or form))
    source = saved(written(times, starts, never, seed), kind, tmp_path_factory.mktemp("times"))
    found = fit(qk.read(source) if is_read and kind != "frame" else source)
    assert_clean(found, seed)
    assert not warned(found, "between periods") and not warned(found, "read as never")


STATA = {
    "%td": [21550 + 7 * k for k in range(PERIODS)],
    "%tdnn/dd/CCYY": [days_since("1960-01-01")(each) for each in RANGES["month"]],
    "%-tdDD-NN-YY": [days_since("1960-01-01")(each) for each in RANGES["quarter"]],
    "%tc": [864e5 * days_since("1960-01-01")(each) for each in RANGES["month"]],
    **{shown: list(range(3065, 3072)) for shown in ("%tw", "%twCCYY-ww")},
    **{shown: list(range(705, 712)) for shown in ("%tm", "%tmMon_CCYY")},
    "%tq": list(range(238, 245)),
    "%th": list(range(110, 117)),
    "%ty": list(range(2010, 2017)),
}


@pytest.mark.parametrize(
    ("shown", "never", "formatted"),
    [(shown, never, ["time", "first"]) for shown in STATA for never in (0, -1, 9999, np.nan)]
    + [(shown, 0, [name]) for shown in ("%tdnn/dd/CCYY", "%tw", "%tm", "%tq", "%th") for name in ("time", "first")],
)
def test_stata_times_count_in_their_periods_under_any_format(tmp_path, shown, never, formatted):
    data, path = written(STATA[shown], never=never).astype(float), tmp_path / "a.dta"
    pyreadstat.write_dta(data, str(path), variable_format=dict.fromkeys(formatted, shown))
    for source in (path, qk.read(path)):
        assert_clean(found := fit(source))
        assert not warned(found, "read as never")


@pytest.mark.parametrize("shown", ["%tw", "%tm", "%tq", "%th"])
def test_stata_times_are_the_dates_that_pandas_reads(tmp_path, shown):
    data, path = written(STATA[shown]).astype(float), tmp_path / "a.dta"
    pyreadstat.write_dta(data, str(path), variable_format={"time": shown, "first": shown})
    assert qk.read(path)["time"].tolist() == pd.read_stata(path)["time"].tolist()
    assert_clean(found := fit(pd.read_stata(path)))
    assert warned(found, "'1960-01-01' is read as never")


def test_a_day_counts_for_the_period_that_holds_it_and_a_longer_period_from_its_first_day(tmp_path):
    months = RANGES["month"]
    for times in (list(months), [f"{each.year}m{each.month}" for each in months]):
        assert_clean(found := fit(written(times, [day_of(each) + pd.Timedelta(days=17) for each in months])))
        assert not warned(found, "between")
    data = written([day_of(each) for each in months], [day_of(each) + pd.Timedelta(days=17) for each in months], pd.NaT)
    data.to_stata(path := tmp_path / "a.dta", convert_dates={"time": "tm", "first": "td"}, write_index=False)
    assert_clean(fit(path))
    assert_clean(fit(qk.read(path).sort_values("y")))
    assert warned(fit(data), "Starts between periods")
    assert_clean(fit(written(list(range(2010, 2017)), [f"{year}-07-04" for year in range(2010, 2017)])))
    halves = [f"{2017 + k // 2}-{1 + 6 * (k % 2):02}-01" for k in range(PERIODS)]
    assert_clean(fit(written(halves, {2: 2018, 4: 2019})))
    assert_clean(fit(written([each.end_time.date() for each in months], [str(each) for each in months])))


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        (pd.bdate_range("2021-03-03", periods=PERIODS), "working days"),
        (pd.date_range("2021-03-25", periods=PERIODS, tz="Europe/London"), "days"),
        (pd.date_range("2021-01-01", periods=PERIODS, freq="42D"), "periods"),
        ([201804, 201901, 201902, 201903, 201904, 202001, 202002], "quarters"),
        ([f"{2018 + k // 2}h{1 + k % 2}" for k in range(PERIODS)], "half years"),
    ],
)
def test_the_summary_says_what_event_time_counts(times, unit):
    assert_clean(found := fit(written(list(times))))
    assert f"by event time in {unit}" in found.summary()


def test_a_point_before_the_month_keeps_october_apart_from_january(tmp_path):
    months = pd.period_range("2018-08", periods=PERIODS, freq="M")
    as_text = written([f"{each.year}.{each.month}" for each in months])
    as_floats = written([round(each.year + each.month / 100, 2) for each in months]).query("first < 2018.11")
    assert_clean(fit(as_text))
    assert_clean(fit(saved(as_text, "csv", tmp_path)))
    assert fit(as_floats).table()["event_time"].tolist() == [-1, 0, 1, 2, 3, 4]


def test_a_spreadsheets_working_days_count_one_by_one():
    assert_clean(
        fit(written([(day - pd.Timestamp("1899-12-30")).days for day in pd.bdate_range("2021-03-03", periods=PERIODS)]))
    )


SAVED = {
    "semicolons": lambda frame: frame.to_csv(index=False, sep=";", decimal=","),
    "tabs": lambda frame: frame.to_csv(index=False, sep="\t"),
    "capitals": lambda frame: frame.to_csv(index=False).upper(),
    "empty rows": lambda frame: frame.to_csv(index=False).replace("\n", "\n,,,\n\n"),
    "title": lambda frame: "County panel, second wave\n\n" + frame.to_csv(index=False),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("layout", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%Y", "%B %d, %Y", "%Y-W%V"])
def test_a_panel_file_as_people_save_it(tmp_path, way, layout):
    data = written(
        [day.strftime(layout) for day in pd.date_range("2021-01-18", periods=PERIODS, freq="7D")], never="never"
    )
    (path := tmp_path / "a.csv").write_text(SAVED[way](data))
    assert_clean(fit(path))


def test_polars_dates_in_a_zone_and_a_far_date():
    data = pl.from_pandas(written(list(pd.date_range("2021-01-01", periods=PERIODS, freq="MS")), never=pd.NaT))
    far = pl.col("first").cast(pl.Date).fill_null(pl.date(9999, 12, 31))
    assert_clean(fit(data.with_columns(far, pl.col("time").dt.replace_time_zone("Asia/Tokyo"))))


def test_quarters_with_a_hole_may_be_months_and_frequency_says_which():
    data = written([201801, 201802, 201803, 201804, 201901, 201902, 201903]).query("time != 201902")
    with pytest.raises(qk.InputError, match=r"quarters or months\. Set frequency='quarter' or 'month'"):
        fit(data)
    assert fit(data, frequency="quarter").table()["event_time"].max() == 4
    assert fit(data, frequency="month").table()["event_time"].max() == 12
    with pytest.raises(qk.InputError, match="frequency is 'week', but 'time' has"):
        fit(written(list(range(1, 8))), frequency="week")


@pytest.mark.parametrize(
    ("frequency", "starts"), [("week", ["2020-01-13", "2020-02-03"]), ("month", ["2020-02-01", "2020-03-01"])]
)
def test_digits_of_one_year_beside_dates_that_fit_weeks_and_months_need_frequency(frequency, starts):
    rng, (unit, step) = np.random.default_rng(0), np.divmod(np.arange(45 * 12), 12)
    data = pd.DataFrame({"id": unit, "time": 202001 + step, "y": rng.normal(size=len(unit))})
    data["first"] = np.array([None, *starts])[unit % 3]
    with pytest.raises(qk.InputError, match=r"may count months or weeks\. Say which with frequency"):
        fit(data)
    assert fit(data, frequency=frequency).table()["event_time"].max() == (9 if frequency == "week" else 10)
    assert fit(data.replace(starts[1], "2020-07-01").query("first != '2020-01-13'")).table()["event_time"].max() >= 5


def test_digits_beside_quarters_may_be_either_and_the_advice_works():
    quarters = pd.period_range("2018Q4", periods=PERIODS, freq="Q")
    with pytest.raises(qk.InputError, match=r"201902 may count quarters or months\. Write it as 2018q4"):
        fit(written(list(quarters), {2: 201902, 4: 201904}))
    assert_clean(fit(written(list(quarters), {2: "2019q2", 4: "2019q4"})))


def test_zero_among_the_periods_has_two_readings():
    with pytest.raises(qk.InputError, match=r"0 may mean never or the period 0.*never=0.*\[\] for gaps"):
        fit(written(range(-3, 4)))
    assert_clean(fit(written(range(-3, 4)), never=0))
    assert_clean(fit(written(range(-2, 5), never=np.nan), never=[]))
    assert_clean(fit(written(range(-2, 5), never=-99), never=-99))
    assert_clean(fit(written(range(-3, 4), never=-99)))


@pytest.mark.parametrize(
    ("times", "never"),
    [
        (range(2010, 2017), 99),
        (range(2010, 2017), "Control"),
        ([f"2020-0{k}-01" for k in range(1, 8)], "1999-12-31"),
        ([pd.Timestamp(2020, k, 1) for k in range(1, 8)], pd.Timestamp(1999, 12, 31)),
        ([f"2020m{k}" for k in range(1, 8)], 1),
        ([f"2020m{k}" for k in range(1, 8)], "control"),
    ],
)
def test_another_code_is_refused_until_never_names_it(times, never):
    with pytest.raises(qk.InputError, match="never="):
        fit(data := written(times, never=never))
    assert_clean(fit(data, never=never))
    with pytest.raises(qk.InputError, match="never is 7, but 'first' holds"):
        fit(data, never=[never, 7])


def test_early_starts_are_no_codes_where_they_may_be_true():
    data = written(range(1, 8))
    with pytest.raises(qk.InputError, match="needs a period before"):
        fit(data.assign(first=data["first"].mask(data["id"] < 2, -2 - data["id"])))
    data = written([f"{year}-01-01" for year in range(1975, 1982)], never=None)
    with pytest.raises(qk.InputError, match="first treated in 1970-01-01 needs a period before"):
        fit(data.assign(first=data["first"].mask(data["id"] == 1, "1970-01-01")))


def test_the_periods_show_the_order_of_day_and_month_in_the_starts(tmp_path):
    data = written([f"{day:%d/%m/%Y}" for day in pd.date_range("2021-01-28", periods=PERIODS, freq="2D")])
    for source in (data, path := saved(data, "csv", tmp_path), qk.read(path)):
        assert_clean(fit(source))
    data = written([f"01/{month:02}/2021" for month in range(1, 8)])
    for source in (data, path := saved(data, "csv", tmp_path)):
        with pytest.raises(qk.InputError, match=r"day or the month first.*date_format.*'%d/%m/%Y'"):
            fit(source)
    assert_clean(fit(qk.read(path, date_format="%d/%m/%Y")))


def test_an_unread_layout_names_the_steps_that_read_it(tmp_path):
    data = written([each.strftime("%b-%y") for each in RANGES["month"]])
    with pytest.raises(qk.InputError, match=r"date_format='%b-%y'.*ordered category"):
        fit(path := saved(data, "csv", tmp_path))
    assert_clean(fit(qk.read(path, date_format="%b-%y")))
    assert_clean(fit(data.assign(time=pd.Categorical(data["time"], data["time"].unique(), ordered=True))))


@pytest.fixture(scope="module")
def one_start():
    data = panel().query("first < 4").eval("group = first > 0")
    return data, fit(data, first_treated=None, treated="group", start=2).table()


@pytest.mark.parametrize("form", FORMS["month"])
def test_a_start_may_be_written_in_any_form(one_start, form):
    months, (data, expected) = RANGES["month"], one_start
    for times, start in (
        (list(months), FORMS["month"][form](months[2])),
        ([*map(FORMS["month"][form], months)], "2018m11"),
    ):
        found = fit(
            data.assign(time=[times[k] for k in data["time"]]), first_treated=None, treated="group", start=start
        )
        pd.testing.assert_frame_equal(found.table(), expected)


def test_the_command_line_takes_never_and_frequency(tmp_path, capsys):
    path = saved(written([201801, 201802, 201803, 201804, 201901, 201902, 201903], never="ctrl"), "csv", tmp_path)
    flags = "--outcome y --time time --first-treated first --unit id --quantiles 0.5 --inference none --format json"
    assert (
        main(
            [
                "estimate",
                str(path),
                *flags.split(),
                "--aggregate",
                "event_time",
                "--never",
                "ctrl",
                "--frequency",
                "quarter",
            ]
        )
        == 0
    )
    assert f"{clean()['estimate'].iloc[-1]:.3f}"[:-1] in capsys.readouterr().out


def scores(steps, rows=2000):
    rng = np.random.default_rng(0)
    k = rng.integers(-steps, steps, rows)
    return pd.DataFrame({"k": k, "y": k / steps + 0.5 * rng.normal(size=rows) + (k >= 0)})


def at_cutoff(data, running, cutoff, **options):
    options = {"quantiles": 0.5, "inference": "none", "seed": 1, **options}
    return qk.discontinuity(data, "y", running=running, cutoff=cutoff, **options)


@cache
def at_zero(steps, rows=2000, **options):
    """The fit on the plain score."""
    return at_cutoff(scores(steps, rows), "k", 0, **options)


def assert_same_numbers(found, expected):
    np.testing.assert_allclose(found.table().iloc[0, 2:].astype(float), expected.table().iloc[0, 2:].astype(float))


@pytest.mark.parametrize(("frequency", "form"), [(name, form) for name in ("month", "quarter") for form in FORMS[name]])
def test_periods_as_a_running_variable_count_from_the_cutoff(frequency, form):
    data, write, cutoff = scores(20, 400), FORMS[frequency][form], RANGES[frequency][3]
    data["born"] = pd.Series([write(cutoff + int(k)) for k in data["k"]])
    found = at_cutoff(data, "born", write(cutoff), inference=FEW)
    assert_same_numbers(found, at_zero(20, 400, inference=FEW))
    assert ("months from" in found.summary()) != ("quarters from" in found.summary())


@pytest.mark.parametrize(
    "cutoff", ["2008-09-01", "1 Sep 2008", 20080901, "2008m9", pd.Timestamp(2008, 9, 1), np.datetime64("2008-09-01")]
)
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_dates_as_a_running_variable_count_in_days(cutoff, zone):
    data = scores(180, 400)
    data["born"] = (pd.Timestamp(2008, 9, 1) + pd.to_timedelta(data["k"], "D")).dt.tz_localize(zone)
    found = at_cutoff(data, "born", cutoff, bandwidth=60, inference=FEW)
    assert_same_numbers(found, at_zero(180, 400, bandwidth=60, inference=FEW))
    assert "(days from" in found.plot("cutoff").figure.axes[0].get_xlabel()


@pytest.mark.parametrize(
    ("running", "cutoff", "words"),
    [
        ("month", 0, "cutoff must be on the scale of 'month', such as"),
        ("month", "2008-09-15", "lies inside a month"),
        ("month", "2030m1", "needs three values at or above the cutoff 2030m1"),
        ("month", "soon", "cutoff.*'soon'"),
        ("k", "2008-09-01", "cutoff must be on the scale of 'k'"),
    ],
)
def test_a_cutoff_on_another_scale_is_refused(running, cutoff, words):
    data = scores(20, 400)
    with pytest.raises(qk.InputError, match=words):
        at_cutoff(data.assign(month=[pd.Period("2008-09") + int(k) for k in data["k"]]), running, cutoff)


@pytest.mark.parametrize(
    "codes",
    [
        [202550, 202551, 202552, 202553, 202601, 202602, 202603],  # the weeks of epidemiologists
        [202150, 202151, 202152, 202200, 202201, 202202, 202203],
        [202049, 202050, 202051, 202052, 202101, 202102, 202103],
        [2009, 2010, 2011, 2012, 2101, 2102, 2103],
        [2021363, 2021364, 2021365, 2022001, 2022002, 2022003, 2022004],
    ],
)
def test_codes_of_other_calendars_do_not_jump_at_the_turn_of_a_year(codes):
    assert_clean(fit(data := written(codes)))
    assert fit(data, aggregate="cohort").table()["cohort"].tolist() == [codes[2], codes[4]]


def test_plain_years_with_a_gap_stay_years():
    found = fit(written([1996, 1997, 1998, 1999, 2001, 2002, 2003]))
    assert found.table()["event_time"].max() == 5


def test_fiscal_quarters_are_named_by_their_own_labels():
    quarters = pd.period_range("2019Q2", periods=PERIODS, freq="Q-SEP")
    assert_clean(fit(written(list(quarters), list(map(str, quarters)))))


def test_periods_in_a_zone_keep_it_through_files(tmp_path):
    days = pd.date_range("2021-03-30", periods=PERIODS)
    data = written(list((days + pd.Timedelta(hours=8)).tz_localize("Australia/Sydney")), list(days), pd.NaT)
    data.to_parquet(tmp_path / "a.parquet")
    for source in (data, saved(data, "csv", tmp_path), qk.read(tmp_path / "a.parquet")):
        assert_clean(fit(source))


def test_a_start_that_is_unknown_is_not_never(tmp_path):
    data, path = written(range(2001, 2008)).astype(float), str(tmp_path / "a.dta")
    labels = {"first": {0: "Never", -99: "Refused", 2003: "early", 2005: "late"}}
    pyreadstat.write_dta(
        data.assign(first=data["first"].mask(data["id"] == 1, -99)), path, variable_value_labels=labels
    )
    with pytest.raises(qk.InputError, match=r"no answer: 'Refused'\. Remove the rows"):
        fit(path)
    for never in (None, 0, "never"):
        kept = qk.read(path).query("first != 'Refused'")
        pd.testing.assert_frame_equal(fit(kept, never=never).table(), fit(data.query("id != 1")).table())
    with pytest.raises(qk.InputError, match="never="):
        fit(written(range(2001, 2008), never="?"))


@pytest.mark.parametrize("year", [1960, 1970, 2008])
@pytest.mark.parametrize("day", ["first", "last"])
def test_a_month_as_the_cutoff_means_that_month_whichever_day_stands_for_it(year, day):
    data = scores(20)
    months = pd.Series(pd.Period(f"{year}-01"), data.index) + data["k"]
    born = (months.dt.start_time if day == "first" else months.dt.end_time).dt.strftime("%Y%m%d").astype(int)
    for cutoff in (f"{year}m1", 10_000 * year + 101)[: 2 if day == "first" else 1]:
        np.testing.assert_allclose(estimates(at_cutoff(data.assign(born=born), "born", cutoff)), estimates(at_zero(20)))


def test_a_cutoff_is_on_the_clock_of_its_column(tmp_path):
    data = scores(200)
    data["when"] = pd.Timestamp("2021-06-01 09:00", tz="America/New_York") + pd.to_timedelta(data["k"], "h")
    path, expected = saved(data, "csv", tmp_path), estimates(at_cutoff(data, "k", 0, bandwidth=48.5))
    for source, cutoff in ((data, "2021-06-01 09:00"), (data, "2021-06-01 13:00:00Z"), (path, "2021-06-01 09:00")):
        np.testing.assert_allclose(estimates(at_cutoff(source, "when", cutoff, bandwidth=48.5 / 24)), expected)
    with pytest.raises(qk.InputError, match=r"cutoff has a time zone\. Give it without one"):
        at_cutoff(path, "when", "2021-06-01 13:00:00Z")


@pytest.mark.parametrize("names", [list("gfedcba"), [str(year) for year in range(2001, 2008)]])
def test_an_ordered_category_counts_in_its_order_and_keeps_its_labels(names):
    data = written(names, never=None)
    in_polars = pl.from_pandas(data).cast({"time": pl.Enum(names)})
    for source in (data.assign(time=pd.Categorical(data["time"], names, ordered=True)), in_polars):
        assert_clean(fit(source))
        assert fit(source, aggregate="cohort").table()["cohort"].astype(str).tolist() == [names[2], names[4]]


@pytest.mark.parametrize("cutoff", [-30, pd.Timedelta(days=-30)])
def test_a_difference_of_dates_is_a_score_in_days(cutoff):
    data = scores(180)
    data["gap"] = pd.to_timedelta(data["k"] - 30, "D")
    np.testing.assert_allclose(estimates(at_cutoff(data, "gap", cutoff)), estimates(at_zero(180)))
    for running, wrong in (("gap", "2008-09-01"), ("k", pd.Timedelta(days=1))):
        with pytest.raises(qk.InputError, match="cutoff"):
            at_cutoff(data, running, wrong)


@pytest.mark.parametrize(
    ("shown", "count", "text"),
    [("%tm", 705, "2018m10"), ("%tq", 238, "2019q3"), ("%td", 21550, "2019-01-01"), ("%tm", 0, "1960m1")],
)
def test_a_stata_score_takes_its_own_count_as_the_cutoff(tmp_path, shown, count, text):
    data, path = scores(20), str(tmp_path / "a.dta")
    pyreadstat.write_dta(data.assign(born=1.0 * data["k"] + count), path, variable_format={"born": shown})
    for cutoff in (count, text):
        np.testing.assert_allclose(estimates(at_cutoff(path, "born", cutoff)), estimates(at_zero(20)))
