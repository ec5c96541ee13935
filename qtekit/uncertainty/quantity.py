"""What inference is made on: a function of potential quantiles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

Pair = tuple[str, ...]


def signed(pair: Pair) -> list[tuple[int, str]]:
    """An effect is its first potential outcome minus its second, if it has one."""
    return list(zip((1, -1), pair, strict=False))


@dataclass(frozen=True)
class Quantity:
    """Σ weight × quantile over `parts`, each (weight, potential outcome, level).

    A `function` of the parts may replace the sum, if it rises or falls in each as the sign of its weight says.
    """

    parts: tuple[tuple[float, str, float], ...]
    function: Callable[..., Any] | None = None

    def of(self, values: Sequence[Any]) -> Any:
        if self.function is not None:
            return self.function(*values)
        return sum(weight * value for (weight, _, _), value in zip(self.parts, values, strict=True))

    def between(self, ends: Sequence[tuple[Any, Any]]) -> tuple[Any, Any]:
        """Its least and greatest value while each part stays between its own two ends."""
        turned = [pair[:: 1 if weight > 0 else -1] for (weight, _, _), pair in zip(self.parts, ends, strict=True)]
        return self.of([low for low, _ in turned]), self.of([high for _, high in turned])


def effect_at(pair: Pair, level: float) -> Quantity:
    return Quantity(tuple((sign, name, level) for sign, name in signed(pair)))
