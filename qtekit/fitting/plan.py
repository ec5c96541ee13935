"""Everything that is settled before fitting."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.notices import Notice
from qtekit.data.columns import Covariates
from qtekit.data.design.record import Design
from qtekit.data.features import Features
from qtekit.data.sample import Sample
from qtekit.equations.estimand import Estimand, declarations
from qtekit.equations.nuisances import Distribution, Localized, Nested, Nuisance, Probability
from qtekit.fitting.fitters.distribution import DistributionFitter
from qtekit.fitting.fitters.localized import LocalizedFitter
from qtekit.fitting.fitters.nested import IntegrationFitter, RegressionFitter
from qtekit.fitting.fitters.probability import ProbabilityFitter
from qtekit.fitting.settings import Settings
from qtekit.fitting.sources import Learned, Supplied
from qtekit.fitting.tasks import Fitter
from qtekit.learners.protocol import capabilities


@dataclass(frozen=True, eq=False)
class Plan:
    """The estimand, the sample, and where each nuisance comes from. An inference scheme checks it.

    A scheme may rely on the attributes below, and on `all_learners_offer`. The other fields serve the core.

    Attributes:
        estimand: What is estimated.
        sample: The checked data.
        design: How the data arose.
        folds: The number of folds, or 1 where nothing is cross-fitted.
        can_hold_nuisances_fixed: Whether inference may solve the moments again without fitting anything again.
        has_posterior: Whether every learned nuisance has posterior draws.
        adjusts: Whether the estimate uses a fitted model, or a known propensity that differs between rows.
        known_chances: Each row's probability of assignment, if `qk.known` gave it.
        is_observational: Whether the estimate leaves it to fitted models to make the arms comparable.

    Examples:
        >>> class Peek:
        ...     def check(self, plan): print(len(plan.sample), plan.adjusts, plan.all_learners_offer("logistic"))
        ...     def draw(self, problem, rng): return qk.inference("firpo").draw(problem, rng)
        >>> data = qk.datasets.load("training")
        >>> fit = qk.qte(data, "re78", "train", ["age"], method="ipw", propensity="logit", inference=Peek())
        445 True True
    """

    estimand: Estimand
    sample: Sample
    settings: Settings
    requests: Mapping[str, Nuisance]
    learned: Mapping[str, Learned]
    supplied: Mapping[str, Supplied]
    folds: int
    scaled: bool = False  # whether a default gave way to a learner for large samples
    warnings: tuple[Notice, ...] = ()
    is_one_of_several: bool = False  # whether there are other outcomes
    given_folds: Array | None = None  # of each row, where the sample is one of streamed rows that have theirs

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def can_hold_nuisances_fixed(self) -> bool:
        return not declarations(self.estimand).must_refit and (self.estimand.debiased or not self.learned)

    @property
    def has_posterior(self) -> bool:
        return all(self.fitters[name].has_posterior for name in self.learned) and self.all_learners_offer("posterior")

    @property
    def adjusts(self) -> bool:
        known = [source.known for source in self.supplied.values() if source.known is not None]
        return bool(self.learned) or any(each.columns for each in known)

    @property
    def known_chances(self) -> Array | None:
        sources = [self.supplied[name] for name in assignment_names(self) if name in self.supplied]
        return next((source.values(self.sample) for source in sources if source.known is not None), None)

    @property
    def is_observational(self) -> bool:
        if names := assignment_names(self):
            return any(name in self.learned for name in names)
        return bool(self.learned) and self.design.shares is None

    def all_learners_offer(self, capability: str) -> bool:
        """Ask whether every learner declares a capability.

        Args:
            capability: One of the words listed under `Learner`, such as "posterior".

        Returns:
            True if there are learners, and all of them declare it.
        """
        if capability == "logistic" and (has_parts(self) or self.design.arm_count > 2):
            return False  # the word stands for one logit of two arms, on all rows
        return bool(self.learned) and all(capability in capabilities(s.learner) for s in self.learned.values())

    @cached_property
    def fitters(self) -> dict[str, Fitter]:
        return {name: fitter_for(name, request) for name, request in self.requests.items()}

    @cached_property
    def overfit(self) -> float:
        """The factor n / (n − p) by which a variance must grow where outcome models predict for their own rows."""
        widths = [
            fitter.width(self.learned[name].given, self.sample, len(self.learned[name].own_groups))
            for name, fitter in outcome_fitters(self).items()
            if not (self.learned[name].cross_fitted or self.learned[name].holds_out)
        ]
        return 1 / (1 - min(float(np.mean(widths)), 0.5)) if widths else 1.0


def fitter_for(name: str, request: Nuisance) -> Fitter:
    if isinstance(request, Probability):
        return ProbabilityFitter(request)
    if isinstance(request, Distribution):
        return DistributionFitter(request)
    if isinstance(request, Nested):
        return RegressionFitter(request) if request.over is None else IntegrationFitter(request)
    if isinstance(request, Localized):
        return LocalizedFitter(request)
    raise InputError(f"The nuisance {name!r} must be a Probability, Distribution or Nested; got {request!r}.")


def has_parts(plan: Plan) -> bool:
    """Whether its moments are solved beside others, or on fewer rows than its models are fitted on."""
    return plan.is_one_of_several or plan.settings.by is not None or plan.settings.trim is not None


def active_models(plan: Plan) -> dict[str, Learned]:
    """The learned nuisances whose learners have something to learn."""
    return {name: own for name, own in plan.learned.items() if not plan.fitters[name].is_idle(own.given, plan.sample)}


def outcome_fitters(plan: Plan) -> dict[str, DistributionFitter]:
    """The fitters of the models of an outcome's distribution."""
    return {name: fitter for name, fitter in plan.fitters.items() if isinstance(fitter, DistributionFitter)}


def assignment_names(plan: Plan) -> list[str]:
    """The nuisances that are the probability of assignment."""
    return [name for name, fitter in plan.fitters.items() if fitter.is_assignment]


def baseline_roles(plan: Plan) -> list[str]:
    """The estimand's roles of covariates that were measured before the assignment.

    A role that does not say so counts if the probability of assignment is given it, or if there is no such nuisance.
    """
    given = {role for name in assignment_names(plan) for role in plan.requests[name].given}
    roles = {role: column for role, column in plan.estimand.columns.items() if isinstance(column, Covariates)}
    presumed = given or {role for role, column in roles.items() if not column.exclusive}
    return [role for role, column in roles.items() if column.baseline or (column.baseline is None and role in presumed)]


def baseline_features(plan: Plan) -> Features:
    """The covariates that were measured before any treatment, and those that the user chose for single models."""
    roles = [*baseline_roles(plan), *(role for role in plan.sample.encoders if role not in plan.estimand.columns)]
    return Features.join([plan.sample.features[role] for role in roles], len(plan.sample))


def later_roles(plan: Plan) -> set[str]:
    """The estimand's other roles of covariates, which the treatment may have changed."""
    roles = {role for role, column in plan.estimand.columns.items() if isinstance(column, Covariates)}
    return roles - set(baseline_roles(plan))
