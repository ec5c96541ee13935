"""Reconciles the declared design with the probability of assignment that the fit uses, and warns of a mismatch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.notices import Notice
from qtekit.data.columns import assigned_role
from qtekit.data.design.record import (
    Design,
    against_control,
    assigned_units,
    by_arm,
    cells_of,
    group_sums,
    share_of_pair,
)
from qtekit.data.design.strata import MOST_RATIO_BIAS
from qtekit.data.features import Features, log_odds_columns, varies
from qtekit.equations.estimand import declarations
from qtekit.equations.methods import arms_of
from qtekit.fitting.checks.imbalance import FALSE_ALARMS, Imbalance, find_imbalance
from qtekit.fitting.checks.sample_ratio import sample_ratio_warnings
from qtekit.fitting.plan import Plan, assignment_names, baseline_features, baseline_roles

MOST_IMBALANCE = 0.02  # of the variance that assignment by coin flips gives the arms' numbers
_SHARES = "logit(treated share of the stratum)"

_HIDDEN_STRATA = (
    "The treated shares differ between strata, and this method's models are not told the stratum, so the estimate may "
    "be biased. Add the strata's column to the covariates as a category, or use method='dr' with no propensity."
)
_OTHER_SHARES = (
    "The strata's treated shares differ from the known propensity. If that is by chance, the intervals hold but gain "
    "nothing from the strata; if not, the estimate is biased. Remove propensity to weight by the strata's own shares."
)
SMALL_STRATA = Notice(
    "small_strata",
    "Small strata: weights or cluster sizes depend on the arm, and vary within strata that have few units. The treated "
    "shares are then noisy, which can bias the estimate. Merge strata that were assigned with the same probability, or "
    "replace strata by that probability, as propensity=qk.known(...).",
)


def with_assignment(plan: Plan) -> Plan:
    """Tell the design how the estimate uses its strata, and a fitted propensity what the strata's shares are."""
    if plan.design.strata is None:
        return plan
    population = declarations(plan.estimand).population
    design = replace(
        plan.design, treated_only=population in ("treated", "control"), target_arm=int(population != "control")
    )
    known = plan.known_chances
    if known is not None or _is_fitted(plan):
        # Such a propensity need not correct a chance imbalance within strata, so the assignment must have left none.
        design = replace(design, shares_by_weight=False)
        overall = cells_of(design).counts.reshape(-1, design.arm_count).sum(axis=0)
        chances = np.tile(overall / overall.sum(), (len(design), 1)) if known is None else known
        design = replace(design, shares_fixed=_has_shares(design, chances))
    plan = replace(plan, sample=replace(plan.sample, design=design))
    return _given_shares(plan) if _takes_shares(plan) else plan


def assignment_warnings(plan: Plan) -> Iterator[Notice]:
    design, known = plan.design, plan.known_chances
    if design.assigned is None or (design.shares is None and known is None):
        return
    if _is_fitted(plan) or (plan.learned and not assignment_names(plan)):
        if design.strata is not None and not _takes_shares(plan) and _hides_strata(plan):
            yield Notice("hidden_strata", _HIDDEN_STRATA)
        return
    if known is not None:
        yield from sample_ratio_warnings(design, known, arms_of(plan.sample, str(assigned_role(plan.estimand.columns))))
    if (imbalance := _imbalance(design, known, _baseline(plan, known))) is not None:
        can_adjust = not plan.estimand.debiased and baseline_features(plan).names
        yield Notice(
            "not_random",
            _not_random(design, imbalance, known is not None) + (" Then use method='dr'." if can_adjust else ""),
        )
    if not design.shares_fixed:
        yield Notice("other_shares", _OTHER_SHARES)
    if design.shares_by_weight and cells_of(design).ratio_bias() > MOST_RATIO_BIAS:
        yield SMALL_STRATA


def _imbalance(design: Design, known: Array | None, covariates: Features) -> Imbalance | None:
    """The clearest among those between the control and each other arm."""
    found = [
        find_imbalance(pair, None if known is None else share_of_pair(known[rows], arm), covariates.take(rows))
        for arm, rows, pair in against_control(design)
    ]
    clear = [each for each in found if each is not None and each.p_value < FALSE_ALARMS / len(found)]
    return min(clear, key=lambda each: each.p_value, default=None)


def _is_fitted(plan: Plan) -> bool:
    return any(name in plan.learned for name in assignment_names(plan))


def _has_shares(design: Design, chances: Array) -> bool:
    """Whether the strata's treated shares are those of `chances`, far more closely than coin flips would give."""
    cells, units, copies = cells_of(design), assigned_units(design), design.counts
    chances = group_sums(units, by_arm(chances) * copies[:, None]) / np.bincount(units, copies)[:, None]
    sizes = cells.of_all_copies(np.ones(len(chances)))[:, None]
    excess = group_sums(cells.strata, sizes * (by_arm(cells.shares)[cells.strata] - chances))
    return bool(np.sum(excess**2) <= MOST_IMBALANCE * np.sum(sizes * chances * (1 - chances)))


def _takes_shares(plan: Plan) -> bool:
    """A propensity that outcome models are given must be predictable for new rows, which have no shares."""
    scores = [fitter.scores for fitter in plan.fitters.values()]
    return _is_fitted(plan) and not any(scores) and varies(np.asarray(plan.design.shares))


def _given_shares(plan: Plan) -> Plan:
    """Shares that differ make the stratum a confounder, so their log odds join the propensity's covariates."""
    odds = log_odds_columns("treated share of the stratum", np.asarray(plan.design.shares))
    takers = plan.learned if declarations(plan.estimand).needs_every_confounder else assignment_names(plan)
    learned = {name: replace(plan.learned[name], given=(*plan.learned[name].given, _SHARES)) for name in takers}
    sample = replace(plan.sample, features={**plan.sample.features, _SHARES: odds})
    return replace(plan, sample=sample, learned={**plan.learned, **learned})


def _hides_strata(plan: Plan) -> bool:
    """Whether treated shares differ between strata that no covariate of a model tells apart."""
    design, strata = plan.design, np.asarray(plan.design.strata)
    first = np.unique(strata, return_index=True)[1]
    roles = {role for source in plan.learned.values() for role in source.given}
    columns = [column for role in roles for column in plan.sample.features[role].values.T]
    labels = [column[first] for column in columns if (column[first][strata] == column).all()]
    kinds = np.unique(np.column_stack([np.zeros(len(first)), *labels]), axis=0, return_inverse=True)[1][strata]
    copies = design.counts
    means = group_sums(kinds, by_arm(np.asarray(design.shares)) * copies[:, None]) / np.bincount(kinds, copies)[:, None]
    return not _has_shares(design, means[kinds])


def _baseline(plan: Plan, known: Array | None) -> Features:
    """What was measured before the assignment, and so cannot predict it."""
    sample, design = plan.sample, plan.design
    roles = dict.fromkeys(
        [*baseline_roles(plan), *(role for name in assignment_names(plan) for role in plan.requests[name].given)]
    )
    extra = [] if design.matched_on is None else [("matched_on", column) for column in design.matched_on.T]
    if known is not None and varies(known):
        extra += [("the known propensity", odds) for odds in log_odds_columns("known", known).values.T]
    parts = [sample.features[role] for role in roles if role in sample.features]
    return Features.join([*parts, *([Features.of(extra, len(sample))] if extra else [])], len(sample))


def _not_random(design: Design, imbalance: Imbalance, known: bool) -> str:
    if known:
        where, remedy = "beyond the known propensity", "Correct the known propensity, or remove it to have one fitted"
    elif design.strata is not None:
        where = "within strata"
        remedy = "Remove strata, and add its column to the covariates. A survey's sampling strata are survey_strata"
    elif design.pairs is not None:
        where, remedy = "within pairs", "Remove pairs and matched_on, and add what was matched on to the covariates"
    else:
        where, remedy = "in the matched sample", "Remove matched_on, and add its columns to the covariates"
    return (
        f"Assignment does not look random: covariates predict it {where}, most of all {imbalance.term} "
        f"({imbalance.size:.1f} standard errors). No propensity model corrects for that, so the estimate may be biased "
        f"and its intervals may miss. {remedy}."
    )
