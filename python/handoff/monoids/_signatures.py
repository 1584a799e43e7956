"""The way back from a signature to a monoid of the catalogue. It imports and evaluates nothing."""

import re
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from handoff._display.text import brief
from handoff._model.monoid import BaseMonoid
from handoff.monoids._combinators import MapOf, Record, Window
from handoff.monoids._entries import (
    Count,
    DecimalSum,
    Histogram,
    HyperLogLog,
    Max,
    Min,
    Quantiles,
    SetUnion,
)
from handoff.monoids._rankings import BottomK, Latest, TopK
from handoff.monoids._retries import Once, Resettable
from handoff.monoids._sketches import BloomFilter, CountMin
from handoff.monoids._sums import Counts, FloatSum, Moments

Monoid: TypeAlias = BaseMonoid[Any]
Part: TypeAlias = Callable[[str], Monoid]

_TYPES = {"str": str, "int": int, "bytes": bytes, "int64": int, "float64": float}
# Stands for a part that is made already. No field's name has a parenthesis.
_MADE = "()"
_PIECE = re.compile(r";key=\([a-z,]*\)|[()]|[^();]+|;")


def from_signature(signature: str) -> Monoid:
    """Return the monoid that has this signature. ValueError names a part that is not listed."""
    # No recursion, since types may nest deeper than Python's stack.
    texts: list[str] = [""]
    made: list[list[Monoid]] = [[]]
    for piece in _PIECE.findall(signature):
        if piece == "(":
            texts.append("")
            made.append([])
        elif piece == ")" and len(texts) > 1:
            parameters = texts.pop()
            start = max(texts[-1].rfind(mark) for mark in ":,") + 1
            monoid = _make(texts[-1][start:], parameters, iter(made.pop()))
            texts[-1] = texts[-1][:start] + _MADE
            made[-1].append(monoid)
        else:
            texts[-1] += piece
    if len(texts) == 1:
        monoid = _part(texts[0], iter(made[0]))
        if monoid.signature == signature:
            return monoid
    raise ValueError(f"{brief(signature)} is not a signature of the catalogue")


def with_same_keys(signature: str) -> Monoid:
    """Return a monoid whose outermost maps have the same types of keys, whatever they hold."""
    keys: list[str] = []
    depth, map_depth, name = 0, None, ""
    for piece in _PIECE.findall(signature):
        if piece == "(":
            depth += 1
            if map_depth is None and re.split("[:,]", name)[-1] == "map":
                map_depth = depth
                keys.append("")
        elif piece == ")":
            map_depth = None if depth == map_depth else map_depth
            depth -= 1
        elif depth == map_depth and (key := f";{piece.lstrip(';')}").startswith(";key="):
            keys[-1] = key
        name = piece
    maps = [from_signature(f"map(count{key})") for key in dict.fromkeys(keys or [""])]
    return Record(**{f"map{number}": each for number, each in enumerate(maps)})


def _part(text: str, made: Iterator[Monoid]) -> Monoid:
    return (text == _MADE and next(made, None)) or _make(text, "", made)


def _make(name: str, parameters: str, made: Iterator[Monoid]) -> Monoid:
    try:
        return _MAKERS[name](parameters, lambda text: _part(text, made))
    except (LookupError, TypeError, OverflowError, ValueError) as error:
        if isinstance(error, _NotListed):
            raise
        raise _NotListed(f"{brief(name)} is not in the catalogue, or not as given") from None


class _NotListed(ValueError):
    """Names the innermost part that is at fault."""


def _named(parameters: str) -> dict[str, Any]:
    pairs = (parameter.split("=") for parameter in parameters.split(",") if parameter)
    return {name: int(text) if text.isdecimal() else float(text) for name, text in pairs}


def _by_name(kind: Callable[..., Monoid]) -> Callable[[str, Part], Monoid]:
    return lambda parameters, _: kind(**_named(parameters))


def _map(parameters: str, part: Part) -> Monoid:
    inner, _, key = parameters.partition(";key=")
    kinds = tuple(_TYPES[name] for name in (key or "str").strip("()").split(","))
    return MapOf(part(inner), key=kinds if key.startswith("(") else kinds[0])


def _record(parameters: str, part: Part) -> Monoid:
    fields = (field.split(":") for field in parameters.split(","))
    return Record(**{name: part(inner) for name, inner in fields})


def _window(parameters: str, part: Part) -> Monoid:
    inner, _, rest = parameters.partition(",")
    return Window(part(inner), **_named(rest))


_MAKERS: dict[str, Callable[[str, Part], Monoid]] = {
    "map": _map,
    "record": _record,
    "window": _window,
    "once": lambda text, part: Once(part(text)),
    "resettable": lambda text, part: Resettable(part(text)),
    "count": _by_name(Count),
    "floatsum": _by_name(FloatSum),
    "moments": _by_name(Moments),
    "latest": _by_name(Latest),
    "decimal": _by_name(DecimalSum),
    "hyperloglog": _by_name(HyperLogLog),
    "topk": _by_name(TopK),
    "bottomk": _by_name(BottomK),
    "countmin": _by_name(CountMin),
    "bloom": _by_name(BloomFilter),
    "quantiles": lambda text, _: Quantiles(_named(text)["error"]),
    "histogram": lambda text, _: Histogram(map(float, text.split(",")) if text else ()),
    "counts": lambda text, _: Counts([int(length) for length in text.split(",") if length]),
    "max": lambda text, _: Max(_TYPES[text]),
    "min": lambda text, _: Min(_TYPES[text]),
    "set": lambda text, _: SetUnion(_TYPES[text]),
}
