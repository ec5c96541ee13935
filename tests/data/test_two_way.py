"""Two-way clusters: the variance, every call that takes them, and what is refused."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

import qtekit as qk
from qtekit.cli.commands import main
from qtekit.data.design.crossing import two_way_covariance
from qtekit.extend import Binary, Design, Moment, Numeric, exponential_weights, resample

pytestmark = pytest.mark.filterwarnings("ignore::qtekit.QtekitWarning")

BOTH = ["firm", "market"]
MODELS = {"propensity": "logit", "outcome_model": "location_scale"}
EIF = qk.inference("eif", draws=250)


def crossed(seed=1, firms=40, markets=24, each=1):
    """Every column depends on a shock to the firm and on one to the market."""
    rng, (firm, market) = np.random.default_rng(seed), np.divmod(np.arange(firms * markets).repeat(each), markets)

    def shocks(own=1.0):
        return rng.normal(size=firms)[firm] + rng.normal(size=markets)[market] + own * rng.normal(size=len(firm))

    data = pd.DataFrame({"firm": firm, "market": market, "x": shocks(), "m": shocks(), "dose": shocks()})
    data = data.assign(**{name: 1 * (shocks() > 0) for name in ("t", "t2", "period", "side")})
    data["y"] = shocks(0.5) + data["t"] * shocks(0.1) + 0.1 * data["x"]
    data["seen"], data["w"] = 1 * (rng.random(len(firm)) < 0.85), rng.uniform(0.5, 2, len(firm))
    return data.assign(taken=data["t"] * data["seen"], duration=np.exp(data["y"] / 3), other=shocks())


@pytest.fixture(scope="module")
def data():
    return crossed()


@pytest.fixture(scope="module")
def fit(data):
    return qk.qte(data, "y", "t", cluster=BOTH, seed=1)


def errors(result):
    return result.table()["std_error"].to_numpy()


def by_statsmodels(values, columns, data, corrected):
    """The covariances clustered both ways, by firm and by market."""
    model = sm.OLS(np.asarray(values, float), np.asarray(columns, float)).fit()
    return cov_cluster_2groups(model, data["firm"].to_numpy(), data["market"].to_numpy(), use_correction=corrected)


@pytest.mark.parametrize("each", [1, 3])
def test_the_error_of_a_share_is_that_of_statsmodels(each):
    data = crossed(each=each)
    design = Design(np.ones(len(data)), clusters=data["market"].to_numpy(), crossed=data["firm"].to_numpy())
    both, _, _ = by_statsmodels(data["t"], np.ones(len(data)), data, corrected=False)
    assert design.mean(data["t"].to_numpy())[1] == pytest.approx(np.sqrt(both[0, 0]))


def test_the_error_of_a_mean_effect_is_near_that_of_statsmodels(data, fit):
    """It is a little larger, by the correction for heavy clusters and by the maximum of matrices."""
    both, by_firm, by_market = by_statsmodels(data["y"], sm.add_constant(data["t"]), data, corrected=True)
    assert 1 <= fit.functional("mean").std_error / np.sqrt(both[1, 1]) < 1.08
    assert both[1, 1] > 1.3 * max(by_firm[1, 1], by_market[1, 1])


@given(st.integers(0, 10_000), st.integers(1, 12))
def test_the_covariance_is_at_least_each_way_and_their_usual_combination(seed, columns):
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(4, 7, columns)) + rng.normal(size=(4, 1, columns)) * rng.random()
    first, second, shared = (s.T @ s for s in (scores.sum(axis=0), scores.sum(axis=1), scores.reshape(-1, columns)))
    found = two_way_covariance(first, second, shared)
    for other in (first, second, first + second - shared):
        assert np.linalg.eigvalsh(found - other).min() > -1e-9
    assert np.allclose(found, two_way_covariance(second, first, shared))
    units = np.outer(*[10.0 ** rng.integers(-6, 6, columns)] * 2)
    assert np.allclose(two_way_covariance(first * units, second * units, shared * units) / units, found)
    if columns == 1:
        assert found == pytest.approx(max(first, second, first + second - shared))


def test_the_shared_weights_and_resamples_vary_both_ways(data):
    """The variance of a total under a product of multipliers, each with the variance 1, is V₁ + V₂ + V₁₂."""
    design = Design(np.ones(len(data)), clusters=data["market"].to_numpy(), crossed=data["firm"].to_numpy())
    scores, rng = (data["y"] - data["y"].mean()).to_numpy(), np.random.default_rng(1)
    due = np.sqrt(sum(np.sum(np.bincount(data[name], scores) ** 2) for name in BOTH) + scores @ scores)
    assert np.std(exponential_weights(design, 2000, rng) @ scores) == pytest.approx(due, rel=0.07)
    assert np.std([scores[resample(design, rng)[0]].sum() for _ in range(1000)]) == pytest.approx(due, rel=0.07)


class Gap:
    columns = {"y": Numeric("y"), "t": Binary("t", assigned=True)}  # noqa: RUF012
    effects = {"gap": ("one", "zero")}  # noqa: RUF012
    debiased = True

    def nuisances(self, sample):
        return {}

    def moments(self, sample, fitted):
        return {"one": Moment((sample["t"], sample["y"])), "zero": Moment((1 - sample["t"], sample["y"]))}


def scheme(name, draws):
    return qk.inference(name, draws=draws)


CALLS = {
    "qte": lambda data, **o: qk.qte(data, "y", "t", ["x"], **MODELS, inference=EIF, **o),
    "qte, weights": lambda data, **o: qk.qte(data, "y", "t", weights="w", inference=EIF, **o),
    "qte, by": lambda data, **o: qk.qte(data, "y", "t", by="side", inference=EIF, **o),
    "qte, outcomes": lambda data, **o: qk.qte(data, ["y", "other"], "t", inference=EIF, **o),
    "qte, strata": lambda data, **o: qk.qte(data, "y", "t", strata="side", inference=EIF, **o),
    "qte, gradient": lambda data, **o: qk.qte(data, "y", "t", inference=scheme("gradient", 250), **o),
    "qte, weighted": lambda data, **o: qk.qte(data, "y", "t", inference=scheme("weighted", 500), **o),
    "qte, bootstrap": lambda data, **o: qk.qte(data, "y", "t", inference=scheme("bootstrap", 60), **o),
    "qte, censored": lambda data, **o: qk.qte(
        data, "duration", "t", event="seen", inference=scheme("weighted", 200), **o
    ),
    "complier": lambda data, **o: qk.complier(data, "y", "taken", instrument="t", inference=EIF, **o),
    "mediation": lambda data, **o: qk.mediation(data, "y", "t", ["x"], mediators=["m"], **MODELS, inference=EIF, **o),
    "survivor": lambda data, **o: qk.survivor(data, "y", "t", ["x"], survived="seen", **MODELS, inference=EIF, **o),
    "longitudinal": lambda data, **o: qk.longitudinal(
        data, "y", ["t", "t2"], [["x"], ["m"]], **MODELS, inference=EIF, **o
    ),
    "dose_response": lambda data, **o: qk.dose_response(data, "y", "dose", at=[0.0], inference=EIF, **o),
    "did": lambda data, **o: qk.did(data, "y", time="period", treated="t", inference=scheme("weighted", 200), **o),
    "discontinuity": lambda data, **o: qk.discontinuity(data, "y", running="dose", bandwidth=3, inference=EIF, **o),
    "decompose": lambda data, **o: qk.decompose(data, "y", "t", ["x"], **MODELS, inference=EIF, **o),
    "rif": lambda data, **o: qk.rif(data, "y", ["t", "x"], inference=EIF, **o),
    "estimate": lambda data, **o: qk.estimate(Gap(), data, inference=EIF, **o),
}
OTHER_CALLS = {"conditional", "single_index", "power"}


def test_every_call_that_takes_clusters_is_tested_here():
    calls = [name for name in qk.__all__ if inspect.isfunction(getattr(qk, name))]
    taking = {name for name in calls if "cluster" in inspect.signature(getattr(qk, name)).parameters}
    assert taking == {name.partition(",")[0] for name in CALLS} | OTHER_CALLS


@pytest.mark.parametrize("call", CALLS)
def test_each_call_counts_both_ways_in_either_order(data, call):
    both, swapped, *alone = (CALLS[call](data, cluster=own, seed=1) for own in (BOTH, BOTH[::-1], *BOTH))
    pd.testing.assert_frame_equal(both.table(), swapped.table())
    for one in alone:
        assert np.nanmean(errors(both) / errors(one)) > 1.05
    assert "by market (24 clusters) and by firm (40 clusters)" in " ".join(both.summary().split())


def test_a_difference_between_parts_counts_both_ways(data):
    def gaps(cluster):
        groups = qk.qte(data, "y", "t", by="side", cluster=cluster, seed=1).difference(group=(1, 0))
        outcomes = qk.qte(data, ["y", "other"], "t", cluster=cluster, seed=1).difference(outcome=("y", "other"))
        return np.array([errors(groups).mean(), errors(outcomes).mean()])

    assert (gaps(BOTH) > np.maximum(gaps("firm"), gaps("market"))).all()


def test_the_way_with_fewer_clusters_gives_the_degrees_of_freedom(data, fit):
    def critical(result):
        row = result.at(0.5)
        return (row.conf_high - row.estimate) / row.std_error

    by_firm, by_market = (critical(qk.qte(data, "y", "t", cluster=name, seed=1)) for name in BOTH)
    assert by_firm < by_market == pytest.approx(critical(fit))


def test_sensitivity_bounds_count_both_ways(data):
    def width(cluster):
        table = qk.qte(data, "y", "t", ["x"], **MODELS, cluster=cluster, seed=1).sensitivity(1.5).table()
        return (table["conf_high"] - table["conf_low"]).mean()

    assert width(BOTH) > max(width("firm"), width("market"))


def test_models_of_the_outcome_count_both_ways(data):
    def score_error(cluster):
        model = qk.conditional(data, "y", ["x"], outcome_model="location_scale", cluster=cluster, seed=1)
        return model.scores()["std_error"].iloc[0]

    def index_error(cluster):
        options = {"knots": 0, "starts": 1, "draws": 40, "seed": 1}
        return errors(
            qk.single_index(data.assign(y=data["y"] + 2 * data["x"]), "y", ["x", "m"], cluster=cluster, **options)
        )[1]

    assert score_error(BOTH) > max(score_error("firm"), score_error("market"))
    assert index_error(BOTH) > max(index_error("firm"), index_error("market"))


def test_a_list_of_one_and_nested_columns_are_one_way(data):
    data = data.assign(sector=data["firm"] // 2, twin=data["firm"] // 2 + 100)
    expected = qk.qte(data, "y", "t", cluster="sector", inference=EIF, seed=1).table()
    for cluster in (["sector"], ["twin", "sector"], ["sector", "firm"], ["firm", "sector"]):
        found = qk.qte(data, "y", "t", cluster=cluster, inference=EIF, seed=1)
        pd.testing.assert_frame_equal(found.table(), expected)
    assert "by sector (20 clusters), in which firm is nested" in " ".join(found.summary().split())
    plans = [qk.power(data, "y", quantiles=0.5, effect=1, cluster=own) for own in ("sector", ["firm", "sector"])]
    pd.testing.assert_frame_equal(*plans)


def test_a_histogram_equals_its_rows(data):
    rows = crossed(each=4).assign(y=lambda own: own["y"].round())[["y", "t", *BOTH]]
    histogram = rows.value_counts().reset_index()
    expected, found = (
        qk.qte(rows, "y", "t", cluster=BOTH, seed=1),
        qk.qte(histogram, "y", "t", cluster=BOTH, counts="count", seed=1),
    )
    assert found.functional("mean").std_error == pytest.approx(expected.functional("mean").std_error)


def test_a_tuple_is_the_name_of_one_column(data, fit):
    layered = data.set_axis(pd.MultiIndex.from_product([["a"], data.columns]), axis=1)
    for cluster, expected in (
        (("a", "firm"), qk.qte(data, "y", "t", cluster="firm", seed=1)),
        ([("a", name) for name in BOTH], fit),
    ):
        assert errors(qk.qte(layered, ("a", "y"), ("a", "t"), cluster=cluster, seed=1)) == pytest.approx(
            errors(expected)
        )


def test_folds_hold_the_clusters_that_were_assigned(data):
    """The firms are the more, but a model that saw a firm's other rows would know its arm."""
    seen = []

    class Watching:
        def fit(self, x, target, context):
            seen.append(len(np.unique(x)))
            return qk.propensity("logit").fit(x, target, context)

    data = data.assign(t=data["firm"] % 2, size=np.sin(data["firm"]))
    qk.qte(data, "y", "t", ["size"], propensity=Watching(), outcome_model="location_scale", cluster=BOTH, seed=1)
    assert seen == [32] * 5


def test_the_checks_of_an_experiment_allow_for_both_ways():
    """Arms, losses and a covariate all go with the firm by chance, which the markets alone cannot tell."""

    def alarms(cluster):
        said = []
        for seed in range(8):
            data, rng = crossed(seed, each=2), np.random.default_rng(100 + seed)
            lean, size, loss = rng.normal(size=(3, 40))[:, data["firm"]]
            data = data.assign(t=1 * (3 * lean + rng.normal(size=len(data)) > 0), x=size)
            data["y"] = data["y"].mask(loss + rng.normal(size=len(data)) > 1)
            options = {"propensity": qk.known(0.5), "outcome_model": "location_scale", "inference": "none"}
            said += qk.qte(data, "y", "t", ["x"], cluster=cluster, missing="drop", **options, seed=1).warnings
        return np.array(
            [sum(each.startswith(kind) for each in said) for kind in ("Sample ratio", "Assignment", "Uneven")]
        )

    assert alarms(BOTH).sum() <= 2 and alarms("market").min() >= 3


def test_a_true_mismatch_of_the_sample_ratio_is_still_found(data):
    by_firm, by_row = 1 * (data["firm"] % 8 == 0), 1 * (np.random.default_rng(1).random(len(data)) < 0.35)
    for arms in (by_firm, by_row):
        found = qk.qte(data.assign(t=arms), "y", "t", propensity=qk.known(0.5), cluster=BOTH, seed=1)
        assert any(each.startswith("Sample ratio mismatch") for each in found.warnings)


def test_both_columns_are_named_and_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.qte")
    loaded = qk.load(tmp_path / "fit.qte")
    pd.testing.assert_frame_equal(loaded.table(), fit.table())
    loaded.report(tmp_path / "report.qmd")
    for text in (loaded.summary(), loaded.to_latex(), (tmp_path / "report.qmd").read_text()):
        assert "clustered by market (24 clusters) and by firm (40 clusters)" in " ".join(text.split())
    with pytest.raises(qk.InputError, match="sequential needs units that arrive independently"):
        loaded.sequential(planned=100)


def test_the_command_line_takes_the_flag_twice(data, fit, tmp_path, capsys):
    data.to_csv(tmp_path / "data.csv", index=False)
    flags = ["--outcome", "y", "--treatment", "t", "--seed", "1", "--format", "json"]
    assert main(["estimate", *flags, "--cluster", "firm", "--cluster", "market", str(tmp_path / "data.csv")]) == 0
    assert [row["std_error"] for row in json.loads(capsys.readouterr().out)] == pytest.approx(errors(fit))


@pytest.fixture(scope="module")
def panel(data):
    units = data.assign(unit=np.arange(len(data)))
    return pd.concat([units.assign(year=0), units.assign(year=1, y=units["y"] + units["other"])], ignore_index=True)


def test_a_panel_of_units_within_both_ways(panel):
    def did(**options):
        return errors(
            qk.did(panel, "y", time="year", treated="t", inference=scheme("weighted", 200), **options, seed=1)
        )

    both = did(unit="unit", cluster=BOTH)
    assert both.mean() > 1.1 * max(did(unit="unit", cluster=name).mean() for name in BOTH)
    assert did(unit="unit", cluster=["unit", "firm"]) == pytest.approx(did(unit="unit", cluster="firm"))


def test_a_status_may_switch_on_by_either_way(panel):
    panel = panel.assign(group=panel["firm"] % 2, status=panel["firm"] % 2 * panel["year"])
    tables = [
        qk.did(panel, "y", time="year", treated=name, cluster=BOTH, inference="none").table()
        for name in ("group", "status")
    ]
    pd.testing.assert_frame_equal(*tables)


def test_a_panel_refuses_the_time_and_a_way_that_changes_within_units(panel):
    moved = panel.assign(market=(panel["market"] + panel["year"]) % 24)
    options = {"time": "year", "treated": "t", "inference": "none"}
    with pytest.raises(qk.InputError, match=r"'year' is the time.*Give cluster='firm'"):
        qk.did(panel, "y", **options, unit="unit", cluster=["year", "firm"])
    with pytest.raises(qk.InputError, match=r"'market' changes within a unit.*leave out unit"):
        qk.did(moved, "y", **options, unit="unit", cluster=BOTH)
    assert qk.did(moved, "y", **options, cluster=BOTH).table()["estimate"].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": []}, "a list of two; got a list of 0"),
        ({"cluster": [*BOTH, "side"]}, "a list of two; got a list of 3"),
        ({"cluster": ["firm", "firm"]}, "names 'firm' twice"),
        ({"cluster": ["firm", None]}, "must list the names of columns"),
        ({"cluster": ["firm", ["market"]]}, "must list the names of columns"),
        ({"cluster": ["firm", "markt"]}, "no column 'markt'"),
        ({"cluster": ("firm", "market")}, "give several as a list"),
        ({"cluster": ["firm", "y"]}, "Give it one role"),
        ({"cluster": ["firm", "gappy"]}, "missing in 'gappy'"),
        ({"cluster": ["firm", "lone"]}, "the arm '1' lies in a single cluster of 'lone'"),
        ({"cluster": ["firm", "side"], "by": "side"}, "in one cluster"),
        ({"cluster": BOTH, "inference": "randomisation"}, "two cluster columns cross here"),
        ({"cluster": BOTH, "pairs": "side"}, "cannot be combined with pairs"),
        ({"cluster": BOTH, "matched_on": ["x"]}, "cannot be combined with pairs or matched_on"),
        ({"cluster": BOTH, "survey_strata": "side"}, "cannot be combined with survey_strata"),
        ({"cluster": BOTH, "weights": "w", "replicate_weights": ["x", "m"], "replicate_scale": 1}, "the whole design"),
    ],
)
def test_refusals(data, options, message):
    data = data.assign(gappy=data["market"].mask(data.index == 3), lone=data["market"] * (1 - data["t"]))
    with pytest.raises(qk.InputError, match=message):
        qk.qte(data, "y", "t", **options)


def test_planning_and_streaming_refuse_two_ways(data, monkeypatch, tmp_path):
    with pytest.raises(qk.InputError, match="cross, and n counts the units of one way"):
        qk.power(data, "y", quantiles=0.5, effect=1, cluster=BOTH)
    data.to_parquet(tmp_path / "data.parquet")
    monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", 500)
    with pytest.raises(qk.InputError, match=r"two cluster columns cannot be used\. Instead, pass a frame that fits"):
        qk.qte(tmp_path / "data.parquet", "y", "t", cluster=BOTH)


def test_a_cutoff_allows_for_shocks_to_its_score_in_place_of_that_way():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(-20, 20, 3000), "town": rng.integers(40, size=3000)})
    data["y"] = 0.3 * rng.normal(size=40)[data["age"]] + rng.normal(size=3000)
    both, one = (qk.discontinuity(data, "y", running="age", cluster=each, seed=1) for each in (["age", "town"], "town"))
    pd.testing.assert_frame_equal(both.table(), one.table())
    assert "may share a shock" in " ".join(both.summary().split())
