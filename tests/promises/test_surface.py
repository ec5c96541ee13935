"""A program that was written against a release keeps working."""

import json

import pytest
from surface import STORED, surface

RELEASED = json.loads(STORED.read_text())
RELEASED["propensity bart"]["thin"][1] = "5"  # a corrected default: shorter chains did not mix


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
        if not still_takes(today[name].get(argument), released)
    ]
    assert changed == []


def test_no_new_argument_is_required(today):
    new = [(name, argument) for name in RELEASED for argument in today[name].keys() - RELEASED[name].keys()]
    assert [(name, argument) for name, argument in new if today[name][argument][1] == "required"] == []


def still_takes(now, released):
    position, default = released
    return now is not None and position in (None, now[0]) and default in ("required", now[1])
