"""Which arms of a treatment are compared with which."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from qtekit.extend import Categorical, InputError, Sample, WeightedSum, check_choice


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
        return {str(value): code for code, value in enumerate(self.values)}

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
            other = ", or compare every two with compare='pairs'" * (target != "control")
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

    def words(self, sample: Sample) -> str:
        column = sample.names.columns["treatment"]
        first, *others = (sample.names.bare_value(column, label) for label in sample.labels["treatment"])
        if self.compare == "pairs":
            return f"every two of {', '.join([first, *others])}"
        return f"{', '.join(others[:-1])} and {others[-1]}, each against {first}"
