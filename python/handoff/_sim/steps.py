"""The record of a hand-stepped network, in text that is short and safe to print."""

import sys
from typing import Any

from handoff._core import replica
from handoff._display.records import Card
from handoff._display.records import Step as Step  # released pickles look for it here
from handoff._display.text import excerpt, label, plural
from handoff._model.message import Message
from handoff._model.replica import BaseReplica

VALUE_WIDTH = 24
_ROWS = 3


def short_id(id: str) -> str:
    return label(id, 13)


def card_of(node: BaseReplica[Any]) -> Card:
    outline = node._core.outline(_ROWS)
    slots, slot_count = outline["slots"]
    tokens, token_count = outline["tokens"]
    slot_lines = [f"slot for {short_id(src)} {_clocks(clocks)}" for src, clocks in slots if clocks]
    token_lines = [
        ("" if src == node.id else f"{short_id(src)}'s ")
        + f"token for {short_id(dst)} {_clocks(clocks)}: {excerpt(part, 16)}"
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
        parts.append(f"slot {_clocks(slots[0][1])}" if slots[0][1] else "no slot")
    if outline["cached"][1]:
        parts.append("has cached")
    if outline["value"] is not None:
        parts.append(f"reads {excerpt(outline['value'], 12)}")
    if outline["roots"][1]:
        parts.append(f"totals of {plural(outline['roots'][1], 'root')}")
    return ", ".join(parts) or "only clocks"


def effects_of(
    before: BaseReplica[Any], after: BaseReplica[Any], message: Message
) -> tuple[str, ...]:
    """Return what merging `message` did, in the order of the paper's steps."""
    if before == after:
        return ("nothing changes",)
    old_slots, new_slots = set(before.slots.items()), set(after.slots.items())
    old_tokens = _token_ids(before._core.outline(sys.maxsize))
    new_tokens = _token_ids(after._core.outline(sys.maxsize))
    brought = _token_ids(message._outline(sys.maxsize))
    closed = old_slots - new_slots
    filled = {(src, clocks) for src, clocks in closed if (src, after.id, clocks) in brought}
    made = {token for token in new_tokens - old_tokens if token[0] == after.id}
    changes = [
        ("fills", len(filled), "slot"),
        ("discards", len(closed - filled), "slot"),
        ("opens", len(new_slots - old_slots), "slot"),
        ("discards", len(old_tokens - new_tokens), "token"),
        ("makes", len(made), "token"),
        ("caches", len(new_tokens - old_tokens - made), "token"),
    ]
    name = short_id(after.id)
    return tuple(
        f"{name} {verb} {f'a {noun}' if count == 1 else plural(count, noun)}"
        for verb, count, noun in changes
        if count
    ) or (f"{name} learns of updates",)


def _token_ids(outline: "replica.Outline") -> set[tuple[str, str, tuple[int, int]]]:
    return {token[:3] for token in outline["tokens"][0]}


def _clocks(clocks: tuple[int, int]) -> str:
    return f"({clocks[0]},{clocks[1]})"


def _with_rest(lines: list[str], count: int, noun: str) -> tuple[str, ...]:
    rest = count - len(lines)
    return (*lines, plural(rest, noun)) if rest else tuple(lines)
