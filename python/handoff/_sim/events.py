"""What happened in a run, as a table."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection
from typing import Any, NamedTuple

from handoff._core import replica
from handoff._core import simulate as core
from handoff._display.table import Table
from handoff._display.text import brief, excerpt, label, plural
from handoff._model.arguments import several
from handoff._model.message import Message
from handoff._sim.log import seconds_text
from handoff._sim.recipe import FOR_EVER, Recipe
from handoff._sim.steps import cargo_of

KINDS = (
    *("join", "update", "leave", "vanish", "crash", "restart"),
    *("send", "drop", "duplicate", "deliver", "miss", "refuse", "disconnect"),
    *("heal", "fail"),
)
_MAX_ROWS = 10_000_000
_WORDS = {
    "request": "",
    "reply": "reply",
    "read": "asks to read",
    "seal": "seal",
    "close": "closes slots",
    "frame": "a piece of a long message",
}


class Event(NamedTuple):
    """What a `Probe` shows. `number` names one copy of a message, and `due` is when it arrives.

    For a crash they are how many of its latest updates the node lost, and when it restarts.
    """

    time: float
    kind: str
    node: str
    peer: str
    number: int
    due: float
    payload: Any  # a message's bytes, or a replica whose value is the update


class Contents(NamedTuple):
    """The replicas' messages that some bytes hold, and all that they hold in a few words."""

    messages: list[Message]
    text: str


def contents(recipe: Recipe, probe: core.Probe, data: bytes) -> Contents:
    messages, texts = [], []
    try:
        for part, role in probe.open(data):
            words = [_WORDS.get(role, role)]
            if part is not None:
                messages.append(Message._wrap(part, recipe.kind))
                words = [cargo_of(messages[-1]), *(_WORDS[word] for word in role.split())]
            texts.append(", ".join(filter(None, words)))
    except Exception as error:  # that may be why the run failed
        texts.append(f"cannot be decoded: {label(str(error), 200)}")
    return Contents(messages, "; ".join(texts))


def merge_steps(
    before: replica.Replica, after: replica.Replica, messages: list[Message]
) -> list[replica.MergeStep]:
    """Return the paper's steps that fired. Several messages that came as one share their result."""
    found: dict[tuple[str, ...], replica.MergeStep] = {}
    for message in messages:
        for step in after.steps_since(before, message._core):
            found.setdefault((step["step"], step["src"], step["dst"], step["field"]), step)
    return list(found.values())


def value_text(holder: replica.Replica, width: int = 80) -> str:
    return excerpt(holder.outline(0)["value"], width)


def event_table(
    recipe: Recipe,
    span: tuple[float, float],
    kinds: Collection[str],
    nodes: Collection[str] | None,
    failure: tuple[float, str] | None,
) -> Table:
    rows: list[tuple[float, str, str, str, str]] = []
    before: Any = None

    @functools.lru_cache(1024)
    def opened(probe: core.Probe, data: bytes) -> Contents:
        return contents(recipe, probe, data)

    def detail(probe: core.Probe, event: Event) -> str:
        if event.kind == "update":
            return value_text(event.payload)
        if event.kind == "crash":
            lost = f"; loses {plural(event.number, 'update')}" if event.number else ""
            return f"down until {seconds_text(event.due)}{lost}"
        if not event.payload:
            return ""
        messages, text = opened(probe, event.payload)
        if event.kind == "deliver" and messages:
            steps = merge_steps(before, probe.state(event.node, False), messages)
            fired = ", ".join(dict.fromkeys(step["step"] for step in steps))
            return f"{text} → {fired}" if fired else text
        if event.kind == "duplicate":
            return f"{text}; arrives at {seconds_text(event.due)}"
        return text

    def see(probe: core.Probe, seen: core.Seen) -> None:
        nonlocal before
        event = Event(*seen)
        if event.kind == "stray":
            event = event._replace(kind="miss", node=event.peer, peer=event.node)
        if event.kind == "begin":
            probe.listen(min(span[0], FOR_EVER), min(span[1], FOR_EVER), ())
        elif nodes is not None and event.node not in nodes and event.peer not in nodes:
            return
        elif event.kind == "arrive" and "deliver" in kinds:
            before = probe.state(event.node, False)
        elif event.kind in kinds:
            if len(rows) == _MAX_ROWS:
                raise ValueError(f"there are over {_MAX_ROWS:,} events: give a start and an end")
            rows.append((event.time, event.kind, event.node, event.peer, detail(probe, event)))

    recipe.replay(see)
    if failure and span[0] <= failure[0] < span[1] and "fail" in kinds and nodes is None:
        rows.append((failure[0], "fail", "", "", label(failure[1], 1000)))
        rows.sort(key=lambda row: row[0])
    return Table(("time", "kind", "node", "peer", "detail"), rows)


def kinds_of(given: Any) -> Collection[str]:
    if given is None:
        return KINDS
    kinds = (given,) if isinstance(given, str) else several(given, "kind", pairs=False)
    for kind in kinds:
        if kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {brief(kind, 60)}")
    return kinds


def span_of(recipe: Recipe, start: Any, end: Any) -> tuple[float, float]:
    first = 0.0 if start is None else recipe.log.seconds(start, "start", clamp=True)
    last = math.inf if end is None else recipe.log.seconds(end, "end")
    if last < first:
        raise ValueError(
            f"end is at {seconds_text(last)}, which is before start at {seconds_text(first)}"
        )
    return first, last
