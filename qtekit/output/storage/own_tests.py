"""A scheme's own tests as data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qtekit.equations.own_tests import OwnTests, has_shape
from qtekit.output.storage.frames import plain_value
from qtekit.output.storage.schema import Contradiction
from qtekit.uncertainty.findings import EffectCurve

_ARRAYS = ("statistics", "p_values", "adjusted", "intervals", "band", "joint_band")
_VERDICTS = ("constant", "positive", "negative")


def _tests_as_data(tests: OwnTests) -> dict[str, Any]:
    """A scheme's own tests of one curve. Their notes are in the summary."""
    return {"curves": tests.curves, **{key: _plain(getattr(tests, key)) for key in _ARRAYS + _VERDICTS}}


def _tests_from(document: Mapping[str, Any], curves: Sequence[EffectCurve]) -> dict[tuple[str, ...], OwnTests]:
    if not document.get("tests"):
        return {}
    tests = [_tests_from_data(entry) for entry in document["tests"]]
    if len(tests) != len(curves) or not all(has_shape(each, len(document["quantiles"])) for each in tests):
        raise Contradiction("its tests must have a p-value and an interval for each of its curves and quantiles")
    return {curve.pair: own for curve, own in zip(curves, tests, strict=True)}


def _plain(values: Any) -> Any:
    return [_plain(each) for each in values] if np.ndim(values) else plain_value(values)


def _tests_from_data(entry: Mapping[str, Any]) -> OwnTests:
    values: dict[str, Any] = {key: np.array(entry[key], float) for key in _ARRAYS}
    values |= {key: tuple(map(float, entry[key])) for key in _VERDICTS}
    return OwnTests(**values, curves=entry["curves"])
