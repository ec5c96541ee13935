"""A histogram without covariates keeps its own rows, and still gives what the expanded ones would."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from qtekit.data.counts import quantiles_of_copies
from qtekit.extend import Design, Draws, exponential_weights, resample
from qtekit.result import findings_of


def histogram(columns, size=3000):
    """Some of its counts are 0."""
    rng = np.random.default_rng(1)
    user, group, offer = rng.integers(60, size=size), rng.integers(2, size=size), rng.integers(2, size=size)
    chance = np.where(user < 8, 0.005, np.array([0.3, 0.5, 0.7])[user // 20])
    score = np.round(rng.normal(size=size), 1)
    score[(score == -0.1) & (rng.random(size) < 0.7)] = 0.1
    data = pd.DataFrame({"user": user, "g": group, "z": offer, "p": chance, "r": score}).assign(
        s=user // 20,
        pair=user // 2,
        by_user=user % 2,
        w=rng.choice([0, 0.5, 1, 3], size, p=[0.02, 0.38, 0.3, 0.3]),
        t=1 * (rng.random(size) < chance),
        arm=rng.integers(3, size=size),
        d=1 * (rng.random(size) < 0.2 + 0.5 * offer),
        f=1 * (rng.random(size) < 0.2 + 0.6 * (score > 0) + 0.2 * (score == 0)),
    )
    y = (5 + data["t"] + data["d"] + data["f"] + 0.3 * score + rng.normal(0, 2, size)).round()
    data = data.assign(y=y, lost=y.mask(rng.random(size) < 0.1 + 0.05 * data["t"]), other=y.mask(y == 4))
    table = data.groupby(columns.split(), dropna=False).size().reset_index(name="n")
    return table.assign(n=table["n"].mask(table.index % 17 == 0, 0))


def expanded(table):
    return table.loc[table.index.repeat(table["n"])].reset_index(drop=True)


def qte(outcome="y", treatment="t", **options):
    return partial(qk.qte, outcome=outcome, treatment=treatment, **{"resolution": 1, **options})


def cutoff(outcome="y", **options):
    return partial(qk.discontinuity, outcome=outcome, running="r", **options)


# Few draws show whether two fits are equal, but groups and outcomes get their exact covariance only from more.
FEW, MORE = (qk.inference("eif", draws=draws) for draws in (50, 250))
DID = partial(qk.did, outcome="y", time="arm", treated="by_user", start=2, inference=qk.inference("weighted", draws=50))
CALLS = {
    "ties": ("y t", qte(resolution=None)),
    "weighted strata": ("y t s w", qte(strata="s", weights="w", target="treated")),
    "clusters across arms": ("y t s user w", qte(strata="s", cluster="user", weights="w")),
    "pairs of clusters": (
        "y by_user user pair",
        qte(treatment="by_user", cluster="user", pairs="pair", inference=qk.inference("gradient", draws=50)),
    ),
    "survey": ("y t user s w", qte(cluster="user", survey_strata="s", weights="w")),
    "strata and a share": ("y z s", qte(treatment="z", strata="s", propensity=qk.known(0.5))),
    "poor overlap": ("y t p", qte(propensity=qk.known("p"))),
    "wrong propensity": ("y z p", qte(treatment="z", propensity=qk.known("p"))),
    "trimmed groups": ("y t p g", qte(propensity=qk.known("p"), trim=0.1, by="g", inference=MORE)),
    "two of three arms": ("y arm", qte(treatment="arm", arms=[0, 2])),
    "outcomes with gaps": ("lost other t", qte(["lost", "other"], missing="drop", inference=MORE)),
    "gaps in clusters": ("lost t user", qte("lost", missing="drop", cluster="user")),
    "sharp": ("y r w", cutoff(weights="w")),
    "fuzzy": ("y r f", cutoff(treatment="f", resolution=1)),
    "fuzzy in clusters": ("y r f user", cutoff(treatment="f", cluster="user", resolution=1)),
    "cutoff in groups": ("y other r g", cutoff(["y", "other"], by="g", missing="drop", resolution=1, inference=None)),
    "cic": ("y arm by_user user", partial(DID, cluster="user")),
    "qdid": ("y arm by_user user w", partial(DID, cluster="user", weights="w", method="qdid", aggregate="event_time")),
    "compliers": ("y d z s", partial(qk.complier, outcome="y", treatment="d", instrument="z", strata="s")),
    "survivors": ("y d z", partial(qk.survivor, outcome="y", treatment="z", survived="d", resolution=1)),
}


@pytest.mark.parametrize("name", CALLS)
def test_it_equals_the_expanded_rows(name, monkeypatch):
    columns, call = CALLS[name]
    table, options = histogram(columns), {"inference": call.keywords.get("inference", FEW), "seed": 1}
    whole = call(expanded(table), **options)
    monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", len(table))
    fit = call(table, counts="n", **options)
    numbers = ["estimate", "std_error", "conf_low", "conf_high"]
    pd.testing.assert_frame_equal(fit.table()[numbers], whole.table()[numbers], rtol=1e-7)
    assert fit.summary().partition("Seed")[0] == whole.summary().partition("Seed")[0]
    assert fit.warnings == whole.warnings and fit.figures == pytest.approx(whole.figures, rel=1e-9)
    if "by" not in call.keywords:
        own, theirs = (findings_of(each, with_diagnostics=True).diagnostics for each in (fit, whole))
        own, theirs = ({**vars(each), **each.own} for each in (own, theirs))
        for name in own.keys() - {"own"}:
            pd.testing.assert_frame_equal(own[name], theirs[name], rtol=1e-6)


def test_bounds_and_propensities_equal_those_of_the_expanded_rows():
    table = histogram("lost t p")
    call = partial(qk.qte, outcome="lost", treatment="t", missing="bounds", propensity=qk.known("p"), inference="none")
    fit, whole = call(table, counts="n"), call(expanded(table))
    pd.testing.assert_frame_equal(*(each.table()[["bound_low", "bound_high"]] for each in (fit, whole)))
    assert fit.figures == pytest.approx(whole.figures)
    pd.testing.assert_frame_equal(*(each.propensities().drop(columns="row") for each in (fit, whole)))
    assert np.array_equal(fit.propensities()["row"], table.index.repeat(table["n"]))


@pytest.mark.parametrize("strata", [None, np.array([0, 0, 0, 0, 1, 1, 1, 2, 2])])
def test_draws_of_a_row_vary_as_the_sum_over_its_copies(strata):
    copies, arms = np.array([1, 5, 2, 9, 3, 4, 6, 1, 4]), np.array([0, 0, 1, 1, 0, 1, 1, 0, 1])
    rows, sizes, rng = np.repeat(np.arange(9), copies), np.linspace(1, 2, 9), np.random.default_rng(2)
    bins = Design(sizes * copies, True, arms, strata=strata, shares_by_weight=True, copies=copies)
    own_strata = None if strata is None else strata[rows]
    singles = Design(sizes[rows], True, arms[rows], strata=own_strata, shares_by_weight=True)
    members = np.eye(9)[rows]

    def resampled(design):
        return np.array([np.bincount(*resample(design, rng), len(design)) for _ in range(3000)])

    for draw in (lambda design: exponential_weights(design, 20_000, rng), resampled):
        own, theirs = draw(bins) * copies, draw(singles) @ members
        scale = theirs.std(axis=0)
        np.testing.assert_allclose(own.mean(axis=0) / scale, theirs.mean(axis=0) / scale, atol=0.12)
        np.testing.assert_allclose(np.cov((own / scale).T), np.cov((theirs / scale).T), atol=0.25)
    scores = rng.normal(size=(9, 2))
    own, theirs = bins.components(scores * copies[:, None]), singles.components(scores[rows])
    np.testing.assert_allclose(own.T @ own, theirs.T @ theirs)


@pytest.mark.parametrize("scheme", ["weighted", "bootstrap"])
def test_resampling_a_billion_rows_gives_the_analytic_error(scheme):
    table = histogram("y t").eval("n = n * 400_000")
    fit = qte()(table, counts="n", seed=1)
    again = fit.infer(qk.inference(scheme, draws=600))
    np.testing.assert_allclose(again.table()["std_error"], fit.table()["std_error"], rtol=0.12)


def test_groups_stay_independent_where_a_few_of_many_rows_hold_most_copies(monkeypatch):
    monkeypatch.setattr("qtekit.fitting.problem.SKETCH_ROWS", 200)
    table = pd.MultiIndex.from_product([[0, 1], [0, 1], range(100)], names=["g", "t", "y"]).to_frame(index=False)
    table["n"] = np.where(table["y"].isin([49, 50, 51]), 10**6, 1)
    fit = qte(by="g", quantiles=0.5)(table, counts="n", seed=1)
    apart = np.hypot(*(fit.at(0.5, group=group).std_error for group in ("0", "1")))
    assert fit.difference(group=("1", "0")).at(0.5).std_error == pytest.approx(apart, rel=0.05)


class ByRow:
    """A scheme that takes each row for a unit."""

    def check(self, plan):
        assert plan.design.copies is None

    def draw(self, problem, rng):
        return Draws(problem.reweight(lambda count: rng.exponential(size=(count, len(problem.design))), 100))


def test_a_scheme_that_knows_nothing_of_counts_gets_the_single_rows():
    table, call = histogram("lost other t w"), qte(["lost", "other"], missing="drop", weights="w", seed=1)
    whole = call(expanded(table), inference=ByRow()).table()
    pd.testing.assert_frame_equal(call(table, counts="n", inference=ByRow()).table(), whole)
    pd.testing.assert_frame_equal(call(table, counts="n").infer(ByRow()).table(), whole)


def test_a_learner_that_only_the_design_feeds_gets_the_single_rows():
    table = histogram("y d t p", 600)
    call = partial(qk.survivor, outcome="y", treatment="t", survived="d", propensity=qk.known("p"), seed=1)
    learners = {"outcome": "location_scale", "survival": "logit"}
    pd.testing.assert_frame_equal(
        call(table, counts="n", nuisances=learners).table(), call(expanded(table), nuisances=learners).table()
    )


def test_what_needs_single_rows_is_refused_past_the_limit():
    table = histogram("y d z g").eval("n = n * 10**9")
    calls = [
        partial(qk.complier, table, "y", "d", ["g"], instrument="z"),
        partial(qk.qte, table, "y", "z", event="d"),
        partial(qk.qte, table, "y", "z", inference=ByRow()),
    ]
    for call in calls:
        with pytest.raises(qk.InputError, match=f"adds up to {table['n'].sum():,} rows.*one by one.*20,000,000"):
            call(counts="n")
    with pytest.raises(qk.InputError, match="adds up to more than 1e"):
        qk.qte(pd.DataFrame({"y": range(20_000), "t": [0, 1] * 10_000, "n": 10**15}), "y", "t", counts="n")


def test_changes_in_changes_refuses_a_grid_that_is_too_fine():
    rows = np.arange(400)
    table = pd.DataFrame({"y": np.sin(rows), "t": rows % 2, "period": rows // 200, "n": 10**12})
    with pytest.raises(qk.InputError, match="more than 1,000,000,000 rows"):
        qk.did(table, "y", time="period", treated="t", counts="n", seed=1)


def test_one_row_with_many_copies_is_an_arm():
    table = pd.DataFrame({"y": [1, 1, 2, 1, 3], "arm": [0, 1, 1, 2, 2], "n": [50, 20, 30, 1, 9]})
    fit, whole = qk.qte(table, "y", "arm", counts="n", seed=1), qk.qte(expanded(table), "y", "arm", seed=1)
    pd.testing.assert_frame_equal(fit.table(), whole.table())


def test_the_bandwidth_of_a_score_in_even_steps_does_not_turn_on_rounding():
    data = expanded(histogram("y r"))
    widths = [cutoff(inference="none")(data.assign(r=data["r"] * k)).figures["bandwidth"] / k for k in range(1, 13)]
    assert widths == pytest.approx([widths[0]] * 12)


def test_quantiles_of_copies_are_numpys():
    values, copies, levels = np.array([3.0, -1, 7, 2]), np.array([2, 1, 5, 3]), np.linspace(0, 1, 24)
    assert quantiles_of_copies(values, copies, levels) == pytest.approx(np.quantile(values.repeat(copies), levels))
