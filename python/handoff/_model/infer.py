"""The shape of a monoid's values, from its zero and from annotations."""

import dataclasses
import enum
import functools
import inspect
import sys
import types
import typing
from collections import ChainMap, Counter, OrderedDict, abc, defaultdict, deque
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

from handoff._model import shapes
from handoff._model.scalars import SCALARS
from handoff._model.shapes import ANY, Shape

_UNKNOWN: Any = object()
"""In place of a zero, where there is only an annotation."""

_NUMBERS = (int, float, Decimal, Fraction)
_SCALARS = (bool, str, bytes, *SCALARS)
_MAPPINGS = (dict, Counter, defaultdict, OrderedDict, types.MappingProxyType)
_CONTAINERS = (tuple, list, deque, set, frozenset, *_MAPPINGS)
_CONCRETE: dict[Any, type] = {
    abc.Mapping: dict,
    abc.MutableMapping: dict,
    abc.Sequence: tuple,
    abc.MutableSequence: list,
    abc.Set: frozenset,
    abc.MutableSet: set,
}


def shape_of(zero: Any, value_type: Any = None) -> Shape:
    """Raise TypeError if such values need `encode` and `decode`."""
    try:
        return _Inference().shape(zero, Any if value_type is None else value_type, hashable=False)
    except RecursionError:
        raise ValueError("the zero contains itself, or is nested too deeply") from None


def is_annotation(candidate: Any) -> bool:
    bare = _bare(candidate)
    return isinstance(bare, type) or bare is Any or typing.get_origin(bare) is not None


class _Inference:
    def __init__(self) -> None:
        self._classes: dict[tuple[type, bool], Shape] = {}

    def shape(self, zero: Any, hint: Any, *, hashable: bool) -> Shape:
        hint = _bare(hint)
        origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
        if origin in (typing.Union, types.UnionType):
            return self._union(zero, arguments, hashable)
        annotated = isinstance(origin, type) and origin not in (Any, object, type(None))
        if zero is None:
            return (
                shapes.Optional(self.shape(_UNKNOWN, hint, hashable=hashable)) if annotated else ANY
            )
        if not annotated:
            return (
                ANY if zero is _UNKNOWN else self._of_class(type(zero), zero, (), hashable, False)
            )
        if typing.is_typeddict(origin):
            zeros = zero if isinstance(zero, dict) else {}
            known = {
                name: self._field(zeros.get(name, _UNKNOWN), field, False)
                for name, field in _hints(origin, zeros.values()).items()
            }
            return shapes.Mapping(dict, ANY, ANY, known)
        if issubclass(origin, abc.Mapping) and type(zero) in _MAPPINGS:
            kind = type(zero)
        elif origin in _NUMBERS or origin in _SCALARS or not _is_instance(zero, origin):
            kind = _CONCRETE.get(origin, origin)
        else:
            kind = type(zero)
        if origin is Counter:
            arguments = arguments[:1]
        return self._of_class(kind, zero if type(zero) is kind else _UNKNOWN, arguments, hashable)

    def _field(self, zero: Any, hint: Any, hashable: bool) -> Shape:
        """Nothing enforces annotations, so one that the zero belies gives way to the zero."""
        if zero is _UNKNOWN or zero is None:
            return self.shape(zero, hint, hashable=hashable)
        try:
            shape = self.shape(zero, hint, hashable=hashable)
            shape.pack(zero)
        except (TypeError, ValueError):
            if isinstance(zero, float) and _bare(hint) is int:  # such as `least: int = math.inf`
                return shapes.Number(int, zero, or_float=True)
            if _bare(hint) in _NUMBERS or not isinstance(zero, _CONTAINERS):
                return self.shape(zero, Any, hashable=hashable)
            raise
        return shape

    def _union(self, zero: Any, hints: tuple[Any, ...], hashable: bool) -> Shape:
        choices = [_bare(hint) for hint in hints if hint is not type(None)]
        zero = _UNKNOWN if zero is None else zero
        if len(choices) == 1:
            shape = self.shape(zero, choices[0], hashable=hashable)
        elif all(choice in (int, float) for choice in choices):
            shape = shapes.Number(int, zero, or_float=True)
        elif all(choice in _NUMBERS or choice in _SCALARS for choice in choices):
            shape = ANY
        else:
            kinds = [typing.get_origin(choice) or choice for choice in choices]
            shape = shapes.OneOf(
                [
                    (
                        kind,
                        self.shape(zero if type(zero) is kind else _UNKNOWN, c, hashable=hashable),
                    )
                    for kind, c in zip(kinds, choices, strict=True)
                ]
            )
        return shapes.Optional(shape) if len(choices) < len(hints) else shape

    def _of_class(
        self, kind: Any, zero: Any, hints: tuple[Any, ...], hashable: bool, annotated: bool = True
    ) -> Shape:
        numpy = sys.modules.get("numpy")
        if kind in _NUMBERS:
            # A sum of floats often starts from 0.
            return shapes.Number(kind, zero, or_float=kind is int and not annotated)
        if kind in _SCALARS:
            return shapes.Exactly(kind) if annotated or kind in SCALARS else ANY
        if kind is bytearray:
            return shapes.Bytearray()
        if issubclass(kind, enum.Enum):
            return shapes.Member(kind)
        if dataclasses.is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields")):
            return self._fields(kind, zero, hashable)
        if kind in (tuple, list, deque):
            return self._sequence(kind, zero, hints, hashable)
        if kind in (set, frozenset):
            return shapes.Members(kind, self._common(zero, hints[0] if hints else Any, True))
        if kind in _MAPPINGS:
            return self._mapping(kind, zero, hints)
        if numpy and issubclass(kind, numpy.str_ | numpy.bytes_):
            return shapes.Exactly(str if issubclass(kind, str) else bytes)
        if numpy and (kind is numpy.ndarray or issubclass(kind, numpy.generic)):
            return _array(numpy, kind, zero, hints)
        if issubclass(kind, datetime | timedelta) and kind.__module__.startswith("pandas"):
            return shapes.Exactly(datetime if issubclass(kind, datetime) else timedelta)
        if inspect.isabstract(kind) and kind.__module__ in ("collections.abc", "numbers"):
            return ANY
        raise TypeError(
            f"{kind.__name__} is not plain data, a dataclass, a named tuple, an enum, a usual "
            "container or an array: give the monoid encode= and decode= functions for it"
        )

    def _common(self, items: Any, hint: Any, hashable: bool) -> Shape:
        """The shape of further items: as annotated, or like those that the zero has."""
        items = [] if items is _UNKNOWN else list(items)
        alike = len(set(map(type, items))) == 1 and not isinstance(items[0], _CONTAINERS)
        return self.shape(items[0] if alike else _UNKNOWN, hint, hashable=hashable)

    def _fields(self, kind: Any, zero: Any, hashable: bool) -> Shape:
        if zero is _UNKNOWN and (kind, hashable) in self._classes:
            return self._classes[kind, hashable]
        shape = shapes.Fields(kind, hashable=hashable)
        if zero is _UNKNOWN:
            self._classes[kind, hashable] = shape
        zeros = _defaults(kind)
        if zero is not _UNKNOWN:
            zeros = {name: getattr(zero, name) for name in zeros}
        hints = _hints(kind, zeros.values())
        for name, item in zeros.items():
            try:
                shape.fields[name] = self._field(item, hints.get(name, Any), hashable)
            except TypeError as fault:
                raise TypeError(f"{kind.__name__}.{name}: {fault}") from None
        return shape

    def _sequence(self, kind: Any, zero: Any, hints: tuple[Any, ...], hashable: bool) -> Shape:
        zeros = [] if zero is _UNKNOWN else list(zero)
        if kind is tuple and len(hints) > 1 and hints[-1] is not ...:
            zeros = zeros if len(zeros) == len(hints) else [_UNKNOWN] * len(hints)
            first = [self._field(z, hint, hashable) for z, hint in zip(zeros, hints, strict=True)]
            return shapes.Sequence(tuple, first, None, frozen=True)
        # tuple[int] is taken for tuple[int, ...], as it is so often meant.
        hint = hints[0] if hints else Any
        first = [self._field(item, hint, hashable) for item in zeros]
        make = functools.partial(deque, maxlen=zero.maxlen) if type(zero) is deque else kind
        rest = self._common(zeros, hint, hashable)
        return shapes.Sequence(make, first, rest, frozen=kind is tuple)

    def _mapping(self, kind: Any, zero: Any, hints: tuple[Any, ...]) -> Shape:
        key_hint, hint = (*hints, Any, Any)[:2]
        zeros = {} if zero is _UNKNOWN else zero
        key = self._common(zeros, key_hint, True)
        if kind is Counter and hint in (Any, int):
            return shapes.Counts(key)
        make, examples = kind, zeros.values()
        if kind is defaultdict:
            factory = _factory(hint) if zero is _UNKNOWN else zero.default_factory
            make = functools.partial(defaultdict, factory)
            if zero is not _UNKNOWN and factory is not None:
                return shapes.Mapping(make, key, self._field(factory(), hint, False), {})
        known = {name: self._field(item, hint, False) for name, item in zeros.items()}
        return shapes.Mapping(make, key, self._common(examples, hint, False), known)


def _defaults(kind: Any) -> dict[str, Any]:
    if not dataclasses.is_dataclass(kind):
        return dict.fromkeys(kind._fields, _UNKNOWN) | getattr(kind, "_field_defaults", {})
    return {
        field.name: _UNKNOWN if field.default is dataclasses.MISSING else field.default
        for field in dataclasses.fields(kind)
    }


def _is_instance(zero: Any, kind: type) -> bool:
    try:
        return zero is not _UNKNOWN and isinstance(zero, kind)
    except TypeError:  # a Protocol
        return zero is not _UNKNOWN


def _bare(hint: Any) -> Any:
    """Return an annotation without what changes nothing at run time."""
    origin = typing.get_origin(hint)
    if origin in (typing.Annotated, typing.Final):
        return _bare(typing.get_args(hint)[0])
    if isinstance(hint, typing.NewType):
        return _bare(hint.__supertype__)
    if type(origin or hint).__name__ == "TypeAliasType":  # made by the `type` statement
        value = (origin or hint).__value__
        return _bare(value if origin is None else value[typing.get_args(hint)])
    return hint


def _hints(kind: type, zeros: abc.Iterable[Any]) -> dict[str, Any]:
    """Return a class's annotations, less any that name what only a type checker can see."""
    # A class that was made in a function is in no module, but the zero may have an instance.
    local = {cls.__name__: cls for cls in (*map(type, zeros), kind)}
    hints: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        module = getattr(sys.modules.get(base.__module__), "__dict__", {})
        for name, hint in inspect.get_annotations(base).items():
            holder: Any = types.SimpleNamespace(__annotations__={name: hint})
            try:
                hints |= typing.get_type_hints(
                    holder, {}, ChainMap(local, module, dict(vars(base)))
                )
            except (NameError, AttributeError, TypeError, SyntaxError):
                hints[name] = Any
    return hints


def _factory(hint: Any) -> Any:
    kind = typing.get_origin(hint) or hint
    if kind is defaultdict:
        return functools.partial(defaultdict, _factory((Any, *typing.get_args(hint))[-1]))
    return kind if kind in (*_NUMBERS, str, *_CONTAINERS) else None


def _array(numpy: Any, kind: Any, zero: Any, hints: tuple[Any, ...]) -> Shape:
    scalar = kind is not numpy.ndarray
    if zero is not _UNKNOWN:
        return shapes.Array(numpy, zero.dtype, zero, scalar=scalar)
    # NDArray[float32] is ndarray[..., dtype[float32]].
    element = kind if scalar else next(iter(typing.get_args(hints[1]) if hints[1:] else ()), None)
    sized = element in numpy.sctypeDict.values() and numpy.dtype(element).kind not in "mM"
    return shapes.Array(numpy, numpy.dtype(element) if sized else None, None, scalar=scalar)
