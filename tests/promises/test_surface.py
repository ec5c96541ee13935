"""A program that was written against a release keeps working."""

import json

import pytest
from surface import STORED, surface

from qtekit.api.options import WHY_NOT

RELEASED = json.loads(STORED.read_text())
RELEASED["propensity bart"]["thin"][1] = "5"  # a corrected default: shorter chains did not mix
del RELEASED["qk.extend.Solution.freedom"], RELEASED["qk.extend.Solution.is_statistic"]  # see CHANGELOG.md
del RELEASED["Diagnostics.bandwidths"], RELEASED["Diagnostics.sides"]  # on the instance; test_discontinuity reads them


@pytest.fixture(scope="module")
def today():
    return surface()


def test_every_released_name_flag_and_plugin_is_still_there(today):
    assert sorted(RELEASED.keys() - today.keys()) == []


def test_every_released_argument_keeps_its_name_place_and_default(today):
    changed = [
        (name, argument, today[name].get(argument))
        for name, arguments in RELEASED.items()
        for argument, released in arguments.items()
        if not (still_takes(today[name].get(argument), released) or was_always_refused(name, argument, today))
    ]
    assert changed == []


def test_no_new_argument_is_required(today):
    new = [(name, argument) for name in RELEASED for argument in today[name].keys() - RELEASED[name].keys()]
    assert [(name, argument) for name, argument in new if today[name][argument][1] == "required"] == []


def still_takes(now, released):
    position, default = released
    return now is not None and position in (None, now[0]) and default in ("required", now[1])


def was_always_refused(call, option, today):
    """Such an option is left out of the signature, and still accepted at its default. test_matrix.py checks both."""
    return option in WHY_NOT and "quantiles" in today[call] and option not in today[call]
