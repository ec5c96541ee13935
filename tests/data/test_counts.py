"""A histogram gives what its rows would."""

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from qtekit.cli import main

QUICK = {"propensity": "logit", "outcome_model": "location_scale"}
# Few draws show whether two fits are equal, but groups get their exact covariance only from more.
FEW, MORE = (qk.inference("eif", draws=draws) for draws in (50, 250))


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(3)
    user = rng.integers(60, size=12_000)
    data = pd.DataFrame({"user": user, "t": user % 2, "x": user % 3, "g": user // 30})
    return data.assign(y=np.round(np.exp(2 + 0.1 * data["t"] + 0.3 * data["x"] + rng.normal(0, 0.5, len(data)))))


def histogram(rows, *columns):
    return rows.groupby(["y", "t", *columns]).size().reset_index(name="n")


def expanded(table):
    return table.loc[table.index.repeat(table["n"])].reset_index(drop=True)


CALLS = [
    ((), {}),
    ((), {"resolution": 1, "propensity": qk.known(0.5)}),
    (("user",), {"cluster": "user"}),
    (("g",), {"strata": "g", "resolution": 1}),
    (("user", "g"), {"cluster": "user", "strata": "g", "resolution": 1}),
    (("x", "g"), {"weights": "w", "by": "g", "resolution": 1, "inference": MORE}),
]


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize(("columns", "options"), CALLS)
def test_it_equals_the_expanded_rows(rows, monkeypatch, columns, options, is_streamed):
    options = {"inference": FEW, **options}
    table = histogram(rows[:3000], *columns).assign(w=lambda own: own.get("x", 0) + 0.5)
    whole = qk.qte(expanded(table), "y", "t", seed=1, **options)
    if is_streamed:
        monkeypatch.setattr("qtekit.estimands.qte.equation.Qte.reads_counts", False)
        monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", 2000)
        monkeypatch.setattr("qtekit.streaming.sampling.SAMPLE_ROWS", 750)
    fit = qk.qte(table, "y", "t", counts="n", seed=1, **options)
    numbers = ["estimate", "std_error"] if "by" in options else whole.table().columns
    pd.testing.assert_frame_equal(fit.table()[numbers], whole.table()[numbers], rtol=1e-6)
    assert fit.summary().partition("Method")[0] == whole.summary().partition("Method")[0]
    assert fit.warnings == whole.warnings and ("streamed" in fit.summary()) == is_streamed


def test_it_serves_models_several_outcomes_and_other_calls(rows):
    table = histogram(rows[:1000], "x", "g").assign(z=lambda own: own["y"].mask(own.index % 7 == 0) * 2)
    calls = [
        lambda data, **own: qk.qte(data, ["y", "z"], "t", "C(x) + g", missing="drop", seed=1, **QUICK, **own),
        lambda data, **own: qk.mediation(data, "y", "t", ["g"], mediators=["x"], seed=1, **QUICK, **own),
    ]
    for call in calls:
        pd.testing.assert_frame_equal(
            call(table, counts="n", inference=FEW).table(), call(expanded(table), inference=FEW).table()
        )


def test_ten_billion_rows_have_the_textbook_error():
    edges = np.arange(-600, 601) / 100
    counts = np.round(5e9 * np.diff(qk.extend.LocationScale(np.zeros(1), 1.0).cdf(edges)[0])).astype(int)
    table = pd.DataFrame(
        {"y": np.r_[edges[1:], edges[1:] + 0.02], "t": np.repeat([0, 1], 1200), "n": np.tile(counts, 2)}
    )
    found = qk.qte(table, "y", "t", counts="n", resolution=0.01, quantiles=0.5).at(0.5)
    assert found.estimate == pytest.approx(0.02) and found.std_error == pytest.approx(np.sqrt(np.pi / 5e9), rel=0.01)


def test_streamed_copies_are_cross_fitted_as_units_of_their_own(rows, monkeypatch):
    table, options = histogram(rows, "x"), {"propensity": qk.known(0.5), "resolution": 1, "seed": 1}
    whole = qk.qte(expanded(table), "y", "t", ["x"], **options).table()
    monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", 8000)
    monkeypatch.setattr("qtekit.streaming.sampling.SAMPLE_ROWS", 3000)
    streamed = qk.qte(table, "y", "t", ["x"], counts="n", **options).table()
    assert (abs(streamed["estimate"] - whole["estimate"]) < 0.3 * whole["std_error"]).all()
    assert np.allclose(streamed["std_error"], whole["std_error"], rtol=0.05)


def test_weights_that_look_like_counts_get_a_hint(rows):
    def hints(data, name):
        return [
            each
            for each in qk.qte(data, "y", "t", weights=name, inference="none").warnings
            if f"counts={name!r}" in each
        ]

    assert hints(histogram(rows), "n") and hints(histogram(rows).rename(columns={"n": "size"}), "size")
    assert hints(histogram(rows, "x"), "n")
    assert not hints(rows.assign(perwt=rows["user"] + 20), "perwt")  # a survey's weights are often whole numbers


@pytest.mark.parametrize(
    ("value", "words"), [(-1, "has -1 in row 3"), (0.5, "has 0.5 in row 3"), (np.nan, "missing in 'n'")]
)
def test_bad_counts_name_their_row(rows, value, words):
    table = histogram(rows).astype({"n": float})
    table.loc[2, "n"] = value
    with pytest.raises(qk.InputError, match=words):
        qk.qte(table, "y", "t", counts="n")
    with pytest.raises(qk.InputError, match="both as counts and as weights"):
        qk.qte(table, "y", "t", counts="n", weights="n")


def test_the_command_line_takes_counts(rows, tmp_path, capsys):
    histogram(rows).to_csv(path := tmp_path / "bins.csv", index=False)
    assert main(["estimate", str(path), "--outcome", "y", "--treatment", "t", "--counts", "n"]) == 0
    assert "12,000 rows" in capsys.readouterr().out


def test_a_streamed_file_keeps_what_was_assumed_in_reading_it(tmp_path, monkeypatch):
    monkeypatch.setattr("qtekit.estimands.qte.equation.Qte.reads_counts", False)
    lines = [f"{value},{arm},{10**7}" for arm in ("oui", "non") for value in (1, 2, 3)]
    (path := tmp_path / "bins.csv").write_bytes("\n".join(["durée,t,n", *lines]).encode("cp1252"))
    with pytest.warns(qk.QtekitWarning) as seen:
        qk.read(path)
    assert str(seen[0].message) in qk.qte(path, "durée", "t", counts="n", treated_value="oui").warnings
