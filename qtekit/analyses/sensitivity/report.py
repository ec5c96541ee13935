"""The section of a report on hidden confounding."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from qtekit.analyses.sensitivity.bounds import refusal
from qtekit.analyses.sensitivity.output import sensitivity_panels, sentence
from qtekit.analyses.sensitivity.result import USUAL_GAMMAS, Sensitivity, sensitivity_of
from qtekit.base.citation import Citation
from qtekit.fitting.problem import Problem
from qtekit.output.escaping import as_markdown
from qtekit.output.plots.multiples import draw_multiples, size_of
from qtekit.output.reports.manuscript import Pictures, Section, frame_as_markdown
from qtekit.uncertainty.findings import Findings

MOST_CURVES = 3  # that are told and drawn; the table has all
MOST_BENCHMARKS = 50  # covariates, for which the propensity is still fitted again
TAN_2006 = (
    "Tan, Z. (2006). A distributional approach for causal inference using propensity scores. Journal of the American "
    "Statistical Association 101(476)."
)
DORN_2025 = (
    "Dorn, J., Guo, K. and Kallus, N. (2025). Doubly-valid/doubly-sharp sensitivity analysis for causal inference with "
    "unmeasured confounding. Journal of the American Statistical Association 120."
)
CITATION = Citation(
    "Sensitivity to hidden confounding follows the marginal sensitivity model (Tan 2006), with sharp, debiased "
    "bounds (Dorn et al. 2025).",
    (TAN_2006, DORN_2025),
)
_HEADING = "## Hidden confounding"
_CAPTION = "Bounds on the effect, if hidden causes change the odds of treatment by at most gamma."


def report_sections(problem: Problem | None, findings: Findings) -> list[Section]:
    """The analysis of an observational fit, or why it has none. A fit that adjusts for nothing gets no word."""
    if not findings.description.facts.assumes_no_confounding:
        return []
    if reason := refusal(problem, findings):
        return [
            Section(lambda pictures: [_HEADING, as_markdown(f"This report has no sensitivity analysis: {reason}.")])
        ]
    return [Section(partial(_paragraphs, findings, sensitivity_of(problem, findings, USUAL_GAMMAS)), (CITATION,))]


def _paragraphs(fit: Findings, found: Sensitivity, pictures: Pictures) -> Iterator[str]:
    bounds, breakdown = found.table(), found.breakdown()
    benchmarks = found.benchmarks() if len(fit.description.controls or ()) <= MOST_BENCHMARKS else pd.DataFrame()
    level = min(fit.levels, key=lambda each: abs(each - 0.5))
    shown = replace(fit, curves=fit.curves[:MOST_CURVES])
    yield _HEADING
    yield from (as_markdown(sentence(shown, each, level, breakdown, benchmarks)) for each in shown.curves)
    panels = sensitivity_panels(shown, bounds)
    yield pictures.add("sensitivity", _CAPTION, partial(draw_multiples, panels=panels), size_of(panels))
    names = {"breakdown_estimate": "Gamma for the estimate", "breakdown_interval": "Gamma for the interval"}
    table = breakdown.drop(columns=["effect", "estimate"]).dropna(axis=1).round(dict.fromkeys(names, 2))
    yield frame_as_markdown(table.rename(columns=lambda name: names.get(name, name.capitalize())))
