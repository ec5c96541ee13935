"""Builds the site into _site, and checks its links. It works on a copy, as Quarto writes outputs into notebooks."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import unquote

ROOT = Path(__file__).resolve().parents[1]


def broken_links(site: Path) -> list[str]:
    broken = []
    for page in site.rglob("*.html"):
        text = re.sub(r"(?s)(<script[^>]*>).*?</script>", r"\1", page.read_text("utf-8"))
        for link, anchor in re.findall(r' (?:href|src)="(?![a-z]+:)([^"#]*)#?([^"]*)"', text):
            target = page.parent / unquote(link) if link else page
            if not target.exists() or (anchor and f'id="{anchor}"' not in target.read_text("utf-8")):
                broken.append(f"{page.relative_to(site)}: {link}#{anchor}")
    return broken


def main() -> None:
    if shutil.which("quarto") is None:
        sys.exit("The site needs Quarto: https://quarto.org/docs/get-started/")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in ("docs", "notebooks"):
            shutil.copytree(ROOT / name, copy / name)
        for name in ("_quarto.yml", "index.md"):
            shutil.copy(ROOT / name, copy)
        environment = {**os.environ, "QUARTO_PYTHON": sys.executable}
        for words in ([sys.executable, "-m", "quartodoc", "build"], ["quarto", "render"]):
            done = subprocess.run(words, cwd=copy, env=environment, capture_output=True, text=True, check=False)
            if done.returncode:
                sys.exit(done.stdout + done.stderr)
        shutil.rmtree(ROOT / "_site", ignore_errors=True)
        shutil.copytree(copy / "_site", ROOT / "_site")
    if broken := broken_links(ROOT / "_site"):
        sys.exit("\n".join(["Broken links:", *broken]))
    print(f"The site is in {ROOT / '_site'}")


if __name__ == "__main__":
    main()
