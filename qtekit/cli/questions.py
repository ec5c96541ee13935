"""Finds the question that the flags ask, and makes flags of a call's own arguments."""

from __future__ import annotations

import inspect
import json
from collections.abc import Sequence
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from qtekit.api.options import DEFAULTS, help_entries
from qtekit.base.errors import InputError
from qtekit.equations.question import installed_calls

USUAL_QUESTION = "qte"


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def flag_of(name: str, call: Any) -> str:
    return call.question.flag or name


def question_in(words: Sequence[str]) -> str:
    """The name of the call whose flag is among the words. One that another chosen call takes as an argument yields."""
    calls, given = installed_calls(), {word.partition("=")[0] for word in words}
    chosen = {name: flag_of(name, call) for name, call in calls.items() if flag(flag_of(name, call)) in given}
    arguments = {name: inspect.signature(calls[name]).parameters for name in chosen}
    left = [name for name in chosen if not any(chosen[name] in arguments[other] for other in chosen if other != name)]
    if len(left) > 1:
        raise InputError(
            f"{' and '.join(flag(chosen[name]) for name in left)} ask different questions. Give one of them."
        )
    return left[0] if left else USUAL_QUESTION


def own_flags(call: Any) -> dict[str, dict[str, Any]]:
    """The settings of `argparse` for each argument but the data, the outcome and the shared options."""
    types, helps, found = get_type_hints(inspect.unwrap(call)), help_entries(call), {}
    for name in inspect.signature(call).parameters.keys() - {"data", "outcome", *DEFAULTS}:
        words = " ".join(helps.get(name, "").partition(":")[2].split()).replace("%", "%%")
        settings = {"help": words, **_implied_by(types.get(name, str)), **call.question.flags.get(name, {})}
        found[name] = settings | {"type": value_of} if settings.get("type") == "value" else settings
    return {name: found[name] for name in inspect.signature(call).parameters if name in found}


def _implied_by(annotation: Any) -> dict[str, Any]:
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    if bool in kinds:
        return {"action": "store_true", "default": None}
    numbers = [{"type": kind} for kind in (float, int) if kind in kinds]
    is_list = any(get_origin(kind) in (list, Sequence) for kind in kinds)
    return {**(numbers[0] if numbers else {}), **({"nargs": "*", "action": "extend"} if is_list else {})}


def first_sentence(text: str | None) -> str:
    return (text or "").strip().partition("\n")[0].replace("%", "%%")


def value_of(text: str) -> Any:
    """A number, a flag or a JSON value where the text is one, and else the text."""
    for parse in (int, float, json.loads, lambda word: {"True": True, "False": False}[word]):
        try:
            return parse(text)
        except (ValueError, KeyError):
            continue
    return text
