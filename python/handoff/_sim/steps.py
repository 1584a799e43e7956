"""The record of a hand-stepped network, in text that is short and safe to print."""

import collections
from typing import Any

from handoff._core import replica
from handoff._display.records import Card
from handoff._display.records import Step as Step  # released pickles look for it here
from handoff._display.text import excerpt, label, plural
from handoff._model.message import Message
from handoff._model.replica import BaseReplica
from handoff._model.types import resolve

VALUE_WIDTH = 24
_ROWS = 3
_EFFECTS = {
    "fillslots": ("fills", "slot"),
    "discardslot": ("discards", "slot"),
    "createslot": ("opens", "slot"),
    "discardtokens": ("discards", "token"),
    "createtoken": ("makes", "token"),
    "cachetokens": ("caches", "token"),
}


def short_id(id: str) -> str:
    return label(id, 13)


def card_of(node: BaseReplica[Any]) -> Card:
    outline = node._core.outline(_ROWS)
    slots, slot_count = outline["slots"]
    tokens, token_count = outline["tokens"]
    slot_lines = [
        f"slot for {short_id(src)} {clocks_text(clocks)}" for src, clocks in slots if clocks
    ]
    token_lines = [
        ("" if src == node.id else f"{short_id(src)}'s ")
        + f"token for {short_id(dst)} {clocks_text(clocks)}: {excerpt(part, 16)}"
        for src, dst, clocks, part in tokens
    ]
    return Card(
        name=short_id(node.id),
        tier=node.tier,
        reads=excerpt(outline["value"], VALUE_WIDTH),
        own=excerpt(outline["own"], VALUE_WIDTH),
        slots=_with_rest(slot_lines, slot_count, "more slot"),
        tokens=_with_rest(token_lines, token_count, "more token"),
    )


def cargo_of(message: Message) -> str:
    """Return what a message carries, in a few words."""
    outline = message._outline(_ROWS)
    tokens, token_count = outline["tokens"]
    slots, slot_count = outline["slots"]
    parts = []
    if token_count:
        one = token_count == 1
        parts.append(f"token {excerpt(tokens[0][3], 12)}" if one else plural(token_count, "token"))
    if outline["has_own"]:
        parts.append("wants a slot")
    if slot_count > 1:
        parts.append(plural(slot_count, "slot report"))
    elif slots:
        parts.append(f"slot {clocks_text(slots[0][1])}" if slots[0][1] else "no slot")
    if outline["cached"][1]:
        parts.append("has cached")
    if own := own_of(message, 12):
        parts.append(f"owns {own}")
    if outline["value"] is not None:
        parts.append(f"reads {excerpt(outline['value'], 12)}")
    if outline["roots"][1]:
        parts.append(f"totals of {plural(outline['roots'][1], 'root')}")
    return ", ".join(parts) or "only clocks"


def own_of(message: Message, width: int) -> str:
    """Return the own value that the paper's rules send to a peer; "" if there is none, or zero."""
    if (own := message._outline(0)["own"]) is None:
        return ""
    zero = replica.Replica(resolve(message._kind), "zero", 0).outline(0)["own"]
    return "" if excerpt(own) == excerpt(zero) else excerpt(own, width)


def effects_of(steps: "list[replica.MergeStep]", receiver: str) -> tuple[str, ...]:
    """Return what a merge did, in a few words for each kind of change."""
    if not steps:
        return ("nothing changes",)
    counts = collections.Counter(str(step["step"]) for step in steps)
    name = short_id(receiver)
    return tuple(
        f"{name} {verb} {f'a {noun}' if counts[step] == 1 else plural(counts[step], noun)}"
        for step, (verb, noun) in _EFFECTS.items()
        if step in counts
    ) or (f"{name} learns of updates",)


def clocks_text(clocks: tuple[int, int]) -> str:
    return f"({clocks[0]},{clocks[1]})"


def _with_rest(lines: list[str], count: int, noun: str) -> tuple[str, ...]:
    rest = count - len(lines)
    return (*lines, plural(rest, noun)) if rest else tuple(lines)
