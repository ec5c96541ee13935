"""Writes a file whole or not at all."""

from __future__ import annotations

import os
import secrets
from pathlib import Path

from qtekit.base.errors import InputError, listed


def destination(path: str | os.PathLike[str], argument: str, suffixes: tuple[str, ...] = ()) -> Path:
    """Check a path before any work is done for it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{argument} must be the path of a file; got {path!r}.")
    found = Path(path).expanduser()
    if suffixes and found.suffix.lower() not in suffixes:
        raise InputError(f"{argument} must end in one of {listed(suffixes)}; got {str(path)!r}.")
    if found.is_dir() or not found.parent.is_dir():
        fault = "is a folder" if found.is_dir() else "is in a folder that does not exist"
        raise InputError(f"{argument}: {str(path)!r} {fault}. Name a file in an existing folder.")
    return found


def write(path: Path, content: bytes) -> None:
    """An interruption leaves the old file, or none."""
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{str(path)!r} cannot be written: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)
