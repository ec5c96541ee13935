"""The least and the greatest value that an outcome can take, as far as its data show."""

import math
from collections.abc import Sequence

from qtekit.equations.tabulation import Tabulation
from qtekit.equations.tally import Tally

UNLIMITED = (-math.inf, math.inf)
PILE = 5  # so many rows on the most extreme value make it a floor or a ceiling
SCALES = (5, 10)


def possible_range(solvers: Sequence[Tabulation]) -> tuple[float, float]:
    """Read from the outcomes of all arms together. Before rounding, a value may have been half a step further out."""
    arms = [solver.outcomes for solver in solvers if solver.outcomes.values.size]
    if not arms:
        return UNLIMITED
    least, most = float(min(arm.values[0] for arm in arms)), float(max(arm.values[-1] for arm in arms))
    is_score = least >= 0 and most <= SCALES[-1] and all(len(arm.values) <= SCALES[-1] + 1 for arm in arms)
    is_score = is_score and all((arm.values % 1 == 0).all() for arm in arms)
    low = least if _is_pile(arms, 0, least) else _floor(least, is_score)
    high = most if _is_pile(arms, -1, most) else _ceiling(least, most, is_score)
    high = math.inf if any(solver.moment.horizon is not None for solver in solvers) else high
    rounding = solvers[0].moment.rounding
    half = 0 if rounding is None else rounding.step / 2
    return min(low, least - half), max(high, most + half)


def _is_pile(arms: Sequence[Tally], end: int, value: float) -> bool:
    return sum(arm.counts[end] for arm in arms if arm.values[end] == value) >= PILE


def _floor(least: float, is_score: bool) -> float:
    if is_score:
        return min(least, 1.0)
    return 0.0 if least >= 0 else -math.inf


def _ceiling(least: float, most: float, is_score: bool) -> float:
    if least >= 0 and most <= 1:
        return 1.0
    if is_score:
        return float(min(top for top in SCALES if top >= most))
    return 0.0 if most <= 0 else math.inf
