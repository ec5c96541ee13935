"""Builds a plugin with settings of the user's choice."""

from __future__ import annotations

from typing import Any

from qtekit.learners.protocol import Learner
from qtekit.registry import build
from qtekit.uncertainty.schemes import Scheme


def propensity(name: str, /, **settings: Any) -> Learner:
    """Build a propensity learner, as in `qk.propensity("bart", trees=200)`."""
    return build("propensity", name, settings)


def outcome_model(name: str, /, **settings: Any) -> Learner:
    """Build an outcome learner, as in `qk.outcome_model("horseshoe", levels=40)`."""
    return build("outcome_model", name, settings)


def inference(name: str, /, **settings: Any) -> Scheme:
    """Build an inference scheme, as in `qk.inference("bootstrap", draws=500)`."""
    return build("inference", name, settings)
