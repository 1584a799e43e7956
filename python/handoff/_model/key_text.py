"""A map's keys as text: a str as it is, an int in digits, bytes in hex, and a tuple as JSON."""

import json
import re
from collections.abc import Callable
from typing import Any, TypeAlias

from handoff._core import node
from handoff._model.json_text import dumps
from handoff._model.types import TypeLike, monoid_of

KeyType: TypeAlias = type | tuple[type, ...]

_WHOLE = re.compile(r"[+-]?[0-9]{1,30}")
_EXAMPLES = {str: "a", int: 1, bytes: "ff00"}
_EXPECTED = {str: "text", int: "a whole number", bytes: "bytes in hex"}


def key_text(key: object) -> str:
    if isinstance(key, bytes):
        return key.hex()
    return dumps(key, ensure_ascii=False) if isinstance(key, tuple) else str(key)


def parse_keys(words: list[str], kind: TypeLike) -> list[Any]:
    """Where a record's maps differ in their keys, a word is each key that it can be."""
    return [key for word in words for key in _readings(word, kind, as_key)]


def parse_prefix(word: str, kind: TypeLike) -> Any:
    """A read takes one prefix, so a tuple comes before any other that the word can be."""
    return max(_readings(word, kind, _as_prefix), key=lambda prefix: isinstance(prefix, tuple))


def as_key(data: Any, key: KeyType) -> Any:
    """Return the key that some text stands for, or some JSON."""
    if not isinstance(key, tuple):
        return _as_part(data, key)
    parts = _as_list(data)
    if parts is None or len(parts) != len(key):
        example = json.dumps([_EXAMPLES[part] for part in key])
        raise ValueError(f"expected a key such as {example}, not {data!r:.60}")
    return tuple(map(_as_part, parts, key))


def _as_prefix(word: str, key: KeyType) -> Any:
    if key is int:
        raise ValueError("an int key has no prefix")
    if not isinstance(key, tuple):
        return _as_part(word, key)
    parts = _as_list(word)
    if parts is None:
        first = _as_part(word, key[0])
        return (first,) if key[0] is int else first
    if len(parts) > len(key):
        raise ValueError(f"the prefix has {len(parts)} parts, but a key has only {len(key)}")
    return tuple(map(_as_part, parts, key))


def _readings(word: str, kind: TypeLike, parse: Callable[[str, KeyType], Any]) -> list[Any]:
    readings, refusals = [], []
    for key in node.key_types(monoid_of(kind)._core) or [str]:
        try:
            readings.append(parse(word, key))
        except ValueError as refusal:
            refusals.append(refusal)
    if not readings:
        raise refusals[0]
    return list(dict.fromkeys(readings))


def _as_list(data: Any) -> list[Any] | None:
    if isinstance(data, str):
        try:
            data = json.loads(data)
        except (ValueError, RecursionError):
            return None
    return data if isinstance(data, list) else None


def _as_part(data: Any, kind: type) -> Any:
    if isinstance(data, str):
        if kind is str:
            return data
        if kind is int and _WHOLE.fullmatch(data):
            return int(data)
        if kind is bytes and re.fullmatch("([0-9a-fA-F]{2})*", data):
            return bytes.fromhex(data)
    elif kind is int and not isinstance(data, bool | list | dict | None):
        return data  # the map says whether it is whole
    raise ValueError(f"expected {_EXPECTED[kind]} as a key, not {data!r:.60}")
