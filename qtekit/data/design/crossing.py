"""Two-way clusters: two sets of ids that cross, such as firms and years."""

import numpy as np

from qtekit.base.checks import Array


def intersections(first: Array, second: Array) -> Array:
    """One id for each pair of ids that occurs, numbered from 0."""
    return np.unique(first.astype(np.int64) * (second.max() + 1) + second, return_inverse=True)[1]


def mixed_groups(ids: Array, values: Array) -> Array:
    """The ids whose rows differ in these values."""
    last = np.zeros(ids.max(initial=0) + 1, values.dtype)
    last[ids] = values
    return np.unique(ids[last.take(ids) != values])


def is_constant_within(values: Array, ids: Array) -> bool:
    return not mixed_groups(ids, values).size


def two_way_covariance(first: Array, second: Array, shared: Array) -> Array:
    """max(V₁ + V₂ − V₁₂, V₁, V₂), from the covariances clustered each way and by their intersections.

    V₁ + V₂ − V₁₂ (Cameron, Gelbach and Miller) can have negative eigenvalues. The maximum is therefore one of
    matrices: the variance of every linear combination is at least what each of the three gives it.
    """
    scale = np.sqrt(np.maximum(np.diag(first + second), 0))
    inverse = np.divide(1, scale, out=np.zeros(len(scale)), where=scale > 0)
    # On a common scale, the result does not depend on the units of any column.
    first, second, shared = (each * np.outer(inverse, inverse) for each in (first, second, shared))
    return _maximum(_maximum(first, second), first + second - shared) * np.outer(scale, scale)


def _maximum(first: Array, second: Array) -> Array:
    """(A + B + |A − B|) / 2, which exceeds both A and B by a positive semi-definite matrix."""
    values, vectors = np.linalg.eigh(first - second)
    return (first + second + (vectors * np.abs(values)) @ vectors.T) / 2
