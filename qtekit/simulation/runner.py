"""The Monte Carlo runner."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from qtekit.base.checks import check_flag, check_integer, check_jobs
from qtekit.base.errors import InputError, QtekitWarning, listed
from qtekit.base.notices import Notice, announce
from qtekit.base.seeds import seed_or_new, stream
from qtekit.base.workers import each_in_processes
from qtekit.base.writing import destination, write
from qtekit.fitting.call_repr import literal
from qtekit.simulation import catalogue
from qtekit.simulation.designs import Design

Output: TypeAlias = pd.DataFrame | str
_FORMAT = "qtekit checkpoint 1"


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The outcome of a Monte Carlo study.

    Attributes:
        estimates: The table of every fit, with the columns `replicate`, `truth` and `warned` added.
        failures: The error of each replicate that failed, by its number.
        replicates: The number of samples, with those that failed.
        seed: The seed that reproduces the study.

    Examples:
        >>> study = qk.simulation.monte_carlo("stratified", n=200, replicates=3, seed=1, quantiles=0.5)
        >>> study.estimates["replicate"].tolist(), study.failures
        ([0, 1, 2], {})
    """

    estimates: pd.DataFrame
    failures: Mapping[int, str]
    replicates: int
    seed: int

    def table(self) -> pd.DataFrame:
        """Bias, RMSE, coverage and width by effect and level. A column ending in `_error` is a Monte Carlo error.

        `band_coverage` is the share of fits whose band holds the truth at all levels, and `failures` the share of
        replicates that gave no fit. All other figures are over the fits.

        Returns:
            A frame with the columns `effect`, any labels, `quantile`, `truth`, `bias`, `rmse`, `coverage`,
                `band_coverage`, `width` and `failures`, and the Monte Carlo error of the last six.

        Examples:
            >>> study = qk.simulation.monte_carlo("stratified", n=200, replicates=5, seed=1, quantiles=0.5)
            >>> study.table()[["quantile", "truth", "bias", "rmse"]].round(1)
               quantile  truth  bias  rmse
            0       0.5    0.5   0.1   0.3
        """
        rows = self.estimates.assign(covered=_covered(self.estimates, "conf"), in_band=_covered(self.estimates, "band"))
        keys = _curve_keys(rows)
        band_keys = [*(key for key in keys if key != "dose"), "replicate"]
        rows["in_band"] = rows.groupby(band_keys, dropna=False)["in_band"].transform("min")
        failed = pd.Series([index in self.failures for index in range(self.replicates)], dtype=float)
        groups = rows.groupby([*keys, "quantile"], sort=False, dropna=False)
        return pd.DataFrame([{**fits.loc[:, :"quantile"].iloc[0], **_figures(fits, failed)} for _, fits in groups])

    def __repr__(self) -> str:
        title = f"{self.replicates:,} replicates, {len(self.failures):,} failed; seed {self.seed}"
        return f"{title}\n{self.table().dropna(axis=1).round(3).to_string(index=False)}"


def monte_carlo(
    design: str | Design,
    *,
    n: int = 1000,
    replicates: int = 100,
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Study:
    """Draw and analyse many samples.

    Args:
        design: A design or its name.
        n: The rows of each sample.
        replicates: The number of samples.
        seed: One seed gives the same samples for any `settings` and any `n_jobs`.
        n_jobs: The number of processes, or -1 for all cores.
        progress: Whether to show a bar.
        checkpoint: A file that keeps each finished replicate. The same call goes on from it, also with more
            `replicates`.
        **settings: Keywords for the estimator, such as `method="ipw"`.

    Returns:
        A `Study`.

    Examples:
        >>> study = qk.simulation.monte_carlo("stratified", n=200, replicates=5, seed=1, quantiles=[0.1, 0.9])
        >>> study.table()[["quantile", "truth", "rmse"]].round(1)
           quantile  truth  rmse
        0       0.1   -0.2   0.2
        1       0.9    1.2   0.4
    """
    chosen = catalogue.design(design) if isinstance(design, str) else design
    kept = None if checkpoint is None else Checkpoint.open(checkpoint)
    seed = seed_or_new(kept.seed if kept and seed is None else seed)
    if not isinstance(chosen, Design):
        raise InputError(f"design must be a design with a treatment, or its name; got {design!r}.")
    check_integer("replicates", replicates, 2)
    check_integer("seed", seed, 0)
    check_flag("progress", progress)
    check_jobs(n_jobs)
    task = partial(_replicate, chosen, n, seed, settings)
    done = kept.resume(_identity(chosen, n, seed, settings)) if kept else {}
    left = [index for index in range(replicates) if index not in done]
    finished = each_in_processes(task, left, n_jobs, "Simulating" if progress else None)
    for index, output in zip(left, finished, strict=True):
        done[index] = output
        if kept:
            kept.add(index, output)
    outputs = [done[index] for index in range(replicates)]
    failures = {index: output for index, output in enumerate(outputs) if isinstance(output, str)}
    if len(failures) == replicates:
        raise InputError(f"Every replicate failed. The first: {failures[0]}")
    if failures:
        message = f"{len(failures):,} of {replicates:,} replicates failed. The first: {next(iter(failures.values()))}"
        announce([Notice("failed_replicates", message)])
    tables = [output for output in outputs if not isinstance(output, str)]
    estimates = pd.concat(tables, ignore_index=True)
    return Study(estimates.assign(truth=_truth(chosen, estimates)), failures, replicates, seed)


def _curve_keys(table: pd.DataFrame) -> list[str]:
    """The effect and the labels."""
    return list(table.columns[: list(table.columns).index("quantile")])


def _truth(design: Design, estimates: pd.DataFrame) -> pd.Series:
    keys, truth = _curve_keys(estimates), pd.Series(np.nan, estimates.index)
    for values, rows in estimates.groupby(keys, sort=False, dropna=False):
        labels, levels = dict(zip(keys, values, strict=True)), np.unique(rows["quantile"])
        effect = str(labels.pop("effect"))
        given = {name: value for name, value in labels.items() if pd.notna(value)}
        true = design.truth(levels.tolist(), effect, **given)
        truth[rows.index] = true[np.searchsorted(levels, rows["quantile"])]
    return truth


def _identity(design: Design, n: int, seed: int, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A design is known by its first sample."""
    sample = int(pd.util.hash_pandas_object(design.sample(n, stream(seed, 0)).round(6)).sum())
    arguments = dict(sorted({**design.arguments, **settings}.items()))
    return {"n": int(n), "seed": int(seed), "design": sample, "settings": literal(arguments)}


def _replicate(design: Design, n: int, seed: int, settings: Mapping[str, Any], index: int) -> pd.DataFrame | str:
    rng = stream(seed, index)
    data = design.sample(n, rng)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QtekitWarning)
            fit = design.fit(data, **settings, seed=int(rng.integers(2**32)), progress=False)
        return fit.table().assign(replicate=index, warned=bool(fit.warnings))
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _covered(rows: pd.DataFrame, prefix: str) -> pd.Series:
    inside = (rows[f"{prefix}_low"] <= rows["truth"] + 1e-12) & (rows["truth"] - 1e-12 <= rows[f"{prefix}_high"])
    return inside.astype(float).where(rows[f"{prefix}_low"].notna())


def _figures(fits: pd.DataFrame, failed: pd.Series) -> dict[str, float]:
    errors = fits["estimate"] - fits["truth"]
    rmse = float(np.sqrt((errors**2).mean()))
    figures = {"truth": fits["truth"].iloc[0], "bias": errors.mean(), "bias_error": errors.sem(), "rmse": rmse}
    figures["rmse_error"] = (errors**2).sem() / (2 * rmse) if rmse else 0.0
    widths = fits["conf_high"] - fits["conf_low"]
    averaged = {"coverage": fits["covered"], "band_coverage": fits["in_band"], "width": widths, "failures": failed}
    for name, values in averaged.items():
        error = np.nan if np.isinf(values).any() else values.sem()  # an open interval has an infinite width
        figures.update({name: values.mean(), f"{name}_error": error})
    return figures


@dataclass(frozen=True)
class Checkpoint:
    """The finished replicates of a study, in a file that grows by one line of JSON for each.

    The first line says what the study is. `lines` holds the whole lines that were there.
    """

    path: Path
    lines: list[Any]

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> Checkpoint:
        path = destination(location, "checkpoint")
        raw = path.read_bytes() if path.exists() else b""
        try:
            lines = [json.loads(line) for line in raw.split(b"\n")[:-1]]  # a line that was cut off has no end
            if raw and lines[0]["format"] != _FORMAT:
                raise ValueError
        except (ValueError, LookupError, TypeError):
            raise InputError(
                f"checkpoint: {str(location)!r} is damaged, or is no checkpoint. Name a new file."
            ) from None
        return cls(path, lines)

    @property
    def seed(self) -> int | None:
        return self.lines[0]["seed"] if self.lines else None

    def resume(self, study: dict[str, Any]) -> dict[int, Output]:
        """Return the finished replicates, if they belong to this study."""
        head = {"format": _FORMAT, **study}
        changed = [key for key in head if self.lines and self.lines[0].get(key) != head[key]]
        if changed:
            raise InputError(
                f"checkpoint: {str(self.path)!r} is of a study with another {listed(changed)}. Name a new file."
            )
        write(self.path, "".join(f"{json.dumps(line)}\n" for line in [head, *self.lines[1:]]).encode())
        return {index: output if isinstance(output, str) else pd.DataFrame(output) for index, output in self.lines[1:]}

    def add(self, index: int, output: Output) -> None:
        with self.path.open("a", encoding="utf-8") as stream:
            stream.write(json.dumps([index, output if isinstance(output, str) else output.to_dict("list")]) + "\n")
