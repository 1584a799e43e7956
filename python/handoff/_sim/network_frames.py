"""A stepped network's present state as the explorer draws it."""

from typing import Any

from handoff._core import replica
from handoff._display import scene
from handoff._display.text import excerpt
from handoff._sim import explain, guarantees
from handoff._sim.explain import name
from handoff._sim.frame_parts import MAX_MESSAGES, WIDTH, message_parts, node_of, share
from handoff._sim.history import History


def frame_of(history: History) -> scene.Frame:
    places = {id: place for place, id in enumerate(history.nodes)}
    entry = history.entries[history.position - 1] if history.position else None
    flying = sorted(history.flying, key=lambda number: (history.flying[number], number))
    sentences = ["Add an update at a node, and then send messages."]
    if entry:
        sentences = [*filter(None, [entry.move.note]), *explain.sentences(entry, history.kind)]
    elif history.entries:
        sentences = ["Nothing has happened yet. Go forward a step at a time."]
    broken = {violation.guarantee: violation for violation in guarantees.violations(history)}
    return {
        "title": explain.title(entry, history.kind) if entry else "Start",
        "sentences": sentences,
        "fired": explain.fired(entry) if entry else None,
        "event": _event(history),
        "node": places[entry.node] if entry else None,
        "peer": places[entry.peer] if entry and entry.peer else None,
        "nodes": [_node(history, id) for id in places],
        "messages": [message_of(history, number) for number in flying[:MAX_MESSAGES]],
        "cut": sorted(
            (min(ends), max(ends)) for ends in ([places[id] for id in c] for c in history.cuts)
        ),
        "total": excerpt(history.sums["total"]._core.outline(0)["value"], 2 * WIDTH),
        "shares": _shares(history),
        "guarantees": [
            {
                "name": key,
                "meaning": meaning,
                "broken": broken[key].evidence if key in broken else "",
                "step": broken[key].step if key in broken else None,
            }
            for key, meaning in guarantees.MEANINGS.items()
            if key != "no refusal" or key in broken
        ],
    }


def message_of(history: History, number: int) -> scene.Message:
    message, ids = history.parcels[number].message, list(history.nodes)
    kind, text, details = message_parts(message, history.nodes[message.receiver]._core)
    if history.flying.get(number):
        details.insert(0, ("delayed", "until it is released or delivered"))
    return {
        "id": number,
        "source": ids.index(message.sender),
        "target": ids.index(message.receiver),
        "kind": kind,
        "label": text,
        "delayed": history.flying.get(number, False),
        "details": details,
    }


def _event(history: History) -> str:
    if not history.position:
        return "start"
    entry = history.entries[history.position - 1]
    verb = "drop" if entry.blocked else entry.move.verb
    return {"transfer": "deliver", "reply": "send"}.get(verb, verb)


def _node(history: History, id: str) -> scene.Node:
    def is_open(src: str, dst: str, clocks: tuple[int, int]) -> bool:
        return (src, *clocks) in history.nodes[dst]._core.slots()

    node = history.nodes[id]
    drawn = node_of(node._core, history.down.get(id, ""), is_open)
    is_stored = history.stored[id][0] is node or history.stored[id][0] == node
    stored = "all of this" if is_stored else "its state when it last sent a message"
    drawn["details"].append(("stored", stored))
    return drawn


def _shares(history: History) -> list[scene.Share]:
    try:
        awaited = guarantees.audit(history)["awaited"]
    except Exception:  # the guarantees say so
        awaited = []
    lost = history.sums["lost"]._core
    parts: list[tuple[Any, str, replica.Excerpt]] = [
        *(
            ("own", name(id), node._core.outline(0)["own"])
            for id, node in history.nodes.items()
            if node._core.has_own()
        ),
        *(("token", f"{name(src)} → {name(dst)}", value) for src, dst, _, value in awaited),
        *[("lost", "in a crash", lost.outline(0)["own"])] * lost.has_own(),
    ]
    return [share(*part) for part in parts]
