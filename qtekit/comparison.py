"""Several fits in one table and one plot."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from qtekit.base.errors import InputError, listed
from qtekit.base.formats import capitalised
from qtekit.output.plots.axes import size_for
from qtekit.output.plots.figures import panels, plot_side_by_side
from qtekit.output.reports.manuscript import comparing_manuscript
from qtekit.output.reports.rendering import report_path, write_report
from qtekit.output.summary.views import View, stacked
from qtekit.output.tables.layout import Layout, lay_out
from qtekit.output.tables.paper import PaperTables
from qtekit.result import Result, findings_of
from qtekit.uncertainty.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(PaperTables):
    r"""Fits side by side, as `qk.compare` returns them.

    Each keeps its own intervals. They say nothing about the difference between two fits. The tables for papers also
    give each fit's effect on the mean, its method, controls and target.

    Examples:
        >>> data = qk.datasets.load("pension")
        >>> fits = {name: qk.qte(data, name, "e401k", quantiles=0.5) for name in ("nettfa", "inc")}
        >>> print(*qk.compare(fits).to_markdown(below="none", decimals=0).splitlines()[:9], sep="\n")
        | Quantile |           nettfa |              inc |
        | :------- | ---------------: | ---------------: |
        | 0.5      |                9 |               14 |
        | Mean     |               19 |               13 |
        | Outcome  |           nettfa |              inc |
        | Method   |       Unadjusted |       Unadjusted |
        | Controls |             None |             None |
        | Target   | Whole population | Whole population |
        | Rows     |            9,275 |            9,275 |
    """

    _results: Mapping[str, Result]

    def table(self) -> pd.DataFrame:
        """Stack the tables of the fits.

        Returns:
            A frame with the column `fit` first, and then the columns of `Result.table`.

        Examples:
            >>> data = qk.datasets.load("pension")
            >>> fits = {name: qk.qte(data, name, "e401k", quantiles=0.5) for name in ("nettfa", "inc")}
            >>> qk.compare(fits).table()[["fit", "quantile", "estimate"]].round(1)
                  fit  quantile  estimate
            0  nettfa       0.5       9.0
            1     inc       0.5      13.6
        """
        return stacked(self._fits)

    def plot(self, *, effect: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each fit's estimates and pointwise intervals, side by side at each level.

        Each outcome gets a panel of its own, and so does a fit in percent.

        Args:
            effect: The one effect to draw. By default all are drawn.
            ax: The Matplotlib axes to draw on, whose room the panels share. By default a new figure is made.

        Returns:
            The axes of the first panel. `ax.figure.axes` has them all.

        Examples:
            >>> data = qk.datasets.load("pension")
            >>> fits = {name: qk.qte(data, name, "e401k") for name in ("nettfa", "inc")}
            >>> qk.compare(fits).plot().figure.savefig("comparison.png")
        """
        return plot_side_by_side(self._fits, effect, ax=ax)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one report of all the fits: their findings, one table and figure, and the checks of each.

        Args:
            path: A file that ends in .html, .pdf, .docx or .qmd, as for `Result.report`.

        Returns:
            The path of the report. Without Quarto it is that of a .qmd file.

        Examples:
            >>> data = qk.datasets.load("pension")
            >>> fits = {name: qk.qte(data, name, "e401k") for name in ("nettfa", "inc")}
            >>> qk.compare(fits).report("savings.qmd").name
            'savings.qmd'
        """
        target = report_path(path)
        fits = {name: findings_of(fit, with_diagnostics=True) for name, fit in self._results.items()}
        return write_report(target, partial(comparing_manuscript, fits))

    @property
    def _fits(self) -> dict[str, Findings]:
        return {name: findings_of(fit) for name, fit in self._results.items()}

    def __repr__(self) -> str:
        return self._view().text()

    def _repr_html_(self) -> str:
        return self._view().html(self.plot, size_for(len(panels(self._fits))))

    def _layout(self, below: str, decimals: int | None) -> Layout:
        return lay_out(self._fits, below, decimals, described=True)

    def _view(self) -> View:
        facts = [(name, capitalised(fit.description.method)) for name, fit in self._fits.items()]
        warnings = {name: fit.warnings for name, fit in self._fits.items()}
        questions = {fit.description.question for fit in self._fits.values()}
        title = questions.pop() if len(questions) == 1 else "Quantile effects"
        return View(title, facts, self.table().drop(columns=["band_low", "band_high"]), (), warnings)


def compare(fits: Mapping[str, Result]) -> Comparison:
    """Put fits side by side, for one table and one plot.

    Args:
        fits: The results, by the name that each is shown under. All must have the same `confidence`.

    Returns:
        A `Comparison`.

    Examples:
        >>> data, quick = qk.datasets.load("pension"), {"propensity": "logit", "outcome_model": "location_scale"}
        >>> naive = qk.qte(data, "nettfa", "e401k", quantiles=0.5)
        >>> adjusted = qk.qte(data, "nettfa", "e401k", ["inc", "age"], quantiles=0.5, **quick)
        >>> qk.compare({"naive": naive, "adjusted": adjusted}).table()[["fit", "estimate"]].round()
                fit  estimate
        0     naive       9.0
        1  adjusted       5.0
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Result) for fit in fits.values()):
        raise InputError(f"compare needs a dict from names to results; got a {type(fits).__name__} of other things.")
    confidences = {findings_of(fit).joint.rule.confidence for fit in fits.values()}
    if len(confidences) > 1:
        raise InputError(f"The fits have the confidences {listed(sorted(confidences))}. Align them with fit.infer().")
    return Comparison({str(name): fit for name, fit in fits.items()})
