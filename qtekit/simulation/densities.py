"""Xu's designs with outcomes that are far from normal (section 4.6 and appendix B)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from qtekit.base.checks import Array, check_integer
from qtekit.simulation.designs import Design, covariate_names, frame, normal_points, qte_design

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

    return _design(model, 5)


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

    return _design(model, 12)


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

    return _design(model, 4)


def xu4() -> Design:
    """An experiment with exponential outcomes and idle covariates."""
    return _design(lambda u: (4 * u[:, :5] - 2, np.full(len(u), 0.5), -np.log(u[:, 5]) / 2, -np.log(u[:, 5]) / 4), 5)


def _design(model: Model, covariates: int) -> Design:
    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, propensity, control, treated = model(rng.random((n, covariates + 2)))
        arm = rng.binomial(1, propensity)
        return frame(x, y=np.where(arm == 1, treated, control), t=arm, propensity=propensity)

    def truth(levels: Array) -> Array:
        control, treated = model(ndtr(normal_points(covariates + 2)))[2:]
        return np.quantile(treated, levels) - np.quantile(control, levels)

    return qte_design(generate, truth, covariates=covariate_names(covariates))
