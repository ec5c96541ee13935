"""Streaming gives the numbers of a fit in memory."""

import re
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import qtekit as qk
from qtekit.equations.moment import Moment
from qtekit.equations.solver import Solver
from qtekit.streaming.outline import Outline
from qtekit.streaming.pieces import added
from qtekit.streaming.reading import hashed_ids

pytestmark = pytest.mark.usefixtures("coarse_grid")

QUICK = {"propensity": "logit", "outcome_model": "location_scale"}
# Few draws show whether two fits of one part are equal. Those of several parts, and fits that are only near each
# other, need so many that the standard errors have no simulation error.
FEW, ENOUGH = (qk.inference("eif", draws=draws) for draws in (50, 450))
CALLS = {
    "plain": {},
    "clusters": {"cluster": "user"},
    "weights": {"weights": "w"},
    "ties": {"outcome": "ms", "cluster": "user"},
    "zeros": {"outcome": "spent"},
    "resolution": {"outcome": "ms", "resolution": 1},
    "known": {"propensity": qk.known(0.45), "cluster": "user"},
    "strata": {"strata": "region"},
    "strata of clusters": {"strata": "region", "cluster": "user", "weights": "w"},
    "strata, on the treated": {"strata": "region", "cluster": "user", "target": "treated"},
    "arms within clusters": {"treatment": "coin", "cluster": "user", "strata": "region"},
    "some arms": {"treatment": "variant", "arms": ["C"], "control": "control"},
    "gradient": {"inference": qk.inference("gradient", draws=50)},
    "study": {
        "outcome": ["y", "spent"],
        "treatment": "variant",
        "by": "device",
        "cluster": "user",
        "strata": "region",
        "inference": ENOUGH,
    },
}


def fit(data, **options):
    return qk.qte(data, **{"outcome": "y", "treatment": "t", "inference": FEW, "seed": 1, **options})


def assert_same(streamed, whole, columns=("estimate", "std_error", "conf_low", "conf_high")):
    assert "ll rows were streamed" in " ".join(streamed.summary().split())
    pd.testing.assert_frame_equal(streamed.table()[list(columns)], whole.table()[list(columns)], rtol=1e-6)


@pytest.mark.parametrize("name", CALLS)
def test_an_unadjusted_fit_has_the_same_numbers_and_words(few_events, tiny_limits, name):
    whole = fit(few_events, **CALLS[name])
    tiny_limits()
    streamed = fit(few_events, **CALLS[name])
    assert_same(streamed, whole, ["estimate", "std_error"] if name == "study" else whole.table().columns)
    assert streamed.summary().partition("Method")[0] == whole.summary().partition("Method")[0]
    if name != "study":
        assert [each[:30] for each in streamed.warnings] == [each[:30] for each in whole.warnings]
        assert streamed.functional("mean").conf_low == pytest.approx(whole.functional("mean").conf_low)


@pytest.mark.parametrize("name", ["plain", "weights", "ties", "zeros", "resolution", "strata of clusters"])
def test_an_outline_is_exact_at_the_fitted_levels_and_close_at_the_others(events, small_limits, monkeypatch, name):
    options = {**CALLS[name], "quantiles": [0.5, 0.99], "inference": ENOUGH}
    whole = fit(events, **options)
    small_limits(7000)
    monkeypatch.setattr("qtekit.streaming.outline.MOST_VALUES", 14_000)
    streamed = fit(events, **options)
    assert_same(streamed, whole)
    for level in (0.03, 0.17, 0.83):
        assert streamed.at(level).estimate == pytest.approx(whole.at(level).estimate)
        assert streamed.at(level).std_error == pytest.approx(whole.at(level).std_error, rel=0.03)
    for summary in ("mean", "tail_mean", "gini"):
        assert streamed.functional(summary).estimate == pytest.approx(whole.functional(summary).estimate, rel=0.01)
    assert streamed.functional("mean").estimate == pytest.approx(whole.functional("mean").estimate)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([None, 0, 2]), st.booleans())
def test_quantiles_are_exact_even_if_the_sample_is_unlike_the_rest(seed, digits, weighted):
    rng, levels = np.random.default_rng(seed), np.array([0.001, 0.25, 0.5, 0.9])
    values = rng.standard_cauchy(4000) if digits is None else rng.standard_cauchy(4000).round(digits)
    weights = rng.exponential(size=4000) if weighted else np.ones(4000)
    blocks = [Solver(Moment((1, values[own])), weights[own]) for own in np.array_split(np.arange(4000), 3)]
    outline = Outline.of(Solver(Moment((1, rng.normal(3, 2, 50))), np.ones(50)), 100, is_small=False)
    sums = added(*map(outline.sums, blocks))
    further = outline.around(outline.solver(sums).curve(), levels, 4000, share=0)
    curve = outline.solver(sums, further, added(*map(further.values, blocks))).curve()
    assert (curve.quantiles(levels) == Solver(Moment((1, values)), weights).curve().quantiles(levels)).all()


@settings(max_examples=4, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(250, 1400), st.sampled_from(["user", "t", "y"]))
def test_neither_the_blocks_nor_the_order_of_the_rows_matter(few_events, tiny_limits, rows, order):
    tiny_limits(1400)
    first = fit(few_events, cluster="user")
    tiny_limits(rows)
    assert_same(fit(few_events.sort_values(order), cluster="user"), first)


def test_files_a_pattern_and_frames_are_all_streamed(few_events, tiny_limits, tmp_path):
    whole = fit(few_events, cluster="user", strata="region")
    for region, own in few_events.groupby("region"):
        (tmp_path / f"region={region}").mkdir()
        own.drop(columns="region").to_parquet(tmp_path / f"region={region}" / "part.parquet", index=False)
    tiny_limits()
    frame = pl.from_pandas(few_events)
    for data in (tmp_path, f"{tmp_path}/*/*.parquet", frame, frame.lazy().filter(pl.col("y") > 0), frame.to_arrow()):
        assert_same(fit(data, cluster="user", strata="region", n_jobs=2), whole)


def test_gaps_and_weights_of_zero_are_counted_in_all_rows(few_events, tiny_limits):
    data = few_events.assign(
        y=few_events["y"].mask(few_events.index % 11 == 0),
        ms=few_events["ms"].mask(few_events.index > 2700),
        user=few_events["user"].mask(few_events.index % 97 == 0),
        t=few_events["t"].mask(few_events.index == 2850),
        w=few_events["w"].mask(few_events.index % 13 == 0, 0),
    )
    options = {
        "outcome": ["y", "ms"],
        "cluster": "user",
        "weights": "w",
        "strata": "region",
        "missing": "drop",
        "inference": ENOUGH,
    }
    whole = fit(data, **options)
    tiny_limits()
    for own in (data, pl.from_pandas(data).lazy()):
        streamed = fit(own, **options)
        assert_same(streamed, whole, ["estimate", "std_error"])
        expected = [re.sub(r" By arm, that is .*? of t = 1\.", "", each) for each in whole.warnings if "rows" in each]
        assert [each for each in streamed.warnings if "rows" in each] == expected
        assert streamed.summary().partition("Method")[0] == whole.summary().partition("Method")[0]


def test_groups_and_outcomes_keep_their_covariance(events, small_limits):
    options = {"outcome": ["y", "ms"], "by": "device", "cluster": "user", "quantiles": 0.5, "inference": None}
    whole = fit(events, **options)
    small_limits()
    streamed = fit(events, **options)
    gaps = [each.difference(group=("phone", "desk")).table()["std_error"] for each in (streamed, whole)]
    assert np.allclose(*gaps, rtol=0.08)
    apart = np.hypot(*(whole.select(group=group).table()["std_error"] for group in ("phone", "desk")))
    assert (gaps[0] < 0.8 * apart).all()  # users span the groups


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": ["x"], "propensity": qk.known(0.45), "cluster": "user"},
        {"covariates": "x + C(region)", **QUICK, "cluster": "user", "target": "treated", "outcome": "log"},
        {
            "covariates": ["x", "region"],
            **QUICK,
            "by": "device",
            "treatment": "variant",
            "outcome": "log",
            "quantiles": [0.2, 0.8],
        },
        {"covariates": ["x"], "strata": "region", "outcome": "ms", "resolution": 1, "weights": "w"},
    ],
    ids=["known", "observational", "study", "strata"],
)
def test_an_adjusted_fit_is_near_that_in_memory(events, small_limits, monkeypatch, options):
    events = events.assign(log=np.log(events["y"]))  # on which the linear models are right
    whole = fit(events, inference=ENOUGH, **options).table().query("std_error > 0")
    small_limits()
    monkeypatch.setattr("qtekit.streaming.outline.MOST_VALUES", 14_000)
    streamed = fit(events, inference=ENOUGH, **options)
    table = streamed.table().loc[whole.index]
    large = whole.get("group", pd.Series("all", whole.index)) != "tv"
    assert (abs(table["estimate"] - whole["estimate"]) < 0.6 * whole["std_error"])[large].all()
    most = 1.4 if options.get("propensity") == "logit" else 1.2  # a learned propensity adds the models' error
    assert (table["std_error"] / whole["std_error"])[large].between(0.8, most).all()
    assert "models and diagnostics rest on a sample of 5," in " ".join(streamed.summary().split())


def test_no_row_is_predicted_by_a_model_that_saw_its_cluster(few_events, tiny_limits, monkeypatch):
    class Memory:
        capabilities = frozenset({"seeded"})

        def fit(self, x, target, context):
            return SimpleNamespace(predict=lambda new: self.predict(new, x[:, 0]))

        def predict(self, x, seen):
            assert not np.isin(x[:, 0], seen).any()
            return np.full(len(x), 0.45)

    tiny_limits()
    # The check of the models sets each half's against the other's, and is no part of the estimate.
    monkeypatch.setattr("qtekit.streaming.solving.unseen_share", lambda plan, extent: 0)
    streamed = fit(few_events, covariates=["x"], propensity=Memory(), outcome_model="location_scale", cluster="user")
    assert len(streamed.models["propensity"]) == 2


def test_a_rare_category_and_a_rare_gap_are_in_the_sample(few_events, tiny_limits):
    data = few_events.assign(kind=np.where(few_events.index == 2321, "rare", few_events["device"]))
    data.loc[2000, "x"] = np.nan
    tiny_limits()
    streamed = fit(data, covariates=["x", "kind"], missing="indicate", outcome_model="location_scale", strata="region")
    assert {"kind[rare]", "x[missing]"} <= set(streamed.diagnostics().balance["covariate"])
    assert any(each.startswith("Seen in a sample of") and "1 missing value" in each for each in streamed.warnings)


def test_a_streamed_result_does_what_any_does(few_events, tiny_limits, tmp_path):
    tiny_limits()
    streamed = fit(
        few_events, covariates=["x"], strata="region", cluster="user", labels={"y": "Latency", "w": "Unused"}
    )
    streamed.save(tmp_path / "fit.qtk")
    pd.testing.assert_frame_equal(qk.load(tmp_path / "fit.qtk").table(), streamed.table())
    assert streamed.infer(FEW, confidence=0.99).at(0.5).conf_low < streamed.at(0.5).conf_low
    assert "of 9,000 planned clusters" in " ".join(streamed.sequential(planned=9000).summary().split())
    assert "Latency" in streamed.report(tmp_path / "fit.qmd").read_text()
    assert len(streamed.conditional_effects(few_events[:2], 0.5)) == 2 and streamed.densities()["density"].min() >= 0


def test_the_sample_shrinks_where_a_formula_makes_many_columns(events, small_limits, monkeypatch):
    small_limits()
    monkeypatch.setattr("qtekit.streaming.sampling.SAMPLE_CELLS", 27_000)
    streamed = fit(events[:10_000], covariates="C(floor(3.3 * w))", strata="region", outcome_model="location_scale")
    assert 2700 < streamed.diagnostics().rows["sampled_for_these_tables"][0] < 3300  # for 9 columns


@pytest.mark.parametrize(
    "options",
    [{"propensity": qk.known(0.3)}, {"weights": "uneven"}, {"treatment": "rare", "propensity": "logit", "clip": 0.1}],
    ids=["a wrong share", "weights that depend on the arm", "a clipped propensity"],
)
def test_weights_are_scaled_over_all_rows_so_that_a_wrong_model_does_no_harm(events, small_limits, options):
    data = events.assign(uneven=1 + events["coin"], rare=events.index % 25 == 0)
    wrong = {"covariates": ["x"], "outcome_model": "location_scale", "treatment": "coin", "propensity": qk.known(0.5)}
    whole = fit(data, inference=ENOUGH, **wrong | options).table()
    small_limits()
    streamed = fit(data, inference=ENOUGH, **wrong | options).table()
    assert (abs(streamed["estimate"] - whole["estimate"]) < 0.5 * whole["std_error"]).all()
    assert np.median(streamed["std_error"] / whole["std_error"]) == pytest.approx(1, abs=0.1)


def test_few_clusters_are_counted_in_all_rows_and_the_scale_of_weights_is_nothing(few_events, tiny_limits):
    site = np.where(few_events.index < 16, few_events.index + 10, few_events.index % 10)
    data = few_events.assign(site=site, t=site % 2, w=1e200 * few_events["w"])
    whole = fit(data, cluster="site", weights="w")
    tiny_limits()
    streamed = fit(data, cluster="site", weights="w")
    assert_same(streamed, whole)
    assert streamed.warnings == whole.warnings and "26 clusters" in streamed.summary()
    assert streamed.diagnostics().rows[["given", "left_out", "used"]].equals(whole.diagnostics().rows)


def test_an_id_has_one_hash_in_every_type():
    forms = [
        pd.Series([5, 7]),
        pd.Series([5.0, 0.5]),
        pd.Series([5, "a"]),
        pd.Series([5, 10**30]),
        pd.Series([Decimal(5)]),
    ]
    assert len({hashed_ids(own)[0] for own in [*forms, forms[0].astype("category")]}) == 1
    assert hashed_ids(pd.Series([5, "a"]))[1] == hashed_ids(pd.Series(["a"], dtype=object))[0]
