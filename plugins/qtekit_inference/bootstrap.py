"""The bootstrap that fits every model again."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from qtekit.extend import (
    Array,
    Citation,
    Design,
    Draws,
    InputError,
    Notice,
    Plan,
    Problem,
    Replicates,
    check_integer,
    concatenate,
    resample,
)
from qtekit_inference.replicate_weights import NOTE, combined_weights, scaled_up
from qtekit_inference.two_way import with_errors_added
from qtekit_inference.validity import MOST_DRAWS, design_caveat

MOST_FAILED = 0.2


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """Resample rows, clusters or pairs, within strata if there are any, and refit. It is valid for every method.

    Under two-way clusters, each way gets resamples of its own, and the errors are added. Where a survey has replicate
    weights, the rows stay, and every model is fitted again under random combinations of those weights.

    Args:
        draws: The number of resamples.

    Examples:
        >>> data, scheme = qk.datasets.load("birthweight"), qk.inference("bootstrap", draws=50)
        >>> fit = qk.qte(data, "bwght", "male", inference=scheme, seed=1)
        >>> fit.at(0.5).conf_low > 0
        True
    """

    draws: int = 200

    refits: ClassVar[bool] = True
    reads_counts: ClassVar[bool] = True
    title: ClassVar[str] = "bootstrap that refits every model"
    citation: ClassVar[Citation] = Citation("Standard errors come from a bootstrap that refits every model.")

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 2, MOST_DRAWS)

    def check(self, plan: Plan) -> str | None:
        return design_caveat("bootstrap", plan, uses_matching=False)

    def draw(self, problem: Problem, rng: np.random.Generator) -> Draws:
        ways = range(len(problem.design.ways))
        by_way = [problem.refit(partial(_resample_way, way), rng.spawn(self.draws)) for way in ways]
        refits = [refit for own in by_way for refit in own]
        failures = [refit.messages[0] for refit in refits if refit.replicates is None]
        failed = f"{len(failures):,} of {len(refits):,} resamples could not be fitted"
        if max(sum(refit.replicates is None for refit in own) for own in by_way) > MOST_FAILED * self.draws:
            raise InputError(f"{failed}, too many for a valid bootstrap. The first failure: {failures[0]}")
        seen = Counter(message for refit in refits if refit.replicates is not None for message in refit.messages)
        # Most are the same warning with other figures.
        rarer = f" Rarer warnings arose in resamples too ({len(seen) - 1:,} of them)." if len(seen) > 1 else ""
        warnings = [
            Notice("resample_warnings", f"In {count:,} of {len(refits):,} resamples: {message}{rarer}")
            for message, count in seen.most_common(1)
        ]
        if failures:
            warnings.append(
                Notice(
                    "failed_resamples",
                    f"{failed}. Intervals are widened as if those had been the most extreme. The first: {failures[0]}",
                )
            )
        fitted = [[refit.replicates for refit in own if refit.replicates is not None] for own in by_way]
        drawn = [[_widened(each, len(own) / self.draws) for each in concatenate(own)] for own in fitted]
        if problem.design.replicates is not None:
            return Draws(scaled_up(problem, drawn[0]), warnings=tuple(warnings), notes=(NOTE,))
        return Draws(with_errors_added(drawn), warnings=tuple(warnings))


def _widened(draws: Replicates, share: float) -> Replicates:
    """Give the draws the spread of a normal distribution of which they are only the central `share`."""
    if share == 1:
        return draws
    edge = float(ndtri(0.5 + share / 2))
    stretch = 1 / math.sqrt(1 - edge * math.sqrt(2 / math.pi) * math.exp(-(edge**2) / 2) / share) - 1
    return Replicates(*(own + stretch * (own - np.median(own, axis=0)) for own in draws))


def _resample_way(way: int, design: Design, rng: np.random.Generator) -> tuple[Array | None, Array]:
    if design.replicates is not None:
        return None, combined_weights(design, 1, rng)[0]
    return resample(design.ways[way], rng)
