"""Bayesian additive regression trees for a binary target (Trinh, appendix B)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from qtekit.extend import (
    Array,
    Citation,
    Context,
    Notice,
    check_between,
    check_choice,
    check_flag,
    check_integer,
    effective_draws,
)
from qtekit_common import works
from qtekit_propensity.bart.rows import sum_of_trees
from qtekit_propensity.bart.sampler import DEPTH, NODES, Data, Prior, record, stumps, sweep

CUT_POINTS = 100
LEAST_EFFECTIVE = 30  # draws of a typical row's fitted value
MOST_DOUBLINGS = 2
_LEAST_SHARE = 0.12  # of the draws, where a user asks for few
_LOGIT_SCALE = 1.6
_WATCHED_ROWS = 50
_DENSE_CITATION = Citation(
    "Probabilities were modelled by Bayesian additive regression trees (Chipman et al. 2010).", (works.CHIPMAN_2010,)
)

Forests = list[tuple[Array, Array]]


@dataclass(frozen=True, kw_only=True)
class Bart:
    """Bayesian additive regression trees: P(target = 1) = link(a sum of small trees).

    Args:
        trees: The number of trees.
        link: "probit" or "logit".
        sparse: Whether the Dirichlet prior concentrates the splits on a few covariates.
        chains: The number of chains, which run side by side where `n_jobs` allows.
        burn: The sweeps that each chain discards.
        draws: The forests that each chain keeps.
        thin: The sweeps between two kept forests. Where the chains have not mixed it is doubled, at most twice.
        shrinkage: The prior standard deviation of the sum is 3 / shrinkage on the probit scale.
        base: A node at depth d splits with the probability base × (1 + d) ** −power, down to depth 6.
        power: See `base`.

    Examples:
        >>> data = qk.simulation.design("sd1", covariates=5).sample(300, seed=1)
        >>> learner = qk.propensity("bart", trees=20, link="logit")
        >>> fit = qk.qte(data, "y", "t", "x1 + x2 + x3", propensity=learner, outcome_model="location_scale", seed=1)
        >>> print(fit.propensities()["raw"].corr(data["propensity"]) > 0.5)  # it follows the true propensity
        True
    """

    trees: int = 50
    link: str = "probit"
    sparse: bool = True
    chains: int = 2
    burn: int = 250
    draws: int = 125
    thin: int = 5
    shrinkage: float = 2.0
    base: float = 0.95
    power: float = 2.0

    capabilities: ClassVar[frozenset[str]] = frozenset(
        {"weights", "posterior", "in_sample", "seeded", "shrunk", "interactions"}
    )
    title: ClassVar[str] = "Bayesian additive regression trees (BART)"
    citation: ClassVar[Citation] = Citation(
        "Probabilities were modelled by Bayesian additive regression trees (Chipman et al. 2010) with a sparse "
        "Dirichlet prior on the splitting variables (Linero 2018).",
        (works.CHIPMAN_2010, works.LINERO_2018),
    )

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
        if not self.sparse:
            # Not a property: a saved fit that only names its learners is given the citation of the class.
            object.__setattr__(self, "citation", _DENSE_CITATION)

    def fit(self, x: Array, target: Array, context: Context) -> BartModel:
        weights, cuts = _likelihood_weights(target, context), [_cut_points(column) for column in x.T]
        share = (weights @ target + 0.5) / (weights.sum() + 1)
        offset = float(logit(share) if self.link == "logit" else ndtri(share))
        data = Data(_bins(x, cuts), np.array([len(c) for c in cuts]), 2.0 * target - 1, weights, self.link == "logit")
        chains = [_Chain(data, self.prior(), self.trees, offset, rng) for rng in context.rng.spawn(self.chains)]
        wanted = min(LEAST_EFFECTIVE, _LEAST_SHARE * self.chains * self.draws)
        for doublings in range(MOST_DOUBLINGS + 1):
            self._run(chains, self.thin * 2**doublings, context)
            forests, watched = [chain.kept for chain in chains], np.array([chain.watched for chain in chains])
            model = BartModel(cuts, offset, self.link, forests, watched, context.threads)
            if model.diagnostics["ess_median"][0] >= wanted:
                return model
        context.warn(
            Notice(
                "not_converged",
                f"BART's chains have not mixed, even at {2**MOST_DOUBLINGS} times their usual length, so another seed "
                f"may give another result. Compare a few seeds, or use qk.propensity('bart', thin={8 * self.thin}) or "
                "propensity='adaptive_logit'.",
            )
        )
        return model

    def _run(self, chains: list[_Chain], thin: int, context: Context) -> None:
        """Start the chains, or double their length and keep every other draw."""
        done = [0.0] * self.chains

        def run(index: int, chain: _Chain) -> None:
            def report(share: float) -> None:
                done[index] = share
                context.report(sum(done) / self.chains)

            if not chain.kept:
                chain.burn(self.burn, lambda: report(0))
            chain.kept, chain.watched = chain.kept[1::2], chain.watched[1::2]
            for draw in range(len(chain.kept), self.draws):
                chain.draw(thin)
                report(draw / self.draws)

        _side_by_side(run, context.threads, range(self.chains), chains)

    def prior(self) -> Prior:
        depth = np.floor(np.log2(np.maximum(np.arange(2 * NODES), 1)))
        split = np.where(depth < DEPTH, self.base * (1 + depth) ** -self.power, 0)
        scale = 3 / self.shrinkage * (_LOGIT_SCALE if self.link == "logit" else 1)
        return Prior(split, self.trees / scale**2, bool(self.sparse))


class _Chain:
    """One Markov chain: the forests that it has kept, and their sums at some rows."""

    def __init__(self, data: Data, prior: Prior, trees: int, offset: float, rng: np.random.Generator) -> None:
        self.data, self.prior, self.rng = data, prior, rng
        self.forest = stumps(trees, len(data.cuts), len(data.sign), offset)
        self.kept: Forests = []
        self.watched: list[Array] = []

    def burn(self, sweeps: int, report: Callable[[], None]) -> None:
        for done in range(0, sweeps, 10):
            # The sparse prior starts late, so that it does not lock in the first variables tried.
            early = self.prior._replace(sparse=self.prior.sparse and 2 * done >= sweeps)
            sweep(self.data, early, self.forest, min(10, sweeps - done), self.rng)
            report()

    def draw(self, sweeps: int) -> None:
        sweep(self.data, self.prior, self.forest, sweeps, self.rng)
        self.kept.append(record(self.forest))
        self.watched.append(self.forest.fit[:: max(len(self.data.sign) // _WATCHED_ROWS, 1)].astype(float))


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
    """Where whole clusters were assigned, an average cluster counts as one row; else the trees would memorise it.

    That holds with stray rows too: while two rows of a cluster differ less than half as often as any two rows.
    """
    weights = np.ones(len(target)) if context.weights is None else np.asarray(context.weights, float)
    if context.groups is None:
        return weights
    groups = np.unique(context.groups, return_inverse=True)[1]
    rows, ones = np.bincount(groups), np.bincount(groups, target)
    unlike = ones * (rows - ones) / np.maximum(rows * (rows - 1), 1)
    if unlike.sum() > np.count_nonzero(rows > 1) * target.var() / 2:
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
