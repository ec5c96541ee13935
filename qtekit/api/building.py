"""Builds a plugin with settings of the user's choice."""

from typing import Any

from qtekit.learners.protocol import Learner
from qtekit.registry import build
from qtekit.uncertainty.schemes import Scheme


def propensity(name: str, /, **settings: Any) -> Learner:
    """Build a propensity learner with settings of your choice.

    Args:
        name: The plugin's name. `qk.plugins()` lists them.
        **settings: Its settings. The others keep their defaults.

    Returns:
        A learner, to pass as `propensity=`.

    Examples:
        >>> learner = qk.propensity("bart", trees=200)
        >>> learner.trees, learner.link
        (200, 'probit')
    """
    return build("propensity", name, settings)


def outcome_model(name: str, /, **settings: Any) -> Learner:
    """Build an outcome learner with settings of your choice.

    Args:
        name: The plugin's name. `qk.plugins()` lists them.
        **settings: Its settings. The others keep their defaults.

    Returns:
        A learner, to pass as `outcome_model=`.

    Examples:
        >>> learner = qk.outcome_model("horseshoe", levels=40)
        >>> learner.levels, learner.mode
        (40, 'auto')
    """
    return build("outcome_model", name, settings)


def inference(name: str, /, **settings: Any) -> Scheme:
    """Build an inference scheme with settings of your choice.

    Args:
        name: The plugin's name. `qk.plugins()` lists them.
        **settings: Its settings. The others keep their defaults.

    Returns:
        A scheme, to pass as `inference=` or to `fit.infer`.

    Examples:
        >>> scheme = qk.inference("weighted", draws=200)
        >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", inference=scheme, seed=1)
        >>> "weighted bootstrap, with 200 draws" in fit.summary()
        True
    """
    return build("inference", name, settings)
