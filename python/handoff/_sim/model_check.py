"""Tries every run of real nodes in a small case."""

import functools
import itertools
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from handoff._core import node as core
from handoff._display.html import model_html
from handoff._display.progress import progress_bar
from handoff._display.text import brief, in_a_line, label, plural
from handoff._lazy import public
from handoff._model.arguments import integer, several
from handoff._model.types import TypeLike, resolve
from handoff._sim.failures import model_network
from handoff._sim.simulate import Progress
from handoff._sim.topology import Topology
from handoff._sim.trace import StepKind, Trace, TraceStep


@public
@dataclass(frozen=True, kw_only=True, repr=False)
class ModelResult:
    """The result of `check_model`. It is true if `ok` is.

    Attributes:
        broken: The criterion that failed, such as ``"bounded read"``; or None.
        failure: Why it is not `ok`: the criterion and its evidence, or the bound that was met.
        trace: A shortest run that fails. It is empty unless a criterion is `broken`.
        states: How many were visited.
        depth: Every run of up to this many steps was tried, and passed.
        type_name: The plugin's name, or the monoid's signature.
    """

    broken: str | None
    failure: str | None
    trace: Trace
    states: int
    depth: int
    type_name: str

    @property
    def ok(self) -> bool:
        """Whether every run was tried, and none failed."""
        return self.failure is None

    @property
    def verdict(self) -> Literal["ok", "failed", "incomplete"]:
        """``"incomplete"`` means that the search met a bound before it found any failure."""
        return "ok" if self.ok else "failed" if self.broken else "incomplete"

    def __bool__(self) -> bool:
        return self.ok

    def _summary(self) -> list[str]:
        if self.failure is None:
            return ["every run within the model's bounds passes"]
        if self.broken:
            return [in_a_line(self.failure, 1000)]
        return [self.failure, f"every run of up to {plural(self.depth, 'step')} passes"]

    def __repr__(self) -> str:
        verdict = self.verdict if self.ok else self.verdict.upper()
        title = f"Model of {label(self.type_name, 80)}: {verdict}, {plural(self.states, 'state')}"
        steps = [textwrap.indent(str(self.trace[:]), "  ")] if self.trace else []
        return "\n".join([title, *self._summary(), *steps])

    def _repr_html_(self) -> str:
        steps = [str(step) for step in self.trace]
        return model_html(self.type_name, self.verdict, self.states, self._summary(), steps)


def check_model(
    kind: TypeLike,
    /,
    *,
    topology: Topology | Mapping[str, int],
    updates: Iterable[tuple[str, Any]] | Mapping[str, Any],
    retiring: Iterable[str] = (),
    reading: Iterable[str] = (),
    replays: int = 0,
    timeouts: int = 0,
    crashes: int = 0,
    slow_writes: int = 0,
    page_bytes: int | None = None,
    max_states: int = 1_000_000,
    max_bytes: int = 1 << 30,
    progress: Progress = None,
) -> ModelResult:
    """Try every run of real nodes in a small case, and return a shortest one that fails.

    Any action may come at any moment, and messages arrive in any order or never. Each state must
    keep bounded reads, local monotonicity and conservation; and if the network healed there, every
    read must come out exact, with nothing left behind. What the monoid raises passes through.

    Args:
        kind: A plugin class or a monoid.
        topology: All the nodes. Or each one's tier, by id: a node is then linked to all in its own
            tier and the next. Each starts on the first of its servers.
        updates: Pairs of a node and what it adds: one event of a plugin, or a value of a monoid.
        retiring: The nodes that retire, each after its updates.
        reading: The nodes that refresh their read, once each. Roots always read.
        replays: How often, in one run, a message is delivered and also stays in the network.
        timeouts: How often a node's next timer fires: a retry, a failover or an epoch.
        crashes: How often a node restarts from its stored rows.
        slow_writes: How often other things happen before a batch of rows is stored.
        page_bytes: As in `Tuning`. With 1, each key of a map travels on its own.
        max_states: The search stops here, and is then ``"incomplete"``.
        max_bytes: The same for an estimate of its memory, which large values fill with few states.
        progress: Whether a long search shows a bar; by default on a terminal and in Jupyter. Or a
            function, which is called often with the fraction of `max_states` that is used.

    Example:
        >>> from handoff import Counter
        >>> check_model(Counter, topology={"r": 0, "c": 1}, updates=[("c", 5)], crashes=1).ok
        True
    """
    options = dict(locals())
    data_type = resolve(kind)
    network = _network(topology)
    nodes = network.nodes
    options |= {
        "topology": network._core,
        "updates": _updates(updates, nodes),
        "retiring": _ids(retiring, "retiring", nodes),
        "reading": _ids(reading, "reading", nodes),
    }
    if page_bytes is None:
        options["page_bytes"] = core.DEFAULT_TUNING["page_bytes"]
    for name in ("page_bytes", "max_states", "max_bytes"):
        if integer(options[name], name) < 1:
            raise ValueError(f"{name} must be 1 or more, not {options[name]}")
    with progress_bar(progress, lambda part: plural(round(part * max_states), "state")) as report:
        options["progress"] = lambda states: report(states / max_states)
        found = core.check_model(data_type, options)
    steps = [
        TraceStep(get_args(StepKind)[number], node, peer, text, update, message or None, slow)
        for number, node, peer, text, update, message, slow in found["steps"]
    ]
    trace = Trace()
    if found["broken"]:
        events = [event for _, event in options["updates"]]
        replay = functools.partial(model_network, kind, dict(nodes), events, steps)
        trace = Trace(steps, failure=found["failure"])._replayed_by(replay)
    return ModelResult(
        broken=found["broken"] or None,
        failure=found["failure"] or None,
        trace=trace,
        states=found["states"],
        depth=found["depth"],
        type_name=data_type.name,
    )


def _network(given: object) -> Topology:
    if isinstance(given, Topology):
        return given
    if not isinstance(given, Mapping):
        raise TypeError(
            "topology must be a handoff.Topology, or map ids to tiers as in {'r': 0, 'c': 1}, "
            f"not be a {type(given).__name__}"
        )
    tiers = {id: integer(tier, "a tier") for id, tier in several(given, "topology", 2000)}
    rank = {tier: rank for rank, tier in enumerate(sorted(set(tiers.values())))}
    pairs = itertools.combinations(tiers, 2)
    return Topology.graph(
        tiers, [(a, b) for a, b in pairs if abs(rank[tiers[a]] - rank[tiers[b]]) <= 1]
    )


def _updates(given: object, nodes: Mapping[str, int]) -> tuple[Any, ...]:
    updates = several(given, "updates")
    if not updates:
        raise ValueError("updates is empty: give at least one pair (node, update)")
    for update in updates:
        if not isinstance(update, tuple | list) or len(update) != 2:
            raise TypeError(f"each of updates must be a pair (node, update), not {brief(update)}")
        _check_node(update[0], "updates", nodes)
    return updates


def _ids(given: object, what: str, nodes: Mapping[str, int]) -> tuple[str, ...]:
    ids = several(given, what, pairs=False)
    for id in ids:
        _check_node(id, what, nodes)
    return ids


def _check_node(id: object, what: str, nodes: Mapping[str, int]) -> None:
    if not isinstance(id, str):
        raise TypeError(f"{what} must name a node by its id, a str, not {brief(id, 60)}")
    if id not in nodes:
        raise ValueError(f"{what} names {brief(id, 60)}, but the nodes are {brief(list(nodes))}")
