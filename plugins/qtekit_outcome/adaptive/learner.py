"""The adaptive outcome learner."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from qtekit.extend import Array, Citation, Context
from qtekit_common import works
from qtekit_common.inputs import Encoding, Inputs
from qtekit_common.losses import Squares
from qtekit_common.regression import Regression
from qtekit_common.rows import Rows, adaptive_folds, enough_rows
from qtekit_common.terms import Term
from qtekit_common.words import CLEAR_GAIN, joined, shapes
from qtekit_outcome.adaptive.arm import LocationError, Residuals
from qtekit_outcome.adaptive.model import AdaptiveModel, Arm, spread_score
from qtekit_outcome.adaptive.scale import choose_scale
from qtekit_outcome.adaptive.scores import Location, fit_spread
from qtekit_outcome.linear import grid_of, mass_bounds


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """Finds curves, interactions, steps, skew and unequal spread by held-out error.

    It chooses a scale for the outcome, learns a score for its location and one for its spread, and fits Bayesian
    quantile regressions to the held-out residuals.

    Args:
        levels: The number of evenly spaced levels at which it predicts quantiles, or the levels themselves.

    Examples:
        >>> data = qk.simulation.design("quinn1").sample(300, seed=1)
        >>> learner = qk.outcome_model("adaptive", levels=10)
        >>> model = qk.conditional(data, "y", ["x1"], outcome_model=learner, seed=1)
        >>> model.quantiles(pd.DataFrame({"x1": [1, 4]}), 0.5)[0.5].is_monotonic_increasing  # the median rises with x1
        True
    """

    levels: int | Sequence[float] = 20

    capabilities: ClassVar[frozenset[str]] = frozenset(
        {"weights", "posterior", "in_sample", "seeded", "held_out", "both_arms", "interactions"}
    )
    title: ClassVar[str] = "adaptive quantile regression"
    citation: ClassVar[Citation] = Citation(
        "Outcomes were modelled by Bayesian quantile regressions around a prognostic score, which mixed linear,"
        " curved, product, kernel and boosted-tree fits by their held-out error (van der Laan et al. 2007).",
        (works.VAN_DER_LAAN_2007,),
    )

    def __post_init__(self) -> None:
        grid_of(self.levels)

    def fit(self, x: Array, target: Array, context: Context) -> AdaptiveModel:
        arms = np.zeros(len(x), int) if context.arm_column is None else x[:, context.arm_column].astype(int)
        some = enough_rows(arms, x.shape[1], context.rng)
        encoding, folds = Encoding.of(x[some], context.rng), adaptive_folds(arms, context)
        own = context if len(some) == len(x) else context.take(some)
        return replace(self._fit(encoding, x[some], target[some], arms[some], folds[some], own), folds=folds)

    def _fit(
        self, encoding: Encoding, x: Array, target: Array, arms: Array, folds: Array, context: Context
    ) -> AdaptiveModel:
        weights = np.ones(len(x)) if context.weights is None else context.weights
        rows = Rows(encoding.read(x), target, weights, np.zeros(len(x)), Squares())
        scale = choose_scale(rows, folds, encoding.curved, context)
        rows = replace(rows, target=scale.forward(target))
        location = Location.fit(rows, arms, folds, encoding.curved, context)
        members, fit = {arm: np.flatnonzero(arms == arm) for arm in location.arms}, np.empty(len(x))
        for arm, own in members.items():
            fit[own] = location.predict(arm, rows.inputs[own], folds[own])
        residuals = rows.target - fit
        spread = fit_spread(rows, residuals, arms, folds, encoding.curved, context)
        sizes = spread_score(spread.predict(rows.inputs, folds))
        fitted = {}
        for arm, own in members.items():
            bounds, inner = mass_bounds(target[own]), context.take(own)
            latent = rows.target[own] + _overshoot(target[own], bounds, context.rng) * residuals[own].std()
            error = LocationError.of(_kept([location.shared, location.arms[arm].own]), rows[own], residuals[own], inner)
            around = Residuals.fit(fit[own], sizes[own], latent, grid_of(self.levels), inner)
            fitted[arm] = Arm(around, error, bounds, float(np.median(np.abs(residuals[own]))) / 0.6745)
        choice = _choice(location, spread, not scale.is_linear, context, rows.inputs)
        seed = int(context.rng.integers(2**63))
        return AdaptiveModel(encoding, scale, location, spread, fitted, context.arm_column, folds, choice, seed)


def _overshoot(outcome: Array, bounds: tuple[float, float], rng: np.random.Generator) -> Array:
    """Random distances beyond a bound, for the rows on it. Predictions that pass it are put back, and form the mass.

    Regressions on the tied values themselves would land just inside the bound as often as on it.
    """
    sides = (outcome == bounds[1]) * 1.0 - (outcome == bounds[0])
    return sides * 2 * np.abs(rng.standard_normal(len(sides))) if sides.any() else sides


def _kept(regressions: Sequence[Regression]) -> list[Term]:
    """The terms that at least two folds gave a slope."""
    votes = Counter(each for regression in regressions for model in regression.sums for each in model.terms)
    return [each for each, count in votes.items() if count >= 2]


def _choice(location: Location, spread: Regression, transformed: bool, context: Context, inputs: Inputs) -> str:
    names = list(context.names or [f"x{k + 1}" for k in range(inputs.plain.shape[1])])
    if context.arm_column is not None:
        names[context.arm_column] = "the arm"
    words = joined(shapes([location.shared, *(arm.own for arm in location.arms.values())], names, inputs))
    if transformed:
        words += ", on the scale of the outcome's normal scores"
    return f"{words}, with unequal spread" if spread.explained > CLEAR_GAIN else words
