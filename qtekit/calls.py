"""The public calls. Each builds an estimand and settings, and hands them to one pipeline."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence, Sized
from typing import Any

from qtekit.checks import as_levels
from qtekit.data.declared import Declared
from qtekit.data.prepare import prepare
from qtekit.errors import InputError
from qtekit.estimands.effect import Effect
from qtekit.fitting.choices import extra_columns, read_overrides
from qtekit.fitting.plan import make_plan
from qtekit.fitting.problem import solve_problem
from qtekit.fitting.recipes import Recipe, find_recipe
from qtekit.fitting.schemes import choose_scheme
from qtekit.fitting.settings import DEFAULT_CLIP, DEFAULT_LEVELS, Known, Settings, seed_or_new
from qtekit.fitting.workers import one_blas_thread
from qtekit.protocols import Estimand
from qtekit.results.result import Result, announce, conclude


def qte(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Sequence[Hashable] | str | None = None,
    *,
    quantiles: float | Sequence[float] = DEFAULT_LEVELS,
    target: str = "all",
    method: str | None = None,
    recipe: str | None = None,
    propensity: Any = None,
    outcome_model: Any = None,
    inference: Any = None,
    nuisances: Mapping[str, Any] | None = None,
    treated_value: Any = None,
    weights: Hashable = None,
    cluster: Hashable = None,
    strata: Hashable = None,
    pairs: Hashable = None,
    matched_on: Sequence[Hashable] | str | None = None,
    missing: str = "raise",
    clip: float | None = DEFAULT_CLIP,
    folds: int | None = None,
    repeats: int = 1,
    average: str = "nuisances",
    confidence: float = 0.95,
    interval: str = "wald",
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> Result:
    """Estimate what a binary treatment did to the quantiles of an outcome.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome.
        treatment: The column of the treatment, with two values.
        covariates: A list of column names, which are never evaluated, or a formula such as `"age + C(region)"`.
        quantiles: The levels, each strictly between 0 and 1.
        target: "all" for the effect on everyone, or "treated" for the effect on the treated.
        method: "dr" (doubly robust; the default with covariates), "ipw", "regression" or "naive".
        recipe: A published estimator: "bdr", "bdrs", "bom" or "boms". Other arguments override its settings.
        propensity: A plugin's name, a learner, a scikit-learn classifier or `qk.known(...)`. The default is "bart",
            or with `pairs`, `strata` or `matched_on` the design's own treated shares.
        outcome_model: A plugin's name or a learner. The default is "adaptive_lasso".
        inference: A plugin's name, a scheme, or "none". The default is one that is valid for the method and design.
        nuisances: For "propensity", "outcome", "outcome_treated" or "outcome_control": a learner, covariates (a list,
            or a formula that starts with "~"), or a dict with the keys "learner" and "covariates".
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        weights: The column of sampling weights.
        cluster: The column of cluster ids.
        strata: The column of the blocks within which treatment was randomised.
        pairs: The column of pair ids.
        matched_on: The variables that the pairs were formed on, and no others.
        missing: "raise", "drop" (leave out incomplete rows) or "indicate" (fill and flag gaps in covariates).
        clip: The least value of a propensity in a denominator; 0 or None for no clipping.
        folds: The number of folds for cross-fitting every learner, or 1 for none. By default each learner's
            declaration decides.
        repeats: The number of splits into folds whose equations are pooled.
        average: "nuisances" solves once, at the posterior means. "estimates" solves under each of 100 posterior
            draws and averages the solutions.
        confidence: The coverage of intervals and bands, and one minus the level of tests.
        interval: "wald", "basic" or "percentile".
        seed: Gives the same numbers for any `n_jobs`. Without one, the result records the seed that it drew.
        n_jobs: The number of cores, or -1 for all.
        progress: Whether work that takes more than two seconds shows a bar.

    Raises:
        InputError: The data or an argument cannot be used. It is a `QtekitError` and a `ValueError`.
    """
    settings = Settings(
        levels=as_levels("quantiles", quantiles),
        seed=seed_or_new(seed),
        propensity=propensity,
        outcome_model=outcome_model,
        nuisances=nuisances,
        missing=missing,
        clip=0 if clip is None else clip,
        folds=folds,
        repeats=repeats,
        average=average,
        confidence=confidence,
        interval=interval,
        n_jobs=n_jobs,
        progress=progress,
    )
    bundle, declared = find_recipe(recipe), Declared(weights, cluster, strata, pairs, matched_on)
    method = _method(bundle.method if method is None else method, covariates, settings, declared)
    estimand = Effect(outcome, treatment, covariates, method, target, treated_value)
    return _run(estimand, data, declared, settings, bundle, inference)


def _method(method: str | None, covariates: Any, settings: Settings, declared: Declared) -> str:
    given = covariates is not None and not (isinstance(covariates, Sized) and len(covariates) == 0)
    if given or any(override.covariates is not None for override in read_overrides(settings)):
        return "dr" if method is None else method
    is_known = isinstance(settings.propensity, Known)
    if method is None:
        return "ipw" if is_known else "naive"
    by_design = settings.propensity is None and (declared.pairs, declared.strata) != (None, None)
    if method in ("dr", "regression") or (method == "ipw" and not (is_known or by_design)):
        raise InputError(
            f"The method {method!r} adjusts for covariates, and there are none. Give some, or use 'naive'."
        )
    return method


def _run(
    estimand: Estimand, data: Any, declared: Declared, settings: Settings, recipe: Recipe, inference: Any
) -> Result:
    with one_blas_thread():
        sample = prepare(data, {**estimand.columns, **extra_columns(settings)}, declared, settings.missing)
        plan = make_plan(estimand, sample, settings, recipe)
        scheme = choose_scheme(inference, plan)
        result = conclude(solve_problem(plan), scheme)
    announce(result.warnings)
    return result
