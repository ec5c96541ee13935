"""The default plugins, and the recipes of published estimators. No other file of the core chooses a plugin."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from qtekit import registry
from qtekit.base.checks import check_choice

PROPENSITY = "bart"
LARGE_PROPENSITY = "adaptive_logit"
LARGE_ROWS = 25_000
WEIGHTING_PROPENSITY = "sieve"
OUTCOME_MODEL = "adaptive"
CONDITIONAL_MODEL = "spqr"
INDEX_MODEL = "single_index"
# Quick parametric learners, for small models on the side and for checks.
PLAIN_PROPENSITY = "logit"
PLAIN_OUTCOME_MODEL = "location_scale"
SCHEME = "eif"
REFITTING_SCHEME = "bootstrap"
REWEIGHTING_SCHEME = "weighted"
REWEIGHTING_DRAWS = 500  # each takes every step again
PAIRS_SCHEME = "gradient"
LOST_PAIRS_SCHEME = "ipw_bootstrap"
STREAMED_SCHEMES = (SCHEME, PAIRS_SCHEME)  # they need only a covariance


@dataclass(frozen=True)
class Recipe:
    """`propensity` and `outcome_model` name plugins, and `settings` holds their settings by plugin.

    `inference` and `average` apply only where the learners that are used in the end allow them. With `fits_once`,
    learners that give posterior draws are not cross-fitted. With `pools_arms`, one outcome model serves both arms.
    Without `log_odds`, an outcome model that adjusts for the propensity gets the probability itself.
    """

    method: str | None = None
    propensity: str = PROPENSITY
    outcome_model: str = OUTCOME_MODEL
    settings: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    adjust_for: str = "covariates"
    inference: str | None = None
    average: str = "nuisances"
    fits_once: bool = False
    pools_arms: bool = False
    log_odds: bool = True
    scaled: bool = False

    def for_rows(self, rows: int) -> Recipe:
        """The defaults, but no published estimator, move to learners that scale."""
        return (
            replace(self, propensity=LARGE_PROPENSITY, scaled=True) if self == Recipe() and rows > LARGE_ROWS else self
        )

    def for_weighting(self) -> Recipe:
        """With weights alone, nothing corrects a propensity that is shrunk, and no bootstrap sees the bias."""
        return replace(self, propensity=WEIGHTING_PROPENSITY) if self == Recipe() else self

    def build(self, group: str) -> Any:
        name = getattr(self, group)
        return registry.build(group, name, self.settings.get(name, {}))


_LOGIT_BART = {"bart": {"link": "logit"}}

RECIPES = {
    "bdr": Recipe("dr", outcome_model="bqr", settings=_LOGIT_BART),
    "bdrs": Recipe("dr", outcome_model="adaptive_lasso", settings=_LOGIT_BART),
    "bom": Recipe("regression", outcome_model="bqr"),
    "boms": Recipe("regression", outcome_model="adaptive_lasso"),
    "bpsa": Recipe("regression", "bart", "bqr", _LOGIT_BART, "propensity", log_odds=False),
    "bnp": Recipe("regression", "bart", "dpm", _LOGIT_BART, "propensity", "posterior", "estimates"),
    "fipw": Recipe("ipw", "sieve", inference="firpo"),
    "tmle": Recipe("tmle", "logit", "location_scale"),
    "spqr_ds": Recipe(
        "regression",
        "bart",
        "spqr",
        adjust_for="both",
        inference="posterior",
        fits_once=True,
        pools_arms=True,
        log_odds=False,
    ),
    "ldml": Recipe("ldml", "logit", settings={"logit": {"penalty": "post_lasso"}}),
}


CENSORED = Recipe(outcome_model="hazard")
# For estimators that are not debiased. Their bootstrap needs parametric models, and refits them hundreds of times.
TIMING = Recipe(propensity=PLAIN_PROPENSITY, outcome_model="qr")
DETAIL = Recipe(propensity=PLAIN_PROPENSITY, outcome_model=PLAIN_OUTCOME_MODEL)


def find_recipe(name: str | None) -> Recipe:
    if name is None:
        return Recipe()
    check_choice("recipe", name, RECIPES)
    return RECIPES[name]
