"""Many arms, subgroups, several outcomes and doses."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import LEVELS, SHARED, by_level, cpu_seconds, repeated, shared, study

PLAIN = {"propensity": "logit", "outcome_model": "location_scale"}


def many_arms(jobs: int) -> pd.DataFrame:
    """Three confounded arms.

    The design `arms` at 1,500 rows, with the default learners and every two arms compared. Coverage at each level over
    1,200 replicates, with a Monte Carlo error of 0.007. `joint band` holds all 15 numbers at once.
    It falls a little short, as it takes the standard errors as exact, and here they vary by 11% between samples.
    """
    found = _study("arms", {}, 1500, 1200, jobs, compare="pairs")
    curves = ["1 against 0", "2 against 0", "2 against 1"]
    return _coverage(found, curves).assign(**{"joint band": found[:, -2].mean()})


def subgroups(jobs: int) -> pd.DataFrame:
    """Three subgroups in clusters that span them.

    The design `subgroups` at 2,000 rows in 200 clusters, with the default learners; the groups hold 50%, 30% and 20%
    of the rows. `joint band` holds all 20 numbers at once. `same rejected` is how often `test("same", across="group")`
    rejects at 5%: its size with no gap (400 replicates), and its power where the effect in c is 0.5 larger (300).
    """
    tables = []
    for gap, replicates in ((0.0, 400), (0.5, 300)):
        found = _study("subgroups", {"gap": gap}, 2000, replicates, jobs)
        figures = {"joint band": found[:, -2].mean(), "same rejected": found[:, -1].mean()}
        tables.append(_coverage(found, ["all", "a", "b", "c"]).assign(**figures, gap=gap))
    return pd.concat(tables).set_index("gap").reset_index()


def false_findings(jobs: int) -> pd.DataFrame:
    """A/A/A tests.

    The design `no_effect`: 3 arms, 3 outcomes, 4 groups beside all rows, and 5 levels make 150 comparisons with no
    effect. The share of 400 runs on 3,000 rows in which some p-value is below 0.05; the Monte Carlo error is 0.011.
    """
    alone, joint = repeated(_any_finding, 400, jobs).mean(axis=0)
    return pd.DataFrame([{"fit.table()": alone, "fit.table(joint=True)": joint}])


def cattaneo(jobs: int) -> pd.DataFrame:
    """Three arms against causalquantile.

    The quantiles of each arm in the example data of Cattaneo, Drukker and Holland (2013), beside Díaz's R package. Both
    use a multinomial logit on a full quadratic, and for the doubly robust estimate a linear model in each arm.
    """
    data, terms = shared("spmdata"), "pindex * eindex + I(pindex**2) + I(eindex**2)"
    table = pd.read_csv(SHARED / "expected" / "arms_spmdata.csv").rename(columns={"ipw": "R, ipw", "aipw": "R, dr"})
    for method, settings in (("ipw", {"propensity": "logit"}), ("dr", PLAIN)):
        options = {"method": method, "quantiles": [0.25, 0.5, 0.75], "clip": 0, "inference": "none", **settings}
        table[f"qtekit, {method}"] = qk.qte(data, "spmeasure", "w", terms, **options).potential_quantiles()["estimate"]
    return table[["arm", "quantile", "qtekit, ipw", "R, ipw", "qtekit, dr", "R, dr"]]


def doses(jobs: int) -> pd.DataFrame:
    """Dose responses.

    The design `dose` with the default learner, over 300 replicates (100 at 8,000 rows). Coverage at each of the dose's
    quartiles is the mean over five levels, and `least` is the lowest of those 15 figures. The band holds all 15 at
    once. The skewed dose is lognormal, and read at its median and outer deciles instead. The wrong outcome model is
    linear in the dose and sees no covariate; its response has the slope 10.
    """
    blind = {"nuisances": {"outcome": {"learner": "location_scale", "covariates": []}}}
    cases = [("plain", {}, n, {}) for n in (500, 2000, 8000)]
    cases += [("20% at 0", {"zeros": 0.2}, 2000, {}), ("skewed", {"skewed": True}, 2000, {})]
    cases += [("steep, wrong model", {"slope": 10}, 2000, blind)]
    rows = []
    for name, design, n, settings in cases:
        replicates = 100 if n > 2000 else 300
        table = study(qk.simulation.design("dose", **design), jobs, n=n, replicates=replicates, **settings).table()
        by_dose = dict(zip(("lower", "median", "upper"), table.groupby("dose")["coverage"].mean(), strict=True))
        figures = {"least": table["coverage"].min(), "band": table["band_coverage"].mean()}
        errors = {"largest bias": table["bias"].abs().max(), "rmse": table["rmse"].mean()}
        rows.append({"response": name, "rows": n, **by_dose, **figures, **errors})
        print(rows[-1], flush=True)
    return pd.DataFrame(rows)


def study_cost(jobs: int) -> pd.DataFrame:
    """Several outcomes and subgroups.

    CPU seconds on SD1 with 10,000 rows and the default learners. The five outcomes are SD1's with added noise, and the
    ten subgroups are drawn at random.
    """
    design, rng = qk.simulation.design("sd1"), np.random.default_rng(1)
    data, names = design.sample(10_000, 1), [f"y{index}" for index in range(5)]
    data = data.assign(**{name: data["y"] + rng.standard_normal(len(data)) for name in names})
    data["group"] = rng.integers(10, size=len(data))
    fit = partial(design.fit, data, seed=1, progress=False)
    warnings.simplefilter("ignore", qk.QtekitWarning)
    one = cpu_seconds(fit, 1)
    separate = cpu_seconds(lambda: [fit(outcome=name) for name in names], 1, warm=False)
    together, grouped = (
        cpu_seconds(partial(fit, **own), 1, warm=False) for own in ({"outcome": names}, {"by": "group"})
    )
    rows = [("5 outcomes", together, "five fits", separate), ("10 subgroups", grouped, "no subgroups", one)]
    table = pd.DataFrame(rows, columns=["call", "seconds", "against", "their seconds"])
    return table.assign(ratio=table["seconds"] / table["their seconds"])


def _study(name: str, design: dict, n: int, replicates: int, jobs: int, **settings: Any) -> np.ndarray:
    return repeated(partial(_held, qk.simulation.design(name, **design), n, settings), replicates, jobs)


def _held(design: Any, n: int, settings: dict, seed: int) -> list[bool]:
    """Whether each interval holds the truth; then whether the joint band does, and whether "same" is rejected."""
    warnings.simplefilter("ignore", qk.QtekitWarning)
    fit = design.fit(design.sample(n, seed), seed=seed, progress=False, **settings)
    table = fit.table(joint=True)
    curves = table.loc[:, :"quantile"].iloc[:: len(LEVELS), 1:-1].to_dict("records")
    truth = np.concatenate([design.truth(LEVELS, **labels) for labels in curves])
    held = [(table[f"{kind}_low"] <= truth) & (truth <= table[f"{kind}_high"]) for kind in ("conf", "band")]
    return [*held[0], held[1].all(), "group" in table and fit.test("same", across="group").rejected]


def _coverage(found: np.ndarray, curves: list[str]) -> pd.DataFrame:
    shares = found[:, :-2].mean(axis=0).reshape(len(curves), -1)
    return pd.DataFrame(
        [{"curve": c, **by_level(own), "mean": own.mean()} for c, own in zip(curves, shares, strict=True)]
    )


def _any_finding(seed: int) -> list[bool]:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    design = qk.simulation.design("no_effect")
    fit = design.fit(design.sample(3000, seed), seed=seed, progress=False)
    return [(fit.table(joint=joint)["p_value"] < 0.05).any() for joint in (False, True)]
