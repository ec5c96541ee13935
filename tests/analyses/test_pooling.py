import numpy as np
import pytest
from scipy import stats

import qtekit as qk
from helpers import errors, estimates, quick, reloaded, warned

FEW = qk.inference("eif", draws=100)


@pytest.fixture(scope="module")
def copies():
    data, rng = qk.simulation.design("hidden").sample(600, seed=1), np.random.default_rng(1)
    data["g"] = data.index % 2
    return [data.eval("y = y + @shift * t * (index % 3 == 0)") for shift in rng.normal(0, 0.4, 6)]


@pytest.fixture(scope="module")
def fits(copies):
    return [qk.qte(copy, "y", "t", seed=1) for copy in copies]


def test_rubins_rules_by_hand(fits):
    pooled, found = qk.pool(fits), np.array([estimates(fit) for fit in fits])
    within, between = np.mean([errors(fit) ** 2 for fit in fits], axis=0), (1 + 1 / 6) * found.var(axis=0, ddof=1)
    np.testing.assert_allclose(estimates(pooled), found.mean(axis=0))
    np.testing.assert_allclose(errors(pooled), np.sqrt(within + between), rtol=0.01)
    critical = pooled.table().eval("(conf_high - estimate) / std_error")
    np.testing.assert_allclose(critical, stats.t.ppf(0.975, 5 * (1 + within / between) ** 2), rtol=0.02)
    assert pooled.table().eval("band_low < conf_low and band_high > conf_high").all()


def test_the_mean_follows_the_same_rules(fits):
    means = [fit.functional("mean") for fit in fits]
    total = np.mean([each.std_error**2 for each in means]) + 7 / 6 * np.var([each.estimate for each in means], ddof=1)
    assert qk.pool(fits).functional("mean").std_error == pytest.approx(np.sqrt(total), rel=0.02)


def test_equal_copies_change_nothing_but_few_warn(fits):
    pooled = qk.pool([fits[0]] * 3)
    np.testing.assert_allclose(errors(pooled), errors(fits[0]), rtol=0.01)
    assert warned(pooled, "Few imputations") and pooled.test("no_effect").rejected


def test_groups_tests_saving_and_reports(copies, tmp_path, unrendered):
    pooled = qk.pool(qk.qte(copy, "y", "t", by="g", inference=FEW, seed=1) for copy in copies[:3])
    loaded = reloaded(pooled, tmp_path)
    assert loaded.table().equals(pooled.table()) and loaded.at(0.5, group=1) == pooled.at(0.5, group=1)
    assert 0 < pooled.test("same", across="group").p_value <= 1
    assert "Rubin" in loaded.report(tmp_path / "pooled.qmd").read_text()


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda data: qk.qte(data, "y", "t", quantiles=0.5), "differ in quantiles"),
        (lambda data: qk.qte(data[:500], "y", "t"), "differ in the number of rows"),
        (lambda data: qk.qte(data, "x1", "t"), "differ in outcome"),
        (lambda data: qk.qte(data, "y", "t", inference="none"), "Pool plain fits with intervals"),
        (lambda data: qk.pool([qk.qte(data, "y", "t")] * 2), "pooled already"),
        (lambda data: data, "two or more results"),
    ],
)
def test_fits_that_differ_in_more_are_refused(copies, fits, other, words):
    with pytest.raises(qk.InputError, match=words):
        qk.pool([fits[0], other(copies[1])])


def test_each_copy_may_trim_its_own_rows(copies):
    moved = [copy.eval(f"x1 = x1 + {k} * t / 10") for k, copy in enumerate(copies[:2])]
    fits = [quick(copy, ["x1"], trim=0.25, inference=FEW) for copy in moved]
    np.testing.assert_allclose(estimates(qk.pool(fits)), np.mean([estimates(fit) for fit in fits], axis=0))
