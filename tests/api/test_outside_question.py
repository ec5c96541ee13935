"""The package that docs/extending.md shows, installed outside the checkout."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qtekit as qk

PAGE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text("utf-8")
PROGRAM = """
import inspect, json, qtekit as qk, site_effects
fit = qk.load("fit.qtk")
axes = fit.plot("sites")
print(json.dumps({
    "points": [float(y) for y in axes.lines[-1].get_ydata()],
    "rows": fit.diagnostics().sites["rows"].tolist(),
    "paper": fit.to_markdown(),
    "arguments": list(inspect.signature(site_effects.by_site).parameters),
}))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("outside"), np.random.default_rng(1)
    (folder / "site_effects.py").write_text(re.search(r"(?s)# site_effects.py\n(.*?)```", PAGE)[1], "utf-8")
    (record := folder / "site_effects-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: site_effects\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[qtekit.question]\nby_site = site_effects:by_site\n")
    data = pd.DataFrame({"t": np.arange(606) % 2, "clinic": np.repeat([1, 2, 3], 202)})
    data.assign(y=data["t"] * data["clinic"] + rng.normal(size=606)).to_csv(folder / "trial.csv", index=False)
    return folder


def python(folder, *words):
    paths = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = {**os.environ, "PYTHONPATH": paths, "MPLBACKEND": "agg"}
    done = subprocess.run([sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_it_has_the_command_line_saving_a_plot_and_tables(folder):
    command = re.search(r"`(qtekit estimate trial.csv .*?)`", PAGE)[1].split()
    python(folder, "-m", *command, "--quantiles", "0.5", "--seed", "1", "--save", "fit.qtk")
    medians = pd.read_csv(folder / "trial.csv").groupby(["t", "clinic"])["y"].median()
    found = json.loads(python(folder, "-c", PROGRAM))
    assert found["points"] == pytest.approx(list(medians[1] - medians[0]))
    assert found["rows"] == [202] * 3 and re.search(r"Sites[ |]*3", found["paper"])
    assert "cluster" in found["arguments"] and "trim" not in found["arguments"]

    without_the_package = qk.load(folder / "fit.qtk")
    assert without_the_package.table()["estimate"].tolist() == pytest.approx(found["points"])
    with pytest.raises(qk.InputError, match="sites"):
        without_the_package.plot("sites")
