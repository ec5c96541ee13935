"""The model that takes a learner's place where there is nothing to learn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.grids import QuantileGrid
from qtekit.learners.protocol import Context, Learner, Model


def fit_or_average(learner: Learner, x: Array, target: Array, context: Context, is_probability: bool = True) -> Model:
    """Fit a learner, unless the target is constant or there are no covariates.

    Args:
        learner: The learner to fit.
        x: The covariates, of shape (rows, columns).
        target: The value to predict for each row.
        context: The context of the fit.
        is_probability: Whether the model must predict probabilities, or else distributions.

    Returns:
        The learner's model, or one that predicts the target's weighted mean or distribution for every row.

    Examples:
        >>> from qtekit.extend import Context, fit_or_average
        >>> x, target = np.empty((4, 0)), np.array([0.0, 1.0, 1.0, 1.0])
        >>> fit_or_average(qk.propensity("logit"), x, target, Context()).predict(x).tolist()
        [0.75, 0.75, 0.75, 0.75]
    """
    if np.ptp(target) == 0 or not x.shape[1]:
        return Marginal(target, np.ones(len(x)) if context.weights is None else context.weights, is_probability)
    return learner.fit(x, target, context)


@dataclass(frozen=True, eq=False)
class Marginal:
    """The model for a constant target or for no covariates: the same prediction for every row."""

    target: Array
    weights: Array
    is_probability: bool

    def predict(self, x: Array) -> Array | QuantileGrid:
        if self.is_probability:
            return np.full(len(x), np.average(self.target, weights=self.weights))
        levels = np.linspace(0, 1, 101)
        quantiles = np.quantile(self.target, levels, weights=self.weights, method="inverted_cdf")
        return QuantileGrid(levels, np.broadcast_to(quantiles, (len(x), len(levels))))

    def posterior(self, x: Array, draws: int) -> Iterator[Array | QuantileGrid]:
        return (self.predict(x) for _ in range(draws))
