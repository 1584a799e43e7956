"""JSON as an observation. It has no sets, tuples or numeric keys, so the type says which."""

import copy
import json
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from handoff import Monoid
from handoff._model.frames import map_key
from handoff._model.key_text import as_key
from handoff._model.types import TypeLike, monoid_of
from handoff.monoids import Resettable, Window
from handoff.monoids._base import CatalogueMonoid

_MAX_DEPTH = 500
_TOO_DEEP = f"JSON may be nested at most {_MAX_DEPTH} deep"


def parse_observation(text: str, kind: TypeLike) -> Any:
    """What does not fit the type is passed on, for its `of` to refuse."""
    try:
        data = _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"expected JSON, in which text is quoted ({error.msg})") from None
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    return _shaped(data, kind)


def _shaped(data: Any, kind: TypeLike | None) -> Any:
    if isinstance(kind, Resettable):
        kind = kind.inner
    if isinstance(kind, Window) and kind.step is not None and _lacks_buckets(data, kind.inner):
        return {kind.bucket_at(): _shaped(data, kind.inner)}
    key_type = None if kind is None else map_key(monoid_of(kind))
    if key_type is not None and key_type is not str and (pairs := _pairs(data)) is not None:
        inner = getattr(kind, "inner", None)
        return _unique((as_key(key, key_type), _shaped(item, inner)) for key, item in pairs)
    if isinstance(kind, CatalogueMonoid):
        if isinstance(data, dict):
            return _unique(
                (_key(key, kind._json_key), _shaped(item, kind._part(key)))
                for key, item in data.items()
            )
        if kind._json_type is Decimal:
            return data
        if kind._json_type is not None and isinstance(data, list):
            return kind._json_type(_with_floats(data))
    if not isinstance(kind, Monoid) or kind._definition.of is not None:
        return _with_floats(data)
    if kind._shape is None:
        return _value(_with_floats(data), kind)
    try:
        return kind._shape.from_json(data)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


def _lacks_buckets(data: Any, inner: TypeLike) -> bool:
    """Every key of JSON is text, so a number is a bucket unless it can only be a key of `inner`."""
    if not isinstance(data, dict) or not all(key.isdecimal() for key in data):
        return True
    return bool(data) and not _fits(next(iter(data.values())), inner) and _fits(data, inner)


def _fits(data: Any, kind: TypeLike) -> bool:
    try:
        monoid_of(kind).of(_shaped(copy.deepcopy(data), kind))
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
        what = "a bucket number" if wanted is int else "a number"
        raise ValueError(f"expected {what} as a key, not {text[:60]!r}") from None


def _with_floats(data: Any, depth: int = 1) -> Any:
    if not isinstance(data, dict | list):
        return float(data) if isinstance(data, Decimal) else data
    if depth > _MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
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


_DECODER = json.JSONDecoder(parse_float=Decimal, object_pairs_hook=_unique)
