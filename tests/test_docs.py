import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_link_between_pages_leads_to_a_file():
    links = [(page, link) for page in PAGES for link in re.findall(r"]\(([^):#]+)[)#]", page.read_text("utf-8"))]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", ["validation", "speed"])
def test_generated_pages_show_the_stored_figures(page, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks import pages

    assert (ROOT / "docs" / f"{page}.md").read_text("utf-8") == pages.text(page, ROOT)
