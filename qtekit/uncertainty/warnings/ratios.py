"""What the summary says about ratios: where they have no value, and where their sign misleads."""

from __future__ import annotations

from collections.abc import Sequence

from qtekit.base.errors import listed
from qtekit.base.notices import Notice
from qtekit.equations.contrast import Ratio, within
from qtekit.uncertainty.findings import EffectCurve
from qtekit.uncertainty.intervals.quantity import Undefined, quantities_of
from qtekit.uncertainty.joint import JointInference

BACKWARDS = "A percentage of a negative quantile reads backwards: it is negative where the outcome rises."


def ratio_warnings(joint: JointInference, curves: Sequence[EffectCurve], levels: Sequence[float]) -> list[Notice]:
    doubts = []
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
            doubts.append(Notice("no_ratio", message))
        if negative:
            message = (
                f"The percentages{where} at the levels {listed(negative, 12)} read backwards: {base} is negative "
                "there, so a rise in the outcome is a negative percentage. Prefer the effect in the outcome's units."
            )
            doubts.append(Notice("negative_base", message))
    return doubts


def reads_backwards(joint: JointInference, curve: EffectCurve, level: float) -> bool:
    """Whether the curve has a percentage of a negative quantile at this level."""
    bases = [part.denominator for part in within(curve.contrast) if isinstance(part, Ratio) and part.percent]
    return any(joint.estimate(each) < 0 for base in bases for each in quantities_of(joint.at(base, level)))
