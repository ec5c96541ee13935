"""Checks of a propensity learner or an outcome learner."""

import pickle
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from joblib import hash as fingerprint
from joblib.externals.loky.backend.reduction import dumps
from scipy.special import expit, ndtr

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.workers import one_blas_thread
from qtekit.estimands.qte.call import qte
from qtekit.learners.choosing import as_learner
from qtekit.learners.predictions import as_distributions, as_probabilities
from qtekit.learners.protocol import Context, capabilities

ROWS = 600
_THRESHOLDS = np.linspace(7, 13, 13)
_NEW = np.random.default_rng(0).uniform(-1.5, 1.5, (50, 2))


class _Checks:
    """`tolerance` bounds the mean absolute error of a probability, on 600 rows with two covariates."""

    learner: ClassVar[Any]
    tolerance: ClassVar[float] = 0.08
    _group: ClassVar[str]

    def test_predicts_the_right_shape_for_new_rows(self) -> None:
        assert [len(self._table(self._model().predict(_NEW[:rows]), rows)) for rows in (1, 7)] == [1, 7]

    def test_a_prediction_depends_on_its_own_row_alone(self) -> None:
        rows = np.arange(49, 0, -3)
        np.testing.assert_allclose(
            self._table(self._model().predict(_NEW[rows]), len(rows)), self._predicted(self._model())[rows], atol=1e-5
        )

    def test_recovers_a_simple_truth(self) -> None:
        self._assert_right(self._model(), "on a simple truth")

    def test_the_order_of_the_training_rows_does_not_matter(self) -> None:
        x, target = self._data(1)
        order = np.argsort(target + 0.01 * x[:, 0])
        self._assert_right(self._fit(self._learner(), x[order], target[order]), "on rows sorted by the target")

    def test_leaves_the_learner_and_the_data_unchanged_and_survives_pickling(self) -> None:
        learner, (x, target) = pickle.loads(dumps(self._learner())), self._data(1)
        before = fingerprint((learner, x, target))
        model = self._fit(learner, x, target)
        assert fingerprint((learner, x, target)) == before, "fit changed the learner, x or the target"
        if "seeded" in capabilities(learner):
            message = "it declares 'seeded', but one context.rng gave two different fits"
            np.testing.assert_allclose(
                self._predicted(model), self._predicted(self._model()), atol=1e-9, err_msg=message
            )

    def test_the_model_can_come_back_from_a_worker(self) -> None:
        np.testing.assert_allclose(self._predicted(pickle.loads(dumps(self._model()))), self._predicted(self._model()))

    def test_follows_the_weights_or_is_refused_under_them(self) -> None:
        learner, (x, target) = self._learner(), self._data(1)
        if "weights" in capabilities(learner):
            # As many rows again say the opposite, with next to no weight.
            other_x, other_target = self._data(2)
            weights = np.repeat([1.98, 0.02], ROWS)
            model = self._fit(learner, np.vstack([x, -other_x]), np.r_[target, other_target], weights=weights)
            self._assert_right(model, "under weights", slack=1.5)
            return
        assert hasattr(learner, "capabilities"), "declare capabilities, with or without 'weights'"
        data = pd.DataFrame({"y": x[:, 0], "t": np.arange(ROWS) % 2, "x": x[:, 1], "w": 1.0 + np.arange(ROWS) % 3})
        try:
            qte(data, "y", "t", ["x"], weights="w", **{self._group: learner})
        except InputError as error:
            assert "cannot use them" in str(error)
        else:
            raise AssertionError("it does not declare 'weights', and was not refused under weights")

    def test_has_posterior_draws_if_it_declares_them(self) -> None:
        if "posterior" not in capabilities(self._learner()):
            return
        draws = np.array([self._table(each, len(_NEW)) for each in self._model().posterior(_NEW, 40)])
        assert len(draws) == 40, f"posterior yielded {len(draws)} draws of 40"
        assert draws.std(axis=0).max() > 1e-4, "the posterior draws do not vary"
        assert np.abs(draws.mean(axis=0) - self._predicted(self._model())).mean() < self.tolerance / 2

    def test_holds_rows_out_if_it_declares_so(self) -> None:
        if "held_out" not in capabilities(self._learner()):
            return
        new = self._model().held_out(np.full(len(_NEW), -1))
        np.testing.assert_allclose(self._predicted(new), self._predicted(self._model()), err_msg="on new rows")
        x = self._data(1)[0]
        held_out = self._table(self._model().held_out(np.arange(ROWS)).predict(x), ROWS)
        assert np.abs(held_out - self._table(self._model().predict(x), ROWS)).max() > 0, "held_out changes nothing"
        assert np.abs(held_out - self._truth(x)).mean() < self.tolerance, "held-out predictions miss a simple truth"

    @classmethod
    def _learner(cls) -> Any:
        return as_learner(cls.learner, cls._group, "learner")

    @classmethod
    @cache
    def _model(cls) -> Any:
        return cls._fit(cls._learner(), *cls._data(1))

    @staticmethod
    def _fit(learner: Any, x: Array, target: Array, **fields: Any) -> Any:
        context = Context(rng=np.random.default_rng(3), names=("x1", "x2"), warn=lambda message: None)
        with one_blas_thread():
            return learner.fit(x, target, replace(context, **fields))

    def _predicted(self, model: Any) -> Array:
        return self._table(model.predict(_NEW), len(_NEW))

    def _assert_right(self, model: Any, where: str, slack: float = 1.0) -> None:
        error = np.abs(self._predicted(model) - self._truth(_NEW)).mean()
        assert error < slack * self.tolerance, f"the mean error of a probability {where} is {error:.3f}"

    @classmethod
    def _data(cls, seed: int) -> tuple[Array, Array]:
        raise NotImplementedError

    def _truth(self, x: Array) -> Array:
        raise NotImplementedError

    def _table(self, prediction: Any, rows: int) -> Array:
        raise NotImplementedError


class PropensityChecks(_Checks):
    """Tests that a propensity learner keeps the protocol. Inherit from it in a test file, and run pytest.

    Attributes:
        learner: A propensity learner, or a plugin's name.
        tolerance: The most mean absolute error of a probability, on 600 rows with two covariates.

    Examples:
        >>> class TestRidge(qk.testing.PropensityChecks):
        ...     learner = qk.propensity("logit", penalty=1.0)
        >>> TestRidge().test_recovers_a_simple_truth()  # pytest runs this check and the others
    """

    _group = "propensity"

    @classmethod
    def _data(cls, seed: int) -> tuple[Array, Array]:
        rng = np.random.default_rng(seed)
        x = rng.uniform(-2, 2, (ROWS, 2))
        return x, rng.binomial(1, expit(1.5 * x[:, 0] - 0.3)).astype(float)

    def _truth(self, x: Array) -> Array:
        return expit(1.5 * x[:, 0] - 0.3)

    def _table(self, prediction: Any, rows: int) -> Array:
        return as_probabilities(prediction, rows)


class OutcomeChecks(_Checks):
    """Tests that an outcome learner keeps the protocol. Inherit from it in a test file, and run pytest.

    Attributes:
        learner: An outcome learner, or a plugin's name.
        tolerance: The most mean absolute error of a CDF's values, on 600 rows with two covariates.

    Examples:
        >>> class TestKernel(qk.testing.OutcomeChecks):
        ...     learner = qk.outcome_model("location_scale", errors="kernel")
        >>> TestKernel().test_gives_valid_cdfs()  # pytest runs this check and the others
    """

    _group = "outcome_model"

    def test_gives_valid_cdfs(self) -> None:
        prediction = self._model().predict(_NEW)
        table = np.asarray(prediction.cdf(np.linspace(-30, 50, 801)))
        assert np.diff(table, axis=1).min() > -1e-9, "a CDF falls"
        assert table[:, 0].max() < 0.01 and table[:, -1].min() > 0.99, "a CDF does not run from 0 to 1"
        full = as_distributions(prediction, len(_NEW), self._data(1)[1])
        medians = full.ppf(np.array([0.5]))[:, 0]
        assert full.cdf_at(medians + 1e-6).min() > 0.499 and full.cdf_at(medians - 1e-6).max() < 0.501
        np.testing.assert_allclose(full[np.arange(3, 9)].cdf(_THRESHOLDS), full.cdf(_THRESHOLDS)[3:9], atol=1e-9)

    @classmethod
    def _data(cls, seed: int) -> tuple[Array, Array]:
        rng = np.random.default_rng(seed)
        x = rng.uniform(-2, 2, (ROWS, 2))
        return x, 10 + 1.5 * x[:, 0] + rng.standard_normal(ROWS)

    def _truth(self, x: Array) -> Array:
        return ndtr(_THRESHOLDS - 10 - 1.5 * x[:, :1])

    def _table(self, prediction: Any, rows: int) -> Array:
        as_distributions(prediction, rows, self._data(1)[1])
        return np.asarray(prediction.cdf(_THRESHOLDS))
