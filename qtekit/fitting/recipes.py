"""Published estimators, each a bundle of settings that explicit arguments override."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qtekit.checks import check_choice


@dataclass(frozen=True)
class Recipe:
    """`propensity` and `outcome_model` name plugins, and `settings` holds their settings by plugin."""

    method: str | None = None
    propensity: str = "bart"
    outcome_model: str = "adaptive_lasso"
    settings: Mapping[str, dict[str, Any]] = field(default_factory=dict)


_LOGIT_BART = {"bart": {"link": "logit"}}

RECIPES = {
    "bdr": Recipe("dr", outcome_model="bqr", settings=_LOGIT_BART),
    "bdrs": Recipe("dr", settings=_LOGIT_BART),
    "bom": Recipe("regression", outcome_model="bqr"),
    "boms": Recipe("regression"),
}


def find_recipe(name: str | None) -> Recipe:
    if name is None:
        return Recipe()
    check_choice("recipe", name, RECIPES)
    return RECIPES[name]
