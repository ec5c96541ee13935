"""Records the call that made a result, and the versions that it ran under."""

from __future__ import annotations

import os
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

from qtekit.data.files.options import File
from qtekit.fitting.call_repr import literal
from qtekit.uncertainty.findings import CallRecord

PACKAGES = ("qtekit", "numpy", "scipy", "pandas", "numba", "scikit-learn")


def record_of(name: str, given: Mapping[str, Any], defaults: Mapping[str, Any], seed: int) -> CallRecord:
    """`given` holds the arguments that the user passed, in the order of the signature."""
    is_frame = not isinstance(given["data"], str | os.PathLike | File)
    arguments = {
        key: key if key == "data" and is_frame else literal(value) for key, value in {**given, "seed": seed}.items()
    }
    shown = [
        text if key in ("estimand", "data") else f"{key}={text}"
        for key, text in arguments.items()
        if key not in ("progress", "n_jobs")
    ]
    call = f"qk.{name}(\n" + "".join(f"    {text},\n" for text in shown) + ")"
    return CallRecord(call, {**{key: literal(value) for key, value in defaults.items()}, **arguments}, _versions())


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in PACKAGES}}
