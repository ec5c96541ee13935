"""The Quarto source of a report. It holds no code to run, and all of a user's text is escaped."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product, takewhile
from typing import Any, NamedTuple

import pandas as pd

from qtekit.base.citation import Citation
from qtekit.base.formats import capitalised, p_text, percent
from qtekit.output.escaping import as_markdown
from qtekit.output.plots.axes import SIZE, detached_figure, size_for
from qtekit.output.plots.figures import figure_size, own_plot, panels, plot_findings, plot_side_by_side
from qtekit.output.reports.finding import finding
from qtekit.output.summary.diagnostics import first_part, kinds_of_plot, short_tables, with_display
from qtekit.output.summary.views import FOOTNOTE, figures_text
from qtekit.output.tables.layout import figure, lay_out
from qtekit.output.tables.markup import markdown_table, rows_of
from qtekit.output.tables.paper import markdown_of
from qtekit.output.tables.rounded import shown_table
from qtekit.uncertainty.findings import Findings
from qtekit.uncertainty.tests.hypotheses import run_test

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
    "positivity": "Positivity: how the chance of each value differs between rows.",
    "comparison": "The effect at each quantile level, with pointwise intervals.",
    "distributions": "The distribution of each potential outcome.",
    "survival": "The survival curve of each potential outcome.",
    "overlap": "Overlap: the estimated propensity in each arm, before any clipping.",
    "balance": "Balance of the covariates. The grey strip is a tenth of a standard deviation to either side.",
    "calibration": "Calibration of the outcome models. A calibrated model follows the diagonal.",
}
MOST_MEANS = 60
Figures = dict[str, Callable[[], Any]]


class Pictures:
    """Collects the figures that a source expects in its folder, each as a function that makes it."""

    def __init__(self, folder: str) -> None:
        self.folder, self.figures = folder, Figures()

    def add(self, name: str, caption: str, draw: Callable[..., Any], size: tuple[float, float] = SIZE) -> str:
        name = re.sub(r"[^\w-]", "-", name)
        self.figures[name] = partial(detached_figure, draw, size)
        width = 85 if size == SIZE else 100
        return f"![{as_markdown(caption)}]({self.folder}/{name}.png){{#fig-{name} width={width}%}}"


class Section(NamedTuple):
    """What an analysis adds to a report: its paragraphs, and the works that they rest on."""

    paragraphs: Callable[[Pictures], Iterable[str]]
    citations: tuple[Citation, ...] = ()


def manuscript(fit: Findings, sections: Sequence[Section], folder: str) -> tuple[str, Figures]:
    """Return the source, and the figures that it expects in `folder`."""
    citations = (*fit.description.citations, *(each for section in sections for each in section.citations))
    fit = replace(fit, description=replace(fit.description, citations=citations))
    pictures, description = Pictures(folder), fit.description

    def picture(kind: str) -> str:
        caption = plot.caption if (plot := own_plot(fit, kind)) else _CAPTIONS[kind]
        return pictures.add(kind, caption, partial(plot_findings, fit, kind), figure_size(fit, kind))

    parts = [_HEAD, "## Finding", f"**{as_markdown(description.question)}.**"]
    parts += [*map(as_markdown, finding(fit)), _caveats(fit)]
    parts += [picture("effect"), *_premises(fit, "##"), "## Estimates", *_estimates(fit)]
    if fit.joint.arms:
        parts.append(picture("survival" if description.facts.is_duration else "distributions"))
    parts += [picture(kind) for kind in fit.plots if kind != "effect"]
    parts += [paragraph for section in sections for paragraph in section.paragraphs(pictures)]
    parts += ["## Diagnostics", *_diagnostic_figures(fit, pictures)]
    for title, table in short_tables(with_display(fit)).items():
        parts += [f"**{as_markdown(title)}**", frame_as_markdown(table)]
    parts += ["## Methods", *_methods(fit), *_references([fit], "###"), *_reproduction({"fit": fit})]
    return "\n\n".join(parts) + "\n", pictures.figures


def comparing_manuscript(fits: Mapping[str, Findings], folder: str) -> tuple[str, Figures]:
    """The same for several fits: all findings and one table first, and then a section on each."""
    pictures, parts = Pictures(folder), [_HEAD, "## Findings"]
    for name, fit in fits.items():
        parts += [f"**{as_markdown(name)}.** {as_markdown(fit.description.question)}."]
        parts += [*map(as_markdown, finding(fit)), _caveats(fit)]
    draw, size = partial(plot_side_by_side, fits), size_for(len(panels(fits)))
    parts += ["## Estimates", pictures.add("comparison", _CAPTIONS["comparison"], draw, size)]
    parts += [markdown_of(lay_out(fits, "interval", None, described=True))]
    parts += ["Each interval is for its own fit. Whether two overlap is no test of the difference between the fits."]
    for number, (name, fit) in enumerate(fits.items(), 1):
        parts += [f"## {as_markdown(name)} {{#fit-{number}}}", *_premises(fit, "###")]
        parts += [*_diagnostic_figures(fit, pictures, f"-{number}"), "### Methods", *_methods(fit)]
    calls = {f"fit_{number}": fit for number, fit in enumerate(fits.values(), 1)}
    parts += [*_references(fits.values(), "##"), *_reproduction(calls)]
    return "\n\n".join(parts) + "\n", pictures.figures


def _caveats(fit: Findings) -> str:
    clusters, count = fit.description.clusters, len(fit.warnings)
    sentences = [f"Errors are clustered by {clusters}."] if clusters and fit.joint.has_draws else []
    if any(curve.compares for curve in fit.curves):
        sentences += ["A quantile effect compares two distributions, and is not the effect on any one unit."]
        sentences += ["It is causal only under the assumptions below."]
    if count:
        sentences += ["Read the warning below too." if count == 1 else f"Read the {count:,} warnings below too."]
    return as_markdown(" ".join(sentences))


def _premises(fit: Findings, marks: str) -> Iterator[str]:
    """The sample, the assumptions and the warnings, under headings that start with `marks`."""
    yield f"{marks} Sample"
    for text in filter(None, [fit.description.sample, figures_text(fit.description.figures)]):
        yield f"{as_markdown(capitalised(text))}."
    yield from _means(fit)
    yield from [f"{marks} Assumptions", as_markdown(fit.description.assumptions or "The estimand states none.")]
    if fit.warnings:
        yield from [f"{marks} Warnings", "\n".join(f"- {as_markdown(message)}" for message in fit.warnings)]


def _means(fit: Findings) -> Iterator[str]:
    means, wording = first_part(fit.complete_diagnostics.means).dropna(axis=1), fit.description.wording
    if means.empty:
        return
    is_weighted, arms = "treated_weighted" in means, wording.arms[::-1]
    if "arm" in means:
        means, arms = _means_of_many(means), wording.arms
    header = ["Covariate", *arms, *(f"{arm}, weighted" for arm in arms)][: means.shape[1]]
    rows = [[wording.term(name), *_alike(values)] for name, *values in means.head(MOST_MEANS).itertuples(index=False)]
    cut = f" These are the first {MOST_MEANS} of {len(means):,}." if len(means) > MOST_MEANS else ""
    weighting = ", as observed and after weighting by the propensity" if is_weighted else ""
    yield f"{markdown_table([header, *rows], 1)}\n\n: The covariates' means in each arm{weighting}.{cut}"


def _means_of_many(means: pd.DataFrame) -> pd.DataFrame:
    """One column for each arm, the control first, and the same again after weighting."""
    arms = [rows.reset_index(drop=True) for _, rows in means.groupby("arm", sort=False)]
    columns = [arms[0]["covariate"]]
    for suffix in (suffix for suffix in ("", "_weighted") if f"treated{suffix}" in means):
        columns += [arms[0][f"control{suffix}"], *(rows[f"treated{suffix}"] for rows in arms)]
    return pd.concat(columns, axis=1, ignore_index=True)


def _alike(values: Sequence[float]) -> list[str]:
    """The same decimals for all, so that the largest shows three digits."""
    largest = max(map(abs, values)) or 1.0
    return [figure(value, f"z,.{min(max(2 - math.floor(math.log10(largest)), 0), 12)}f") for value in values]


def _diagnostic_figures(fit: Findings, pictures: Pictures, suffix: str = "") -> list[str]:
    diagnostics = with_display(fit)
    kinds = [kind for kind in kinds_of_plot(diagnostics) if kind in _CAPTIONS]
    return [pictures.add(kind + suffix, _CAPTIONS[kind], partial(diagnostics.plot, kind)) for kind in kinds]


def frame_as_markdown(table: pd.DataFrame) -> str:
    texts = takewhile(lambda kind: kind.kind == "O", table.dtypes)
    return markdown_table(rows_of(table), len(list(texts)))


def _estimates(fit: Findings) -> Iterator[str]:
    shown, confidence = shown_table(fit.table), percent(fit.joint.rule.confidence)
    shown["quantile"] += ["*" if marked else "" for marked in fit.marked]
    for name in (name for name in fit.description.wording.labels if name in shown):
        shown[name] = [fit.description.wording.label(name, value) for value in shown[name]]
    if len(fit.curves) > 1 and fit.description.wording.labels and "p_value" in shown:
        shown["joint_p_value"] = fit.joint_table["p_value"].map(p_text)
    first = "effect" if shown["effect"].nunique() > 1 else shown.columns[1]
    table = shown.loc[:, first:"quantile"].rename(columns=lambda name: name.replace("_", " ").capitalize())
    columns = {"Estimate": "estimate", "Bounds": "bound", "Std. error": "std_error"}
    columns |= {f"{confidence} interval": "conf", f"{confidence} band": "band"}
    columns |= {"p-value": "p_value", "Joint p-value": "joint_p_value"}
    for title, name in columns.items():
        if name in shown:
            table[title] = shown[name]
        elif f"{name}_low" in shown:
            table[title] = (shown[f"{name}_low"] + " to " + shown[f"{name}_high"]).replace(" to ", "")
    yield markdown_table(rows_of(table), len(shown.loc[:, first:"quantile"].columns))
    if any(fit.marked):
        yield as_markdown(FOOTNOTE)
    if fit.joint.has_draws:
        joint = " A joint p-value allows for all rows of the table." if "joint_p_value" in shown else ""
        yield f"An interval holds at its own level. The band holds at all levels at once.{joint}"
        tests = ("no_effect", "constant")[: min(len(fit.levels), 2)]
        effects = dict.fromkeys(curve.effect for curve in fit.curves if curve.compares)
        verdicts = []
        for effect, name in product(effects, tests):
            prefix = f"{capitalised(effect)}. " if len(effects) > 1 else ""
            verdicts.append(prefix + repr(run_test(fit, name, effect)))
        yield "\n".join(f"- {as_markdown(verdict)}" for verdict in verdicts)


def _methods(fit: Findings) -> Iterator[str]:
    description = fit.description
    paragraph = " ".join(citation.sentence for citation in description.citations)
    yield as_markdown(f"The estimates were computed with qtekit {fit.record.versions.get('qtekit', '')}. {paragraph}")
    yield from [f"**Models.** {as_markdown(capitalised(description.method))}."] if description.method else []
    yield f"**Inference.** {as_markdown(capitalised(description.inference))}."


def _references(fits: Iterable[Findings], marks: str) -> list[str]:
    works = {work for fit in fits for citation in fit.description.citations for work in citation.works}
    return [f"{marks} References", *map(as_markdown, sorted(works, key=str.casefold))] if works else []


def _reproduction(fits: Mapping[str, Findings]) -> Iterator[str]:
    """`fits` are by the name of the variable that each is to be assigned to."""
    calls = "\n".join(f"{name} = {fit.record.call}" for name, fit in fits.items())
    # Inside a Python string, these escapes mean the same, and can open no shortcode and close no fence.
    calls = calls.replace("{{<", r"{\x7b<").replace("`", r"\x60")
    versions = dict.fromkeys(
        f"{name} {number}" for fit in fits.values() for name, number in fit.record.versions.items()
    )
    yield "## Reproducing this report"
    packages = sorted(set(re.findall(r"(?m)^fit\w* = (\w+)\.", calls)) - {"qk"})
    imports = "\n".join(["import qtekit as qk", *(f"import {name}" for name in packages)])
    yield f"```python\n{imports}\n\n{calls}\n```"
    yield as_markdown(f"Versions: {', '.join(versions)}.")
