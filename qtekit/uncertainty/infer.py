"""From a solved problem and a scheme to a result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from qtekit.base.errors import listed
from qtekit.equations.draws import Draws
from qtekit.fitting.problem import Problem
from qtekit.fitting.variance import degrees_of_freedom
from qtekit.output.formats import percent
from qtekit.result import Result
from qtekit.uncertainty.arm import Arm
from qtekit.uncertainty.description import FitDescription, describe_fit
from qtekit.uncertainty.diagnostics.bias import bias_warnings
from qtekit.uncertainty.intervals import IntervalRule
from qtekit.uncertainty.joint import JointInference, gather
from qtekit.uncertainty.level_warnings import level_warnings, levels_where, range_words
from qtekit.uncertainty.quantity import Pair, effect_at
from qtekit.uncertainty.rounding_bias import rounding_warnings
from qtekit.uncertainty.schemes import Chosen


def conclude(problem: Problem, scheme: Chosen | None) -> Result:
    """Run the scheme on a solved problem, and gather the result."""
    settings, draws = problem.plan.settings, scheme.run(problem) if scheme else None
    rules = IntervalRule(settings.confidence, settings.interval, degrees_of_freedom(problem.design, problem.solvers))
    levels, account = tuple(settings.levels.tolist()), _account(problem, rules)
    effects = {name: tuple(pair) for name, pair in problem.plan.estimand.effects.items()}
    arms = {s.name: Arm(s, draws.replicates[index] if draws else None) for index, s in enumerate(problem.solutions)}
    evidence = gather(JointInference(arms, rules, draws.spread if draws else "sd"), effects.values(), levels)
    table = _table(evidence, effects, levels)
    doubts = (*account.warnings, *(draws.warnings if draws else ()), *level_warnings(evidence.arms, levels))
    doubts += rounding_warnings(problem.solvers[0].moment.rounding, evidence, effects, levels)
    doubts += (*bias_warnings(problem, table), *_too_few_draws(draws, rules))
    words = "none"
    if scheme and draws:
        words = "; ".join([_inference_words(scheme.name, draws, rules), *_exceptions(evidence, effects, table)])
    return Result(settings.seed, levels, doubts, effects, account, words, evidence, table, problem)


def _table(evidence: JointInference, effects: Mapping[str, Pair], levels: Sequence[float]) -> pd.DataFrame:
    keys = pd.DataFrame([(name, level) for name in effects for level in levels], columns=["effect", "quantile"])
    tables = [evidence.table([effect_at(pair, level) for level in levels]) for pair in effects.values()]
    return keys.join(pd.concat(tables, ignore_index=True))


def _exceptions(evidence: JointInference, effects: Mapping[str, Pair], table: pd.DataFrame) -> Iterator[str]:
    """What was done to intervals that raises no doubt, and so is no warning."""
    levels = table["quantile"].unique().tolist()
    if noisy := levels_where(Arm.is_noisy, evidence.arms, levels):
        yield f"at {listed(noisy, 12)}, intervals invert Anderson and Rubin's test instead"
    arms = evidence.arms.values()
    limits = np.array([evidence.limits(effect_at(effects[name], levels[0])) for name in table["effect"]])
    reached = (table[["band_low", "band_high"]].to_numpy() == limits).any()
    beyond = any(np.isfinite(arm.solution.limits).any() and arm.is_beyond_data(q) for arm in arms for q in levels)
    if reached or beyond:
        yield f"the outcome's range is taken to be {range_words(evidence.arms)}"


def _account(problem: Problem, rules: IntervalRule) -> FitDescription:
    account, step = describe_fit(problem, rules.freedom), problem.plan.settings.resolution
    if step is None:
        return account
    words = f"quantiles of the outcome before rounding, with each value spread over the resolution of {step:g}"
    return replace(account, method="; ".join(filter(None, [account.method, words])))


def _too_few_draws(draws: Draws | None, rules: IntervalRule) -> tuple[str, ...]:
    if draws is None or len(draws) * (1 - rules.confidence) >= 2.5 - 1e-9:
        return ()
    return (
        f"{len(draws):,} draws are too few for a {percent(rules.confidence)} band or test. Ask the scheme for more.",
    )


def _inference_words(name: str, draws: Draws, rules: IntervalRule) -> str:
    kind = "Wald" if rules.kind == "wald" else rules.kind
    facts = [f"{name} with {len(draws):,} draws", f"{percent(rules.confidence)} {kind} intervals and a uniform band"]
    facts += [] if math.isinf(rules.freedom) else [f"Student's t with {rules.freedom:.1f} degrees of freedom"]
    return "; ".join([*facts, *draws.notes])
