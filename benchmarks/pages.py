"""Stores the tables of benchmarks, and turns the stored ones into pages of the docs."""

from pathlib import Path

import pandas as pd

from benchmarks.catalogue import PAGES
from benchmarks.headlines import Benchmark

OPENINGS = {
    "validation": """# Validation

Can you trust an interval for your design? Each entry below tests qtekit on data whose true effect is known, or against
published figures, and names its worst case.

**Coverage** is the share of simulated samples in which a 95% interval holds the true effect, so it should be near 0.95.
A **band** must hold the whole curve at once. The **size** of a 5% test is how often it rejects a true hypothesis.
Chance alone moves these shares by about 0.04 with 100 samples, 0.025 with 300 and 0.014 with 1,000 (two standard
errors), and the worst of many cases tends to look worse than it is. Coverage near 1 means that intervals are wider than
they need to be. A **level** is a quantile level, such as 0.5 for the median. The median coverage is over all
cases, and the lowest is that of the worst case at its worst level, unless an entry says that it averages over levels.
Names such as `sd1` are [simulation designs](simulation.md).

The name in brackets is that of the benchmark. Its full table is `benchmarks/results/NAME.csv`, and the docstring of its
function has the full method. The first command runs one benchmark and writes these pages again. The second lists the
results that older code gave, which may differ from what you get today.

```bash
python3 run.py --group peers python -m benchmarks NAME
python3 run.py python -m benchmarks --stale
```""",
    "speed": """# Speed

How long does a fit take, and how much memory does it need? Times are CPU seconds on one thread after compilation,
unless an entry says otherwise. They were measured on an AMD EPYC machine with 2 cores, under Python 3.11. Memory is the
peak of the whole process. [Validation](validation.md) says how to run a benchmark, and where its full table is.""",
}


def store(table: pd.DataFrame, benchmark: Benchmark, root: Path) -> None:
    table.to_csv(benchmark.path(root), index=False, float_format="%.5g")


def write(root: Path) -> None:
    for page in PAGES:
        (root / "docs" / f"{page}.md").write_text(text(page, root), encoding="utf-8")


def text(page: str, root: Path) -> str:
    parts = [OPENINGS[page]]
    for topic, benchmarks in PAGES[page].items():
        entries = [each.text(pd.read_csv(each.path(root))) for each in benchmarks if each.path(root).exists()]
        if entries:
            parts += [f"## {topic}", *entries]
    return "\n\n".join(parts) + "\n"
