"""Tables 1 to 3 of Jiang, Liu, Phillips and Zhang: tests in matched-pairs experiments."""

import warnings
from functools import partial
from itertools import chain, product

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import repeated

GRID = [*np.arange(25, 50, 2) / 100, 0.5, *np.arange(51, 76, 2) / 100]
SCHEMES = ("weighted", "gradient", "ipw_bootstrap")
TESTS = ("mean", "0.25", "0.5", "0.75", "difference", "band")
# For each model and scheme: size with 50 and 100 pairs, then power with 50 and 100 pairs; each for the six tests.
PRINTED = """
1.32 3.00 2.00 2.22 1.98 1.07  1.22 3.12 2.06 1.93 1.73 1.52  11.80 16.67 6.05 5.56 3.96 7.50  27.67 34.93 11.56 8.11 7.35 18.12
5.47 5.13 4.82 4.92 3.66 4.08  5.75 5.07 5.62 5.30 4.04 4.64  29.10 23.76 13.03 11.27 8.18 17.88  49.79 42.92 22.91 17.30 14.57 33.30
5.44 5.47 5.31 6.17 4.24 4.49  6.00 5.26 5.83 5.65 3.95 4.94  29.44 24.81 13.48 12.12 8.40 16.30  50.46 43.93 23.33 17.21 13.91 32.40
1.85 3.08 2.32 2.55 1.96 1.37  1.64 3.64 2.53 2.08 1.87 1.85  10.43 14.82 6.54 4.71 3.68 6.73  23.72 30.29 11.50 7.46 6.88 16.50
5.35 4.57 4.63 4.39 3.44 3.66  5.63 5.00 5.42 5.28 3.68 4.57  23.26 19.51 12.25 8.76 6.57 14.30  40.42 35.38 20.86 14.79 12.25 27.64
5.59 4.93 5.12 5.78 4.45 4.25  5.89 5.17 5.73 5.88 4.00 4.91  24.24 20.29 12.90 10.40 7.35 14.27  41.68 36.38 21.53 15.14 12.53 27.47
1.20 2.11 1.03 2.10 0.92 0.63  0.77 1.56 1.37 1.58 0.86 0.63  1.31 4.98 2.85 1.92 0.98 1.43  1.92 6.57 7.14 1.73 1.43 3.50
4.76 5.24 3.06 3.14 1.76 1.90  4.68 4.83 4.20 4.27 3.01 3.07  5.66 9.71 7.43 3.22 2.39 5.19  8.13 13.80 16.72 5.67 4.40 13.33
4.92 4.76 3.19 5.61 2.60 2.19  5.16 4.77 3.71 4.95 3.02 2.99  5.91 8.75 7.81 5.35 3.09 4.25  8.74 13.04 15.42 6.06 4.21 11.34
2.32 2.59 1.71 1.98 1.65 0.99  1.25 2.65 1.66 1.55 1.23 1.00  1.08 6.09 1.94 1.76 1.28 1.40  0.93 9.85 2.98 1.19 1.18 3.05
6.47 4.75 4.00 3.33 2.82 2.87  5.33 4.70 4.74 5.06 3.88 3.72  5.16 9.37 5.76 3.35 2.87 4.47  5.65 14.67 8.88 5.27 4.25 8.57
6.01 3.97 3.97 4.91 3.68 2.78  4.74 4.23 4.51 5.01 3.48 3.36  4.35 8.08 5.37 4.79 3.26 3.18  4.89 13.50 8.33 5.17 3.51 6.98
"""  # noqa: E501


def jiang_tables(jobs: int) -> pd.DataFrame:
    """Matched pairs: Tables 1 to 3 of Jiang, Liu, Phillips and Zhang.

    Rejections in percent at the 5% level, with the printed ones in brackets: 2,000 replicates (the paper has 10,000)
    of 1,000 draws. Power is against a hypothesis that is 1/2 above the truth, as the paper states it; `jiang_shifts`
    tries both directions. For the mean, `gradient` is the adjusted t-test and `weighted` stands for the two-sample one.
    """
    return _table("figure", {"size": 0, "power": 0.5}, 2000, jobs)


def jiang_shifts(jobs: int) -> pd.DataFrame:
    """Matched pairs: power in both directions.

    As `jiang_tables`, with 300 replicates, against hypotheses 1/2 above and 1/2 below the truth. Both are tested on the
    same samples, and the brackets hold the same printed power for both. The printed figures fit "below", although the
    paper says above. Only those of `difference` fit "above".
    """
    return _table("hypothesis", {"above": 0.5, "below": -0.5}, 300, jobs)


def _table(column: str, shifts: dict[str, float], replicates: int, jobs: int) -> pd.DataFrame:
    """`shifts` gives each hypothesis a name, which goes in `column`, and its distance from the truth."""
    printed, rows = np.array(PRINTED.split(), float).reshape(4, 3, 2, 2, 6), {name: [] for name in shifts}
    for model, size in np.ndindex(4, 2):
        design, pairs = qk.simulation.design(f"jiang{model + 1}"), (50, 100)[size]
        task = partial(_rejections, design, design.truth(GRID), pairs, list(shifts.values()))
        rates = 100 * repeated(task, replicates, jobs).mean(axis=0)
        for scheme, (kind, name) in product(range(3), enumerate(shifts)):
            cells = zip(TESTS, rates[scheme, kind], printed[model, scheme, int(shifts[name] != 0), size], strict=True)
            keys = {column: name, "model": model + 1, "pairs": pairs, "scheme": SCHEMES[scheme]}
            rows[name].append({**keys, **{test: f"{ours:.1f} ({theirs:.1f})" for test, ours, theirs in cells}})
    return pd.DataFrame(chain(*rows.values()))


def _rejections(
    design: qk.simulation.Design, truth: np.ndarray, pairs: int, shifts: list[float], seed: int
) -> np.ndarray:
    """By scheme, hypothesis and test."""
    warnings.simplefilter("ignore", qk.QtekitWarning)
    point, found = design.fit(design.sample(2 * pairs, seed), quantiles=GRID, inference="none", seed=seed), []
    for scheme in SCHEMES:
        fit = point.infer(qk.inference(scheme, draws=1000))
        table, mean, contrast = fit.table(), fit.functional("mean"), fit.contrast(0.25, 0.75)
        for shift in shifts:
            claimed = pd.Series(truth + shift)
            inside = [
                mean.conf_low <= shift <= mean.conf_high,
                *claimed.between(table["conf_low"], table["conf_high"])[[0, 13, 26]],
                contrast.conf_low <= truth[0] - truth[-1] + shift <= contrast.conf_high,
                claimed.between(table["band_low"], table["band_high"]).all(),
            ]
            found.append(~np.array(inside))
    return np.reshape(found, (len(SCHEMES), len(shifts), len(TESTS)))
