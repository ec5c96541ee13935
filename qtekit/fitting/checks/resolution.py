"""Checks a declared `resolution` against the method and the data, and applies it to the moments."""

import copy

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.columns import Numeric
from qtekit.equations.estimand import declarations
from qtekit.equations.moment import Moment
from qtekit.equations.rounding import Rounding
from qtekit.fitting.plan import Plan

LEAST_ROWS = 30  # that so many rows share a coarser step by chance is a one in 2²⁹ event
MOST_CELLS = 1e12


def checked_rounding(plan: Plan) -> Rounding | None:
    """The cells that `resolution` describes, or None without it."""
    if plan.settings.resolution is None:
        return None
    if declarations(plan.estimand).has_own_thresholds:
        raise InputError(
            "resolution cannot be used with this method, which solves at thresholds of its own on the "
            "rounded outcome. Use method='dr', or remove resolution."
        )
    outcomes = _outcomes(plan)
    values = outcomes[is_seen := np.isfinite(outcomes)]
    rounding = Rounding(float(plan.settings.resolution), float(values[np.abs(values).argmin()]))
    _check_on_centres(rounding, values)
    _check_no_coarser(rounding, values, plan.design.row_count(is_seen))
    return rounding


def spread_out(moment: Moment, rounding: Rounding | None) -> Moment:
    """The same moment for the outcome before rounding. An estimand may have transformed the column that was checked."""
    if rounding is None:
        return moment
    if moment.pinned is not None:
        raise InputError("resolution cannot be used with a moment that pins its own estimates. Remove it.")
    _check_on_centres(rounding, moment.outcomes)
    spread = copy.copy(moment)
    spread.rounding = rounding
    return spread


def _outcomes(plan: Plan) -> Array:
    roles = [role for role, column in plan.estimand.columns.items() if isinstance(column, Numeric)]
    if "outcome" not in roles and len(roles) != 1:
        raise InputError(
            "resolution needs to know which column is the outcome. Give it the role 'outcome' in the estimand's "
            "columns, or remove resolution."
        )
    return plan.sample["outcome" if "outcome" in roles else roles[0]]


def _check_on_centres(rounding: Rounding, values: Array) -> None:
    step, origin = rounding.step, rounding.origin
    if np.abs(values).max(initial=0) > MOST_CELLS * step:
        raise InputError(f"resolution is {step:g}, finer than outcomes of this size can be stored. Remove it.")
    # The tolerance admits a column that was stored in single precision.
    tolerance = np.minimum(1e-6 * step + 2e-7 * (np.abs(values) + abs(origin)), 0.05 * step)
    apart = np.abs(values - origin - step * rounding.cells(values)) > tolerance
    if apart.any():
        raise InputError(
            f"resolution is {step:g}, but the outcomes {origin:.10g} and {values[apart][0]:.10g} are not a whole "
            f"number of such steps apart ({apart.sum():,} of {len(values):,} are off the grid). Give the step that the "
            "outcome was rounded to, round the stray values to it, or remove resolution."
        )


def _check_no_coarser(rounding: Rounding, values: Array, rows: int) -> None:
    multiple = int(np.gcd.reduce(np.unique(rounding.cells(values)).astype(np.int64)))
    if multiple > 1 and rows >= LEAST_ROWS:
        raise InputError(
            f"resolution is {rounding.step:g}, but all outcomes lie multiples of {multiple * rounding.step:g} apart. "
            "A step that is too small leaves the ties in place and makes intervals too narrow. "
            f"Set resolution={multiple * rounding.step:.15g}, or remove it."
        )
