"""The `Trace` of a failed run: a story on bare replicas, or else a small run's events."""

import collections
import contextlib
import copy
import functools
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

from handoff._display.text import plural
from handoff._model.types import monoid_of
from handoff._sim.failures import bare_trace, sampled
from handoff._sim.recipe import Recipe, just_after
from handoff._sim.topology import Topology
from handoff._sim.trace import Trace, TraceStep

_SECONDS = 5
_MAX_VALUES = 200_000
_MAX_UPDATES = 256
_SEEDS = 12
_MAX_STEPS = 30
_EVENTS = {
    "update": ("add", "{node} adds"),
    "send": ("send", "{node} sends to {peer}"),
    "deliver": ("deliver", "{node} receives from {peer}"),
    "drop": ("drop", "a message from {node} to {peer} is lost"),
    "duplicate": ("duplicate", "a message from {node} to {peer} is repeated"),
    "miss": ("drop", "{node} misses a message from {peer}"),
    "refuse": ("refuse", "{node} refuses a message from {peer}"),
    "crash": ("crash", "{node} crashes"),
    "restart": ("restart", "{node} restarts"),
    "leave": ("leave", "{node} leaves"),
    "vanish": ("vanish", "{node} vanishes"),
}


def run_trace(run: Any, simulate: Any) -> Trace:
    """`run` is a `Run`, and `simulate` what makes one: both import this module."""
    try:
        return _search(run, run._recipe(), simulate)
    except (ValueError, RuntimeError) as error:  # the run cannot be replayed
        return Trace(note=f"There is no story: {error}.")


def _search(run: Any, recipe: Recipe, simulate: Callable[..., Any]) -> Trace:
    monoid, values = monoid_of(recipe.kind), recipe.values()
    if run.protocol in ("handoff", "paper"):
        given = sampled(monoid) if values is None else itertools.islice(values, _MAX_VALUES)
        if trace := bare_trace(monoid, given, run.protocol):
            return trace
    if not recipe.scenario and (start := _smallest(recipe, simulate)):
        small = start()
        what = f"the smallest failing run found, with {plural(small.updates, 'update')}"
        return _events(small, what)._replayed_by(start)
    return _events(run, "this run")._replayed_by(functools.partial(_itself, copy.copy(run)))


def _smallest(recipe: Recipe, simulate: Callable[..., Any]) -> Callable[[], Any] | None:
    """Return what makes a failing run with the same faults, few nodes and the fewest updates."""
    deadline = time.monotonic() + _SECONDS
    values = recipe.values()
    events = None if values is None else list(itertools.islice(values, _MAX_UPDATES))
    kind = recipe.kind if events is None else monoid_of(recipe.kind)

    def candidates() -> Iterator[dict[str, Any]]:
        plain = {"topology": Topology.tiers([1]), "partitions": (), "readers": 0}
        count = 1
        while count <= min(recipe.count, _MAX_UPDATES):
            workload = {"updates": count} if events is None else {"events": events[:count]}
            clients = {"clients": min(count, recipe.options["clients"])}
            for shape, seed in itertools.product((plain, {}), range(_SEEDS)):
                yield recipe.options | workload | clients | shape | {"seed": seed}
            count += max(1, count // 2)

    for options in candidates():
        if time.monotonic() > deadline:
            break
        start = functools.partial(simulate, kind, progress=False, **options)
        with contextlib.suppress(Exception):  # such as for a partition of a node that is gone
            if not start().ok:
                return start
    return None


def _events(run: Any, what: str) -> Trace:
    # A long run's table would not fit in memory, so the end is looked at first.
    end = just_after(run._failure_at()[0])
    span = end * min(1, 10 * _MAX_STEPS / max(1, run.traffic.messages))
    while True:
        start = max(0.0, end - span)
        rows = collections.deque(run.events(start, end, kind=tuple(_EVENTS)), _MAX_STEPS + 1)
        if len(rows) > _MAX_STEPS or start == 0:
            break
        span *= 8
    part = "These are the last events" if len(rows) > _MAX_STEPS else "These are the events"
    steps = []
    for row in list(rows)[-_MAX_STEPS:]:
        kind, form = _EVENTS[row.kind]
        text = form.format(node=row.node, peer=row.peer)
        detail = row.detail and (f" {row.detail}" if kind == "add" else f": {row.detail}")
        node, peer = row.node, row.peer or None
        if row.kind in ("send", "drop", "duplicate"):  # a step's node is the receiver
            node, peer = row.peer, row.node
        steps.append(TraceStep(kind, node, peer, f"{row.time:.3f} s: {text}{detail}"))
    failure = run.failure.rpartition("\n")[0] or run.failure
    return Trace(steps, failure=failure, note=f"{part} of {what}.")


def _itself(run: Any) -> Any:
    return run
