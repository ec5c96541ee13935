"""What an estimand's own plot draws on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from qtekit.output.plots.axes import COLOURS, LINES, MARKERS, finish
from qtekit.output.plots.curves import within_axes

_USUAL_LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_MOST_LEVELS = 6
_LONGEST = 5  # in typical half-lengths of an interval


@dataclass(frozen=True, eq=False)
class Canvas:
    """One panel of a `Plot`: its axes, its rows of the table, and ways to draw in the style of the other plots.

    Attributes:
        ax: The Matplotlib axes.
        rows: The rows of the table that belong to this panel.
        axis: The words for the effect, or for the outcome.
        confidence: The coverage of intervals and bands, as in "95%".
        columns: By role, the words for the user's numeric columns.
        settings: Those of the estimand's `Description`.

    Examples:
        >>> def by_age(canvas):
        ...     canvas.intervals(canvas.rows, "age", "Young", muted=canvas.rows["age"] > 60, muted_label="Old")
        ...     for rows, words, style in canvas.by_level():
        ...         canvas.ax.plot(rows["age"], rows["estimate"], label=words, **style)
        ...     canvas.finish(canvas.columns["age"])
    """

    ax: Any
    rows: pd.DataFrame
    axis: str
    confidence: str
    columns: Mapping[str, str]
    settings: Mapping[str, Any]

    def intervals(self, rows: pd.DataFrame, x: str, label: str, muted: Any = False, muted_label: str = "") -> None:
        """Draw estimates with their intervals and any bounds, around a line at 0.

        Args:
            rows: Rows with the columns of `Result.table`.
            x: The column on the horizontal axis.
            label: The words in the legend.
            muted: A mask of the rows to draw in grey.
            muted_label: The words for those.
        """
        rows = _cut_short(self.ax, rows.drop(columns=["band_low", "band_high"], errors="ignore"), x)
        is_muted = np.broadcast_to(muted, len(rows))
        self.ax.axhline(0, color="0.35", linewidth=0.8, linestyle=":")
        for shown, colour, words in ((rows[~is_muted], COLOURS[0], label), (rows[is_muted], "0.45", muted_label)):
            if shown["conf_low"].notna().any():
                self.ax.vlines(shown[x], shown["conf_low"], shown["conf_high"], color=colour, linewidth=1.2)
                words += f", with {self.confidence} interval"
            if len(shown) and "bound_low" in shown:
                self.ax.vlines(shown[x], shown["bound_low"], shown["bound_high"], color=colour, alpha=0.35, linewidth=6)
                words += " and bounds"
            if len(shown):
                self.ax.plot(shown[x], shown["estimate"], "o", color=colour, markersize=4, label=words)

    def by_level(self) -> Iterator[tuple[pd.DataFrame, str, dict[str, Any]]]:
        """Go through the quantile levels from the highest, or through five of many.

        Returns:
            For each: its rows, its words for the legend, and its `color`, `linestyle` and `marker`.
        """
        levels = shown_levels(self.rows["quantile"].unique().tolist())[::-1]
        for level, colour, line, marker in zip(levels, cycle(COLOURS), cycle(LINES), cycle(MARKERS)):
            style = {"color": colour, "linestyle": line, "marker": marker}
            yield self.rows[self.rows["quantile"] == level], level_words(level), style

    def finish(self, x_label: str) -> None:
        """Label the axes, and add the legend.

        Args:
            x_label: The words on the horizontal axis.
        """
        finish(self.ax, x_label, self.axis)


def shown_levels(levels: Sequence[float]) -> list[float]:
    """All of a few levels, and of many those nearest to the usual five."""
    nearest = np.abs(np.subtract.outer(levels, _USUAL_LEVELS)).argmin(axis=0)
    return list(levels) if len(levels) <= _MOST_LEVELS else [levels[index] for index in np.unique(nearest)]


def level_words(level: float) -> str:
    return "Median" if level == 0.5 else f"{level:.10g} quantile"


def _cut_short(ax: Any, table: pd.DataFrame, x: str) -> pd.DataFrame:
    """One huge interval, as of a period with two units, would flatten all others. It ends in an arrow instead."""
    limits = table[["conf_low", "conf_high"]]
    lengths = limits.sub(table["estimate"], axis=0).abs().to_numpy()
    usual = np.median(lengths[np.isfinite(lengths)]) if np.isfinite(lengths).any() else np.inf
    limits = limits.mask((lengths > _LONGEST * usual) & (usual > 0), [-np.inf, np.inf] * np.ones(limits.shape))
    return within_axes(ax, table.assign(**limits), 0, at=x, words="Goes on beyond the edge")
