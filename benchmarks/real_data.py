"""Published estimates on public data, which is read from ../shared/data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import SEED, shared

PENSION = ["age", "inc", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]
MOROCCO = ["head_age", "members", "adults", "livestock", "business", "spouse_responded", "member_responded"]
HYDERABAD = {
    "spandana_rate": ("0.082, 0.182, 0.229, 0.131", "0.021, 0.024, 0.047, 0.024", "0.020, 0.023, 0.047, 0.022"),
    "any_mfi_rate": ("0.056, 0.082, 0.141, 0.083", "0.045, 0.040, 0.054, 0.029", "0.042, 0.040, 0.049, 0.027"),
}

Rows = Iterator[tuple[str, str, str, str]]


def real_data(jobs: int) -> pd.DataFrame:
    """Real data.

    Published figures from the R package `qte` (LaLonde), DoubleML (401(k)), Jiang, Liu, Phillips and Zhang
    (Hyderabad: three quartiles, then the mean), Trinh (Morocco, whose extract lacks two of the paper's covariates) and
    Xu (body fat, whose printed errors come from resampling residuals; electricity demand).
    """
    rows = [*_lalonde(), *_pension(), *_hyderabad(), *_morocco(), *_beyond(), *_xu()]
    return pd.DataFrame(rows, columns=["data", "figure", "ours", "published"])


def _listed(values: object, decimals: int) -> str:
    return ", ".join(f"{value:.{decimals}f}" for value in np.ravel(values))


def _lalonde() -> Rows:
    expected = shared("expected_qte_lalonde_ipw")
    settings = {"method": "ipw", "propensity": "logit", "clip": 0, "inference": "none", "quantiles": expected["tau"]}
    table = qk.qte(shared("lalonde_psid"), "re78", "treat", ["age", "education"], **settings).table()
    gap = np.abs(table["estimate"] - expected["estimate"]).max()
    yield "LaLonde", "largest difference over 19 levels, in dollars", _listed(gap, 3), ""


def _pension() -> Rows:
    expected = shared("expected_doubleml_401k").query("estimand == 'QTE'").reset_index()
    table = qk.qte(shared("pension_401k"), "net_tfa", "e401", PENSION, quantiles=expected["tau"], seed=SEED).table()
    gap = (np.abs(table["estimate"] - expected["estimate"]) / expected["se"]).max()
    yield "401(k)", "median effect", _listed(table["estimate"][8], 0), _listed(expected["estimate"][8], 0)
    yield "401(k)", "largest difference over 17 levels, in published standard errors", _listed(gap, 2), ""


def _hyderabad() -> Rows:
    settings = {"matched_on": ["base_consumption_pc", "base_debt"], "quantiles": [0.25, 0.5, 0.75], "seed": SEED}
    for outcome, (effects, *errors) in HYDERABAD.items():
        fit = qk.qte(shared("hyderabad_areas"), outcome, "treatment", **settings)
        found = [*fit.table()["estimate"], fit.functional("mean").estimate]
        yield "Hyderabad", f"effects on `{outcome}`", _listed(found, 3), effects
        for scheme, printed in zip(("weighted", "ipw_bootstrap"), errors, strict=True):
            again = fit.infer(scheme)
            found = [*again.table()["std_error"], again.functional("mean").std_error]
            yield "Hyderabad", f"their errors by `{scheme}`", _listed(found, 3), printed


def _morocco() -> Rows:
    arguments = shared("morocco_loans").query("paper_sample == 1"), "loan_total", "treatment"
    yield "Morocco", "naive effects", _listed(qk.qte(*arguments).table()["estimate"], 0), "0, 0, 0, 1000, 2000"
    table = qk.qte(*arguments, MOROCCO, recipe="bdrs", seed=SEED).table()
    yield "Morocco", "`bdrs` at 0.1, 0.25, 0.5, 0.9", _listed(table["estimate"][[0, 1, 2, 4]], 0), "0, 0, 0, 2300"
    yield "Morocco", "its interval at 0.9", _listed(table.loc[4, ["conf_low", "conf_high"]], 0), ""


def _interval(answer: Any, decimals: int) -> str:
    return "{} ({} to {})".format(*_listed([answer.estimate, answer.conf_low, answer.conf_high], decimals).split(", "))


def _median(fit: qk.Result, decimals: int) -> str:
    return _interval(next(fit.table().query("quantile == 0.5").itertuples()), decimals)


def _beyond() -> Rows:
    expected = shared("expected_doubleml_401k").query("estimand == 'LQTE'").reset_index()
    fit = qk.complier(
        shared("pension_401k"), "net_tfa", "p401", PENSION, instrument="e401", quantiles=expected["tau"], seed=SEED
    )
    gap = (np.abs(fit.table()["estimate"] - expected["estimate"]) / expected["se"]).max()
    yield "401(k)", "compliers' median effect", _median(fit, 0), "7239"
    yield "401(k)", "compliers' largest difference, in published standard errors", _listed(gap, 2), ""
    data = shared("job_corps").eval("employed = earny4 > 0")
    fit = qk.survivor(
        data,
        "earny4",
        "assignment",
        list(data.columns[1:29]),
        survived="employed",
        quantiles=np.arange(5, 96) / 100,
        seed=SEED,
    )
    yield "Job Corps", "survivors' median effect", _median(fit, 1), "positive"
    yield "Job Corps", "levels of 91 with a positive effect", str((fit.table()["estimate"] > 0).sum()), ""
    data = shared("jobs2")
    fit = qk.mediation(data, "depress2", "treat", list(data.columns[1:10]), mediators=["job_seek"], seed=SEED)
    for effect in ("direct", "indirect"):
        yield "JOBS II", f"{effect} effect on the mean", _interval(fit.functional("mean", effect=effect), 3), ""
    data = shared("morocco_outcomes")
    fit = qk.complier(data, "profit", "client", instrument="treatment", cluster="village", missing="drop", seed=SEED)
    yield "Morocco", "share of compliers", _listed(fit.figures["share of compliers"], 3), ""
    yield "Morocco", "compliers' median effect on `profit`, by village", _median(fit, 0), ""
    data = shared("blackwell").query("time >= 4")
    wide = (
        data.pivot(index="race", columns="time", values="d_gone_neg")
        .add_prefix("negative")
        .join(data.query("time == 4").set_index("race"))
    )
    covariates = [["deminc", "base_poll", "d_gone_neg_l1"], []]
    learners = {"propensity": qk.propensity("logit", penalty=0.5), "outcome_model": "location_scale"}
    fit = qk.longitudinal(wide, "demprcnt", ["negative4", "negative5"], covariates, seed=SEED, **learners)
    yield "Campaigns", "median effect of going negative in the last two weeks", _median(fit, 1), ""
    yield "Campaigns", "races that always and never did", _listed(list(fit.figures.values()), 0), ""


def _xu() -> Rows:
    data, columns = shared("bodyfat").query("case not in (39, 182)"), ["age", "abdomen", "wrist"]
    data = ((data[columns] - data[columns].mean()) / data[columns].std()).assign(fat=np.log(data["brozek"]))
    table = qk.single_index(data, "fat", columns, degree=2, seed=SEED).table()
    yield "Body fat", "median index", _listed(table["estimate"], 3), "0.187, 0.951, -0.247"
    yield "Body fat", "its standard errors", _listed(table["std_error"], 3), "0.025, 0.007, 0.024"
    ranks = qk.conditional(shared("audem"), "dem", ["doy", "tod", "temp", "dow"], seed=SEED).importance(0.5)
    yield "Electricity", "covariates by importance", ", ".join(ranks["covariate"]), "doy, temp, tod first"
