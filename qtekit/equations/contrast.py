"""Contrasts: what an effect is made of, as a function of solutions at one quantile level.

The short form of a contrast is a tuple of names: one solution, or the first minus the second. Contrasts are plain data,
so a result can combine them and save them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from qtekit.base.checks import check_between, check_choice, check_flag
from qtekit.base.errors import InputError
from qtekit.equations.labels import Labels, checked_labels


@dataclass(frozen=True, init=False)
class WeightedSum:
    """The sum of weight × quantile over several solutions or contrasts.

    Args:
        *terms: Pairs of a weight, and the name of a moment or another contrast.
        labels: Labels of its curve, beside those that all its solutions share.

    Examples:
        A difference in differences, where each tuple of names is the first moment minus the second.

        >>> from qtekit.extend import WeightedSum
        >>> treated, control = ("treated_after", "treated_before"), ("control_after", "control_before")
        >>> effects = {"did": WeightedSum((1, treated), (-1, control))}
    """

    terms: tuple[tuple[float, Operand], ...]
    labels: Labels

    def __init__(self, *terms: tuple[float, Stated], labels: Labels | None = None) -> None:
        if not terms or not all(isinstance(term, tuple) and len(term) == 2 for term in terms):
            raise InputError(f"A WeightedSum takes pairs, as in WeightedSum((1, 'a'), (-1, 'b')); got {terms!r}.")
        for weight, _ in terms:
            check_between("A weight of a WeightedSum", weight, -math.inf)
        object.__setattr__(self, "terms", tuple((float(weight), _operand(part)) for weight, part in terms))
        object.__setattr__(self, "labels", checked_labels(labels))


@dataclass(frozen=True, init=False)
class Ratio:
    """One solution or contrast divided by another. Where the denominator may be 0, it has no value.

    Args:
        numerator: The name of a moment, or a contrast.
        denominator: The same.
        percent: Whether to give the change in percent, 100 × (ratio − 1).
        null: The ratio that p-values and tests take for no effect. For a share of an effect, 0 may suit.
        labels: Labels of its curve, beside those that all its solutions share.

    Examples:
        An effect in percent, and the share of a total effect that is indirect.

        >>> from qtekit.extend import Ratio
        >>> effects = {"lift": Ratio("treated", "control", percent=True)}
        >>> effects["share"] = Ratio(("treated", "crossed"), ("treated", "control"), null=0)
    """

    numerator: Operand
    denominator: Operand
    percent: bool
    null: float
    labels: Labels

    def __init__(
        self,
        numerator: Stated,
        denominator: Stated,
        *,
        percent: bool = False,
        null: float = 1.0,
        labels: Labels | None = None,
    ) -> None:
        check_flag("percent", percent)
        check_between("null", null, -math.inf)
        if percent and null != 1:
            raise InputError("null has no effect with percent=True, which is tested against 0%. Remove one of the two.")
        object.__setattr__(self, "null", float(null))
        object.__setattr__(self, "numerator", _unbounded(numerator, "A Ratio"))
        object.__setattr__(self, "denominator", _unbounded(denominator, "A Ratio"))
        object.__setattr__(self, "percent", bool(percent))
        object.__setattr__(self, "labels", checked_labels(labels))


@dataclass(frozen=True, init=False)
class Bounds:
    """An effect that is only known to lie between two contrasts. Its interval holds both of them.

    Args:
        low: The name of a moment, or a contrast.
        high: The same.
        estimate: A point estimate to show beside the bounds, if a further assumption gives one.
        labels: Labels of its curve, beside those that all its solutions share.

    Examples:
        The effect lies between those for the worst and the best case of the treated outcome.

        >>> from qtekit.extend import Bounds
        >>> effects = {"qte": Bounds(low=("treated_worst", "control"), high=("treated_best", "control"))}
    """

    low: Operand
    high: Operand
    estimate: Operand | None
    labels: Labels

    def __init__(
        self, low: Stated, high: Stated, *, estimate: Stated | None = None, labels: Labels | None = None
    ) -> None:
        object.__setattr__(self, "low", _unbounded(low, "Bounds"))
        object.__setattr__(self, "high", _unbounded(high, "Bounds"))
        object.__setattr__(self, "estimate", None if estimate is None else _unbounded(estimate, "Bounds"))
        object.__setattr__(self, "labels", checked_labels(labels))


Contrast: TypeAlias = WeightedSum | Ratio | Bounds
Operand: TypeAlias = str | Contrast
Stated: TypeAlias = Operand | tuple[str, ...]  # an operand, or its short form
ROLES = ("effect", "placebo", "level", "auxiliary")


@dataclass(frozen=True)
class Effect:
    """A contrast, with the role of its curve and the curves that share its band. A bare contrast is a plain effect.

    Attributes:
        contrast: A tuple of names of moments, a `WeightedSum`, a `Ratio` or `Bounds`.
        role: "effect"; "placebo", which must be 0 if the method is right, and which `fit.test("placebo")` tests;
            "level", a quantile of the outcome, which gets no p-value; or "auxiliary", such as an intercept. Tests of
            the effects leave out the placebos and the auxiliary curves.
        band_over: The name of a label. The curves that differ only in it share one uniform band.

    Examples:
        >>> from qtekit.extend import Effect
        >>> effects = {"quantile": [Effect((name,), role="level", band_over="age") for name in ("at_30", "at_60")]}
    """

    contrast: Contrast | tuple[str, ...]
    role: str = "effect"
    band_over: str = ""

    def __post_init__(self) -> None:
        check_choice("role", self.role, ROLES)


def as_contrast(value: Any) -> Contrast:
    """Spell out the short form."""
    if isinstance(value, Contrast):
        return value
    if isinstance(value, tuple | list) and len(value) in (1, 2) and all(isinstance(name, str) for name in value):
        return WeightedSum(*zip((1, -1), value, strict=False))
    raise InputError(
        f"A contrast must be a tuple of one or two names of moments, a WeightedSum, a Ratio or Bounds; got {value!r}."
    )


def operands(contrast: Contrast) -> list[Operand]:
    if isinstance(contrast, WeightedSum):
        return [part for _, part in contrast.terms]
    if isinstance(contrast, Ratio):
        return [contrast.numerator, contrast.denominator]
    return [contrast.low, contrast.high, *([] if contrast.estimate is None else [contrast.estimate])]


def within(operand: Operand) -> Iterator[Operand]:
    """The operand, and all that it is made of."""
    yield operand
    for part in [] if isinstance(operand, str) else operands(operand):
        yield from within(part)


def names_in(operand: Operand) -> list[str]:
    """The solutions that it reads."""
    return list(dict.fromkeys(part for part in within(operand) if isinstance(part, str)))


def renamed(operand: Operand, rename: Callable[[str], str]) -> Any:
    """The same contrast of solutions with other names."""
    if isinstance(operand, str):
        return rename(operand)
    inner = [renamed(part, rename) for part in operands(operand)]
    if isinstance(operand, WeightedSum):
        return WeightedSum(*zip((weight for weight, _ in operand.terms), inner, strict=True), labels=operand.labels)
    if isinstance(operand, Ratio):
        return Ratio(inner[0], inner[1], percent=operand.percent, null=operand.null, labels=operand.labels)
    return Bounds(inner[0], inner[1], estimate=inner[2] if len(inner) > 2 else None, labels=operand.labels)


def weights_of(operand: Operand) -> dict[str, float] | None:
    """The weight of each solution that does not cancel, or None if the operand is no plain sum of solutions."""
    if isinstance(operand, str):
        return {operand: 1.0}
    if not isinstance(operand, WeightedSum):
        return None
    total: dict[str, float] = {}
    for weight, part in operand.terms:
        inner = weights_of(part)
        if inner is None:
            return None
        total |= {name: total.get(name, 0) + weight * own for name, own in inner.items()}
    largest = max(abs(weight) for weight, _ in operand.terms)
    return {name: weight for name, weight in total.items() if abs(weight) > 1e-12 * largest}


def short_form(operand: Operand) -> tuple[str, ...] | None:
    """The tuple of names that means the same, if there is one."""
    weights = weights_of(operand) or {}
    names = sorted(weights, key=lambda name: -weights[name])
    return tuple(names) if [weights[name] for name in names] in ([1], [1, -1]) else None


def _operand(value: Any) -> Operand:
    return value if isinstance(value, str) else as_contrast(value)


def _unbounded(value: Any, owner: str) -> Operand:
    operand = _operand(value)
    if any(isinstance(part, Bounds) for part in within(operand)):
        raise InputError(f"{owner} cannot be made of Bounds. Put Bounds outermost, around one contrast for each end.")
    return operand
