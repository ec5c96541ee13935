"""The distribution of an outcome, from that of a rising transform of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtekit.extend import Array

_TINY = 1e-300


@dataclass(frozen=True)
class Transform:
    """The "identity", the "log", or the "asinh" of (outcome − centre) / scale, which tames two heavy tails."""

    kind: str
    centre: float = 0.0
    scale: float = 1.0

    def forward(self, values: Array) -> Array:
        if self.kind == "log":
            return np.log(np.maximum(values, _TINY))
        return np.arcsinh((values - self.centre) / self.scale) if self.kind == "asinh" else values

    def backward(self, values: Array) -> Array:
        if self.kind == "identity":
            return values
        bounded = np.clip(values, -600, 600)
        return np.exp(bounded) if self.kind == "log" else self.centre + self.scale * np.sinh(bounded)

    def slope(self, values: Array) -> Array:
        if self.kind == "log":
            return (values > 0) / np.maximum(values, _TINY)
        return 1 / np.hypot(self.scale, values - self.centre) if self.kind == "asinh" else np.ones_like(values)


@dataclass(frozen=True, eq=False)
class Transformed:
    """`inner` holds continuous per-row distributions of the transformed outcome."""

    inner: Any
    transform: Transform

    def __len__(self) -> int:
        return len(self.inner)

    def __getitem__(self, rows: Array | slice) -> Transformed:
        return replace(self, inner=self.inner[rows])

    def cdf(self, thresholds: Array) -> Array:
        return self.inner.cdf(self.transform.forward(np.asarray(thresholds, float)))

    def cdf_at(self, values: Array) -> Array:
        return self.inner.cdf_at(self.transform.forward(values))

    def pdf(self, thresholds: Array) -> Array:
        thresholds = np.asarray(thresholds, float)
        return self.inner.pdf(self.transform.forward(thresholds)) * self.transform.slope(thresholds)

    def ppf(self, levels: Array) -> Array:
        return self.transform.backward(self.inner.ppf(levels))

    def atoms(self) -> Any:
        return self.inner.atoms()
