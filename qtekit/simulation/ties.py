"""Outcomes with point masses: a normal outcome, censored at zero or rounded."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from qtekit.base.checks import Array
from qtekit.simulation.designs import Design, covariate_names, frame


def zeros(confounded: bool = True, effect: float = 0.2) -> Design:
    """The control outcome is 0 with probability 0.3, and the treated one, by default, with probability 0.23."""
    return _coarsened(lambda latent: np.maximum(latent - ndtri(0.3), 0), confounded, effect)


def rounded(confounded: bool = True, effect: float = 0.2) -> Design:
    """The outcome is a whole number from 1 to 10."""
    return _coarsened(lambda latent: np.clip(np.round(5.4 + 2 * latent), 1, 10), confounded, effect)


def _coarsened(coarsen: Callable[[Array], Array], confounded: bool, effect: float) -> Design:
    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, 3))
        treated = rng.binomial(1, expit(confounded * (0.8 * x[:, 0] + 0.5 * x[:, 2])))
        latent = 0.5 * (x[:, 0] + x[:, 1]) + np.sqrt(0.5) * rng.standard_normal(n)
        return frame(x, y=coarsen(latent + effect * treated), t=treated)

    def truth(levels: Array) -> Array:
        return coarsen(ndtri(levels) + effect) - coarsen(ndtri(levels))

    arguments = {"outcome": "y", "treatment": "t", "covariates": covariate_names(3) if confounded else None}
    return Design(generate, arguments, {"qte": truth})
