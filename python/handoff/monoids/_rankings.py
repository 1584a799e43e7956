"""The monoids that keep a few of the items observed, each in the type that it was given in."""

from bisect import bisect_right
from dataclasses import dataclass, field
from datetime import date
from typing import Any, TypeAlias

from handoff.monoids._base import TallyMonoid

__all__ = ["BottomK", "DistinctSample", "Latest", "TopK"]

Item: TypeAlias = str | bytes | int


class TopK(TallyMonoid[tuple[float, Item], list[tuple[float, Item]]]):
    """The `k` greatest distinct pairs ``(score, item)``, exactly. It reads as a list, best first.

    A score is a number, and an item a str, bytes or an int; the greater item wins a tie. Scores are
    never added up: an item that is observed with two scores may be listed twice.
    """

    def __init__(self, k: int) -> None:
        super().__init__("topk", k=k)

    @property
    def k(self) -> int:
        """The most pairs that are kept."""
        return int(self._kwargs["k"])


class Latest(TallyMonoid[tuple[float | date, Item | float], Item | float | None]):
    """The item of the greatest time, or None: a gauge. An observation is ``(time, item)``.

    A time is a number in any one unit, or a datetime, which stands for its nanoseconds since 1970.
    An item is a str, bytes, an int or a float; the greater item wins a tie.
    """

    def __init__(self) -> None:
        super().__init__("latest")


@dataclass(frozen=True)
class DistinctSample:
    """What `BottomK` reads: a uniform sample of the distinct `items`, by ascending hash.

    `distinct` is how many were observed: exact up to k, and beyond that an estimate.
    """

    items: tuple[Item, ...]
    distinct: int
    _hashes: tuple[int, ...] = field(repr=False)
    _limit: int = field(repr=False)  # no item with a hash up to this is missing
    _seed: int = field(repr=False)

    def jaccard(self, other: "DistinctSample", /) -> float:
        """Estimate the share of the items in either set that are in both; 1 if both are empty."""
        if not isinstance(other, DistinctSample):
            raise TypeError(f"jaccard() takes what a BottomK reads, not {type(other).__name__}")
        if self._seed != other._seed:
            raise ValueError("samples of different seeds cannot be compared")
        limit = min(self._limit, other._limit)
        mine, theirs = (set(s._hashes[: bisect_right(s._hashes, limit)]) for s in (self, other))
        return len(mine & theirs) / len(mine | theirs) if mine or theirs else 1.0

    def _summary_(self) -> dict[str, Any]:
        return {"distinct": self.distinct, "items": self.items}


class BottomK(TallyMonoid[Item, DistinctSample]):
    """The `k` distinct items of least hash. It reads as a `DistinctSample`.

    A frequent item is no likelier to be kept than a rare one. An item is a str, bytes or an int;
    ``7``, ``"7"`` and ``b"7"`` are three. `seed` keys the hash.
    """

    def __init__(self, k: int, *, seed: int = 0) -> None:
        super().__init__("bottomk", k=k, seed=seed)

    @property
    def k(self) -> int:
        """The size of a full sample."""
        return int(self._kwargs["k"])

    @property
    def seed(self) -> int:
        """The key of the hash."""
        return int(self._kwargs["seed"])
