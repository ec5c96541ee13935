"""Writes and reads the ZIP file, and checks that its parts belong together.

A file holds its table, and also all that the table was computed from. To compute it again proves nothing, as the rules
for intervals change between releases. So a file has a checksum of each such part, taken as they were saved together.
Where it has none, its table is compared with its draws in those respects that no release has changed.
"""

import io
import json
import math
import os
import re
import zipfile
import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.writing import expanded, shown_path
from qtekit.output.storage.document import FORMAT, VERSION, document_of, findings_from
from qtekit.output.storage.migrations import upgraded
from qtekit.output.storage.schema import Contradiction, check_document
from qtekit.output.storage.solutions import arrays_of
from qtekit.uncertainty.findings import Findings, effect_table, keys_of
from qtekit.uncertainty.joint import BOUND_COLUMNS, COLUMNS

MOST_BYTES = 8_000_000_000
# The keys that hold numbers, or say what they are numbers of. The others are words, which contradict no number.
_CHECKED = (
    *("seed", "rows", "units", "rows_by_part", "figures", "quantiles", "effects", "curves", "confidence", "interval"),
    *("degrees_of_freedom", "progress", "spread", "potential_outcomes", "table", "diagnostics", "tests", "refined"),
    *("facts", "own_tables"),
)
_TOLERANCE = 1e-6  # relative; far above what processors differ by


def packed(findings: Findings) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in _members(findings).items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, np.asarray(values, "<f8"), allow_pickle=False)
        document = document_of(findings)
        document["checksums"] = {key: _checksum(document.get(key)) for key in _CHECKED} | _array_checksums(archive)
        archive.writestr("result.json", json.dumps(document, indent=1, allow_nan=False))
    return buffer.getvalue()


def unpacked(path: str | os.PathLike[str]) -> Findings:
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(expanded(path)):  # noqa: PTH113  (never fails)
        raise InputError(f"There is no file {shown_path(path)}. Give the path that fit.save wrote to.")
    try:
        with zipfile.ZipFile(expanded(path)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise ValueError("it unpacks to more than any result")
            document = json.loads(archive.read("result.json"))
            if document["format"] != FORMAT or document["version"] < 1:
                raise ValueError("it names another format")
            if document["version"] <= VERSION:
                return _checked_findings(document, archive)
    except Contradiction as error:
        raise InputError(
            f"{str(path)!r} is damaged or was edited: {error}. Use the file as it was saved, or save the fit again."
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # damage can surface as almost any error
        raise InputError(
            f"{str(path)!r} is damaged, or is no saved result ({type(error).__name__}: {error}). Save the fit again."
        ) from error
    raise InputError(
        f"{str(path)!r} has format version {document['version']}, and qtekit reads up to {VERSION}. Upgrade qtekit."
    )


def _checked_findings(stored: Mapping[str, Any], archive: zipfile.ZipFile) -> Findings:
    document = stored if stored["version"] == VERSION else upgraded(stored)
    check_document(document)
    if stored.get("checksums"):
        _check_unchanged(stored, archive)
    findings = findings_from(document, partial(_array, archive))
    # Earlier formats gave a statistic the arrays of a distribution too.
    statistics = tuple(f"{k}/" for k, about in enumerate(document["potential_outcomes"]) if about.get("statistic"))
    unexpected = _array_checksums(archive).keys() - _members(findings).keys()
    if odd := sorted(name for name in unexpected if not name.startswith(statistics)):
        raise Contradiction(f"its array {odd[0]} does not fit its potential_outcomes and spread")
    if findings.tests:
        _check_own_tests(findings)
    if not stored.get("checksums"):
        _check_table(findings)
    return findings


def _members(findings: Findings) -> dict[str, Array]:
    arms = enumerate(findings.joint.parameters.values())
    return {f"{index}/{name}.npy": values for index, arm in arms for name, values in arrays_of(arm).items()}


def _array(archive: zipfile.ZipFile, index: int, name: str) -> Array:
    content = archive.read(f"{index}/{name}.npy")
    np.lib.format.read_magic(header := io.BytesIO(content))
    shape, _, kind = np.lib.format.read_array_header_1_0(header)
    if math.prod(shape) * kind.itemsize > len(content):  # NumPy would ask for that much memory before it reads
        raise ValueError("an array is shorter than it says")
    return np.load(io.BytesIO(content), allow_pickle=False).astype(float)


def _array_checksums(archive: zipfile.ZipFile) -> dict[str, int]:
    """The CRC of each array. A ZIP file has them already, and checks each member as it is read."""
    return {each.filename: each.CRC for each in archive.infolist() if re.fullmatch(r"\d+/\w+\.npy", each.filename)}


def _checksum(value: Any) -> int:
    """The CRC of a value, and not of its spelling: 1 is 1.0."""
    return zlib.crc32(json.dumps(json.loads(json.dumps(value), parse_int=float)).encode())


def _check_unchanged(document: Mapping[str, Any], archive: zipfile.ZipFile) -> None:
    arrays = _array_checksums(archive)
    changed = [
        name
        for name, saved in document["checksums"].items()
        if saved != (arrays[name] if name in arrays else _checksum(document.get(name)))
    ]
    if changed:
        raise Contradiction(f"{', '.join(changed[:5])} changed after the rest was saved")


def _check_own_tests(findings: Findings) -> None:
    """The table holds a scheme's own tests just as they are."""
    tests = [findings.tests[curve.pair] for curve in findings.curves]
    expected = np.vstack([np.column_stack([each.intervals, each.band, each.p_values]) for each in tests])
    if not np.array_equal(findings.table[COLUMNS[2:]], expected):
        raise Contradiction("the intervals and p-values of its table are not those of its tests")


def _check_table(findings: Findings) -> None:
    """Compare the table with the draws, for a file without checksums."""
    saved, keys = findings.table, keys_of(findings.curves, findings.levels)
    if [name for name in saved if name not in BOUND_COLUMNS] != [*keys, *COLUMNS]:
        raise Contradiction(f"its table must have the columns {[*keys, *COLUMNS]}, and has {list(saved)}")
    if not saved[list(keys)].astype(object).equals(keys.astype(object)):
        raise Contradiction("the rows of its table are not those of its effects and quantiles")
    confidence, asked = findings.joint.rule.confidence, findings.record.settings.get("confidence", "")
    if re.fullmatch(r"0\.\d+", asked) and not np.isclose(float(asked), confidence):
        raise Contradiction(f"confidence is {confidence}, but its intervals were computed with confidence={asked}")
    _check_numbers(findings)


def _check_numbers(findings: Findings) -> None:
    saved, again = findings.table, effect_table(findings.joint, findings.curves, findings.levels, findings.tests)
    # A release may give a value where another gives none, so missing values are not compared.
    compared = {name: (saved[name].notna() & again[name].notna()).to_numpy() for name in ("estimate", "std_error")}
    # Where both are plain Wald intervals, the same test shows that the same rule made them.
    is_wald = _agree(again["conf_high"] - again["estimate"], again["estimate"] - again["conf_low"])
    same_test = _agree(saved["p_value"], again["p_value"]) & again["p_value"].between(0, 1, "neither").to_numpy()
    compared |= dict.fromkeys(("conf_low", "conf_high"), is_wald & same_test & ~np.array(findings.marked))
    for column, is_compared in compared.items():
        rows = np.flatnonzero(is_compared & ~_agree(saved[column], again[column], again["std_error"].fillna(0)))
        if rows.size:
            raise Contradiction(
                f"row {rows[0] + 1} of its table has the {column} {saved[column].iloc[rows[0]]:.7g}, but its arrays "
                f"and its confidence give {again[column].iloc[rows[0]]:.7g}"
            )


def _agree(first: pd.Series, second: pd.Series, scale: Any = 0.0) -> Array:
    return np.isclose(first, second, rtol=_TOLERANCE, atol=_TOLERANCE * np.asarray(scale))
