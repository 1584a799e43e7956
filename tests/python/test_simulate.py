import collections
import io
import itertools
import math
import operator
import pickle
import signal
import sys
import types

import pytest

import handoff
from handoff import Counter, CounterMap, Partition, PNCounter, Topology, simulate
from handoff._display import progress as _progress
from handoff.monoids import Count, DecimalSum, HyperLogLog, MapOf, Max, Quantiles, Record

KEYS = [f"/page/{n * n % 7}" for n in range(120)]
SMALL = {"clients": 12, "duration": 10}
STORM = {"loss": 0.3, "duplicate": 0.1, "replay": 0.05, **SMALL}
TAGS = handoff.Monoid("tags", zero=frozenset(), plus=operator.or_, join=operator.or_, monotone=True)


def left(run):
    return run.slots, run.tokens, run.notices, run.tombstones


@pytest.mark.parametrize(
    ("kind", "events", "total", "measured"),
    [
        (CounterMap, KEYS, collections.Counter(KEYS), 120),
        (Counter, range(100), 4950, 4950),
        (PNCounter, [5, -7] * 30, -60, -60),
        (TAGS, [frozenset(key) for key in KEYS], set("".join(KEYS)), 9),
        (Count(), [2] * 50, 100, 100),
        (Max(), [1.5, 7.0, -2.0], 7.0, 7.0),
        (CounterMap, [], {}, 0),
    ],
)
def test_every_type_ends_exact_with_nothing_left(kind, events, total, measured):
    run = simulate(kind, events=events, seed=7, **STORM)
    assert run
    assert run.failure is None
    assert run.value == run.expected == total
    assert left(run) == (0, 0, 0, 0)
    assert (run.updates, run.gcounter_entries) == (len(events), min(12, len(events)))
    assert run.samples[-1].issued == measured
    assert run.samples[-1].reads == dict.fromkeys(["root0", "root1", "reader0"], measured)


@pytest.mark.parametrize(
    ("kind", "measured"),
    [
        (CounterMap, True),
        (DecimalSum(), True),
        (HyperLogLog(), True),
        (MapOf(Record(views=Count(), latency=Quantiles())), False),
    ],
)
def test_a_type_makes_its_own_workload(kind, measured):
    run = simulate(kind, **STORM)
    assert (run.ok, run.updates, run.value) == (True, 120, run.expected)
    assert run.value != run.lost
    assert (run.samples[-1].issued is not None) == bool(run.samples[-1].reads) == measured


def test_a_seed_fixes_the_run():
    run = simulate(CounterMap, seed=1, **STORM)
    assert run == simulate(CounterMap, seed=1, **STORM) == pickle.loads(pickle.dumps(run))
    assert run.traffic != simulate(CounterMap, seed=2, **STORM).traffic
    assert 0.2 < run.traffic.dropped / run.samples[100].messages < 0.4
    assert run.traffic.duplicated > 0


def test_an_iterator_is_streamed_if_its_length_is_given():
    taken = itertools.count()
    seen = []
    events = (1 for _ in taken)
    run = simulate(Counter, events, updates=500, progress=lambda _: seen.append(repr(taken)))
    assert (run.value, seen[0], next(taken)) == (500, "count(0)", 500)
    assert simulate(Counter, iter([1, 2, 3])).value == 6


def test_crashes_and_vanished_clients_are_accounted_for():
    run = simulate(Counter, [1] * 300, crashes=10, vanish=0.5, durable_clients=True, **STORM)
    assert (run.ok, run.crashes) == (True, 10)
    assert run.vanished > 0
    assert 0 < run.lost == 300 - run.value


@pytest.mark.parametrize(("one_way", "hears"), [(False, False), (True, True)])
def test_a_partition_holds_a_root_back_until_it_ends(one_way, hears):
    cut = Partition(["a"], start=2, end=8, one_way=one_way)
    pair = Topology.graph({"a": 0, "b": 0, "c": 1}, [("a", "b"), ("b", "c"), ("a", "c")])
    run = simulate(Counter, [1] * 100, topology=pair, partitions=[cut], duration=10)
    early, late = run.samples[25].reads, run.samples[75].reads
    assert (late["a"] > early["a"]) == hears
    assert late["b"] > early["b"]
    assert (run.ok, run.value, run.partitions) == (True, 100, (cut,))


@pytest.mark.parametrize(
    ("topology", "nodes"),
    [
        (Topology.tiers([1]), {"root0": 0}),
        (Topology.tiers([1, 1, 2]), {"root0": 0, "tier1-0": 1, "server0": 2, "server1": 2}),
        (
            Topology.datacentres(2, roots=1, servers=1),
            {"dc0-root0": 0, "dc0-server0": 1, "dc1-root0": 0, "dc1-server0": 1},
        ),
    ],
)
def test_topologies(topology, nodes):
    assert topology.nodes == nodes
    assert eval(repr(topology)) == topology
    run = simulate(Counter, [1] * 50, topology=topology, check_every_step=True, **STORM)
    assert (run.ok, run.value) == (True, 50)
    assert run.checks > run.traffic.messages - run.traffic.dropped - 100


def test_nodes_run_in_hosts_unless_told_otherwise():
    hosts, bare = (simulate(Counter, [1] * 50, **SMALL, **how) for how in ({}, {"hosts": False}))
    assert (hosts.hosts, bare.hosts, hosts.value, bare.value) == (True, False, 50, 50)
    assert hosts.traffic.messages > bare.traffic.messages
    assert not simulate(Counter, protocol="gcounter", hosts=True, **SMALL).hosts
    assert not handoff.run_scenario("churn", duration=0.1).hosts
    churn = handoff.run_scenario("churn", duration=0.5, servers=4, loss=0.2, crashes=3, hosts=True)
    assert (churn.ok, churn.hosts) == (True, True)
    with pytest.raises(ValueError, match="roaming cannot run on hosts"):
        handoff.run_scenario("roaming", hosts=True)


@pytest.mark.parametrize("seed", range(5))
def test_a_long_packet_after_a_lost_hello_is_not_refused(seed):
    keys = ["a" * 20_000, "b" * 20_000] * 10
    run = simulate(CounterMap, keys, crashes=20, seed=seed, **STORM)
    assert (run.failure, run.hosts, run.value) == (None, True, collections.Counter(keys))


def test_hosts_take_what_only_a_bare_node_would():
    key = "k" * (2 << 20)
    tuning = handoff.Tuning(frame_bytes=4 << 20, epoch_period=5)
    run = simulate(CounterMap, [key], tuning=tuning, **SMALL)
    assert (run.ok, run.hosts, run.value, run.tuning) == (True, True, {key: 1}, tuning)
    with pytest.raises(ValueError, match="key is too long"):
        simulate(CounterMap, [key], tuning=handoff.Tuning(max_key_bytes=100))

    leaves = Topology.graph({"r": 0, "a": 1, "b": 1}, [("a", "r"), ("b", "r"), ("a", "b")])
    run = simulate(Counter, [1] * 20, topology=leaves, **STORM)
    assert (run.ok, run.hosts, run.value) == (True, True, 20)

    deep = Topology.tiers([1] * 130)
    run = simulate(Counter, [1], topology=deep, readers=0)
    assert (run.ok, run.hosts, run.value) == (True, False, 1)
    with pytest.raises(ValueError, match="tiers are from 0 to 126"):
        simulate(Counter, [1], topology=deep, hosts=True)


def test_the_default_timers_suit_a_slow_network():
    run = simulate(Counter, [1] * 50, latency=2, **SMALL)
    assert (run.ok, run.value) == (True, 50)
    assert run.tuning.retry_min > 4 * 2


def test_the_alternatives_grow_lose_or_overcount():
    runs = {
        protocol: simulate(Counter, [1] * 200, protocol=protocol, clients=100, loss=0.3)
        for protocol in ("handoff", "gcounter", "remote-once", "remote-retry")
    }
    assert [run.ok for run in runs.values()] == [True, True, False, False]
    assert runs["remote-once"].value < runs["gcounter"].value == 200 < runs["remote-retry"].value
    assert (runs["handoff"].samples[-1].entries, runs["gcounter"].samples[-1].entries) == (2, 100)
    assert "seed 0" in runs["remote-once"].failure
    assert repr(runs["remote-once"]).startswith("<Run of counter by remote-once: FAILED")
    assert repr(runs["handoff"]) == (
        "<Run of counter: ok value=200 updates=200 slots=0 tokens=0 gcounter_entries=100 seed=0>"
    )


def test_a_monoid_that_breaks_the_laws_fails_the_run():
    broken = handoff.Monoid("broken", zero=0, plus=operator.add, join=operator.add)
    run = simulate(broken, [1] * 20, seed=3, **SMALL)
    assert not run
    assert "seed 3" in run.failure


def mean_of(read):
    return handoff.Monoid(
        "mean",
        zero=(0, 0),
        plus=lambda x, y: (x[0] + y[0], x[1] + y[1]),
        join=lambda x, y: (max(x[0], y[0]), max(x[1], y[1])),
        read=read,
    )


def test_a_read_that_is_a_number_is_the_default_measure():
    events = [(1, 1), (4, 1)]
    run = simulate(mean_of(lambda x: x[0] / x[1]), events, **SMALL)
    assert math.isnan(run.samples[0].reads["root0"])
    assert run.samples[-1].issued == run.samples[-1].reads["root0"] == 2.5
    assert simulate(mean_of(list), events, **SMALL).samples[-1].issued is None


def test_a_measure_of_none_is_a_gap():
    run = simulate(Counter, [2, 3], measure=lambda n: n or None, **SMALL)
    assert math.isnan(run.samples[0].reads["root0"])
    assert run.samples[-1].reads["root0"] == 5


def test_a_measure_looks_into_a_map_without_copying_it():
    kept = []

    def measure(counts):
        kept.append(counts)
        assert sum(counts.values()) == sum(dict(counts).values())
        return counts["/page/0"] + 1000 * len(counts)

    run = simulate(CounterMap, KEYS, measure=measure, **SMALL)
    assert run.samples[-1].issued == KEYS.count("/page/0") + 4000
    with pytest.raises(ValueError, match="valid only while"):
        len(kept[0])


def test_to_pandas():
    run = simulate(Counter, [1] * 50, **SMALL)
    frame = run.to_pandas()
    assert list(frame.index) == [sample.time for sample in run.samples]
    assert list(frame.columns[:5]) == [
        "issued",
        "read_root0",
        "read_root1",
        "read_reader0",
        "slots",
    ]
    assert (frame["read_root0"] <= frame["issued"]).all()
    assert frame["messages"].iloc[-1] == run.traffic.messages
    assert "issued" not in simulate(Quantiles(), **SMALL).to_pandas()


@pytest.mark.parametrize("place", ["plus", "join", "encode", "decode", "measure", "events"])
@pytest.mark.parametrize("error", [ValueError("mine"), handoff.DecodeError("mine")])
def test_an_exception_from_user_code_surfaces_unchanged(place, error):
    calls = itertools.count()

    def may_fail(name, function):
        def call(*arguments):
            if name == place and next(calls) == 30:
                raise error
            return function(*arguments)

        return call

    functions = {"plus": operator.add, "join": max, "encode": str, "decode": int}
    monoid = handoff.Monoid("sum", zero=0, **{n: may_fail(n, f) for n, f in functions.items()})
    events = map(may_fail("events", int), "1" * 50)
    with pytest.raises(type(error)) as raised:
        simulate(monoid, events, updates=50, measure=may_fail("measure", float), **SMALL)
    assert raised.value is error


def test_ctrl_c_stops_a_run_that_calls_no_user_code():
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        with pytest.raises(KeyboardInterrupt):
            simulate(Counter, updates=10**12, progress=False)
    finally:
        signal.signal(signal.SIGALRM, previous)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "delay", "shown"),
    [
        (Terminal, None, 0, True),
        (Terminal, None, math.inf, False),
        (Terminal, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 0, True),
    ],
)
def test_a_long_run_shows_a_bar_on_a_terminal(monkeypatch, stream, progress, delay, shown):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", delay)
    monkeypatch.setattr(sys, "stderr", stream())
    simulate(Counter, progress=progress, **SMALL)
    text = sys.stderr.getvalue()
    assert ("] 0%" in text and text.endswith(" \r")) if shown else text == ""


def test_a_long_run_shows_a_bar_in_a_notebook(monkeypatch):
    shown = []

    def display(data, **_):
        shown.append(data)
        return types.SimpleNamespace(update=display)

    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    simulate(Counter, **SMALL)
    assert shown[0]["text/html"].startswith("<progress ")
    assert shown[-1] == {"text/plain": ""}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"loss": 1.5}, ValueError, "loss must be between 0 and 1"),
        ({"loss": math.nan}, ValueError, "loss must be between 0 and 1"),
        ({"loss": "0.1"}, TypeError, "loss must be a number"),
        ({"duration": math.inf}, ValueError, "duration must be a number of seconds"),
        ({"latency": 1e6}, ValueError, "latency must be at most"),
        ({"clients": 0}, ValueError, "clients must be 1 or more"),
        ({"clients": 2.5}, TypeError, "clients must be an int"),
        ({"roots": 0}, ValueError, "roots must be 1 or more"),
        ({"servers": 10**9}, ValueError, "over 2000 nodes"),
        ({"seed": -1}, ValueError, "seed cannot be negative"),
        ({"protocol": "paxos"}, ValueError, "protocol must be one of handoff, gcounter"),
        ({"roots": 1, "topology": Topology.tiers([1])}, ValueError, "either topology"),
        ({"topology": [2, 4]}, TypeError, "must be a handoff.Topology"),
        ({"partitions": Partition(["root0"])}, TypeError, "collection of handoff.Partition"),
        ({"partitions": [Partition(["root2"])]}, ValueError, "no such node"),
        ({"partitions": [Partition(["root0"], 5, 1)]}, ValueError, "end after"),
        ({"events": "/home"}, TypeError, "not str"),
        ({"events": {"/home": 2}}, TypeError, "not dict"),
        ({"events": [1]}, TypeError, "must be a str, not int"),
        ({"events": ["a"], "updates": 2}, ValueError, "events ended after 1 of 2"),
        ({"measure": str}, TypeError, "what measure returns must be a number"),
        ({"measure": "len"}, TypeError, "measure must be a function"),
        ({"progress": "yes"}, TypeError, "progress must be"),
    ],
)
def test_bad_options_name_their_cause(options, error, message):
    with pytest.raises(error, match=message):
        simulate(CounterMap, **options)


def test_other_mistakes_name_their_cause():
    with pytest.raises(ValueError, match="give events"):
        simulate(TAGS)
    with pytest.raises(TypeError, match="nodes must be a collection, not str"):
        Partition("root0")
    with pytest.raises(ValueError, match=r"roots must be connected.*a.*b"):
        Topology.graph({"a": 0, "b": 0}, [])
    with pytest.raises(ValueError, match="scenario must be one of"):
        handoff.run_scenario("rush")
    with pytest.raises(ValueError, match="active does not apply"):
        handoff.run_scenario("churn", active=0.5)


def test_affinity_holds_a_slot_only_for_an_active_client():
    run = handoff.run_scenario("affinity", duration=10)
    assert (run.ok, run.gcounter_entries, left(run)) == (True, 1000, (0, 0, 0, 0))
    assert 0 < 100 * run.slots_per_server <= 1.25 * run.active_clients


def test_roaming_leaves_no_slots_behind():
    run = handoff.run_scenario("roaming", duration=4)
    assert (run.ok, run.gcounter_entries, left(run)) == (True, 1000, (0, 0, 0, 0))
    assert 0 < run.slots_per_server <= 12.5


def test_churn_leaves_no_named_slot_and_a_number_only_for_vanished_clients():
    run = handoff.run_scenario("churn", duration=2)
    assert (run.ok, run.gcounter_entries, run.value + run.lost) == (True, 1200, run.updates)
    assert left(run) == (0, 0, 0, 0)
    assert 0 < run.parked <= run.vanished < 40


def test_a_small_form_of_the_papers_five_datacentres():
    topology = Topology.datacentres(5, roots=2, servers=50)
    run = simulate(Counter, [1] * 2000, topology=topology, clients=1000, concurrent=1)
    assert (run.ok, run.value, left(run)) == (True, 2000, (0, 0, 0, 0))
    assert max(sample.clients for sample in run.samples) == 1000


def test_a_scenario_can_cut_off_any_of_its_clients():
    def cut(client):
        partition = handoff.Partition([client], start=0, end=0.1)
        return handoff.run_scenario("churn", duration=0.2, partitions=[partition])

    assert cut("client1019").ok
    with pytest.raises(ValueError, match="no such node"):
        cut("client1020")
