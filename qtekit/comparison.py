"""Several fits in one table and one plot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from qtekit.base.errors import InputError, listed
from qtekit.output import plots
from qtekit.output.paper import PaperColumn, PaperTables
from qtekit.output.views import View
from qtekit.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(PaperTables):
    """Fits side by side. Each keeps its own intervals; they say nothing about the difference between two fits."""

    _fits: Mapping[str, Result]

    def table(self) -> pd.DataFrame:
        """The tables of the fits, one below the other, with the column `fit` first."""
        tables = [fit.table().assign(fit=name) for name, fit in self._fits.items()]
        return pd.concat(tables, ignore_index=True)[["fit", *tables[0].columns[:-1]]]

    def plot(self, *, effect: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each fit's estimates and pointwise intervals, side by side at each level."""
        table, ax = self.table(), plots.new_axes() if ax is None else ax
        if effect is not None and effect not in set(table["effect"]):
            raise InputError(f"effect must be one of {listed(table['effect'].unique())}; got {effect!r}.")
        table = table if effect is None else table[table["effect"] == effect]
        several = table.groupby("fit")["effect"].transform("nunique") > 1
        axes = {fit._axis for fit in self._fits.values()}
        series = table["fit"].where(~several, table["fit"] + ": " + table["effect"])
        plots.plot_comparison(ax, table.assign(fit=series), axes.pop() if len(axes) == 1 else "Effect")
        return ax

    def __repr__(self) -> str:
        return self._view().text()

    def _repr_html_(self) -> str:
        return self._view().html(self.plot)

    def _paper_columns(self) -> dict[str, PaperColumn]:
        return {name: column for name, fit in self._fits.items() for column in fit._paper_columns().values()}

    def _view(self) -> View:
        facts = [(name, fit._account.method) for name, fit in self._fits.items()]
        doubts = [f"{name}: {message}" for name, fit in self._fits.items() for message in fit.warnings]
        questions = {fit._account.description.question for fit in self._fits.values()}
        title = questions.pop() if len(questions) == 1 else "Quantile effects"
        return View(title, facts, self.table().drop(columns=["band_low", "band_high"]), (), doubts)


def compare(fits: Mapping[str, Result]) -> Comparison:
    """Put fits side by side, as in `qk.compare({"doubly robust": first, "naive": second})`."""
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Result) for fit in fits.values()):
        raise InputError(f"compare needs a dict from names to results; got a {type(fits).__name__} of other things.")
    confidences = {fit._evidence.rules.confidence for fit in fits.values()}
    if len(confidences) > 1:
        raise InputError(f"The fits have the confidences {listed(sorted(confidences))}. Align them with fit.infer().")
    return Comparison({str(name): fit for name, fit in fits.items()})
