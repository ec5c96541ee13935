"""Bambi's regressions, with the user's priors and group-level terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from qtekit.extend import Array, Context, InputError, check_between
from qtekit_common.pymc_support import Chains, Rebuildable, diagnose, one_at_a_time, require

KEPT_DRAWS = 200
_RESPONSE = "qtekit_target"
_ROWS = 20_000


@dataclass(frozen=True, kw_only=True)
class BambiRegression(Chains):
    """The settings of both Bambi learners.

    Args:
        formula: The right side of a Bambi formula in the covariates, such as "age + (1 | region)". It runs as code.
            The default is linear in all of them.
        priors: Bambi priors by term. With the default formula the keys are covariates, "Intercept", "sigma", or
            "slopes" for one joint prior on all covariates, as a horseshoe needs.
        target_accept: NUTS's target rate of acceptance.
    """

    formula: str | None = None
    priors: Mapping[str, Any] | None = None
    target_accept: float = 0.9

    capabilities: ClassVar[frozenset[str]] = frozenset({"posterior", "in_sample", "seeded"})

    def __post_init__(self) -> None:
        require("The learner 'bambi'", "bambi")
        super().__post_init__()
        check_between("target_accept", self.target_accept, 0, 1)
        if self.formula is not None and (not isinstance(self.formula, str) or "~" in self.formula.strip()[1:]):
            raise InputError(f"formula must be a right side, such as 'age + (1 | region)'; got {self.formula!r}.")
        if self.priors is not None and not isinstance(self.priors, Mapping):
            raise InputError(f"priors must be a dict from terms to bambi.Prior objects; got {self.priors!r}.")

    def regress(self, x: Array, target: Array, family: str, context: Context) -> FittedRegression:
        names = context.names or tuple(f"x{index + 1}" for index in range(x.shape[1]))
        formula, priors = self._terms(names)
        named = names if self.formula is not None else None
        with one_at_a_time():
            data = _frame(x, named).assign(**{_RESPONSE: target})
            model = Rebuildable(partial(_built, f"{_RESPONSE} ~ {formula}", data, family=family, priors=priors))
            idata = model().fit(**self.sampling(context), target_accept=self.target_accept)
            variables = [values.to_numpy() for values in idata["posterior"].data_vars.values()]
            chains = np.concatenate(
                [each.reshape(self.chains, self.draws, -1)[:, :, :20] for each in variables], axis=2
            )
            diagnostics = diagnose(chains, idata, context)
        return FittedRegression(model, idata, named, diagnostics, int(context.rng.integers(2**31)))

    def _terms(self, names: tuple[str, ...]) -> tuple[str, dict[str, Any]]:
        """The default formula uses stand-ins for the names, which are thus never evaluated."""
        priors, stand_ins = dict(self.priors or {}), {name: f"x{index + 1}" for index, name in enumerate(names)}
        if self.formula is not None:
            return self.formula.strip().removeprefix("~"), priors
        joint = f"c({', '.join(stand_ins.values())})" if "slopes" in priors and "slopes" not in names else None
        terms = {"slopes": joint} if joint else stand_ins
        for key in sorted(set(priors) - {*terms, "Intercept", "sigma", "nu", "common"}, key=str):
            raise InputError(f"priors has the key {key!r}, which is no term of the model. Its terms are {list(terms)}.")
        return " + ".join(terms.values()), {terms.get(key, key): prior for key, prior in priors.items()}


def _frame(x: Array, names: tuple[str, ...] | None) -> pd.DataFrame:
    """Dummies such as region[north] become one column of labels again."""
    if names is None:
        return pd.DataFrame(x, columns=[f"x{index + 1}" for index in range(x.shape[1])])
    columns: dict[str, Any] = {}
    for name, values in zip(names, x.T, strict=True):
        category, bracket, label = name.removesuffix("]").partition("[")
        if bracket and category not in names:
            columns[category] = np.where(values == 1, label, columns.get(category, "(reference)"))
        else:
            columns[name] = values
    return pd.DataFrame(columns)


def _built(formula: str, data: pd.DataFrame, family: str, priors: dict[str, Any]) -> Any:
    import bambi

    mean = "p" if family == "bernoulli" else "mu"
    if isinstance(priors.get(mean), Mapping):  # older Bambis drop the priors beside such a nested dict
        priors = {key: prior for key, prior in priors.items() if key != mean} | dict(priors[mean])
    model = bambi.Model(formula, data, family=family, priors=priors)
    _check_priors(priors, model, mean)
    model.build()
    return model


def _check_priors(priors: Mapping[str, Any], model: Any, mean: str) -> None:
    """Bambi ignores a prior whose key it does not know."""
    parts = model.parameters if hasattr(model, "parameters") else model.components
    keys = [*parts[mean].terms, *(name for name in parts if name != mean), "common", "group_specific"]
    for key in (key for key in priors if key not in keys):
        raise InputError(f"priors has the key {key!r}, which is no term of the model. Choose from {keys}.")


@dataclass(frozen=True, eq=False, repr=False)
class FittedRegression:
    """Predictions rest on at most 200 evenly spaced draws; `idata` has them all."""

    model: Rebuildable
    idata: Any
    names: tuple[str, ...] | None
    diagnostics: dict[str, list[float]]
    seed: int

    @property
    def traces(self) -> dict[str, Array]:
        return {
            "log posterior": self.idata["sample_stats"][
                "logp" if "logp" in self.idata["sample_stats"] else "lp"
            ].to_numpy()
        }

    def parameters(self, x: Array, *names: str) -> list[Array]:
        """Draws of the likelihood's parameters, each of shape (draws, rows)."""
        sizes, parts = self.idata["posterior"].sizes, []
        with one_at_a_time():
            thinned = self.idata.isel(draw=slice(None, None, -(-sizes["chain"] * sizes["draw"] // KEPT_DRAWS)))
            for start in range(0, len(x), _ROWS):
                rows = _frame(x[start : start + _ROWS], self.names)
                found = self._predicted(thinned, rows)
                groups = [found[group] for group in ("predictions", "posterior") if group in found]
                tables = [next(group[name] for group in groups if name in group).to_numpy() for name in names]
                parts.append([t.reshape(t.shape[0] * t.shape[1], -1) * np.ones(len(rows)) for t in tables])
        return [np.hstack(tables) for tables in zip(*parts, strict=True)]

    def _predicted(self, idata: Any, rows: pd.DataFrame) -> Any:
        """Bambi deprecates `sample_new_groups`, yet up to 0.21 demands it for a group that the fit has not seen."""
        predict = partial(self.model().predict, idata, data=rows, inplace=False, random_seed=self.seed)
        try:
            return predict()
        except ValueError as error:
            if "sample_new_groups" not in str(error):
                raise
            return predict(sample_new_groups=True)
