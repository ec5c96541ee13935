"""A quick search for squares, products and steps that predict a model's residuals."""

from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.design.record import Design
from qtekit.data.features import Features, idle_products
from qtekit.uncertainty.diagnostics.balance import product_sums

MOST_COVARIATES = 25
MOST_TERMS = 15
MOST_ROWS = 50_000
_CUTS = (0.25, 0.5, 0.75)
_WORDS = {"constant": "", "plain": "{!r}", "square": "the square of {!r}", "step": "a step in {!r} above {:.4g}"}


def predictive_terms(covariates: Features, residuals: Array, weights: Array, design: Design, most: int) -> Features:
    """Add one product of two factors at a time, while it predicts a column of `residuals` better than chance would."""
    some = np.arange(0, len(weights), len(weights) // MOST_ROWS + 1)
    some = some[weights[some] > 0]
    design = design.take(some)
    residuals, roots = residuals[some], np.sqrt(weights[some] / weights[some].mean())[:, None]
    standard = _standardised(covariates.values)
    searched = standard[some]
    factors = _factors(searched, residuals * roots**2)
    x = np.column_stack([factor.of(searched) for factor in factors])
    squares = product_sums(x**2, roots[:, 0] ** 4)
    left = residuals * roots
    chosen: list[tuple[int, int]] = []
    is_tried = ~idle_products(x)
    is_tried[0] = is_tried[:, 0] = True  # times the constant, a factor is itself
    for _ in range(min(most, MOST_TERMS)):
        sizes = np.array([product_sums(x, each * roots[:, 0]) ** 2 / (np.mean(each**2) + 1e-300) for each in left.T])
        column, first, second = np.unravel_index(np.argmax(is_tried * sizes / (squares + 1e-3)), sizes.shape)
        scores = x[:, first] * x[:, second] * left[:, column] * roots[:, 0]
        if scores.sum() ** 2 <= 1.5 * np.log(sizes.size) * design.standard_error(scores) ** 2:
            break
        chosen.append((int(first), int(second)))
        basis = np.column_stack([x[:, 0], *(x[:, i] * x[:, j] for i, j in chosen)]) * roots
        left = residuals * roots - basis @ np.linalg.lstsq(basis, residuals * roots)[0]
    pairs = [(factors[i], factors[j]) for i, j in chosen]
    return Features.of([(_name(a, b, covariates), a.of(standard) * b.of(standard)) for a, b in pairs], len(weights))


class Factor(NamedTuple):
    """The "constant" 1, or one standardised covariate: "plain", as its "square", or as a "step" at a cut."""

    kind: str
    column: int = 0
    cut: float = 0.0

    def of(self, standardised: Array) -> Array:
        x = standardised[:, self.column]
        if self.kind == "step":
            return (x > self.cut) - 0.5
        return x**2 - 1 if self.kind == "square" else x if self.kind == "plain" else np.ones(len(x))


def _standardised(values: Array) -> Array:
    """A few wild values must not decide a slope, so they are pulled in to four standard deviations."""
    x = values - values.mean(axis=0)
    x /= np.where(np.ptp(x, axis=0) > 0, np.sqrt(np.einsum("ij,ij->j", x, x) / len(x)), 1)
    return np.clip(x, -4, 4, out=x)


def _factors(x: Array, pull: Array) -> list[Factor]:
    """Those of the covariates that predict best, by themselves or as squares."""
    strength = np.square(pull.T @ x).sum(axis=0) + np.square(pull.T @ (x**2 - 1)).sum(axis=0) / 2
    factors = [Factor("constant")]
    for column in np.argsort(-strength)[:MOST_COVARIATES].tolist():
        values = x[:, column]
        factors.append(Factor("plain", column))
        if ((values > values.min()) & (values < values.max())).any():
            cuts = np.unique(np.quantile(values, _CUTS, method="lower"))
            factors += [Factor("square", column), *(Factor("step", column, cut) for cut in cuts[cuts < values.max()])]
    return factors


def _name(first: Factor, second: Factor, covariates: Features) -> str:
    words = []
    for factor in (first, second):
        values = covariates.values[:, factor.column]
        cut = values[np.abs(values - values.mean() - factor.cut * values.std()).argmin()]
        words.append(_WORDS[factor.kind].format(covariates.names[factor.column], cut))
    return f"the square of {words[0]}" if first == second else " times ".join(filter(None, words))
