"""The notebooks are tests only if they fail when qtekit is wrong, or when their outputs are out of date."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
IN_CI = ("what-is-a-quantile-effect", "quickstart", "mediation")

# Every outcome that qtekit reads is 1.3 times too large, so its estimates are wrong but agree with each other.
SCALING = """
def _scale_estimates():
    from dataclasses import replace

    from qtekit.api import pipeline, planning
    from qtekit.extend import Numeric

    prepare, run = planning.prepare, pipeline.Pipeline.run

    def scaled_sample(data, roles, **more):
        sample = prepare(data, roles, **more)
        outcome = [role for role, column in roles.items() if isinstance(column, Numeric)][:1]
        return replace(sample, arrays={**sample.arrays, **{role: 1.3 * sample[role] for role in outcome}})

    def scaled_run(self, *more):
        step = self.settings.resolution
        steps = {name: 1.3 * each for name, each in self.resolutions.items()}
        settings = replace(self.settings, resolution=step and 1.3 * step)
        return run(replace(self, settings=settings, resolutions=steps), *more)

    planning.prepare, pipeline.Pipeline.run = scaled_sample, scaled_run


_scale_estimates()
"""


def nbval(path, *flags, **environment):
    words = [sys.executable, "-m", "pytest", "-n0", "-m", "", "--color=no", "-p", "no:cacheprovider", path, *flags]
    return subprocess.run(words, cwd=ROOT, env={**os.environ, **environment}, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    "path",
    [pytest.param(path, id=path.stem, marks=[pytest.mark.exhaustive] * (path.stem not in IN_CI)) for path in NOTEBOOKS],
)
def test_a_notebook_fails_by_its_own_checks_when_the_estimates_are_scaled(path, tmp_path):
    (tmp_path / "profile_default" / "startup").mkdir(parents=True)
    (tmp_path / "profile_default" / "startup" / "scale.py").write_text(SCALING)
    # Under --nbval-lax neither the stored outputs nor the numbers in the text are compared.
    said = nbval(path, "--nbval-lax", IPYTHONDIR=str(tmp_path))
    last = sum(cell.cell_type == "code" for cell in nbformat.read(path, 4).cells) - 1
    assert re.findall(r"(?m)^FAILED .*::Cell (\d+)", said) == [str(last)], said
    assert "AssertionError" in said and "The text does not say" not in said, said


def test_a_stale_number_in_an_output_or_the_text_and_a_stale_figure_each_fail(tmp_path):
    for name in ("conftest.py", "arithmetic.py", "checks.py"):
        shutil.copy(ROOT / "notebooks" / name, tmp_path)
    notebook = nbformat.read(ROOT / "notebooks" / "what-is-a-quantile-effect.ipynb", 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    cells[1].source = cells[1].source.replace("#0072B2", "#009E73")
    cells[3].outputs[0].data["text/plain"] = cells[3].outputs[0].data["text/plain"].replace("0.1106", "0.1107")
    for cell in notebook.cells:
        cell.source = cell.source.replace("$2,351", "$2,352")
    nbformat.write(notebook, path := tmp_path / "what-is-a-quantile-effect.ipynb")
    said = nbval(path, "-c", "pyproject.toml", "--rootdir", tmp_path)
    if "rounds differently" in said:
        pytest.skip("this machine's arithmetic is not that of the stored outputs")
    assert re.findall(r"(?m)^FAILED .*::Cell (\d+)", said) == ["1", "3", str(len(cells) - 1)], said
