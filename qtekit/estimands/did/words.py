"""What a summary says about each method of difference in differences."""

from __future__ import annotations

from qtekit.extend import Notice

METHODS = {
    "cic": "changes-in-changes",
    "qdid": "quantile difference in differences",
    "copula": "distributional difference in differences with a shared copula",
    "stable_copula": "distributional difference in differences with a stable copula",
}
OUTCOMES = {
    "treated": "Treated, as observed",
    "control": "Without treatment",
    "treated_before": "Treated, before",
    "control_before": "Controls, before",
    "control_after": "Controls, after",
    "control_highest": "Without treatment, at most",
    "control_lowest": "Without treatment, at least",
}
TIES = Notice(
    "tied_ranks",
    "Tied outcomes: this method ranks rows, and a tie has no single rank, so the estimate may be biased and its "
    "intervals may miss. method='cic' gives bounds that allow for ties.",
)
IMPOSSIBLE_SHARE = Notice(
    "impossible_share",
    "An impossible share: with the controls' change, the treated would pass 0% or 100% of the outcome's higher value, "
    "so that limit stands in its place. That speaks against equal changes. Use method='cic'.",
)
FALLING = Notice(
    "falling_quantiles",
    "The imputed quantiles fall between some levels, which no distribution can, so they were sorted. That speaks "
    "against equal changes at each level on this scale. method='cic' does not depend on the scale.",
)
_ASSUMPTIONS = {
    "cic": (
        "the outcome would rise with one hidden trait, in the same way in both groups, and each group's mix of that "
        "trait would stay the same over time"
    ),
    "qdid": "each quantile would have changed by the same amount in both groups, which holds on one scale at most",
    "copula": (
        "the changes of the units' outcomes would have the same distribution in both groups, and depend on the earlier "
        "rank in the same way"
    ),
    "stable_copula": (
        "the changes of the units' outcomes would have the same distribution in both groups, and among the treated "
        "they would depend on the earlier rank as they did before"
    ),
}


def assumptions(method: str, adjusts: bool, is_bounded: bool, has_clusters: bool) -> str:
    sentences = [f"Without treatment, {'and given the covariates, ' * adjusts}{_ASSUMPTIONS[method]}."]
    sentences += ["Nobody reacts before being treated."]
    if is_bounded:
        sentences += ["That gives the bounds; the estimate also needs the groups to be alike within a tied value."]
    return " ".join([*sentences, *["Rows are independent, with no shock to a whole group."] * (not has_clusters)])
