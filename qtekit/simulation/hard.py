"""Designs that strain an estimator: point masses, weak overlap, heavy tails, a rare treatment or many covariates."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtri

from qtekit.base.checks import Array, check_integer
from qtekit.simulation.designs import Design, covariate_names, frame, mixture_quantiles, qte_design


def zeros(confounded: bool = True, effect: float = 0.2) -> Design:
    """The control outcome is 0 with probability 0.3, and the treated one, by default, with probability 0.23."""
    return _coarsened(lambda latent: np.maximum(latent - ndtri(0.3), 0), confounded, effect)


def rounded(confounded: bool = True, effect: float = 0.2) -> Design:
    """The outcome is a whole number from 1 to 10."""
    return _coarsened(lambda latent: np.clip(np.round(5.4 + 2 * latent), 1, 10), confounded, effect)


def _coarsened(coarsen: Callable[[Array], Array], confounded: bool, effect: float) -> Design:
    """A normal outcome, censored at zero or rounded."""

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, 3))
        treated = rng.binomial(1, expit(confounded * (0.8 * x[:, 0] + 0.5 * x[:, 2])))
        latent = 0.5 * (x[:, 0] + x[:, 1]) + np.sqrt(0.5) * rng.standard_normal(n)
        return frame(x, y=coarsen(latent + effect * treated), t=treated)

    def truth(levels: Array) -> Array:
        return coarsen(ndtri(levels) + effect) - coarsen(ndtri(levels))

    return qte_design(generate, truth, covariates=covariate_names(3) if confounded else None)


def weak_overlap() -> Design:
    """A fifth of the propensities lie within 0.01 of 0 or 1."""
    return _linear(5, lambda x: 2 * x[:, :3].sum(axis=1))


def heavy_tails() -> Design:
    """Noise from Student's t with 1.5 degrees of freedom, which has no variance."""
    return _linear(5, lambda x: 0.6 * x[:, :3].sum(axis=1), df=1.5)


def rare() -> Design:
    """One row in twenty is treated."""
    return _linear(5, lambda x: 0.5 * x[:, :3].sum(axis=1) - 3.3)


def wide(covariates: int = 300) -> Design:
    """Meant for fewer rows than covariates."""
    check_integer("covariates", covariates, 5)
    return _linear(covariates, lambda x: 0.6 * x[:, :3].sum(axis=1))


def _linear(covariates: int, log_odds: Callable[[Array], Array], df: float | None = None) -> Design:
    """The treated outcome is 1 + the mean + 1.5 × the control's noise, which is normal or else Student's t."""

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, covariates))
        treated = rng.binomial(1, expit(log_odds(x)))
        noise = rng.standard_t(df, n) if df else rng.normal(size=n)
        outcome = x[:, [0, 1, 3, 4]].sum(axis=1) / 2 + treated + (1 + treated / 2) * noise
        return frame(x, y=outcome, t=treated, propensity=expit(log_odds(x)))

    def truth(levels: Array) -> Array:
        # Student's t is a normal whose variance is a reciprocal chi-square; the mean is standard normal.
        variances = df / stats.chi2.ppf((np.arange(20_000) + 0.5) / 20_000, df) if df else np.ones(1)
        control, treated = (mixture_quantiles(levels, np.zeros(1), np.sqrt(1 + s**2 * variances)) for s in (1, 1.5))
        return 1 + treated - control

    return qte_design(generate, truth, covariates=covariate_names(covariates))
