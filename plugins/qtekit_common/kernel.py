"""A Gaussian-kernel ridge on a few centres, for smooth surfaces that no short sum of terms draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qtekit.extend import Array
from qtekit_common.inputs import Inputs
from qtekit_common.ridge import inverse_root
from qtekit_common.rows import Rows, at_most
from qtekit_common.terms import SumOfTerms

CENTRES = 100
MOST_COVARIATES = 10
MOST_ROWS = 5_000
_SHARPNESS = 0.6
_PENALTIES = np.geomspace(1e-4, 1e4, 25)[:, None]


@dataclass(frozen=True, eq=False)
class Surface:
    """A sum of bumps in the normal scores of `columns`, each score multiplied by its `stretch`."""

    columns: Array
    stretch: Array
    centres: Array
    heights: Array
    intercept: float

    def predict(self, inputs: Inputs) -> Array:
        return self.intercept + _bumps(inputs.scores[:, self.columns] * self.stretch, self.centres) @ self.heights


def fit_surface(rows: Rows, terms: SumOfTerms, rng: np.random.Generator) -> Surface:
    """Take one Newton step from `terms`, and stretch their covariates. The penalty maximises the evidence."""
    rows, relevance = rows[at_most(np.arange(len(rows)), MOST_ROWS, rng)], terms.relevance(rows.inputs.plain.shape[1])
    fit, columns = terms.predict(rows.inputs), np.argsort(-relevance)[:MOST_COVARIATES]
    residuals, weights = rows.working(fit)
    stretch = _SHARPNESS * np.sqrt(relevance[columns] / relevance[columns].sum())
    points, target = rows.inputs.scores[:, columns] * stretch, fit + residuals
    centres = points[at_most(np.arange(len(points)), CENTRES, rng)]
    whitening = inverse_root(_bumps(centres, centres) + 1e-6 * np.eye(len(centres))).T
    features, roots = _bumps(points, centres) @ whitening, np.sqrt(weights / weights.mean())
    means, mean = np.average(features, axis=0, weights=weights), np.average(target, weights=weights)
    slopes = _ridge((features - means) * roots[:, None], (target - mean) * roots)
    return Surface(columns, stretch, centres, whitening @ slopes, mean - means @ slopes)


def _bumps(points: Array, centres: Array) -> Array:
    """exp(−squared distance), with the whole exponent from one product of matrices."""
    left = np.column_stack([2 * points, np.square(points).sum(axis=1), np.ones(len(points))])
    exponents = left @ np.vstack([centres.T, -np.ones(len(centres)), -np.square(centres).sum(axis=1)])
    return np.exp(exponents, out=exponents)


def _ridge(features: Array, target: Array) -> Array:
    sizes, vectors = np.linalg.eigh(features.T @ features)
    sizes, cross, total = np.maximum(sizes, 0), target @ features @ vectors, target @ target + 1e-200
    left = np.maximum(total - (cross**2 / (sizes + _PENALTIES)).sum(axis=1), 1e-12 * total)
    cost = len(target) * np.log(left) + np.log1p(sizes / _PENALTIES).sum(axis=1)
    return vectors @ (cross / (sizes + _PENALTIES[cost.argmin()]))
