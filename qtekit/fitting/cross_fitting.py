"""Fits the nuisances of a plan, in folds where it says so, and predicts for every row."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from qtekit.base.checks import Array
from qtekit.base.notices import Notice
from qtekit.base.seeds import stream
from qtekit.base.workers import in_processes, in_threads, on_a_cluster
from qtekit.data.categories import GROUPS
from qtekit.data.sample import Sample
from qtekit.equations.estimand import for_learners
from qtekit.fitting.calibration import calibrations, log_odds, log_odds_shift, shifted
from qtekit.fitting.folds import assign_folds
from qtekit.fitting.plan import Plan, fitter_for
from qtekit.fitting.running import Models, run
from qtekit.fitting.sources import Learned
from qtekit.fitting.tasks import Fitter, FoldFit, Task
from qtekit.learners.protocol import capabilities

SCORE_DRAWS = 5
_VARIANCE_DRAWS = 30


@dataclass(frozen=True, eq=False)
class CrossFit:
    """The fitted nuisances under one split into folds.

    Attributes:
        shifts: What is added to the log odds of each recalibrated probability.
        rows: For a nuisance that was fitted on more rows, the positions of these among them.
    """

    supplied: Mapping[str, Array]
    fits: dict[str, list[FoldFit]] = field(default_factory=dict)
    shifts: dict[str, Array] = field(default_factory=dict)
    rows: dict[str, Array] = field(default_factory=dict)
    _stitched: dict[str, Any] = field(default_factory=dict)

    def prediction(self, name: str) -> Any:
        """The predictions for all rows. A distribution is the same object each time."""
        return self._calibrated(name, self.uncalibrated(name))

    def uncalibrated(self, name: str) -> Any:
        if name in self.supplied:
            return self.supplied[name]
        if name not in self._stitched:
            self._stitched[name] = self._own(
                name, _stitch(self.fits[name], [fit.prediction for fit in self.fits[name]])
            )
        return self._stitched[name]

    def blind_prediction(self, name: str) -> Any:
        """For whatever is set against the arms: predictions that differ between them only as the covariates do."""
        return self._own(name, _stitch(self.fits[name], [fit.blind_prediction() for fit in self.fits[name]]))

    def log_odds_variance(self, name: str) -> Array:
        """The posterior variance, which says how far a row pulls its own probability. It is 0 for held-out rows."""
        source = self.fits[name][0].task.source
        if source.cross_fitted or source.holds_out or "posterior" not in capabilities(source.learner):
            return np.zeros(np.shape(self.uncalibrated(name)))
        drawn = [log_odds(each[name]) for each in _draws({name: self.fits[name]}, _VARIANCE_DRAWS)]
        return self._own(name, np.var(drawn, axis=0, ddof=1))

    def take(self, rows: Array) -> CrossFit:
        """The same fits, with their predictions for some of the rows."""
        supplied = {name: values[rows] for name, values in self.supplied.items()}
        shifts = {name: shift[rows] for name, shift in self.shifts.items()}
        own = {name: self.rows[name][rows] if name in self.rows else rows for name in self.fits}
        return CrossFit(supplied, self.fits, shifts, own, {name: self.uncalibrated(name)[rows] for name in self.fits})

    def predictions(self) -> dict[str, Any]:
        return {name: self.prediction(name) for name in [*self.supplied, *self.fits]}

    def posterior(self, draws: int) -> Iterator[dict[str, Any]]:
        for scores, fits, count in self.under_score_draws(draws):
            for drawn in _draws(fits, count):
                found = {
                    name: self._calibrated(name, self._own(name, own)) for name, own in {**scores, **drawn}.items()
                }
                yield {**self.supplied, **found}

    def under_score_draws(self, draws: int) -> Iterator[tuple[dict[str, Any], dict[str, list[FoldFit]], int]]:
        """Share out the draws among a few draws of the scores, and fit the models that use those again under each."""
        used = {name for own in self.fits.values() for name in own[0].task.fitter.parents} & set(self.fits)
        if not used:
            yield {}, self.fits, draws
            return
        counts = [len(part) for part in np.array_split(np.arange(draws), min(SCORE_DRAWS, draws))]
        for index, scores in enumerate(_draws({name: self.fits[name] for name in sorted(used)}, len(counts))):
            others = {name: own for name, own in self.fits.items() if name not in used}
            models = Models()
            yield (
                scores,
                {name: [_again(p, scores, index, models) for p in own] for name, own in others.items()},
                counts[index],
            )

    def _own(self, name: str, prediction: Any) -> Any:
        return prediction[self.rows[name]] if name in self.rows else prediction

    def _calibrated(self, name: str, prediction: Any) -> Any:
        return shifted(prediction, self.shifts[name]) if name in self.shifts else prediction


@dataclass(frozen=True, eq=False)
class SharedNuisances:
    """Nuisances that were fitted once for several outcomes. `rows` are the borrower's among the lender's, or None."""

    splits: Sequence[CrossFit]
    names: Collection[str]
    rows: Array | None


def fit_nuisances(
    plan: Plan,
    sample: Sample,
    seed: int,
    n_jobs: int,
    progress: bool,
    shared_fits: SharedNuisances | None = None,
    only: Collection[str] | None = None,
) -> list[CrossFit]:
    """Return one split for each repeat. `sample` is the plan's own or a resample of it.

    The `shared_fits` are not fitted again. They come from a call that fits `only` those, and recalibrates none.
    """
    sample = for_learners(plan.estimand, sample) if plan.learned else sample
    repeats = range(plan.settings.repeats)
    if len(repeats) == 1 or not on_a_cluster(n_jobs):
        return _fit(plan, sample, seed, n_jobs, progress, shared_fits, only, repeats)
    task, title = partial(_fit, plan, sample, seed, 1, False, shared_fits, only), "Fitting models" if progress else None
    return [split for (split,) in in_processes(task, [[repeat] for repeat in repeats], n_jobs, title)]


def _fit(
    plan: Plan,
    sample: Sample,
    seed: int,
    n_jobs: int,
    progress: bool,
    shared_fits: SharedNuisances | None,
    only: Collection[str] | None,
    repeats: Sequence[int],
) -> list[CrossFit]:
    fitters = {name: fitter_for(name, request) for name, request in plan.estimand.nuisances(sample).items()}
    supplied = {name: source.values(sample) for name, source in plan.supplied.items()}
    splits = [
        CrossFit(supplied) if shared_fits is None else _borrowed(supplied, shared_fits, repeat) for repeat in repeats
    ]
    wanted = set(plan.learned if only is None else only) - set(splits[0].fits)
    for stage in _stages(plan):
        jobs = [
            (split, task)
            for repeat, split in zip(repeats, splits, strict=True)
            for name in stage
            if name in wanted
            for task in _tasks(plan, sample, name, fitters[name], split, seed, repeat)
        ]
        # With few tasks the slowest would leave cores idle, so each may use them all.
        threads = effective_n_jobs(n_jobs) if len(jobs) <= 2 * effective_n_jobs(n_jobs) else 1
        fits = in_threads(
            partial(run, threads=threads, models=Models()),
            [task for _, task in jobs],
            n_jobs,
            "Fitting models" if progress else None,
        )
        for (split, task), fit in zip(jobs, fits, strict=True):
            split.fits.setdefault(task.name, []).append(fit)
    for name, outcomes in calibrations(plan).items() if only is None else ():
        for split in splits:
            predictions = [split.blind_prediction(each) for each in outcomes]
            arms, variance = np.asarray(sample.design.assigned), partial(split.log_odds_variance, name)
            split.shifts[name] = log_odds_shift(
                split.prediction(name), arms, sample.design.weights, predictions, variance
            )
    return splits


def _borrowed(supplied: Mapping[str, Array], shared_fits: SharedNuisances, repeat: int) -> CrossFit:
    rows = {} if shared_fits.rows is None else dict.fromkeys(shared_fits.names, shared_fits.rows)
    return CrossFit(supplied, {name: shared_fits.splits[repeat].fits[name] for name in shared_fits.names}, rows=rows)


def _stages(plan: Plan) -> list[list[str]]:
    """The learned nuisances in groups, each of which needs only those before it."""
    depth = dict.fromkeys(plan.supplied, -1)
    for name in plan.learned:
        depth[name] = 1 + max((depth[parent] for parent in plan.fitters[name].parents), default=-1)
    return [[name for name in depth if depth[name] == stage] for stage in range(max(depth.values(), default=-1) + 1)]


def _tasks(
    plan: Plan, sample: Sample, name: str, fitter: Fitter, split: CrossFit, seed: int, repeat: int
) -> Iterator[Task]:
    source, rows = plan.learned[name], np.arange(len(sample))
    scores = {score: split.prediction(score) for score in fitter.scores}
    features, needed = fitter.features(sample, source.given, scores), fitter.builds_on
    if (folds := plan.given_folds) is None:
        folds = assign_folds(sample.design, plan.folds, stream(seed, 0, repeat)) if source.cross_fitted else 0 * rows
    for position, (group, fold, pool, test) in enumerate(_cells(source, sample, folds)):
        parent = None
        if needed is not None:
            parent = split.supplied[needed] if needed in split.supplied else split.fits[needed][position]
        path = seed, 1, repeat, _seed_number(plan, name), fold, *([] if group is None else [1 + group])
        yield Task(
            name, fitter, source, sample, features, pool, test, plan.settings.levels, path, parent, group, scores
        )


def _cells(source: Learned, sample: Sample, folds: Array) -> Iterator[tuple[int | None, int, Array, Array]]:
    """For each fit: the group that it is within, its fold, the rows that it may learn from, and those to predict."""
    everyone = np.ones(len(sample), bool)
    owners = {group: sample[GROUPS] == group for group in source.own_groups}
    others = ~np.isin(sample[GROUPS], source.own_groups) if owners else everyone
    for group, seen, served in [(None, everyone, others), *((group, own, own) for group, own in owners.items())]:
        for fold in np.unique(folds[served]).tolist():
            pool = seen & (folds != fold) if source.cross_fitted else seen
            yield group, fold, np.flatnonzero(pool), np.flatnonzero(served & (folds == fold))


def _seed_number(plan: Plan, name: str) -> int:
    """One model may serve several requests, as that of both arms does. One seed makes those requests one fit."""
    source, fitter = plan.learned[name], plan.fitters[name]
    pooled = [each for each in plan.learned if plan.learned[each].pooled][:1] if source.pooled else []
    twins = [*pooled, *(each for each in plan.learned if fitter.shares_fit_with(plan.fitters[each]))]
    return list(plan.learned).index(next((each for each in twins if plan.learned[each] == source), name))


def _again(fit: FoldFit, drawn: Mapping[str, Array], index: int, models: Models) -> FoldFit:
    task = fit.task.with_scores({name: drawn.get(name, own) for name, own in fit.task.scores.items()})
    return run(replace(task, seed=(*task.seed, index)), lambda share: None, models, predict=False)


def _draws(fits: Mapping[str, Sequence[FoldFit]], draws: int) -> Iterator[dict[str, Any]]:
    streams = {name: [fit.posterior(draws) for fit in own] for name, own in fits.items()}
    for _ in range(draws):
        yield {name: _stitch(fits[name], [next(each) for each in folds]) for name, folds in streams.items()}


def _stitch(fits: Sequence[FoldFit], predictions: list[Any]) -> Any:
    if len(fits) == 1:
        return predictions[0]
    return fits[0].task.fitter.stitch(predictions, np.argsort(np.concatenate([fit.task.test for fit in fits])))


def model_warnings(splits: Sequence[CrossFit]) -> tuple[Notice, ...]:
    fits = [fit for split in splits for fits in split.fits.values() for fit in fits]
    return tuple(dict.fromkeys(message for fit in fits for message in fit.warnings))
