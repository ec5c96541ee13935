"""What the built-in estimands share: the four common methods, and the words that describe them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from qtekit.base.notices import Notice
from qtekit.data.sample import Sample
from qtekit.equations.nuisances import Nuisance, Probability

METHODS = {
    "dr": "doubly robust",
    "ipw": "inverse probability weighting",
    "regression": "outcome regression",
    "naive": "no adjustment for covariates",
}
PROPENSITY = "propensity model"
ARMS = {"treated": "the treated", "control": "the controls"}


def given(method: str, *roles: str) -> tuple[str, ...]:
    """The method "naive" is the debiased one with no covariates."""
    return () if method == "naive" else roles


def needed(method: str, requests: Mapping[str, Nuisance]) -> dict[str, Nuisance]:
    """Keep what a method uses: "ipw" only probabilities, and "regression" all but those that weight rows."""
    probabilities = {name: request for name, request in requests.items() if isinstance(request, Probability)}
    if method == "ipw":
        return dict(probabilities)
    unused = [name for name, request in probabilities.items() if request.shows_overlap and method == "regression"]
    return {name: request for name, request in requests.items() if name not in unused}


def unused_covariates(method: str, sample: Sample) -> tuple[str, ...]:
    names = [features.names for role, features in sample.features.items() if role.startswith("covariates")]
    if method != "naive" or not any(names):
        return ()
    return (
        Notice(
            "unused_covariates",
            "The method 'naive' does not adjust for the covariates; they only decide which rows are complete.",
        ),
    )


def comparison(sample: Sample, treatment: Hashable, outcome: Hashable) -> str:
    control, treated = (sample.names.bare_value(treatment, value) for value in sample.labels["treatment"])
    return f"{sample.names.column(treatment)} ({treated} against {control}) on {sample.names.column(outcome)}"


def arms_of(sample: Sample, role: str = "treatment") -> tuple[str, ...]:
    """The words for the arms 0, 1, ... of a role."""
    names, column, values = sample.names, sample.names.columns.get(role, role), sample.labels[role]
    speak_alone = all(names.arm(column, value) == names.bare_value(column, value) for value in values)
    say = names.arm if speak_alone or (len(values) == 2 and role != "by") else names.value
    return tuple(say(column, value) for value in values)


def ignorability(method: str, sample: Sample, what: str = "treatment") -> str:
    if sample.design.shares is not None:
        return f"{what.capitalize()} was assigned at random within the pairs or strata."
    if method == "naive":
        return f"{what.capitalize()} was assigned at random; nothing is adjusted for."
    arm = "either" if sample.design.arm_count == 2 else "every"
    return f"Given the covariates, {what} is as good as random, and {arm} arm is possible for every kind of row."
