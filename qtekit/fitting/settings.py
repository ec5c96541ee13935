"""The arguments that all estimands share, checked once, and the learners and columns that they choose."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array, check_between, check_choice, check_flag, check_integer, check_jobs
from qtekit.base.errors import InputError, suggestion
from qtekit.data.categories import GROUPS
from qtekit.data.columns import Categorical, Column, Covariates, Numeric
from qtekit.data.encoding.polynomials import Polynomial

DEFAULT_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
DEFAULT_CLIP = 0.01
DEFAULT_FOLDS = 5
INTERVALS = ("wald", "basic", "percentile")


@dataclass(frozen=True)
class Known:
    """A propensity that is known from the design: one probability, the name of a column of them, or either by arm."""

    value: float | Hashable | Mapping[Any, float | str]

    @property
    def entries(self) -> list[Any]:
        return list(self.value.values()) if isinstance(self.value, Mapping) else [self.value]

    @property
    def columns(self) -> list[Hashable]:
        return [entry for entry in self.entries if not isinstance(entry, Real)]


def known(propensity: float | str | Mapping[Any, float | str]) -> Known:
    """Declare that the probability of treatment is known, so that no model of it is fitted.

    Args:
        propensity: One probability for all rows, or the name of a column of them. For many arms, a dict with one of
            these for each arm, such as `{"A": 0.5, "B": 0.25, "C": 0.25}`.

    Returns:
        An object to pass as `propensity=`.

    Examples:
        >>> data = qk.simulation.design("sd2").sample(1000, seed=1)
        >>> fit = qk.qte(data, "y", "t", propensity=qk.known("propensity"))
        >>> np.allclose(fit.propensities()["raw"], data["propensity"])
        True
    """
    found = Known(dict(propensity) if isinstance(propensity, Mapping) else propensity)
    if isinstance(propensity, list | tuple):
        raise InputError(f"Known shares must name their arms, as in {{'A': 0.5, 'B': 0.5}}; got {propensity!r}.")
    for entry in (entry for entry in found.entries if not isinstance(entry, str)):
        check_between("A known propensity, unless it is the name of a column,", entry, 0, 1)
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    levels: Array
    seed: int
    propensity: Any = None
    outcome_model: Any = None
    nuisances: Mapping[str, Any] | None = None
    missing: str = "raise"
    by: Hashable = None
    clip: float = DEFAULT_CLIP
    trim: float | None = None
    folds: int | None = None
    repeats: int = 1
    average: str | None = None
    jitter: bool = False
    resolution: float | None = None
    confidence: float = 0.95
    interval: str = "wald"
    n_jobs: int = 1
    progress: bool = True

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("raise", "drop", "indicate", "weight", "bounds"))
        check_choice("average", "nuisances" if self.average is None else self.average, ("nuisances", "estimates"))
        check_flag("jitter", self.jitter)
        _check_resolution(self.resolution, self.jitter)
        check_choice("interval", self.interval, INTERVALS)
        check_between("confidence", self.confidence, 0, 1)
        check_integer("seed", self.seed, 0)
        check_integer("repeats", self.repeats, 1, 100)
        check_flag("progress", self.progress)
        check_jobs(self.n_jobs)
        if self.trim is not None:
            check_between("trim", self.trim, 0, 0.5)
        if self.folds is not None:
            check_integer("folds", self.folds, 1, 100)
        if isinstance(self.clip, bool) or not isinstance(self.clip, Real) or not 0 <= self.clip < 0.5:
            raise InputError(f"clip must be one number, at least 0 (no clipping) and below 0.5; got {self.clip!r}.")
        if self.nuisances is not None and not isinstance(self.nuisances, Mapping):
            raise InputError(f"nuisances must be a dict, such as {{'propensity': 'logit'}}; got {self.nuisances!r}.")


def _check_resolution(resolution: float | None, jitter: bool) -> None:
    if resolution is None:
        return
    check_between("resolution, the step that the outcome was rounded to,", resolution, 0)
    if jitter:
        raise InputError(
            "jitter asks for the quantiles of a count, and resolution for those of an outcome before it was rounded. "
            "Remove one of the two."
        )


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
