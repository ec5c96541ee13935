"""What cannot be streamed is refused by name, faults name their file, and nothing is left behind."""

import tempfile

import numpy as np
import pytest

import qtekit as qk


@pytest.fixture
def folder(events, small_limits, tmp_path):
    (parts := tmp_path / "parts").mkdir()
    for number in range(4):
        events[5000 * number : 5000 * (number + 1)].to_parquet(parts / f"{number}.parquet", index=False)
    small_limits()
    return parts


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": ["x"], "method": "tmle"}, "method='tmle' cannot"),
        ({"covariates": ["x"], "method": "ipw"}, "needs a known propensity"),
        ({"covariates": ["x"], "trim": 0.1}, "trim cannot"),
        ({"covariates": ["x"], "folds": 5}, "folds cannot"),
        ({"covariates": ["x"], "repeats": 2}, "repeats cannot"),
        ({"covariates": ["x"], "adjust_for": "both"}, "adjust_for cannot"),
        ({"covariates": ["x"], "strata": "region", "nuisances": {"propensity": "logit"}}, "beside strata"),
        ({"strata": "region", "propensity": qk.known(0.5)}, "beside strata"),
        ({"covariates": "I(x - x.mean())"}, "cannot use a whole column"),
        ({"pairs": "user"}, "pairs cannot"),
        ({"inference": "bootstrap"}, "'eif' and 'gradient' work"),
        ({"by": "y2"}, "no column 'y2'"),
        ({"labels": {"why": "Why"}}, "no column 'why'"),
    ],
)
def test_an_option_that_cannot_stream_is_named(folder, options, words):
    with pytest.raises(qk.InputError, match=words):
        qk.qte(folder, **{"outcome": "y", "treatment": "t", **options})


def test_other_calls_say_which_call_streams(folder):
    for call in (
        lambda: qk.mediation(folder, "y", "t", mediators=["x"]),
        lambda: qk.power(folder, "y", quantiles=0.5, lift=1),
        lambda: qk.read(folder),
    ):
        with pytest.raises(qk.InputError, match=r"more than 9,000 rows.*Only the effect of a plain treatment"):
            call()


def test_a_result_refuses_what_needs_every_row(folder):
    fit = qk.qte(folder, "y", "t", propensity=qk.known(0.45))
    for step in (fit.propensities, lambda: fit.infer("weighted"), lambda: fit.infer("bootstrap")):
        with pytest.raises(qk.InputError, match="needs every row"):
            step()


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("y", np.nan, "missing in 'y'"), ("y", np.inf, "infinite"), ("w", -1, "negative"), ("x", np.inf, "infinite")],
)
def test_a_bad_value_names_its_file_and_row(events, folder, column, value, words):
    part = events[10_000:15_000].copy()
    part.loc[10_016, column] = value
    part.to_parquet(folder / "2.parquet", index=False)
    with pytest.raises(qk.InputError, match=rf"{words}.* row 17 of '.*2\.parquet'"):
        qk.qte(folder, "y", "t", ["x"], weights="w")


@pytest.mark.parametrize("is_streamed", [False, True])
def test_a_file_that_is_damaged_inside_is_named(folder, monkeypatch, is_streamed):
    raw = bytearray((path := folder / "3.parquet").read_bytes())
    raw[4 : len(raw) // 2] = bytes(len(raw) // 2 - 4)
    path.write_bytes(raw)
    monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", 9000 if is_streamed else 10**6)
    with pytest.raises(qk.InputError, match=r"3\.parquet' is damaged"):
        qk.qte(folder, "y", "t", cluster="user")


def test_a_file_that_does_not_match_is_named(events, folder):
    events[:10].astype({"t": str}).to_parquet(folder / "4.parquet", index=False)
    with pytest.raises(qk.InputError, match=r"4\.parquet' does not match"):
        qk.qte(folder, "y", "t")


def test_a_cluster_that_spans_strata_outside_the_sample_is_refused(events, small_limits):
    data = events.copy()
    data.loc[data.index[data["user"] == "u5"][-1], "region"] = (
        "n" if data["region"][data["user"] == "u5"].iloc[0] != "n" else "s"
    )
    small_limits()
    with pytest.raises(qk.InputError, match="must lie within one of the strata"):
        qk.qte(data, "y", "t", cluster="user", strata="region", seed=1)


def test_an_interrupted_run_leaves_no_file(folder, monkeypatch, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def interrupt(*args):
        assert list(scratch.rglob("*.block"))
        raise KeyboardInterrupt

    monkeypatch.setattr("qtekit.streaming.solving.score_sums_of_block", interrupt)
    with pytest.raises(KeyboardInterrupt):
        qk.qte(folder, "y", "t", cluster="user")
    assert not list(scratch.iterdir())


def test_a_mismatch_of_the_arms_is_judged_on_all_users(events, folder):
    users = events.groupby("t")["user"].nunique()
    with pytest.warns(qk.QtekitWarning, match=f"Sample ratio mismatch.* has {users[1]:,} in place"):
        qk.qte(folder, "y", "t", cluster="user", propensity=qk.known(0.5))


def test_a_fault_that_the_sample_shows_names_no_row_of_it(events, small_limits):
    data = events.assign(age=(events.index % 50).astype(str).where(events.index != 12_345, "unknown"))
    small_limits()
    with pytest.raises(qk.InputError, match=r"'age' must hold numbers, but has 'unknown'\. Correct .* missing\.$"):
        qk.qte(data, "y", "t", ["age"])
