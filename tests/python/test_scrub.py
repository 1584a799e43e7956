"""What was erased or has expired is in no file. These tests search the files' own bytes."""

import contextlib
import operator
import random
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import textwrap

import pytest
from processes import PATIENCE, wait_until
from serving import add, total
from test_stored import FIXTURES

import handoff
from handoff._runtime.store import Store
from handoff.monoids import Count, MapOf, Once, Record, Resettable, Window

MAP = MapOf(Count())
NOT_MONOTONE = handoff.Monoid("sum", zero=0, plus=operator.add, join=max)


@pytest.fixture(autouse=True)
def careless_sqlite(monkeypatch):
    """Some builds zero most of what they delete, which would hide a missing scrub."""

    def connect(store, *mode, usual=Store.connect):
        usual(store, *mode)
        store.execute("PRAGMA secure_delete = OFF")

    monkeypatch.setattr(Store, "connect", connect)


def on_disk(folder):
    """The words such as <gone 7> in a folder's files."""
    content = b""
    for path in folder.iterdir():
        with contextlib.suppress(FileNotFoundError):
            content += path.read_bytes()
    return {word.decode() for word in re.findall(rb"<(?:gone|kept)[ 0-9]*>", content)}


def test_erased_keys_are_in_no_file_of_any_tier_and_in_no_new_backup(serve, tmp_path):
    a = serve("a", MAP)
    b = serve("b", MAP, peers=[a.url])
    edge = serve("edge", MAP, tier=1, peers=[b.url])
    kept = {f"{n:04}<kept {n}>": n + 1 for n in range(1000)}
    gone = [f"{n:04}<gone {n}>" for n in range(1100)]  # more than one hello holds
    gone += [f"{n:04}{'.' * 3000}<gone {n}>" for n in range(0, 1000, 100)]  # in overflow pages
    counts = [*kept.items(), *((key, 1) for key in gone)]
    random.Random(1).shuffle(counts)
    for part, server in enumerate([a, b, edge] * 2):
        add(server.url, dict(counts[part::6]), MAP)
    wait_until(lambda: len(total(a.url, MAP)) == len(counts))
    assert on_disk(tmp_path) >= {key[4:] for key in gone[:1100]}
    handoff.erase(edge.url, gone, timeout=PATIENCE)
    assert on_disk(tmp_path) == {key[4:] for key in kept}
    handoff.backup(tmp_path / "a.db", tmp_path / "backup")
    assert on_disk(tmp_path) == {key[4:] for key in kept}
    assert total(edge.url, MAP) == kept


def test_a_reader_of_the_file_delays_an_erasure_but_no_commit(serve, tmp_path, caplog):
    a = serve("a", MAP)
    b = serve("b", MAP, peers=[a.url])
    add(b.url, {"<gone>": 1}, MAP)
    wait_until(lambda: total(a.url, MAP))
    with contextlib.closing(sqlite3.connect(tmp_path / "b.db", isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM rows").fetchall()
        with pytest.raises(TimeoutError):
            handoff.erase(a.url, ["<gone>"], timeout=0.5)
        problem = 'an erasure is stored at every server, but its keys are still on the disk of "b"'
        wait_until(lambda: a.status()["problems"] == [problem])
        add(b.url, {"<kept>": 2}, MAP)
        assert total(b.url, MAP) == {"<kept>": 2}
    wait_until(lambda: not a.status()["problems"])
    assert on_disk(tmp_path) == {"<kept>"}
    assert caplog.text.count("such as a backup, is reading it") == 1


def test_a_failed_rewrite_is_tried_again_and_stops_no_server(serve, tmp_path, monkeypatch, caplog):
    failures = [sqlite3.OperationalError("database or disk is full")]

    def rows(store, sql, *parameters, usual=Store.rows):
        if "RENAME" in sql and failures:
            raise failures.pop()
        return usual(store, sql, *parameters)

    monkeypatch.setattr(Store, "rows", rows)
    root = serve("root", MAP)
    add(root.url, {"<gone>": 1, "<kept>": 1}, MAP)
    handoff.erase(root.url, ["<gone>"], timeout=PATIENCE)
    assert on_disk(tmp_path) == {"<kept>"}
    assert "disk is full" in caplog.text


@pytest.mark.parametrize("statement", ["CREATE TABLE spare", "DROP TABLE", "wal_checkpoint"])
def test_a_server_that_is_killed_before_its_scrub_scrubs_as_it_starts(serve, tmp_path, statement):
    script = """
        import os, signal, sys, handoff
        from handoff._runtime.store import Store

        def die_before(store, sql, *parameters, run=Store.rows):
            if sys.argv[2] in sql:
                os.kill(os.getpid(), signal.SIGKILL)
            return run(store, sql, *parameters)

        Store.rows = die_before
        with handoff.Server(handoff.CounterMap, sys.argv[1], id="root") as server:
            with handoff.connect(server.url, handoff.CounterMap, timeout=60) as client:
                client.incr_many({"<gone>": 1, "<kept>": 2})
            handoff.erase(server.url, ["<gone>"], timeout=60)
    """
    command = [sys.executable, "-c", textwrap.dedent(script), tmp_path / "root.db", statement]
    assert subprocess.run(command, timeout=PATIENCE).returncode == -signal.SIGKILL
    assert on_disk(tmp_path) == {"<gone>", "<kept>"}
    root = serve("root", MAP)
    assert on_disk(tmp_path) == {"<kept>"}
    assert total(root.url, MAP) == {"<kept>": 2}


def test_what_the_first_release_deleted_goes_at_the_upgrade(serve, tmp_path):
    shutil.copy(FIXTURES / "root.db", tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "root.db", isolation_level=None)) as old:
        old.execute("PRAGMA secure_delete = OFF")
        old.execute("INSERT INTO rows VALUES ('<gone>', '<gone>')")
        old.execute("DELETE FROM rows WHERE key = '<gone>'")
    assert on_disk(tmp_path) == {"<gone>"}
    serve("root", MAP)
    assert on_disk(tmp_path) == set()


RECENT = Window(MapOf(Count()), size=2)
# A type, and its observation of a key in a bucket.
WINDOWS = {
    "outermost": (RECENT, lambda bucket, key: {bucket: {key: 1}}),
    "in a map of records": (
        MapOf(Record(all=Count(), recent=RECENT)),
        lambda bucket, key: {"site": {"all": 1, "recent": {bucket: {key: 1}}}},
    ),
    "in a window": (Window(RECENT, size=2), lambda bucket, key: {0: {bucket: {key: 1}}}),
    "in once": (Once(RECENT), lambda bucket, key: {"job": {bucket: {key: 1}}}),
    "in resettable": (Resettable(RECENT), lambda bucket, key: {bucket: {key: 1}}),
    "not monotone": (Window(MapOf(NOT_MONOTONE), size=2), lambda bucket, key: {bucket: {key: 1}}),
}


def record(url, kind, observation, **options):
    with handoff.connect(url, kind, timeout=PATIENCE, **options) as client:
        client.record(observation)


@pytest.mark.parametrize("name", WINDOWS)
def test_an_expired_bucket_leaves_the_files_of_running_roots(serve, tmp_path, name):
    kind, observed = WINDOWS[name]
    a = serve("a", kind)
    idle = serve("idle", kind, peers=[a.url])
    record(a.url, kind, observed(0, "<gone 1>"))
    record(idle.url, kind, observed(1, "<gone 2>"))
    wait_until(lambda: total(a.url, kind) == total(idle.url, kind))
    assert on_disk(tmp_path) == {"<gone 1>", "<gone 2>"}
    record(a.url, kind, observed(5, "<kept>"))
    wait_until(lambda: on_disk(tmp_path) == {"<kept>"})
    wait_until(lambda: total(a.url, kind) == total(idle.url, kind))


def test_a_restored_roots_old_entry_expires_and_no_new_backup_has_it(tmp_path_factory):
    old, new = tmp_path_factory.mktemp("old"), tmp_path_factory.mktemp("new")
    with handoff.Server(RECENT, old / "db") as root:
        record(root.url, RECENT, {1: {"<gone>": 1}, 2: {"<kept>": 1}})
    handoff.backup(old / "db", old / "backup")
    handoff.restore(old / "backup", new / "db")
    with handoff.Server(RECENT, new / "db") as root:
        record(root.url, RECENT, {3: {"<kept>": 1}})
        handoff.backup(new / "db", new / "backup")
        assert on_disk(new) == {"<kept>"}
        assert total(root.url, RECENT).buckets == {2: {"<kept>": 1}, 3: {"<kept>": 1}}


def test_what_passed_through_a_server_or_a_client_is_gone_when_it_stops(serve, tmp_path_factory):
    folder, root = tmp_path_factory.mktemp("passed"), serve("root", RECENT)
    with handoff.Server(RECENT, folder / "edge.db", tier=1, peers=[root.url]) as edge:
        many = {f"<gone {n}>": 1 for n in range(20)}
        record(edge.url, RECENT, {1: many}, data=folder / "client.db")
        wait_until(lambda: total(root.url, RECENT).buckets and not edge.status()["tokens"])
    assert on_disk(folder) == set()


def test_a_clients_file_keeps_only_the_keys_that_it_has_yet_to_hand_off(tmp_path_factory):
    folder = tmp_path_factory.mktemp("client")
    with handoff.Server(MAP, tmp_path_factory.mktemp("root") / "db") as root:
        client = handoff.connect(root.url, MAP, data=folder / "db")
        client.record({f"<gone {n}>": 1 for n in range(20)})
        client.flush(timeout=PATIENCE)
        assert on_disk(folder)
    client.record({"<kept>": 1})
    with pytest.raises(handoff.FlushTimeout):
        client.close(timeout=0)
    assert on_disk(folder) == {"<kept>"}


def test_commits_that_expire_and_erase_nothing_bring_no_scrub(tmp_path, monkeypatch):
    statements = []

    def rows(store, sql, *parameters, usual=Store.rows):
        statements.append(sql)
        return usual(store, sql, *parameters)

    monkeypatch.setattr(Store, "rows", rows)
    for bucket in (7, 8):
        with handoff.Server(RECENT, tmp_path / "root.db") as root:
            record(root.url, RECENT, {bucket: {"a": 1}})
    assert any("INSERT" in sql for sql in statements)
    assert not any("spare" in sql for sql in statements)


def test_a_scrub_waits_for_room_on_the_disk(serve, tmp_path, monkeypatch, caplog):
    root = serve("root", MAP)
    add(root.url, {"<gone>": 1}, MAP)
    with monkeypatch.context() as full:
        full.setattr(Store, "free_bytes", lambda _: 4096)
        with pytest.raises(TimeoutError):
            handoff.erase(root.url, ["<gone>"], timeout=0.3)
        wait_until(lambda: "bytes of free disk" in caplog.text)
        add(root.url, {"<kept>": 1}, MAP)
    wait_until(lambda: not root.status()["problems"])
    assert on_disk(tmp_path) == {"<kept>"}


LARGE = {f"{n:04}{'.' * 500}<kept>": 1 for n in range(3000)}  # several slices


@pytest.mark.parametrize("statement", ["INSERT INTO spare (", "DELETE FROM spare WHERE rowid >"])
def test_a_kill_between_slices_loses_nothing_and_the_erasure_ends_later(serve, tmp_path, statement):
    script = """
        import os, signal, sys, handoff
        from handoff._runtime.store import Store

        def die_at_the_second(store, sql, *parameters, run=Store.rows, seen=[]):
            seen += [sql] * sql.startswith(sys.argv[2])
            if len(seen) == 2:
                os.kill(os.getpid(), signal.SIGKILL)
            return run(store, sql, *parameters)

        with handoff.Server(handoff.CounterMap, sys.argv[1]) as server:
            Store.rows = die_at_the_second
            handoff.erase(server.url, ["<gone>"], timeout=60)
    """
    with handoff.Server(MAP, tmp_path / "root.db", id="root") as root:
        add(root.url, LARGE | {"<gone>": 1}, MAP)
    command = [sys.executable, "-c", textwrap.dedent(script), tmp_path / "root.db", statement]
    assert subprocess.run(command, timeout=PATIENCE).returncode == -signal.SIGKILL
    handoff.backup(tmp_path / "root.db", tmp_path / "backup")
    root = serve("root", MAP)
    add(root.url, {"<kept>": 2}, MAP)
    wait_until(lambda: not root.status()["problems"])
    assert total(root.url, MAP) == LARGE | {"<kept>": 2}
    root.close()
    assert on_disk(tmp_path) == {"<kept>"}
    assert (tmp_path / "root.db").stat().st_size < 1.3 * (tmp_path / "backup").stat().st_size
