"""How far the arms differ, before and after weighting: in covariates, squares, products and the outcome's score."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.data.columns import assigned_role
from qtekit.data.design.record import Design, against_control
from qtekit.data.features import Features
from qtekit.equations.moment import chunks
from qtekit.fitting.calibration import outcome_scores
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import Plan, active_models, baseline_features, later_roles, outcome_fitters
from qtekit.uncertainty.description.wording import PROGNOSTIC_SCORE

_COLUMNS = ["covariate", "before", "after", "kind"]
MEANS = ["covariate", "treated", "control", "treated_weighted", "control_weighted"]
MOST_MULTIPLIED = 50
MOST_PRODUCTS = 15


def balance_tables(part: Part, inverse: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The standardised differences from the control, and the means, before and after weighting by `inverse`."""
    covariates = baseline_features(part.plan)
    if part.design.assigned is None or not covariates.names:
        return pd.DataFrame(columns=_COLUMNS), pd.DataFrame(columns=MEANS)
    score = prognostic_score(part)
    balance, means = {}, {}
    for arm, rows, pair in against_control(part.design):
        taken, weights = covariates.take(rows), _arm_weights(pair, inverse[rows])
        plain = _differences(taken, weights, "covariate")
        tables = [plain, *_second_order(taken, least_balanced(plain, MOST_MULTIPLIED).index.to_numpy(), weights)]
        tables += [] if score is None else [_differences(score.take(rows), weights, "score")]
        balance[arm] = pd.concat([table for table in tables if len(table)], ignore_index=True)
        means[arm] = pd.DataFrame(dict(zip(MEANS, (list(taken.names), *weights @ taken.values), strict=True)))
    return _of_all_arms(part.plan, balance), _of_all_arms(part.plan, means)


def _of_all_arms(plan: Plan, tables: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
    """Many arms add the column `arm`."""
    if len(tables) == 1:
        return tables[1]
    arms = arm_values(plan)
    return pd.concat([each.assign(arm=arms[arm])[["arm", *each]] for arm, each in tables.items()], ignore_index=True)


def arm_values(plan: Plan) -> Sequence[Any]:
    """What tables call the arms: 0 and 1, or the user's own values where there are more."""
    return (0, 1) if plan.design.arm_count == 2 else plan.sample.categories[str(assigned_role(plan.estimand.columns))]


def _arm_weights(design: Design, inverse: Array) -> Array:
    """Four rows that each sum to 1: the treated and the controls before weighting, and then after."""
    arms = [design.weights * (design.assigned == arm) for arm in (1, 0)]
    return np.array([weights / weights.sum() for weights in (*arms, *(weights * inverse for weights in arms))])


def prognostic_score(part: Part) -> Features | None:
    """Each row's predicted outcome under control, unless its model sees covariates that came after treatment."""
    plan, active = part.plan, active_models(part.plan)
    for name, fitter in outcome_fitters(plan).items():
        if fitter.request.arm == 0 and name in active and not later_roles(plan) & set(active[name].given):
            location = outcome_scores([part.splits[0].blind_prediction(name)])[0]
            return Features(location[:, None], (PROGNOSTIC_SCORE,))
    return None


def _differences(features: Features, weights: Array, kind: str) -> pd.DataFrame:
    x = features.values - features.values.mean(axis=0)
    return _table(list(features.names), weights @ x, weights[:2] @ x**2, kind)


def _second_order(covariates: Features, columns: Array, weights: Array) -> list[pd.DataFrame]:
    """Squares and products of the centred columns, from sums over blocks of rows."""
    columns = np.sort(columns)
    x, names = covariates.values[:, columns], [covariates.names[k] for k in columns]
    bends = ((x > x.min(axis=0)) & (x < x.max(axis=0))).any(axis=0)
    x = (x - x.mean(axis=0)) / np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
    means = np.array([product_sums(x, each) for each in weights])
    squares = np.array([product_sums(x**2, each) for each in weights[:2]])
    k = np.flatnonzero(bends)
    first, second = np.triu_indices(len(names), 1)
    labels = [f"{names[i]} × {names[j]}" for i, j in zip(first, second, strict=True)]
    products = _table(labels, means[:, first, second], squares[:, first, second], "product")
    return [
        _table([f"{names[i]}²" for i in k], means[:, k, k], squares[:, k, k], "square"),
        least_balanced(products, MOST_PRODUCTS).sort_index(),
    ]


def product_sums(x: Array, weights: Array) -> Array:
    """The weighted sum of the product of every two columns."""
    return sum(((x[rows].T * weights[rows]) @ x[rows] for rows in chunks(len(x))), np.zeros(1))


def _table(names: list[str], means: Array, squares: Array, kind: str) -> pd.DataFrame:
    """Standardised differences, from both arms' `means` before and after weighting, and their `squares` before."""
    spread = np.sqrt(np.maximum(np.mean(squares - means[:2] ** 2, axis=0), 1e-300))
    differences = (means[0] - means[1]) / spread, (means[2] - means[3]) / spread
    return pd.DataFrame(dict(zip(_COLUMNS, (names, *differences, kind), strict=True)))


def least_balanced(table: pd.DataFrame, count: int) -> pd.DataFrame:
    return table.loc[table["after"].fillna(table["before"]).abs().nlargest(count).index]
