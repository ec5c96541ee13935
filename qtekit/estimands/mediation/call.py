"""The public call `qk.mediation`."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal, Unpack

from qtekit.estimands.mediation.equation import CITATIONS, GRID_POINTS, Mediation
from qtekit.extend import Pipeline, Result, SharedOptions, Terms, question


@question(flag="mediators", citations=CITATIONS)
def mediation(
    data: Any,
    outcome: Any,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    mediators: Sequence[Hashable] | str,
    method: Literal["dr", "ipw", "regression", "naive", "inverse_cdf"] | None = None,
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
    chosen = pipeline.usual_method(covariates) if method is None else method
    return pipeline.run(Mediation(outcome, treatment, covariates, chosen, treated_value, mediators, nested, grid), data)
