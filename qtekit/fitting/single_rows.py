"""Expands a planned histogram for an inference scheme that knows nothing of counts."""

from dataclasses import replace

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.sample import single_rows
from qtekit.fitting.outcomes import Outcomes
from qtekit.fitting.plan import Plan


def in_single_rows(outcomes: Outcomes) -> Outcomes:
    """The same plans, with a row for each copy. They have no learner, so nothing else in them depends on the rows."""
    whole, origins = _expanded(outcomes.whole)
    each = [
        replace(
            outcome,
            plan=whole if outcome.plan is outcomes.whole else _expanded(outcome.plan)[0],
            rows=np.flatnonzero(np.isin(origins, outcome.rows)),
        )
        for outcome in outcomes.each
    ]
    return Outcomes(whole, each)


def _expanded(plan: Plan) -> tuple[Plan, Array]:
    sample, origins = single_rows(plan.sample)
    return replace(plan, sample=sample, requests=dict(plan.estimand.nuisances(sample))), origins
