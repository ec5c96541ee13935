"""The public call `qk.longitudinal`."""

from collections.abc import Hashable, Sequence
from typing import Any, Unpack

from qtekit.estimands.longitudinal.equation import CITATIONS, Longitudinal
from qtekit.extend import Pipeline, Result, SharedOptions, Terms, methods, question

_FLAGS = {
    "covariates": {
        "nargs": "*",
        "action": "append",
        "help": "columns, or one formula that starts with ~; once for each period",
    },
    "regimes": {"nargs": 2, "type": lambda text: [*map(int, text.replace(",", ""))], "help": "such as 110 000"},
}


@question(flag="treatments", citations=CITATIONS, flags=_FLAGS)
def longitudinal(
    data: Any,
    outcome: Any,
    treatments: Sequence[Hashable],
    covariates: Sequence[Terms] | None = None,
    *,
    regimes: Sequence[Sequence[int]] | None = None,
    method: methods.Method | None = None,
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
    usual = pipeline.usual_method(None) if covariates is None else "dr"
    chosen = usual if method is None else method
    estimand = Longitudinal.of(outcome, treatments, covariates, regimes, chosen, treated_value)
    return pipeline.run(estimand, data)
