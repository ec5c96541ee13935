"""Single-index quantile regression with the outcome or the covariates missing at random (Xu, chapter 5)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from qtekit import registry
from qtekit.analyses.conditional.index_result import IndexResult
from qtekit.base.checks import Array, check_between, check_choice, check_flag, check_integer, check_jobs
from qtekit.base.errors import InputError, counted, listed
from qtekit.base.formats import capitalised
from qtekit.base.notices import Notice, announce, as_notice
from qtekit.base.seeds import seed_or_new, stream
from qtekit.base.workers import in_processes, one_blas_thread
from qtekit.data.columns import Column, Covariates, Numeric
from qtekit.data.design.declared import Declared
from qtekit.data.design.record import Design
from qtekit.data.design.resampling import exponential_weights
from qtekit.data.prepare import KEEP_GAPS, prepare, without_gaps
from qtekit.data.sample import Sample
from qtekit.fitting.defaults import INDEX_MODEL, PLAIN_PROPENSITY
from qtekit.learners.choosing import as_classifier
from qtekit.learners.protocol import Context

METHODS = {
    "complete_case": "complete rows only",
    "ipw": "inverse probability weighting",
    "eep": "estimating-equation projection",
    "aipw": "augmented inverse probability weighting",
}
LEAST_PROBABILITY = 0.01
ROUNDS = 10
LINK_POINTS = 101
_CENTRES = 400
_SAME_DIRECTION = 0.95  # the correlation between two indices
_NO_INDEX = (
    "No index is shown: the fit is no better than one quantile for all rows. The coefficients then have no direction, "
    "and their intervals run from −1 to 1. Try other covariates or another quantile."
)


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
    cluster: Hashable | list[Any] = None,
    labels: Mapping[Any, str] | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> IndexResult:
    """Model one quantile of an outcome as an unknown smooth function of a weighted sum of the covariates.

    Args:
        data: A pandas or polars frame, or the path of a file. The outcome or the covariates may have missing
            values.
        outcome: The column of the outcome.
        covariates: A list of column names, or a formula. The coefficients are in their units.
        quantile: The level.
        method: How missing values are treated: "aipw", "eep", "ipw" or "complete_case". With none, all are the same.
        degree: The degree of the link's spline.
        knots: Its inner knots, or None to choose by the BIC.
        starts: The number of starting directions.
        draws: The bootstrap draws behind the standard errors, or 0 for none.
        weights: The column of sampling weights.
        cluster: The column of cluster ids, or a list of two columns for two-way clusters.
        labels: Words to show in figures, by column.
        confidence: The coverage of the intervals.
        seed: Without one, the result records the seed that it drew.
        n_jobs: The number of cores for the bootstrap, or -1 for all.
        progress: Whether work that takes more than two seconds shows a bar.

    Returns:
        An `IndexResult`, with the weights of the sum and the smooth function.

    Examples:
        The true index is (0.80, 0.53, 0.27). Some rows lack their covariates.

        >>> data = qk.simulation.design("index1").sample(400, seed=1)
        >>> fit = qk.single_index(data, "y", ["x1", "x2", "x3"], draws=0, seed=1)
        >>> np.allclose(fit.coefficients, [0.80, 0.53, 0.27], atol=0.15)
        True
    """
    seed, warnings = seed_or_new(seed), list[str]()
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
    roles: dict[str, Column] = {"outcome": Numeric(outcome), "covariates": Covariates(covariates)}
    sample = prepare(data, roles, Declared(weights, cluster), KEEP_GAPS, labels)
    problem = _problem_of(sample, method, warnings)
    with one_blas_thread():
        model = problem.search(learner, problem.design.weights, Context(rng=stream(seed, 0), warn=warnings.append))
    is_identified = problem.x.shape[1] == 1 or problem.beats(model, None, quantile, problem.design.weights)
    if not is_identified:
        warnings.append(Notice("no_index", _NO_INDEX))
    grid = np.linspace(model.index.min(), model.index.max(), LINK_POINTS)
    task = partial(_draw, problem, replace(learner, starts=model.coefficients, knots=model.knots), grid, seed)
    drawn = np.array(in_processes(task, range(draws), n_jobs, "Resampling" if progress else None))
    kept = announce([Notice(as_notice(message).code, capitalised(message)) for message in dict.fromkeys(warnings)])
    rows = f"{counted(len(problem.design), 'row')}, {int(problem.complete.sum()):,} complete"
    facts = rows, METHODS[method] if not problem.complete.all() else "no gaps"
    return IndexResult(seed, kept, str(outcome), quantile, confidence, facts, sample, model, grid, drawn, is_identified)


@dataclass(frozen=True, eq=False)
class _Problem:
    """The data of a single-index fit, and the `method` that lets the complete rows stand for all (5.4.2 to 5.4.6).

    `x` and `outcome` have NaN in the rows that lack them. `observed` holds the columns that every row has.
    """

    x: Array
    outcome: Array
    design: Design
    method: str
    complete: Array
    observed: Array

    def fit(self, learner: Any, base: Array, context: Context) -> Any:
        complete, inverse = self.complete, self.inverse(base, context)

        def under(weights: Array, learner: Any) -> Any:
            weighted = replace(context, weights=weights / weights.mean())
            return learner.fit(self.x[complete], self.outcome[complete], weighted)

        if not (self.uses_kernel and np.isnan(self.outcome).any()):
            return under(self.weights(base, inverse, self.outcome, context), learner)
        # The refined kernel runs along the index itself, so the weights and the index are found in turns.
        model = under((base * inverse)[complete], learner)
        for _ in range(ROUNDS):
            before, warnings = model.coefficients, list[str]()
            weights = self.weights(base, inverse, self.x @ before, replace(context, warn=warnings.append))
            model = under(weights, replace(learner, starts=before))
            if 1 - abs(model.coefficients @ before) < 1e-5:
                break
        else:
            message = f"the kernel weights and the index did not converge in {ROUNDS} rounds."
            warnings.append(Notice("not_converged", message))
        for message in warnings:
            context.warn(message)
        return model

    def search(self, learner: Any, base: Array, context: Context) -> Any:
        """`fit`, but an index far from a linear fit's must beat the one that starts from there.

        An index that a dummy rules splits the rows in two, and so has two links with which to fit noise.
        """
        model, x = self.fit(learner, base, context), self.x[self.complete]
        ranks = pd.Series(self.outcome[self.complete]).rank().to_numpy()
        slopes = np.linalg.lstsq(x - x.mean(axis=0), ranks - ranks.mean())[0]
        if not slopes.any() or abs(np.corrcoef(x @ slopes, x @ model.coefficients)[0, 1]) > _SAME_DIRECTION:
            return model
        plain = self.fit(replace(learner, starts=slopes), base, replace(context, warn=lambda message: None))
        return model if self.beats(model, plain, learner.quantile, base) else plain

    def beats(self, model: Any, other: Any, level: float, base: Array) -> bool:
        """Whether its check loss is lower by the BIC's price for an index and a link. None is one quantile for all."""
        x, outcome, weights = (each[self.complete] for each in (self.x, self.outcome, base))

        def loss(candidate: Any) -> float:
            constant = np.quantile(outcome, level, weights=weights, method="inverted_cdf")
            residuals = outcome - (constant if candidate is None else candidate.link(x @ candidate.coefficients))
            return float(weights @ (residuals * (level - (residuals < 0))))

        further = len(model.coefficients) + len(model.spline.c) - 2
        return bool(loss(model) < loss(other) * np.exp(-further * np.log(len(x)) / (2 * len(x))))

    @property
    def uses_kernel(self) -> bool:
        return self.method in ("eep", "aipw") and not self.complete.all()

    def inverse(self, base: Array, context: Context) -> Array:
        """1 / P(complete) for the complete rows, or 1 where the method fits no such model; 0 for the others."""
        if self.method in ("complete_case", "eep") or self.complete.all():
            return 1.0 * self.complete
        inner = Context(rng=context.rng, weights=base / base.mean(), warn=context.warn)
        shares = as_classifier(PLAIN_PROPENSITY).fit(self.observed, 1.0 * self.complete, inner).predict(self.observed)
        clipped = np.count_nonzero(self.complete & (shares < LEAST_PROBABILITY))
        if clipped:
            context.warn(f"the probability of being complete was raised to {LEAST_PROBABILITY} for {clipped:,} rows.")
        return self.complete / np.maximum(shares, LEAST_PROBABILITY)

    def weights(self, base: Array, inverse: Array, along: Array, context: Context) -> Array:
        """The complete rows' weights. A kernel in `along` passes each row's remainder, 1 − inverse, on to them."""
        weights = base * inverse
        if self.uses_kernel:
            centres = np.unique(np.quantile(along, np.linspace(0, 1, min(_CENTRES, len(along) // 2))))
            cells = np.searchsorted((centres[1:] + centres[:-1]) / 2, along)
            donors = np.bincount(cells, base * self.complete, len(centres))
            remainders = np.bincount(cells, base - weights, len(centres))
            distances = np.subtract.outer(centres, centres[donors > 0]) / (1.5 * along.std() * len(along) ** (-1 / 3))
            gained = np.zeros(len(centres))
            kernel = softmax(np.log(donors[donors > 0]) - distances**2 / 2, axis=1)
            gained[donors > 0] = remainders @ kernel / donors[donors > 0]
            weights = weights + base * gained[cells]
        negative = np.count_nonzero(weights[self.complete] < 0)
        if negative:
            context.warn(f"{negative:,} augmented weights were negative, and were set to 0.")
        return np.maximum(weights[self.complete], 1e-9)


def _draw(problem: _Problem, learner: Any, grid: Array, seed: int, index: int) -> Array:
    """The coefficients and the link under exponential weights, turned to face the way of the estimate."""
    rng = stream(seed, 1, index)
    base = problem.design.weights * exponential_weights(problem.design, 1, rng)[0]
    model = problem.search(learner, base, Context(rng=rng, warn=lambda message: None))
    # In the covariates' own units, an idle one on a small scale would decide the way, and so never change its sign.
    sign = 1 if model.coefficients * np.nanvar(problem.x, axis=0) @ learner.starts >= 0 else -1
    # The link is read at the same rows as the estimate's, so that covariates far from 0 do not shift it.
    centre = np.nanmean(problem.x, axis=0)
    link = model.link(sign * (grid - centre @ learner.starts) + centre @ model.coefficients)
    return np.r_[sign * model.coefficients, link]


def _problem_of(sample: Sample, method: str, warnings: list[str]) -> _Problem:
    """Refuse a pattern of missing values that the method does not cover, and add any warning about it."""
    y, features, encoder = sample["outcome"], sample.features["covariates"], sample.encoders["covariates"]
    if not features.names:
        raise InputError("covariates must name at least one column that varies.")
    warnings += sample.warnings
    always, needed = without_gaps("covariates"), list(encoder.columns)
    incomplete = [name for name in needed if name not in sample.encoders[always].columns]
    complete = ~np.isnan(features.values[:, 0]) & ~np.isnan(y)
    if not complete.any():
        raise InputError("No row has the outcome and all covariates.")
    if method == "complete_case" and not complete.all():
        message = f"Dropped {int((~complete).sum()):,} of {len(complete):,} rows for missing values."
        warnings.append(Notice("dropped_rows", message))
    elif incomplete and np.isnan(y).any():
        raise InputError(
            f"The outcome and {listed(incomplete)} both have gaps, and method={method!r} covers gaps in only one of "
            "the two. Remove the rows with one kind of gap, or use 'complete_case'."
        )
    elif method == "eep" and 0 < len(incomplete) < len(needed):
        message = "'eep' lets the gaps depend on the outcome alone. 'aipw' uses the complete covariates too."
        warnings.append(Notice("gaps_by_outcome", message))
    observed = np.column_stack([y, sample.features[always].values]) if incomplete else features.values
    return _Problem(features.values, y, sample.design, method, complete, observed)
