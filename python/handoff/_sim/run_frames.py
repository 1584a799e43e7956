"""A replay as the explorer's frames."""

from __future__ import annotations

import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from handoff._core import replica
from handoff._core import simulate as core
from handoff._display import scene
from handoff._display.text import label, plural
from handoff._sim import frame_parts
from handoff._sim.events import Contents, Event, contents, merge_steps, value_text
from handoff._sim.explain import merge_sentences, name
from handoff._sim.follow import Journey
from handoff._sim.guarantees import MEANINGS
from handoff._sim.recipe import FOR_EVER, ONLY_WRITES, Recipe, just_after, just_before

_JUMPS = 100
_OWN_TOKENS = 8
_ALWAYS_SHOWN = ("bounded read", "local monotonicity", "conservation", "eventual accounting")
_STORY = {
    "update": ("{node} adds {what}", "{node} adds {what} to its own value."),
    "depart": ("{node} sends to {peer}: {what}", "It will arrive at {due:.3f} s."),
    "duplicate": (
        "a message from {node} to {peer} is repeated",
        "This copy will arrive at {due:.3f} s.",
    ),
    "drop": (
        "a message from {node} to {peer} is lost: {what}",
        "Nobody is told. {node} still holds all that it said.",
    ),
    "miss": ("a message from {peer} is lost: {what}", "{node} is not running."),
    "refuse": ("{node} refuses a message from {peer}", "No node should ever have to."),
    "join": ("{node} starts", "It holds nothing yet, and no other node knows of it."),
    "leave": ("{node} leaves", "All that it added is now at other nodes."),
    "vanish": ("{node} vanishes", "What it had not handed off is lost."),
    "crash": ("{node} crashes", "It keeps only what it had stored, and is down until {due:.3f} s."),
    "restart": ("{node} restarts", "It goes on from its stored state."),
    "heal": ("the network heals", "No more updates or faults are to come."),
}
_EVENTS = {"update": "add", "depart": "send", "miss": "drop"}
_OF_SENDER = ("depart", "duplicate", "drop")


@dataclass(frozen=True)
class Plan:
    """What to show. From `focus` on, `steps` events get a frame each; the rest passes in jumps."""

    nodes: Mapping[str, int]
    start: float
    focus: float
    end: float
    steps: int
    hears_others: bool  # whether what comes from a node that is not shown gets a frame too
    journey: Journey | None
    failure: tuple[float, str] | None


class _Card:
    """A node's state, and what is drawn of it. Most steps change neither."""

    def __init__(self, state: replica.Replica) -> None:
        self.core = state
        outline = state.outline(_OWN_TOKENS)
        self.tokens = [token[:3] for token in outline["tokens"][0] if token[0] == state.id()]
        self.share = frame_parts.share("own", name(state.id()), outline["own"])
        self._drawn: dict[Any, scene.Node] = {}

    def node(self, probe: core.Probe, down: str) -> scene.Node:
        awaited = tuple((src, dst, c) for src, dst, c in self.tokens if probe.awaits(dst, src, *c))
        if (key := (down, awaited)) not in self._drawn:
            self._drawn[key] = frame_parts.node_of(self.core, down, lambda *t: t in awaited)
        return self._drawn[key]


class Film:
    """Makes the frames of a plan, by one replay."""

    def __init__(self, recipe: Recipe, plan: Plan) -> None:
        self.frames: list[scene.Frame] = []
        self.links: set[tuple[int, int]] = set()
        self._recipe, self._plan = recipe, plan
        self._places = {id: place for place, id in enumerate(plan.nodes)}
        self._absent = {id: "not started" for id in plan.nodes if id in recipe.clients()}
        self._crashed: set[str] = set()
        self._flying: dict[int, Event] = {}
        self._drawn: dict[int, scene.Message | None] = {}
        self._cards: dict[str, _Card] = {}
        self._broken: dict[str, tuple[str, int]] = {}
        if plan.failure and plan.failure[0] < plan.start:
            self._break(plan.failure[1])
        self._before: Any = None
        self._steps = plan.steps
        self._skipped = 0
        # A real client's tier is 127, which would say nothing here.
        self._last_tier = max(recipe.options["topology"].nodes.values()) + 1
        stride = (plan.end - plan.start) / _JUMPS
        jumps = [plan.start + stride * count for count in range(1, _JUMPS)]
        stops = {just_before(plan.start), just_before(plan.focus), *jumps, plan.end}
        if plan.journey:
            stops.update(time for time in plan.journey.times if plan.start <= time <= plan.end)
        if plan.failure and plan.start <= plan.failure[0] <= plan.end:
            stops.add(plan.failure[0])
        self._stops = sorted({round(time, 6) for time in stops if time >= 0})
        recipe.replay(self._see)

    def _see(self, probe: core.Probe, seen: core.Seen) -> None:
        event, plan = Event(*seen), self._plan
        if event.kind in ("begin", "wake"):
            self._stop(probe, event)
            return
        self._track(event)
        if event.time < plan.start:
            return
        moved = plan.journey and plan.journey.is_moved_by(event)
        in_detail = self._steps > 0 and event.time >= plan.focus
        if event.kind == "arrive":
            if in_detail or plan.journey:
                self._before = probe.state(event.node, True)
        elif event.kind != "deliver" and event.kind not in _STORY:
            return
        elif in_detail or moved:
            self._step(probe, event, bool(moved))
        else:
            self._skipped += 1

    def _track(self, event: Event) -> None:
        if event.kind in ("depart", "duplicate") and event.peer in self._places:
            self._flying[event.number] = event
            ends = self._places[event.node], self._places[event.peer]
            self.links.add((min(ends), max(ends)))
        elif event.kind in ("deliver", "miss", "refuse"):
            self._flying.pop(event.number, None)
            self._drawn.pop(event.number, None)
        elif event.kind in ("leave", "vanish"):
            self._absent[event.node] = "left" if event.kind == "leave" else "vanished"
        elif event.kind == "join":
            del self._absent[event.node]
        elif event.kind == "crash":
            self._crashed.add(event.node)
        elif event.kind == "restart":
            self._crashed.discard(event.node)

    def _stop(self, probe: core.Probe, event: Event) -> None:
        """Draw the start, or catch up with what has passed without frames."""
        plan, time = self._plan, event.time
        after = 0
        if event.kind == "begin":
            probe.listen(0, min(just_after(plan.end), FOR_EVER), plan.nodes)
        else:
            after = bisect.bisect_right(self._stops, round(time, 6))
        if after < len(self._stops):
            probe.wake_at(self._stops[after])
        if event.kind == "begin" and plan.start > 0:
            return
        is_last = event.kind == "wake" and after == len(self._stops)
        moved = event.kind == "wake" and plan.journey and plan.journey.catch_up(time)
        if not self.frames:
            self._draw(probe, plan.start, "Start", ["Go forward a step at a time, or play."])
        elif plan.failure and round(time, 6) == plan.failure[0]:
            self._break(plan.failure[1])
            self._draw(probe, time, "the run fails", [label(plan.failure[1], 400)])
        elif moved:
            self._draw(probe, time, "the update moves", ["That step was at a node not shown."])
        elif self._skipped:
            passed = f"{plural(self._skipped, 'step')} passed since the last frame."
            hint = "To see each of them, give start= and end=."
            self._draw(probe, time, "the end" if is_last else "later", [f"{passed} {hint}"])
        elif is_last:
            self._draw(probe, time, "the end", ["Nothing more happens to these nodes by then."])

    def _break(self, failure: str) -> None:
        criterion = failure.partition('"')[2].partition('"')[0] or "the run's check"
        self._broken.setdefault(criterion, (label(failure, 1000), len(self.frames)))

    def _step(self, probe: core.Probe, event: Event, is_needed: bool) -> None:
        is_hidden = bool(event.peer) and event.peer not in self._places
        if (
            is_hidden
            and not is_needed
            and not (self._plan.hears_others and event.kind == "deliver")
        ):
            return
        held = Contents([], "")
        if event.kind == "update":
            held = Contents([], value_text(event.payload, 40))
        elif event.payload:
            held = contents(self._recipe, probe, event.payload)
            if held.text == "hello":
                return
        node, peer, fired = name(event.node), name(event.peer), None
        if event.kind == "deliver":
            steps = merge_steps(self._before, probe.state(event.node, True), held.messages)
            if is_hidden and not steps:
                return
            title = f"{node} receives from {peer}: {held.text}"
            sentences = merge_sentences(steps, event.node)
            if held.messages:
                fired = list(dict.fromkeys(str(step["step"]) for step in steps))
                sentences = sentences or [f"No slot, token or value changes at {node}."]
        else:
            words = {"node": node, "peer": peer, "what": held.text, "due": event.due}
            title, *sentences = (form.format_map(words) for form in _STORY[event.kind])
            if event.kind == "crash" and event.number:
                sentences.append(f"It loses {plural(event.number, 'update')}.")
        self._steps -= 1
        frame = self._draw(probe, event.time, title, sentences, event.node)
        ends = (event.peer, event.node) if event.kind in _OF_SENDER else (event.node, event.peer)
        frame["node"], frame["peer"] = map(self._places.get, ends)
        frame["event"], frame["fired"] = _EVENTS.get(event.kind, event.kind), fired

    def _draw(
        self,
        probe: core.Probe,
        time: float,
        title: str,
        sentences: list[str],
        actor: str | None = None,
    ) -> scene.Frame:
        earlier = dict(self._cards)
        nodes = [self._node(probe, id) for id in self._places]
        others = [
            name(id) for id, card in earlier.items() if id != actor and card is not self._cards[id]
        ]
        if others and actor is not None:
            sentences = [
                *sentences,
                f"Meanwhile, steps that are not shown changed {', '.join(others)}.",
            ]
        if self._plan.journey and self._plan.journey.place:
            sentences = [f"The update is {self._plan.journey.place}.", *sentences]
        audit = probe.audit()
        for criterion, evidence in audit["broken"]:
            self._broken.setdefault(criterion, (label(evidence, 1000), len(self.frames)))
        flying = sorted(self._flying.values(), key=lambda event: (event.due, event.number))
        messages = (self._message(probe, event) for event in flying[: frame_parts.MAX_MESSAGES])
        frame: scene.Frame = {
            "title": label(f"{time:.3f} s: {title}", 200),
            "sentences": sentences,
            "fired": None,
            "event": "time" if self.frames else "start",
            "node": None,
            "peer": None,
            "nodes": nodes,
            "messages": list(filter(None, messages)),
            "cut": self._cuts(time),
            "total": value_text(probe.issued(), 48),
            "shares": self._shares(audit, probe.lost()),
            "guarantees": self._guarantees(),
        }
        self.frames.append(frame)
        self._skipped = 0
        return frame

    def _node(self, probe: core.Probe, id: str) -> scene.Node:
        down = self._absent.get(id, "")
        if down:
            state = self._recipe.empty_replica(id, self._plan.nodes[id])
        else:
            state = probe.state(id, True)
            if not probe.is_up(id):
                down = "crashed" if id in self._crashed else "offline"
        if id not in self._cards or not self._cards[id].core.equals(state):
            self._cards[id] = _Card(state)
        drawn = self._cards[id].node(probe, down)
        drawn["tier"] = min(drawn["tier"], self._last_tier)
        if self._recipe.only_writes(id):
            drawn["reads"] = "-"
            drawn["details"] = list({**dict(drawn["details"]), "reads": ONLY_WRITES}.items())
        return drawn

    def _message(self, probe: core.Probe, event: Event) -> scene.Message | None:
        if event.number not in self._drawn:
            held = contents(self._recipe, probe, event.payload)
            kind: Any = "read"
            text = label(held.text, 14)
            details: list[tuple[str, str]] = []
            if held.messages:
                is_there = event.peer not in self._absent
                receiver = probe.state(event.peer, False) if is_there else None
                kind, text, details = frame_parts.message_parts(held.messages[-1], receiver)
            self._drawn[event.number] = (
                None
                if held.text == "hello"
                else {
                    "id": event.number,
                    "source": self._places[event.node],
                    "target": self._places[event.peer],
                    "kind": kind,
                    "label": text,
                    "delayed": False,
                    "details": [
                        ("sent, arrives", f"{event.time:.3f} s, {event.due:.3f} s"),
                        *details,
                    ],
                }
            )
        return self._drawn[event.number]

    def _cuts(self, time: float) -> list[tuple[int, int]]:
        options, cuts = self._recipe.options, set()
        for partition in options["partitions"]:
            if partition.start <= time < min(partition.end, options["duration"]):
                inside = {place for id, place in self._places.items() if id in partition.nodes}
                cuts |= {(a, b) for a, b in self.links if (a in inside) != (b in inside)}
        return sorted(cuts)

    def _shares(self, audit: core.RunAudit, lost: replica.Replica) -> list[scene.Share]:
        if self._recipe.options["protocol"] not in ("handoff", "paper"):
            return []
        sums = [
            ("own", "other nodes", audit["other_own"]),
            *(
                ("token", f"{name(src)} → {name(dst)}", value)
                for src, dst, value in audit["awaited"]
            ),
            ("token", "other nodes", audit["other_tokens"]),
            ("lost", "with their nodes", lost),
        ]
        return [
            *(card.share for card in self._cards.values() if card.core.has_own()),
            *(
                frame_parts.share(place, text, holder.outline(0)["own"])
                for place, text, holder in sums
                if holder.has_own()
            ),
        ]

    def _guarantees(self) -> list[scene.Guarantee]:
        has_tokens = self._recipe.options["protocol"] in ("handoff", "paper")
        kept = [key for key in _ALWAYS_SHOWN if has_tokens or key != "conservation"]
        if self._broken:
            kept.remove("eventual accounting")  # the simulator does not judge it after a failure
        return [
            {
                "name": key,
                "meaning": MEANINGS.get(key, "The simulator checks this at the end."),
                "broken": self._broken[key][0] if key in self._broken else "",
                "step": self._broken[key][1] if key in self._broken else None,
            }
            for key in dict.fromkeys([*kept, *self._broken])
        ]
