"""The `Trace` of a broken law, of a failed run, and of a model's failure."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from handoff._model.monoid import BaseMonoid
from handoff._model.types import TypeLike, monoid_of, resolve
from handoff._sim.history import History, Move, Rules
from handoff._sim.network import SteppedNetwork, network_after
from handoff._sim.trace import Trace, TraceStep

_VALUES = 12
_SUSPECTS = 3
_END = object()
_NO_STORY = {
    "no_mutation": "these replicas give the monoid's functions copies, which hides this fault",
    "canonical_bytes": "no guarantee depends on which bytes stand for a value",
    "enough_samples": "this failure is of the samples, not of the monoid",
}


def law_trace(
    kind: TypeLike, law: str, counterexample: Sequence[Any], samples: Sequence[Any], raised: bool
) -> Trace:
    """`samples` serve when there is no counterexample. `raised` says that the monoid did."""
    from handoff._sim.shrink import Search

    if law in _NO_STORY:
        return Trace(note=f"There is no story: {_NO_STORY[law]}.")
    monoid, values, refusal = monoid_of(kind), [], None
    given = counterexample or map(resolve(kind).value_of, samples)
    for value in given if counterexample or samples else sampled(monoid):
        try:
            History(monoid, {"node": 0}, "handoff").make(Move("add", ("node", value)))
            values.append(value)
        except Exception as error:
            refusal = error
    if values and (history := Search(monoid, values, refusals=raised).find()):
        return _trace_of(history)
    if refusal is not None:
        return Trace(note=f"No story was found, as a replica refuses the update: {refusal}")
    return Trace(note="No story was found in which these values break a guarantee.")


def bare_trace(monoid: BaseMonoid[Any], events: Iterable[Any], rules: Rules) -> Trace | None:
    """Return a story that breaks a guarantee with some of a run's events, or with sums of them."""
    from handoff._sim.shrink import Search

    distinct: dict[bytes, Any] = {}
    events = iter(events)
    first = list(itertools.islice(events, 1000))
    for value in first:
        if len(distinct) < _VALUES:
            distinct.setdefault(monoid.to_bytes(value), value)
    distinct.pop(monoid.to_bytes(monoid.zero), None)
    search = Search(monoid, list(distinct.values()), rules)
    if distinct and (history := search.find(thorough=False)):
        return _trace_of(history)
    for pair in itertools.islice(_suspects(monoid, itertools.chain(first, events)), _SUSPECTS):
        if history := Search(monoid, pair, rules).find(thorough=False):
            return _trace_of(history, "An update here may be the sum of several of the run's.")
    return _trace_of(history) if distinct and (history := search.find()) else None


def sampled(monoid: BaseMonoid[Any]) -> list[Any]:
    return [monoid._core.sample(seed) for seed in range(_VALUES * monoid._core.has_sample)]


def model_network(
    kind: TypeLike, tiers: Mapping[str, int], updates: Sequence[Any], steps: Sequence[TraceStep]
) -> SteppedNetwork:
    """Return bare replicas that fail as a model's nodes did, or at least take the same steps."""
    from handoff._sim.shrink import Beat, Search

    beats = [
        Beat("add", step.node, "", step.update)
        if step.update is not None
        else Beat("transfer", str(step.peer), step.node)
        for step in steps
        if step.node and (step.update is not None or step.kind in ("deliver", "replay"))
    ]
    search = Search(kind, updates, refusals=True, tiers=tiers)
    if history := search.find([beats]):
        about = "The model's updates break a guarantee on bare replicas, which have no timers."
        return _network(history, about)
    moves = [
        Move(verb, (node, updates[tag] if verb == "add" else peer))
        for verb, node, peer, tag in beats
    ]
    about = "These are the model's updates and deliveries. Bare replicas do not show its failure."
    return network_after(kind, tiers, "handoff", moves, about)


def _suspects(monoid: BaseMonoid[Any], values: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    """Sum the values in pairs, and those sums in pairs. Yield the pairs that look unlawful."""
    sums: list[tuple[int, Any]] = []  # how many values each is of
    with contextlib.suppress(Exception):  # the run never made this sum
        for value in itertools.chain(values, [_END]):
            if value is not _END:
                sums.append((1, value))
            while len(sums) > 1 and (value is _END or sums[-1][0] == sums[-2][0]):
                (m, y), (n, x) = sums.pop(), sums.pop()
                both = monoid.plus(x, y)
                alike = [both, monoid.plus(y, x), *(monoid.join(z, both) for z in (x, y, both))]
                if len(set(map(monoid.to_bytes, alike))) > 1:
                    yield x, y
                sums.append((m + n, both))


def _network(history: History, about: str) -> SteppedNetwork:
    moves = [entry.move for entry in history.past]
    return network_after(history.kind, history.tiers, history.rules, moves, about)


def _trace_of(history: History, note: str = "") -> Trace:
    trace = SteppedNetwork._of(history).history
    nodes = ", ".join(f"{id} in tier {tier}" for id, tier in history.tiers.items())
    rules = "the paper's rules" if history.rules == "paper" else "bare replicas"
    trace.note = f"On {rules}: {nodes}. {note}".strip()
    return trace
