"""Fits a logistic regression, plain or penalised."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from qtekit.extend import Array, Context, Notice, logit_coefficients
from qtekit_common.tuning import centre_and_scale, inner_splits, strength

FOLDS = 5
_FAINT = 0.05  # a ridge that keeps a refit finite where few rows have one of the values


def fit_logit(x: Array, target: Array, penalty: str | float | None, context: Context) -> LogitModel:
    """`penalty` is "none", "l1", "l2", "post_lasso", or the precision of a normal prior on the standardised slopes."""
    weights = np.ones(len(x)) if context.weights is None else context.weights
    centre, scale = centre_and_scale(x, weights)
    standard = (x - centre) / scale
    if penalty in ("l1", "l2"):
        return LogitModel(centre, scale, _penalised(standard, target, weights, penalty == "l1", context))
    if penalty == "post_lasso":
        return LogitModel(centre, scale, _post_lasso(standard, target, weights, context))
    ridge = 0.0 if penalty is None or isinstance(penalty, str) else penalty
    coefficients, separated = maximum_likelihood(standard, target, weights, ridge)
    if separated:
        context.warn(separation(separated))
    return LogitModel(centre, scale, coefficients)


@dataclass(frozen=True, eq=False)
class LogitModel:
    centre: Array
    scale: Array
    standardised: Array

    def basis(self, x: Array) -> Array:
        return np.column_stack([np.ones(len(x)), (x - self.centre) / self.scale])

    def predict(self, x: Array) -> Array:
        return expit(self.basis(x) @ self.standardised)


def maximum_likelihood(x: Array, target: Array, weights: Array, ridge: float = 0.0) -> tuple[Array, int]:
    """The coefficients, and the number of rows whose arm is predicted perfectly, which scikit-learn does not tell."""
    design, penalty = np.column_stack([np.ones(len(x)), x]), np.diag(np.r_[0, np.full(x.shape[1], ridge)])
    coefficients, change = logit_coefficients(design, target, weights, penalty)
    return coefficients, 0 if ridge else int((np.abs(change) > 0.1).sum())


def separation(rows: int) -> str:
    return Notice(
        "separation",
        f"the covariates predict the arm of {rows:,} rows perfectly, so the logit has no maximum. "
        "Use propensity=qk.propensity('logit', penalty='l2').",
    )


def _post_lasso(x: Array, target: Array, weights: Array, context: Context) -> Array:
    """The penalty is half of Belloni, Chernozhukov and Wei's bound on the score, as in the R package hdm."""
    from sklearn.linear_model import LogisticRegression

    residuals = weights * (target - np.average(target, weights=weights))
    penalty = 0.55 * np.linalg.norm(residuals) * ndtri(1 - 0.05 / np.log(len(x) + 1) / x.shape[1])
    seed = int(context.rng.integers(2**31))
    lasso = LogisticRegression(
        **strength(LogisticRegression, penalty), l1_ratio=1, solver="saga", tol=1e-3, max_iter=5000, random_state=seed
    )
    chosen = np.r_[True, lasso.fit(x, target, sample_weight=weights).coef_[0] != 0]
    coefficients = np.zeros(len(chosen))
    coefficients[chosen] = maximum_likelihood(x[:, chosen[1:]], target, weights, _FAINT)[0]
    return coefficients


def _penalised(x: Array, target: Array, weights: Array, lasso: bool, context: Context) -> Array:
    from sklearn.linear_model import LogisticRegressionCV

    splits, seed = inner_splits(target, context, FOLDS), int(context.rng.integers(2**31))
    # The strongest lasso penalty is the least one that sets every coefficient to 0.
    first = 1 / max(np.abs(x.T @ (weights * (target - np.average(target, weights=weights)))).max(), 1e-8)
    inverse = first * np.geomspace(1, 100, 15) if lasso else np.geomspace(0.1, 1e4, 15) / len(x)
    penalties = strength(LogisticRegressionCV, 1 / inverse)
    model = LogisticRegressionCV(
        **penalties,
        l1_ratios=(float(lasso),),
        cv=splits,
        scoring="neg_log_loss",
        solver="saga" if lasso else "lbfgs",
        max_iter=5000,
        random_state=seed,
        **({"use_legacy_attributes": False} if "Cs" in penalties else {}),  # unset, it warns until 1.9
    ).fit(x, target, sample_weight=weights)
    return np.r_[model.intercept_, model.coef_.ravel()]
