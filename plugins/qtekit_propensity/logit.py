"""Logistic regression, plain or penalised."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from qtekit.extend import Array, Citation, Context, check_between, check_choice
from qtekit_common.logistic import LogitModel, fit_logit
from qtekit_common.multinomial import MultinomialModel, fit_multinomial


@dataclass(frozen=True, kw_only=True)
class Logit:
    """Logistic regression on standardised covariates, with a free intercept.

    For many arms it is multinomial, unless the penalty is tuned.

    Args:
        penalty: "none"; "l1" or "l2", whose strength minimises the cross-validated log loss; "post_lasso", which
            refits on the covariates that a lasso selects; or a number, the precision of a normal prior on the slopes.

    Examples:
        >>> data = qk.simulation.design("sd1", covariates=5).sample(300, seed=1)
        >>> learner = qk.propensity("logit", penalty=1.0)
        >>> fit = qk.qte(data, "y", "t", "x1 + x2 + x3", propensity=learner, outcome_model="location_scale", seed=1)
        >>> print(fit.propensities()["raw"].corr(data["propensity"]) > 0.5)  # it follows the true propensity
        True
    """

    penalty: str | float | None = "none"

    title: ClassVar[str] = "logistic regression"
    citation: ClassVar[Citation] = Citation("Probabilities were modelled by logistic regression.")

    def __post_init__(self) -> None:
        if isinstance(self.penalty, str):
            check_choice("penalty", self.penalty, ("none", "l1", "l2", "post_lasso"))
        elif self.penalty is not None:
            check_between("penalty, unless it is a word,", self.penalty, 0)

    @property
    def capabilities(self) -> frozenset[str]:
        plain = ["logistic"] if self.penalty in (None, "none") else []
        classes = [] if self.penalty in ("l1", "l2", "post_lasso") else ["classes"]
        return frozenset({"weights", "in_sample", "seeded", *plain, *classes})

    def fit(self, x: Array, target: Array, context: Context) -> LogitModel | MultinomialModel:
        if target.max() > 1:
            return fit_multinomial(x, target, self.penalty if isinstance(self.penalty, int | float) else 0, context)
        return fit_logit(x, target, self.penalty, context)
