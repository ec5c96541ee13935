"""What a real kernel and a real script show of progress and warnings."""

import subprocess
import sys

import pytest
from jupyter_client.manager import start_new_kernel

import qtekit as qk

SETUP = "import warnings, qtekit as qk; data = qk.datasets.load('training')"
FIT = "fit = qk.qte(data, 're78', 'train', seed=1)"
WARNING = "on or near a point mass (ties"


@pytest.fixture(scope="module")
def cell():
    """Runs code in a Jupyter kernel, and returns the texts that its reader sees."""
    manager, client = start_new_kernel()

    def run(code, live=False):
        messages = []
        reply = client.execute_interactive(code, allow_stdin=live, output_hook=messages.append, timeout=120)
        assert reply["content"]["status"] == "ok", reply["content"]
        contents = [each["content"] for each in messages if {"text", "data"} & set(each["content"])]
        return [each.get("text") or each["data"].get("text/html") or each["data"]["text/plain"] for each in contents]

    run(SETUP)
    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("shown", ["fit", "print(fit)", "qk.compare({'one': fit})", "fit.select(effect='qte')"])
def test_a_displayed_result_holds_its_warning_and_nothing_stands_above(cell, shown):
    (output,) = cell(f"{FIT}\n{shown}")
    assert output.count(WARNING) == 1 and "QtekitWarning" not in output


def test_a_warning_that_no_result_displays_is_printed_and_not_repeated(cell):
    printed = "".join(cell(FIT))
    assert printed.startswith("QtekitWarning[point_mass]: Levels") and printed.count(WARNING) == 1
    (later,) = cell("fit")
    assert WARNING not in later and "1 warning, shown earlier" in later
    assert WARNING in "".join(cell("print(fit.summary())"))


def test_a_warning_that_was_filtered_out_stays_in_the_result(cell):
    assert cell(f"with warnings.catch_warnings(action='ignore'):\n    {FIT}") == []
    assert WARNING in cell("fit")[0]


def test_a_live_notebook_shows_one_line_of_progress_and_a_batch_run_none(cell):
    code = "import qtekit.base.progress as p; p.QUIET_SECONDS = 0; "
    code += "fit = qk.qte(data, 'age', 'train', ['educ'], method='ipw', propensity='logit', inference='none', "
    code += "resolution=1, quantiles=0.5)"
    assert not any("Fitting" in text for text in cell(code))
    live = [text for text in cell(code, live=True) if "QtekitWarning" not in text]
    assert live[0].startswith("Fitting models") and live[-1] == ""


def test_a_redirected_script_shows_a_warning_once_and_no_path(tmp_path):
    (tmp_path / "study.py").write_text(f"{SETUP}\n{FIT}\nprint(fit)")
    done = subprocess.run([sys.executable, tmp_path / "study.py"], capture_output=True, text=True, check=True)
    assert done.stderr.startswith("study.py:2: QtekitWarning[point_mass]: ")
    assert (done.stdout + done.stderr).count(WARNING) == 1


def test_the_warning_is_still_issued():
    with pytest.warns(qk.QtekitWarning, match="point mass") as caught:
        fit = qk.qte(qk.datasets.load("training"), "re78", "train")
    assert caught[0].filename == __file__ and WARNING in repr(fit)
