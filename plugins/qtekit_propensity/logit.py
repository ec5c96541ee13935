"""Logistic regression, plain or penalised."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit

from qtekit.extend import Array, Context, InputError, check_choice

FOLDS = 5
_STEPS = 60


@dataclass(frozen=True, kw_only=True)
class Logit:
    """Logistic regression on standardised covariates, with a free intercept.

    Args:
        penalty: "none", "l1" or "l2". The strength of a penalty minimises the cross-validated log loss.
    """

    penalty: str | None = "none"

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "in_sample", "seeded"})

    def __post_init__(self) -> None:
        check_choice("penalty", "none" if self.penalty is None else self.penalty, ("none", "l1", "l2"))

    def fit(self, x: Array, target: Array, context: Context) -> LogitModel:
        weights = np.ones(len(x)) if context.weights is None else context.weights
        centre = np.average(x, axis=0, weights=weights)
        scale = np.sqrt(np.average((x - centre) ** 2, axis=0, weights=weights))
        scale[scale == 0] = 1
        standard = (x - centre) / scale
        if self.penalty in ("l1", "l2"):
            return LogitModel(centre, scale, _penalised(standard, target, weights, self.penalty == "l1", context))
        return LogitModel(centre, scale, _maximum_likelihood(standard, target, weights, context))


@dataclass(frozen=True, eq=False)
class LogitModel:
    centre: Array
    scale: Array
    standardised: Array

    def predict(self, x: Array) -> Array:
        return expit(self.standardised[0] + (x - self.centre) / self.scale @ self.standardised[1:])


def _maximum_likelihood(x: Array, target: Array, weights: Array, context: Context) -> Array:
    """Newton's method. Unlike scikit-learn's solvers it can tell when the arms are separated."""
    design, sign = np.column_stack([np.ones(len(x)), x]), 2 * target - 1
    coefficients, index = np.zeros(design.shape[1]), np.zeros(len(x))
    for _ in range(_STEPS):
        fitted = expit(index)
        gradient = design.T @ (weights * (target - fitted))
        step = np.linalg.lstsq((design.T * (weights * fitted * (1 - fitted))) @ design, gradient, rcond=1e-14)[0]
        change, likelihood = design @ step, weights @ log_expit(sign * index)
        length = next(
            (t for t in 0.5 ** np.arange(30) if weights @ log_expit(sign * (index + t * change)) >= likelihood), 0
        )
        coefficients, index = coefficients + length * step, index + length * change
        if gradient @ step < 1e-12 * weights.sum():
            break
    # At a true maximum the last step is tiny. Under separation every step moves some rows by about 1.
    separated = int((np.abs(change) > 0.1).sum())
    if separated:
        context.warn(
            f"the covariates predict the arm of {separated:,} rows perfectly, so the logit has no maximum. "
            "Use penalty='l2', or fewer covariates."
        )
    return coefficients


def _penalised(x: Array, target: Array, weights: Array, lasso: bool, context: Context) -> Array:
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

    groups = np.arange(len(x)) if context.groups is None else context.groups
    folds = min(FOLDS, *(len(np.unique(groups[target == arm])) for arm in (0, 1)))
    if folds < 2:
        raise InputError("Choosing a penalty needs at least two rows or clusters in each arm. Use penalty='none'.")
    seed = int(context.rng.integers(2**31))
    splitter = (StratifiedKFold if context.groups is None else StratifiedGroupKFold)(
        folds, shuffle=True, random_state=seed
    )
    # The strongest lasso penalty is the least one that sets every coefficient to 0.
    first = 1 / max(np.abs(x.T @ (weights * (target - np.average(target, weights=weights)))).max(), 1e-8)
    model = LogisticRegressionCV(
        Cs=first * np.geomspace(1, 100, 15) if lasso else np.geomspace(0.1, 1e4, 15) / len(x),
        l1_ratios=(float(lasso),),
        cv=list(splitter.split(x, target, context.groups)),
        scoring="neg_log_loss",
        solver="saga" if lasso else "lbfgs",
        max_iter=5000,
        random_state=seed,
        use_legacy_attributes=False,
    ).fit(x, target, sample_weight=weights)
    return np.r_[model.intercept_, model.coef_.ravel()]
