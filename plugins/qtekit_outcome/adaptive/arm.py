"""One arm's distribution around its scores, and the sampling error of its location score."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from qtekit.extend import Array, Context, QuantileGrid
from qtekit_common.inputs import Inputs
from qtekit_common.ridge import inverse_root
from qtekit_common.rows import Rows, at_most, groups_of
from qtekit_common.terms import Term, columns_of
from qtekit_outcome.process import priors
from qtekit_outcome.process.fitting import BayesianProcess
from qtekit_outcome.process.model import ProcessModel

MOST_ROWS = 50_000
_FITTED = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_KNOTS = (0, 0.2, 0.5, 0.8, 1)


class _Shrunk(BayesianProcess):
    """With an adaptive lasso prior, so that a score which says nothing does no harm."""

    def prior(self, slopes: int) -> priors.Prior:
        return priors.start(priors.ADAPTIVE_LASSO, slopes, shape=0.1, rate=0.001)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Bayesian quantile regressions of the held-out residuals on the spread score and a broken line in the location.

    They give the errors their skew, let it change with the location, and mend a location that is too bold or too shy.
    They are fitted at five levels, and `blend` interpolates between those. The `shifts` then put the right share of
    the residuals below each of `levels`.
    """

    knots: Array
    model: ProcessModel
    levels: Array
    blend: Array
    shifts: Array

    @classmethod
    def fit(cls, location: Array, spread: Array, target: Array, levels: Array, context: Context) -> Residuals:
        some, knots = at_most(np.arange(len(target)), MOST_ROWS, context.rng), np.quantile(location, _KNOTS)
        columns, residuals = _columns(knots, location, spread)[some], (target - location)[some]
        # Whether a level converged shows in the diagnostics. The shifts mend what is left, so it needs no warning.
        quiet = replace(context.take(some), warn=lambda message: None)
        model = _Shrunk(levels=_FITTED.tolist(), mode="variational", draws=2).fit(columns, residuals, quiet)
        blend = make_interp_spline(ndtri(_FITTED), np.eye(len(_FITTED)), k=1)(ndtri(levels)).T
        left = residuals[:, None] - model.predict(columns).ppf(_FITTED) @ blend
        shifts = [
            np.quantile(own, level, weights=quiet.weights, method="inverted_cdf")
            for own, level in zip(left.T, levels, strict=True)
        ]
        return cls(knots, model, levels, blend, np.array(shifts))

    def quantiles(self, location: Array, spread: Array) -> Array:
        return self._at_levels(self.model.predict(_columns(self.knots, location, spread)))

    def draws(self, location: Array, spread: Array, count: int) -> Iterator[Array]:
        return map(self._at_levels, self.model.posterior(_columns(self.knots, location, spread), count))

    def _at_levels(self, grid: QuantileGrid) -> Array:
        return grid.ppf(_FITTED) @ self.blend + self.shifts


def _columns(knots: Array, location: Array, spread: Array) -> Array:
    inside = np.clip(location, knots[0], knots[-1])
    hinges = [np.minimum(inside, knots[1]), np.maximum(inside, knots[2]), np.maximum(inside, knots[3])]
    return np.round(np.column_stack([inside, *hinges, spread]), 10)  # what is constant must be exactly so


@dataclass(frozen=True, eq=False)
class LocationError:
    """The sampling error of a least-squares fit on the terms that the search kept, by the sandwich formula.

    The terms are centred, as the quantile regressions have the error of the intercept.
    """

    terms: Sequence[Term]
    centre: Array
    root: Array

    @classmethod
    def of(cls, terms: Sequence[Term], rows: Rows, residuals: Array, context: Context) -> LocationError:
        some = at_most(np.arange(len(rows)), MOST_ROWS, context.rng)
        columns, weights = columns_of(terms, rows.inputs[some]), rows.weights[some]
        centre = weights @ columns / weights.sum()
        if not terms:
            return cls(terms, centre, np.empty((0, 0)))
        columns, groups = columns - centre, groups_of(len(some), context.take(some))
        gram = (columns.T * weights) @ columns
        bread = inverse_root(gram + np.diag(np.diag(gram) / len(some) + 1e-9))
        scores = np.zeros((groups.max() + 1, len(terms)))
        np.add.at(scores, groups, columns * (weights * residuals[some])[:, None])
        meat = np.linalg.qr(scores, mode="r") * np.sqrt(len(some) / len(rows))
        return cls(terms, centre, bread.T @ bread @ meat.T)

    def loadings(self, inputs: Inputs) -> Array:
        """Times independent standard normals, these give a draw of each row's error."""
        return (columns_of(self.terms, inputs) - self.centre) @ self.root
