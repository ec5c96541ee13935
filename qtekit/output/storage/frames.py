"""Numbers and frames as JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def plain_value(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def frame_as_data(table: pd.DataFrame) -> dict[str, Any]:
    kinds = {"f": "float", "i": "integer", "u": "integer", "b": "flag"}
    return {
        str(name): {"type": kinds.get(column.dtype.kind, "other"), "values": [plain_value(each) for each in column]}
        for name, column in table.items()
    }


def frame_from_data(columns: Mapping[str, Any]) -> pd.DataFrame:
    kinds = {"float": float, "integer": int, "flag": bool}
    return pd.DataFrame(
        {
            name: np.array(each["values"], kinds[each["type"]])
            if each["type"] in kinds
            else pd.Series([np.nan if v is None else v for v in each["values"]])
            for name, each in columns.items()
        }
    )
