"""Tables and plots that say how far a fit can be trusted."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from html import escape
from typing import Any

import pandas as pd

from qtekit.base.checks import check_choice
from qtekit.base.errors import InputError
from qtekit.equations.question import installed_calls
from qtekit.output.plots import diagnostics as diagnostic_plots
from qtekit.output.plots.axes import grid_for, new_axes
from qtekit.output.summary.views import picture
from qtekit.output.tables.markup import notebook_table
from qtekit.uncertainty.description.wording import Wording
from qtekit.uncertainty.diagnostics.balance import least_balanced
from qtekit.uncertainty.findings import DiagnosticTables, Findings

PLOTS = {
    "overlap": "histogram",
    "balance": "balance",
    "calibration": "calibration",
    "samplers": "samplers",
    "positivity": "positivity",
}
MOST_SHOWN = 30
_PARTS = ("outcome", "group")
_HEADINGS = {
    "nuisance": "Model",
    "potential_outcome": "Outcome under",
    "largest_weight_share": "Largest share of the weight",
    "p5": "5%",
    "p95": "95%",
    "covariate": "Term",
    "quantile": "Level",
    "ess_min": "Least effective draws",
    "ess_median": "Median effective draws",
    "r_hat": "R-hat",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(DiagnosticTables):
    """Tables that say how far a fit can be trusted. Each is a pandas frame; one that does not apply is empty.

    Several outcomes and groups add the columns `outcome` and `group`. With many arms, `balance` and `means` have the
    column `arm`, and compare each with the control.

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
        means: Each covariate's mean among the `treated` and the `control` rows, and the same after weighting.
        positivity: Where rows are weighted towards several values of a column: for each value, the rows near it, and
            the range over all rows of their chance of such a value, as a multiple of the mean chance.
        own: The estimand's own tables, by name. Each is an attribute too.

    Examples:
        >>> data = qk.datasets.load("pension")
        >>> fit = qk.qte(data, "nettfa", "e401k", ["inc", "age"], propensity="logit", outcome_model="location_scale")
        >>> fit.diagnostics().balance[["covariate", "before", "after"]].head(2).round(2)
          covariate  before  after
        0       inc    0.56  -0.09
        1       age    0.07  -0.01
    """

    _wording: Wording = field(default_factory=Wording)
    _plotted: tuple[str, ...] = ()  # the estimand's tables that a plot shows, and that are too long to read

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name in vars(self).get("own", ()):
            return self.own[name]
        calls = () if name.startswith("_") else installed_calls().values()
        if any(plot.table == name for call in calls for plot in call.question.plots.values()):
            return pd.DataFrame()  # the table of another question does not apply
        raise AttributeError(f"The diagnostics have no table {name!r}.")

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Draw one of the tables, or all that have a plot.

        Args:
            kind: "overlap", "balance", "calibration", "samplers" or "positivity". Without one, all that the fit has
                share a new figure. Of several outcomes and groups, the first is drawn; `fit.select` chooses another.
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
        ax = ax or new_axes()
        getattr(diagnostic_plots, f"plot_{kind}")(ax, first_part(getattr(self, PLOTS[kind])), self._wording)
        return ax

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{name}\n{table.to_string(index=False, na_rep='')}" for name, table in short_tables(self).items()
        )

    def _repr_html_(self) -> str:
        from matplotlib.figure import Figure

        parts = [
            f"<p><strong>{escape(name)}</strong></p>{notebook_table(table)}"
            for name, table in short_tables(self).items()
        ]
        if kinds_of_plot(self):
            self._plot_all(figure := Figure(layout="constrained"))
            parts.insert(0, picture(figure, "Plots of the diagnostics"))
        return f'<div class="qtekit tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _plot_all(self, figure: Any) -> list[Any]:
        kinds = kinds_of_plot(self)
        rows, columns = grid_for(len(kinds))
        figure.set_size_inches(5.2 * columns, 4.0 * rows)
        return [self.plot(kind, ax=figure.add_subplot(rows, columns, index)) for index, kind in enumerate(kinds, 1)]


def kinds_of_plot(found: DiagnosticTables) -> list[str]:
    return [
        kind
        for kind, table in PLOTS.items()
        if len(getattr(found, table)) and (kind != "samplers" or "ess_min" in found.samplers)
    ]


def first_part(table: pd.DataFrame, labels: Sequence[str] = _PARTS) -> pd.DataFrame:
    """The rows of the first outcome and group, or of the first value of other `labels`."""
    names = [name for name in labels if name in table]
    if not names or table.empty:
        return table
    return table[(table[names] == table[names].iloc[0]).all(axis=1)].drop(columns=names)


def short_tables(found: Diagnostics) -> dict[str, pd.DataFrame]:
    """The tables for a reader, by title: the worst covariates, three levels of calibration, a row for each model."""
    balance, samplers = found.balance, found.samplers.drop(columns=["fit", "level", *_PARTS], errors="ignore")
    if "level" in found.samplers:
        kept = samplers.columns[1:].drop(["member", "hidden"], errors="ignore")
        worst = {name: "max" if name in ("r_hat", "divergences") else "min" for name in kept}
        samplers = samplers.groupby("nuisance", sort=False).agg(worst).reset_index()
    if is_cut := len(balance) > MOST_SHOWN:
        balance = least_balanced(balance, MOST_SHOWN)
    overlap, calibration = first_part(found.overlap), first_part(found.calibration, ["group"])
    if len(found._wording.arms) > 2:  # each arm's own probability
        is_own = [name.endswith(f"_{arm}") for name, arm in overlap[["nuisance", "arm"]].to_numpy()]
        overlap = overlap.loc[is_own].drop(columns="nuisance")
    elif overlap["nuisance"].nunique() == 1:  # otherwise each model has arms of its own
        overlap = overlap.drop(columns="nuisance").assign(arm=[found._wording.arms[arm] for arm in overlap["arm"]])
    sizes = found.sizes.loc[found.sizes["effective_rows"].astype(float).nsmallest(MOST_SHOWN).index].sort_index()
    varied = next(iter(first_part(found.positivity)), "")
    smallest = f" (the {MOST_SHOWN} smallest)" if len(found.sizes) > MOST_SHOWN else ""
    largest = f" (the {MOST_SHOWN} largest)" if is_cut else ""
    first = f" (the first {MOST_SHOWN})" if len(found.levels) > MOST_SHOWN else ""
    tables = {
        "Rows": found.rows,
        f"Effective sizes{smallest}": sizes,
        "Propensities": overlap,
        f"Chance of each {varied}, as a multiple of its mean": first_part(found.positivity),
        f"Gaps between the arms, in standard deviations{largest}": balance,
        "Calibration": calibration[calibration["quantile"].isin([0.1, 0.5, 0.9])],
        f"Levels near a point mass or in a thin tail{first}": found.levels.head(MOST_SHOWN),
        "Samplers, at their worst level" if "level" in found.samplers else "Samplers": samplers,
    }
    own = {name: table for name, table in found.own.items() if name not in found._plotted}
    tables |= {name.replace("_", " ").capitalize(): table.head(MOST_SHOWN) for name, table in own.items()}
    return {title: _worded(table, found._wording) for title, table in tables.items() if len(table)}


def _worded(table: pd.DataFrame, wording: Wording) -> pd.DataFrame:
    words = {"nuisance": wording.model, "potential_outcome": wording.outcome, "covariate": wording.term}
    words |= {name: partial(wording.label, name) for name in wording.labels}
    table = table.round(3).assign(**{name: table[name].map(say) for name, say in words.items() if name in table})
    return table.rename(columns=lambda name: _HEADINGS.get(name, name.replace("_", " ").capitalize()))


def with_display(findings: Findings) -> Diagnostics:
    """A copy of the tables that can show and plot itself."""
    found = findings.complete_diagnostics
    plotted = tuple(plot.table for plot in findings.plots.values())
    return Diagnostics(**copy.deepcopy(vars(found)), _wording=findings.description.wording, _plotted=plotted)
