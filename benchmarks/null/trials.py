"""Runs null trials."""

import warnings
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import SEED
from benchmarks.null.data import at_hand, draw
from benchmarks.null.designs import Design
from qtekit.base.workers import in_processes


def run_trials(name: str, design: Design, numbers: Iterable[int], jobs: int = 1) -> pd.DataFrame:
    """One row for each trial: its `source`, the codes of its `warnings`, any `refusal`, and a column for each check."""
    return pd.DataFrame(in_processes(partial(_trial, name, design), numbers, jobs, None))


def _trial(name: str, design: Design, number: int) -> dict[str, Any]:
    """The sources take turns."""
    sources, rng = at_hand(design.sources), np.random.default_rng([SEED, zlib.crc32(name.encode()), number])
    source = sources[number % len(sources)]
    return {"source": source, **_recorded(partial(design.run, draw(source, design.rows, rng), number))}


def _recorded(run: Callable[[], dict[str, float]]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found, refusal = run(), ""
        except qk.InputError as error:
            found, refusal = {}, str(error)
    said = {each.category.code for each in caught if issubclass(each.category, qk.QtekitWarning)}
    return {"warnings": sorted(said), "refusal": refusal, **found}
