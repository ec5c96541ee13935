"""What the allowances for hard cases cost in ordinary ones, against a release that had none."""

import io
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.coverage.measuring import REPLICATES

RELEASE = "b75667f"
ROOT = Path(__file__).parents[2]


def ordinary_cost(jobs: int) -> pd.DataFrame:
    """The cost in ordinary cases.

    Default fits of SD1 and of an experiment without covariates, on the same 300 samples under this code and under the
    release b75667f, which made no allowance for the cases above. `width` and `band` are mean widths, and `seconds` the
    median CPU time. Each has its ratio to the release's beside it. Both versions run at once, under the same load.
    """
    with tempfile.TemporaryDirectory() as released, ThreadPoolExecutor(2) as both:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], cwd=released, input=archive, check=True)
        now, before = both.map(_measured_under, [ROOT, Path(released)])
    columns = [each for name in now for each in (now[name], (now[name] / before[name]).rename(f"{name} ratio"))]
    return pd.concat(columns, axis=1).reset_index()


def _measured_under(checkout: Path) -> pd.DataFrame:
    command = [sys.executable, "-P", str(Path(__file__).with_name("ordinary_fits.py")), str(REPLICATES)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [checkout, checkout / "plugins"]))}
    printed = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    fits = pd.read_csv(io.BytesIO(printed))
    return fits.groupby("case", sort=False).agg({"width": "mean", "band": "mean", "seconds": "median"})
