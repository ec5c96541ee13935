"""The default plugins. No other file of the core chooses a plugin."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qtekit import registry

PROPENSITY = "bart"
LARGE_PROPENSITY = "adaptive_logit"
LARGE_ROWS = 25_000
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
    """The default learners and scheme of a call, such as those of a published estimator.

    Attributes:
        propensity: The name of a plugin.
        outcome_model: The same.
        settings: The settings of those, by plugin.
        inference: A scheme that is the default where the learners that are used in the end allow it.
        average: Likewise for the option `average`.
        fits_once: Whether learners that give posterior draws are not cross-fitted.

    Examples:
        >>> from qtekit.extend import Recipe
        >>> parametric = Recipe(propensity="logit", outcome_model="qr")
    """

    propensity: str = PROPENSITY
    outcome_model: str = OUTCOME_MODEL
    settings: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    inference: str | None = None
    average: str = "nuisances"
    fits_once: bool = False

    def build(self, group: str) -> Any:
        name = getattr(self, group)
        return registry.build(group, name, self.settings.get(name, {}))


CENSORED = Recipe(outcome_model="hazard")
LARGE = Recipe(propensity=LARGE_PROPENSITY)
WEIGHTING = Recipe(propensity="sieve")
