"""Refuses to adjust for covariates that tell the arms apart without fail."""

import numpy as np
from scipy.special import bdtr

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, listed
from qtekit.data.columns import assigned_role
from qtekit.data.design.record import Design, against_control
from qtekit.data.features import Features
from qtekit.fitting.plan import Plan, assignment_names, later_roles, outcome_fitters

CHANCE = 1e-4  # few rows can be told apart by luck, and are then left to the warning about poor overlap
MOST_ROWS = 20_000
_NEARLY = 0.9
_CONSEQUENCE = (
    "No row has a similar one in the other arm, so the data say nothing about the effect. Leave out a covariate that "
    "is the treatment in another form or was measured after it; if a cutoff assigned treatment, adjustment cannot help."
)


def check_overlap(plan: Plan) -> None:
    sample, design = plan.sample, plan.design
    if design.assigned is None:
        return
    features = Features.join([sample.features[role] for role in _adjusted_for(plan)], len(sample))
    for arm, rows, pair in against_control(design) if features.names else ():
        try:
            _check_pair(features.take(rows), pair)
        except InputError as error:
            labels = sample.labels[str(assigned_role(plan.estimand.columns))]
            which = f" Here the treated are the arm {labels[arm]!r}." if design.arm_count > 2 else ""
            raise InputError(f"{error}{which}") from None


def _check_pair(features: Features, design: Design) -> None:
    treated, width = np.asarray(design.assigned) == 1, len(features.names)
    fewer = min(design.fewest_units(arm) for arm in (treated, ~treated))
    if width and width * _chance(fewer, 1) < CHANCE:
        _check_each(features, treated)
    if width > 1 and _chance(fewer, width) < CHANCE:
        _check_sums(features, treated)


def _adjusted_for(plan: Plan) -> list[str]:
    """The covariates of the propensity, or where the method has none, the baseline covariates of the arms' models."""
    if names := assignment_names(plan):
        roles = [role for name in names if name in plan.learned for role in plan.learned[name].given]
        return list(dict.fromkeys(roles))
    arms = [name for name, fitter in outcome_fitters(plan).items() if fitter.request.arm is not None]
    roles = [role for name in arms for role in plan.learned[name].given]
    return [role for role in dict.fromkeys(roles) if role not in later_roles(plan)]


def _chance(fewer: int, columns: int) -> float:
    """That a plane separates two arms of this size, by Cover's count of the ways to cut points in two."""
    return float(bdtr(min(columns, 2 * fewer - 1), 2 * fewer - 1, 0.5))


def _check_each(features: Features, treated: Array) -> None:
    for name, column in zip(features.names, features.values.T, strict=True):
        ones, zeros = ((own.min(), own.max()) for own in (column[treated], column[~treated]))
        if ones[0] > zeros[1] or ones[1] < zeros[0]:
            raise InputError(
                f"covariates: the arms do not overlap at all in {name!r}, which runs from {ones[0]:.4g} to "
                f"{ones[1]:.4g} among the treated and from {zeros[0]:.4g} to {zeros[1]:.4g} among the controls. "
                f"{_CONSEQUENCE}"
            )


def _check_sums(features: Features, treated: Array) -> None:
    """Least squares is quick and finds the arms nearly apart. Only then does a logit look for the plane between."""
    some = slice(None, None, len(treated) // MOST_ROWS + 1)
    x, own = features.values[some] - features.values[some].mean(axis=0), treated[some]
    if own.all() or not own.any():
        return
    x /= np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
    index = x @ np.linalg.solve(x.T @ x + 1e-6 * len(x) * np.eye(x.shape[1]), own @ x)
    if np.mean(index[own] > np.quantile(index[~own], _NEARLY)) < _NEARLY:
        return
    slopes = _separating_slopes(features.values, treated)
    if slopes is not None:
        names = [features.names[k] for k in np.argsort(-slopes) if slopes[k] > 0.1 * slopes.max()]
        raise InputError(
            f"covariates: the arms do not overlap at all, as {listed(names)} together tell them apart. {_CONSEQUENCE}"
        )


def _separating_slopes(values: Array, treated: Array) -> Array | None:
    """The sizes of the standardised slopes of a plane with one arm on each side, if there is one."""
    from scipy.optimize import minimize

    x = (values - values.mean(axis=0)) / np.where(values.std(axis=0) > 0, values.std(axis=0), 1)
    signed = np.column_stack([np.ones(len(x)), x]) * np.where(treated, 1, -1)[:, None]

    def loss(slopes: Array) -> tuple[float, Array]:
        margins = signed @ slopes
        losses = np.logaddexp(0, -margins)
        return float(losses.sum()), np.expm1(-losses) @ signed

    slopes = minimize(loss, np.zeros(signed.shape[1]), jac=True, method="L-BFGS-B", options={"maxiter": 200}).x
    return np.abs(slopes[1:]) if (signed @ slopes > 0).all() else None
