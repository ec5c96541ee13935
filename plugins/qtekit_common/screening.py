"""Proposes terms for what a fit leaves in its residuals.

A term's evidence is its squared t-statistic less twice the logarithm of the number of terms like it, so that noise
seldom has any. Covariates that matter already count as likelier.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qtekit.extend import Array, idle_products
from qtekit_common.inputs import BINS, Inputs
from qtekit_common.rows import Rows
from qtekit_common.terms import STEPS, Factor, SumOfTerms, Term, columns_of, curves, surface, term, waves_of
from qtekit_common.tree_kernels import LEAVES, grow

MOST_SEARCHED = 100  # covariates, the most relevant first
MOST_NEW = 10  # of each kind in one round
MOST_SLOPES = 4
LEAST_BLOCK = 6
_MOST_CROSSED = 12
_MOST_WAVED = 20
_WAVES = 4
_LONE = 12.0  # a block's evidence counts no squared t-statistic as more, so one strong product cannot carry it
LEAST_EVIDENCE = 2.0
_STRONG = 8.0  # in standard errors; only so strong a covariate is tried for a slope that differs between regions


class Candidate(NamedTuple):
    """Terms that enter together. Those of a block are each too weak to be found, and share one penalty."""

    evidence: float
    terms: list[Term]
    is_block: bool = False


Found = list[Candidate]


@dataclass(frozen=True, eq=False)
class Screen:
    """`searched` are column numbers; `scores`, `log_prior` and `idle` belong to those. `pull` is weight × residual.

    `idle` marks the pairs whose product adds nothing to a line, such as two dummies of one category.
    """

    inputs: Inputs
    model: SumOfTerms
    curved: Array
    searched: Array
    scores: Array
    log_prior: Array
    pull: Array
    weights: Array
    variances: Array
    idle: Array

    @classmethod
    def of(cls, rows: Rows, fit: Array, model: SumOfTerms, curved: Array) -> Screen:
        (residuals, weights), relevance = rows.working(fit), model.relevance(len(curved))
        searched = np.lexsort([~curved, -relevance])[:MOST_SEARCHED]
        scores, pull = rows.inputs.scores[:, searched].astype(float), weights * residuals
        scores -= np.average(scores, axis=0, weights=weights)
        log_prior = np.log((relevance[searched] + 1 / len(searched)) / 2)
        # Each row's own square allows for unequal spread, and the mean square steadies terms that few rows have.
        variances = 0.8 * pull**2 + 0.2 * weights * (pull @ residuals) / len(pull) + 1e-200
        idle, dummies = np.zeros((len(searched),) * 2, bool), np.flatnonzero(~curved[searched])
        idle[np.ix_(dummies, dummies)] = idle_products(rows.inputs.bins[:, searched[dummies]])
        return cls(rows.inputs, model, curved, searched, scores, log_prior, pull, weights, variances, idle)

    def candidates(self) -> Found:
        strong = self.curved & (self.model.strengths(len(self.curved)) > _STRONG)
        slopes = [term(Factor(column, "score")) for column in self.searched[:MOST_SLOPES] if strong[column]]
        steps = [each for factors in [term(), *slopes] for each in self._steps(factors)]
        return [
            *self._curves(),
            *self._products(),
            *self._blocks(),
            *self._waves(),
            *self._triples(),
            *self._higher_products(),
            *steps,
        ]

    def _curves(self) -> Found:
        columns, scores = self.searched[self.curved[self.searched]], self.scores[:, self.curved[self.searched]]
        plain, ranks = self.inputs.plain[:, columns], self.inputs.bins[:, columns] * 1.0
        ranks = (ranks - ranks.mean(axis=0)) / np.maximum(ranks.std(axis=0), 1e-9)
        bends = [scores - plain * np.mean(scores * plain, axis=0), scores**2 - np.mean(scores**2, axis=0)]
        bends.append(ranks * (ranks**2 - 1.8))  # Legendre's cubic
        evidence = np.max([self._squared_t(bend) for bend in bends], axis=0)
        evidence += 2 * (self.log_prior[self.curved[self.searched]] - np.log(len(bends)))
        return [Candidate(evidence[k], curves(columns[k])) for (k,) in _largest(evidence)]

    def _products(self) -> Found:
        squared_t = self._squared_t(self.scores, self.scores)
        evidence = squared_t + 2 * (self.log_prior + self.log_prior[:, None] + np.log(2))
        found = []
        for place in _largest(np.triu(evidence * ~self.idle, 1)):
            plain, scored = ([Factor(self.searched[k], kind) for k in place] for kind in ("power", "score"))
            found.append(Candidate(evidence[place], [term(*scored), term(*plain), *map(term, plain)]))
        return found

    def _blocks(self) -> Found:
        """One covariate times all the dummies, as where a slope differs by site; or all products of the others.

        The test of a block is lenient: one that enters by chance is shrunk away, or loses on the held-out rows.
        """
        curved, found = self.curved[self.searched], []
        dummies, others = np.flatnonzero(~curved), np.flatnonzero(curved)[:_MOST_CROSSED]
        # A dummy has few rows, whose own squares would be too noisy a variance.
        even = replace(self, variances=self.weights * self.variances.sum() / self.weights.sum())
        squared_t = np.minimum(even._squared_t(self.scores, self.scores), _LONE)
        factors = [Factor(column, "score") for column in self.searched]
        options = [
            ([(j, k) for k in dummies if not self.idle[j, k]], -self.log_prior[j])
            for j in [*others, *dummies[:MOST_SLOPES]]
        ]
        for pairs, price in [*options, (list(combinations(others, 2)), 3.0)]:
            if len(pairs) >= LEAST_BLOCK:
                evidence = _joint(np.mean(squared_t[tuple(np.transpose(pairs))]), len(pairs)) - price
                found.append((evidence, pairs))
        evidence, pairs = max(found, default=(0.0, []))
        if evidence <= LEAST_EVIDENCE:
            return []
        blocks = [[term(factors[j], factors[k]) for j, k in pairs]]
        if pairs[0][1] in dummies:  # where slopes differ a little, levels do too
            blocks.append([term(Factor(self.searched[k], "power")) for k in dummies])
        return [Candidate(float(evidence), terms, True) for terms in blocks]

    def _waves(self) -> Found:
        """Waves in one covariate, or products of waves in two, which can draw a surface with no slope at all."""
        own = np.flatnonzero(self.curved[self.searched])[:_MOST_WAVED]
        if not own.size:
            return []
        columns, prior = self.searched[own], self.log_prior[own]
        waves = np.hstack([waves_of(self.inputs.scores[:, columns], order) for order in range(1, 9)])
        alone = self._squared_t(waves - waves.mean(axis=0)).reshape(-1, len(own))[2:]
        found = [
            Candidate(size, curves(j, 8))
            for size, j in zip(_joint(alone.mean(0), len(alone)) + 2 * prior, columns, strict=True)
        ]
        slow = waves[:, : _WAVES * len(own)]
        crossed = self._squared_t(slow, slow).reshape(_WAVES, len(own), _WAVES, len(own))
        # One large product may stand out, or all of them together.
        evidence = np.maximum(
            _joint(crossed.mean(axis=(0, 2)), _WAVES**2), crossed.max(axis=(0, 2)) - 4 * np.log(_WAVES) - 2
        )
        evidence += 2 * (prior + prior[:, None] + np.log(2))
        for j, k in _largest(np.triu(evidence, 1))[:1]:
            found.append(Candidate(evidence[j, k], surface(columns[j], columns[k], _WAVES)))
        return found

    def _triples(self) -> Found:
        """Products of three covariates, of which no pair need show."""
        top = range(min(len(self.searched), _MOST_CROSSED))
        first, second = np.triu_indices(len(top), 1)
        squared_t = self._squared_t(self.scores[:, top], self.scores[:, first] * self.scores[:, second])
        evidence = squared_t + 2 * (
            (self.log_prior[first] + self.log_prior[second])[:, None] + self.log_prior[top] + np.log(3)
        )
        is_idle = self.idle[first, second][:, None] | self.idle[first][:, top] | self.idle[second][:, top]
        return [
            Candidate(
                evidence[pair, k], [term(*(Factor(self.searched[j], "score") for j in (first[pair], second[pair], k)))]
            )
            for pair, k in _largest(evidence * (second[:, None] < top) * ~is_idle)
        ]

    def _higher_products(self) -> Found:
        """A curve or a product that is in the model, times one more covariate."""
        ordered = [self.model.terms[k] for k in np.argsort(-self.model.sizes)]
        parents = [each for each in ordered if len(each) == 2 or (len(each) == 1 and each[0].order > 1)][:MOST_NEW]
        if not parents:
            return []
        evidence = self._squared_t(self.scores, self._centred(parents)) + 2 * (self.log_prior - np.log(len(parents)))
        is_idle = np.array([self.idle[self._places(each)].any(axis=0) for each in parents])
        return [
            Candidate(evidence[j, k], [term(*parents[j], Factor(self.searched[k], "score"))])
            for j, k in _largest(evidence * ~is_idle)
        ]

    def _steps(self, factors: Term) -> Found:
        """Regions in which the slope on these factors differs, or the level if there are none. A tree proposes them."""
        values, rules = columns_of([factors], self.inputs)[:, 0], np.zeros((LEAVES, 2), np.int64)
        pull, weights = self.pull * values, self.weights * values**2
        grow(self.inputs.bins, np.arange(len(pull)), self.searched, pull, weights, rules, np.empty(LEAVES))
        regions = [region for region in dict.fromkeys(_region(rules, node) for node in (2, 4, 5, 6, 7)) if region]
        terms = [term(*factors, *region) for region in regions]
        price = 2 * np.log(4 * len(self.searched)) * np.array([len(region) for region in regions]) + 3 * len(factors)
        evidence = self._squared_t(self._centred(terms)) - price + LEAST_EVIDENCE
        is_line = [self.idle[np.ix_(places := self._places(each), places)].all() for each in terms]
        return [Candidate(own, [each]) for own, each, idle in zip(evidence, terms, is_line, strict=True) if not idle]

    def _places(self, factors: Term) -> Array:
        """Where a term's columns stand among the searched ones."""
        return np.flatnonzero(np.isin(self.searched, [factor.column for factor in factors]))

    def _centred(self, terms: list[Term]) -> Array:
        columns = columns_of(terms, self.inputs)
        return columns - self.weights @ columns / self.weights.sum()

    def _squared_t(self, columns: Array, parents: Array | None = None) -> Array:
        """Of each column, or of each parent times each column."""
        if parents is None:
            return (self.pull @ columns) ** 2 / (self.variances @ columns**2 + 1e-200)
        return ((parents.T * self.pull) @ columns) ** 2 / ((parents.T**2 * self.variances) @ columns**2 + 1e-200)


def _joint(mean: Array, count: int) -> Array:
    """Twice the log likelihood ratio that `count` squared t-statistics with this mean are more than noise."""
    return count * (np.maximum(mean, 1) - 1 - np.log(np.maximum(mean, 1)))


def _largest(evidence: Array) -> list[tuple[int, ...]]:
    places = np.flatnonzero(evidence > LEAST_EVIDENCE)
    best = places[np.argsort(-evidence.ravel()[places])[:MOST_NEW]]
    return list(zip(*np.unravel_index(best, evidence.shape), strict=True))


def _region(rules: Array, node: int) -> Term:
    """The conditions on the way from the root of a tree to a node."""
    path = [node >> up for up in range(node.bit_length() - 1)]
    conditions = [(*rules[each // 2].tolist(), each % 2) for each in path]
    return term(*(Factor(column, STEPS[side], cut) for column, cut, side in conditions if cut < BINS))
