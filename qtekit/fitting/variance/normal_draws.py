"""Normal draws with a given covariance.

With normal multipliers, a sum of influence values is exactly normal. Drawing from its covariance gives the same
distribution at a cost that does not grow with rows × draws.
"""

from collections.abc import Iterable

import numpy as np

from qtekit.base.checks import Array

_FILLER = 1e-6


def normal_draws(covariance: Array, draws: int, rng: np.random.Generator, beside: Array | None = None) -> Array:
    """Centred draws, of shape (draws, columns). If they are many enough, they are uncorrelated with those `beside`."""
    scale, root = _scale_and_root(covariance)
    # One row of noise for each column, so that a column's noise does not depend on how many others there are.
    noise = rng.standard_normal((len(scale), draws))
    noise -= noise.mean(axis=1, keepdims=True)
    if beside is not None and draws > 2 * (len(scale) + beside.shape[1]):
        basis = np.linalg.qr(np.column_stack([np.ones(draws), beside]))[0]
        noise -= noise @ basis @ basis.T
    if draws > 2 * len(scale):
        # Whitened noise gives draws whose covariance is exact, so standard errors carry no simulation error.
        root = root @ np.linalg.inv(np.linalg.cholesky(noise @ noise.T / (draws - 1)))
    return (root @ noise).T * scale


def joint_draws(sketches: Iterable[Array], covariances: Iterable[Array], draws: int, rng: np.random.Generator) -> Array:
    """Draws of several parts side by side. Each has its own covariance, and depends on others as its sketch does."""
    noise, found = None, []
    for sketch, covariance in zip(sketches, covariances, strict=True):
        noise = rng.standard_normal((len(sketch), draws), np.float32) if noise is None else noise
        used, size = sketch.any(axis=1), np.abs(sketch).max(axis=0)
        rough = noise[used].T @ (sketch[used] / np.where(size > 0, size, 1)).astype(np.float32)
        found.append(nearest_draws(rough.astype(float), covariance, rng))
    return np.hstack(found)


def nearest_draws(rough: Array, covariance: Array, rng: np.random.Generator) -> Array:
    """Of all draws with exactly this covariance, those nearest to the `rough` ones (Procrustes's problem).

    So they keep the dependence that the rough draws have on others. Too few draws get just the variances right.
    """
    scale, root = _scale_and_root(covariance)
    spread = rough.std(axis=0, ddof=1)
    standard = rough / np.where(spread > 0, spread, np.inf)
    # The filler decides the directions in which the rough draws do not vary.
    standard += _FILLER * rng.random(rough.shape)
    standard -= standard.mean(axis=0)
    if len(rough) <= len(scale) + 1:
        return standard / standard.std(axis=0, ddof=1) * scale
    left, _, right = np.linalg.svd(standard @ root, full_matrices=False)
    return np.sqrt(len(rough) - 1) * left @ (right @ root) * scale


def _scale_and_root(covariance: Array) -> tuple[Array, Array]:
    """The standard deviations, and the symmetric root of the correlations."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisor = np.where(scale > 0, scale, np.inf)
    values, vectors = np.linalg.eigh(np.clip(covariance / divisor / divisor[:, None], -1, 1))
    return scale, (vectors * np.sqrt(np.where(values > 1e-10, values, 0))) @ vectors.T
