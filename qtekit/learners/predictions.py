"""Checks what a learner returned, so that a faulty plugin gives an error and never a number."""

from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.distributions import Distributions
from qtekit.equations.grids import CdfGrid

_FULL = ("cdf", "cdf_at", "ppf", "atoms", "__len__", "__getitem__")
_THRESHOLDS = 256


def as_probabilities(prediction: Any, rows: int) -> Array:
    values = np.asarray(prediction, float)
    if values.shape != (rows,):
        raise InputError(f"predict must return probabilities of shape ({rows},); got the shape {values.shape}.")
    if np.isnan(values).any():
        raise InputError(f"predict returned NaN for {int(np.isnan(values).sum()):,} of {rows:,} rows.")
    if rows and (values.min() < 0 or values.max() > 1):
        raise InputError(f"predict must return probabilities in [0, 1]; got {values.min():g} to {values.max():g}.")
    return values


def as_class_probabilities(prediction: Any, rows: int, classes: int) -> Array:
    values = np.asarray(prediction, float)
    if values.shape != (rows, classes):
        raise InputError(f"predict must return probabilities of shape {rows, classes}; got the shape {values.shape}.")
    as_probabilities(values.ravel(), values.size)
    if not np.allclose(values.sum(axis=1), 1, atol=1e-4):
        raise InputError("predict must return probabilities of the classes that sum to 1 in each row.")
    return values


def is_full(prediction: Any) -> bool:
    """Whether it has every method of `Distributions`, and not only `cdf`."""
    return all(hasattr(prediction, name) for name in _FULL)


def as_distributions(prediction: Any, rows: int, target: Array) -> Distributions:
    """Return a full distribution type. One that has only `cdf` is tabulated around the outcomes `target`."""
    if not hasattr(prediction, "cdf"):
        raise InputError(f"predict must return an object with cdf(thresholds); got a {type(prediction).__name__}.")
    full = is_full(prediction)
    thresholds = np.array([target.min(), target.max()]) if full else _thresholds(target)
    table = np.asarray(prediction.cdf(thresholds), float)
    if table.shape != (rows, len(thresholds)):
        raise InputError(f"cdf must return the shape (rows, thresholds) = {rows, len(thresholds)}; got {table.shape}.")
    if np.isnan(table).any():
        raise InputError(f"cdf returned NaN for {int(np.isnan(table).any(axis=1).sum()):,} of {rows:,} rows.")
    if rows and (table.min() < -1e-9 or table.max() > 1 + 1e-9):
        raise InputError(f"cdf must return probabilities in [0, 1]; got {table.min():g} to {table.max():g}.")
    if rows and np.mean(table[:, 0] - table[:, -1]) > 1e-9:
        raise InputError("cdf must rise with the threshold, but it falls.")
    return prediction if full else CdfGrid(thresholds, table)


def _thresholds(target: Array) -> Array:
    """Quantiles of the outcome, an even grid, points far beyond its range, and the floats just below its ties."""
    values, counts = np.unique(target, return_counts=True)
    inner = values[np.unique(np.linspace(0, len(values) - 1, _THRESHOLDS).round().astype(int))]
    tied = values[(counts > 1) & (counts >= 0.005 * len(target))]
    beyond = (np.ptp(values) or 1.0) * np.geomspace(0.01, 8, 24)
    even = np.linspace(values[0], values[-1], 64)
    parts = [inner, even, tied, np.nextafter(tied, -np.inf), values[0] - beyond, values[-1] + beyond]
    return np.unique(np.concatenate(parts))
