"""Checks of the arguments that Python looks at before the engine does."""

import functools
import itertools
import operator
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

Key: TypeAlias = str | int | bytes | tuple[str | int | bytes, ...]


def integer(number: Any, what: str) -> int:
    if isinstance(number, bool) or not hasattr(number, "__index__"):
        raise TypeError(f"{what} must be an int, not {type(number).__name__}")
    return operator.index(number)


def is_table(data: Any) -> bool:
    """Whether to iterate this would give columns, their names or batches, rather than rows."""
    has = functools.partial(hasattr, type(data))
    # A query's result may have `columns` too, and yet give its rows.
    is_frame = has("columns") and any(map(has, ["dtypes", "__arrow_c_stream__", "num_columns"]))
    return is_frame or has("read_next_batch")


def refuse_table(data: Any, what: str) -> None:
    if is_table(data):
        raise TypeError(f"{what} must be one column, not a whole {type(data).__name__}")


def several(items: Any, what: str, most: int = 1_000_000, pairs: bool = True) -> tuple[Any, ...]:
    """Return a collection's items, or a mapping's pairs. An endless iterator is refused."""
    if isinstance(items, str | bytes) or not isinstance(items, Iterable):
        raise TypeError(f"{what} must be a collection, not {type(items).__name__}")
    refuse_table(items, what)
    source = items.items() if pairs and isinstance(items, Mapping) else items
    taken = tuple(itertools.islice(source, most + 1))
    if len(taken) > most:
        raise ValueError(f"{what} may have at most {most:,} items")
    return taken


def urls(given: Any, what: str) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else several(given, what, 10_000, pairs=False)
