"""The least and the greatest value that an outcome can take, as far as its data show."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.moment import Moment

UNLIMITED = (-math.inf, math.inf)
PILE = 5  # so many rows on the most extreme value make it a floor or a ceiling
SCALES = (5, 10)


def possible_range(moments: Sequence[Moment]) -> tuple[float, float]:
    """Read from the outcomes of all arms together. Before rounding, a value may have been half a step further out."""
    values = np.concatenate([moment.outcomes for moment in moments])
    if not values.size:
        return UNLIMITED
    low, high = _floor(values), _ceiling(values)
    rounding = moments[0].rounding
    half = 0 if rounding is None else rounding.step / 2
    return min(low, float(values.min()) - half), max(high, float(values.max()) + half)


def _floor(values: Array) -> float:
    least = float(values.min())
    if np.count_nonzero(values == least) >= PILE:
        return least
    if _is_score(values):
        return min(least, 1.0)
    return 0.0 if least >= 0 else -math.inf


def _ceiling(values: Array) -> float:
    most = float(values.max())
    if np.count_nonzero(values == most) >= PILE:
        return most
    if values.min() >= 0 and most <= 1:
        return 1.0
    if _is_score(values):
        return float(min(top for top in SCALES if top >= most))
    return 0.0 if most <= 0 else math.inf


def _is_score(values: Array) -> bool:
    return bool(values.min() >= 0 and values.max() <= SCALES[-1] and (values % 1 == 0).all())
