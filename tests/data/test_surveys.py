import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.linalg import hadamard

import qtekit as qk
from helpers import errors, estimates, quick, warned
from qtekit.cli import main
from qtekit.equations import tabulation

STRATA = {"weights": "weight", "survey_strata": "stratum", "cluster": "cluster"}
NAMES = [f"w{place}" for place in range(60)]
JACKKNIFE = {"weights": "weight", "replicate_weights": NAMES, "replicate_scale": 2 / 3}
EIF = qk.inference("eif", draws=450)  # enough for standard errors without simulation error


@pytest.fixture(scope="module")
def survey():
    data = qk.simulation.design("two_stage_survey").sample(1800, seed=1).assign(g=np.arange(1800) // 60 % 2)
    factors = [np.where(data["stratum"] == k // 3, 1.5 * (data["cluster"] != k % 3), 1) for k in range(60)]
    return data.join(pd.DataFrame(np.transpose(factors), columns=NAMES).mul(data["weight"], axis=0))


@pytest.fixture
def coarse_grid(monkeypatch):
    """Outcome models are summed at fewer thresholds. A mean does not read those sums."""
    monkeypatch.setattr(tabulation, "thin", partial(tabulation.thin, points=16))


def test_the_variance_of_a_mean_by_hand(survey):
    shares = survey["weight"] / survey.groupby("t")["weight"].transform("sum")
    means = (shares * survey["y"]).groupby(survey["t"]).transform("sum")
    sums = (
        ((2 * survey["t"] - 1) * shares * (survey["y"] - means)).groupby([survey["stratum"], survey["cluster"]]).sum()
    )
    expected = np.sqrt(3 * sums.groupby("stratum").var().sum())
    assert qk.qte(survey, "y", "t", seed=1, **STRATA).functional("mean").std_error == pytest.approx(expected)


def test_the_jackknife_of_a_mean_by_hand(survey):
    def effect(weights):
        treated, control = (np.average(survey["y"], weights=weights * (survey["t"] == arm)) for arm in (1, 0))
        return treated - control

    changes = np.array([effect(survey[name]) for name in NAMES]) - effect(survey["weight"])
    fit = qk.qte(survey, "y", "t", seed=1, **JACKKNIFE)
    assert fit.functional("mean").std_error == pytest.approx(np.sqrt(2 / 3 * changes @ changes))


def test_an_arm_in_few_units_is_centred_on_those(survey):
    """Three units, each alone in its stratum of three to hold the arm, give the variance of a mean of three."""
    data = survey.eval("t = cluster == 0 and stratum < 3").assign(weight=1.0)
    row = qk.qte(data, "y", "t", seed=1, **STRATA).distributions().query("potential_outcome == 'treated'").iloc[30]
    shares = (data["y"] <= row["value"])[data["t"]].groupby(data["stratum"]).mean()
    assert row["std_error"] == pytest.approx(shares.sem(), rel=0.01)


@pytest.mark.parametrize("settings", [{}, {"by": "g"}, {"target": "treated"}])
def test_both_routes_agree_and_leave_the_estimate_alone(survey, settings):
    first, second, plain = (
        quick(survey, ["x1"], inference=EIF, **own, **settings) for own in (STRATA, JACKKNIFE, {"weights": "weight"})
    )
    np.testing.assert_allclose([estimates(first), estimates(second)], [estimates(plain)] * 2)
    np.testing.assert_allclose(errors(first), errors(second), rtol=0.1)
    assert "20 sampling strata" in first.summary() and "60 replicate weights" in second.summary()


@pytest.mark.parametrize("scheme", ["bootstrap", "weighted"])
def test_resampling_follows_the_strata(survey, scheme):
    fit = qk.qte(survey, "y", "t", seed=1, **STRATA)
    drawn = fit.infer(qk.inference(scheme, draws=500))
    assert drawn.functional("mean").std_error == pytest.approx(fit.functional("mean").std_error, rel=0.1)


def test_a_stratum_with_one_unit_warns(survey):
    assert warned(qk.qte(survey.query("stratum > 0 or cluster == 0"), "y", "t", **STRATA), "Lone units: 1 of the 20")


def test_the_warning_about_strata_points_here(survey):
    assert warned(quick(survey, ["x1"], strata="stratum", propensity=None), "survey_strata")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({**STRATA, "strata": "g"}, "survey_strata cannot be combined with strata"),
        ({**JACKKNIFE, "cluster": "cluster"}, "hold the whole design"),
        ({**JACKKNIFE, "replicate_scale": None}, "replicate_scale must be one positive number"),
        ({**JACKKNIFE, "replicate_scale": [1, 2]}, "one for each of the 60 columns"),
        ({**JACKKNIFE, "replicate_scale": "jackknife"}, "got 'jackknife'.*'jk2' .* each pair. is 1,"),
        ({**JACKKNIFE, "weights": None}, "need weights"),
        ({"replicate_scale": 1}, "no effect without replicate_weights"),
        ({"survey_strata": "stratum", "cluster": "stratum"}, "survey_strata|stratum"),
    ],
)
def test_bad_input_is_refused(survey, settings, words):
    with pytest.raises(qk.InputError, match=words):
        qk.qte(survey, "y", "t", **settings)


def test_an_arm_in_few_units_has_few_degrees_of_freedom_by_both_routes(survey):
    data = survey.eval("t = cluster == 0 and stratum < 3")
    fits = [qk.qte(data, "y", "t", quantiles=0.5, seed=1, **route) for route in (STRATA, JACKKNIFE)]
    assert all(fit.table().eval("(conf_high - estimate) / std_error").item() > 3 for fit in fits)
    with pytest.raises(qk.InputError, match="single first-stage unit"):
        qk.qte(survey.eval("t = cluster == 0 and stratum == 0"), "y", "t", **JACKKNIFE)


def test_a_group_in_one_cluster_is_refused(survey):
    with pytest.raises(qk.InputError, match="in one cluster"):
        qk.qte(survey.eval("g = cluster == 0 and stratum == 0"), "y", "t", by="g", **STRATA)


def replicate_factors(method, pair, side):
    """Each row's factor in each replicate, for 15 strata of two units."""
    signs = hadamard(16)[:, 1:].T[pair] * (2 * side - 1)[:, None]
    unit, circle = 2 * pair + side, hadamard(32)
    return {
        "brr": 1 + signs,
        "fay": 1 + signs / 2,
        "jk1": (unit[:, None] != np.arange(30)) * 30 / 29,
        "jk2": np.where(pair[:, None] == np.arange(15), 2 * side[:, None], 1),
        "successive_differences": 1 + (circle[1 + unit] - circle[1 + (unit + 1) % 30]) / 2**1.5,
    }[method]


def paired_survey(method):
    rng, rows = np.random.default_rng(1), np.arange(900)
    data = pd.DataFrame({"pair": rows // 60, "side": rows // 30 % 2, "t": rng.integers(2, size=900)})
    data["y"] = rng.normal(size=900) + data["t"] * rng.normal(size=30)[rows // 30]
    data["weight"] = rng.uniform(1, 3, 900)
    factors = pd.DataFrame(replicate_factors(method, data["pair"].to_numpy(), data["side"].to_numpy())).add_prefix("r")
    return data.join(factors.mul(data["weight"], axis=0)), {"weights": "weight", "replicate_weights": list(factors)}


@pytest.mark.parametrize("method", ["brr", "jk1", "jk2", "JK2", "successive_differences"])
def test_a_named_method_gives_the_variance_of_its_design(method):
    """The expected variances come from the units' totals, with no replicate and no scale, to first order."""
    data, settings = paired_survey(method.lower())
    shares = data["weight"] / data.groupby("t")["weight"].transform("sum")
    scores = (2 * data["t"] - 1) * shares * (data["y"] - (shares * data["y"]).groupby(data["t"]).transform("sum"))
    totals = scores.groupby([data["pair"], data["side"]]).sum().to_numpy()
    within_pairs = np.sum((totals[::2] - totals[1::2]) ** 2)
    others = {"jk1": 30 * totals.var(ddof=1), "successive_differences": np.sum((totals - np.roll(totals, 1)) ** 2) / 2}
    fit = qk.qte(data, "y", "t", seed=1, replicate_scale=method, **settings)
    assert fit.functional("mean").std_error ** 2 == pytest.approx(others.get(method, within_pairs), rel=0.01)


def test_fays_weights_do_not_pass_for_half_samples_and_the_advised_scale_is_right():
    (fay, settings), (halves, _) = paired_survey("fay"), paired_survey("brr")
    with pytest.raises(qk.InputError, match=r"Fay's method, give the number 1/\(16 \(1 − k\)²\)"):
        qk.qte(fay, "y", "t", replicate_scale="brr", **settings)
    advised = qk.qte(fay, "y", "t", seed=1, replicate_scale=1 / (16 * (1 - 0.5) ** 2), **settings)
    np.testing.assert_allclose(
        errors(advised), errors(qk.qte(halves, "y", "t", seed=1, replicate_scale="brr", **settings)), rtol=0.01
    )


@pytest.mark.parametrize("scale", [["jk2"], ["1"], ["1.0"] * 15])
def test_the_command_line_takes_a_name_or_numbers(scale, tmp_path, capsys):
    data, settings = paired_survey("jk2")
    data.to_csv(tmp_path / "survey.csv", index=False)
    flags = [
        "--outcome",
        "y",
        "--treatment",
        "t",
        "--weights",
        "weight",
        "--seed",
        "1",
        "--format",
        "csv",
        "--replicate-weights",
    ]
    main(
        ["estimate", str(tmp_path / "survey.csv"), *flags, *settings["replicate_weights"], "--replicate-scale", *scale]
    )
    expected = errors(qk.qte(data, "y", "t", seed=1, replicate_scale=1, **settings))
    np.testing.assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["std_error"], expected)


def test_the_weighted_scheme_finds_the_variance_of_the_replicates(survey):
    fit = qk.qte(survey, "y", "t", seed=1, **JACKKNIFE)
    drawn = fit.infer("weighted")
    assert drawn.functional("mean").std_error == pytest.approx(fit.functional("mean").std_error, rel=0.05)
    np.testing.assert_allclose(errors(drawn), errors(fit.infer("gradient")), rtol=0.1)


def test_a_panel_takes_replicate_weights(survey):
    """Every cluster has a shock of its own in the later period, which errors by unit would miss."""
    rng, places = np.random.default_rng(1), 3 * survey["stratum"] + survey["cluster"]
    first = survey.assign(unit=survey.index, time=0, t=places % 2)
    later = first["y"] + rng.normal(size=60)[places] + rng.normal(size=len(first))
    panel = pd.concat([first, first.assign(time=1, y=later)], ignore_index=True)
    routes = JACKKNIFE, STRATA, {"weights": "weight"}
    fits = [qk.did(panel, "y", time="time", treated="t", unit="unit", quantiles=0.5, seed=1, **own) for own in routes]
    replicates, strata, units = (errors(fit)[0] for fit in fits)
    assert estimates(fits[0]) == pytest.approx(estimates(fits[1]))
    assert replicates == pytest.approx(strata, rel=0.2)
    assert replicates > 1.5 * units


@pytest.mark.parametrize("settings", [{"event": "seen"}, {"outcome": "lost", "missing": "bounds"}])
def test_estimators_without_scores_take_replicate_weights(survey, settings):
    seen = np.random.default_rng(1).random(len(survey)) < 0.8
    data = survey.assign(y=survey["y"] - survey["y"].min(), seen=seen, lost=survey["y"].where(seen))
    call = {"outcome": "y", "treatment": "t", "quantiles": 0.5, "seed": 1, **settings}
    first, second = (qk.qte(data, **call, **route).at(0.5) for route in (JACKKNIFE, STRATA))
    assert first.conf_high - first.conf_low == pytest.approx(second.conf_high - second.conf_low, rel=0.2)


@pytest.mark.parametrize("method", ["ipw", "regression"])
def test_the_bootstrap_fits_the_models_again_under_replicate_weights(survey, coarse_grid, method):
    """The jackknife by hand fits the models of statsmodels for each replicate."""
    learner = {"propensity": "logit"} if method == "ipw" else {"outcome_model": "location_scale"}
    call = {"method": method, "quantiles": 0.5, "seed": 1, **learner}
    x, t, y = sm.add_constant(survey["x1"].to_numpy()), survey["t"].to_numpy(), survey["y"].to_numpy()

    def mean(name):
        weights = survey[name].to_numpy()
        if method == "ipw":
            p = sm.GLM(t, x, sm.families.Binomial(), freq_weights=weights).fit().predict()
            return np.average(y, weights=weights * t / p) - np.average(y, weights=weights * (1 - t) / (1 - p))
        treated, control = (sm.WLS(y, x, weights * (t == arm)).fit().predict(x) for arm in (1, 0))
        return np.average(treated - control, weights=weights)

    changes = np.array([mean(name) for name in NAMES]) - mean("weight")
    fit = qk.qte(survey, "y", "t", ["x1"], **JACKKNIFE, **call)
    assert fit.functional("mean").std_error == pytest.approx(np.sqrt(2 / 3 * changes @ changes), rel=0.15)


@pytest.mark.parametrize("scheme", [qk.inference("posterior", draws=150), qk.inference("two_stage", posterior_draws=5)])
def test_the_schemes_with_posteriors_take_replicate_weights(survey, coarse_grid, scheme):
    learners = {"propensity": qk.propensity("bart", trees=10), "outcome_model": "bqr", "folds": 1, "quantiles": 0.5}
    fit = qk.qte(survey, "y", "t", ["x1"], seed=1, **learners, **JACKKNIFE)
    assert fit.infer(scheme).functional("mean").std_error == pytest.approx(fit.functional("mean").std_error, rel=0.2)


def test_a_posterior_draw_may_move_a_quantile_past_the_last_threshold(survey):
    learners = {"propensity": qk.propensity("bart", trees=10), "outcome_model": "bqr", "folds": 1, "quantiles": 0.5}
    scheme = qk.inference("two_stage", draws=40, posterior_draws=5)
    assert (
        qk.qte(survey[::3], "y", "t", ["x1"], inference=scheme, seed=1, **learners, **JACKKNIFE).at(0.5).std_error > 0
    )
