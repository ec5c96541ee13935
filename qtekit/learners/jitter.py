"""Jittering for count outcomes (Machado and Santos Silva)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.citation import Citation
from qtekit.equations.grids import CdfGrid
from qtekit.learners.choosing import label
from qtekit.learners.protocol import Context, Learner, capabilities, citation_of

MOST_COUNTS = 200


@dataclass(frozen=True)
class Jittered:
    """Fits a learner to the counts plus uniform noise, and turns its predictions back into distributions of counts."""

    learner: Learner

    @property
    def label(self) -> str:
        return f"{label(self.learner)} (jittered)"

    @property
    def citation(self) -> Citation | None:
        return citation_of(self.learner)

    @property
    def capabilities(self) -> frozenset[str]:
        return capabilities(self.learner) if hasattr(self.learner, "capabilities") else frozenset({"weights", "seeded"})

    def fit(self, x: Array, target: Array, context: Context) -> CountModel:
        counts = np.unique(target)
        counts = counts[np.unique(np.linspace(0, len(counts) - 1, MOST_COUNTS).round().astype(int))]
        return CountModel(self.learner.fit(x, target + context.rng.random(len(target)), context), counts)


@dataclass(frozen=True, eq=False)
class CountModel:
    model: Any
    counts: Array

    @property
    def diagnostics(self) -> Any:
        return getattr(self.model, "diagnostics", None)

    @property
    def choice(self) -> str | None:
        return getattr(self.model, "choice", None)

    def held_out(self, positions: Array) -> CountModel:
        return CountModel(self.model.held_out(positions), self.counts)

    def predict(self, x: Array) -> CdfGrid:
        return self._counted(self.model.predict(x))

    def posterior(self, x: Array, draws: int) -> Iterator[CdfGrid]:
        return map(self._counted, self.model.posterior(x, draws))

    def _counted(self, jittered: Any) -> CdfGrid:
        """A count is at most k exactly when its jittered value is below k + 1."""
        at = np.asarray(jittered.cdf(self.counts + 1))
        thresholds = np.column_stack([np.nextafter(self.counts, -np.inf), self.counts]).ravel()
        return CdfGrid(thresholds, np.pad(np.repeat(at, 2, axis=1), ((0, 0), (1, 0)))[:, :-1])
