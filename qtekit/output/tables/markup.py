"""Rows of text as a table in HTML or Markdown. Every cell is escaped."""

import re
from collections.abc import Sequence

import pandas as pd

from qtekit.output.escaping import as_html, as_markdown


def html_table(rows: Sequence[Sequence[str]], *, note: str = "", css_class: str = "") -> str:
    """The first row is the header."""

    def line(cells: Sequence[str], tag: str = "td") -> str:
        return "<tr>" + "".join(f"<{tag}>{as_html(cell)}</{tag}>" for cell in cells) + "</tr>"

    opening, body = f'<table class="{css_class}">' if css_class else "<table>", "\n".join(map(line, rows[1:]))
    foot = f'<tfoot><tr><td colspan="{len(rows[0])}">{as_html(note)}</td></tr></tfoot>\n' if note else ""
    return f"{opening}\n<thead>{line(rows[0], 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n{foot}</table>\n"


def markdown_table(rows: Sequence[Sequence[str]], keys: int) -> str:
    """The first row is the header, and the first `keys` columns are set flush left."""
    # A bracket opens no list inside a cell, so a standard error needs no backslash.
    cells = [[re.sub(r"^\\\(", "(", as_markdown(cell)) for cell in row] for row in rows]
    widths = [max(4, *map(len, column)) for column in zip(*cells, strict=True)]
    rule = [":".ljust(width, "-") if k < keys else ":".rjust(width, "-") for k, width in enumerate(widths)]
    cells.insert(1, rule)
    padded = [
        [cell.ljust(widths[k]) if k < keys else cell.rjust(widths[k]) for k, cell in enumerate(row)] for row in cells
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in padded)


def rows_of(table: pd.DataFrame) -> list[list[str]]:
    """A frame as its header and its rows of text, with missing values left empty."""
    cells = [["" if pd.isna(cell) else str(cell) for cell in row] for row in table.itertuples(index=False)]
    return [[str(name) for name in table.columns], *cells]


def notebook_table(table: pd.DataFrame) -> str:
    """HTML that a notebook styles as it does a frame."""
    return html_table(rows_of(table), css_class="dataframe")
