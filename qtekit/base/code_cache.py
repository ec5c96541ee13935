"""Keeps numba's machine code on disk. The cache only saves time, so none of its failures stops a fit."""

from __future__ import annotations

import hashlib
import inspect
import os
import pickle
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core import caching, config
from numba.misc.appdirs import AppDirs

_CONSTANTS = (int, float, complex, str, bytes, np.generic, np.ndarray)
_SOURCES: dict[str, bytes] = {}


def cache_for(function: Callable[..., Any]) -> Any:
    """The cache of a function. Where no folder can be written, the machine code lasts as long as the process."""
    # Read the file now, as an update on disk may come before the function's first call.
    _SOURCES[function.__code__.co_filename] = _read(function.__code__.co_filename)
    try:
        return _Cache(function)
    except RuntimeError:  # numba's way to say that no locator has a folder
        return caching.NullCache()


def private_folder() -> Path | None:
    """A folder of this user alone among the temporary files. Whoever can write to a cache can run code in a fit."""
    if not hasattr(os, "geteuid"):
        return None
    with suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"qtekit-{os.geteuid()}"
        parent = folder.parent.stat()
        if parent.st_uid not in (0, os.geteuid()) or (parent.st_mode & 0o022 and not parent.st_mode & stat.S_ISVTX):
            return None  # another user could swap the folder after the check
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not status.st_mode & 0o077:
            return folder
    return None


def _folders(file: str) -> Iterator[Path]:
    """Numba's own three places in its order, and then ours."""
    part = caching._CacheLocator.get_suitable_cache_subpath(file)
    if chosen := getattr(config, "CACHE_DIR", ""):
        yield Path(chosen, part)
    yield Path(file).parent / "__pycache__"
    if (home := Path(AppDirs("numba", False).user_cache_dir)).is_absolute():  # without a home it starts with "~"
        yield home / part
    if private := private_folder():
        yield private / part


class _Locator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], file: str, folder: Path) -> None:
        self._py_file, self._lineno, self._folder = file, function.__code__.co_firstlineno, folder

    def get_cache_path(self) -> str:
        return str(self._folder)

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> _Locator | None:
        for folder in _folders(file) if Path(file).is_file() else ():
            with suppress(OSError):
                locator = cls(function, file, folder)
                locator.ensure_cache_path()
                return locator
        return None


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), fingerprint(self._py_func))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file, or one that names a class which an update removed
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged file that could not be replaced
            super().save_overload(signature, result)


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of all that numba builds into a function's machine code: its file, what it calls, and its constants."""
    digest = hashlib.sha256()
    for part in _parts(function, (), set()):
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[bytes]:
    """`names` are those that the calling code spells, and so the only attributes that it can take from a module."""
    if isinstance(value, ModuleType):
        if (value, names) not in seen:
            seen.add((value, names))
            yield from _parts(_named(vars(value), names), names, seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, _CONSTANTS):
        yield pickle.dumps(value)
    elif isinstance(value, type):
        yield repr(getattr(value, "_fields", value.__name__)).encode()
    elif inspect.isfunction(function := getattr(value, "py_func", value)) and function not in seen:
        seen.add(function)
        yield from _function_parts(function, seen)


def _function_parts(function: Any, seen: set[Any]) -> Iterator[bytes]:
    file, names = function.__code__.co_filename, _names(function.__code__)
    yield _SOURCES.get(file) or _read(file)
    if function.__module__ and function.__module__.partition(".")[0] not in ("numpy", "numba"):
        yield from _parts((_named(function.__globals__, names), function.__defaults__), names, seen)


def _named(namespace: dict[str, Any], names: tuple[str, ...]) -> tuple[Any, ...]:
    return tuple(namespace[name] for name in names if name in namespace)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)]
    return (*code.co_names, *inner)


def _read(file: str) -> bytes:
    with suppress(OSError):
        return hashlib.sha256(Path(file).read_bytes()).digest()
    return b""
