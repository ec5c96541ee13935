"""Panels, cutoffs, decompositions and RIF regressions."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import SEED, cpu_seconds, repeated, study

REPLICATES = 400
NINETEEN = np.arange(1, 20) / 20
design = qk.simulation.design


def figures(case: str, chosen: qk.simulation.Design, n: int, jobs: int, times: int = REPLICATES, **settings) -> dict:
    """Over all curves and levels: the worst bias in standard deviations, and the range of the coverage."""
    found = study(chosen, jobs, n=n, replicates=times, **settings)
    table = found.table()
    row = {"case": case, "rows": n, "replicates": times, "bias": (table["bias"].abs() / table["rmse"]).max()}
    row |= {"least": table["coverage"].min(), "mean": table["coverage"].mean(), "most": table["coverage"].max()}
    row |= {"band": table["band_coverage"].min(), "failed": len(found.failures)}
    print(row, flush=True)
    return row


def transformed(chosen: qk.simulation.Design, change, truth) -> qk.simulation.Design:
    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        return chosen.generate(n, rng).assign(y=lambda data: change(data["y"]))

    return replace(chosen, generate=generate, effects={"qtt": truth})


def did_coverage(jobs: int) -> pd.DataFrame:
    """Panels and repeated cross-sections.

    The designs `timing` and `staggered` at the five default levels. `bias` is the largest, as a share of the RMSE.
    `least`, `mean` and `most` are the coverage over all curves and levels, and `band` is that of the worst curve's
    band; the Monte Carlo error of each is about 0.011 at 400 replicates. After exponentiating the outcome, only
    changes-in-changes is valid. Covariates drive the trend, and "location_scale" stands in for "qr" to save time.
    Outcomes are rounded to whole numbers in the row with ties, whose intervals are around bounds.
    """
    panel, rows = design("timing"), []
    for method in ("cic", "qdid", "copula", "stable_copula"):
        rows.append(figures(method, panel, 3000, jobs, method=method))
    rows += [
        figures(f"{each}, cross-sections", design("timing", panel=False), 3000, jobs, method=each)
        for each in ("cic", "qdid")
    ]
    rows.append(figures("cic, large", design("timing", panel=False), 36_000, jobs, 1200))
    for case, change in {"exponentiated": lambda y: np.exp(y / 2), "ties": np.round}.items():
        chosen = transformed(panel, change, partial(_true_effect, change))
        rows.append(figures(f"cic, {case}", chosen, 3000, jobs))
    for aggregate in ("overall", "cohort", "event_time"):
        rows.append(figures(f"staggered, {aggregate}", design("staggered"), 6000, jobs, 300, aggregate=aggregate))
    for method in ("cic", "qdid", "copula", "stable_copula"):
        model = {} if "copula" in method else {"outcome_model": "location_scale"}
        rows.append(
            figures(f"{method}, covariates", design("timing", trend=1), 3000, jobs, 300, method=method, **model)
        )
    return pd.DataFrame(rows)


def _true_effect(change, levels: np.ndarray) -> np.ndarray:
    untreated = 2 * design("timing").truth(levels) - 2  # the effect is 1 + Y(0) / 2
    return change(1 + 1.5 * untreated) - change(untreated)


def _placebo_rejects(n: int, drift: float, seed: int) -> bool:
    chosen = design("staggered")
    data = chosen.sample(n, seed).eval(f"y = y + {drift} * period * (first > 0)")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qk.QtekitWarning)
        return chosen.fit(data, aggregate="event_time", seed=seed, progress=False).test("placebo").rejected


def placebo_test(jobs: int) -> pd.DataFrame:
    """The joint test of the placebo periods.

    The design `staggered`, with three placebo periods and five levels. With a `drift`, the outcome of the cohorts
    that are ever treated rises by that much more in each period.
    """
    rows = []
    for n, drift, times in ((3000, 0, 400), (3000, 0.5, 50)):
        rate = repeated(partial(_placebo_rejects, n, drift), times, jobs).mean()
        rows.append({"rows": n, "drift": drift, "replicates": times, "rejected": rate})
    return pd.DataFrame(rows)


def cutoff_coverage(jobs: int) -> pd.DataFrame:
    """Sharp and fuzzy discontinuities.

    The design `cutoff` with the default bandwidth, and the columns of `did_coverage`. Strong
    curvature is 5 in the place of 1. The wave adds sin(4R), which no quadratic follows.
    """
    rows = []
    for fuzzy in (False, True):
        kind, plain = "fuzzy" if fuzzy else "sharp", design("cutoff", fuzzy=fuzzy)
        wave = replace(plain, generate=lambda n, rng, own=plain: own.generate(n, rng).eval("y = y + sin(4 * r)"))
        cases = {"": plain, ", strong curvature": design("cutoff", fuzzy=fuzzy, curvature=5), ", wave": wave}
        rows += [figures(kind + case, chosen, 2000, jobs, 1000) for case, chosen in cases.items()]
        rows.append(figures(kind + ", strong curvature", cases[", strong curvature"], 20_000, jobs))
    return pd.DataFrame(rows)


def gap_coverage(jobs: int) -> pd.DataFrame:
    """Decompositions and RIF regressions.

    The designs `gap` and `slopes`, with the columns of `did_coverage`. The bootstrap has
    100 draws.
    """
    few = {"inference": qk.inference("bootstrap", draws=100)}
    rows = [
        figures("rif", design("slopes"), 2000, jobs, 1000),
        figures("rif", design("slopes"), 50_000, jobs),
        figures("rif, fixed effects", design("slopes", panel=True), 2000, jobs, 1000),
        figures("decompose", design("gap"), 2000, jobs),
        figures("decompose, ipw", design("gap"), 2000, jobs, 300, method="ipw", propensity="logit", **few),
    ]
    return pd.DataFrame(rows)


def natural_speed(jobs: int) -> pd.DataFrame:
    """Panels and fixed effects.

    CPU seconds with 19 levels and a band, on 100,000 rows. Changes-in-changes is timed against diff-diff 3.13.0 on
    two cross-sections, at equal numbers of draws; qtekit's default there is 2,000. The panels have 10,000 units and 10
    periods, and the default draws.
    """
    from diff_diff import ChangesInChanges

    chosen, rows = design("timing", panel=False), []
    data = chosen.sample(150_000, SEED).query("period > 1").eval("post = period - 2")
    for draws in (200, 1000, 2000):
        ours = partial(chosen.fit, data, quantiles=NINETEEN, inference=qk.inference("eif", draws=draws))
        peer = partial(ChangesInChanges(NINETEEN, draws, seed=1).fit, data, outcome="y", treatment="group", time="post")
        rows.append(
            {
                "task": f"changes-in-changes, {draws:,} draws",
                "qtekit": cpu_seconds(ours),
                "diff-diff": cpu_seconds(peer, 1),
            }
        )
    staggered, slopes = design("staggered", periods=10), design("slopes", panel=True)
    for aggregate in ("overall", "event_time"):
        fit = partial(staggered.fit, staggered.sample(100_000, SEED), quantiles=NINETEEN, aggregate=aggregate)
        rows.append({"task": f"staggered, {aggregate}", "qtekit": cpu_seconds(fit, 1, warm=False)})
    data = slopes.sample(100_000, SEED).assign(period=np.arange(100_000) % 10)
    for absorb in (["unit"], ["unit", "period"]):
        fit = partial(slopes.fit, data, quantiles=NINETEEN, absorb=absorb)
        rows.append({"task": f"rif, absorbing {' and '.join(absorb)}", "qtekit": cpu_seconds(fit)})
    return pd.DataFrame(rows).assign(ratio=lambda table: table["diff-diff"] / table["qtekit"])
