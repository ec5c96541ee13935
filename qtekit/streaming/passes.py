"""What the passes after the census do with one block: form its moments as in memory, and sum them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.seeds import stream
from qtekit.data.design.record import square_sum
from qtekit.data.missing import Columns
from qtekit.equations.estimand import Estimand
from qtekit.equations.fitted import Fitted, Notes
from qtekit.equations.moment import Moment
from qtekit.equations.rounding import Rounding
from qtekit.equations.solution import Solution
from qtekit.equations.solver import Solver
from qtekit.equations.tally import Tally
from qtekit.fitting.checks.resolution import spread_out
from qtekit.fitting.problem import SKETCH_ROWS
from qtekit.fitting.settings import Settings
from qtekit.fitting.sources import Supplied
from qtekit.fitting.variance.covariance import inflation, unit_weights
from qtekit.fitting.variance.residual_floor import shortfall
from qtekit.fitting.variance.scores import Scores
from qtekit.fitting.variance.totals import Signs, Totals, Units, totals_of
from qtekit.streaming.census import Census
from qtekit.streaming.coding import Block, Coding
from qtekit.streaming.outline import Outline, Sums
from qtekit.streaming.pieces import CLUSTER, HALF
from qtekit.streaming.predicting import Predictor

Place = tuple[int, int]  # the number of an outcome, and that of its part
Key = tuple[Place, int]  # the place of a solution, and its number there


class Weights(NamedTuple):
    """Of one solution: the sum of its rows' own weights, and the sums of their squares by row and by unit."""

    total: float
    row_squares: float
    unit_squares: float

    @property
    def effective_rows(self) -> float:
        return float(self.total**2 / self.row_squares)


Solved = list[tuple[Solution, Weights]]  # of one part


class ScoreSums(NamedTuple):
    """Of one part. It has a sketch only where there are other parts."""

    totals: Totals
    shortfalls: tuple[Array, ...]
    sketch: Totals | None


class Formed(NamedTuple):
    """The moments of one part on its rows of a block, as solvers of all their copies."""

    part: int
    block: Block
    rows: Array | slice
    solvers: list[Solver]
    notes: Notes


@dataclass(frozen=True, eq=False)
class Equations:
    """All that it takes to form one outcome's moments on a block.

    Attributes:
        factors: By part, those by which `Fitted.scale` would scale the weights of all rows. Without them it is 1.
    """

    coding: Coding
    census: Census
    predictor: Predictor
    estimand: Estimand
    settings: Settings
    supplied: Mapping[str, Supplied]
    rounding: Rounding | None
    factors: Mapping[int, tuple[float, ...]] = field(default_factory=dict)

    def of(self, block: Block, with_outcomes: bool) -> Iterator[Formed]:
        if not len(block.rows):
            return
        settings = self.settings
        sample = replace(block.sample, design=replace(block.sample.design, shares=self.census.shares(block)))
        predictions = {name: source.values(sample) for name, source in self.supplied.items()}
        predictions |= self.predictor.predictions(block, with_outcomes)
        for part, rows in block.parts.items():
            subset = sample if isinstance(rows, slice) else sample.take(rows)
            weights, copies = block.weights[rows], None if block.copies is None else block.copies[rows]
            notes = Notes(fixed_factors=self.factors.get(part, (1.0,) * subset.design.arm_count))
            values = {name: each[rows] for name, each in predictions.items()}
            fitted = Fitted(values, weights, settings.clip, settings.levels, notes, settings.resolution)
            moments = cast(Mapping[str, Moment], self.estimand.moments(subset, fitted)).values()
            solvers = [Solver(spread_out(each, self.rounding), weights, copies) for each in moments]
            yield Formed(part, block, rows, solvers, notes)


def weigh_block(equations: Sequence[Equations], columns: Columns, index: int) -> dict[Place, Array]:
    """The two sums behind each of the `factors`."""
    return {place: np.array(formed.notes.sums) for place, formed in _parts(equations, columns, with_outcomes=False)}


def outline_block(
    equations: Sequence[Equations], outlines: Mapping[Key, Outline], columns: Columns, index: int
) -> dict[Key, tuple[Sums, Weights]]:
    return {
        (place, number): (outlines[place, number].sums(solver), _weights(solver, formed))
        for place, formed in _parts(equations, columns)
        for number, solver in enumerate(formed.solvers)
    }


def values_of_block(
    equations: Sequence[Equations], outlines: Mapping[Key, Outline], columns: Columns, index: int
) -> dict[Key, list[Tally]]:
    return {
        (place, number): outlines[place, number].values(solver)
        for place, formed in _parts(equations, columns, with_outcomes=False)
        for number, solver in enumerate(formed.solvers)
    }


def score_sums_of_block(
    equations: Sequence[Equations], solved: Mapping[Place, Solved], columns: Columns, index: int
) -> dict[Place, ScoreSums]:
    found = {}
    signs = _signs(columns, stream(equations[0].settings.seed, 7, index)) if len(solved) > 1 else None
    for place, (_, block, rows, solvers, _) in _parts(equations, columns):
        design = block.sample.design
        member = None if isinstance(rows, slice) else rows
        solutions = solved[place]
        # A cluster sums its rows' copies. Without clusters, each copy is a unit.
        copies = block.copies if design.clusters is None else None
        scores = [Scores(solver, s, rows=member) for solver, (s, _) in zip(solvers, solutions, strict=True)]
        if (cells := equations[place[0]].census.cells(block)) is None:
            shares = [unit_weights(each.solver, design.clusters, member, design.unit_count) for each in scores]
            factors = [inflation(share, sums.total, copies) for share, (_, sums) in zip(shares, solutions, strict=True)]
        else:
            factors = [cells.inflation] * len(scores)
        units = Units(len(design), design.clusters, factors, cells, copies)
        sketch = None
        if signs is not None:
            first = block.rows if design.clusters is None else design.of_units(block.rows)
            sketch = totals_of(units, scores, Signs(signs.rows[first], signs.signs[first], signs.size))
        missed = tuple(shortfall(each.solver, each.solution) for each in scores)
        found[place] = ScoreSums(totals_of(units, scores), missed, sketch)
    return found


def random_signs(count: int, rng: np.random.Generator) -> Signs:
    return Signs(rng.integers(SKETCH_ROWS, size=count), rng.choice([-1.0, 1.0], count), SKETCH_ROWS)


def _signs(columns: Columns, rng: np.random.Generator) -> Signs:
    """For each row of the block, those of its unit. All outcomes share them."""
    units = pd.factorize(columns[CLUSTER])[0] if CLUSTER in columns else np.arange(len(columns[HALF]))
    rows, signs, size = random_signs(units.max() + 1, rng)
    return Signs(rows[units], signs[units], size)


def _parts(
    equations: Sequence[Equations], columns: Columns, with_outcomes: bool = True
) -> Iterator[tuple[Place, Formed]]:
    for number, outcome in enumerate(equations):
        for formed in outcome.of(outcome.coding.block(columns), with_outcomes):
            yield (number, formed.part), formed


def _weights(solver: Solver, formed: Formed) -> Weights:
    arm_rows, weights = solver.own_weights
    squares = unit_squares = square_sum(weights, solver.own_counts)
    if (clusters := formed.block.sample.design.clusters) is not None:
        unit_squares = np.square(np.bincount(clusters[formed.rows].take(arm_rows), weights)).sum()
    return Weights(weights.sum(), squares, unit_squares)
