"""Finds plugins through entry points, and imports only the one that is asked for."""

from __future__ import annotations

import importlib
import inspect
import site
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any

from qtekit.base.errors import InputError, PluginError, listed, suggestion

if TYPE_CHECKING:
    import pandas as pd

GROUPS = ("propensity", "outcome_model", "inference")
QUESTIONS = "question"


def plugins() -> pd.DataFrame:
    """List the installed plugins, without importing any.

    Returns:
        A frame with one row for each plugin, and the columns `group`, `name`, `package` and `object`.

    Examples:
        >>> print(*qk.plugins().query("package == 'qtekit' and group == 'inference'")["name"])
        bootstrap eif firpo gradient ipw_bootstrap posterior randomisation two_stage weighted
    """
    import pandas as pd

    _refresh()
    groups = (*GROUPS, QUESTIONS)
    rows = [(group, point.name, _package(point), point.value) for group in groups for point in _points(group)]
    return pd.DataFrame(rows, columns=["group", "name", "package", "object"])


def build(group: str, name: str, settings: dict[str, Any]) -> Any:
    factory = load(group, name)
    parameters = inspect.signature(factory).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if not takes_any and (unknown := [setting for setting in settings if setting not in parameters]):
        hint = suggestion(unknown[0], parameters)
        raise InputError(f"The {group} plugin {name!r} has no setting {unknown[0]!r}. {hint}")
    return factory(**settings)


def load(group: str, name: str) -> Any:
    point = _find(group, name)
    try:
        return _load(point)
    except MemoryError:
        raise
    except Exception as error:
        raise PluginError(
            f"The {group} plugin {name!r} from the package {_package(point)!r} cannot be loaded "
            f"({type(error).__name__}: {error}). Reinstall that package, or choose another plugin."
        ) from error


def names(group: str) -> list[str]:
    return [point.name for point in _points(group)]


def name_of(plugin: object) -> str:
    """Return the registered name of an object's class, or else the name of the class."""
    kind = type(plugin)
    target = f"{kind.__module__}:{kind.__qualname__}"
    found = [point.name for group in GROUPS for point in _points(group) if point.value == target]
    return found[0] if found else kind.__name__


def group_of(choice: object) -> str | None:
    """The group of a plugin's name or object. A name in several counts as an outcome model."""
    target = f"{type(choice).__module__}:{type(choice).__qualname__}"
    keys = {group: [key for point in _points(group) for key in (point.name, point.value)] for group in GROUPS[::-1]}
    return next((group for group in keys if (choice if isinstance(choice, str) else target) in keys[group]), None)


def own_plugin(name: str) -> Any:
    """The class of the one plugin of this name that ships with qtekit, or else None."""
    found = [
        point for group in GROUPS for point in _points(group) if point.name == name and _package(point) == "qtekit"
    ]
    return _load(found[0]) if len(found) == 1 else None


def _load(point: EntryPoint) -> Any:
    try:
        return point.load()
    except ModuleNotFoundError:
        # An editable install made while Python was running has a path file that has not been read.
        if point.dist is not None:
            site.addsitedir(str(point.dist.locate_file("")))
        importlib.invalidate_caches()
        return point.load()


def _find(group: str, name: str) -> EntryPoint:
    if all(point.name != name for point in _points(group)):
        _refresh()  # it may have been installed while a notebook was running
    found = [point for point in _points(group) if point.name == name]
    if not found:
        raise PluginError(f"There is no {group} plugin {name!r}. {suggestion(name, (p.name for p in _points(group)))}")
    if len(found) > 1:
        packages = listed(_package(point) for point in found)
        raise PluginError(f"The packages {packages} each offer a {group} plugin {name!r}. Uninstall all but one.")
    return found[0]


@cache
def _points(group: str) -> tuple[EntryPoint, ...]:
    return tuple(sorted(entry_points(group=f"qtekit.{group}"), key=lambda point: point.name))


def _refresh() -> None:
    importlib.invalidate_caches()
    _points.cache_clear()


def _package(point: EntryPoint) -> str:
    return point.dist.name if point.dist else "unknown"
