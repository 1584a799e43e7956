"""A stepped network's present state as the explorer draws it."""

import math
from collections.abc import Mapping
from typing import Any

from handoff._core import replica
from handoff._display import scene
from handoff._display.text import excerpt, plural
from handoff._sim import explain, guarantees
from handoff._sim.explain import name
from handoff._sim.history import History
from handoff._sim.steps import clocks_text, own_of

MAX_MESSAGES = 60
_ROWS = 4
_DETAIL_ROWS = 20
_WIDTH = 24
_DETAIL_WIDTH = 200


def frame_of(history: History) -> scene.Frame:
    places = {id: place for place, id in enumerate(history.nodes)}
    entry = history.entries[history.position - 1] if history.position else None
    try:
        awaited = guarantees.audit(history)["awaited"]
    except Exception:  # the guarantees say so
        awaited = []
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
        "nodes": [_node(history, id, {token[:3] for token in awaited}) for id in places],
        "messages": [message_of(history, number) for number in flying[:MAX_MESSAGES]],
        "cut": sorted(
            (min(ends), max(ends)) for ends in ([places[id] for id in c] for c in history.cuts)
        ),
        "total": excerpt(history.sums["total"]._core.outline(0)["value"], 2 * _WIDTH),
        "shares": _shares(history, awaited),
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
    outline = message._outline(_DETAIL_ROWS)
    tokens, slots = outline["tokens"][0], dict(outline["slots"][0])
    receiver = history.nodes[message.receiver]._core
    held = receiver.outline(receiver.token_count())["tokens"][0]
    kind: Any = "read"
    if tokens:
        count = outline["tokens"][1]
        kind, text = "token", f"token {excerpt(tokens[0][3], 10)}"
        text = text if count == 1 else plural(count, "token")
    elif offered := slots.get(message.receiver):
        kind, text = "slot", f"slot {clocks_text(offered)}"
    elif outline["has_own"]:
        kind, text = "ask", "wants a slot"
    elif any(dst == message.sender and not slots.get(src) for src, dst, *_ in held) and (
        message.sender_tier <= message.receiver_tier
    ):
        kind, text = "ack", "no slot"
    elif own := own_of(message, 10):
        text = f"owns {own}"
    elif outline["value"]:
        text = f"reads {excerpt(outline['value'], 10)}"
    else:
        text = "totals" if outline["roots"][1] else "only clocks"
    details = [
        *[("delayed", "until it is released or delivered")] * history.flying.get(number, False),
        *[("asks", "for a slot")] * outline["has_own"],
        *((f"slot for {name(src)}", clocks_text(c) if c else "none") for src, c in slots.items()),
        *(
            (f"{name(src)}'s token for {name(dst)} {clocks_text(clocks)}", _whole(value))
            for src, dst, clocks, value in tokens
        ),
        *((f"cached for {name(dst)}", clocks_text(c)) for dst, c in outline["cached"][0]),
        *(
            (key, _whole(part))
            for key, part in (
                ("reads", outline["value"]),
                ("own", outline["own"]),
                ("below", outline["below"]),
            )
            if part
        ),
        *((f"root {name(root)}", _whole(value)) for root, value in outline["roots"][0]),
        ("sck, dck", f"{outline['sck']}, {outline['dck']}"),
    ]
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


def _node(history: History, id: str, awaited: set[Any]) -> scene.Node:
    node = history.nodes[id]
    outline = node._core.outline(_ROWS)
    (slots, slot_count), (tokens, token_count) = outline["slots"], outline["tokens"]
    rest = (slot_count - len(slots), "more slot"), (token_count - len(tokens), "more token")
    more = ", ".join(plural(count, noun) for count, noun in rest if count)
    is_stored = history.stored[id][0] is node or history.stored[id][0] == node
    return {
        "name": name(id),
        "tier": node.tier,
        "reads": excerpt(outline["value"], 3 * _WIDTH),
        "own": excerpt(outline["own"], 3 * _WIDTH),
        "empty": not node._core.has_own(),
        "down": history.down.get(id, ""),
        "slots": [{"source": name(src), "clocks": clocks_text(c)} for src, c in slots if c],
        "tokens": [
            {
                "source": name(src),
                "target": name(dst),
                "clocks": clocks_text(c),
                "value": excerpt(value, _WIDTH),
                "state": "copy" if src != id else "open" if (src, dst, c) in awaited else "spent",
            }
            for src, dst, c, value in tokens
        ],
        "more": more and f"and {more}",
        "details": [
            ("reads", _whole(outline["value"])),
            ("own", _whole(outline["own"])),
            *[("below", _whole(outline["below"]))] * (node.tier > 0),
            *((f"root {name(root)}", _whole(value)) for root, value in outline["roots"][0]),
            ("sck, dck", f"{node.sck}, {node.dck}"),
            ("stored", "all of this" if is_stored else "its state when it last sent a message"),
        ],
    }


def _shares(history: History, awaited: list[Any]) -> list[scene.Share]:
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
    return [
        {"place": place, "label": text, "value": excerpt(part, _WIDTH), "weight": _weight(part[0])}
        for place, text, part in parts
    ]


def _weight(value: Any) -> float:
    if isinstance(value, int | float):
        size = abs(value)
        return float(min(size, 1e300)) if size < math.inf else 1
    if isinstance(value, Mapping):
        return sum(map(_weight, value.values()))
    return len(value) if isinstance(value, set | frozenset) else 1


def _whole(part: "replica.Excerpt") -> str:
    return excerpt(part, _DETAIL_WIDTH)
