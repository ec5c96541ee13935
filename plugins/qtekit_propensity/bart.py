"""Bayesian additive regression trees for a binary target (Trinh, appendix B)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from qtekit.extend import Array, Context, check_between, check_choice, check_flag, check_integer, effective_draws
from qtekit_propensity.bart_rows import sum_of_trees
from qtekit_propensity.bart_sampler import DEPTH, NODES, Data, Prior, record, stumps, sweep

CUT_POINTS = 100
_LOGIT_SCALE = 1.6
_WATCHED_ROWS = 50

Forests = list[tuple[Array, Array]]


@dataclass(frozen=True, kw_only=True)
class Bart:
    """P(target = 1) = link(a sum of small trees).

    Args:
        trees: The number of trees.
        link: "probit" or "logit".
        sparse: Whether the Dirichlet prior concentrates the splits on a few covariates.
        chains: The number of chains, which run side by side where `n_jobs` allows.
        burn: The sweeps that each chain discards.
        draws: The forests that each chain keeps.
        thin: The sweeps between two kept forests.
        shrinkage: The prior standard deviation of the sum is 3 / shrinkage on the probit scale.
        base: A node at depth d splits with the probability base × (1 + d) ** −power, down to depth 6.
        power: See `base`.
    """

    trees: int = 50
    link: str = "probit"
    sparse: bool = True
    chains: int = 2
    burn: int = 250
    draws: int = 125
    thin: int = 8
    shrinkage: float = 2.0
    base: float = 0.95
    power: float = 2.0

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "posterior", "in_sample", "seeded", "shrunk"})

    def __post_init__(self) -> None:
        check_integer("trees", self.trees, 1, 2000)
        check_choice("link", self.link, ("probit", "logit"))
        check_flag("sparse", self.sparse)
        check_integer("chains", self.chains, 1, 64)
        check_integer("burn", self.burn, 0)
        check_integer("draws", self.draws, 2, 100_000)
        check_integer("thin", self.thin, 1)
        check_between("shrinkage", self.shrinkage, 0)
        check_between("base", self.base, 0, 1)
        check_between("power", self.power, 0)

    def fit(self, x: Array, target: Array, context: Context) -> BartModel:
        weights, cuts = _likelihood_weights(target, context), [_cut_points(column) for column in x.T]
        share = (weights @ target + 0.5) / (weights.sum() + 1)
        offset = float(logit(share) if self.link == "logit" else ndtri(share))
        data = Data(_bins(x, cuts), np.array([len(c) for c in cuts]), 2.0 * target - 1, weights, self.link == "logit")
        done = [0.0] * self.chains

        def chain(index: int, rng: np.random.Generator) -> tuple[Forests, Array]:
            def report(share: float) -> None:
                done[index] = share
                context.report(sum(done) / self.chains)

            return self._chain(data, offset, rng, report)

        chains = _side_by_side(chain, context.threads, range(self.chains), context.rng.spawn(self.chains))
        forests, watched = zip(*chains, strict=True)
        return BartModel(cuts, offset, self.link, forests, np.array(watched), context.threads)

    def _chain(
        self, data: Data, offset: float, rng: np.random.Generator, report: Callable[[float], None]
    ) -> tuple[Forests, Array]:
        forest, prior = stumps(self.trees, len(data.cuts), len(data.sign), offset), self.prior()
        total, kept, watched = self.burn + self.draws * self.thin, [], []
        for done in range(0, self.burn, 10):
            # The sparse prior starts late, so that it does not lock in the first variables tried.
            early = prior._replace(sparse=prior.sparse and 2 * done >= self.burn)
            sweep(data, early, forest, min(10, self.burn - done), rng)
            report(done / total)
        for draw in range(self.draws):
            sweep(data, prior, forest, self.thin, rng)
            kept.append(record(forest))
            watched.append(forest.fit[:: max(len(data.sign) // _WATCHED_ROWS, 1)].astype(float))
            report((self.burn + draw * self.thin) / total)
        return kept, np.array(watched)

    def prior(self) -> Prior:
        depth = np.floor(np.log2(np.maximum(np.arange(2 * NODES), 1)))
        split = np.where(depth < DEPTH, self.base * (1 + depth) ** -self.power, 0)
        scale = 3 / self.shrinkage * (_LOGIT_SCALE if self.link == "logit" else 1)
        return Prior(split, self.trees / scale**2, bool(self.sparse))


@dataclass(frozen=True, eq=False, repr=False)
class BartModel:
    cuts: list[Array]
    offset: float
    link: str
    chains: Sequence[Forests]
    watched: Array  # (chains, draws, some training rows): the sum of the trees
    threads: int

    @property
    def diagnostics(self) -> dict[str, list[float]]:
        """Effective sample sizes of the fitted value, over some of the training rows."""
        sizes = np.sum([effective_draws(chain) for chain in self.watched], axis=0)
        found = {"draws": self.watched[:, :, 0].size, "ess_min": sizes.min(), "ess_median": np.median(sizes)}
        return {name: [float(size)] for name, size in found.items()}

    def predict(self, x: Array) -> Array:
        """The posterior mean of the probability."""
        bins = _bins(x, self.cuts)

        def mean(forests: Forests) -> Array:
            return sum((self._probabilities(bins, forest) for forest in forests), np.zeros(len(x))) / len(forests)

        return np.mean(_side_by_side(mean, self.threads, self.chains), axis=0)

    def posterior(self, x: Array, draws: int) -> Iterator[Array]:
        bins, forests = _bins(x, self.cuts), [forest for chain in self.chains for forest in chain]
        return (self._probabilities(bins, forests[index]) for index in np.arange(draws) * len(forests) // draws)

    def _probabilities(self, bins: Array, forest: tuple[Array, Array]) -> Array:
        return (expit if self.link == "logit" else ndtr)(sum_of_trees(bins, *forest).astype(float) + self.offset)


def _side_by_side(function: Callable[..., Any], threads: int, *arguments: Iterable[Any]) -> list[Any]:
    if threads == 1:
        return list(map(function, *arguments))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, *arguments))


def _likelihood_weights(target: Array, context: Context) -> Array:
    """Where whole clusters were assigned, an average cluster counts as one row; else the trees would memorise it."""
    weights = np.ones(len(target)) if context.weights is None else np.asarray(context.weights, float)
    if context.groups is None:
        return weights
    groups = np.unique(context.groups, return_inverse=True)[1]
    shares = np.bincount(groups, target) / np.bincount(groups)
    if not np.isin(shares, (0, 1)).all():
        return weights
    sizes = np.bincount(groups, weights)
    return weights * sizes.sum() / np.square(sizes).sum()


def _cut_points(column: Array) -> Array:
    """Midpoints between distinct values: all of them, or those at evenly spaced ranks."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) < 2:
        return np.array([np.inf])
    gaps = np.arange(len(values) - 1)
    if len(gaps) > CUT_POINTS:
        ranks = np.arange(1, CUT_POINTS + 1) / (CUT_POINTS + 1) * len(column)
        gaps = np.unique(np.minimum(np.searchsorted(np.cumsum(counts), ranks), gaps[-1]))
    return (values[gaps] + values[gaps + 1]) / 2


def _bins(x: Array, cuts: list[Array]) -> Array:
    return np.array([np.searchsorted(points, column) for points, column in zip(cuts, x.T, strict=True)], np.uint8)
