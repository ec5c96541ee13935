"""Keeps a user's text as text in each markup."""

import csv
import html
import re
from typing import Any

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
    "‡": r"\textsuperscript{\ddag}",
    "“": "``",
    "”": "''",
    "†": r"\textsuperscript{\dag}",
}
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?")


def as_html(text: str) -> str:
    """A dollar sign or backslash gets an element of its own, where no notebook finds mathematics. Braces and
    backticks become entities, which Quarto takes for no shortcode or code."""
    inert = html.escape(text).replace("{", "&#123;").replace("`", "&#96;")
    return inert.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def as_markdown(text: str) -> str:
    """One line, with a backslash before every mark that Markdown, Pandoc or Quarto could act on."""
    return re.sub(
        r"""([\\`*_{}\[\]<>#!$&|~^@:"']|^[-+(=%]|(?<=[-.])[-.]|(?<=^\w)[.)](?= ))""", r"\\\1", " ".join(text.split())
    )


def as_latex(text: str) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in " ".join(text.split()))


def as_csv(table: Any) -> str:
    """A frame as CSV whose labels and column names stay text in a spreadsheet."""
    safe = table.map(_csv_cell).rename(columns=_csv_cell)
    text = safe.to_csv(index=False, lineterminator="\n")
    if "\r" in text:  # Python may leave a lone carriage return unquoted, and a spreadsheet would start a row there
        text = safe.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return str(text)


def _csv_cell(cell: object) -> object:
    """An apostrophe before any text that a spreadsheet would take for a formula. Numbers stay as they are.

    So does the label of a group whose value is a negative number. A workbook needs no such rule: its cells have types.
    """
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
