"""A result's table as it is shown: with few decimals, and without empty columns."""

import math

import numpy as np
import pandas as pd

from qtekit.base.formats import p_text
from qtekit.equations.labels import label_text
from qtekit.uncertainty.joint import BOUND_COLUMNS, COLUMNS


def number_style(table: pd.DataFrame) -> str:
    """The format whose decimals show three digits of a typical standard error."""
    has_errors = bool(table["std_error"].fillna(0).any())
    reference = (table[["std_error"]] if has_errors else table.filter(regex="^(estimate|bound_)")).abs().stack()
    typical = float(np.median(reference[reference > 0])) if reference.any() else 1.0
    return f"z,.{max(2 - math.floor(math.log10(typical)) + (not has_errors), 0)}f" if 1e-7 < typical < 1e12 else ".3e"


def styles_by_outcome(table: pd.DataFrame) -> dict[object, str]:
    """Each outcome has units of its own. The key None stands for a table with no such label."""
    outcomes = table.groupby("outcome", sort=False) if "outcome" in table else ()
    return {None: number_style(table), **{name: number_style(rows) for name, rows in outcomes}}


def shown_table(table: pd.DataFrame) -> pd.DataFrame:
    """A result table as text. Each fit and each outcome in it has decimals of its own."""
    for key in (key for key in ("fit", "outcome") if key in table and table[key].nunique() > 1):
        parts = pd.concat(shown_table(rows) for _, rows in table.groupby(key, sort=False, dropna=False)).fillna("")
        return parts.loc[table.index, [name for name in table if name in parts]]
    shown, style = table.dropna(axis=1, how="all").copy(), number_style(table)
    for name in shown.columns.drop(["quantile", "p_value"], errors="ignore"):
        written = (lambda value: format(value, style)) if name in (*COLUMNS, *BOUND_COLUMNS) else label_text
        shown[name] = ["" if pd.isna(value) else written(value) for value in shown[name]]
    if "estimate" not in shown and "bound_low" not in shown:
        shown["estimate"] = ""
    if "p_value" in shown:
        shown["p_value"] = shown["p_value"].map(p_text)
    return shown.assign(quantile=[f"{level:.10g}" for level in shown["quantile"]])
