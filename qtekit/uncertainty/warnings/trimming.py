"""Says how trimming changed the population."""

from __future__ import annotations

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.formats import figure_text, joined
from qtekit.base.notices import Notice
from qtekit.equations.estimand import declarations
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import Plan, baseline_features
from qtekit.uncertainty.description.wording import arm_counts

MOST_NAMED = 3


def trimming_words(part: Part) -> list[Notice]:
    """A warning, if any row was trimmed from this part of all groups."""
    plan, cut = part.outcome.plan, part.subset
    if cut is None:
        return []
    kept = np.isin(np.arange(len(plan.sample)), cut)
    lost = [plan.design.row_count(~kept & (plan.design.assigned == arm)) for arm in range(plan.design.arm_count)]
    trimmed, rows = plan.design.row_count(~kept), plan.design.row_count()
    return [
        Notice(
            "trimmed",
            f"Trimmed {trimmed:,} of {rows:,} rows{arm_counts(plan, lost)} whose propensity is within "
            f"{plan.settings.trim:g} of 0 or 1. The effect is for the others{_changes(plan, kept)}.",
        )
    ]


def _changes(plan: Plan, kept: Array) -> str:
    """The covariates whose means move most, in standard deviations, among those whom the effect is for."""
    design, covariates = plan.design, baseline_features(plan)
    arm = {"treated": 1, "control": 0}.get(str(declarations(plan.estimand).population))
    weights = design.weights * (1 if arm is None else design.assigned == arm)
    before, after = (own @ covariates.values / own.sum() for own in (weights, weights * kept))
    sizes = np.abs(after - before) / (covariates.values.std(axis=0) + 1e-300)
    moved = [k for k in np.argsort(-sizes)[:MOST_NAMED] if sizes[k] > 1e-9]
    term = plan.sample.names.term
    changes = [f"{term(covariates.names[k])} from {figure_text(before[k])} to {figure_text(after[k])}" for k in moved]
    return f". That moves the mean of {joined(changes)}" if changes else ""
