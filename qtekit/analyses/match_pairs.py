"""Forms matched pairs for a new experiment."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import check_integer
from qtekit.base.errors import InputError, listed
from qtekit.base.notices import announce
from qtekit.base.seeds import seed_or_new
from qtekit.data.design.matching import best_pairs, standardise
from qtekit.data.encoding import covariates
from qtekit.data.frames import Table


def match_pairs(
    data: Any,
    on: Sequence[Hashable] | str,
    *,
    seed: int | None = None,
    pair: str = "pair",
    treatment: str = "treatment",
) -> Any:
    """Pair up similar rows, and treat one of each pair at random.

    Distance is Euclidean between the standardised variables. The matching has the least total distance for one
    variable, or for up to 1,000 rows. Beyond that, rows are split at medians and neighbouring pairs exchange partners.

    Args:
        data: A pandas or polars frame, or the path of a file, with an even number of rows.
        on: The columns to match on. Pass the same ones as `matched_on` in the analysis.
        seed: Decides who is treated. A pandas frame keeps it in `.attrs["seed"]`.
        pair: The name of the new column of pair ids.
        treatment: The name of the new 0/1 column.

    Returns:
        A copy of the frame, in the same order, with the two new columns.

    Examples:
        >>> people = pd.DataFrame({"age": [20, 61, 22, 60]})
        >>> paired = qk.match_pairs(people, on=["age"], seed=1)
        >>> paired.groupby("pair")["age"].agg(list).tolist()
        [[20, 22], [61, 60]]
        >>> paired.groupby("pair")["treatment"].sum().tolist()
        [1, 1]
    """
    table, seed = Table(data), seed_or_new(seed)
    check_integer("seed", seed, 0)
    taken = [name for name in (pair, treatment) if name in table.names or pair == treatment]
    if taken:
        raise InputError(f"The name {listed(taken)} is taken. Name the new columns with pair= and treatment=.")
    table.hold(table.names)
    couples = best_pairs(standardise(_points(table, on)))
    ids, treated = np.empty(couples.size, int), np.zeros(couples.size, int)
    ids[couples] = np.arange(1, len(couples) + 1)[:, None]
    treated[couples[np.arange(len(couples)), np.random.default_rng(seed).integers(2, size=len(couples))]] = 1
    result = table.with_columns({pair: ids, treatment: treated})
    announce(table.notes)
    if isinstance(result, pd.DataFrame):
        result.attrs["seed"] = seed
    return result


def _points(table: Table, on: Any) -> np.ndarray:
    terms, needed = covariates.resolve(on, table, "on")
    if not needed:
        raise InputError(f"on must name at least one column; got {on!r}.")
    columns = table.select(needed)
    incomplete = [name for name, series in columns.items() if series.isna().any()]
    if incomplete:
        raise InputError(f"on: values are missing in {listed(incomplete)}. Fill them, or match on other columns.")
    rows = len(columns[needed[0]])
    if rows % 2:
        raise InputError(f"Pairs need an even number of rows; got {rows:,}. Leave one out, or add one.")
    encoder, features = covariates.Encoder.fit(terms, columns, rows, "on", [])
    constant = [name for name, series in encoder.columns.items() if series.nunique() == 1]
    if constant:
        raise InputError(
            f"on: {listed(constant)} is the same in every row, so it cannot guide the matching. Leave it out."
        )
    if not np.all(encoder.kept):
        raise InputError("on: some of the variables are collinear, so they would count twice. Leave one out.")
    return features.values
