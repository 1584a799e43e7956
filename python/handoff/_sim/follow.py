"""The way of one update from the node that issued it to the roots."""

from __future__ import annotations

import bisect
import collections
from dataclasses import dataclass
from typing import Any

from handoff._core import simulate as core
from handoff._sim.events import Event, value_text
from handoff._sim.explain import name
from handoff._sim.recipe import FOR_EVER, Recipe, just_after
from handoff._sim.steps import clocks_text


@dataclass
class _Stay:
    """The update is in a node's own value, until the node makes its token number `sck`."""

    node: str
    sck: int
    token: tuple[str, tuple[int, int]] | None = None  # its destination and clocks
    own: Any = None  # at a root, its own value once it had the update


class Journey:
    """Found by a replay. A later replay, which may see only some nodes, moves `place` along it.

    Attributes:
        nodes: Those that the update passed, then the other roots.
        times: When it moved.
        place: Where it is in the later replay, or "" before it is issued.
    """

    def __init__(self, recipe: Recipe, update: int) -> None:
        if recipe.options["protocol"] not in ("handoff", "paper"):
            raise ValueError(f"{recipe.options['protocol']} has no tokens, so none to follow")
        self.times: list[float] = []
        self.value = ""
        self._places = [""]  # after each move
        self._moves: dict[tuple[Any, ...], int] = {}  # the event of each, and its number from 1
        self._moved = 0
        self._before = update
        self._alike: collections.Counter[str] = collections.Counter()  # updates of this instant
        self._instant = 0.0
        self._ties = 0  # the earlier updates of its node and time, whose events look like its own
        self._since = 0  # the updates of its node from it on, until that node first crashes
        self._is_stored = self._is_lost = False
        self._unsure = 2 * recipe.options["write_time"]  # how long a crash may still undo a step
        self._roots = [id for id, tier in recipe.nodes().items() if tier == 0]
        self._stays: list[_Stay] = []
        self._passed: dict[str, None] = {}
        self._gone: set[str] = set()
        recipe.replay(self._see)
        self.start, self.end = self.times[0], self.times[-1]
        self.nodes = list(self._passed | dict.fromkeys(self._roots))

    @property
    def place(self) -> str:
        return self._places[self._moved]

    def catch_up(self, time: float) -> bool:
        """Make the moves up to and at that time, and return whether any was left to make."""
        before, self._moved = self._moved, max(self._moved, bisect.bisect(self.times, time))
        return self._moved > before

    def is_moved_by(self, event: Event) -> bool:
        """Make the moves up to that event."""
        self._moved = max(self._moved, bisect.bisect_left(self.times, event.time))
        move = self._moves.get(event[:5], 0)
        if move == 1 and self._ties:
            self._ties -= 1
            return False
        before, self._moved = self._moved, max(self._moved, move)
        return self._moved > before

    def _see(self, probe: core.Probe, seen: core.Seen) -> None:
        event = Event(*seen)
        if event.kind == "begin":
            probe.listen(0, FOR_EVER, ())
        elif event.kind in ("leave", "vanish"):
            self._gone.add(event.node)
        elif event.kind == "update" and not self._stays:
            self._await_issue(probe, event)
        if not self._stays or event.kind not in ("update", "deliver", "crash", "vanish"):
            return
        if event.node == self._stays[0].node and not self._is_stored:
            self._since += event.kind == "update"
            if event.kind == "crash":
                self._is_stored = event.number < self._since
                self._is_lost = not self._is_stored
        place, is_over = self._locate(probe)
        if place != self._places[-1]:
            self._moves[event[:5]] = len(self._places)
            self._places.append(place)
            self.times.append(event.time)
            self._passed |= dict.fromkeys(filter(None, (event.node, event.peer)))
        until = just_after(self.times[-1] + self._unsure) if is_over else FOR_EVER
        probe.listen(0, 0 if self._is_lost else until, ())

    def _await_issue(self, probe: core.Probe, event: Event) -> None:
        if event.time != self._instant:
            self._instant = event.time
            self._alike.clear()
        if self._before:
            self._before -= 1
            self._alike[event.node] += 1
        else:
            self.value, self._ties = value_text(event.payload, 40), self._alike[event.node]
            self._stays.append(self._stay_at(probe, event.node))

    def _stay_at(self, probe: core.Probe, node: str) -> _Stay:
        own = probe.own(node) if node in self._roots else None
        return _Stay(node, probe.state(node, False).sck(), own=own)

    def _locate(self, probe: core.Probe) -> tuple[str, bool]:
        """Start from the first node each time, since a crash may have undone a later step."""
        if self._is_lost:
            return f"lost, since {name(self._stays[0].node)} crashed before it was stored", True
        for at, stay in enumerate(self._stays):
            if stay.node in self._roots:
                return self._among_roots(probe, stay)
            if stay.node not in self._gone:
                state = probe.state(stay.node, False)
                if state.sck() <= stay.sck:
                    stay.token = None
                for src, dst, clocks, _ in state.outline(state.token_count())["tokens"][0]:
                    if src == stay.node and clocks[0] == stay.sck:
                        stay.token = dst, clocks
            if stay.token is None:
                del self._stays[at + 1 :]
                if stay.node in self._gone:
                    return f"lost, since {name(stay.node)} went without handing it off", True
                return f"in {name(stay.node)}'s own value", False
            dst, clocks = stay.token
            if probe.awaits(dst, stay.node, *clocks):
                del self._stays[at + 1 :]
                token = f"in {name(stay.node)}'s token {clocks_text(clocks)} for {name(dst)}"
                return token + ", whose sender has gone" * (stay.node in self._gone), False
            if at + 1 == len(self._stays):
                self._stays.append(self._stay_at(probe, dst))
        raise AssertionError("every stay leads to another, or is the last")

    def _among_roots(self, probe: core.Probe, stay: _Stay) -> tuple[str, bool]:
        others = [root for root in self._roots if root != stay.node]
        unaware = sum(not probe.knows(root, stay.node, stay.own) for root in others)
        news = f"{unaware} of the roots must still hear of it" if unaware else "every root reads it"
        return f"in {name(stay.node)}'s own value for good, and {news}", not unaware
