"""What the built-in estimands share: the methods, and how each turns the terms of an equation into a moment."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from qtekit.base.checks import Array
from qtekit.data.sample import Sample
from qtekit.equations.distributions import Distributions
from qtekit.equations.moment import Moment
from qtekit.estimands.requests import Nuisance, Probability

METHODS = {
    "dr": "doubly robust",
    "ipw": "inverse probability weighting",
    "regression": "outcome regression",
    "naive": "no adjustment for covariates",
}


def given(method: str, *roles: str) -> tuple[str, ...]:
    """The method "naive" is the debiased one with no covariates."""
    return () if method == "naive" else roles


def needed(method: str, requests: Mapping[str, Nuisance]) -> dict[str, Nuisance]:
    """Keep what a method uses: "ipw" only probabilities, and "regression" all but the propensities."""
    if method == "ipw":
        return {name: request for name, request in requests.items() if isinstance(request, Probability)}
    return {name: request for name, request in requests.items() if method != "regression" or "propensity" not in name}


def augmented(weights: Array, outcome: Array, population: Array, model: Distributions) -> Moment:
    """The doubly robust moment: `weights` on the observed outcome, and the rest of `population` on its model."""
    return Moment((weights, outcome), (population - weights, model))


def unused_covariates(method: str, sample: Sample) -> tuple[str, ...]:
    names = [features.names for role, features in sample.features.items() if role.startswith("covariates")]
    if method != "naive" or not any(names):
        return ()
    return ("The method 'naive' does not adjust for the covariates; they only decide which rows are complete.",)


def comparison(sample: Sample, treatment: Hashable, outcome: Hashable) -> str:
    control, treated = sample.labels["treatment"]
    return f"{treatment} ({treated} against {control}) on {outcome}"


def ignorability(method: str, sample: Sample, what: str = "treatment") -> str:
    if sample.design.shares is not None:
        return f"{what.capitalize()} was assigned at random within the pairs or strata."
    if method == "naive":
        return f"{what.capitalize()} was assigned at random; nothing is adjusted for."
    return f"Given the covariates, {what} is as good as random, and either arm is possible for every kind of row."
