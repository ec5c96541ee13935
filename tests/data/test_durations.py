"""Differences of dates, negative durations, and the codes of an event."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import qtekit as qk
from helpers import estimates
from qtekit.cli import main


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    t = rng.integers(0, 2, 600)
    end, stop = rng.exponential(100 * (1 + t)), rng.uniform(0, 600, 600)
    return pd.DataFrame({"t": t, "days": np.ceil(4 * np.minimum(end, stop)) / 4, "seen": (end <= stop).astype(int)})


def fit(data, **options):
    return qk.qte(data, "days", "t", **{"event": "seen", "quantiles": [0.3, 0.5], "inference": "none", **options})


@pytest.fixture(scope="module")
def expected(trial):
    return estimates(fit(trial))


def saved(frame, path):
    options = {} if path.suffix == ".parquet" else {"index": False}
    getattr(frame, f"to_{path.suffix[1:]}")(path, **options)
    return path


HOLDERS = {
    "pandas": lambda frame, folder: frame,
    "seconds": lambda frame, folder: frame.astype({"days": "m8[s]"}),
    "objects": lambda frame, folder: frame.astype({"days": object}),
    "arrow in pandas": lambda frame, folder: frame.convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda frame, folder: pl.from_pandas(frame),
    "lazy": lambda frame, folder: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame, folder: pa.table(frame),
    "parquet": lambda frame, folder: saved(frame, folder / "a.parquet"),
    "csv": lambda frame, folder: saved(frame, folder / "a.csv"),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_difference_of_dates_counts_in_days_and_says_so(trial, expected, holder, tmp_path):
    found = fit(HOLDERS[holder](trial.assign(days=pd.to_timedelta(trial["days"], "D")), tmp_path))
    np.testing.assert_allclose(estimates(found), expected)
    assert "days (days)" in found.summary() and "(days)" in found.plot().figure.axes[0].get_ylabel()


@pytest.mark.parametrize(
    "write",
    [
        lambda frame: frame.to_csv(index=False, sep=";"),
        lambda frame: frame.to_csv(index=False).upper(),
        lambda frame: "A trial\n\n" + frame.to_csv(index=False, sep="\t").replace("\n", "\n\n"),
        lambda frame: frame.assign(days=[str(each.to_pytimedelta()) for each in frame["days"]]).to_csv(index=False),
    ],
)
def test_a_file_of_durations_as_people_save_it(trial, expected, tmp_path, write):
    frame = trial.assign(days=pd.to_timedelta(trial["days"], "D"), seen=np.where(trial["seen"], "Died", "Censored"))
    (path := tmp_path / "a.csv").write_text(write(frame))
    np.testing.assert_allclose(estimates(fit(path)), expected)


def test_a_stray_cell_among_written_durations_is_named(trial):
    with pytest.raises(qk.InputError, match=r"but also 'soon' \(first in row 3\)"):
        fit(trial.assign(days=["3 days", "1 day", "soon"] * 200))


@pytest.mark.parametrize(("writer", "shown"), [("sav", "DTIME12"), ("xport", "TIME8.")])
def test_a_duration_of_spss_or_sas_keeps_its_days(trial, expected, tmp_path, writer, shown):
    path = str(tmp_path / "a")
    getattr(pyreadstat, f"write_{writer}")(trial.eval("days = days * 86400"), path, variable_format={"days": shown})
    np.testing.assert_allclose(estimates(fit(path)), expected)


def test_the_unit_follows_a_label_and_survives_saving(trial, tmp_path):
    frame = trial.assign(span=pd.to_timedelta(trial["days"], "D"))
    qk.qte(frame, ["days", "span"], "t", labels={"span": "Stay"}, inference=qk.inference("eif", draws=50), seed=1).save(
        tmp_path / "a.qtk"
    )
    loaded = qk.load(tmp_path / "a.qtk")
    assert "Stay (days)" in loaded.summary() and "Stay (days)" in loaded.to_latex()
    np.testing.assert_allclose(*(estimates(loaded.select(outcome=name)) for name in ("span", "days")))


def test_a_model_of_a_duration_scores_new_durations(trial):
    frame = trial.assign(span=pd.to_timedelta(trial["days"], "D"))
    found, expected = (
        qk.conditional(frame, name, ["t"], outcome_model="qr", seed=1).scores(frame) for name in ("span", "days")
    )
    pd.testing.assert_frame_equal(found, expected)


def test_negative_durations_are_refused_and_the_advice_works(trial):
    swapped = trial.assign(days=trial["days"].mask(trial.index % 100 == 7, -trial["days"]))
    with pytest.raises(qk.InputError, match=r"'days' has 6 negative durations \(first in row 8\)"):
        fit(swapped)
    spans = swapped.assign(days=pd.to_timedelta(swapped["days"], "D"))
    with pytest.raises(qk.InputError, match=r"negative durations.*pd.Timedelta\(days=1\)"):
        fit(spans, event=None)
    divided = spans.assign(days=spans["days"] / pd.Timedelta(days=1))
    np.testing.assert_allclose(estimates(fit(divided, event=None)), estimates(fit(swapped, event=None)))
    with pytest.raises(qk.InputError, match=r"holds dates.*subtract its start"):
        fit(trial.assign(days=pd.Timestamp(2020, 1, 1)))


@pytest.mark.parametrize(
    ("events", "censorings", "value"),
    [
        ([0], [1, 2, 3], 0),
        ([2, 3], [1], [2, 3]),
        (["Died", "relapse"], ["alive", "lost"], ("died", "Relapse")),
        ([2], [1], "2"),
    ],
)
def test_event_value_names_the_codes_and_all_others_are_censoring(trial, expected, events, censorings, value):
    coded = trial.assign(seen=np.where(trial["seen"], np.resize(events, 600), np.resize(censorings, 600)))
    found = fit(coded, event_value=value)
    np.testing.assert_allclose(estimates(found), expected)
    assert f"censoring is {', '.join(map(str, censorings))}." in " ".join(found.summary().split())
    with pytest.raises(qk.InputError, match="event_value"):
        fit(coded)
    with pytest.raises(qk.InputError, match="event_value names 9, but the column 'seen' holds"):
        fit(coded, event_value=[events[0], 9])


@pytest.mark.parametrize(
    "name",
    [
        "CNSR",
        "censored",
        "is_censored",
        "cens",
        "rightCensor",
        "rightcensored",
        "OSCNSR",
        "ltfu",
        "eventfree",
        "alive",
        "event_free",
        "no_event",
    ],
)
@pytest.mark.parametrize("kind", [int, bool])
def test_a_name_that_says_censored_needs_event_value(trial, expected, name, kind):
    coded = trial.assign(**{name: (1 - trial["seen"]).astype(kind)})
    with pytest.raises(qk.InputError, match=r"1 means censored.*event_value=0"):
        fit(coded, event=name)
    np.testing.assert_allclose(estimates(fit(coded, event=name, event_value=0)), expected)


@pytest.mark.parametrize(
    "name", ["uncensored", "not_censored", "census_exit", "licensed", "job_lost", "event_free_survival_status"]
)
def test_other_names_are_taken_as_they_stand(trial, expected, name):
    np.testing.assert_allclose(estimates(fit(trial.rename(columns={"seen": name}), event=name)), expected)


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_tell_the_event_or_ask_for_it(trial, suffix, tmp_path):
    def labelled(codes, labels):
        path = tmp_path / f"a.{suffix}"
        getattr(pyreadstat, f"write_{suffix}")(
            trial.assign(seen=codes), str(path), variable_value_labels={"seen": labels}
        )
        return path

    expected, flipped = estimates(fit(trial)), 1 - trial["seen"]
    for codes, labels in (
        (flipped, {0: "Died", 1: "Censored"}),
        (flipped + 1, {1: "Died", 2: "Censored"}),
        (flipped, {1: "censored"}),
    ):
        for source in (path := labelled(codes, labels), qk.read(path)):
            np.testing.assert_allclose(estimates(fit(source)), expected)
    np.testing.assert_allclose(estimates(fit(labelled(trial["seen"], {0: "Alive", 1: "Dead"}))), expected)
    with pytest.raises(qk.InputError, match=r"has the label '(Dead|Alive)'.*event_value=0"):
        fit(path := labelled(flipped, {0: "Dead", 1: "Alive"}))
    for value in (0, "dead"):
        np.testing.assert_allclose(estimates(fit(path, event_value=value)), expected)


def test_the_command_line_takes_several_codes(trial, tmp_path, capsys):
    path = saved(trial.assign(seen=trial["seen"] * np.resize([1, 2], 600)), tmp_path / "a.csv")
    flags = "--outcome days --treatment t --event seen --event-value 1 2 --quantiles 0.3 --inference none --format csv"
    assert main(["estimate", str(path), *flags.split()]) == 0
    assert f",{estimates(fit(trial))[0]}," in capsys.readouterr().out
