"""What all figures share: their style, their legend, and their axis of quantile levels.

Colours are Okabe and Ito's, and line styles tell series apart in grey.
"""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.special import expit, logit

from qtekit.base.checks import Array

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LINES = ("-", "--", "-.", ":")
MARKERS = "osD^vP*"
SIZE = (6.4, 4.0)
MOST_TICKS = 9
BEHIND_LEGEND = "behind the legend"
_UNLABELLED = ("_child", "_nolegend")
_CROWDED = 0.045  # the least distance between levels that a plain axis keeps apart
_USUAL_TICKS = (0.00001, 0.0001, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999)


def new_axes(size: tuple[float, float] = SIZE) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def detached_figure(draw: Callable[..., Any], size: tuple[float, float] = SIZE) -> Any:
    """A figure that pyplot does not know of, so that no window opens and no notebook shows it twice."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    draw(ax=figure.subplots())
    return figure


def figure_bytes(figure: Any, kind: str, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def grid_for(count: int) -> tuple[int, int]:
    """The rows and columns of so many panels."""
    columns = min(count, 2)
    return math.ceil(count / columns), columns


def size_for(count: int) -> tuple[float, float]:
    rows, columns = grid_for(count)
    return SIZE if count == 1 else (4.6 * columns, 3.6 * rows)


def split(ax: Any, count: int, grid: tuple[int, int] | None = None) -> list[Any]:
    """Share out the room of these axes among so many panels. They themselves become the first."""
    grid = grid or grid_for(count)
    if count == 1:
        return [ax]
    spacing = {} if ax.figure.get_layout_engine() else {"wspace": 0.4, "hspace": 0.5}
    if ax.get_subplotspec() is None:
        box = ax.get_position()
        cells = ax.figure.add_gridspec(*grid, left=box.x0, right=box.x1, bottom=box.y0, top=box.y1, **spacing)
    else:
        cells = ax.get_subplotspec().subgridspec(*grid, **spacing)
    ax.set_subplotspec(cells[0])
    return [ax, *(ax.figure.add_subplot(cells[index]) for index in range(1, count))]


def needs_log_odds(levels: Array) -> bool:
    """Whether levels crowd in a tail, as 0.99 and 0.999 do, and lie clearly further apart by their log odds."""
    if len(levels) < 2:
        return False
    spacing, odds = np.diff(levels).min(), logit(levels)
    return bool(spacing < _CROWDED and np.diff(odds).min() / np.ptp(odds) > 1.5 * spacing / np.ptp(levels))


def level_axis(ax: Any, fitted: Iterable[float]) -> str:
    """Set up the horizontal axis for these levels, and return its label."""
    levels = np.unique(list(fitted))
    is_stretched = needs_log_odds(levels)
    ticks = levels if len(levels) <= MOST_TICKS and (is_stretched or np.all(np.diff(levels) >= _CROWDED)) else None
    limits = np.clip(levels[[0, -1]] + np.array([-0.1, 0.1]), 0, 1)
    if is_stretched:
        odds = logit(levels[[0, -1]])
        limits = expit(odds + np.array([-0.06, 0.06]) * np.ptp(odds))
        if ticks is None or np.diff(logit(levels)).min() < 0.06 * np.ptp(odds):
            ticks = np.array([tick for tick in _USUAL_TICKS if limits[0] <= tick <= limits[1]])
        ax.set_xscale("logit")
        ax.set_xticks([], minor=True)
    if ticks is not None and (len(ticks) > 1 or not is_stretched):
        ax.set_xticks(ticks, [f"{tick:.10g}" for tick in ticks])
    ax.set_xlim(*limits)
    return "Quantile level (spaced by log odds)" if is_stretched else "Quantile level"


def side_by_side(fitted: Iterable[float], at: Array, index: int, count: int) -> Array:
    """Move the levels `at` of one series a little, so that the intervals of `count` series stand apart."""
    levels = np.unique(list(fitted))
    forward, back = (logit, expit) if needs_log_odds(levels) else (np.asarray, np.asarray)
    width = np.ptp(forward(levels)) + (0 if needs_log_odds(levels) else 0.2)
    step = min(0.018 * width, 0.7 * np.diff(forward(levels)).min(initial=width) / count)
    return back(forward(at) + step * (index - (count - 1) / 2))


def name_ticks(axis: Any, labels: Iterable[object], width: int = 30) -> None:
    texts = [textwrap.fill(str(label), width) for label in labels]
    axis.set_ticks(range(len(texts)), texts, parse_math=False)


def finish(ax: Any, x_label: str, y_label: str) -> None:
    """`parse_math=False` keeps a user's dollar signs from being read as mathematics."""
    width, height = (72 * side / ax.figure.dpi for side in ax.get_window_extent().size)
    ax.set_xlabel(textwrap.fill(x_label, max(int(width / 5), 20)), parse_math=False)
    ax.set_ylabel(textwrap.fill(y_label, max(int(height / 5.5), 20)), parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        _group_digits(axis)
    _legend(ax, width)


def _group_digits(axis: Any) -> None:
    """Write 2,500,000 in full. Matplotlib would put a factor of 1e6 where the legend is."""
    from matplotlib.ticker import ScalarFormatter

    low, high = sorted(axis.get_view_interval())
    if type(axis.get_major_formatter()) is ScalarFormatter and 3000 <= max(-low, high) < 1e13:
        axis.set_major_formatter(lambda value, position: f"{value:z,.13g}".replace("-", "−"))


def legend_entries(ax: Any) -> list[Any]:
    """What is drawn with a label: curves first, and then their shadings."""
    labelled = [each for each in ax.get_children() if isinstance(each.get_label(), str) and each.get_label()]
    shown = [each for each in labelled if not (each in ax.child_axes or each.get_label().startswith(_UNLABELLED))]
    return sorted(shown, key=lambda each: each in ax.collections)


def add_legend(owner: Any, handles: list[Any], texts: list[str], **style: Any) -> None:
    """Matplotlib hides a label that starts with an underscore, unless it is set afterwards."""
    legend = owner.legend(handles, [" "] * len(handles), frameon=False, fontsize="small", **style)
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set(text=text, parse_math=False)


def _legend(ax: Any, width: float) -> None:
    """It stands above the axes, where it can cover no data. `width` is theirs, in points."""
    from matplotlib.transforms import Affine2D, ScaledTranslation, blended_transform_factory

    if not (shown := legend_entries(ax)):
        return
    texts = [textwrap.fill(each.get_label(), max(int((width - 30) / 4.6), 20)) for each in shown]
    fitting = (count for count in range(len(texts), 1, -1) if _legend_width(texts, count) <= width)
    style = {"borderaxespad": 0.2, "columnspacing": 1.2, "handlelength": 1.8}
    columns = next(fitting, 1)
    add_legend(ax, shown, texts, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, **style)
    # A title that the user adds rises above child axes, but not above a legend. So empty axes lie behind it.
    lines = max(sum(text.count("\n") + 1 for text in column) for column in np.array_split(texts, columns))
    points = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, ax.transAxes)
    behind = ax.inset_axes((0, 0, 1, 13 * lines + 6), transform=blended_transform_factory(ax.transAxes, points))
    behind.set_axis_off()
    behind.set_gid(BEHIND_LEGEND)


def _legend_width(texts: list[str], columns: int) -> float:
    return sum(30 + 4.6 * max(map(len, column)) for column in np.array_split(texts, columns))
