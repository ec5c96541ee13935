"""Writes and reads the ZIP file."""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.writing import expanded, shown_path
from qtekit.output.storage.agreement import array_checksums, check_own_tests, check_table, check_unchanged, checksums
from qtekit.output.storage.document import FORMAT, VERSION, document_of, findings_from
from qtekit.output.storage.migrations import upgraded
from qtekit.output.storage.schema import Contradiction, check_document
from qtekit.output.storage.solutions import arrays_of
from qtekit.uncertainty.findings import Findings

MOST_BYTES = 8_000_000_000


def packed(findings: Findings) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in _members(findings).items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, np.asarray(values, "<f8"), allow_pickle=False)
        document = document_of(findings)
        document["checksums"] = checksums(document, archive)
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
        check_unchanged(stored, archive)
    findings = findings_from(document, partial(_array, archive))
    # Earlier formats gave a statistic the arrays of a distribution too.
    statistics = tuple(f"{k}/" for k, about in enumerate(document["potential_outcomes"]) if about.get("statistic"))
    unexpected = array_checksums(archive).keys() - _members(findings).keys()
    if odd := sorted(name for name in unexpected if not name.startswith(statistics)):
        raise Contradiction(f"its array {odd[0]} does not fit its potential_outcomes and spread")
    if findings.tests:
        check_own_tests(findings)
    if not stored.get("checksums"):
        check_table(findings)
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
