"""Stores the tables of benchmarks, and turns the stored ones into pages of the docs."""

import inspect
from pathlib import Path

import pandas as pd

from benchmarks.catalogue import PAGES

HARDWARE = "an AMD EPYC machine with 2 cores, under Python 3.11"
OPENINGS = {
    "validation": (
        "# Validation\n\nSimulations against known truths, and published tables beside ours. A column such as `0.25` "
        "is a quantile level, and `error` is a Monte Carlo standard error."
    ),
    "speed": "# Speed\n\nTimes are CPU seconds on one thread after compilation, unless a table says otherwise.",
}


def store(table: pd.DataFrame, name: str, root: Path) -> None:
    table.to_csv(root / "benchmarks" / "results" / f"{name}.csv", index=False, float_format="%.5g")


def write(root: Path) -> None:
    for page in PAGES:
        (root / "docs" / f"{page}.md").write_text(text(page, root), encoding="utf-8")


def text(page: str, root: Path) -> str:
    parts = [
        OPENINGS[page],
        f"Measured on {HARDWARE}. `python3 run.py --group peers python -m benchmarks NAME` runs one benchmark, stores "
        f"its table in `benchmarks/results`, and writes this page again. In place of NAME, `{page}` runs them all.",
    ]
    for function in PAGES[page]:
        path = root / "benchmarks" / "results" / f"{function.__name__}.csv"
        if path.exists():
            heading, _, method = inspect.cleandoc(function.__doc__).partition("\n\n")
            parts += [f"## {heading.rstrip('.')}", f"{method} Benchmark: `{function.__name__}`."]
            parts.append(_markdown(pd.read_csv(path)))
    return "\n\n".join(parts) + "\n"


def _markdown(table: pd.DataFrame) -> str:
    rule = ["--:" if kind.kind in "if" else ":--" for kind in table.dtypes]
    rows = [list(table.columns), rule, *([_cell(value) for value in row] for row in table.itertuples(index=False))]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        decimals = (
            0 if value.is_integer() or abs(value) >= 100 else 1 if abs(value) >= 10 else 2 if abs(value) >= 2 else 3
        )
        return f"{value:z,.{decimals}f}"
    return f"{value:,}" if isinstance(value, int) else str(value)
