"""What a public call declares, and how the command line and a saved result find it through its entry point."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from qtekit import registry
from qtekit.base.citation import Citation
from qtekit.base.errors import PluginError
from qtekit.equations.description import Plot


@dataclass(frozen=True)
class Question:
    """Put it on a call with `@question(...)`, and register that call under its own name in "qtekit.question".

    Attributes:
        flag: The argument that selects it on the command line. By default that is a switch with the call's name.
        plots: The `plots` of its estimand, which a saved result finds here.
        why_not: For shared options that the call does not take, the reason and what to do instead.
        flags: By argument, settings of `argparse` in place of those that its annotation implies. The type "value"
            reads a number as a number, and anything else as text.
        citations: By key, all that its reports may cite.
        upgrade: Changes the document of a result that was saved in format 3 or earlier, in place.

    Examples:
        >>> from qtekit.extend import Question
        >>> declared = Question(flag="site", why_not={"trim": "No propensity is fitted. Remove it."})
    """

    flag: str = ""
    plots: Mapping[str, Plot] = field(default_factory=dict)
    why_not: Mapping[str, str] = field(default_factory=dict)
    flags: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    citations: Mapping[str, Citation] = field(default_factory=dict)
    upgrade: Callable[[dict[str, Any]], None] | None = None


def installed_calls() -> dict[str, Any]:
    """The calls by name, each with the attribute `question`. A broken one must not stop the others."""
    found = {}
    for name in registry.names(registry.QUESTIONS):
        with suppress(PluginError):
            found[name] = registry.load(registry.QUESTIONS, name)
    return {name: call for name, call in found.items() if isinstance(getattr(call, "question", None), Question)}


def find_question(name: str) -> Question | None:
    """None where its package is absent or broken. A saved result then opens without its own plots."""
    with suppress(PluginError):
        return getattr(registry.load(registry.QUESTIONS, name), "question", None)
    return None
