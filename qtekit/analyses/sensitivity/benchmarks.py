"""How far the observed covariates move the odds of treatment: a yardstick for Γ."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import logit

from qtekit import registry
from qtekit.base.checks import Array
from qtekit.base.errors import InputError, suggestion
from qtekit.base.seeds import stream
from qtekit.data.design.record import by_arm
from qtekit.data.features import Features, redundant, without_categories
from qtekit.fitting.defaults import PLAIN_PROPENSITY
from qtekit.fitting.fitters.probability import ProbabilityFitter
from qtekit.fitting.plan import Plan, assignment_names
from qtekit.learners.protocol import Context

_STREAM = 14
_MOST_ODDS = np.log(1e6)


def benchmark_table(plan: Plan, covariates: Sequence[Any] | None) -> pd.DataFrame:
    """Logits stand in for the fit's learner. Two runs of a sampler differ by chance, and that would count too."""
    name, sample = assignment_names(plan)[0], plan.sample
    roles = [role for role in plan.learned[name].given if role in sample.encoders]
    features = Features.join([sample.features[role] for role in plan.learned[name].given], len(sample))
    columns = list(dict.fromkeys(column for role in roles for column in sample.encoders[role].columns))
    if covariates is not None and (not isinstance(covariates, list) or not covariates):
        raise InputError(f"covariates must be a list of names, or of lists of names; got {covariates!r}.")
    groups = [each if isinstance(each, list) else [each] for each in (columns if covariates is None else covariates)]
    for column in (column for group in groups for column in group if column not in columns):
        raise InputError(f"covariates: the propensity has no covariate {column!r}. {suggestion(column, columns)}")
    full, rows = _log_odds(plan, name, features), []
    for group in groups:
        kept = np.array([not any(_is_from(term, column, columns) for column in group) for term in features.names])
        ratios = np.exp(np.abs(full - _log_odds(plan, name, features.keep(kept))))
        spread = np.quantile(ratios, [0.5, 0.9, 1], weights=sample.design.weights, method="inverted_cdf")
        rows.append((", ".join(map(str, group)), *spread))
    table = pd.DataFrame(rows, columns=["covariate", "median", "p90", "largest"])
    return table.sort_values("p90", ascending=False, kind="stable", ignore_index=True)


def _log_odds(plan: Plan, name: str, features: Features) -> Array:
    """Of each row's own arm."""
    design, features = plan.design, features.keep(redundant(features)[0])
    weights, arms = design.weights if design.weighted else None, np.asarray(design.assigned)
    context = Context(rng=stream(plan.settings.seed, _STREAM), weights=weights, warn=lambda message: None)
    learner = registry.build("propensity", PLAIN_PROPENSITY, {})
    model = cast(ProbabilityFitter, plan.fitters[name]).model(learner, features.values, arms, context)
    chances = by_arm(model.predict(features.values))[np.arange(len(arms)), arms.astype(int)]
    return np.clip(logit(chances), -_MOST_ODDS, _MOST_ODDS)


def _is_from(term: str, column: Hashable, columns: Sequence[Hashable]) -> bool:
    """Whether a column of the matrix, such as "region[north]" or "I(age ** 2)", is made from this one of the data."""
    if term in map(str, columns):
        return term == str(column)
    bare = term if "[" in str(column) else without_categories(term)
    return re.search(rf"(?<![\w.]){re.escape(str(column))}(?![A-Za-z0-9_.(])", bare) is not None
