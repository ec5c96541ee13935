"""A Gaussian-kernel ridge on a few centres, for smooth surfaces that no short sum of terms draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qtekit.extend import Array
from qtekit_common.bump_kernel import sum_of_bumps
from qtekit_common.inputs import Inputs
from qtekit_common.ridge import inverse_root
from qtekit_common.rows import Rows, at_most
from qtekit_common.terms import Line, SumOfTerms

CENTRES = 100
MOST_COVARIATES = 10
MOST_ROWS = 3_000
_SHARPNESSES = (0.5, 1.2)
_PENALTIES = np.geomspace(1e-4, 1e4, 25)[:, None]


@dataclass(frozen=True, eq=False)
class Surface:
    """A line plus a sum of bumps in the normal scores of `columns`, each score multiplied by its `stretch`."""

    columns: Array
    stretch: Array
    centres: Array
    heights: Array
    line: Line

    def predict(self, inputs: Inputs) -> Array:
        points = np.ascontiguousarray((inputs.scores[:, self.columns] * self.stretch).T)
        return self.line.predict(inputs) + sum_of_bumps(points, np.ascontiguousarray(self.centres), self.heights)


def fit_surface(rows: Rows, line: Line, terms: SumOfTerms, rng: np.random.Generator) -> Surface:
    """Fit what the line leaves, by one Newton step from `terms`. The covariates that bend in those are stretched.

    The width of the bumps and the penalty maximise the evidence.
    """
    rows, relevance = rows[at_most(np.arange(len(rows)), MOST_ROWS, rng)], terms.bending(len(line.slopes))
    fit, columns = terms.predict(rows.inputs), np.argsort(-relevance)[:MOST_COVARIATES]
    residuals, weights = rows.working(fit)
    target, roots = fit + residuals - line.predict(rows.inputs), np.sqrt(weights / weights.mean())
    mean, chosen, found = np.average(target, weights=weights), at_most(np.arange(len(rows)), CENTRES, rng), []
    for sharpness in _SHARPNESSES:
        stretch = sharpness * np.sqrt(relevance[columns] / relevance[columns].sum())
        points = rows.inputs.scores[:, columns] * stretch
        whitening = inverse_root(_bumps(points[chosen], points[chosen]) + 1e-6 * np.eye(len(chosen))).T
        features = _bumps(points, points[chosen]) @ whitening
        means = weights @ features / weights.sum()
        cost, slopes = _ridge((features - means) * roots[:, None], (target - mean) * roots)
        moved = Line(line.intercept + mean - means @ slopes, line.slopes)
        found.append((cost, Surface(columns, stretch, points[chosen], whitening @ slopes, moved)))
    return min(found, key=lambda each: each[0])[1]


def _bumps(points: Array, centres: Array) -> Array:
    """exp(−squared distance), with the whole exponent from one product of matrices."""
    left = np.column_stack([2 * points, np.square(points).sum(axis=1), np.ones(len(points))])
    exponents = left @ np.vstack([centres.T, -np.ones(len(centres)), -np.square(centres).sum(axis=1)])
    return np.exp(exponents, out=exponents)


def _ridge(features: Array, target: Array) -> tuple[float, Array]:
    sizes, vectors = np.linalg.eigh(features.T @ features)
    sizes, cross, total = np.maximum(sizes, 0), target @ features @ vectors, target @ target + 1e-200
    left = np.maximum(total - (cross**2 / (sizes + _PENALTIES)).sum(axis=1), 1e-12 * total)
    cost = len(target) * np.log(left) + np.log1p(sizes / _PENALTIES).sum(axis=1)
    return cost.min(), vectors @ (cross / (sizes + _PENALTIES[cost.argmin()]))
