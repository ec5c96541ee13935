"""The effects under the variants that an estimand declares, such as other bandwidths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from qtekit.base.errors import InputError
from qtekit.equations.estimand import Estimand
from qtekit.equations.labels import shared_labels
from qtekit.fitting.plan import Plan
from qtekit.fitting.problem import Problem, solve_problem
from qtekit.uncertainty.findings import Findings, effect_table
from qtekit.uncertainty.infer import infer
from qtekit.uncertainty.schemes import choose_scheme

Variants = Mapping[str, Sequence[tuple[Mapping[str, Any], Estimand]]]


def variant_tables(problem: Problem, findings: Findings) -> dict[str, pd.DataFrame]:
    """A variant that the data cannot support has no rows."""
    found = {}
    for name, variants in _variants(problem.plan).items():
        tables = []
        for index in range(len(variants)):
            with suppress(InputError):
                tables.append(_table(problem, findings, name, index))
        found[name] = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return found


def _variants(plan: Plan) -> Variants:
    declared = getattr(plan.estimand, "variants", None)
    return declared() if callable(declared) else {}


def _table(problem: Problem, findings: Findings, name: str, index: int) -> pd.DataFrame:
    table = findings.table
    if _variants(problem.plan)[name][index][1] != problem.plan.estimand:
        outcomes = problem.outcomes.with_plans(lambda plan: replace(plan, estimand=_variants(plan)[name][index][1]))
        again = solve_problem(outcomes)
        joint = infer(again, choose_scheme(None, again.plan)).joint
        joint = replace(joint, rule=replace(findings.joint.rule, df=joint.rule.df))
        table = effect_table(joint, findings.curves, findings.levels)
    # Each outcome has settings of its own. A difference of two outcomes has only those that all share.
    columns = {each.labels.get("outcome"): _variants(each.plan)[name][index][0] for each in problem.outcomes.each}
    shared = shared_labels(list(columns.values()))
    settings = [columns.get(curve.labels.get("outcome"), shared) for curve in findings.curves for _ in findings.levels]
    effects = table.loc[:, :"conf_high"].reset_index(drop=True)
    return pd.DataFrame(settings, columns=list(next(iter(columns.values())))).join(effects)
