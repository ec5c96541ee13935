"""The public calls for natural experiments: a policy's timing, and a cutoff."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal, Unpack

from qtekit.api.options import Outcomes, SharedOptions, Terms
from qtekit.api.pipeline import RANDOMISED, Pipeline, public_call
from qtekit.base.errors import InputError
from qtekit.estimands.did.estimand import Did
from qtekit.estimands.discontinuity.estimand import Discontinuity
from qtekit.fitting.defaults import TIMING
from qtekit.result import Result


@public_call
def did(
    data: Any,
    outcome: Outcomes,
    covariates: Terms = None,
    *,
    time: Hashable,
    treated: Hashable = None,
    start: Any = None,
    first_treated: Hashable = None,
    never: Any = None,
    frequency: Literal["half_year", "quarter", "month", "week"] | None = None,
    unit: Hashable = None,
    method: Literal["cic", "qdid", "copula", "stable_copula"] = "cic",
    aggregate: Literal["overall", "event_time", "cohort"] = "overall",
    controls: Literal["not_yet", "never"] = "not_yet",
    treated_value: Any = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Estimate the quantile effect on the treated from when they were treated, by a difference in differences.

    Args:
        data: A pandas or polars frame, or the path of a file, with one row for each unit and period.
        outcome: The column of the outcome, or a list of several.
        covariates: Columns that the groups' trends may depend on, as a list or a formula. In a panel, each comparison
            reads them in its earlier period. The default learners are "qr" and "logit".
        time: The column of the period: numbers, dates, text such as "2018m11" or "Jan 2021", digits such as 201804,
            or an ordered category.
        treated: The column that marks the treated group. With `unit` or `cluster`, it may instead be a status, which
            says in each row whether the treatment has begun.
        start: The period in which that group's treatment began. It is needed with more than two periods, unless
            `treated` is a status.
        first_treated: In place of those two, the column of each unit's first treated period.
        never: The code in `first_treated` for never treated, or a list of several, in place of the usual ones: 0, a
            negative number, 9999 and "never". A gap and a time after the last period always mean never.
        frequency: What digits such as 201804 count, where the data do not show it.
        unit: The column of unit ids, for a panel. Errors are clustered by it unless `cluster` is given. That may
            have a single treated cluster, such as one state, or be the column `first_treated`.
        method: "cic" (changes-in-changes), "qdid" (a difference in differences at each level), or for a panel "copula"
            or "stable_copula", which needs two periods before the treatment.
        aggregate: One "overall" curve, or one for each "cohort", or for each "event_time" with placebo periods.
        controls: Those "not_yet" treated in a period, or only those "never" treated.
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effect "qtt". On tied outcomes, changes-in-changes adds `bound_low` and `bound_high`.

    Examples:
        >>> data = qk.simulation.design("timing").sample(3000, seed=1)
        >>> fit = qk.did(data, "y", time="period", treated="group", start=3, unit="unit", seed=1)
        >>> [round(fit.at(level)) for level in (0.25, 0.75)]
        [1, 2]
    """
    pipeline = Pipeline.of(options)
    pipeline.refuse(("trim", "jitter", "resolution", *RANDOMISED), "in a difference in differences")
    if pipeline.declared.crossed is not None and time in pipeline.declared.ways:
        (other,) = (name for name in pipeline.declared.ways if name != time)
        raise InputError(
            f"cluster: {time!r} is the time. A shock to a whole period cancels when its groups are compared, so it "
            f"leaves no error to cluster. Give cluster={other!r}."
        )
    if unit is not None:
        pipeline.refuse(("counts",), "with unit", "Give each unit its own rows.")
        if pipeline.declared.cluster is None:
            pipeline = replace(pipeline, declared=replace(pipeline.declared, cluster=unit, cluster_is_unit=True))
    timing = time, treated, first_treated, unit
    estimand = Did(outcome, covariates, *timing, method, aggregate, controls, treated_value, start, never, frequency)
    return pipeline.run(estimand, data, TIMING)


@public_call
def discontinuity(
    data: Any,
    outcome: Outcomes,
    *,
    running: Hashable,
    cutoff: Any = 0,
    treats: Literal["at_or_above", "above", "at_or_below", "below"] | None = None,
    treatment: Hashable = None,
    bandwidth: float | None = None,
    treated_value: Any = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Estimate the quantile effect at a cutoff, by a regression discontinuity.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome, or a list of several.
        running: The column of the score that the cutoff applies to. It may hold dates or periods, which then count
            in days, or in their own periods, from the cutoff. Where its values repeat, the intervals allow for a
            shock to each.
        cutoff: The score at which the treatment changes. A score that only rounding parts from it counts as on it.
        treats: Whom the rule treats: those "at_or_above" the cutoff, "above" it, "at_or_below" it or "below" it. By
            default that is read from `treatment`, and without one it is "at_or_above".
        treatment: The column of the treatment, if the cutoff only changes its chance.
        bandwidth: How far from the cutoff rows count, in the units of `running`. By default it is chosen from the data.
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effect "lqte", whose estimates are corrected for bias. `fit.plot("cutoff")` draws the
            quantiles on either side, and `fit.plot("bandwidth")` the effect under other bandwidths.

    Examples:
        >>> data = qk.simulation.design("cutoff").sample(20_000, seed=1)
        >>> print(f"{qk.discontinuity(data, 'y', running='r', seed=1).at(0.5):.0f}")
        1
    """
    pipeline = Pipeline.of(options)
    pipeline.refuse(RANDOMISED, "with a cutoff")
    if pipeline.declared.crossed is not None and running in pipeline.declared.ways:  # its shocks are allowed for anyway
        (other,) = (name for name in pipeline.declared.ways if name != running)
        pipeline = replace(pipeline, declared=replace(pipeline.declared, cluster=other, crossed=None))
    return pipeline.run(Discontinuity(outcome, running, cutoff, treatment, treated_value, bandwidth, treats), data)
