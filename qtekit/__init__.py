"""Quantile treatment effects: what a treatment did to the whole distribution of an outcome.

Names are imported when first used, so `import qtekit` costs almost nothing.
"""

import lazy_loader

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name != "__version__":
        return _public(name)
    from importlib.metadata import version

    return version("qtekit")
