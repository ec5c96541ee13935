"""The public call `qk.discontinuity`."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal, Unpack

from qtekit.estimands.discontinuity.estimand import Discontinuity
from qtekit.estimands.discontinuity.plots import PLOTS
from qtekit.extend import CommonOptions, Pipeline, Result, question


class Options(CommonOptions, total=False):
    resolution: float | Mapping[Any, float] | None


@question(flag="running", plots=PLOTS, flags={"cutoff": {"type": "value"}})
def discontinuity(
    data: Any,
    outcome: Any,
    *,
    running: Hashable,
    cutoff: Any = 0,
    treats: Literal["at_or_above", "above", "at_or_below", "below"] | None = None,
    treatment: Hashable = None,
    bandwidth: float | None = None,
    treated_value: Any = None,
    **options: Unpack[Options],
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
    ways = options.get("cluster")
    if isinstance(ways, list) and len(ways) == 2 and ways.count(running) == 1:  # its shocks are allowed for anyway
        options["cluster"] = ways[1 - ways.index(running)]
    estimand = Discontinuity(outcome, running, cutoff, treatment, treated_value, bandwidth, treats)
    return Pipeline.of(options).run(estimand, data)
