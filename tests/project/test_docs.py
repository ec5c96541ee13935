import json
import re
from pathlib import Path

import pytest

import qtekit as qk

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "index.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_link_between_pages_leads_to_a_file():
    links = [(page, link) for page in PAGES for link in re.findall(r"]\(([^):#]+)[)#]", page.read_text("utf-8"))]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", ["validation", "speed"])
def test_generated_pages_show_the_stored_figures(page, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks import pages

    assert (ROOT / "docs" / f"{page}.md").read_text("utf-8") == pages.text(page, ROOT)


def test_the_site_lists_every_page_and_every_public_name():
    listed = set(re.findall(r"- (\S+)", (ROOT / "_quarto.yml").read_text("utf-8")))
    pages = {path.relative_to(ROOT).as_posix() for path in [*PAGES[1:], *(ROOT / "notebooks").glob("*.ipynb")]}
    modules = ("datasets", "extend", "simulation", "testing")
    names = set(qk.__all__) - set(modules) | {
        f"{module}.{name}" for module in modules for name in getattr(qk, module).__all__
    }
    assert (pages | names) - listed == set()


def test_notebooks_keep_no_output_and_assert_their_findings():
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
        assert not any(cell["outputs"] for cell in cells), path
        assert any("assert " in line for cell in cells for line in cell["source"]), path
