"""Takes fixed effects out of columns by weighted least squares, with no dummy matrix in full."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from qtekit.extend import Array, Design, InputError

MOST_STEPS = 10_000
_TOLERANCE = 1e-11


def absorbed(table: Array, effects: Sequence[Array], weights: Array) -> Array:
    """What the `effects`, each an id for every row, leave of the columns. Without any, the mean is taken out."""
    centred = table - weights @ table / weights.sum()
    if not effects:
        return centred
    dummies = sparse.hstack([_dummies(ids) for ids in effects], "csr")
    weighted = sparse.csr_array(dummies.T * weights)
    products, sums = weighted @ dummies, weighted @ centred
    scaling = sparse.diags_array(1 / products.diagonal())
    if len(effects) == 1:
        return centred - dummies @ (scaling @ sums)
    floors = _TOLERANCE * np.linalg.norm(weights[:, None] * centred, axis=0)
    solved = [_solved(products, own, scaling, floor) for own, floor in zip(sums.T, floors, strict=True)]
    return centred - dummies @ np.transpose(solved)


def unnested_count(effects: Sequence[Array], design: Design) -> int:
    """The coefficients that the effects cost. Those within one cluster cost its score nothing."""
    ways = [way.clusters for way in design.ways if way.clusters is not None]
    counts = [len(np.unique(ids)) for ids in effects if not any(_is_nested(ids, own) for own in ways)]
    return sum(counts) - len(counts) + 1


def _is_nested(ids: Array, clusters: Array) -> bool:
    some = np.zeros(ids.max() + 1, clusters.dtype)
    some[ids] = clusters
    return bool((some[ids] == clusters).all())


def _dummies(ids: Array) -> Any:
    codes = np.unique(ids, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(ids)), codes, np.arange(len(ids) + 1)))


def _solved(products: Any, sums: Array, scaling: Any, floor: float) -> Array:
    found, failure = cg(products, sums, rtol=_TOLERANCE, atol=floor, maxiter=MOST_STEPS, M=scaling)
    if failure:
        raise InputError(
            f"absorb: the fixed effects did not settle in {MOST_STEPS:,} steps, as few rows link them. Absorb fewer."
        )
    return found
