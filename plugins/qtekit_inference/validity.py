"""The checks that several schemes share."""

from qtekit.extend import InputError, Plan

MOST_DRAWS = 100_000


def require_fixed_nuisances(name: str, plan: Plan) -> None:
    if not plan.can_hold_nuisances_fixed:
        raise InputError(
            f"inference={name!r} holds the fitted models fixed, which is valid only for debiased methods, for 'naive' "
            "and for known propensities. Here its intervals would be wrong. Use inference='bootstrap'"
            + ", or method='dr'" * (getattr(plan.estimand, "method", None) in ("ipw", "regression"))
            + "."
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
        return (
            f"{name!r} does not use all that matching gains, so it is conservative. 'gradient' does, with matched_on."
        )
    if design.pairs is None and design.matched_on is not None:
        return (
            f"{name!r} ignores matched_on where pair ids are unknown, so it is conservative. 'ipw_bootstrap' uses it."
        )
    if design.lone_strata.any():
        return (
            f"In {int(design.lone_strata.sum()):,} of {len(design.lone_strata):,} strata an arm is a single unit. "
            "Each of those counts as one cluster in the variance, which is conservative."
        )
    if design.strata is not None and not design.assigned_by_unit:
        return "Treatment varies within clusters, so the variance comes from the clusters alone, which is conservative."
    return None
