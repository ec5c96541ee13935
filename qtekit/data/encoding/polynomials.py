"""Full polynomials of covariates, as in Trinh's section 5.2."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from qtekit.base.checks import check_integer
from qtekit.base.errors import InputError
from qtekit.data.features import Features, check_size, redundant


@dataclass(frozen=True, repr=False)
class Polynomial:
    columns: tuple[Hashable, ...]
    degree: int

    def __repr__(self) -> str:
        return f"qk.polynomial({list(self.columns)!r}, {self.degree})"

    def expand(self, base: Features, known: Any, argument: str) -> tuple[Features, Any]:
        """Return the terms, and what to give as `known` for new rows.

        Columns other than dummies are standardised first, which keeps their powers from being collinear.
        """
        rows, count = base.values.shape
        check_size(rows, math.comb(count + self.degree, count) - 1, argument)
        plain = np.isin(base.values, (0, 1)).all(axis=0) | (np.ptp(base.values, axis=0) == 0)
        own = np.where(plain, 0, base.values.mean(axis=0)), np.where(plain, 1, base.values.std(axis=0)), None
        centre, scale, kept = known or own
        x, terms = (base.values - centre) / scale, []
        for factors in (
            f for degree in range(1, self.degree + 1) for f in combinations_with_replacement(range(count), degree)
        ):
            name = ":".join(base.names[k] + f"^{power}" * (power > 1) for k, power in Counter(factors).items())
            terms.append((name, x[:, factors].prod(axis=1)))
        whole = Features.of(terms, rows)
        kept = redundant(whole)[0] | (np.arange(len(terms)) < count) if kept is None else kept
        return whole.keep(kept), (centre, scale, kept)


def polynomial(columns: Sequence[Hashable], degree: int = 2) -> Polynomial:
    """Covariates that stand for all powers and products of `columns` up to `degree`.

    Categories become dummies first. Products that earlier terms explain, such as the square of a dummy, are left out.
    """
    check_integer("degree", degree, 1, 10)
    if isinstance(columns, str) or not len(columns):
        raise InputError(f"polynomial needs a list of column names; got {columns!r}.")
    return Polynomial(tuple(columns), degree)
