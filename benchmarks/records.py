"""Records what each stored result depended on, and tells which results older code gave.

A result is stale when the code of its benchmark has changed, or when the package's numbers have. Those numbers are
known by the fixed fits in `tests/promises`. A timing is also stale after any change to the package's code.
"""

import ast
import datetime
import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks.headlines import Benchmark

# Every benchmark imports this module, so a change to it would make every result stale.
SHARED_BY_ALL = "benchmarks.common"
# A refactor can move the last digits of a fixed fit.
DIGITS, DECIMALS = 6, 9


@dataclass(frozen=True)
class Checkout:
    """Digests of the files under `root`, and the records stored there."""

    root: Path

    def record(self, benchmark: Benchmark, seconds: float | None, date: datetime.date | None = None) -> None:
        """Notes that this checkout gave the benchmark's result. Results share one copy of equal fixed fits."""
        stored, fits = self._stored(), " ".join(sorted(self._fixed_fits))
        stored["fixed fits"][_digest(fits)] = fits
        stored["results"][benchmark.name] = {
            "date": (date or datetime.date.today()).isoformat(),
            "cpu seconds": None if seconds is None else round(seconds),
            "code": self._code_of(benchmark),
            "fixed fits": _digest(fits),
            **({"package": self._package} if benchmark.is_timing else {}),
        }
        in_use = {each["fixed fits"] for each in stored["results"].values()}
        stored["fixed fits"] = {key: stored["fixed fits"][key] for key in in_use}
        self._path.write_text(json.dumps(stored, indent=1, sort_keys=True) + "\n", encoding="utf-8")

    def stale(self, benchmarks: Iterable[Benchmark]) -> dict[str, str]:
        """The reason for each stored result that is stale."""
        stored = self._stored()
        with_result = [each for each in benchmarks if each.path(self.root).exists()]
        reasons = {each.name: "; ".join(self._reasons(each, stored)) for each in with_result}
        return {name: reason for name, reason in reasons.items() if reason}

    def _reasons(self, benchmark: Benchmark, stored: dict[str, Any]) -> Iterator[str]:
        record = stored["results"].get(benchmark.name)
        if record is None:
            yield "there is no record of the code that gave it"
            return
        if record["code"] != self._code_of(benchmark):
            yield "the benchmark's code has changed"
        if not set(stored["fixed fits"][record["fixed fits"]].split()) <= self._fixed_fits:
            yield "the package's numbers have changed"
        if benchmark.is_timing and record.get("package") != self._package:
            yield "the package's code has changed"

    @property
    def _path(self) -> Path:
        return self.root / "benchmarks" / "results" / "records.json"

    def _stored(self) -> dict[str, Any]:
        return json.loads(self._path.read_text("utf-8")) if self._path.exists() else {"fixed fits": {}, "results": {}}

    @cached_property
    def _fixed_fits(self) -> set[str]:
        """A digest of each fit's numbers. A fit that is added or renamed leaves the others' digests in the set."""
        text = (self.root / "tests" / "promises" / "fixed_fits.json").read_text("utf-8")
        fits = json.loads(text, parse_float=lambda number: f"{round(float(number), DECIMALS):z.{DIGITS}g}")
        return {_digest(json.dumps(fit, sort_keys=True)) for fit in fits.values()}

    @cached_property
    def _package(self) -> str:
        paths = [path for folder in ("qtekit", "plugins") for path in (self.root / folder).rglob("*.py")]
        return _digest_of_code(_tree(path) for path in paths)

    def _code_of(self, benchmark: Benchmark) -> str:
        """A digest of its module, and of the modules in `benchmarks` that hold its designs and helpers."""
        trees, waiting = {}, [benchmark.function.__module__]
        while waiting:
            module = waiting.pop()
            path = self.root / f"{module.replace('.', '/')}.py"
            if module.startswith("benchmarks.") and module not in {*trees, SHARED_BY_ALL} and path.exists():
                trees[module] = _tree(path)
                waiting += _imported(trees[module])
        return _digest_of_code(trees.values())


def _tree(path: Path) -> ast.Module:
    return ast.parse(path.read_text("utf-8"))


def _imported(tree: ast.Module) -> Iterator[str]:
    """The names that may be modules which this one imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module or "", *(f"{node.module}.{each.name}" for each in node.names))
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def _digest_of_code(trees: Iterable[ast.Module]) -> str:
    return _digest(" ".join(sorted(_digest(_code(tree)) for tree in trees)))


def _code(node: Any) -> str:
    """A syntax tree as text, without docstrings and imports. `ast.dump` would differ between versions of Python."""
    if isinstance(node, list):
        return ",".join(_code(each) for each in node if not _is_docstring_or_import(each))
    if isinstance(node, ast.AST):
        fields = [(name, _code(value)) for name, value in ast.iter_fields(node) if value is not None]
        return f"{type(node).__name__}({' '.join(f'{name}={code}' for name, code in fields if code)})"
    return ascii(node)


def _is_docstring_or_import(node: Any) -> bool:
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or isinstance(node, ast.Import | ast.ImportFrom)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
