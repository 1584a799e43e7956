"""The forms that one value can take. This works on symbolic values too."""

import copy
import dataclasses
from collections import Counter
from collections.abc import Callable
from typing import Any


def identical(x: Any, y: Any) -> bool:
    """Compare as the engine does, by every field, whatever a class's own ``==`` says."""
    if dataclasses.is_dataclass(x) or dataclasses.is_dataclass(y):
        return type(x) is type(y) and all(
            identical(getattr(x, field.name), getattr(y, field.name))
            for field in dataclasses.fields(x)
        )
    for kind in (tuple, list):
        if isinstance(x, kind) and isinstance(y, kind):
            return len(x) == len(y) and all(map(identical, x, y))
    if type(x) is dict and type(y) is dict:
        return len(x) == len(y) and all(key in y and identical(x[key], y[key]) for key in x)
    return bool(x == y)


def reorderings(value: Any) -> list[Any]:
    """Return a value with its dicts' keys reversed, and rotated, if those are other orders."""
    sizes = [0]

    def reverse(keys: list[Any]) -> list[Any]:
        sizes.append(len(keys))
        return keys[::-1]

    backwards = _reordered(value, reverse)
    if max(sizes) > 2:
        return [backwards, _reordered(value, lambda keys: keys[1:] + keys[:1])]
    return [backwards] if max(sizes) == 2 else []


def _reordered(value: Any, arrange: Callable[[list[Any]], list[Any]]) -> Any:
    kind: Any = type(value)
    if kind in (dict, Counter):
        mapping = {key: _reordered(value[key], arrange) for key in arrange(list(value))}
        return mapping if kind is dict else Counter(mapping)
    if kind in (list, tuple) or (isinstance(value, tuple) and hasattr(kind, "_make")):
        items = [_reordered(item, arrange) for item in value]
        return kind(items) if kind in (list, tuple) else kind._make(items)
    if dataclasses.is_dataclass(kind):
        value = copy.copy(value)
        for name in [field.name for field in dataclasses.fields(value)]:
            object.__setattr__(value, name, _reordered(getattr(value, name), arrange))
    return value
