"""What an inference scheme returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from qtekit.base.checks import Array


class Replicates(NamedTuple):
    """Draws of one `Solution`, with one row for each draw.

    Attributes:
        quantiles: Draws of its `quantiles`, of shape (draws, levels).
        cdf: Draws of its `cdf`, of shape (draws, thresholds).
        integrals: Draws of its `integrals`, of shape (draws, 3).

    Examples:
        >>> from qtekit.extend import Replicates
        >>> drawn = Replicates(np.array([[1.0], [3.0]]), cdf=np.array([[0.6], [0.4]]), integrals=np.ones((2, 3)))
        >>> drawn.quantiles.std(axis=0).tolist()  # the spread over the two draws
        [1.0]
    """

    quantiles: Array
    cdf: Array
    integrals: Array


@dataclass(frozen=True, eq=False)
class Draws:
    """Joint draws of all the solutions of a problem.

    Attributes:
        replicates: One entry for each solution, in the problem's order. Equal row numbers belong to one draw.
        spread: How a standard error of quantiles is read from the draws: their standard deviation, or their central
            95% range divided by 3.92 (Jiang, Liu, Phillips and Zhang, section 5.3).
        warnings: Those that arose while drawing.
        notes: Facts about the draws that the summary should state.

    Examples:
        >>> from qtekit.extend import Draws, Replicates
        >>> treated = control = Replicates(np.zeros((200, 99)), np.zeros((200, 99)), np.zeros((200, 3)))
        >>> len(Draws([treated, control], spread="range", notes=("one weight for each village",)))
        200
    """

    replicates: Sequence[Replicates]
    spread: Literal["sd", "range"] = "sd"
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.replicates[0].quantiles)


def concatenate(batches: Iterable[Sequence[Replicates]]) -> list[Replicates]:
    """Join batches of draws.

    Args:
        batches: The batches, each with one `Replicates` for each solution.

    Returns:
        One `Replicates` for each solution, with the draws of all batches.

    Examples:
        >>> from qtekit.extend import Replicates, concatenate
        >>> batch = [Replicates(np.zeros((10, 99)), np.zeros((10, 99)), np.zeros((10, 3)))]
        >>> concatenate([batch, batch])[0].quantiles.shape
        (20, 99)
    """
    by_solution = zip(*batches, strict=True)
    return [Replicates(*map(np.concatenate, zip(*parts, strict=True))) for parts in by_solution]
