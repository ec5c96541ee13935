"""Trains several networks at once by Adam (Kingma and Ba), each stopped by rows that it does not learn from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtekit.extend import Array, Context
from qtekit_outcome.spqr.network import Batch, Network

EPOCH = 10
REWEIGHTED = 20
MOST_HELD_OUT = 5000
_AVERAGING = 0.9
_GAIN = 1e-3


class Trained(NamedTuple):
    parameters: Array
    score: float  # the mean log density of the held-out rows
    converged: bool
    history: Array


@dataclass(frozen=True)
class Adam:
    rate: float
    batch: int
    steps: int
    patience: int
    dropout: float

    def train(
        self, network: Network, x: Array, densities: Array, weights: Array, held_out: Array, context: Context
    ) -> Trained:
        """`weights` and `held_out` have one row for each network. A running mean of the steps is judged, and all
        stop together, as their mean score is steadier than each one's.
        """
        rng, count, x, densities = context.rng, len(weights), x.astype(np.float32), densities.astype(np.float32)
        learning, checking = _rows(~held_out, len(x), rng), _rows(held_out, MOST_HELD_OUT, rng)
        own = np.arange(count)[:, None]
        check = Batch(x[checking], densities[checking], weights[own, checking] * held_out[own, checking])
        size = min(self.batch, learning.shape[1])
        scaled = (weights * ~held_out * (learning.shape[1] / size)).astype(np.float32)
        parameters = network.start(count, rng).astype(np.float32)
        first, second, mean, best = np.zeros_like(parameters), np.zeros_like(parameters), parameters, parameters.copy()
        history, waited, position = list[float](), 0, 0
        for step in range(1, self.steps + 1):
            if position + size > learning.shape[1]:
                learning, position = rng.permuted(learning, axis=1), 0
            rows, position = learning[:, position : position + size], position + size
            batch = Batch(x[rows], densities[rows], scaled[own, rows])
            gradient = network.log_posterior(parameters, batch, masks=self._masks(network, rows.shape, rng))[1]
            first, second = 0.9 * first + 0.1 * gradient, 0.99 * second + 0.01 * gradient * gradient
            length = self.rate * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
            parameters = parameters + length * first / (np.sqrt(second) + 1e-6)
            mean = _AVERAGING * mean + (1 - _AVERAGING) * parameters
            if step % EPOCH == 0 or step == self.steps:
                found = _scores(network, mean, check)
                waited = 0 if found.mean() > max(history, default=-np.inf) + _GAIN else waited + EPOCH
                best = mean if found.mean() > max(history, default=-np.inf) else best
                history.append(found.mean())
                context.report(step / self.steps)
                if waited >= self.patience:
                    break
        return Trained(
            best.astype(float),
            float(max(history)),
            waited >= self.patience and bool(np.isfinite(history).all()),
            np.array(history),
        )

    def _masks(self, network: Network, shape: tuple[int, ...], rng: np.random.Generator) -> list[Array] | None:
        if not self.dropout:
            return None
        kept = np.float32(1 - self.dropout)
        return [(rng.random((*shape, width), np.float32) < kept) / kept for width in network.widths[1:-1]]


@dataclass(frozen=True, eq=False)
class Reweighted:
    """Networks trained under exponential weights, which stand in for posterior draws (Newton, Polson and Xu)."""

    adam: Adam
    network: Network
    x: Array
    densities: Array
    weights: Array
    held_out: Array
    groups: Array | None
    seed: int

    @cached_property
    def parameters(self) -> Array:
        rng, own = np.random.default_rng(self.seed), self.held_out[np.arange(REWEIGHTED) % len(self.held_out)]
        groups = np.arange(len(self.x)) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]
        weights = self.weights * np.where(own, 1, rng.standard_exponential((REWEIGHTED, groups.max() + 1))[:, groups])
        return self.adam.train(self.network, self.x, self.densities, weights, own, Context(rng=rng)).parameters


def _rows(chosen: Array, most: int, rng: np.random.Generator) -> Array:
    """Each network's chosen rows, in random order. Other rows pad the shorter lists, and get no weight."""
    return np.argsort(rng.random(chosen.shape) - chosen, axis=1)[:, : min(chosen.sum(axis=1).max(), most)]


def _scores(network: Network, parameters: Array, batch: Batch) -> Array:
    likelihoods = (network.shares(parameters, batch.x) * batch.densities).sum(axis=2)
    return np.average(np.log(likelihoods + 1e-30), axis=1, weights=batch.weights)
