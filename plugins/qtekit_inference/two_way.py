"""Bootstrap draws under two-way clusters.

Let V₁ and V₂ be the variances clustered each way, and V₁₂ that by their intersections, so that the true one is
V₁ + V₂ − V₁₂. Resampling both ways at once gives V₁ + V₂ + V₁₂. Resampling each way by itself, and adding the errors,
gives V₁ + V₂.
"""

from collections.abc import Sequence

import numpy as np

from qtekit.extend import Replicates


def with_errors_added(by_way: Sequence[list[Replicates]]) -> list[Replicates]:
    """The draws of the first of `design.ways`, plus the errors in those of the second if there is one."""
    if len(by_way) == 1:
        return by_way[0]
    return [_added(first, second) for first, second in zip(*by_way, strict=True)]


def _added(first: Replicates, second: Replicates) -> Replicates:
    count = min(len(first.quantiles), len(second.quantiles))  # some refits may have failed
    errors = (each[:count] - np.median(each, axis=0) for each in second)
    return Replicates(*(own[:count] + more for own, more in zip(first, errors, strict=True)))
