"""The public calls that ask what covariates account for: in a gap between groups, and in a quantile."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal, Unpack

from qtekit.api.options import Outcomes, SharedOptions, Terms
from qtekit.api.pipeline import RANDOMISED, Pipeline, public_call
from qtekit.api.planning import plan_outcomes
from qtekit.estimands.decomposition.equation import Decomposition
from qtekit.estimands.rif.equation import Rif
from qtekit.fitting.defaults import DETAIL, Recipe
from qtekit.result import Result


@public_call
def decompose(
    data: Any,
    outcome: Outcomes,
    group: Hashable,
    covariates: Terms,
    *,
    reference: Any = None,
    detail: bool = False,
    bandwidth: float | None = None,
    method: Literal["dr", "ipw", "regression"] = "dr",
    **options: Unpack[SharedOptions],
) -> Result:
    """Split the gap between two groups' quantiles into what their covariates account for, and the rest.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome, or a list of several.
        group: The column with the two groups.
        covariates: A list of column names, or a formula.
        reference: The group that is taken from the other, and whose outcomes are reweighted to the other's covariates.
            By default it is 0, false or no.
        detail: Whether to split both parts by covariate, with a category as one term. The default learners are then
            "logit" and "location_scale", and every step is bootstrapped.
        bandwidth: With `detail`, the standard deviation of the kernel for the outcome's density, as in `qk.rif`.
        method: "dr" (doubly robust), "ipw" or "regression".
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effects "total", "composition" and "structure". With `detail` those two have the label
            `term`, and their curves add up to the total with "specification_error" and "reweighting_error".

    Examples:
        >>> data = qk.simulation.design("gap").sample(2000, seed=1)
        >>> fit = qk.decompose(data, "y", "group", ["x1"], propensity="logit", outcome_model="location_scale", seed=1)
        >>> {effect: round(fit.at(0.5, effect=effect)) for effect in ("total", "composition", "structure")}
        {'total': 2, 'composition': 1, 'structure': 1}
    """
    pipeline = Pipeline.of(options)
    pipeline.refuse(RANDOMISED, "in a decomposition")
    estimand = Decomposition(outcome, group, covariates, reference, method, detail, bandwidth)
    if detail:
        pipeline.refuse(("resolution",), "with detail")
    return pipeline.run(estimand, data, DETAIL if detail else None)


@public_call
def rif(
    data: Any,
    outcome: Outcomes,
    covariates: Terms,
    *,
    absorb: Hashable | list[Hashable] = None,
    bandwidth: float | None = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Estimate how the outcome's own quantiles respond to each covariate, by unconditional quantile regression.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome, or a list of several.
        covariates: A list of column names, or a formula.
        absorb: A column, or a list of them, whose values each get a fixed effect. There may be any number of values.
            Without `cluster`, errors are clustered by the one with the most values, if it has over 30.
        bandwidth: The standard deviation of the Gaussian kernel for the outcome's density, in the outcome's units. By
            default the density comes from the spacing of the outcomes around each level.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effect "rif" and the label `term`. Without `absorb`, the last term is "(intercept)".

    Examples:
        >>> fit = qk.rif(qk.datasets.load("union"), "lwage", ["union", "exper"], absorb="nr", cluster="nr", seed=1)
        >>> print(f"{fit.at(0.25, term='union'):.1f}")
        0.1
    """
    pipeline = Pipeline.of(options)
    pipeline.refuse(("resolution", *RANDOMISED), "in a RIF regression")
    effects = [] if absorb is None else absorb if isinstance(absorb, list) else [absorb]
    estimand = Rif(outcome, covariates, effects, bandwidth)
    return _clustered_by_unit(pipeline, estimand, data).run(estimand, data)


def _clustered_by_unit(pipeline: Pipeline, estimand: Rif, data: Any) -> Pipeline:
    """The rows that share a fixed effect belong together, unless the user has declared what does."""
    declared = pipeline.declared
    given = declared.cluster, declared.survey_strata, declared.replicate_weights
    if not estimand.absorb or any(each is not None for each in given):
        return pipeline
    outcomes = plan_outcomes(estimand, data, declared, pipeline.labels, pipeline.settings, Recipe(), {})
    return replace(pipeline, declared=replace(declared, cluster=estimand.unit(outcomes.whole.sample)))
