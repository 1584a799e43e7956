"""How long the updates of a run took to be flushed, and to be read."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, overload

from handoff._display.text import plural
from handoff._sim.recipe import Recipe


class Delays(Sequence[float]):
    """A time in simulated seconds for each update, in the order of issue.

    That of an update which never got there is infinite. Those are counted by `unfinished` and left
    out of the statistics, which are NaN if nothing is left.
    """

    def __init__(self, recipe: Callable[[], Recipe], until: str, node: str | None) -> None:
        self._recipe, self._until, self._node = recipe, until, node

    @property
    def _packed(self) -> bytes:
        """The replay waits until now, so that to list a run's attributes costs nothing."""
        return self._recipe().delays(self._until, self._node)

    def unfinished(self) -> int:
        """Return how many updates never got there."""
        return len(self) - len(self._finished)

    def mean(self) -> float:
        """Return the mean time."""
        return math.fsum(self._finished) / len(self._finished) if self._finished else math.nan

    def max(self) -> float:
        """Return the longest time."""
        return self.quantile(1)

    @overload
    def quantile(self, q: float) -> float: ...
    @overload
    def quantile(self, q: Iterable[float]) -> list[float]: ...
    def quantile(self, q: float | Iterable[float]) -> float | list[float]:
        """Return the time at that fraction of the sorted times, interpolated as NumPy does."""
        if isinstance(q, Iterable) and not isinstance(q, str | bytes):
            return [self.quantile(each) for each in q]
        if not isinstance(q, numbers.Real) or isinstance(q, bool):
            raise TypeError(f"a quantile must be a number, not {type(q).__name__}")
        if not 0 <= float(q) <= 1:
            raise ValueError(f"a quantile must be from 0 to 1, not {q}")
        if not (times := self._finished):
            return math.nan
        place = float(q) * (len(times) - 1)
        low, high = times[math.floor(place)], times[math.ceil(place)]
        return min(low + (high - low) * (place % 1), high)

    @functools.cached_property
    def _finished(self) -> list[float]:
        return sorted(filter(math.isfinite, self))

    def __len__(self) -> int:
        return len(self._view())

    def __iter__(self) -> Iterator[float]:
        yield from self._view()

    def __getitem__(self, index: Any) -> Any:
        found = self._view()[index]
        return found.tolist() if isinstance(index, slice) else found

    def __eq__(self, other: object) -> bool:
        return self._packed == other._packed if isinstance(other, Delays) else NotImplemented

    def __repr__(self) -> str:
        try:
            median, p99, longest = self.quantile([0.5, 0.99, 1])
        except ValueError as error:
            return f"<Delays unknown: {error}>"
        unfinished = f", {self.unfinished():,} unfinished" if self.unfinished() else ""
        return (
            f"<Delays of {plural(len(self), 'update')}: median {median:.3g} s, p99 {p99:.3g} s, "
            f"max {longest:.3g} s{unfinished}>"
        )

    def _view(self) -> Any:
        return memoryview(self._packed).cast("d")
