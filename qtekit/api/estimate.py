"""The call for an estimand that has none of its own."""

from typing import Any, Unpack

from qtekit.api.options import SharedOptions
from qtekit.api.pipeline import Pipeline
from qtekit.api.recording import question
from qtekit.base.errors import InputError, listed
from qtekit.equations.estimand import Estimand
from qtekit.result import Result


@question()
def estimate(estimand: Estimand, data: Any, **options: Unpack[SharedOptions]) -> Result:
    """Estimate an estimand of your own.

    Args:
        estimand: An object with `columns`, `effects`, `debiased`, `nuisances(sample)` and `moments(sample, fitted)`.
        data: A pandas or polars frame, or the path of a file.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with the effects that the estimand names.

    Examples:
        >>> from qtekit.extend import Moment, Numeric
        >>> class Weight:
        ...     columns, effects, debiased = {"y": Numeric("bwght")}, {"weight": ("all",)}, True
        ...     def nuisances(self, sample): return {}
        ...     def moments(self, sample, fitted): return {"all": Moment((1, sample["y"]))}
        >>> qk.estimate(Weight(), qk.datasets.load("birthweight")).at(0.5).estimate
        3425.0
    """
    absent = [
        name for name in ("columns", "effects", "debiased", "nuisances", "moments") if not hasattr(estimand, name)
    ]
    if isinstance(estimand, type) or absent:
        fault = f"has no {listed(absent)}" if absent else "is a class; pass an instance"
        raise InputError(f"estimand, the first argument, {fault}. See qtekit.extend.Estimand.")
    return Pipeline.of(options).run(estimand, data)
