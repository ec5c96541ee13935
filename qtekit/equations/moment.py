"""The estimating equation of one potential outcome: ψ_i(θ, τ) = Σ_k c_ki (G_ki(θ) − τ)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.distributions import Distributions, PointMasses
from qtekit.equations.labels import Labels, checked_labels
from qtekit.equations.rounding import Rounding

CHUNK = 4096
_NODES = (np.arange(100) + 0.5) / 100


class Term(NamedTuple):
    weights: Array
    distributions: Distributions


class Moment:
    """A list of terms, each a weight per row and a distribution per row.

    A plain array in place of a distribution is the observed outcome, which may be NaN where its weight is 0.
    The doubly robust moment is `Moment((w, y), (1 - w, g))`.

    Args:
        *terms: Pairs of weights (an array or one number) and distributions.
        basis: For a moment with no observed term, the outcomes that its models learned from. They tell where
            ties and thin tails are.
        pinned: The estimates at the fitted levels, for a method that solves an equation of its own at each. The terms
            still give the rest of the curve and the sampling error.
        labels: What its solution belongs to, such as `{"group": "women"}`. Tables gain a column for each.
        rounding: The cells over which every distribution is spread. The core sets it from `resolution`.
        horizon: Under censoring, the last outcome up to which enough rows were followed, and the last of any row.
            Levels beyond the first get an open interval, and beyond the second no estimate.
        potential_weights: In a doubly robust moment, the weight that each row's outcome would have if it were
            observed, such as 1 / propensity. The variance then allows for heavy rows that happen not to be drawn.
        confounded: For `fit.sensitivity`, if it is the doubly robust moment of one arm of a treatment: 1 for the rows
            that are in both the arm and the population, the share of each row's weight that stands for rows of other
            arms, and the outcome model. It is a list with one such triple.

    Attributes:
        totals: Σ_k c_ki for each row.
        observed_weights: The weight of each row's own outcome.

    Examples:
        >>> from qtekit.extend import LocationScale, Moment
        >>> weights, outcome = np.array([2.0, 0.0]), np.array([3.5, np.nan])  # the second row is in the other arm
        >>> moment = Moment((weights, outcome), (1 - weights, LocationScale(np.array([3.0, 4.0]), 1.0)))
        >>> moment.totals.tolist(), moment.observed_weights.tolist()
        ([1.0, 1.0], [2.0, 0.0])
    """

    def __init__(
        self,
        *terms: tuple[Array | float, Distributions | Array],
        basis: Array | None = None,
        pinned: Array | None = None,
        labels: Labels | None = None,
        rounding: Rounding | None = None,
        horizon: tuple[float, float] | None = None,
        potential_weights: Array | None = None,
        confounded: Sequence[tuple[Array, Array, Distributions]] = (),
    ) -> None:
        self.terms = tuple(_term(weights, distributions) for weights, distributions in terms)
        self.basis, self.pinned, self.labels, self.rounding = basis, pinned, checked_labels(labels), rounding
        self.horizon, self.potential_weights, self.confounded = horizon, potential_weights, confounded
        if len({len(term.weights) for term in self.terms}) != 1:
            raise InputError("A moment needs at least one term, and all terms must have the same number of rows.")

    def __len__(self) -> int:
        return len(self.terms[0].weights)

    @classmethod
    def average(cls, moments: Sequence[Moment]) -> Moment:
        """Pool the equations of repeated splits into one."""
        terms = [(weights / len(moments), part) for moment in moments for weights, part in moment.terms]
        pinned = None if moments[0].pinned is None else np.median([np.asarray(each.pinned) for each in moments], axis=0)
        first, potential = moments[0], [each.potential_weights for each in moments]
        return cls(
            *terms,
            basis=first.basis,
            pinned=pinned,
            labels=first.labels,
            horizon=first.horizon,
            potential_weights=None if first.potential_weights is None else np.mean(np.array(potential), axis=0),
            confounded=[triple for moment in moments for triple in moment.confounded],
        )

    @property
    def totals(self) -> Array:
        return sum((term.weights for term in self.terms[1:]), self.terms[0].weights)

    @property
    def observed(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if isinstance(term.distributions, PointMasses))

    @property
    def modelled(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not isinstance(term.distributions, PointMasses))

    @property
    def observed_weights(self) -> Array:
        return sum((term.weights for term in self.observed), np.zeros(len(self)))

    @property
    def outcomes(self) -> Array:
        """The observed outcomes that have weight, or else the `basis`."""
        if not self.observed:
            return np.empty(0) if self.basis is None else self.basis
        weights, seen = self.observed[0]
        return values_of(seen)[weights != 0]

    def cdf_terms(self, thresholds: Array, rows: slice) -> Array:
        """Σ_k c_ki G_ki(θ), of shape (rows, thresholds)."""

        def total(points: Array) -> Array:
            return sum((weights[rows, None] * part[rows].cdf(points) for weights, part in self.terms), np.zeros(1))

        return total(thresholds) if self.rounding is None else self.rounding.spread(total, thresholds)

    def integral_terms(self, low: float, high: float, rows: slice) -> Array:
        """Σ_k c_ki E_ki h(Y) for h = Y, (low − Y)₊ and (Y − high)₊, of shape (rows, 3)."""
        table, reach = np.zeros(3), 0 if self.rounding is None else self.rounding.step / 2
        for weights, part in self.terms:
            nodes = part[rows].ppf(_NODES[:1] if isinstance(part, PointMasses) else _NODES)
            even = np.full(nodes.shape[1], 1 / nodes.shape[1])
            means = [nodes @ even, np.zeros(len(nodes)), np.zeros(len(nodes))]
            # The nodes rise, so the outer ones tell which rows reach beyond the thresholds.
            below, above = nodes[:, 0] < low + reach, nodes[:, -1] > high - reach
            means[1][below] = self._positive_part(low - nodes[below]) @ even
            means[2][above] = self._positive_part(nodes[above] - high) @ even
            table = table + weights[rows, None] * np.column_stack(means)
        return table

    def _positive_part(self, values: Array) -> Array:
        return np.maximum(values, 0) if self.rounding is None else self.rounding.positive_part(values)


def values_of(observed: Distributions) -> Array:
    """The outcomes of an observed term."""
    return cast(PointMasses, observed).values


def chunks(rows: int, size: int = CHUNK) -> Iterator[slice]:
    """Cut the rows into slices, so that no table has as many rows as the sample."""
    return (slice(start, min(start + size, rows)) for start in range(0, rows, size))


def _term(weights: Array | float, distributions: Distributions | Array) -> Term:
    spread = np.broadcast_to(np.asarray(weights, float), len(distributions))
    if not np.isfinite(spread).all():
        raise InputError("A moment has weights that are NaN or infinite. Bound its denominators away from 0.")
    if not isinstance(distributions, np.ndarray):
        return Term(spread, distributions)
    values = np.asarray(distributions, float)
    if not np.isfinite(values).all() and not np.isfinite(values := np.where(spread == 0, 0.0, values)).all():
        raise InputError("A moment puts weight on an outcome that is missing or infinite. Give those rows weight 0.")
    return Term(spread, PointMasses(values))
