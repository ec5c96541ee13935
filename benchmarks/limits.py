"""What it costs to be refused, and to read a wide file."""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import cpu_seconds

# It runs in a process of its own, whose peak memory is that of the whole case.
_CHILD = """
import json, re, sys, time
import numpy as np, pandas as pd, polars as pl, qtekit as qk
def frame(rows, columns):
    names = [f"x{k}" for k in range(columns)]
    values = pd.DataFrame(np.random.default_rng(1).random((rows, columns)), columns=names)
    return values.assign(y=np.arange(rows), t=np.arange(rows) % 2), names
qk.qte(frame(40, 1)[0], "y", "t", "x0 + I(x0**2)", method="ipw", propensity="logit", inference="none")
exec(sys.argv[1])
start = time.process_time()
try:
    qk.qte(data, "y", "t", terms)
except qk.InputError as error:
    seconds, peak = time.process_time() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
    print(json.dumps([seconds, int(peak) / 1e6, str(error)]))
"""
_CASES = {
    "10,000 named columns": "data, terms = frame(40, 10_000)",
    "a dot for 10,000 columns": "data, terms = frame(40, 10_000)[0], '.'",
    "a sum of 10,000 columns": "data, names = frame(40, 10_000); terms = ' + '.join(names)",
    "a product of 20 columns": "data, names = frame(400, 20); terms = '*'.join(names)",
    "all pairs of 200 columns": "data, terms = frame(400, 200)[0], '.^2'",
    "a polynomial of degree 10 in 30 columns": "data, names = frame(1000, 30); terms = qk.polynomial(names, 10)",
    "C() of a million values": "data, terms = frame(1_000_000, 1)[0], 'C(x0)'",
    "C() of a function with a million values": "data, terms = frame(1_000_000, 1)[0], 'C(2 * x0)'",
    "a text id in a million rows": "data, terms = frame(10**6, 1)[0].assign(k=lambda d: 'p' + d.y.astype(str)), ['k']",
    "a spline with 100,000 columns": "data, terms = frame(100_000, 1)[0], 'bs(x0, df=100000)'",
    "20 million rows and one, as CSV": "data, terms = 'long.csv', None",
    "the same, packed by gzip": "data, terms = 'long.csv.gz', None",
}


def refusals(jobs: int) -> pd.DataFrame:
    """Requests that are too large.

    The CPU seconds from the call to its error, and the peak memory of the whole process, with its data and libraries.
    """
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        text = b"y,t\n" + b"1.5,0\n2.5,1\n" * 10_000_000 + b"1.5,0\n"
        (Path(folder) / "long.csv").write_bytes(text)
        (Path(folder) / "long.csv.gz").write_bytes(gzip.compress(text, 1))
        del text
        for name, code in _CASES.items():
            done = subprocess.run([sys.executable, "-c", _CHILD, code], cwd=folder, capture_output=True, check=True)
            seconds, gigabytes, message = json.loads(done.stdout)
            assert "limit" in message or "at most" in message, message
            rows.append({"case": name, "seconds": seconds, "GB": gigabytes})
    return pd.DataFrame(rows)


def wide_files(jobs: int) -> pd.DataFrame:
    """Wide files.

    `qk.read` on a CSV of 50 rows, with decimal points and with decimal commas.
    """
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for columns in (250, 1000, 2000):
            frame, row = pd.DataFrame(np.random.default_rng(1).normal(size=(50, columns)).round(3)).add_prefix("x"), {}
            for name, options in {"points": {}, "commas": {"sep": ";", "decimal": ","}}.items():
                frame.to_csv(Path(folder) / "wide.csv", index=False, **options)
                row[name] = cpu_seconds(lambda: qk.read(Path(folder) / "wide.csv"), 1, warm=columns == 250)
            rows.append({"columns": columns, **row})
    return pd.DataFrame(rows)
