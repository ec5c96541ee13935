"""Effects on summaries of a distribution other than one quantile."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qtekit.checks import Array, check_between, check_choice
from qtekit.errors import InputError, listed
from qtekit.results.arm import Arm
from qtekit.results.evidence import Evidence, Pair, Quantity, signed
from qtekit.results.intervals import Interval, centre_and_error

Summary = Callable[[Arm], tuple[float, Array]]


def effect_on(name: str, evidence: Evidence, pair: Pair, options: dict[str, Any]) -> tuple[str, Interval]:
    """Return the name of the summary in words, and the effect on it."""
    check_choice("The name of a functional", name, FUNCTIONALS)
    try:
        inspect.signature(FUNCTIONALS[name]).bind(evidence, pair, **options)
    except TypeError as error:
        allowed = list(inspect.signature(FUNCTIONALS[name]).parameters)[2:]
        raise InputError(f"The functional {name!r} takes {listed(allowed) or 'no options'}: {error}.") from None
    return FUNCTIONALS[name](evidence, pair, **options)


def _mean(evidence: Evidence, pair: Pair) -> tuple[str, Interval]:
    def summary(arm: Arm) -> tuple[float, Array]:
        return arm.solution.integrals[0], arm.draws.integrals[:, 0] - arm.solution.integrals[0]

    return "the mean", _difference(evidence, pair, summary)


def _tail_mean(evidence: Evidence, pair: Pair, *, level: float = 0.9, tail: str = "upper") -> tuple[str, Interval]:
    check_between("level", level, 0.0099, 0.9901)
    check_choice("tail", tail, ("upper", "lower"))

    def weight(shares: Array) -> Array:
        return (shares > level) / (1 - level) if tail == "upper" else (shares < level) / level

    words = f"the mean {'above' if tail == 'upper' else 'below'} the {level:g} quantile"
    return words, _difference(evidence, pair, partial(_weighted_quantiles, weight=weight, kink=level))


def _gini(evidence: Evidence, pair: Pair) -> tuple[str, Interval]:
    def summary(arm: Arm) -> tuple[float, Array]:
        mean, mean_errors = _weighted_quantiles(arm, np.ones_like)
        if arm.quantile(0.01) < 0 or mean <= 0:
            raise InputError(
                f"The Gini coefficient needs an outcome that is not negative and has a positive mean, but the "
                f"{arm.solution.name} outcome has the first percentile {arm.quantile(0.01):g} and the mean {mean:g}."
            )
        spread, spread_errors = _weighted_quantiles(arm, lambda shares: 2 * shares - 1)
        return spread / mean, (spread_errors - spread / mean * mean_errors) / mean

    return "the Gini coefficient", _difference(evidence, pair, summary)


def _share_below(evidence: Evidence, pair: Pair, *, threshold: float) -> tuple[str, Interval]:
    check_between("threshold", threshold, -np.inf)

    def summary(arm: Arm) -> tuple[float, Array]:
        share = float(arm.solution.curve.cdf(np.array([threshold], float))[0])
        inverse_size = float(arm.inverse_size(share))
        # A share near 0 or 1 gets the variance of one that is two rows away from it (Agresti and Coull).
        rarer = min(max(min(share, 1 - share), 2 * inverse_size), 0.5)
        return share, arm.standard_errors_near(share) * np.sqrt(inverse_size * rarer * (1 - rarer))

    return f"the share at or below {threshold:g}", _difference(evidence, pair, summary)


def _iqr(evidence: Evidence, pair: Pair) -> tuple[str, Interval]:
    return "the interquartile range", evidence.assess(difference_of_levels(pair, 0.75, 0.25)).interval


def _quantile_ratio(evidence: Evidence, pair: Pair, *, upper: float = 0.9, lower: float = 0.1) -> tuple[str, Interval]:
    check_between("upper", upper, 0, 1)
    check_between("lower", lower, 0, upper)
    for arm in (evidence.arms[name] for name in pair):
        least = arm.bounds(lower, np.array([max(evidence.rules.critical, 3.0)]))[0][0]
        if least <= 0:
            raise InputError(
                f"A quantile ratio needs a denominator that is clearly positive, but the {lower:g} quantile of the "
                f"{arm.solution.name} outcome may be as low as {least:g}. Raise lower, or use 'iqr'."
            )

    def ratios(top: Any, bottom: Any, other_top: Any = 0, other_bottom: Any = 1) -> Any:
        return top / np.maximum(bottom, 1e-300) - other_top / np.maximum(other_bottom, 1e-300)

    quantity = Quantity(difference_of_levels(pair, upper, lower).parts, ratios)
    # Draws of a ratio have heavy tails, which a standard deviation would follow.
    robust = Evidence(evidence.arms, evidence.rules, "range")
    with np.errstate(over="ignore", invalid="ignore"):
        return f"the ratio of the {upper:g} to the {lower:g} quantile", robust.assess(quantity).interval


def difference_of_levels(pair: Pair, upper: float, lower: float) -> Quantity:
    return Quantity(tuple(part for sign, name in signed(pair) for part in ((sign, name, upper), (-sign, name, lower))))


def _difference(evidence: Evidence, pair: Pair, summary: Summary) -> Interval:
    parts = [(sign, *summary(evidence.arms[name])) for sign, name in signed(pair)]
    estimate = float(sum(sign * value for sign, value, _ in parts))
    draws = estimate + np.sum([sign * errors for sign, _, errors in parts], axis=0)
    return evidence.rules.interval(estimate, centre_and_error(draws, "sd")[1], draws)


def _weighted_quantiles(arm: Arm, weight: Callable[[Array], Array], kink: float = 0.5) -> tuple[float, Array]:
    """Return ∫ J(u) Q(u) du for a J that is linear on either side of `kink`, and draws of its error."""
    curve = arm.solution.curve
    edges = np.union1d(curve.heights, kink)
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))  # Gauss's rule
    value = np.diff(edges) @ (weight(nodes) * curve.quantiles(nodes)).mean(axis=1)
    return float(value), _integral_errors(arm, weight)


def _integral_errors(arm: Arm, weight: Callable[[Array], Array]) -> Array:
    """−∫ J(F(θ)) e(θ) dθ for draws e of the CDF's error: interpolated between thresholds, and exact beyond them."""
    solution, shares = arm.solution, arm.shares
    knots, thresholds = solution.curve.knots, solution.thresholds
    points = np.union1d(thresholds, knots[(knots > thresholds[0]) & (knots < thresholds[-1])])
    middle = solution.curve.cdf((points[1:] + points[:-1]) / 2)
    position = np.interp(middle, shares, np.arange(len(shares)))
    lengths, cell = weight(middle) * np.diff(points), position.astype(int)
    loadings = np.bincount(cell, lengths * (1 + cell - position), len(shares) + 1)
    loadings = loadings + np.bincount(cell + 1, lengths * (position - cell), len(shares) + 1)
    outer = weight(np.array([0.005, 0.995])) * [-1, 1]
    return (arm.draws.integrals - solution.integrals)[:, 1:] @ outer - (arm.draws.cdf - shares) @ loadings[:-1]


FUNCTIONALS: dict[str, Callable[..., tuple[str, Interval]]] = {
    "mean": _mean,
    "tail_mean": _tail_mean,
    "iqr": _iqr,
    "quantile_ratio": _quantile_ratio,
    "gini": _gini,
    "share_below": _share_below,
}
