"""The way of one update from the node that issued it to the roots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from handoff._core import simulate as core
from handoff._sim.events import Event, value_text
from handoff._sim.explain import name
from handoff._sim.recipe import FOR_EVER, Recipe
from handoff._sim.steps import clocks_text


@dataclass
class _Stay:
    """The update is in a node's own value, until the node makes its token number `sck`."""

    node: str
    sck: int
    token: tuple[str, tuple[int, int]] | None = None  # its destination and clocks
    own: Any = None  # at a root, its own value once it had the update


class Journey:
    """Found by a replay.

    Attributes:
        nodes: Those that the update passed, then the other roots.
        places: Where it is after each event that moved it, by `key` of the event.
    """

    def __init__(self, recipe: Recipe, update: int) -> None:
        if recipe.options["protocol"] not in ("handoff", "paper"):
            raise ValueError(f"{recipe.options['protocol']} has no tokens, so none to follow")
        self.places: dict[tuple[Any, ...], str] = {}
        self.value = ""
        self.start = self.end = 0.0
        self._before = update
        self._roots = [id for id, tier in recipe.nodes().items() if tier == 0]
        self._stays: list[_Stay] = []
        self._passed: dict[str, None] = {}
        self._gone: set[str] = set()
        self._place = ""
        recipe.replay(self._see)
        self.nodes = list(self._passed | dict.fromkeys(self._roots))

    @staticmethod
    def key(event: Event) -> tuple[Any, ...]:
        return event[:5]

    def _see(self, probe: core.Probe, seen: core.Seen) -> None:
        event = Event(*seen)
        if event.kind == "begin":
            probe.listen(0, FOR_EVER, ())
        elif event.kind in ("leave", "vanish"):
            self._gone.add(event.node)
        elif event.kind == "update" and not self._stays:
            self._before -= 1
            if self._before < 0:
                self.start, self.value = event.time, value_text(event.payload, 40)
                self._stays.append(self._stay_at(probe, event.node))
        if not self._stays or event.kind not in ("update", "deliver", "crash", "vanish"):
            return
        place, is_over = self._locate(probe)
        if place != self._place:
            self._place = self.places[self.key(event)] = place
            self.end = event.time
            self._passed |= dict.fromkeys(filter(None, (event.node, event.peer)))
        if is_over:
            probe.listen(0, 0, ())

    def _stay_at(self, probe: core.Probe, node: str) -> _Stay:
        own = probe.own(node) if node in self._roots else None
        return _Stay(node, probe.state(node, False).sck(), own=own)

    def _locate(self, probe: core.Probe) -> tuple[str, bool]:
        """Start from the first node each time, since a crash may have undone a later step."""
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
