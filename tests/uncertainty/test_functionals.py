import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import qtekit as qk
from helpers import SAVED
from qtekit.extend import curve_of_masses
from qtekit.result import findings_of
from qtekit.uncertainty.functionals.skew import Side, shape_of, skews_of
from qtekit.uncertainty.functionals.summaries import influence
from qtekit.uncertainty.functionals.tails import pareto_fit, tail_of

AVERAGES = ["mean", "tail_mean", "gini"]
EXACT = qk.inference("eif", draws=500)  # enough for standard errors without simulation error


def experiment(treated, control, **settings):
    data = pd.DataFrame({"y": np.r_[treated, control], "t": np.repeat([1, 0], [len(treated), len(control)])})
    return qk.qte(data, "y", "t", quantiles=0.5, inference=EXACT, seed=1, **settings)


def ends(found):
    return np.array([found.conf_low, found.conf_high])


def test_without_skew_the_mean_has_the_interval_of_welch():
    treated, control = 1 + 3 * stats.norm.ppf(np.arange(1, 9) / 9), stats.norm.ppf(np.arange(1, 15) / 15)
    found, welch = experiment(treated, control).functional("mean"), stats.ttest_ind(treated, control, equal_var=False)
    np.testing.assert_allclose([*ends(found), found.p_value], [*welch.confidence_interval(), welch.pvalue], rtol=1e-6)


def test_the_skew_of_a_tail_mean_is_that_of_its_excesses():
    y = np.random.default_rng(1).lognormal(size=500)
    curve = findings_of(experiment(y, y)).joint.arms["treated"].solution.curve
    (found,) = skews_of([shape_of(curve, influence(curve, lambda shares: 10.0 * (shares > 0.9)), 500, 0)])
    assert found == pytest.approx(stats.skew(np.maximum(y - np.sort(y)[450], 0)) / np.sqrt(500))


@pytest.mark.parametrize("rows", [20, 200])
def test_an_exponential_mean_reaches_as_far_up_as_the_exact_interval(rows):
    y = stats.expon.ppf((np.arange(rows) + 0.5) / rows)
    found, exact = experiment(y, np.zeros(rows)).functional("mean"), y.sum() / stats.gamma.ppf([0.975, 0.025], rows)
    assert found.estimate + 1.96 * found.std_error < exact[1] < found.conf_high < 1.1 * exact[1]
    assert found.conf_low < exact[0]


@pytest.mark.parametrize("name", AVERAGES)
def test_the_interval_at_one_minus_the_p_value_ends_at_zero(name):
    rng = np.random.default_rng(1)
    fit = experiment(rng.lognormal(0, 1, 300), rng.lognormal(0, 0.85, 200))
    found = fit.functional(name)
    assert np.abs(ends(fit.infer(EXACT, confidence=1 - found.p_value).functional(name))).min() < 1e-6 * found.std_error


@pytest.mark.parametrize("kind", ["percentile", "basic"])
def test_other_kinds_of_interval_allow_for_skew_too(kind):
    rng = np.random.default_rng(1)
    found = experiment(rng.lognormal(0, 1, 300), rng.normal(size=300), interval=kind).functional("tail_mean")
    assert found.conf_high - found.estimate > 1.2 * (found.estimate - found.conf_low) > 0 and found.p_value < 0.01


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e6), st.integers(0, 100))
def test_intervals_follow_a_shift_a_scale_a_swap_and_a_reflection(shift, scale, seed):
    first, second = np.random.default_rng(seed).lognormal(size=(2, 200))
    plain, moved = experiment(first, second), experiment(shift + scale * second, shift + scale * first)
    for name in ("mean", "tail_mean"):
        np.testing.assert_allclose(-ends(moved.functional(name))[::-1] / scale, ends(plain.functional(name)), atol=1e-4)
    scaled, mirrored = experiment(scale * first, scale * second), experiment(-second, -first)
    np.testing.assert_allclose(ends(scaled.functional("gini")), ends(plain.functional("gini")), atol=1e-4)
    lower, upper = mirrored.functional("tail_mean", level=0.1, tail="lower"), plain.functional("tail_mean")
    np.testing.assert_allclose(ends(lower), ends(upper), atol=0.1 * upper.std_error)


@pytest.mark.parametrize(
    ("name", "options", "rows", "limit"),
    [
        ("mean", {}, 2, np.inf),
        ("iqr", {}, 2, np.inf),
        ("gini", {}, 2, 1),
        ("share_below", {"threshold": 5}, 2, 1),
        ("tail_mean", {"level": 0.99}, 300, np.inf),
        ("tail_mean", {"level": 0.02, "tail": "lower"}, 100, np.inf),
    ],
)
def test_too_few_rows_give_a_warning_and_no_p_value(name, options, rows, limit):
    fit = experiment(np.linspace(10, 11, rows), np.linspace(1, 2, rows))
    with pytest.warns(qk.QtekitWarning, match="no p-value"):
        found = fit.functional(name, **options)
    assert np.isnan(found.p_value) and ends(found).tolist() == [-limit, limit]


def test_differences_of_shares_and_of_ginis_stay_in_range():
    binary = experiment(np.r_[np.ones(7), 0], np.zeros(8))
    assert binary.functional("share_below", threshold=0).conf_low == -1
    assert binary.functional("mean").conf_high == 1
    assert experiment(np.r_[np.zeros(10), 1, 100], np.linspace(5, 6, 12)).functional("gini").conf_high == 1


def test_a_tail_that_may_have_no_mean_warns_also_after_loading(tmp_path):
    rng = np.random.default_rng(1)
    experiment(rng.pareto(1, 3000), rng.exponential(size=3000)).save(tmp_path / "fit")
    for name in AVERAGES:
        with pytest.warns(qk.QtekitWarning, match="upper tail of the treated outcome is so heavy"):
            qk.load(tmp_path / "fit").functional(name)


def test_a_tail_that_clearly_has_no_mean_gets_no_interval():
    fit = experiment(np.random.default_rng(1).pareto(0.5, 1000), np.linspace(0, 1, 1000))
    with pytest.warns(qk.QtekitWarning, match="spans every possible value"):
        found = fit.functional("mean")
    assert ends(found).tolist() == [-np.inf, np.inf] and np.isnan(found.p_value)
    assert np.isfinite(ends(fit.functional("tail_mean", level=0.1, tail="lower"))).all()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-0.3, 1.5), st.integers(0, 100))
def test_the_fit_of_a_tail_is_near_that_of_scipy(index, seed):
    excesses = np.sort(stats.genpareto(index, scale=2).rvs(500, random_state=seed))
    expected, _, scale = stats.genpareto.fit(excesses, floc=0)
    np.testing.assert_allclose(pareto_fit(excesses), [expected, scale], atol=0.06)


def test_a_further_row_stretches_the_margin_as_the_empirical_likelihood_does():
    y, far = stats.norm.ppf((np.arange(2000) + 0.5) / 2000), 150.0

    def mean(shift):
        """The weights 1 / (far − y + shift) trace the greatest mean at each likelihood, with some mass at `far`."""
        weights = 1 / (far - y) * shift / len(y)
        return weights @ y + (1 - weights.sum()) * far, -2 * np.log(weights * len(y)).sum()

    end = mean(optimize.brentq(lambda shift: mean(shift)[1] - 1.96**2, far / 2, far - 0.01))[0]
    error = y.std() / np.sqrt(len(y))
    side = Side(np.ones(1), np.zeros(1), np.array([far / len(y) / error]))
    assert side.stretch(1.96) * 1.96 * error == pytest.approx(end, rel=0.01)


@pytest.mark.parametrize("rows", [100, 1000])
def test_a_sample_that_missed_the_far_end_of_a_pareto_tail_still_reaches_its_mean(rows):
    """One sample in eight has no row in the outer 2 / n of the distribution."""
    tail = stats.pareto(1.5)
    fit = experiment(tail.ppf((np.arange(rows) + 0.5) / (rows + 2)), np.zeros(rows))
    for name, truth in ("mean", 3), ("tail_mean", 3 * tail.ppf(0.9)):
        found = fit.functional(name)
        assert found.estimate + 3 * found.std_error < truth < found.conf_high < 2 * truth


def test_a_small_arm_borrows_the_tail_that_it_missed():
    """One row in 40 is far out. An arm of 100 rows has none of them in 8% of the samples."""
    body = stats.expon.ppf((np.arange(975) + 0.5) / 975)
    found = experiment(body[5::10], np.r_[body, 10 * stats.pareto(2).ppf((np.arange(25) + 0.5) / 25)])
    assert found.functional("tail_mean").conf_high > 0


@pytest.mark.parametrize("outcome", [stats.norm(9), stats.lognorm(1), stats.bernoulli(0.03), stats.poisson(0.2)])
def test_sound_analyses_do_not_warn(outcome):
    fit = experiment(*outcome.rvs((2, 2000), random_state=1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert all(np.isfinite(ends(fit.functional(name))).all() for name in AVERAGES)


def test_an_old_file_gives_a_tail_mean():
    found = qk.load(SAVED / "format-1.qtk").functional("tail_mean", level=0.75)
    assert 1.96 * found.std_error < found.conf_high - found.estimate < 5 * found.std_error


def test_the_last_digit_of_the_effective_rows_does_not_choose_the_rows_of_a_tail():
    curve = curve_of_masses(np.random.default_rng(0).lognormal(size=200), np.ones(200))
    assert tail_of(curve, 199 - 1e-12, 1).rows == tail_of(curve, 199 + 1e-12, 1).rows
