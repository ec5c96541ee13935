import inspect
import json
import platform
import re
from pathlib import Path

import fixed_fits
import numpy as np
import pytest

import qtekit as qk

STORED = json.loads(fixed_fits.STORED.read_text())
HAS_PLAIN_PROCESSOR = (platform.system(), platform.machine()) == ("Linux", "x86_64")


@pytest.fixture(scope="module")
def today():
    return fixed_fits.on_a_plain_processor()


@pytest.mark.skipif(not HAS_PLAIN_PROCESSOR, reason="the numbers are those of Linux on x86-64")
@pytest.mark.parametrize("name", fixed_fits.catalogue())
def test_a_fixed_seed_gives_the_stored_numbers(name, today):
    assert today[name].keys() == STORED[name].keys()
    for key, values in STORED[name].items():
        np.testing.assert_allclose(today[name][key], values, rtol=1e-8, atol=1e-8, err_msg=key)


def test_every_public_call_and_every_answer_of_a_result_is_among_the_fits():
    source = Path(fixed_fits.__file__).read_text()
    designs = [qk.simulation.design(name) for name in qk.simulation.names() if f'"{name}"' in source]
    used = {design.call.__name__ for design in designs if hasattr(design, "call")} | set(
        re.findall(r"\.(\w+)\(", source)
    )
    public = [name for owner in (qk, qk.Result) for name in dir(owner) if inspect.isfunction(getattr(owner, name))]
    without_numbers = {"outcome_model", "plugins", "read", "plot", "report", "summary"}
    assert {name for name in public if not name.startswith(("_", "to_"))} - used <= without_numbers
