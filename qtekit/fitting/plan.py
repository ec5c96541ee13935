"""Settles how each nuisance is obtained, and refuses what is invalid or idle, before anything is fitted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qtekit import registry
from qtekit.checks import Array
from qtekit.data.design import Design
from qtekit.data.sample import Sample
from qtekit.errors import InputError, suggestion
from qtekit.estimands.requests import Distribution, Nuisance, Probability
from qtekit.fitting.choices import Override, known_role, read_overrides
from qtekit.fitting.folds import DEFAULT_FOLDS, most_folds
from qtekit.fitting.learners import as_learner, capabilities, label
from qtekit.fitting.recipes import Recipe
from qtekit.fitting.settings import DEFAULT_CLIP, Known, Settings
from qtekit.protocols import Estimand, Learner

UNITS_PER_COLUMN = 10


@dataclass(frozen=True)
class Learned:
    """A nuisance that a learner fits on the covariates of the roles `given`."""

    learner: Learner
    given: tuple[str, ...]
    cross_fitted: bool


@dataclass(frozen=True)
class Supplied:
    """A probability that the user knows, or else that the design gives."""

    known: Known | None = None

    def values(self, sample: Sample) -> Array:
        if self.known is None:
            return np.asarray(sample.design.shares)
        return sample[known_role(self.known)] if self.known.is_column else np.full(len(sample), self.known.value, float)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is settled before fitting. An inference scheme checks it."""

    estimand: Estimand
    sample: Sample
    settings: Settings
    learned: Mapping[str, Learned]
    supplied: Mapping[str, Supplied]
    folds: int
    warnings: tuple[str, ...] = ()

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def can_hold_nuisances_fixed(self) -> bool:
        """Whether inference may ignore that the nuisances were estimated."""
        return self.estimand.debiased or not self.learned

    @cached_property
    def overfit(self) -> float:
        """The factor n / (n − p) by which a variance must grow where outcome models predict for their own rows."""
        requests = self.estimand.nuisances(self.sample)
        own = [(requests[name], source.given) for name, source in self.learned.items() if not source.cross_fitted]
        shares = [_width(request, given, self.sample) for request, given in own if isinstance(request, Distribution)]
        return 1 / (1 - min(float(np.mean(shares)), 0.5)) if shares else 1.0

    @property
    def has_posterior(self) -> bool:
        """Whether there are learners, and all of them give posterior draws."""
        return bool(self.learned) and all("posterior" in capabilities(s.learner) for s in self.learned.values())


def make_plan(estimand: Estimand, sample: Sample, settings: Settings, recipe: Recipe) -> Plan:
    requests, overrides = estimand.nuisances(sample), read_overrides(settings)
    _check_used(requests, overrides, settings)
    learned, supplied = {}, {}
    for name, request in requests.items():
        own = [override for override in overrides if override.covers(name)]
        source = _source(name, request, own, sample, settings, recipe)
        if isinstance(source, Learned):
            learned[name] = source
        else:
            supplied[name] = source
    plan = Plan(estimand, sample, settings, learned, supplied, _fold_count(learned, sample.design, settings))
    _check_options(plan)
    return replace(plan, warnings=tuple(dict.fromkeys(_doubts(plan))))


def _source(
    name: str, request: Nuisance, own: list[Override], sample: Sample, settings: Settings, recipe: Recipe
) -> Learned | Supplied:
    group = "outcome_model" if isinstance(request, Distribution) else "propensity"
    assignment = isinstance(request, Probability) and request.assignment
    general = getattr(settings, group)
    if isinstance(general, Known) and group == "propensity" and not assignment:
        general = None
    choice, argument = next(((o.learner, o.role) for o in own if o.learner is not None), (general, group))
    chosen_covariates = [override.role for override in own if override.covariates is not None][:1]
    if isinstance(choice, Known) and group == "propensity":
        if chosen_covariates:
            raise InputError(f"{chosen_covariates[0]} gives covariates to a known propensity. Remove one of the two.")
        return _checked_known(choice, sample)
    if choice is None and assignment and sample.design.shares is not None and not chosen_covariates:
        return Supplied()
    if choice is None:
        default = getattr(recipe, group)
        choice = registry.build(group, default, recipe.settings.get(default, {}))
    learner, given = as_learner(choice, group, argument), tuple(chosen_covariates) or request.given
    return Learned(learner, given, _needs_folds(learner, request, given, sample, settings))


def _checked_known(choice: Known, sample: Sample) -> Supplied:
    values = Supplied(choice).values(sample)
    if values.min() <= 0 or values.max() >= 1:
        raise InputError(
            f"The known propensity {choice.value!r} must lie strictly between 0 and 1; it runs from "
            f"{values.min():g} to {values.max():g}. Remove rows for which one arm was impossible."
        )
    return Supplied(choice)


def _needs_folds(
    learner: Learner, request: Nuisance, given: tuple[str, ...], sample: Sample, settings: Settings
) -> bool:
    if settings.folds is not None:
        return settings.folds > 1
    if "in_sample" not in capabilities(learner):
        return True
    # A wide outcome model fits its own rows too well, and residuals that are too small give narrow intervals.
    return isinstance(request, Distribution) and _width(request, given, sample) > 1 / UNITS_PER_COLUMN


def _width(request: Nuisance, given: tuple[str, ...], sample: Sample) -> float:
    """A nuisance's covariates for each unit that it learns from."""
    units = sample.design.units if request.among is None else sample.design.units[request.among]
    return sum(len(sample.features[role].names) for role in given) / max(len(np.unique(units)), 1)


def _fold_count(learned: Mapping[str, Learned], design: Design, settings: Settings) -> int:
    if not any(source.cross_fitted for source in learned.values()):
        return 1
    most = most_folds(design)
    if settings.folds is not None and settings.folds > most:
        raise InputError(
            f"folds is {settings.folds}, but the smaller arm has {most} rows or clusters. Use at most {most}."
        )
    return settings.folds or min(DEFAULT_FOLDS, most)


def _check_used(requests: Mapping[str, Nuisance], overrides: list[Override], settings: Settings) -> None:
    for override in overrides:
        if not any(override.covers(name) for name in requests):
            raise InputError(
                f"nuisances: this method has no nuisance {override.key!r}. {suggestion(override.key, requests)}"
            )
    for argument, kind in (("propensity", Probability), ("outcome_model", Distribution)):
        names = [name for name, request in requests.items() if isinstance(request, kind)]
        free = [name for name in names if not any(o.covers(name) and o.learner is not None for o in overrides)]
        if getattr(settings, argument) is not None and not free:
            reason = "nuisances sets that learner too" if names else "this method does not use one"
            raise InputError(f"{argument} has no effect, because {reason}. Remove it, or change the method.")
    if settings.clip not in (0, DEFAULT_CLIP) and not any(isinstance(r, Probability) for r in requests.values()):
        raise InputError("clip has no effect, because this method uses no propensity. Remove it, or change the method.")


def _check_options(plan: Plan) -> None:
    settings = plan.settings
    if not plan.learned and (settings.folds or 1) > 1:
        raise InputError("folds has no effect, because no model is fitted. Remove it.")
    if settings.repeats > 1 and plan.folds == 1:
        raise InputError(
            "repeats has no effect, because nothing is cross-fitted. Remove it, or set folds to 2 or more."
        )
    if settings.average == "estimates" and not plan.has_posterior:
        raise InputError("average='estimates' needs learners that all give posterior draws, such as 'bart' and 'bqr'.")
    for name, source in plan.learned.items():
        declared: Any = getattr(source.learner, "capabilities", None)
        if plan.design.weighted and declared is not None and "weights" not in declared:
            raise InputError(
                f"weights: the learner {label(source.learner)!r} for {name} cannot use them. Choose another."
            )


def _doubts(plan: Plan) -> list[str]:
    doubts = []
    for source in plan.learned.values():
        name = label(source.learner)
        if plan.design.weighted and not hasattr(source.learner, "capabilities"):
            doubts.append(f"The learner {name!r} got the sampling weights, but does not declare that it uses them.")
        if not source.cross_fitted and "in_sample" not in capabilities(source.learner):
            doubts.append(f"With folds=1 the learner {name!r} may overfit, which makes intervals too narrow.")
    return doubts
