"""Fits one outcome model to a whole sample."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from qtekit.analyses.conditional.model_result import Conditional
from qtekit.base.errors import InputError
from qtekit.base.notices import announce
from qtekit.base.seeds import seed_or_new
from qtekit.base.workers import one_blas_thread
from qtekit.data.columns import Column, Covariates, Numeric
from qtekit.data.design.declared import Declared
from qtekit.data.encoding.polynomials import Polynomial
from qtekit.data.prepare import prepare
from qtekit.data.sample import Sample
from qtekit.equations.fitted import Fitted
from qtekit.equations.moment import Moment
from qtekit.equations.nuisances import Distribution
from qtekit.fitting.cross_fitting import fit_nuisances
from qtekit.fitting.defaults import CONDITIONAL_MODEL, Recipe
from qtekit.fitting.planning import make_plan
from qtekit.fitting.settings import Settings


@dataclass(frozen=True)
class OutcomeAlone:
    """The estimand of an outcome's own distribution. With covariates, the core checks and fits a model of it."""

    columns: dict[str, Column]
    title: str = ""

    effects: ClassVar = {"quantile": ("outcome",)}
    debiased = True

    def nuisances(self, sample: Sample) -> dict[str, Distribution]:
        request = Distribution(sample["outcome"], ("covariates",), title=self.title)
        return {"outcome": request} if sample.features["covariates"].names else {}

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        return {"outcome": Moment((1, sample["outcome"]))}


def conditional(
    data: Any,
    outcome: Hashable,
    covariates: Sequence[Hashable] | str | Polynomial,
    *,
    outcome_model: Any = CONDITIONAL_MODEL,
    weights: Hashable = None,
    cluster: Hashable | list[Any] = None,
    missing: str = "raise",
    labels: Mapping[Any, str] | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    progress: bool = True,
) -> Conditional:
    """Model the whole distribution of an outcome given covariates. It describes; it makes no causal claim.

    Args:
        data: A pandas or polars frame, or the path of a file.
        outcome: The column of the outcome.
        covariates: A list of column names, or a formula.
        outcome_model: A plugin's name or a learner.
        weights: The column of sampling weights.
        cluster: The column of cluster ids, or a list of two. In held-out scores, clusters stay whole; of two
            columns, those of the one with fewer do, and the errors allow for both.
        missing: "raise", "drop" or "indicate", as for `qk.qte`.
        labels: Words to show in figures, by column.
        confidence: The probability of credible intervals.
        seed: Without one, the model records the seed that it drew.
        progress: Whether work that takes more than two seconds shows a bar.

    Returns:
        A `Conditional`, which gives quantiles, CDFs and densities for new rows.

    Examples:
        >>> data = qk.datasets.load("birthweight")
        >>> model = qk.conditional(data, "bwght", ["mage", "male"], outcome_model="location_scale")
        >>> model.quantiles(pd.DataFrame({"mage": [30], "male": [1]}), [0.1, 0.5, 0.9]).round(-1)
              0.1     0.5     0.9
        0  2710.0  3440.0  4180.0
    """
    options = {"outcome_model": outcome_model, "missing": missing, "confidence": confidence, "progress": progress}
    settings = Settings(levels=np.array([0.5]), seed=seed_or_new(seed), **options)
    estimand = OutcomeAlone({"outcome": Numeric(outcome), "covariates": Covariates(covariates)})
    sample = prepare(data, estimand.columns, Declared(weights, cluster), missing, labels)
    if not sample.features["covariates"].names:
        raise InputError("covariates must name at least one column that varies.")
    plan = make_plan(estimand, sample, settings, Recipe(outcome_model=CONDITIONAL_MODEL))
    plan = replace(plan, learned={"outcome": replace(plan.learned["outcome"], cross_fitted=False)})
    with one_blas_thread():
        (fit,) = fit_nuisances(plan, plan.sample, settings.seed, 1, progress)[0].fits["outcome"]
    warnings = announce((*plan.sample.warnings, *plan.warnings, *fit.warnings))
    return Conditional(settings.seed, warnings, outcome, plan, fit)
