"""Small multiples: a grid of panels with one legend, in which panels of one outcome share their scale."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from qtekit.output.plots.axes import BEHIND_LEGEND, SIZE, add_legend, legend_entries, split

MOST_COLUMNS = 6
_WRAPPED_COLUMNS = {4: 2}


@dataclass(frozen=True)
class Panel:
    """Panels with the same `scale` show the same range. Each value of `row` starts a row of the grid."""

    row: str
    title: str
    scale: str
    draw: Callable[[Any], None]


def grid_of(panels: Sequence[Panel]) -> tuple[int, int, list[int]]:
    """The numbers of rows and columns, and each panel's cell."""
    rows = [[k for k, panel in enumerate(panels) if panel.row == row] for row in dict.fromkeys(p.row for p in panels)]
    longest = max(map(len, rows))
    columns = longest if len(rows) > 1 and longest <= MOST_COLUMNS else _WRAPPED_COLUMNS.get(longest, 3 + (longest > 9))
    columns = min(columns, longest)
    cells, start = dict[int, int](), 0
    for members in rows:
        cells |= {k: start + place for place, k in enumerate(members)}
        start += math.ceil(len(members) / columns) * columns
    return start // columns, columns, [cells[k] for k in range(len(panels))]


def size_of(panels: Sequence[Panel]) -> tuple[float, float]:
    rows, columns, _ = grid_of(panels)
    return max(min(3.3 * columns, 14), SIZE[0]), 0.7 + 2.6 * rows


def draw_multiples(ax: Any, panels: Sequence[Panel], shared: str = "y") -> None:
    """`shared` is the axis that is in the outcome's units."""
    rows, columns, cells = grid_of(panels)
    owns_figure = len(ax.figure.axes) == 1
    grid = split(ax, rows * columns, (rows, columns))
    axes = [grid[cell] for cell in cells]
    entries = dict[str, Any]()
    for unused in (each for each in grid if each not in axes):
        unused.remove()
    for panel_ax, panel, cell in zip(axes, panels, cells, strict=True):
        panel.draw(panel_ax)
        entries |= {each.get_label(): each for each in legend_entries(panel_ax) if each.get_label() not in entries}
        _drop_legend(panel_ax)
        panel_ax.set_title(textwrap.fill(panel.title, 30), fontsize="medium", parse_math=False)
        panel_ax.tick_params(labelsize="small")
        _drop_repeated_labels(panel_ax, cell, dict(zip(cells, panels, strict=True)), columns, shared)
    for scale in {panel.scale for panel in panels}:
        _align([panel_ax for panel_ax, panel in zip(axes, panels, strict=True) if panel.scale == scale], shared)
    _one_legend(ax, entries, owns_figure)


def _drop_legend(ax: Any) -> None:
    for each in [ax.get_legend(), *(child for child in ax.child_axes if child.get_gid() == BEHIND_LEGEND)]:
        if each is not None:
            each.remove()


def _drop_repeated_labels(ax: Any, cell: int, panels: dict[int, Panel], columns: int, shared: str) -> None:
    def repeats(other: int, axis: str) -> bool:
        return other in panels and (axis != shared or panels[other].scale == panels[cell].scale)

    if cell % columns and repeats(cell - 1, "y"):
        ax.set_ylabel("")
        ax.tick_params(labelleft=shared != "y")
    if repeats(cell + columns, "x"):
        ax.set_xlabel("")


def _align(axes: Sequence[Any], axis: str) -> None:
    limits = [end for ax in axes for end in getattr(ax, f"get_{axis}lim")()]
    for ax in axes:
        getattr(ax, f"set_{axis}lim")(min(limits), max(limits))


def _one_legend(ax: Any, entries: dict[str, Any], owns_figure: bool) -> None:
    """Above the figure; or inside the first panel, where the figure is the user's and holds other things."""
    if not entries:
        return
    figure, handles = ax.figure, list(entries.values())
    if owns_figure:
        fitting = int(figure.bbox.width / figure.dpi * 72 / (45 + 5 * max(map(len, entries))))
        where = "outside upper center" if figure.get_layout_engine() else "upper center"
        add_legend(figure, handles, list(entries), loc=where, ncols=max(min(fitting, len(handles)), 1))
    else:
        add_legend(ax, handles, list(entries))
