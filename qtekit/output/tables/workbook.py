"""An Excel workbook of one or several fits. Each cell is written as a text or a number, and never as a formula."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from qtekit.base.errors import InputError
from qtekit.equations.labels import label_text
from qtekit.output.summary.views import stacked, view_of
from qtekit.output.tables.layout import Figure, Layout
from qtekit.uncertainty.findings import Findings

_BOLD = {"bold": True, "bottom": 1}
_WRAPPED = {"text_wrap": True, "valign": "top"}


def workbook(table: Layout, fits: Mapping[str, Findings]) -> bytes:
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        _paper_sheet(_Sheet(book, "Table"), table)
        _estimates_sheet(_Sheet(book, "Estimates"), stacked(fits))
        _notes_sheet(_Sheet(book, "Notes"), fits)
    return buffer.getvalue()


class _Sheet:
    """Takes one row after another."""

    def __init__(self, book: Any, name: str) -> None:
        self.book, self.page, self.rows = book, book.add_worksheet(name), 0
        self._looks: dict[str, Any] = {}

    def add(self, cells: Sequence[Any], look: Mapping[str, Any], left: int | None = None) -> None:
        """All but the first `left` cells are set flush right."""
        for column, cell in enumerate(cells):
            cell_look = {**look, "align": "right"} if left is not None and column >= left else dict(look)
            if self._write(column, cell, cell_look):
                raise InputError(f"Excel has no room for {str(cell)[:40]!r} in row {self.rows + 1:,}. Use table().")
        self.rows += 1

    def look(self, settings: Mapping[str, Any]) -> Any:
        if repr(settings) not in self._looks:
            self._looks[repr(settings)] = self.book.add_format(settings)
        return self._looks[repr(settings)]

    def _write(self, column: int, cell: Any, look: dict[str, Any]) -> int:
        """Returns XlsxWriter's code, which is 0 where all is well."""
        place = self.rows, column
        if isinstance(cell, Figure) and math.isfinite(cell.value):
            return self.page.write_number(*place, cell.value, self.look({**look, "num_format": _number_format(cell)}))
        if isinstance(cell, Real) and not isinstance(cell, bool) and math.isfinite(cell):
            return self.page.write_number(*place, cell, self.look(look))
        text, as_text = "" if pd.isna(cell) else label_text(cell), self.look({**look, "num_format": "@"})
        if text.startswith("<r>"):  # XlsxWriter would take this for markup of its own
            return self.page.write_rich_string(*place, text[0], self.look({}), text[1:], as_text)
        if text:
            return self.page.write_string(*place, text, as_text)
        return self.page.write_blank(*place, "", self.look(look))


def _number_format(cell: Figure) -> str:
    """Excel's way to show the number as the other tables do."""
    decimals = int(re.findall(r"\d+", cell.style)[-1])
    digits = "0.000E+00" if cell.style.endswith("e") else f"#,##0.{'0' * decimals}".rstrip(".")
    before, after = (f'"{mark}"' if mark else "" for mark in (cell.before, cell.after))
    return before + digits + after


def _paper_sheet(sheet: _Sheet, table: Layout) -> None:
    sheet.add(table.header, {**_BOLD, "top": 1, "text_wrap": True}, table.keys)
    for row in table.body:
        sheet.add(row, {}, table.keys)
    for index, row in enumerate(table.foot):
        rules = {"top": int(index == 0), "bottom": int(index == len(table.foot) - 1)}
        sheet.add(row, {**_WRAPPED, **rules}, table.keys)
    sheet.page.set_column(0, table.keys - 1, 14)
    sheet.page.set_column(table.keys, len(table.header) - 1, 22)
    width = 14 * table.keys + 22 * (len(table.header) - table.keys)
    sheet.page.merge_range(sheet.rows, 0, sheet.rows, len(table.header) - 1, "", sheet.look(_WRAPPED))
    sheet.page.set_row(sheet.rows, 15 * (1 + len(table.note) // width))
    sheet.add([table.note], {**_WRAPPED, "font_size": 9})


def _estimates_sheet(sheet: _Sheet, table: pd.DataFrame) -> None:
    sheet.add(list(table.columns), _BOLD)
    for row in table.itertuples(index=False):
        sheet.add(row, {})
    sheet.page.set_column(0, table.shape[1] - 1, 13)
    sheet.page.freeze_panes(1, 0)


def _notes_sheet(sheet: _Sheet, fits: Mapping[str, Findings]) -> None:
    sheet.add(["Fit", "About", "Text"], _BOLD)
    for name, fit in fits.items():
        view = view_of(fit)
        for fact in [("Question", view.title), *view.facts, *(("Warning", each) for each in fit.warnings)]:
            sheet.add([name, *fact], _WRAPPED)
    sheet.page.set_column(0, 1, 16)
    sheet.page.set_column(2, 2, 110)
