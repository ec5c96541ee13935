"""The bias where a declared `resolution` is too coarse for the density to be flat within a step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, listed
from qtekit.base.notices import Notice
from qtekit.base.seeds import stream
from qtekit.equations.rounding import Rounding
from qtekit.fitting.settings import Settings
from qtekit.fitting.variance.normal_draws import normal_draws
from qtekit.uncertainty.findings import EffectCurve
from qtekit.uncertainty.intervals.quantity import quantities_of
from qtekit.uncertainty.joint import JointInference, joint_inference
from qtekit.uncertainty.part_findings import PartFindings
from qtekit.uncertainty.potential_outcome import Arms, PotentialOutcome
from qtekit.uncertainty.schemes import ChosenScheme

MOST_BIAS = 0.5  # in standard errors; a 95% interval then covers 92%
SPIKE = 2.0
_STREAM = 27
_REMEDY = "Remove resolution for the quantiles of the outcome as it was recorded."


def allowing_for_rounding(
    joint: JointInference, parts: Sequence[PartFindings], settings: Settings, scheme: ChosenScheme | None
) -> tuple[JointInference, list[list[Notice]]]:
    """The same inference with the bias in its errors, and each part's warnings of it."""
    arms, warnings = dict(joint.parameters), [list[Notice]() for _ in parts]
    levels, rng = settings.levels.tolist(), stream(settings.seed, _STREAM)
    for part, notices in zip(parts, warnings, strict=True):
        rounding = part.part.solvers[0].moment.rounding
        if rounding is None or scheme is None:
            continue
        if not (biased := [level for level in levels if _is_biased(rounding, joint, part.curves, level)]):
            continue
        if scheme.tester:
            raise InputError(f"{_finding(rounding, biased)} inference={scheme.name!r} cannot allow for that. {_REMEDY}")
        arms |= _with_bias_as_error({name: joint.arms[name] for name in part.arms}, rounding, biased, rng)
        message = f"{_finding(rounding, biased)} The intervals there are widened for the bias. {_REMEDY}"
        notices.append(Notice("coarse_resolution", message))
    if any(warnings):
        contrasts = [curve.contrast for part in parts for curve in part.curves]
        joint = joint_inference(arms, joint.rule, joint.spread, contrasts, levels)
    return joint, warnings


def _finding(rounding: Rounding, levels: Sequence[float]) -> str:
    return (
        f"Coarse resolution at the levels {listed(levels, 12)}: the shares of neighbouring values differ too much "
        f"for the outcome to be spread evenly within a step of {rounding.step:g}, so the estimates may be biased."
    )


def _with_bias_as_error(arms: Arms, rounding: Rounding, levels: Sequence[float], rng: np.random.Generator) -> Arms:
    """Add the bias at these levels to the draws. An interval on √(variance + bias²) covers whatever its size.

    The arms' biases share one error, as they cancel where they are alike. That of a spike may be half a step each way.
    """
    draws = {name: arm.draws.quantiles.copy() for name, arm in arms.items()}
    for level in levels:
        drawn = np.column_stack([arm.quantile_draws(level) for arm in arms.values()])
        shared, *errors = normal_draws(np.eye(len(arms) + 1), len(drawn), rng, beside=drawn).T
        for (name, arm), error in zip(arms.items(), errors, strict=True):
            is_spike = _is_spike(rounding, arm, level)
            bias = rounding.step / 2 * error if is_spike else _bias(rounding, arm, level) * shared
            draws[name][:, arm.column(level)] += bias
    return {name: replace(arm, replicates=arm.draws._replace(quantiles=draws[name])) for name, arm in arms.items()}


def _is_biased(rounding: Rounding, joint: JointInference, curves: Sequence[EffectCurve], level: float) -> bool:
    for quantity in (each for curve in curves for each in quantities_of(joint.at(curve.contrast, level))):
        parts = [(weight, joint.arms[name]) for weight, name, _ in quantity.parts]
        if any(_is_spike(rounding, arm, level) for _, arm in parts):
            return True
        if abs(sum(weight * _bias(rounding, arm, level) for weight, arm in parts)) > MOST_BIAS * joint.error(quantity):
            return True
    return False


def _shares_around(rounding: Rounding, arm: PotentialOutcome, level: float) -> Array:
    """The probabilities of the cell that holds the quantile and of its two neighbours."""
    cell = rounding.cells(np.array(arm.quantile(level)))
    return np.diff(arm.solution.curve.cdf(rounding.upper_edges(cell + np.arange(-2, 2))))


def _is_spike(rounding: Rounding, arm: PotentialOutcome, level: float) -> bool:
    """A cell far heavier than both neighbours holds a true point mass, or a heap of more coarsely rounded values."""
    below, middle, above = _shares_around(rounding, arm, level)
    excess = middle - SPIKE * max(below, above)
    return bool(excess > 3 * np.sqrt(arm.inverse_size(level) * max(middle, level * (1 - level))))


def _bias(rounding: Rounding, arm: PotentialOutcome, level: float) -> float:
    """How far the quantile moves if the density within its cell has the slope that the neighbouring cells show."""
    below, middle, above = _shares_around(rounding, arm, level)
    if middle <= arm.cdf_error(level):
        return 0.0  # the step is within the noise, and so are the shares
    along = ((arm.quantile(level) - rounding.origin) / rounding.step + 0.5) % 1
    return float(rounding.step * along * (1 - along) / 2 * np.clip((above - below) / (2 * middle), -2, 2))
