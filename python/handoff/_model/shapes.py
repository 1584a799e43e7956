"""How Python's usual values become plain data and come back. infer.py picks a monoid's shape.

A shape holds the classes that it builds, so the bytes never name one.
"""

import dataclasses
import enum
import functools
import math
import numbers
import operator
import re
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Collection, Iterable, Set
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import chain, repeat
from typing import Any, TypeVar
from uuid import UUID

from handoff._display.text import brief
from handoff._model.scalars import NAN_TEXT, native, to_plain

T = TypeVar("T")

# An empty array of any shape takes no bytes, but to list its rows takes time and memory.
_MAX_EMPTY_ROWS = 2**16


class Shape:
    """Any plain data, as it is. Each subclass stands for one kind of value."""

    def pack(self, value: Any) -> Any:
        """Return the same plain data for all equal values, or raise TypeError or ValueError."""
        return value

    def unpack(self, plain: Any) -> Any:
        """Return a value, which may share with `plain`.

        That may come from a peer. The caller packs the result to check it, so this need only take
        no more time or memory than the size of `plain` warrants.
        """
        return plain

    def from_json(self, data: Any) -> Any:
        """Return what JSON, parsed with Decimals, means here. `pack` refuses what does not fit."""
        if isinstance(data, list):
            return [ANY.from_json(item) for item in data]
        if isinstance(data, dict):
            return {key: ANY.from_json(item) for key, item in data.items()}
        return float(data) if isinstance(data, Decimal) else data


ANY = Shape()


def _wrong(wanted: str, value: Any) -> TypeError:
    kind, text = type(value).__name__, brief(value, 60)
    return TypeError(f"expected {wanted}, not {text if kind in text else f'{kind} {text}'}")


def _expect(value: Any, kind: type[T]) -> T:
    if type(value) is not kind:
        raise _wrong(kind.__name__, value)
    return value


def _same_size(packed: Any, given: Collection[Any]) -> Any:
    if len(packed) != len(given):
        raise ValueError(f"two keys or members of {brief(given, 60)} are the same")
    return packed


class Exactly(Shape):
    """A scalar of one type."""

    def __init__(self, kind: type) -> None:
        self._kind = kind

    def pack(self, value: Any) -> Any:
        return _expect(native(value), self._kind)

    def from_json(self, data: Any) -> Any:
        if self._kind is timedelta and type(data) in (int, Decimal):
            return timedelta(seconds=float(data))
        parsers: dict[type, Callable[[str], Any]] = {bytes: bytes.fromhex, UUID: UUID}
        parsers |= {kind: kind.fromisoformat for kind in (date, time, datetime)}
        return parsers.get(self._kind, str)(data) if isinstance(data, str) else data


class Bytearray(Exactly):
    def __init__(self) -> None:
        super().__init__(bytes)

    def pack(self, value: Any) -> Any:
        return bytes(value) if isinstance(value, bytearray) else super().pack(value)

    def unpack(self, plain: Any) -> Any:
        return bytearray(_expect(plain, bytes))


class Number(Shape):
    """A number of one type, from any other that holds the same number."""

    def __init__(self, kind: type, zero: Any = 0, *, or_float: bool = False) -> None:
        self._kind = kind
        self._or_float = or_float
        self._nan = isinstance(zero, float) and math.isnan(zero)
        exponent = zero.as_tuple().exponent if isinstance(zero, Decimal) else 0
        self._places = -exponent if isinstance(exponent, int) else 0

    def pack(self, value: Any) -> Any:
        if type(value) is int and self._kind is int:
            return value
        number = native(value)
        if isinstance(number, numbers.Integral) and hasattr(number, "__index__"):
            number = number if isinstance(number, bool) else int(operator.index(number))
        if isinstance(number, bool) or not isinstance(number, int | float | Decimal | Fraction):
            raise _wrong(self._kind.__name__, value)
        if isinstance(number, Decimal | Fraction):
            number = to_plain(number)  # which bounds what follows
        elif number != number:
            if self._nan:
                return "nan"
            raise ValueError(NAN_TEXT)
        converted = self._converted(number)
        if converted is None and self._or_float and isinstance(number, float):
            return float(number)
        if converted is None:
            raise _wrong(
                f"{self._kind.__name__}, as the zero, an annotation or value_type= says", value
            )
        return converted

    def _converted(self, number: Any) -> Any:
        if type(number) is self._kind:
            return number
        try:
            ratio = number.as_integer_ratio()
        except OverflowError:  # an infinity
            return self._kind(float(number)) if self._kind in (float, Decimal) else None
        try:
            if self._kind is float:
                return float(number) if float(number).as_integer_ratio() == ratio else None
        except OverflowError:
            return None
        # The float 0.1 is not the tenth that its writer meant.
        if self._kind is Fraction and not isinstance(number, float):
            return Fraction(*ratio)
        return self._kind(ratio[0]) if ratio[1] == 1 else None

    def unpack(self, plain: Any) -> Any:
        if self._kind is int:
            return plain
        if self._nan and plain == "nan":
            return math.nan
        number: Any = _expect(plain, self._kind)
        if self._places > 0 and number.is_finite() and number.as_tuple().exponent > -self._places:
            return Decimal(f"{number:.{self._places}f}")
        return number

    def from_json(self, data: Any) -> Any:
        if self._kind not in (Decimal, Fraction) or type(data) not in (Decimal, str):
            return _json_numbers(data)
        try:
            terms = [to_plain(Decimal(term)) for term in str(data).split("/", 1)]
            return terms[0] if len(terms) == 1 else Fraction(terms[0]) / Fraction(terms[1])
        except ArithmeticError:
            return data


class Member(Shape):
    """A member of an enum, as its name. A flag is its number."""

    def __init__(self, kind: type[enum.Enum]) -> None:
        self._kind = kind
        self._members = dict(kind.__members__)
        self._bits = None
        if issubclass(kind, enum.Flag):
            self._bits = functools.reduce(
                operator.or_, (m.value for m in self._members.values()), 0
            )

    def pack(self, value: Any) -> Any:
        if type(value) is not self._kind:
            plain = native(value)
            # The member of an IntEnum or a StrEnum is equal to its value.
            if type(plain) not in (int, str) or not issubclass(self._kind, type(plain)):
                raise _wrong(self._kind.__name__, value)
            value = self._kind(plain if self._bits is None else self._checked(plain))
        if self._bits is not None:
            return self._checked(value.value)
        name = value.name
        if self._members.get(name) is not value:
            raise _wrong(f"a named member of {self._kind.__name__}", value)
        return name

    def unpack(self, plain: Any) -> Any:
        if self._bits is not None:
            return self._kind(self._checked(plain))
        if _expect(plain, str) not in self._members:
            raise ValueError(f"{self._kind.__name__} has no member {brief(plain, 60)}")
        return self._members[plain]

    def _checked(self, bits: Any) -> int:
        if _expect(bits, int) & ~(self._bits or 0):
            raise ValueError(f"{brief(bits, 60)} has bits that {self._kind.__name__} does not name")
        return int(bits)

    def from_json(self, data: Any) -> Any:
        if not isinstance(data, str):
            return data if self._bits is None else self.unpack(data)
        members: list[Any] = [self._members.get(name) for name in data.split("|")]
        if None in members or (self._bits is None and len(members) > 1):
            return data
        return functools.reduce(operator.or_, members)


class Optional(Shape):
    def __init__(self, inner: Shape) -> None:
        self._inner = inner

    def pack(self, value: Any) -> Any:
        return None if value is None else self._inner.pack(value)

    def unpack(self, plain: Any) -> Any:
        return None if plain is None else self._inner.unpack(plain)

    def from_json(self, data: Any) -> Any:
        return None if data is None else self._inner.from_json(data)


class OneOf(Shape):
    """A union, as the index of the value's class and its plain data."""

    def __init__(self, choices: list[tuple[Any, Shape]]) -> None:
        self._choices = choices

    def pack(self, value: Any) -> Any:
        ranked = sorted(enumerate(self._choices), key=lambda c: c[1][0] is not type(value))
        faults = []
        for index, (_, shape) in ranked:
            try:
                return index, shape.pack(value)
            except TypeError as fault:
                faults.append(str(fault))
        raise TypeError("it fits no part of a union: " + brief("; ".join(faults), 400)[1:-1])

    def unpack(self, plain: Any) -> Any:
        index, item = _expect(plain, tuple)
        return self._choices[index][1].unpack(item)


class Sequence(Shape):
    """A tuple, a list or a deque. Items beyond `first` have the shape `rest`; None allows none."""

    def __init__(
        self, make: Callable[[Any], Any], first: list[Shape], rest: Shape | None, *, frozen: bool
    ) -> None:
        self._make = make
        self._first = first
        self._rest = rest
        self._plain: Any = tuple if frozen else list

    def _paired(self, items: Collection[Any]) -> Iterable[tuple[Shape, Any]]:
        if self._rest is None and len(items) != len(self._first):
            raise ValueError(f"expected {len(self._first)} items, not {brief(items, 60)}")
        return zip(chain(self._first, repeat(self._rest or ANY)), items, strict=False)

    def pack(self, value: Any) -> Any:
        if not isinstance(value, tuple | list | deque):
            raise _wrong("a sequence", value)
        if isinstance(self._make, functools.partial) and len(self._make(value)) < len(value):
            raise ValueError(f"{brief(value, 60)} is longer than the deque's maxlen")
        return self._plain([shape.pack(item) for shape, item in self._paired(value)])

    def unpack(self, plain: Any) -> Any:
        items = self._paired(_expect(plain, self._plain))
        return self._make([shape.unpack(item) for shape, item in items])

    def from_json(self, data: Any) -> Any:
        if not isinstance(data, list):
            return data
        return self._plain([shape.from_json(item) for shape, item in self._paired(data)])


class Members(Shape):
    """A set or a frozenset."""

    def __init__(self, kind: Any, member: Shape) -> None:
        self._kind = kind
        self._member = member

    def pack(self, value: Any) -> Any:
        if not isinstance(value, Set):
            raise _wrong("a set", value)
        if self._member is ANY:
            return self._kind(value)
        return _same_size(self._kind(map(self._member.pack, value)), value)

    def unpack(self, plain: Any) -> Any:
        members = _expect(plain, self._kind)
        return members if self._member is ANY else self._kind(map(self._member.unpack, members))

    def from_json(self, data: Any) -> Any:
        return self._kind(map(self._member.from_json, data)) if isinstance(data, list) else data


class Mapping(Shape):
    """A dict or its kin. Under the keys of `known`, values have shapes of their own."""

    def __init__(
        self, make: Callable[[Any], Any], key: Shape, item: Shape, known: dict[Any, Shape]
    ) -> None:
        self._make = make
        self._key = key
        self._item = item
        self._known = known

    def pack(self, value: Any) -> Any:
        if not hasattr(value, "items"):
            raise _wrong("a mapping", value)
        packed = {}
        for key, item in value.items():
            try:
                packed[self._key.pack(key)] = self._known.get(key, self._item).pack(item)
            except (TypeError, ValueError) as fault:
                raise _at(f"key {brief(key, 60)}", fault) from None
        _same_size(packed, value)
        # To a Counter, a count of zero is the same as none.
        return {key: n for key, n in packed.items() if n} if self._make is Counter else packed

    def unpack(self, plain: Any) -> Any:
        items = {}
        for packed, item in _expect(plain, dict).items():
            key = self._key.unpack(packed)
            items[key] = self._known.get(key, self._item).unpack(item)
        if self._make is OrderedDict:
            return OrderedDict((key, items[key]) for key in _in_order(items))
        return self._make(items)

    def from_json(self, data: Any) -> Any:
        if isinstance(data, dict):
            data = [(_json_key(text, self._key), item) for text, item in data.items()]
        if not isinstance(data, list):
            return data
        pairs = ((self._key.from_json(key), item) for key, item in data)
        items = {key: self._known.get(key, self._item).from_json(item) for key, item in pairs}
        return _same_size(items, data)


class Counts(Mapping):
    """A Counter of ints or floats. It is often large, so the usual one needs no loop in Python."""

    def __init__(self, key: Shape) -> None:
        super().__init__(Counter, key, Number(int, or_float=True), {})

    def pack(self, value: Any) -> Any:
        usual = type(value) is Counter and self._key is ANY
        if usual and set(map(type, value.values())) <= {int} and all(value.values()):
            return dict(value)
        return super().pack(value)

    def unpack(self, plain: Any) -> Any:
        return Counter(_expect(plain, dict)) if self._key is ANY else super().unpack(plain)


def _json_numbers(data: Any) -> Any:
    if isinstance(data, list):
        return [_json_numbers(item) for item in data]
    return float(data) if isinstance(data, Decimal) or data in ("inf", "-inf", "nan") else data


def _json_key(text: str, shape: Shape) -> Any:
    return int(text) if isinstance(shape, Number) and re.fullmatch(r"-?\d+", text) else text


def _in_order(keys: Collection[Any]) -> list[Any]:
    try:
        return sorted(keys)
    except TypeError:
        return sorted(keys, key=repr)


def _at(place: str, fault: Exception) -> Exception:
    return (TypeError if isinstance(fault, TypeError) else ValueError)(f"{place}: {fault}")


class Fields(Shape):
    """A dataclass or a named tuple. As a dict, it stays readable if the fields change order."""

    def __init__(self, kind: Any, *, hashable: bool) -> None:
        self._kind = kind
        self._hashable = hashable
        self._is_tuple = not dataclasses.is_dataclass(kind)
        self.fields: dict[str, Shape] = {}
        """Filled in later, since a class may refer to itself."""

    def pack(self, value: Any) -> Any:
        kind = self._kind
        if self._is_tuple and type(value) in (tuple, list) and len(value) == len(self.fields):
            value = tuple.__new__(kind, value)
        _expect(value, kind)
        for name in getattr(value, "__dict__", ()):
            cached = isinstance(getattr(kind, name, None), functools.cached_property)
            if name not in self.fields and not cached and name != "__orig_class__":
                raise ValueError(
                    f"{kind.__name__}.{name} is not a field, so it would not reach other nodes"
                )
        packed = {}
        for name, shape in self.fields.items():
            try:
                packed[name] = shape.pack(getattr(value, name))
            except (TypeError, ValueError) as fault:
                raise _at(f"{kind.__name__}.{name}", fault) from None
        return tuple(sorted(packed.items())) if self._hashable else packed

    def unpack(self, plain: Any) -> Any:
        packed = dict(_expect(plain, tuple)) if self._hashable else _expect(plain, dict)
        if packed.keys() != self.fields.keys():
            raise ValueError(f"{self._kind.__name__} has other fields than {brief(list(packed))}")
        items = {name: shape.unpack(packed[name]) for name, shape in self.fields.items()}
        # As in a copy, the constructor does not run again: it may convert its arguments.
        if self._is_tuple:
            return tuple.__new__(self._kind, items.values())
        value = object.__new__(self._kind)
        for name, item in items.items():
            object.__setattr__(value, name, item)
        return value

    def from_json(self, data: Any) -> Any:
        if isinstance(data, list) and self._is_tuple and len(data) == len(self.fields):
            data = dict(zip(self.fields, data, strict=True))
        if not isinstance(data, dict):
            return data
        return self._kind(**{k: self.fields.get(k, ANY).from_json(v) for k, v in data.items()})


class Array(Shape):
    """A NumPy array or scalar, as its dtype, its shape and its bytes."""

    _DTYPES = re.compile(r"\|[biu]1|<([iuf][248]|c8|c16|[mM]8(\[([1-9]\d{0,5})?[a-zA-Z]{1,2}\])?)")

    def __init__(self, numpy: Any, dtype: Any, zero: Any, *, scalar: bool) -> None:
        """`dtype` and `zero` may be None. A zero that has elements fixes the shape."""
        self._numpy = numpy
        self._dtype = None if dtype is None else self._checked(dtype)
        self._scalar = scalar
        self._shape = () if scalar else zero.shape if zero is not None and zero.size else None
        self._nan = zero is not None and bool((zero != zero).any())

    def _checked(self, dtype: Any) -> Any:
        if dtype.kind not in "biufcmM" or not self._DTYPES.fullmatch(dtype.newbyteorder("<").str):
            raise TypeError(
                f"an array of dtype {dtype} needs encode= and decode=; "
                "one of numbers, bools or times does not"
            )
        return dtype.newbyteorder("=")

    def pack(self, value: Any) -> Any:
        numpy = self._numpy
        if type(value) is numpy.ndarray or isinstance(value, numpy.generic):
            given = numpy.asarray(value)
        elif isinstance(value, list | tuple | numbers.Number | date | timedelta):
            # Left to guess, NumPy would round a list of large ints to floats.
            given = numpy.array(value, None if self._dtype is None else object)
            if self._dtype is not None and self._dtype.kind not in "mM":
                given = numpy.array(numpy.frompyfunc(native, 1, 1)(given), object)
        else:
            raise _wrong("a number" if self._scalar else "a NumPy array", value)
        if self._shape is not None and given.shape != self._shape:
            raise ValueError(f"expected shape {self._shape}, like the zero's, not {given.shape}")
        if not given.size and math.prod(n for n in given.shape if n) > _MAX_EMPTY_ROWS:
            raise ValueError(f"an empty array cannot have a shape as large as {given.shape}")
        dtype = self._checked(given.dtype) if self._dtype is None else self._dtype
        array = given if given.dtype == dtype else self._cast(given, dtype)
        if dtype.kind in "fcmM" and (missing := array != array).any():
            if not self._nan:
                raise ValueError(f"{NAN_TEXT}, unless the monoid's zero has one there")
            if dtype.kind in "fc":
                array = numpy.where(missing, dtype.type(math.nan), array)  # NaNs differ in bits
        if dtype.kind in "fc":
            array = numpy.where(array == 0, dtype.type(0), array)  # so do zeros
        elif dtype.kind == "b":
            array = array.view("u1") != 0
        little = dtype.newbyteorder("<")
        return little.str, given.shape, numpy.asarray(array, little).tobytes()

    def _cast(self, given: Any, dtype: Any) -> Any:
        """NumPy's own casts wrap, round and parse text without a word."""
        kinds = {"m": "m", "M": "M", "c": "biufc"}.get(dtype.kind, "biuf") + "O"
        try:
            if given.dtype.kind in kinds:
                with self._numpy.errstate(all="ignore"):
                    cast = given.astype(dtype)
                    real = dtype.kind == "c" and given.dtype.kind in "biuf"
                    back = (cast.real if real else cast).astype(given.dtype)
                exact = (back == given) | ((back != back) & (given != given))
                if given.dtype.kind in "iuf" and dtype.kind in "iu":
                    exact &= (cast < 0) == (given < 0)
                if self._numpy.all(exact):
                    return cast
        except (TypeError, ValueError, ArithmeticError):
            pass
        raise ValueError(f"dtype {dtype} cannot hold exactly {brief(given.tolist(), 80)}")

    def unpack(self, plain: Any) -> Any:
        name, shape, data = _expect(plain, tuple)
        if not self._DTYPES.fullmatch(name):
            raise ValueError(f"{brief(name, 60)} is not a dtype of numbers, bools or times")
        array = self._numpy.frombuffer(data, name).reshape(shape)
        array = array.astype(array.dtype.newbyteorder("="))  # a copy, which can be written to
        return array[()] if self._scalar else array

    def from_json(self, data: Any) -> Any:
        return _json_numbers(data)
