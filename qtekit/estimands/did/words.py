"""What a summary says about each method of difference in differences."""

from typing import Any

from qtekit.extend import Citation, Notice

ATHEY_IMBENS_2006 = (
    "Athey, S. and Imbens, G. W. (2006). Identification and inference in nonlinear difference-in-differences models. "
    "Econometrica 74(2)."
)
CALLAWAY_LI_2019 = (
    "Callaway, B. and Li, T. (2019). Quantile treatment effects in difference in differences models with panel data. "
    "Quantitative Economics 10(4)."
)
CALLAWAY_2018 = (
    "Callaway, B., Li, T. and Oka, T. (2018). Quantile treatment effects in difference in differences models under "
    "dependence restrictions and with only two time periods. Journal of Econometrics 206(2)."
)
MELLY_SANTANGELO_2015 = (
    "Melly, B. and Santangelo, G. (2015). The changes-in-changes model with covariates. Working paper."
)
CITATIONS = {
    "cic": Citation(
        "Untreated outcomes were imputed by changes-in-changes (Athey and Imbens 2006).", (ATHEY_IMBENS_2006,)
    ),
    "conditional_cic": Citation(
        "Covariates enter through conditional distributions (Melly and Santangelo 2015).", (MELLY_SANTANGELO_2015,)
    ),
    "qdid": Citation(
        "Untreated quantiles were imputed by a difference in differences at each level (Athey and Imbens 2006).",
        (ATHEY_IMBENS_2006,),
    ),
    "copula": Citation(
        "Untreated outcomes were imputed from the controls' changes and ranks (Callaway et al. 2018).", (CALLAWAY_2018,)
    ),
    "stable_copula": Citation(
        "Untreated outcomes were imputed from the controls' changes and the treated units' earlier ranks (Callaway and "
        "Li 2019).",
        (CALLAWAY_LI_2019,),
    ),
}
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
    given = "and given the covariates, " if adjusts else ""
    text = f"Without treatment, {given}{_ASSUMPTIONS[method]}. Nobody reacts before being treated."
    if is_bounded:
        text += " That gives the bounds; the estimate also needs the groups to be alike within a tied value."
    return text if has_clusters else f"{text} Rows are independent, with no shock to a whole group."


SHOWN: dict[str, Any] = {
    "panels": {"cohort": "", "event_time": ""},
    "placebos": "before the treatment",
    "placebo_advice": "Use aggregate='event_time', on data with at least two periods before the treatment.",
}
