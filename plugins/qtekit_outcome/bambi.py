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
    """A Bayesian regression of the mean.

    Args:
        family: "gaussian", or "t" for heavy tails.
    """

    family: str = "gaussian"

    citation: ClassVar[Citation] = Citation("Outcomes were modelled by a Bayesian regression, fitted with Bambi.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("family", self.family, ("gaussian", "t"))

    def fit(self, x: Array, target: Array, context: Context) -> BambiModel:
        return BambiModel(**vars(self.regress(x, target, self.family, context)))


class BambiModel(FittedRegression):
    def predict(self, x: Array) -> LocationScale:
        """The member of the family at the posterior means, widened by the posterior variance of the mean."""
        means, scales, *freedom = self._draws(x)
        scale = np.sqrt(np.mean(scales**2, axis=0) + means.var(axis=0))
        return LocationScale(means.mean(axis=0), scale, *(stats.t(np.median(each)) for each in freedom))

    def posterior(self, x: Array, draws: int) -> Iterator[LocationScale]:
        means, scales, *freedom = self._draws(x)
        for index in np.arange(draws) * len(means) // draws:
            yield LocationScale(means[index], scales[index], *(stats.t(each[index, 0]) for each in freedom))

    def _draws(self, x: Array) -> list[Array]:
        return self.parameters(x, "mu", "sigma", *(["nu"] if "nu" in self.idata["posterior"] else []))
