"""How the outcome is observed. Lost and censored outcomes each change the moment's observed term."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from qtekit.estimands.qte.arms import ArmRows
from qtekit.extend import Array, Column, Computed, Description, Fitted, Moment, Nuisance, Numeric, Sample

ModelOf = Callable[[ArmRows, Array], Nuisance]  # from an arm and the rows to learn from


@dataclass(frozen=True)
class Observed:
    """Every outcome is seen in full."""

    is_complete = True
    argument = ""

    def check(self, method: str, adjust_for: str, covariates: Any) -> None:
        """Refuse what cannot allow for it."""

    def columns(self, outcome: Hashable) -> dict[str, Column]:
        return {"outcome": Numeric(outcome)}

    def nuisances(self, sample: Sample, arms: Sequence[ArmRows], method: str, model: ModelOf) -> dict[str, Nuisance]:
        """In the arm that the effect is for, the outcome is observed for everyone and needs no model."""
        modelled = [] if method in ("naive", "ipw") else [arm for arm in arms if not arm.is_target]
        return {f"outcome_{arm.name}": model(arm, arm.member == 1) for arm in modelled}

    def report(self, arms: Sequence[ArmRows], sample: Sample, fitted: Fitted) -> None:
        """Put the share that is not seen in the summary."""

    def seen(self, arm: ArmRows, sample: Sample) -> Array:
        """1 for the arm's rows that have an outcome."""
        return arm.member

    def chance_seen(self, arm: ArmRows, sample: Sample, fitted: Fitted) -> Array | float:
        return 1.0

    def weighted(self, weights: Array, sample: Sample, fitted: Fitted) -> Moment | Computed:
        return Moment((weights, sample["outcome"]))

    def augmented(self, arm: ArmRows, weights: Array, sample: Sample, fitted: Fitted) -> Moment:
        return Moment((weights, sample["outcome"]), (arm.population - weights, fitted[f"outcome_{arm.name}"]))

    def described(self, words: Description, method: str, sample: Sample) -> Description:
        return words
