"""One object of every kind that can be pickled, and what a user can see of each."""

import inspect
import operator
import pickle
from decimal import Decimal

import handoff
from handoff import monoids


def errors():
    kinds = [getattr(handoff, name) for name in handoff.__all__]
    kinds = [kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, Exception)]
    made = {kind.__name__: kind("the cause") for kind in kinds}
    return made | {"FlushTimeout": handoff.FlushTimeout("late", {"/": 2}, ["a server is down"])}


def catalogue():
    observations = {
        monoids.Count(): 2,
        monoids.Max(): 1.5,
        monoids.Min(int): -4,
        monoids.SetUnion(): "x",
        monoids.DecimalSum(): Decimal("-0.70"),
        monoids.Histogram([1, 10]): 5,
        monoids.Quantiles(): 12.5,
        monoids.HyperLogLog(): "alice",
        monoids.MapOf(monoids.Count()): {"/": 3},
        monoids.Record(views=monoids.Count()): {"views": 1},
        monoids.Window(monoids.Count(), size=3): {100: 7},
    }
    made = {}
    for monoid, observation in observations.items():
        name, value = type(monoid).__name__, monoid.of(observation)
        made |= {name: monoid, f"{name} value": value, f"{name} result": monoid.read(value)}
    return made


def replicas():
    peak = handoff.Monoid("peak", zero=0, plus=max, join=max, monotone=True, read=str)
    made = {"Monoid": peak, "a plugin's monoid": handoff.CounterMap.monoid}
    kinds = {handoff.Counter: 9, handoff.PNCounter: -7, handoff.CounterMap: "/é", peak: 5}
    for kind, event in kinds.items():
        root, client = (
            kind(id, tier=tier) if kind is not peak else handoff.Replica(peak, id, tier=tier)
            for tier, id in enumerate("rc")
        )
        client.add(event)
        root.merge(client)
        client.merge(root)
        made[type(client).__name__] = client
    made |= {"Message": client.view("r", 0), "Clocks": root.slots["c"]}
    return made | {"Token": client.tokens["c", "r"]}


def node_results():
    node = handoff.Node(handoff.CounterMap, "a", 0, peers={"b": 0})
    node.add("/")
    first = node.poll(0)
    node.stored(first.batch)
    messages = [*first.messages, *node.poll(1).messages]
    return {
        "Output": first,
        "Row": first.rows[0],
        "Outgoing": messages[0],
        "Census": node.census,
        "Forgotten": node.forget("b"),
        "Restored": handoff.Node.restore(handoff.CounterMap, dict(first.rows), id="new"),
        "RestoredServer": handoff.RestoredServer("new", "a", 0, {}),
        "Tuning": handoff.Tuning(jitter=0.125),
        "Limits": handoff.Limits(max_connections=7),
    }


def simulations():
    cut = handoff.Partition(["client0"], 1, 2, one_way=True)
    run = handoff.simulate(handoff.Counter, clients=3, duration=3, updates=20, partitions=[cut])
    network = handoff.SteppedNetwork(handoff.CounterMap, {"root": 0, "client": 1})
    network.add("client", "/")
    network.transfer("client", "root")
    network.transfer("root", "client")
    network.duplicate(network.send("client", "root"))
    return {
        "Run": run,
        "Sample": run.samples[-1],
        "Traffic": run.traffic,
        "Partition": cut,
        "Topology.tiers": handoff.Topology.tiers([1, 2]),
        "Topology.datacentres": handoff.Topology.datacentres(2),
        "Topology.graph": handoff.Topology.graph({"a": 0, "b": 1}, [("a", "b")]),
        "SteppedNetwork": network,
        "Diagram": network.diagram(),
    }


def law_reports():
    broken = handoff.Monoid("broken", zero=0, plus=operator.add, join=operator.add)
    failed = handoff.check_laws(broken, [1, 2, 3])
    passed = handoff.check_laws(handoff.Counter, simulations=1)
    return {"LawReport": passed, "LawReport, failed": failed, "LawResult": failed.failures[0]}


def seen(thing):
    """Plain data for the type and all public attributes, to any depth."""
    if isinstance(thing, BaseException):
        return {"type": type(thing).__name__, "text": str(thing), **seen(vars(thing))}
    if isinstance(thing, monoids.Tally):  # its monoid's zero is a Tally too
        return {"type": "Tally", "monoid": thing.monoid.signature, "read": seen(thing.read())}
    if type(thing).__module__.startswith("handoff"):
        names = [name for name in dir(thing) if not name.startswith("_")]
        values = {name: getattr(thing, name) for name in names}
        shown = {name: seen(value) for name, value in values.items() if not callable(value)}
        # The class of a plugin's monoid is private, so its name may change.
        return shown if type(thing).__name__[0] == "_" else {"type": type(thing).__name__, **shown}
    if isinstance(thing, list | tuple):
        return [seen(each) for each in thing]
    if hasattr(thing, "items"):
        return {str(key): seen(value) for key, value in thing.items()}
    return repr(sorted(thing) if isinstance(thing, frozenset) else thing)


def samples():
    """By name, a pickle in hex and what its object showed."""
    made = errors() | catalogue() | replicas() | node_results() | simulations() | law_reports()
    return {
        name: {"pickle": pickle.dumps(thing, protocol=4).hex(), "seen": seen(thing)}
        for name, thing in made.items()
    }
