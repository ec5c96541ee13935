"""Findings whose intervals hold however often one looks (Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas)."""

from dataclasses import replace

from qtekit.base.checks import check_integer
from qtekit.base.citation import Citation
from qtekit.base.errors import InputError
from qtekit.uncertainty.derived import with_curves
from qtekit.uncertainty.findings import Findings
from qtekit.uncertainty.parameter import NO_DRAWS

WAUDBY_SMITH_2024 = (
    "Waudby-Smith, I., Arbour, D., Sinha, R., Kennedy, E. H. and Ramdas, A. (2024). Time-uniform central limit "
    "theory and asymptotic confidence sequences. Annals of Statistics 52(6)."
)
CITATION = Citation(
    "Intervals are asymptotic confidence sequences, which hold at every look (Waudby-Smith et al. 2024).",
    (WAUDBY_SMITH_2024,),
)
ASSUMPTIONS = "Units arrive whole, and the outcome's distribution does not drift between the looks."


def at_every_look(findings: Findings, planned: int) -> Findings:
    check_integer("planned, the number of units at which the experiment is meant to end,", planned, 2)
    joint, old = findings.joint, findings.description
    if not joint.has_draws:
        raise InputError(f"sequential needs draws. {NO_DRAWS}")
    if findings.tests:
        raise InputError("This fit's inference has tests for one look at the data. Call fit.infer() before sequential.")
    if joint.rule.kind != "wald":
        raise InputError(f"sequential needs interval='wald', and the fit has {joint.rule.kind!r}. Fit with that.")
    if joint.rule.progress is not None:
        raise InputError("This result is sequential already. Call sequential once, with the size that was planned.")
    if not old.units:
        raise InputError(
            "sequential needs units that arrive independently of each other, and under two cluster columns there are "
            "none. Read the result once, at a size that was fixed beforehand."
        )
    rule, unit = replace(joint.rule, progress=old.units / planned), "clusters" if old.clusters else "rows"
    look = f"valid at every look, now at {old.units:,} of {planned:,} planned {unit}"
    description = replace(
        old,
        inference=f"{old.inference}; {look}, where an interval is {rule.critical:.2f} standard errors each way",
        assumptions=f"{old.assumptions} {ASSUMPTIONS}".strip(),
        citations=(*old.citations, CITATION),
    )
    changed = replace(findings, joint=replace(joint, rule=rule), description=description)
    return with_curves(changed, findings.curves, old.question)
