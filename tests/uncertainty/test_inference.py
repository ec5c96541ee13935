import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qtekit as qk
from helpers import X, errors, estimates, quick, warned
from qtekit.extend import Draws, Replicates

LEVELS = np.array([0.25, 0.5, 0.75])


@pytest.fixture(scope="module")
def normal():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"t": np.arange(8000) % 2, "y": rng.normal(size=8000)})


@pytest.mark.parametrize("scheme", ["eif", "gradient", "weighted", "bootstrap"])
def test_every_scheme_finds_the_textbook_error_of_a_quantile(normal, scheme):
    levels = np.linspace(0.1, 0.9, 17)
    textbook = np.sqrt(2 * levels * (1 - levels) / 4000) / stats.norm.pdf(stats.norm.ppf(levels))
    scheme = qk.inference(scheme, draws=800) if scheme == "weighted" else scheme
    fit = qk.qte(normal, "y", "t", quantiles=levels, inference=scheme, seed=1)
    assert np.mean(errors(fit) / textbook) == pytest.approx(1, abs=0.08)
    assert fit.functional("mean").std_error == pytest.approx(np.sqrt(2 / 4000), rel=0.12)


def test_the_default_scheme_follows_the_method(data):
    assert "influence function" in repr(quick(data))
    assert "bootstrap that refits" in repr(quick(data[:40], ["x1"], method="regression", quantiles=0.5))


@pytest.mark.slow
def test_the_bootstrap_gives_the_same_numbers_on_two_cores(data):
    scheme = qk.inference("bootstrap", draws=20)
    first, second = (quick(data, method="ipw", inference=scheme, n_jobs=jobs).table() for jobs in (1, 2))
    assert first.equals(second)


def test_failed_resamples_are_counted(data):
    few = pd.concat([data[data["t"] == 1][:3], data[data["t"] == 0]])
    assert warned(qk.qte(few, "y", "t", inference="bootstrap", seed=1), "resamples could not be fitted")


def test_infer_keeps_the_estimates_and_equals_a_new_fit(data):
    fit = quick(data, inference="none")
    assert fit.table()["std_error"].isna().all()
    assert fit.infer("gradient").table().equals(quick(data, inference="gradient").table())
    with pytest.raises(qk.InputError, match="infer"):
        fit.test("no_effect")


def test_two_stage_adds_the_posterior_variance(fit):
    staged = fit.infer(qk.inference("two_stage", draws=200, posterior_draws=20))
    np.testing.assert_array_equal(estimates(staged), estimates(fit))
    assert 1 < np.mean(errors(staged) / errors(fit)) < 1.8
    assert warned(staged, "conservative")


def test_the_kinds_of_interval(normal):
    kinds = ("wald", "basic", "percentile")
    wald, basic, percentile = (
        qk.qte(normal, "y", "t", inference="gradient", interval=k, seed=1).table() for k in kinds
    )
    np.testing.assert_allclose(wald["conf_high"] - wald["estimate"], stats.norm.ppf(0.975) * wald["std_error"])
    np.testing.assert_allclose(wald["p_value"], 2 * stats.norm.sf(np.abs(wald["estimate"] / wald["std_error"])))
    np.testing.assert_allclose(basic["conf_low"], 2 * wald["estimate"] - percentile["conf_high"])
    assert not np.allclose(basic["conf_low"], percentile["conf_low"])


def test_bands_and_tests_follow_the_confidence(fit):
    p_value = fit.test("constant").p_value
    assert 0 < p_value < 1
    shifted = [fit.infer(confidence=level) for level in (0.5, 0.9, 0.99)]
    assert (np.diff([(each.table()["band_high"] - estimates(fit)).to_numpy() for each in shifted], axis=0) > 0).all()
    assert [each.test("constant").rejected for each in shifted] == [p_value <= size for size in (0.5, 0.1, 0.01)]


def test_the_band_has_the_critical_value_of_a_brownian_bridge(normal):
    correlation = np.minimum.outer(LEVELS, LEVELS) - np.outer(LEVELS, LEVELS)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), correlation, 200_000)
    expected = np.quantile(np.abs(draws / np.sqrt(np.diag(correlation))).max(axis=1), 0.95)
    table = qk.qte(normal, "y", "t", quantiles=LEVELS, seed=1).table()
    np.testing.assert_allclose((table["band_high"] - table["estimate"]) / table["std_error"], expected, atol=0.1)


@pytest.mark.parametrize(
    ("change", "rejected"),
    [
        (lambda y: y, [False, False, False, False]),
        (lambda y: y + 0.3, [True, False, False, True]),
        (lambda y: y * 1.4, [True, True, True, True]),
        (lambda y: y - 0.3, [True, False, True, False]),
    ],
)
def test_each_test_rejects_what_it_should(normal, change, rejected):
    fit = qk.qte(normal.assign(y=normal["y"].where(normal["t"] == 0, change)), "y", "t", seed=1, confidence=0.99)
    tests = [fit.test(name) for name in ("no_effect", "constant", "dominance")]
    assert [each.rejected for each in [*tests, fit.test("dominance", direction="negative")]] == rejected


def test_a_contrast_uses_the_correlation_between_levels(normal):
    fit = qk.qte(normal, "y", "t", quantiles=LEVELS, seed=1)
    contrast = fit.contrast(0.75, 0.25)
    assert contrast.estimate == pytest.approx(estimates(fit)[2] - estimates(fit)[0])
    assert contrast.std_error == pytest.approx(np.sqrt(2 * 0.25 / 4000) / stats.norm.pdf(0.6745), rel=0.12)
    assert fit.functional("iqr").p_value == pytest.approx(contrast.p_value)


def gini(values):
    return (2 * np.arange(1, len(values) + 1) - len(values) - 1) @ np.sort(values) / len(values) ** 2 / values.mean()


@pytest.fixture(scope="module")
def skewed():
    """A fit, its treated and its control outcomes, and resamples of both."""
    rng = np.random.default_rng(1)
    control, treated = rng.lognormal(0, 0.5, 2000), rng.lognormal(0.2, 0.7, 2000)
    data = pd.DataFrame({"y": np.r_[control, treated], "t": np.repeat([0, 1], 2000)})
    resamples = [(rng.choice(treated, 2000), rng.choice(control, 2000)) for _ in range(1000)]
    return qk.qte(data, "y", "t", seed=1), treated, control, resamples


@pytest.mark.parametrize(
    ("name", "options", "summary"),
    [
        ("mean", {}, np.mean),
        ("tail_mean", {"level": 0.8}, lambda y: np.sort(y)[1600:].mean()),
        ("tail_mean", {"level": 0.25, "tail": "lower"}, lambda y: np.sort(y)[:500].mean()),
        ("gini", {}, gini),
        ("share_below", {"threshold": 1.2}, lambda y: np.mean(y <= 1.2)),
        ("quantile_ratio", {}, lambda y: np.divide(*np.quantile(y, [0.9, 0.1], method="averaged_inverted_cdf"))),
    ],
)
def test_functionals_match_a_plain_bootstrap(skewed, name, options, summary):
    fit, treated, control, resamples = skewed
    found, draws = fit.functional(name, **options), [summary(first) - summary(second) for first, second in resamples]
    assert found.estimate == pytest.approx(summary(treated) - summary(control))
    assert found.std_error == pytest.approx(np.std(draws), rel=0.15)


def test_functionals_refuse_what_they_cannot_mean(fit):
    for name, options, words in [
        ("gini", {}, "not negative"),
        ("quantile_ratio", {}, "clearly positive"),
        ("share_below", {}, "threshold"),
        ("mean", {"level": 0.5}, "no options"),
    ]:
        with pytest.raises(qk.InputError, match=words):
            fit.functional(name, **options)


@pytest.mark.slow
def test_the_bands_of_both_cdfs_hold_the_truth():
    truths, held = {"treated": stats.norm(1, 4.25), "control": stats.norm(0, np.hypot(2, 2.5))}, []
    for seed in range(20):
        table = quick(qk.simulation.design("sd1", covariates=5).sample(1000, seed)).distributions()
        assert table.groupby("potential_outcome")["cdf"].is_monotonic_increasing.all()
        truth = table.groupby("potential_outcome")["value"].transform(lambda values: truths[values.name].cdf(values))
        held.append(truth.between(table["band_low"], table["band_high"]).all())
    assert sum(held) >= stats.binom.ppf(0.005, 20, 0.95)


def test_on_a_mass_the_interval_ends_on_observed_values(data):
    fit = quick(data.assign(y=(data["y"] / 2).round()), X)
    assert (fit.table()[["estimate", "conf_low", "conf_high"]][1:4] % 0.5 == 0).all(axis=None)


def test_a_faulty_scheme_is_named(data):
    class Short:
        def check(self, plan):
            return None

        def draw(self, problem, rng):
            return Draws([Replicates(*np.zeros((3, 5, 2)))] * 2)

    with pytest.raises(qk.PluginError, match="'Short' returned the shapes"):
        quick(data, inference=Short())


def test_heavy_rows_whose_residuals_are_small_by_luck_do_not_narrow_the_interval():
    """Ten controls stand for half of the population, and none of them lies beyond the quantile."""
    rng, rare = np.random.default_rng(1), np.arange(2000) < 1000
    t = np.where(rare, np.arange(2000) >= 10, np.arange(2000) % 2)
    y = rng.standard_normal(2000)
    y[:10] = np.linspace(-1, 0.5, 10)
    data = pd.DataFrame({"y": y, "t": t, "x": rng.standard_normal(2000), "p": np.where(rare, 0.99, 0.5)})
    learners = {"propensity": qk.known("p"), "outcome_model": "location_scale"}
    control = (
        qk.qte(data, "y", "t", ["x"], quantiles=0.9, seed=1, **learners)
        .distributions()
        .query("potential_outcome == 'control'")
    )
    near = control.iloc[(control["cdf"] - 0.95).abs().argmin()]
    share = stats.norm.cdf(near["value"])
    assert near["std_error"] == pytest.approx(np.sqrt(share * (1 - share) * (10 * 100**2 + 500 * 2**2)) / 2000, rel=0.2)
