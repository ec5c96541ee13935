"""Narrows the kernel at a dose where the response bends.

A kernel averages over neighbouring doses, so a bend biases it. The worst bend is a kink at the dose itself. With the
distance u from a row's dose to that one, it adds κ|u| to the residuals, and κ times the kernel's mean |u| to the CDF.

The kernel's own rows can hardly show such a bias, but those of a wider window can. So κ comes from regressions of the
residuals on 1, u and |u| in several windows, and the kernel narrows until the bias is a small part of the standard
error. A smooth bend counts as a kink, which errs on the narrow side. A straight response keeps its kernel.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qtekit.estimands.dose.moving import moved
from qtekit.estimands.dose.windows import Window
from qtekit.extend import Array, Design, Distributions, Fitted, Sample

WIDTHS = (4, 2, 1, 0.5)  # of the windows in which a kink is sought, in bandwidths
CLEAR = 2.5, 3.0  # the standard errors from which on a kink counts: in the widest window, and in any
MOST_BIAS = 0.35  # in standard errors; a 95% interval then covers 93.6%
LEAST_UNITS = 20
_LEVELS = np.array([0.15, 0.5, 0.85])
_NARROWER = 0.9 ** np.arange(1, 40)


def narrowed(window: Window, sample: Sample, is_dosed: Array, wanted: Distributions, fitted: Fitted) -> Window:
    """The widest window up to this one whose bias is small. `wanted` is the outcome model at its dose."""
    doses, design = sample["dose"], sample.design
    if design.clusters is None and design.originals is not None:  # a resample's copies of a row count as one
        design = replace(design, clusters=design.originals)

    def kernel(factor: float) -> Array:
        return replace(window, bandwidth=factor * window.bandwidth).weights(doses) * is_dosed

    def shares(factor: float) -> Array:
        weights = kernel(factor) * fitted.weights
        return weights / (weights.sum() or 1)

    distances = (doses - window.dose) / window.bandwidth
    near = moved(sample["outcome"], window.dose - doses, kernel(WIDTHS[0]), fitted["outcome"], wanted, fitted)
    residuals = _residuals(near, wanted, shares(WIDTHS[0]))
    kinks, factor = _kinks([_regression(distances, residuals, shares(each), design) for each in WIDTHS]), 1.0
    for narrower in _NARROWER if kinks.any() else ():
        current = shares(factor)
        errors = _errors(current, residuals - current @ residuals, design)
        if (kinks * (current @ np.abs(distances)) <= MOST_BIAS * errors).all() or not _has_units(
            shares(narrower), design
        ):
            break
        factor = float(narrower)
    return replace(window, bandwidth=factor * window.bandwidth)


def _residuals(outcome: Array, model: Distributions, shares: Array) -> Array:
    """1(Y ≤ θ) − G(θ) at three quantiles θ, as two columns: one that shows a shift, and one a change of spread."""
    rows, found = np.flatnonzero(shares), np.zeros((len(outcome), len(_LEVELS)))
    thresholds = np.quantile(outcome[rows], _LEVELS, weights=shares[rows], method="inverted_cdf")
    found[rows] = (outcome[rows, None] <= thresholds) - model[rows].cdf(thresholds)
    return np.column_stack([found.sum(axis=1), found[:, -1] - found[:, 0]])


def _kinks(regressions: Sequence[Array]) -> Array:
    """For each column, the size of κ in the widest window if it is clear, held to what the narrower windows show.

    They show less of a smooth bend, and more of a response that turns several times.
    """
    sizes, errors = np.stack(regressions, axis=1)
    widest = np.minimum(sizes[0], (sizes + errors).min(axis=0))
    # The largest of several estimates is too large, so each gives up half of what makes it clear.
    of_any = np.where(sizes > CLEAR[1] * errors, sizes - CLEAR[1] / 2 * errors, 0).max(axis=0)
    return np.asarray(np.maximum(np.where(sizes[0] > CLEAR[0] * errors[0], widest, 0), of_any))


def _regression(distances: Array, residuals: Array, shares: Array, design: Design) -> Array:
    """The size of κ in each column, and below it the standard error. It takes doses on both sides, and three in all."""
    terms = np.column_stack([np.ones(len(distances)), distances, np.abs(distances)])
    products = terms.T * shares @ terms
    if not _has_units(shares, design) or np.linalg.matrix_rank(products, tol=1e-9) < 3:
        return np.array([[0, 0], [np.inf, np.inf]])
    pulls = np.linalg.solve(products, terms.T * shares)
    slopes = pulls @ residuals
    return np.array([np.abs(slopes[2]), _errors(pulls[2], residuals - terms @ slopes, design) + 1e-9])


def _errors(weights: Array, residuals: Array, design: Design) -> Array:
    return np.array([design.standard_error(weights * column) for column in residuals.T])


def _has_units(shares: Array, design: Design) -> bool:
    return 0 < design.standard_error(shares) ** 2 <= 1 / LEAST_UNITS
