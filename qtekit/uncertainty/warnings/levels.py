"""Warnings about single levels: on a point mass, in a thin tail, or at the outcome's limits.

A ratio also gets one where it has no value, or where its sign misleads.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from qtekit.base.errors import listed
from qtekit.base.notices import Notice
from qtekit.equations.contrast import Bounds, Contrast, Ratio, names_in, within
from qtekit.equations.labels import Label
from qtekit.equations.solution import LEAST_TAIL_ROWS
from qtekit.uncertainty.findings import EffectCurve
from qtekit.uncertainty.intervals.quantity import Undefined, quantities_of
from qtekit.uncertainty.intervals.ties import Tie
from qtekit.uncertainty.joint import JointInference
from qtekit.uncertainty.potential_outcome import Arms, PotentialOutcome
from qtekit.uncertainty.warnings.merge_warnings import abridged, merged

MOST_RANGES = 3
LEVEL_CODES = ("point_mass", "thin_tail", "no_estimate", "unsupported_levels", "noisy_tail", "out_of_range")
BACKWARDS = "A percentage of a negative quantile reads backwards: it is negative where the outcome rises."
_NOISY = (
    "Levels in a tail that is lost in noise: {}. A CDF is a difference between groups here, and its own interval "
    "reaches 0 or 1 at these levels. Their intervals are wide and lopsided: use them, and not the standard errors."
)
_OUT_OF_RANGE = (
    "Levels at which a model puts a quantile outside the outcome's range ({}): {}. The limit is reported in its "
    "place. The model fits that tail badly: try another."
)


def level_warnings(
    arms: Arms, contrasts: Sequence[Contrast], levels: Sequence[float], *, from_draws: bool = True
) -> list[Notice]:
    """The warnings about single levels. They mention the intervals only if those are `from_draws`."""
    parts: dict[tuple[tuple[str, Label], ...], dict[str, PotentialOutcome]] = {}
    for name, arm in arms.items():
        parts.setdefault(tuple(arm.solution.part.items()), {})[name] = arm
    may_round = takes_resolution(arms, contrasts)
    return merged([(dict(labels), [*_of_part(each, levels, may_round, from_draws)]) for labels, each in parts.items()])


def takes_resolution(arms: Arms, contrasts: Sequence[Contrast]) -> bool:
    """Whether `resolution` is allowed: not for imputed or censored distributions, slopes or bounds."""
    has_bounds = any(isinstance(part, Bounds) for contrast in contrasts for part in within(contrast))
    has_slopes = any(name not in arms for contrast in contrasts for name in names_in(contrast))
    return not (has_bounds or has_slopes) and not any(arm.solution.supported for arm in arms.values())


def _of_part(arms: Arms, levels: Sequence[float], may_round: bool, from_draws: bool) -> Iterator[Notice]:
    has_draws = from_draws and all(arm.replicates is not None for arm in arms.values())
    reached = [level for level in levels if all(level <= arm.solution.reach for arm in arms.values())]
    if masses := {level: tie.value for level in levels if (tie := _worst_tie(arms, level))}:
        yield Notice("point_mass", _masses(arms, masses, has_draws, may_round))
    if found := levels_where(lambda arm, level: arm.tail_rows(level) < LEAST_TAIL_ROWS - 1e-9, arms, reached):
        yield Notice("thin_tail", _thin_tails(arms, found, has_draws))
    if found := levels_where(lambda arm, level: not arm.is_identified(level), arms, levels):
        yield Notice("no_estimate", _unidentified(arms, found, has_draws))
    if found := levels_where(lambda arm, level: arm.is_unsupported(level) and arm.is_identified(level), arms, levels):
        yield Notice("unsupported_levels", _unsupported(arms, found, has_draws))
    if has_draws and (found := levels_where(PotentialOutcome.is_lost_in_noise, arms, levels)):
        yield Notice("noisy_tail", _NOISY.format(listed(found, 12)))
    if found := levels_where(PotentialOutcome.is_out_of_range, arms, levels):
        yield Notice("out_of_range", _OUT_OF_RANGE.format(range_words(next(iter(arms.values()))), listed(found, 12)))


def range_words(arm: PotentialOutcome) -> str:
    low, high = arm.solution.limits
    if math.isinf(low) or math.isinf(high):
        return f"at least {low:.7g}" if math.isinf(high) else f"at most {high:.7g}"
    return f"from {low:.7g} to {high:.7g}"


def levels_where(holds: Callable[[PotentialOutcome, float], bool], arms: Arms, levels: Sequence[float]) -> list[float]:
    return [level for level in levels if any(holds(arm, level) for arm in arms.values())]


def _masses(arms: Arms, masses: Mapping[float, float], has_draws: bool, may_round: bool) -> str:
    ties = listed(sorted({float(f"{value:.7g}") for value in masses.values()}), 4)
    how = (
        " Many rows share one value, so quantiles move in steps there. The intervals allow for that, and may be wider "
        "than they need be. To compare shares, use fit.functional('share_below', threshold=...)."
    )
    # Ties at nothing but 0 and the ends of the range are real, and must not be spread out.
    if may_round and set(masses.values()) - {0.0, *next(iter(arms.values())).solution.limits}:
        how += " If every outcome was rounded to one step, set resolution."
    return f"Levels on or near a point mass (ties at {ties}): {listed(masses, 12)}.{how if has_draws else ''}"


def _worst_tie(arms: Arms, level: float) -> Tie | None:
    ties = [arm.tie_near(level) for arm in arms.values() if arm.mass_near(level) is not None]
    return max(filter(None, ties), key=lambda tie: (tie.coarse, tie.step), default=None)


def _thin_tails(arms: Arms, thin: Sequence[float], has_draws: bool) -> str:
    rows = min(arm.tail_rows(level) for arm in arms.values() for level in thin)
    how = " Their intervals allow for that, and are wide."
    if beyond := levels_where(PotentialOutcome.is_beyond_data, arms, thin):
        how += (
            f" At {listed(beyond, 12)} a quantile may lie past the last row, so there is no p-value, and the interval "
            "may rest on a guess of how heavy the tail is."
        )
    remedy = "More rows are needed" if 0.5 in thin else "Choose levels nearer the median, or collect more rows"
    return (
        f"Levels in a tail with too few rows (as few as {rows:.1f} effective rows of one arm beyond them): "
        f"{listed(thin, 12)}.{how if has_draws else ''} {remedy}."
    )


def _unidentified(arms: Arms, found: Sequence[float], has_draws: bool) -> str:
    ranges = {
        arm.short_name: arm.solution.identified for arm in arms.values() if not all(map(arm.is_identified, found))
    }
    reach = [
        f"{f'from {span[0]:.3g}' if span[0] else 'up'} to {span[1]:.3g} for {name!r}"
        for name, span in ranges.items()
        if span
    ]
    how = " Beyond them the interval is open." if has_draws else ""
    return (
        f"Levels with no estimate: {listed(found, 12)}. The data reach only the levels "
        f"{abridged(reach, MOST_RANGES)}, and nothing is extrapolated.{how}"
    )


def _unsupported(arms: Arms, found: Sequence[float], has_draws: bool) -> str:
    names = listed((arm.short_name for arm in arms.values() if any(map(arm.is_unsupported, found))), 2)
    is_censored = any(arm.solution.followed is not None for arm in arms.values())
    few = "the few rows that were followed so far" if is_censored else f"a tail with fewer than {LEAST_TAIL_ROWS} rows"
    how = " The interval is open, and there is no p-value." if has_draws else ""
    return (
        f"Levels that the data cannot identify: {listed(found, 12)}. There the values of {names} rest on {few}, so "
        f"the estimate may be far off.{how} Rely on the other levels."
    )


def ratio_warnings(joint: JointInference, curves: Sequence[EffectCurve], levels: Sequence[float]) -> list[Notice]:
    warnings = []
    for curve in curves:
        ratios = [part for part in within(curve.contrast) if isinstance(part, Ratio)]
        undefined = [q for q in levels if ratios and isinstance(joint.at(curve.contrast, q), Undefined)]
        negative = [q for q in levels if q not in undefined and reads_backwards(joint, curve, q)]
        if not (undefined or negative):
            continue
        where = f" of {curve.title}" if len(curves) > 1 else ""
        is_named = len(ratios) == 1 and isinstance(ratios[0].denominator, str)
        base = f"the {joint.arms[str(ratios[0].denominator)].short_name} quantile" if is_named else "what it divides by"
        if undefined:
            message = (
                f"No {'percentage' if curve.unit else 'ratio'}{where} at the levels {listed(undefined, 12)}: "
                f"{base} may be 0 there, so any value is possible. Read the effect in the outcome's units instead."
            )
            warnings.append(Notice("no_ratio", message))
        if negative:
            message = (
                f"The percentages{where} at the levels {listed(negative, 12)} read backwards: {base} is negative "
                "there, so a rise in the outcome is a negative percentage. Prefer the effect in the outcome's units."
            )
            warnings.append(Notice("negative_base", message))
    return warnings


def reads_backwards(joint: JointInference, curve: EffectCurve, level: float) -> bool:
    """Whether the curve has a percentage of a negative quantile at this level."""
    bases = [part.denominator for part in within(curve.contrast) if isinstance(part, Ratio) and part.percent]
    return any(joint.estimate(each) < 0 for base in bases for each in quantities_of(joint.at(base, level)))
