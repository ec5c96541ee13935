"""Settles where each nuisance comes from: the user, the design, or a learner that is or is not cross-fitted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtekit import registry
from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.features import Features
from qtekit.data.sample import Sample
from qtekit.estimands.requests import Distribution, Localized, Nested, Nuisance, Probability, parents
from qtekit.fitting.choices import Override, known_role
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.localized import AtThresholds
from qtekit.fitting.nested import GridRegression
from qtekit.fitting.settings import Known, Settings
from qtekit.learners.choosing import as_classifier, as_learner
from qtekit.learners.jitter import Jittered
from qtekit.learners.protocol import capabilities
from qtekit.learners.scikit import is_regressor

UNITS_PER_COLUMN = 10


@dataclass(frozen=True)
class Learned:
    """A nuisance that a learner fits on the covariates of the roles `given`; if `pooled`, on both arms' rows."""

    learner: Any
    given: tuple[str, ...]
    cross_fitted: bool
    pooled: bool = False

    @property
    def holds_out(self) -> bool:
        """Whether it is fitted once, and yet predicts for each row as if it had not seen it."""
        return not self.cross_fitted and "held_out" in capabilities(self.learner)


@dataclass(frozen=True)
class Supplied:
    """A probability that the user knows, or else that the design gives."""

    known: Known | None = None

    def values(self, sample: Sample) -> Array:
        if self.known is None:
            return np.asarray(sample.design.shares)
        return sample[known_role(self.known)] if self.known.is_column else np.full(len(sample), self.known.value, float)


Source = Learned | Supplied


def settle(
    requests: Mapping[str, Nuisance],
    overrides: list[Override],
    sample: Sample,
    settings: Settings,
    recipe: Recipe,
    shared: tuple[str, ...] = (),
) -> dict[str, Source]:
    """Every learner is given the roles `shared` too."""
    sources = {
        name: _source(request, [each for each in overrides if each.covers(name)], sample, settings, recipe, shared)
        for name, request in requests.items()
    }
    for name, request in requests.items():
        if isinstance(request, Nested):
            sources[name] = _with_scorer(sources[name], sources[request.of])
    # A fit that builds on another shares its folds, so that neither sees the held-out rows.
    links = [(name, parent) for name, r in requests.items() if not isinstance(r, Distribution) for parent in parents(r)]
    for link in links[::-1] + links:
        learned = {name: source for name in link if isinstance(source := sources[name], Learned)}
        if any(source.cross_fitted for source in learned.values()):
            sources.update({name: replace(source, cross_fitted=True) for name, source in learned.items()})
    return sources


def _with_scorer(nested: Source, inner: Source) -> Source:
    """The mean of a model that bends may bend too, so the default nested regression borrows its learner."""
    if not (isinstance(nested, Learned) and isinstance(inner, Learned) and nested.learner == GridRegression()):
        return nested
    learner = inner.learner.scorer if isinstance(inner.learner, GridRegression) else inner.learner
    learner = learner.learner if isinstance(learner, Jittered) else learner
    return replace(nested, learner=GridRegression(scorer=learner)) if "held_out" in capabilities(learner) else nested


def with_supplied_odds(sample: Sample, sources: Mapping[str, Source]) -> tuple[Sample, tuple[str, ...]]:
    """A known propensity that varies is a confounder. Return the sample with its log odds as a new role."""
    known = {name: source.values(sample) for name, source in sources.items() if isinstance(source, Supplied)}
    odds = {f"logit({name})": np.log(p / (1 - p))[:, None] for name, p in known.items() if np.ptp(p) > 1e-9}
    features = {name: Features(values, (name,)) for name, values in odds.items()}
    return replace(sample, features={**sample.features, **features}), tuple(features)


def argument_for(request: Nuisance) -> str | None:
    """The argument that sets the learner of this kind of nuisance."""
    if isinstance(request, Nested):
        return None
    return "propensity" if isinstance(request, Probability) else "outcome_model"


def columns_of(request: Nuisance, given: tuple[str, ...], sample: Sample) -> int:
    scores = request.scores if isinstance(request, Distribution) else ()
    return len({name for role in given for name in sample.features[role].names}) + len(scores)


def is_idle(request: Nuisance, given: tuple[str, ...], sample: Sample) -> bool:
    """Whether its learner has nothing to learn: there are no covariates, or the target is constant."""
    if isinstance(request, Nested):
        return request.over is None and not columns_of(request, given, sample)
    target = request.target if request.among is None else request.target[np.asarray(request.among, bool)]
    return not columns_of(request, given, sample) or not target.size or np.ptp(target) == 0


def width(request: Nuisance, given: tuple[str, ...], sample: Sample) -> float:
    """A nuisance's covariates for each unit that it learns from."""
    units = sample.design.units if request.among is None else sample.design.units[np.asarray(request.among, bool)]
    return columns_of(request, given, sample) / max(len(np.unique(units)), 1)


def _source(
    request: Nuisance, own: list[Override], sample: Sample, settings: Settings, recipe: Recipe, shared: tuple[str, ...]
) -> Source:
    argument = argument_for(request)
    assignment = isinstance(request, Probability) and request.assignment
    general = getattr(settings, argument) if argument else None
    if isinstance(general, Known) and argument == "propensity" and not assignment:
        general = None
    choice, named = next(((o.learner, o.role) for o in own if o.learner is not None), (general, str(argument)))
    chosen = [override.role for override in own if override.covariates is not None][:1]
    if isinstance(choice, Known) and argument == "propensity":
        if chosen:
            raise InputError(f"{chosen[0]} gives covariates to a known propensity. Remove one of the two.")
        return _checked_known(choice, sample)
    if choice is None and assignment and sample.design.shares is not None and not chosen:
        return Supplied()
    learner = _learner(request, choice, named, settings, recipe)
    given = (*((*chosen, *getattr(request, "kept", ())) if chosen else request.given), *shared)
    once = recipe.fits_once and settings.folds is None and "posterior" in capabilities(learner)
    cross_fitted = not once and _needs_folds(learner, request, given, sample, settings)
    return Learned(learner, given, cross_fitted, _pools(learner, request, given, sample))


def _pools(learner: Any, request: Nuisance, given: tuple[str, ...], sample: Sample) -> bool:
    if not isinstance(request, Distribution) or request.arm is None:
        return False
    if request.pooled is None:
        return "both_arms" in capabilities(learner) and not is_idle(request, given, sample)
    return request.pooled


def _learner(request: Nuisance, choice: Any, argument: str, settings: Settings, recipe: Recipe) -> Any:
    if isinstance(request, Probability):
        return as_classifier(recipe.build("propensity") if choice is None else choice, argument)
    if isinstance(request, Localized):
        return _at_thresholds(choice, argument, settings, recipe)
    if isinstance(request, Distribution):
        learner = as_learner(recipe.build("outcome_model") if choice is None else choice, "outcome_model", argument)
        return Jittered(learner) if settings.jitter else learner
    if request.over is not None:
        return as_learner("location_scale" if choice is None else choice, "outcome_model", argument)
    if choice is not None and not is_regressor(choice):
        raise InputError(f"{argument} must be a scikit-learn regressor, as it learns values of a CDF; got {choice!r}.")
    return GridRegression(choice)


def _at_thresholds(choice: Any, argument: str, settings: Settings, recipe: Recipe) -> AtThresholds:
    """By default the propensity's learner is the classifier."""
    if choice is None:
        shared = settings.propensity is not None and not isinstance(settings.propensity, Known)
        return AtThresholds(as_classifier(settings.propensity if shared else recipe.build("propensity")), True)
    classifies = hasattr(choice, "predict_proba") or registry.group_of(choice) == "propensity"
    return AtThresholds(as_learner(choice, "propensity" if classifies else "outcome_model", argument), classifies)


def _checked_known(choice: Known, sample: Sample) -> Supplied:
    values = Supplied(choice).values(sample)
    if values.min() <= 0 or values.max() >= 1:
        raise InputError(
            f"The known propensity {choice.value!r} must lie strictly between 0 and 1; it runs from "
            f"{values.min():g} to {values.max():g}. Remove rows for which one arm was impossible."
        )
    return Supplied(choice)


def _needs_folds(learner: Any, request: Nuisance, given: tuple[str, ...], sample: Sample, settings: Settings) -> bool:
    if isinstance(request, Localized) and settings.folds == 1:
        raise InputError("folds=1 is not possible with 'ldml', which is defined by its splits. Use 2 or more.")
    if is_idle(request, given, sample) and not isinstance(request, Localized):
        return False
    if settings.folds is not None:
        return settings.folds > 1
    if "held_out" in capabilities(learner):
        return False
    if "in_sample" not in capabilities(learner):
        return True
    # A wide outcome model fits its own rows too well, and residuals that are too small give narrow intervals.
    return isinstance(request, Distribution) and width(request, given, sample) > 1 / UNITS_PER_COLUMN
