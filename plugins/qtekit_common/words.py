"""What adaptive regressions found, in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from qtekit.extend import Array, idle_products
from qtekit_common.inputs import Inputs
from qtekit_common.regression import Regression
from qtekit_common.terms import STEPS, Term, is_linear

CLEAR_GAIN = 10.0
CLEAR_SIZE = 2.0
MOST_NAMED = 3
_PARTS = {
    "surface": "a smooth surface",
    "indices": "a curve in a weighted sum of covariates",
    "local averages": "local averages",
    "local lines": "local lines",
    "trees": "boosted trees",
}


def shapes(regressions: Sequence[Regression], names: Sequence[str], inputs: Inputs) -> list[str]:
    """Only what clearly beat a line on held-out rows is named, and a term only where most folds chose it."""
    clear = [each for each in regressions if each.gain > CLEAR_GAIN]
    found: dict[str, dict[str, None]] = {"curves": {}, "interactions": {}, "steps": {}}
    for regression in clear:
        for kind, columns in _agreed(regression):
            idle = idle_products(inputs.bins[:, columns])
            if not idle.all():  # any function of one category's dummies is a line in them
                product = _product([names[column] for column in columns], idle)
                found["interactions" if idle.diagonal().all() else kind][product] = None
    words = [f"{kind} ({_some(list(named))})" for kind, named in found.items() if named]
    parts = {part.name for each in clear for part in each.parts if part.share > 0.2}
    words += [own for name, own in _PARTS.items() if name in parts]
    return words or ["slight bends" if clear else "a line"]


def joined(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _agreed(regression: Regression) -> list[tuple[str, tuple[int, ...]]]:
    if not any(part.name == "terms" for part in regression.parts):
        return []
    votes, sizes = Counter[tuple[str, tuple[int, ...]]](), Counter[tuple[str, tuple[int, ...]]]()
    for model in regression.sums:
        own = {_shape(each): int(size) for size, each in sorted(zip(model.sizes, model.terms, strict=True))}
        own = {shape: size for shape, size in own.items() if size >= CLEAR_SIZE and shape[0] != "line"}
        votes.update(own.keys())
        sizes.update(own)
    return [shape for shape, _ in sizes.most_common() if 2 * votes[shape] > len(regression.sums)]


def _shape(factors: Term) -> tuple[str, tuple[int, ...]]:
    columns = tuple(sorted({factor.column for factor in factors}))
    if all(factor.kind in STEPS for factor in factors):
        return "steps", columns
    if len(columns) > 1:
        return "interactions", columns
    return "line" if is_linear(factors) else "curves", columns


def _product(names: Sequence[str], idle: Array) -> str:
    """A region may leave out several values of one category. They are then one factor."""
    factors: dict[int, list[str]] = {}
    for place, name in enumerate(names):
        factors.setdefault(int(idle[place].argmax()) if idle[place].any() else place, []).append(name)
    return " × ".join(own[0] if len(own) == 1 else f"({' or '.join(own)})" for own in factors.values())


def _some(named: list[str]) -> str:
    return ", ".join(named[:MOST_NAMED]) + (f", {len(named) - MOST_NAMED} more" if len(named) > MOST_NAMED else "")
