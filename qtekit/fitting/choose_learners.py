"""Settles the source of each nuisance: which learner, on which covariates, and whether it is cross-fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from qtekit.base.errors import InputError, listed
from qtekit.data.columns import as_text, folded_label
from qtekit.data.features import log_odds_columns, varies
from qtekit.data.sample import Sample
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.settings import Known, Settings, read_overrides
from qtekit.fitting.sources import Learned, Supplied, entry_values
from qtekit.fitting.tasks import Fitter
from qtekit.learners.protocol import capabilities

_ROUNDING = 0.011  # three shares of 0.33 count as thirds


def supplied_nuisances(fitters: Mapping[str, Fitter], sample: Sample, settings: Settings) -> dict[str, Supplied]:
    """The probabilities that `qk.known` or the design gives."""
    supplied = {}
    for name, fitter in fitters.items():
        choice, _, roles = _choice(name, fitter, settings)
        if isinstance(choice, Known) and fitter.argument == "propensity":
            if roles:
                raise InputError(f"{roles[0]} gives covariates to a known propensity. Remove one of the two.")
            supplied[name] = _checked_known(choice, fitter, sample)
        elif choice is None and fitter.is_assignment and sample.design.shares is not None and not roles:
            supplied[name] = Supplied()
    return supplied


def with_supplied_odds(sample: Sample, supplied: Mapping[str, Supplied]) -> tuple[Sample, tuple[str, ...]]:
    """A known propensity that varies is a confounder. Return the sample with its log odds as a new role."""
    known = {name: source.values(sample) for name, source in supplied.items()}
    features = {f"logit({name})": log_odds_columns(name, p) for name, p in known.items() if varies(p)}
    return replace(sample, features={**sample.features, **features}), tuple(features)


def learned_nuisances(
    fitters: Mapping[str, Fitter], sample: Sample, settings: Settings, recipe: Recipe, shared: tuple[str, ...]
) -> dict[str, Learned]:
    """Every learner is given the roles `shared` too."""
    learned = {}
    for name, fitter in fitters.items():
        choice, argument, roles = _choice(name, fitter, settings)
        learner = fitter.learner(choice, argument, settings, recipe)
        given = (*((*roles, *fitter.kept) if roles else fitter.request.given), *shared)
        once = recipe.fits_once and settings.folds is None and "posterior" in capabilities(learner)
        cross_fitted = not once and fitter.needs_folds(learner, given, sample, settings.folds)
        learned[name] = Learned(learner, given, cross_fitted, fitter.pools_arms(learner, given, sample))
    links = [(name, str(fitter.builds_on)) for name, fitter in fitters.items() if fitter.builds_on in learned]
    for name, parent in links:
        adapted = fitters[name].adapted(learned[name].learner, learned[parent].learner)
        learned[name] = replace(learned[name], learner=adapted)
    # A fit that builds on another shares its folds, so that neither sees the held-out rows.
    for link in links[::-1] + links:
        if any(learned[name].cross_fitted for name in link):
            learned.update({name: replace(learned[name], cross_fitted=True) for name in link})
    return learned


def _choice(name: str, fitter: Fitter, settings: Settings) -> tuple[Any, str, list[str]]:
    """The learner that the user chose or None, the argument that holds it, and the role of any chosen covariates."""
    own = [override for override in read_overrides(settings) if override.covers(name)]
    roles = [override.role for override in own if override.covariates is not None][:1]
    for override in own:
        if override.learner is not None:
            return override.learner, override.role, roles
    general = getattr(settings, fitter.argument) if fitter.argument else None
    is_for_another = isinstance(general, Known) and fitter.argument == "propensity" and not fitter.is_assignment
    return None if is_for_another else general, str(fitter.argument), roles


def _checked_known(choice: Known, fitter: Fitter, sample: Sample) -> Supplied:
    """Check what `qk.known` declares against the sample's arms."""
    for entry in choice.entries:
        values = entry_values(entry, sample)
        if values.min() <= 0 or values.max() >= 1:
            raise InputError(
                f"The known propensity {entry!r} must lie strictly between 0 and 1; it runs from "
                f"{values.min():g} to {values.max():g}. Remove rows for which one arm was impossible."
            )
    classes = fitter.request.classes
    if isinstance(choice.value, Mapping):
        return Supplied(choice, _keys(choice.value, classes or _two_labels(fitter, sample), sample))
    if not classes:
        return Supplied(choice)
    even = dict.fromkeys(classes, 1 / len(classes))
    if isinstance(choice.value, Real) and abs(len(classes) * float(choice.value) - 1) < _ROUNDING:
        return Supplied(Known(even), classes)
    example = {arm: round(share, 3) for arm, share in even.items()}
    raise InputError(
        f"qk.known needs a share for each of the {len(classes)} arms, as in qk.known({example}); got {choice.value!r}."
    )


def _two_labels(fitter: Fitter, sample: Sample) -> Sequence[str]:
    roles = [role for role in sample.labels if np.array_equal(sample[role], fitter.request.target)]
    return sample.labels[roles[0]] if roles else ("0", "1")


def _keys(shares: Mapping[Any, Any], arms: Sequence[str], sample: Sample) -> tuple[Any, ...]:
    """The key of each arm. Further keys are arms that were left out, which needs rows to have been left out."""
    keys = {folded_label(as_text(key)): key for key in shares} | {as_text(key): key for key in shares}
    found = [keys.get(arm, keys.get(folded_label(arm))) for arm in arms]
    if None in found or (len(shares) > len(arms) and sample.design.row_count() == sample.given_rows):
        raise InputError(
            f"qk.known has shares for {listed(shares)}, but the arms are {listed(arms)}. Give one for each."
        )
    total = np.sum([entry_values(entry, sample) for entry in shares.values()], axis=0)
    worst = total[np.abs(total - 1).argmax()]
    if abs(worst - 1) > _ROUNDING:
        raise InputError(f"The shares of qk.known must sum to 1 in every row; got {worst:.4g}. Give those of all arms.")
    return tuple(found)
