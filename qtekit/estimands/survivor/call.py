"""The public call `qk.survivor`."""

from collections.abc import Hashable
from typing import Any, Unpack

from qtekit.estimands.survivor.equation import CITATIONS, Survivor
from qtekit.extend import Pipeline, Result, SharedOptions, Terms, methods, question


@question(flag="survived", citations=CITATIONS)
def survivor(
    data: Any,
    outcome: Any,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    survived: Hashable,
    method: methods.Method | None = None,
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
    chosen = pipeline.usual_method(covariates) if method is None else method
    return pipeline.run(Survivor(outcome, treatment, covariates, chosen, treated_value, survived, survived_value), data)
