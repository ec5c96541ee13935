"""The tables behind the two plots of a discontinuity: quantiles on either side, and the effect by bandwidth."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.counts import quantiles_of_copies
from qtekit.equations.curve import curve_of_masses
from qtekit.estimands.discontinuity import local
from qtekit.estimands.discontinuity.estimand import Discontinuity
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import Plan
from qtekit.fitting.problem import Problem, solve_problem
from qtekit.uncertainty.findings import Findings, effect_table
from qtekit.uncertainty.infer import infer
from qtekit.uncertainty.schemes import choose_scheme

FACTORS = (0.5, 0.75, 1.0, 1.5, 2.0)
SHOWN_WIDTHS = 2
_MOST_BINS, _BIN_ROWS, _LINE_POINTS = 20, 30, 13


def sides_table(part: Part) -> pd.DataFrame:
    """Quantiles in bins of the running variable, and within the bandwidth those of each side's fitted CDF."""
    if not isinstance(estimand := part.plan.estimand, Discontinuity):
        return pd.DataFrame()
    sample, levels, width = part.plan.sample, part.plan.settings.levels, cast(float, estimand.bandwidth)
    running, outcome, weights = sample["running"], sample["outcome"], sample.design.weights
    distances, rows = estimand.distances(sample), list[tuple[object, ...]]()

    def add(kind: str, side: str, place: float, own: Array, masses: Array) -> None:
        found = curve_of_masses(outcome[own], masses).quantiles(levels)
        rows.extend((kind, side, place, level, value) for level, value in zip(levels, found, strict=True))

    for word, sign, member, side in zip(
        ("below", "above"), (-1, 1), local.sides(distances), estimand.sides(sample), strict=True
    ):
        near = np.flatnonzero(member & (np.abs(distances) <= SHOWN_WIDTHS * width))
        copies = sample.design.counts[near]
        count = int(np.clip(copies.sum() // _BIN_ROWS, 1, _MOST_BINS))
        edges = quantiles_of_copies(running[near], copies, np.linspace(0, 1, count + 1))
        bins = np.searchsorted(edges[1:-1], running[near])
        for own in (near[bins == each] for each in np.unique(bins)):
            add("bin", word, np.average(running[own], weights=weights[own]), own, weights[own])
        for share in np.linspace(0, 0.75 * side.distances.max(), _LINE_POINTS):
            add("fit", word, estimand.point + sign * share * width, side.rows, side.weights_at(share))
    return pd.DataFrame(rows, columns=["kind", "side", "running", "quantile", "value"])


def bandwidth_table(problem: Problem, findings: Findings) -> pd.DataFrame:
    """The curves of `findings` under multiples of the bandwidth. One that leaves too few values has no rows."""
    if not isinstance(problem.plan.estimand, Discontinuity):
        return pd.DataFrame()
    tables = []
    for factor in FACTORS:
        with suppress(InputError):
            tables.append(_under(problem, findings, factor).assign(factor=factor))
    table = pd.concat(tables, ignore_index=True)
    widths = {each.labels.get("outcome"): _bandwidth(each.plan) for each in problem.outcomes.each}
    own: Sequence[object] = table["outcome"] if "outcome" in table else [None] * len(table)
    table["bandwidth"] = table["factor"] * [widths.get(name, np.nan) for name in own]  # type: ignore[call-overload]
    return table[["factor", "bandwidth", *table.loc[:, :"std_error"].columns, "conf_low", "conf_high"]]


def _under(problem: Problem, findings: Findings, factor: float) -> pd.DataFrame:
    if factor == 1:
        return findings.table

    def changed(plan: Plan) -> Plan:
        return replace(plan, estimand=replace(cast(Discontinuity, plan.estimand), bandwidth=factor * _bandwidth(plan)))

    each = [replace(outcome, plan=changed(outcome.plan)) for outcome in problem.outcomes.each]
    again = solve_problem(replace(problem.outcomes, whole=changed(problem.plan), each=each))
    joint = infer(again, choose_scheme(None, again.plan)).joint
    joint = replace(joint, rule=replace(findings.joint.rule, df=joint.rule.df))
    return effect_table(joint, findings.curves, findings.levels)


def _bandwidth(plan: Plan) -> float:
    return cast(float, cast(Discontinuity, plan.estimand).bandwidth)
