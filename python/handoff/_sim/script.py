"""A stepped network's history as Python source."""

import ast
import collections
import contextlib
import dataclasses
import keyword
import pickle
import sys
from typing import Any

from handoff._display.text import label
from handoff._model.defined import Monoid
from handoff._model.monoid import BaseMonoid
from handoff._model.types import TypeLike
from handoff._sim.history import Entry, History, Observed, update_text
from handoff.monoids import Record
from handoff.monoids._base import CatalogueMonoid


def script(history: History) -> str:
    """Return a program that ends with `net` in the history's present state."""
    writer = _Writer(history.kind)
    rules = ", rules='paper'" * (history.rules == "paper")
    tiers = {str.__str__(id): tier for id, tier in history.tiers.items()}
    body = [
        f"kind = {writer.source(history.kind)}",
        f"net = handoff.SteppedNetwork(kind, {tiers!r}{rules})",
        *map(writer.call, history.past),
    ]
    imports = [f"import {module}" for module in sorted(writer.modules)]
    needs = [f"# Define {name} first: {what}." for name, what in writer.needs.items()]
    return "\n".join([*imports, "", *needs, *body, ""])


def literal(value: Any) -> str | None:
    """Return source that gives an equal value of the same type with no import, or None."""
    with contextlib.suppress(Exception):
        if type(value) is frozenset:
            return (inner := literal(set(value))) and f"frozenset({inner})"
        text = repr(value)
        if _is_plain(value) and ast.literal_eval(text) == value:
            return text
    return None


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, set, dict):
        return all(map(_is_plain, value.items() if type(value) is dict else value))
    return value is None or type(value) in (bool, int, float, str, bytes)


class _Writer:
    def __init__(self, kind: TypeLike) -> None:
        self._kind = kind
        self.modules = {"handoff"}
        self.needs: dict[str, str] = {}
        self._classes: dict[type, str | None] = {}  # since `_held` looks through every module

    def call(self, entry: Entry) -> str:
        verb, arguments, _ = entry.move
        texts = [repr(str.__str__(a) if isinstance(a, str) else int(a)) for a in arguments[:1]]
        if len(arguments) > 1:
            last = arguments[1]
            texts.append(self._update(last) if verb == "add" else repr(str.__str__(last)))
        line = f"net.{verb}({', '.join(texts)})"
        if entry.refused:
            return f"{line}  # raises"
        if texts[-1].startswith(("kind.from_bytes(", "pickle.loads(")):
            return f"{line}  # {update_text(self._kind, arguments[1], 60)}"
        return line + f"  # {entry.number}" * (verb in ("send", "reply", "duplicate", "replay"))

    def source(self, thing: Any) -> str:
        """Return an expression for a type, or for a part of its definition."""
        text = self._value(thing) or self._imported(thing) or self._made(thing) or self._held(thing)
        if text:
            return text
        name = f"monoid{len(self.needs) + 1}" if self.needs else "monoid"
        self.needs[name] = f"it is {label(repr(thing), 70)}"
        return name

    def _update(self, event: Any) -> str:
        if isinstance(event, Observed):
            text = literal(event.observation)
            return f"kind.of({text})" if text else self._update(event.value)
        if text := self._value(event):
            return text
        if isinstance(self._kind, BaseMonoid):
            return f"kind.from_bytes({self._kind.to_bytes(event)!r})"
        with contextlib.suppress(Exception):
            if text := literal(event.item()):  # a NumPy scalar
                return text
        return self._pickled(event)

    def _value(self, value: Any) -> str | None:
        """A literal, or the call that a person would write for an array, bag or dataclass."""
        if text := literal(value):
            return text
        cls = type(value)
        with contextlib.suppress(Exception):
            if cls is collections.Counter and (items := literal(dict(value))):
                return f"{self._class(cls)}({items})"
            if (cls.__module__, cls.__name__) == ("numpy", "ndarray"):
                if value.size and value.dtype.kind in "biuf" and (items := literal(value.tolist())):
                    return f"{self._name('numpy', 'array')}({items}, {str(value.dtype)!r})"
            elif dataclasses.is_dataclass(cls):
                given = {each.name: getattr(value, each.name) for each in dataclasses.fields(cls)}
                parts = {name: self._value(part) for name, part in given.items()}
                # Its __post_init__ may change what it is given.
                if all(parts.values()) and cls(**given) == value and self._class(cls):
                    arguments = ", ".join(f"{name}={part}" for name, part in parts.items())
                    return f"{self._class(cls)}({arguments})"
        return None

    def _class(self, cls: type) -> str | None:
        if cls not in self._classes:
            self._classes[cls] = self._imported(cls) or self._held(cls)
        return self._classes[cls]

    def _pickled(self, thing: Any) -> str:
        data = pickle.dumps(thing)
        self.modules.add("pickle")
        return f"pickle.loads({data!r})"

    def _imported(self, thing: Any) -> str | None:
        """A class or a function that its module names."""
        path = getattr(thing, "__qualname__", None)
        module = getattr(getattr(thing, "__objclass__", thing), "__module__", None)
        if not isinstance(path, str) or not isinstance(module, str) or module == "__main__":
            return None
        for home in (module.lstrip("_"), module):  # operator, rather than _operator
            found: Any = sys.modules.get(home)
            for part in path.split("."):
                found = getattr(found, part, None)
            if found is thing and all(map(str.isidentifier, home.split("."))):
                return self._name(home, path)
        return None

    def _made(self, thing: Any) -> str | None:
        """The call that makes a monoid."""
        if type(thing) is tuple:
            return f"({''.join(f'{self.source(part)}, ' for part in thing).rstrip()})"
        if not isinstance(thing, BaseMonoid):
            return None
        if "_source" in vars(thing):
            return str(vars(thing)["_source"])
        if "_plugin" in vars(thing):
            return f"{self.source(vars(thing)['_plugin'])}.monoid"
        if isinstance(thing, Record) and thing._form is not None:
            given = self._keywords(thing._form.given)
            arguments = [self.source(thing._form.cls), *given]
            return f"handoff.monoids.Record.from_dataclass({', '.join(arguments)})"
        if isinstance(thing, CatalogueMonoid):
            arguments = [*map(self.source, thing._args), *self._keywords(thing._kwargs)]
            return f"handoff.monoids.{thing._kind().__name__}({', '.join(arguments)})"
        if isinstance(thing, Monoid):
            definition = dataclasses.replace(thing._definition, zero=thing.zero)
            parts = {
                key: part
                for key, part in vars(definition).items()
                if key == "zero" or (key != "name" and part is not None and part is not False)
            }
            trial = _Writer(thing)
            arguments = [repr(thing.name), *trial._keywords(parts)]
            if not trial.needs:
                self.modules |= trial.modules
                return f"handoff.Monoid({', '.join(arguments)})"
        return None

    def _held(self, thing: Any) -> str | None:
        """A variable of a module; or else of the notebook, in which the script can then run."""
        for module in sorted(sys.modules, key=lambda name: name == "__main__"):
            if not all(map(str.isidentifier, module.split("."))) or module == "__mp_main__":
                continue
            for name, value in list(getattr(sys.modules[module], "__dict__", {}).items()):
                if value is not thing or not name.isidentifier():
                    continue
                if module != "__main__":
                    return self._name(module, name)
                if name not in ("handoff", "net") and not name.startswith("_"):
                    self.needs[name] = "it is the one that your program has"
                    return str(name)
        with contextlib.suppress(Exception):
            if b"__main__" not in pickle.dumps(thing):
                return self._pickled(thing)
        return None

    def _keywords(self, given: dict[str, Any]) -> list[str]:
        if all(
            key.isascii() and key.isidentifier() and not keyword.iskeyword(key) for key in given
        ):
            return [f"{key}={self.source(part)}" for key, part in given.items()]
        return [f"**{{{', '.join(f'{key!r}: {self.source(p)}' for key, p in given.items())}}}"]

    def _name(self, module: str, path: str) -> str:
        if module == "builtins":
            return path
        self.modules.add(module)
        return f"{module}.{path}"
