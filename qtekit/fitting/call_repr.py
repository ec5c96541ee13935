"""Arguments as Python text."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qtekit import registry
from qtekit.data.files.options import File
from qtekit.fitting.settings import Known


def literal(value: Any) -> str:
    """Python text that gives the value again, as far as that is possible."""
    if isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series):
        return literal(value.tolist())
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, list):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key)}: {literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Known):
        return f"qk.known({literal(value.value)})"
    if isinstance(value, File):
        options = _changed(value)[1:]
        return f"qk.read({', '.join([literal(value.path), *options])})" if options else literal(value.path)
    if isinstance(value, tuple):
        return f"({', '.join(map(literal, value))}{',' if len(value) == 1 else ''})"
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    group = registry.group_of(value)
    if group is not None and dataclasses.is_dataclass(value):
        return f"qk.{group}({', '.join([repr(registry.name_of(value)), *_changed(value)])})"
    has_text = type(value).__repr__ is not object.__repr__ and not hasattr(value, "__next__")
    return " ".join(repr(value).split()) if has_text else f"{type(value).__name__}(...)"


def _changed(value: Any) -> list[str]:
    pairs = [
        (each.name, literal(getattr(value, each.name)), literal(each.default)) for each in dataclasses.fields(value)
    ]
    return [f"{name}={text}" for name, text, default in pairs if text != default]
