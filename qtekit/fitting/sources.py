"""Where a nuisance comes from: a learner, the user or the design."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.sample import Sample
from qtekit.fitting.settings import Known, known_role
from qtekit.learners.protocol import capabilities


@dataclass(frozen=True)
class Learned:
    """A nuisance that a learner fits on the covariates of the roles `given`; if `pooled`, on both arms' rows.

    Attributes:
        own_groups: The groups of `by` that get a fit of their own. One fit to all rows serves the others.
    """

    learner: Any
    given: tuple[str, ...]
    cross_fitted: bool
    pooled: bool = False
    own_groups: tuple[int, ...] = ()

    @property
    def holds_out(self) -> bool:
        """Whether it is fitted once, and yet predicts for each row as if it had not seen it."""
        return not self.cross_fitted and "held_out" in capabilities(self.learner)


@dataclass(frozen=True)
class Supplied:
    """A probability that the user knows, or else that the design gives.

    Attributes:
        arms: Where `known` has an entry for each arm, the keys of the sample's arms, in their order.
    """

    known: Known | None = None
    arms: tuple[Any, ...] = ()

    def values(self, sample: Sample) -> Array:
        if self.known is None:
            return np.asarray(sample.design.shares)
        if not isinstance(self.known.value, Mapping):
            return entry_values(self.known.value, sample)
        # Arms that were left out take their shares with them.
        table = np.column_stack([entry_values(self.known.value[arm], sample) for arm in self.arms])
        table /= table.sum(axis=1, keepdims=True)
        return table[:, 1] if len(self.arms) == 2 else table


def entry_values(entry: Any, sample: Sample) -> Array:
    """A known probability, or the column of them that it names, for each row."""
    return np.full(len(sample), entry, float) if isinstance(entry, Real) else sample[known_role(entry)]
