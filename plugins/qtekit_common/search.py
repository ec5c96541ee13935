"""A forward search: add the terms with the best evidence, fit again, and look at the new residuals."""

from __future__ import annotations

import numpy as np

from qtekit.extend import Array
from qtekit_common.ridge import Ridge, fit_ridges
from qtekit_common.rows import Rows
from qtekit_common.screening import LEAST_EVIDENCE, Screen
from qtekit_common.terms import Factor, SumOfTerms, Term, columns_of, term

ROUNDS = 6
_OF_BEST = 0.3  # weak evidence waits for the next round, as it may be the shadow of a strong term
_IDLE = 0.05


def as_terms(line: Ridge, rows: Rows) -> SumOfTerms:
    terms = [term(Factor(column, "power")) for column in range(len(line.slopes))]
    return _pruned(terms, line, rows.inputs.plain, line.predict(rows.inputs.plain))


def worth_searching(rows: Rows, line: Ridge, curved: Array) -> bool:
    """Whether any term would enter."""
    found = Screen.of(rows, line.predict(rows.inputs.plain), as_terms(line, rows), curved).candidates()
    return any(each.evidence > LEAST_EVIDENCE for each in found)


def search(rows: Rows, line: Ridge, curved: Array) -> SumOfTerms:
    """Start from the sparse linear fit `line`."""
    model, fit, seen = as_terms(line, rows), line.predict(rows.inputs.plain), set[Term]()
    blocks: dict[Term, Term] = {}  # for each term of a block, the first one
    for _ in range(ROUNDS):
        found = [each for each in Screen.of(rows, fit, model, curved).candidates() if not seen.issuperset(each.terms)]
        least = max(LEAST_EVIDENCE, _OF_BEST * max((each.evidence for each in found), default=0))
        found = [each for each in found if each.evidence > least]
        if not found:
            break
        blocks |= {own: each.terms[0] for each in found if each.is_block for own in each.terms if own not in seen}
        new = [own for each in found for own in each.terms if own not in seen]
        seen.update(new)
        terms = list(dict.fromkeys([*model.terms, *new]))
        numbers: dict[tuple[bool, Term], int] = {}
        shared = np.array([numbers.setdefault((own in blocks, blocks.get(own, own)), len(numbers)) for own in terms])
        columns = columns_of(terms, rows.inputs)
        ridge = fit_ridges(columns, rows, fit, shared)[1]
        fit = ridge.predict(columns)
        model = _pruned(terms, ridge, columns, fit)
    return model


def _pruned(terms: list[Term], ridge: Ridge, columns: Array, fit: Array) -> SumOfTerms:
    kept, margin = ridge.sizes > _IDLE, np.ptp(fit) / 2
    intercept = ridge.intercept + columns.mean(axis=0) @ (ridge.slopes * ~kept)
    bounds = fit.min() - margin, fit.max() + margin
    return SumOfTerms(
        [terms[k] for k in np.flatnonzero(kept)], intercept, ridge.slopes[kept], ridge.sizes[kept], bounds
    )
