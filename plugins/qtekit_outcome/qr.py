"""The classical linear quantile-regression process (Koenker and Bassett)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from qtekit.extend import Array, Citation, Context
from qtekit_common import works
from qtekit_outcome.exact_process import QrModel, fit_exact_process
from qtekit_outcome.linear import grid_of


@dataclass(frozen=True, kw_only=True)
class Qr:
    """Minimise the weighted check loss at each level, starting from its neighbour.

    Args:
        levels: The number of evenly spaced levels, or the levels themselves.
    """

    levels: int | Sequence[float] = 30

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "in_sample", "seeded"})
    citation: ClassVar[Citation] = Citation(
        "Outcomes were modelled by linear quantile regressions (Koenker and Bassett 1978).",
        (works.KOENKER_BASSETT_1978,),
    )

    def __post_init__(self) -> None:
        grid_of(self.levels)

    def fit(self, x: Array, target: Array, context: Context) -> QrModel:
        return fit_exact_process(x, target, self.levels, context)
