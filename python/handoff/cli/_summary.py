"""A simulation's result, as the command line prints it."""

import dataclasses
import heapq
import sys
from collections.abc import Sequence
from typing import Any

from handoff import BaseMonoid, CounterMap, Run
from handoff._display.text import brief, escape, label, plural
from handoff._model import json_text
from handoff._model.types import TypeLike, displayed, resolve

_KEY_COLUMNS = 100


def as_json(run: Run[Any], kind: TypeLike, **more: object) -> str:
    fields = {field.name: getattr(run, field.name) for field in dataclasses.fields(run)}
    fields |= {name: _read(kind, fields[name]) for name in ("value", "expected", "lost")}
    fields["topology"] = run.topology.nodes
    return json_text.dumps(fields | {"healed": run.healed} | more)


def as_text(
    run: Run[Any], kind: TypeLike, *, counted: bool, top: int, trace: Sequence[str] = ()
) -> str:
    """`counted` says that the total was also checked apart from the engine."""
    facts = _facts(run, kind)
    width = max(map(len, facts))
    parts = [
        _top_keys(run.value, top) if kind is CounterMap else [],
        [f"{name:{width}}  {fact}" for name, fact in facts.items()],
        ["Trace:", *(f"  {line}" for line in trace)] if trace else [],
        [_verdict(run, kind, counted)] if run.ok else f"FAILED: {run.failure}".split("\n"),
    ]
    return "\n\n".join("\n".join(map(escape, lines)) for lines in parts if lines)


def _read(kind: TypeLike, value: Any) -> Any:
    if not isinstance(kind, BaseMonoid):
        return value
    try:
        return kind.read(value)
    except ArithmeticError:  # such as the mean of nothing
        return None


def _top_keys(counts: dict[str, int], top: int) -> list[str]:
    first = heapq.nsmallest(top, counts.items(), key=lambda item: (-item[1], item[0]))
    if not first:
        return []
    width = len(f"{first[0][1]:,}")
    cut = sys.stdout is not None and sys.stdout.isatty()
    lines = [f"{n:{width},}  {label(key, _KEY_COLUMNS) if cut else key}" for key, n in first]
    if len(counts) > top:
        lines.append(f"{'':{width}}  ... and {len(counts) - top:,} more")
    return lines


def _show(kind: TypeLike, value: Any) -> str:
    if kind is CounterMap:
        return f"{sum(value.values()):,} in all, under {plural(len(value), 'key')}"
    if resolve(kind).has_show:
        return brief(displayed(kind, value))
    read = _read(kind, value)
    return f"{read:,}" if type(read) is int and read.bit_length() <= 64 else brief(read)


def _facts(run: Run[Any], kind: TypeLike) -> dict[str, str]:
    tiers = list(run.topology.nodes.values())
    roots = tiers.count(0)
    messages, size, dropped, duplicated = run.traffic
    busy = run.duration if run.healed else round(run.ended, 1)
    may_lose = run.crashes + run.vanished > 0
    ending = "silent" if run.ok else "ended" if run.healed else "stopped by the failure"
    bare = " on bare nodes" if run.protocol == "handoff" and not run.hosts else ""
    facts = {
        "value": _show(kind, run.value),
        "expected": "" if _is_complete(run, kind) else _show(kind, run.expected),
        "lost": _show(kind, run.lost) if may_lose else "",
        "workload": f"{plural(run.updates, 'event')} over {busy:,g} s, seed {run.seed}",
        "clients": f"{run.gcounter_entries:,}, of which"
        f" {max(sample.clients for sample in run.samples):,} were seen live at once",
        "network": f"{plural(roots, 'root')} and {plural(len(tiers) - roots, 'server')}"
        f" running {run.protocol}{bare}, {ending} after {run.ended:,.1f} s",
        "messages": f"{messages:,} ({plural(size, 'byte')}), {dropped:,} dropped,"
        f" {duplicated:,} duplicated",
        "faults": f"{run.crashes:,} crashed, {run.vanished:,} vanished" if may_lose else "",
        "slots": f"{run.slots_per_server:,.2f} for each server at {run.duration:,g} s,"
        f" with {plural(run.active_clients, 'active client')}"
        if run.scenario
        else "",
        "left": ", ".join(
            plural(getattr(run, f"{name}s"), name)
            for name in ("slot", "token", "notice", "tombstone")
        )
        + (f", {run.parked:,} parked" if run.parked else ""),
        "entries": f"{run.samples[-1].entries:,} on the largest node;"
        f" a G-counter would keep {run.gcounter_entries:,}",
    }
    return {name: fact for name, fact in facts.items() if fact}


def _is_complete(run: Run[Any], kind: TypeLike) -> bool:
    if isinstance(kind, BaseMonoid):  # its values may have no ==, or one that gives no bool
        return kind.to_bytes(run.value) == kind.to_bytes(run.expected)
    return bool(run.value == run.expected)


def _verdict(run: Run[Any], kind: TypeLike, counted: bool) -> str:
    total = "an independent count of the input" if counted else "the sum of all events"
    less = "" if _is_complete(run, kind) else ", less what was lost unflushed"
    return f"ok: every root ends with exactly {total}{less}"
