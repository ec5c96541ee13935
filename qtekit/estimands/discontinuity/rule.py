"""The rule of a cutoff: which rows lie on it, which side they belong to, and which side is treated."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import betaincc

from qtekit.estimands.discontinuity import local
from qtekit.extend import Array, Design

RULES = ("at_or_above", "below", "above", "at_or_below")  # where several fit the data, the first is taken
MOST_ROUNDING = 0.002  # of the distance to the nearest value that is clearly off the cutoff
FALSE_ALARMS = 0.001  # that the rows on the cutoff seem not to belong to their own side
_PAST_THE_MIDDLE = 0.025
_BY_CHANCE = 1e-5  # that rows of a continuous score lie as near
_MOST_ROUNDED_VALUES = 50


def rule_for(treats_upper: bool, cutoff_is_upper: bool) -> str:
    side = "above" if treats_upper else "below"
    return f"at_or_{side}" if treats_upper == cutoff_is_upper else side


def treats_upper(rule: str) -> bool:
    return rule.endswith("above")


def cutoff_is_upper(rule: str) -> bool:
    """Whether the rows on the cutoff belong to the upper side."""
    return rule in ("at_or_above", "below")


def side_words(rule: str) -> tuple[str, str]:
    """The lower side and the upper."""
    return ("below", "at or above") if cutoff_is_upper(rule) else ("at or below", "above")


def rounding_of(running: Array, cutoff: float, copies: Array | None = None) -> float:
    """How far from the cutoff a score may lie by rounding alone, as 2.3 does in single precision.

    A score that was centred has lost the size that its rounding came from. But it lies hundreds of times nearer to the
    cutoff than any other value. A cutoff such as 50.001 is itself set off on purpose, and has no such scores.
    """
    apart = np.abs(running - cutoff)
    distances = np.unique(apart)[: _MOST_ROUNDED_VALUES + 1]
    is_near, total = apart <= distances[-1], len(running) if copies is None else copies.sum()
    rows = np.bincount(np.searchsorted(distances, apart[is_near]), None if copies is None else copies[is_near])
    with np.errstate(over="ignore"):
        single, is_single = float(np.float32(cutoff)), (running.astype(np.float32) == running).all()
    found = max(1e-14 * abs(cutoff), abs(single - cutoff) if is_single and single % 1 else 0)
    nearer, further = distances[:-1], distances[1:]
    for near, far, count in zip(nearer.tolist(), further.tolist(), np.cumsum(rows).tolist(), strict=False):
        is_round = abs(round(cutoff, 2 - round(math.log10(far))) - cutoff) <= found
        if is_round and near < MOST_ROUNDING * far and (near / far) ** count < _BY_CHANCE and 2 * count < total:
            found = max(found, near)
    return found


def side_of_cutoff(distances: Array, taken: Array, bandwidth: float, design: Design) -> str:
    """Where the rows on the cutoff belong by their treatment: "upper" unless that is ruled out, "lower", or "between".

    They are on the lower side if their treated share is also clearly past the middle of the two sides' shares.
    """
    is_on = distances == 0
    (lower, _), (upper, error) = (
        _share_at_cutoff(
            np.flatnonzero(side & ~is_on & (np.abs(distances) < bandwidth)), distances / bandwidth, taken, design
        )
        for side in local.sides(distances)
    )
    share = np.average(taken[is_on], weights=design.weights[is_on])
    units = design.row_count(is_on) if design.clusters is None else design.fewest_units(is_on)
    if upper < lower:
        share, lower, upper = 1 - share, 1 - lower, 1 - upper
    treated, chances = round(share * units), np.clip([upper - 2 * error, (lower + upper) / 2], 0, 1)
    # The binomial CDF, in a form that takes billions of units.
    as_few = betaincc(treated + 1, units - treated, chances) if treated < units else np.ones(2)
    return "upper" if as_few[0] > FALSE_ALARMS else "lower" if as_few[1] < _PAST_THE_MIDDLE else "between"


def _share_at_cutoff(rows: Array, distances: Array, taken: Array, design: Design) -> tuple[float, float]:
    """By a local line, with its standard error. The distances are shares of the bandwidth."""
    fit = local.coefficient_weights(distances[rows], design.weights[rows] * local.triangle(distances[rows], 1), 1)
    share, slope = fit @ taken[rows]
    scores = np.zeros(len(design))
    scores[rows] = fit[0] * (taken[rows] - share - slope * distances[rows])
    return float(share), design.standard_error(scores)
