"""The Quarto source of a report. It holds no code to run, and all of a user's text is escaped."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from typing import Any

import pandas as pd

from qtekit.output.escaping import as_markdown
from qtekit.output.formats import percent, shown_table
from qtekit.output.paper import markdown_table
from qtekit.output.views import FOOTNOTE
from qtekit.result import Result

_HEAD = """---
title: Quantile treatment effects
engine: markdown
format:
  html:
    embed-resources: true
    toc: true
    format-links: false
    fontsize: 15px
    grid:
      body-width: 900px
  typst:
    fontsize: 10pt
  docx: default
---"""
_CAPTIONS = {
    "effect": "The effect at each quantile level.",
    "distributions": "The distribution of each potential outcome.",
    "overlap": "Overlap: the estimated propensity in each arm.",
    "balance": "Balance of covariates and terms. The grey strip is a tenth of a standard deviation to either side.",
    "calibration": "Calibration of the outcome models. A calibrated model follows the diagonal.",
}
Figures = dict[str, Callable[..., Any]]


def manuscript(fit: Result, folder: str) -> tuple[str, Figures]:
    """Return the source, and the figures that it expects in `folder`, each a function of `ax`."""
    diagnostics, view = fit.diagnostics(), fit._view()
    figures: Figures = {kind: partial(fit.plot, kind) for kind in ("effect", "distributions")}
    figures |= {kind: partial(diagnostics.plot, kind) for kind in diagnostics._kinds if kind in _CAPTIONS}
    shown = [f"![{_CAPTIONS[kind]}]({folder}/{kind}.png){{#fig-{kind} width=85%}}" for kind in figures]
    facts = [f"**{name}.** {as_markdown(value)}" for name, value in view.facts if name in ("Sample", "Found")]
    parts = [_HEAD, "## Question", as_markdown(f"{view.title}."), *facts]
    parts += ["## Assumptions", as_markdown(fit._account.description.assumptions or "The estimand states none.")]
    if fit.warnings:
        parts += ["## Warnings", "\n".join(f"- {as_markdown(message)}" for message in fit.warnings)]
    parts += ["## Estimates", *_estimates(fit), *shown[:2], "## Diagnostics", *shown[2:]]
    for name, table in diagnostics._shown().items():
        parts += [f"**{name.capitalize()}**", _table(table.rename(columns=lambda name: name.replace("_", " ")))]
    return "\n\n".join([*parts, *_methods(fit), *_reproduction(fit)]) + "\n", figures


def _table(table: pd.DataFrame) -> str:
    cells = [["" if pd.isna(cell) else str(cell) for cell in row] for row in table.itertuples(index=False)]
    return markdown_table([list(table.columns), *cells], int(table.dtypes.iloc[0].kind == "O"))


def _estimates(fit: Result) -> Iterator[str]:
    shown, confidence = shown_table(fit.table()), percent(fit._evidence.rules.confidence)
    marks = ["*" * (level in fit._marked) for level in fit.table()["quantile"]]
    table = pd.DataFrame(
        {"Effect": shown["effect"], "Quantile": shown["quantile"] + marks, "Estimate": shown["estimate"]}
    )
    if fit._evidence.has_draws:
        table["Std. error"] = shown["std_error"]
        table[f"{confidence} interval"] = shown["conf_low"] + " to " + shown["conf_high"]
        table[f"{confidence} band"] = shown["band_low"] + " to " + shown["band_high"]
        table["p-value"] = shown.get("p_value", "n/a")
    yield _table(table)
    if fit._marked:
        yield as_markdown(FOOTNOTE)
    if fit._evidence.has_draws:
        yield "An interval holds at its own level. The band holds at all levels at once."
        tests = ("no_effect", "constant")[: min(len(fit.quantiles), 2)]
        effects = [effect for effect, pair in fit._effects.items() if len(pair) == 2]
        yield "\n".join(
            f"- {as_markdown(f'{effect}. {fit.test(name, effect=effect)!r}')}" for effect in effects for name in tests
        )


def _methods(fit: Result) -> Iterator[str]:
    known = tomllib.loads(files(__package__).joinpath("citations.toml").read_text("utf-8"))
    parts = [*fit._account.parts, fit._inference.split()[0]]
    paragraph = " ".join(dict.fromkeys(known["sentences"][part] for part in parts if part in known["sentences"]))
    yield "## Methods"
    yield as_markdown(f"The estimates were computed with qtekit {fit.versions.get('qtekit', '')}. {paragraph}")
    yield f"**Models.** {as_markdown(fit._account.method)}."
    yield f"**Inference.** {as_markdown(fit._inference)}."
    cited = [as_markdown(work) for key, work in known["works"].items() if key in paragraph]
    yield from ["### References", *cited] if cited else []


def _reproduction(fit: Result) -> Iterator[str]:
    # Inside a Python string, these escapes mean the same, and can open no shortcode and close no fence.
    call = fit._record.call.replace("{{<", r"{\x7b<").replace("`", r"\x60")
    yield "## Reproducing this report"
    yield f"```python\nimport qtekit as qk\n\nfit = {call}\n```"
    yield as_markdown(f"Versions: {', '.join(f'{name} {number}' for name, number in fit.versions.items())}.")
