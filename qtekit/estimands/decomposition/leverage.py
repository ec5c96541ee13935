"""The rows that a weighted slope's standard error rests on, which give it its degrees of freedom.

A row's part in the variance of a slope is (weight × distance from the mean)². Reweighting puts the heaviest rows at the
far end of a covariate, so a handful may hold most of it, and the standard error is then as noisy as that of a handful.
The effective number of these parts is the degrees of freedom of Satterthwaite.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qtekit.extend import Array, Design


def deciding_weights(x: Array, groups: Sequence[Array], design: Design) -> Array:
    """The `weights` of a `Statistic` that compares slopes on the columns `x` between groups, each given by its weights.

    They are those of the group whose variance rests on the fewest units.
    """
    return max((_parts(x, own, design) for own in groups), key=lambda parts: _concentration(parts, design))


def _parts(x: Array, group: Array, design: Design) -> Array:
    """Each row's part in the variance, per unit of its sampling weight. If no column varies, that of a mean."""
    weights = group * design.weights
    means = np.average(x, axis=0, weights=weights)
    squares = (x - means) ** 2
    variances = np.average(squares, axis=0, weights=weights)
    varies = variances > 1e-24 * means**2
    distances = squares[:, varies] @ (1 / variances[varies]) if varies.any() else 1
    parts = group * weights / design.counts * distances
    # Where one row holds most of the variance, it has made the standard error large already.
    others = parts @ design.weights / (design.weights / design.counts) - parts
    return np.asarray(np.minimum(parts, others / 2) if design.row_count(parts > 0) > 1 else parts)


def _concentration(parts: Array, design: Design) -> float:
    return design.standard_error(parts * design.weights) / float(parts @ design.weights)
