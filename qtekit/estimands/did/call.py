"""The public call `qk.did`."""

from collections.abc import Hashable
from typing import Any, Literal, Unpack

from qtekit.estimands.did.estimand import Did, role_of
from qtekit.estimands.did.plots import PLOTS
from qtekit.estimands.did.words import SHOWN
from qtekit.extend import InputError, LearnerOptions, Pipeline, Recipe, Result, Terms, question

# No method here is debiased. The bootstrap needs parametric models, and refits them hundreds of times.
_LEARNERS = Recipe(propensity="logit", outcome_model="qr")
_FLAGS = {"start": {"type": "value"}, "never": {"nargs": "*", "type": "value"}}


def _upgrade(document: dict[str, Any]) -> None:
    document["wording"].update(SHOWN)
    for curve in document["curves"]:
        curve["role"] = role_of(curve["labels"])


@question(flag="time", plots=PLOTS, flags=_FLAGS, upgrade=_upgrade)
def did(
    data: Any,
    outcome: Any,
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
    **options: Unpack[LearnerOptions],
) -> Result:
    """Estimate the quantile effect on the treated from when they were treated, by a difference in differences.

    Args:
        data: A pandas or polars frame, or the path of a file, with one row for each unit and period.
        outcome: The column of the outcome, or a list of several.
        covariates: Columns that the groups' trends may depend on, as a list or a formula. In a panel, each comparison
            reads them in its earlier period.
        time: The column of the period: numbers, dates, text such as "2018m11" or "Jan 2021", digits such as 201804,
            or an ordered category.
        treated: The column that marks the treated group. With `unit` or `cluster`, it may instead be a status, which
            says in each row whether the treatment has begun.
        start: The period in which that group's treatment began. It is needed with more than two periods, unless
            `treated` is a status.
        first_treated: In place of those two, the column of each unit's first treated period.
        never: The code in `first_treated` for never treated, or a list of several, in place of the usual ones: 0, a
            negative number, 9999 and "never". A missing value and a time after the last period always mean never.
        frequency: What digits such as 201804 count, where the data do not show it.
        unit: The column of unit ids, for a panel. Errors are clustered by it unless `cluster` is given. That may
            have a single treated cluster, such as one state, or be the column `first_treated`.
        method: "cic" (changes-in-changes), "qdid" (a difference in differences at each level), or for a panel "copula"
            or "stable_copula", which needs two periods before the treatment.
        aggregate: One "overall" curve, or one for each "cohort", or for each "event_time" with placebo periods.
        controls: Those "not_yet" treated in a period, or only those "never" treated.
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        propensity: With covariates, the copula methods' model of who is treated. The default is "logit".
        outcome_model: With covariates, the other methods' model of the outcome. The default is "qr".
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effect "qtt". On tied outcomes, changes-in-changes adds `bound_low` and `bound_high`.

    Examples:
        >>> data = qk.simulation.design("timing").sample(3000, seed=1)
        >>> fit = qk.did(data, "y", time="period", treated="group", start=3, unit="unit", seed=1)
        >>> [round(fit.at(level)) for level in (0.25, 0.75)]
        [1, 2]
    """
    pipeline, ways = Pipeline.of(options), options.get("cluster")
    if isinstance(ways, list) and len(ways) == 2 and time in ways:
        (other,) = (name for name in ways if name != time)
        raise InputError(
            f"cluster: {time!r} is the time. A shock to a whole period cancels when its groups are compared, so it "
            f"leaves no error to cluster. Give cluster={other!r}."
        )
    if unit is not None:
        pipeline.refuse(("counts",), "with unit", "Give each unit its own rows.")
    timing = time, treated, first_treated, unit
    estimand = Did(outcome, covariates, *timing, method, aggregate, controls, treated_value, start, never, frequency)
    return pipeline.run(estimand, data, _LEARNERS)
