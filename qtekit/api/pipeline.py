"""The arguments that every call shares, and the one pipeline that every call runs."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ParamSpec

from qtekit.base.checks import as_levels
from qtekit.base.errors import announce, suggestion
from qtekit.base.seeds import seed_or_new
from qtekit.base.workers import one_blas_thread
from qtekit.data.design.declared import Declared
from qtekit.data.prepare import prepare
from qtekit.estimands.protocol import Estimand
from qtekit.fitting.choices import extra_columns
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.plan import make_plan
from qtekit.fitting.problem import solve_problem
from qtekit.fitting.settings import DEFAULT_CLIP, DEFAULT_LEVELS, Settings
from qtekit.result import Result
from qtekit.uncertainty.infer import conclude
from qtekit.uncertainty.record import record_of
from qtekit.uncertainty.schemes import choose_scheme

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Shared:
    settings: Settings
    declared: Declared
    inference: Any

    def run(self, estimand: Estimand, data: Any, recipe: Recipe | None = None) -> Result:
        settings, recipe = self.settings, recipe or Recipe()
        sample = prepare(data, {**estimand.columns, **extra_columns(settings)}, self.declared, settings.missing)
        plan = make_plan(estimand, sample, settings, recipe)
        scheme = choose_scheme(self.inference, plan, recipe.inference)
        with one_blas_thread():  # only now, as it reaches just the libraries that the plugins have loaded
            result = conclude(solve_problem(plan), scheme)
        announce(result.warnings)
        return result


def shared_arguments(
    *,
    quantiles: float | Sequence[float] = DEFAULT_LEVELS,
    propensity: Any = None,
    outcome_model: Any = None,
    inference: Any = None,
    nuisances: Mapping[str, Any] | None = None,
    weights: Hashable = None,
    cluster: Hashable = None,
    strata: Hashable = None,
    pairs: Hashable = None,
    matched_on: Sequence[Hashable] | str | None = None,
    missing: str = "raise",
    clip: float | None = DEFAULT_CLIP,
    folds: int | None = None,
    repeats: int = 1,
    average: str | None = None,
    jitter: bool = False,
    resolution: float | None = None,
    confidence: float = 0.95,
    interval: str = "wald",
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> Shared:
    """The keywords that every call for an effect takes.

    Args:
        quantiles: The levels, each strictly between 0 and 1.
        propensity: The learner of every probability: a plugin's name, a learner or a scikit-learn classifier. The
            default is "bart", or "adaptive_logit" above 25,000 rows. The probability of assignment may be
            `qk.known(...)`; with `pairs`, `strata` or `matched_on` it is by default the design's own treated share.
        outcome_model: A plugin's name or a learner. The default is "adaptive".
        inference: A plugin's name, a scheme, or "none". The default is one that is valid for the method and design.
        nuisances: By the name of a nuisance, or the start of several names: a learner, covariates (a list, or a
            formula that starts with "~"), or a dict with the keys "learner" and "covariates".
        weights: The column of sampling weights.
        cluster: The column of cluster ids.
        strata: The column of the blocks within which treatment was randomised. A survey's sampling strata
            belong in the covariates.
        pairs: The column of pair ids.
        matched_on: The variables that the pairs were formed on, and no others.
        missing: "raise", "drop" (leave out incomplete rows) or "indicate" (fill and flag gaps in covariates).
        clip: The least value of a probability in a denominator; 0 or None for no clipping.
        folds: The number of folds for cross-fitting every learner, or 1 for none. By default each learner's
            declaration decides.
        repeats: The number of splits into folds whose equations are pooled.
        average: "nuisances" (the default) solves once, at the posterior means. "estimates" solves under each of 100
            posterior draws and averages the solutions.
        jitter: Whether outcome models learn from a count plus uniform noise. The estimates remain counts.
        resolution: The step that the outcome was rounded to, such as 1 for whole milliseconds. Each value is spread
            evenly over half a step each way, so the quantiles are those of the outcome before rounding.
        confidence: The coverage of intervals and bands, and one minus the level of tests.
        interval: "wald", "basic" or "percentile".
        seed: Gives the same numbers for any `n_jobs`. Without one, the result records the seed that it drew.
        n_jobs: The number of cores, or -1 for all.
        progress: Whether work that takes more than two seconds shows a bar.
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
        jitter=jitter,
        resolution=resolution,
        confidence=confidence,
        interval=interval,
        n_jobs=n_jobs,
        progress=progress,
    )
    return Shared(settings, Declared(weights, cluster, strata, pairs, matched_on), inference)


def with_shared(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Show the shared arguments in the signature and the help of a call that takes them as `**shared`."""
    own, common = inspect.signature(call), inspect.signature(shared_arguments).parameters.values()
    signature = own.replace(parameters=[*list(own.parameters.values())[:-1], *common])

    @functools.wraps(call)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in (name for name in kwargs if name not in signature.parameters):
            raise TypeError(f"{call.__name__}() has no argument {name!r}. {suggestion(name, signature.parameters)}")
        given = signature.bind(*args, **kwargs).arguments
        # A generator is read twice: for the fit and for the record.
        given = {name: list(value) if isinstance(value, Iterator) else value for name, value in given.items()}
        result = call(**given)  # type: ignore[call-arg]
        defaults = {name: each.default for name, each in signature.parameters.items() if each.default is not each.empty}
        return replace(result, _record=record_of(call.__name__, given, defaults, result.seed))

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__doc__ = (inspect.getdoc(call) or "") + (inspect.getdoc(shared_arguments) or "").partition("Args:")[2]
    return checked
