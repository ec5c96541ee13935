"""The public calls. Each builds an estimand, and hands it to one pipeline."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence, Sized
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

from qtekit.api.options import Method, Outcomes, SharedOptions, Terms
from qtekit.api.pipeline import Pipeline, public_call
from qtekit.base.errors import InputError, listed
from qtekit.equations.estimand import Estimand
from qtekit.estimands.complier.equation import Complier
from qtekit.estimands.dose.equation import DoseResponse
from qtekit.estimands.longitudinal.equation import Longitudinal
from qtekit.estimands.mediation.equation import GRID_POINTS, Mediation
from qtekit.estimands.qte.arms import Arms
from qtekit.estimands.qte.censored import Censored
from qtekit.estimands.qte.equation import Qte
from qtekit.estimands.qte.ldml import Ldml
from qtekit.estimands.qte.lost import LeeBounds, MissingAtRandom, rules_for_lost
from qtekit.estimands.qte.tmle import Tmle
from qtekit.estimands.survivor.equation import Survivor
from qtekit.fitting.choices import read_overrides
from qtekit.fitting.defaults import Recipe, find_recipe
from qtekit.fitting.settings import Known
from qtekit.learners.choosing import label
from qtekit.result import Result


@public_call
def qte(
    data: Any,
    outcome: Outcomes,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    target: Literal["all", "treated", "control"] = "all",
    method: Method | Literal["tmle", "ldml"] | None = None,
    adjust_for: Literal["covariates", "propensity", "both"] | None = None,
    recipe: str | None = None,
    treated_value: Any = None,
    control: Any = None,
    arms: Sequence[Any] | None = None,
    compare: Literal["control", "pairs"] = "control",
    event: Hashable = None,
    event_value: Any = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Estimate what a treatment did to the quantiles of an outcome.

    Args:
        data: A pandas or polars frame, or the path of a file or of a folder of Parquet files. Past 20 million rows it
            is streamed, as a Dask frame always is. A DuckDB relation and an Arrow data set are taken too.
        outcome: The column of the outcome, or a list of several. A difference of dates counts in days.
        treatment: The column of the treatment, with a value for each arm.
        covariates: A list of column names, which are never evaluated, a formula such as `"age + C(region)"`, or
            `qk.polynomial(...)`.
        target: Whom the effect is for: "all", the "treated", or those in the "control" arm.
        method: "dr" (doubly robust; the default with covariates), "ipw", "regression", "tmle", "ldml" or "naive".
        adjust_for: What the outcome models are given: "covariates" (the default), the "propensity", or "both".
        recipe: A published estimator, such as "bdrs". Other arguments override its settings.
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        control: The arm that the others are compared with. By default it is 0, "control", "placebo" or "none".
        arms: The arms to keep, beside one that `control` names. The rows of the others are left out.
        compare: "control" compares each arm with the control, and "pairs" every two arms.
        event: For a duration that is censored on the right, the column that is 1 where its end was seen, and 0 where
            it lasted longer. "ipw" is then the weighted Kaplan-Meier curve, and the default outcome model "hazard".
        event_value: The code of an end that was seen, or a list of several. All other codes are censoring.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with one effect: "qte", or "qtt" for the treated, or "qtu" for the untreated. With more than two arms
            its curves have the labels `arm` and `versus`.

    Examples:
        Eligibility for a 401(k) plan goes with much more wealth at the top than at the bottom.

        >>> data = qk.datasets.load("pension")
        >>> qk.qte(data, "nettfa", "e401k", quantiles=[0.1, 0.5, 0.9]).table()["estimate"].round().tolist()
        [2.0, 9.0, 46.0]

        Income and age explain part of the gap. Leave out the two learners to get the flexible defaults.

        >>> fit = qk.qte(data, "nettfa", "e401k", ["inc", "age"], propensity="logit", outcome_model="location_scale")
        >>> print(f"{fit.at(0.5):.0f}")
        5
    """
    pipeline, bundle = Pipeline.of(options), find_recipe(recipe)
    chosen = _effect_method(method, bundle, covariates, pipeline)
    bundle = replace(bundle, fits_once=bundle.fits_once and chosen == "regression")
    usual_inputs = bundle.adjust_for if chosen in ("dr", "regression", "tmle") else "covariates"
    inputs = usual_inputs if adjust_for is None else adjust_for
    pooled = bundle.pools_arms and chosen == "regression" and _keeps_outcome_model(bundle, pipeline)
    kind = _kind_of_effect(chosen, event, event_value, recipe, pipeline)
    question = outcome, treatment, covariates, chosen, target, treated_value
    estimand = kind(*question, inputs, pooled, bundle.log_odds, Arms(control, arms, compare))
    if event is None:
        pipeline = replace(pipeline, settings=replace(pipeline.settings, if_lost=rules_for_lost(estimand)))
    return pipeline.run(estimand, data, bundle)


@public_call
def mediation(
    data: Any,
    outcome: Outcomes,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    mediators: Sequence[Hashable] | str,
    method: Method | Literal["inverse_cdf"] | None = None,
    nested: Literal["regression", "integration"] = "regression",
    grid: int = GRID_POINTS,
    treated_value: Any = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Split the total quantile effect into a natural direct effect and an indirect one through the mediators.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome, or a list of several.
        treatment: The column of the treatment, with two values.
        covariates: Columns measured before treatment, as a list or a formula.
        mediators: One or several columns, continuous or discrete, which count as one block.
        method: "dr" (debiased; the default), "regression" or "ipw" (plug-in), "inverse_cdf" (the debiased CDF at
            `grid` points, joined by lines), or "naive" (no adjustment for covariates).
        nested: How the outcome model is averaged over the controls' mediators: by "regression" of its CDF on the
            covariates, or by "integration" over a model of the mediators.
        grid: The number of thresholds at which that average is formed.
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effects "total", "direct" and "indirect".

    Examples:
        >>> data = qk.simulation.design("mediation").sample(500, seed=1)
        >>> quick = {"propensity": "logit", "outcome_model": "location_scale", "seed": 1}
        >>> fit = qk.mediation(data, "y", "t", ["x1", "x2", "x3", "x4"], mediators=["m1", "m2"], **quick)
        >>> {effect: round(fit.at(0.5, effect=effect).estimate) for effect in ("total", "direct", "indirect")}
        {'total': 3, 'direct': 1, 'indirect': 2}
    """
    pipeline = Pipeline.of(options)
    chosen = _method(method, covariates, pipeline)
    return pipeline.run(Mediation(outcome, treatment, covariates, mediators, chosen, nested, grid, treated_value), data)


@public_call
def survivor(
    data: Any,
    outcome: Outcomes,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    survived: Hashable,
    method: Method | None = None,
    treated_value: Any = None,
    survived_value: Any = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Estimate the quantile effect among those who would survive, or be employed, under either arm.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome, or a list of several. It is read for survivors only.
        treatment: The column of the treatment, which must never prevent survival.
        covariates: Columns measured before treatment, as a list or a formula.
        survived: The column that says whose outcome exists.
        method: "dr" (debiased; the default), "regression" or "ipw" (plug-in), or "naive".
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        survived_value: The survivors' label, likewise.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with one effect, "sqce": the survivor quantile causal effect.

    Examples:
        >>> data = qk.simulation.design("survivors").sample(1000, seed=1)
        >>> quick = {"propensity": "logit", "outcome_model": "location_scale", "seed": 1}
        >>> fit = qk.survivor(data, "y", "t", ["x1", "x2", "x3", "x4"], survived="s", **quick)
        >>> print(f"{fit.at(0.5):.0f}")
        1
    """
    pipeline = Pipeline.of(options)
    chosen = _method(method, covariates, pipeline)
    return pipeline.run(Survivor(outcome, treatment, covariates, survived, chosen, treated_value, survived_value), data)


@public_call
def longitudinal(
    data: Any,
    outcome: Outcomes,
    treatments: Sequence[Hashable],
    covariates: Sequence[Terms] | None = None,
    *,
    regimes: Sequence[Sequence[int]] | None = None,
    method: Method | None = None,
    treated_value: Any = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Compare the quantiles of an outcome under two fixed sequences of treatment.

    Args:
        data: A pandas or polars frame, or the path of a file, with one row for each person.
        outcome: The column of the final outcome, or a list of several.
        treatments: The column of each period's treatment, in the order of time.
        covariates: For each period, what was newly measured before its treatment: a list, or a formula that starts
            with "~". Earlier covariates and treatments carry over by themselves.
        regimes: Two sequences of 0 and 1, such as `((1, 1), (0, 1))`. The default is always against never.
        method: "dr" (debiased; the default), "regression" or "ipw" (plug-in), or "naive".
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with one effect, "qte": the quantiles under the first regime minus those under the second.

    Examples:
        >>> data = qk.simulation.design("periods").sample(1000, seed=1)
        >>> quick = {"propensity": "logit", "outcome_model": "location_scale", "seed": 1}
        >>> fit = qk.longitudinal(data, "y", ["t1", "t2", "t3"], [["x1"], ["x2"], ["x3"]], **quick)
        >>> print(f"Always against never, at the median: {fit.at(0.5):.0f}")
        Always against never, at the median: 3
    """
    pipeline = Pipeline.of(options)
    chosen = "dr" if method is None and covariates is not None else _method(method, covariates, pipeline)
    return pipeline.run(Longitudinal.of(outcome, treatments, covariates, regimes, chosen, treated_value), data)


@public_call
def complier(
    data: Any,
    outcome: Outcomes,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    instrument: Hashable,
    method: Method | None = None,
    treated_value: Any = None,
    instrument_value: Any = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Estimate the quantile effect among those who take the treatment exactly when an instrument offers it.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome, or a list of several.
        treatment: The column of the treatment that was taken.
        covariates: Columns measured before the offer, as a list or a formula.
        instrument: The column of the offer. `propensity`, `pairs` and `strata` describe how it was assigned.
        method: "dr" (debiased; the default), "regression" or "ipw" (plug-in), or "naive".
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        instrument_value: The label of the offer, likewise.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with one effect, "lqte": the local quantile treatment effect.

    Examples:
        >>> fit = qk.complier(qk.datasets.load("pension"), "nettfa", "p401k", instrument="e401k")
        >>> round(fit.at(0.5).estimate), round(fit.figures["share of compliers"], 2)
        (15, 0.7)
    """
    pipeline = Pipeline.of(options)
    chosen = _method(method, covariates, pipeline)
    estimand = Complier(outcome, treatment, covariates, instrument, chosen, treated_value, instrument_value)
    return pipeline.run(estimand, data)


@public_call
def dose_response(
    data: Any,
    outcome: Outcomes,
    dose: Hashable,
    covariates: Terms = None,
    *,
    at: float | Sequence[float] | None = None,
    bandwidth: float | None = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Estimate the quantiles that an outcome would have if everyone took the same dose of a continuous treatment.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome, or a list of several.
        dose: The column of the dose. Many rows with the dose 0 count as an arm of their own.
        covariates: Columns measured before the dose, as a list or a formula.
        at: The doses, within the data's range. The default is its deciles, and a heap at 0.
        bandwidth: The standard deviation of the kernel, in the dose's units. By default it is the dose's spread times
            n^(−1/4), wider where rows are sparse, and narrower where the response bends.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effect "quantile" and the label `dose`. Its band holds for all doses and levels at once.

    Examples:
        >>> data = qk.simulation.design("dose").sample(1000, seed=1)
        >>> fit = qk.dose_response(data, "y", "d", ["x1"], at=[-0.5, 0.5], outcome_model="location_scale", seed=1)
        >>> print(f"One more unit raises the median by {fit.difference(dose=(0.5, -0.5)).at(0.5):.0f}.")
        One more unit raises the median by 1.
    """
    pipeline = Pipeline.of(options)
    pipeline.refuse(("trim", "jitter"), "with a dose")
    pipeline.refuse(("strata",), "with a dose", "Give its column among the covariates instead, as a category.")
    pipeline.refuse(("pairs",), "with a dose", "Give its column as cluster instead.")
    pipeline.refuse(("matched_on",), "with a dose", "Give its columns among the covariates instead.")
    return pipeline.run(DoseResponse(outcome, dose, covariates, at, bandwidth), data)


@public_call
def estimate(estimand: Estimand, data: Any, **options: Unpack[SharedOptions]) -> Result:
    """Estimate an estimand of your own.

    Args:
        estimand: An object with `columns`, `effects`, `debiased`, `nuisances(sample)` and `moments(sample, fitted)`.
        data: A pandas or polars frame, or the path of a file.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effects that the estimand names.

    Examples:
        >>> from qtekit.extend import Moment, Numeric
        >>> class Weight:
        ...     columns, effects, debiased = {"y": Numeric("bwght")}, {"weight": ("all",)}, True
        ...     def nuisances(self, sample): return {}
        ...     def moments(self, sample, fitted): return {"all": Moment((1, sample["y"]))}
        >>> qk.estimate(Weight(), qk.datasets.load("birthweight")).at(0.5).estimate
        3425.0
    """
    absent = [
        name for name in ("columns", "effects", "debiased", "nuisances", "moments") if not hasattr(estimand, name)
    ]
    if isinstance(estimand, type) or absent:
        fault = f"has no {listed(absent)}" if absent else "is a class; pass an instance"
        raise InputError(f"estimand, the first argument, {fault}. See qtekit.extend.Estimand.")
    return Pipeline.of(options).run(estimand, data)


def _kind_of_effect(
    method: str, event: Hashable, event_value: Any, recipe: str | None, pipeline: Pipeline
) -> Callable[..., Qte]:
    lost = {"weight": MissingAtRandom, "bounds": LeeBounds}.get(pipeline.settings.missing)
    if event is None:
        if event_value is not None:
            raise InputError("event_value has no effect without event. Remove it.")
        return lost or {"tmle": Tmle, "ldml": Ldml}.get(method, Qte)
    if lost:
        raise InputError(
            f"missing={pipeline.settings.missing!r} cannot be combined with event. A row that was lost is censored: "
            "give it the last time at which it was seen, and the event 0."
        )
    if recipe is not None:
        raise InputError(
            "recipe cannot be used with event, as no published estimator here allows for censoring. Remove recipe."
        )
    pipeline.refuse(("jitter", "resolution"), "with event")
    return partial(Censored, event=event, event_value=event_value)


def _keeps_outcome_model(recipe: Recipe, pipeline: Pipeline) -> bool:
    """A linear learner in its place would turn one model of both arms into a constant effect."""
    overrides = [each.learner for each in read_overrides(pipeline.settings) if each.key.startswith("outcome")]
    chosen = [each for each in (pipeline.settings.outcome_model, *overrides) if each is not None]
    return all((each if isinstance(each, str) else label(each)) == recipe.outcome_model for each in chosen)


def _adjusts(covariates: Any, pipeline: Pipeline) -> bool:
    given = covariates is not None and not (isinstance(covariates, Sized) and len(covariates) == 0)
    return given or any(override.covariates is not None for override in read_overrides(pipeline.settings))


def _method(method: str | None, covariates: Any, pipeline: Pipeline) -> str:
    if method is not None:
        return method
    return "dr" if _adjusts(covariates, pipeline) or isinstance(pipeline.settings.propensity, Known) else "naive"


def _effect_method(given: str | None, recipe: Recipe, covariates: Any, pipeline: Pipeline) -> str:
    method = recipe.method if given is None else given
    if _adjusts(covariates, pipeline):
        return "dr" if method is None else method
    propensity, declared = pipeline.settings.propensity, pipeline.declared
    if method is None:
        return "ipw" if isinstance(propensity, Known) else "naive"
    supplied = isinstance(propensity, Known) or (
        propensity is None and (declared.pairs, declared.strata) != (None,) * 2
    )
    if method in ("dr", "regression", "tmle", "ldml") or (method == "ipw" and not supplied):
        subject, argument = ("This recipe", "recipe") if given is None else (f"The method {method!r}", "method")
        raise InputError(f"{subject} adjusts for covariates, and there are none. Give some, or leave {argument} out.")
    return method
