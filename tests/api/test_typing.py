import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import qtekit as qk
from qtekit.api.options import DEFAULTS, SharedOptions
from qtekit.equations.question import installed_calls

CALLS = [*installed_calls().values(), qk.estimate]
MISTAKES = {
    'qk.qte(data, "y", "t", quantils=0.5)': "call-arg",
    'qk.qte(data, "y", "t", seed="one")': "arg-type",
    'qk.qte(data, "y", "t", method="dbl")': "arg-type",
    'qk.rif(data, "y", ["x"], trim=0.1)': "call-arg",
    'qk.qtee(data, "y", "t")': "attr-defined",
    'qk.complier(data, "y", "t", instrument="z", method="tmle")': "arg-type",
    'qk.mediation(data, "y", "t", mediators=["m"], missing="omit")': "arg-type",
}
SOUND = [
    "import numpy as np",
    "import qtekit as qk",
    'data = qk.datasets.load("pension")',
    'fit = qk.qte(data, "y", "t", ["x"], quantiles=np.linspace(0.1, 0.9, 9), seed=1, method="dr", cluster="c")',
    'print(f"{fit.relative().select(effect=[str(1)]).at(0.5):.1f}", qk.__version__, qk.extend.Moment)',
]


@pytest.mark.slow
def test_mypy_rejects_each_mistake_and_nothing_else(tmp_path):
    (tmp_path / "program.py").write_text("\n".join([*SOUND, *MISTAKES]))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(tmp_path / "program.py")]
    output = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True).stdout
    found = [(int(line), code) for line, code in re.findall(r"program\.py:(\d+): error: .*\[([a-z-]+)]", output)]
    assert found == list(enumerate(MISTAKES.values(), len(SOUND) + 1)), output


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
def test_help_shows_each_keyword_that_a_call_takes_with_its_default(call):
    parameters = inspect.signature(call).parameters
    assert set(DEFAULTS) == set(SharedOptions.__annotations__)
    assert {name: each.default for name, each in parameters.items() if name in DEFAULTS}.items() <= DEFAULTS.items()
    assert {"quantiles", "by", "weights", "cluster", "seed"} <= set(parameters)
    assert [name for name in parameters if f"\n    {name}: " not in call.__doc__] == []
