"""What an inference scheme is, and how one is chosen and run."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from qtekit import registry
from qtekit.base.errors import InputError, PluginError
from qtekit.base.notices import Notice, as_notice
from qtekit.base.seeds import stream
from qtekit.equations.draws import Draws
from qtekit.equations.estimand import declarations
from qtekit.equations.own_tests import OwnTests, TwoArms, has_shape
from qtekit.equations.solution import PERCENTILES
from qtekit.fitting import defaults
from qtekit.fitting.plan import Plan
from qtekit.fitting.problem import Problem
from qtekit.uncertainty.part_findings import PartFindings
from qtekit.uncertainty.warnings.merge_warnings import merged

MOST_DRAWN = 25_000_000
_TEST_STREAM = 26


class Scheme(Protocol):
    """An inference scheme.

    It may declare `refits = True` if every draw comes from `problem.refit`, a `title` for summaries, and a
    `citation` for reports. With `reads_counts = True` it gets a histogram's rows as they are, with `design.copies`.

    It may have `test(curve, rng)`, which takes `TwoArms` and returns `OwnTests`. The effects' p-values, intervals and
    bands are then those. Such a scheme may leave out `draw`, and the design's default then draws for all else.

    Examples:
        >>> from qtekit.extend import Draws, exponential_weights
        >>> class Reweighting:
        ...     def check(self, plan): return None if plan.can_hold_nuisances_fixed else "Intervals may be too narrow."
        ...     def draw(self, problem, rng):
        ...         return Draws(problem.reweight(lambda count: exponential_weights(problem.design, count, rng), 200))
        >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", inference=Reweighting(), seed=1)
        >>> fit.at(0.5).conf_low > 0
        True
    """

    def check(self, plan: Plan, /) -> str | None:
        """Raise `InputError` where the scheme is invalid. It is called before any fitting.

        Args:
            plan: The estimand, the sample and the learners.

        Returns:
            A caveat, which becomes a warning on the result, or None.
        """

    def draw(self, problem: Problem, rng: np.random.Generator, /) -> Draws:
        """Draw the solutions again and again, with a spread that mimics their sampling error.

        Args:
            problem: The solved moments, and the ways to solve them again.
            rng: The only source of randomness that a scheme should use.

        Returns:
            Joint draws of every solution of the problem.
        """


@dataclass(frozen=True)
class ChosenScheme:
    """A choice that has passed its check of the plan. `scheme` draws, and any `tester` has tests of its own."""

    scheme: Scheme
    name: str
    caveats: tuple[str, ...]
    tester: Any = None

    def run(self, problem: Problem) -> Draws:
        draws = self.scheme.draw(problem, stream(problem.plan.settings.seed, 2))
        _check_draws(draws, problem, self.name)
        caveats = [each if isinstance(each, Notice) else Notice("scheme_caveat", each) for each in self.caveats]
        return replace(draws, warnings=(*caveats, *draws.warnings))

    def test(self, found: Sequence[PartFindings]) -> tuple[dict[tuple[str, ...], OwnTests], list[Notice]]:
        """The tester's own tests, by the names of the two potential outcomes, and their warnings."""
        count = sum(len(each.curves) for each in found)
        tests, warnings = {}, []
        for each in found:
            notices: list[Notice] = []
            for curve, placed in zip(each.own_curves, each.curves, strict=True):
                given = self._two_arms(each, curve.pair, count)
                result = self.tester.test(given, stream(each.part.plan.settings.seed, _TEST_STREAM))
                if not isinstance(result, OwnTests) or not has_shape(result, len(given.levels)):
                    raise PluginError(
                        f"The scheme {self.name!r} must return OwnTests with a p-value and an interval for each level."
                    )
                tests[placed.pair] = result
                notices += map(as_notice, result.warnings)
            warnings.append((each.part.labels, list(dict.fromkeys(notices))))
        return tests, merged(warnings, same_text=True)

    def _two_arms(self, found: PartFindings, pair: Sequence[str], count: int) -> TwoArms:
        part, plan = found.part, found.part.outcome.plan
        arms = _assigned_arms(plan, self.name)
        first, second = (found.arms[part.named(name)] for name in pair)
        return TwoArms(
            design=plan.design,
            outcome=plan.sample["outcome"],
            rows=np.arange(len(plan.sample)) if part.subset is None else part.subset,
            arms=(arms[pair[0]], arms[pair[1]]),
            levels=plan.settings.levels,
            estimates=np.array([first.quantile(level) - second.quantile(level) for level in plan.settings.levels]),
            confidence=plan.settings.confidence,
            curves=count,
            target={"treated": 1, "control": 0}.get(str(declarations(plan.estimand).population)),
            known_chances=plan.known_chances,
            resolution=plan.settings.resolution,
        )


def choose_scheme(choice: Any, plan: Plan, preferred: str | None = None) -> ChosenScheme | None:
    """Without a choice, take the `preferred` scheme where it is valid, and else the default."""
    if choice is None and preferred is not None:
        with suppress(InputError):
            return choose_scheme(preferred, plan)
    if isinstance(choice, str) and choice == "none":
        if plan.settings.interval != "wald":
            raise InputError("interval has no effect with inference='none'. Remove one of the two.")
        return None
    choice = _default(plan) if choice is None else choice
    scheme = registry.build("inference", choice, {}) if isinstance(choice, str) else choice
    if isinstance(scheme, type) or not _is_scheme(scheme):
        raise InputError(
            f"inference must be a plugin's name, 'none', or an object with check and draw; got {choice!r}."
        )
    cells = getattr(scheme, "draws", 0) * (len(plan.settings.levels) + len(PERCENTILES))
    if cells > MOST_DRAWN:
        raise InputError(
            f"inference: the draws times the levels (with the 99 percentiles) are {cells:,}, above the limit of "
            f"{MOST_DRAWN:,}. Use fewer of either."
        )
    name = registry.name_of(scheme)
    if hasattr(scheme, "test"):
        return _with_own_tests(scheme, name, plan)
    caveats = _refitting_caveat(scheme, name, plan), scheme.check(plan)
    return ChosenScheme(scheme, name, tuple(filter(None, caveats)))


def _assigned_arms(plan: Plan, name: str) -> Mapping[str, int]:
    """The arm of each potential outcome, for the scheme of this name, which has tests of its own."""
    if (arms := declarations(plan.estimand).assigned_arms) is None:
        raise InputError(
            f"inference={name!r} compares the outcomes of arms that were assigned, and this estimand is no such "
            "comparison. It serves the effect of a treatment by the method 'naive', 'ipw', 'dr' or 'regression', "
            "without censoring, and with missing outcomes only if they are dropped. Leave inference out."
        )
    return arms


def _is_scheme(scheme: Any) -> bool:
    return hasattr(scheme, "check") and (hasattr(scheme, "draw") or hasattr(scheme, "test"))


def _with_own_tests(scheme: Any, name: str, plan: Plan) -> ChosenScheme:
    """A scheme with tests. The default's caveats are dropped, as they are about intervals that the tests replace."""
    _assigned_arms(plan, name)
    if plan.settings.interval != "wald":
        raise InputError(f"interval has no effect with inference={name!r}, which inverts its tests. Remove interval.")
    caveat = scheme.check(plan)
    default = None if hasattr(scheme, "draw") else choose_scheme(None, plan)
    return ChosenScheme(default.scheme if default else scheme, name, (caveat,) if caveat else (), tester=scheme)


def needs_single_rows(choice: Any, plan: Plan) -> bool:
    """Whether the plan is of a histogram that must be expanded for this choice. The default schemes read counts."""
    if plan.design.copies is None or choice is None or (isinstance(choice, str) and choice == "none"):
        return False
    scheme = registry.build("inference", choice, {}) if isinstance(choice, str) else choice
    return _is_scheme(scheme) and not getattr(scheme, "reads_counts", False)


def _default(plan: Plan) -> Any:
    if not plan.can_hold_nuisances_fixed or _may_need_refitting(plan):
        return defaults.REFITTING_SCHEME
    if declarations(plan.estimand).computes:
        return registry.build("inference", defaults.REWEIGHTING_SCHEME, {"draws": defaults.REWEIGHTING_DRAWS})
    if plan.design.pairs is not None:
        return defaults.PAIRS_SCHEME
    has_lost_pairs = plan.design.matched_on is not None and not plan.adjusts
    return defaults.LOST_PAIRS_SCHEME if has_lost_pairs else defaults.SCHEME


def _may_need_refitting(plan: Plan) -> bool:
    """Whether an estimand with no learner leaves it open if its moments hide an estimate."""
    return declarations(plan.estimand).must_refit is None and not plan.estimand.debiased and not plan.learned


def _refitting_caveat(scheme: Scheme, name: str, plan: Plan) -> str | None:
    """Refuse a scheme that holds the moments fixed where the estimand forbids that, and warn where it may."""
    if getattr(scheme, "refits", False):
        return None
    if declarations(plan.estimand).must_refit:
        raise InputError(
            f"inference={name!r} does not form the moments again on each resample, and this estimand declares "
            f"must_refit. Its intervals would be too narrow. Use inference={defaults.REFITTING_SCHEME!r}."
        )
    if _may_need_refitting(plan):
        return Notice(
            "fixed_moments",
            f"{name!r} holds the moments fixed. If the estimand's moments estimate something by themselves, the "
            "intervals are too narrow: leave inference out. If they do not, declare must_refit = False.",
        )
    return None


def _check_draws(draws: Any, problem: Problem, name: str) -> None:
    if not isinstance(draws, Draws) or len(draws.replicates) != len(problem.solutions) or len(draws) < 2:
        raise PluginError(f"The scheme {name!r} must return Draws with at least two draws of each solution.")
    for solution, replicates in zip(problem.solutions, draws.replicates, strict=True):
        expected = [(len(draws), len(part)) for part in (solution.levels, solution.thresholds, solution.integrals)]
        shapes = [np.shape(part) for part in replicates]
        if shapes != expected:
            raise PluginError(f"The scheme {name!r} returned the shapes {shapes} for {solution.name}, not {expected}.")
        if not all(np.isfinite(part).all() for part in replicates):
            raise PluginError(f"The scheme {name!r} returned NaN or infinity for {solution.name}.")
