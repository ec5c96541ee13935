"""The public call `qk.qte`, and the published estimators that its `recipe` names."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Unpack, cast

from qtekit.estimands.qte.arms import Arms
from qtekit.estimands.qte.censored import Censored
from qtekit.estimands.qte.citations import CITATIONS
from qtekit.estimands.qte.equation import Qte
from qtekit.estimands.qte.lee import LeeBounds, can_bound
from qtekit.estimands.qte.observed import Lost, Observed, can_weight
from qtekit.extend import InputError, Pipeline, Recipe, Result, SharedOptions, Terms, check_choice, question


@dataclass(frozen=True)
class Published:
    """With `pools_arms`, one outcome model serves both arms. Without `log_odds`, it gets the propensity as it is."""

    method: str | None = None
    learners: Recipe = field(default_factory=Recipe)
    adjust_for: str = "covariates"
    pools_arms: bool = False
    log_odds: bool = True


_LOGIT_BART = {"bart": {"link": "logit"}}
RECIPES = {
    "bdr": Published("dr", Recipe("bart", "bqr", _LOGIT_BART)),
    "bdrs": Published("dr", Recipe("bart", "adaptive_lasso", _LOGIT_BART)),
    "bom": Published("regression", Recipe(outcome_model="bqr")),
    "boms": Published("regression", Recipe(outcome_model="adaptive_lasso")),
    "bpsa": Published("regression", Recipe("bart", "bqr", _LOGIT_BART), "propensity", log_odds=False),
    "bnp": Published("regression", Recipe("bart", "dpm", _LOGIT_BART, "posterior", "estimates"), "propensity"),
    "fipw": Published("ipw", Recipe("sieve", inference="firpo")),
    "tmle": Published("tmle", Recipe("logit", "location_scale")),
    "spqr_ds": Published(
        "regression",
        Recipe("bart", "spqr", inference="posterior", fits_once=True),
        "both",
        pools_arms=True,
        log_odds=False,
    ),
    "ldml": Published("ldml", Recipe("logit", settings={"logit": {"penalty": "post_lasso"}})),
}


@question(flag="treatment", citations=CITATIONS, flags={"event_value": {"nargs": "+"}})
def qte(
    data: Any,
    outcome: Any,
    treatment: Hashable,
    covariates: Terms = None,
    *,
    target: Literal["all", "treated", "control"] = "all",
    method: Literal["dr", "ipw", "regression", "naive", "tmle", "ldml"] | None = None,
    adjust_for: Literal["covariates", "propensity", "both"] | None = None,
    recipe: str | None = None,
    treated_value: Any = None,
    control: Any = None,
    arms: Sequence[Any] | None = None,
    compare: Literal["control", "pairs"] = "control",
    event: Hashable = None,
    event_value: Any = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Estimate what a treatment did to the quantiles of an outcome.

    Args:
        data: A pandas or polars frame, or the path of a file or of a folder of Parquet files. Past 20 million rows it
            is streamed, as a Dask frame always is. A DuckDB relation and an Arrow data set are taken too.
        outcome: The column of the outcome, or a list of several. A difference of dates counts in days.
        treatment: The column of the treatment, with a value for each arm.
        covariates: A list of column names, which are never evaluated, a formula such as `"age + C(region)"`, or
            `qk.polynomial(...)`.
        target: Whom the effect is for: "all", the "treated", or those in the "control" arm.
        method: "dr" (doubly robust; the default with covariates), "ipw", "regression", "tmle", "ldml" or "naive".
        adjust_for: What the outcome models are given: "covariates" (the default), the "propensity", or "both".
        recipe: A published estimator, such as "bdrs". Other arguments override its settings.
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        control: The arm that the others are compared with. By default it is 0, "control", "placebo" or "none".
        arms: The arms to keep, beside one that `control` names. The rows of the others are left out.
        compare: "control" compares each arm with the control, and "pairs" every two arms.
        event: For a duration that is censored on the right, the column that is 1 where its end was seen, and 0 where
            it lasted longer. "ipw" is then the weighted Kaplan-Meier curve, and the default outcome model "hazard".
        event_value: The code of an end that was seen, or a list of several. All other codes are censoring.
        missing: "raise", "drop" (leave out incomplete rows) or "indicate" (fill and flag missing covariates). For
            lost outcomes, "weight" (they are missing at random) or "bounds" (Lee's, in an experiment).
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with one effect: "qte", or "qtt" for the treated, or "qtu" for the untreated. With more than two arms
            its curves have the labels `arm` and `versus`.

    Examples:
        Eligibility for a 401(k) plan goes with much more wealth at the top than at the bottom.

        >>> data = qk.datasets.load("pension")
        >>> qk.qte(data, "nettfa", "e401k", quantiles=[0.1, 0.5, 0.9]).table()["estimate"].round().tolist()
        [2.0, 9.0, 46.0]

        Income and age explain part of the gap. Leave out the two learners to get the flexible defaults.

        >>> fit = qk.qte(data, "nettfa", "e401k", ["inc", "age"], propensity="logit", outcome_model="location_scale")
        >>> print(f"{fit.at(0.5):.0f}")
        5
    """
    pipeline, published = Pipeline.of(options), _published(recipe, event)
    chosen = _method(method, published, covariates, options, pipeline)
    learners = replace(published.learners, fits_once=published.learners.fits_once and chosen == "regression")
    if adjust_for is None:
        adjust_for = cast(Any, published.adjust_for if chosen in ("dr", "regression", "tmle") else "covariates")
    # A linear learner in the place of the recipe's would turn one model of both arms into a constant effect.
    keeps_model = set(pipeline.chosen("outcome_model")) <= {learners.outcome_model}
    rules = {"weight": can_weight(chosen, adjust_for, covariates), "bounds": can_bound(chosen, target, covariates)}
    for_lost = () if event is not None else tuple(rule for rule, is_possible in rules.items() if is_possible)
    missing = options.get("missing", "raise")
    obstacles = _streaming_obstacles(chosen, recipe if method is None else None, adjust_for, event, missing)
    estimand = Qte(
        outcome,
        treatment,
        covariates,
        method=chosen,
        target=target,
        treated_value=treated_value,
        adjust_for=adjust_for,
        pooled=published.pools_arms and chosen == "regression" and keeps_model,
        log_odds=published.log_odds,
        arms=Arms(control, arms, compare),
        observed=_observed(outcome, event, event_value, missing, for_lost, pipeline),
        rules_for_lost=for_lost,
        streaming_obstacles=obstacles,
    )
    return pipeline.run(LeeBounds(outcome, estimand) if missing == "bounds" else estimand, data, learners)


def _published(recipe: str | None, event: Hashable) -> Published:
    if recipe is None:
        return Published()
    check_choice("recipe", recipe, RECIPES)
    if event is not None:
        raise InputError(
            "recipe cannot be used with event, as no published estimator here allows for censoring. Remove recipe."
        )
    return RECIPES[recipe]


def _method(
    given: str | None, published: Published, covariates: Any, options: SharedOptions, pipeline: Pipeline
) -> str:
    method = published.method if given is None else given
    if pipeline.adjusts(covariates):
        return "dr" if method is None else method
    is_known = options.get("propensity") is not None and pipeline.chosen("propensity")[0] == "known"
    if method is None:
        return "ipw" if is_known else "naive"
    has_shares = options.get("pairs") is not None or options.get("strata") is not None
    is_supplied = is_known or (has_shares and options.get("propensity") is None)
    if method in ("dr", "regression", "tmle", "ldml") or (method == "ipw" and not is_supplied):
        subject, argument = ("This recipe", "recipe") if given is None else (f"The method {method!r}", "method")
        raise InputError(f"{subject} adjusts for covariates, and there are none. Give some, or leave {argument} out.")
    return method


def _observed(
    outcome: Any, event: Hashable, event_value: Any, missing: str, for_lost: tuple[str, ...], pipeline: Pipeline
) -> Observed:
    instead = (*for_lost, "drop")[0]
    if event is None:
        if event_value is not None:
            raise InputError("event_value has no effect without event. Remove it.")
        if missing == "bounds" and missing not in for_lost:
            raise InputError(
                "missing='bounds' is for an experiment, and takes no covariates, target or model. In an experiment, "
                "remove those, and give any blocks between which the chance of treatment differed as strata. "
                f"With the arguments as they are, use missing={instead!r}."
            )
        return Lost(instead) if missing == "weight" else Observed()
    if missing in ("weight", "bounds"):
        raise InputError(
            f"missing={missing!r} cannot be combined with event. A row that was lost is censored: give it the last "
            "time at which it was seen, and the event 0."
        )
    if isinstance(outcome, list) and len(outcome) > 1:
        raise InputError("event belongs to one outcome. Fit each duration in a call of its own.")
    pipeline.refuse(
        ("jitter", "resolution"), "with event", "It would change the order of events and censorings. Remove it."
    )
    return Censored(event, event_value)


def _streaming_obstacles(
    method: str, recipe: str | None, adjust_for: str, event: Hashable, missing: str
) -> dict[str, str]:
    """A fit without `event` or `missing` would be biased, so nobody is told to remove those."""
    if event is not None or missing == "weight":
        return {"event" if event is not None else "missing='weight'": ""}
    if recipe is not None and method != "dr":
        return {"this recipe": "Leave recipe out"}
    if method not in ("dr", "ipw", "naive"):
        return {f"method={method!r}": "Use method='dr'"}
    return {} if adjust_for == "covariates" else {"adjust_for": "Remove it"}
