"""Settles the source of each nuisance: which learner, on which covariates, and whether it is cross-fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qtekit.base.errors import InputError
from qtekit.data.features import log_odds_columns, varies
from qtekit.data.sample import Sample
from qtekit.fitting.checks.known_shares import checked_known
from qtekit.fitting.choices import Override
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.settings import Known, Settings
from qtekit.fitting.sources import Learned, Source, Supplied
from qtekit.fitting.tasks import Fitter
from qtekit.learners.protocol import capabilities


def settle(
    fitters: Mapping[str, Fitter],
    overrides: list[Override],
    sample: Sample,
    settings: Settings,
    recipe: Recipe,
    shared: tuple[str, ...] = (),
) -> dict[str, Source]:
    """Return the source of each nuisance. Every learner is given the roles `shared` too."""
    sources = {
        name: _source(fitter, [each for each in overrides if each.covers(name)], sample, settings, recipe, shared)
        for name, fitter in fitters.items()
    }
    links = [(name, fitter.builds_on) for name, fitter in fitters.items() if fitter.builds_on is not None]
    for name, parent in links:
        own, inner = sources[name], sources[parent]
        if isinstance(own, Learned) and isinstance(inner, Learned):
            sources[name] = replace(own, learner=fitters[name].adapted(own.learner, inner.learner))
    # A fit that builds on another shares its folds, so that neither sees the held-out rows.
    for link in links[::-1] + links:
        learned = {name: source for name in link if isinstance(source := sources[name], Learned)}
        if any(source.cross_fitted for source in learned.values()):
            sources.update({name: replace(source, cross_fitted=True) for name, source in learned.items()})
    return sources


def with_supplied_odds(sample: Sample, sources: Mapping[str, Source]) -> tuple[Sample, tuple[str, ...]]:
    """A known propensity that varies is a confounder. Return the sample with its log odds as a new role."""
    known = {name: source.values(sample) for name, source in sources.items() if isinstance(source, Supplied)}
    features = {f"logit({name})": log_odds_columns(name, p) for name, p in known.items() if varies(p)}
    return replace(sample, features={**sample.features, **features}), tuple(features)


def _source(
    fitter: Fitter, own: list[Override], sample: Sample, settings: Settings, recipe: Recipe, shared: tuple[str, ...]
) -> Source:
    choice, argument = _chosen_learner(fitter, own, settings)
    chosen_roles = [override.role for override in own if override.covariates is not None][:1]
    if isinstance(choice, Known) and fitter.argument == "propensity":
        if chosen_roles:
            raise InputError(f"{chosen_roles[0]} gives covariates to a known propensity. Remove one of the two.")
        return checked_known(choice, fitter, sample)
    if choice is None and fitter.is_assignment and sample.design.shares is not None and not chosen_roles:
        return Supplied()
    learner = fitter.learner(choice, argument, settings, recipe)
    given = (*((*chosen_roles, *fitter.kept) if chosen_roles else fitter.request.given), *shared)
    once = recipe.fits_once and settings.folds is None and "posterior" in capabilities(learner)
    cross_fitted = not once and fitter.needs_folds(learner, given, sample, settings.folds)
    return Learned(learner, given, cross_fitted, fitter.pools_arms(learner, given, sample))


def _chosen_learner(fitter: Fitter, own: list[Override], settings: Settings) -> tuple[Any, str]:
    """The user's choice for this nuisance, or None, and the argument that holds it."""
    for override in own:
        if override.learner is not None:
            return override.learner, override.role
    general = getattr(settings, fitter.argument) if fitter.argument else None
    is_for_another = isinstance(general, Known) and fitter.argument == "propensity" and not fitter.is_assignment
    return None if is_for_another else general, str(fitter.argument)
