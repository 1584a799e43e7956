"""What the displays draw: a stepped network's steps, a value's tables and a run's figures."""

import re
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, Protocol, TypeVar

V = TypeVar("V")

Action = Literal["add", "send", "deliver", "transfer", "drop", "duplicate", "delay"]


@dataclass(frozen=True)
class Card:
    """What a node holds at one moment."""

    name: str
    tier: int
    reads: str
    own: str
    slots: tuple[str, ...]
    tokens: tuple[str, ...]


@dataclass(frozen=True)
class Step:
    action: Action
    title: str
    source: int  # positions in `cards`; for an update, both are the node's
    target: int
    cards: tuple[Card, ...]  # after the step
    effects: tuple[str, ...] = ()
    message: int = 0
    cargo: str = ""

    @property
    def changes_target(self) -> bool:
        return self.action in ("add", "deliver", "transfer")


@dataclass(frozen=True)
class Grid:
    """The start of a table. Its first `keys` columns name the rows."""

    title: str
    heads: list[str]
    keys: int
    rows: list[tuple[object, ...]]
    more_rows: bool
    more_columns: bool


class Traffic(NamedTuple):
    """The messages sent, their size, how many were lost, and how many extra copies arrived."""

    messages: int
    bytes: int
    dropped: int
    duplicated: int


class Sample(NamedTuple):
    """A run at one moment.

    Attributes:
        time: In simulated seconds.
        issued: The measure of all updates so far, or None if there is no measure.
        reads: The measure of each observer's read, by id.
        slots: Over all nodes, as are `tokens`, `notices` and `tombstones`.
        entries: The size, in ids, of the largest state that a permanent node has.
        clients: How many are live.
        messages: Sent so far, as are `bytes`.
    """

    time: float
    issued: float | None
    reads: dict[str, float]
    slots: int
    tokens: int
    notices: int
    tombstones: int
    entries: int
    clients: int
    messages: int
    bytes: int


class Interval(Protocol):
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...


@dataclass(frozen=True, kw_only=True, repr=False)
class RunRecord(Generic[V]):
    """The base of `handoff.Run`, which describes these fields."""

    ok: bool
    failure: str | None
    value: V
    expected: V
    lost: V
    slots: int
    tokens: int
    notices: int
    tombstones: int
    gcounter_entries: int
    slots_per_server: float
    active_clients: int
    updates: int
    crashes: int
    vanished: int
    checks: int
    traffic: Traffic
    duration: float
    ended: float
    observers: tuple[str, ...]
    samples: tuple[Sample, ...]
    type_name: str
    scenario: str | None
    protocol: str
    partitions: tuple[Interval, ...]
    seed: int
    parked: int = 0

    @property
    def healed(self) -> bool:
        """Whether the run reached `duration`. One by handoff stops at its first failure."""
        return self.ok or self.ended >= round(self.duration, 6)

    def _failure_at(self) -> tuple[float, str] | None:
        """Return when a check failed, and which, without the advice on how to replay it."""
        if self.failure is None:
            return None
        when = re.match(r'"[^"]*" fails at ([0-9.e+-]+) s', self.failure)
        time = min(float(when[1]), self.ended) if when and self.healed else self.ended
        return round(time, 6), self.failure.rpartition("\nTo replay it")[0] or self.failure

    def _course(self) -> str:
        if not self.healed:
            return f"stopped by the failure at {self.ended:,.1f} s, with the faults still on"
        end = "silent" if self.ok else "ended"
        return f"healed at {self.duration:,g} s, {end} at {self.ended:,.1f} s"
