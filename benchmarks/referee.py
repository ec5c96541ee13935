"""Hidden confounding, lost and censored outcomes, surveys and imputations."""

import subprocess
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import qtekit as qk
from benchmarks.common import JACKKNIFE, LEVELS, SEED, by_level, cpu_seconds, repeated, with_jackknife
from benchmarks.natural import REPLICATES, figures

design = qk.simulation.design
QUICK = {"propensity": "logit", "outcome_model": "location_scale"}
LOGIT = {"propensity": "logit"}


def _bounds(worst: bool, gamma: float, n: int, settings: dict, seed: int) -> np.ndarray:
    chosen = design("hidden", gamma=gamma, worst=worst)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qk.QtekitWarning)
        fit = chosen.fit(chosen.sample(n, seed), seed=seed, progress=False, **settings)
    table = fit.sensitivity([1, gamma]).table().eval("covers = conf_low <= 1 <= conf_high")
    plain, bounded = (rows for _, rows in table.groupby("gamma"))
    return np.array([plain["covers"], bounded["covers"], bounded["bound_low"]], float)


def hidden_confounding(jobs: int) -> pd.DataFrame:
    """Bounds under hidden confounding.

    The design `hidden`, whose true effect is 1 at every level, with 2,000 rows and 400 replicates. The bounds use the
    true gamma. The worst confounder should bring the mean lower bound at the median to 1. Learners are `logit` and
    `location_scale`, or the defaults where it says so. The confounder bends the outcome's distribution, so
    `location_scale` is a wrong model here, and its bounds should be valid but wider.
    """
    rows = []
    for worst, gamma, settings in ((False, 2, QUICK), (True, 2, QUICK), (True, 4, QUICK), (True, 2, {})):
        found = repeated(partial(_bounds, worst, gamma, 2000, settings), REPLICATES, jobs).mean(axis=0)
        case = {"confounder": ("worst" if worst else "noisy") + ", defaults" * (not settings), "gamma": gamma}
        names = ("coverage at gamma 1", "coverage", "mean lower bound")
        rows += [{**case, "figure": name, **by_level(values)} for name, values in zip(names, found, strict=True)]
    return pd.DataFrame(rows)


def lost_and_censored(jobs: int) -> pd.DataFrame:
    """Attrition and censoring.

    The designs `lost` and `censored`, with the columns of `did_coverage`. Loss and censoring
    depend on the covariate, so dropping and Kaplan-Meier should fail. The propensity is a logit, the bootstraps have
    100 draws, and other learners are the defaults. Lee's bounds are for an experiment whose treatment lets those with
    the lowest outcomes be seen, so that the true effect lies on a bound. Where follow-up ends at 4, the treated curve
    reaches about 0.81, so the top level has an open interval.
    """
    few = {"inference": qk.inference("bootstrap", draws=100)}
    censored, lost, random = design("censored"), design("lost"), design("censored", dependence=0)
    ended = replace(censored, generate=lambda n, rng: _ended(censored.generate(n, rng), 4))
    arguments = {"outcome": "y", "treatment": "t", "missing": "bounds"}
    lee = qk.simulation.Design(_selected, arguments, {"qte": np.ones_like})
    rows = [
        figures("censored, augmented", censored, 2000, jobs, **LOGIT),
        figures("censored, augmented", censored, 10_000, jobs, 300, **LOGIT),
        figures("censored, Kaplan-Meier", censored, 10_000, jobs, 300, method="ipw", **LOGIT, **few),
        figures("censored at random, Kaplan-Meier", random, 2000, jobs, method="ipw", **LOGIT, **few),
        figures("censored, follow-up ends at 4", ended, 2000, jobs, **LOGIT),
        figures("lost, weighted", lost, 2000, jobs, **LOGIT),
        figures("lost, dropped", lost, 2000, jobs, missing="drop", **LOGIT),
        figures("lost, Lee's bounds", lee, 2000, jobs),
    ]
    return pd.DataFrame(rows)


def _ended(data: pd.DataFrame, last: float) -> pd.DataFrame:
    return data.assign(event=data["event"] * (data["y"] <= last), y=data["y"].clip(upper=last))


def _selected(n: int, rng: np.random.Generator) -> pd.DataFrame:
    treated, noise = rng.integers(2, size=n), rng.standard_normal(n)
    return pd.DataFrame({"y": np.where(noise > np.where(treated, -1.3, -0.6), treated + noise, np.nan), "t": treated})


def survey_coverage(jobs: int) -> pd.DataFrame:
    """Surveys.

    The design `two_stage_survey`, with 20 strata of 3 clusters, `logit` and `location_scale`. The replicate weights are
    those of the stratified jackknife. The last rows keep the weights, and leave out the strata or the whole design.
    """
    chosen = design("two_stage_survey")
    bare = {"survey_strata": None, "cluster": None}
    replicated = replace(chosen, generate=lambda n, rng: with_jackknife(chosen.generate(n, rng)))
    unique = replace(chosen, generate=lambda n, rng: chosen.generate(n, rng).eval("cluster = 3 * stratum + cluster"))
    jackknife = {**JACKKNIFE, **bare}
    rows = [
        figures("strata and clusters", chosen, 3000, jobs, 1000, **QUICK),
        figures("replicate weights", replicated, 3000, jobs, 1000, **jackknife, **QUICK),
        figures("clusters alone", unique, 3000, jobs, survey_strata=None, **QUICK),
        figures("weights alone", chosen, 3000, jobs, **bare, **QUICK),
    ]
    return pd.DataFrame(rows)


_IN_R = """
suppressMessages(library(survey)); data(api); data(nhanes); set.seed(1)
measure <- function(name, d, levels) {
    plan <- svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE, data = d)
    knife <- as.svrepdesign(plan, "JKn")
    write.csv(cbind(d, w = weights(knife, "analysis")), paste0(name, ".csv"), row.names = FALSE)
    write(knife$scale * knife$rscales, paste0(name, ".scales"), 1)
    errors <- SE(svyglm(y ~ t, plan))[2]
    for (arm in 0:1) for (level in levels) errors <- c(errors, SE(svyquantile(~y, subset(plan, t == arm), level)))
    write(errors, paste0(name, ".errors"), 1)
}
measure("schools", with(apistrat, data.frame(
    y = api00, t = 1 * (awards == "Yes"), stratum = stype, cluster = snum, weight = pw)), c(0.25, 0.5, 0.75))
measure("nhanes", with(na.omit(nhanes), data.frame(
    y = HI_CHOL, t = RIAGENDR - 1, stratum = SDMVSTRA, cluster = SDMVPSU, weight = WTMEC2YR)), c())
"""


def survey_in_r(jobs: int) -> pd.DataFrame:
    """Standard errors beside R's `survey` package.

    Two of its data sets: 200 Californian schools in three strata, whose scores are compared by whether they won an
    award; and NHANES 2009 to 2010, with 31 clusters in 15 strata, for high cholesterol by sex. R's figures are from
    `svyglm` and `svyquantile` in version 4.5. Both read a quantile's error off the CDF, R over two standard errors each
    way and qtekit over three. The replicate weights are R's jackknife. `Rscript` must be on the path.
    """
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", "-e", _IN_R], cwd=folder, check=True)
        for name, levels in (("schools", [0.25, 0.5, 0.75]), ("nhanes", [])):
            data, scales = pd.read_csv(Path(folder, f"{name}.csv")), np.loadtxt(Path(folder, f"{name}.scales"))
            routes = {
                "strata": {"survey_strata": "stratum", "cluster": "cluster"},
                "replicates": {"replicate_weights": list(data.filter(regex=r"^w\.")), "replicate_scale": scales},
            }
            found = {"R": np.loadtxt(Path(folder, f"{name}.errors"), ndmin=1)}
            for route, settings in routes.items():
                fit = qk.qte(data, "y", "t", weights="weight", quantiles=levels or 0.5, seed=SEED, **settings)
                errors = fit.potential_quantiles().sort_values(["potential_outcome", "quantile"])["std_error"]
                found[route] = [fit.functional("mean").std_error, *errors[: 2 * len(levels)]]
            what = ["gap in means", *(f"quantile {level}, arm {arm}" for arm in (0, 1) for level in levels)]
            rows.append(pd.DataFrame({"data": name, "of": what, **found}))
    return pd.concat(rows).eval("ratio = strata / R")


def _by_regression(data: pd.DataFrame, rng: np.random.Generator, name: str, others: list[str]) -> pd.DataFrame:
    """Fill a column from a posterior draw of a normal regression."""
    x, seen = np.column_stack([np.ones(len(data)), data[others]]), data[name].notna()
    slopes, squares = np.linalg.lstsq(x[seen], data[name][seen])[:2]
    variance = squares[0] / rng.chisquare(seen.sum() - x.shape[1])
    slopes = rng.multivariate_normal(slopes, variance * np.linalg.inv(x[seen].T @ x[seen]))
    return data.assign(**{name: data[name].where(seen, rng.normal(x @ slopes, np.sqrt(variance)))})


def _by_donors(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Fill the outcome by the approximate Bayesian bootstrap, among rows with the same arm and covariate."""

    def filled(y: pd.Series) -> pd.Series:
        return y.where(y.notna(), rng.choice(rng.choice(y.dropna(), y.count()), len(y)))

    return data.assign(y=data.groupby(["t", "x1"])["y"].transform(filled))


IMPUTERS = {
    "outcome, from donors": _by_donors,
    "outcome, from a normal model": partial(_by_regression, name="y", others=["t", "x1"]),
    "confounder, from a normal model": partial(_by_regression, name="x1", others=["t", "y"]),
}


def _pooled(case: str, seed: int, n: int = 1000) -> np.ndarray:
    rng, is_outcome = np.random.default_rng(seed), case.startswith("outcome")
    x = rng.integers(2, size=n) if is_outcome else rng.standard_normal(n)
    treated = 1 * (rng.random(n) < expit(x - 0.5))
    data = pd.DataFrame({"y": treated + x + rng.standard_normal(n), "t": treated, "x1": x})
    name, other = ("y", x) if is_outcome else ("x1", treated)
    data[name] = data[name].where(rng.random(n) < 0.55 + 0.3 * other)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qk.QtekitWarning)
        fits = [qk.qte(IMPUTERS[case](data, rng), "y", "t", ["x1"], seed=seed, **QUICK) for _ in range(10)]
        tables = [each.table() for each in (qk.pool(fits), fits[0])]
    return np.array(
        [[*t.eval("conf_low <= 1 <= conf_high"), t.eval("band_low <= 1 <= band_high").all()] for t in tables]
    )


def pooled_coverage(jobs: int) -> pd.DataFrame:
    """Multiple imputation.

    Y = T + X + ε with 1,000 rows, 300 replicates, `logit` and `location_scale`. Either 45% of one group and 15% of
    another lose the outcome, by a binary X, or they lose a normal X, by their arm. Rubin's rules are conservative for
    quantiles where a normal model fills the outcome, as it assumes more than the fit does.
    """
    rows = []
    for case in IMPUTERS:
        pooled, single = repeated(partial(_pooled, case), 300, jobs).mean(axis=0)
        for fits, own in (("10, pooled", pooled), ("1", single)):
            rows.append({"imputed": case, "fits": fits, **by_level(own, [*LEVELS, "band"])})
    return pd.DataFrame(rows)


def sensitivity_cost(jobs: int) -> pd.DataFrame:
    """Sensitivity analysis.

    CPU seconds of a default fit on SD1 with 10 covariates, of its bounds at ten values of gamma, and of its breakdown
    values.
    """
    chosen, rows = design("sd1", covariates=10), []
    for n in (1000, 10_000, 100_000):
        fitting = partial(chosen.fit, chosen.sample(n, SEED), seed=SEED)
        fit = fitting()
        tasks = {
            "fit": fitting,
            "bounds": partial(fit.sensitivity, np.linspace(1.2, 3, 10)),
            "breakdown": lambda fit=fit: fit.sensitivity(1).breakdown(),
        }
        rows.append({"rows": n, **{name: cpu_seconds(task, 1, warm=n == 1000) for name, task in tasks.items()}})
    return pd.DataFrame(rows).eval("ratio = bounds / fit")
