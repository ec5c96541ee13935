"""Xu's designs for a conditional distribution (sections 2.6, 3.7.1 and 5.6)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtri

from qtekit.base.checks import Array, check_integer
from qtekit.simulation.designs import ConditionalDesign, covariate_names, frame


def quinn1() -> ConditionalDesign:
    """Parallel quantile curves with skewed errors."""
    return _design(lambda x, u: x + np.sin(2 * x) + 3 * stats.skewnorm.ppf(u, 4), 1, 0, 5)


def quinn2() -> ConditionalDesign:
    """A spread that swings with the covariate."""
    return _design(lambda x, u: 3 * x + np.abs(0.5 + 2 * x + np.sin(3 * np.pi * x + 1)) * ndtri(u), 1)


def quinn3() -> ConditionalDesign:
    """Heavy tails whose spread grows with two covariates."""

    def quantiles(x: Array, u: Array) -> Array:
        spread = np.sqrt(2 * (x**2).sum(axis=1, keepdims=True))
        return np.sin(2 * np.pi * x[:, :1]) + np.cos(2 * np.pi * x[:, 1:]) + spread * stats.t.ppf(u, 3)

    return _design(quantiles, 2)


def quinn4(covariates: int = 10) -> ConditionalDesign:
    """Six covariates at work, with interactions."""
    check_integer("covariates", covariates, 6)

    def quantiles(x: Array, u: Array) -> Array:
        x1, x2, x3, x4, x5, x6 = x.T[:6, :, None]
        centre = 15 * (x2 + 4 * (x2 - 0.5) ** 2) * np.exp(-(x2**2)) + 12 * np.exp((x3 + 0.5) ** 2 * (x4 - 0.5) ** 2)
        return centre + 3 * (u - 0.5) * (x1 + 0.6) ** 3 + 5 * (u - 1) * (x5 + 0.4) * (x6 + 0.5) ** 2 + 0.25 * ndtri(u)

    return _design(quantiles, covariates)


def beta() -> ConditionalDesign:
    """A Beta outcome whose location, spread and skew follow the product of two of three covariates."""

    def quantiles(x: Array, u: Array) -> Array:
        mean = expit(1 - 5 * x[:, :1] * x[:, 1:2])
        return stats.beta.ppf(u, 10 * mean, 10 * (1 - mean))

    return _design(quantiles, 3)


def index1(mechanism: int = 1) -> ConditionalDesign:
    """A sine link. The covariates go missing with the outcome: by a logit (1), or not by one (2). With 0, never."""
    index, half = np.array([3, 2, 1]) / np.sqrt(14), 1.645 / np.sqrt(12)

    def quantiles(x: Array, u: Array) -> Array:
        return np.sin(np.pi * (x @ index[:, None] - np.sqrt(3) / 2 + half) / (2 * half)) + 0.5 * ndtri(u)

    kept = [lambda d: 1, lambda d: expit(1 + 2 * d["y"]), lambda d: 1 / (1 + d["y"].abs())]
    return _with_missing(replace(_design(quantiles, 3, -1, 1), index=index), covariate_names(3), kept, mechanism)


def index2(mechanism: int = 1) -> ConditionalDesign:
    """A cosine link. The outcome goes missing with the covariates, likewise."""
    index = np.array([1, -2, 1]) / np.sqrt(6)

    def quantiles(x: Array, u: Array) -> Array:
        along = x @ index[:, None]
        return 5 * np.cos(np.pi * along) + np.hypot(1, along) * ndtri(u)

    kept = [lambda d: 1, lambda d: expit(0.986 + 1.5 * d["x2"]), lambda d: 1 / (1 + (d["x1"] + d["x3"]) ** 2)]
    return _with_missing(replace(_design(quantiles, 3, -1, 1), index=index), ["y"], kept, mechanism)


def _design(
    quantiles: Callable[[Array, Array], Array], count: int, low: float = 0, high: float = 1
) -> ConditionalDesign:
    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.uniform(low, high, (n, count))
        return frame(x, y=quantiles(x, rng.random((n, 1)))[:, 0])

    return ConditionalDesign(generate, covariate_names(count), quantiles)


def _with_missing(
    design: ConditionalDesign, columns: list[str], kept: list[Callable[..., Array | float]], mechanism: int
) -> ConditionalDesign:
    check_integer("mechanism", mechanism, 0, 2)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        data = design.generate(n, rng)
        data.loc[rng.random(n) > kept[mechanism](data), columns] = np.nan
        return data

    return replace(design, generate=generate)
