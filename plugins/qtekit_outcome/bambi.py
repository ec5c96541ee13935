"""Bambi's regressions as a model of the outcome."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import stats

from qtekit.extend import Array, Citation, Context, LocationScale, check_choice
from qtekit_common.bambi_regression import BambiRegression, FittedRegression


@dataclass(frozen=True, kw_only=True)
class Bambi(BambiRegression):
    """A Bayesian regression of the mean, fitted with Bambi. It needs the extra `pymc`.

    Args:
        draws: The draws kept from each chain.
        tune: The steps that tune each chain.
        chains: The number of chains.
        formula: The right side of a Bambi formula in the covariates, such as "age + (1 | region)". It runs as code. The
            default is linear in all of them.
        priors: Bambi priors by term. With the default formula the keys are covariates, "Intercept", "sigma", or
            "slopes" for one joint prior on all covariates, as a horseshoe needs.
        target_accept: NUTS's target rate of acceptance.
        family: "gaussian", or "t" for heavy tails.

    Examples:
        >>> learner = qk.outcome_model("bambi", formula="age + (1 | region)", family="t")  # doctest: +SKIP
        >>> "posterior" in learner.capabilities  # doctest: +SKIP
        True
    """

    family: str = "gaussian"

    title: ClassVar[str] = "Bayesian regression (Bambi)"
    citation: ClassVar[Citation] = Citation("Outcomes were modelled by a Bayesian regression, fitted with Bambi.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("family", self.family, ("gaussian", "t"))

    def fit(self, x: Array, target: Array, context: Context) -> BambiModel:
        return BambiModel(**vars(self.regress(x, target, self.family, context)))


class BambiModel(FittedRegression):
    def predict(self, x: Array) -> LocationScale:
        """The member of the family at the posterior means, widened by the posterior variance of the mean."""
        means, scales, *dfs = self._draws(x)
        scale = np.sqrt(np.mean(scales**2, axis=0) + means.var(axis=0))
        return LocationScale(means.mean(axis=0), scale, *(stats.t(np.median(each)) for each in dfs))

    def posterior(self, x: Array, draws: int) -> Iterator[LocationScale]:
        means, scales, *dfs = self._draws(x)
        for index in np.arange(draws) * len(means) // draws:
            yield LocationScale(means[index], scales[index], *(stats.t(each[index, 0]) for each in dfs))

    def _draws(self, x: Array) -> list[Array]:
        return self.parameters(x, "mu", "sigma", *(["nu"] if "nu" in self.idata["posterior"] else []))
