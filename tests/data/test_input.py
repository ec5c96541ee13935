from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

import helpers
import qtekit as qk
from helpers import Forbidden, X, estimates, warned

quick = partial(helpers.quick, inference=qk.inference("eif", draws=50))


def first(data, column, value):
    return data.assign(**{column: [value, *data[column][1:]]})


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        (None, {"covariates": ["x1", "xx2"]}, "no column 'xx2'. Did you mean 'x2'"),
        (None, {"covariates": "x1 + np.log(xx2)"}, "no column 'xx2'"),
        (None, {"covariates": "y ~ x1"}, "right side"),
        (None, {"covariates": "np.log(x1)"}, "NaN or infinite"),
        (None, {"covariates": ["x1", "y"]}, "both as outcome and as covariates"),
        (None, {"outcome_model": "horshoe"}, "Did you mean 'horseshoe'"),
        (None, {"inference": "boostrap"}, "Did you mean 'bootstrap'"),
        (None, {"recipe": "bdrx"}, "recipe"),
        (lambda d: d.assign(t=1), {}, "exactly two values; it has 1"),
        (lambda d: first(d, "t", 2), {}, "the arm '2' has 1 row, too few"),
        (lambda d: d.assign(t=d["t"] + 1), {}, "treated_value"),
        (None, {"treated_value": 5}, "treated_value is 5"),
        (lambda d: first(d, "y", np.nan), {}, r"missing in 'y' \(1\)"),
        (lambda d: first(d, "x2", np.inf), {}, "'x2' has 1 infinite value"),
        (lambda d: first(d, "x2", "oops"), {}, "'x2' must hold numbers, but has 'oops'"),
        (lambda d: first(d, "y", np.nan), {"missing": "indicate"}, "fills covariates only"),
        (lambda d: d.iloc[:0], {}, "no rows"),
        (lambda d: d.to_numpy(), {}, "pandas, polars or Dask"),
        (None, {"quantiles": [0.5, 1]}, "strictly between 0 and 1"),
        (None, {"quantiles": [0.5, 0.5]}, "repeats 0.5"),
        (None, {"quantiles": []}, "quantiles"),
        (None, {"weights": "x1"}, "negative value"),
        (None, {"confidence": 95}, "confidence"),
        (None, {"clip": 0.5}, "clip"),
        (None, {"folds": 0}, "folds"),
        (None, {"n_jobs": 0}, "n_jobs"),
        (None, {"method": "regression"}, "propensity has no effect"),
        (None, {"method": "ipw", "inference": "eif"}, "holds the fitted models fixed"),
        (None, {"inference": "two_stage"}, "posterior draws"),
        (None, {"inference": "ipw_bootstrap"}, "matched_on"),
        (None, {"folds": 1, "repeats": 3, "outcome_model": "qr"}, "repeats has no effect"),
        (None, {"nuisances": {"outcom": "bqr"}}, "no nuisance 'outcom'"),
        (None, {"covariates": None, "method": "dr"}, "there are none"),
    ],
)
def test_bad_input_is_refused_before_any_fitting(data, change, settings, words):
    with pytest.raises(qk.QtekitError, match=words) as caught:
        qk.qte(change(data) if change else data, "y", "t", **{"covariates": X, "propensity": Forbidden(), **settings})
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: pl.DataFrame(d.to_dict("list")).lazy(),
        lambda d: d.convert_dtypes(),
        lambda d: d.astype({"g": "category"}),
        lambda d: d.set_axis(["same"] * len(d)),
        lambda d: d.assign(t=d["t"] == 1),
        lambda d: d.assign(t=d["t"].map({0: "No", 1: "yes "})),
    ],
)
def test_any_kind_of_frame_gives_the_same_numbers(data, convert):
    data = data.assign(g=np.array(["a", "b", "c"])[np.arange(400) % 3])
    assert quick(convert(data), [*X, "g"]).table().equals(quick(data, [*X, "g"]).table())


def test_a_formula_equals_its_columns(data):
    data = data.assign(g=np.arange(400) % 3, square=data["x1"] ** 2).rename(columns={"x2": "odd name"})
    by_hand = quick(data.astype({"g": "category"}), ["x1", "odd name", "square", "g"])
    np.testing.assert_allclose(estimates(quick(data, "x1 + `odd name` + I(x1**2) + C(g)")), estimates(by_hand))
    assert "5 covariates" in " ".join(repr(quick(data, "bs(x1, df=5)")).split())


def test_a_listed_name_is_never_evaluated(data):
    renamed = data.rename(columns={"x1": "1/0"})
    assert quick(renamed, ["1/0", "x2"]).table().equals(quick(data, ["x1", "x2"]).table())


def test_the_data_is_left_unchanged(data):
    data = first(data, "x1", np.nan)
    before = data.copy()
    quick(data, missing="indicate")
    pd.testing.assert_frame_equal(data, before)


def test_gaps_are_dropped_or_flagged_aloud(data):
    gappy = data.assign(x1=data["x1"].mask(data.index < 40))
    with pytest.warns(qk.QtekitWarning, match="Dropped 40 of 400 rows"):
        dropped = quick(gappy, missing="drop")
    assert dropped.table().equals(quick(data[40:]).table())
    by_hand = gappy.assign(x1=gappy["x1"].fillna(gappy["x1"].median()), flag=gappy["x1"].isna())
    flagged = quick(gappy, missing="indicate")
    np.testing.assert_allclose(estimates(flagged), estimates(quick(by_hand, [*X, "flag"])))
    assert warned(flagged, "40 missing values of 'x1'")


def test_constant_and_collinear_covariates_are_dropped_and_named(data):
    fit = quick(data.assign(one=1, total=data["x1"] + data["x2"]), [*X, "one", "total"])
    assert warned(fit, "constant: 'one'")
    assert warned(fit, "collinear: 'total'")
    assert fit.table().equals(quick(data).table())


def test_also_within_an_arm_a_fold_or_a_resample(data):
    assert warned(
        quick(data.assign(z=data["t"] * data["x4"]), [*X, "z"]),
        "among the rows of the outcome model of the controls: 'z'",
    )
    rare = data.assign(z=data.groupby("t").cumcount() == 0)
    assert warned(quick(rare, [*X, "z"], folds=3), "in a fold of the outcome model of the treated: 'z'")
    assert warned(quick(rare, [*X, "z"], inference=qk.inference("bootstrap", draws=20)), "resamples: Dropped as")


def test_poor_overlap_warns_with_counts(data):
    fit = quick(data.assign(t=(data["x1"] + 0.25 * data["propensity"].sample(frac=1, random_state=0).values > 0.1)))
    raw = fit.propensities()["raw"]
    assert warned(fit, f"{(~raw.between(0.01, 0.99)).sum()} rows had almost no chance of being in one of the arms")
    assert warned(fit, "treated rows count as about")


def test_every_level_is_answered_and_the_doubtful_ones_are_named(data):
    fit = helpers.quick(data.assign(y=data["y"].clip(lower=0)), quantiles=[0.1, 0.8, 0.999])
    table = fit.table()
    assert np.isfinite(table.drop(columns=["effect", "p_value"])).all(axis=None)
    assert warned(fit, "point mass (ties at 0.0): 0.1.")
    assert warned(fit, "too few rows")
    assert table.loc[0, ["estimate", "std_error"]].tolist() == [0, 0]
    assert np.isnan(table.loc[0, "p_value"])


@pytest.mark.parametrize("outcome", [lambda d: 0 * d["y"] + 3, lambda d: d["y"] > 0, lambda d: d["y"] * d["t"]])
def test_degenerate_outcomes_are_answered(data, outcome):
    table = qk.qte(data.assign(y=outcome(data)), "y", "t", X, seed=1).table()
    assert np.isfinite(table[["estimate", "conf_low", "conf_high"]]).all(axis=None)


def test_plugin_settings_are_checked():
    with pytest.raises(qk.InputError, match=r"no setting 'tree'\. Did you mean 'trees'"):
        qk.propensity("bart", tree=5)
    with pytest.raises(qk.InputError, match="trees must be a whole number"):
        qk.propensity("bart", trees=0)


def test_any_frame_that_narwhals_reads_gives_the_same_result(data):
    pyarrow = pytest.importorskip("pyarrow")
    pd.testing.assert_frame_equal(quick(pyarrow.Table.from_pandas(data)).table(), quick(data).table())
