"""The public call `qk.complier`."""

from collections.abc import Hashable
from typing import Any, Unpack

from qtekit.estimands.complier.equation import CITATIONS, Complier
from qtekit.extend import Pipeline, Result, SharedOptions, Terms, methods, question


@question(flag="instrument", citations=CITATIONS)
def complier(
    data: Any,
    outcome: Any,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    instrument: Hashable,
    method: methods.Method | None = None,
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
    chosen = pipeline.usual_method(covariates) if method is None else method
    estimand = Complier(outcome, treatment, covariates, chosen, treated_value, instrument, instrument_value)
    return pipeline.run(estimand, data)
