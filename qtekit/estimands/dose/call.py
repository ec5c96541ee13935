"""The public call `qk.dose_response`."""

from collections.abc import Hashable, Sequence
from typing import Any, Unpack

from qtekit.estimands.dose.equation import HEAP, DoseResponse
from qtekit.estimands.dose.plots import PLOTS
from qtekit.extend import MomentOptions, Pipeline, Result, Terms, question

_WHY_NOT = {
    "strata": "A dose has no arms with fixed shares. Give its column among the covariates instead, as a category.",
    "pairs": "A dose has no two arms to pair. Give its column as cluster instead.",
    "matched_on": "A dose has no two arms to pair. Give its columns among the covariates instead.",
    "jitter": "Outcomes are moved to each dose, and so are no longer counts. Remove it.",
}


def _upgrade(document: dict[str, Any]) -> None:
    for curve in document["curves"]:
        contrast = curve["contrast"]
        is_level = contrast["kind"] == "sum" and len(contrast["terms"]) == 1
        curve.update(role="level" if is_level else "effect", band_over="dose")
    document["facts"]["settings"] = {"has_heap": any(name.startswith(HEAP) for name in document["figures"])}
    document["wording"]["table_rows"] = {"Arms": f"Doses of {document['wording']['columns'].get('dose', 'the dose')}"}


@question(flag="dose", plots=PLOTS, why_not=_WHY_NOT, upgrade=_upgrade)
def dose_response(
    data: Any,
    outcome: Any,
    dose: Hashable,
    covariates: Terms = None,
    *,
    at: float | Sequence[float] | None = None,
    bandwidth: float | None = None,
    **options: Unpack[MomentOptions],
) -> Result:
    """Estimate the quantiles that an outcome would have if everyone took the same dose of a continuous treatment.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome, or a list of several.
        dose: The column of the dose. Many rows with the dose 0 count as an arm of their own.
        covariates: Columns measured before the dose, as a list or a formula.
        at: The doses, within the data's range. The default is its deciles, and a heap at 0.
        bandwidth: The standard deviation of the kernel, in the dose's units. By default it is the dose's spread times
            n^(−1/4), wider where rows are sparse, and narrower where the response bends.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effect "quantile" and the label `dose`. Its band holds for all doses and levels at once.

    Examples:
        >>> data = qk.simulation.design("dose").sample(1000, seed=1)
        >>> fit = qk.dose_response(data, "y", "d", ["x1"], at=[-0.5, 0.5], outcome_model="location_scale", seed=1)
        >>> print(f"One more unit raises the median by {fit.difference(dose=(0.5, -0.5)).at(0.5):.0f}.")
        One more unit raises the median by 1.
    """
    return Pipeline.of(options).run(DoseResponse(outcome, dose, covariates, at, bandwidth), data)
