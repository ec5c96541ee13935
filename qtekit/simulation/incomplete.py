"""Designs with a hidden confounder, with censored or lost outcomes, and with a survey's two stages."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from qtekit.base.checks import Array, check_between, check_flag, check_integer
from qtekit.simulation.designs import Design, frame, mixture_quantiles, qte_design


def hidden(gamma: float = 2.0, worst: bool = False) -> Design:
    """Y(t) = t + X + ε, and a hidden cause multiplies or divides the odds of treatment by `gamma`.

    It raises them where ε is high. The `worst` such cause brings the true median effect down to its lower bound.
    """
    check_between("gamma", gamma, 0.999)
    check_flag("worst", worst)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, noise = rng.standard_normal((2, n))
        usual = expit(x / 2)
        high, low = (expit(x / 2 + sign * np.log(gamma)) for sign in (1, -1))
        share = (usual - low) / np.maximum(high - low, 1e-12)  # with the high odds, so that the mean chance is `usual`
        driver = noise if worst else (noise + rng.standard_normal(n)) / np.sqrt(2)
        treated = 1 * (rng.random(n) < np.where(ndtr(driver) > 1 - share, high, low))
        return frame(x[:, None], y=treated + x * (not worst) + noise, t=treated)

    return qte_design(generate, np.ones_like, covariates=["x1"])


def censored(rate: float = 0.2, dependence: float = 0.5) -> Design:
    """Y(t) = exp(t/2 + 0.6 X + 0.8 ε), censored at the exponential `rate` times exp(dependence × X)."""
    check_between("rate", rate, 0)
    check_between("dependence", dependence, -np.inf)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        data = _durations(n, rng)
        limit = rng.exponential(1 / (rate * np.exp(dependence * data["x1"])))
        return data.assign(event=1 * (data["y"] <= limit), y=np.minimum(data["y"], limit))

    return qte_design(generate, _effect_on_durations, covariates=["x1"], event="event")


def lost() -> Design:
    """The same outcome, seen with the chance expit(1 + X)."""

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        data = _durations(n, rng)
        return data.assign(y=data["y"].where(rng.random(n) < expit(1 + data["x1"])))

    return qte_design(generate, _effect_on_durations, covariates=["x1"], missing="weight")


def two_stage_survey(strata: int = 20, clusters: int = 3) -> Design:
    """A survey that draws so many `clusters` in each stratum, and rows within those. Small strata are oversampled.

    The effect differs between strata and between clusters, and the treatment depends on x1.
    """
    check_integer("strata", strata, 2, 1000)
    check_integer("clusters", clusters, 2, 1000)
    levels, sizes = np.linspace(-1, 1, strata), np.linspace(1, 3, strata)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        unit = np.arange(n) % (strata * clusters)
        stratum, (shared, gain) = unit // clusters, rng.normal(0, 0.4, (2, strata * clusters))[:, unit]
        x, noise = rng.standard_normal((2, n))
        treated = 1 * (rng.random(n) < expit(x / 2))
        outcome = levels[stratum] / 2 + shared + x / 2 + noise + treated * (1 + levels[stratum] + gain)
        weights = sizes[stratum] / np.bincount(stratum)[stratum]
        return frame(x[:, None], y=outcome, t=treated, stratum=stratum, cluster=unit % clusters, weight=weights)

    def truth(quantiles: Array) -> Array:
        treated = mixture_quantiles(quantiles, 1 + 1.5 * levels, np.sqrt(1.57), sizes)
        return treated - mixture_quantiles(quantiles, levels / 2, np.sqrt(1.41), sizes)

    return qte_design(generate, truth, covariates=["x1"], survey_strata="stratum", cluster="cluster", weights="weight")


def _durations(n: int, rng: np.random.Generator) -> pd.DataFrame:
    x, noise = rng.standard_normal((2, n))
    treated = 1 * (rng.random(n) < expit(x / 2))
    return frame(x[:, None], y=np.exp(treated / 2 + 0.6 * x + 0.8 * noise), t=treated)


def _effect_on_durations(levels: Array) -> Array:
    return np.expm1(0.5) * np.exp(ndtri(levels))
