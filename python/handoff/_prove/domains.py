"""The values of a type: how to make each one, and how to tell one.

CrossHair can make values from an annotation too. But it tries subclasses, runs constructors and
guesses values, and a proof has to know exactly which values it covers.
"""

import abc
import dataclasses
import enum
import inspect
import types
import typing
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from handoff._model.infer import _CONCRETE, _bare, _hints
from handoff._prove.claims import Inconclusive
from handoff._prove.forms import identical

MAX_LENGTH = 4
"""Collections are made item by item up to this length. A proof needs `where` to refuse the rest."""

_MAX_SUBSET_MEMBERS = 13
_PROVER_MODULES = ("crosshair", "z3", "ctypes", "handoff._prove")
# Reals do not round, so these are what finds that floats do.
_AWKWARD_FLOATS = (0.1, 0.2, 0.3, 0.7, 1e16)


class Unsupported(Exception):
    """Values of a type cannot be made."""


class Misfit(Exception):
    """A value is not of the type."""


class Source(abc.ABC):
    """Decides which value is made."""

    @abc.abstractmethod
    def choice(self, count: int, odds: float | None = None) -> int:
        """Return a plain number below `count`. Of two, 0 is tried first with these `odds`."""

    @abc.abstractmethod
    def number(self, kind: type, limit: int | None = None) -> Any:
        """Return an int or a float; from 0 and below `limit`, if there is one."""

    def long(self, hint: Any) -> Any:
        """Return a collection of over `MAX_LENGTH` items, or None to have a short one made."""
        return None


class Tape(Source):
    """Makes again the values whose choices and numbers were written down."""

    def __init__(self, numbers: Sequence[Any]) -> None:
        self._numbers = iter(numbers)

    def choice(self, count: int, odds: float | None = None) -> int:
        return int(next(self._numbers))

    def number(self, kind: type, limit: int | None = None) -> Any:
        return next(self._numbers)


class _Odometer(Source):
    """Goes through every series of choices."""

    def __init__(self) -> None:
        self._wheels: list[list[int]] = []  # each a choice and the count that it is below
        self._used = 0

    def choice(self, count: int, odds: float | None = None) -> int:
        if self._used == len(self._wheels):
            self._wheels.append([0, count])
        self._used += 1
        return self._wheels[self._used - 1][0]

    def number(self, kind: type, limit: int | None = None) -> Any:
        raise Unsupported

    def long(self, hint: Any) -> Any:
        raise Unsupported

    def advance(self) -> bool:
        self._used = 0
        while self._wheels and self._wheels[-1][0] + 1 == self._wheels[-1][1]:
            self._wheels.pop()
        if self._wheels:
            self._wheels[-1][0] += 1
        return bool(self._wheels)


class Domain(abc.ABC):
    parts: Sequence["Domain"] = ()

    @abc.abstractmethod
    def make(self, source: Source) -> Any: ...

    @abc.abstractmethod
    def cast(self, value: Any, strict: bool = False) -> Any:
        """Return a copy in the form that `make` gives, or raise `Misfit`.

        With `strict`, what a dataclass's ``__post_init__`` refuses or changes does not fit either.
        """

    def all_values(self, most: int) -> list[Any] | None:
        """Return every value, or None if there are more than `most`."""
        odometer = _Odometer()
        try:
            values = [self.make(odometer)]
            while len(values) <= most and odometer.advance():
                values.append(self.make(odometer))
        except Unsupported:
            return None
        return values if len(values) <= most else None

    def has(self, value: Any) -> bool:
        try:
            self.cast(value, strict=True)
        except Misfit:
            return False
        return True

    def classes(self) -> Iterator[object]:
        """Yield the classes and constants of its parts, which may bring code of the user's."""
        for part in self.parts:
            yield from part.classes()


def _length(source: Source, empty: float = 0.5) -> int:
    """Short ones come first, since their paths are quick and their counterexamples clear."""
    length = 0
    while length < MAX_LENGTH and source.choice(2, 0.6 if length else empty):
        length += 1
    return length


def _require(fits: bool) -> None:
    if not fits:
        raise Misfit


@dataclasses.dataclass
class _Scalar(Domain):
    kind: type

    def make(self, source: Source) -> Any:
        if self.kind is bool:
            return source.choice(2) == 1
        if self.kind is int:
            return source.number(int)
        if self.kind is float:
            floats = (source.number(float), *_AWKWARD_FLOATS)
            return floats[source.choice(len(floats))]
        if (long := source.long(self.kind)) is not None:
            return long
        limit = 0x110000 if self.kind is str else 0x100
        codes = [source.number(int, limit) for _ in range(_length(source))]
        return "".join([chr(code) for code in codes]) if self.kind is str else bytes(codes)

    def cast(self, value: Any, strict: bool = False) -> Any:
        _require(type(value) is self.kind)  # so True is no int, and 1 no float
        return value


@dataclasses.dataclass
class _Constants(Domain):
    values: Sequence[Any]

    def make(self, source: Source) -> Any:
        return self.values[source.choice(len(self.values))]

    def cast(self, value: Any, strict: bool = False) -> Any:
        for known in self.values:
            if type(value) is type(known) and value == known:
                return known
        raise Misfit

    def classes(self) -> Iterator[object]:
        yield from self.values


@dataclasses.dataclass
class _Union(Domain):
    parts: Sequence[Domain]

    def make(self, source: Source) -> Any:
        return self.parts[source.choice(len(self.parts))].make(source)

    def cast(self, value: Any, strict: bool = False) -> Any:
        for part in self.parts:
            try:
                return part.cast(value, strict)
            except Misfit:
                continue
        raise Misfit


@dataclasses.dataclass
class Fields(Domain):
    """A tuple of a fixed length, a named tuple, a dataclass, or a dict with fixed keys."""

    kind: Any
    names: Sequence[Any]
    parts: Sequence[Domain]

    def make(self, source: Source) -> Any:
        return self._build([part.make(source) for part in self.parts])

    def cast(self, value: Any, strict: bool = False) -> Any:
        if issubclass(self.kind, tuple):
            _require(type(value) in (self.kind, tuple) and len(value) == len(self.parts))
            items = list(value)
        elif self.kind is dict:
            _require(type(value) is dict and len(value) == len(self.names))
            _require(all(name in value for name in self.names))
            items = [value[name] for name in self.names]
        else:
            _require(type(value) is self.kind)
            _require(all(name in self.names for name in getattr(value, "__dict__", ())))
            items = [getattr(value, name) for name in self.names]
        pairs = zip(self.parts, items, strict=True)
        made = self._build([part.cast(item, strict) for part, item in pairs])
        if strict and hasattr(self.kind, "__post_init__"):
            self._require_constructible(made)
        return {name: made[name] for name in value} if self.kind is dict else made

    def _require_constructible(self, value: Any) -> None:
        """The constructor gives just what it leaves alone, provided that it leaves that alone."""
        if self.kind.__post_init__.__code__.co_argcount > 1:  # it takes an InitVar
            return
        once = self._initialised(value)
        if once is not None and identical(once, value):
            return
        if once is not None and not identical(self._initialised(once), once):
            raise Inconclusive(
                f"the __post_init__ of {self.kind.__name__} changes or refuses its own results, "
                "so it is unknown which values there are"
            )
        raise Misfit

    def _initialised(self, value: Any) -> Any:
        """Return what ``__post_init__`` makes of a copy, or None if it refuses."""
        value = self.cast(value)
        try:
            value.__post_init__()
        except Exception as error:
            is_provers = type(error).__module__.startswith(_PROVER_MODULES)
            if is_provers or isinstance(error, TypeError):  # as C code raises for a symbolic value
                raise
            return None
        return value

    def classes(self) -> Iterator[object]:
        yield self.kind
        yield from super().classes()

    def _build(self, items: list[Any]) -> Any:
        """No constructor runs, just as none does when the engine copies a value."""
        if issubclass(self.kind, tuple):
            return tuple.__new__(self.kind, items)
        if self.kind is dict:
            return dict(zip(self.names, items, strict=True))
        value = object.__new__(self.kind)
        for name, item in zip(self.names, items, strict=True):
            object.__setattr__(value, name, item)
        return value


@dataclasses.dataclass
class _Collection(Domain):
    """A sequence or a set, with one part; or a mapping, with two."""

    kind: Any
    hint: Any
    parts: Sequence[Domain]

    def __post_init__(self) -> None:
        is_sequence = self.kind in (list, tuple)
        self._members = None if is_sequence else self.parts[0].all_values(_MAX_SUBSET_MEMBERS)

    def make(self, source: Source) -> Any:
        if self._members is not None:
            items = [member for member in self._members if source.choice(2)]
        elif (long := source.long(self.hint)) is not None:
            return long
        else:
            items = [self.parts[0].make(source) for _ in range(_length(source, empty=0.1))]
        if len(self.parts) == 1:
            return self.kind(items)
        return self._mapping([(key, self.parts[1].make(source)) for key in items])

    def cast(self, value: Any, strict: bool = False) -> Any:
        sets = (set, frozenset)
        _require(type(value) is self.kind or (self.kind in sets and type(value) in sets))
        if len(self.parts) == 1:
            return self.kind([self.parts[0].cast(item, strict) for item in value])
        keys, items = self.parts
        return self._mapping(
            [(keys.cast(key, strict), items.cast(item, strict)) for key, item in value.items()]
        )

    def classes(self) -> Iterator[object]:
        yield self.kind
        yield from super().classes()

    def _mapping(self, pairs: list[tuple[Any, Any]]) -> Any:
        mapping = {key: item for key, item in pairs}  # noqa: C416 - CrossHair's dict() keeps repeats
        if self.kind is dict:
            return mapping
        return Counter({key: count for key, count in mapping.items() if count})


def name_of(hint: Any) -> str:
    if isinstance(hint, type) and typing.get_origin(hint) is None:
        return hint.__name__
    return repr(hint).replace("typing.", "").replace("__main__.", "")


def domain_of(hint: Any, outer: tuple[type, ...] = ()) -> Domain:
    """Return the values of an annotation, or raise `Unsupported`."""
    hint = _bare(hint)
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    kind = _CONCRETE.get(origin, origin) if isinstance(origin, type) else origin

    def each(hints: Any) -> list[Domain]:
        return [domain_of(part, (*outer, kind)) for part in hints]

    if kind in (bool, int, float, str, bytes):
        return _Scalar(kind)
    if kind in (None, type(None)):
        return _Constants([None])
    if kind is typing.Literal:
        return _Constants(arguments)
    if kind in (typing.Union, types.UnionType):
        return _Union(each(arguments))
    if kind is tuple and arguments and arguments[-1] is not ... and origin is tuple:
        return Fields(tuple, range(len(arguments)), each(arguments))
    if kind in (tuple, list, set, frozenset) and arguments:
        return _Collection(kind, hint, each(arguments[:1]))
    if kind in (dict, Counter) and arguments:
        return _Collection(kind, hint, each((*arguments, int)[:2]))
    if kind in (tuple, list, set, frozenset, dict, Counter):
        raise Unsupported(f"{name_of(hint)} does not say what it holds")
    if isinstance(kind, type) and issubclass(kind, enum.Enum) and kind.__members__:
        return _Constants(_members(kind))
    if names := _field_names(kind):
        if kind in outer:
            raise Unsupported(f"{name_of(kind)} contains itself, so it has values of any size")
        hints = _hints(kind, ())
        if untyped := [name for name in names if hints.get(name, Any) is Any]:
            raise Unsupported(f"{name_of(kind)} does not say what its field {untyped[0]} holds")
        parts = each(hints[name] for name in names)
        return Fields(dict if typing.is_typeddict(kind) else kind, names, parts)
    raise Unsupported(f"there are no symbolic values of {name_of(hint)}")


def _field_names(kind: Any) -> list[str]:
    if not inspect.isclass(kind):
        return []
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    if typing.is_typeddict(kind) and not vars(kind)["__optional_keys__"]:
        return list(kind.__annotations__)
    return list(getattr(kind, "_fields", ())) if issubclass(kind, tuple) else []


def _members(kind: type[enum.Enum]) -> list[Any]:
    members: list[Any] = list(dict.fromkeys(kind.__members__.values()))
    if not issubclass(kind, enum.Flag):
        return members
    bits = {0}
    for member in members:
        bits |= {known | member.value for known in bits}
        if len(bits) > 2**_MAX_SUBSET_MEMBERS:
            raise Unsupported(f"{kind.__name__} has too many flags to try every combination")
    return [kind(number) for number in sorted(bits)]


def with_names_of(zero: Any, domain: Domain) -> Domain:
    """The engine gives a tuple the class of the named tuple that the zero has in its place."""
    if not (isinstance(domain, Fields) and domain.kind is tuple and isinstance(zero, tuple)):
        return domain
    if len(zero) != len(domain.parts):
        return domain
    return Fields(type(zero), domain.names, list(map(with_names_of, zero, domain.parts)))


def hint_of(zero: Any) -> Any:
    """Return the type that a zero implies, or None if it leaves that open."""
    is_untyped = hasattr(zero, "_fields") and not _hints(type(zero), ())
    if (type(zero) is tuple or is_untyped) and zero:
        hints = tuple(map(hint_of, zero))
        return None if None in hints else types.GenericAlias(tuple, hints)
    is_open = zero is None or type(zero) in (tuple, list, set, frozenset) or isinstance(zero, dict)
    return None if is_open else type(zero)
