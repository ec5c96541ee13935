"""Which arms of a treatment are compared with which."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from qtekit.extend import Array, Categorical, InputError, Sample, WeightedSum, check_choice, methods


@dataclass(frozen=True)
class Arms:
    """The user's choice of arms. `values` lists the sample's, the control first, if there are more than two."""

    control: Any = None
    kept: Sequence[Any] | None = None
    compare: str = "control"
    values: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        check_choice("compare", self.compare, ("control", "pairs"))

    @property
    def codes(self) -> dict[str, int]:
        """The number of each arm, by the name of its moment."""
        return {str(value): code for code, value in enumerate(self.values)} or {"treated": 1, "control": 0}

    def rows(self, sample: Sample, target: str) -> list[ArmRows]:
        taken = sample["treatment"]
        names = methods.arms_of(sample)
        found = []
        target_code = {"treated": 1, "control": 0}.get(target)
        population = np.ones(len(sample)) if target_code is None else 1.0 * (taken == target_code)
        for name, code in self.codes.items():
            title = f"the arm “{names[code]}”" if self.values else methods.ARMS[name]
            labels = {"arm": self.values[code]} if self.values else {}
            member = 1.0 * (taken == code)
            found.append(ArmRows(name, code, target_code, member, population, names[code], title, labels))
        return found

    def settled(self, values: tuple[Any, ...], treatment: Hashable, target: str) -> Arms:
        if len(values) == 2:
            return self
        arms = f"{treatment!r} has the {len(values)} arms {', '.join(map(repr, values))}"
        if target == "treated":
            raise InputError(
                f"target='treated' needs one treated arm, but {arms}. Keep two with arms=. Or name the arm that the "
                "effects should be for with control=, and set target='control'."
            )
        needs_control = self.compare == "control" or target == "control"
        if self.control is None and needs_control and str(values[0]).strip().casefold() not in Categorical.CONTROLS:
            other = "" if target == "control" else ", or compare every two with compare='pairs'"
            raise InputError(
                f"treatment: the column {arms}, and it is unclear which is the control. Name it with control={other}. "
                "If some are mistakes, correct them."
            )
        return replace(self, values=values)

    def contrasts(self) -> list[WeightedSum]:
        pairs = combinations(self.values, 2)
        return [
            WeightedSum((1, str(arm)), (-1, str(versus)), labels={"arm": arm, "versus": versus})
            for versus, arm in pairs
            if self.compare == "pairs" or versus == self.values[0]
        ]

    def description(self, sample: Sample) -> str:
        column = sample.names.columns["treatment"]
        first, *others = (sample.names.bare_value(column, label) for label in sample.labels["treatment"])
        if self.compare == "pairs":
            return f"every two of {', '.join([first, *others])}"
        return f"{', '.join(others[:-1])} and {others[-1]}, each against {first}"


@dataclass(frozen=True, eq=False)
class ArmRows:
    """One arm in one sample.

    Attributes:
        name: The name of its moment.
        code: Its number.
        target: The number of the arm that the effect is for, or None for everyone.
        member: 1 for its own rows.
        population: 1 for the rows that the effect is for.
        label: What the user calls it.
        title: The same within the title of a model.
    """

    name: str
    code: int
    target: int | None
    member: Array
    population: Array
    label: str
    title: str
    labels: Mapping[str, Any]

    @property
    def is_target(self) -> bool:
        return self.code == self.target

    def chances(self, propensity: Array) -> tuple[Array, Array]:
        """Each row's chance of being in the population, and of being in this arm. In the target, they cancel."""
        if self.is_target:
            return np.ones(len(propensity)), np.ones(len(propensity))
        return chance(propensity, self.target), chance(propensity, self.code)

    def weight(self, propensity: Array, clip: float = 0.0, seen: Array | float = 1.0) -> Array:
        """The weight that each row would have in this arm, given its chance that its outcome is `seen`."""
        wanted, of_arm = self.chances(propensity)
        return wanted / np.maximum(of_arm * seen, max(clip, 1e-12))


def chance(propensity: Array, code: int | None) -> Array:
    """The probability of the arm with this number, or for None of any arm."""
    if code is None:
        return np.ones(len(propensity))
    return propensity[:, code] if propensity.ndim == 2 else propensity if code else 1 - propensity
