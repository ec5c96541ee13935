"""The keywords that the calls for an effect share: their types, their defaults and their help."""

import inspect
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, get_args, get_type_hints

from qtekit.base.checks import Array
from qtekit.data.encoding.polynomials import Polynomial
from qtekit.fitting.settings import DEFAULT_CLIP, DEFAULT_LEVELS

Clusters: TypeAlias = Hashable | list[Any]
Terms: TypeAlias = Sequence[Hashable] | str | Polynomial | None


class CommonOptions(TypedDict, total=False):
    """The keywords that every call takes, as they act on the rows, on their weights or on the inference.

    Examples:
        >>> from typing import Unpack
        >>> from qtekit.extend import CommonOptions
        >>> def call(data, outcome, **options: Unpack[CommonOptions]): ...
    """

    quantiles: float | Sequence[float] | Array
    inference: Any
    by: Hashable
    weights: Hashable
    counts: Hashable
    cluster: Clusters
    survey_strata: Hashable
    replicate_weights: list[Any] | None
    replicate_scale: float | Sequence[float] | str | None
    missing: Literal["raise", "drop", "indicate", "weight", "bounds"]
    labels: Mapping[Any, str] | None
    confidence: float
    interval: Literal["wald", "basic", "percentile"]
    seed: int | None
    n_jobs: int
    progress: bool


class LearnerOptions(CommonOptions, total=False):
    """The `CommonOptions`, and the keywords of a call that fits models."""

    propensity: Any
    outcome_model: Any
    nuisances: Mapping[str, Any] | None
    clip: float | None
    folds: int | None


class MomentOptions(LearnerOptions, total=False):
    """The `LearnerOptions`, and the keywords of a call whose estimand has only moments."""

    repeats: int
    average: Literal["nuisances", "estimates"] | None
    resolution: float | Mapping[Any, float] | None


class SharedOptions(MomentOptions, total=False):
    """All keywords that calls share. The last describe an assigned treatment and a model of a count.

    Attributes:
        quantiles: The levels, each strictly between 0 and 1.
        propensity: The learner of every probability: a plugin's name, a learner or a scikit-learn classifier. The
            default is "bart", but "sieve" for the method "ipw", and "adaptive_logit" above 25,000 rows. The probability
            of assignment may be `qk.known(...)`.
        outcome_model: A plugin's name or a learner. The default is "adaptive".
        inference: A plugin's name, a scheme, or "none". The default is one that is valid for the method and design.
        nuisances: By the name of a nuisance, or the start of several names: a learner, covariates (a list, or a
            formula that starts with "~"), or a dict with the keys "learner" and "covariates".
        by: A column of subgroups that were fixed before the treatment. Each gets curves of its own, with the label
            `group`, beside those of "all".
        weights: The column of sampling weights.
        counts: For data that comes as a histogram, the column that says how many identical rows each row stands for.
        cluster: The column of cluster ids, or a list of two columns for two-way clusters.
        strata: The column of the blocks within which treatment was randomised. With it, `pairs` or `matched_on`, the
            default propensity is the design's own treated share. A survey's sampling strata are `survey_strata`.
        survey_strata: The column of a survey's sampling strata. They bear on the variance alone, and the ids of
            `cluster` count within them.
        replicate_weights: In their place, a list of the columns of a survey's replicate weights.
        replicate_scale: What each replicate's squared difference counts for in the variance, such as 4/80: one number,
            one for each column, or the method's name: "brr", "jk1", "jk2" or "successive_differences".
        pairs: The column of pair ids.
        matched_on: The variables that the pairs were formed on, and no others.
        missing: "raise", "drop" (leave out incomplete rows) or "indicate" (fill and flag gaps in covariates).
        clip: The least value of a probability in a denominator; 0 or None for no clipping.
        trim: Leaves out the rows whose propensity is within this of 0 or 1. The effect is then for the others.
        folds: The number of folds for cross-fitting every learner, or 1 for none. By default each learner's
            declaration decides.
        repeats: The number of splits into folds whose equations are pooled.
        average: "nuisances" (the default) solves once, at the posterior means. "estimates" solves under each of 100
            posterior draws and averages the solutions.
        jitter: Whether outcome models learn from a count plus uniform noise. The estimates remain counts.
        resolution: The step that the outcome was rounded to, such as 1 for whole milliseconds. Each value is spread
            evenly over half a step each way, so the quantiles are those of the outcome before rounding. For some
            of several outcomes, it is a dict by outcome.
        labels: Words to show in summaries, figures and tables, by column: `{"re78": "Earnings in 1978"}`. A key such
            as `"train[1]"` names one value, and so an arm or a category. Frames keep the data's own names.
        confidence: The coverage of intervals and bands, and one minus the level of tests.
        interval: "wald", "basic" or "percentile".
        seed: Gives the same numbers for any `n_jobs`. Without one, the result records the seed that it drew.
        n_jobs: The number of cores, or -1 for all.
        progress: Whether work that takes more than two seconds shows a bar, in a terminal or a live notebook.
    """

    strata: Hashable
    pairs: Hashable
    matched_on: Sequence[Hashable] | str | None
    trim: float | None
    jitter: bool


DEFAULTS: SharedOptions = {
    "quantiles": DEFAULT_LEVELS,
    "propensity": None,
    "outcome_model": None,
    "inference": None,
    "nuisances": None,
    "by": None,
    "weights": None,
    "counts": None,
    "cluster": None,
    "strata": None,
    "survey_strata": None,
    "replicate_weights": None,
    "replicate_scale": None,
    "pairs": None,
    "matched_on": None,
    "missing": "raise",
    "clip": DEFAULT_CLIP,
    "trim": None,
    "folds": None,
    "repeats": 1,
    "average": None,
    "jitter": False,
    "resolution": None,
    "labels": None,
    "confidence": 0.95,
    "interval": "wald",
    "seed": None,
    "n_jobs": 1,
    "progress": True,
}


WHY_NOT = {
    **dict.fromkeys(("propensity", "outcome_model", "nuisances", "clip", "folds"), "It fits no model."),
    **dict.fromkeys(("repeats", "average"), "It has no equations with fitted models that could be pooled."),
    **dict.fromkeys(("strata", "pairs", "matched_on"), "It has no treatment that was assigned at random."),
    "trim": "It has no propensity of treatment to trim by.",
    "jitter": "It has no outcome model that ties would harm.",
    "resolution": "Its own steps would still read the rounded outcome.",
}


def signature_with_options(call: Callable[..., Any]) -> inspect.Signature:
    """The signature with each shared keyword spelled out. `Unpack` does that for type checkers, but not for help."""
    own = inspect.signature(call)
    *arguments, options = own.parameters.values()
    unpacked = get_args(get_type_hints(call).get(options.name)) if options.kind is options.VAR_KEYWORD else ()
    if not unpacked:
        raise TypeError(
            f"{call.__name__} must end in **options: Unpack[...], with CommonOptions or one that extends it."
        )
    types = get_type_hints(unpacked[0])
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=types[name])
        for name, default in DEFAULTS.items()
        if name in types
    ]
    return own.replace(parameters=[*arguments, *keywords])


def help_entries(documented: object) -> dict[str, str]:
    """By name, the lines of a docstring on each argument or attribute."""
    listing = re.search(r"(?m)^(?:Args|Attributes):\n((?: {4}.*\n?)+)", inspect.getdoc(documented) or "")
    return {
        found[1]: found[0] for found in re.finditer(r"(?m)^ {4}(\w+): .*(?:\n {8}.*)*", listing[1] if listing else "")
    }


def help_with_options(call: Callable[..., Any], names: Iterable[str]) -> str:
    """The docstring, with the help of those shared keywords that it does not explain in the place of `**options`."""
    shared, own = help_entries(SharedOptions), help_entries(call)
    entries = "\n".join(shared[name] for name in names if name in shared and name not in own)
    return re.sub(r"(?m)^ +\*\*options:.*$", lambda line: entries, inspect.getdoc(call) or "")
