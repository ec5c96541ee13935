"""Something that is estimated at each level, with its draws. Its errors are taken to be normal."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.draws import Replicates
from qtekit.equations.labels import Label
from qtekit.equations.solution import ValuesByLevel
from qtekit.uncertainty.intervals.rule import pooled_df

NO_DRAWS = "The fit has inference='none'. Call fit.infer() first, or for a loaded result fit again without that."


@dataclass(frozen=True, eq=False)
class Parameter:
    """An estimate at each level, such as a slope. Its subclass `PotentialOutcome` allows for non-normal errors."""

    solution: ValuesByLevel
    replicates: Replicates | None

    _UNKNOWN_LEVEL = "no fitted level"

    @property
    def outcome(self) -> Label | None:
        """Which of several outcomes it is of."""
        return self.solution.part.get("outcome")

    @property
    def short_name(self) -> str:
        return self.solution.short_name or self.solution.name

    @cached_property
    def df(self) -> float | None:
        """Its degrees of freedom. If it was pooled, they are those of a typical quantile."""
        solution = self.solution
        if solution.imputed is None:
            return solution.df
        pairs = zip(solution.imputed.T, self.draws.quantiles.var(axis=0, ddof=1), strict=True)
        return float(np.median([pooled_df(*pair, solution.df or np.inf) for pair in pairs]))

    def column(self, level: float) -> int:
        found = np.flatnonzero(np.abs(self.solution.levels - level) < 1e-11)
        if not found.size:
            raise InputError(f"The level {level!r} is {self._UNKNOWN_LEVEL}. Add it to quantiles.")
        return int(found[0])

    def quantile(self, level: float) -> float:
        low, high = self.solution.limits
        return min(max(float(self.solution.quantiles[self.column(level)]), low), high)

    def quantile_draws(self, level: float) -> Array:
        return self.draws.quantiles[:, self.column(level)]

    @property
    def draws(self) -> Replicates:
        if self.replicates is None:
            raise InputError(f"This needs draws. {NO_DRAWS}")
        return self.replicates

    def is_identified(self, level: float) -> bool:
        """Whether the level has an estimate."""
        return not np.isnan(self.quantile(level))

    def in_thin_tail(self, level: float) -> bool:
        return not self.is_identified(level)

    def is_beyond_data(self, level: float) -> bool:
        return not self.is_identified(level)

    def slope_df(self, level: float) -> float:
        return math.inf

    def implied_error(self, level: float) -> float:
        return 0.0 if self.replicates is None else float(self.quantile_draws(level).std(ddof=1))

    def bounds(self, level: float, critical: Array) -> tuple[Array, Array]:
        half = critical * self.implied_error(level)
        return self.quantile(level) - half, self.quantile(level) + half
