"""A logit that adapts to the data. It is the default in large samples, where BART would be slow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from qtekit.extend import Array, Citation, Context
from qtekit_common import works
from qtekit_common.inputs import Encoding
from qtekit_common.losses import Logistic
from qtekit_common.regression import Regression, regress
from qtekit_common.rows import Rows, adaptive_folds, enough_rows, own_folds
from qtekit_common.words import joined, shapes

_CAPS = 20
_ROWS_PER_CAPPED = 100


@dataclass(frozen=True, kw_only=True)
class AdaptiveLogit:
    """Log odds with the curves, interactions and steps that lower the held-out log loss. It has no settings.

    Examples:
        >>> data = qk.simulation.design("sd1", covariates=5).sample(300, seed=1)
        >>> learner = qk.propensity("adaptive_logit")
        >>> fit = qk.qte(data, "y", "t", "x1 + x2 + x3", propensity=learner, outcome_model="location_scale", seed=1)
        >>> print(fit.propensities()["raw"].corr(data["propensity"]) > 0.5)  # it follows the true propensity
        True
    """

    capabilities: ClassVar[frozenset[str]] = frozenset(
        {"weights", "seeded", "in_sample", "held_out", "shrunk", "interactions"}
    )
    title: ClassVar[str] = "adaptive logit"
    citation: ClassVar[Citation] = Citation(
        "Probabilities were modelled by a logit that mixed linear, curved, product, kernel and boosted-tree "
        "fits by their held-out error (van der Laan et al. 2007).",
        (works.VAN_DER_LAAN_2007,),
    )

    def fit(self, x: Array, target: Array, context: Context) -> AdaptiveLogitModel:
        some = enough_rows(target, x.shape[1], context.rng)
        encoding, folds = Encoding.of(x[some], context.rng), adaptive_folds(target, context)
        weights = np.ones(len(x)) if context.weights is None else context.weights
        # A choice of rows by their class moves the log odds by a constant, which the model's offset undoes.
        offset, among_some = _log_odds(target, weights), _log_odds(target[some], weights[some])
        offsets = np.full((folds.max() + 1, len(some)), among_some)
        rows = Rows(encoding.read(x[some]), target[some], weights[some], offsets[0], Logistic())
        regression = regress(rows, folds[some], offsets, encoding.curved, context)
        names = context.names or [f"x{k + 1}" for k in range(x.shape[1])]
        choice, fit = joined(shapes([regression], names, rows.inputs)), regression.predict(rows.inputs, folds[some])
        bounds = -_cap(rows, fit, sign=-1), _cap(rows, fit, sign=1)
        return AdaptiveLogitModel(encoding, offset, regression, bounds, folds, choice)


def _cap(rows: Rows, fit: Array, sign: int) -> float:
    """The limit on `sign` × the held-out `fit` that lowers the log loss most, if it does so by more than log(rows).

    A term that suits most rows can run wild in a long tail, and give a few rows there a weight that they do not merit.
    """
    outer = np.argsort(-sign * fit)[: len(fit) // _ROWS_PER_CAPPED + 1]
    rows, signed, worthwhile = rows[outer], sign * fit[outer], np.log(len(fit)) * rows.weights.mean()
    caps = signed[np.unique(np.geomspace(1, len(outer), _CAPS).astype(int)) - 1]
    losses = np.array([rows.error(sign * np.minimum(signed, cap)) for cap in caps])
    return float(caps[losses.argmin()]) if losses[0] - losses.min() > worthwhile else np.inf


def _log_odds(target: Array, weights: Array) -> float:
    return float(logit((weights @ target + 0.5) / (weights.sum() + 1)))


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveLogitModel:
    encoding: Encoding
    offset: float
    regression: Regression
    bounds: tuple[float, float]
    folds: Array
    choice: str
    positions: Array | None = None

    def held_out(self, positions: Array) -> AdaptiveLogitModel:
        return replace(self, positions=positions)

    def predict(self, x: Array) -> Array:
        folds = own_folds(self.folds, self.positions, len(x))
        return expit(self.offset + np.clip(self.regression.predict(self.encoding.read(x), folds), *self.bounds))
