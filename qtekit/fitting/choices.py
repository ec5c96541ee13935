"""Reads `propensity`, `outcome_model` and `nuisances`: which learner and covariates the user chose for what."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.errors import InputError, suggestion
from qtekit.data.categories import GROUPS
from qtekit.data.columns import Categorical, Column, Covariates, Numeric
from qtekit.data.encoding.polynomials import Polynomial
from qtekit.fitting.settings import Known, Settings


@dataclass(frozen=True)
class Override:
    """One entry of `nuisances`. Its key is a nuisance's name, or the start of several: "outcome" for both arms."""

    key: str
    learner: Any = None
    covariates: Any = None

    @property
    def role(self) -> str:
        return f"nuisances[{self.key!r}]"

    def covers(self, name: str) -> bool:
        key = "outcome" if self.key == "outcome_model" else self.key
        return name == key or name.startswith(f"{key}_")


def read_overrides(settings: Settings) -> list[Override]:
    """Return the entries of `nuisances`, the most specific first."""
    overrides = [_override(str(key), value) for key, value in (settings.nuisances or {}).items()]
    return sorted(overrides, key=lambda override: -len(override.key.removesuffix("_model")))


def extra_columns(settings: Settings) -> dict[str, Column]:
    """The columns that the settings read, beside those of the estimand."""
    overrides = read_overrides(settings)
    columns: dict[str, Column] = {o.role: Covariates(o.covariates) for o in overrides if o.covariates is not None}
    for choice in (settings.propensity, *(override.learner for override in overrides)):
        if isinstance(choice, Known):
            columns |= {known_role(name): Numeric(name) for name in choice.columns}
    return columns if settings.by is None else {**columns, GROUPS: Categorical(settings.by)}


def known_role(column: Hashable) -> str:
    return f"known propensity {column!r}"


def _override(key: str, value: Any) -> Override:
    if isinstance(value, Mapping):
        for part in value:
            if part not in ("learner", "covariates"):
                raise InputError(
                    f"nuisances[{key!r}] has no part {part!r}. {suggestion(part, ['learner', 'covariates'])}"
                )
        return Override(key, value.get("learner"), value.get("covariates"))
    is_formula = isinstance(value, str) and value.lstrip().startswith("~")
    if is_formula or isinstance(value, list | tuple | np.ndarray | pd.Index | Polynomial):
        return Override(key, covariates=value)
    return Override(key, learner=value)
