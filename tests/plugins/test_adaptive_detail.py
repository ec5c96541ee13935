"""The stages of the adaptive regression that find waves in a sum, and detail in a large sample."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import qtekit as qk
from qtekit.extend import Context
from qtekit_common.bump_kernel import sum_of_bumps
from qtekit_common.inputs import Encoding
from qtekit_common.local_averages import boost_averages
from qtekit_common.local_kernels import CELLS, cell_products, explained
from qtekit_common.losses import Logistic, Squares
from qtekit_common.periodogram import strongest_wave
from qtekit_common.regression import regress
from qtekit_common.ridge import fit_ridges
from qtekit_common.rows import Rows
from qtekit_common.terms import SumOfTerms
from qtekit_common.tree_kernels import LEAVES, sum_of_trees
from qtekit_propensity.adaptive import _cap

MEDIAN = np.array([0.5])
NO_TERMS = SumOfTerms([], 0.0, np.empty(0), np.empty(0), (0.0, 0.0))


def medians(x, y, new, **context):
    model = qk.outcome_model("adaptive").fit(x, y, Context(rng=np.random.default_rng(1), **context))
    return model.predict(new).ppf(MEDIAN)[:, 0], model.choice


@pytest.mark.parametrize(
    "mean",
    [
        lambda x: np.sin(1.5 * x[:, :3].sum(axis=1)),
        lambda x: np.sign(np.cos(x[:, 1:5] @ [1.2, -0.9, 1.4, 1.0])) + x[:, 0] * x[:, 5],
        lambda x: np.sin(x[:, :3] @ [2, 1, -1]) + np.cos(x[:, 3:] @ [1, 1.5, 2]),
    ],
    ids=["sine", "stripes beside a product", "two waves"],
)
def test_it_finds_a_wave_in_a_sum(mean):
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 1000, 6))
    found, choice = medians(x, mean(x) + rng.normal(size=len(x)), new)
    assert np.var(found - mean(new)) < np.var(mean(new)) / 5
    assert "a curve in a weighted sum" in choice


def test_weights_decide_which_wave_is_learned():
    rng = np.random.default_rng(0)
    x, heavy = rng.normal(size=(2000, 4)), np.arange(2000) % 2 == 0
    wave = np.sin(1.5 * x[:, :3].sum(axis=1))
    y = np.where(heavy, wave, -wave) + rng.normal(size=len(x))
    assert np.var(medians(x, y, x, weights=np.where(heavy, 1.98, 0.02))[0] - wave) < wave.var() / 5


def test_noise_seldom_shows_a_wave():
    rng = np.random.default_rng(0)
    assert sum(strongest_wave(rng.normal(size=(300, 8)), rng.normal(size=300)) is not None for _ in range(100)) <= 5


def test_a_logit_finds_a_wave_in_a_sum():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 5))
    chance = expit(1.2 * np.sin(1.5 * x[:, :3].sum(axis=1)))
    model = qk.propensity("adaptive_logit").fit(x, 1.0 * (rng.random(len(x)) < chance), Context(rng=rng))
    assert np.var(model.predict(x) - chance) < chance.var() / 5


def test_it_resolves_a_ratio_near_a_zero_of_its_denominator():
    rng = np.random.default_rng(0)
    below, ratio = rng.normal(size=(2, 12_000))
    x, y = np.column_stack([below, below * ratio]), 10 * ratio + rng.normal(size=len(ratio))
    found, choice = medians(x[:8000], y[:8000], x[8000:])
    near = np.abs(below[8000:]) < 0.1
    assert np.polyfit(ratio[8000:][near], found[near], 1)[0] > 7.5
    assert "local lines" in choice


@pytest.mark.parametrize(
    "detail",
    [lambda x: np.sin(150 * x[:, 1]), lambda x: 2 * np.sin(25 * x[:, 0]) * np.sin(20 * x[:, 2])],
    ids=["seasons", "a map"],
)
@pytest.mark.parametrize("loss", [Squares(), Logistic()], ids=["squares", "logistic"])
def test_local_averages_find_the_covariates_and_the_detail(detail, loss):
    rng = np.random.default_rng(0)
    x, folds = rng.random((30_000, 4)), np.arange(30_000) % 3
    truth, encoding = detail(x), Encoding.of(x, rng)
    target = truth + rng.normal(size=len(x)) if isinstance(loss, Squares) else 1.0 * (rng.random(len(x)) < expit(truth))
    rows = Rows(encoding.read(x), target, np.ones(len(x)), np.zeros(len(x)), loss)
    found = boost_averages(rows, folds, np.zeros((3, len(x))), [NO_TERMS], encoding.curved, undersmoothed=False)
    held_out = np.choose(folds, [each.predict(rows.inputs) for each in found])
    assert np.var(held_out - truth) < truth.var() / 4


def test_local_averages_learn_neither_noise_nor_held_out_clusters():
    rng = np.random.default_rng(0)
    clusters = np.arange(12_000) // 10
    x, target = rng.normal(size=(1200, 3))[clusters], rng.normal(size=1200)[clusters]
    encoding = Encoding.of(x, rng)
    rows = Rows(encoding.read(x), target, np.ones(len(x)), np.zeros(len(x)), Squares())
    assert not boost_averages(rows, clusters % 3, np.zeros((3, len(x))), [NO_TERMS], encoding.curved, True)


def test_undersmoothing_leaves_less_of_the_detail_in_the_residuals():
    rng = np.random.default_rng(0)
    below, ratio = rng.normal(size=(2, 8000))
    x, folds = np.column_stack([below, below * ratio]), np.arange(8000) % 3
    encoding = Encoding.of(x, rng)
    rows = Rows(encoding.read(x), 3 * ratio + rng.normal(size=len(x)), np.ones(len(x)), np.zeros(len(x)), Squares())

    def missed(undersmoothed):
        context, offsets = Context(rng=np.random.default_rng(1)), np.zeros((3, len(x)))
        fitted = regress(rows, folds, offsets, encoding.curved, context, undersmoothed=undersmoothed)
        return np.mean((3 * ratio - fitted.predict(rows.inputs, folds)) * ratio)

    assert abs(missed(True)) < missed(False)


@pytest.mark.parametrize("sign", [1, -1])
def test_log_odds_are_capped_only_where_held_out_rows_contradict_them(sign):
    rng = np.random.default_rng(0)
    truth = rng.normal(scale=3, size=20_000)
    target = 1.0 * (rng.random(len(truth)) < expit(truth))
    rows = Rows(Encoding.of(truth[:, None], rng).read(truth[:, None]), target, np.ones(20_000), 0 * truth, Logistic())
    assert _cap(rows, truth, sign) == np.inf
    wild = np.r_[np.full(20, 30.0 * sign), truth[20:]]
    assert _cap(rows, wild, sign) < 10


def test_a_logit_on_skewed_covariates_does_not_diverge():
    """Whole Newton steps swing ever wider on these rows."""
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(2000, 1))
    target = 1.0 * (rng.random(len(x)) < expit(np.log(x[:, 0])))
    rows = Rows(Encoding.of(x, rng).read(x), target, np.ones(len(x)), np.zeros(len(x)), Logistic())
    columns = np.column_stack([np.log(x), x > 5])
    fit = fit_ridges(columns, rows, 4 * np.log(x[:, 0]))[1].predict(columns)
    assert rows.error(fit) < 1.01 * rows.error(np.log(x[:, 0]))


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 1100))
def test_the_compiled_sums_are_the_plain_ones(seed, size):
    rng = np.random.default_rng(seed)
    points, centres, heights = 3 * rng.normal(size=(2, size)), rng.normal(size=(5, 2)), rng.normal(size=5)
    bumps = np.exp(-np.square(points.T[:, None] - centres).sum(axis=2))
    assert np.allclose(sum_of_bumps(points, centres, heights), bumps @ heights, rtol=0, atol=1e-11)

    bins, values = rng.integers(64, size=(size, 3), dtype=np.uint8), rng.normal(size=(1, LEAVES))
    rules, nodes = rng.integers([3, 65], size=(1, LEAVES, 2)), np.ones(size, int)
    for _ in range(3):
        nodes = 2 * nodes + (bins[np.arange(size), rules[0, nodes, 0]] > rules[0, nodes, 1])
    assert np.array_equal(sum_of_trees(bins, rules, values), values[0, nodes - LEAVES])


def test_a_cell_explains_what_least_squares_does():
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(400, 2)), rng.normal(size=400), rng.random(400)
    cuts = np.tile(np.linspace(-1, 1, CELLS - 1), (2, 1))
    sums, own = cell_products(x, y, weights, np.arange(400), np.ones(2), cuts), x[:, 1] > 1
    basis = np.column_stack([np.ones(400), x])[own] * np.sqrt(weights[own, None])
    fit = basis @ np.linalg.lstsq(basis, (y * np.sqrt(weights))[own])[0]
    assert explained(sums[1], 4, 0.0)[-1] == pytest.approx(fit @ fit)
