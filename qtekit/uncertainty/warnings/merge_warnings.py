"""Says which outcome and group a warning is about, and gives a doubt that many of them share only once."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qtekit.base.formats import EVERYONE, joined
from qtekit.equations.labels import Labels

MOST_NAMED = 6


def heading(warning: str) -> str:
    """What tells a kind of warning from others, whatever its figures."""
    return warning.partition(":")[0].partition(" (")[0]


def place_words(labels: Labels) -> str:
    """An outcome in a group, as in "wage in the group north"."""
    group = labels.get("group")
    where = [] if group is None else ["all groups together" if group == EVERYONE else f"the group {group}"]
    return " in ".join([*([str(labels["outcome"])] if "outcome" in labels else []), *where])


def located(found: Sequence[tuple[Labels, Sequence[str]]], kind: Callable[[str], str] = heading) -> list[str]:
    """`found` has the warnings of each part. Of those of one `kind`, the first speaks for all parts."""
    if len(found) == 1:
        return list(found[0][1])
    places: dict[tuple[str, int], list[tuple[str, str]]] = {}
    for labels, messages in found:
        kinds = [kind(message) for message in messages]
        for index, message in enumerate(messages):
            places.setdefault((kinds[index], kinds[:index].count(kinds[index])), []).append(
                (place_words(labels), message)
            )
    return [_with_places(own, len(found)) for own in places.values()]


def _with_places(found: Sequence[tuple[str, str]], parts: int) -> str:
    first = found[0][1]
    same, alike = ([place for place, message in found if (message == first) == is_same] for is_same in (True, False))
    if len(same) == parts or (len(found) == 1 and repr(same[0]) in first):
        return first
    return f"{first} This is about {_some(same)}." + (f" The like holds for {_some(alike)}." if alike else "")


def _some(places: Sequence[str]) -> str:
    more = [f"{len(places) - MOST_NAMED} more"] * (len(places) > MOST_NAMED)
    return joined([*places[:MOST_NAMED], *more])
