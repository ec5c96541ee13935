import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import qtekit as qk
from helpers import errors, estimates, quick, warned
from qtekit.data.design.matching import short_path

JIANG = qk.simulation.design("jiang1")
SCHEMES = {
    name: qk.inference(name, draws=draws)
    for name, draws in [("eif", 500), ("gradient", 1000), ("weighted", 1000), ("bootstrap", 200)]
}


@pytest.fixture
def paired():
    return JIANG.sample(400, seed=1)


def mean_error(data, **settings):
    return qk.qte(data, "y", "t", seed=1, **settings).functional("mean").std_error


def differences(data):
    data = data.sort_values("x1")
    return (data["y"] * (2 * data["t"] - 1)).groupby(data["pair"], sort=False).sum().to_numpy()


def test_pairs_alone_give_the_paired_t_test_and_say_that_it_is_conservative(paired):
    assert mean_error(paired, pairs="pair") == pytest.approx(differences(paired).std() / np.sqrt(200))
    fit = qk.qte(paired, "y", "t", pairs="pair")
    assert warned(fit, "conservative")
    assert "gradient bootstrap" in repr(fit)


def test_matched_on_gives_the_adjusted_t_test_of_bai_romano_and_shaikh(paired):
    d = differences(paired)
    variance = np.mean(d**2) - (np.mean(d[0::2] * d[1::2]) + d.mean() ** 2) / 2
    assert mean_error(paired, pairs="pair", matched_on=["x1"]) == pytest.approx(np.sqrt(variance / 200))


def test_the_ipw_bootstrap_recovers_the_gain_without_pair_ids(paired):
    gradient, lost = JIANG.fit(paired, seed=1), qk.qte(paired, "y", "t", matched_on=["x1"], seed=1)
    assert "propensity-weighted bootstrap" in repr(lost)
    assert lost.functional("mean").std_error == pytest.approx(gradient.functional("mean").std_error, rel=0.1)
    assert errors(lost).mean() < errors(gradient.infer("weighted")).mean()


@given(st.integers(0, 1000))
def test_neither_row_order_nor_pair_labels_matter(seed):
    design = qk.simulation.design("jiang3")
    data = design.sample(60, seed)
    shuffled = data.assign(pair="p" + (data["pair"] * 7 % 31).astype(str)).sample(frac=1, random_state=seed)
    few = qk.inference("eif", draws=20)
    first, second = (design.fit(each, seed=1, quantiles=0.5, inference=few) for each in (data, shuffled))
    np.testing.assert_allclose(errors(first), errors(second), rtol=1e-5)


def test_covariates_adjust_with_the_known_propensity(paired):
    extra = np.random.default_rng(0).normal(size=400)
    data = paired.assign(z=extra, y=paired["y"] + 8 * extra)
    adjusted = JIANG.fit(data, covariates=["z"], seed=1)
    assert "the design's shares" in " ".join(repr(adjusted).split())
    assert errors(adjusted).mean() < 0.7 * errors(JIANG.fit(data, seed=1)).mean()


def test_copying_rows_into_clusters_gains_nothing(paired):
    copies = paired.assign(village=np.arange(400)).loc[paired.index.repeat(5)]
    once = mean_error(paired, pairs="pair", matched_on=["x1"])
    assert mean_error(copies, pairs="pair", matched_on=["x1"], cluster="village") == pytest.approx(once, rel=0.01)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_clusters_match_the_sandwich_of_statsmodels(scheme):
    data = qk.simulation.design("clustered", clusters=200).sample(3000, seed=1)
    expected = smf.ols("y ~ t", data).fit(cov_type="cluster", cov_kwds={"groups": data["cluster"]}).bse["t"]
    assert mean_error(data, cluster="cluster", inference=SCHEMES[scheme]) == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_weights_match_the_sandwich_of_statsmodels(scheme):
    data = qk.simulation.design("survey").sample(3000, seed=1)
    expected = smf.wls("y ~ t", data, weights=data["weight"]).fit(cov_type="HC2").bse["t"]
    assert mean_error(data, weights="weight", inference=SCHEMES[scheme]) == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_strata_match_the_variance_of_bugni_canay_and_shaikh(scheme):
    data = qk.simulation.design("stratified", spread=2).sample(2000, seed=1)
    cells, shares = data.groupby(["stratum", "t"])["y"], data["stratum"].value_counts(normalize=True)
    effects = cells.mean().unstack().diff(axis=1)[1]
    within = shares**2 @ (cells.var() / cells.size()).groupby("stratum").sum()
    between = shares @ (effects - shares @ effects) ** 2 / 2000
    found = qk.qte(data, "y", "t", strata="stratum", inference=SCHEMES[scheme], seed=1).functional("mean")
    assert found.estimate == pytest.approx(shares @ effects)
    assert found.std_error == pytest.approx(np.sqrt(within + between), rel=0.12)


def test_few_clusters_widen_the_interval(data):
    fit = quick(data.assign(g=2 * (np.arange(400) % 4) + data["t"]), cluster="g", quantiles=0.5)
    assert "degrees of freedom" in " ".join(fit.summary().split())
    assert (fit.table()["conf_high"] - estimates(fit) > 2.4 * errors(fit)).all()


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        (lambda d: d.assign(t=d["t"].mask(d["pair"] == 7, 1)), {"pairs": "pair"}, "1 pair: 7"),
        (lambda d: d.assign(s=np.where(d["t"] * (d["pair"] < 5), "north", "south")), {"strata": "s"}, "'north'"),
        (lambda d: d.assign(c=d.index.where(d["pair"] > 2, -1)), {"pairs": "pair", "cluster": "c"}, "several: -1"),
        (lambda d: d, {"pairs": "pair", "strata": "pair"}, "cannot be combined"),
    ],
)
def test_a_broken_design_names_its_ids(paired, change, settings, words):
    with pytest.raises(qk.InputError, match=words):
        qk.qte(change(paired), "y", "t", **settings)


def test_dropping_a_row_drops_its_partner_aloud(paired):
    fit = JIANG.fit(paired.assign(y=paired["y"].mask(paired.index == 0)), missing="drop")
    assert warned(fit, "the other half of 1 pair")
    assert "398 rows" in repr(fit)


def total_distance(data, on):
    points = (data[on] / data[on].std()).groupby(data["pair"]).diff().dropna()
    return np.linalg.norm(points, axis=1).sum()


def test_match_pairs_is_optimal_and_randomises_within_pairs():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 2)), columns=["a", "b"])
    matched = qk.match_pairs(data, ["a", "b"], seed=1)
    orders = np.array(list(itertools.permutations(range(8))))
    points = (data / data.std()).to_numpy()
    best = np.linalg.norm(points[orders[:, ::2]] - points[orders[:, 1::2]], axis=2).sum(axis=1).min()
    assert total_distance(matched, ["a", "b"]) == pytest.approx(best)
    assert matched.groupby("pair")["treatment"].agg(["sum", "size"]).eq([1, 2]).all(axis=None)
    assert matched.equals(qk.match_pairs(data, ["a", "b"], seed=1))
    shares = np.mean([qk.match_pairs(data, ["a"], seed=seed)["treatment"] for seed in range(200)], axis=0)
    np.testing.assert_allclose(shares, 0.5, atol=0.125)
    assert qk.match_pairs(pl.DataFrame(data.to_dict("list")), ["a", "b"], seed=1)["pair"].to_list() == list(
        matched.pair
    )
    with pytest.raises(qk.InputError, match="even number"):
        qk.match_pairs(data[:7], ["a"])


def test_the_fast_rule_is_near_the_optimum_and_scales():
    data = pd.DataFrame(np.random.default_rng(0).uniform(size=(400, 2)), columns=["a", "b"])
    fast = data.assign(pair=np.argsort(short_path(data.to_numpy())) // 2)
    assert total_distance(fast, ["a", "b"]) < 1.3 * total_distance(qk.match_pairs(data, ["a", "b"]), ["a", "b"])
    points = np.random.default_rng(1).uniform(size=(50_000, 2))
    order = short_path(points)
    assert len(set(order)) == 50_000
    assert np.linalg.norm(points[order[0::2]] - points[order[1::2]], axis=1).mean() < 1 / np.sqrt(50_000)
