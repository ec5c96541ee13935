"""Tests whether covariates predict an assignment that the design says was random.

Each term is a covariate, its square, or a product of two. Its statistic is the score of a weighted logit that adds the
term to the design's own probabilities, so nothing is fitted and the cost is one pass over the rows for each term.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, expit, logit

from qtekit.base.checks import Array
from qtekit.data.design.record import Design, assigned_copies, assigned_units, square_sum, unit_copies
from qtekit.data.features import Features, idle_products

FALSE_ALARMS = 0.005
MOST_FOR_PRODUCTS = 10
_MOST_JOINT_WORK = 2e10  # groups × covariates²; in larger samples one term is enough to show an imbalance


@dataclass(frozen=True)
class Imbalance:
    """The term that predicts the assignment best, by how many standard errors, and the p-value of all the terms."""

    term: str
    size: float
    p_value: float


def find_imbalance(design: Design, known: Array | None, covariates: Features) -> Imbalance | None:
    """Test the `known` probabilities, or else the design's shares. Return None if chance explains what is seen."""
    if not covariates.names:
        return None
    test = _ScoreTest(design, known)
    count = len(covariates.names)
    copies = unit_copies(design)
    others = test.groups.max() if copies is None else copies.sum() - 1
    jointly = design.crossed is None and 1 < count < others and test.groups.max() * count**2 <= _MOST_JOINT_WORK
    sizes, kept = [], list[Array]()
    for name, values in _terms(covariates, design.copies):
        scores, variance = test.scores(values)
        sizes.append((abs(scores.sum()) / np.sqrt(variance), name))
        if jointly and len(kept) < count:
            kept.append(scores / np.sqrt(variance))
    size, term = max(sizes)
    p_value = 2 * min(len(sizes) * chdtrc(1, size**2), _joint_p_value(np.array(kept), copies) if kept else 1)
    return Imbalance(term, float(size), float(p_value)) if p_value < FALSE_ALARMS else None


class _ScoreTest:
    """What the scores of all terms have in common.

    Attributes:
        strata: Each row's stratum. Terms are compared within these.
        groups: Each row's pair, cluster or own number. Groups are independent of each other.
        units: For each row, the number of what was assigned.
        spread: In each stratum, the variance of the units' residuals.
    """

    def __init__(self, design: Design, known: Array | None) -> None:
        self.design = design
        self.groups = design.units if design.pairs is None else design.pairs
        self.strata = np.zeros(len(design), int) if design.strata is None or known is not None else design.strata
        probabilities = _probabilities(design, known, self.strata)
        self.residuals = design.weights * (np.asarray(design.assigned) - probabilities)
        self.information = design.weights * probabilities * (1 - probabilities)

        self.units, copies = assigned_units(design), assigned_copies(design)
        self.unit_copies = 1 if copies is None else copies
        self.unit_weights = np.bincount(self.units, design.weights)
        self.unit_strata = np.zeros(self.units.max() + 1, int)
        self.unit_strata[self.units] = self.strata
        counts = np.bincount(self.unit_strata, copies)
        squares = np.bincount(self.units, self.residuals) ** 2 / self.unit_copies
        self.spread = np.bincount(self.unit_strata, squares) / (counts - 1)
        # Centring takes one degree of freedom from each stratum.
        self.inflation = np.sqrt(counts / (counts - 1))[self.strata]

    def scores(self, values: Array) -> tuple[Array, float]:
        """Each group's score for one term, and the variance of their sum."""
        centred = values - _means(self.strata, values, self.information)
        scores = np.bincount(self.groups, self.residuals * centred)
        inflated = self.residuals * centred * self.inflation
        if self.design.pairs is None:
            seen = self.design.standard_error(inflated) ** 2
        else:
            seen = square_sum(np.bincount(self.groups, inflated), unit_copies(self.design))
        # The floor keeps rounding from counting as imbalance in a term that is constant within strata or pairs.
        floor = 1e-12 * square_sum(self.residuals, self.design.copies)
        return scores, float(max(seen, self._permutation_variance(centred), floor))

    def _permutation_variance(self, centred: Array) -> float:
        """The variance under reassignment. The scores' own is too small if a rare value falls in one arm only."""
        if self.design.pairs is not None:
            return 0.0
        means = np.bincount(self.units, self.design.weights * centred) / self.unit_weights
        return float(self.spread @ np.bincount(self.unit_strata, self.unit_copies * means**2))


def _probabilities(design: Design, known: Array | None, strata: Array) -> Array:
    """The probabilities of assignment, with the weighted mean that the assignment has in each stratum."""
    assigned, weights = np.asarray(design.assigned), design.weights
    if known is None or not np.ptp(known):
        return _means(strata, assigned, weights)
    # Each arm's weights are normalised, so a common factor on the odds does no harm and must not count.
    odds = logit(known)
    shift = brentq(lambda shift: weights @ (assigned - expit(odds + shift)), -800, 800)
    return expit(odds + shift)


def _terms(covariates: Features, copies: Array | None) -> Iterator[tuple[str, Array]]:
    """The covariates first. One term is held at a time."""
    names, values = covariates.names, covariates.values

    def column(index: int) -> Array:
        centred = values[:, index] - np.average(values[:, index], weights=copies)
        return centred / (np.sqrt(np.average(centred**2, weights=copies)) or 1)

    yield from ((repr(name), column(index)) for index, name in enumerate(names))
    for index, name in enumerate(names):
        own = column(index)
        if ((own > own.min()) & (own < own.max())).any():
            yield f"the square of {name!r}", own**2
    if len(names) <= MOST_FOR_PRODUCTS:
        columns, idle = [column(index) for index in range(len(names))], idle_products(values)
        for j, k in combinations(range(len(names)), 2):
            if not idle[j, k]:
                yield f"the product of {names[j]!r} and {names[k]!r}", columns[j] * columns[k]


def _joint_p_value(scores: Array, copies: Array | None) -> float:
    """Hotelling's test, for many covariates that each predict a little. Each row's sum has a variance of at most 1."""
    covariance = scores @ (scores if copies is None else scores / copies).T
    np.fill_diagonal(covariance, 1.001)  # a little above 1, so that collinear terms can be inverted
    sums = scores.sum(axis=1)
    return float(chdtrc(len(sums), sums @ np.linalg.solve(covariance, sums)))


def _means(strata: Array, values: Array, weights: Array) -> Array:
    """For each row, the weighted mean of its stratum."""
    return (np.bincount(strata, weights * values) / np.bincount(strata, weights))[strata]
