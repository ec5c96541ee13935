"""What qtekit raises and warns with."""

import difflib
from collections.abc import Iterable
from functools import cache
from typing import Any


class QtekitError(Exception):
    """Base of every error that qtekit raises on purpose."""


class InputError(QtekitError, ValueError):
    """The data or an argument cannot be used."""


class RowError(InputError):
    """A value in one row cannot be used. `row` counts from 0, and `places` are the words that say where it is."""

    row: int
    places: list[str]

    @classmethod
    def at(cls, row: int, fault: str, advice: str, place: str = " (first in row {})") -> "RowError":
        """The `place` follows the `fault`, with the row's number from 1."""
        place = place.format(row + 1)
        error = cls(f"{fault}{place}. {advice}".strip())
        error.row, error.places = int(row), [place]
        return error

    def add_place(self, sentence: str) -> None:
        self.places.append(f" {sentence}")
        self.args = (f"{self} {sentence}",)

    def without_places(self) -> InputError:
        message = str(self)
        for place in self.places:
            message = message.replace(place, "")
        return InputError(message)


class PluginError(InputError):
    """A plugin cannot be found, loaded or fitted, or it returned something invalid."""


class QtekitWarning(UserWarning):
    """A warning about a result. The result keeps it too, in `fit.warnings`.

    Attributes:
        code: Which kind of warning it is, such as "poor_overlap".
    """

    code = ""

    @staticmethod
    @cache
    def of(code: str) -> "type[QtekitWarning]":
        """The category of the warnings with one code, for `warnings.filterwarnings` and `pytest.warns`."""
        return type(f"QtekitWarning[{code}]", (QtekitWarning,), {"code": code, "__module__": __name__})

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.code, self.args)  # pickle cannot find such a category by its name


def _unpickled(code: str, args: tuple[Any, ...]) -> QtekitWarning:
    return (QtekitWarning.of(code) if code else QtekitWarning)(*args)


def listed(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values, and count the others."""
    items = [value.item() if hasattr(value, "item") else value for value in values]
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def close_match(name: object, known: Iterable[object]) -> str:
    """Ask whether the nearest known value was meant, or say nothing if none is near."""
    folded = {str(option).casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f"Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def suggestion(name: object, known: Iterable[object]) -> str:
    """Name the nearest known value, or else list them."""
    options = list(known)
    if hint := close_match(name, options):
        return hint
    return f"Choose from {listed(options, 20)}." if options else "There is none to choose from."
