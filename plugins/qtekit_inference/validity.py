"""The checks that several schemes share."""

from qtekit.extend import InputError, Plan

MOST_DRAWS = 100_000


def require_fixed_nuisances(name: str, plan: Plan) -> None:
    if not plan.can_hold_nuisances_fixed:
        raise InputError(
            f"inference={name!r} holds the fitted models fixed, which is valid only for debiased methods, for 'naive' "
            f"and for known propensities. Here its intervals would be wrong. {how_to_refit(plan)}"
        )


def how_to_refit(plan: Plan) -> str:
    """The ways to valid intervals where the fitted models cannot be held fixed."""
    is_plug_in = getattr(plan.estimand, "method", None) in ("ipw", "regression")
    if is_plug_in and not getattr(plan.estimand, "must_refit", False):
        return "Use inference='bootstrap'. Or use method='dr', with the default inference."
    return "Use inference='bootstrap'."


def require_posterior(name: str, plan: Plan) -> None:
    if not plan.has_posterior:
        raise InputError(
            f"inference={name!r} needs learners that all give posterior draws, such as 'bart', 'bqr' and 'dpm', and no "
            "nested model. Leave inference out for a scheme that is valid here."
        )


def design_caveat(name: str, plan: Plan, *, uses_matching: bool) -> str | None:
    """Say why the scheme is conservative for this design, if it is."""
    design = plan.design
    if design.pairs is not None and design.matched_on is None and uses_matching:
        return (
            "Without matched_on the variance comes from the pairs alone, which is conservative. "
            "Name the variables that the pairs were formed on for shorter intervals."
        )
    if design.pairs is not None and not uses_matching:
        has_scores = plan.can_hold_nuisances_fixed and not getattr(plan.estimand, "computes", False)
        better = " 'gradient' does, with matched_on." if has_scores else ""
        return f"{name!r} does not use all that matching gains, so it is conservative.{better}"
    if design.pairs is None and design.matched_on is not None:
        better = "" if plan.adjusts else " 'ipw_bootstrap' uses it, if the units are enough for its sieve."
        return f"{name!r} ignores matched_on where pair ids are unknown, so it is conservative.{better}"
    if design.lone_strata.any():
        return (
            f"In {int(design.lone_strata.sum()):,} of {len(design.lone_strata):,} strata an arm is a single unit. "
            "Each of those counts as one cluster in the variance, which is conservative."
        )
    if design.strata is not None and design.crossed is not None:
        return "Under two-way clusters the strata take nothing off the variance, which is conservative."
    if design.strata is not None and not design.assigned_by_unit:
        return "Treatment varies within clusters, so the variance comes from the clusters alone, which is conservative."
    return None
