"""Writes a report, through Quarto."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from qtekit.base.errors import InputError, QtekitError
from qtekit.base.notices import Notice, announce
from qtekit.base.writing import destination, write
from qtekit.output.plots.axes import figure_bytes
from qtekit.output.reports.manuscript import Figures

FORMATS = {".html": "html", ".pdf": "typst", ".docx": "docx", ".qmd": ""}
MOST_SECONDS = 600
Composer = Callable[[str], tuple[str, Figures]]  # from the name of the figures' folder to the source and its figures


def report_path(location: str | os.PathLike[str]) -> Path:
    return destination(location, "A report's path", tuple(FORMATS))


def write_report(path: Path, compose: Composer) -> Path:
    kind, quarto = FORMATS[path.suffix.lower()], shutil.which(os.environ.get("QUARTO_PATH", "quarto"))
    if not kind:
        return _write_source(compose, path)
    if quarto is None:
        # The user did not ask for this file, so an edited one of that name must survive.
        endings = ("", *(f"-{number}" for number in range(2, 10_000)))
        names = (path.with_name(f"{path.stem}{ending}.qmd") for ending in endings)
        source = _write_source(compose, next(name for name in names if not name.exists()))
        message = (
            f"Quarto is not installed, so the report's source was written to {str(source)!r}. Get Quarto from "
            f"https://quarto.org/docs/get-started/ and run: quarto render {source.name} --to {kind}"
        )
        announce([Notice("no_quarto", message)])
        return source
    with tempfile.TemporaryDirectory() as folder:
        source = _write_source(compose, Path(folder) / "report.qmd")
        _render(quarto, source, kind)
        write(path, source.with_suffix(path.suffix.lower()).read_bytes())
    return path


def _write_source(compose: Composer, path: Path) -> Path:
    folder = path.with_name(re.sub(r"[^\w-]", "_", path.stem) + "_figures")
    text, figures = compose(folder.name)
    pictures = {name: figure_bytes(make(), "png") for name, make in figures.items()}
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {str(folder)!r} for the figures cannot be made: {error.strerror}.") from error
    for name, content in pictures.items():
        write(folder / f"{name}.png", content)
    write(path, text.encode())
    return path


def _render(quarto: str, source: Path, kind: str) -> None:
    command = [quarto, "render", source.name, "--to", kind, "--no-execute"]
    try:
        done = subprocess.run(
            command, cwd=source.parent, capture_output=True, encoding="utf-8", errors="replace", timeout=MOST_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise QtekitError(f"Quarto could not be run ({error}). Write the report as .qmd, and render that.") from error
    if done.returncode:
        raise QtekitError(f"Quarto failed: {done.stderr.strip()[-600:]}\nWrite the report as .qmd, and render that.")
