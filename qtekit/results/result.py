"""The result of an estimate."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import FrameType
from typing import TYPE_CHECKING, Any

import pandas as pd

from qtekit.checks import as_levels, check_between, check_choice
from qtekit.equations.draws import Draws
from qtekit.errors import InputError, QtekitWarning, listed
from qtekit.fitting.problem import Problem
from qtekit.fitting.schemes import Chosen, choose_scheme
from qtekit.fitting.variance import degrees_of_freedom
from qtekit.fitting.workers import one_blas_thread
from qtekit.results import curves, functionals, plots
from qtekit.results.account import Account, account_of, level_warnings
from qtekit.results.answers import Estimate, Verdict, effect_at, run_test
from qtekit.results.arm import Arm
from qtekit.results.conditional_effects import conditional_effects
from qtekit.results.densities import density_table
from qtekit.results.diagnostics import Diagnostics, diagnose
from qtekit.results.evidence import Evidence, Pair
from qtekit.results.formats import figure_text, percent
from qtekit.results.intervals import Rules
from qtekit.results.views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Quantile effects with their inference. It never changes: every method returns something new.

    Attributes:
        seed: The seed that reproduces the fit, also where none was given.
        quantiles: The fitted levels, in rising order.
        warnings: Every doubt about the fit, in words.
    """

    seed: int
    quantiles: tuple[float, ...]
    warnings: tuple[str, ...]
    _effects: Mapping[str, Pair]
    _account: Account
    _inference: str
    _evidence: Evidence
    _problem: Problem

    @property
    def figures(self) -> dict[str, float]:
        """What the estimand found on the way, such as the share of compliers."""
        return dict(self._account.figures)

    @property
    def models(self) -> dict[str, list[Any]]:
        """The fitted models of each nuisance, one for each fold. Those of the PyMC plugins have `idata`."""
        splits = self._problem.splits
        return {name: [piece.model for split in splits for piece in split.pieces[name]] for name in splits[0].pieces}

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

        A plug-in fit gives its models' own density. Any other gives a cosine series, whose band is for that series.

        Args:
            terms: The number of cosines. The default has the least estimated squared error.
        """
        return density_table(self._evidence, terms)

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
        interval = self._evidence.assess(functionals.difference_of_levels(self._pair(effect), first, second)).interval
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

        Args:
            name: "mean", "tail_mean" (with `level=0.9`, `tail="upper"`), "iqr", "quantile_ratio" (with `upper=0.9`,
                `lower=0.1`), "gini" or "share_below" (with `threshold=`).
            effect: Which effect, where there are several.
        """
        words, interval = functionals.effect_on(name, self._evidence, self._pair(effect), options)
        title = f"Effect on {words}" if len(self._pair(effect)) == 2 else words.capitalize()
        return Estimate(title, self._evidence.rules.confidence, *interval)

    def infer(self, scheme: Any = None, *, confidence: float | None = None, interval: str | None = None) -> Result:
        """The same estimates and nuisances with new inference. Without a scheme, the design's default is used."""
        changes: dict[str, Any] = {"confidence": confidence, "interval": interval}
        plan = self._problem.plan
        plan = replace(plan, settings=replace(plan.settings, **{k: v for k, v in changes.items() if v is not None}))
        with one_blas_thread():
            result = conclude(replace(self._problem, plan=plan), choose_scheme(scheme, plan))
        announce([message for message in result.warnings if message not in self.warnings])
        return result

    def diagnostics(self) -> Diagnostics:
        """Effective sizes, irregular levels, and how well the samplers mixed."""
        return diagnose(self._problem, self._evidence.arms, self.quantiles)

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
            plots.plot_densities(ax, self.densities(), *labels)
        else:
            plots.plot_distributions(ax, self.distributions(), *labels)
        return ax

    def summary(self, *, warnings: bool = True) -> str:
        """The question, the method and the table as plain text."""
        return (self._view() if warnings else replace(self._view(), warnings=())).text()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self._view().html(lambda ax: self.plot(ax=ax))

    @cached_property
    def _table(self) -> pd.DataFrame:
        tables = []
        for name, pair in self._effects.items():
            table = self._evidence.table([effect_at(pair, level) for level in self.quantiles])
            tables.append(pd.concat([pd.DataFrame({"effect": name, "quantile": self.quantiles}), table], axis=1))
        return pd.concat(tables, ignore_index=True)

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


def conclude(problem: Problem, scheme: Chosen | None) -> Result:
    """Run the scheme on a solved problem, and gather the result."""
    settings, draws = problem.plan.settings, scheme.run(problem) if scheme else None
    rules = Rules(settings.confidence, settings.interval, degrees_of_freedom(problem.design, problem.solvers))
    arms = {s.name: Arm(s, draws.replicates[index] if draws else None) for index, s in enumerate(problem.solutions)}
    levels, account = tuple(settings.levels.tolist()), account_of(problem, rules.freedom)
    doubts = (*account.warnings, *(draws.warnings if draws else ()), *level_warnings(arms, levels))
    doubts += _too_few_draws(draws, rules)
    words = _inference_words(scheme.name, draws, rules) if scheme and draws else "none"
    evidence = Evidence(arms, rules, draws.spread if draws else "sd")
    return Result(settings.seed, levels, doubts, dict(problem.plan.estimand.effects), account, words, evidence, problem)


def announce(messages: Sequence[str]) -> None:
    """Warn at the first line outside qtekit."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "qtekit":
        frame, depth = frame.f_back, depth + 1
    for message in messages:
        warnings.warn(message, QtekitWarning, stacklevel=depth)


def _too_few_draws(draws: Draws | None, rules: Rules) -> tuple[str, ...]:
    if draws is None or len(draws) * (1 - rules.confidence) >= 2.5 - 1e-9:
        return ()
    return (
        f"{len(draws):,} draws are too few for a {percent(rules.confidence)} band or test. Ask the scheme for more.",
    )


def _inference_words(name: str, draws: Draws, rules: Rules) -> str:
    kind = "Wald" if rules.kind == "wald" else rules.kind
    facts = [f"{name} with {len(draws):,} draws", f"{percent(rules.confidence)} {kind} intervals and a uniform band"]
    facts += [] if math.isinf(rules.freedom) else [f"Student's t with {rules.freedom:.1f} degrees of freedom"]
    return "; ".join([*facts, *draws.notes])
