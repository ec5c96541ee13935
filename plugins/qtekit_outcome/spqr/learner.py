"""Semiparametric quantile regression: a mixture of splines, weighted by a neural network (Xu, chapters 2 to 4)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any, ClassVar

import numpy as np

from qtekit.extend import Array, Citation, Context, InputError, Notice, check_between, check_choice, check_integer
from qtekit_common import works
from qtekit_common.pymc_support import Chains, require
from qtekit_outcome.linear import Scaling
from qtekit_outcome.spqr.adam import Adam, Reweighted
from qtekit_outcome.spqr.network import PRIORS, Batch, Network
from qtekit_outcome.spqr.splines import Basis, SplineMixture
from qtekit_outcome.transforms import Transform, Transformed

LEAST_VALUES = 12
_ROWS = 2000
_ONLY_FOR = {
    "prior": ["map", "nuts"],
    "dropout": ["map", "mle"],
    **{name: ["nuts"] for name in ("draws", "tune", "chains", "target_accept", "criterion")},
}


@dataclass(frozen=True, kw_only=True)
class Spqr(Chains):
    """A model of the whole conditional density: a mixture of splines whose weights come from a neural network.

    Args:
        draws: The draws that NUTS keeps from each chain.
        tune: The steps that tune each chain.
        chains: The number of chains.
        method: "map" or "mle" train `folds` networks by Adam, each stopped by its own fold, and average them. "nuts"
            samples from there, and needs the extra `pymc`.
        basis: The number of spline densities, or a list of numbers to choose from. The default grows with the cube
            root of the rows, from 12 to 30.
        hidden: The width of one hidden layer, a tuple of widths, or a list of those to choose from.
        activation: "tanh" or "relu".
        prior: "ard", "gp", "gsm" or "half_normal".
        smoothing: How strongly the prior ties neighbouring splines together; 0 makes them independent, as Xu does.
        transform: "identity", "log", "asinh", or "auto": "asinh" where the outcome has a heavy tail.
        folds: The number of networks.
        rate: Adam's learning rate.
        batch: The rows of a mini-batch.
        steps: The most mini-batches.
        patience: The mini-batches without a better held-out score after which training stops.
        dropout: The share of hidden units that each step leaves out.
        target_accept: NUTS's target rate of acceptance.
        criterion: "waic" or "loo", to choose among sizes under NUTS. Adam's fits use the held-out score.

    Examples:
        >>> data = qk.simulation.design("quinn1").sample(300, seed=1)
        >>> learner = qk.outcome_model("spqr", basis=10, hidden=8, folds=2)
        >>> model = qk.conditional(data, "y", ["x1"], outcome_model=learner, seed=1)
        >>> model.quantiles(pd.DataFrame({"x1": [1, 4]}), 0.5)[0.5].is_monotonic_increasing  # the median rises with x1
        True
    """

    method: str = "map"
    basis: int | list[int] | None = None
    hidden: int | tuple[int, ...] | list[Any] = 24
    activation: str = "tanh"
    prior: str = "ard"
    smoothing: float = 2.0
    transform: str = "auto"
    folds: int = 5
    rate: float = 0.02
    batch: int = 128
    steps: int = 5000
    patience: int = 150
    dropout: float = 0.0
    target_accept: float = 0.9
    criterion: str = "waic"

    title: ClassVar[str] = "spline mixture with neural-network weights (SPQR)"
    citation: ClassVar[Citation] = Citation(
        "Outcomes were modelled by a mixture of splines with neural-network weights (Xu and Reich 2021).",
        (works.XU_REICH_2021,),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        words = {"method": ("map", "mle", "nuts"), "activation": ("tanh", "relu"), "prior": PRIORS}
        for name, allowed in {
            **words,
            "transform": ("auto", "identity", "log", "asinh"),
            "criterion": ("waic", "loo"),
        }.items():
            check_choice(name, getattr(self, name), allowed)
        for name, least in {"folds": 2, "batch": 1, "steps": 1, "patience": 1}.items():
            check_integer(name, getattr(self, name), least)
        check_between("rate", self.rate, 0)
        check_between("target_accept", self.target_accept, 0, 1)
        if self.smoothing != 0:
            check_between("smoothing, unless it is 0,", self.smoothing, 0)
        if self.dropout != 0:
            check_between("dropout, unless it is 0,", self.dropout, 0, 1)
        for each in fields(self):
            if self.method not in _ONLY_FOR.get(each.name, [self.method]) and getattr(self, each.name) != each.default:
                raise InputError(f"{each.name} has no effect with method={self.method!r}. Remove it.")
        self._sizes(1)
        if self.method == "nuts":
            require("'spqr' with method='nuts'", "nutpie", "arviz", "xarray")

    @property
    def capabilities(self) -> frozenset[str]:
        own = {"mle": (), "map": ("posterior",), "nuts": ("posterior", "in_sample")}[self.method]
        return frozenset({"weights", "seeded", "interactions", *own})

    def fit(self, x: Array, target: Array, context: Context) -> SpqrModel:
        distinct = len(np.unique(target))
        if distinct < LEAST_VALUES:
            raise InputError(
                f"The outcome has {distinct} distinct values, too few for a density; it needs {LEAST_VALUES}. "
                "Use 'distribution_regression'."
            )
        transform, fits = self._transform(target), []
        for size, hidden in self._sizes(len(x)):
            messages: list[str] = []
            fits.append(
                (self._fit(x, target, transform, size, hidden, replace(context, warn=messages.append)), messages)
            )
        model, messages = max(fits, key=lambda fit: fit[0].diagnostics["score"][0])
        for message in messages:
            context.warn(message)
        return model

    def _sizes(self, rows: int) -> list[tuple[int, tuple[int, ...]]]:
        basis = int(np.clip(1.8 * np.cbrt(rows), 12, 30)) if self.basis is None else self.basis
        choices: list[list[Any]] = [each if isinstance(each, list) else [each] for each in (basis, self.hidden)]
        sizes = [
            (size, tuple(hidden) if isinstance(hidden, Sequence) else (hidden,)) for size, hidden in product(*choices)
        ]
        check_integer("The number of sizes to choose from", len(sizes), 1, 100)
        for size, hidden in sizes:
            check_integer("basis", size, 4, 200)
            for width in hidden:
                check_integer("The width of a hidden layer", width, 1, 1000)
        return sizes

    def _transform(self, target: Array) -> Transform:
        if self.transform == "log" and target.min() <= 0:
            raise InputError(f"transform='log' needs a positive outcome; {(target <= 0).sum():,} values are not.")
        low, centre, high = np.quantile(target, [0.1, 0.5, 0.9])
        scale = (high - low) / 2 or float(np.abs(target - centre).mean())
        heavy = np.abs(target - centre).max() > 5 * scale
        return Transform(
            ("asinh" if heavy else "identity") if self.transform == "auto" else self.transform, centre, scale
        )

    def _fit(
        self, x: Array, target: Array, transform: Transform, size: int, hidden: tuple[int, ...], context: Context
    ) -> SpqrModel:
        weights, outcome = np.ones(len(x)) if context.weights is None else context.weights, transform.forward(target)
        scaling, basis = Scaling.of(x, outcome, weights), Basis.of(outcome, size)
        inputs, densities = (
            scaling.columns(x)[1:].T,
            basis.pdf(outcome) * transform.slope(target)[:, None] * target.std(),
        )
        network = Network.of(
            (x.shape[1], *hidden, size), self.activation, None if self.method == "mle" else self.prior, self.smoothing
        )
        adam, folds = (
            Adam(self.rate, self.batch, self.steps, self.patience, self.dropout),
            context.folds(len(x), self.folds),
        )
        held_out = folds == np.unique(folds)[:, None]
        if len(held_out) < 2:
            raise InputError("Early stopping needs at least two clusters.")
        trained = adam.train(network, inputs, densities, np.tile(weights, (len(held_out), 1)), held_out, context)
        if x.shape[1] > 1 and self.method == "map" and self.prior != "gp":
            # Early stopping ends training before the prior has shut idle inputs off, so round two scales them down.
            relevance = network.relevance(trained.parameters, inputs[:: -(-len(x) // _ROWS)])
            scaling, inputs = replace(scaling, x_scale=scaling.x_scale / relevance), inputs * relevance
            trained = adam.train(network, inputs, densities, np.tile(weights, (len(held_out), 1)), held_out, context)
        parts = scaling, transform, basis, network
        sizes: dict[str, list[Any]] = {"basis": [size], "hidden": [", ".join(map(str, hidden))]}
        if self.method == "nuts":
            from qtekit_outcome.spqr.nuts import sample

            batch = Batch(inputs[None], densities[None], weights[None])
            found = sample(network, batch, trained.parameters, self, self.target_accept, self.criterion, context)
            diagnostics = {**sizes, "score": [found.score - np.log(target.std())], **found.diagnostics}
            traces = {"log likelihood": found.log_likelihood}
            return SpqrModel(*parts, found.parameters, found, diagnostics, traces, found.idata)
        if not trained.converged:
            context.warn(
                Notice(
                    "not_converged", f"training did not converge in {self.steps:,} steps. Raise steps, or change rate."
                )
            )
        reweighted = Reweighted(
            adam, network, inputs, densities, weights, held_out, context.groups, int(context.rng.integers(2**63))
        )
        diagnostics = {**sizes, "score": [trained.score - np.log(target.std())], "converged": [trained.converged]}
        return SpqrModel(*parts, trained.parameters, reweighted, diagnostics, {"held-out score": trained.history})


@dataclass(frozen=True, eq=False, repr=False)
class SpqrModel:
    """`parameters` are the networks that predict, and `drawn.parameters` those that stand for the posterior."""

    scaling: Scaling
    transform: Transform
    basis: Basis
    network: Network
    parameters: Array
    drawn: Any
    diagnostics: dict[str, list[Any]]
    traces: dict[str, Array]
    idata: Any = None

    def predict(self, x: Array) -> Transformed:
        return self._mixture(self.parameters, self.scaling.columns(x)[1:].T)

    def posterior(self, x: Array, draws: int) -> Iterator[Transformed]:
        inputs, parameters = self.scaling.columns(x)[1:].T, self.drawn.parameters
        return (self._mixture(parameters[[index]], inputs) for index in np.arange(draws) * len(parameters) // draws)

    def _mixture(self, parameters: Array, inputs: Array) -> Transformed:
        parts = [
            self.network.shares(parameters, inputs[None, at : at + _ROWS]).mean(axis=0)
            for at in range(0, len(inputs), _ROWS)
        ]
        return Transformed(SplineMixture(self.basis, np.vstack(parts)), self.transform)
