"""Randomisation inference: the assignment is redrawn as the design drew it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtekit.extend import Array, Citation, InputError, Notice, OwnTests, Plan, TwoArms, check_flag, check_integer
from qtekit_common import works
from qtekit_inference.randomisation.assignments import Assignments, blocks_of
from qtekit_inference.randomisation.experiment import Experiment
from qtekit_inference.randomisation.inverting import ShiftTests
from qtekit_inference.validity import MOST_DRAWS

MOST_WORK = 100_000_000  # draws × levels × rows
_ROWS_OF_A_LEVEL = 20  # a level costs as much as so many rows
_LEAST_DRAWS = 20


@dataclass(frozen=True, kw_only=True)
class Randomisation:
    """Studentised randomisation tests, and the intervals and bands that invert them.

    Args:
        draws: The number of assignments, with the observed one. If the design has no more, all are used.
        sharp: Whether the hypothesis is Fisher's, that every unit has the same effect. Intervals are then shorter,
            but they can be too short if the treatment changes the spread.

    Examples:
        >>> data, scheme = qk.datasets.load("training"), qk.inference("randomisation", draws=500)
        >>> fit = qk.qte(data, "re78", "train", quantiles=[0.5, 0.75], inference=scheme, seed=1)
        >>> fit.at(0.5).conf_low < 0 < fit.at(0.5).conf_high
        True
    """

    draws: int = 2000
    sharp: bool = False

    title: ClassVar[str] = "studentised randomisation tests"
    citation: ClassVar[Citation] = Citation(
        "The p-values of the quantile effects come from redrawing the assignment as the design drew it, with a "
        "studentised statistic (see Chung and Romano 2013). Their intervals and bands invert those tests over shifts.",
        (works.CHUNG_ROMANO_2013,),
    )

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, _LEAST_DRAWS, MOST_DRAWS)
        check_flag("sharp", self.sharp)

    def check(self, plan: Plan) -> str | None:
        if fault := _fault_of_design(plan):
            raise InputError(f"inference='randomisation' redraws the assignment as the design drew it, but {fault}")
        self._check_size(len(plan.sample), len(plan.settings.levels))
        blocks_of(plan.design, plan.known_chances)
        return None

    def test(self, curve: TwoArms, rng: np.random.Generator) -> OwnTests:
        experiment, size = Experiment(curve, self.draws, rng), 1 - curve.confidence
        tests, observed = ShiftTests(experiment, self.sharp), experiment.observed(0)
        ends = np.array(
            [
                [
                    tests.ends(level, side, [(level, size), (None, size), (None, size / curve.curves)])
                    for side in (-1, 1)
                ]
                for level in range(len(observed))
            ]
        )
        return OwnTests(
            statistics=observed,
            p_values=np.array([tests.p_value(value, level) for level, value in enumerate(observed)]),
            adjusted=np.array([tests.p_value(value, None) for value in observed]),
            intervals=ends[:, :, 0],
            band=ends[:, :, 1],
            joint_band=ends[:, :, 2],
            constant=tests.constant(ends[:, :, 1]),
            positive=tests.one_sided(-1),
            negative=tests.one_sided(1),
            curves=curve.curves,
            notes=tuple(self._notes(curve, experiment.assignments)),
            warnings=tuple(
                Notice("unbounded_intervals", why) for why in _why_unbounded(curve, experiment.assignments, ends)
            ),
        )

    def _check_size(self, rows: int, levels: int) -> None:
        most = MOST_WORK // (levels * max(rows, _ROWS_OF_A_LEVEL * levels))
        if self.draws > most:
            fewer = f"use inference=qk.inference('randomisation', draws={most}), " if most >= 200 else ""
            raise InputError(
                f"inference='randomisation' would take too long for {rows:,} rows, {levels:,} levels and "
                f"{self.draws:,} draws. Fit fewer quantiles, {fewer}or leave inference out: with many units the "
                "default gives much the same."
            )

    def _notes(self, curve: TwoArms, assignments: Assignments) -> Iterator[str]:
        design, count = curve.design, f"{len(assignments):,}"
        if assignments.is_complete:
            count = f"all {count}" if curve.curves == 1 else "all"
        how = "within pairs" if design.pairs is not None else "by lot" if design.strata is None else "within strata"
        if curve.known_chances is not None and np.ptp(curve.known_chances, axis=0).any():
            how += " among units with the same chance"
        yield f"{count} assignments of the {'rows' if design.clusters is None else 'clusters'} {how}"
        if self.sharp:
            yield "every unit is taken to have the same effect"
        else:
            yield "no p-value is below the normal one, which allows for unequal spreads"


def _fault_of_design(plan: Plan) -> str:
    design = plan.design
    if design.survey_strata is not None or design.replicates is not None:
        return "survey_strata and replicate_weights say how rows were sampled, not assigned. Leave inference out."
    if design.crossed is not None:
        return "two cluster columns cross here. Give as cluster only the one that was assigned, or leave inference out."
    if plan.is_observational:
        return (
            "this fit adjusts for covariates as if the treatment had been chosen. If it was randomised, say how, with "
            "strata, pairs or propensity=qk.known(...), and name no learner as propensity. If not, leave inference out."
        )
    if design.matched_on is not None and design.pairs is None:
        return "matched_on does not say which units were paired. Give pairs, or leave inference out."
    if not design.assigned_by_unit:
        return (
            "the treatment varies within clusters, so they were not assigned whole. If lots were drawn within each, "
            "give that column as strata in place of cluster. Or leave inference out."
        )
    return ""


def _why_unbounded(curve: TwoArms, assignments: Assignments, ends: Array) -> Iterator[str]:
    """With equal arms an assignment has a mirror image, so the least p-value may be 2 over their number."""
    is_open = np.isinf(ends[:, 0]) | np.isinf(ends[:, 1])
    needed = math.ceil(2 / (1 - curve.confidence) - 1e-9)
    remedy = "Lower confidence, or collect more units"
    if not assignments.is_complete:
        remedy = f"Use inference=qk.inference('randomisation', draws={needed * curve.curves})"
    few = f"{len(assignments):,} {'possible assignments' if assignments.is_complete else 'draws'} are too few"
    if len(assignments) < needed and is_open[:, 0].all():
        yield f"Unbounded intervals: {few} to reject any effect at this confidence. {remedy}."
        return
    if is_open[:, 1].any():
        what = "intervals" if (is_open[:, 0] == is_open[:, 1]).all() else "intervals or bands"
        levels = ", ".join(f"{level:g}" for level in curve.levels[is_open[:, 1]])
        yield (
            f"Unbounded {what} at {levels}: an arm has so few units beyond the quantile that it may lie past all of "
            "them. Choose levels nearer the median, lower confidence, or collect more units."
        )
    if len(assignments) < needed * curve.curves and is_open[:, 2].all() and not is_open[:, 1].all():
        yield f"Unbounded joint band: {few} for all {curve.curves} curves at once. {remedy}."
