"""Writes a file whole or not at all."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from qtekit.base.errors import InputError, listed

_LONGEST_SHOWN = 200


def shown_path(path: str | os.PathLike[str]) -> str:
    text = str(path)
    return repr(text if len(text) <= _LONGEST_SHOWN else f"{text[:60]}...")


def expanded(path: str | os.PathLike[str]) -> Path:
    """With ~ as the home folder. A name such as ~$a.xlsx, or a ~ where there is no home, stays as it is."""
    with suppress(RuntimeError, ValueError):
        return Path(path).expanduser()
    return Path(path)


def destination(path: str | os.PathLike[str], argument: str, suffixes: tuple[str, ...] = ()) -> Path:
    """Check a path before any work is done for it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{argument} must be the path of a file; got {path!r}.")
    found = expanded(path)
    if suffixes and found.suffix.lower() not in suffixes:
        raise InputError(f"{argument} must end in one of {listed(suffixes)}; got {shown_path(path)}.")
    try:
        fault = _fault(found.resolve())
    except (OSError, ValueError, RuntimeError) as error:  # a name that is too long, a null, or a circle of links
        fault = f"is no usable path ({getattr(error, 'strerror', None) or error})"
    if fault:
        raise InputError(
            f"{argument}: {shown_path(path)} {fault}. Name a file in an existing folder that you may write to."
        )
    return found


def _fault(target: Path) -> str:
    if target.is_dir():
        return "is a folder"
    if not target.parent.is_dir():
        return "is in a folder that does not exist"
    if target.exists() and not os.access(target, os.W_OK):
        return "is read-only"
    is_device = target.exists() and not target.is_file()
    return (
        "" if is_device or os.access(target.parent, os.W_OK | os.X_OK) else "is in a folder that cannot be written to"
    )


def write(path: Path, content: bytes) -> None:
    """An interruption leaves the old file, or none. A file keeps its permissions, and a link its target."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(content)
        else:
            _replace(path.resolve(), content)
    except OSError as error:
        raise InputError(f"{shown_path(path)} cannot be written: {error.strerror}.") from error


def _replace(target: Path, content: bytes) -> None:
    draft, is_new = target.with_name(f".{secrets.token_hex(8)}.part"), not target.exists()
    try:
        # The draft of an existing file is private until it has that file's own permissions.
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o666 if is_new else 0o600)) as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if not is_new:
            with suppress(PermissionError, AttributeError):  # only some users, and not Windows, can give a file away
                os.chown(draft, target.stat().st_uid if os.geteuid() == 0 else -1, target.stat().st_gid)
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
