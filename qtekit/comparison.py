"""Several fits in one table and one plot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from qtekit.base.errors import InputError, listed
from qtekit.equations.labels import label_names
from qtekit.output.figures import plot_side_by_side
from qtekit.output.paper import PaperTables
from qtekit.output.views import View
from qtekit.result import Result, findings_of
from qtekit.uncertainty.findings import Findings
from qtekit.uncertainty.joint import BOUND_COLUMNS, COLUMNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(PaperTables):
    """Fits side by side. Each keeps its own intervals; they say nothing about the difference between two fits."""

    _fits: Mapping[str, Findings]

    def table(self) -> pd.DataFrame:
        """The tables of the fits, one below the other, with the column `fit` first."""
        table = pd.concat([fit.table.assign(fit=name) for name, fit in self._fits.items()], ignore_index=True)
        labels = label_names(curve.labels for fit in self._fits.values() for curve in fit.curves)
        order = ["fit", "effect", *labels, "quantile", COLUMNS[0], *BOUND_COLUMNS, *COLUMNS[1:]]
        return table[[name for name in order if name in table]]

    def plot(self, *, effect: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each fit's estimates and pointwise intervals, side by side at each level."""
        return plot_side_by_side(self._fits, effect, ax)

    def __repr__(self) -> str:
        return self._view().text()

    def _repr_html_(self) -> str:
        return self._view().html(self.plot)

    def _paper_columns(self) -> Mapping[str, Findings]:
        return self._fits

    def _view(self) -> View:
        facts = [(name, fit.description.method) for name, fit in self._fits.items()]
        doubts = [f"{name}: {message}" for name, fit in self._fits.items() for message in fit.warnings]
        questions = {fit.description.question for fit in self._fits.values()}
        title = questions.pop() if len(questions) == 1 else "Quantile effects"
        return View(title, facts, self.table().drop(columns=["band_low", "band_high"]), (), doubts)


def compare(fits: Mapping[str, Result]) -> Comparison:
    """Put fits side by side, as in `qk.compare({"doubly robust": first, "naive": second})`."""
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Result) for fit in fits.values()):
        raise InputError(f"compare needs a dict from names to results; got a {type(fits).__name__} of other things.")
    findings = {str(name): findings_of(fit) for name, fit in fits.items()}
    confidences = {fit.joint.rule.confidence for fit in findings.values()}
    if len(confidences) > 1:
        raise InputError(f"The fits have the confidences {listed(sorted(confidences))}. Align them with fit.infer().")
    return Comparison(findings)
