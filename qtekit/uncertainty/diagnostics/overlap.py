"""The probabilities that weight rows: row by row, and their spread in each arm."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.data.counts import each_copy, quantiles_of_copies
from qtekit.equations.nuisances import Probability
from qtekit.fitting.parts import Part
from qtekit.uncertainty.diagnostics.balance import arm_values

BINS = 40
_SHORT_RANGES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)


def probabilities(part: Part) -> Iterator[tuple[str, Probability, Array, Array]]:
    """The probabilities that weight rows, each with its rows and its predictions for them."""
    for name, request in part.plan.requests.items():
        if isinstance(request, Probability) and request.shows_overlap:
            rows = np.arange(len(part.design)) if request.among is None else np.flatnonzero(request.among)
            yield name, request, rows, np.mean([split.prediction(name)[rows] for split in part.splits], axis=0)


def propensities(part: Part) -> pd.DataFrame:
    """The table of `fit.propensities()` for one part, with a row for each copy of a histogram's row."""
    name = part.plan.sample.names.columns.get("counts")
    return _joined([table.iloc[each_copy(table.pop("copies").to_numpy(), name)] for table in _by_nuisance(part)])


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    empty = pd.DataFrame(columns=["nuisance", "row", "arm", "raw", "clipped"])
    return pd.concat(tables, ignore_index=True) if tables else empty


def _by_nuisance(part: Part) -> Iterator[pd.DataFrame]:
    """The probability of each of many arms is a `nuisance` of its own, such as "propensity_B"."""
    sample, copies = part.plan.sample, part.design.counts
    for name, request, rows, raw in probabilities(part):
        arms, positions = request.target[rows].astype(int), rows if sample.positions is None else sample.positions[rows]
        if request.classes:
            arms = np.array(arm_values(part.plan) if request.assignment else request.classes)[arms]
        index = {} if sample.index is None else {"index": sample.index.to_flat_index()[positions]}
        for code, label in enumerate([f"{name}_{each}" for each in request.classes] or [name]):
            pick = (rows, code) if request.classes else rows
            clipped = np.mean([_clipped(part, split.prediction(name))[pick] for split in part.splits], axis=0)
            values = {"raw": raw[:, code] if request.classes else raw, "clipped": clipped}
            keys = {"nuisance": label, "row": positions, "arm": arms}
            yield pd.DataFrame({**keys, **values, **index, "copies": copies[rows]})


def overlap_tables(part: Part) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The ranges and the histogram. Where a treatment is rare for everyone, the bins cover only the start."""
    ranges, bins, table = [], [], _joined(list(_by_nuisance(part)))
    edges = np.linspace(0, next((end for end in _SHORT_RANGES if table["raw"].max() < end), 1), BINS + 1)
    for (name, arm), rows in table.groupby(["nuisance", "arm"], sort=False):
        raw, copies = rows["raw"].to_numpy(), rows["copies"].to_numpy()
        spread = quantiles_of_copies(raw, copies, np.array([0, 0.05, 0.5, 0.95, 1]))
        ranges.append((name, arm, int(copies.sum()), *spread, int(copies[raw != rows["clipped"]].sum())))
        counts = np.histogram(raw, edges, weights=copies)[0]
        bins += [(name, arm, *cell) for cell in zip(edges[:-1], edges[1:], counts, strict=True)]
    return (
        pd.DataFrame(ranges, columns=["nuisance", "arm", "rows", "least", "p5", "median", "p95", "largest", "clipped"]),
        pd.DataFrame(bins, columns=["nuisance", "arm", "low", "high", "rows"]),
    )


def _clipped(part: Part, raw: Array) -> Array:
    """A probability is clipped only where the row's weight divides by it, or by 1 less it."""
    clip, clipped = part.plan.settings.clip, raw.copy()
    for denominator, used, _ in part.notes.divisions:
        low = used & (denominator < clip)
        clipped[(low & (denominator == raw.T)).T] = clip
        if raw.ndim == 1:
            clipped[low & (denominator == 1 - raw)] = 1 - clip
    return clipped
