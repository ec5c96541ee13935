import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest

import qtekit as qk

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "index.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_link_between_pages_leads_to_a_file():
    links = [(page, link) for page in PAGES for link in re.findall(r"]\(([^):#]+)[)#]", page.read_text("utf-8"))]
    assert links
    assert [link for page, link in links if not ((page.parent / link).exists() or "reference/" in link)] == []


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


def test_every_citation_is_in_the_bibliography_and_so_is_every_work_that_reports_cite():
    keys = set(re.findall(r"(?m)^@\w+\{(\w+),", (ROOT / "docs" / "references.bib").read_text("utf-8")))
    texts = [path.read_text("utf-8") for path in [*PAGES, *(ROOT / "notebooks").glob("*.ipynb")]]
    assert {key for text in texts for key in re.findall(r"#ref-(\w+)", text)} - keys == set()
    sources = [path.read_text("utf-8") for folder in ("qtekit", "plugins") for path in (ROOT / folder).rglob("*.py")]
    strings = [node.value for code in sources for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Constant)]
    cited = [text for text in strings if isinstance(text, str) and re.match(r"[\w -]+, [A-Z]\..* \(\d{4}\)\. ", text)]
    plain = [unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower() for text in cited]
    wanted = {re.sub("[ -]", "", text.split(",")[0]) + re.search(r"\((\d{4})\)", text)[1] for text in plain}
    assert len(wanted) > 20 and wanted - keys == set()


def test_the_page_of_a_call_lists_every_argument_with_its_default(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    from call_pages import page_of

    page = page_of("qte")
    assert re.findall(r"(?m)^`(\w+)(?:=.*)?`$", page) == list(inspect.signature(qk.qte).parameters)
    assert "`clip=0.01`\n:   The least value" in page and "**options" not in page


@pytest.mark.slow
def test_the_example_of_the_first_pages_runs_and_gives_the_numbers_that_they_quote():
    (code,) = {re.search(r"(?s)```python\n(.*?)```", page.read_text("utf-8"))[1] for page in PAGES[:2]}
    exec(code, names := {})
    for page in PAGES[:2]:
        quoted = re.search(
            r"median of assets by \\?\$([\d,]+).*?90th percentile by \\?\$([\d,]*\d)", page.read_text("utf-8"), re.S
        )
        found = [1000 * names["fit"].at(level).estimate for level in (0.5, 0.9)]
        assert [float(number.replace(",", "")) for number in quoted.groups()] == pytest.approx(found, rel=0.05)


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("quarto") is None, reason="needs Quarto")
def test_the_template_renders_with_its_numbers_in_the_text_and_no_noise(tmp_path):
    shutil.copy(ROOT / "templates" / "report.qmd", tmp_path)
    environment = {**os.environ, "QUARTO_PYTHON": sys.executable}
    words = ["quarto", "render", "report.qmd", "--to", "html", "--no-execute-daemon"]
    subprocess.run(words, cwd=tmp_path, env=environment, check=True, capture_output=True)
    text = " ".join((tmp_path / "report.html").read_text("utf-8").partition("<main")[2].partition("</main>")[0].split())
    assert re.search(r"median of assets is 4\.\d thousand dollars", text) and text.count("near a point mass (ties") == 1
    assert "%|" not in text and str(tmp_path) not in text
