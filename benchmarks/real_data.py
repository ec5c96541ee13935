"""Published estimates on public data, which is read from ../shared/data."""

from collections.abc import Iterator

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
    (Hyderabad: three quartiles, then the mean) and Trinh (Morocco, whose extract lacks two of the paper's covariates).
    """
    rows = [*_lalonde(), *_pension(), *_hyderabad(), *_morocco()]
    return pd.DataFrame(rows, columns=["data", "figure", "ours", "published"])


def _listed(values: object, decimals: int) -> str:
    return ", ".join(f"{value:.{decimals}f}" for value in np.ravel(values))


def _lalonde() -> Rows:
    expected = shared("expected_qte_lalonde_ipw")
    settings = {"method": "ipw", "propensity": "logit", "clip": 0, "inference": "none", "quantiles": expected["tau"]}
    table = qk.qte(shared("lalonde_psid"), "re78", "treat", ["age", "education"], **settings).table()
    gap = np.abs(table["estimate"] - expected["estimate"]).max()
    yield "LaLonde", "largest gap over 19 levels, in dollars", _listed(gap, 3), ""


def _pension() -> Rows:
    expected = shared("expected_doubleml_401k").query("estimand == 'QTE'").reset_index()
    table = qk.qte(shared("pension_401k"), "net_tfa", "e401", PENSION, quantiles=expected["tau"], seed=SEED).table()
    gap = (np.abs(table["estimate"] - expected["estimate"]) / expected["se"]).max()
    yield "401(k)", "median effect", _listed(table["estimate"][8], 0), _listed(expected["estimate"][8], 0)
    yield "401(k)", "largest gap over 17 levels, in published standard errors", _listed(gap, 2), ""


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
