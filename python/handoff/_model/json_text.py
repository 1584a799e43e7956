"""Any type's value as JSON."""

import dataclasses
import enum
import json
import math
from collections import deque
from collections.abc import Mapping, Set
from datetime import date, time, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID


def dumps(value: object, *, ensure_ascii: bool = True) -> str:
    """Return one line of strict JSON, by default in ASCII.

    A set becomes a sorted list, bytes become hex, and a named tuple or a dataclass an object. What
    JSON has no exact form for, such as a Decimal or an infinity, becomes a string.
    """
    return json.dumps(_plain(value), allow_nan=False, ensure_ascii=ensure_ascii)


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, float | Decimal | Fraction | UUID):
        return str(value)
    if isinstance(value, enum.Enum):
        return value.value if isinstance(value, enum.Flag) else value.name
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        items = value.tolist()
        return str(value) if type(items) is type(value) else _plain(items)  # a long double stays
    if isinstance(value, bytes | bytearray):
        return value.hex()
    if isinstance(value, Mapping):
        if all(isinstance(key, str) for key in value) or all(type(key) is int for key in value):
            return {key: _plain(item) for key, item in value.items()}
        return _plain(list(value.items()))  # as text, 1 and "1" would be one key
    if isinstance(value, Set):
        try:
            return _plain(sorted(value))
        except TypeError:
            return sorted(map(_plain, value), key=repr)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, list | tuple | deque):
        return [_plain(item) for item in value]
    if hasattr(value, "_summary_"):
        return _plain(value._summary_())
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return repr(value)
