"""A file's events for the simulator, and a count of them in which the engine has no part."""

import collections
import contextlib
import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from handoff import BaseMonoid, Counter, CounterMap, PNCounter
from handoff._input.events import REFUSALS
from handoff._input.report import EventError
from handoff._model.types import TypeLike
from handoff.cli._source import Source

if TYPE_CHECKING:
    from handoff import Run

_BATCH = 1000


@dataclass
class Workload:
    """`total` is None for a type that only its own monoid can add up."""

    events: Iterator[Any]
    count: int
    total: collections.Counter[str] | int | None

    def agrees(self, run: "Run[Any]") -> bool | None:
        """Return whether a run ended with the total, less what is known to be lost."""
        if self.total is None:
            return None
        if run.protocol != "handoff" and run.vanished:
            return None  # `lost` is then only a bound, which the simulator has checked
        if isinstance(self.total, int):
            return bool(run.value + run.lost == self.total)
        return collections.Counter(run.value) + collections.Counter(run.lost) == self.total


@contextlib.contextmanager
def read_workload(source: Source, kind: TypeLike) -> Iterator[Workload]:
    """Check and count all of the input, and then give it again from a temporary file.

    The simulator needs the number of events first, and a pipe can be read only once.
    """
    # A user's values need not pickle, but they have bytes.
    monoid = kind if isinstance(kind, BaseMonoid) else None
    with tempfile.TemporaryFile() as spool:
        reached = 0

        def again() -> Iterator[Any]:
            nonlocal reached
            spool.seek(0)
            for _ in range(0, workload.count, _BATCH):
                for reached, event in pickle.load(spool):  # noqa: B007
                    yield event if monoid is None else monoid.from_bytes(event)

        workload = Workload(again(), 0, None)
        keys: collections.Counter[str] = collections.Counter()
        amount, is_counter, batch = 0, kind in (Counter, PNCounter), []
        for number, event in source.events(kind):
            if is_counter:
                amount += event
            elif kind is CounterMap and isinstance(event, str):
                keys[event] += 1
            elif kind is CounterMap:
                keys.update(event)
            batch.append((number, event if monoid is None else monoid.to_bytes(event)))
            workload.count += 1
            if len(batch) == _BATCH:
                pickle.dump(batch, spool)
                batch.clear()
        pickle.dump(batch, spool)
        workload.total = keys if kind is CounterMap else amount if is_counter else None
        source.report.finish()
        try:
            yield workload
        except REFUSALS as error:
            if not reached:
                raise
            raise EventError(
                f"the run stopped at {source.report.unit} {reached}: {error}"
            ) from error
