"""Bayesian quantile regressions on a grid of levels, as a model of the conditional distribution (Trinh, 4.2.2)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from qtekit.extend import (
    Citation,
    check_between,
)
from qtekit_common import works
from qtekit_outcome.process import priors
from qtekit_outcome.process.fitting import BayesianProcess


@dataclass(frozen=True, kw_only=True)
class Bqr(BayesianProcess):
    """Independent normal slopes.

    Args:
        prior_scale: Their prior standard deviation, for a standardised outcome and covariates.
    """

    prior_scale: float = 2.5

    citation: ClassVar[Citation] = Citation(
        "Outcomes were modelled by Bayesian quantile regressions (Kozumi and Kobayashi 2011).",
        (works.KOZUMI_KOBAYASHI_2011,),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_between("prior_scale", self.prior_scale, 0)

    def prior(self, slopes: int) -> priors.Prior:
        return priors.start(priors.NORMAL, slopes, precision=self.prior_scale**-2.0)


@dataclass(frozen=True, kw_only=True)
class Lasso(BayesianProcess):
    """Laplace slopes, with one rate that has a half-Cauchy prior."""

    citation: ClassVar[Citation] = Citation(
        "Outcomes were modelled by Bayesian quantile regressions (Kozumi and Kobayashi 2011) with a lasso prior.",
        (works.KOZUMI_KOBAYASHI_2011,),
    )

    def prior(self, slopes: int) -> priors.Prior:
        return priors.start(priors.LASSO, slopes)


@dataclass(frozen=True, kw_only=True)
class AdaptiveLasso(BayesianProcess):
    """Laplace slopes, each with a rate of its own (Alhamzawi, Yu and Benoit).

    Args:
        shape: The shape of the gamma prior on each squared rate.
        rate: The rate of that prior. A smaller one pulls weak slopes harder towards 0.
    """

    shape: float = 0.1
    rate: float = 0.001

    citation: ClassVar[Citation] = Citation(
        "Outcomes were modelled by Bayesian quantile regressions (Kozumi and Kobayashi 2011) with an adaptive "
        "lasso prior (Alhamzawi et al. 2012).",
        (works.ALHAMZAWI_2012, works.KOZUMI_KOBAYASHI_2011),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_between("shape", self.shape, 0)
        check_between("rate", self.rate, 0)

    def prior(self, slopes: int) -> priors.Prior:
        return priors.start(priors.ADAPTIVE_LASSO, slopes, shape=self.shape, rate=self.rate)


@dataclass(frozen=True, kw_only=True)
class Horseshoe(BayesianProcess):
    """Normal slopes whose local and global scales are half-Cauchy (Carvalho, Polson and Scott)."""

    citation: ClassVar[Citation] = Citation(
        "Outcomes were modelled by Bayesian quantile regressions (Kozumi and Kobayashi 2011) with a horseshoe "
        "prior (Carvalho et al. 2010).",
        (works.CARVALHO_2010, works.KOZUMI_KOBAYASHI_2011),
    )

    def prior(self, slopes: int) -> priors.Prior:
        return priors.start(priors.HORSESHOE, slopes)
