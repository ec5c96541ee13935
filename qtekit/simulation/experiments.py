"""Experiments and surveys whose design matters for inference."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from qtekit.analyses.match_pairs import match_pairs
from qtekit.base.checks import Array, check_between
from qtekit.base.errors import InputError
from qtekit.simulation.designs import Design, covariate_names, frame, mixture_quantiles, normal_points, qte_design


def jiang(model: int, shift: float = 0.0) -> Design:
    """Matched pairs (Jiang, Liu, Phillips and Zhang, section 6). `n` counts rows; `shift` is added to the treated."""
    names = covariate_names(1 if model <= 2 else 2)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, means, scales = _jiang_model(model, rng.standard_normal((n, 2)))
        data = match_pairs(frame(x), names, seed=int(rng.integers(2**32)), treatment="t")
        index = data["t"].to_numpy(), np.arange(n)
        return data.assign(y=means[index] + shift * index[0] + scales[index] * rng.standard_normal(n))

    def truth(levels: Array) -> Array:
        _, means, scales = _jiang_model(model, normal_points(2, 16))
        return shift + mixture_quantiles(levels, means[1], scales[1]) - mixture_quantiles(levels, means[0], scales[0])

    return qte_design(generate, truth, pairs="pair", matched_on=names)


def _jiang_model(model: int, normal: Array) -> tuple[Array, Array, Array]:
    """The covariates, and the mean and scale of each potential outcome, of shape (2, rows)."""
    if model <= 2:
        x = ndtr(normal[:, 0])
        scale = 1 + (model - 1) * x**2
        return x[:, None], np.array([0 * x, 10 * (x**2 - 1 / 3)]), np.array([scale, scale])
    slope, treated_scale, correlation = (1, 1, 0.2) if model == 3 else (4, 2, 0.7)
    v = normal @ np.array([[1, correlation], [0, np.sqrt(1 - correlation**2)]])
    control = ndtr(v) @ [1, slope] - 1
    means = np.array([control, control + 10 * (v[:, 0] * v[:, 1] - correlation)])
    return ndtr(v), means, np.outer([1, treated_scale], np.ones(len(v)))


def clustered(clusters: int = 60, effect: float = 0.5, spread: float = 1.3) -> Design:
    """Half of the clusters are treated. Their sizes are unequal, and the intra-cluster correlation is 0.3.

    The treated outcome is `effect` + `spread` × the standard normal control outcome. x1 varies within clusters and x2
    between them.
    """

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        if n < 2 * clusters:
            raise InputError(f"n must be at least twice the {clusters} clusters; got {n}.")
        ids = np.repeat(np.arange(clusters), 1 + rng.multinomial(n - clusters, rng.dirichlet(np.full(clusters, 2.0))))
        treated = (rng.permutation(clusters) % 2)[ids]
        shared, index = rng.standard_normal((2, clusters))[:, ids], rng.standard_normal((2, n))
        control = np.sqrt([0.1, 0.2]) @ shared + np.sqrt([0.3, 0.4]) @ index
        outcome = np.where(treated == 1, effect + spread * control, control)
        return frame(np.column_stack([index[0], shared[0]]), y=outcome, t=treated, cluster=ids)

    return qte_design(generate, lambda q: effect + (spread - 1) * ndtri(q), cluster="cluster")


def stratified(effect: float = 0.5, spread: float = 1.3) -> Design:
    """Five strata with treated shares from 0.3 to 0.7, and outcomes that rise with the stratum."""
    centres, shares = np.linspace(-2, 2, 5), np.linspace(0.3, 0.7, 5)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        ids = rng.integers(5, size=n)
        treated = np.zeros(n, int)
        x = rng.standard_normal((n, 1))
        for stratum, share in enumerate(shares):
            members = rng.permutation(np.flatnonzero(ids == stratum))
            treated[members[: round(share * len(members))]] = 1
        control = centres[ids] + 0.6 * x[:, 0] + 0.8 * rng.standard_normal(n)
        return frame(x, y=np.where(treated == 1, effect + spread * control, control), t=treated, stratum=ids)

    def truth(levels: Array) -> Array:
        return effect + (spread - 1) * mixture_quantiles(levels, centres, 1)

    return qte_design(generate, truth, strata="stratum")


def latency(lift: float = 0.05, step: float = 0.0) -> Design:
    """Assigned users with 1 + Poisson(4) events each, where log(Y / 100) = lift × T + 0.6 × the user's level + 0.8 ε.

    x1 is the user's level with some noise, as a period before the experiment shows it. With `step`, Y is rounded.
    """
    check_between("lift", lift, -np.inf)
    if step:
        check_between("step", step, 0)

    def recorded(logs: Array) -> Array:
        return step * np.round(100 * np.exp(logs) / step) if step else 100 * np.exp(logs)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        users = max(n // 5, 4)
        user, level = np.repeat(np.arange(users), 1 + rng.poisson(4, users)), rng.standard_normal(users)
        treated, before = rng.integers(2, size=users)[user], (level + 0.5 * rng.standard_normal(users))[user]
        outcome = recorded(lift * treated + 0.6 * level[user] + 0.8 * rng.standard_normal(len(user)))
        return pd.DataFrame({"y": outcome, "t": treated, "user": user, "x1": before})

    def truth(levels: Array) -> Array:
        return recorded(lift + ndtri(levels)) - recorded(ndtri(levels))

    return qte_design(generate, truth, cluster="user")


def survey(effect: float = 0.5, spread: float = 1.3) -> Design:
    """An experiment in a sample that favours an unobserved trait, on which treatment acts more strongly."""
    tilt = 0.6

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        trait = tilt + rng.standard_normal(n)
        x = rng.standard_normal((n, 1))
        treated = rng.integers(2, size=n)
        rest = 0.5 * x[:, 0] + 0.5 * rng.standard_normal(n)
        loading = np.where(treated == 1, np.sqrt(spread**2 - 0.5), np.sqrt(0.5))
        return frame(x, y=effect * treated + loading * trait + rest, t=treated, weight=np.exp(-tilt * trait))

    return qte_design(generate, lambda q: effect + (spread - 1) * ndtri(q), weights="weight")
