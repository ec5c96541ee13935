"""The result of `fit.sensitivity`."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from scipy.special import logit

from qtekit import registry
from qtekit.analyses.sensitivity.bounds import MOST_GAMMA, bounds_table, breakdown_table, refusal
from qtekit.analyses.sensitivity.output import sensitivity_panels, sentence
from qtekit.base.checks import Array
from qtekit.base.errors import InputError, listed, suggestion
from qtekit.base.seeds import stream
from qtekit.base.workers import one_blas_thread
from qtekit.data.design.record import by_arm
from qtekit.data.features import Features, redundant, without_categories
from qtekit.equations.labels import Label
from qtekit.fitting.defaults import PLAIN_PROPENSITY
from qtekit.fitting.fitters.probability import ProbabilityFitter
from qtekit.fitting.plan import Plan, assignment_names
from qtekit.fitting.problem import Problem
from qtekit.learners.protocol import Context
from qtekit.output.plots.axes import detached_figure, new_axes
from qtekit.output.plots.multiples import draw_multiples, size_of
from qtekit.output.summary.views import picture
from qtekit.output.tables.markup import notebook_table
from qtekit.output.tables.rounded import shown_table
from qtekit.uncertainty.findings import Findings
from qtekit.uncertainty.selecting import one_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_GAMMAS = (1, 1.25, 1.5, 2, 3)
_MOST_GAMMAS = 200
_TITLE = "Bounds on the effect, if hidden confounding changes the odds of treatment by at most a factor of gamma"
_STREAM = 14
_MOST_ODDS = np.log(1e6)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """What a fit's effects could be under hidden confounding, as `fit.sensitivity` returns it.

    Gamma is the most by which hidden causes may multiply or divide the odds of treatment, among rows that are alike in
    the covariates. At 1 there are none.

    Examples:
        >>> fit = qk.qte(qk.datasets.load("pension"), "nettfa", "e401k", ["inc", "age"], propensity="logit", seed=1)
        >>> bool(fit.sensitivity(1.5).table().query("quantile == 0.5")["conf_low"].item() > 0)
        True
    """

    _fit: Findings
    _problem: Problem
    _bounds: pd.DataFrame

    def table(self) -> pd.DataFrame:
        """The bounds at each gamma and level.

        Returns:
            A frame with the columns `effect`, any labels, `gamma`, `quantile`, the fit's `estimate`, `bound_low`,
                `bound_high`, and the interval around both bounds, `conf_low` and `conf_high`.

        Examples:
            >>> design = qk.simulation.design("hidden")
            >>> fit = design.fit(design.sample(1000, seed=1), quantiles=0.5, propensity="logit", seed=1)
            >>> fit.sensitivity([1, 2]).table()["gamma"].tolist()
            [1.0, 2.0]
        """
        return self._bounds.copy()

    def breakdown(self) -> pd.DataFrame:
        """The least gamma at which the bounds hold 0, and the least at which their interval does.

        Returns:
            A frame with the columns `effect`, any labels, `quantile`, `estimate`, `breakdown_estimate` and
                `breakdown_interval`. A value is 1 where that is so with no confounding, and infinite beyond 100.

        Examples:
            >>> design = qk.simulation.design("hidden")
            >>> fit = design.fit(design.sample(1000, seed=1), quantiles=0.5, propensity="logit", seed=1)
            >>> fit.sensitivity().breakdown().eval("breakdown_estimate > breakdown_interval > 2").item()
            True
        """
        return self._breakdown.copy()

    def benchmarks(self, covariates: list[Any] | None = None) -> pd.DataFrame:
        """How far each observed covariate moves the odds of treatment, given the others. Compare gamma with that.

        Args:
            covariates: Those to leave out in turn. A list within it is left out as one, as correlated covariates hide
                each other. By default, each in turn.

        Returns:
            A frame with the columns `covariate`, and the `median`, 90th percentile `p90` and `largest` over the rows of
                the odds ratio between logits with and without it. The strongest comes first.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("pension"), "nettfa", "e401k", ["inc", "age"], propensity="logit", seed=1)
            >>> fit.sensitivity().benchmarks()["covariate"].tolist()
            ['inc', 'age']
        """
        return self._benchmarks.copy() if covariates is None else benchmark_table(self._problem.plan, covariates)

    def sentence(self, quantile: float | None = None, **labels: Label) -> str:
        """The breakdown values and the strongest benchmark, in words for a paper.

        Args:
            quantile: A fitted level. The default is the one nearest the median.
            **labels: Which curve, where they have labels.

        Returns:
            The text.

        Examples:
            >>> design = qk.simulation.design("hidden")
            >>> fit = design.fit(design.sample(1000, seed=1), propensity="logit", seed=1)
            >>> fit.sensitivity().sentence()[:61]
            'Hidden confounding would have to change the odds of treatment'
        """
        levels = self._fit.levels
        level = min(levels, key=lambda each: abs(each - 0.5)) if quantile is None else quantile
        if level not in levels:
            raise InputError(f"quantile must be one of the fitted levels {listed(levels, 20)}; got {quantile!r}.")
        return sentence(self._fit, one_curve(self._fit, None, labels), level, self._breakdown, self._benchmarks)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the bounds over gamma, with a panel for each level, or for five of many.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The first axes.

        Examples:
            >>> design = qk.simulation.design("hidden")
            >>> fit = design.fit(design.sample(1000, seed=1), quantiles=0.5, propensity="logit", seed=1)
            >>> fit.sensitivity().plot().get_title()
            'Median'
        """
        panels = sensitivity_panels(self._fit, self._bounds)
        ax = new_axes(size_of(panels)) if ax is None else ax
        draw_multiples(ax, panels)
        return ax

    def __repr__(self) -> str:
        return f"{_TITLE}\n\n{self._shown.to_string(index=False)}"

    def _repr_html_(self) -> str:
        figure = detached_figure(self.plot, size_of(sensitivity_panels(self._fit, self._bounds)))
        parts = [
            f"<p><strong>{_TITLE}</strong></p>",
            notebook_table(self._shown),
            picture(figure, "The bounds over gamma"),
        ]
        return f'<div class="qtekit tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    @property
    def _shown(self) -> pd.DataFrame:
        return shown_table(self._bounds.assign(std_error=np.nan)).drop(columns="effect")

    @cached_property
    def _breakdown(self) -> pd.DataFrame:
        with one_blas_thread():
            return breakdown_table(self._problem, self._fit)

    @cached_property
    def _benchmarks(self) -> pd.DataFrame:
        return benchmark_table(self._problem.plan, None)


def sensitivity_of(problem: Problem | None, findings: Findings, gamma: float | Sequence[float]) -> Sensitivity:
    gammas = _checked(gamma)
    if (reason := refusal(problem, findings)) or problem is None:
        raise InputError(f"This fit can have no sensitivity analysis: {reason}.")
    with one_blas_thread():
        return Sensitivity(findings, problem, bounds_table(problem, findings, gammas))


def _checked(gamma: Any) -> Array:
    values = np.atleast_1d(np.asarray(list(gamma) if isinstance(gamma, range) else gamma))
    is_numbers = values.dtype.kind in "iuf" and values.ndim == 1 and 0 < values.size <= _MOST_GAMMAS
    if not (is_numbers and ((values >= 1) & (values <= MOST_GAMMA)).all()):
        raise InputError(
            f"gamma must be a number from 1 to {MOST_GAMMA:g}, or a list of up to {_MOST_GAMMAS}; got {gamma!r}. "
            "It is an odds ratio that works both ways, so give 2 for a halving too."
        )
    return np.unique(values.astype(float))


def benchmark_table(plan: Plan, covariates: Sequence[Any] | None) -> pd.DataFrame:
    """How far the observed covariates move the odds of treatment: a yardstick for Γ.

    Logits stand in for the fit's learner. Two runs of a sampler differ by chance, and that would count too.
    """
    name, sample = assignment_names(plan)[0], plan.sample
    roles = [role for role in plan.learned[name].given if role in sample.encoders]
    features = Features.join([sample.features[role] for role in plan.learned[name].given], len(sample))
    columns = list(dict.fromkeys(column for role in roles for column in sample.encoders[role].columns))
    if covariates is not None and (not isinstance(covariates, list) or not covariates):
        raise InputError(f"covariates must be a list of names, or of lists of names; got {covariates!r}.")
    groups = [each if isinstance(each, list) else [each] for each in (columns if covariates is None else covariates)]
    if unknown := [column for group in groups for column in group if column not in columns]:
        hint = suggestion(unknown[0], columns)
        raise InputError(f"covariates: the propensity has no covariate {unknown[0]!r}. {hint}")
    full, rows = _log_odds(plan, name, features), []
    for group in groups:
        kept = np.array([not any(_is_from(term, column, columns) for column in group) for term in features.names])
        ratios = np.exp(np.abs(full - _log_odds(plan, name, features.keep(kept))))
        spread = np.quantile(ratios, [0.5, 0.9, 1], weights=sample.design.weights, method="inverted_cdf")
        rows.append((", ".join(map(str, group)), *spread))
    table = pd.DataFrame(rows, columns=["covariate", "median", "p90", "largest"])
    return table.sort_values("p90", ascending=False, kind="stable", ignore_index=True)


def _log_odds(plan: Plan, name: str, features: Features) -> Array:
    """The log odds of each row's own arm."""
    design, features = plan.design, features.keep(redundant(features)[0])
    weights, arms = design.weights if design.weighted else None, np.asarray(design.assigned)
    context = Context(rng=stream(plan.settings.seed, _STREAM), weights=weights, warn=lambda message: None)
    learner = registry.build("propensity", PLAIN_PROPENSITY, {})
    model = cast(ProbabilityFitter, plan.fitters[name]).model(learner, features.values, arms, context)
    chances = by_arm(model.predict(features.values))[np.arange(len(arms)), arms.astype(int)]
    return np.clip(logit(chances), -_MOST_ODDS, _MOST_ODDS)


def _is_from(term: str, column: Hashable, columns: Sequence[Hashable]) -> bool:
    """Whether a column of the matrix, such as "region[north]" or "I(age ** 2)", is made from this one of the data."""
    if term in map(str, columns):
        return term == str(column)
    bare = term if "[" in str(column) else without_categories(term)
    return re.search(rf"(?<![\w.]){re.escape(str(column))}(?![A-Za-z0-9_.(])", bare) is not None
