"""The finished replicates of a study, in a file that grows by one line of JSON for each."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from qtekit.base.errors import InputError, listed
from qtekit.base.writing import destination, write

Output: TypeAlias = pd.DataFrame | str
_FORMAT = "qtekit checkpoint 1"


@dataclass(frozen=True)
class Checkpoint:
    """The first line says what the study is. `lines` holds the whole lines that were there."""

    path: Path
    lines: list[Any]

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> Checkpoint:
        path = destination(location, "checkpoint")
        raw = path.read_bytes() if path.exists() else b""
        try:
            lines = [json.loads(line) for line in raw.split(b"\n")[:-1]]  # a line that was cut off has no end
            if raw and lines[0]["format"] != _FORMAT:
                raise ValueError
        except (ValueError, LookupError, TypeError):
            raise InputError(
                f"checkpoint: {str(location)!r} is damaged, or is no checkpoint. Name a new file."
            ) from None
        return cls(path, lines)

    @property
    def seed(self) -> int | None:
        return self.lines[0]["seed"] if self.lines else None

    def resume(self, study: dict[str, Any]) -> dict[int, Output]:
        """Return the finished replicates, if they belong to this study."""
        head = {"format": _FORMAT, **study}
        changed = [key for key in head if self.lines and self.lines[0].get(key) != head[key]]
        if changed:
            raise InputError(
                f"checkpoint: {str(self.path)!r} is of a study with another {listed(changed)}. Name a new file."
            )
        write(self.path, "".join(f"{json.dumps(line)}\n" for line in [head, *self.lines[1:]]).encode())
        return {index: output if isinstance(output, str) else pd.DataFrame(output) for index, output in self.lines[1:]}

    def add(self, index: int, output: Output) -> None:
        with self.path.open("a", encoding="utf-8") as stream:
            stream.write(json.dumps([index, output if isinstance(output, str) else output.to_dict("list")]) + "\n")
