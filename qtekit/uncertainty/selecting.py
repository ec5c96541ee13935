"""Finds the curves of a result by their effect and labels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qtekit.base.checks import check_choice
from qtekit.base.errors import InputError, listed, suggestion
from qtekit.equations.labels import Label, label_names, label_text
from qtekit.uncertainty.findings import EffectCurve, Findings


def curves_of_effect(findings: Findings, effect: str | None) -> list[EffectCurve]:
    """The curves of one effect, which needs no name if it is the only one."""
    names = list(dict.fromkeys(curve.effect for curve in findings.curves))
    if effect is None and len(names) > 1:
        raise InputError(f"This fit has several effects. Choose one of {listed(names)} with effect=.")
    name = names[0] if effect is None else effect
    check_choice("effect", name, names)
    return [curve for curve in findings.curves if curve.effect == name]


def one_curve(findings: Findings, effect: str | None, labels: Mapping[str, Any]) -> EffectCurve:
    curves = matching(findings, {**labels, **({} if effect is None else {"effect": effect})})
    for name in _names(findings):
        values = _values(curves, name)
        if len(values) > 1 and name == "effect":
            raise InputError(f"This fit has several effects. Choose one of {listed(values)} with effect=.")
        if len(curves) > 1 and any(curve.keys.get(name) != curves[0].keys.get(name) for curve in curves):
            raise InputError(
                f"This fit has several curves, for the {name} {listed(values)}. Choose one first, as in "
                f"fit.select({name}={values[0]!r})."
            )
    return curves[0]


def matching(findings: Findings, wanted: Mapping[str, Any]) -> list[EffectCurve]:
    """The curves that have, for each label in `wanted`, its value or one of its list of values."""
    curves = list(findings.curves)
    for name, value in wanted.items():
        value = value.tolist() if isinstance(value, np.ndarray) else value
        several = isinstance(value, Iterable) and not isinstance(value, str)
        values = [known_value(findings, name, each) for each in (value if several else [value])]
        curves = [curve for curve in curves if curve.keys.get(name) in values]
    if not curves:
        asked = ", ".join(f"{name}={value!r}" for name, value in wanted.items())
        raise InputError(f"No curve has {asked}. The curves are {listed(curve.title for curve in findings.curves)}.")
    return curves


def known_value(findings: Findings, name: str, value: Any) -> Label:
    """The label's own value that the user means. The number 1 finds the text "1", and the other way round."""
    check_label(findings, name, name)
    values = _values(findings.curves, name)
    found = [each for each in values if np.ndim(value) == 0 and each == value]
    found += [each for each in values if label_text(each).replace("−", "-") == label_text(value)]
    found += [each for each in values if each == str(value).removesuffix(" 00:00:00")]  # a date, or a long float
    if not found:
        raise InputError(f"{name} must be one of {listed(values, 20)}; got {value!r}.")
    return found[0]


def check_label(findings: Findings, name: str, argument: str) -> None:
    if name not in _names(findings):
        raise InputError(f"{argument}: this fit has no label {name!r}. {suggestion(name, _names(findings))}")


def differ_only_in(first: EffectCurve, second: EffectCurve, name: str) -> bool:
    """Whether both have the label, and agree in all others."""
    return name in first.keys and name in second.keys and {**first.keys, name: ""} == {**second.keys, name: ""}


def _names(findings: Findings) -> list[str]:
    return ["effect", *label_names(curve.labels for curve in findings.curves)]


def _values(curves: Iterable[EffectCurve], name: str) -> list[Label]:
    return list(dict.fromkeys(curve.keys[name] for curve in curves if name in curve.keys))
