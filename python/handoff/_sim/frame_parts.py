"""Nodes, messages and shares of the total as the explorer draws them, for networks and runs."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from handoff._core import replica
from handoff._display import scene
from handoff._display.text import excerpt, label, plural
from handoff._model.message import Message
from handoff._sim.explain import name
from handoff._sim.steps import clocks_text, own_of

MAX_MESSAGES = 60
WIDTH = 24
_ROWS = 4
_DETAIL_ROWS = 20
_DETAIL_WIDTH = 200
_EXCERPT_LEAVES = 100


def message_parts(
    message: Message, receiver: replica.Replica | None
) -> tuple[Any, str, list[tuple[str, str]]]:
    """Return a message's kind, label and details."""
    outline = message._outline(_DETAIL_ROWS)
    tokens, slots = outline["tokens"][0], dict(outline["slots"][0])
    held = receiver.outline(receiver.token_count())["tokens"][0] if receiver else []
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
    return kind, text, details


def node_of(
    core: replica.Replica, down: str, is_open: Callable[[str, str, tuple[int, int]], bool]
) -> scene.Node:
    """`is_open` says whether a slot waits for a token, given its source, destination and clocks."""
    id, outline = core.id(), core.outline(_ROWS)
    (slots, slot_count), (tokens, token_count) = outline["slots"], outline["tokens"]
    rest = (slot_count - len(slots), "more slot"), (token_count - len(tokens), "more token")
    more = ", ".join(plural(count, noun) for count, noun in rest if count)
    return {
        "name": name(id),
        "tier": core.tier(),
        "reads": excerpt(outline["value"], 3 * WIDTH),
        "own": excerpt(outline["own"], 3 * WIDTH),
        "empty": not core.has_own(),
        "down": down,
        "slots": [{"source": name(src), "clocks": clocks_text(c)} for src, c in slots if c],
        "tokens": [
            {
                "source": name(src),
                "target": name(dst),
                "clocks": clocks_text(c),
                "value": excerpt(value, WIDTH),
                "state": "copy" if src != id else "open" if is_open(src, dst, c) else "spent",
            }
            for src, dst, c, value in tokens
        ],
        "more": more and f"and {more}",
        "details": [
            *[("id", label(id, _DETAIL_WIDTH))] * (name(id) != label(id, _DETAIL_WIDTH)),
            ("reads", _whole(outline["value"])),
            ("own", _whole(outline["own"])),
            *[("below", _whole(outline["below"]))] * (core.tier() > 0),
            *((f"root {name(root)}", _whole(value)) for root, value in outline["roots"][0]),
            ("sck, dck", f"{core.sck()}, {core.dck()}"),
        ],
    }


def share(place: Any, whose: str, part: "replica.Excerpt") -> scene.Share:
    value, _, leaves, _ = part
    weight = _weight(value)
    if leaves and isinstance(value, Mapping) and value:  # these are only its first entries
        weight *= leaves / min(leaves, _EXCERPT_LEAVES)
    return {"place": place, "label": whose, "value": excerpt(part, WIDTH), "weight": weight}


def _weight(value: Any) -> float:
    if isinstance(value, int | float):
        size = abs(value)
        return float(min(size, 1e300)) if size < math.inf else 1
    if isinstance(value, Mapping):
        return sum(map(_weight, value.values()))
    return len(value) if isinstance(value, set | frozenset) else 1


def _whole(part: "replica.Excerpt") -> str:
    return excerpt(part, _DETAIL_WIDTH)
