"""Quantile treatment effects: what a treatment did to the whole distribution of an outcome.

Names are imported when first used, so `import qtekit` costs almost nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from qtekit.errors import InputError, PluginError, QtekitError, QtekitWarning

if TYPE_CHECKING:
    from qtekit import datasets, extend, simulation
    from qtekit.calls import qte
    from qtekit.fitting.settings import known
    from qtekit.pairing import match_pairs
    from qtekit.registry import inference, outcome_model, plugins, propensity
    from qtekit.results.result import Result

__all__ = [
    "InputError",
    "PluginError",
    "QtekitError",
    "QtekitWarning",
    "Result",
    "datasets",
    "extend",
    "inference",
    "known",
    "match_pairs",
    "outcome_model",
    "plugins",
    "propensity",
    "qte",
    "simulation",
]

_HOMES = {
    "Result": "results.result",
    "inference": "registry",
    "known": "fitting.settings",
    "match_pairs": "pairing",
    "outcome_model": "registry",
    "plugins": "registry",
    "propensity": "registry",
    "qte": "calls",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("qtekit")
    if name in _HOMES:
        return getattr(importlib.import_module(f"qtekit.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"qtekit.{name}")
    raise AttributeError(f"module 'qtekit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
