"""Full polynomials of covariates, as in Trinh's section 5.2."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit.base.checks import check_integer
from qtekit.base.errors import InputError
from qtekit.data.features import Features, redundant
from qtekit.data.limits import check_size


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
        from sklearn.preprocessing import PolynomialFeatures

        rows, count = base.values.shape
        check_size(rows, math.comb(count + self.degree, count) - 1, argument)
        plain = np.isin(base.values, (0, 1)).all(axis=0) | (np.ptp(base.values, axis=0) == 0)
        learned = np.where(plain, 0, base.values.mean(axis=0)), np.where(plain, 1, base.values.std(axis=0)), None
        centre, scale, kept = known or learned
        expansion = PolynomialFeatures(self.degree, include_bias=False).set_output(transform="default")
        values = expansion.fit_transform((base.values - centre) / scale)
        whole = Features(values, tuple(_name(base.names, powers) for powers in expansion.powers_))
        kept = redundant(whole)[0] | (np.arange(len(whole.names)) < count) if kept is None else kept
        return whole.keep(kept), (centre, scale, kept)


def _name(names: Sequence[str], powers: Sequence[int]) -> str:
    used = [(name, power) for name, power in zip(names, powers, strict=True) if power]
    return ":".join(f"{name}^{power}" if power > 1 else name for name, power in used)


def polynomial(columns: Sequence[Hashable], degree: int = 2) -> Polynomial:
    """Covariates that stand for all powers and products of `columns` up to `degree`.

    Categories become dummies first. Products that earlier terms explain, such as the square of a dummy, are left out.

    Args:
        columns: The names of the columns.
        degree: The highest total power, from 1 to 10.

    Returns:
        An object to pass as `covariates`.

    Examples:
        >>> data, terms = qk.datasets.load("pension"), qk.polynomial(["inc", "age"], degree=2)
        >>> fit = qk.qte(data, "nettfa", "e401k", terms, propensity="logit", outcome_model="location_scale")
        >>> fit.diagnostics().balance.query("kind == 'covariate'")["covariate"].tolist()
        ['inc', 'age', 'inc^2', 'inc:age', 'age^2']
    """
    check_integer("degree", degree, 1, 10)
    if isinstance(columns, str) or not len(columns):
        raise InputError(f"polynomial needs a list of column names; got {columns!r}.")
    return Polynomial(tuple(columns), degree)
