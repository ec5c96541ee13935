"""The public call for multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from qtekit.analyses.pooling.rubin import pooled
from qtekit.base.errors import InputError
from qtekit.base.notices import announce
from qtekit.base.workers import one_blas_thread
from qtekit.result import Result, findings_of


def pool(fits: Iterable[Result]) -> Result:
    """Combine the fits to several imputed copies of the data, by Rubin's rules.

    Args:
        fits: Two or more results of the same call, each on one copy. They may have been saved and loaded.

    Returns:
        A `Result` whose intervals, bands and tests allow for the imputation. Like a loaded one it has no data and no
            models, and its diagnostics are those of the first fit.

    Examples:
        Each copy fills the gaps with outcomes drawn from a bootstrap sample of the same arm.

        >>> data, rng = qk.simulation.design("lost").sample(1000, seed=1), np.random.default_rng(1)
        >>> def filled(y): return y.fillna(pd.Series(rng.choice(rng.choice(y.dropna(), len(y)), len(y)), y.index))
        >>> copies = [data.assign(y=data.groupby("t")["y"].transform(filled)) for _ in range(5)]
        >>> fits = [qk.qte(copy, "y", "t", seed=1) for copy in copies]
        >>> qk.pool(fits).at(0.5).std_error > fits[0].at(0.5).std_error
        True
    """
    given = list(fits) if isinstance(fits, Iterable) and not isinstance(fits, str | Mapping) else []
    if len(given) < 2 or not all(isinstance(each, Result) for each in given):
        raise InputError("fits must be a list of two or more results, one for each imputed copy of the data.")
    with one_blas_thread():
        found = pooled([findings_of(each, with_diagnostics=not place) for place, each in enumerate(given)])
    told = [message for each in given for message in findings_of(each).warnings]
    return Result(replace(found, warnings=announce(found.warnings, told)))
