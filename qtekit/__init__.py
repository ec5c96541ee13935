"""Quantile treatment effects: what a treatment did to the whole distribution of an outcome.

Names are imported when first used, so `import qtekit` costs almost nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from qtekit.base.errors import InputError, PluginError, QtekitError, QtekitWarning

if TYPE_CHECKING:
    from qtekit import datasets, extend, simulation, testing
    from qtekit.analyses.conditional.index_fit import single_index
    from qtekit.analyses.conditional.model_fit import conditional
    from qtekit.analyses.match_pairs import match_pairs
    from qtekit.analyses.pooling.call import pool
    from qtekit.analyses.power.call import power
    from qtekit.api.accounting import decompose, rif
    from qtekit.api.building import inference, outcome_model, propensity
    from qtekit.api.calls import complier, dose_response, estimate, longitudinal, mediation, qte, survivor
    from qtekit.api.natural import did, discontinuity
    from qtekit.api.reading import read
    from qtekit.comparison import compare
    from qtekit.data.encoding.polynomials import polynomial
    from qtekit.fitting.settings import known
    from qtekit.registry import plugins
    from qtekit.result import Result, load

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
    "decompose",
    "did",
    "discontinuity",
    "dose_response",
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
    "pool",
    "power",
    "propensity",
    "qte",
    "read",
    "rif",
    "simulation",
    "single_index",
    "survivor",
    "testing",
]

_HOMES = {
    "Result": "result",
    "compare": "comparison",
    "conditional": "analyses.conditional.model_fit",
    "known": "fitting.settings",
    "load": "result",
    "match_pairs": "analyses.match_pairs",
    "plugins": "registry",
    "polynomial": "data.encoding.polynomials",
    "pool": "analyses.pooling.call",
    "power": "analyses.power.call",
    "read": "api.reading",
    "single_index": "analyses.conditional.index_fit",
    **dict.fromkeys(("decompose", "rif"), "api.accounting"),
    **dict.fromkeys(("did", "discontinuity"), "api.natural"),
    **dict.fromkeys(("inference", "outcome_model", "propensity"), "api.building"),
    **dict.fromkeys(
        ("complier", "dose_response", "estimate", "longitudinal", "mediation", "qte", "survivor"), "api.calls"
    ),
}


if TYPE_CHECKING:
    __version__: str
else:
    # Hidden from type checkers, which would take it to mean that every name exists.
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
