"""The public call `qk.decompose`."""

from collections.abc import Hashable
from typing import Any, Literal, Unpack

from qtekit.estimands.decomposition.equation import PANELS, Decomposition
from qtekit.extend import MomentOptions, Pipeline, Recipe, Result, Terms, question

# The detail is not debiased. Its bootstrap needs parametric models, and refits them hundreds of times.
_FOR_DETAIL = Recipe(propensity="logit", outcome_model="location_scale")


class Options(MomentOptions, total=False):
    trim: float | None
    jitter: bool


def _upgrade(document: dict[str, Any]) -> None:
    document["wording"]["panels"] = PANELS


@question(flag="group", upgrade=_upgrade)
def decompose(
    data: Any,
    outcome: Any,
    group: Hashable,
    covariates: Terms,
    *,
    reference: Any = None,
    detail: bool = False,
    bandwidth: float | None = None,
    method: Literal["dr", "ipw", "regression"] = "dr",
    **options: Unpack[Options],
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
    estimand = Decomposition(outcome, group, covariates, reference, method, detail, bandwidth)
    if detail:
        pipeline.refuse(
            ("resolution",), "with detail", "Its regressions would still read the rounded outcome. Remove it."
        )
    return pipeline.run(estimand, data, _FOR_DETAIL if detail else None)
