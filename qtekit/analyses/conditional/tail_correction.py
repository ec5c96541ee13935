"""Checks an outcome model's conditional quantiles against the rows of its arm, and corrects them in the far tails.

A learner fits the body of a distribution, and beyond it draws out a tail of an assumed shape. Where few rows buy, all
buyers lie in that tail. So there the quantiles are moved until the right share of the rows lies below them, as in
conformal quantile regression: within each region of the covariates in which a tree finds that share to differ.
"""

from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.design.record import Design, design_of_part
from qtekit.equations.curve import curve_of_masses
from qtekit.equations.solution import LEAST_TAIL_ROWS, effective_size
from qtekit.uncertainty.intervals.rule import Z95

FAR_TAIL = 0.05
_TAIL_ROWS_IN_REGION = 15
_DEPTH = 3


class Correction(NamedTuple):
    """For each new row, its quantile, and the standard error with which the arm's rows can check it."""

    quantiles: Array
    errors: Array


def is_far(levels: Array) -> Array:
    return np.minimum(levels, 1 - levels) < FAR_TAIL - 1e-9


def correction(
    outcome: Array, modelled: Array, x: Array, design: Design, level: float, new_x: Array, new_modelled: Array
) -> Correction:
    """The quantiles of new rows at one level, corrected by the rows of one arm and their `modelled` quantiles."""
    residuals = outcome - modelled
    shift, error = _quantile(residuals, design, level)
    if not is_far(np.array(level)):
        return Correction(new_modelled, np.full(len(new_x), error))
    regions, new_regions = _regions(residuals <= shift, x, design, level, new_x)
    found = Correction(*np.empty((2, len(new_x))))
    for region in np.unique(new_regions):
        rows, in_region = np.flatnonzero(regions == region), new_regions == region
        slope, shift, error = _best_line(outcome[rows], modelled[rows], design_of_part(design, rows), level)
        found.quantiles[in_region], found.errors[in_region] = slope * new_modelled[in_region] + shift, error
    return found


def _best_line(outcome: Array, modelled: Array, design: Design, level: float) -> tuple[int, float, float]:
    """The slope 1 or 0 on the modelled quantile, by the check loss; the intercept; and its standard error.

    With 0 the model's tail is given up, as where nobody in a region buys.
    """

    def loss(line: tuple[int, float, float]) -> float:
        residuals = outcome - line[0] * modelled - line[1]
        return float(design.weights @ (residuals * (level - (residuals < 0))))

    return min(((slope, *_quantile(outcome - slope * modelled, design, level)) for slope in (1, 0)), key=loss)


def _quantile(values: Array, design: Design, level: float) -> tuple[float, float]:
    """A weighted quantile and its standard error, from Woodruff's interval. Too few rows make that infinite."""
    curve, rows = curve_of_masses(values, design.weights), effective_size(design.weights)
    found = float(curve.quantiles(np.array([level]))[0])
    if is_far(np.array(level)) and rows * min(level, 1 - level) < LEAST_TAIL_ROWS - 1e-9:
        return found, np.inf
    margin = Z95 * max(design.mean(1.0 * (values <= found))[1], np.sqrt(level * (1 - level) / rows))
    return found, float(np.ptp(curve.quantiles(level + np.array([-margin, margin]))) / (2 * Z95))


def _regions(is_below: Array, x: Array, design: Design, level: float, new_x: Array) -> tuple[Array, Array]:
    """The leaf of each row and each new row, in a regression tree for `is_below`.

    A split needs a squared z-score above twice the logarithm of the number of possible splits.
    """
    from sklearn.tree import DecisionTreeRegressor

    if not x.shape[1]:
        return np.zeros(len(x), int), np.zeros(len(new_x), int)
    variance = max(design.mean(1.0 * is_below)[1] ** 2, level * (1 - level) / len(x))
    tree = DecisionTreeRegressor(
        max_depth=_DEPTH,
        min_samples_leaf=round(_TAIL_ROWS_IN_REGION / min(level, 1 - level)),
        min_impurity_decrease=2 * np.log(100 * x.shape[1]) * variance,
        random_state=0,
    ).fit(x, is_below, design.weights)
    return tree.apply(x), tree.apply(new_x)
