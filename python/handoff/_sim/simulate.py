"""Runs the real protocol over a simulated network."""

import contextlib
import dataclasses
import itertools
import numbers
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import Any, Literal, NoReturn, TypeAlias, cast, get_args

from handoff._core import simulate as core
from handoff._display.records import Sample, Traffic
from handoff._model.arguments import integer, refuse_table, several
from handoff._model.monoid import BaseMonoid, V
from handoff._model.node import Census
from handoff._model.plugins import Counter
from handoff._model.replica import BaseReplica
from handoff._model.tuning import Tuning
from handoff._model.types import TypeLike, resolve
from handoff._sim.log import DEFAULT_DURATION, column, duration_of, read_log
from handoff._sim.measure import Measure, engine_measure
from handoff._sim.recipe import Recipe, Tape
from handoff._sim.run import Run
from handoff._sim.topology import Partition, Topology
from handoff._sim.trace import Kept

# Both are in the order of the C++ enums.
Protocol: TypeAlias = Literal["handoff", "gcounter", "remote-once", "remote-retry", "paper"]
Scenario: TypeAlias = Literal["affinity", "roaming", "churn"]
Progress: TypeAlias = bool | Callable[[float], object] | None

_UPDATES_PER_CLIENT = 10
_MAX_HELD_EVENTS = 100_000_000
_LATENCY = 0.025
_TIMERS = ("retry_min", "retry_max", "retry_early", "failover_after", "epoch_period", "park_after")


def simulate(
    kind: BaseMonoid[V] | type[BaseReplica[V]],
    /,
    events: Iterable[Any] | None = None,
    *,
    updates: int | None = None,
    times: Iterable[Any] | None = None,
    sources: Iterable[str | int] | None = None,
    duration: float = DEFAULT_DURATION,
    clients: int = 200,
    concurrent: float = 0.1,
    durable_clients: bool = False,
    readers: int = 1,
    servers: int | None = None,
    roots: int | None = None,
    topology: Topology | None = None,
    loss: float = 0.0,
    duplicate: float = 0.0,
    replay: float = 0.0,
    latency: float = _LATENCY,
    partitions: Iterable[Partition] = (),
    crashes: int = 0,
    downtime: float = 2.0,
    vanish: float = 0.0,
    protocol: Protocol = "handoff",
    hosts: bool | None = None,
    tuning: Tuning | None = None,
    write_time: float = 0.002,
    clock: float | None = None,
    check_every_step: bool = False,
    measure: Measure | None = None,
    seed: int = 0,
    progress: Progress = None,
) -> Run[V]:
    """Spread events over short-lived clients on a faulty network, heal it, and check the result.

    The same arguments give the same run. Times are simulated seconds.

    Args:
        kind: A plugin class or a monoid.
        events: Keys for `CounterMap`, amounts for the counters, values for a monoid. Left out,
            they are drawn at random, if the type can do so.
        updates: How many events to take. With it an iterator is streamed, not held in memory.
            Without `events`, ten for each client.
        times: When each event happens, in any order: seconds, timedeltas or datetimes. Datetimes
            and Unix times count from the earliest. Left out, the events are spread evenly.
        sources: Who issues each event. Each name is a client from its first event to its last, so
            `clients` and `concurrent` do not apply. In a graph, each is one of its nodes.
        duration: When the events and the faults end. Left out with `times`, the next whole second
            after the last of them.
        clients: How many there are in all. Each retires after its last event.
        concurrent: The fraction of them that are live at one time.
        durable_clients: Whether clients have a store, and so may crash and recover.
        readers: Further clients, which only watch.
        servers: How many are in tier 1; 4 by default. With 0, clients use the roots.
        roots: How many are in tier 0; 2 by default.
        topology: Another network than `roots` and `servers` describe.
        loss: The chance that a message is lost.
        duplicate: The chance that it arrives twice.
        replay: The chance that one more copy arrives very late.
        latency: A message takes this long, plus as long again times Weibull(1, 2).
        partitions: Which nodes are cut off, and when.
        crashes: How many times, in all, some durable node loses all but its stored rows.
        downtime: The longest that a crashed node stays down.
        vanish: The chance that a client leaves without a word, rather than retiring.
        protocol: Handoff, one of the designs that the paper compares it with, or "paper" for the
            algorithm as it was published, which over-counts under `replay`.
        hosts: Whether nodes run as real servers and clients do, with hellos, connections and
            failover, or are bare. By default they do, unless the run is among the largest.
        tuning: The nodes' timers and limits. The default suits `latency`.
        write_time: How long it takes to store a batch of rows.
        clock: The Unix time at which the run starts, for a `Window` with a step. It stops at
            `duration`. Left out, nodes have no clocks, and only events move a head.
        check_every_step: Otherwise the checks run as often as keeps them a fraction of the work.
        measure: Turns a value, zero included, into the number that samples show, or None for a
            gap. The default is a counter's value, the sum of a `CounterMap`, a monoid's `read` if
            that is a number, a number itself, or the size of a set.
        seed: Picks the run.
        progress: Whether a long run shows a bar; by default on a terminal and in Jupyter. Or a
            function, which is called often with the fraction of `duration` that has passed.

    Example:
        >>> run = simulate(Counter, events=[4, 5], loss=0.3)
        >>> run.ok, run.value, run.slots
        (True, 9, 0)
    """
    options = dict(locals())
    options["topology"] = _network(topology, roots, servers)
    options["tuning"] = _tuning_for(core.DEFAULT_TUNING, latency) if tuning is None else tuning
    type_like = cast("TypeLike", kind)
    data_type = resolve(type_like)
    gauge = engine_measure(type_like, measure)
    times = column(times, "times", _MAX_HELD_EVENTS)
    sources = column(sources, "sources", _MAX_HELD_EVENTS)
    if events is not None:
        stream, updates = _counted(events, updates)
    elif data_type.monoid.has_sample:
        stream = None
        if updates is None and (rows := sources if times is None else times) is not None:
            updates = len(rows)
        elif updates is None:
            updates = _UPDATES_PER_CLIENT * _whole(clients, "clients")
    else:
        raise ValueError(f"{data_type.name} cannot make its own workload: give events")
    log, order = read_log(times, sources, updates)
    if stream is not None and order is not None:
        stream = _in_order(stream, order)
    options["duration"] = duration_of(log, duration)
    tape = None if stream is None else Tape()
    recipe = _recipe(type_like, options, count=updates, tape=tape, log=log)
    return _run(recipe, recipe.start(stream, gauge, progress), None)._with_kind(type_like)


# The keywords that a replay needs, besides the workload.
_SHAPING = frozenset(simulate.__kwdefaults__ or ()) - {
    *("updates", "times", "sources", "roots", "servers", "measure", "progress")
}


def run_scenario(
    scenario: Scenario,
    /,
    *,
    duration: float | None = None,
    active: float | None = None,
    vanish: float | None = None,
    servers: int = 100,
    roots: int = 10,
    loss: float = 0.0,
    duplicate: float = 0.0,
    replay: float = 0.0,
    latency: float = _LATENCY,
    partitions: Iterable[Partition] = (),
    crashes: int = 0,
    protocol: Protocol = "handoff",
    hosts: bool = False,
    tuning: Tuning | None = None,
    seed: int = 0,
    progress: Progress = None,
) -> Run[int]:
    """Run one of the scalability runs of the paper's authors, on a `Counter`.

    Args:
        scenario: In ``"affinity"`` one more client comes every 10 ms and keeps its server. In
            ``"roaming"`` 1,000 clients drop off, and return to a random server. In ``"churn"``
            1,000 are live, and every 10 ms one arrives and one leaves.
        duration: 1,000 s by default, or 600 s for roaming.
        active: The part of its time for which a client updates: 0.1 of every 100 s for affinity,
            and 0.5 of every 2 s for roaming.
        vanish: For churn, the chance that a client leaves without a word; 0.1 by default.

    The other arguments are as for `simulate`.
    """
    options = {**(simulate.__kwdefaults__ or {}), **locals(), "readers": 0}
    number = _choice(scenario, Scenario, "scenario")
    if scenario == "churn" and active is not None:
        raise ValueError("active does not apply to churn, whose clients are never idle")
    if scenario != "churn" and vanish:
        raise ValueError(f"vanish does not apply to {scenario}, whose clients never leave")
    defaults = core.scenario_defaults(number)
    defaults["tuning"] = _tuning_for(defaults["tuning"], latency)
    options |= {name: value for name, value in defaults.items() if options[name] is None}
    options["topology"] = _network(None, roots, servers)
    if active is None:
        active = 0.1 if scenario == "affinity" else 0.5
    recipe = _recipe(Counter, options, scenario=(number, active))
    return _run(recipe, recipe.start(None, engine_measure(Counter, None), progress), scenario)


def _recipe(kind: TypeLike, options: dict[str, Any], **workload: Any) -> Recipe:
    shaping = {name: options[name] for name in options.keys() & _SHAPING}
    shaping["partitions"] = _partitions(options["partitions"])
    protocol = _choice(options["protocol"], Protocol, "protocol")
    return Recipe(Kept(kind), shaping, protocol, **workload)


def _run(recipe: Recipe, found: dict[str, Any], scenario: str | None) -> Run[Any]:
    options = recipe.options
    recipe.digests, recipe.issuers = found.pop("digests"), found["gcounter_entries"]
    recipe.observers, recipe.hosts = found["observers"], found["hosts"]
    samples = tuple(
        Sample(time, issued, dict(zip(found["observers"], reads, strict=True)), *rest)
        if reads
        else Sample(time, None, {}, *rest)
        for time, issued, reads, *rest in found.pop("samples")
    )
    run: Run[Any] = Run(
        failure=found.pop("failure") or None,
        traffic=Traffic(*found.pop("traffic")),
        **Census(*found.pop("census"))._asdict(),
        **found,
        samples=samples,
        type_name=resolve(recipe.kind).name,
        scenario=scenario,
        duration=float(options["duration"]),
        seed=operator.index(options["seed"]),
        **{name: options[name] for name in ("protocol", "topology", "tuning", "partitions")},
    )
    vars(run).update(_made_by=recipe, _simulate=simulate)  # a trace makes smaller runs
    return run


def _whole(number: Any, what: str) -> int:
    if integer(number, what) < 0:
        raise ValueError(f"{what} cannot be negative")
    return operator.index(number)


def _choice(given: str, choices: Any, what: str) -> int:
    names = get_args(choices)
    if given not in names:
        raise ValueError(f"{what} must be one of {', '.join(names)}, not {given!r}")
    return names.index(given)


def _network(topology: Topology | None, roots: int | None, servers: int | None) -> Topology:
    if topology is None:
        roots = 2 if roots is None else _whole(roots, "roots")
        servers = 4 if servers is None else _whole(servers, "servers")
        if not roots:
            raise ValueError("roots must be 1 or more")
        return Topology.tiers([roots, servers] if servers else [roots])
    if not isinstance(topology, Topology):
        raise TypeError(f"topology must be a handoff.Topology, not {type(topology).__name__}")
    if roots is not None or servers is not None:
        raise ValueError("give either topology, or roots and servers")
    return topology


def _partitions(given: Any) -> tuple[Partition, ...]:
    partitions = several(given, "partitions") if isinstance(given, Iterable) else (None,)
    if not all(isinstance(partition, Partition) for partition in partitions):
        raise TypeError("partitions must be a collection of handoff.Partition")
    return partitions


def _tuning_for(settings: dict[str, Any], latency: Any) -> Tuning:
    """Stretch the timers with the latency, since they would flood a slower network with retries."""
    tuning = Tuning(**settings)
    if not isinstance(latency, numbers.Real) or not float(latency) > _LATENCY:
        return tuning
    longest = 3600
    if float(latency) > longest:
        raise ValueError(f"latency must be at most {longest} seconds, unless tuning is given")
    stretch = float(latency) / _LATENCY
    return dataclasses.replace(tuning, **{name: settings[name] * stretch for name in _TIMERS})


def _in_order(events: Iterator[Any], order: list[int]) -> Iterator[Any]:
    held = list(itertools.islice(events, len(order)))
    if len(held) < len(order):
        raise ValueError(f"events ended after {len(held)} of {len(order)} updates")
    return map(held.__getitem__, order)


def _counted(events: Iterable[Any], updates: int | None) -> tuple[Iterator[Any], int]:
    refuse_table(events, "events")
    if isinstance(events, str | bytes | Mapping) or not isinstance(events, Iterable):
        raise TypeError(
            f"events must be a list or another iterable of events, not {type(events).__name__}"
        )
    if updates is not None:
        return iter(events), updates
    if not isinstance(events, Sized):
        events = several(events, "events without updates", _MAX_HELD_EVENTS)
    return iter(events), len(events)


class _Started(Exception):
    pass


def check_options(start: Callable[..., object]) -> None:
    """Raise what a run would for its options. It stops before its first step and any input."""

    def stop(_part: float) -> NoReturn:
        raise _Started

    with contextlib.suppress(_Started):
        start(progress=stop)
