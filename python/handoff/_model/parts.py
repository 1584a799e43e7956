"""Takes Python values apart and puts them together, for the law checker's search.

python/src/parts.hpp calls `Parts` for one level at a time, and keeps the tree.
"""

import contextlib
import copy
import dataclasses
import datetime
import functools
import math
import sys
import types
from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from typing import Any
from uuid import UUID

from handoff._display.text import brief
from handoff._model.defined import Definition, Monoid
from handoff._model.monoid import BaseMonoid
from handoff._model.types import TypeLike

# As Part::Kind in laws/part.hpp.
_OTHER, _NUMBER, _TEXT, _RECORD, _SEQUENCE, _SET, _MAP = range(7)

_MAX_CONSTANTS = 32
_SECOND = datetime.timedelta(seconds=1)


class Parts:
    """What the checker can learn of the values and the code of one monoid."""

    def __init__(self, kind: TypeLike) -> None:
        leaves = list(_leaves(kind))
        self._definitions = [leaf._definition for leaf in leaves if isinstance(leaf, Monoid)]
        self._codecs: dict[type, Definition[Any] | None] = {}
        # A plugin is a user's C++, which may crash on a number that it does not expect.
        self.survives_any_value = all(isinstance(leaf, BaseMonoid) for leaf in leaves)
        self.has_of = isinstance(kind, Monoid) and kind._definition.of is not None
        numbers: set[int] = set()
        for definition in self._definitions:
            for function in (definition.plus, definition.join):
                _collect_numbers(function, numbers, depth=4)
        self.constants = sorted(numbers)[-_MAX_CONSTANTS:]

    def split(self, value: Any) -> tuple[int, Any]:
        """Return a value's kind, with its number, its bytes, its description or its parts."""
        numpy = sys.modules.get("numpy")
        if numpy and isinstance(value, numpy.generic) and value.dtype.kind in "iuf":
            value = value.item()
        if isinstance(value, Enum) and value in (members := list(type(value))):
            return _NUMBER, (members.index(value) + 1, False)  # so that the others are tried too
        if isinstance(value, Enum | bool) or value is None:
            return _OTHER, brief(value)
        if isinstance(value, str):
            return _TEXT, value.encode("utf-8", "surrogatepass")
        if isinstance(value, bytes):
            return _TEXT, value
        if (number := _number_of(value)) is not None:
            return _NUMBER, (number, isinstance(value, float))
        if isinstance(value, dict):
            return _MAP, [_Entry(entry) for entry in value.items()]
        if isinstance(value, set | frozenset):
            return _SET, value
        if type(value) is tuple or isinstance(value, list | deque | bytearray):
            return _SEQUENCE, value
        if isinstance(value, tuple):
            return _RECORD, value
        if numpy and isinstance(value, numpy.ndarray):
            return _SEQUENCE, value.ravel().tolist()
        if codec := self._codec_of(value):
            return _RECORD, [codec.encode(value)]  # type: ignore[misc]
        if dataclasses.is_dataclass(value):
            return _RECORD, [getattr(value, name) for name in _field_names(value)]
        text = brief(value)
        return _OTHER, "" if " at 0x" in text else text  # an address would differ between runs

    def rebuild(self, original: Any, parts: list[Any]) -> Any:
        """Return a value like `original` that has other parts."""
        kind = type(original)
        if isinstance(original, dict):
            mapping = copy.copy(original)  # with its default factory
            mapping.clear()
            for key, item in parts:
                mapping[key] = item
            return mapping
        if isinstance(original, deque):
            return deque(parts, original.maxlen)
        if isinstance(original, tuple | list | set | frozenset | bytearray):
            return getattr(kind, "_make", kind)(parts)
        numpy = sys.modules.get("numpy")
        if numpy and isinstance(original, numpy.ndarray):
            array = numpy.array(parts, original.dtype)
            return array.reshape(original.shape) if array.size == original.size else array
        if codec := self._codec_of(original):
            return codec.decode(parts[0])  # type: ignore[misc]
        return dataclasses.replace(
            original, **dict(zip(_field_names(original), parts, strict=True))
        )

    @staticmethod
    def renumber(original: Any, scale: float, offset: int) -> Any:
        """Return ``original * scale + offset`` in the type of `original`."""
        if isinstance(original, Enum):
            members = dict(enumerate(type(original), 1))
            return members[int((list(type(original)).index(original) + 1) * scale) + offset]
        if isinstance(original, datetime.date | datetime.timedelta):
            if scale != 1:
                raise ValueError("a time can only be moved")
            whole_days = type(original) is datetime.date
            return original + (datetime.timedelta(offset) if whole_days else _SECOND * offset)
        if isinstance(original, UUID):
            return UUID(int=original.int * int(scale) + offset)
        number = original.item() if hasattr(original, "item") else original
        return type(original)(number * (int(scale) if scale in (0, 1) else scale) + offset)

    @staticmethod
    def show(number: Any) -> str:
        """Return the text of what `split` took for a number, which may be a time or a name."""
        return brief(number)

    def _codec_of(self, value: Any) -> Definition[Any] | None:
        """Return the part whose `encode` and `decode` are for this value's class."""
        kind = type(value)
        if kind not in self._codecs:
            self._codecs[kind] = None
            for part in self._definitions:
                with contextlib.suppress(Exception):
                    if (
                        part.encode
                        and part.decode
                        and type(part.decode(part.encode(value))) is kind
                    ):
                        self._codecs[kind] = part
                        break
        return self._codecs[kind]


class _Entry(tuple[Any, Any]):
    """A key and its value. As a subclass, it is a record."""


def _field_names(value: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(value) if field.init]


def _number_of(value: Any) -> float | None:
    if isinstance(value, datetime.timedelta):
        return value / _SECOND
    if isinstance(value, datetime.datetime):
        return (value - datetime.datetime(1970, 1, 1, tzinfo=value.tzinfo)) / _SECOND
    if isinstance(value, datetime.date):
        return value.toordinal()
    if isinstance(value, UUID):
        return value.int
    if not isinstance(value, int | float | Fraction | Decimal):
        return None
    try:
        return float(value) if math.isfinite(value) else None
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _leaves(kind: TypeLike) -> Iterator[TypeLike]:
    """Yield a monoid and all that it is composed of, once each."""
    waiting, seen = [kind], set()
    while waiting:
        part = waiting.pop()
        if id(part) in seen:
            continue
        seen.add(id(part))
        yield part
        arguments = (*getattr(part, "_args", ()), *getattr(part, "_kwargs", {}).values())
        waiting += [a for a in arguments if isinstance(a, BaseMonoid) or hasattr(a, "_data_type")]


def _collect_numbers(source: Any, found: set[int], depth: int) -> None:
    """Add the whole numbers that a function names, also through the functions that it names."""
    if type(source) is int and 2 <= source <= 2**62:
        found.add(source)
    if depth == 0:
        return
    named: list[Any] = []
    if isinstance(source, types.MethodType):
        named = [source.__func__, *getattr(source.__self__, "__dict__", {}).values()]
    elif isinstance(source, functools.partial):
        named = [source.func, *source.args, *source.keywords.values()]
    elif isinstance(source, types.FunctionType):
        named = [*(source.__defaults__ or ()), *(source.__kwdefaults__ or {}).values()]
        for cell in source.__closure__ or ():
            with contextlib.suppress(ValueError):  # it may be empty
                named.append(cell.cell_contents)
        codes = [source.__code__]
        for code in codes:
            codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
            named += [*code.co_consts, *map(source.__globals__.get, code.co_names)]
    for item in named:
        _collect_numbers(item, found, depth - 1)
