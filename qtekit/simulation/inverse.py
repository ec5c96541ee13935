"""Cheng and Li's designs, and two more in their style. Samples hold the distorted covariates d1 to d4 too."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import qtekit as qk
from qtekit.base.checks import Array
from qtekit.simulation.designs import Design, covariate_names, frame, mixture_quantiles, normal_points

_COLUMNS = {"outcome": "y", "treatment": "t", "covariates": covariate_names(4)}
_SLOPES = np.array([10, 5, 5, 5])
_SCALES = np.exp([1, 1.5])


def example1(reverse: bool = False) -> Design:
    """Supplement section 2.3: strong linear confounding, and a variance that depends on the arm.

    `reverse` turns the sign of the propensity's log odds, which is what the paper's Table 1 agrees with.
    """

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, treated = _assigned(n, rng)
        treated = 1 - treated if reverse else treated
        return _frame(x, y=1.5 * treated + x @ _SLOPES + _noise(treated, rng), t=treated)

    control, treated = np.hypot(np.linalg.norm(_SLOPES), _SCALES)
    return Design(generate, _COLUMNS, {"qte": lambda levels: 1.5 + (treated - control) * ndtri(levels)})


def mediation() -> Design:
    """Supplement section 3.3: two correlated normal mediators."""

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, treated = _assigned(n, rng)
        shocks = rng.multivariate_normal([0, 0], [[1, 0.2], [0.2, 1]], n).T
        first, second = 0.5 * treated + x @ [2, 1, 1, 1] + shocks[0], treated - x.sum(axis=1) + shocks[1]
        outcome = 2 + 1.5 * treated + first + second + x @ _SLOPES + _noise(treated, rng)
        return _frame(x, y=outcome, t=treated, m1=first, m2=second)

    control, treated = np.sqrt(11**2 + 3 * 5**2 + 2.4 + _SCALES**2)
    effects = {
        "total": lambda levels: 3 + (treated - control) * ndtri(levels),
        "direct": lambda levels: 1.5 + (treated - control) * ndtri(levels),
        "indirect": lambda levels: np.full(len(levels), 1.5),
    }
    return Design(generate, {**_COLUMNS, "mediators": ["m1", "m2"]}, effects, qk.mediation)


def survivors() -> Design:
    """Supplement section 4.3: the outcome is missing for those who die."""

    def survival(x: Array, treated: Array | int) -> Array:
        return expit(-1 + 2 * treated + x @ [1, -0.8, 0.6, -1])

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, treated = _assigned(n, rng)
        alive, outcome = rng.binomial(1, survival(x, treated)), 1 + 1.5 * treated + x @ _SLOPES + _noise(treated, rng)
        return _frame(x, y=np.where(alive == 1, outcome, np.nan), t=treated, s=alive)

    def truth(levels: Array) -> Array:
        x = normal_points(4)
        control, treated = (mixture_quantiles(levels, x @ _SLOPES, scale, survival(x, 0)) for scale in _SCALES)
        return 1.5 + treated - control

    return Design(generate, {**_COLUMNS, "survived": "s"}, {"sqce": truth}, qk.survivor)


def periods() -> Design:
    """Three periods. Each treatment raises the next confounder, which raises the next treatment and the outcome."""

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, treated = rng.standard_normal((n, 3)), np.zeros((3, n), int)
        for t in range(3):
            x[:, t] += 0.5 * (x[:, t - 1] + treated[t - 1]) if t else 0
            treated[t] = rng.binomial(1, expit(0.5 * x[:, t] + (2 * treated[t - 1] - 1.1 if t else 0)))
        outcome = x.sum(axis=1) + 0.5 * treated.sum(axis=0) + (1 + treated[2]) * rng.standard_normal(n)
        return frame(x, y=outcome, t1=treated[0], t2=treated[1], t3=treated[2])

    never, always = np.sqrt(1.75**2 + 1.5**2 + 1 + np.array([1, 4]))
    arguments = {"outcome": "y", "treatments": ["t1", "t2", "t3"], "covariates": [["x1"], ["x2"], ["x3"]]}
    return Design(generate, arguments, {"qte": lambda q: 2.75 + (always - never) * ndtri(q)}, qk.longitudinal)


def instrument(one_sided: bool = False) -> Design:
    """A confounded offer, with 60% compliers. Always-takers do better than compliers, and never-takers worse."""

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, offered = _assigned(n, rng)
        kind = rng.choice([-1, 0, 1], n, p=[0.4, 0.6, 0] if one_sided else [0.25, 0.6, 0.15])
        taken = np.where(kind == 0, offered, kind == 1)
        outcome = 0.2 * x @ _SLOPES + 0.7 * kind + taken + (1 + taken) * rng.standard_normal(n)
        return _frame(x, y=outcome, t=taken, z=offered)

    control, treated = np.hypot(0.2 * np.linalg.norm(_SLOPES), [1, 2])
    effects = {"lqte": lambda levels: 1 + (treated - control) * ndtri(levels)}
    return Design(generate, {**_COLUMNS, "instrument": "z"}, effects, qk.complier)


def _assigned(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    x = rng.standard_normal((n, 4))
    return x, rng.binomial(1, expit(x @ [-1, 0.5, -0.25, -0.1]))


def _noise(treated: Array, rng: np.random.Generator) -> Array:
    return _SCALES[treated] * rng.standard_normal(len(treated))


def _frame(x: Array, **columns: Array) -> pd.DataFrame:
    x1, x2, x3, x4 = x.T
    return frame(x, **columns).assign(
        d1=np.exp(x1 / 2), d2=x2 / (1 + x1), d3=(x2 * x3 / 25 + 0.6) ** 3, d4=(x2 + x4 + 20) ** 2
    )
