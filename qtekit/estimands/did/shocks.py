"""Shocks to whole clusters, where a curve rests on few treated or few control clusters (after Ferman and Pinto).

The scheme draws the units within the clusters. To that comes each cluster's shock, whose size is learned from placebos:
every cluster's own change over the same periods, less that of the clusters with the same treatment. The treated and
the untreated each learn from themselves, and borrow from the others only the clusters that they lack of `ENOUGH`. So
as the clusters grow in number, the variance passes to the ordinary clustered one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtekit.estimands.did.cells import differs_within
from qtekit.estimands.did.imputations import Mixture
from qtekit.estimands.did.summaries import Exposure, Summaries
from qtekit.extend import Array, InputError, Sample, Shocks, Solution, placebos

ENOUGH = 15  # clusters in a group, for the ordinary clustered variance
LEAST_DF = 2
_STEP_DF = 2 / 3  # of one step of a cluster; where shocks pass, neighbouring steps correlate by −1/2


def can_learn_shocks(sample: Sample, starts: Array) -> bool:
    """Whether the clusters hold several units each, lie within cohorts, and are followed over time."""
    design = sample.design
    if design.clusters is None or placebos.has_further_design(design) or differs_within(design.clusters, starts).any():
        return False
    periods = np.unique(sample["time"], return_inverse=True)[1]
    seen = len(np.unique(design.clusters * (periods.max() + 1) + periods))
    return design.row_count() > seen >= 1.5 * design.unit_count


@dataclass(frozen=True, eq=False)
class ClusterShocks:
    """A `ShockModel`. `mixtures` has the cells of each curve, and `imputed` the names of its imputed solutions."""

    sample: Sample
    starts: Array
    mixtures: Sequence[Mixture]
    imputed: Sequence[Sequence[str]]
    rescales: bool

    replaces_clusters = True

    @property
    def unit_role(self) -> str | None:
        return "unit" if "unit" in self.sample.arrays else None

    @property
    def is_needed(self) -> bool:
        design = self.sample.design
        bases = (each.basis(group, design.weights) for each in self.mixtures for group in ("treated", "control"))
        shares = (np.bincount(design.units, part.totals * design.weights) for part in bases)
        return any(part.sum() ** 2 / (part @ part) < ENOUGH - 1e-9 for part in shares)

    def shocks(self, solutions: Mapping[str, Solution]) -> Shocks:
        exposures = [Exposure.of(each, self._summaries, self._cohorts, self.rescales) for each in self.mixtures]
        imbalance = np.array([each.imbalance for each in exposures])
        covariance = np.kron(imbalance @ imbalance.T, self._summaries.between_clusters())
        variances, spreads = np.zeros((2, len(exposures), Shocks.BLOCK))
        for cohort in range(self._cohorts.max() + 1):
            shares = np.hstack([each.shares[self._cohorts == cohort] for each in exposures])
            one, noise, dfs = self._of_one_cluster(cohort, exposures)
            covariance += one * (shares.T @ shares)
            variance = (np.sum(shares**2, axis=0) * (np.diag(one) + noise.ravel())).reshape(variances.shape)
            variances += variance
            spreads += variance / np.sqrt(dfs)  # the cohorts learn from the same placebos, so their errors add up
        inverse = (spreads / np.where(variances > 0, variances, np.inf)) ** 2
        blocks = {name: block for block, names in enumerate(self.imputed) for name in names}
        assumption = (
            f"Shocks to a whole {self._column} are independent of each other, and alike in size for the treated and "
            "the controls: with so few in a group, the intervals learn that size from both."
        )
        return Shocks(covariance, blocks, 1 / np.maximum(inverse, 1e-4), self._summaries.scale, assumption)

    def _of_one_cluster(self, cohort: int, exposures: Sequence[Exposure]) -> tuple[Array, Array, Array]:
        """The covariance of one cluster's shock over all curves and levels; and by curve, its noise and df."""
        shape = len(exposures), Shocks.BLOCK
        noise, dfs, by_curve = np.zeros(shape), np.ones(shape), dict[int, placebos.Placebos]()
        for curve, each in enumerate(exposures):
            if (profile := each.profiles[cohort]).any():
                changes = self._summaries.changes(profile)
                squares = each.shares[self._cohorts == cohort] ** 2
                noise[curve] = np.sum(squares * changes[1][self._cohorts == cohort], axis=0) / squares.sum(axis=0)
                by_curve[curve] = self._placebos(changes, profile, cohort if each.is_treated[cohort] else None)
        least = min((each.df for each in by_curve.values()), default=np.inf)
        if least <= LEAST_DF and self._steps.df > least:
            self._check(self._steps.df)
            return self._as_a_walk(np.array([each.profiles[cohort] for each in exposures]), noise)
        self._check(least)
        rows = np.zeros((len(self._cohorts), *shape))
        for curve, found in by_curve.items():
            rows[:, curve], dfs[curve] = found.shock(noise[curve])
        flat = rows.reshape(len(rows), -1)
        return flat.T @ flat, noise, dfs

    def _placebos(self, changes: tuple[Array, Array, Array], profile: Array, treated: int | None) -> placebos.Placebos:
        """A placebo for each cluster. They serve a control cluster, or one of the cohort that is `treated`."""
        last = self._times[np.flatnonzero(profile.any(axis=1))[-1]]
        is_untreated = (self._cluster_starts > last) & (self._cohorts != treated)
        pools = [
            self._within(changes, member, groups)
            for member, groups in ((is_untreated, 0 * self._cohorts), (~is_untreated, self._cohorts))
        ]
        own, other = pools if treated is None else pools[::-1]
        borrowed = min(other.df, max(ENOUGH - 1 - own.df, 0))
        if not borrowed:
            return own
        if not own.df:
            return other
        # The two variances are averaged with these weights, and the average has Satterthwaite's degrees of freedom.
        counts = np.array([own.df, other.df])
        weights = np.array([own.df, borrowed]) / (own.df + borrowed)
        first, second = weights / counts / np.sum(weights**2 / counts)
        return placebos.Placebos(own.residuals + other.residuals, own.noise, first * own.dfs + second * other.dfs)

    @staticmethod
    def _within(changes: tuple[Array, Array, Array], member: Array, groups: Array) -> placebos.Placebos:
        """The changes of the clusters that are a `member`, around the means of their groups. The others count for 0."""
        values, noise, is_seen = changes
        used = member & is_seen
        residuals = np.zeros(values.shape)
        dfs = np.zeros(values.shape)
        basis = groups[used, None] == np.unique(groups[used])
        residuals[used], _, dfs[used] = placebos.Placebos.around(values[used], noise[used], basis)
        return placebos.Placebos(residuals, noise, dfs)

    def _as_a_walk(self, profiles: Array, noise: Array) -> tuple[Array, Array, Array]:
        """Where no clusters are alike in all periods of a curve, single steps show the shocks.

        They are added up as those of a random walk. That overstates shocks which fade.
        """
        steps, dfs = np.cumsum(profiles, axis=1)[:, :-1], np.ones(noise.shape)
        rows, lengths = np.zeros((len(self._steps.noise), *noise.shape)), np.sum(steps**2, axis=1)
        for curve in np.flatnonzero(lengths.all(axis=1)):
            rows[:, curve], dfs[curve] = self._steps.shock(noise[curve] / lengths[curve])
        rows, steps = rows.reshape(len(rows), -1), np.hstack(list(steps))
        return (rows.T @ rows) * (steps.T @ steps), noise, dfs

    @cached_property
    def _steps(self) -> placebos.Placebos:
        """The changes from each period to the next, among clusters with the same treatment."""
        found, starts = [], self._cluster_starts
        for time, step in zip(self._times[1:], np.diff(np.eye(len(self._times)), axis=0), strict=True):
            changes = self._summaries.changes(np.outer(step, np.ones(Shocks.BLOCK)))
            found.append(self._within(changes, np.ones(len(starts), bool), np.where(starts > time, -1, self._cohorts)))
        return placebos.Placebos.joined(found).counted(_STEP_DF if len(found) > 1 else 1)

    def _check(self, df: float) -> None:
        if df < LEAST_DF:
            treated = int(np.isfinite(self._cluster_starts).sum())
            raise InputError(
                f"cluster: of the {len(self._cohorts)} clusters of {self._column}, with {treated} treated, "
                "too few have the same treatment to show how large the shocks to a whole cluster "
                "are. A single treated cluster needs three controls. Add clusters or earlier periods; or leave out "
                "cluster, which assumes that there are no such shocks."
            )

    @property
    def _column(self) -> str:
        return self.sample.names.column(self.sample.names.columns["cluster"])

    @cached_property
    def _summaries(self) -> Summaries:
        return Summaries.of(self.sample)

    @cached_property
    def _times(self) -> Array:
        return np.unique(self.sample["time"])

    @cached_property
    def _cluster_starts(self) -> Array:
        return self.sample.design.of_units(self.starts)

    @cached_property
    def _cohorts(self) -> Array:
        return np.unique(self._cluster_starts, return_inverse=True)[1]
