"""The result of a single-index regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qtekit.base.checks import Array
from qtekit.base.formats import percent
from qtekit.base.notices import Notice
from qtekit.data.frames import Table
from qtekit.data.sample import Sample
from qtekit.output.plots import curves as plots
from qtekit.output.plots.axes import finish, new_axes
from qtekit.output.summary.views import warning_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class IndexResult:
    """An index and its link, as `qk.single_index` returns them.

    The index is a weighted sum of the covariates. The link is the smooth function that turns it into a quantile.
    Intervals are the estimate ± a normal critical value × the bootstrap's spread.

    Attributes:
        seed: The seed that reproduces the fit.
        warnings: The warnings about the fit.
        coefficients: The index, by covariate. It has length 1, and its first entry that is not 0 is positive.

    Examples:
        >>> data = qk.simulation.design("index1", mechanism=0).sample(300, seed=1)
        >>> fit = qk.single_index(data, "y", ["x1", "x2", "x3"], draws=0, seed=1)
        >>> fit.coefficients.idxmax(), round(float(np.linalg.norm(fit.coefficients)), 6)
        ('x1', 1.0)
    """

    seed: int
    warnings: tuple[Notice, ...]
    _outcome: str
    _level: float
    _confidence: float
    _facts: tuple[str, str]
    _sample: Sample
    _model: Any
    _grid: Array
    _draws: Array
    _is_identified: bool

    @property
    def coefficients(self) -> pd.Series:
        return pd.Series(self._model.coefficients, self._names, name="coefficient", copy=True)

    def table(self) -> pd.DataFrame:
        """The coefficients with their standard errors and intervals.

        Returns:
            A frame with the columns `covariate`, `estimate`, `std_error`, `conf_low` and `conf_high`. The last three
                are NaN with `draws=0`.

        Examples:
            >>> data = qk.simulation.design("index1", mechanism=0).sample(300, seed=1)
            >>> fit = qk.single_index(data, "y", ["x1", "x2", "x3"], draws=10, seed=1)
            >>> print(fit.table().set_index("covariate").loc["x1", "conf_low"] > 0)
            True
        """
        table = self._with_intervals({"covariate": self._names}, self._model.coefficients, slice(len(self._names)))
        if not len(self._draws):
            return table
        low, high = self._standardised_intervals() if self._is_identified else (-1, 1)
        return table.assign(
            conf_low=np.minimum(table["conf_low"], low).clip(-1),
            conf_high=np.maximum(table["conf_high"], high).clip(None, 1),
        )

    def link(self) -> pd.DataFrame:
        """The quantile of the outcome along the index, with pointwise intervals.

        Returns:
            A frame with the columns `index`, `estimate`, `std_error`, `conf_low` and `conf_high`, at evenly spaced
                values over the training range of the index.

        Examples:
            >>> data = qk.simulation.design("index1", mechanism=0).sample(300, seed=1)
            >>> fit = qk.single_index(data, "y", ["x1", "x2", "x3"], draws=0, seed=1)
            >>> fit.link().shape
            (101, 5)
        """
        return self._with_intervals({"index": self._grid}, self._model.link(self._grid), slice(len(self._names), None))

    def predict(self, new_data: Any) -> pd.Series:
        """The quantile for each row. Beyond the training range of the index it stays level.

        Args:
            new_data: A pandas or polars frame, or the path of a file, with the model's covariates.

        Returns:
            A series with one quantile for each row, named after the outcome.

        Examples:
            >>> data = qk.simulation.design("index1", mechanism=0).sample(300, seed=1)
            >>> fit = qk.single_index(data, "y", ["x1", "x2", "x3"], draws=0, seed=1)
            >>> round(float((data["y"] < fit.predict(data)).mean()), 1)  # about half lie below their median
            0.5
        """
        table = Table(new_data)
        encoder = self._sample.encoders["covariates"]
        index = encoder.features(encoder.read(table)).values @ self._model.coefficients
        return pd.Series(self._model.link(index), table.index(len(index)), name=self._outcome)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the link over the complete rows.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Examples:
            >>> data = qk.simulation.design("index1", mechanism=0).sample(300, seed=1)
            >>> fit = qk.single_index(data, "y", ["x1", "x2", "x3"], draws=0, seed=1)
            >>> fit.plot().get_xlabel()
            'Index'
        """
        ax = ax or new_axes()
        ax.plot(self._model.index, self._model.target, ".", color="0.65", markersize=3, label="Complete rows")
        link = self.link().assign(name=f"The {self._level:g} quantile")
        plots.lines(ax, link, "name", "index", "estimate", "conf", f"{percent(self._confidence)} interval")
        finish(ax, "Index", self._sample.names.column(self._outcome))
        return ax

    def __repr__(self) -> str:
        title = f"Single index for the {self._level:g} quantile of {self._sample.names.column(self._outcome)}"
        sizes = f"{self._model.knots} inner knots; {len(self._draws):,} bootstrap draws; seed {self.seed}"
        facts = "; ".join([*self._facts, sizes])
        table = self.table().assign(covariate=[*map(self._sample.names.term, self._names)]).dropna(axis=1)
        table = table.to_string(index=False, float_format="{:.4f}".format)
        return "\n".join([title, facts, "", table, *warning_lines({"": self.warnings})])

    @property
    def _names(self) -> tuple[str, ...]:
        return self._sample.features["covariates"].names

    def _standardised_intervals(self) -> list[Array]:
        """Wald intervals for the covariates in standard deviations, brought back to their own units.

        In those units a covariate on a small scale has a coefficient near ±1, whose draws are far from normal.
        """
        scales = np.nanstd(self._sample.features["covariates"].values, axis=0)
        directions = np.vstack([self._model.coefficients, self._draws[:, : len(self._names)]]) * scales
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        half = ndtri(0.5 + self._confidence / 2) * directions[1:].std(axis=0, ddof=1)
        limits = [(directions[0] + side * np.diag(half)) / scales for side in (-1, 1)]
        return [np.diag(each) / np.linalg.norm(each, axis=1) for each in limits]

    def _with_intervals(self, keys: dict[str, Any], estimate: Array, columns: slice) -> pd.DataFrame:
        error = self._draws[:, columns].std(axis=0, ddof=1) if len(self._draws) else np.nan
        half = ndtri(0.5 + self._confidence / 2) * error
        limits = {"conf_low": estimate - half, "conf_high": estimate + half}
        return pd.DataFrame({**keys, "estimate": estimate, "std_error": error, **limits})
