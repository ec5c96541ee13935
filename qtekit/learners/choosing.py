"""Brings whatever the user passed as a learner to the learner protocol."""

import inspect
from typing import Any

from qtekit import registry
from qtekit.base.errors import InputError, PluginError, listed
from qtekit.learners.protocol import CAPABILITIES, Learner, capabilities
from qtekit.learners.scikit import Classifier


def as_learner(choice: Any, group: str, argument: str) -> Learner:
    if isinstance(choice, str):
        choice = _plugin(group, choice)
    if isinstance(choice, type):
        raise InputError(f"{argument} got the class {choice.__name__}. Pass an instance: {choice.__name__}().")
    if group == "propensity" and hasattr(choice, "predict_proba"):
        return Classifier(choice)
    if not _takes_context(choice):
        others = ", a scikit-learn classifier with predict_proba, qk.known(...)" if group == "propensity" else ""
        raise InputError(
            f"{argument} must be a plugin's name{others} or an object with fit(x, target, context); got {choice!r}."
        )
    unknown = sorted(capabilities(choice) - CAPABILITIES)
    if unknown:
        raise PluginError(
            f"{label(choice)!r} declares {listed(unknown)}; capabilities are {listed(sorted(CAPABILITIES))}."
        )
    return choice


def as_classifier(choice: Any, argument: str = "classifier") -> Learner:
    """Turn what a user passed as a classifier into a propensity learner.

    Args:
        choice: A propensity plugin's name, a learner or a scikit-learn classifier.
        argument: What an error message calls the choice.

    Returns:
        A learner with `fit(x, target, context)`.

    Examples:
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> from qtekit.extend import Context, as_classifier
        >>> x, target = np.array([[0.0], [0.0], [1.0], [1.0]]), np.array([0, 1, 1, 1])
        >>> as_classifier(DecisionTreeClassifier()).fit(x, target, Context()).predict(x).tolist()
        [0.5, 0.5, 1.0, 1.0]
    """
    return as_learner(choice, "propensity", argument)


def label(learner: object) -> str:
    return getattr(learner, "label", None) or registry.name_of(learner)


def title_of(plugin: object) -> str:
    """A learner or a scheme in words. Errors use its `label` instead, as that is what the user typed."""
    title = getattr(plugin, "title", None)
    return title if isinstance(title, str) else label(plugin)


def _plugin(group: str, name: str) -> Any:
    try:
        return registry.build(group, name, {})
    except PluginError as error:
        if group != "propensity" or registry.group_of(name) is not None:
            raise
        raise PluginError(f"{error} For a column of known probabilities, pass qk.known({name!r}).") from None


def _takes_context(choice: Any) -> bool:
    try:
        parameters = list(inspect.signature(choice.fit).bind(None, None, None).arguments)
    except (AttributeError, TypeError, ValueError):
        return False
    return not hasattr(choice, "get_params") or "context" in parameters
