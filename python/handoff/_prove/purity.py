"""Finds what could make a function give two answers: state, randomness, clocks and I/O.

To run every path proves nothing about such a function. So this reads the bytecode of all that the
functions can reach, and watches the data that they can reach. It errs towards doubt.
"""

import dataclasses
import dis
import functools
import gc
import itertools
import operator
import re
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

# Libraries whose answers follow from their arguments, but for the names in _IMPURE.
_PURE = {
    *("array", "base64", "binascii", "bisect", "blake2", "builtins", "cmath", "codecs"),
    *("collections", "copy", "datetime", "decimal", "fractions", "functools", "hashlib", "heapq"),
    *("ipaddress", "itertools", "json", "math", "md5", "numbers", "numpy", "operator", "sha1"),
    *("sha2", "sha256", "sha3", "sha512", "statistics", "string", "struct", "types"),
    *("unicodedata", "zlib"),
}
# Likewise, but their objects hold only what is their own business.
_CLOSED = {"abc", "dataclasses", "enum", "handoff", "logging", "pytest", "re", "typing", "warnings"}
_IMPURE = {
    "builtins": {"__import__", "eval", "exec", "globals", "hash", "id", "input", "open"},
    "datetime": {"now", "today", "utcnow"},
    "numpy": {"empty", "empty_like", "fromfile", "load", "loadtxt"},
}
# An operator calls any other such method without naming it.
_IDLE_METHODS = {
    *("__annotate_func__", "__annotations__", "__dataclass_fields__", "__dataclass_params__"),
    *("__dict__", "__hash__", "__orig_bases__", "__repr__", "__str__", "__weakref__"),
}
_MAX_FUNCTIONS = 500
_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, object, type(...))


def _library(module: object) -> str | None:
    """Return the library that a module is part of, or None if its code has to be read."""
    if not isinstance(module, str):
        return None
    if module.startswith("numpy.random"):
        return "numpy.random"
    top = module.partition(".")[0]
    known = top in sys.stdlib_module_names or top in ("numpy", "handoff", "_pytest")
    return top.lstrip("_") if known else None


class Purity:
    """Whether what `roots` can reach is free of state, so far.

    Args:
        expand: Returns further roots for an object of this package, such as a monoid.
    """

    def __init__(self, roots: Iterable[object], expand: Callable[[object], list[object]]) -> None:
        self.doubt = ""
        self.codes: set[types.CodeType] = set()
        """The user's own code."""
        self.tests_identity = False
        """Whether they may use ``is`` on two values."""
        self._expand = expand
        self._cache = ""
        self._seen: dict[int, object] = {}
        self._names: set[str] = set()  # any of which may be looked up in any of the owners
        self._owners: list[tuple[Any, set[str]]] = []
        self._watched: list[tuple[str, Callable[[], list[Any]], list[Any]]] = []
        self._unread: list[tuple[str, object]] = [("an object", root) for root in roots]
        while self._unread:
            while self._unread:
                self._read(*self._unread.pop())
            for owner, done in self._owners:
                if names := sorted(self._names - done):
                    self._read_attributes(owner, names)
                    done.update(names)
        classes = [thing for thing in self._seen.values() if isinstance(thing, type)]
        if self._cache and (loose := next(filter(_has_own_equality, classes), None)):
            self._distrust(
                f"keep state: the cache of {self._cache} may mix up values of {loose.__name__}, "
                "whose == need not compare every field"
            )
        self._calls = 0
        self._stride = 1 + sum(len(before) + 5 for *_, before in self._watched) // 50

    def after_call(self) -> None:
        """Look for a change, but less often the more there is to look at."""
        self._calls += 1
        if self._calls < 20 or self._calls % self._stride == 0:
            self.check()

    def check(self) -> str:
        """Look for a change, and return the doubt."""
        for name, look, before in () if self.doubt else self._watched:
            now = look()
            if len(now) != len(before) or not all(map(operator.is_, now, before)):
                buffers = all(type(item) is bytes for item in (*now, *before))
                if not buffers or now != before:
                    self._distrust(f"keep state: {name} changed while they ran")
        return self.doubt

    def _distrust(self, why: str) -> None:
        self.doubt = self.doubt or f"the monoid's functions {why}"

    def _distrust_use(self, name: str) -> None:
        self._distrust(f"use {name}, which may be random or keep state")

    def _watch(self, name: str, look: Callable[[], list[Any]]) -> None:
        before = look()
        self._watched.append((name, look, before))
        self._unread += [(name, item) for item in before if type(item) not in _ATOMS]

    def _watch_names(self, space: Any, names: Iterable[str]) -> None:
        for name in names:
            self._watch(name, lambda name=name: [space.get(name)])  # type: ignore[misc]

    def _read(self, name: str, thing: Any) -> None:
        if type(thing) in _ATOMS or id(thing) in self._seen:
            return
        self._seen[id(thing)] = thing
        if isinstance(thing, types.ModuleType):
            self._owners.append((thing, set()))
        elif isinstance(thing, type):
            self._read_class(thing)
        elif isinstance(thing, types.FunctionType):
            self._read_function(thing)
        elif isinstance(thing, types.BuiltinFunctionType):
            owner = thing.__self__
            if thing.__module__:
                self._trust(thing.__module__, thing.__name__)
            if owner is not None and not isinstance(owner, types.ModuleType):
                self._names.add(thing.__name__)
                self._unread.append((name, owner))
        else:
            self._read_instance(name, thing)

    def _trust(self, module: str, name: str) -> None:
        library = _library(module)
        self.tests_identity |= library == "operator" and name in ("is_", "is_not")
        if library not in _PURE | _CLOSED or name in _IMPURE.get(library or "", ()):
            self._distrust_use(name if library == "builtins" else f"{library or module}.{name}")

    def _read_class(self, kind: type) -> None:
        is_compiled = not kind.__flags__ & (1 << 9)  # Py_TPFLAGS_HEAPTYPE
        if _library(kind.__module__) or is_compiled:
            if kind.__module__ == "datetime":
                self._owners.append((kind, set()))
            elif kind.__module__ != "uuid" and not issubclass(kind, tuple):
                self._trust(kind.__module__, kind.__name__)
            return
        self._owners.append((kind, set()))
        methods = [name for name in vars(kind) if name.startswith("__")]
        self._watch_names(vars(kind), [name for name in methods if name not in _IDLE_METHODS])
        self._unread += [(kind.__name__, base) for base in kind.__bases__]

    def _read_attributes(self, owner: Any, names: list[str]) -> None:
        library = _library(owner.__module__ if isinstance(owner, type) else owner.__name__)
        if library is None:
            space = vars(owner)
            names = [name for name in names if name not in _IDLE_METHODS]
            self._watch(f"an attribute of {owner.__name__}", lambda: list(map(space.get, names)))
            return
        for name in names:
            if name in _IMPURE.get(library, ()) and hasattr(owner, name):
                self._distrust_use(f"{owner.__name__}.{name}")
            elif (library, name) == ("numpy", "random"):  # which is not loaded until it is used
                self._distrust_use("numpy.random")
            elif not isinstance(owner, type) and name in vars(owner) and name[:2] != "__":
                self._unread.append((name, vars(owner)[name]))

    def _read_function(self, function: types.FunctionType) -> None:
        name, module = function.__name__, function.__globals__.get("__name__")
        self._watch(f"an attribute of {name}", lambda: list(vars(function).values()))
        if module and _library(module):
            self._trust(module, name)
            return
        if len(self.codes) > _MAX_FUNCTIONS:
            self._distrust("reach too much code to rule out state")
            return
        self._unread.append((f"a default of {name}", function.__defaults__))
        self._unread.append((f"a default of {name}", function.__kwdefaults__))
        cells = function.__closure__ or ()
        for variable, cell in zip(function.__code__.co_freevars, cells, strict=True):
            self._watch(variable, functools.partial(gc.get_referents, cell))
        for code in _codes(function.__code__):
            self.codes.add(code)
            self._names |= {*code.co_names, *(c for c in code.co_consts if type(c) is str)}
            for step in dis.get_instructions(code):
                if step.opname == "IS_OP":
                    self.tests_identity |= code.co_name != "__eq__"
                elif step.opname == "IMPORT_NAME":
                    self._read_import(step.argval)
                elif step.opname.endswith("_GLOBAL"):
                    self._watch_names(function.__globals__, [step.argval])
                    if step.argval not in function.__globals__:
                        self._trust("builtins", step.argval)

    def _read_import(self, module: str) -> None:
        if module in sys.modules:
            self._unread.append((module, sys.modules[module]))
            self._unread.append((module, sys.modules.get(module.partition(".")[0])))
        elif _library(module) not in _PURE | _CLOSED:
            self._distrust_use(module or "a relative import")

    def _read_instance(self, name: str, thing: Any) -> None:
        library = _library(type(thing).__module__)
        self._unread.append((name, type(thing)))
        if library == "handoff":
            self._unread += [(name, root) for root in self._expand(thing)]
        elif hasattr(type(thing), "__next__"):
            self._distrust(f"keep state: {name} is an iterator")
        elif library == "functools" and hasattr(thing, "cache_info"):
            self._cache = getattr(thing, "__name__", name)  # harmless, if equal keys are alike
            self._unread.append((name, thing.__wrapped__))
        elif isinstance(thing, types.MethodType):
            self._unread += [(name, thing.__self__), (name, thing.__func__)]
        elif library not in _CLOSED:
            self._read_contents(name, thing)

    def _read_contents(self, name: str, thing: Any) -> None:
        if isinstance(thing, dict):
            self._watch(name, lambda: list(itertools.chain(*dict.items(thing))))
            self._unread.append((name, getattr(thing, "default_factory", None)))
        elif type(thing) in (tuple, frozenset):
            self._unread += [(name, item) for item in thing if type(item) not in _ATOMS]
        elif isinstance(thing, operator.methodcaller | operator.attrgetter):
            self._names |= set(re.findall(r"\w+", repr(thing)))
        elif _has_buffer(thing):
            self._watch(name, lambda: [memoryview(thing).tobytes()])
        else:
            # Python makes an object's dict when it is first asked for, which would seem a change.
            getattr(thing, "__dict__", None)
            self._watch(name, functools.partial(gc.get_referents, thing))


def _has_own_equality(kind: type) -> bool:
    """Whether a user's class has an ``==`` other than a dataclass's comparison of all fields."""
    code = getattr(vars(kind).get("__eq__"), "__code__", None)
    if code is None or _library(kind.__module__):
        return False
    if not dataclasses.is_dataclass(kind) or code.co_filename != "<string>":
        return True
    return not all(field.compare for field in dataclasses.fields(kind))


def _has_buffer(thing: Any) -> bool:
    try:
        memoryview(thing).release()
    except (TypeError, ValueError):
        return False
    return True


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)
