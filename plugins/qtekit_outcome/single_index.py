"""Single-index quantile regression by profile B-splines (Ma and He; Xu, chapter 5)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from qtekit.extend import Array, Citation, Context, InputError, Notice, QuantileGrid, check_between, check_integer
from qtekit_common import works
from qtekit_outcome.exact_process import QrModel, fit_exact_process
from qtekit_outcome.interior_point import check_loss, solve_near
from qtekit_outcome.linear import Scaling, grid_of

MOST_KNOTS = 12
_STEPS = 30
_DIRECTIONS = 60


@dataclass(frozen=True, kw_only=True)
class SingleIndex:
    """Quantiles that depend on the covariates through one weighted sum. They stay level beyond its training range.

    Args:
        quantile: The level at which the index is estimated.
        degree: The degree of the spline.
        knots: The number of evenly spaced inner knots of the link, or None to choose it by the BIC.
        starts: How many of the most promising directions are followed, or one direction to start from.
        levels: The levels of the distribution along the index: their number, or themselves.

    Examples:
        >>> data = qk.simulation.design("index1", mechanism=0).sample(300, seed=1)
        >>> learner = qk.outcome_model("single_index", knots=3)
        >>> model = qk.conditional(data, "y", ["x1", "x2", "x3"], outcome_model=learner, seed=1)
        >>> model.quantiles(data, [0.1, 0.5, 0.9]).shape
        (300, 3)
    """

    quantile: float = 0.5
    degree: int = 3
    knots: int | None = None
    starts: int | Sequence[float] = 3
    levels: int | Sequence[float] = 20

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "in_sample", "seeded"})
    title: ClassVar[str] = "single-index quantile regression"
    citation: ClassVar[Citation] = Citation(
        "Outcomes were modelled by single-index quantile regressions, fitted by profiling out a B-spline link "
        "(Ma and He 2016; Xu 2022, chapter 5).",
        (works.MA_HE_2016, works.XU_2022),
    )

    def __post_init__(self) -> None:
        check_between("quantile", self.quantile, 0, 1)
        check_integer("degree", self.degree, 1, 5)
        if self.knots is not None:
            check_integer("knots", self.knots, 0, 100)
        if np.ndim(self.starts) == 0:
            check_integer("starts", self.starts, 1, _DIRECTIONS)
        grid_of(self.levels)

    def fit(self, x: Array, target: Array, context: Context) -> IndexModel:
        weights = np.ones(len(x)) if context.weights is None else context.weights
        scaling, knots = Scaling.of(x, target, weights), int(len(x) ** (1 / (2 * self.degree + 1))) + 1
        if len(x) < 2 * (x.shape[1] + knots + self.degree):
            raise InputError(f"{len(x)} rows are too few for an index of {x.shape[1]} covariates and its link.")
        profile = Profile(
            scaling.columns(x)[1:].T, (target - scaling.centre) / scaling.scale, weights, self.quantile, self.degree
        )
        if isinstance(self.starts, int | np.integer):
            starts = profile.promising(knots, context.rng)[: self.starts]
        elif len(self.starts) == x.shape[1]:
            starts = [np.asarray(self.starts) * scaling.x_scale]
        else:
            raise InputError(
                f"starts must have one entry for each of the {x.shape[1]} covariates; got {self.starts!r}."
            )
        best, converged = min(
            (profile.descend(start, knots, context) for start in starts), key=lambda found: found[0].loss
        )
        if not converged:
            context.warn(Notice("not_converged", f"the index did not converge in {_STEPS} steps. Raise starts."))
        coefficients = best.direction / scaling.x_scale
        coefficients *= np.sign(coefficients[np.argmax(np.abs(best.direction) > 1e-9)]) / np.linalg.norm(coefficients)
        index = x @ coefficients
        along = Profile(index[:, None], profile.outcome, weights, self.quantile, self.degree)
        link = along.at(np.ones(1), self.knots) if self.knots is not None else along.by_bic()
        spline = BSpline(link.spline.t, scaling.centre + scaling.scale * link.spline.c, self.degree)
        return IndexModel(coefficients, spline, self.levels, index, target, weights)


class Point(NamedTuple):
    direction: Array
    spline: BSpline
    loss: float


@dataclass(frozen=True, eq=False)
class Profile:
    """The check loss as a function of the direction, with the best link for each."""

    x: Array
    outcome: Array
    weights: Array
    level: float
    degree: int

    def at(self, direction: Array, knots: int) -> Point:
        direction = direction / np.linalg.norm(direction)
        padded, design = self._basis(direction, knots)
        coefficients = self._regress(design)
        loss = check_loss(self.weights * (self.outcome - design @ coefficients), self.level)
        return Point(direction, BSpline(padded, coefficients, self.degree), loss)

    def promising(self, knots: int, rng: np.random.Generator) -> list[Array]:
        """The linear fit, the principal Hessian directions and random ones, ranked by a least-squares link."""
        bounded, root = np.clip(self.outcome, *np.quantile(self.outcome, [0.02, 0.98])), np.sqrt(self.weights)
        linear = np.linalg.lstsq(self.x * root[:, None], bounded * root)[0]
        left = self.weights * (bounded - self.x @ linear - np.average(bounded, weights=self.weights))
        hessian = np.linalg.eigh((self.x.T * left) @ self.x)[1].T
        directions = [linear + 1e-9, *hessian[[0, -1]], *rng.standard_normal((_DIRECTIONS, self.x.shape[1]))]

        def error(direction: Array) -> float:
            design = self._basis(direction, knots)[1] * root[:, None]
            fitted = design @ np.linalg.solve(
                design.T @ design + 1e-8 * np.eye(design.shape[1]), design.T @ (bounded * root)
            )
            return float(np.sum((bounded * root - fitted) ** 2))

        return sorted(directions, key=error)

    def descend(self, start: Array, knots: int, context: Context) -> tuple[Point, bool]:
        """Gauss–Newton steps: each is one linear quantile regression on the link's basis and its slope times x."""
        point = self.at(start, knots)
        for _ in range(_STEPS if len(start) > 1 else 0):
            context.report(0)
            across = np.linalg.svd(point.direction[None])[2][1:].T
            slopes = point.spline(self.x @ point.direction, 1)[:, None] * (self.x @ across)
            step = (
                across @ self._regress(np.hstack([slopes, self._basis(point.direction, knots)[1]]))[: across.shape[1]]
            )
            trials = (self.at(point.direction + length * step, knots) for length in (1, 0.4, 0.1, 0.02))
            better = next((trial for trial in trials if trial.loss < point.loss), point)
            point, gain = better, 1 - better.loss / max(point.loss, 1e-300)
            if gain < 1e-5 or point.loss < 1e-6:
                return point, True
        return point, len(start) == 1

    def by_bic(self) -> Point:
        rows, best = len(self.x), self.at(np.ones(1), 0)
        for knots in range(1, min(MOST_KNOTS, rows // 10) + 1):
            trial = self.at(np.ones(1), knots)
            # With one knot more, a symmetric link gains nothing; so the search looks one further before it stops.
            extra = len(trial.spline.c) - len(best.spline.c)
            if trial.loss < best.loss * np.exp(-extra * np.log(rows) / (2 * rows)):
                best = trial
            elif extra >= 2:
                break
        return best

    def _basis(self, direction: Array, knots: int) -> tuple[Array, Array]:
        index = self.x @ direction
        padded = np.pad(
            np.linspace(index.min(), index.max() + 1e-9 * np.ptp(index) + 1e-300, knots + 2), self.degree, "edge"
        )
        return padded, BSpline(padded, np.eye(knots + self.degree + 1), self.degree)(index)

    def _regress(self, design: Array) -> Array:
        weighted, outcome = design * self.weights[:, None], self.outcome * self.weights
        guess = np.linalg.solve(weighted.T @ weighted + 1e-8 * np.eye(design.shape[1]), weighted.T @ outcome)
        return solve_near(weighted, outcome, self.level, guess, self.weights + 1e-12)[0]


@dataclass(frozen=True, eq=False, repr=False)
class IndexModel:
    """`coefficients` have length 1, and the first that is not 0 is positive."""

    coefficients: Array
    spline: BSpline
    levels: int | Sequence[float]
    index: Array
    target: Array
    weights: Array

    @property
    def knots(self) -> int:
        return len(self.spline.c) - self.spline.k - 1

    @property
    def diagnostics(self) -> dict[str, list[int]]:
        return {"knots": [self.knots]}

    def link(self, index: Array) -> Array:
        """The quantile at which the index was estimated."""
        return self.spline(np.clip(index, self.index.min(), self.index.max()))

    def predict(self, x: Array) -> QuantileGrid:
        return self._process.predict(self._basis(x @ self.coefficients))

    @cached_property
    def _process(self) -> QrModel:
        return fit_exact_process(self._basis(self.index), self.target, self.levels, Context(weights=self.weights))

    def _basis(self, index: Array) -> Array:
        inside = np.clip(index, self.index.min(), self.index.max())
        return BSpline(self.spline.t, np.eye(len(self.spline.c)), self.spline.k)(inside)[:, 1:]
