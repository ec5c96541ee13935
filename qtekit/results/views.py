"""A result as plain text and as HTML. Everything that a user wrote is escaped."""

from __future__ import annotations

import base64
import io
import textwrap
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from qtekit.results.formats import shown_table
from qtekit.results.plots import detached_figure

_FOOTNOTE = "* On or near a point mass, or in a thin tail."


@dataclass(frozen=True, eq=False)
class View:
    title: str
    facts: Sequence[tuple[str, str]]
    table: pd.DataFrame
    marked: Collection[float]
    warnings: Sequence[str]

    def text(self) -> str:
        facts = [_wrap(value, f"{name + ':':<10} ") for name, value in self.facts]
        lines = [textwrap.fill(self.title, 100), *facts, "", self._shown().to_string(index=False)]
        lines += [_FOOTNOTE] if self.marked else []
        lines += ["", *(_wrap(message, "Warning: ") for message in self.warnings)] if self.warnings else []
        return "\n".join(lines)

    def html(self, plot: Callable[[Any], Any]) -> str:
        facts = "<br>".join(f"<strong>{_inert(name)}:</strong> {_inert(value)}" for name, value in self.facts)
        doubts = "".join(f"<li><strong>Warning:</strong> {_inert(message)}</li>" for message in self.warnings)
        return (
            f'<div class="qtekit tex2jax_ignore mathjax_ignore"><p><strong>{_inert(self.title)}</strong></p>'
            f"<p>{facts}</p>{self._shown().to_html(index=False, border=0)}"
            + (f"<p><small>{_FOOTNOTE}</small></p>" if self.marked else "")
            + f'<img alt="The effect at each quantile level" width="600" style="max-width:100%" src="{_picture(plot)}">'
            + (f"<ul>{doubts}</ul></div>" if doubts else "</div>")
        )

    def _shown(self) -> pd.DataFrame:
        shown = shown_table(self.table)
        if not self.marked:
            return shown
        return shown.assign(
            quantile=shown["quantile"] + ["*" if q in self.marked else " " for q in self.table["quantile"]]
        )


def _wrap(text: str, prefix: str) -> str:
    return textwrap.fill(text, 100, initial_indent=prefix, subsequent_indent=" " * len(prefix), break_on_hyphens=False)


def _inert(text: str) -> str:
    """Escape HTML. A dollar sign or backslash gets an element of its own, where no notebook finds mathematics."""
    return escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _picture(plot: Callable[[Any], Any]) -> str:
    figure, buffer = detached_figure(plot), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=150)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
