"""Covariates in one cell: the models that each method needs, and the outcomes that those impute.

Changes-in-changes composes conditional distributions, G₀₁⁻¹(G₀₀(y given x) given x) (Melly and Santangelo), and
quantile DiD adds G₀₁⁻¹ − G₀₀⁻¹ at the row's conditional rank. In a panel, x is that of the unit's earlier row. In
cross-sections, the earlier treated outcomes are drawn from their model at the covariates of the later treated rows.
The copula methods weight the controls by their odds of treatment.
"""

from dataclasses import dataclass

import numpy as np

from qtekit.estimands.did.cells import Cell
from qtekit.estimands.did.imputations import Imputation, Masses
from qtekit.extend import Array, Distribution, Distributions, Fitted, Nuisance, Probability, Sample, methods

_TAIL = np.geomspace(1e-4, 0.01, 8, endpoint=False)
_GRID = np.r_[_TAIL, np.linspace(0.01, 0.99, 99), 1 - _TAIL[::-1]]  # a model's quantiles are interpolated between these
_MOST_DRAWN = 50
_WANTED_VALUES = 20_000
_STEPS_IN_A_TIE = 10
_GOLDEN = 0.6180339887498949
_ROLES = ("covariates",)


@dataclass(frozen=True, eq=False)
class Adjusted:
    """`suffix` ends the names of this cell's nuisances."""

    sample: Sample
    cell: Cell
    method: str
    suffix: str

    def nuisances(self) -> dict[str, Nuisance]:
        cell, outcome = self.cell, self.sample["outcome"]
        if self.method in ("copula", "stable_copula"):
            treated = self._mask(cell.treated_before)
            among = treated | self._mask(cell.control_before)
            return {f"propensity{self.suffix}": Probability(1.0 * treated, _ROLES, among, title=methods.PROPENSITY)}
        later, rows = outcome, cell.control_after
        if self._is_panel:
            later, rows = outcome.copy(), cell.control_before
            later[rows] = outcome[cell.control_after]
        models = {
            "control_before": (outcome, cell.control_before, "the controls before"),
            "control_after": (later, rows, "the controls after"),
            "treated_before": (outcome, cell.treated_before, "the treated before"),
        }
        if self._is_panel and self.method == "cic":
            del models["treated_before"]
        return {
            f"outcome_{name}{self.suffix}": Distribution(
                target, _ROLES, self._mask(members), title=f"outcome model of {who}"
            )
            for name, (target, members, who) in models.items()
        }

    def odds(self, fitted: Fitted) -> Array:
        controls, chances = self._mask(self.cell.control_before), fitted[f"propensity{self.suffix}"]
        in_cell = controls | self._mask(self.cell.treated_before)
        return fitted.divide(controls * chances, np.where(in_cell, 1 - chances, 1))[self.cell.control_before]

    def imputation(self, fitted: Fitted, kind: str) -> Imputation:
        """`kind` is "plain" without ties, and else the rank that a tie takes: "highest", "lowest" or "spread"."""
        rows = self.cell.treated_before if self._is_panel else self.cell.treated_after
        before, after = (fitted[f"outcome_control_{when}{self.suffix}"][rows] for when in ("before", "after"))
        earlier, later = self._earlier(fitted, rows), after.ppf(_GRID)
        if self.method == "qdid":
            treated, change = fitted[f"outcome_treated_before{self.suffix}"][rows], later - before.ppf(_GRID)
            values = [each + _at_own_levels(change, treated.cdf_at(each)) for each in earlier]
        elif kind == "plain":
            values = [_at_own_levels(later, before.cdf_at(each)) for each in earlier]
        else:
            seen = np.unique(self.sample["outcome"][self.cell.control_after])
            ranks = (rank for each in earlier for rank in self._tied_ranks(before, each, kind))
            values = [seen[_nearest(seen, _at_own_levels(later, rank))] for rank in ranks]
        imputed = np.concatenate(values)

        def impute(weights: Array) -> Masses:
            return imputed, np.tile(weights[rows] / weights[rows].sum() / len(values), len(values))

        return impute

    @property
    def _is_panel(self) -> bool:
        return "unit" in self.sample.arrays

    def _mask(self, rows: Array) -> Array:
        return np.bincount(rows, minlength=len(self.sample)) > 0

    def _earlier(self, fitted: Fitted, rows: Array) -> list[Array]:
        """The earlier outcomes of these rows: their own, or several from their model."""
        if self._is_panel:
            return [self.sample["outcome"][rows]]
        table = fitted[f"outcome_treated_before{self.suffix}"][rows].ppf(_GRID)
        count = int(np.clip(_WANTED_VALUES // len(rows), 5, _MOST_DRAWN))
        # Each row has levels of its own, so that rows with equal covariates do not pile up on a few values.
        keys = [self.sample["outcome"][rows], *self.sample.features["covariates"].values[rows].T]
        offsets = (np.argsort(np.lexsort(keys)) + 1) * _GOLDEN % 1
        return [_at_own_levels(table, (step + offsets) / count) for step in range(count)]

    def _tied_ranks(self, before: Distributions, values: Array, kind: str) -> list[Array]:
        """A value's ranks run between the midpoints to its neighbours, so a smooth model gives a tie its mass too."""
        seen = np.unique(self.sample["outcome"][np.r_[self.cell.treated_before, self.cell.control_before]])
        places = _nearest(seen, values)
        middles = np.r_[seen[0], (seen[1:] + seen[:-1]) / 2, seen[-1]]
        low = np.where(places == 0, 0, before.cdf_at(middles[places]))
        high = np.where(places == len(seen) - 1, 1, before.cdf_at(middles[places + 1]))
        spread = (np.arange(_STEPS_IN_A_TIE) + 0.5) / _STEPS_IN_A_TIE
        return [low + step * (high - low) for step in {"lowest": [0.0], "highest": [1.0]}.get(kind, spread)]


def _at_own_levels(table: Array, levels: Array) -> Array:
    """Each row of a table of quantiles on the grid, at that row's own level."""
    places = np.interp(levels, _GRID, np.arange(len(_GRID)))
    rows, left = np.arange(len(table)), np.minimum(places.astype(int), len(_GRID) - 2)
    return table[rows, left] + (places - left) * (table[rows, left + 1] - table[rows, left])


def _nearest(ordered: Array, values: Array) -> Array:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)
