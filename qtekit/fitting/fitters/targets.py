"""What the nuisances that learn a column of the sample have in common."""

from typing import TypeVar

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.sample import Sample
from qtekit.equations.nuisances import Distribution, Localized, Probability
from qtekit.fitting.tasks import Fitter, Task

Request = TypeVar("Request", Probability, Distribution, Localized)


class TargetFitter(Fitter[Request]):
    def outcomes(self, task: Task) -> Array:
        return self.request.target[task.train]

    def is_idle(self, given: tuple[str, ...], sample: Sample) -> bool:
        """There is nothing to learn without covariates, or from a constant target."""
        target = self.request.target[self.among]
        return not self.column_count(given, sample) or not target.size or np.ptp(target) == 0
