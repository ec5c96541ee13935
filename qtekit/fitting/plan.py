"""Everything that is settled before fitting, and the refusal of what is invalid or idle."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtekit.base.errors import InputError, suggestion
from qtekit.data.design.record import Design
from qtekit.data.sample import Sample
from qtekit.estimands.protocol import Estimand
from qtekit.estimands.requests import Distribution, Nuisance, Probability, parents
from qtekit.fitting.assignment import assignment_doubts, with_assignment
from qtekit.fitting.choices import Override, read_overrides
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.folds import DEFAULT_FOLDS, most_folds
from qtekit.fitting.overlap import check_overlap
from qtekit.fitting.settings import DEFAULT_CLIP, Known, Settings
from qtekit.fitting.sources import Learned, Supplied, argument_for, is_idle, settle, width, with_supplied_odds
from qtekit.learners.choosing import label
from qtekit.learners.protocol import capabilities


@dataclass(frozen=True, eq=False)
class Plan:
    """The estimand, the sample, and where each nuisance comes from. An inference scheme checks it.

    Attributes:
        design: How the data arose.
        can_hold_nuisances_fixed: Whether inference may ignore that the nuisances were estimated.
        has_posterior: Whether every learned nuisance has posterior draws.
        scaled: Whether a default gave way to a learner for large samples.
    """

    estimand: Estimand
    sample: Sample
    settings: Settings
    requests: Mapping[str, Nuisance]
    learned: Mapping[str, Learned]
    supplied: Mapping[str, Supplied]
    folds: int
    scaled: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def can_hold_nuisances_fixed(self) -> bool:
        return self.estimand.debiased or not self.learned

    @cached_property
    def overfit(self) -> float:
        """The factor n / (n − p) by which a variance must grow where outcome models predict for their own rows."""
        own = [
            (self.requests[name], s.given) for name, s in self.learned.items() if not (s.cross_fitted or s.holds_out)
        ]
        shares = [width(request, given, self.sample) for request, given in own if isinstance(request, Distribution)]
        return 1 / (1 - min(float(np.mean(shares)), 0.5)) if shares else 1.0

    @property
    def held_out(self) -> list[str]:
        """The nuisances whose learners hold rows out by themselves."""
        busy = [name for name, s in self.learned.items() if not is_idle(self.requests[name], s.given, self.sample)]
        return [name for name in busy if self.learned[name].holds_out]

    def all_learners_offer(self, capability: str) -> bool:
        """Whether there are learners, and all of them declare the capability."""
        return bool(self.learned) and all(capability in capabilities(s.learner) for s in self.learned.values())

    @property
    def has_posterior(self) -> bool:
        plain = all(isinstance(self.requests[name], Probability | Distribution) for name in self.learned)
        return plain and self.all_learners_offer("posterior")


def make_plan(estimand: Estimand, sample: Sample, settings: Settings, recipe: Recipe) -> Plan:
    requests, overrides = dict(estimand.nuisances(sample)), read_overrides(settings)
    _check_requests(requests, sample)
    for effect, names in estimand.effects.items():
        if isinstance(names, str) or len(names) not in (1, 2):
            raise InputError(f"The effect {effect!r} must be a tuple of one or two names of moments; got {names!r}.")
    _check_used(requests, overrides, settings)
    recipe = recipe.for_rows(len(sample))
    sources = settle(requests, overrides, sample, settings, recipe)
    if getattr(estimand, "needs_every_confounder", False):
        sample, shared = with_supplied_odds(sample, sources)
        sources = settle(requests, overrides, sample, settings, recipe, shared)
    learned = {name: source for name, source in sources.items() if isinstance(source, Learned)}
    supplied = {name: source for name, source in sources.items() if isinstance(source, Supplied)}
    plan = Plan(estimand, sample, settings, requests, learned, supplied, _fold_count(learned, sample.design, settings))
    if recipe.scaled and settings.propensity is None:
        left = [name for name in learned if not any(o.covers(name) and o.learner is not None for o in overrides)]
        plan = replace(plan, scaled=any(isinstance(requests[name], Probability) for name in left))
    if settings.average is None:
        plan = replace(plan, settings=replace(settings, average=recipe.average if plan.has_posterior else "nuisances"))
    _check_options(plan)
    _check_jitter(plan)
    check_overlap(requests, learned, sample)
    plan = with_assignment(plan)
    return replace(plan, warnings=tuple(dict.fromkeys([*assignment_doubts(plan), *_doubts(plan)])))


def _fold_count(learned: Mapping[str, Learned], design: Design, settings: Settings) -> int:
    if not any(source.cross_fitted for source in learned.values()):
        return 1
    most = most_folds(design)
    if settings.folds is not None and settings.folds > most:
        raise InputError(
            f"folds is {settings.folds}, but the smaller arm has {most} rows or clusters. Use at most {most}."
        )
    return settings.folds or min(DEFAULT_FOLDS, most)


def _check_requests(requests: Mapping[str, Nuisance], sample: Sample) -> None:
    for position, (name, request) in enumerate(requests.items()):
        if not isinstance(request, Nuisance):
            raise InputError(f"The nuisance {name!r} must be a Probability, Distribution or Nested; got {request!r}.")
        if isinstance(request.given, str):
            raise InputError(f"The nuisance {name!r} must be given a tuple of roles, such as {(request.given,)!r}.")
        for role in set(request.given) - set(sample.features):
            raise InputError(
                f"The nuisance {name!r} is given {role!r}, no role of covariates. {suggestion(role, sample.features)}"
            )
        for parent in set(parents(request)) - set(list(requests)[:position]):
            raise InputError(f"The nuisance {name!r} builds on {parent!r}. Name that one before it.")


def _check_used(requests: Mapping[str, Nuisance], overrides: list[Override], settings: Settings) -> None:
    for override in overrides:
        if not any(override.covers(name) for name in requests):
            raise InputError(
                f"nuisances: this method has no nuisance {override.key!r}. {suggestion(override.key, requests)}"
            )
    for argument in ("propensity", "outcome_model"):
        names = [name for name, request in requests.items() if argument_for(request) == argument]
        if argument == "propensity" and isinstance(settings.propensity, Known):
            names = [name for name in names if getattr(requests[name], "assignment", False)]
        free = [name for name in names if not any(o.covers(name) and o.learner is not None for o in overrides)]
        if getattr(settings, argument) is not None and not free:
            reason = "nuisances sets that learner too" if names else "this method does not use one"
            raise InputError(f"{argument} has no effect, because {reason}. Remove it, or change the method.")
    if settings.clip not in (0, DEFAULT_CLIP) and not any(isinstance(r, Probability) for r in requests.values()):
        raise InputError("clip has no effect, because this method uses no propensity. Remove it, or change the method.")


def _check_options(plan: Plan) -> None:
    settings = plan.settings
    for argument in ("propensity", "outcome_model"):
        own = [
            (plan.requests[name], s.given)
            for name, s in plan.learned.items()
            if argument_for(plan.requests[name]) == argument
        ]
        chosen = getattr(settings, argument) is not None and not isinstance(getattr(settings, argument), Known)
        if chosen and own and not any(given or parents(request) for request, given in own):
            raise InputError(
                f"{argument} has no effect, because its models get no covariates. Give some, or remove it."
            )
    if plan.folds == 1 and (settings.folds or 1) > 1:
        raise InputError("folds has no effect, because no model is fitted on covariates. Remove it.")
    if settings.repeats > 1 and plan.folds == 1 and not plan.held_out:
        raise InputError(
            "repeats has no effect, because nothing is cross-fitted. Remove it, or set folds to 2 or more."
        )
    if settings.average == "estimates" and not plan.has_posterior:
        raise InputError("average='estimates' needs learners that all give posterior draws, such as 'bart' and 'bqr'.")
    for name, source in plan.learned.items():
        declared = getattr(source.learner, "capabilities", None)
        if plan.design.weighted and declared is not None and "weights" not in declared:
            raise InputError(
                f"weights: the learner {label(source.learner)!r} for {name} cannot use them. Choose another."
            )


def _check_jitter(plan: Plan) -> None:
    if not plan.settings.jitter:
        return
    targets = [
        r.target if r.among is None else r.target[np.asarray(r.among, bool)]
        for r in plan.requests.values()
        if isinstance(r, Distribution)
    ]
    if not targets:
        raise InputError(
            "jitter has no effect, because this method fits no outcome model; ties need no other help. Remove it."
        )
    for fraction in (value for target in targets for value in target[target % 1 != 0][:1]):
        raise InputError(f"jitter is for counts, but the outcome has the value {fraction:g}. Remove it.")


def _doubts(plan: Plan) -> list[str]:
    doubts = []
    for nuisance, source in plan.learned.items():
        name, offered = label(source.learner), capabilities(source.learner)
        if is_idle(plan.requests[nuisance], source.given, plan.sample):
            continue
        if (
            isinstance(plan.requests[nuisance], Distribution)
            and width(plan.requests[nuisance], source.given, plan.sample) > 0.5
        ):
            doubts.append(
                "Many covariates: an outcome model has fewer than two rows or clusters for each. A confounder may be "
                "missed among them, which biases the estimate and makes intervals too narrow."
            )
        if plan.design.weighted and not hasattr(source.learner, "capabilities"):
            doubts.append(f"The learner {name!r} got the sampling weights, but does not declare that it uses them.")
        if plan.settings.folds == 1 and "in_sample" not in offered:
            doubts.append(f"With folds=1 the learner {name!r} may overfit, which makes intervals too narrow.")
        if hasattr(source.learner, "capabilities") and "seeded" not in offered:
            doubts.append(f"The learner {name!r} does not declare a working seed, so the fit may not be reproducible.")
    return doubts
