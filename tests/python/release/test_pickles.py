"""Whatever a release could pickle loads today, shows what it showed, and works."""

import copy
import dataclasses
import functools
import json
import pickle
import subprocess
import sys

import pytest
from pickles import catalogue, seen
from test_surface import RELEASES, every_release

import handoff

# Either these refuse to be pickled, or only their subclasses have instances.
NEVER_PICKLED = ("BaseMonoid", "BaseReplica", "Client", "Connecting", "Node", "Options")
NEVER_PICKLED += ("PluginReplica", "Server")


@functools.cache
def samples(release):
    return json.loads((release / "pickles.json").read_text())


def load(release, name):
    return pickle.loads(bytes.fromhex(samples(release)[name]["pickle"]))


def without_additions(today, released):
    """An object may have gained attributes, but a plain dict must not have gained keys."""
    if isinstance(today, list) and isinstance(released, list) and len(today) == len(released):
        return list(map(without_additions, today, released))
    if isinstance(today, dict) and isinstance(released, dict):
        kept = [key for key in today if key in released or "type" not in released]
        return {key: without_additions(today[key], released.get(key)) for key in kept}
    return today


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, id=f"{release.name}-{name}")
        for release in RELEASES
        for name in samples(release)
    ],
)
def test_it_shows_what_it_showed_and_can_be_copied(release, name):
    thing, released = load(release, name), samples(release)[name]["seen"]
    for each in (thing, copy.deepcopy(thing), pickle.loads(pickle.dumps(thing))):
        assert without_additions(seen(each), released) == released
        for show in ("__repr__", "__str__", "_repr_html_", "_repr_svg_"):
            assert not hasattr(each, show) or getattr(each, show)()
    if dataclasses.is_dataclass(thing):  # a field that is new must have a default
        assert dataclasses.replace(thing) == thing


@every_release
def test_every_public_class_has_a_sample(release):
    surface = json.loads((release / "python.json").read_text())
    classes = {name.rpartition(".")[2] for name in surface if surface[name]["kind"] == "class"}
    sampled = {type(load(release, name)).__name__ for name in samples(release)}
    assert {name for name in classes - sampled if not name.endswith(NEVER_PICKLED)} == set()


@every_release
def test_a_pickle_loads_before_the_package_is_imported(release):
    script = "import pickle, sys; print(pickle.loads(bytes.fromhex(input())).jitter)"
    stored = samples(release)["Tuning"]["pickle"]
    output = subprocess.check_output([sys.executable, "-c", script], input=stored, text=True)
    assert output == "0.125\n"


@every_release
def test_monoids_and_values_still_add(release):
    today = catalogue()
    for name in (name for name in today if f"{name} value" in today):
        monoid, value = load(release, name), load(release, f"{name} value")
        assert monoid == today[name]
        assert monoid.plus(value, value) == today[name].plus(*[today[f"{name} value"]] * 2)
    peak = load(release, "Monoid")
    assert peak.read(peak.plus(3, 5)) == "5"


@every_release
def test_replicas_and_messages_finish_their_handoffs(release):
    totals = {"Counter": 9, "PNCounter": -7, "CounterMap": {"/é": 1}, "Replica": 5}
    for name, total in totals.items():
        client = load(release, name)
        kind = client.monoid if name == "Replica" else type(client)
        root, earlier = (handoff.Replica(kind, id, tier) for tier, id in enumerate("rc"))
        earlier.add({"CounterMap": "/é"}.get(name, 1))
        root.merge(earlier.view("r", 0))  # opens the slot that the pickled token is for
        root.merge(load(release, "Message") if name == "Replica" else client.view("r", 0))
        client.merge(root.view("c", 1))
        assert (root.value, client.tokens) == (total, {})


@every_release
def test_settings_and_rows_start_a_node_and_a_server(release, tmp_path):
    tuning, limits = load(release, "Tuning"), load(release, "Limits")
    for id, name in (("a", "Output"), ("new", "Restored")):
        rows = dict(load(release, name).rows)
        node = handoff.Node(handoff.CounterMap, id, 0, rows=rows, tuning=tuning)
        assert (node.value(), node.tuning) == ({"/": 1}, handoff.Tuning(jitter=0.125))
    options = {"listen": "tcp://127.0.0.1:0", "tuning": tuning, "limits": limits}
    with handoff.Server(handoff.Counter, tmp_path / "data", **options) as server:
        assert server.status()["slots"] == 0


@every_release
def test_a_run_and_its_settings_work(release):
    old = load(release, "Run")
    assert len(old.to_pandas()) == len(old.samples)
    assert old.plot().axes
    settings = {"topology": old.topology, "partitions": old.partitions, "tuning": old.tuning}
    assert handoff.simulate(handoff.Counter, clients=3, duration=3, updates=20, **settings).ok


@every_release
def test_a_stepped_network_goes_on(release):
    network = load(release, "SteppedNetwork")
    assert network.diagram().to_svg() == load(release, "Diagram").to_svg()
    assert (network["root"].value, len(network.in_flight)) == ({}, 2)
    network.deliver_all()
    assert network["root"].value == network.total == {"/": 1}
    network.crash("root")
    assert (network.settle(), network.violations) == (True, [])
    network.rewind(0)
    assert network.diagram().to_svg() == load(release, "Diagram").to_svg()
    assert network._stage().scene()["script"].endswith("a release that kept no history")


@every_release
def test_a_law_report_answers(release):
    failed, result = load(release, "LawReport, failed"), load(release, "LawResult")
    assert load(release, "LawReport")
    assert not failed
    assert failed.result(result.law) == result
