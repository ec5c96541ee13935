"""The fitted adaptive outcome model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qtekit.extend import Array, QuantileGrid, Repeated
from qtekit_common.inputs import Encoding, Inputs
from qtekit_common.regression import Regression
from qtekit_common.rows import own_folds
from qtekit_outcome.adaptive.arm import LocationError, Residuals
from qtekit_outcome.adaptive.scale import Scale
from qtekit_outcome.adaptive.scores import SPREADS, Location

# The folds' jackknife sees the error of the search and the trees, but it counts that of the terms a second time.
_SHARE_OF_JACKKNIFE = 0.5
MOST_EXACT_ROWS = 25_000
_LOCATION_STEP = 0.04  # in the residuals' standard deviations; it adds a ten-thousandth to their variance
_SPREAD_STEP = 0.05  # of its logarithm


class Arm(NamedTuple):
    """`bounds` are the ends of the arm's outcomes that hold a point mass. `noise` is the residuals' spread."""

    residuals: Residuals
    location_error: LocationError
    bounds: tuple[float, float]
    noise: float


class Scored(NamedTuple):
    """The rows of one arm, among those to predict for."""

    number: int
    arm: Arm
    rows: Array
    inputs: Inputs
    location: Array
    spread: Array


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveModel:
    """`choice` says in words what the held-out error chose."""

    encoding: Encoding
    scale: Scale
    location: Location
    spread: Regression
    arms: Mapping[int, Arm]
    arm_column: int | None
    folds: Array
    choice: str
    seed: int
    positions: Array | None = None

    @property
    def diagnostics(self) -> dict[str, list[Any]]:
        """By level: whether the variational fit of each arm converged."""
        tables = [arm.residuals.model.diagnostics for arm in self.arms.values()]
        return {"level": tables[0]["level"], "converged": np.all([each["converged"] for each in tables], 0).tolist()}

    def held_out(self, positions: Array) -> AdaptiveModel:
        return replace(self, positions=positions)

    def predict(self, x: Array) -> QuantileGrid | Repeated:
        """A model of a large sample rounds its two scores, so that many rows share one distribution."""
        parts, codes = self._scored(x), None
        if len(self.folds) > MOST_EXACT_ROWS and len(x):
            parts, codes = _distinct(parts, len(x))
        grid = self._joined(parts, [part.arm.residuals.quantiles(part.location, part.spread) for part in parts])
        return grid if codes is None else Repeated(grid, codes)

    def posterior(self, x: Array, draws: int) -> Iterator[QuantileGrid]:
        """A draw is one function of the covariates, whatever rows it is asked for."""
        parts = self._scored(x)
        streams = dict(zip(self.arms, np.random.default_rng(self.seed).spawn(len(self.arms)), strict=True))
        rngs = [streams[part.number] for part in parts]
        for drawn in zip(*(self._draws(part, draws, rng) for part, rng in zip(parts, rngs, strict=True)), strict=True):
            yield self._joined(parts, drawn)

    def _draws(self, part: Scored, draws: int, rng: np.random.Generator) -> Iterator[Array]:
        """Draws of the residuals' quantiles, each with a draw of the location's error."""
        weight = np.sqrt(_SHARE_OF_JACKKNIFE * (1 - 1 / self.location.folds))
        jackknife = weight * self.location.deviations(part.number, part.inputs)
        loadings = np.hstack([part.arm.location_error.loadings(part.inputs), jackknife])
        for quantiles in part.arm.residuals.draws(part.location, part.spread, draws):
            yield quantiles + loadings @ rng.standard_normal((loadings.shape[1], 1))

    def _scored(self, x: Array) -> list[Scored]:
        parts, arms = [], np.zeros(len(x)) if self.arm_column is None else x[:, self.arm_column]
        folds = own_folds(self.folds, self.positions, len(x))
        for number, arm in self.arms.items():
            rows = np.flatnonzero(arms == number)
            if not len(rows) and len(x):
                continue
            inputs = self.encoding.read(x if len(rows) == len(x) else x[rows])
            location = self.location.predict(number, inputs, folds[rows])
            spread = spread_score(self.spread.predict(inputs, folds[rows]))
            parts.append(Scored(number, arm, rows, inputs, location, spread))
        return parts

    def _joined(self, parts: Sequence[Scored], residuals: Sequence[Array]) -> QuantileGrid:
        """The tails are drawn out on the model's own scale, and then brought back."""
        values = np.empty((sum(len(part.rows) for part in parts), residuals[0].shape[1]))
        bounds = np.empty((len(values), 2))
        for part, own in zip(parts, residuals, strict=True):
            values[part.rows], bounds[part.rows] = part.location[:, None] + own, part.arm.bounds
        grid = QuantileGrid(parts[0].arm.residuals.levels, values)
        return QuantileGrid(grid.levels, np.clip(self.scale.backward(grid.values), bounds[:, :1], bounds[:, 1:]))


def _distinct(parts: Sequence[Scored], size: int) -> tuple[list[Scored], Array]:
    """One row for each distinct pair of rounded scores, and for each of the `size` rows, the number of its pair."""
    found, codes, start = [], np.empty(size, np.int32), 0
    for part in parts:
        step = _LOCATION_STEP * max(part.arm.noise, 1e-6)
        keys = np.round(part.location / step) + 1j * np.round(np.log(part.spread) / _SPREAD_STEP)
        own, pairs = pd.factorize(keys)
        codes[part.rows], rows = start + own, start + np.arange(len(pairs))
        start += len(pairs)
        found.append(part._replace(rows=rows, location=step * pairs.real, spread=np.exp(_SPREAD_STEP * pairs.imag)))
    return found, codes


def spread_score(fit: Array) -> Array:
    return np.clip(1 + fit, *SPREADS)
