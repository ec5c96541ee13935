"""The saved form of a result: a ZIP file of one JSON document and NumPy arrays, with no pickle.

docs/saved-results.md describes it. The keys here are the format, and do not follow the names of classes: any change
but a new optional key needs a new `VERSION`, a migration in `load`, and a file of that version among the tests.
"""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.curve import Curve
from qtekit.equations.draws import Replicates
from qtekit.equations.limits import UNLIMITED
from qtekit.equations.solution import CdfRatio, Masses, Solution
from qtekit.estimands.requests import Description
from qtekit.output.diagnostics import Diagnostics
from qtekit.result import Result
from qtekit.uncertainty.arm import Arm
from qtekit.uncertainty.description import FitDescription
from qtekit.uncertainty.intervals import IntervalRule
from qtekit.uncertainty.joint import JointInference, gather
from qtekit.uncertainty.record import Record

FORMAT = "qtekit result"
VERSION = 1
MOST_BYTES = 8_000_000_000
_DIAGNOSTICS = ("rows", "sizes", "overlap", "histogram", "balance", "calibration", "levels", "samplers")
_MASSES = ("mass_values", "mass_sizes", "mass_first", "mass_last")
_RATIO = ("ratio_heights", "ratio_variances", "ratio_covariances")
_DRAWS = ("quantile_draws", "cdf_draws", "integral_draws")


def packed(fit: Result) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("result.json", json.dumps(_document(fit), indent=1, allow_nan=False))
        for index, arm in enumerate(fit._evidence.arms.values()):
            for name, values in _arrays(arm).items():
                with archive.open(f"{index}/{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, np.asarray(values, "<f8"), allow_pickle=False)
    return buffer.getvalue()


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result that `fit.save` wrote. Nothing in the file is run."""
    if not isinstance(path, str | os.PathLike) or not Path(path).expanduser().is_file():
        raise InputError(f"There is no file {path!r}. Give the path that fit.save wrote to.")
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise ValueError("it unpacks to more than any result")
            document = json.loads(archive.read("result.json"))
            if document["format"] != FORMAT or document["version"] < 1:
                raise ValueError("it names another format")
            if document["version"] <= VERSION:
                return _result(document, partial(_array, archive))
    except Exception as error:  # damage can surface as almost any error
        raise InputError(
            f"{str(path)!r} is damaged, or is no saved result ({type(error).__name__}: {error}). Save the fit again."
        ) from error
    raise InputError(
        f"{str(path)!r} has format version {document['version']}, and qtekit reads up to {VERSION}. Upgrade qtekit."
    )


def _array(archive: zipfile.ZipFile, index: int, name: str) -> Array:
    return np.load(io.BytesIO(archive.read(f"{index}/{name}.npy")), allow_pickle=False).astype(float)


def _document(fit: Result) -> dict[str, Any]:
    account, words, rules, record = fit._account, fit._account.description, fit._evidence.rules, fit._record
    solutions = [arm.solution for arm in fit._evidence.arms.values()]
    return {
        "format": FORMAT,
        "version": VERSION,
        "seed": int(fit.seed),
        "call": record.call,
        "settings": dict(record.settings),
        "versions": dict(record.versions),
        "question": words.question,
        "estimator": words.method,
        "outcome": words.outcome,
        "assumptions": words.assumptions,
        "sample": account.sample,
        "rows": account.rows,
        "method": account.method,
        "parts": list(account.parts),
        "inference": fit._inference,
        "figures": {name: _plain(value) for name, value in account.figures.items()},
        "warnings": list(fit.warnings),
        "quantiles": list(fit.quantiles),
        "effects": {name: list(pair) for name, pair in fit._effects.items()},
        "confidence": float(rules.confidence),
        "interval": rules.kind,
        "degrees_of_freedom": _plain(rules.freedom),
        "spread": fit._evidence.spread if fit._evidence.has_draws else None,
        "potential_outcomes": [_about(solution) for solution in solutions],
        "table": _columns(fit.table()),
        "diagnostics": {name: _columns(getattr(fit.diagnostics(), name)) for name in _DIAGNOSTICS},
    }


def _about(s: Solution) -> dict[str, Any]:
    about = {"name": s.name, "effective_rows": s.effective_rows, "observed": s.observed}
    ratio = {"ratio": {"total_variance": s.ratio.total_variance, "rows": s.ratio.rows}} if s.ratio else {}
    return {**about, "limits": [_plain(limit) for limit in s.limits], **ratio}


def _arrays(arm: Arm) -> dict[str, Array]:
    s = arm.solution
    arrays = {"knots": s.curve.knots, "heights": s.curve.heights, "levels": s.levels, "quantiles": s.quantiles}
    arrays |= {"thresholds": s.thresholds, "integrals": s.integrals, **dict(zip(_MASSES, s.masses, strict=True))}
    if s.ratio:
        arrays |= dict(zip(_RATIO, (s.ratio.heights, s.ratio.variances, s.ratio.covariances), strict=True))
    return arrays | dict(zip(_DRAWS, arm.replicates or (), strict=False))


def _result(document: Mapping[str, Any], read: Callable[[int, str], Array]) -> Result:
    has_draws, arms = document["spread"] is not None, {}
    for index, about in enumerate(document["potential_outcomes"]):
        arms[about["name"]] = _arm(about, partial(read, index), has_draws)
    words = Description(*(document[key] for key in ("question", "estimator", "outcome", "assumptions")))
    figures = {name: float(math.nan if value is None else value) for name, value in document["figures"].items()}
    account = FitDescription(
        words, document["sample"], document["rows"], document["method"], tuple(document["parts"]), figures, ()
    )
    rules = IntervalRule(float(document["confidence"]), document["interval"], float(document["degrees_of_freedom"]))
    effects = {name: tuple(arms[each].solution.name for each in pair) for name, pair in document["effects"].items()}
    return Result(
        seed=int(document["seed"]),
        quantiles=tuple(document["quantiles"]),
        warnings=tuple(document["warnings"]),
        _effects=effects,
        _account=account,
        _inference=document["inference"],
        _evidence=gather(
            JointInference(arms, rules, document["spread"] or "sd"), effects.values(), document["quantiles"]
        ),
        _table=_frame(document["table"]),
        _source=Diagnostics(*(_frame(document["diagnostics"][name]) for name in _DIAGNOSTICS)),
        _record=Record(document["call"], document["settings"], document["versions"]),
    )


def _arm(about: Mapping[str, Any], read: Callable[[str], Array], has_draws: bool) -> Arm:
    curve, masses = Curve(read("knots"), read("heights")), Masses(*map(read, _MASSES))
    parts = [read(name) for name in ("levels", "quantiles", "thresholds", "integrals")]
    draws = Replicates(*map(read, _DRAWS)) if has_draws else None
    widths = [len(part) for part in parts[1:]]
    if len(curve.heights) != 2 * len(curve.knots) or (draws and [each.shape[1] for each in draws] != widths):
        raise ValueError("its arrays do not fit together")
    levels, quantiles, thresholds, integrals = parts
    low, high = map(float, about.get("limits", UNLIMITED))
    facts = about["effective_rows"], about["observed"], (low, high), _ratio(about.get("ratio"), read, curve)
    return Arm(Solution(about["name"], curve, levels, quantiles, thresholds, integrals, masses, *facts), draws)


def _ratio(about: Mapping[str, float] | None, read: Callable[[str], Array], curve: Curve) -> CdfRatio | None:
    if about is None:
        return None
    heights, variances, covariances = map(read, _RATIO)
    if not heights.shape == variances.shape == covariances.shape == curve.heights.shape:
        raise ValueError("its arrays do not fit together")
    return CdfRatio(heights, variances, covariances, float(about["total_variance"]), float(about["rows"]))


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    kinds = {"f": "float", "i": "integer", "u": "integer", "b": "flag"}
    return {
        str(name): {"type": kinds.get(column.dtype.kind, "other"), "values": [_plain(each) for each in column]}
        for name, column in table.items()
    }


def _frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    kinds = {"float": float, "integer": int, "flag": bool}
    return pd.DataFrame(
        {
            name: np.array(each["values"], kinds[each["type"]])
            if each["type"] in kinds
            else pd.Series([np.nan if v is None else v for v in each["values"]])
            for name, each in columns.items()
        }
    )
