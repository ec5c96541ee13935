"""Trinh's designs with confounding (sections 5.1 and 5.2)."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from qtekit.base.checks import Array, check_integer
from qtekit.simulation.designs import Design, covariate_names, frame, mixture_quantiles, normal_points, qte_design


def sd1(covariates: int = 40) -> Design:
    """Linear, with five of the covariates at work. Samples hold the true `propensity` too."""
    check_integer("covariates", covariates, 5)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, covariates))
        return _observe(x, expit(x[:, :3].sum(axis=1)), x[:, [0, 1, 3, 4]].sum(axis=1), (2.5, 3.75), rng)

    def truth(levels: Array) -> Array:
        return 1 + ndtri(levels) * (np.hypot(2, 3.75) - np.hypot(2, 2.5))

    return qte_design(generate, truth, covariates=covariate_names(covariates))


def sd2() -> Design:
    """Five covariates, and an outcome that is not linear in them."""

    def mean(x: Array) -> Array:
        return -x[:, 0] + x[:, 1] ** 2 + 1.5 * x[:, 2] * x[:, 3] + 1.5 * x[:, 4] ** 3

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, 5))
        return _observe(x, expit(x[:, :3] @ [-0.6, 0.8, 1.2]), mean(x), (1, 1.5), rng)

    def truth(levels: Array) -> Array:
        means = mean(normal_points(5))
        return mixture_quantiles(levels, 1 + means, 1.5) - mixture_quantiles(levels, means, 1)

    return qte_design(generate, truth, covariates=covariate_names(5))


def _observe(
    x: Array, propensity: Array, mean: Array, scales: tuple[float, float], rng: np.random.Generator
) -> pd.DataFrame:
    treated = rng.binomial(1, propensity)
    outcome = mean + treated + np.take(scales, treated) * rng.standard_normal(len(x))
    return frame(x, y=outcome, t=treated, propensity=propensity)
