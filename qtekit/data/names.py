"""The words that stand for the user's columns, and their values, in summaries, figures and tables."""

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qtekit.base.errors import InputError, listed, suggestion
from qtekit.data.frames import Table

_NEEDS_COLUMN_NAME = re.compile(r"(?i)[-+.\de]*\d|true|false|yes|no|[yntf]|other")
_WITH_VALUE = re.compile(r"(?s)(.+?)\[(.*)\]")
_DUMMY = re.compile(r"(?s)(?:C\(`?(.+?)`?(?:,.*)?\)|`?(.+?)`?)\[(?:T\.)?(.*)\]")
_PRODUCT = re.compile(r" × |:(?![^\[(]*[\])])")
_IDENTIFIER = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)(?![\w(=.])")


@dataclass(frozen=True)
class Names:
    """The labels of columns and their values. A column without a label is shown by its name.

    Attributes:
        given: The user's `labels`. A key is the name of a column, or "column[value]" for one of its values.
        columns: The name of the column that has each role, or that declares a part of the design.
        covariates: The names of all columns that covariates are made from.
    """

    given: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    covariates: frozenset[str] = frozenset()

    def column(self, name: Hashable) -> str:
        return self.given.get(str(name), str(name))

    def value(self, name: Hashable, value: str) -> str:
        """One value of a column, as in "Trained" or "train = 1"."""
        return self.given.get(f"{name}[{value}]", f"{self.column(name)} = {value}")

    def bare_value(self, name: Hashable, value: str) -> str:
        """The same where the column is named beside it, as in "Trained" or "1"."""
        return self.given.get(f"{name}[{value}]", value)

    def arm(self, name: Hashable, value: str) -> str:
        """A value such as "placebo" names its arm. A number, or yes or no, needs the column beside it."""
        return self.value(name, value) if _NEEDS_COLUMN_NAME.fullmatch(value) else self.bare_value(name, value)

    def term(self, name: str) -> str:
        """A column of the covariates' matrix: a plain one, a category, a product, or a formula's function."""
        if name in self.given or name in self.covariates:
            return self.column(name)
        like_products = tuple(f"{column}[" for column in self.covariates if _PRODUCT.search(column))
        if len(parts := _PRODUCT.split(name)) > 1 and not name.startswith(like_products):
            return " × ".join(map(self.term, parts))
        if (dummy := _DUMMY.fullmatch(name)) and (column := dummy[1] or dummy[2]) in self.covariates:
            value = re.sub(r"^(-?\d+)\.0$", r"\1", dummy[3])  # a formula sees whole numbers as floats
            return f"{self.column(column)} is missing" if value == "missing" else self.value(column, value)
        return _IDENTIFIER.sub(lambda found: self.given.get(found[1] or found[2], found[0]), name)


def checked_labels(labels: Any, table: Table) -> dict[str, str]:
    """A label may be for any column of the data, so that one dict can serve a whole study."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise InputError(f"labels must be a dict, such as {{'re78': 'Earnings in 1978'}}; got {labels!r}.")
    for key, label in labels.items():
        if not isinstance(label, str) or not label.strip():
            raise InputError(
                f"labels: the words for {key!r} must be a text that is not empty; got {label!r}. "
                f"To name one of its values, write {{{f'{key}[1]'!r}: 'Words'}}."
            )
        parts = _WITH_VALUE.fullmatch(key) if isinstance(key, str) else None
        if key not in table and not (parts and (parts[1] in table or parts[1] in map(str, table.names))):
            raise InputError(f"labels: the data has no column {key!r}. {suggestion(key, table.names)}")
    return {str(key): label for key, label in labels.items()}


def check_values(names: Names, values: Mapping[str, Collection[str]]) -> None:
    """Refuse the label of a value that an arm's or a category's column does not have."""
    for key in names.given:
        parts = _WITH_VALUE.fullmatch(key)
        if parts and key not in names.covariates and parts[2] not in values.get(parts[1], [parts[2]]):
            raise InputError(
                f"labels: the column {parts[1]!r} has no value {parts[2]!r}. It has {listed(values[parts[1]], 20)}."
            )
