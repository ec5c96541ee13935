"""Tables that say how far a fit can be trusted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from html import escape

import numpy as np
import pandas as pd

from qtekit.fitting.problem import Problem
from qtekit.results.arm import Arm


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Pandas frames; one that does not apply is empty.

    Attributes:
        sizes: For each potential outcome, the rows that observe it, their effective number and the largest weight.
        levels: The levels that lie near a point mass or in a thin tail.
        samplers: What the fitted models report about themselves, such as effective sample sizes by level.
    """

    sizes: pd.DataFrame
    levels: pd.DataFrame
    samplers: pd.DataFrame

    def __repr__(self) -> str:
        return "\n\n".join(f"{name}\n{table.to_string(index=False, na_rep='')}" for name, table in self._filled())

    def _repr_html_(self) -> str:
        tables = [(name, table.to_html(index=False, na_rep="", border=0)) for name, table in self._filled()]
        return "".join(f"<p><strong>{escape(name)}</strong></p>{table}" for name, table in tables)

    def _filled(self) -> list[tuple[str, pd.DataFrame]]:
        tables = [(field.name, getattr(self, field.name)) for field in fields(self)]
        return [(name, table.round(3)) for name, table in tables if len(table)]


def diagnose(problem: Problem, arms: Mapping[str, Arm], levels: Sequence[float]) -> Diagnostics:
    return Diagnostics(_sizes(problem), _levels(arms, levels), _samplers(problem))


def _sizes(problem: Problem) -> pd.DataFrame:
    rows = []
    for solver, solution in zip(problem.solvers, problem.solutions, strict=True):
        weights = np.abs(solver.moment.observed_weights * solver.weights)
        if weights.any():
            rows.append(
                (solution.name, np.count_nonzero(weights), solution.effective_rows, weights.max() / weights.sum())
            )
    return pd.DataFrame(rows, columns=["potential_outcome", "rows", "effective_rows", "largest_weight_share"])


def _levels(arms: Mapping[str, Arm], levels: Sequence[float]) -> pd.DataFrame:
    rows = [
        (name, level, arm.mass_near(level), arm.in_thin_tail(level))
        for name, arm in arms.items()
        for level in levels
        if arm.mass_near(level) is not None or arm.in_thin_tail(level)
    ]
    return pd.DataFrame(rows, columns=["potential_outcome", "quantile", "point_mass", "thin_tail"])


def _samplers(problem: Problem) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"nuisance": name, "fit": index, **piece.model.diagnostics})
        for name in problem.plan.learned
        for index, piece in enumerate(piece for split in problem.splits for piece in split.pieces[name])
        if getattr(piece.model, "diagnostics", None)
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["nuisance", "fit"])
