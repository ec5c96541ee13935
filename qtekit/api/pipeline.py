"""The one pipeline that every call runs: from a frame and an estimand to a result."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ParamSpec

from qtekit.api import large
from qtekit.api.options import DEFAULTS, SharedOptions, help_with_options, signature_with_options
from qtekit.api.planning import plan_outcomes
from qtekit.api.recording import record_of
from qtekit.base.checks import as_levels
from qtekit.base.errors import InputError, suggestion
from qtekit.base.notices import Notice, announce
from qtekit.base.seeds import seed_or_new
from qtekit.base.workers import one_blas_thread
from qtekit.data.design.declared import Declared
from qtekit.data.limits import TooLarge
from qtekit.data.names import checked_labels
from qtekit.equations.estimand import Estimand
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.problem import Problem, solve_problem
from qtekit.fitting.settings import Settings
from qtekit.fitting.single_rows import in_single_rows
from qtekit.result import Result, with_record
from qtekit.streaming.solving import solve_streamed
from qtekit.uncertainty.infer import infer
from qtekit.uncertainty.schemes import ChosenScheme, choose_scheme, needs_single_rows

Arguments = ParamSpec("Arguments")
RANDOMISED = ("strata", "pairs", "matched_on")  # the options that describe an experiment


@dataclass(frozen=True)
class Pipeline:
    """The shared options, checked and sorted by the part that reads them."""

    settings: Settings
    declared: Declared
    inference: Any
    labels: Any
    resolutions: Mapping[Any, float]

    @classmethod
    def of(cls, options: SharedOptions) -> Pipeline:
        given: dict[str, Any] = {**DEFAULTS, **options}
        levels, seed = as_levels("quantiles", given.pop("quantiles")), seed_or_new(given.pop("seed"))
        design = {each.name: given.pop(each.name) for each in fields(Declared) if each.name in given}
        clip, inference, labels = given.pop("clip"), given.pop("inference"), given.pop("labels")
        resolutions = given.pop("resolution") if isinstance(given["resolution"], Mapping) else {}
        settings = Settings(levels=levels, seed=seed, clip=0 if clip is None else clip, **given)
        return cls(settings, Declared(**design), inference, labels, resolutions)

    def refuse(self, names: Sequence[str], where: str, advice: str = "Remove it.") -> None:
        """Refuse those of these shared options that were given. `where` ends the sentence "... cannot be used"."""
        for name in names:
            value = getattr(self.declared if hasattr(self.declared, name) else self.settings, name)
            if value is not None and value is not False:
                raise InputError(f"{name} cannot be used {where}. {advice}")

    def run(self, estimand: Estimand, data: Any, recipe: Recipe | None = None) -> Result:
        recipe = recipe or Recipe()
        try:
            outcomes = plan_outcomes(
                estimand, data, self.declared, self.labels, self.settings, recipe, self.resolutions
            )
        except TooLarge as refusal:
            large.check_call(estimand, self.settings, self.declared, recipe, refusal)
            outcomes = None
        if outcomes is None:
            return self._streamed(estimand, data, recipe)
        outcomes = in_single_rows(outcomes) if needs_single_rows(self.inference, outcomes.whole) else outcomes
        scheme = choose_scheme(self.inference, outcomes.whole, recipe.inference)
        with one_blas_thread():  # only now, as it reaches just the libraries that the plugins have loaded
            return _result(solve_problem(outcomes), scheme)

    def _streamed(self, estimand: Estimand, data: Any, recipe: Recipe) -> Result:
        """The same steps on a sample, and then the sums of all rows in place of its own."""
        table, reading = large.reading_of(estimand, data, self.declared, self.settings)
        words = checked_labels(self.labels, table)
        with large.sample_and_blocks(table, reading, self.settings) as (frame, halves, blocks):
            declared, labels = replace(self.declared, counts=None), large.labels_of_sample(words, frame)
            outcomes = plan_outcomes(estimand, frame, declared, labels, self.settings, recipe, self.resolutions)
            large.check_plan(outcomes.whole, recipe)
            scheme = choose_scheme(self.inference, outcomes.whole, recipe.inference)
            large.check_scheme(scheme)
            with one_blas_thread():
                problem = solve_streamed(outcomes, reading, frame, halves, blocks)
        with one_blas_thread():
            return _result(problem, scheme, table.notes)


def _result(problem: Problem, scheme: ChosenScheme | None, notes: Sequence[Notice] = ()) -> Result:
    """`notes` are those from reading a file, where the plan's sample did not come straight from it."""
    findings = infer(problem, scheme)
    return Result(replace(findings, warnings=announce([*notes, *findings.warnings])), problem)


def public_call(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a call that takes the shared options: refuse unknown keywords, and record the call on its result."""
    signature = signature_with_options(call)
    defaults = {name: each.default for name, each in signature.parameters.items() if each.default is not each.empty}

    @functools.wraps(call)
    def recorded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in (name for name in kwargs if name not in signature.parameters):
            raise TypeError(f"{call.__name__}() has no argument {name!r}. {suggestion(name, signature.parameters)}")
        given = signature.bind(*args, **kwargs).arguments
        # A generator is read twice: for the fit and for the record.
        given = {name: list(value) if isinstance(value, Iterator) else value for name, value in given.items()}
        result = call(**given)  # type: ignore[call-arg]
        return with_record(result, record_of(call.__name__, given, defaults, result.seed))

    vars(recorded)["__signature__"], recorded.__doc__ = signature, help_with_options(call)
    return recorded
