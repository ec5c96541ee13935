"""The result of an estimate: a thin face over its findings."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from qtekit.analyses.conditional_effects import conditional_effects
from qtekit.analyses.harm import share_harmed
from qtekit.analyses.sensitivity.report import report_sections
from qtekit.analyses.sensitivity.result import USUAL_GAMMAS, Sensitivity, sensitivity_of
from qtekit.analyses.sequential import at_every_look
from qtekit.base.checks import Array, as_levels, check_flag
from qtekit.base.errors import InputError
from qtekit.base.notices import Notice, announce
from qtekit.base.workers import one_blas_thread
from qtekit.base.writing import destination, write
from qtekit.equations.labels import Label, label_names
from qtekit.fitting.call_repr import literal
from qtekit.fitting.problem import Problem, fitted_models
from qtekit.output.plots.figures import figure_size, plot_findings
from qtekit.output.reports.manuscript import manuscript
from qtekit.output.reports.rendering import report_path, write_report
from qtekit.output.storage.archive import packed, unpacked
from qtekit.output.summary.diagnostics import Diagnostics, with_display
from qtekit.output.summary.views import view_of
from qtekit.output.tables.layout import Layout, lay_out
from qtekit.output.tables.paper import PaperTables, paper_columns
from qtekit.uncertainty import derived
from qtekit.uncertainty.diagnostics.overlap import propensities
from qtekit.uncertainty.diagnostics.tables import diagnose, parts_of, stacked
from qtekit.uncertainty.estimates import Estimate, between_levels, estimate_at, functional_effect
from qtekit.uncertainty.findings import CallRecord, Findings
from qtekit.uncertainty.infer import infer_again
from qtekit.uncertainty.outcome_tables import cdf_table, density_table, quantile_table
from qtekit.uncertainty.parameter import NO_DRAWS
from qtekit.uncertainty.selecting import one_curve
from qtekit.uncertainty.tests.hypotheses import Verdict, run_test, with_warning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Levels: TypeAlias = float | Sequence[float]


@dataclass(frozen=True, eq=False, repr=False)
class Result(PaperTables):
    """The effects over the quantile levels, with their inference, as every call for an effect returns them.

    A *curve* is one effect over the levels. A result holds one or several. No method changes the result.

    Attributes:
        seed: The seed that reproduces the fit, also where none was given.
        quantiles: The fitted levels, in rising order.
        warnings: Every warning about the fit, as a text that has the attribute `code`.
        figures: What the estimand found on the way, such as the share of rows that were censored.
        models: The fitted models of each nuisance, one for each fold, and group if they are fitted apart. With several
            outcomes, a name ends in its outcome unless all share it. Models of the PyMC plugins have `idata`.
        settings: Every argument of the call, as Python text.
        versions: The versions of Python, qtekit and its main libraries that made the fit.

    Examples:
        >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
        >>> fit.quantiles, fit.seed, fit.warnings
        ((0.1, 0.25, 0.5, 0.75, 0.9), 1, ())
        >>> fit.table()["estimate"].round().tolist()
        [48.0, 50.0, 79.0, 100.0, 100.0]
    """

    _findings: Findings
    _solved: Problem | None = None  # a loaded result has no data and no models

    @property
    def seed(self) -> int:
        return self._findings.seed

    @property
    def quantiles(self) -> tuple[float, ...]:
        return self._findings.levels

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self._findings.warnings

    @property
    def settings(self) -> dict[str, str]:
        return dict(self._findings.record.settings)

    @property
    def versions(self) -> dict[str, str]:
        return dict(self._findings.record.versions)

    @property
    def figures(self) -> dict[str, float]:
        return dict(self._findings.description.figures)

    @property
    def models(self) -> dict[str, list[Any]]:
        return fitted_models(self._problem)

    def table(self, *, joint: bool = False) -> pd.DataFrame:
        """The effects, with one row for each curve and level.

        Args:
            joint: Whether the band holds for all rows at once, and the p-values are adjusted for all of them.
                Otherwise each curve has a band of its own, and each p-value is for its row alone. An estimand may
                let several curves share a band.

        Returns:
            A frame with the columns `effect`, any labels, `quantile`, `estimate`, `std_error`, the pointwise interval
                `conf_low` and `conf_high`, the uniform band `band_low` and `band_high`, and `p_value`. An effect that
                is only bounded adds `bound_low` and `bound_high`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("pension"), "nettfa", "e401k", quantiles=[0.1, 0.5])
            >>> fit.table()[["quantile", "estimate", "conf_low", "conf_high"]].round(1)
               quantile  estimate  conf_low  conf_high
            0       0.1       1.8       1.2        2.4
            1       0.5       9.0       8.1        9.9
        """
        check_flag("joint", joint)
        found = self._findings
        if joint and not found.joint.has_draws:
            raise InputError(f"joint=True needs draws. {NO_DRAWS}")
        return (found.joint_table if joint else found.table).copy()

    def at(self, quantile: float, *, effect: str | None = None, **labels: Label) -> Estimate:
        """The effect at one level, which formats like a number.

        Args:
            quantile: A fitted level or a whole percentile.
            effect: Which effect, where there are several.
            **labels: Which curve, where they have labels, as in `group="women"`.

        Returns:
            An `Estimate`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> print(f"At the median, boys weigh {fit.at(0.5):.0f} grams more.")
            At the median, boys weigh 79 grams more.
        """
        return estimate_at(self._findings, one_curve(self._findings, effect, labels), quantile)

    def select(self, /, **labels: Label | Sequence[Label]) -> Result:
        """Keep some of the curves, with the numbers that they have here.

        Args:
            **labels: For `effect` or a label, the value to keep or a list of them.

        Returns:
            A `Result` with those curves alone.

        Examples:
            >>> data = qk.simulation.design("mediation").sample(500, seed=1)
            >>> quick = {"propensity": "logit", "outcome_model": "location_scale", "seed": 1}
            >>> fit = qk.mediation(data, "y", "t", ["x1", "x2", "x3", "x4"], mediators=["m1", "m2"], **quick)
            >>> fit.select(effect=["direct", "indirect"]).table()["effect"].unique().tolist()
            ['direct', 'indirect']
        """
        return self._derived(derived.select(self._findings, labels), "select", labels)

    def difference(self, /, **labels: tuple[Label, Label]) -> Result:
        """One curve minus another, with intervals that allow for their covariance.

        Args:
            **labels: For `effect` or a label, two of its values, as in `group=("men", "women")`. Curves are paired by
                their other labels. With two labels it is a difference of differences.

        Returns:
            A `Result` whose curves are the first value's minus the second's.

        Examples:
            >>> data = qk.simulation.design("mediation").sample(500, seed=1)
            >>> quick = {"propensity": "logit", "outcome_model": "location_scale", "seed": 1}
            >>> fit = qk.mediation(data, "y", "t", ["x1", "x2", "x3", "x4"], mediators=["m1", "m2"], **quick)
            >>> gap = fit.difference(effect=("total", "direct"))
            >>> np.allclose(gap.table()["estimate"], fit.select(effect="indirect").table()["estimate"])
            True
        """
        return self._derived(derived.difference(self._findings, labels), "difference", labels)

    def relative(self) -> Result:
        """The effects in percent: 100 × (Q₁ / Q₀ − 1). A level at which Q₀ may be 0 gets no number, and a warning.

        Returns:
            A `Result` whose curves are in percent.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> print(f"At the median, boys weigh {fit.relative().at(0.5):.1f}% more.")
            At the median, boys weigh 2.3% more.
        """
        return self._derived(derived.relative(self._findings), "relative", {})

    def sequential(self, *, planned: int) -> Result:
        """The same estimates, with intervals, bands and tests that hold however often you look at a growing sample.

        You may stop as soon as one of them shows an effect. At the planned size an interval is 1.55 times as wide.

        Args:
            planned: The units at which the experiment is meant to end, in all arms together: clusters if the fit has
                any, and else rows. Choose it beforehand, and keep it at every look. You may go on beyond it.

        Returns:
            A new `Result`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("pension"), "nettfa", "e401k", seed=1)
            >>> round(fit.at(0.5).conf_low, 1), round(fit.sequential(planned=20_000).at(0.5).conf_low, 1)
            (8.1, 7.5)
        """
        return self._derived(at_every_look(self._findings, planned), "sequential", {"planned": planned})

    def potential_quantiles(self, quantiles: Levels | None = None) -> pd.DataFrame:
        """The quantiles of each potential outcome, such as the outcome under treatment and under control.

        Args:
            quantiles: Fitted levels or whole percentiles. The default is the fitted levels.

        Returns:
            A frame with the columns `potential_outcome`, `quantile`, `estimate`, `std_error`, `conf_low`, `conf_high`,
                `band_low` and `band_high`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> fit.potential_quantiles(0.5)[["potential_outcome", "estimate"]]
              potential_outcome  estimate
            0           treated    3459.0
            1           control    3380.0
        """
        return self._for_user(quantile_table(self._findings.joint.distributions, self._levels(quantiles)))

    def distributions(self) -> pd.DataFrame:
        """The CDF of each potential outcome at its percentiles, with intervals and one uniform band.

        Returns:
            A frame with the columns `potential_outcome`, `value`, `cdf`, `std_error`, `conf_low`, `conf_high`,
                `band_low` and `band_high`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("training"), "re78", "train", seed=1)
            >>> fit.distributions().query("value == 0")[["potential_outcome", "cdf"]].round(2).to_numpy().tolist()
            [['treated', 0.24], ['control', 0.35]]
        """
        return self._for_user(cdf_table(self._findings.joint.distributions))

    def densities(self, *, terms: int | None = None) -> pd.DataFrame:
        """The density of each potential outcome, with intervals and one uniform band. No value is below 0.

        It is a smooth curve that adapts to skew and to boundaries, or for a plug-in fit with smooth models their own
        density. A point mass is in the column `mass` of its row, and the density is that of the rest.

        Args:
            terms: Gives a series of this many cosines instead. Its band is for that series.

        Returns:
            A frame with the columns `potential_outcome`, `value`, `density`, `std_error`, `conf_low`, `conf_high`,
                `band_low`, `band_high`, `mass`, `mass_low` and `mass_high`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("training"), "re78", "train", seed=1)
            >>> fit.densities().query("mass > 0")[["potential_outcome", "value", "mass"]].round(2).to_numpy().tolist()
            [['treated', 0.0, 0.24], ['control', 0.0, 0.35]]
        """
        return self._for_user(density_table(self._findings.joint.distributions, terms, self.seed))

    def conditional_effects(self, new_data: Any, quantiles: Levels | None = None) -> pd.DataFrame:
        """The quantile effects at the covariates of each row. They rest on the outcome models.

        Below the level 0.05 and above 0.95, each model is first corrected by its arm's rows. Bayesian learners give
        intervals from their posterior spread, but none narrower than those rows can bear out.

        Args:
            new_data: A pandas or polars frame, or the path of a file, with the covariates of the fit.
            quantiles: The levels. The default is the fitted ones.

        Returns:
            A frame with the columns `row`, `quantile`, `estimate`, `std_error`, `conf_low` and `conf_high`. The last
                three are NaN unless the learners are Bayesian. Several arms or outcomes add their labels, and `by` adds
                each row's own `group`.

        Examples:
            >>> data = qk.datasets.load("pension")
            >>> fit = qk.qte(data, "nettfa", "e401k", ["inc"], propensity="logit", outcome_model="location_scale")
            >>> fit.conditional_effects(pd.DataFrame({"inc": [30, 80]}), 0.5)["estimate"].round().tolist()
            [2.0, 22.0]
        """
        found, levels = self._findings, self._levels(quantiles)
        with one_blas_thread():
            return conditional_effects(self._problem, found.curves, new_data, levels, found.joint.rule)

    def contrast(self, first: float, second: float, *, effect: str | None = None, **labels: Label) -> Estimate:
        """The effect at one level minus the effect at another.

        Args:
            first: A fitted level or a whole percentile.
            second: The level whose effect is subtracted, likewise.
            effect: Which effect, where there are several.
            **labels: Which curve, where they have labels.

        Returns:
            An `Estimate`, whose interval allows for the covariance of the two effects.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("pension"), "nettfa", "e401k", seed=1)
            >>> gap = fit.contrast(0.9, 0.1)
            >>> round(gap.estimate), gap.p_value < 0.05
            (44, True)
        """
        return between_levels(self._findings, one_curve(self._findings, effect, labels), first, second)

    def test(
        self, name: str, *, effect: str | None = None, direction: str | None = None, across: str | None = None
    ) -> Verdict:
        """Test a hypothesis about all fitted levels, and all curves of an effect, at once.

        Args:
            name: "no_effect", "constant", "dominance" or "same". In an event study these are about the treated
                periods, and "placebo" tests those before.
            effect: Which effect, where there are several. Without it, "same" tests all of them.
            direction: The hypothesis of "dominance": that the effect is nowhere below 0 ("positive", the default) or
                nowhere above 0 ("negative").
            across: For "same": the label whose curves are compared, or "effect".

        Returns:
            A `Verdict`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("pension"), "nettfa", "e401k", seed=1)
            >>> print(fit.test("constant").rejected)  # the effect differs between the levels
            True
            >>> print(fit.test("dominance").rejected)  # nothing says that it is below 0 at any of them
            False
        """
        return with_warning(run_test(self._findings, name, effect, direction, across))

    def functional(self, name: str, *, effect: str | None = None, **options: Any) -> Estimate:
        """The effect on another summary of the distribution.

        The intervals of means, tail means and the Gini coefficient allow for skew, so they need not be symmetric.
        A `QtekitWarning` says when the rows are too few, or a tail too heavy, to support an interval.

        Args:
            name: "mean", "tail_mean" (with `level=0.9`, `tail="upper"`), "iqr", "quantile_ratio" (with `upper=0.9`,
                `lower=0.1`), "gini" or "share_below" (with `threshold=`).
            effect: Which effect, where there are several.
            **options: The settings of that summary, as listed under `name`, and the labels of one curve.

        Returns:
            An `Estimate`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("training"), "re78", "train", seed=1)
            >>> print(f"{fit.functional('mean'):.1f}")
            1.8
            >>> print(f"{fit.functional('share_below', threshold=0):.2f}")
            -0.11
        """
        names = label_names(curve.labels for curve in self._findings.curves)
        labels = {label: options.pop(label) for label in names if label in options}
        return functional_effect(self._findings, one_curve(self._findings, effect, labels), name, options)

    def sensitivity(self, gamma: float | Sequence[float] = USUAL_GAMMAS) -> Sensitivity:
        """How much hidden confounding would overturn the effects. It fits no model again.

        It is for the effect of a treatment, with covariates and the method "dr".

        Args:
            gamma: The most by which hidden causes may multiply or divide the odds of treatment: one number of at least
                1, or a list.

        Returns:
            A `Sensitivity`, with the bounds, the breakdown values, benchmarks, a sentence and a plot.

        Examples:
            >>> design = qk.simulation.design("hidden", gamma=2)  # the true effect is 1
            >>> fit = design.fit(design.sample(2000, seed=1), quantiles=0.5, propensity="logit", seed=1)
            >>> fit.sensitivity([1, 2]).table().eval("conf_low <= 1 <= conf_high").tolist()
            [False, True]
        """
        return sensitivity_of(self._solved, self._findings, gamma)

    def share_harmed(self, *, effect: str | None = None, **labels: Label) -> Estimate:
        """Bounds on the share of units whose outcome the treatment lowers. Quantile effects alone cannot tell it.

        Args:
            effect: Which effect, where there are several.
            **labels: Which curve, where they have labels.

        Returns:
            An `Estimate` with `bound_low` and `bound_high`, and the interval around them, `conf_low` and `conf_high`.

        Examples:
            Training raises every quantile of earnings that is not 0. It may yet lower those of most trainees.

            >>> harmed = qk.qte(qk.datasets.load("training"), "re78", "train", seed=1).share_harmed()
            >>> print(f"{harmed:.0%}")
            0% to 65%
        """
        return share_harmed(self._findings, one_curve(self._findings, effect, labels))

    def infer(self, scheme: Any = None, *, confidence: float | None = None, interval: str | None = None) -> Result:
        """Compute the intervals, bands and tests again, for the same estimates and fitted models.

        Args:
            scheme: A plugin's name, a scheme, or "none". Without one, the design's default is used, whatever the fit
                used.
            confidence: The new coverage. By default it stays.
            interval: "wald", "basic" or "percentile". By default it stays.

        Returns:
            A new `Result`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("pension"), "nettfa", "e401k", seed=1)
            >>> round(fit.at(0.5).conf_low, 1), round(fit.infer(confidence=0.99).at(0.5).conf_low, 1)
            (8.1, 7.8)
        """
        changes = {"confidence": confidence, "interval": interval}
        changes = {name: value for name, value in changes.items() if value is not None}
        with one_blas_thread():
            problem, findings = infer_again(self._problem, self._findings, scheme, changes)
            if (progress := self._findings.joint.rule.progress) is not None:
                findings = at_every_look(findings, round(findings.description.units / progress))
        return Result(replace(findings, warnings=announce(findings.warnings, self._findings.warnings)), problem)

    def diagnostics(self) -> Diagnostics:
        """Overlap, balance, effective sizes, calibration and convergence, as tables that can plot themselves.

        Returns:
            A `Diagnostics`.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> fit.diagnostics().sizes[["potential_outcome", "rows"]]
              potential_outcome  rows
            0           treated   941
            1           control   891
        """
        return with_display(self._with_diagnostics())

    def propensities(self) -> pd.DataFrame:
        """Each used row's probability of arm 1, raw and clipped, for each propensity of the fit.

        Returns:
            A frame with the columns `nuisance`, `row`, `arm`, `raw` and `clipped`. `row` is the position in your data,
                from 0, as `iloc` takes it. A pandas frame with an index of its own adds that as the column `index`.
                With many arms there is a `nuisance` for each, and several outcomes add the column `outcome`.

        Examples:
            >>> data = qk.datasets.load("pension")
            >>> fit = qk.qte(data, "nettfa", "e401k", ["inc"], propensity="logit", outcome_model="location_scale")
            >>> fit.propensities().groupby("arm")["raw"].mean().round(2).to_dict()
            {0: 0.36, 1: 0.44}
        """
        if self._problem.sizes.sampled is not None:
            raise InputError("propensities() needs every row, and these were streamed. Look at diagnostics().overlap.")
        parts = parts_of(self._problem, self._findings.joint.parameters)
        parts = [part for part in parts if part.is_overall] or parts
        return stacked(parts, [propensities(part) for part in parts], ["outcome"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that tables, tests, plots and reports need, for `qk.load`. The file is complete or absent.

        It holds no row of the covariates and no fitted model, but its CDFs do hold the distinct values of the outcome.

        Args:
            path: The file to write. One that exists is replaced.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> fit.save("boys.qtk")
            >>> qk.load("boys.qtk").table().equals(fit.table())
            True
        """
        write(destination(path, "path"), packed(self._with_diagnostics()))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write a report with the finding in words, the tables, plots, diagnostics and methods.

        Args:
            path: A file that ends in .html, .pdf, .docx or .qmd. The first three need Quarto. A .qmd file gets a folder
                of figures beside it.

        Returns:
            The path of the report. Without Quarto it is that of a .qmd file.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> fit.report("boys.qmd").name
            'boys.qmd'
        """
        place, sections = report_path(path), report_sections(self._solved, self._findings)
        return write_report(place, partial(manuscript, self._with_diagnostics(), sections))

    def plot(self, kind: str = "effect", *, ax: Axes | None = None) -> Axes:
        """Draw the effects, or the potential outcomes.

        Args:
            kind: The "effect" curve, or the potential outcomes' "quantiles", "distributions", "survival" curves
                or "densities". The help of each call names any further kinds that it has.
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes. Outcomes, groups and arms get a panel each; then it is the first, and `ax.figure.axes` has all.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> ax = fit.plot("quantiles")
            >>> ax.get_ylabel()
            'bwght'
            >>> ax.figure.savefig("quantiles.png")
        """
        has_table = any(plot.table for name, plot in self._findings.plots.items() if name == kind)
        return plot_findings(self._with_diagnostics() if has_table else self._findings, kind, ax=ax)

    def summary(self, *, warnings: bool = True) -> str:
        r"""The question, the method and the table as plain text.

        Args:
            warnings: Whether the warnings follow the table.

        Returns:
            The text that `print(fit)` shows. Unlike that, it always has the column `effect` and every warning.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> print(*fit.summary().splitlines()[:3], sep="\n")
            Quantile effect of male (1 against 0) on bwght, for the whole population
            Sample:    1,832 rows (941 treated, 891 control)
            Method:    difference of the arms' quantiles
        """
        view = view_of(self._findings)
        return (view if warnings else replace(view, warnings={})).text(whole=True)

    def __repr__(self) -> str:
        return view_of(self._findings).text()

    def _repr_html_(self) -> str:
        return view_of(self._findings).html(self.plot, figure_size(self._findings))

    @property
    def _fits(self) -> dict[str, Findings]:
        return {self._findings.description.outcome: self._findings}

    def _layout(self, below: str, decimals: int | None) -> Layout:
        return lay_out(paper_columns(self._findings), below, decimals, described=False)

    @property
    def _problem(self) -> Problem:
        if self._solved is None:
            raise InputError(
                "This needs the data and the fitted models, which a saved result lacks, as does a pooled one. "
                "Fit again."
            )
        return self._solved

    def _for_user(self, table: pd.DataFrame) -> pd.DataFrame:
        """The labels tell outcomes and groups apart, so a user's table needs them in no name."""
        arms = self._findings.joint.arms
        return table.assign(potential_outcome=[arms[name].short_name for name in table["potential_outcome"]])

    def _levels(self, quantiles: Levels | None) -> Array:
        return as_levels("quantiles", self.quantiles if quantiles is None else quantiles)

    def _with_diagnostics(self) -> Findings:
        found = self._findings
        return replace(found, diagnostics=found.diagnostics or diagnose(self._problem, found))

    def _derived(self, findings: Findings, method: str, arguments: Mapping[str, Any]) -> Result:
        kept = announce(findings.warnings, self._findings.warnings)
        record = findings.record.followed_by(method, *(f"{name}={literal(each)}" for name, each in arguments.items()))
        return Result(replace(findings, warnings=kept, record=record), self._solved)


def findings_of(fit: Result, *, with_diagnostics: bool = False) -> Findings:
    """The record behind a result, for the parts of qtekit that show several results together."""
    return fit._with_diagnostics() if with_diagnostics else fit._findings


def with_record(fit: Result, record: CallRecord) -> Result:
    """The same result, with the record of the call that made it."""
    return Result(replace(fit._findings, record=record), fit._solved)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result that `fit.save` wrote. Nothing in the file is run.

    Args:
        path: The file.

    Returns:
        A `Result` without the data and the fitted models. So `infer`, `conditional_effects`, `propensities` and
            `models` are refused.

    Examples:
        >>> qk.qte(qk.datasets.load("birthweight"), "bwght", "male").save("boys.qtk")
        >>> print(f"{qk.load('boys.qtk').at(0.5):.0f}")
        79
    """
    return Result(unpacked(path))
