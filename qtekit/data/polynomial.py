"""Full polynomials of covariates, as in Trinh's section 5.2."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from qtekit.checks import check_integer
from qtekit.data.features import Features, check_size, redundant
from qtekit.errors import InputError


@dataclass(frozen=True, repr=False)
class Polynomial:
    columns: tuple[Hashable, ...]
    degree: int

    def __repr__(self) -> str:
        return f"qk.polynomial({list(self.columns)!r}, {self.degree})"

    def expand(self, base: Features, argument: str) -> Features:
        """Columns with more than two values are standardised first, which keeps their powers from being collinear."""
        rows, count = base.values.shape
        check_size(rows, math.comb(count + self.degree, count) - 1, argument)
        is_dummy = np.isin(base.values, (0, 1)).all(axis=0)
        spread = base.values.std(axis=0)
        x = np.where(is_dummy, base.values, (base.values - base.values.mean(axis=0)) / np.where(spread > 0, spread, 1))
        products = []
        for degree in range(2, self.degree + 1):
            for factors in combinations_with_replacement(range(count), degree):
                name = ":".join(base.names[k] + (f"^{power}" * (power > 1)) for k, power in Counter(factors).items())
                products.append((name, x[:, factors].prod(axis=1)))
        whole = Features.join([Features(x, base.names), Features.of(products, rows)], rows)
        return whole.keep(redundant(whole)[0] | (np.arange(len(whole.names)) < count))


def polynomial(columns: Sequence[Hashable], degree: int = 2) -> Polynomial:
    """Covariates that stand for all powers and products of `columns` up to `degree`.

    Categories become dummies first. Products that earlier terms explain, such as the square of a dummy, are left out.
    """
    check_integer("degree", degree, 1, 10)
    if isinstance(columns, str) or not len(columns):
        raise InputError(f"polynomial needs a list of column names; got {columns!r}.")
    return Polynomial(tuple(columns), degree)
