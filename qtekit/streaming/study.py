"""A study whose solutions and covariances are of all rows, while its plans, models and solvers are the sample's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.formats import joined
from qtekit.fitting.defaults import STREAMED_SCHEMES
from qtekit.fitting.outcomes import Outcomes
from qtekit.fitting.parts import Part
from qtekit.fitting.problem import Problem
from qtekit.fitting.sample_sizes import SampleSizes
from qtekit.fitting.study import Study
from qtekit.fitting.variance.covariance import UnitCount, satterthwaite
from qtekit.fitting.variance.normal_draws import joint_draws, normal_draws


class Errors(NamedTuple):
    """Of one part. `shares` has, by solution, the sum of its units' squared shares of the weight."""

    covariance: Array
    sketch: Array | None
    shares: Mapping[str, float]
    units: UnitCount
    fewest_clusters: int


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamedStudy(Study):
    size: SampleSizes
    of_parts: Sequence[Errors]

    @classmethod
    def around(cls, study: Study, size: SampleSizes, errors: Sequence[Errors]) -> StreamedStudy:
        shared = study.plan, study.splits, study.solvers, study.solutions, study.notes
        return cls(*shared, outcomes=study.outcomes, parts=study.parts, size=size, of_parts=errors)

    @property
    def sizes_used(self) -> SampleSizes:
        return self.size

    def covariance(self, *, logistic: bool = False) -> Array:
        if logistic or len(self.parts) > 1:
            refuse_scheme()
        return self.of_parts[0].covariance

    def errors(self, draws: int, rng: np.random.Generator, *, logistic: bool = False) -> Array:
        if logistic or len(self.parts) == 1:
            return normal_draws(self.covariance(logistic=logistic), draws, rng)
        sketches = (np.asarray(part.sketch) for part in self.of_parts)
        return joint_draws(sketches, (part.covariance for part in self.of_parts), draws, rng)

    def df(self, part: Part, names: Sequence[str]) -> float:
        errors = self._of(part)
        return satterthwaite(np.array([errors.shares[name] for name in names]), errors.units)

    def with_parts(self, outcomes: Outcomes, parts: Sequence[Part]) -> Study:
        return replace(self, plan=outcomes.whole, outcomes=outcomes, parts=parts)

    def reweight(self, weights: Any, draws: int) -> NoReturn:
        refuse_scheme()

    def refit(self, resample: Any, rngs: Any) -> NoReturn:
        refuse_scheme()

    def posterior(self, draws: int) -> Iterator[Problem]:
        refuse_scheme()

    def _of(self, part: Part) -> Errors:
        return next(own for other, own in zip(self.parts, self.of_parts, strict=True) if other is part)


def refuse_scheme() -> NoReturn:
    names = joined([repr(name) for name in STREAMED_SCHEMES])
    raise InputError(f"inference: this scheme needs every row at once, and these are streamed. {names} work.")
