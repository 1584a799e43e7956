"""Monoids for which a repeat changes nothing: of an update, or of a reset."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

from handoff._core import catalogue
from handoff._model.types import TypeLike, monoid_of
from handoff.monoids._base import _source
from handoff.monoids._combinators import Record, _Combinator, _Keyed

__all__ = ["Marked", "Once", "Resettable"]


@dataclass(frozen=True)
class Marked:
    """A value of a `Resettable`: all that was ever added, and how much of it is cleared."""

    total: Any
    mark: Any


class Once(_Keyed[dict[str, Any], Mapping[Any, Any], Any]):
    """Counts each id once, however often and through whichever client it is added.

    An observation maps ids to observations of `inner`, and a read is that of their sum. An id is a
    str or an int, and 7 is the same id as "7". Two different values under one id give their join,
    such as the greater count. Every id is kept, so put a `Window` around it.

    >>> jobs = Once(Count())
    >>> jobs.read(jobs.of_many([{7: 3}, {8: 1}, {"7": 3}]))
    4
    """

    def __init__(self, inner: TypeLike) -> None:
        super().__init__(catalogue.once(self._take_parts([inner])[0]), inner)

    def shown(self, value: dict[str, Any], /) -> Any:
        """Return the sum over the ids, as a value of `inner`."""
        return self._pool(self.plus(self.zero, value).values())

    def _run_uncopied(self, operation: str, x: Any, y: Any) -> None:
        for id_ in x.keys() & y.keys():
            monoid_of(self.inner)._run_uncopied("join", x[id_], y[id_])


class Resettable(_Combinator[Marked, Any, Any]):
    """`inner`, with an update that clears what a replica has seen. It reads as total less mark.

    Observations and reads are those of `inner`, which must subtract: a count, a sum, `Moments`,
    `Histogram`, `Quantiles`, `Counts` or `CountMin`, or a map, record, window or `Once` of those.

    >>> calls = Resettable(Count())
    >>> seen = calls.of(5)
    >>> calls.read(calls.of_many([seen, 2, calls.reset(seen), calls.reset(seen)]))
    2
    """

    def __init__(self, inner: TypeLike) -> None:
        [core] = self._take_parts([inner])
        if not catalogue.subtracts(core):
            raise TypeError(
                f"Resettable needs subtraction, and {_without_minus(inner)} has none. It takes "
                "Count, DecimalSum, FloatSum, Moments, Histogram, Quantiles, Counts and CountMin, "
                "and a MapOf, Record, Window or Once of those"
            )
        super().__init__(catalogue.resettable(core), inner)

    @property
    def inner(self) -> TypeLike:
        """The monoid of the total and of the mark."""
        return cast("TypeLike", self._args[0])

    def reset(self, value: Marked, /) -> Marked:
        """Return the update that clears what `value` shows, which is ``read(value)``.

        What `value` has not seen stays. It repeats the resets in `value`, and to add it again, even
        after later resets, changes nothing.
        """
        return cast("Marked", catalogue.reset(monoid_of(self.inner)._core, value))

    def closed(self, reset: Marked, /, *, since: Marked) -> Any:
        """Return the read of what `reset` clears beyond the resets in `since`.

        `since` is the reset before it, or `zero` for the first, or any value. It depends only on
        these two, so a bill can be made again from the resets that were stored.
        """
        reset, since = (self.plus(self.zero, value) for value in (reset, since))
        return self.read(Marked(reset.mark, since.mark))

    def shown(self, value: Marked, /) -> Any:
        """Return the total less the mark, as a value of `inner`."""
        return catalogue.pool(self._core, [value]).total


def _without_minus(kind: TypeLike) -> str:
    """Name the first innermost part that does not subtract."""
    path = []
    while isinstance(kind, Record | _Keyed):
        if isinstance(kind, _Keyed):
            kind = kind.inner
            continue
        fields = kind.fields.items()
        name, kind = next(f for f in fields if not catalogue.subtracts(monoid_of(f[1])._core))
        path.append(name)
    return f"{_source(kind):.200}" + (f", in field {'.'.join(path)!r}," if path else "")
