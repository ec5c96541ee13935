"""The one pipeline that every call runs: from a frame and an estimand to a result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, fields, replace
from typing import Any

from qtekit.api import streamed
from qtekit.api.options import DEFAULTS, CommonOptions
from qtekit.api.planning import plan_outcomes
from qtekit.base.checks import as_levels
from qtekit.base.errors import InputError
from qtekit.base.notices import Notice, announce
from qtekit.base.seeds import seed_or_new
from qtekit.base.workers import one_blas_thread
from qtekit.data.design.declared import Declared
from qtekit.data.limits import TooLarge
from qtekit.data.names import checked_labels
from qtekit.equations.estimand import Estimand
from qtekit.fitting.defaults import STREAMED_SCHEMES, Recipe
from qtekit.fitting.outcomes import in_single_rows
from qtekit.fitting.problem import Problem, refuse_when_streamed, solve_problem
from qtekit.fitting.settings import Known, Settings, read_overrides
from qtekit.learners.choosing import label
from qtekit.result import Result
from qtekit.streaming.solving import solve_streamed
from qtekit.uncertainty.infer import infer
from qtekit.uncertainty.schemes import ChosenScheme, choose_scheme, needs_single_rows


@dataclass(frozen=True)
class Pipeline:
    """The shared options of a call, checked. `Pipeline.of(options).run(estimand, data)` makes the fit.

    Examples:
        >>> from qtekit.extend import Pipeline
        >>> pipeline = Pipeline.of({"outcome_model": "qr", "seed": 1})
        >>> pipeline.refuse(("trim",), "here")
        >>> pipeline.usual_method(["age"]), pipeline.adjusts(None), pipeline.chosen("outcome_model")
        ('dr', False, ['qr'])
        >>> def fit(estimand, data): return pipeline.run(estimand, data)
    """

    settings: Settings
    declared: Declared
    inference: Any
    labels: Any
    resolutions: Mapping[Any, float]

    @classmethod
    def of(cls, options: CommonOptions) -> Pipeline:
        """Check the options.

        Args:
            options: The `**options` of the call.

        Returns:
            The pipeline.
        """
        given: dict[str, Any] = {**DEFAULTS, **options}
        levels, seed = as_levels("quantiles", given.pop("quantiles")), seed_or_new(given.pop("seed"))
        design = {each.name: given.pop(each.name) for each in fields(Declared) if each.name in given}
        clip, inference, labels = given.pop("clip"), given.pop("inference"), given.pop("labels")
        resolutions = given.pop("resolution") if isinstance(given["resolution"], Mapping) else {}
        settings = Settings(levels=levels, seed=seed, clip=0 if clip is None else clip, **given)
        return cls(settings, Declared(**design), inference, labels, resolutions)

    def refuse(self, names: Sequence[str], where: str, advice: str = "Remove it.") -> None:
        """Refuse shared options that the call's other arguments rule out.

        Args:
            names: The options, whose default must be None or False.
            where: The end of the sentence "... cannot be used".
            advice: Why, and what to do.
        """
        for name in names:
            value = getattr(self.declared if hasattr(self.declared, name) else self.settings, name)
            if value is not None and value is not False:
                raise InputError(f"{name} cannot be used {where}. {advice}")

    def adjusts(self, covariates: Any) -> bool:
        """Ask whether any model is given covariates.

        Args:
            covariates: The call's argument of that name. `nuisances` may give others.

        Returns:
            True if either names some.
        """
        is_given = covariates is not None and not (isinstance(covariates, Sized) and len(covariates) == 0)
        return is_given or any(override.covariates is not None for override in read_overrides(self.settings))

    def usual_method(self, covariates: Any) -> str:
        """Choose the default among the four common methods.

        Args:
            covariates: The call's argument of that name.

        Returns:
            "dr" with covariates or a known propensity, and else "naive".
        """
        return "dr" if self.adjusts(covariates) or isinstance(self.settings.propensity, Known) else "naive"

    def chosen(self, argument: str) -> list[str]:
        """List the learners that the user chose, directly or in `nuisances`.

        Args:
            argument: "propensity" or "outcome_model".

        Returns:
            Their names, with "known" for `qk.known`.
        """
        start = argument.removesuffix("_model")
        overrides = [each.learner for each in read_overrides(self.settings) if each.key.startswith(start)]
        learners = [each for each in (getattr(self.settings, argument), *overrides) if each is not None]
        return [
            "known" if isinstance(each, Known) else each if isinstance(each, str) else label(each) for each in learners
        ]

    def run(self, estimand: Estimand, data: Any, recipe: Recipe | None = None) -> Result:
        """Read the data, fit the models, solve, and run the inference.

        Args:
            estimand: What to estimate.
            data: The user's frame or file.
            recipe: The default learners and scheme, if they are not the usual ones.

        Returns:
            The result.
        """
        recipe = recipe or Recipe()
        try:
            outcomes = plan_outcomes(
                estimand, data, self.declared, self.labels, self.settings, recipe, self.resolutions
            )
        except TooLarge as refusal:
            streamed.check_call(estimand, self.settings, self.declared, refusal)
            outcomes = None
        if outcomes is None:
            return self._streamed(estimand, data, recipe)
        outcomes = in_single_rows(outcomes) if needs_single_rows(self.inference, outcomes.whole) else outcomes
        scheme = choose_scheme(self.inference, outcomes.whole, recipe.inference)
        with one_blas_thread():  # only now, as it reaches just the libraries that the plugins have loaded
            return _result(solve_problem(outcomes), scheme)

    def _streamed(self, estimand: Estimand, data: Any, recipe: Recipe) -> Result:
        """The same steps on a sample, and then the sums of all rows in place of its own."""
        table, reading = streamed.reading_of(estimand, data, self.declared, self.settings)
        words = checked_labels(self.labels, table)
        with streamed.sample_and_pass(table, reading, self.settings) as (frame, halves, total):
            declared, labels = replace(self.declared, counts=None), streamed.labels_of_sample(words, frame)
            outcomes = plan_outcomes(estimand, frame, declared, labels, self.settings, recipe, self.resolutions)
            streamed.check_plan(outcomes.whole)
            scheme = choose_scheme(self.inference, outcomes.whole, recipe.inference)
            if scheme is not None and scheme.name not in STREAMED_SCHEMES:
                refuse_when_streamed()
            with one_blas_thread():
                problem = solve_streamed(outcomes, reading, frame, halves, total)
        with one_blas_thread():
            return _result(problem, scheme, table.notes)


def _result(problem: Problem, scheme: ChosenScheme | None, notes: Sequence[Notice] = ()) -> Result:
    """`notes` are those from reading a file, where the plan's sample did not come straight from it."""
    findings = infer(problem, scheme)
    return Result(replace(findings, warnings=announce([*notes, *findings.warnings])), problem)
