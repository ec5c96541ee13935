"""Numbers as text."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd


def percent(share: float) -> str:
    return f"{share * 100:.6g}%"


def figure_text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 or value.is_integer() else f"{value:.3g}"


def p_text(value: float) -> str:
    return "n/a" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def number_style(table: pd.DataFrame) -> str:
    """The format whose decimals show three digits of a typical standard error."""
    has_errors = bool(table["std_error"].fillna(0).any())
    reference = table["std_error" if has_errors else "estimate"].abs()
    typical = float(np.median(reference[reference > 0])) if reference.any() else 1.0
    return f"z,.{max(2 - math.floor(math.log10(typical)) + (not has_errors), 0)}f" if 1e-7 < typical < 1e12 else ".3e"


def shown_table(table: pd.DataFrame) -> pd.DataFrame:
    """A result table as text. Each fit in it has decimals of its own."""
    if "fit" in table and table["fit"].nunique() > 1:
        return pd.concat(shown_table(rows) for _, rows in table.groupby("fit", sort=False)).fillna("")
    shown, style = table.dropna(axis=1, how="all").copy(), number_style(table)
    numbers = [name for name in shown if name not in ("fit", "effect", "quantile", "p_value")]
    for name in numbers:
        shown[name] = ["" if math.isnan(value) else format(value, style) for value in shown[name]]
    if "p_value" in shown:
        shown["p_value"] = shown["p_value"].map(p_text)
    return shown.assign(quantile=[f"{level:.10g}" for level in shown["quantile"]])
