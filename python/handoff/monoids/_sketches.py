"""The sketches that cannot list their items, but can be asked about one."""

from typing import Any, TypeAlias

from handoff._core.catalogue import Tally
from handoff.monoids._base import TallyMonoid

__all__ = ["BloomFilter", "CountMin", "Frequencies", "Membership"]

Item: TypeAlias = str | bytes | int


class _Lookup:
    # Python would otherwise iterate by asking for the items 0, 1, 2 and so on, for ever.
    __iter__ = None

    def __init__(self, value: Tally) -> None:
        self._value = value

    def __contains__(self, item: Item) -> bool:
        return bool(self._value._look_up(item))

    def __eq__(self, other: object) -> bool:
        return self._value == other._value if isinstance(other, _Lookup) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._value)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._value,)


class Frequencies(_Lookup):
    """What `CountMin` reads: ``result[item]`` is how often the item was observed, or more."""

    def __getitem__(self, item: Item) -> int:
        return int(self._value._look_up(item))

    @property
    def total(self) -> int:
        """The number of observations."""
        return int(self._value._summary())

    def _summary_(self) -> dict[str, Any]:
        return {"total": self.total}

    def __repr__(self) -> str:
        try:
            return f"<Frequencies total={self.total}>"
        except OverflowError:
            return "<Frequencies total=overflow>"


class Membership(_Lookup):
    """What `BloomFilter` reads: ``item in result`` if the item was observed, and rarely if not."""

    @property
    def false_positive_rate(self) -> float:
        """The chance, as the filter now is, that an item which was not observed is found."""
        return float(self._value._summary())

    def _summary_(self) -> dict[str, Any]:
        return {"false_positive_rate": self.false_positive_rate}

    def __repr__(self) -> str:
        return f"<Membership false_positive_rate={self.false_positive_rate:.3g}>"


class CountMin(TallyMonoid[Item | dict[Any, int], Frequencies]):
    """How often each item was observed, in `width` by `depth` counts. It reads as `Frequencies`.

    An observation is an item, as for `HyperLogLog`, or a dict of item to how often it was seen. An
    estimate is never too low. It is too high by over ``e / width`` of the total with a chance of at
    most ``e ** -depth``: by default 0.13% and 0.7%. `seed` keys the hash.
    """

    def __init__(self, width: int = 2048, depth: int = 5, *, seed: int = 0) -> None:
        super().__init__("countmin", width=width, depth=depth, seed=seed)

    @staticmethod
    def _finish_read(value: Tally, parameters: dict[str, Any]) -> Frequencies:
        return Frequencies(value)

    @property
    def width(self) -> int:
        """The number of counts in a row."""
        return int(self._kwargs["width"])

    @property
    def depth(self) -> int:
        """The number of rows."""
        return int(self._kwargs["depth"])

    @property
    def seed(self) -> int:
        """The key of the hash."""
        return int(self._kwargs["seed"])


class BloomFilter(TallyMonoid[Item, Membership]):
    """Whether an item, as for `HyperLogLog`, was observed. It reads as a `Membership`.

    One that was is always found. With `capacity` distinct items, any other is found with a chance
    of `error`; with more, that chance rises towards 1. `seed` keys the hash.
    """

    def __init__(self, capacity: int, error: float = 0.01, *, seed: int = 0) -> None:
        super().__init__("bloom", capacity=capacity, error=error, seed=seed)

    @staticmethod
    def _finish_read(value: Tally, parameters: dict[str, Any]) -> Membership:
        return Membership(value)

    @property
    def capacity(self) -> int:
        """The number of distinct items up to which `error` holds."""
        return int(self._kwargs["capacity"])

    @property
    def error(self) -> float:
        """The chance of a false positive at `capacity`."""
        return float(self._kwargs["error"])

    @property
    def seed(self) -> int:
        """The key of the hash."""
        return int(self._kwargs["seed"])


# The results of these monoids in a C++ plugin come to Python through the next two functions.


def frequencies(width: int, depth: int, seed: int, data: bytes) -> Frequencies:
    return Frequencies(CountMin(width, depth, seed=seed).from_bytes(data))


def membership(capacity: int, error: float, seed: int, data: bytes) -> Membership:
    return Membership(BloomFilter(capacity, error, seed=seed).from_bytes(data))
