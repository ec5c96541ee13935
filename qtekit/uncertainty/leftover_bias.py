"""Widens a fit's errors where its models leave a clear bias."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.notices import Notice
from qtekit.base.seeds import stream
from qtekit.equations.shocks import Shocks
from qtekit.equations.solution import PERCENTILES
from qtekit.fitting.parts import Part
from qtekit.fitting.problem import Problem
from qtekit.uncertainty.diagnostics.bias import Bias, check_bias
from qtekit.uncertainty.joint import JointInference, joint_inference
from qtekit.uncertainty.part_findings import PartFindings, with_errors_of

_STREAM = 28


def allowing_for_bias(
    problem: Problem, joint: JointInference, parts: Sequence[PartFindings], table: pd.DataFrame
) -> tuple[JointInference, list[list[Notice]]]:
    """The same inference with the bias in its errors, and each part's warnings of it. `table` is that of `joint`."""
    if problem.sizes.sampled is not None:  # a sample cannot show a bias as small as the whole data's error
        return joint, [[] for _ in parts]
    settings, arms, warnings = problem.plan.settings, dict(joint.parameters), []
    ends = np.cumsum([0, *(len(part.curves) * len(settings.levels) for part in parts)])
    for index, part in enumerate(parts):
        rows = table.iloc[ends[index] : ends[index + 1]]
        biases, doubts = check_bias(part.part, part.own_curves, rows, len(parts))
        warnings.append(doubts)
        if doubts:
            own = {name: arms[name] for name in part.arms}
            arms |= with_errors_of(own, _as_shocks(biases, part.part), stream(settings.seed, _STREAM, index))
    if any(warnings):
        contrasts = [curve.contrast for part in parts for curve in part.curves]
        joint = joint_inference(arms, joint.rule, joint.spread, contrasts, tuple(settings.levels.tolist()))
    return joint, warnings


def _as_shocks(biases: Sequence[Bias], part: Part) -> Shocks:
    """One error that moves each arm by its bias. An interval on √(variance + bias²) covers whatever the bias's size."""
    blocks = {part.named(name): _block(bias.levels, own) for bias in biases for name, own in bias.by_arm.items()}
    sizes, numbers = np.array(list(blocks.values())), {name: number for number, name in enumerate(blocks)}
    return Shocks(np.outer(sizes, sizes), numbers, np.full(sizes.shape, np.inf), "quantiles", assumption="")


def _block(levels: Array, bias: Array) -> Array:
    """The bias at the levels of a shock, and then that of the mean."""
    return np.r_[np.interp(Shocks.LEVELS, levels, bias), np.interp(PERCENTILES, levels, bias).mean()]
