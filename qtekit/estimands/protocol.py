"""What an estimand is. It need not inherit from anything."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from qtekit.data.columns import Column
from qtekit.data.sample import Sample
from qtekit.equations.moment import Moment
from qtekit.estimands.requests import Fitted, Nuisance


class Estimand(Protocol):
    """A question about potential outcomes, put as one moment for each.

    It may also have `describe(sample)`, which puts the question and the method in words as a `Description`.
    If a right propensity alone does not make it consistent, it should set `needs_every_confounder = True`: a known
    propensity that varies then joins the covariates of every model.

    Attributes:
        columns: The columns that it reads, by role.
        effects: Each effect, as the names of two moments (the first minus the second) or of one.
        debiased: Whether small errors in the nuisances leave the moments unchanged to first order.
    """

    @property
    def columns(self) -> Mapping[str, Column]: ...

    @property
    def effects(self) -> Mapping[str, tuple[str, ...]]: ...

    @property
    def debiased(self) -> bool: ...

    def nuisances(self, sample: Sample) -> Mapping[str, Nuisance]:
        """Name the models that the moments need. The core fits them, in folds where that is called for."""

    def moments(self, sample: Sample, fitted: Fitted) -> Mapping[str, Moment]:
        """Form the moments from predictions for all rows. It is called again for each resample or posterior draw."""
