"""Numbers as text."""

from __future__ import annotations

import math


def percent(share: float) -> str:
    return f"{share * 100:.6g}%"


def figure_text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 or value.is_integer() else f"{value:.3g}"


def p_text(value: float) -> str:
    return "n/a" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"
