"""Writes the reference page of each call for an effect.

Such a call takes its shared keywords as `**options`. quartodoc reads the source, and so would list none of them.
These pages come from the signature and the help that the call has at run time, which spell out every one.
"""

import inspect
import re
import textwrap

import qtekit as qk

CALLS = ("qte", "mediation", "survivor", "longitudinal", "complier", "dose_response", "estimate")
CALLS += ("did", "discontinuity", "decompose", "rif")


def page_of(name: str) -> str:
    call = getattr(qk, name)
    opening, *rest = re.split(r"(?m)^(Args|Returns|Examples):\n", inspect.getdoc(call))
    sections = {title: textwrap.dedent(text).strip() for title, text in zip(rest[::2], rest[1::2], strict=True)}
    helps = dict(re.findall(r"(?ms)^(\w+): (.*?)(?=^\w+: |\Z)", sections["Args"]))
    parameters = inspect.signature(call).parameters.values()
    written = {each.name: each.name + f"={each.default!r}" * (each.default is not each.empty) for each in parameters}
    words = list(written.values())
    words.insert(sum(each.kind is not each.KEYWORD_ONLY for each in parameters), "*")
    signature = textwrap.fill(", ".join(words), 76, initial_indent="    ", subsequent_indent="    ")
    parts = [f"# {name} {{#qtekit.{name}}}", opening.strip(), f"```python\nqk.{name}(\n{signature}\n)\n```"]
    parts += ["## Parameters", *(f"`{text}`\n:   {' '.join(helps[key].split())}" for key, text in written.items())]
    examples = re.sub(r"(?m)^>>>.*(?:\n.+)*", r"```python\n\g<0>\n```", sections["Examples"])
    return "\n\n".join([*parts, "## Returns", sections["Returns"], "## Examples", examples]) + "\n"
