"""What is too large for the simulator and its displays is refused before it fills the memory."""

import itertools

import pytest

import handoff
from handoff import Counter, Partition, Topology, simulate
from handoff._sim import simulate as _simulate
from handoff.cli import main

CUT = Partition(["root0"])
YEARS = 1e8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clients": 10**12}, "100 million clients"),
        ({"clients": 10**7, "concurrent": 0.6}, "5 million live"),
        ({"updates": 10**12 + 1}, "updates must be at most"),
        ({"events": range(10**13)}, "updates must be at most"),
        ({"readers": 1001}, "1000 readers"),
        ({"crashes": 10**6 + 1}, "a million crashes"),
        ({"duration": YEARS}, "duration must be between 0 and a year"),
        ({"downtime": YEARS}, "downtime must be between 0 and a year"),
        ({"write_time": YEARS}, "write_time must be between 0 and a year"),
        ({"latency": YEARS, "tuning": handoff.Tuning()}, "latency must be between 0 and a year"),
        ({"latency": 2, "tuning": handoff.Tuning(retry_min=1e-6, retry_max=1e-6)}, "million times"),
        ({"partitions": itertools.repeat(CUT)}, "at most 1,000,000 items"),
        ({"partitions": [Partition(["root0"] * 1001)] * 1000}, "a million nodes"),
        ({"partitions": [Partition(["root0"] * 10**6)] * 10**5}, "a million nodes"),
        ({"partitions": [Partition(["client" + "9" * 30])]}, "no such node"),
    ],
)
def test_options_have_limits(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(Counter, **options)


def test_only_clients_that_have_an_event_count():
    assert simulate(Counter, [1, 2], clients=10**12).gcounter_entries == 2


def test_an_endless_iterator_of_events_needs_a_count(monkeypatch):
    monkeypatch.setattr(_simulate, "_MAX_HELD_EVENTS", 10)
    assert simulate(Counter, itertools.repeat(1, 10)).value == 10
    assert simulate(Counter, itertools.repeat(1), updates=11).value == 11
    with pytest.raises(ValueError, match="events without updates may have at most 10 items"):
        simulate(Counter, itertools.repeat(1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Topology.tiers([1999, 2]), "over 2000 nodes"),
        (lambda: Topology.tiers(itertools.repeat(1)), "sizes may have at most"),
        (lambda: Topology.datacentres(10**12, 10**12, 10**12), "over 2000 nodes"),
        (lambda: Topology.graph({f"n{n}": 0 for n in range(2001)}, []), "over 2000 nodes"),
        (lambda: Topology.graph(itertools.repeat(("a", 0)), []), "nodes may have at most"),
        (lambda: Topology.graph({"a": 0}, itertools.repeat(("a", "a"))), "at most 4,000,000"),
        (lambda: Partition(itertools.repeat("a")), "nodes may have at most"),
        (lambda: handoff.SteppedNetwork(Counter, dict.fromkeys(range(10**6 + 1))), "at most"),
        (lambda: handoff.plot_runs(itertools.repeat(simulate(Counter, []))), "not 9 or more"),
    ],
)
def test_collections_have_limits(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_largest_topology_is_allowed():
    assert len(Topology.tiers([1000, 1000]).nodes) == 2000


def test_a_secret_is_never_cut_short(tmp_path, capsys):
    secret = tmp_path / "secret"
    secret.write_text("a" + " " * 65_535 + "b")
    argv = ["serve", "--type", "counter", "--data", str(tmp_path / "absent" / "x.db")]
    assert main([*argv, "--listen", "tcp://127.0.0.1:0", "--token-file", str(secret)]) == 2
    assert "at most 64 KiB" in capsys.readouterr().err


def test_a_very_slow_disk_is_given_time_to_settle():
    run = handoff.simulate(handoff.Counter, updates=20, clients=2, write_time=3600)
    assert run.ok, run.failure
