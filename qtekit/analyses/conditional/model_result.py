"""A fitted model of a conditional distribution, and what can be asked of it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qtekit.analyses.conditional import plots
from qtekit.analyses.conditional.queries import Queries, as_points
from qtekit.base.checks import Array, as_levels, check_choice, check_integer
from qtekit.base.errors import InputError, counted
from qtekit.base.formats import capitalised, percent
from qtekit.base.notices import Notice, announce
from qtekit.base.seeds import stream
from qtekit.base.workers import one_blas_thread
from qtekit.data.design.record import Design
from qtekit.data.durations import as_amounts, as_timedeltas
from qtekit.data.frames import Table
from qtekit.equations.scoring_rules import probability_transform, row_scores
from qtekit.fitting.cross_fitting import fit_nuisances
from qtekit.fitting.plan import Plan
from qtekit.fitting.settings import DEFAULT_LEVELS
from qtekit.fitting.tasks import FoldFit
from qtekit.learners.choosing import label, title_of
from qtekit.learners.folds import most_folds
from qtekit.output.plots import curves as shared_plots
from qtekit.output.plots.axes import finish, new_axes
from qtekit.output.summary.views import warning_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Levels = float | Sequence[float]
THREE_LEVELS = (0.1, 0.5, 0.9)
MOST_PLOTTED_ROWS = 6
_NO_DENSITY = (
    "The model gives no density to {:,} of the {:,} outcomes, which lie where it predicts none for their rows. So the "
    "log score is -inf and has no standard error. Compare models by crps, which stays finite."
)


@dataclass(frozen=True, eq=False, repr=False)
class Conditional:
    """The distribution of an outcome given covariates, as `qk.conditional` returns it.

    Attributes:
        seed: The seed that reproduces the fit.
        warnings: The warnings about the fit.
        model: The plugin's fitted model. One that NUTS sampled has `idata`.

    Examples:
        >>> data = qk.datasets.load("birthweight")
        >>> qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale", seed=1)
        The distribution of bwght given mage, male
        Location-scale regression, on 1,832 rows; seed 1
    """

    seed: int
    warnings: tuple[Notice, ...]
    _outcome: Hashable
    _plan: Plan
    _fit: FoldFit

    @property
    def model(self) -> Any:
        return self._fit.model

    def quantiles(self, new_data: Any, quantiles: Levels = DEFAULT_LEVELS) -> pd.DataFrame:
        """The quantiles of the outcome at the covariates of each row. They never cross.

        Args:
            new_data: A pandas or polars frame, or the path of a file, with the model's covariates.
            quantiles: The levels.

        Returns:
            A frame with one row for each row, and one column for each level, in rising order.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.quantiles(pd.DataFrame({"mage": 30, "male": [0, 1]}), [0.1, 0.9]).round(-1)
                  0.1     0.9
            0  2620.0  4100.0
            1  2710.0  4180.0
        """
        return self._queries.wide(new_data, "quantiles", as_levels("quantiles", quantiles))

    def cdf(self, new_data: Any, values: Levels) -> pd.DataFrame:
        """P(outcome ≤ value) at the covariates of each row.

        Args:
            new_data: A pandas or polars frame, or the path of a file, with the model's covariates.
            values: One or several values of the outcome.

        Returns:
            A frame with one row for each row, and one column for each value.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.cdf(pd.DataFrame({"mage": 30, "male": [0, 1]}), [2500, 4000]).round(2)
               2500.0  4000.0
            0    0.07    0.87
            1    0.05    0.83
        """
        return self._queries.wide(new_data, "cdf", as_points(values))

    def density(self, new_data: Any, values: Levels) -> pd.DataFrame:
        """The density of the outcome's continuous part at the covariates of each row.

        Args:
            new_data: A pandas or polars frame, or the path of a file, with the model's covariates.
            values: One or several values of the outcome.

        Returns:
            A frame with one row for each row, and one column for each value.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.density(data.head(1), [2500, 3400]).round(4)
               2500.0  3400.0
            0  0.0002  0.0007
        """
        return self._queries.wide(new_data, "density", as_points(values))

    def bands(self, new_data: Any, at: Levels = DEFAULT_LEVELS, *, of: str = "quantiles") -> pd.DataFrame:
        """Pointwise credible intervals for each row. The model must be Bayesian.

        Args:
            new_data: A pandas or polars frame, or the path of a file, with the model's covariates.
            at: The levels of the quantiles, or for "cdf" and "density" the values of the outcome.
            of: "quantiles", "cdf" or "density".

        Returns:
            A frame with the columns `row`, `quantile` or `value`, `estimate`, `conf_low` and `conf_high`.

        Examples:
            >>> data = qk.datasets.load("training")
            >>> model = qk.conditional(data, "re78", ["educ"], outcome_model="bqr", seed=1)
            >>> model.bands(data.head(2), 0.5).eval("conf_low < estimate < conf_high").tolist()
            [True, True]
        """
        check_choice("of", of, ("quantiles", "cdf", "density"))
        return self._queries.long(new_data, of, as_levels("at", at) if of == "quantiles" else as_points(at), True)

    def ale(
        self,
        column: Hashable,
        other: Hashable = None,
        *,
        quantiles: Levels = THREE_LEVELS,
        bins: int = 20,
        intervals: bool = False,
    ) -> pd.DataFrame:
        """The accumulated local effect of a covariate on each quantile, or the pure interaction effect of two.

        Args:
            column: A covariate. Every term of a formula that reads it moves with it.
            other: A second covariate.
            quantiles: The levels.
            bins: The most cells that a numeric covariate is cut into.
            intervals: Whether to add credible intervals.

        Returns:
            A frame with the columns `quantile`, `value`, for a pair `other_value`, `estimate`, `conf_low` and
                `conf_high`. The last two are NaN without `intervals`.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.ale("male", quantiles=0.5)[["value", "estimate"]].round()
               value  estimate
            0    0.0     -43.0
            1    1.0      41.0
        """
        names = (column,) if other is None else (column, other)
        return self._queries.ale(names, as_levels("quantiles", quantiles), bins, intervals)

    def importance(
        self, quantiles: Levels = THREE_LEVELS, *, pairs: bool = False, bins: int = 20, intervals: bool = False
    ) -> pd.DataFrame:
        """Rank the covariates by the spread of their accumulated local effects.

        Args:
            quantiles: The levels.
            pairs: Whether to rank the interaction of each two covariates too.
            bins: The most cells that a numeric covariate is cut into.
            intervals: Whether to add credible intervals.

        Returns:
            A frame with the columns `covariate`, `quantile`, `importance`, `conf_low` and `conf_high`. At each level
                the most important covariate comes first.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.importance(0.5)[["covariate", "importance"]].round()
              covariate  importance
            0      male        42.0
            1      mage        21.0
        """
        names = [name for name, series in self._queries.encoder.columns.items() if series.nunique() > 1]
        terms = [*combinations(names, 1), *(combinations(names, 2) if pairs else ())]
        tables = [self._queries.importance(term, as_levels("quantiles", quantiles), bins, intervals) for term in terms]
        return pd.concat(tables).sort_values(["quantile", "importance"], ascending=[True, False], ignore_index=True)

    def scores(self, new_data: Any = None, *, folds: int | None = None) -> pd.DataFrame:
        """Score the model's predictions of outcomes that it has not seen.

        Args:
            new_data: A frame or a file with the covariates and the outcome. Without it, the model is fitted again in
                folds, and scored on the held-out training rows.
            folds: The number of those folds. The default is 5.

        Returns:
            A frame with the columns `estimate` and `std_error`. Its rows are the mean log density, the ranked
                probability score, and the share of outcomes that the central 90% holds. An outcome to which the
                model gives no density makes the first -inf, with a warning.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data[:1000], "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.scores(data[1000:])["estimate"].round(1).to_dict()
            {'log_score': -7.8, 'crps': 331.7, 'coverage_90': 0.9}
        """
        if new_data is not None and folds is not None:
            raise InputError("folds has no effect with new_data. Remove one of the two.")
        prediction, outcome = self._held_out(folds) if new_data is None else self._with_outcomes(new_data)
        scores = row_scores(prediction, outcome, float(self._plan.sample["outcome"].std()) or 1.0)
        design = self._plan.design if new_data is None else Design(np.ones(len(outcome)))
        if impossible := int(np.isneginf(scores["log_score"]).sum()):
            announce([Notice("zero_density", _NO_DENSITY.format(impossible, len(outcome)))])
        with np.errstate(invalid="ignore"):
            rows = [(name, *design.mean(values.to_numpy())) for name, values in scores.items()]
        return pd.DataFrame(rows, columns=["score", "estimate", "std_error"]).set_index("score")

    def diagnostics(self) -> pd.DataFrame:
        """What the model reports about itself, such as R-hat, effective sizes or the chosen size.

        Returns:
            A frame whose columns depend on the model. It is empty if the model reports nothing.

        Examples:
            >>> model = qk.conditional(qk.datasets.load("training"), "re78", ["educ"], outcome_model="bqr", seed=1)
            >>> model.diagnostics().columns.tolist()
            ['level', 'draws', 'ess_min', 'ess_median']
        """
        return pd.DataFrame(getattr(self.model, "diagnostics", None) or {})

    def plot(self, new_data: Any, kind: str = "density", *, ax: Axes | None = None) -> Axes:
        """Draw the distribution of the outcome for a few rows, with bands where the model is Bayesian.

        Args:
            new_data: A frame or a file with the model's covariates, and at most six rows.
            kind: "density", "cdf" or "quantiles".
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.plot(data.head(2), "cdf").get_ylabel()
            'Share at or below'
        """
        check_choice("kind", kind, ("density", "cdf", "quantiles"))
        extremes = self.quantiles(new_data, [0.002, 0.998]).to_numpy()
        if len(extremes) > MOST_PLOTTED_ROWS:
            raise InputError(f"new_data has {len(extremes):,} rows, and a plot takes {MOST_PLOTTED_ROWS}. Choose some.")
        values = np.unique(np.linspace(extremes.min(), extremes.max(), 200))
        points = np.arange(1, 100) / 100 if kind == "quantiles" else values
        table, ax = self._queries.long(new_data, kind, points, self._queries.is_bayesian), ax or new_axes()
        table = table.assign(row=[f"Row {row}" for row in table["row"]])
        shared_plots.lines(ax, table, "row", table.columns[1], "estimate", "conf", self._shading)
        outcome = self._label(self._outcome)
        labels = {
            "density": (outcome, "Density"),
            "cdf": (outcome, "Share at or below"),
            "quantiles": ("Quantile level", outcome),
        }
        finish(ax, *labels[kind])
        return ax

    def plot_ale(self, column: Hashable, other: Hashable = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the accumulated local effect of a covariate, or the interaction of two.

        A pair is drawn at one level, by default the median.

        Args:
            column: A covariate.
            other: A second covariate.
            ax: The Matplotlib axes to draw on. By default a new figure is made.
            **options: `quantiles`, `bins` and `intervals`, as for `ale`.

        Returns:
            The axes.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.plot_ale("mage", quantiles=[0.1, 0.9]).get_xlabel()
            'mage'
        """
        table = self.ale(column, other, **(options if other is None else {"quantiles": 0.5, **options}))
        if other is not None and table["quantile"].nunique() > 1:
            raise InputError("The plot of a pair shows one level. Give one number as quantiles.")
        ax = ax or new_axes()
        if other is None:
            plots.plot_main_effect(ax, table, self._label(column), self._label(self._outcome), self._shading)
        else:
            plots.plot_interaction(ax, table, (self._label(column), self._label(other)), self._label(self._outcome))
        return ax

    def plot_importance(self, quantiles: Levels = THREE_LEVELS, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the importance of each covariate.

        Args:
            quantiles: The levels.
            ax: The Matplotlib axes to draw on. By default a new figure is made.
            **options: `pairs`, `bins` and `intervals`, as for `importance`.

        Returns:
            The axes.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.plot_importance(0.5).figure.savefig("importance.png")
        """
        table, ax = self.importance(quantiles, **options), ax or new_axes()
        table = table.assign(covariate=table["covariate"].map(self._plan.sample.names.term))
        plots.plot_importance(ax, table, self._label(self._outcome))
        return ax

    def plot_pit(self, new_data: Any = None, *, ax: Axes | None = None) -> Axes:
        """Draw the probability-integral transform against the uniform distribution.

        The transform is each row's predicted CDF at its own outcome. It is uniform if the model is right.

        Args:
            new_data: A frame or a file with the covariates and the outcome. The default is the training rows.
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Examples:
            >>> data = qk.datasets.load("birthweight")
            >>> model = qk.conditional(data[:1000], "bwght", ["mage", "male"], outcome_model="location_scale")
            >>> model.plot_pit(data[1000:]).figure.savefig("calibration.png")
        """
        training = self._fit.prediction, self._plan.sample["outcome"]
        prediction, outcome = training if new_data is None else self._with_outcomes(new_data)
        values = probability_transform(prediction, outcome, stream(self.seed, 3))
        ax = ax or new_axes()
        plots.plot_uniform(ax, values, "Training rows" if new_data is None else "New rows")
        return ax

    def plot_trace(self, *, ax: Axes | None = None) -> Axes:
        """Draw the chains of a sampled model, or the held-out score during training.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Examples:
            >>> data = qk.simulation.design("quinn1").sample(200, seed=1)
            >>> model = qk.conditional(data, "y", ["x1"], outcome_model="spqr", seed=1)
            >>> model.plot_trace().figure.savefig("training.png")
        """
        traces = getattr(self.model, "traces", None)
        if not traces:
            learner = label(self._fit.task.source.learner)
            raise InputError(f"This fit of {learner!r} ran no chain, so it has no trace. See diagnostics().")
        ax = ax or new_axes()
        plots.plot_traces(ax, traces)
        return ax

    def __repr__(self) -> str:
        covariates = ", ".join(map(self._label, self._queries.encoder.columns))
        model = capitalised(title_of(self._fit.task.source.learner))
        facts = f"{model}, on {counted(len(self._plan.sample), 'row')}; seed {self.seed}"
        title = f"The distribution of {self._label(self._outcome)} given {covariates}"
        return "\n".join([title, facts, *warning_lines({"": self.warnings})])

    @property
    def _queries(self) -> Queries:
        return Queries(self._fit, self._plan.settings.confidence)

    @property
    def _shading(self) -> str:
        return f"{percent(self._plan.settings.confidence)} credible interval"

    def _label(self, column: Hashable) -> str:
        return self._plan.sample.names.column(column)

    def _with_outcomes(self, new_data: Any) -> tuple[Any, Array]:
        table = Table(new_data)
        table.check(self._outcome, "new_data")
        table.hold([self._outcome, *(name for name in self._queries.encoder.columns if name in table)])
        outcome = as_amounts(as_timedeltas(table.select([self._outcome])[self._outcome]), "new_data")
        if np.isnan(outcome).any():
            raise InputError(f"new_data: the outcome {self._outcome!r} has gaps. Leave those rows out.")
        return self._fit.predict(self._queries.x(self._queries.encoder.read(table))), outcome

    def _held_out(self, folds: int | None) -> tuple[Any, Array]:
        plan = self._plan
        folds = min(5, most_folds(plan.design)) if folds is None else folds
        check_integer("folds", folds, 2, most_folds(plan.design))
        plan = replace(plan, folds=folds, learned={"outcome": replace(plan.learned["outcome"], cross_fitted=True)})
        with one_blas_thread():
            split = fit_nuisances(plan, plan.sample, self.seed, 1, plan.settings.progress)[0]
        return split.prediction("outcome"), plan.sample["outcome"]
