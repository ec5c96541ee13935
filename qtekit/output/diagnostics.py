"""Tables and plots that say how far a fit can be trusted."""

from __future__ import annotations

from dataclasses import dataclass, fields
from html import escape
from typing import Any

import pandas as pd

from qtekit.base.checks import check_choice
from qtekit.base.errors import InputError
from qtekit.output import diagnostic_plots, plots
from qtekit.output.views import html_table, picture

PLOTS = {"overlap": "histogram", "balance": "balance", "calibration": "calibration", "samplers": "samplers"}
MOST_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Pandas frames; one that does not apply is empty.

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
    """

    rows: pd.DataFrame
    sizes: pd.DataFrame
    overlap: pd.DataFrame
    histogram: pd.DataFrame
    balance: pd.DataFrame
    calibration: pd.DataFrame
    levels: pd.DataFrame
    samplers: pd.DataFrame

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Draw "overlap", "balance", "calibration" or "samplers", and return the axes. Without a kind, draw all."""
        if kind is None and ax is None and self._kinds:
            import matplotlib.pyplot as plt

            return self._plot_all(plt.figure(layout="constrained"))
        check_choice("kind", kind, PLOTS)
        if kind not in self._kinds:
            raise InputError(f"This fit has no {kind} to plot. It has: {', '.join(self._kinds) or 'no plot'}.")
        ax = ax or plots.new_axes()
        getattr(diagnostic_plots, f"plot_{kind}")(ax, getattr(self, PLOTS[kind]))
        return ax

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{name}\n{table.to_string(index=False, na_rep='')}" for name, table in self._shown().items()
        )

    def _repr_html_(self) -> str:
        from matplotlib.figure import Figure

        parts = [
            f"<p><strong>{escape(name.capitalize())}</strong></p>{html_table(table)}"
            for name, table in self._shown().items()
        ]
        if self._kinds:
            self._plot_all(figure := Figure(layout="constrained"))
            parts.insert(0, picture(figure, "Plots of the diagnostics", 900))
        return f'<div class="qtekit tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    @property
    def _kinds(self) -> list[str]:
        return [
            kind
            for kind, table in PLOTS.items()
            if len(getattr(self, table)) and (kind != "samplers" or "ess_min" in self.samplers)
        ]

    def _plot_all(self, figure: Any) -> list[Any]:
        rows, columns = (len(self._kinds) + 1) // 2, min(len(self._kinds), 2)
        figure.set_size_inches(5.2 * columns, 3.8 * rows)
        return [
            self.plot(kind, ax=figure.add_subplot(rows, columns, index)) for index, kind in enumerate(self._kinds, 1)
        ]

    def _shown(self) -> dict[str, pd.DataFrame]:
        """The tables in short: the worst covariates, three levels of calibration, and one row for each model."""
        tables = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "histogram"}
        tables["calibration"] = self.calibration[self.calibration["quantile"].isin([0.1, 0.5, 0.9])]
        tables["samplers"] = self.samplers.drop(columns=["fit", "level"], errors="ignore")
        if "level" in self.samplers:
            worst = {
                name: "max" if name in ("r_hat", "divergences") else "min" for name in tables["samplers"].columns[1:]
            }
            worst = {name: rule for name, rule in worst.items() if name not in ("member", "hidden")}
            tables["samplers, at their worst level"] = (
                tables.pop("samplers").groupby("nuisance", sort=False).agg(worst).reset_index()
            )
        if len(self.balance) > MOST_SHOWN:
            balance = tables.pop("balance")
            order = balance["after"].fillna(balance["before"]).abs().nlargest(MOST_SHOWN).index
            tables[f"balance of the {MOST_SHOWN} least balanced terms"] = balance.loc[order]
        return {name: table.round(3) for name, table in tables.items() if len(table)}
