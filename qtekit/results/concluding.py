"""From a solved problem and a scheme to a result."""

from __future__ import annotations

import math
from dataclasses import replace

import pandas as pd

from qtekit.equations.draws import Draws
from qtekit.fitting.problem import Problem
from qtekit.fitting.schemes import Chosen
from qtekit.fitting.variance import degrees_of_freedom
from qtekit.results.account import Account, account_of
from qtekit.results.answers import effect_at
from qtekit.results.arm import Arm
from qtekit.results.bias import bias_warnings
from qtekit.results.evidence import Evidence
from qtekit.results.formats import percent
from qtekit.results.intervals import Rules
from qtekit.results.level_warnings import level_warnings
from qtekit.results.result import Result
from qtekit.results.rounding_bias import rounding_warnings


def conclude(problem: Problem, scheme: Chosen | None) -> Result:
    """Run the scheme on a solved problem, and gather the result."""
    settings, draws = problem.plan.settings, scheme.run(problem) if scheme else None
    rules = Rules(settings.confidence, settings.interval, degrees_of_freedom(problem.design, problem.solvers))
    arms = {s.name: Arm(s, draws.replicates[index] if draws else None) for index, s in enumerate(problem.solutions)}
    levels, account = tuple(settings.levels.tolist()), _account(problem, rules)
    doubts = (*account.warnings, *(draws.warnings if draws else ()), *level_warnings(arms, levels))
    words = _inference_words(scheme.name, draws, rules) if scheme and draws else "none"
    evidence = Evidence(arms, rules, draws.spread if draws else "sd")
    effects = {name: tuple(pair) for name, pair in problem.plan.estimand.effects.items()}
    doubts += rounding_warnings(problem.solvers[0].moment.rounding, evidence, effects, levels)
    doubts += _too_few_draws(draws, rules)
    keys = pd.DataFrame([(name, level) for name in effects for level in levels], columns=["effect", "quantile"])
    table = pd.concat(
        [evidence.table([effect_at(pair, level) for level in levels]) for pair in effects.values()], ignore_index=True
    )
    doubts += tuple(bias_warnings(problem, keys.join(table)))
    return Result(settings.seed, levels, doubts, effects, account, words, evidence, keys.join(table), problem)


def _account(problem: Problem, rules: Rules) -> Account:
    account, step = account_of(problem, rules.freedom), problem.plan.settings.resolution
    if step is None:
        return account
    words = f"quantiles of the outcome before rounding, with each value spread over the resolution of {step:g}"
    return replace(account, method="; ".join(filter(None, [account.method, words])))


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
