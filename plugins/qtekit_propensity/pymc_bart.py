"""BART as PyMC-BART samples it, by particle Gibbs."""

from __future__ import annotations

import importlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar
from unittest.mock import patch

import numpy as np
from scipy.special import expit, ndtr

from qtekit.extend import Array, Citation, Context, check_choice, check_integer
from qtekit_common import works
from qtekit_common.pymc_support import Chains, Rebuildable, diagnose, one_at_a_time, require

MEAN_DRAWS = 200
_BATCH = 20


@dataclass(frozen=True, kw_only=True)
class PymcBart(Chains):
    """Bayesian additive regression trees, fitted with PyMC-BART. It needs the extra `pymc`.

    PyMC-BART takes no seed that holds, so two fits differ.

    Args:
        draws: The draws kept from each chain.
        tune: The steps that tune each chain.
        chains: The number of chains.
        trees: The number of trees.
        link: "probit" or "logit".

    Examples:
        >>> learner = qk.propensity("pymc_bart", trees=20, chains=4)  # doctest: +SKIP
        >>> "seeded" in learner.capabilities  # doctest: +SKIP
        False
    """

    trees: int = 50
    link: str = "probit"

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "posterior", "in_sample", "interactions"})
    title: ClassVar[str] = "Bayesian additive regression trees (PyMC-BART)"
    citation: ClassVar[Citation] = Citation(
        "Probabilities were modelled by Bayesian additive regression trees (Chipman et al. 2010).",
        (works.CHIPMAN_2010,),
    )

    def __post_init__(self) -> None:
        require("The propensity 'pymc_bart'", "pymc", "pymc_bart")
        super().__post_init__()
        check_integer("trees", self.trees, 2, 2000)
        check_choice("link", self.link, ("probit", "logit"))

    def fit(self, x: Array, target: Array, context: Context) -> PymcBartModel:
        with one_at_a_time():
            import pymc

            library = importlib.import_module("pymc_bart.bart")
            # Its manager process shares trees among parallel chains, and would outlive the fit. Ours need none.
            with pymc.Model(), patch.object(library, "Manager", lambda: SimpleNamespace(list=_Snapshots)):
                index = library.BART("index", np.array(x, float), np.array(target, float), m=self.trees)
                signed = (2 * target - 1) * index
                standard = pymc.Normal.dist() if self.link == "probit" else pymc.Logistic.dist()
                weights = 1 if context.weights is None else context.weights
                pymc.Potential("likelihood", (weights * pymc.logcdf(standard, signed)).sum())
                idata = pymc.sample(**self.sampling(context))
            watched = idata["posterior"]["index"].to_numpy()[:, :, :: max(len(x) // 10, 1)]
            kept = SimpleNamespace(
                **{name: getattr(index.owner.op, name, None) for name in ("all_trees", "m", "n_outputs")}
            )
            forests, diagnostics = Rebuildable(partial(_forests, kept)), diagnose(watched, idata, context)
        return PymcBartModel(forests, self.link, int(context.rng.integers(2**63)), idata, diagnostics)


class _Snapshots(list[Any]):
    """The sampler goes on changing the trees that it appends, and counts on a manager's list to copy them."""

    def append(self, item: Any) -> None:
        super().append(pickle.loads(pickle.dumps(item)))


def _forests(operation: Any) -> Any:
    """What `_sample_posterior` predicts from. From 0.12 on it is cached by an id that a later model may reuse."""
    utils = importlib.import_module("pymc_bart.utils")
    if not hasattr(utils, "_get_posterior_sampler"):
        return operation.all_trees
    utils._posterior_sampler_cache.pop(id(operation), None)
    sampler = utils._get_posterior_sampler(operation)
    del utils._posterior_sampler_cache[id(operation)]
    return sampler


@dataclass(frozen=True, eq=False, repr=False)
class PymcBartModel:
    forests: Rebuildable
    link: str
    seed: int
    idata: Any
    diagnostics: dict[str, list[float]]

    def predict(self, x: Array) -> Array:
        return sum(self.posterior(x, MEAN_DRAWS), np.zeros(len(x))) / MEAN_DRAWS

    def posterior(self, x: Array, draws: int) -> Iterator[Array]:
        sample, rng = importlib.import_module("pymc_bart.utils")._sample_posterior, np.random.default_rng(self.seed)
        for done in range(0, draws, _BATCH):
            indices = sample(self.forests(), np.array(x, float), rng=rng, size=min(_BATCH, draws - done))[:, :, 0]
            yield from (ndtr if self.link == "probit" else expit)(indices)
