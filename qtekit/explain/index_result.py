"""The result of a single-index regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qtekit.base.checks import Array
from qtekit.base.formats import percent
from qtekit.data.encoding.covariates import Encoder
from qtekit.data.frames import Table
from qtekit.output import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class IndexResult:
    """An index and its link. Intervals are the estimate ± a normal critical value × the bootstrap's spread.

    Attributes:
        seed: The seed that reproduces the fit.
        warnings: Every doubt about the fit, in words.
        coefficients: The index, by covariate. It has length 1, and its first entry that is not 0 is positive.
    """

    seed: int
    warnings: tuple[str, ...]
    _outcome: str
    _level: float
    _confidence: float
    _facts: tuple[str, str]
    _encoder: Encoder
    _names: tuple[str, ...]
    _model: Any
    _grid: Array
    _draws: Array

    @property
    def coefficients(self) -> pd.Series:
        return pd.Series(self._model.coefficients, self._names, name="coefficient", copy=True)

    def table(self) -> pd.DataFrame:
        """The coefficients with their standard errors and intervals."""
        return self._with_intervals({"covariate": self._names}, self._model.coefficients, slice(len(self._names)))

    def link(self) -> pd.DataFrame:
        """The quantile of the outcome along the index, with pointwise intervals."""
        return self._with_intervals({"index": self._grid}, self._model.link(self._grid), slice(len(self._names), None))

    def predict(self, new_data: Any) -> pd.Series:
        """The quantile for each row. Beyond the training range of the index it stays level."""
        table = Table(new_data)
        index = self._encoder.features(self._encoder.read(table)).values @ self._model.coefficients
        return pd.Series(self._model.link(index), table.index(len(index)), name=self._outcome)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the link over the complete rows."""
        ax = ax or plots.new_axes()
        ax.plot(self._model.index, self._model.target, ".", color="0.65", markersize=3, label="Complete rows")
        link = self.link().assign(name=f"The {self._level:g} quantile")
        plots.lines(ax, link, "name", "index", "estimate", "conf", f"{percent(self._confidence)} interval")
        plots.finish(ax, "Index", self._outcome)
        return ax

    def __repr__(self) -> str:
        title = f"Single index for the {self._level:g} quantile of {self._outcome}"
        facts = "; ".join(
            [
                *self._facts,
                f"{self._model.knots} inner knots",
                f"{len(self._draws):,} bootstrap draws",
                f"seed {self.seed}",
            ]
        )
        table = self.table().dropna(axis=1).to_string(index=False, float_format="{:.4f}".format)
        return "\n".join([title, facts, "", table, *(f"Warning: {message}" for message in self.warnings)])

    def _with_intervals(self, keys: dict[str, Any], estimate: Array, columns: slice) -> pd.DataFrame:
        error = self._draws[:, columns].std(axis=0, ddof=1) if len(self._draws) else np.nan
        half = ndtri(0.5 + self._confidence / 2) * error
        return pd.DataFrame(
            {
                **keys,
                "estimate": estimate,
                "std_error": error,
                "conf_low": estimate - half,
                "conf_high": estimate + half,
            }
        )
