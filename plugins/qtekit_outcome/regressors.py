"""Regressions of a mean, each with predictions for its own rows that do not flatter it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit.extend import Array, Context, InputError, Notice, check_choice, estimator_capabilities, fit_estimator

NAMED = ("linear", "forest", "boosting", "stack")
FOLDS = 3


def check_regressor(argument: str, choice: Any, words: tuple[str, ...] = NAMED) -> None:
    if isinstance(choice, str):
        check_choice(argument, choice, words)
    elif isinstance(choice, type) or not hasattr(choice, "predict") or hasattr(choice, "predict_proba"):
        raise InputError(f"{argument} must be one of {words} or a scikit-learn regressor; got {choice!r}.")


def capabilities_of(choice: Any) -> frozenset[str]:
    if not isinstance(choice, str):
        return estimator_capabilities(choice)
    return frozenset({"weights", "seeded", *(["in_sample"] if choice in ("linear", "constant") else [])})


@dataclass(frozen=True, eq=False)
class Linear:
    coefficients: Array

    def predict(self, x: Array) -> Array:
        return self.coefficients[0] + x @ self.coefficients[1:]


def regress(choice: Any, x: Array, target: Array, context: Context) -> tuple[Any, Array]:
    """Return the model, and residuals of about the size that new rows would have. `x` is standardised."""
    if isinstance(choice, str) and choice == "linear":
        return _least_squares(x, target, context)
    from qtekit_outcome.trees import named_regressor

    folds = context.folds(len(x), FOLDS)
    splits = [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in np.unique(folds)]
    if len(splits) < 2:
        raise InputError("Held-out residuals need at least two rows or clusters. Use outcome_model='adaptive'.")
    estimator = named_regressor(choice, len(x), splits) if isinstance(choice, str) else choice
    model = fit_estimator(estimator, x, target, context)
    if isinstance(choice, str) and choice == "stack":
        return model, target - model.final_estimator_.held_out_
    residuals = np.empty(len(x))
    for train, test in splits:
        residuals[test] = target[test] - fit_estimator(estimator, x[train], target[train], context.take(train)).predict(
            x[test]
        )
        context.report(0)
    return model, residuals


def _least_squares(x: Array, target: Array, context: Context) -> tuple[Any, Array]:
    if len(x) <= 2 * (x.shape[1] + 1) and len(x) > 2:
        from sklearn.linear_model import RidgeCV

        context.warn(
            Notice(
                "many_covariates", "there are at most two rows for each coefficient, so the mean is a ridge regression."
            )
        )
        return regress(RidgeCV(np.geomspace(0.01, 1e4, 25)), x, target, context)
    design = np.column_stack([np.ones(len(x)), x])
    weighted = design.T if context.weights is None else design.T * context.weights
    coefficients, _, rank, _ = np.linalg.lstsq(weighted @ design, weighted @ target, rcond=1e-13)
    return Linear(coefficients), (target - design @ coefficients) * np.sqrt(len(x) / max(len(x) - rank, 1))
