"""Designs that strain an estimator. The treated outcome is 1 + the mean + 1.5 × the control's noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from qtekit.base.checks import Array, check_integer
from qtekit.simulation.designs import Design, covariate_names, frame, mixture_quantiles


def weak_overlap() -> Design:
    """A fifth of the propensities lie within 0.01 of 0 or 1."""
    return _design(5, lambda x: 2 * x[:, :3].sum(axis=1))


def heavy_tails() -> Design:
    """Noise from Student's t with 1.5 degrees of freedom, which has no variance."""
    return _design(5, lambda x: 0.6 * x[:, :3].sum(axis=1), freedom=1.5)


def rare() -> Design:
    """One row in twenty is treated."""
    return _design(5, lambda x: 0.5 * x[:, :3].sum(axis=1) - 3.3)


def wide(covariates: int = 300) -> Design:
    """Meant for fewer rows than covariates."""
    check_integer("covariates", covariates, 5)
    return _design(covariates, lambda x: 0.6 * x[:, :3].sum(axis=1))


def _design(covariates: int, log_odds: Callable[[Array], Array], freedom: float | None = None) -> Design:
    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, covariates))
        treated, noise = (
            rng.binomial(1, expit(log_odds(x))),
            rng.standard_t(freedom, n) if freedom else rng.normal(size=n),
        )
        outcome = x[:, [0, 1, 3, 4]].sum(axis=1) / 2 + treated + (1 + treated / 2) * noise
        return frame(x, y=outcome, t=treated, propensity=expit(log_odds(x)))

    def truth(levels: Array) -> Array:
        # Student's t is a normal whose variance is a reciprocal chi-square; the mean is standard normal.
        variances = freedom / stats.chi2.ppf((np.arange(20_000) + 0.5) / 20_000, freedom) if freedom else np.ones(1)
        control, treated = (mixture_quantiles(levels, np.zeros(1), np.sqrt(1 + s**2 * variances)) for s in (1, 1.5))
        return 1 + treated - control

    return Design(
        generate, {"outcome": "y", "treatment": "t", "covariates": covariate_names(covariates)}, {"qte": truth}
    )
