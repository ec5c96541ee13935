"""Designs in which the learners' errors, and not the variance, decide whether an interval covers."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import qtekit as qk
from benchmarks.coverage.measuring import QUIET, Case, ends_of, summary, with_covariates

LARGE_REPLICATES = 60


def sine_of_a_sum(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([12, seed])
    x = rng.normal(size=(500, 5))
    wave = np.sin(1.5 * x[:, :3].sum(axis=1))
    t = 1 * (rng.random(len(x)) < expit(1.2 * wave))
    data, names = with_covariates(x, y=wave + 0.5 * x[:, 3] + rng.normal(size=len(x)) + t, t=t)
    return qk.qte(data, "y", "t", names, seed=seed, **QUIET).table()


def zigzag_of_a_sum(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([13, seed])
    x = 10 * ndtr(0.9 * rng.normal(size=(900, 12)) + 0.44 * rng.normal(size=(900, 1)))
    score = x[:, [1, 4, 7, 10]] @ [0.5, -0.35, 0.4, -0.6]
    zigzag = 2 * np.abs(score / np.pi % 2 - 1) - 1
    t = 1 * (rng.random(len(x)) < expit(1.5 * zigzag + 0.1 * x[:, 0] - 0.9))
    y = 1.6 * zigzag + 0.04 * (x[:, 0] - 5) * (x[:, 2] - 5) + 0.7 * rng.standard_t(5, len(x)) - 0.5 * t
    data, names = with_covariates(x, y=y, t=t)
    return qk.qte(data, "y", "t", names, seed=seed, **QUIET).table()


def kang_schafer(rows: int, seed: int) -> pd.DataFrame:
    design = qk.simulation.design("kang_schafer")
    return design.fit(design.sample(rows, seed), seed=seed, **QUIET).table()


def bearing(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([14, seed])
    place, size = rng.laplace(size=(100_000, 2)), rng.lognormal(size=100_000)
    wind = np.cos(3 * np.arctan2(place[:, 1] - 0.3, place[:, 0] + 0.2))
    t = 1 * (rng.random(len(size)) < expit(0.7 * wind + 0.3 * np.log(size) - 0.5))
    y = 3 * wind + np.log1p(size) * (1 + wind / 2) + 0.25 * rng.gamma(4, size=len(size)) + 2 * t
    data, names = with_covariates(np.column_stack([place, size]), y=y, t=t)
    return qk.qte(data, "y", "t", names, seed=seed, **QUIET).table()


def nearest_town(seed: int) -> pd.DataFrame:
    towns, rng = np.random.default_rng(16).uniform(0, 10, (15, 2)), np.random.default_rng([16, seed])
    place, age = rng.uniform(0, 10, (100_000, 2)), rng.uniform(20, 70, 100_000)
    access = np.exp(-np.linalg.norm(place[:, None] - towns, axis=2).min(axis=1) / 0.6)
    t = 1 * (rng.random(len(age)) < expit(2.5 * access + 0.02 * (age - 45) - 1))
    y = 4 * access + 0.03 * age + 0.5 * (1 + access) * rng.logistic(size=len(age)) - t
    data, names = with_covariates(np.column_stack([place, age]), y=y, t=t)
    return qk.qte(data, "y", "t", names, seed=seed, **QUIET).table()


def winding_river(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([18, seed])
    east, north, others = rng.uniform(0, 20, 100_000), rng.normal(0, 2, 100_000), rng.normal(size=(100_000, 2))
    floods = np.exp(-((north - 1.5 * np.sin(0.9 * east) - 0.5 * np.cos(2.1 * east)) ** 2))
    t = 1 * (rng.random(len(east)) < expit(1.5 * floods + 0.3 * others[:, 0] - 1))
    y = 0.4 * others.sum(axis=1) - 1.5 * floods + 0.8 * rng.standard_t(6, len(east)) + 0.5 * t
    data, names = with_covariates(np.column_stack([east, north, others]), y=y, t=t)
    return qk.qte(data, "y", "t", names, seed=seed, **QUIET).table()


def streamed_sd1(seed: int) -> pd.DataFrame:
    design = qk.simulation.design("sd1", covariates=5)
    with _small_sample(10_000):
        return design.fit(design.sample(200_000, seed), propensity="adaptive_logit", seed=seed, **QUIET).table()


def streamed_spending(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([15, seed])
    x = np.column_stack([rng.uniform(-2, 2, (150_000, 3)), rng.poisson(2, 150_000)])
    keen = x[:, 0] * x[:, 1] / 2 + np.abs(x[:, 2]) + 0.3 * x[:, 3] - 1.6
    t = 1 * (rng.random(len(x)) < expit(0.7 * keen - 0.6))
    data, names = with_covariates(x, y=np.exp(0.4 * keen) * rng.gamma(5, size=len(x)) + t, t=t)
    with _small_sample(4_000):
        return qk.qte(data, "y", "t", names, target="treated", propensity="adaptive_logit", seed=seed, **QUIET).table()


@contextmanager
def _small_sample(rows: int) -> Iterator[None]:
    with patch("qtekit.data.limits.MOST_ROWS", 100_000), patch("qtekit.streaming.sampling.SAMPLE_ROWS", rows):
        yield


WAVES = {"a sine of three": Case(sine_of_a_sum, 1.0), "a zigzag of four": Case(zigzag_of_a_sum, -0.5)}
LARGE = {
    "kang_schafer, 100,000 rows": Case(partial(kang_schafer, 100_000), 10.0, LARGE_REPLICATES),
    "kang_schafer, a million rows": Case(partial(kang_schafer, 1_000_000), 10.0, LARGE_REPLICATES),
    "a bearing, 100,000 rows": Case(bearing, 2.0, LARGE_REPLICATES),
    "the nearest town, 100,000 rows": Case(nearest_town, -1.0, LARGE_REPLICATES),
    "second: a winding river, 100,000 rows": Case(winding_river, 0.5, LARGE_REPLICATES),
}
STREAMED = {
    "SD1": Case(streamed_sd1, qk.simulation.design("sd1", covariates=5).truth(), LARGE_REPLICATES),
    "skewed spending, on the treated": Case(streamed_spending, 1.0, LARGE_REPLICATES),
}


def waves_in_a_sum(jobs: int) -> pd.DataFrame:
    """A confounder that swings in a sum of covariates.

    The first design has 500 rows, and a sine of the sum of three among five normal covariates. The second has 900
    rows, heavy-tailed noise, and a zigzag in an unequal sum of four among twelve correlated uniform covariates. The
    learners were not tuned on the second.
    """
    return _with_bias(WAVES, jobs)


def fine_detail(jobs: int) -> pd.DataFrame:
    """Fine detail in large samples.

    In `kang_schafer` a confounder is the ratio of two covariates, near a zero of the denominator. In the others it is
    a place on a map: its bearing from a point, its distance to the nearest of 15 towns, or its distance from a river.
    The learners were not tuned on the last. `bias` is the largest over the five default levels, in standard errors.
    The Monte Carlo error of each level's is 1 / √replicates.
    """
    return _with_bias(LARGE, jobs)


def sampled_models(jobs: int) -> pd.DataFrame:
    """Models that learn from a sample.

    SD1 with 5 covariates and 200,000 rows is streamed, with the sample cut down to 10,000 rows. The second design, on
    which nothing was tuned, has 150,000 rows, a sample of 4,000, and a product and a kink among its confounders. Both
    models are the adaptive ones.
    """
    return _with_bias(STREAMED, jobs)


def _with_bias(cases: dict[str, Case], jobs: int) -> pd.DataFrame:
    rows = []
    for name, case in cases.items():
        ends = ends_of(case, jobs)
        errors = np.median(ends[2] - ends[1], axis=0) / (2 * 1.96)
        bias = np.abs(ends[0].mean(axis=0) - case.truth) / errors
        rows.append({"case": name, **summary(ends, case.truth), "bias": bias.max()})
    return pd.DataFrame(rows)
