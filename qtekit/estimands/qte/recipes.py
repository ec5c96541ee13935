"""The published estimators that `recipe=` names."""

from __future__ import annotations

from dataclasses import dataclass, field

from qtekit.extend import Recipe


@dataclass(frozen=True)
class Published:
    """With `pools_arms`, one outcome model serves both arms. Without `log_odds`, it gets the propensity as it is."""

    method: str | None = None
    learners: Recipe = field(default_factory=Recipe)
    adjust_for: str = "covariates"
    pools_arms: bool = False
    log_odds: bool = True


_LOGIT_BART = {"bart": {"link": "logit"}}
RECIPES = {
    "bdr": Published("dr", Recipe("bart", "bqr", _LOGIT_BART)),
    "bdrs": Published("dr", Recipe("bart", "adaptive_lasso", _LOGIT_BART)),
    "bom": Published("regression", Recipe(outcome_model="bqr")),
    "boms": Published("regression", Recipe(outcome_model="adaptive_lasso")),
    "bpsa": Published("regression", Recipe("bart", "bqr", _LOGIT_BART), "propensity", log_odds=False),
    "bnp": Published("regression", Recipe("bart", "dpm", _LOGIT_BART, "posterior", "estimates"), "propensity"),
    "fipw": Published("ipw", Recipe("sieve", inference="firpo")),
    "tmle": Published("tmle", Recipe("logit", "location_scale")),
    "spqr_ds": Published(
        "regression",
        Recipe("bart", "spqr", inference="posterior", fits_once=True),
        "both",
        pools_arms=True,
        log_odds=False,
    ),
    "ldml": Published("ldml", Recipe("logit", settings={"logit": {"penalty": "post_lasso"}})),
}
