"""Effects on summaries of a distribution other than one quantile."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qtekit.base.checks import Array, check_between, check_choice
from qtekit.base.errors import InputError, listed
from qtekit.base.notices import Notice
from qtekit.equations.solution import LEAST_TAIL_ROWS, Solution
from qtekit.uncertainty.functionals.skew import skewed_interval
from qtekit.uncertainty.functionals.summaries import (
    Average,
    average_of,
    is_binary,
    is_blurred,
    rows_in_tail,
    share_of,
    weighted_quantiles,
    with_long_sides,
)
from qtekit.uncertainty.functionals.tails import Tail, tail_of
from qtekit.uncertainty.intervals.quantity import Quantity
from qtekit.uncertainty.intervals.rule import Interval
from qtekit.uncertainty.joint import JointInference
from qtekit.uncertainty.potential_outcome import PotentialOutcome

Weights: TypeAlias = Mapping[str, float]  # of each potential outcome in an effect

# The samples whose intervals miss also understate their skew, and a Gini coefficient is biased towards its short
# side as well. These multiples of the estimated skew come from simulations on lognormal and Pareto outcomes.
SKEW_OF_MEANS = 1.5
SKEW_OF_GINI = 2.0
MOST_UNSUPPORTED = 0.1
MONOTONE = ("mean", "tail_mean", "share_below")
_NO_ROWS = "Too few rows bear on it for an interval or a p-value."
_NO_MEAN = "A tail is too heavy for an interval or a p-value."
_UNKNOWN = "Too much of what it averages has no estimate."
_LOPSIDED = "The interval and the p-value allow for skew, so they are not those of the estimate and its error alone."


class Functional(NamedTuple):
    """An effect on a summary, with what it takes to judge whether the data support its interval.

    Attributes:
        words: The name of the summary.
        share: The share of each arm's rows that the summary rests on.
        tails: The tails whose extreme values it averages: 1 for the upper, −1 for the lower.
        is_share: Whether each arm's summary lies between 0 and 1.
    """

    words: str
    interval: Interval
    share: float = 1.0
    tails: tuple[int, ...] = ()
    is_share: bool = False


def effect_on(
    name: str, joint: JointInference, weights: Weights, options: dict[str, Any]
) -> tuple[str, Interval, list[Notice]]:
    """Return the name of the summary in words, the effect on it, and the warnings about its interval."""
    check_choice("The name of a functional", name, FUNCTIONALS)
    joint = joint.about(weights)
    try:
        inspect.signature(FUNCTIONALS[name]).bind(joint, weights, **options)
    except TypeError as error:
        allowed = list(inspect.signature(FUNCTIONALS[name]).parameters)[2:]
        raise InputError(f"The functional {name!r} takes {listed(allowed) or 'no options'}: {error}.") from None
    found, arms = FUNCTIONALS[name](joint, weights, **options), [joint.arms[each] for each in weights]
    for solution in (arm.solution for arm in arms if arm.solution.reach < 1):
        if 1 in found.tails or (found.tails and found.share > solution.reach):
            raise InputError(
                f"The {solution.name} curve reaches only the level {solution.reach:.3g}, so {found.words} is unknown. "
                "Use quantiles, or the functional 'share_below'."
            )
    if unknown := _unidentified(found, arms):
        return found.words, Interval(note=_UNKNOWN), unknown
    few = _too_few_rows(found, arms) or _unsupported(found, arms)
    interval, tails = found.interval, _heavy_tails(found, arms)
    if few or any(tail.lacks_mean for tail in tails.values()):
        note = _NO_ROWS if few else _NO_MEAN
        interval = interval._replace(conf_low=-math.inf, conf_high=math.inf, p_value=math.nan, note=note)
    elif found.tails and abs(interval.conf_low + interval.conf_high - 2 * interval.estimate) > interval.std_error:
        interval = interval._replace(note=_LOPSIDED)
    if found.is_share or found.tails:
        effect = Quantity(tuple((weight, arm, 0.5) for arm, weight in weights.items()))
        low, high = effect.between([(0.0, 1.0)] * len(weights)) if found.is_share else joint.limits(effect)
        low, high = min(low, interval.estimate), max(high, interval.estimate)
        interval = interval._replace(conf_low=max(interval.conf_low, low), conf_high=min(interval.conf_high, high))
    return found.words, interval, few or _tail_warnings(found, tails)


def ends_early(solution: Solution) -> bool:
    """Whether so much of it has no estimate that no mean of it is known."""
    low, high = solution.identified or (0, 1)
    return solution.reach < 1 or high - low < 1 - MOST_UNSUPPORTED


def _too_few_rows(found: Functional, arms: list[PotentialOutcome]) -> list[Notice]:
    least = min((arm.solution for arm in arms), key=lambda solution: solution.effective_rows)
    rows = found.share * least.effective_rows
    if rows >= LEAST_TAIL_ROWS - 1e-9:
        return []
    remedy = "Use more rows" if found.share == 1 else "Use more rows, or a summary nearer the middle"
    message = (
        f"Only {math.floor(10 * rows + 1e-6) / 10:g} effective rows of the {least.name} outcome bear on {found.words}, "
        f"and an interval needs {LEAST_TAIL_ROWS}. So it spans every possible value, and there is no p-value. {remedy}."
    )
    return [Notice("thin_tail", message)]


def _share_outside(levels: tuple[float, float] | None, found: Functional) -> float:
    first, last = levels or (0, 1)
    return min(sum(first if side < 0 else 1 - last for side in found.tails), 1)


def _unidentified(found: Functional, arms: list[PotentialOutcome]) -> list[Notice]:
    """By chance alone, a few rows of one group lie beyond all those of another. More leave an average unknown."""
    rows = min(arm.solution.effective_rows for arm in arms)
    most = max(MOST_UNSUPPORTED * found.share, min(LEAST_TAIL_ROWS / rows, found.share / 2))
    return [
        Notice(
            "no_estimate",
            f"The data cannot identify the outer {unknown:.0%} of the {solution.name} outcome, so {found.words} is "
            "unknown. Use effects on the quantiles between.",
        )
        for solution in (arm.solution for arm in arms)
        if (unknown := _share_outside(solution.identified, found)) > most
    ]


def _unsupported(found: Functional, arms: list[PotentialOutcome]) -> list[Notice]:
    """A composed distribution that does not say where it is identified is unknown beyond what its parts support."""
    return [
        Notice(
            "unsupported_levels",
            f"The data cannot identify the outer {unknown:.0%} of the {solution.name} outcome, so the "
            f"interval of {found.words} spans every possible value. Prefer effects on the quantiles between.",
        )
        for solution in (arm.solution for arm in arms if arm.solution.identified is None)
        if (unknown := _share_outside(solution.supported, found)) > MOST_UNSUPPORTED * found.share
    ]


def _heavy_tails(found: Functional, arms: list[PotentialOutcome]) -> dict[str, Tail]:
    """The tails that may have no finite mean, by their names. One that ends at a limit of the outcome has one."""
    return {
        f"{'upper' if side > 0 else 'lower'} tail of the {arm.solution.name} outcome": tail
        for arm in arms
        for side in found.tails
        if math.isinf(arm.solution.limits[side > 0])
        and (tail := tail_of(arm.solution.curve, rows_in_tail(arm, side), side))
        and tail.may_lack_mean
    }


def _tail_warnings(found: Functional, tails: Mapping[str, Tail]) -> list[Notice]:
    if not tails:
        return []
    meaning = (
        f"So the interval of {found.words} spans every possible value, and there is no p-value"
        if any(tail.lacks_mean for tail in tails.values())
        else f"The interval of {found.words} is wide, but no sample can bound what lies far beyond its last row"
    )
    message = (
        f"The {' and the '.join(tails)} {'is' if len(tails) == 1 else 'are'} so heavy that the mean may be infinite. "
        f"{meaning}. Check the extreme values, and prefer effects on quantiles."
    )
    return [Notice("heavy_tail", message)]


def _mean(joint: JointInference, weights: Weights) -> Functional:
    if _binary(joint, weights):
        zeros = [(weight, share_of(joint.arms[name], 0)) for name, weight in weights.items()]
        ones = [(weight, each.complement()) for weight, each in zeros]
        return Functional("the mean", skewed_interval(joint.rule, ones, net=True), is_share=True)
    averages = []
    for arm in (joint.arms[name] for name in weights):
        mean = arm.solution.integrals[0]
        averages.append(average_of(arm, mean, arm.draws.integrals[:, 0] - mean, np.ones_like))
    return Functional("the mean", _difference(joint, weights, averages, SKEW_OF_MEANS, (-1, 1)), tails=(-1, 1))


def _tail_mean(joint: JointInference, weights: Weights, *, level: float = 0.9, tail: str = "upper") -> Functional:
    check_between("level", level, 0.0099, 0.9901)
    check_choice("tail", tail, ("upper", "lower"))
    side, share = (1, 1 - level) if tail == "upper" else (-1, level)

    def weight(shares: Array) -> Array:
        return (side * (shares - level) > 0) / share

    averages = []
    for arm in (joint.arms[name] for name in weights):
        value, errors = weighted_quantiles(arm, weight, kink=level)
        averages.append(average_of(arm, value, errors, weight, share))
    words = f"the mean {'above' if tail == 'upper' else 'below'} the {level:g} quantile"
    interval = _difference(joint, weights, averages, SKEW_OF_MEANS, (side,))
    return Functional(words, interval, share, (side,), _binary(joint, weights))


def _gini(joint: JointInference, weights: Weights) -> Functional:
    interval = _difference(joint, weights, [_gini_of(joint.arms[name]) for name in weights], SKEW_OF_GINI, (1,))
    return Functional("the Gini coefficient", interval, tails=(1,), is_share=True)


def _gini_of(arm: PotentialOutcome) -> Average:
    mean, mean_errors = weighted_quantiles(arm, np.ones_like)
    if arm.quantile(0.01) < 0 or mean <= 0:
        raise InputError(
            f"The Gini coefficient needs an outcome that is not negative and has a positive mean, but the "
            f"{arm.solution.name} outcome has the first percentile {arm.quantile(0.01):g} and the mean {mean:g}."
        )
    spread, spread_errors = weighted_quantiles(arm, lambda shares: 2 * shares - 1)
    gini = spread / mean
    errors = (spread_errors - gini * mean_errors) / mean
    return average_of(arm, gini, errors, lambda shares: (2 * shares - 1 - gini) / mean)


def _share_below(joint: JointInference, weights: Weights, *, threshold: float) -> Functional:
    check_between("threshold", threshold, -np.inf)
    shares = []
    for name, weight in weights.items():
        arm = joint.arms[name]
        if (followed := arm.solution.followed) is not None and threshold > followed:
            raise InputError(
                f"threshold: too few rows of the {arm.solution.name} outcome were followed to {threshold:g}. Choose "
                f"{np.format_float_positional(followed, trim='-')} or less."
            )
        if is_blurred(arm, threshold):
            raise InputError(
                f"threshold: many rows have the value {threshold:g}, and the method scatters them to either side of it "
                f"in the {arm.solution.name} outcome. Choose a threshold away from it, or a method that keeps ties."
            )
        shares.append((weight, share_of(arm, threshold)))
    interval = skewed_interval(joint.rule, shares, net=True)
    return Functional(f"the share at or below {threshold:g}", interval, is_share=True)


def _iqr(joint: JointInference, weights: Weights) -> Functional:
    return Functional("the interquartile range", joint.assess(_between_levels(weights, 0.75, 0.25)).interval)


def _quantile_ratio(joint: JointInference, weights: Weights, *, upper: float = 0.9, lower: float = 0.1) -> Functional:
    check_between("upper", upper, 0, 1)
    check_between("lower", lower, 0, upper)
    for arm in (joint.arms[name] for name in weights):
        least = arm.bounds(lower, np.array([max(joint.rule.critical, 3.0)]))[0][0]
        if least <= 0:
            raise InputError(
                f"A quantile ratio needs a denominator that is clearly positive, but the {lower:g} quantile of the "
                f"{arm.solution.name} outcome may be as low as {least:g}. Raise lower, or use 'iqr'."
            )

    def ratios(*values: Any) -> Any:
        terms = zip(weights.values(), values[0::2], values[1::2], strict=True)
        return sum(weight * top / np.maximum(bottom, 1e-300) for weight, top, bottom in terms)

    quantity = Quantity(_between_levels(weights, upper, lower).parts, ratios)
    # Draws of a ratio have heavy tails, which a standard deviation would follow.
    robust = JointInference(joint.arms, joint.rule, "range")
    with np.errstate(over="ignore", invalid="ignore"):
        return Functional(f"the ratio of the {upper:g} to the {lower:g} quantile", robust.assess(quantity).interval)


def _between_levels(weights: Weights, upper: float, lower: float) -> Quantity:
    return Quantity(tuple(part for name, w in weights.items() for part in ((w, name, upper), (-w, name, lower))))


def _difference(
    joint: JointInference, weights: Weights, averages: Sequence[Average], times: float, tails: tuple[int, ...]
) -> Interval:
    """The interval of Σ weight × average, allowing for `times` the skew and for unseen rows in these `tails`."""
    summaries = with_long_sides(averages, times, tails)
    return skewed_interval(joint.rule, list(zip(weights.values(), summaries, strict=True)))


def _binary(joint: JointInference, weights: Weights) -> bool:
    return all(is_binary(joint.arms[name]) for name in weights)


FUNCTIONALS: dict[str, Callable[..., Functional]] = {
    "mean": _mean,
    "tail_mean": _tail_mean,
    "iqr": _iqr,
    "quantile_ratio": _quantile_ratio,
    "gini": _gini,
    "share_below": _share_below,
}
