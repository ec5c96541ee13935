"""The network behind SPQR, its priors, and the gradient of its log posterior (Xu, sections 2.4 and 3.5).

Several networks are handled at once: the first axis of every array counts them.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qtekit.extend import Array

PRIORS = ("ard", "gp", "gsm", "half_normal")
SHAPE = RATE = 0.01  # of the inverse-gamma prior on a variance
HALF_NORMAL_SCALE = 30.0


class Batch(NamedTuple):
    x: Array  # (networks or 1, rows, covariates)
    densities: Array  # (networks or 1, rows, basis functions), at each row's outcome
    weights: Array  # (networks or 1, rows)


@dataclass(frozen=True, eq=False)
class Network:
    """A parameter vector holds standard weights Z, layer by layer with the biases first, and then log variances.

    A weight is Z times the scale of the unit that it leaves, as in (3.10). The units' log variances are
    `sharing @ the log variances + offsets`. The last layer's output is multiplied by `spreading`, the root of a
    smooth covariance over the splines, so that one hidden unit can shift the whole density.
    """

    widths: tuple[int, ...]
    activation: str
    prior: str | None
    sharing: Array
    offsets: Array
    spreading: Array

    @classmethod
    def of(cls, widths: tuple[int, ...], activation: str, prior: str | None, smoothing: float) -> Network:
        keys, offsets = list[list[tuple[int, int]]](), []
        for layer, width in enumerate(widths[:-1]):
            own = prior == "gsm" or (layer == 0 and prior in ("ard", "half_normal"))
            for unit in range(width + 1):
                shared = min(unit, 1) if prior != "half_normal" else 1
                keys.append(
                    [] if prior is None else [(layer, unit if own else shared), *[(layer, -1)] * (prior == "gsm")]
                )
                offsets.append(-np.log(width) if layer and unit and prior in ("gp", "ard") else 0.0)
        distinct = sorted({key for unit in keys for key in unit})
        sharing = np.array([[key in unit for key in distinct] for unit in keys], np.float32)
        places = np.linspace(-1, 1, widths[-1])
        sizes, vectors = np.linalg.eigh(
            np.exp(-(np.subtract.outer(places, places) ** 2) * 2) + 4 * np.outer(places, places)
        )
        spreading = (vectors * np.sqrt(1 / (1 + smoothing**2) + smoothing**2 * np.maximum(sizes, 0))) @ vectors.T
        return cls(widths, activation, prior, sharing, np.array(offsets, np.float32), spreading.astype(np.float32))

    @property
    def size(self) -> int:
        return self._weights + self.sharing.shape[1]

    def start(self, count: int, rng: np.random.Generator) -> Array:
        """Scales near 1, and weights small enough that every row begins with about the same density."""
        parameters = np.zeros((count, self.size))
        for index, (weights, scales) in enumerate(zip(*self._parts(parameters), strict=True)):
            spread = 0.1 if index == len(self.widths) - 2 else 2.0
            weights[:] = spread * rng.standard_normal(weights.shape) / np.sqrt(weights.shape[1] - 1) / scales
            weights[:, 0] = spread * rng.standard_normal(weights[:, 0].shape)
        return parameters

    def shares(self, parameters: Array, x: Array) -> Array:
        """The mixture weights, of shape (networks, rows, basis functions)."""
        layers = [weights * scales for weights, scales in zip(*self._parts(parameters), strict=True)]
        return self._forward(layers, x, None)[0]

    def relevance(self, parameters: Array, x: Array) -> Array:
        """How far the networks' mean CDF moves when one input is put at its mean, as a share of the largest move."""
        full = self.shares(parameters, x[None]).mean(axis=0)
        changes = (self.shares(parameters, (x * kept)[None]).mean(axis=0) - full for kept in 1 - np.eye(x.shape[1]))
        moves = np.array([np.linalg.norm(np.cumsum(change, axis=1)) for change in changes]) + 1e-12
        return np.maximum(moves / moves.max(), 0.01)

    def log_posterior(
        self, parameters: Array, batch: Batch, *, sampling: bool = False, masks: list[Array] | None = None
    ) -> tuple[Array, Array]:
        """Its value and gradient. For `sampling` it is the density of the log variances, and else of the variances.

        `masks` multiply the hidden layers, for dropout.
        """
        standard, scales = self._parts(parameters)
        layers = [weights * scale for weights, scale in zip(standard, scales, strict=True)]
        shares, inputs, slopes = self._forward(layers, batch.x, masks)
        parts = shares * batch.densities
        likelihoods = parts.sum(axis=2) + 1e-30
        error = (parts / likelihoods[:, :, None] - shares) @ self.spreading * batch.weights[:, :, None]
        by_weight, by_unit = list[Array](), list[Array]()
        for index in range(len(layers) - 1, -1, -1):
            slope = np.concatenate([error.sum(axis=1, keepdims=True), inputs[index].transpose(0, 2, 1) @ error], axis=1)
            by_weight.insert(0, (slope * scales[index]).reshape(len(parameters), -1))
            by_unit.insert(0, (slope * layers[index]).sum(axis=2) / 2)
            if index:
                error = (error @ layers[index][:, 1:].transpose(0, 2, 1)) * slopes[index - 1]
        value, gradient = self._log_prior(parameters, sampling)
        gradient += np.hstack([*by_weight, np.hstack(by_unit) @ self.sharing])
        return value + (batch.weights * np.log(likelihoods)).sum(axis=1), gradient

    @property
    def _weights(self) -> int:
        return sum((before + 1) * after for before, after in pairwise(self.widths))

    def _parts(self, parameters: Array) -> tuple[list[Array], list[Array]]:
        """Views of each layer's standard weights, and the scales of its units."""
        all_scales = np.exp((parameters[:, self._weights :] @ self.sharing.T + self.offsets) / 2)
        standard, scales, weight, unit = [], [], 0, 0
        for before, after in pairwise(self.widths):
            standard.append(parameters[:, weight : weight + (before + 1) * after].reshape(-1, before + 1, after))
            scales.append(all_scales[:, unit : unit + before + 1, None])
            weight, unit = weight + (before + 1) * after, unit + before + 1
        return standard, scales

    def _forward(
        self, layers: list[Array], x: Array, masks: list[Array] | None
    ) -> tuple[Array, list[Array], list[Array]]:
        inputs, slopes = [x], []
        for index, layer in enumerate(layers[:-1]):
            total = inputs[-1] @ layer[:, 1:] + layer[:, :1]
            active = np.tanh(total) if self.activation == "tanh" else np.maximum(total, 0)
            slope = 1 - active * active if self.activation == "tanh" else total > 0
            inputs.append(active if masks is None else active * masks[index])
            slopes.append(slope if masks is None else slope * masks[index])
        logits = inputs[-1] @ (layers[-1][:, 1:] @ self.spreading) + layers[-1][:, :1] @ self.spreading
        shares = np.exp(logits - logits.max(axis=2, keepdims=True))
        return shares / shares.sum(axis=2, keepdims=True), inputs, slopes

    def _log_prior(self, parameters: Array, sampling: bool) -> tuple[Array, Array]:
        if self.prior is None:
            return np.zeros(len(parameters)), np.zeros_like(parameters)
        standard, logs = parameters[:, : self._weights], parameters[:, self._weights :]
        if self.prior == "half_normal":
            power, decay = sampling / 2, np.exp(logs) / (2 * HALF_NORMAL_SCALE**2)
            slope = power - decay
        else:
            power, decay = sampling - SHAPE - 1, RATE * np.exp(-logs)
            slope = power + decay
        return (power * logs - decay).sum(axis=1) - (standard * standard).sum(axis=1) / 2, np.hstack([-standard, slope])
