"""The words for a curve's labels, in titles, legends and the heads of tables."""

from collections.abc import Sequence

from qtekit.equations.labels import label_text
from qtekit.uncertainty.description.wording import distinct
from qtekit.uncertainty.findings import EffectCurve, Findings


def curve_words(fit: Findings, curve: EffectCurve, names: Sequence[str]) -> str:
    """Those of the labels `names`, as in "North, B against A". The name "effect" stands for the effect."""
    wording = fit.description.wording
    words = list[str]()
    for name in (name for name in curve.keys if name in names):
        text = curve.effect if name == "effect" else wording.label(name, curve.labels[name])
        if name == "versus" and "versus" in wording.labels and "arm" in names:
            words[-1] += "" if "arm" in wording.differences else f" against {text}"
        else:
            words.append(text)
    return ", ".join(words)


def cell_words(fit: Findings, names: Sequence[str]) -> list[tuple[str, ...]]:
    """For each curve, the words for its labels in columns whose headings name them: "1" and not "region = 1"."""
    wording, columns = fit.description.wording, []
    for name in names:
        values = [label_text(curve.keys.get(name, "")) for curve in fit.curves]
        words = {value: value for value in values}
        if name in (*wording.labels, "term"):
            heading = f"{wording.columns.get(name)} = "
            words |= {value: wording.label(name, value).replace(heading, "") for value in words if value}
        words = distinct(words)
        columns.append([words[value] for value in values])
    return list(zip(*columns, strict=True)) or [()] * len(fit.curves)


def heading_words(fit: Findings, name: str) -> str:
    """The heading of a label's column: the user's own column, where the label stands for one."""
    column = fit.description.wording.columns.get(name)
    return column if column and name != "versus" else name.replace("_", " ").capitalize()


def telling_labels(curves: Sequence[EffectCurve]) -> list[str]:
    """What a reader needs to tell these curves apart. An arm always comes with what it is compared with."""
    names = dict.fromkeys(name for curve in curves for name in curve.keys)
    found = [name for name in names if len({curve.keys.get(name) for curve in curves}) > 1]
    return [name for name in names if name in found or (name in ("arm", "versus") and {"arm", "versus"} & set(found))]
