"""Checks of an estimand."""

import pickle
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from joblib.externals.loky.backend.reduction import dumps

from qtekit import registry
from qtekit.api.estimate import estimate
from qtekit.base.checks import Array
from qtekit.base.errors import QtekitWarning
from qtekit.data.columns import Numeric
from qtekit.data.design.declared import Declared
from qtekit.data.prepare import prepare
from qtekit.equations.estimand import settled
from qtekit.fitting.defaults import PLAIN_OUTCOME_MODEL, PLAIN_PROPENSITY, REFITTING_SCHEME
from qtekit.fitting.plan import fitter_for
from qtekit.result import Result, load

_WEIGHT = "qtekit weight"
_DRAWS = 100
_LEAST_RATIO = 0.85  # a standard error that is 15% too small takes a 95% interval down to 90%


class EstimandChecks:
    """Tests that an estimand keeps the protocol. Inherit from it in a test file, and run pytest.

    Set `estimand` and `data`, a pandas frame of a thousand or more independent rows with a continuous outcome.

    Attributes:
        estimand: The object to check.
        data: The frame to fit it on.
        truth: The true value for each row of the result's table, if it is known.
        settings: More arguments for `qk.estimate`, such as `quantiles`. Unless they name learners, quick parametric
            ones are used. Learners must give one fit whatever the order of the rows.

    Examples:
        >>> from qtekit.extend import Moment, Numeric
        >>> class Level:
        ...     columns, effects, debiased = {"y": Numeric("y")}, {"level": ("all",)}, True
        ...     def nuisances(self, sample): return {}
        ...     def moments(self, sample, fitted): return {"all": Moment((1, sample["y"]))}
        >>> class TestLevel(qk.testing.EstimandChecks):
        ...     estimand, data = Level(), qk.simulation.design("sd2").sample(1000, seed=1)
        >>> TestLevel().test_weights_count_as_repeated_rows()  # pytest runs this check and the others
    """

    estimand: ClassVar[Any]
    data: ClassVar[pd.DataFrame]
    truth: ClassVar[Sequence[float] | None] = None
    settings: ClassVar[Mapping[str, Any]] = {}

    def test_gives_an_interval_around_every_estimate(self) -> None:
        table = self._result().table()
        values = _values(table)
        assert not (values < table[["conf_low"]].to_numpy()).any(), "a value lies below its interval"
        assert not (values > table[["conf_high"]].to_numpy()).any(), "a value lies above its interval"

    def test_leaves_itself_and_the_data_unchanged_and_survives_pickling(self) -> None:
        estimand, data = pickle.loads(dumps(self.estimand)), self.data.copy()
        found = self._fit(data, estimand, inference="none")
        pd.testing.assert_frame_equal(data, self.data, obj="the data after a fit")
        for fit in (found, self._fit(data, estimand, inference="none")):
            self._assert_same(fit, self._result(), "after pickling, or in a second fit")

    def test_the_order_of_the_rows_does_not_matter(self) -> None:
        shuffled = self.data.sample(frac=1, random_state=0)
        self._assert_same(self._fit(shuffled, inference="none"), self._result(), "when the rows are shuffled")

    def test_weights_count_as_repeated_rows(self) -> None:
        """It fails where `moments` takes a mean or a quantile without `fitted.weights`."""
        outcome = next(column.name for column in self.estimand.columns.values() if isinstance(column, Numeric))
        counts = np.where(self.data[outcome] > self.data[outcome].quantile(0.8), 5, 1)
        given = self.data[self.settings["weights"]] if self.settings.get("weights") is not None else 1
        weighted = self._fit(self.data.assign(**{_WEIGHT: counts * given}), weights=_WEIGHT, inference="none")
        repeated = self._fit(self.data.iloc[np.repeat(np.arange(len(counts)), counts)], inference="none")
        self._assert_same(weighted, repeated, "between weights and repeated rows")

    def test_its_intervals_are_as_wide_as_those_of_refitting(self) -> None:
        """It fails where `debiased` or `must_refit` hides an error that counts."""
        scheme = registry.build("inference", REFITTING_SCHEME, {"draws": _DRAWS})
        ratios = _widths(self._result().table()) / _widths(self._fit(self.data, inference=scheme).table())
        ratio = float(np.exp(np.log(ratios[np.isfinite(ratios) & (ratios > 0)]).mean()))
        assert ratio > _LEAST_RATIO, (
            f"its intervals are only {ratio:.2f} times as wide as a bootstrap's that refits everything. "
            "Check debiased, and declare must_refit = True if the moments estimate something by themselves"
        )

    def test_a_saved_result_opens_whole(self, tmp_path: Path) -> None:
        self._result().save(tmp_path / "fit")
        loaded = load(tmp_path / "fit")
        pd.testing.assert_frame_equal(loaded.table(joint=True), self._result().table(joint=True))

    def test_holds_the_truth_if_it_is_given(self) -> None:
        if self.truth is None:
            return
        table = self._fit(self.data, confidence=0.999, interval="wald").table(joint=True)
        assert len(self.truth) == len(table), f"truth has {len(self.truth)} values for {len(table)} rows"
        missed = table[(table["band_low"] > self.truth) | (table["band_high"] < self.truth)]
        assert missed.empty, f"the 99.9% band misses the truth in these rows:\n{missed}"

    @classmethod
    @cache
    def _result(cls) -> Result:
        fit = cls._fit(cls.data)
        assert np.isfinite(_values(fit.table())).any(), "no row has an estimate or a bound, so give it other data"
        return fit

    @classmethod
    def _fit(cls, data: pd.DataFrame, estimand: Any = None, **changes: Any) -> Result:
        settings = {"seed": 1, "progress": False, **cls._quick_learners(), **cls.settings, **changes}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QtekitWarning)
            return estimate(cls.estimand if estimand is None else estimand, data, **settings)

    @classmethod
    @cache
    def _quick_learners(cls) -> dict[str, str]:
        """Only those that it uses, as a call refuses the others."""
        if {"propensity", "outcome_model", "nuisances"} & set(cls.settings):
            return {}
        sample = prepare(cls.data, cls.estimand.columns, Declared(), cls.settings.get("missing", "raise"))
        requests = settled(cls.estimand, sample).nuisances(sample)
        fitters = [fitter_for(name, request) for name, request in requests.items()]
        used = {fitter.argument for fitter in fitters if fitter.request.given}
        quick = {"propensity": PLAIN_PROPENSITY, "outcome_model": PLAIN_OUTCOME_MODEL}
        return {argument: name for argument, name in quick.items() if argument in used}

    def _assert_same(self, first: Result, second: Result, where: str) -> None:
        """To a tenth of an interval's width, as learners and folds need not agree exactly."""
        changes = np.abs(_values(first.table()) - _values(second.table()))
        worst = float(np.nanmax(changes / (_widths(self._result().table())[:, None] + 1e-12)))
        assert worst < 0.1, f"an estimate changes by {worst:.2f} times its interval's width {where}"


def _values(table: pd.DataFrame) -> Array:
    return table.filter(items=["estimate", "bound_low", "bound_high"]).to_numpy(float)


def _widths(table: pd.DataFrame) -> Array:
    """Four standard errors, or for bounds what the interval adds to them."""
    around = table["conf_high"] - table["conf_low"] - (table.get("bound_high", 0) - table.get("bound_low", 0))
    return (4 * table["std_error"]).fillna(around).to_numpy(float)
