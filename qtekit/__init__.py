"""Quantile treatment effects: what a treatment did to the whole distribution of an outcome.

Names are imported when first used, so `import qtekit` costs almost nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from qtekit.errors import InputError, PluginError, QtekitError, QtekitWarning

if TYPE_CHECKING:
    from qtekit import datasets, extend, simulation, testing
    from qtekit.calls import complier, estimate, longitudinal, mediation, qte, survivor
    from qtekit.data.polynomial import polynomial
    from qtekit.explain.fitting import conditional
    from qtekit.explain.single_index import single_index
    from qtekit.fitting.settings import known
    from qtekit.pairing import match_pairs
    from qtekit.reading import read
    from qtekit.registry import inference, outcome_model, plugins, propensity
    from qtekit.results.comparison import compare
    from qtekit.results.result import Result
    from qtekit.results.storage import load

__all__ = [
    "InputError",
    "PluginError",
    "QtekitError",
    "QtekitWarning",
    "Result",
    "compare",
    "complier",
    "conditional",
    "datasets",
    "estimate",
    "extend",
    "inference",
    "known",
    "load",
    "longitudinal",
    "match_pairs",
    "mediation",
    "outcome_model",
    "plugins",
    "polynomial",
    "propensity",
    "qte",
    "read",
    "simulation",
    "single_index",
    "survivor",
    "testing",
]

_HOMES = {
    "Result": "results.result",
    "inference": "registry",
    "conditional": "explain.fitting",
    "single_index": "explain.single_index",
    "load": "results.storage",
    "read": "reading",
    "known": "fitting.settings",
    "match_pairs": "pairing",
    "outcome_model": "registry",
    "plugins": "registry",
    "propensity": "registry",
    "polynomial": "data.polynomial",
    "compare": "results.comparison",
    **dict.fromkeys(("complier", "estimate", "longitudinal", "mediation", "qte", "survivor"), "calls"),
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
