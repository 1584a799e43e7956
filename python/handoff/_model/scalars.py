"""The scalars of plain data beyond the built-in ones. python/src/plain_data.cpp calls this.

Each is written as a letter and a text that equal values share. The fuzzer loads this file by
itself, so it imports nothing from the package.
"""

import math
import operator
import sys
from collections.abc import Callable
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from uuid import UUID

# Beyond these, a few bytes from a peer could take minutes to convert or to reduce.
_MAX_PLACES = 10_000
_MAX_FRACTION_BITS = 2**18

_MICROSECOND = timedelta(microseconds=1)
_BUILT_IN = (bool, int, float, str, bytes)
NAN_TEXT = "a value cannot hold NaN or NaT, which does not equal itself"


def _decimal_text(number: Decimal) -> str:
    if number.is_nan():
        raise ValueError(NAN_TEXT)
    if not number or number.is_infinite():
        return str(number) if number else "0"
    if -_MAX_PLACES <= number.adjusted() < _MAX_PLACES:
        # Not normalize(), which rounds to the context's precision.
        whole, _, places = f"{number:f}".partition(".")
        places = places.rstrip("0")
        if len(places) <= _MAX_PLACES:
            return f"{whole}.{places}" if places else whole
    raise ValueError(f"a Decimal has over {_MAX_PLACES:,} digits on one side of its point")


def _check_size(*terms: int) -> None:
    if max(term.bit_length() for term in terms) > _MAX_FRACTION_BITS:
        raise ValueError(f"a term of a Fraction has over {_MAX_FRACTION_BITS:,} bits")


def _fraction_text(number: Fraction) -> str:
    # The terms of Fraction(numpy.int64(3)) are NumPy's.
    numerator, denominator = int(number.numerator), int(number.denominator)
    _check_size(numerator, denominator)
    return f"{numerator:x}/{denominator:x}"


def _fraction(text: str) -> Fraction:
    numerator, denominator = (int(term, 16) for term in text.split("/", 1))
    _check_size(numerator, denominator)
    return Fraction(numerator, denominator)


def _datetime_text(moment: datetime) -> str:
    return (moment if moment.utcoffset() is None else moment.astimezone(timezone.utc)).isoformat()


def _time_text(clock: time) -> str:
    if clock.tzinfo is not None:
        raise ValueError("a time of day cannot have a time zone: use a datetime")
    return clock.isoformat()


class _Scalar(NamedTuple):
    letter: str
    write: Callable[[Any], str]
    read: Callable[[str], Any]


SCALARS: dict[type, _Scalar] = {
    Decimal: _Scalar("n", _decimal_text, Decimal),
    Fraction: _Scalar("f", _fraction_text, _fraction),
    date: _Scalar("d", date.isoformat, date.fromisoformat),
    time: _Scalar("t", _time_text, time.fromisoformat),
    datetime: _Scalar("m", _datetime_text, datetime.fromisoformat),
    timedelta: _Scalar(
        "p", lambda span: f"{span // _MICROSECOND:x}", lambda text: int(text, 16) * _MICROSECOND
    ),
    UUID: _Scalar("u", operator.attrgetter("hex"), UUID),
}
_BY_LETTER = {scalar.letter: scalar for scalar in SCALARS.values()}


def encode(value: Any) -> str:
    scalar = SCALARS[type(value)]
    return scalar.letter + scalar.write(value)


def decode(text: str) -> Any:
    """Return None unless `encode` would have written exactly this."""
    try:
        value = _BY_LETTER[text[:1]].read(text[1:])
        return value if encode(value) == text else None
    except (KeyError, ValueError, ArithmeticError):
        return None


def to_plain(given: Any) -> Any:
    """Return a scalar as every other node will see it, or raise TypeError if it is none."""
    value = native(given)
    if type(value) in _BUILT_IN:
        return value
    if type(value) not in SCALARS:
        raise TypeError(
            f"{type(given).__name__} is not plain data, and the monoid's zero does not say that "
            "one goes here: convert it, or give the monoid value_type=, or encode= and decode="
        )
    scalar = SCALARS[type(value)]
    return scalar.read(scalar.write(value))


def native(value: Any) -> Any:
    """Return a scalar of NumPy or pandas as Python's equal one, and anything else as it is."""
    if type(value) in _BUILT_IN:
        return value
    if pandas := sys.modules.get("pandas"):
        if value is pandas.NaT:
            raise ValueError(NAN_TEXT)
        if isinstance(value, pandas.Timestamp):
            return _exactly(value, value.to_pydatetime(warn=False))
        if isinstance(value, pandas.Timedelta):
            return _exactly(value, value.to_pytimedelta())
    numpy = sys.modules.get("numpy")
    if numpy and type(value) is numpy.ndarray and value.ndim == 0:
        value = value[()]
    if not numpy or not isinstance(value, numpy.generic):
        return value
    kind = value.dtype.kind
    if kind == "f":
        return math.nan if value != value else _exactly(value, float(value))
    if kind in "mM":
        if value != value:
            raise ValueError(NAN_TEXT)
        # In a unit finer than Python's, item() gives a bare number.
        if numpy.datetime_data(value.dtype)[0] in ("ns", "ps", "fs", "as"):
            value = _exactly(value, value.astype(f"{kind}8[us]"))
        return value if type(value.item()) is int else value.item()
    if kind in "US":  # item() would drop trailing NULs
        return str.__str__(value) if kind == "U" else bytes.__getitem__(value, slice(None))
    return value.item() if kind in "biu" else value


def _exactly(given: Any, converted: Any) -> Any:
    if converted != given:
        raise ValueError(f"{given!r} is more precise than Python's own types: round it")
    return converted
