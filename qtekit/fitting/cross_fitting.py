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
from qtekit.fitting.plan import Plan, fitter_for
from qtekit.fitting.running import Models, run
from qtekit.fitting.sources import Learned
from qtekit.fitting.tasks import Fitter, FoldFit, Task
from qtekit.learners.folds import assign_folds
from qtekit.learners.protocol import capabilities

SCORE_DRAWS = 5
_VARIANCE_DRAWS = 30


@dataclass(frozen=True, eq=False)
class CrossFit:
    """The fitted nuisances under one split into folds.

    Attributes:
        repeat: The number of the split.
        shifts: What is added to the log odds of each recalibrated probability.
        rows: For a nuisance that was fitted on more rows, the positions of these among them.
    """

    repeat: int
    supplied: Mapping[str, Array] = field(default_factory=dict)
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
            fits = self.fits[name]
            self._stitched[name] = self._own(name, _stitch(fits, [fit.prediction for fit in fits]))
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
        stitched = {name: self.uncalibrated(name)[rows] for name in self.fits}
        return CrossFit(self.repeat, supplied, self.fits, shifts, own, stitched)

    def lend(self, names: Collection[str], rows: Array | None) -> CrossFit:
        """These fits, for an outcome that has these of the rows, or with None all."""
        own = {} if rows is None else dict.fromkeys(names, rows)
        return CrossFit(self.repeat, fits={name: self.fits[name] for name in names}, rows=own)

    def predictions(self) -> dict[str, Any]:
        return {name: self.prediction(name) for name in [*self.supplied, *self.fits]}

    def posterior(self, draws: int) -> Iterator[dict[str, Any]]:
        for scores, fits, count in self.under_score_draws(draws):
            for drawn in _draws(fits, count):
                raw = {**scores, **drawn}
                found = {name: self._calibrated(name, self._own(name, own)) for name, own in raw.items()}
                yield {**self.supplied, **found}

    def under_score_draws(self, draws: int) -> Iterator[tuple[dict[str, Any], dict[str, list[FoldFit]], int]]:
        """Share out the draws among a few draws of the scores, and fit the models that use those again under each."""
        used = {name for own in self.fits.values() for name in own[0].task.fitter.parents} & set(self.fits)
        if not used:
            yield {}, self.fits, draws
            return
        counts = [len(part) for part in np.array_split(np.arange(draws), min(SCORE_DRAWS, draws))]
        others = {name: own for name, own in self.fits.items() if name not in used}
        for index, scores in enumerate(_draws({name: self.fits[name] for name in sorted(used)}, len(counts))):
            models = Models()
            fits = {name: [_again(fit, scores, index, models) for fit in own] for name, own in others.items()}
            yield scores, fits, counts[index]

    def _own(self, name: str, prediction: Any) -> Any:
        return prediction[self.rows[name]] if name in self.rows else prediction

    def _calibrated(self, name: str, prediction: Any) -> Any:
        return shifted(prediction, self.shifts[name]) if name in self.shifts else prediction


def fit_nuisances(
    plan: Plan,
    sample: Sample,
    seed: int,
    n_jobs: int,
    progress: bool,
    lent: Sequence[CrossFit] = (),
    only: Collection[str] | None = None,
) -> list[CrossFit]:
    """Return one split for each repeat. `sample` is the plan's own or a resample of it.

    What is `lent` for each repeat is not fitted again. It is from a call that fits `only` those, and recalibrates none.
    """
    sample = for_learners(plan.estimand, sample) if plan.learned else sample
    supplied = {name: source.values(sample) for name, source in plan.supplied.items()}
    starts = lent or [CrossFit(repeat) for repeat in range(plan.settings.repeats)]
    splits, title = [replace(start, supplied=supplied) for start in starts], "Fitting models" if progress else None
    fit = partial(_fit, plan, sample, seed, only)
    if len(splits) == 1 or not on_a_cluster(n_jobs):
        return fit(n_jobs, title, splits)
    return [split for (split,) in in_processes(partial(fit, 1, None), [[split] for split in splits], n_jobs, title)]


def _fit(
    plan: Plan,
    sample: Sample,
    seed: int,
    only: Collection[str] | None,
    n_jobs: int,
    title: str | None,
    splits: list[CrossFit],
) -> list[CrossFit]:
    """Add to the splits the fits that they lack."""
    fitters = {name: fitter_for(name, request) for name, request in plan.estimand.nuisances(sample).items()}
    wanted = set(plan.learned if only is None else only) - set(splits[0].fits)
    for stage in _stages(plan):
        jobs = [
            (split, task)
            for split in splits
            for name in stage
            if name in wanted
            for task in _tasks(plan, sample, name, fitters[name], split, seed)
        ]
        # With few tasks the slowest would leave cores idle, so each may use them all.
        threads = effective_n_jobs(n_jobs) if len(jobs) <= 2 * effective_n_jobs(n_jobs) else 1
        fits = in_threads(partial(run, threads=threads, models=Models()), [task for _, task in jobs], n_jobs, title)
        for (split, task), fit in zip(jobs, fits, strict=True):
            split.fits.setdefault(task.name, []).append(fit)
    for name, outcomes in calibrations(plan).items() if only is None else ():
        for split in splits:
            predictions = [split.blind_prediction(each) for each in outcomes]
            variance = partial(split.log_odds_variance, name)
            split.shifts[name] = log_odds_shift(split.prediction(name), sample.design, predictions, variance)
    return splits


def _stages(plan: Plan) -> list[list[str]]:
    """The learned nuisances in groups, each of which needs only those before it."""
    depth = dict.fromkeys(plan.supplied, -1)
    for name in plan.learned:
        depth[name] = 1 + max((depth[parent] for parent in plan.fitters[name].parents), default=-1)
    return [[name for name in depth if depth[name] == stage] for stage in range(max(depth.values(), default=-1) + 1)]


def _tasks(plan: Plan, sample: Sample, name: str, fitter: Fitter, split: CrossFit, seed: int) -> Iterator[Task]:
    source, rows, repeat = plan.learned[name], np.arange(len(sample)), split.repeat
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
    task, scores = fit.task, {name: drawn.get(name, own) for name, own in fit.task.scores.items()}
    features = task.fitter.features(task.sample, task.source.given, scores)
    task = replace(task, features=features, scores=scores, seed=(*task.seed, index))
    return run(task, lambda share: None, models, predict=False)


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
