"""Turns a list of columns or a formula into a numeric matrix."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, counted, listed
from qtekit.base.notices import Notice
from qtekit.data.columns import as_numbers, as_text
from qtekit.data.encoding.formulas import evaluate, read_formula
from qtekit.data.encoding.kinds import days, typed
from qtekit.data.encoding.polynomials import Polynomial
from qtekit.data.encoding.spelling import Formula
from qtekit.data.features import Features, redundant
from qtekit.data.frames import Table
from qtekit.data.limits import check_size

Terms = list[Hashable] | Formula | Polynomial


def resolve(
    terms: Any, table: Table, argument: str, taken: Collection[Hashable] | None = None
) -> tuple[Terms, list[Hashable]]:
    """Return the terms as a list or a formula, and the columns that they read.

    With `taken`, the columns that have other roles, a formula's dot stands for the rest.
    """
    if isinstance(terms, str) and terms not in table:
        terms, needed = read_formula(terms, table, argument, taken)
    elif isinstance(terms, Polynomial):
        needed = list(terms.columns)
        check_size(table.rows, math.comb(len(needed) + terms.degree, terms.degree) - 1, argument)
    elif terms is None or isinstance(terms, str):
        terms = needed = [] if terms is None else [terms]
    elif isinstance(terms, Iterable) and not isinstance(terms, pd.DataFrame | Mapping):
        terms = needed = sorted(terms, key=str) if isinstance(terms, set | frozenset) else list(terms)
    else:
        raise InputError(f"{argument} must be a list of column names or a formula; got a {type(terms).__name__}.")
    for name in needed:
        if isinstance(name, str) and name not in table and " + " in name:
            raise InputError(
                f"{argument}: the data has no column {name!r}. If it is a formula, pass it as a text and not "
                "in a list, or on the command line start it with ~."
            )
        table.check(name, argument)
    repeated = [name for name, count in Counter(needed).items() if count > 1]
    if repeated:
        raise InputError(f"{argument} names {listed(repeated)} more than once. Give each column once.")
    check_size(table.rows, len(needed), argument)
    return terms, needed


@dataclass(frozen=True, eq=False)
class Encoder:
    """Gives new rows the matrix that the training rows got.

    Numbers stay as they are, dates become days, and a category becomes dummies for all levels but the first.

    Attributes:
        columns: The training columns, as numbers or categories, with their missing values.
        learned: What a formula or a polynomial learned from them.
        kept: The columns of the matrix that are neither constant nor collinear.
    """

    terms: Terms
    argument: str
    columns: Mapping[Hashable, pd.Series]
    learned: Any = None
    kept: Array | None = None

    @classmethod
    def fit(
        cls, terms: Terms, columns: Mapping[Hashable, pd.Series], rows: int, argument: str, warnings: list[Notice]
    ) -> tuple[Encoder, Features]:
        encoder = cls(terms, argument, {name: typed(series, argument, warnings) for name, series in columns.items()})
        for name, series in encoder.columns.items():
            if series.isna().all():
                raise InputError(f"{argument}: the column {name!r} is missing in every row. Leave it out.")
            if columns[name].dtype.kind not in "mM" and _is_serial(series):
                message = f"The covariate {name!r} looks like an id, as no two rows share its whole numbers."
                warnings.append(Notice("id_as_covariate", f"{message} If it is one, leave it out."))
            if series.hasnans:
                gaps = int(series.isna().sum())
                how = "made a category of their own" if series.dtype == "category" else "set to the median and flagged"
                warnings.append(Notice("filled_covariates", f"{counted(gaps, 'missing value')} of {name!r}: {how}."))
        features, learned = encoder._build(encoder.columns, rows)
        kept, dropped = redundant(features)
        warnings.extend(
            Notice("dropped_covariates", f"Dropped from {argument} as {why}: {listed(names, 20)}.")
            for why, names in dropped.items()
            if names
        )
        return replace(encoder, learned=learned, kept=kept), features.keep(kept)

    def read(self, table: Table) -> dict[Hashable, pd.Series]:
        """The columns of new data, with the types and categories of the training columns."""
        for name in self.columns:
            table.check(name, "new_data")
        with table.naming_rows():
            return self.alike(table.select(list(self.columns)))

    def alike(self, columns: Mapping[Hashable, pd.Series]) -> dict[Hashable, pd.Series]:
        found = {name: _like(trained, columns[name]) for name, trained in self.columns.items()}
        for name, series in found.items():
            if series.hasnans and not self.columns[name].hasnans:
                raise InputError(
                    f"new_data: the column {name!r} has gaps, where the training rows had none. Fill them."
                )
        return found

    def features(self, columns: Mapping[Hashable, pd.Series]) -> Features:
        """From the columns that `read` returns."""
        return self._build(columns, len(next(iter(columns.values()))))[0].keep(np.asarray(self.kept))

    def _build(self, columns: Mapping[Hashable, pd.Series], rows: int) -> tuple[Features, Any]:
        filled = dict(columns)
        flags = {}
        learned = None
        for name, trained in ((name, series) for name, series in self.columns.items() if series.hasnans):
            if trained.dtype == "category":
                level = "(missing)" if "(missing)" not in trained.cat.categories else "(missing value)"
                filled[name] = columns[name].cat.add_categories([level]).fillna(level)
            else:
                filled[name] = columns[name].fillna(trained.median())
                flags[f"{name}[missing]"] = columns[name].isna().to_numpy()
        if isinstance(self.terms, Formula):
            features, learned = evaluate(self.terms, self.learned, filled, rows, self.argument)
        else:
            width = sum(len(each.cat.categories) if each.dtype == "category" else 1 for each in filled.values())
            check_size(rows, width, self.argument)
            features = Features.of([pair for series in filled.values() for pair in _expand(series)], rows)
        if isinstance(self.terms, Polynomial):
            features, learned = self.terms.expand(features, self.learned, self.argument)
        if flags:
            features = Features(np.column_stack([features.values, *flags.values()]), (*features.names, *flags))
        return features, learned


def _is_serial(series: pd.Series) -> bool:
    """Whether it looks like an id: different whole numbers that are almost consecutive, or are named as an id."""
    if series.dtype == "category" or len(series) < 30 or not (series[:100] % 1 == 0).all() or not series.is_unique:
        return False
    named = re.search(r"(?i:(^|[^a-z])(id|key))$|[a-z]I[dD]$", str(series.name))
    return bool(named or series.max() - series.min() < 2 * len(series))


def _like(trained: pd.Series, series: pd.Series) -> pd.Series:
    if trained.dtype != "category":
        return (
            days(series) if series.dtype.kind in "mM" else pd.Series(as_numbers(series, "new_data"), name=series.name)
        )
    known = {as_text(label): code for code, label in enumerate(trained.cat.categories)}
    codes, labels = pd.factorize(series)
    unseen = [label for label in labels if as_text(label) not in known]
    if unseen:
        raise InputError(
            f"new_data: the column {series.name!r} has {listed(unseen)}, which the training rows lack. "
            f"Its categories are {listed(trained.cat.categories, 20)}."
        )
    codes = np.array([*(known[as_text(label)] for label in labels), -1])[codes]
    return pd.Series(pd.Categorical.from_codes(codes, dtype=trained.dtype), name=series.name)


def _expand(series: pd.Series) -> list[tuple[str, Array]]:
    if series.dtype != "category":
        return [(str(series.name), series.to_numpy(dtype=float))]
    levels, codes = list(enumerate(series.cat.categories)), series.cat.codes.to_numpy()
    return [(f"{series.name}[{as_text(label)}]", codes == code) for code, label in levels[1:] or levels]
