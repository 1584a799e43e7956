"""Python classes for C++ plugins: the three shipped ones, and those from `bind_plugin`."""

import re
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from handoff import _core
from handoff._core import plugins, replica
from handoff._lazy import public
from handoff._model import operations
from handoff._model.monoid import BaseMonoid, BytesLike, V
from handoff._model.operations import Operations
from handoff._model.replica import BaseReplica
from handoff._model.types import PluginClass

_Self = TypeVar("_Self", bound="PluginReplica[Any]")


class _PluginMonoid(BaseMonoid[Any]):
    def __init__(self, plugin: "type[PluginReplica[Any]]") -> None:
        super().__init__(plugin._data_type.monoid)
        self._plugin = plugin
        self._has_users_plugin = plugin.__module__ != __name__

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._plugin, "monoid")

    def __repr__(self) -> str:
        return f"{self._plugin.__name__}.monoid"


class PluginReplica(BaseReplica[V], PluginClass):
    """Base of the plugin classes. Each names a type, and its instances are replicas.

    Args:
        id: 1 to 255 bytes of text that no other node ever uses. Left out, a fresh random one.
        tier: 0 for a root. Values move to lower tiers, and only roots are remembered for ever.
    """

    def __init_subclass__(cls, data_type: _core.DataType | None = None) -> None:
        super().__init_subclass__()
        if data_type is not None:
            cls._data_type = data_type
            cls._operations = next(base for base in cls.__bases__ if issubclass(base, Operations))
            cls.monoid = _PluginMonoid(cls)

    def __init__(self, id: str | None = None, tier: int = 0) -> None:
        super().__init__(type(self), id, tier)

    @classmethod
    def from_bytes(
        cls: type[_Self], data: BytesLike, /, *, max_bytes: int = replica.MAX_BYTES
    ) -> _Self:
        """Return the replica that `to_bytes` wrote, or raise `DecodeError`."""
        return cls._decode(data, cls, max_bytes)


@public
class Counter(PluginReplica[int], operations.CounterOperations, data_type=plugins.counter):
    """A count that only goes up. An event is an amount.

    A count sticks at 2**64 - 1, and to read it then raises `CountOverflow`.

    Example:
        >>> clicks = Counter("c", tier=1)
        >>> clicks.incr(9)
        >>> clicks.value
        9
    """


@public
class PNCounter(PluginReplica[int], operations.PNCounterOperations, data_type=plugins.pn_counter):
    """A count that goes up and down. An event is a signed amount.

    A read is the difference of two lower bounds, so until the network settles it may lie on either
    side of the total. One that does not fit a signed 64-bit integer raises `CountOverflow`.
    """


@public
class CounterMap(
    PluginReplica[dict[str, int]], operations.CounterMapOperations, data_type=plugins.counter_map
):
    """A count for each key. An event is a key.

    Example:
        >>> hits = CounterMap("m", tier=1)
        >>> hits.incr_many(["/a", "/b", "/a"])
        >>> hits["/a"], hits["absent"]
        (2, 0)
    """


def get_include() -> str:
    """Return the directory of the C++ headers that were installed with this package."""
    return str(Path(__file__).parents[1] / "include")


def get_cmake_dir() -> str:
    """Return the directory that CMake's ``find_package(handoff)`` needs as ``handoff_DIR``."""
    return str(Path(__file__).parents[1] / "cmake")


# bind_plugin calls these two by name, from modules that may be older than this package.


def check_abi(module: str, abi: str) -> None:
    """Raise ImportError unless a module built for `abi` can share C++ objects with this package."""
    if abi == _core.ABI:
        return
    problem = "for another handoff or C++ library. Rebuild it against the installed handoff"
    theirs, ours = (re.findall(r"pybind11_internals_v(\d+)", text) for text in (abi, _core.ABI))
    if ours and theirs != ours:
        version = ".".join(map(str, _core.PYBIND11))
        problem = (
            "with a pybind11 that does not share its internals with handoff's. "
            f"Rebuild it with pybind11=={version}"
        )
    raise ImportError(
        f"{module} was built {problem}.\n  {module} has: {abi}\n  handoff has: {_core.ABI}",
        name=module,
    )


def make_class(data_type: _core.DataType, module: str, name: str, doc: str) -> type:
    """Return a replica class with a method for each of a plugin's operations and reads."""
    methods: dict[str, Any] = {}
    for hook, docs in (("_apply", data_type.operations), ("_query", data_type.reads)):
        for method, text in docs.items():
            taken = method in methods or method == "monoid" or hasattr(PluginReplica, method)
            if taken and method not in operations.REPLACEABLE:
                raise ValueError(f"plugin {data_type.name!r}: the method name {method!r} is taken")
            methods[method] = _forward(hook, name, method, text)
    mixin = type(f"{name}Operations", (Operations,), {**methods, "__module__": module})
    return types.new_class(
        name,
        (PluginReplica, mixin),
        {"data_type": data_type},
        lambda namespace: namespace.update(methods, __module__=module, __doc__=doc or None),
    )


def _forward(hook: str, owner: str, name: str, doc: str) -> Callable[..., Any]:
    def method(self: Operations, *arguments: object) -> Any:
        return getattr(self, hook)(name, *arguments)

    method.__name__, method.__qualname__, method.__doc__ = name, f"{owner}.{name}", doc
    return method
