"""Labels, which tell the curves of one result apart: `group`, `arm`, and those of an estimand."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from qtekit.base.errors import InputError

Label: TypeAlias = str | int | float | bool
Labels: TypeAlias = Mapping[str, Label]

_USUAL_ORDER = ("outcome", "group", "arm", "versus")
# The other columns of a result's tables.
_TAKEN = (
    *("fit", "effect", "potential_outcome", "quantile", "value", "estimate", "std_error", "p_value"),
    *("cdf", "density", "mass"),
    *(f"{kind}_{end}" for kind in ("conf", "band", "bound", "mass") for end in ("low", "high")),
)


def checked_labels(labels: Mapping[str, Any] | None) -> dict[str, Label]:
    """Return labels whose values are plain text or numbers, as a table and a saved file can hold."""
    if labels is not None and not isinstance(labels, Mapping):
        raise InputError(f"labels must be a dict, such as {{'group': 'women'}}; got {labels!r}.")
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in (labels or {}).items()}
    for name, value in plain.items():
        if not isinstance(name, str) or not name.isidentifier() or name in _TAKEN:
            raise InputError(f"labels: {name!r} cannot name a label. Use one word that no column of a table has.")
        if not isinstance(value, str | int | float) or (isinstance(value, float) and not math.isfinite(value)):
            raise InputError(f"labels: {name} must be a text or a finite number; got {value!r}. Convert it with str().")
    return plain


def shared_labels(several: Sequence[Labels]) -> dict[str, Label]:
    """The labels on which all agree."""
    return {name: value for name, value in several[0].items() if all(each.get(name) == value for each in several)}


def label_names(several: Iterable[Labels]) -> list[str]:
    """The names that any of them has, in the order of a table's columns."""
    names = list(dict.fromkeys(name for labels in several for name in labels))
    return [name for name in _USUAL_ORDER if name in names] + [name for name in names if name not in _USUAL_ORDER]


def label_text(value: object) -> str:
    """A label as a user would write it: 1 and not 1.0."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
