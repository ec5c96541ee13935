"""Sums a moment's modelled terms, and its point masses, over the rows."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from qtekit.base.checks import Array
from qtekit.equations.distributions import Atoms, Repeated
from qtekit.equations.moment import Term, chunks

MOST_KEPT = 500_000
_FEW_PER_ROW = 4
_PROBED_ROWS = 256


def weighted_atoms(term: Term) -> Atoms:
    """The point masses of the rows that have weight, times that weight."""
    rows, values, masses = term.distributions.atoms()
    used = term.weights[rows] != 0
    return Atoms(rows[used], values[used], (masses * term.weights[rows])[used])


def jump_matrix(atoms: Sequence[Atoms], knots: Array, size: int) -> sparse.csr_array:
    """Entry (j, i) is the mass that row i adds between knots j − 1 and j."""
    if not atoms:
        return sparse.csr_array((len(knots), size))
    rows, values, masses = map(np.concatenate, zip(*atoms, strict=True))
    cells = np.searchsorted(knots, values)
    inside = cells < len(knots)
    return sparse.csr_array((masses[inside], (cells[inside], rows[inside])), shape=(len(knots), size))


def has_many_atoms(term: Term) -> bool:
    """Whether a list of its point masses would dwarf the sample, as when each row has one on every count."""
    size = len(term.weights)
    probed = term.distributions[:: size // _PROBED_ROWS + 1]
    return len(probed.atoms().rows) / max(len(probed), 1) > max(_FEW_PER_ROW, MOST_KEPT / max(size, 1))


class ModelSums:
    """Sums one modelled term over the rows, under many sets of weights of the shape (draws, rows).

    Rows that share a distribution are added up first. Point masses that are too many to keep are listed again for each
    sum, a chunk of rows at a time.

    Attributes:
        term: The distinct distributions, with a weight that is 0 for those that no row uses.
    """

    def __init__(self, term: Term) -> None:
        self._rows, self.term = term, term
        if isinstance(shared := term.distributions, Repeated):
            self.term = Term(np.sign(np.bincount(shared.codes, term.weights != 0, len(shared.table))), shared.table)

    @cached_property
    def atom_values(self) -> Array:
        """Where it has point masses."""
        return np.unique(np.concatenate([np.empty(0), *(np.unique(each.values) for _, each in self._atoms())]))

    def gathered(self, weights: Array) -> Array:
        """The weights of the rows as weights of `term`. The other methods take these."""
        if not isinstance(shared := self._rows.distributions, Repeated):
            return weights
        return np.array([np.bincount(shared.codes, own * self._rows.weights, len(shared.table)) for own in weights])

    def cdf(self, weights: Array, thresholds: Array) -> Array:
        """Of the shape (draws, thresholds)."""
        own, distributions = self.term
        return sum(
            ((weights[:, rows] * own[rows]) @ distributions[rows].cdf(thresholds) for rows in chunks(len(own))),
            np.zeros(1),
        )

    def masses(self, weights: Array) -> Array:
        """The mass on each of `atom_values`, of the shape (values, draws)."""
        if self._listed is not None:
            return self._listed @ weights.T
        total = np.zeros((len(self.atom_values), len(weights)))
        for rows, atoms in self._atoms():
            total += jump_matrix([atoms], self.atom_values, rows.stop - rows.start) @ weights[:, rows].T
        return total

    @cached_property
    def _kept(self) -> Atoms | None:
        return None if has_many_atoms(self.term) else weighted_atoms(self.term)

    @cached_property
    def _listed(self) -> sparse.csr_array | None:
        return None if self._kept is None else jump_matrix([self._kept], self.atom_values, len(self.term.weights))

    def _atoms(self) -> Iterator[tuple[slice, Atoms]]:
        weights, distributions = self.term
        if self._kept is not None:
            yield slice(0, len(weights)), self._kept
            return
        for rows in chunks(len(weights)):
            yield rows, weighted_atoms(Term(weights[rows], distributions[rows]))


def at_knots(values: Array, masses: Array, knots: Array) -> Array:
    """Move `masses` of the shape (values, draws) to the first knot at or above each value: shape (draws, knots)."""
    count = len(values)
    if masses.shape[1] == 1:
        return np.bincount(np.searchsorted(knots, values), masses[:, 0], len(knots) + 1)[None, : len(knots)] * 1.0
    return (jump_matrix([Atoms(np.arange(count), values, np.ones(count))], knots, count) @ masses).T
