"""The public call `qk.longitudinal`."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from qtekit.estimands.longitudinal.equation import CITATIONS, Longitudinal
from qtekit.extend import InputError, Pipeline, Result, SharedOptions, Terms, methods, question

_FLAGS = {
    "covariates": {
        "nargs": "*",
        "action": "append",
        "help": "columns, or one formula that starts with ~; once for each period",
    },
    "regimes": {"nargs": 2, "type": lambda text: [*map(int, text.replace(",", ""))], "help": "such as 110 000"},
}


@question(flag="treatments", citations=CITATIONS, flags=_FLAGS)
def longitudinal(
    data: Any,
    outcome: Any,
    treatments: Sequence[Hashable],
    covariates: Sequence[Terms] | None = None,
    *,
    regimes: Sequence[Sequence[int]] | None = None,
    method: methods.Method | None = None,
    treated_value: Any = None,
    **options: Unpack[SharedOptions],
) -> Result:
    """Compare the quantiles of an outcome under two fixed sequences of treatment.

    Args:
        data: A pandas or polars frame, or the path of a file, with one row for each person.
        outcome: The column of the final outcome, or a list of several.
        treatments: The column of each period's treatment, in the order of time.
        covariates: For each period, what was newly measured before its treatment: a list, or a formula that starts
            with "~". Earlier covariates and treatments carry over by themselves.
        regimes: Two sequences of 0 and 1, such as `((1, 1), (0, 1))`. The default is always against never.
        method: "dr" (debiased; the default), "regression" or "ipw" (plug-in), or "naive".
        treated_value: The treated label, where the coding is not 0/1, true/false or yes/no.
        **options: The keywords that all calls share, such as `quantiles`, `cluster` and `seed`.

    Returns:
        A `Result` with one effect, "qte": the quantiles under the first regime minus those under the second.

    Examples:
        >>> data = qk.simulation.design("periods").sample(1000, seed=1)
        >>> quick = {"propensity": "logit", "outcome_model": "location_scale", "seed": 1}
        >>> fit = qk.longitudinal(data, "y", ["t1", "t2", "t3"], [["x1"], ["x2"], ["x3"]], **quick)
        >>> print(f"Always against never, at the median: {fit.at(0.5):.0f}")
        Always against never, at the median: 3
    """
    pipeline = Pipeline.of(options)
    usual = pipeline.usual_method(None) if covariates is None else "dr"
    chosen = usual if method is None else method
    treatments = _entries("treatments", treatments, None)
    periods = len(treatments)
    covariates = (None,) * periods if covariates is None else _entries("covariates", covariates, periods)
    regimes = ([1] * periods, [0] * periods) if regimes is None else _entries("regimes", regimes, None)
    texts = tuple(_regime(regime, periods) for regime in regimes)
    if len(texts) != 2 or texts[0] == texts[1]:
        raise InputError(f"regimes must be two different sequences, such as ((1, 1), (0, 0)); got {regimes!r}.")
    if twice := [name for names in covariates if isinstance(names, list) for name in names if name in treatments]:
        raise InputError(
            f"The column {twice[0]!r} is given both as a treatment and as a covariate. Give it one role. Earlier "
            "treatments carry over by themselves."
        )
    return pipeline.run(Longitudinal(outcome, treatments, covariates, chosen, treated_value, texts), data)


def _entries(argument: str, value: Any, periods: int | None) -> tuple[Any, ...]:
    entries = () if isinstance(value, str | set | dict) or not isinstance(value, Iterable) else tuple(value)
    if not entries:
        raise InputError(f"{argument} must be a list, in the order of the periods; got {value!r}.")
    if periods is not None and len(entries) != periods:
        noun = "periods" if periods > 1 else "period"
        raise InputError(
            f"{argument} has a length of {len(entries)}, but treatments has {periods} {noun}. "
            "Give one entry for each period."
        )
    return entries


def _regime(regime: Any, periods: int) -> str:
    arms = _entries("A regime", regime, periods)
    if not all(np.ndim(arm) == 0 and arm in (0, 1) for arm in arms):
        raise InputError(f"regimes must hold 1 for treated and 0 for untreated; got {regime!r}.")
    return "".join(str(int(arm)) for arm in arms)
