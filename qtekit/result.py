"""The result of an estimate."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from qtekit.base.checks import as_levels, check_between, check_choice
from qtekit.base.errors import InputError, announce, listed
from qtekit.base.workers import one_blas_thread
from qtekit.base.writing import destination, write
from qtekit.fitting.problem import Problem
from qtekit.output import plots
from qtekit.output.density_plot import plot_densities
from qtekit.output.diagnostics import Diagnostics
from qtekit.output.formats import figure_text
from qtekit.output.paper import PaperColumn, PaperTables
from qtekit.output.views import View
from qtekit.uncertainty import curves
from qtekit.uncertainty.answers import Estimate, Verdict, run_test
from qtekit.uncertainty.conditional_effects import conditional_effects
from qtekit.uncertainty.densities.table import density_table
from qtekit.uncertainty.description import FitDescription
from qtekit.uncertainty.diagnostics.tables import diagnose, propensities
from qtekit.uncertainty.functionals.catalogue import difference_of_levels, effect_on
from qtekit.uncertainty.joint import JointInference
from qtekit.uncertainty.quantity import Pair, effect_at
from qtekit.uncertainty.record import Record, literal
from qtekit.uncertainty.schemes import choose_scheme

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result(PaperTables):
    """Quantile effects with their inference. It never changes: every method returns something new.

    Attributes:
        seed: The seed that reproduces the fit, also where none was given.
        quantiles: The fitted levels, in rising order.
        warnings: Every doubt about the fit, in words.
        figures: What the estimand found on the way, such as the share of compliers.
        models: The fitted models of each nuisance, one for each fold. Those of the PyMC plugins have `idata`.
        settings: Every argument of the call, as Python text.
        versions: The versions of Python, qtekit and its main libraries that made the fit.
    """

    seed: int
    quantiles: tuple[float, ...]
    warnings: tuple[str, ...]
    _effects: Mapping[str, Pair]
    _account: FitDescription
    _inference: str
    _evidence: JointInference
    _table: pd.DataFrame
    _source: Problem | Diagnostics  # a loaded result has its diagnostics in place of its data and models
    _record: Record = field(default_factory=Record)

    @property
    def settings(self) -> dict[str, str]:
        return dict(self._record.settings)

    @property
    def versions(self) -> dict[str, str]:
        return dict(self._record.versions)

    @property
    def figures(self) -> dict[str, float]:
        return dict(self._account.figures)

    @property
    def models(self) -> dict[str, list[Any]]:
        splits = self._problem.splits
        return {name: [fit.model for split in splits for fit in split.fits[name]] for name in splits[0].fits}

    def table(self) -> pd.DataFrame:
        """One row for each effect and level. Each effect's band is uniform over the levels."""
        return self._table.copy()

    def potential_quantiles(self, quantiles: float | Sequence[float] | None = None) -> pd.DataFrame:
        """The quantiles of each potential outcome, at the fitted levels or at any whole percentiles."""
        levels = as_levels("quantiles", self.quantiles if quantiles is None else quantiles)
        return curves.quantile_table(self._evidence, levels)

    def distributions(self) -> pd.DataFrame:
        """The CDF of each potential outcome at its percentiles, with intervals and one uniform band."""
        return curves.cdf_table(self._evidence)

    def densities(self, *, terms: int | None = None) -> pd.DataFrame:
        """The density of each potential outcome, with intervals and one uniform band. No value is below 0.

        It is a smooth curve that adapts to skew and to boundaries, or for a plug-in fit with smooth models their own
        density. A point mass is in the column `mass` of its row, and the density is that of the rest.

        Args:
            terms: Gives a series of this many cosines instead. Its band is for that series.
        """
        return density_table(self._evidence, terms, self.seed)

    def conditional_effects(self, new_data: Any, quantiles: float | Sequence[float] | None = None) -> pd.DataFrame:
        """The quantile effects at the covariates of each row. They rest on the outcome models alone.

        Bayesian learners give intervals from their posterior spread.
        """
        levels = as_levels("quantiles", self.quantiles if quantiles is None else quantiles)
        with one_blas_thread():
            return conditional_effects(self._problem, new_data, levels, self._evidence.rules)

    def contrast(self, first: float, second: float, *, effect: str | None = None) -> Estimate:
        """The effect at the level `first` minus that at `second`. Both are fitted levels or whole percentiles."""
        for level in (first, second):
            check_between("A level of a contrast", level, 0, 1)
        if first == second:
            raise InputError(f"A contrast needs two different levels; got {first!r} twice.")
        interval = self._evidence.assess(difference_of_levels(self._pair(effect), first, second)).interval
        return Estimate(f"Effect at {first:g} minus effect at {second:g}", self._evidence.rules.confidence, *interval)

    def test(self, name: str, *, effect: str | None = None, direction: str | None = None) -> Verdict:
        """Test a hypothesis about all fitted levels at once.

        Args:
            name: "no_effect", "constant" or "dominance".
            effect: Which effect, where there are several.
            direction: The hypothesis of "dominance": that the effect is nowhere below 0 ("positive", the default) or
                nowhere above 0 ("negative").
        """
        return run_test(name, direction, self._evidence, self._pair(effect), self.quantiles)

    def functional(self, name: str, *, effect: str | None = None, **options: Any) -> Estimate:
        """The effect on another summary of the distribution.

        The intervals of means, tail means and the Gini coefficient allow for skew, so they need not be symmetric.
        A `QtekitWarning` says when the rows are too few, or a tail too heavy, to support an interval.

        Args:
            name: "mean", "tail_mean" (with `level=0.9`, `tail="upper"`), "iqr", "quantile_ratio" (with `upper=0.9`,
                `lower=0.1`), "gini" or "share_below" (with `threshold=`).
            effect: Which effect, where there are several.
        """
        words, interval, doubts = effect_on(name, self._evidence, self._pair(effect), options)
        if name == "share_below" and self._record.settings.get("resolution", "None") != "None":
            doubts.append(
                "With resolution set, this is the share before rounding, so only half of the rows recorded at the "
                "threshold count as below it. To count them all, add half a step to the threshold."
            )
        announce(doubts)
        title = f"Effect on {words}" if len(self._pair(effect)) == 2 else words.capitalize()
        return Estimate(title, self._evidence.rules.confidence, *interval)

    def infer(self, scheme: Any = None, *, confidence: float | None = None, interval: str | None = None) -> Result:
        """The same estimates and nuisances with new inference. Without a scheme, the design's default is used."""
        from qtekit.uncertainty.infer import conclude

        changes: dict[str, Any] = {"confidence": confidence, "interval": interval}
        plan = self._problem.plan
        plan = replace(plan, settings=replace(plan.settings, **{k: v for k, v in changes.items() if v is not None}))
        with one_blas_thread():
            result = conclude(replace(self._problem, plan=plan), choose_scheme(scheme, plan))
        announce([message for message in result.warnings if message not in self.warnings])
        arguments = ", ".join([literal(scheme), *(f"{k}={v!r}" for k, v in changes.items() if v is not None)])
        settings = {
            **self._record.settings,
            "inference": literal(scheme),
            **{k: repr(v) for k, v in changes.items() if v is not None},
        }
        return replace(
            result, _record=replace(self._record, call=f"{self._record.call}.infer({arguments})", settings=settings)
        )

    def diagnostics(self) -> Diagnostics:
        """Overlap, balance, effective sizes, calibration and convergence, as tables that can plot themselves."""
        if isinstance(self._source, Diagnostics):
            return copy.deepcopy(self._source)
        return diagnose(self._source, self._evidence.arms, self.quantiles)

    def propensities(self) -> pd.DataFrame:
        """Each used row's probability of arm 1, raw and clipped, for each propensity of the fit."""
        return propensities(self._problem)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that tables, tests, plots and reports need, for `qk.load`. The file is complete or absent."""
        from qtekit.output.storage import packed

        write(destination(path, "path"), packed(self))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write a report as .html, .pdf, .docx or .qmd, and return its path. Without Quarto it is the .qmd."""
        from qtekit.output.report import write_report

        return write_report(self, path)

    def plot(self, kind: str = "effect", *, ax: Axes | None = None) -> Axes:
        """Draw the "effect" curve, or the potential "quantiles", "distributions" or "densities"."""
        check_choice("kind", kind, ("effect", "quantiles", "distributions", "densities"))
        ax = plots.new_axes() if ax is None else ax
        labels = self._account.description.outcome, self._evidence.rules.confidence
        if kind == "effect":
            plots.plot_effects(ax, self._table, self._marked, self._axis, labels[1])
        elif kind == "quantiles":
            plots.plot_quantiles(ax, self.potential_quantiles(), *labels)
        elif kind == "densities":
            plot_densities(ax, self.densities(), *labels)
        else:
            plots.plot_distributions(ax, self.distributions(), *labels)
        return ax

    def summary(self, *, warnings: bool = True) -> str:
        """The question, the method and the table as plain text."""
        return (self._view() if warnings else replace(self._view(), warnings=())).text()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self._view().html(self.plot)

    def _paper_columns(self) -> dict[str, PaperColumn]:
        return {
            self._account.description.outcome: PaperColumn(
                self._table, self._marked, self._account.rows, self._evidence.rules.confidence
            )
        }

    @property
    def _problem(self) -> Problem:
        if not isinstance(self._source, Problem):
            raise InputError("This needs the data and the fitted models, which a saved result lacks. Fit it again.")
        return self._source

    @cached_property
    def _marked(self) -> list[float]:
        pairs = self._effects.values()
        return [q for q in self.quantiles if any(self._evidence.is_irregular(effect_at(pair, q)) for pair in pairs)]

    @property
    def _axis(self) -> str:
        outcome = self._account.description.outcome
        return f"Effect on {outcome}" if any(len(pair) == 2 for pair in self._effects.values()) else outcome

    def _pair(self, effect: str | None) -> Pair:
        if effect is None and len(self._effects) > 1:
            raise InputError(f"This fit has several effects. Choose one of {listed(self._effects)} with effect=.")
        name = next(iter(self._effects)) if effect is None else effect
        check_choice("effect", name, self._effects)
        return self._effects[name]

    def _view(self) -> View:
        account = self._account
        facts = [("Sample", account.sample), ("Method", account.method), ("Inference", self._inference)]
        facts += [("Found", "; ".join(f"{name}: {figure_text(value)}" for name, value in account.figures.items()))]
        facts += [("Assumes", account.description.assumptions), ("Seed", str(self.seed))]
        facts = [(name, value) for name, value in facts if value]
        return View(account.description.question, facts, self._table, self._marked, self.warnings)
