"""The four common methods "dr", "ipw", "regression" and "naive": what each fits, and the words that describe it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias

from qtekit.base.checks import check_choice
from qtekit.base.citation import Citation
from qtekit.base.notices import Notice
from qtekit.data.sample import Sample
from qtekit.equations.description import Description
from qtekit.equations.nuisances import Nuisance, Probability

CRUMP_2009 = (
    "Crump, R. K., Hotz, V. J., Imbens, G. W. and Mitnik, O. A. (2009). Dealing with limited overlap in estimation "
    "of average treatment effects. Biometrika 96(1)."
)
CHENG_LI_2024 = (
    "Cheng, C. and Li, F. (2024). Inverting estimating equations for causal inference on quantiles. arXiv:2401.00987."
)
CHERNOZHUKOV_2010 = (
    "Chernozhukov, V., Fernández-Val, I. and Galichon, A. (2010). Quantile and probability curves without "
    "crossing. Econometrica 78(3)."
)
CHERNOZHUKOV_2013 = (
    "Chernozhukov, V., Fernández-Val, I. and Melly, B. (2013). Inference on counterfactual distributions. "
    "Econometrica 81(6)."
)
CHERNOZHUKOV_2018 = (
    "Chernozhukov, V. et al. (2018). Double/debiased machine learning for treatment and structural parameters. "
    "Econometrics Journal 21(1)."
)
FIRPO_2007 = "Firpo, S. (2007). Efficient semiparametric estimation of quantile treatment effects. Econometrica 75(1)."
TRINH_2024 = "Trinh, D. (2024). Causal inference on quantiles in high dimensions: a Bayesian approach. Preprint."
CITATIONS = {
    "dr": Citation(
        "Each potential quantile solves a doubly robust estimating equation (Trinh 2024; Cheng and Li 2024), "
        "whose CDF was rearranged before it was inverted (Chernozhukov et al. 2010).",
        (CHENG_LI_2024, CHERNOZHUKOV_2010, TRINH_2024),
    ),
    "ipw": Citation("Each potential quantile is an inverse-probability-weighted quantile (Firpo 2007).", (FIRPO_2007,)),
    "regression": Citation(
        "Each potential quantile inverts the mean of the modelled conditional distributions (Chernozhukov et "
        "al. 2013).",
        (CHERNOZHUKOV_2013,),
    ),
    "naive": Citation("No adjustment for covariates was made."),
    "trim": Citation("Rows with an extreme propensity were trimmed (Crump et al. 2009).", (CRUMP_2009,)),
    "cross-fitting": Citation("Models were cross-fitted (Chernozhukov et al. 2018).", (CHERNOZHUKOV_2018,)),
}
Method: TypeAlias = Literal["dr", "ipw", "regression", "naive"]
METHODS = {
    "dr": "doubly robust",
    "ipw": "inverse probability weighting",
    "regression": "outcome regression",
    "naive": "no adjustment for covariates",
}
WEAK_INSTRUMENT = 10.0  # the first-stage F below which an instrument counts as weak
PROPENSITY = "propensity model"
ARMS = {"treated": "the treated", "control": "the controls"}
_UNUSED = "The method 'naive' does not adjust for the covariates; they only decide which rows are complete."


@dataclass(frozen=True)
class TreatmentEffect:
    """The arguments, declarations and words that the estimands with these methods share."""

    outcome: Any
    treatment: Hashable
    covariates: Any
    method: str
    treated_value: Any

    method_words: ClassVar = METHODS
    must_refit = False
    takes_several_outcomes = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, self.method_words)

    @property
    def population(self) -> str:
        return "all"

    @property
    def assumes_no_confounding(self) -> bool:
        return self.method != "naive"

    @property
    def debiased(self) -> bool:
        return self.method not in ("ipw", "regression")

    def description(self, sample: Sample, question: str, **own: Any) -> Description:
        """A `Description` with the words for the outcome and the method. `own` has its other fields."""
        is_naive = self.method == "naive"
        has_covariates = any(x.names for role, x in sample.features.items() if role.startswith("covariates"))
        return Description(
            question,
            self.method_words[self.method],
            sample.names.column(self.outcome),
            warnings=(Notice("unused_covariates", _UNUSED),) if is_naive and has_covariates else (),
            table_rows={"Method": "Unadjusted"} if is_naive else {},
            **own,
        )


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
