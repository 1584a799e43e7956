"""How a run turns values into the numbers that its samples show."""

import math
import numbers
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NoReturn, SupportsFloat, TypeAlias

from handoff._core.simulate import BorrowedValue
from handoff._model.defined import Monoid
from handoff._model.monoid import BaseMonoid
from handoff._model.operations import CounterMapOperations
from handoff._model.plugins import CounterMap
from handoff._model.types import TypeLike
from handoff.monoids._base import CatalogueMonoid

Measure: TypeAlias = Callable[[Any], SupportsFloat | None]

_NUMBER = (numbers.Real, Decimal)


class _Counts(CounterMapOperations, Mapping[str, int]):
    """A map of counters that stays in C++, so that to measure one key costs one lookup."""

    def __init__(self, borrowed: BorrowedValue) -> None:
        self._borrowed = borrowed

    def _apply(self, operation: str, *arguments: object) -> NoReturn:
        raise TypeError("a measure cannot update the value")

    def _query(self, read: str, *arguments: object) -> Any:
        return self._borrowed.query(read, arguments)

    @property
    def value(self) -> Any:
        return self._borrowed.value()


def engine_measure(
    kind: TypeLike, measure: Measure | None
) -> Callable[[BorrowedValue], object] | str | None:
    """Return what the simulator takes: a function, "total" for a CounterMap's sum, or None."""
    is_map = isinstance(kind, type) and issubclass(kind, CounterMap)
    if measure is None and is_map:
        return "total"
    if measure is None and (measure := _default(kind)) is None:
        return None
    if not callable(measure):
        raise TypeError(f"measure must be a function, not {type(measure).__name__}")

    def gauge(borrowed: BorrowedValue) -> object:
        number = measure(_Counts(borrowed) if is_map else borrowed.value())
        return math.nan if number is None else number

    return gauge


def _default(kind: TypeLike) -> Measure | None:
    if isinstance(kind, CatalogueMonoid) or (isinstance(kind, Monoid) and kind._definition.read):
        # None is the usual read of nothing, so it says only that later reads may be numbers.
        empty = _read(kind, kind.zero)
        if empty is None or isinstance(empty, _NUMBER):
            return lambda value: _as_float(_read(kind, value))
    zero = kind.zero if isinstance(kind, BaseMonoid) else kind.monoid.read(kind.monoid.zero)
    if isinstance(zero, _NUMBER):
        return _as_float
    return len if isinstance(zero, set | frozenset) else None


# Nobody asked for the default measure, so what it cannot measure is only a gap in the plot.


def _read(monoid: BaseMonoid[Any], value: Any) -> Any:
    try:
        return monoid.read(value)
    except Exception:  # such as the mean of nothing
        return None


def _as_float(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None
