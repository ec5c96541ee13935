"""The Quarto source of a report. It holds no code to run, and all of a user's text is escaped."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from qtekit.base.formats import percent
from qtekit.output.diagnostics import kinds_of_plot, short_tables, with_display
from qtekit.output.escaping import as_markdown
from qtekit.output.figures import plot_findings
from qtekit.output.markup import markdown_table, rows_of
from qtekit.output.shown import shown_table
from qtekit.output.views import FOOTNOTE, view_of
from qtekit.uncertainty.findings import Findings
from qtekit.uncertainty.hypotheses import run_test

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


def manuscript(fit: Findings, folder: str) -> tuple[str, Figures]:
    """Return the source, and the figures that it expects in `folder`, each a function of `ax`."""
    diagnostics, view = with_display(fit.complete_diagnostics), view_of(fit)
    figures: Figures = {kind: partial(plot_findings, fit, kind) for kind in ("effect", "distributions")}
    figures |= {kind: partial(diagnostics.plot, kind) for kind in kinds_of_plot(diagnostics) if kind in _CAPTIONS}
    shown = [f"![{_CAPTIONS[kind]}]({folder}/{kind}.png){{#fig-{kind} width=85%}}" for kind in figures]
    facts = [f"**{name}.** {as_markdown(value)}" for name, value in view.facts if name in ("Sample", "Found")]
    parts = [_HEAD, "## Question", as_markdown(f"{view.title}."), *facts]
    parts += ["## Assumptions", as_markdown(fit.description.assumptions or "The estimand states none.")]
    if fit.warnings:
        parts += ["## Warnings", "\n".join(f"- {as_markdown(message)}" for message in fit.warnings)]
    parts += ["## Estimates", *_estimates(fit), *shown[:2], "## Diagnostics", *shown[2:]]
    for name, table in short_tables(diagnostics).items():
        parts += [f"**{name.capitalize()}**", _table(table.rename(columns=lambda name: name.replace("_", " ")))]
    return "\n\n".join([*parts, *_methods(fit), *_reproduction(fit)]) + "\n", figures


def _table(table: pd.DataFrame) -> str:
    return markdown_table(rows_of(table), int(table.dtypes.iloc[0].kind == "O"))


def _estimates(fit: Findings) -> Iterator[str]:
    shown, confidence = shown_table(fit.table), percent(fit.joint.rule.confidence)
    shown["quantile"] += ["*" * marked for marked in fit.marked]
    table = shown.loc[:, :"quantile"].rename(columns=lambda name: name.replace("_", " ").capitalize())
    columns = {"Estimate": "estimate", "Bounds": "bound", "Std. error": "std_error"}
    columns |= {f"{confidence} interval": "conf", f"{confidence} band": "band", "p-value": "p_value"}
    for title, name in columns.items():
        if name in shown:
            table[title] = shown[name]
        elif f"{name}_low" in shown:
            table[title] = (shown[f"{name}_low"] + " to " + shown[f"{name}_high"]).replace(" to ", "")
    yield _table(table)
    if any(fit.marked):
        yield as_markdown(FOOTNOTE)
    if fit.joint.has_draws:
        yield "An interval holds at its own level. The band holds at all levels at once."
        tests = ("no_effect", "constant")[: min(len(fit.levels), 2)]
        effects = dict.fromkeys(curve.effect for curve in fit.curves if curve.compares)
        verdicts = [f"{effect}. {run_test(fit, name, effect, None, None)!r}" for effect in effects for name in tests]
        yield "\n".join(f"- {as_markdown(verdict)}" for verdict in verdicts)


def _methods(fit: Findings) -> Iterator[str]:
    words = fit.description
    paragraph = " ".join(citation.sentence for citation in words.citations)
    yield "## Methods"
    yield as_markdown(f"The estimates were computed with qtekit {fit.record.versions.get('qtekit', '')}. {paragraph}")
    yield from [f"**Models.** {as_markdown(words.method)}."] if words.method else []
    yield f"**Inference.** {as_markdown(words.inference)}."
    works = sorted({work for citation in words.citations for work in citation.works}, key=str.casefold)
    yield from ["### References", *map(as_markdown, works)] if works else []


def _reproduction(fit: Findings) -> Iterator[str]:
    # Inside a Python string, these escapes mean the same, and can open no shortcode and close no fence.
    call = fit.record.call.replace("{{<", r"{\x7b<").replace("`", r"\x60")
    yield "## Reproducing this report"
    yield f"```python\nimport qtekit as qk\n\nfit = {call}\n```"
    yield as_markdown(f"Versions: {', '.join(f'{name} {number}' for name, number in fit.record.versions.items())}.")
