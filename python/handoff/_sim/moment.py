"""Every node of a run at one simulated time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeAlias

from handoff._core import replica
from handoff._core import simulate as core
from handoff._display.html import replica_html
from handoff._display.table import Table
from handoff._display.text import excerpt
from handoff._model.monoid import V
from handoff._model.preview import preview_of
from handoff._model.replica import ReplicaReads
from handoff._model.types import TypeLike
from handoff._sim.log import seconds_text
from handoff._sim.recipe import ONLY_WRITES, Recipe, no_such_node

Status: TypeAlias = Literal["up", "down", "not started", "left", "vanished"]


class Snapshot(ReplicaReads[V]):
    """One node at one time. It reads like a replica, and cannot be changed.

    A node that is down shows what it will restart with. One that is not there yet, or no more,
    holds nothing. A client that only writes keeps no read, so its `value` and `below` stay zero.
    """

    def __init__(
        self, kind: TypeLike, core: replica.Replica, status: Status, only_writes: bool
    ) -> None:
        self._kind, self._core, self._status, self._only_writes = kind, core, status, only_writes

    @property
    def status(self) -> Status:
        """One of "up", "down", "not started", "left" and "vanished"."""
        return self._status

    @property
    def up(self) -> bool:
        """Whether the node is running."""
        return self._status == "up"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Snapshot):
            return NotImplemented
        return self._status == other._status and self._core.equals(other._core)

    def __reduce__(self) -> Any:
        raise TypeError("a snapshot cannot be copied or pickled, but its run can")

    def __repr__(self) -> str:
        held = (
            f"own={self._text('own', 80)}"
            if self._only_writes
            else f"value={self._text('value', 80)}"
        )
        return (
            f"<Snapshot {self.id!r} tier={self.tier} {self._status} {held} "
            f"slots={self._core.slot_count()} tokens={self._core.token_count()}>"
        )

    def _repr_html_(self) -> str:
        unread = ONLY_WRITES if self._only_writes else ""
        return replica_html(
            f"Snapshot ({self._status}) of", self._core, preview_of(self._kind), unread
        )

    def _text(self, part: Literal["value", "own"], width: int) -> str:
        if part == "value" and self._only_writes:
            return "(only writes)"
        return excerpt(self._core.outline(0)[part], width)


class Moment(Mapping[str, Snapshot[V]]):
    """A `Snapshot` of each node of a run, by id.

    Attributes:
        time: In simulated seconds. All that happened at this time has happened.
        issued: The sum of all updates so far.
        lost: What crashed and vanished nodes are known to have lost so far.
    """

    time: float
    issued: V
    lost: V

    def __init__(self, recipe: Recipe, time: float) -> None:
        self.time = time
        self._recipe = recipe
        self._nodes: dict[str, tuple[int, Any, replica.Replica | None]] = {
            id: (tier, "not started", None) for id, tier in recipe.nodes().items()
        }
        recipe.replay(self._see)

    def _see(self, probe: core.Probe, seen: core.Seen) -> None:
        if seen[1] == "begin":
            probe.wake_at(self.time)
            return
        self.issued, self.lost = probe.issued().value(), probe.lost().value()
        for id, tier, status in probe.nodes():
            is_there = status in ("up", "down")
            self._nodes[id] = tier, status, probe.state(id, True) if is_there else None

    def __getitem__(self, id: str) -> Snapshot[V]:
        if id not in self._nodes:
            raise KeyError(no_such_node(id, self._nodes))
        tier, status, state = self._nodes[id]
        state = state or self._recipe.empty_replica(id, tier)
        return Snapshot(self._recipe.kind, state, status, self._recipe.only_writes(id))

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    def __len__(self) -> int:
        return len(self._nodes)

    def _table(self) -> Table:
        rows = []
        for id, (tier, status, state) in self._nodes.items():
            if state is not None:
                values = self[id]._text("value", 30), self[id]._text("own", 30)
                rows.append((id, tier, status, *values, state.slot_count(), state.token_count()))
        return Table(("node", "tier", "status", "value", "own", "slots", "tokens"), rows)

    def _title(self) -> str:
        return f"The nodes that are there at {seconds_text(self.time)}"

    def __reduce__(self) -> Any:
        raise TypeError("a moment cannot be copied or pickled, but its run can")

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._table()!r}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{self._table()._repr_html_()}"
