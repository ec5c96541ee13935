"""Tables and plots that say how far a fit can be trusted."""

from __future__ import annotations

from dataclasses import dataclass, fields
from html import escape
from typing import Any

import pandas as pd

from qtekit.base.checks import check_choice
from qtekit.base.errors import InputError
from qtekit.output import diagnostic_plots, plots
from qtekit.output.markup import notebook_table
from qtekit.output.views import picture
from qtekit.uncertainty.findings import DiagnosticTables

PLOTS = {"overlap": "histogram", "balance": "balance", "calibration": "calibration", "samplers": "samplers"}
MOST_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(DiagnosticTables):
    """Tables that say how far a fit can be trusted. Each is a pandas frame; one that does not apply is empty.

    Attributes:
        rows: How many rows were given, left out and used.
        sizes: For each potential outcome, the rows that observe it, their effective number and the largest weight.
        overlap: For each probability and arm, its range before clipping, and the rows beyond the bound.
        histogram: The same in 40 bins.
        balance: The difference between the arms, in pooled standard deviations, before and after weighting. Its
            `kind` is "covariate", "square", "product" (the least balanced) or "score" (the predicted control outcome).
        calibration: For each outcome model, the share of its outcomes below their predicted quantiles.
        levels: The levels that lie near a point mass or in a thin tail.
        samplers: What the fitted models report about themselves, such as effective sample sizes by level.

    Examples:
        >>> data = qk.datasets.load("pension")
        >>> fit = qk.qte(data, "nettfa", "e401k", ["inc", "age"], propensity="logit", outcome_model="location_scale")
        >>> fit.diagnostics().balance[["covariate", "before", "after"]].head(2).round(2)
          covariate  before  after
        0       inc    0.56  -0.09
        1       age    0.07  -0.01
    """

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Draw one of the tables, or all that have a plot.

        Args:
            kind: "overlap", "balance", "calibration" or "samplers". Without one, all that the fit has share a new
                figure.
            ax: The Matplotlib axes to draw on, which need a `kind`. By default a new figure is made.

        Returns:
            The axes, or without a `kind` a list of them.

        Examples:
            >>> data = qk.datasets.load("training")
            >>> fit = qk.qte(data, "re78", "train", ["age", "educ"], propensity="logit", outcome_model="location_scale")
            >>> fit.diagnostics().plot("overlap").figure.savefig("overlap.png")
        """
        if kind is None and ax is None and kinds_of_plot(self):
            import matplotlib.pyplot as plt

            return self._plot_all(plt.figure(layout="constrained"))
        check_choice("kind", kind, PLOTS)
        if kind not in kinds_of_plot(self):
            raise InputError(f"This fit has no {kind} to plot. It has: {', '.join(kinds_of_plot(self)) or 'no plot'}.")
        ax = ax or plots.new_axes()
        getattr(diagnostic_plots, f"plot_{kind}")(ax, getattr(self, PLOTS[kind]))
        return ax

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{name}\n{table.to_string(index=False, na_rep='')}" for name, table in short_tables(self).items()
        )

    def _repr_html_(self) -> str:
        from matplotlib.figure import Figure

        parts = [
            f"<p><strong>{escape(name.capitalize())}</strong></p>{notebook_table(table)}"
            for name, table in short_tables(self).items()
        ]
        if kinds_of_plot(self):
            self._plot_all(figure := Figure(layout="constrained"))
            parts.insert(0, picture(figure, "Plots of the diagnostics", 900))
        return f'<div class="qtekit tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _plot_all(self, figure: Any) -> list[Any]:
        rows, columns = (len(kinds_of_plot(self)) + 1) // 2, min(len(kinds_of_plot(self)), 2)
        figure.set_size_inches(5.2 * columns, 3.8 * rows)
        return [
            self.plot(kind, ax=figure.add_subplot(rows, columns, index))
            for index, kind in enumerate(kinds_of_plot(self), 1)
        ]


def kinds_of_plot(found: DiagnosticTables) -> list[str]:
    return [
        kind
        for kind, table in PLOTS.items()
        if len(getattr(found, table)) and (kind != "samplers" or "ess_min" in found.samplers)
    ]


def short_tables(found: DiagnosticTables) -> dict[str, pd.DataFrame]:
    """The tables in short: the worst covariates, three levels of calibration, and one row for each model."""
    tables = {field.name: getattr(found, field.name) for field in fields(found) if field.name != "histogram"}
    tables["calibration"] = found.calibration[found.calibration["quantile"].isin([0.1, 0.5, 0.9])]
    tables["samplers"] = found.samplers.drop(columns=["fit", "level"], errors="ignore")
    if "level" in found.samplers:
        worst = {name: "max" if name in ("r_hat", "divergences") else "min" for name in tables["samplers"].columns[1:]}
        worst = {name: rule for name, rule in worst.items() if name not in ("member", "hidden")}
        tables["samplers, at their worst level"] = (
            tables.pop("samplers").groupby("nuisance", sort=False).agg(worst).reset_index()
        )
    if len(found.balance) > MOST_SHOWN:
        balance = tables.pop("balance")
        order = balance["after"].fillna(balance["before"]).abs().nlargest(MOST_SHOWN).index
        tables[f"balance of the {MOST_SHOWN} least balanced terms"] = balance.loc[order]
    return {name: table.round(3) for name, table in tables.items() if len(table)}


def with_display(found: DiagnosticTables) -> Diagnostics:
    """A copy of the tables that can show and plot itself."""
    return Diagnostics(*(getattr(found, field.name).copy() for field in fields(found)))
