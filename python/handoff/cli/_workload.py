"""The lines of a file as events, and a count of them in which the engine has no part."""

import collections
import contextlib
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from handoff import BaseMonoid, Counter, CounterMap, PNCounter
from handoff._model.types import TypeLike, resolve
from handoff.cli._events import EventError, Line, read_events
from handoff.cli._observation import parse_observation

if TYPE_CHECKING:
    from handoff import Run

_REFUSALS = (TypeError, ValueError, OverflowError)
_AMOUNT = re.compile(r"\s*[+-]?[0-9]+\s*")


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
def read_workload(source: str, kind: TypeLike) -> Iterator[Workload]:
    """Check and count all of the input, and then give it again from a temporary file.

    The simulator needs the number of events first, and a pipe can be read only once.
    """
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="\n") as spool:
        reached = 0

        def lines() -> Iterator[Line]:
            for number, line in read_events(source):
                spool.write(f"{number} {line}\n")
                yield number, line

        def again() -> Iterator[Line]:
            nonlocal reached
            for record in spool:
                number, _, line = record[:-1].partition(" ")
                reached = int(number)
                yield reached, line

        first = (event for _, event in parse_events(lines(), kind))
        workload = Workload((event for _, event in parse_events(again(), kind)), 0, None)
        if kind is CounterMap:
            workload.total = collections.Counter(first)
            workload.count = workload.total.total()
        else:
            workload.total = 0 if kind in (Counter, PNCounter) else None
            for event in first:
                workload.count += 1
                if workload.total is not None:
                    workload.total += event
        spool.seek(0)
        try:
            yield workload
        except _REFUSALS as error:
            if not reached:
                raise
            raise EventError(f"the run stopped at line {reached}: {error}") from error


def parse_events(
    lines: Iterable[Line], kind: TypeLike, unit: str = "line"
) -> Iterator[tuple[int, Any]]:
    """Return each event with its number. `unit` is what an error says that the numbers count."""
    return iter(lines) if kind is CounterMap else _parsed(lines, kind, unit)


def _parsed(lines: Iterable[Line], kind: TypeLike, unit: str) -> Iterator[tuple[int, Any]]:
    data_type, is_counter = resolve(kind), kind in (Counter, PNCounter)
    for number, line in lines:
        try:
            event = _amount(line) if is_counter else parse_observation(line, kind)
            if isinstance(kind, BaseMonoid):
                event = kind.of(event)
                kind.plus(kind.zero, event)  # a Python monoid may take any shape until it adds
            data_type.event(event)
        except Exception as error:  # a user's functions may raise anything
            cause = error if isinstance(error, _REFUSALS) else f"{type(error).__name__}: {error}"
            raise EventError(
                f"{unit} {number}, {line[:60]!r}, is not an event of {data_type.name}: {cause}"
            ) from error
        yield number, event


def _amount(line: str) -> int:
    if not _AMOUNT.fullmatch(line):
        raise ValueError("expected a whole number")
    return int(line)
