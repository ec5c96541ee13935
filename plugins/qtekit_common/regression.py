"""A regression that adapts to the data. Every candidate is fitted once for each fold, and judged on that fold's rows.

The candidates are two linear fits, a sum of terms that a search finds, a smooth surface, and curves in weighted sums of
covariates. They are mixed by their held-out error. Local averages, trees with a line in each leaf, and plain boosted
trees take what is left in turn. Where the search finds nothing, little more than the lines is paid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qtekit.extend import Array, Context
from qtekit_common.indices import Indexed, missed_wave, with_index
from qtekit_common.inputs import Inputs
from qtekit_common.kernel import MOST_ROWS as SURFACE_ROWS
from qtekit_common.kernel import fit_surface
from qtekit_common.local_averages import boost_averages
from qtekit_common.local_lines import boost_lines, undersmooth
from qtekit_common.losses import convex_weights
from qtekit_common.ridge import Ridge, fit_ridges
from qtekit_common.rows import Rows, at_most
from qtekit_common.search import as_terms, search, worth_searching
from qtekit_common.terms import Line, SumOfTerms
from qtekit_common.trees import boost

LEAST_ROWS = 6
MOST_ROWS = 100_000  # that a line or a sum of terms learns from
MOST_INDICES = 3
_CHUNK = 16_384
_THROWN_OFF = 10.0


class Part(NamedTuple):
    """One candidate: its share of the mixture, and its model in each fold."""

    name: str
    share: float
    models: Sequence[Any]


class _Mixture(NamedTuple):
    parts: Sequence[Part]
    fold: int

    def predict(self, inputs: Inputs) -> Array:
        return sum((part.share * part.models[self.fold].predict(inputs) for part in self.parts), np.zeros(len(inputs)))


@dataclass(frozen=True, eq=False)
class Regression:
    """How far the held-out error lies below that of a line (`gain`) and of no fit (`explained`), in rows' errors."""

    parts: Sequence[Part] = ()
    sums: Sequence[SumOfTerms] = ()
    gain: float = 0.0
    explained: float = 0.0

    def predict(self, inputs: Inputs, folds: Array) -> Array:
        """For each row, by the models that did not see the fold named for it. For the fold −1, by the mean of all."""
        mixtures = [_Mixture(self.parts, fold) for fold in range(len(self.parts[0].models) if self.parts else 0)]
        return _by_own_fold(mixtures, inputs, folds) if mixtures else np.zeros(len(folds))

    def by_fold(self, inputs: Inputs, count: int) -> Array:
        """By the models of every fold, in the shape (folds, rows)."""
        return np.array([self.predict(inputs, np.full(len(inputs), fold)) for fold in range(count)])


def regress(
    rows: Rows, folds: Array, offsets: Array, curved: Array, context: Context, *, undersmoothed: bool = False
) -> Regression:
    """Fit what `offsets`, of shape (folds, rows), leave of the target. `curved` marks the columns that can bend.

    An `undersmoothed` fit follows fine detail, if it finds any, further than the held-out error would have it.
    """
    training = [at_most(np.flatnonzero(folds != fold), MOST_ROWS, context.rng) for fold in range(len(offsets))]
    if min(map(len, training)) < LEAST_ROWS:
        return Regression()
    seen = [replace(rows, offset=offset)[own] for offset, own in zip(offsets, training, strict=True)]
    unseen = replace(rows, offset=offsets[folds, np.arange(len(rows))])
    models, sums = _lines_and_terms(seen, unseen, curved, context)
    fits = {name: _by_own_fold(own, rows.inputs, folds) for name, own in models.items()}
    linear = min(unseen.error(fit) for fit in (0, fits["line"], fits["sparse line"]))
    if "terms" in fits and unseen.error(fits["terms"]) < linear:
        models["surface"] = [
            fit_surface(*each, context.rng) for each in zip(seen, models["sparse line"], sums, strict=True)
        ]
        fits["surface"] = _by_own_fold(models["surface"], rows.inputs, folds)
    if indexed := _pursued(seen, unseen, folds, fits, sums, curved, context):
        models["indices"], fits["indices"] = indexed, _by_own_fold(indexed, rows.inputs, folds)
    parts = [Part(name, share, models[name]) for name, share in _shares(fits, unseen).items() if share > 1e-6]
    so_far, own = offsets + Regression(parts).by_fold(rows.inputs, len(offsets)), (folds, np.arange(len(rows)))

    def add(name: str, found: Sequence[Any]) -> None:
        if found:
            parts.append(Part(name, 1.0, found))
            so_far[:] += Regression(parts[-1:]).by_fold(rows.inputs, len(offsets))

    if min(map(len, training)) > SURFACE_ROWS:
        add("local averages", boost_averages(rows, folds, so_far, sums, curved, undersmoothed))
    add("local lines", local := boost_lines(rows, folds, so_far, sums, "surface" in fits, context))
    add("trees", boost(rows, folds, so_far, context))
    error = unseen.error(so_far[own] - unseen.offset)
    gains = [len(rows) * (1 - error / other) if other else 0.0 for other in (linear, unseen.error(0))]
    if local and undersmoothed:
        parts.append(Part("local lines", 1.0, undersmooth(rows, folds, so_far, local)))
    return Regression(parts, sums, *gains)


def _by_own_fold(models: Sequence[Any], inputs: Inputs, folds: Array) -> Array:
    fit = np.zeros(len(folds))
    for fold, model in enumerate(models):
        rows = np.flatnonzero((folds == fold) | (folds < 0))
        for own in (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK)):
            fit[own] += model.predict(inputs[own])
    return fit / np.where(folds < 0, len(models), 1)


def _lines_and_terms(
    seen: Sequence[Rows], unseen: Rows, curved: Array, context: Context
) -> tuple[dict[str, list[Any]], list[SumOfTerms]]:
    """One look at all rows decides whether the folds search at all."""
    even, sparse = zip(*map(_linear_fits, seen), strict=True)
    models: dict[str, list[Any]] = {
        name: [Line(ridge.intercept, ridge.slopes) for ridge in ridges]
        for name, ridges in (("line", even), ("sparse line", sparse))
    }
    mean = Ridge(*(np.mean(values, axis=0) for values in zip(*sparse, strict=True)))
    if not worth_searching(unseen[at_most(np.arange(len(unseen)), MOST_ROWS, context.rng)], mean, curved):
        return models, [as_terms(*pair) for pair in zip(sparse, seen, strict=True)]
    models["terms"] = []
    for rows, line in zip(seen, sparse, strict=True):
        models["terms"].append(search(rows, line, curved))
        context.report(0)
    return models, models["terms"]


def _pursued(
    seen: Sequence[Rows],
    unseen: Rows,
    folds: Array,
    fits: dict[str, Array],
    sums: Sequence[SumOfTerms],
    curved: Array,
    context: Context,
) -> list[Indexed]:
    """Each fold's terms with an index for every wave that they leave, if that beats the mixture of the `fits`.

    The surface is left out of the look for waves, as it would draw one roughly and so hide it.
    """
    fit = _mixed({name: own for name, own in fits.items() if name != "surface"}, unseen)
    models = [Indexed(each) for each in sums]
    for _ in range(MOST_INDICES):
        if (wave := missed_wave(unseen, fit, sums, curved)) is None:
            break
        longer = [with_index(model, wave, rows, context.rng) for model, rows in zip(models, seen, strict=True)]
        new = _by_own_fold(longer, unseen.inputs, folds)
        if unseen.error(new) >= unseen.error(fit):
            break
        models, fit = longer, new
    return models if models[0].indices and unseen.error(fit) < unseen.error(_mixed(fits, unseen)) else []


def _mixed(fits: dict[str, Array], rows: Rows) -> Array:
    return sum((share * fits[name] for name, share in _shares(fits, rows).items()), np.zeros(len(rows)))


def _linear_fits(rows: Rows) -> Sequence[Ridge]:
    """With more covariates than half the rows, only those most correlated with the target get a slope."""
    plain, most = rows.inputs.plain, max(len(rows) // 2, 50)
    if plain.shape[1] <= most:
        return fit_ridges(plain, rows)
    residuals, weights = rows.working(0.0)
    kept = np.argsort(-np.abs((weights * (residuals - np.average(residuals, weights=weights))) @ plain))[:most]
    return [
        Ridge(ridge.intercept, *(np.bincount(kept, each, plain.shape[1]) for each in ridge[1:]))
        for ridge in fit_ridges(plain[:, kept], rows)
    ]


def _shares(fits: dict[str, Array], rows: Rows) -> dict[str, float]:
    """What the shares lack of 1 goes to no fit at all. A fit that a wild covariate has thrown off gets none."""
    fits = {name: fit for name, fit in fits.items() if rows.error(fit) <= _THROWN_OFF * rows.error(0)}
    best = min(fits.values(), key=rows.error, default=np.zeros(len(rows)))
    residuals, weights = rows.working(best)
    shares = convex_weights(np.column_stack([*fits.values(), np.zeros(len(rows))]), best + residuals, weights)
    return dict(zip(fits, shares.tolist(), strict=False))
