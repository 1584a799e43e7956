"""Checks of the arguments that Python looks at before the engine does."""

import itertools
import operator
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

Key: TypeAlias = str | int | bytes | tuple[str | int | bytes, ...]


def integer(number: Any, what: str) -> int:
    if isinstance(number, bool) or not hasattr(number, "__index__"):
        raise TypeError(f"{what} must be an int, not {type(number).__name__}")
    return operator.index(number)


def several(items: Any, what: str, most: int = 1_000_000, pairs: bool = True) -> tuple[Any, ...]:
    """Return a collection's items, or a mapping's pairs. An endless iterator is refused."""
    if isinstance(items, str | bytes) or not isinstance(items, Iterable):
        raise TypeError(f"{what} must be a collection, not {type(items).__name__}")
    source = items.items() if pairs and isinstance(items, Mapping) else items
    taken = tuple(itertools.islice(source, most + 1))
    if len(taken) > most:
        raise ValueError(f"{what} may have at most {most:,} items")
    return taken


def urls(given: Any, what: str) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else several(given, what, 10_000, pairs=False)
