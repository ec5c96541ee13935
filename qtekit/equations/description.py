"""How an estimand is shown: its words, and its plots. None of it changes a number."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qtekit.base.citation import Citation


@dataclass(frozen=True)
class Description:
    """An estimand in words.

    Attributes:
        question: What is estimated, as a title.
        method: The estimator, in a few words.
        outcome: The label of the outcome's axis.
        assumptions: What must hold for the estimate to be causal.
        warnings: What the estimand has to warn of in this sample.
        citations: What a report's paragraph on the methods says about it.
        population: Whom the effect is for, as in "the treated".
        outcomes: The words for each potential outcome in figures, by the name of its moment. "treated" and
            "control" are by default the arms of the role "treatment".
        measure: The words before the outcome on the axis of its effects.
        arms: The words for the classes 0 and 1 of its probabilities, where no column is assigned.
        panels: The labels whose values each get a panel in a figure, with the title for the curves that lack it.
        placebos: Where its placebo curves lie, as in "before the treatment".
        placebo_advice: How to get placebo curves, for a fit that has none.
        table_rows: Rows for the foot of a paper's table, by their title. One such as "Method" replaces the usual row.
        settings: What it settled from the data, as numbers, texts and lists. They are saved, and its plots get them.

    Examples:
        An estimand's `describe` returns one. Its `question` is the first line of the summary.

        >>> from qtekit.extend import Description
        >>> words = Description("Gap in birth weight, boys against girls", "difference of quantiles", outcome="Grams")
    """

    question: str
    method: str
    outcome: str
    assumptions: str = ""
    warnings: tuple[str, ...] = ()
    citations: tuple[Citation, ...] = ()
    population: str = ""
    outcomes: Mapping[str, str] = field(default_factory=dict)
    measure: str = "Effect on"
    arms: tuple[str, ...] = ("Control", "Treated")
    panels: Mapping[str, str] = field(default_factory=dict)
    placebos: str = "in the placebo curves"
    placebo_advice: str = ""
    table_rows: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Plot:
    """A kind of plot that an estimand adds to `fit.plot` and to reports. Outcomes and groups get a panel each.

    Attributes:
        draw: Takes a `Canvas`, and draws one panel.
        caption: A sentence for the report.
        table: The name of one of the estimand's own tables. By default it draws the table of the effects.
        along: The label that runs along the horizontal axis. A plot named "effect" replaces the usual one where this
            label has several numbers.
        by_level: Whether each quantile level gets a panel.

    Examples:
        >>> from qtekit.extend import Plot
        >>> def by_age(canvas):
        ...     canvas.intervals(canvas.rows, "age", "Estimate")
        ...     canvas.finish("Age")
        >>> plots = {"effect": Plot(by_age, "The effect at each age.", along="age", by_level=True)}
    """

    draw: Callable[[Any], None]
    caption: str
    table: str = ""
    along: str = ""
    by_level: bool = False
