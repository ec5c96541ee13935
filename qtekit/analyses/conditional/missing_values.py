"""Weights that let the complete rows stand for all rows (Xu, sections 5.4.2 to 5.4.6)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from qtekit.base.checks import Array
from qtekit.fitting.defaults import PLAIN_PROPENSITY
from qtekit.learners.choosing import as_classifier
from qtekit.learners.protocol import Context

METHODS = {
    "complete_case": "complete rows only",
    "ipw": "inverse probability weighting",
    "eep": "estimating-equation projection",
    "aipw": "augmented inverse probability weighting",
}
LEAST_PROBABILITY = 0.01
_CENTRES = 400


@dataclass(frozen=True, eq=False)
class Missingness:
    """Which rows are complete, and the method that weights them. `observed` holds the columns that every row has."""

    method: str
    complete: Array
    observed: Array

    @property
    def uses_kernel(self) -> bool:
        return self.method in ("eep", "aipw") and not self.complete.all()

    def inverse(self, base: Array, context: Context) -> Array:
        """1 / P(complete) for the complete rows, or 1 where the method fits no such model; 0 for the others."""
        if self.method in ("complete_case", "eep") or self.complete.all():
            return 1.0 * self.complete
        inner = Context(rng=context.rng, weights=base / base.mean(), warn=context.warn)
        shares = as_classifier(PLAIN_PROPENSITY).fit(self.observed, 1.0 * self.complete, inner).predict(self.observed)
        clipped = np.count_nonzero(self.complete & (shares < LEAST_PROBABILITY))
        if clipped:
            context.warn(f"the probability of being complete was raised to {LEAST_PROBABILITY} for {clipped:,} rows.")
        return self.complete / np.maximum(shares, LEAST_PROBABILITY)

    def weights(self, base: Array, inverse: Array, along: Array, context: Context) -> Array:
        """The complete rows' weights. A kernel in `along` passes each row's remainder, 1 − inverse, on to them."""
        weights = base * inverse
        if self.uses_kernel:
            centres = np.unique(np.quantile(along, np.linspace(0, 1, min(_CENTRES, len(along) // 2))))
            cells = np.searchsorted((centres[1:] + centres[:-1]) / 2, along)
            donors = np.bincount(cells, base * self.complete, len(centres))
            remainders = np.bincount(cells, base - weights, len(centres))
            distances = np.subtract.outer(centres, centres[donors > 0]) / (1.5 * along.std() * len(along) ** (-1 / 3))
            gained = np.zeros(len(centres))
            kernel = softmax(np.log(donors[donors > 0]) - distances**2 / 2, axis=1)
            gained[donors > 0] = remainders @ kernel / donors[donors > 0]
            weights = weights + base * gained[cells]
        negative = np.count_nonzero(weights[self.complete] < 0)
        if negative:
            context.warn(f"{negative:,} augmented weights were negative, and were set to 0.")
        return np.maximum(weights[self.complete], 1e-9)
