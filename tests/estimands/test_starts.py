"""When the treatment began: from `start`, from a status column, or not at all."""

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from qtekit.cli import main

QUICK = {"time": "year", "quantiles": 0.5, "inference": "none"}


@pytest.fixture(scope="module")
def data():
    """Half of the units gain 2 from 2020 on, the third of five years."""
    rng, (unit, step) = np.random.default_rng(0), np.divmod(np.arange(3000), 5)
    on = (unit % 2 == 1) & (step >= 2)
    y = rng.normal(size=600)[unit] + 0.3 * step + 0.2 * rng.normal(size=3000) + 2 * on
    return pd.DataFrame({"id": unit, "year": 2018 + step, "group": unit % 2, "on": on, "y": y})


def effect(data, **settings):
    return qk.did(data, "y", **QUICK, **settings).at(0.5).estimate


@pytest.mark.parametrize("design", [{"unit": "id"}, {"cluster": "id"}, {}])
def test_a_group_over_many_periods_needs_its_start(data, design):
    with pytest.raises(qk.InputError, match=r"start is needed.* from 2019 to 2022"):
        effect(data, treated="group", **design)
    found = effect(data, treated="group", start=2020, **design)
    assert found == pytest.approx(2, abs=0.1)
    assert found == effect(data.eval("first = 2020 * group"), first_treated="first", **design)


@pytest.mark.parametrize(
    "write",
    [
        lambda year: year - 2020,
        lambda year: pd.Timestamp(year, 1, 1),
        lambda year: f"{year}-03-01",
        lambda year: pd.Period(f"{year}Q2"),
        lambda year: 100 * year + 6,
    ],
)
def test_the_start_is_written_as_the_periods_are(data, write):
    written = data.assign(year=data["year"].map(write))
    assert effect(written, treated="group", start=write(2020)) == effect(data, treated="group", start=2020)


def test_a_start_between_periods_counts_from_the_next(data):
    gap = data.query("year != 2020")
    assert effect(gap, treated="group", start=2020) == effect(gap, treated="group", start=2021)


def test_a_status_shows_the_start_in_clusters_of_one_or_many_units(data):
    unbalanced = data.drop(index=[0, 7]).eval("state = id % 40")
    expected = effect(unbalanced, treated="group", start=2020)
    assert effect(unbalanced, treated="on", cluster="state") == expected
    assert effect(unbalanced, treated="on", cluster="state", start=2020) == expected
    assert effect(unbalanced, treated="on", cluster="id") == pytest.approx(2, abs=0.1)


def test_clusters_that_hold_both_groups_are_no_status(data):
    mixed = data.eval("town = id // 20")
    assert effect(mixed, treated="group", start=2020, cluster="town") == effect(data, treated="group", start=2020)


def test_a_subgroup_keeps_the_start_that_all_rows_show(data):
    data = data.eval("state = id % 40\nhalf = id // 300").query("not (half == 1 and state == 1 and year == 2020)")
    fits = [
        qk.did(data, "y", cluster="state", by="half", **QUICK, **own)
        for own in ({"treated": "on"}, {"treated": "group", "start": 2020})
    ]
    pd.testing.assert_frame_equal(*(fit.table() for fit in fits))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"treated": "on"}, "no row before the period 2020.* give unit.* first_treated"),
        ({"treated": "on", "start": 2020}, "needs a period before.* give unit or cluster"),
        ({"treated": "on", "unit": "id", "start": 2021}, "start is 2021, but 'on' .* switches on in 2020"),
        ({"first_treated": "group", "start": 2020}, "start has no effect with first_treated"),
        *(
            ({"treated": "group", "start": start}, "start must be a period of 'year' after the first")
            for start in (2018, 2023, 0, "spring", [2020], True, np.nan)
        ),
    ],
)
def test_a_start_that_cannot_be_told_is_refused(data, settings, words):
    with pytest.raises(qk.InputError, match=words):
        effect(data, **settings)


def test_the_command_line_takes_the_start(data, tmp_path, capsys):
    data.to_csv(path := tmp_path / "panel.csv", index=False)
    flags = "--outcome y --time year --treated group --start 2020 --quantiles 0.5 --inference none"
    main(["estimate", str(path), *flags.split()])
    assert f"{effect(data, treated='group', start=2020):.3f}" in capsys.readouterr().out
