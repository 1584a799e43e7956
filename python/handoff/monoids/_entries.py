"""The monoids that have no parts, and what they read as."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, overload

from handoff import _core
from handoff._core import catalogue
from handoff._core.catalogue import Tally
from handoff._model.arguments import refuse_table
from handoff.monoids._base import CatalogueMonoid, TallyMonoid

__all__ = [
    "BinCounts",
    "Count",
    "DecimalSum",
    "Distribution",
    "Histogram",
    "HyperLogLog",
    "Max",
    "Min",
    "Quantiles",
    "SetUnion",
    "Tally",
]

_KINDS = {float: "float64", int: "int64", str: "str"}


@dataclass(frozen=True)
class BinCounts:
    """What a `Histogram` reads: one count more than it has bounds."""

    bounds: tuple[float, ...]
    counts: tuple[int, ...]

    @property
    def total(self) -> int:
        """The number of observations."""
        return sum(self.counts)

    def bins(self) -> list[tuple[float, float, int]]:
        """Return ``(low, high, count)`` for each bin, which counts ``low < x <= high``."""
        lows, highs = (-math.inf, *self.bounds), (*self.bounds, math.inf)
        return list(zip(lows, highs, self.counts, strict=True))


@dataclass(frozen=True, repr=False)
class Distribution:
    """What `Quantiles` reads: `count` observations, in ascending ``(estimate, count)`` buckets."""

    count: int
    buckets: tuple[tuple[float, int], ...]

    @overload
    def quantile(self, q: float, /) -> float | None: ...
    @overload
    def quantile(self, q: Iterable[float], /) -> list[float | None]: ...
    def quantile(self, q: float | Iterable[float], /) -> float | list[float | None] | None:
        """Estimate the observation of rank ``floor(q * (count - 1))``; None if there is none.

        Given several quantiles, return a list.
        """
        if isinstance(q, str | bytes):
            raise TypeError(f"a quantile must be a number, not {type(q).__name__}")
        if isinstance(q, Iterable) and getattr(q, "ndim", 1) > 0:
            refuse_table(q, "quantiles")
            return [self.quantile(each) for each in q]
        rank = _rank(self.count, q)
        for estimate, count in self.buckets:
            rank -= count
            if rank < 0:
                return estimate
        return None

    def __repr__(self) -> str:
        shown = (50, 90, 99) if self.count else ()
        marks = "".join(f" p{p}={self.quantile(p / 100):.4g}" for p in shown)
        return f"<Distribution count={self.count}{marks}>"


def _rank(count: int, q: Any) -> int:
    """Return floor(q * (count - 1)) as C++ does, where a float is any number that rounds to it."""
    if not 0 <= q <= 1:
        raise ValueError(f"a quantile is 0 to 1, not {q!r}")
    last = max(count - 1, 0)
    if isinstance(q, int | Fraction):
        return math.floor(q * last)
    q = float(str(q))  # so that NumPy's float32(0.7) is 0.7
    below = math.floor(Fraction(q) * last)
    above = math.floor((Fraction(q) + Fraction(math.ulp(q)) / 2) * last)
    return min(above, below + 1, last)


def _plain(name: str, kind: type, *choices: type) -> _core.Monoid:
    if not isinstance(kind, type) or kind not in choices:
        names = " or ".join(choice.__name__ for choice in choices)
        raise TypeError(f"kind must be the type {names}, not {kind!r}")
    return catalogue.plain[f"{name}({_KINDS[kind]})"]


class Count(CatalogueMonoid[int, int, int]):
    """A sum of amounts, which are ints of 0 or more. It saturates at 2**64 - 1."""

    def __init__(self) -> None:
        super().__init__(catalogue.plain["count"])


class Max(CatalogueMonoid[float | None, float, float | None]):
    """The greatest number observed, or None.

    `kind` is float, or int for signed 64-bit integers such as nanosecond times. NaN is refused, and
    so is an int that the kind cannot hold exactly.
    """

    def __init__(self, kind: type[float] | type[int] = float) -> None:
        super().__init__(_plain("max", kind, float, int), kind)


class Min(CatalogueMonoid[float | None, float, float | None]):
    """The least number observed, or None. `kind` is float or int, as for `Max`."""

    def __init__(self, kind: type[float] | type[int] = float) -> None:
        super().__init__(_plain("min", kind, float, int), kind)


class SetUnion(CatalogueMonoid[frozenset[Any], str | int | set[Any], frozenset[Any]]):
    """The set of all elements observed. `kind` is str, or int for signed 64-bit integers.

    An observation is one element, or a set of them.
    """

    _json_type = frozenset

    def __init__(self, kind: type[str] | type[int] = str) -> None:
        super().__init__(_plain("set", kind, str, int), kind)


class DecimalSum(TallyMonoid[Decimal | int | str, Decimal]):
    """An exact signed sum with 0 to 18 decimal `places`, for money. It reads as a Decimal.

    An observation is a Decimal, an int or a str. Nothing is ever rounded: a float is a TypeError,
    an amount with more places a ValueError, and one of 2**63 units or more an OverflowError.
    Until the network settles, a read may lie on either side of the true total.
    """

    _json_type = Decimal

    def __init__(self, places: int = 2) -> None:
        super().__init__("decimal", places=places)

    @property
    def places(self) -> int:
        """The number of decimal places."""
        return int(self._kwargs["places"])


class Histogram(TallyMonoid[float | dict[Any, int], BinCounts]):
    """Exact counts between `bounds`, which are finite and ascending. It reads as `BinCounts`.

    A bin counts ``low < x <= high``; there is also one below and one above all bounds, so an
    infinite edge at either end is dropped. An observation is a number, or a dict of number to how
    often it was seen. NaN is refused.
    """

    _json_key = float

    def __init__(self, bounds: Iterable[float]) -> None:
        refuse_table(bounds, "bounds")
        super().__init__("histogram", bounds=iter(bounds))
        self._args = (self._kwargs.pop("bounds"),)  # it prints without the keyword
        self._args[0][:] = filter(math.isfinite, self._args[0])  # in place, as reads share the list

    @staticmethod
    def _finish_read(counts: list[int], parameters: dict[str, Any]) -> BinCounts:
        return BinCounts(tuple(parameters["bounds"]), tuple(counts))

    @property
    def bounds(self) -> tuple[float, ...]:
        """The upper bound of each bin but the last."""
        return tuple(self._args[0])


class Quantiles(TallyMonoid[float | dict[Any, int], Distribution]):
    """Any quantile within `relative_error`, 0.0001 to 0.5. It reads as a `Distribution`.

    An observation is a finite number of either sign, or a dict of number to how often it was seen.
    The buckets are DDSketch's and are never collapsed, so merge order cannot matter.
    """

    _json_key = float

    def __init__(self, relative_error: float = 0.01) -> None:
        super().__init__("quantiles", relative_error=relative_error)

    @property
    def relative_error(self) -> float:
        """The most by which an estimate differs from the true quantile, as a share of it."""
        return float(self._kwargs["relative_error"])


class HyperLogLog(TallyMonoid[str | bytes | int, int]):
    """An estimate of how many distinct items were observed. It reads as an int.

    An item is a str, bytes or an int; ``7``, ``"7"`` and ``b"7"`` are the same one. `precision`,
    4 to 18, gives 2**precision registers, and `seed` keys the hash. By default the count is all
    but exact up to 3,072 items; beyond, it takes 12 KiB and has a standard error of 0.81%.
    """

    def __init__(self, precision: int = 14, *, seed: int = 0) -> None:
        super().__init__("hyperloglog", precision=precision, seed=seed)

    @property
    def precision(self) -> int:
        """The base-2 logarithm of the number of registers."""
        return int(self._kwargs["precision"])

    @property
    def seed(self) -> int:
        """The key of the hash."""
        return int(self._kwargs["seed"])

    @property
    def standard_error(self) -> float:
        """The standard deviation of a large estimate, as a share of the true count."""
        return 1.04 / math.sqrt(1 << self.precision)
