"""Wherever a type is asked for, a plugin class or a monoid will do."""

import contextlib
import importlib
import os
import sys
from typing import Any, ClassVar, TypeAlias, cast

from handoff import _core
from handoff._display.text import Shown
from handoff._lazy import load
from handoff._model.monoid import BaseMonoid
from handoff._model.operations import Operations


class PluginClass:
    """What makes a class, rather than its instances, name a type. See `PluginReplica`."""

    monoid: ClassVar[BaseMonoid[Any]]
    """The plugin's monoid. Its `of` takes one event, and its `read` gives a replica's `value`."""

    _data_type: ClassVar[_core.DataType]
    _operations: ClassVar[type[Operations]]


TypeLike: TypeAlias = type[PluginClass] | BaseMonoid[Any]

ENTRY_POINT_GROUP = "handoff.plugins"

_SHIPPED = {
    "counter": "handoff:Counter",
    "pn-counter": "handoff:PNCounter",
    "counter-map": "handoff:CounterMap",
    "prometheus": "handoff._export.client_metrics:TYPE",
}


def resolve(kind: TypeLike) -> _core.DataType:
    """Return the engine's form of a plugin class or a monoid: its monoid, events and reads."""
    if isinstance(kind, BaseMonoid):
        return _core.DataType(kind._core, kind._has_show)
    if isinstance(kind, type):
        if issubclass(kind, BaseMonoid):
            raise TypeError(f"expected a monoid, not its class: write {kind.__name__}(...)")
        data_type = getattr(kind, "_data_type", None)
        if isinstance(data_type, _core.DataType):
            return data_type
        found = f"the class {kind.__module__}.{kind.__qualname__}"
    else:
        found = f"an instance of {type(kind).__name__}"
    raise TypeError(f"expected a plugin class, such as handoff.Counter, or a monoid, not {found}")


def monoid_of(kind: TypeLike) -> BaseMonoid[Any]:
    """Return a monoid itself, or a plugin class's monoid."""
    if isinstance(kind, BaseMonoid):
        return kind
    resolve(kind)  # refuses what is neither
    return kind.monoid


def displayed(kind: TypeLike, value: Any) -> Any:
    """Return a value, or what prints in its place if a part of the monoid has a `show`."""
    if isinstance(kind, BaseMonoid) and kind._has_show:
        with contextlib.suppress(Exception):  # a display must not hide what it is about
            return Shown(kind._core.show(value))
    return value


def find_type(name: str) -> TypeLike:
    """Return the plugin class or monoid that the command line calls `name`.

    That is ``counter``, ``pn-counter``, ``counter-map``, ``prometheus``, an entry point in the
    group ``handoff.plugins``, or ``MODULE:NAME``. Raises ValueError if there is no such type.
    """
    find = load_object if name in _SHIPPED or ":" in name else _load_entry_point
    kind = cast("TypeLike", find(_SHIPPED.get(name, name)))
    try:
        resolve(kind)
    except TypeError as error:
        raise ValueError(f"{name!r} is not a type: {error}") from None
    return kind


def find_installed_type(name: str) -> TypeLike:
    """Like `find_type`, for a name that came from a server or a file and so must import nothing."""
    if ":" in name or (name not in _SHIPPED and name not in _entry_points().names):
        raise ValueError(f"the type {name!r} is not built in or installed: give it with --type")
    return find_type(name)


def load_object(reference: str) -> object:
    """Import ``MODULE:NAME``, looking last in the current directory.

    Raises ValueError if there is no such object. What the module itself raises passes through.
    """
    module, _, path = reference.partition(":")
    if not all(part.isidentifier() for part in path.split(".")) or not all(module.split(".")):
        raise ValueError(f"expected MODULE:NAME, such as my_types:tags, not {reference!r}")
    # It stays on the path, for the imports that the module's functions make later.
    if not {"", os.getcwd()} & set(sys.path):
        sys.path.append(os.getcwd())
    try:
        found: object = importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise
        hint = ": leave out .py" if module.endswith(".py") else ""
        raise ValueError(
            f"no module {module!r} is installed or in the current directory{hint}"
        ) from None
    for part in path.split("."):
        if not hasattr(found, part):
            raise ValueError(f"module {module!r} has no {path!r}")
        found = getattr(found, part)
    return found


def _entry_points() -> Any:
    return load("importlib.metadata").entry_points(group=ENTRY_POINT_GROUP)


def _load_entry_point(name: str) -> object:
    installed = _entry_points()
    matches = {entry.value: entry for entry in installed.select(name=name)}
    if not matches:
        known = ", ".join([*_SHIPPED, *sorted(installed.names - _SHIPPED.keys())])
        raise ValueError(f"unknown type {name!r}: use one of {known}, or MODULE:NAME")
    if len(matches) > 1:
        raise ValueError(f"several packages offer {name!r}: use one of {sorted(matches)}")
    return matches.popitem()[1].load()
