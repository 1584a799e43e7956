"""What each format version stored must open, whole, in every later release."""

import json
import pickle
import shutil
from pathlib import Path

import pytest
import test_cpp_shell as cpp
from processes import PATIENCE, wait_until
from serving import total
from stored import LARGE, LARGE_TYPE, MIGRATED, NOTE, PAGES, TYPES, VISIT, mid_handoff, write_all

import handoff

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures" / "v1"
TOTALS = {
    "counter": 18,
    "pn-counter": -14,
    "counter-map": {"/é": 2},
    "notes": NOTE,
    "pages": PAGES.of_many([{100: {"/": VISIT}}] * 2),
}


# Samples that were written just now keep stored.py working until a new version needs it.
@pytest.fixture(scope="module", params=[*sorted(p.name for p in FIXTURES.parent.glob("v*")), "new"])
def samples(request, tmp_path_factory):
    if request.param != "new":
        return FIXTURES.parent / request.param
    write_all(folder := tmp_path_factory.mktemp("samples") / "new")
    return folder


@pytest.fixture
def files(samples, tmp_path):
    return shutil.copytree(samples, tmp_path / "copy")


def from_hex(kind, text):
    data = bytes.fromhex(text)
    return (
        kind.from_bytes(data) if isinstance(kind, type) else handoff.Replica.from_bytes(data, kind)
    )


def check_handoff_resumes(name, state):
    assert state == mid_handoff(*TYPES[name])
    root, client = state["root"], state["client"]
    assert (list(root.slots), list(client.tokens)) == ([client.id], [(client.id, "r")])
    root.merge(state["message"])
    assert root.value == TOTALS[name]


@pytest.mark.parametrize("name", TYPES)
def test_bytes(samples, name):
    kind = TYPES[name][0]
    stored = json.loads((samples / "bytes.json").read_text())[name]
    state = {part: from_hex(kind, stored[part]) for part in ("root", "client")}
    state["message"] = handoff.Message.from_bytes(bytes.fromhex(stored["message"]), kind)
    check_handoff_resumes(name, state)


def test_pickles(samples):
    objects = pickle.loads((samples / "objects.pickle").read_bytes())
    for name in TYPES:
        check_handoff_resumes(name, objects["states"][name])
    assert objects["monoid"] == PAGES
    assert objects["value"] == TYPES["pages"][1]
    page = objects["result"].total["/"]
    assert (page["views"], page["paid"], page["visitors"]) == (2, VISIT["paid"], 1)
    assert list(page["sizes"].counts) == [0, 1, 0]
    assert page["latency"].quantile(0.5) == pytest.approx(12.5, rel=0.01)


def stored_node(samples, id, peer):
    stored = json.loads((samples / "rows.json").read_text())
    rows = {bytes.fromhex(key): bytes.fromhex(value) for key, value in stored[id].items()}
    return handoff.Node(handoff.CounterMap, id, 0, peers={peer: 0}, rows=rows), stored["packet"]


def test_rows_finish_their_handoff(samples):
    nodes = {"a": stored_node(samples, "a", "b")[0], "b": stored_node(samples, "b", "a")[0]}
    assert nodes["a"].census == handoff.Census(slots=1, tokens=0, notices=0, tombstones=0)
    assert nodes["b"].census == handoff.Census(slots=0, tokens=1, notices=1, tombstones=1)
    for now in range(0, 600, 10):
        for node in nodes.values():
            output = node.poll(now)
            node.stored(output.batch)
            for to, data in output.messages:
                nodes[to].receive(data, now)
    for node in nodes.values():
        assert node.value() == {"/a": 1, "/b": 1, "/c": 1}
        assert node.census == handoff.Census(0, 0, 0, 0)


def test_a_packet(samples):
    node, packet = stored_node(samples, "a", "b")
    assert "/c" not in node.value()
    node.receive(bytes.fromhex(packet), 0)
    assert node.value()["/c"] == 1


@pytest.mark.parametrize("restored", [False, True])
def test_data_files_and_a_backup(files, restored):
    data = files / "root.db"
    if restored:
        data = files / "restored.db"
        assert handoff.restore(files / "root.backup", data).old_id == "root"
    options = {"data": files / "client.db", "timeout": PATIENCE}
    with (
        handoff.Server(handoff.CounterMap, data) as server,
        handoff.connect(server.url, handoff.CounterMap, **options) as client,
    ):
        client.refresh()
        assert client.value == {"/": 10, "/é": 2**63}


def test_a_value_of_several_blocks(files):
    if not (files / "large.db").exists():
        pytest.skip("versions 1 and 2 had no blocks")
    with handoff.Server(LARGE_TYPE, files / "large.db") as server:
        assert total(server.url, LARGE_TYPE) == LARGE


def test_parked_slots_erasures_and_migrations_go_on(files):
    if not (files / "eu.db").exists():
        pytest.skip("version 1 had none of these")
    assert handoff.restore(files / "eu.backup", files / "restored.db").old_id == "eu"
    with (
        handoff.Server(MIGRATED, files / "eu.db") as eu,
        handoff.Server(MIGRATED, files / "us.db", peers=[eu.url]) as us,
    ):
        assert eu.status()["parked"] > 0
        for name in ("parked.db", "named.db"):
            handoff.connect(eu.url, handoff.CounterMap, data=files / name, timeout=PATIENCE).close()
        wait_until(
            lambda: (
                not eu.status()["problems"] and total(eu.url, MIGRATED) == total(us.url, MIGRATED)
            )
        )
        value = total(eu.url, MIGRATED)
    assert value["hits"] == {"kept": 1, "parked": 1, "named": 1}
    assert (value["jobs"].buckets, value["bill"].total) == ({0: {"job": 3}}, 5)


@cpp.pytestmark
def test_the_cpp_shell_opens_them_too(files):
    with cpp.cpp_server("counter-map", files / "root.db") as server:
        value = cpp.cpp_client("counter-map", server.url, data=files / "client.db")
    assert json.loads(value) == {"/": 10, "/é": 2**63}
