"""Xu's designs: effects on outcomes far from normal (4.6, appendix B), and conditional quantiles (2.6, 3.7.1, 5.6)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr, ndtri

from qtekit.base.checks import Array, check_integer
from qtekit.simulation.designs import ConditionalDesign, Design, covariate_names, frame, normal_points, qte_design

# From uniform numbers to covariates, the propensity, and the control and the treated outcome.
Model = Callable[[Array], tuple[Array, Array, Array, Array]]


def xu1(confounders: int = 2) -> Design:
    """A skewed control outcome and a bimodal treated one."""
    check_integer("confounders", confounders, 0, 5)

    def model(u: Array) -> tuple[Array, Array, Array, Array]:
        x, normal = 4 * u[:, :5] - 2, ndtri(u[:, 5])
        first, second = (expit(0.8 * x.sum(axis=1) + 0.1 * (np.abs(x) ** power).sum(axis=1)) for power in (1, 2))
        control = -2.3 + first + first**2 + np.abs(normal) * np.where(u[:, 6] < 0.75, 0.9, -0.3)
        treated = np.where(u[:, 6] < 0.7, 1, -1) * (5 * second - 2.5) + 0.35 * normal
        return x, expit(4 / max(confounders, 1) * x[:, :confounders].sum(axis=1)), control, treated

    return _effect_design(model, 5)


def xu2() -> Design:
    """Twelve confounders, and mixtures that depend on them mostly through the propensity."""

    def model(u: Array) -> tuple[Array, Array, Array, Array]:
        x = np.hstack([u[:, :3], 1 + u[:, 3:6], u[:, 6:12] < 0.5])
        normal = ndtri(u[:, 12])
        side = u[:, 13]
        z = expit(-2.125 + 0.5 * x[:, 0] * x[:, 3] + x[:, 1] * x[:, 4] + (x[:, :6] * x[:, 6:]).sum(axis=1))
        upper, lower = 2 * z**2 + x[:, 3] + x[:, 2], z**2 + x[:, 1] - (x[:, :3] ** 2).sum(axis=1)
        control = np.where(side < np.sqrt(z), upper + 0.5 * normal, lower + 0.8 * normal)
        return x, z, control, np.where(side < 0.6, 0.8 * normal - z, x[:, 4] + z + normal)

    return _effect_design(model, 12)


def xu3() -> Design:
    """Four correlated confounders, with a small neural network as the propensity."""
    root = np.linalg.cholesky([[1, 0.5, 0.2, 0.3], [0.5, 1, 0.7, 0], [0.2, 0.7, 1, 0], [0.3, 0, 0, 1]])
    weights = [[-0.99, -0.18, -0.44, -1.07, 0.12], [-1.1, 0.03, 0.19, 0.67, -0.37]]
    weights += [[-0.14, -1.45, 0.86, -0.58, 0.47], [-0.26, -0.07, 0.36, -0.13, 1.25]]

    def model(u: Array) -> tuple[Array, Array, Array, Array]:
        x, normal = ndtri(u[:, :4]) @ root.T, ndtri(u[:, 4:6])
        hidden = np.tanh(x @ weights + np.array([0.96, 0.64, 0.74, -0.46, 0.21]))
        control = 2 * np.tanh(x @ [0, 1, -1, 0.5]) + 0.5 * (3 * np.abs(normal[:, 0]) + normal[:, 1]) / np.sqrt(10)
        treated = 2 * np.tanh(x[:, 0] + 0.5 * x[:, 1] - x[:, 2] ** 2) + 0.5 * normal[:, 0]
        return x, expit(hidden @ [-0.15, 0.3, -0.004, -0.21, -0.88] - 0.05), control, treated

    return _effect_design(model, 4)


def xu4() -> Design:
    """An experiment with exponential outcomes and idle covariates."""
    return _effect_design(
        lambda u: (4 * u[:, :5] - 2, np.full(len(u), 0.5), -np.log(u[:, 5]) / 2, -np.log(u[:, 5]) / 4), 5
    )


def _effect_design(model: Model, covariates: int) -> Design:
    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, propensity, control, treated = model(rng.random((n, covariates + 2)))
        arm = rng.binomial(1, propensity)
        return frame(x, y=np.where(arm == 1, treated, control), t=arm, propensity=propensity)

    def truth(levels: Array) -> Array:
        control, treated = model(ndtr(normal_points(covariates + 2)))[2:]
        return np.quantile(treated, levels) - np.quantile(control, levels)

    return qte_design(generate, truth, covariates=covariate_names(covariates))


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
