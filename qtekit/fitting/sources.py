"""Where a nuisance comes from: a learner, the user or the design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.sample import Sample
from qtekit.fitting.choices import known_role
from qtekit.fitting.settings import Known
from qtekit.learners.protocol import capabilities


@dataclass(frozen=True)
class Learned:
    """A nuisance that a learner fits on the covariates of the roles `given`; if `pooled`, on both arms' rows."""

    learner: Any
    given: tuple[str, ...]
    cross_fitted: bool
    pooled: bool = False

    @property
    def holds_out(self) -> bool:
        """Whether it is fitted once, and yet predicts for each row as if it had not seen it."""
        return not self.cross_fitted and "held_out" in capabilities(self.learner)


@dataclass(frozen=True)
class Supplied:
    """A probability that the user knows, or else that the design gives."""

    known: Known | None = None

    def values(self, sample: Sample) -> Array:
        if self.known is None:
            return np.asarray(sample.design.shares)
        return sample[known_role(self.known)] if self.known.is_column else np.full(len(sample), self.known.value, float)


Source = Learned | Supplied
