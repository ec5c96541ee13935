"""The two plots of a discontinuity: the quantiles on either side, and the effect by bandwidth."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qtekit.estimands.discontinuity import local
from qtekit.estimands.discontinuity.equation import Side
from qtekit.extend import Array, Canvas, Plot, Sample, curve_of_masses, quantiles_of_copies

SHOWN_WIDTHS = 2
_MOST_BINS = 20
_BIN_ROWS = 30
_LINE_POINTS = 13


def sides_table(
    sample: Sample, levels: Array, distances: Array, sides: Sequence[Side], cutoff: float, width: float
) -> pd.DataFrame:
    """Quantiles in bins of the running variable, and within the bandwidth those of each side's fitted CDF."""
    running, outcome, weights = sample["running"], sample["outcome"], sample.design.weights
    rows: list[tuple[object, ...]] = []

    def add(kind: str, side: str, place: float, members: Array, masses: Array) -> None:
        found = curve_of_masses(outcome[members], masses).quantiles(levels)
        rows.extend((kind, side, place, level, value) for level, value in zip(levels, found, strict=True))

    for word, sign, member, side in zip(("below", "above"), (-1, 1), local.sides(distances), sides, strict=True):
        near = np.flatnonzero(member & (np.abs(distances) <= SHOWN_WIDTHS * width))
        count = int(np.clip(sample.design.counts[near].sum() // _BIN_ROWS, 1, _MOST_BINS))
        edges = quantiles_of_copies(running[near], sample.design.counts[near], np.linspace(0, 1, count + 1))
        bins = np.searchsorted(edges[1:-1], running[near])
        for members in (near[bins == each] for each in np.unique(bins)):
            add("bin", word, np.average(running[members], weights=weights[members]), members, weights[members])
        for share in np.linspace(0, 0.75 * side.distances.max(), _LINE_POINTS):
            add("fit", word, cutoff + sign * share * width, side.rows, side.weights_at(share))
    return pd.DataFrame(rows, columns=["kind", "side", "running", "quantile", "value"])


def _sides(canvas: Canvas) -> None:
    """Points are the quantiles of bins, and lines those of the fitted CDFs."""
    cutoff = canvas.rows.query("kind == 'fit' and side == 'above'")["running"].min()
    canvas.ax.axvline(cutoff, color="0.35", linewidth=0.8, linestyle=":")
    for rows, label, style in canvas.by_level():
        bins = rows[rows["kind"] == "bin"]
        canvas.ax.plot(
            bins["running"], bins["value"], style["marker"], color=style["color"], ms=3, alpha=0.7, label=label
        )
        for _, line in rows[rows["kind"] == "fit"].groupby("side"):
            canvas.ax.plot(line["running"], line["value"], color=style["color"], linewidth=1.6)
    canvas.finish(canvas.columns["running"])


def _bandwidths(canvas: Canvas) -> None:
    canvas.intervals(canvas.rows, "bandwidth", "As fitted", canvas.rows["factor"] != 1, "Other bandwidths")
    canvas.finish("Bandwidth")


PLOTS = {
    "cutoff": Plot(_sides, "The outcome's quantiles on either side of the cutoff: in bins, and as fitted.", "sides"),
    "bandwidth": Plot(_bandwidths, "The effect under other bandwidths.", "bandwidths", by_level=True),
}
