"""Designs with many arms, subgroups, several outcomes or a dose. Their truths have closed forms."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, softmax

from qtekit.base.checks import Array, check_between, check_flag, check_integer
from qtekit.base.errors import InputError
from qtekit.base.formats import EVERYONE
from qtekit.estimands.dose.call import dose_response
from qtekit.simulation.designs import Design, frame, mixture_quantiles, qte_design

_GROUPS = ("a", "b", "c")
_GROUP_SHARES, _GROUP_MEANS = np.array([0.5, 0.3, 0.2]), np.array([0.0, 1.0, -0.5])
_CLUSTER_ROWS = 10
_DOSES = [-0.75, 0.0, 0.75]  # the dose's quartiles
_SKEWED_DOSES = [0.25, 1.0, 4.0]  # about its outer deciles and its median


def arms() -> Design:
    """Y(a) = a + X + exp(a/4) ε, for the arms 0, 1 and 2 of a multinomial logit in X. x2 is noise."""

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, 2))
        chances = softmax(x[:, :1] * np.array([-0.5, 0, 0.5]), axis=1)
        arm = (rng.random(n)[:, None] > np.cumsum(chances, axis=1)[:, :2]).sum(axis=1)
        return frame(x, y=_response(arm, x[:, 0], rng), t=arm)

    def truth(levels: Array, arm: int = 1, versus: int = 0) -> Array:
        return _quantiles(levels, arm) - _quantiles(levels, versus)

    return qte_design(generate, truth, covariates=["x1", "x2"])


def subgroups(gap: float = 0.0) -> Design:
    """Three groups in clusters of ten that span them. The effect is `gap` larger in the group c than in a and b.

    A cluster's rows share half of their variance, and their treatment. That depends on x1, which is of the cluster.
    """
    check_between("gap", gap, -np.inf)
    shifts, control_sd = 0.5 + np.array([0, 0, gap]), np.sqrt(1.5)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        cluster, group = np.arange(n) // _CLUSTER_ROWS, rng.choice(3, n, p=_GROUP_SHARES)
        x1, shared, draws = (draw(cluster.max() + 1)[cluster] for draw in (rng.standard_normal,) * 2 + (rng.random,))
        x2, treated = rng.standard_normal(n), draws < expit(0.7 * x1)
        noise = 0.5 * (x1 + x2) + np.sqrt(0.5) * (shared + rng.standard_normal(n))
        outcome = _GROUP_MEANS[group] + np.where(treated, shifts[group] + 1.25 * noise, noise)
        return frame(
            np.column_stack([x1, x2]), y=outcome, t=1 * treated, group=np.take(_GROUPS, group), cluster=cluster
        )

    def truth(levels: Array, group: str = EVERYONE) -> Array:
        shares = _GROUP_SHARES * (group == EVERYONE or np.equal(_GROUPS, group))
        treated = mixture_quantiles(levels, _GROUP_MEANS + shifts, 1.25 * control_sd, shares)
        return treated - mixture_quantiles(levels, _GROUP_MEANS, control_sd, shares)

    return qte_design(generate, truth, covariates=["x1", "x2"], by="group", cluster="cluster")


def no_effect(arms: int = 3, groups: int = 4) -> Design:
    """An A/A/A test with three related outcomes: a normal one, a skewed one, and one with heavy tails."""
    check_integer("arms", arms, 2, 26)
    check_integer("groups", groups, 2, 100)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        group, common = rng.integers(groups, size=n), rng.standard_normal(n)
        z = 0.3 * group + 0.6 * common + 0.8 * rng.standard_normal((3, n))
        arm = np.array([chr(ord("A") + code) for code in range(arms)])[rng.integers(arms, size=n)]
        outcomes = {"y1": z[0], "y2": 100 * np.exp(z[1]), "y3": z[2] / np.sqrt(rng.chisquare(3, n) / 3)}
        return pd.DataFrame({**outcomes, "t": arm, "group": group})

    arguments = {"outcome": ["y1", "y2", "y3"], "treatment": "t", "control": "A", "by": "group"}
    return Design(generate, arguments, {"qte": lambda levels, **labels: np.zeros(len(levels))})


def dose(slope: float = 1.0, zeros: float = 0.0, skewed: bool = False) -> Design:
    """Y(d) = slope × d + X + exp(d/4) ε, with D = X/2 + N(0, 1). About a share `zeros` take the dose 0 instead.

    If `skewed`, the data holds exp(D), so that the response rises steeply where the doses crowd.
    """
    check_flag("skewed", skewed)
    if skewed and zeros:
        raise InputError("The design 'dose' takes skewed or zeros, and not both.")
    check_between("slope", slope, -np.inf)
    if zeros:
        check_between("zeros", zeros, 0, 1)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, 1))
        taken = x[:, 0] / 2 + rng.standard_normal(n)
        if zeros:
            taken *= rng.random(n) > expit(np.log(zeros / (1 - zeros)) + x[:, 0] / 2)
        return frame(x, y=_response(taken, x[:, 0], rng, slope), d=np.exp(taken) if skewed else taken)

    def truth(levels: Array, dose: float = 0.0) -> Array:
        return _quantiles(levels, np.log(dose) if skewed else dose, slope)

    arguments = {"outcome": "y", "dose": "d", "covariates": ["x1"], "at": _SKEWED_DOSES if skewed else _DOSES}
    return Design(generate, arguments, {"quantile": truth}, dose_response)


def _response(dose: Array, x: Array, rng: np.random.Generator, slope: float = 1.0) -> Array:
    return slope * dose + x + np.exp(dose / 4) * rng.standard_normal(len(x))


def _quantiles(levels: Array, dose: float, slope: float = 1.0) -> Array:
    return slope * dose + ndtri(levels) * np.sqrt(1 + np.exp(dose / 2))
