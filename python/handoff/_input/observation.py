"""JSON as an observation. It has no sets, tuples or numeric keys, so the type says which."""

import itertools
import json
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, TypeAlias

from handoff._input.numbers import exact, iso_time, plain_number
from handoff._model.defined import Monoid
from handoff._model.frames import map_key
from handoff._model.key_text import as_key
from handoff._model.types import TypeLike, monoid_of
from handoff.monoids import Count, MapOf, Once, Record, Resettable, Window
from handoff.monoids._base import CatalogueMonoid

ToNumber: TypeAlias = Callable[[str], int | Decimal]

_MAX_DEPTH = 500
_NUMERAL = re.compile(r"-?(0|[1-9][0-9]*)([.,][0-9]+)?([eE][+-]?[0-9]{1,2})?")  # 007 is a name
_MAX_CONVERTED = 4  # parts of one observation; each doubles the ways to read it


class TooDeep(ValueError):
    def __str__(self) -> str:
        return f"JSON may be nested at most {_MAX_DEPTH} deep"


def parse_json(text: str) -> Any:
    """Return JSON with its fractions as Decimals, or raise ValueError."""
    try:
        return DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"expected JSON, in which text is quoted ({error.msg})") from None
    except RecursionError:
        raise TooDeep() from None


def observation_of(data: Any, kind: TypeLike, *, repeatable: bool = False) -> Any:
    """What does not fit the type is passed on, for its `of` to refuse.

    If it must be `repeatable`, it may not leave a window's bucket to the clock.
    """
    try:
        return _shaped(data, kind, repeatable)
    except RecursionError:
        raise TooDeep() from None


def leaf_of(data: Any, kind: TypeLike, to_number: ToNumber = plain_number) -> Any:
    """Return an observation for a monoid without parts. Text is a number if it must be."""
    as_given = _shaped_leaf(data, kind)
    parts = data if isinstance(data, list) else [data]
    texts = [at for at, part in enumerate(parts) if isinstance(part, str)]
    if not texts or _takes(kind, as_given):
        return as_given
    if len(texts) > _MAX_CONVERTED:
        choices = [tuple(texts)]
    else:
        choices = [c for n in range(len(texts)) for c in itertools.combinations(texts, n + 1)]
    refusal = None
    for chosen in choices:
        try:
            tried = [
                _number_or_time(p, to_number) if at in chosen else p for at, p in enumerate(parts)
            ]
        except ValueError as error:
            refusal = refusal or error
            continue
        observation = _shaped_leaf(tried if isinstance(data, list) else tried[0], kind)
        if len(choices) == 1 or _takes(kind, observation):
            return observation
    if refusal is not None and isinstance(kind, CatalogueMonoid):
        raise refusal
    return as_given


def cells_of(data: Any, kind: TypeLike, to_number: ToNumber) -> Any:
    """Like `leaf_of`. But no cell is quoted, so a user's monoid gets a number if it takes one."""
    if isinstance(kind, Monoid):
        parts = []
        for cell in data if isinstance(data, list) else [data]:
            is_number = isinstance(cell, str) and _NUMERAL.fullmatch(cell)
            parts.append(to_number(cell) if is_number else cell)
        if _takes(kind, tried := _shaped_leaf(parts if isinstance(data, list) else parts[0], kind)):
            return tried
    return leaf_of(data, kind, to_number)


def bucket_of(text: str, window: Window) -> int:
    """Return the bucket of a number or, if the window has a step, of a time."""
    try:
        return int(text)
    except ValueError:
        if window.step is not None:
            return window.bucket_at(iso_time(text))
        raise ValueError(f"expected a bucket number as a key, not {text[:60]!r}") from None


def _shaped(data: Any, kind: TypeLike | None, repeatable: bool = False) -> Any:
    while isinstance(kind, Resettable):
        kind = kind.inner
    if isinstance(kind, Window) and kind.step is not None and _lacks_buckets(data, kind):
        if repeatable:
            raise ValueError("it must name its bucket, or a repeat could fall in the next one")
        return {kind.bucket_at(): _shaped(data, kind.inner)}
    if kind is None:
        return _with_floats(data)
    key_type = map_key(monoid_of(kind))
    if key_type is not None and key_type is not str and (pairs := _pairs(data)) is not None:
        inner = getattr(kind, "inner", None)
        return _entries(((as_key(key, key_type), item, inner) for key, item in pairs), repeatable)
    if not isinstance(data, dict):
        is_leaf = not isinstance(kind, MapOf | Once | Record | Window)
        return leaf_of(data, kind) if is_leaf else _with_floats(data)
    if isinstance(kind, Window):
        return _entries(
            ((bucket_of(key, kind), item, kind.inner) for key, item in data.items()), repeatable
        )
    if isinstance(kind, MapOf | Once | Record):
        return _entries(((key, item, kind._part(key)) for key, item in data.items()), repeatable)
    if isinstance(kind, CatalogueMonoid):  # how often each was seen
        return _entries(
            ((_key(key, kind._json_key), item, _TIMES) for key, item in data.items()), repeatable
        )
    return _shaped_leaf(data, kind)


def _entries(
    entries: Iterable[tuple[Any, Any, TypeLike | None]], repeatable: bool
) -> dict[Any, Any]:
    """A null leaves its key out, unless the part is a user's own, which takes None."""
    return _unique(
        (key, _shaped(item, part, repeatable))
        for key, item, part in entries
        if item is not None or part is None or (isinstance(part, Monoid) and _takes(part, None))
    )


def _shaped_leaf(data: Any, kind: TypeLike) -> Any:
    if isinstance(kind, CatalogueMonoid):
        if kind._json_type is Decimal:
            return data
        if kind._json_type is not None and isinstance(data, list):
            return kind._json_type(_with_floats(data))
    if not isinstance(kind, Monoid):
        # As a float, a whole number over 2**53 would be rounded.
        is_large = isinstance(data, Decimal) and 2**53 < data.copy_abs() < 2**64
        return _with_floats(exact(data) if is_large else data)
    if kind._definition.of is not None:
        return _with_floats(data)
    if kind._shape is None:
        return _value(_with_floats(data), kind)
    return kind._shape.from_json(data)


def _number_or_time(text: str, to_number: ToNumber) -> Any:
    return iso_time(text) if _looks_like_time(text) else to_number(text)


def _looks_like_time(text: str) -> bool:
    return text[:4].isdecimal() and text[4:5] in ("-", "/")


def _takes(kind: TypeLike, observation: Any) -> bool:
    monoid = monoid_of(kind)
    try:
        value = monoid.of(observation)
        if monoid._calls_python:  # which may take any shape until it adds
            monoid.plus(monoid.zero, value)
    except Exception:  # a user's functions may raise anything
        return False
    return True


def _lacks_buckets(data: Any, window: Window) -> bool:
    """Every key of JSON is text, so a number is a bucket unless it can only be an inner key."""
    if not isinstance(data, dict) or not all(k.isdecimal() or _looks_like_time(k) for k in data):
        return True
    if not data or not _fits(data, window.inner):
        return False
    key, item = next(iter(data.items()))
    if not _fits(item, window.inner):
        return True
    if bucket_of(key, window) + window.size <= window.bucket_at():
        raise ValueError(f"{key[:60]!r} may be a bucket that has expired: name the bucket first")
    return False


def _fits(data: Any, kind: TypeLike) -> bool:
    try:
        monoid_of(kind).of(_shaped(data, kind))
    except Exception:  # a user's functions may raise anything
        return False
    return True


def _pairs(data: Any) -> Iterable[Any] | None:
    """The items of an object, or of the list of pairs that `get --json` prints for such keys."""
    if isinstance(data, dict):
        return data.items()
    if isinstance(data, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in data):
        return data
    return None


def _value(data: Any, monoid: Monoid[Any]) -> Any:
    decode, wanted = monoid._definition.decode, type(monoid._definition.zero)
    if decode is not None:
        return data if type(data) is wanted else decode(data)
    return wanted(data) if isinstance(data, list) and wanted in (tuple, set, frozenset) else data


def _key(text: str, wanted: type) -> Any:
    try:
        return wanted(text)
    except ValueError:
        raise ValueError(f"expected a number as a key, not {text[:60]!r}") from None


def _with_floats(data: Any, depth: int = 1) -> Any:
    if not isinstance(data, dict | list):
        return float(data) if isinstance(data, Decimal) else data
    if depth > _MAX_DEPTH:
        raise TooDeep()
    data = data.copy()
    for key in data if isinstance(data, dict) else range(len(data)):
        data[key] = _with_floats(data[key], depth + 1)
    return data


def _unique(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """A dict would silently drop the first of two observations under one key."""
    result = {}
    for key, item in pairs:
        if key in result:
            raise ValueError(f"the key {key!r:.60} is repeated")
        result[key] = item
    return result


def _fraction(text: str) -> Decimal:
    try:
        return Decimal(text)
    except ArithmeticError:
        raise ValueError(f"the number {text[:60]} is out of range") from None


DECODER = json.JSONDecoder(parse_float=_fraction, object_pairs_hook=_unique)
_TIMES = Count()
