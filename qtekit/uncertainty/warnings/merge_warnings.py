"""Says which outcome and group a warning is about, and gives one that many of them share only once."""

from collections.abc import Sequence

from qtekit.base.formats import EVERYONE, joined
from qtekit.base.notices import Notice, by_kind
from qtekit.equations.labels import Labels

MOST_NAMED = 6


def place_words(labels: Labels) -> str:
    """An outcome in a group, as in "wage in the group north"."""
    group = labels.get("group")
    where = [] if group is None else ["all groups together" if group == EVERYONE else f"the group {group}"]
    return " in ".join([*([str(labels["outcome"])] if "outcome" in labels else []), *where])


def merged(found: Sequence[tuple[Labels, Sequence[Notice]]], *, same_text: bool = False) -> list[Notice]:
    """The warnings of all parts as one list. The first of each kind, or with the `same_text`, stands for the rest."""
    if len(found) == 1:
        return list(found[0][1])
    places: dict[object, list[tuple[str, Notice]]] = {}
    for labels, warnings in found:
        for kind, warning in by_kind(warnings).items():
            places.setdefault(warning if same_text else kind, []).append((place_words(labels), warning))
    return [_with_places(alike, len(found)) for alike in places.values()]


def _with_places(found: Sequence[tuple[str, Notice]], parts: int) -> Notice:
    first = found[0][1]
    same, alike = ([place for place, message in found if (message == first) == is_same] for is_same in (True, False))
    if len(same) == parts or (len(found) == 1 and repr(same[0]) in first):
        return first
    others = f" The like holds for {abridged(alike)}." if alike else ""
    return Notice(first.code, f"{first} This is about {abridged(same)}.{others}")


def abridged(items: Sequence[str], most: int = MOST_NAMED) -> str:
    """The first few items and a count of the rest, as in "a, b and 3 more"."""
    return joined(items if len(items) <= most else [*items[:most], f"{len(items) - most} more"])
