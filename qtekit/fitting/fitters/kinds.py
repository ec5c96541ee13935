"""Finds the fitter of a request."""

from collections.abc import Callable
from typing import Any

from qtekit.base.errors import InputError
from qtekit.equations.nuisances import Distribution, Localized, Nested, Nuisance, Probability
from qtekit.fitting.fitters.distribution import DistributionFitter
from qtekit.fitting.fitters.localized import LocalizedFitter
from qtekit.fitting.fitters.nested import IntegrationFitter, RegressionFitter
from qtekit.fitting.fitters.probability import ProbabilityFitter
from qtekit.fitting.tasks import Fitter

_FITTERS: dict[type, Callable[[Any], Fitter]] = {
    Probability: ProbabilityFitter,
    Distribution: DistributionFitter,
    Nested: lambda request: RegressionFitter(request) if request.over is None else IntegrationFitter(request),
    Localized: LocalizedFitter,
}


def fitter_for(name: str, request: Nuisance) -> Fitter:
    for kind in type(request).__mro__:
        if kind in _FITTERS:
            return _FITTERS[kind](request)
    raise InputError(f"The nuisance {name!r} must be a Probability, Distribution or Nested; got {request!r}.")
