"""Updates for any type: read from typed text, or made up as examples."""

import ast
import contextlib
import copy
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Set
from typing import Any

from handoff._display.text import brief, safe_repr
from handoff._model.defined import Monoid
from handoff._model.monoid import BaseMonoid
from handoff._model.replica import BaseReplica
from handoff._model.types import TypeLike, monoid_of, resolve
from handoff._sim.history import Observed, event_of
from handoff.monoids import Counts, MapOf, Once, Record, Resettable, Window

_MAX_TEXT = 10_000
_NUMBERS = (5, 3, 9, 1)
_WORDS = ("ann", "bo", "cy", "di")


def parse_update(text: str, kind: TypeLike) -> Any:
    """Return the update that a Python literal or a bare word stands for. Nothing is evaluated."""
    text = text.strip()
    if len(text) > _MAX_TEXT:
        raise ValueError(f"an update may have at most {_MAX_TEXT:,} characters")
    is_word = not text.startswith(tuple("[{('\""))
    try:
        data = ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        if not is_word:
            raise ValueError(f"{brief(text, 60)} is not a Python literal") from None
        data = text
    try:
        return _as_update(data, kind)
    except Exception as error:
        if is_word:  # such as the key 404
            with contextlib.suppress(Exception):
                return _as_update(text, kind)
        raise error from None


def examples(kind: TypeLike) -> list[tuple[str, Any]]:
    """Return a few updates that the type takes, each after the text for it, or ""."""
    found: list[tuple[str, Any]] = []
    for index in range(len(_NUMBERS)):
        if (data := _example(kind, index)) is not None:
            found.append((repr(data), _as_update(data, kind)))
        elif isinstance(kind, BaseMonoid) and kind._core.has_sample:
            found.append(("", kind._core.sample(index)))
    return found


def _as_update(data: Any, kind: TypeLike) -> Any:
    """Take `data` as an observation or as a value, whichever the type accepts first."""
    errors = []
    for reading in _readings(kind):
        try:
            update = reading(data)
            _value_of(update, kind)
        except Exception as error:
            errors.append(error)
        else:
            return update
    raise errors[0]


def fits(update: Any, total: BaseReplica[Any]) -> bool:
    """Whether a made-up update can be added to the user's own."""
    try:
        copy.copy(total).add(event_of(update))
    except Exception:
        return False
    return True


def _value_of(update: Any, kind: TypeLike) -> Any:
    return resolve(kind).value_of(event_of(update))


def _observed(monoid: BaseMonoid[Any], data: Any) -> Any:
    value = monoid.of(data)
    return value if repr(data) == safe_repr(value) else Observed(value, data)


def _as_json(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _as_json(item) for key, item in data.items()}
    return list(map(_as_json, data)) if isinstance(data, list | tuple | set) else data


def _readings(kind: TypeLike) -> Iterator[Callable[[Any], Any]]:
    if isinstance(kind, BaseMonoid) and (not isinstance(kind, Monoid) or kind._definition.of):
        yield functools.partial(_observed, kind)
    if not isinstance(kind, Monoid):
        yield lambda data: data
        return
    yield lambda data: _like(kind.zero, data)
    if (shape := kind._shape) is not None:
        yield lambda data: shape.from_json(_as_json(data))
    if kind._definition.decode is not None:
        yield kind._definition.decode


def _like(zero: Any, data: Any) -> Any:
    """No literal is a frozenset or a `Counter`, and a bare word is meant as a set's one item."""
    if isinstance(zero, Set):
        return type(zero)(data if isinstance(data, Set | list) else [data])  # type: ignore[call-arg]
    if isinstance(zero, dict) and isinstance(data, dict):
        with contextlib.suppress(TypeError):
            return type(zero)(data)
    return tuple(data) if type(zero) is tuple and isinstance(data, list) else data


def _example(kind: TypeLike, index: int) -> Any:
    """Return a literal that makes an update other than zero, or None."""
    monoid = monoid_of(kind)
    for data in _guesses(kind, index):
        with contextlib.suppress(Exception):
            value = _value_of(_as_update(data, kind), kind)
            if monoid.to_bytes(monoid.plus(monoid.zero, value)) != monoid.to_bytes(monoid.zero):
                return data
    return None


def _guesses(kind: TypeLike, index: int) -> Iterator[Any]:
    number, word = _NUMBERS[index], _WORDS[index]
    if isinstance(kind, Record):
        parts = {name: _example(part, index) for name, part in kind.fields.items()}
        yield {name: part for name, part in parts.items() if part is not None}
    elif isinstance(kind, MapOf | Window):
        keys: dict[Any, Any] = {str: word, int: index, bytes: word.encode()}
        key = kind.key if isinstance(kind, MapOf) else int
        given = tuple(map(keys.get, key)) if isinstance(key, tuple) else keys[key]
        yield {given: _example(kind.inner, index)}
    elif isinstance(kind, Once):
        yield {f"job{index + 1}": _example(kind.inner, index)}
    elif isinstance(kind, Resettable):
        yield _example(kind.inner, index)
    elif isinstance(kind, Counts):
        yield tuple(index % length for length in kind.shape)
    elif isinstance(kind, Monoid) and not kind._definition.of:
        yield _raised(kind.zero, number, word)
    yield from (number, word, (word, number), (number, word), {word: number}, (number, number))


def _raised(zero: Any, number: int, word: str) -> Any:
    """Return plain data of a zero's form, with something in each part."""
    if dataclasses.is_dataclass(zero):
        names = [field.name for field in dataclasses.fields(zero)]
        return {name: _raised(getattr(zero, name), number, word) for name in names}
    if hasattr(zero, "isoformat"):
        return zero.isoformat()
    if hasattr(zero, "tolist"):
        return _raised(zero.tolist(), number, word)
    if isinstance(zero, tuple | list) and zero:
        return [_raised(part, number, word) for part in zero]
    if isinstance(zero, Set | tuple | list):
        return [word]
    if isinstance(zero, Mapping):
        return {key: _raised(part, number, word) for key, part in zero.items()} or {word: number}
    return True if zero is False else word if isinstance(zero, str) else number
