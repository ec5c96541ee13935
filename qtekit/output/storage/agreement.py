"""Whether the parts of a saved file belong together.

A file holds its table, and also all that the table was computed from. To compute it again proves nothing, as the rules
for intervals change between releases. So a file has a checksum of each such part, taken as they were saved together.
Where it has none, its table is compared with its draws in those respects that no release has changed.
"""

from __future__ import annotations

import json
import re
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.output.storage.schema import Contradiction
from qtekit.uncertainty.findings import Findings, effect_table, keys_of
from qtekit.uncertainty.joint import BOUND_COLUMNS, COLUMNS

# The keys that hold numbers, or say what they are numbers of. The others are words, which contradict no number.
_CHECKED = (
    *("seed", "rows", "units", "rows_by_part", "figures", "quantiles", "effects", "curves", "confidence", "interval"),
    *("degrees_of_freedom", "progress", "spread", "potential_outcomes", "table", "diagnostics", "tests", "refined"),
    *("facts", "own_tables"),
)
_TOLERANCE = 1e-6  # relative; far above what processors differ by


def array_checksums(archive: zipfile.ZipFile) -> dict[str, int]:
    """A ZIP file has them already, and checks a member against its own as it is read."""
    return {each.filename: each.CRC for each in archive.infolist() if re.fullmatch(r"\d+/\w+\.npy", each.filename)}


def checksums(document: Mapping[str, Any], archive: zipfile.ZipFile) -> dict[str, int]:
    return {key: _checksum(document.get(key)) for key in _CHECKED} | array_checksums(archive)


def _checksum(value: Any) -> int:
    """Of the value and not of its spelling: 1 is 1.0."""
    return zlib.crc32(json.dumps(json.loads(json.dumps(value), parse_int=float)).encode())


def check_unchanged(document: Mapping[str, Any], archive: zipfile.ZipFile) -> None:
    arrays = array_checksums(archive)
    changed = [
        name
        for name, saved in document["checksums"].items()
        if saved != (arrays[name] if name in arrays else _checksum(document.get(name)))
    ]
    if changed:
        raise Contradiction(f"{', '.join(changed[:5])} changed after the rest was saved")


def check_own_tests(findings: Findings) -> None:
    """The table holds a scheme's own tests just as they are."""
    tests = [findings.tests[curve.pair] for curve in findings.curves]
    expected = np.vstack([np.column_stack([each.intervals, each.band, each.p_values]) for each in tests])
    if not np.array_equal(findings.table[COLUMNS[2:]], expected):
        raise Contradiction("the intervals and p-values of its table are not those of its tests")


def check_table(findings: Findings) -> None:
    """For a file without checksums."""
    saved, keys = findings.table, keys_of(findings.curves, findings.levels)
    if [name for name in saved if name not in BOUND_COLUMNS] != [*keys, *COLUMNS]:
        raise Contradiction(f"its table must have the columns {[*keys, *COLUMNS]}, and has {list(saved)}")
    if not saved[list(keys)].astype(object).equals(keys.astype(object)):
        raise Contradiction("the rows of its table are not those of its effects and quantiles")
    _check_confidence(findings)
    again = effect_table(findings.joint, findings.curves, findings.levels, findings.tests)
    # A release may give a value where another gives none, so gaps are not compared.
    for column in ("estimate", "std_error"):
        _check_column(saved, again, column, (saved[column].notna() & again[column].notna()).to_numpy())
    # Where both are plain Wald intervals, the same test shows that the same rule made them.
    is_wald = _agree(again["conf_high"] - again["estimate"], again["estimate"] - again["conf_low"])
    same_test = _agree(saved["p_value"], again["p_value"]) & again["p_value"].between(0, 1, "neither").to_numpy()
    for column in ("conf_low", "conf_high"):
        _check_column(saved, again, column, is_wald & same_test & ~np.array(findings.marked))


def _check_confidence(findings: Findings) -> None:
    confidence = findings.joint.rule.confidence
    asked = findings.record.settings.get("confidence", "")
    if re.fullmatch(r"0\.\d+", asked) and not np.isclose(float(asked), confidence):
        raise Contradiction(f"confidence is {confidence}, but its intervals were computed with confidence={asked}")


def _check_column(saved: pd.DataFrame, again: pd.DataFrame, column: str, compared: Array) -> None:
    rows = np.flatnonzero(compared & ~_agree(saved[column], again[column], again["std_error"].fillna(0)))
    if rows.size:
        raise Contradiction(
            f"row {rows[0] + 1} of its table has the {column} {saved[column].iloc[rows[0]]:.7g}, but its arrays and "
            f"its confidence give {again[column].iloc[rows[0]]:.7g}"
        )


def _agree(first: pd.Series, second: pd.Series, scale: Any = 0.0) -> Array:
    return np.isclose(first, second, rtol=_TOLERANCE, atol=_TOLERANCE * np.asarray(scale))
