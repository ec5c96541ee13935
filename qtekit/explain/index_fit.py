"""Single-index quantile regression with the outcome or the covariates missing at random (Xu, chapter 5)."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qtekit import registry
from qtekit.base.checks import Array, check_between, check_choice, check_flag, check_integer, check_jobs
from qtekit.base.errors import InputError, announce, counted, listed
from qtekit.base.seeds import seed_or_new, stream
from qtekit.base.workers import in_processes, one_blas_thread
from qtekit.data.columns import as_numbers
from qtekit.data.design.declared import build_design
from qtekit.data.design.record import Design
from qtekit.data.design.resampling import exponential_weights
from qtekit.data.encoding import covariates as encoding
from qtekit.data.frames import Table
from qtekit.explain.gaps import METHODS, Gaps
from qtekit.explain.index_result import IndexResult
from qtekit.fitting.defaults import INDEX_MODEL
from qtekit.learners.protocol import Context

ROUNDS = 10
LINK_POINTS = 101


def single_index(
    data: Any,
    outcome: Hashable,
    covariates: Sequence[Hashable] | str,
    *,
    quantile: float = 0.5,
    method: str = "aipw",
    degree: int = 3,
    knots: int | None = None,
    starts: int = 3,
    draws: int = 200,
    weights: Hashable = None,
    cluster: Hashable = None,
    confidence: float = 0.95,
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> IndexResult:
    """Model one quantile of an outcome as an unknown smooth function of a weighted sum of the covariates.

    Args:
        data: A pandas or polars frame, or the path of a file. The outcome or the covariates may have gaps.
        outcome: The column of the outcome.
        covariates: A list of column names, or a formula. The coefficients are in their units.
        quantile: The level.
        method: How gaps are treated: "aipw", "eep", "ipw" or "complete_case". With no gaps all are the same.
        degree: The degree of the link's spline.
        knots: Its inner knots, or None to choose by the BIC.
        starts: The number of starting directions.
        draws: The bootstrap draws behind the standard errors, or 0 for none.
        weights: The column of sampling weights.
        cluster: The column of cluster ids.
        confidence: The coverage of the intervals.
        seed: Without one, the result records the seed that it drew.
        n_jobs: The number of cores for the bootstrap, or -1 for all.
        progress: Whether work that takes more than two seconds shows a bar.
    """
    seed, doubts = seed_or_new(seed), list[str]()
    check_choice("method", method, METHODS)
    check_between("confidence", confidence, 0, 1)
    check_integer("seed", seed, 0)
    check_flag("progress", progress)
    check_jobs(n_jobs)
    if draws != 0:
        check_integer("draws, unless it is 0,", draws, 10, 100_000)
    learner = registry.build(
        "outcome_model", INDEX_MODEL, {"quantile": quantile, "degree": degree, "knots": knots, "starts": starts}
    )
    declared = {argument: name for argument, name in (("weights", weights), ("cluster", cluster)) if name is not None}
    problem = _read(Table(data, [outcome]), outcome, covariates, declared, method, doubts)
    with one_blas_thread():
        model = problem.fit(learner, problem.design.weights, Context(rng=stream(seed, 0), warn=doubts.append))
    grid = np.linspace(model.index.min(), model.index.max(), LINK_POINTS)
    task = partial(_draw, problem, replace(learner, starts=model.coefficients, knots=model.knots), grid, seed)
    drawn = np.array(in_processes(task, range(draws), n_jobs, "Resampling" if progress else None))
    doubts = [message[0].upper() + message[1:] for message in dict.fromkeys(doubts)]
    announce(doubts)
    rows = f"{counted(len(problem.design), 'row')}, {int(problem.gaps.complete.sum()):,} complete"
    facts = rows, METHODS[method] if not problem.gaps.complete.all() else "no gaps"
    return IndexResult(
        seed,
        tuple(doubts),
        str(outcome),
        quantile,
        confidence,
        facts,
        problem.encoder,
        problem.names,
        model,
        grid,
        drawn,
    )


@dataclass(frozen=True, eq=False)
class _Problem:
    """`x` and `outcome` have NaN in the rows that lack them."""

    x: Array
    outcome: Array
    names: tuple[str, ...]
    encoder: encoding.Encoder
    design: Design
    gaps: Gaps

    def fit(self, learner: Any, base: Array, context: Context) -> Any:
        complete, inverse = self.gaps.complete, self.gaps.inverse(base, context)

        def under(weights: Array, learner: Any) -> Any:
            return learner.fit(
                self.x[complete], self.outcome[complete], replace(context, weights=weights / weights.mean())
            )

        if not (self.gaps.uses_kernel and np.isnan(self.outcome).any()):
            return under(self.gaps.weights(base, inverse, self.outcome, context), learner)
        # The refined kernel runs along the index itself, so the weights and the index are found in turns.
        model = under((base * inverse)[complete], learner)
        for _ in range(ROUNDS):
            before, doubts = model.coefficients, list[str]()
            weights = self.gaps.weights(base, inverse, self.x @ before, replace(context, warn=doubts.append))
            model = under(weights, replace(learner, starts=before))
            if 1 - abs(model.coefficients @ before) < 1e-5:
                break
        else:
            doubts.append(f"the kernel weights and the index did not converge in {ROUNDS} rounds.")
        for message in doubts:
            context.warn(message)
        return model


def _draw(problem: _Problem, learner: Any, grid: Array, seed: int, index: int) -> Array:
    """The coefficients and the link under exponential weights, turned to face the way of the estimate."""
    rng = stream(seed, 1, index)
    base = problem.design.weights * exponential_weights(problem.design, 1, rng)[0]
    model = problem.fit(learner, base, Context(rng=rng, warn=lambda message: None))
    sign = 1 if model.coefficients @ learner.starts >= 0 else -1
    # The link is read at the same rows as the estimate's, so that covariates far from 0 do not shift it.
    centre = np.nanmean(problem.x, axis=0)
    return np.r_[
        sign * model.coefficients, model.link(sign * (grid - centre @ learner.starts) + centre @ model.coefficients)
    ]


def _read(
    table: Table, outcome: Hashable, terms: Any, declared: dict[str, Hashable], method: str, doubts: list[str]
) -> _Problem:
    terms, needed = encoding.resolve(terms, table, "covariates")
    for argument, name in {"outcome": outcome, **declared}.items():
        table.check(name, argument)
    if outcome in needed or not needed:
        raise InputError(f"covariates must name at least one column, and not the outcome; got {terms!r}.")
    columns = table.select(list(dict.fromkeys([outcome, *needed, *declared.values()])))
    doubts += table.notes
    for argument in (argument for argument, name in declared.items() if columns[name].hasnans):
        raise InputError(f"{argument}: the column {declared[argument]!r} has gaps. Remove those rows.")
    y, gappy = as_numbers(columns[outcome], "outcome"), [name for name in needed if columns[name].hasnans]
    design = build_design({argument: columns[name] for argument, name in declared.items()}, len(y), None, None)
    if not design.weights.all():
        raise InputError("weights: some are 0. Remove those rows.")
    present = np.all([columns[name].notna() for name in needed], axis=0)
    complete = present & ~np.isnan(y)
    _check_pattern(method, bool(np.isnan(y).any()), gappy, needed, complete, doubts)
    encoder, features = encoding.Encoder.fit(
        terms, {n: columns[n][present] for n in needed}, int(present.sum()), "covariates", doubts
    )
    if not features.names:
        raise InputError("covariates must name at least one column that varies.")
    x = np.full((len(y), len(features.names)), np.nan)
    x[present] = features.values
    always = [name for name in needed if name not in gappy]
    others = encoding.Encoder.fit(always, {name: columns[name] for name in always}, len(y), "covariates", [])[1].values
    gaps = Gaps(method, complete, np.column_stack([y, others]) if gappy else x)
    return _Problem(x, y, features.names, encoder, design, gaps)


def _check_pattern(
    method: str, in_outcome: bool, gappy: list[Hashable], needed: list[Hashable], complete: Array, doubts: list[str]
) -> None:
    if not complete.any():
        raise InputError("No row has the outcome and all covariates.")
    if method == "complete_case" and not complete.all():
        doubts.append(f"Dropped {int((~complete).sum()):,} of {len(complete):,} rows for missing values.")
    elif in_outcome and gappy:
        raise InputError(
            f"The outcome and {listed(gappy)} both have gaps, and method={method!r} covers gaps in only one of the "
            "two. Remove the rows with one kind of gap, or use 'complete_case'."
        )
    elif method == "eep" and 0 < len(gappy) < len(needed):
        doubts.append("'eep' lets the gaps depend on the outcome alone. 'aipw' uses the complete covariates too.")
