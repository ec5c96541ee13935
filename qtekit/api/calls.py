"""The public calls. Each builds an estimand, and hands it to one pipeline."""

from __future__ import annotations

from collections.abc import Hashable, Sequence, Sized
from dataclasses import replace
from typing import Any, TypeAlias

from qtekit.api.pipeline import Shared, shared_arguments, with_shared
from qtekit.base.errors import InputError, listed
from qtekit.data.encoding.polynomials import Polynomial
from qtekit.estimands.complier import Complier
from qtekit.estimands.effect import Effect
from qtekit.estimands.longitudinal import Longitudinal
from qtekit.estimands.mediation import Mediation
from qtekit.estimands.protocol import Estimand
from qtekit.estimands.requests import GRID_POINTS
from qtekit.estimands.survivor import Survivor
from qtekit.fitting.choices import read_overrides
from qtekit.fitting.defaults import Recipe, find_recipe
from qtekit.fitting.settings import Known
from qtekit.learners.choosing import label
from qtekit.result import Result

Terms: TypeAlias = Sequence[Hashable] | str | Polynomial | None


@with_shared
def qte(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    target: str = "all",
    method: str | None = None,
    adjust_for: str | None = None,
    recipe: str | None = None,
    treated_value: Any = None,
    **shared: Any,
) -> Result:
    """Estimate what a binary treatment did to the quantiles of an outcome.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome.
        treatment: The column of the treatment, with two values.
        covariates: A list of column names, which are never evaluated, a formula such as `"age + C(region)"`, or
            `qk.polynomial(...)`.
        target: "all" for the effect on everyone, or "treated" for the effect on the treated.
        method: "dr" (doubly robust; the default with covariates), "ipw", "regression", "tmle", "ldml" or "naive".
        adjust_for: What the outcome models are given: "covariates" (the default), the "propensity", or "both".
        recipe: A published estimator, such as "bdrs". Other arguments override its settings.
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
    """
    options, bundle = shared_arguments(**shared), find_recipe(recipe)
    method = _effect_method(bundle.method if method is None else method, covariates, options)
    bundle = replace(bundle, fits_once=bundle.fits_once and method == "regression")
    if adjust_for is None:
        adjust_for = bundle.adjust_for if method in ("dr", "regression", "tmle") else "covariates"
    pooled = bundle.pools_arms and method == "regression" and _keeps_outcome_model(bundle, options)
    effect = Effect(outcome, treatment, covariates, method, target, treated_value, adjust_for, pooled, bundle.log_odds)
    return options.run(effect, data, bundle)


@with_shared
def mediation(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    mediators: Sequence[Hashable] | str,
    method: str | None = None,
    nested: str = "regression",
    grid: int = GRID_POINTS,
    treated_value: Any = None,
    **shared: Any,
) -> Result:
    """Split the total quantile effect into a natural direct effect and an indirect one through the mediators.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome.
        treatment: The column of the treatment, with two values.
        covariates: Columns measured before treatment, as a list or a formula.
        mediators: One or several columns, continuous or discrete, which count as one block.
        method: "dr" (debiased; the default), "regression" or "ipw" (plug-in), "inverse_cdf" (the debiased CDF at
            `grid` points, joined by lines), or "naive" (no adjustment for covariates).
        nested: How the outcome model is averaged over the controls' mediators: by "regression" of its CDF on the
            covariates, or by "integration" over a model of the mediators.
        grid: The number of thresholds at which that average is formed.
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
    """
    options = shared_arguments(**shared)
    method = _method(method, covariates, options)
    return options.run(Mediation(outcome, treatment, covariates, mediators, method, nested, grid, treated_value), data)


@with_shared
def survivor(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    survived: Hashable,
    method: str | None = None,
    treated_value: Any = None,
    survived_value: Any = None,
    **shared: Any,
) -> Result:
    """Estimate the quantile effect among those who would survive, or be employed, under either arm.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome. It is read for survivors only, and may be missing for the others.
        treatment: The column of the treatment, which must never prevent survival.
        covariates: Columns measured before treatment, as a list or a formula.
        survived: The column that says whose outcome exists.
        method: "dr" (debiased; the default), "regression" or "ipw" (plug-in), or "naive".
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        survived_value: The survivors' label, likewise.
    """
    options = shared_arguments(**shared)
    method = _method(method, covariates, options)
    return options.run(Survivor(outcome, treatment, covariates, survived, method, treated_value, survived_value), data)


@with_shared
def longitudinal(
    data: Any,
    outcome: Hashable,
    treatments: Sequence[Hashable],
    covariates: Sequence[Terms] | None = None,
    *,
    regimes: Sequence[Sequence[int]] | None = None,
    method: str | None = None,
    treated_value: Any = None,
    **shared: Any,
) -> Result:
    """Compare the quantiles of an outcome under two fixed sequences of treatment.

    Args:
        data: A pandas or polars frame, or the path of a file, with one row for each person.
        outcome: The column of the final outcome.
        treatments: The column of each period's treatment, in the order of time.
        covariates: For each period, what was newly measured before its treatment: a list, or a formula that starts
            with "~". Earlier covariates and treatments carry over by themselves.
        regimes: Two sequences of 0 and 1, such as `((1, 1), (0, 1))`. The default is always against never.
        method: "dr" (debiased; the default), "regression" or "ipw" (plug-in), or "naive".
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
    """
    options = shared_arguments(**shared)
    method = "dr" if method is None and covariates is not None else _method(method, covariates, options)
    return options.run(Longitudinal.of(outcome, treatments, covariates, regimes, method, treated_value), data)


@with_shared
def complier(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    instrument: Hashable,
    method: str | None = None,
    treated_value: Any = None,
    instrument_value: Any = None,
    **shared: Any,
) -> Result:
    """Estimate the quantile effect among those who take the treatment exactly when an instrument offers it.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome.
        treatment: The column of the treatment that was taken.
        covariates: Columns measured before the offer, as a list or a formula.
        instrument: The column of the offer. `propensity`, `pairs` and `strata` describe how it was assigned.
        method: "dr" (debiased; the default), "regression" or "ipw" (plug-in), or "naive".
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        instrument_value: The label of the offer, likewise.
    """
    options = shared_arguments(**shared)
    method = _method(method, covariates, options)
    estimand = Complier(outcome, treatment, covariates, instrument, method, treated_value, instrument_value)
    return options.run(estimand, data)


@with_shared
def estimate(estimand: Estimand, data: Any, **shared: Any) -> Result:
    """Estimate an estimand of your own.

    Args:
        estimand: An object with `columns`, `effects`, `debiased`, `nuisances(sample)` and `moments(sample, fitted)`.
        data: A pandas or polars frame, or the path of a file.
    """
    absent = [
        name for name in ("columns", "effects", "debiased", "nuisances", "moments") if not hasattr(estimand, name)
    ]
    if isinstance(estimand, type) or absent:
        fault = f"has no {listed(absent)}" if absent else "is a class; pass an instance"
        raise InputError(f"estimand, the first argument, {fault}. See qtekit.extend.Estimand.")
    return shared_arguments(**shared).run(estimand, data)


def _keeps_outcome_model(recipe: Recipe, options: Shared) -> bool:
    """A linear learner in its place would turn one model of both arms into a constant effect."""
    overrides = [each.learner for each in read_overrides(options.settings) if each.key.startswith("outcome")]
    chosen = [each for each in (options.settings.outcome_model, *overrides) if each is not None]
    return all((each if isinstance(each, str) else label(each)) == recipe.outcome_model for each in chosen)


def _adjusts(covariates: Any, options: Shared) -> bool:
    given = covariates is not None and not (isinstance(covariates, Sized) and len(covariates) == 0)
    return given or any(override.covariates is not None for override in read_overrides(options.settings))


def _method(method: str | None, covariates: Any, options: Shared) -> str:
    if method is not None:
        return method
    return "dr" if _adjusts(covariates, options) or isinstance(options.settings.propensity, Known) else "naive"


def _effect_method(method: str | None, covariates: Any, options: Shared) -> str:
    if _adjusts(covariates, options):
        return "dr" if method is None else method
    propensity, declared = options.settings.propensity, options.declared
    if method is None:
        return "ipw" if isinstance(propensity, Known) else "naive"
    supplied = isinstance(propensity, Known) or (
        propensity is None and (declared.pairs, declared.strata) != (None,) * 2
    )
    if method in ("dr", "regression", "tmle", "ldml") or (method == "ipw" and not supplied):
        raise InputError(
            f"The method {method!r} adjusts for covariates, and there are none. Give some, or use 'naive'."
        )
    return method
