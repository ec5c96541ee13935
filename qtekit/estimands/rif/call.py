"""The public call `qk.rif`."""

from collections.abc import Hashable
from typing import Any, Unpack

from qtekit.estimands.rif.equation import PANELS, Rif, role_of
from qtekit.extend import CommonOptions, Pipeline, Result, Terms, question


def _upgrade(document: dict[str, Any]) -> None:
    document["wording"]["panels"] = PANELS
    for curve in document["curves"]:
        curve["role"] = role_of(curve["labels"].get("term"))


@question(upgrade=_upgrade)
def rif(
    data: Any,
    outcome: Any,
    covariates: Terms,
    *,
    absorb: Hashable | list[Hashable] = None,
    bandwidth: float | None = None,
    **options: Unpack[CommonOptions],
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
    effects = [] if absorb is None else absorb if isinstance(absorb, list) else [absorb]
    return Pipeline.of(options).run(Rif(outcome, covariates, effects, bandwidth), data)
