"""Samples of all that a release stores. `python stored.py FOLDER` writes them for a new format."""

import contextlib
import json
import operator
import pickle
import socket
import sys
from decimal import Decimal
from pathlib import Path

from processes import PATIENCE, wait_until
from proxy import Proxy
from test_parking import HASTY, strand

import handoff
from handoff import monoids
from handoff.cli import main

NOTES = handoff.Monoid(
    "notes", zero=frozenset(), plus=operator.or_, join=operator.or_, monotone=True, params="1"
)
NOTE = frozenset([None, True, -(2**70), 0.5, "é", b"\xff", (7, frozenset("a"))])
PAGES = monoids.Window(
    monoids.MapOf(
        monoids.Record(
            views=monoids.Count(),
            slowest=monoids.Max(),
            least=monoids.Min(int),
            tags=monoids.SetUnion(),
            paid=monoids.DecimalSum(),
            sizes=monoids.Histogram([1, 10]),
            latency=monoids.Quantiles(),
            visitors=monoids.HyperLogLog(),
        )
    ),
    size=3,
)
VISIT = {"views": 2, "slowest": 1.5, "least": -4, "tags": "x", "paid": Decimal("-0.70")}
VISIT |= {"sizes": 5, "latency": 12.5, "visitors": "alice"}
CENTURY = 100 * 365 * 86_400  # as a step, so that the samples do not expire
MIGRATED = monoids.Record(
    hits=monoids.MapOf(monoids.Count()),
    jobs=monoids.Window(monoids.Once(monoids.Count()), size=2, step=CENTURY),
    bill=monoids.Resettable(monoids.Count()),
)
# Several blocks, one of them for a single leaf.
LARGE_TYPE = monoids.MapOf(monoids.SetUnion())
LARGE = {f"/page/{n}": frozenset([f"user {n % 7}"]) for n in range(400)}
LARGE["/"] = frozenset(f"user {n}" for n in range(600))

# By name: a type and one event.
TYPES = {
    "counter": (handoff.Counter, 9),
    "pn-counter": (handoff.PNCounter, -7),
    "counter-map": (handoff.CounterMap, "/é"),
    "notes": (NOTES, NOTE),
    "pages": (PAGES, PAGES.of({100: {"/": VISIT}})),
}


def replica(kind, id, tier):
    return kind(id, tier=tier) if isinstance(kind, type) else handoff.Replica(kind, id, tier=tier)


def mid_handoff(kind, event):
    """A root with a slot and another root's entry, a client with a token, and its message."""
    root, other, client = replica(kind, "r", 0), replica(kind, "s", 0), replica(kind, "ab" * 16, 1)
    other.add(event)
    client.add(event)
    root.merge(other)
    root.merge(client)
    client.merge(root)
    return {"root": root, "client": client, "message": client.view("r", 0)}


def write_objects(folder):
    states = {name: mid_handoff(*TYPES[name]) for name in TYPES}
    hexes = {
        name: {part: each.to_bytes().hex() for part, each in parts.items()}
        for name, parts in states.items()
    }
    (folder / "bytes.json").write_text(json.dumps(hexes, indent=1) + "\n")
    value = TYPES["pages"][1]
    objects = {"states": states, "monoid": PAGES, "value": value, "result": PAGES.read(value)}
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))


def write_rows(folder):
    """A client seals at b while a, which has its slot, is cut off. So b holds its token."""
    kind = handoff.CounterMap
    peers = {"a": {"b": 0}, "b": {"a": 0}, "c": {"a": 0, "b": 0}}
    nodes = {id: handoff.Node(kind, id, int(id == "c"), peers=peers[id]) for id in peers}
    stores = {id: {} for id in nodes}
    nodes["a"].add("/a")
    nodes["b"].add("/b")
    nodes["c"].prefer("a")
    nodes["c"].add("/c")
    packets, now = [], 0.0
    while nodes["c"].phase != "retired":
        now += 0.05
        for id, node in nodes.items():
            output = node.poll(now)
            stores[id].update(output.rows)
            node.stored(output.batch)
            for to, data in output.messages:
                if "a" not in (id, to) or not (nodes["c"].tokens or nodes["b"].tokens):
                    nodes[to].receive(data, now)
                elif (id, to) == ("c", "a"):
                    packets.append(data.hex())
        if nodes["c"].tokens:
            nodes["c"].retire()
    rows = {id: {k.hex(): v.hex() for k, v in stores[id].items() if v} for id in "ab"}
    (folder / "rows.json").write_text(json.dumps(rows | {"packet": packets[0]}, indent=1) + "\n")


def write_files(folder):
    kind = handoff.CounterMap
    with (
        handoff.Server(kind, folder / "root.db", id="root") as server,
        handoff.connect(server.url, kind) as client,
    ):
        client.incr_many({"/": 3, "/é": 2**63})
    handoff.backup(folder / "root.db", folder / "root.backup")
    for empty in ("root.db-wal", "root.db-shm"):
        (folder / empty).unlink(missing_ok=True)
    with socket.socket() as unused, contextlib.suppress(handoff.FlushTimeout):
        unused.bind(("127.0.0.1", 0))
        down = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with handoff.connect(down, kind, data=folder / "client.db", timeout=0.1) as client:
            client.incr("/", 7)


def write_large(folder):
    with (
        handoff.Server(LARGE_TYPE, folder / "large.db") as server,
        handoff.connect(server.url, LARGE_TYPE, timeout=PATIENCE) as client,
    ):
        client.add(LARGE)


def write_operated(folder):
    """Two roots with a parked, a named and a forgotten slot, two erasures, and a migration."""
    kind = handoff.CounterMap

    def leave_a_token(server, name):
        with contextlib.closing(Proxy(server.url)) as link:
            strand(server, link, folder / f"{name}.db", name)

    with handoff.Server(kind, folder / "eu.db", id="eu", tuning=HASTY) as eu:
        leave_a_token(eu, "parked")
        wait_until(lambda: eu.status()["slots"] == 0)
    with handoff.Server(kind, folder / "eu.db", tuning=handoff.Tuning(epoch_period=0.1)) as eu:
        leave_a_token(eu, "forgotten")
        idle = wait_until(lambda: eu.status()["idle_clients"])
        assert main(["forget", "--server", eu.url, *idle]) == 0
    with handoff.Server(kind, folder / "eu.db") as eu:
        leave_a_token(eu, "named")
        with handoff.Server(kind, folder / "us.db", id="us", peers=[eu.url]) as us:
            with handoff.connect(us.url, kind, timeout=PATIENCE) as client:
                client.incr_many(["kept", "erased", "half erased"])
            handoff.erase(us.url, ["erased"], timeout=PATIENCE)
        with contextlib.suppress(TimeoutError):
            handoff.erase(eu.url, ["half erased"], timeout=1)
        assert "an erasure" in eu.status()["problems"][-1]
    for name in ("eu.db", "us.db"):
        handoff.migrate(folder / name, new=MIGRATED, into="hits")
    with (
        handoff.Server(MIGRATED, folder / "us.db") as us,
        handoff.connect(us.url, MIGRATED, timeout=PATIENCE) as client,
    ):
        client.record({"jobs": {0: {"job": 3}}, "bill": 5})
    handoff.backup(folder / "eu.db", folder / "eu.backup")


def write_all(folder):
    folder.mkdir()  # a released format's samples are never rewritten
    for write in (write_objects, write_rows, write_files, write_large, write_operated):
        write(folder)
    for unused in [*folder.glob("forgotten.db*"), *folder.glob("*-shm")]:
        unused.unlink()


if __name__ == "__main__":
    write_all(Path(sys.argv[1]))
