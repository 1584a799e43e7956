"""Data files: what they refuse, and that damage never becomes a wrong number."""

import collections
import contextlib
import os
import random
import re
import resource
import sqlite3
import subprocess
import sys
import textwrap
import threading

import pytest
from processes import PATIENCE, wait_until
from serving import add, total

import handoff
from handoff._core.host import CHECKPOINT, SELECT
from handoff._runtime.driver import Driver
from handoff._runtime.store import Store

COUNTS = {f"/page/{n}{'.' * 50}": n + 1 for n in range(150)}  # more than one page of SQLite's


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data.db"


def start(data, kind=handoff.Counter, **options):
    handoff.Server(kind, data, **options).start().close()


def files_of(data):
    paths = {end: data.with_name(data.name + end) for end in ("", "-wal", "-lock")}
    return {end: path.read_bytes() for end, path in paths.items() if path.exists()}


def put_files(data, files):
    for end in ("", "-wal", "-shm", "-lock"):
        data.with_name(data.name + end).unlink(missing_ok=True)
    for end, content in files.items():
        data.with_name(data.name + end).write_bytes(content)


@contextlib.contextmanager
def opened(data):
    driver = Driver(handoff.CounterMap, [], tier=0, data=data)
    yield driver._store
    driver.discard()


def stored_value(data):
    """What a root that opened this file would serve."""
    driver = Driver(handoff.CounterMap, [], tier=0, data=data)
    driver.discard()
    return driver.host.value(None, None)


def outcomes_of_flips(data, files, end, bits, expected):
    outcomes = collections.Counter()
    for bit in bits:
        flipped = bytearray(files[end])
        flipped[bit // 8] ^= 1 << bit % 8
        put_files(data, {**files, end: flipped})
        try:
            outcome = "right" if stored_value(data) == expected else f"wrong at bit {bit}"
        except handoff.StoreError as error:
            outcome = "refused" if str(data) in str(error) else f"unclear at bit {bit}"
        outcomes[outcome] += 1
    return outcomes


def fill(url):
    with handoff.connect(url, handoff.CounterMap, timeout=PATIENCE) as client:
        for part in range(3):
            client.incr_many(dict(list(COUNTS.items())[part::3]))
            client.flush()


def test_a_flipped_bit_in_a_data_file_gives_the_right_value_or_an_error(data):
    with handoff.Server(handoff.CounterMap, data) as server:
        fill(server.url)
    files = files_of(data)
    size, generator = len(files[""]), random.Random(8)
    schema = files[""].index(b"tablerows")
    places = [*range(108), *range(schema - 8, schema + 90)]
    places += [page + at for page in range(4096, size, 4096) for at in range(16)]
    places += generator.sample(range(4096, size), 400)
    bits = [8 * place + generator.randrange(8) for place in places]
    assert set(outcomes_of_flips(data, files, "", bits, COUNTS)) == {"right", "refused"}


def test_a_backup_of_a_damaged_file_has_the_right_rows_or_is_refused(data, tmp_path):
    with handoff.Server(handoff.CounterMap, data) as server:
        fill(server.url)
    files, saved, outcomes = files_of(data), tmp_path / "saved", set()

    def backed_up():
        saved.unlink(missing_ok=True)
        handoff.backup(data, saved)
        with contextlib.closing(sqlite3.connect(saved)) as database:
            return sorted(database.execute(SELECT))

    whole, expected = files[""], backed_up()
    places = [*range(16, 72, 2), *range(4096, len(whole), 1021), *range(4100, len(whole), 4096)]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    for content in [*flipped, whole[:-4096], whole[:-100], b""]:
        put_files(data, {**files, "": content})
        try:
            outcomes.add(backed_up() == expected)
        except handoff.StoreError as error:
            outcomes.add(str(error).partition(":")[0])
    assert outcomes == {True, f"cannot read {data}"}


def test_a_backup_reads_its_file_only_briefly_and_writes_in_parts(data, tmp_path, monkeypatch):
    checkpoints = []

    def write(store, *rows, usual=Store.write):
        if store.name.endswith(".partial"):
            with contextlib.closing(sqlite3.connect(data)) as database:
                checkpoints.append(database.execute(CHECKPOINT).fetchone()[0])
        usual(store, *rows)

    monkeypatch.setattr("handoff._runtime.backup._PART_BYTES", 500)
    monkeypatch.setattr(Store, "write", write)
    with handoff.Server(handoff.CounterMap, data) as server:
        fill(server.url)
        handoff.backup(data, tmp_path / "saved")
    assert len(checkpoints) > 1
    assert not any(checkpoints)  # none was held back
    handoff.restore(tmp_path / "saved", tmp_path / "restored")
    assert stored_value(tmp_path / "restored") == COUNTS


def test_a_flipped_bit_in_the_log_after_a_kill_gives_the_right_value_or_an_error(servers, data):
    server = servers.start("counter-map")
    fill(server.url)
    server.kill()
    files = files_of(server.data)
    size, generator = len(files["-wal"]), random.Random(8)
    places = [*range(56), *range(32, size, 4096 + 24), *generator.sample(range(size), 100)]
    bits = [8 * place + generator.randrange(8) for place in places]
    outcomes = outcomes_of_flips(data, files, "-wal", bits, COUNTS)
    assert outcomes["refused"] > 0
    assert set(outcomes) <= {"right", "refused"}
    bits = range(0, 8 * len(files["-lock"]), 7)
    assert set(outcomes_of_flips(data, files, "-lock", bits, COUNTS)) == {"right"}
    for lost in ({"-wal": b""}, {"": b""}, {"-wal": files["-wal"][: size // 2]}):
        put_files(data, {**files, **lost})
        for _ in range(2):  # the refusal must not wipe out its own evidence
            with pytest.raises(handoff.StoreError, match="damaged"):
                stored_value(data)


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"kind": handoff.PNCounter}, handoff.MonoidMismatch, "has counter, not pn-counter"),
        ({"id": "b"}, handoff.StoreMismatch, 'belongs to "a" of tier 0, not to "b"'),
        ({"tier": 1}, handoff.StoreMismatch, "of tier 0, not to a node of tier 1"),
    ],
)
def test_a_wrong_type_id_or_tier_is_refused_and_changes_nothing(
    servers, data, options, error, cause
):
    start(data, id="a")
    before = files_of(data)
    with pytest.raises(error, match=f"{re.escape(str(data))}: .*{cause}"):
        start(data, peers=[servers.plan().url], **options)
    assert files_of(data) == before


def test_a_locked_or_mismatched_store_is_a_store_error():
    assert issubclass(handoff.StoreLocked, handoff.StoreError)
    assert issubclass(handoff.StoreMismatch, handoff.StoreError)


def test_a_file_does_not_open_without_a_write_ahead_log(data, monkeypatch):
    connect = sqlite3.connect  # that driver of SQLite's has no shared memory
    monkeypatch.setattr(
        sqlite3, "connect", lambda name, **more: connect(f"{name}&vfs=unix-none", **more)
    )
    with pytest.raises(handoff.StoreError, match="cannot keep a write-ahead log"):
        start(data)


def test_the_log_does_not_keep_the_size_of_its_peak(data):
    with opened(data) as store:
        store.commit([b"large", bytes(34 << 20)], [], b"")
        assert os.path.getsize(f"{data}-wal") > 34 << 20
        store.commit([b"small", b"1"], [], b"")
        assert os.path.getsize(f"{data}-wal") <= 32 << 20


def test_other_files_are_refused_and_left_alone(data, tmp_path):
    start(tmp_path / "newer")
    for name, sql in [("newer", "PRAGMA user_version = 4"), ("foreign", "CREATE TABLE t (x)")]:
        with contextlib.closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(sql)
    (tmp_path / "text").write_text("not a database\n" * 20)
    (tmp_path / "letter").write_text("x")
    for name, cause in [
        ("newer", "format version 4"),
        ("foreign", "not a handoff data file"),
        ("text", "not a database"),
        ("letter", "not a handoff data file"),
    ]:
        before = (tmp_path / name).read_bytes()
        with pytest.raises(handoff.StoreError, match=cause):
            start(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    for path, cause in [(tmp_path, "directory"), (data / "x.db", "No such file")]:
        with pytest.raises(handoff.StoreError, match=cause):
            start(path)


@pytest.mark.parametrize("name", [":memory:", "a?mode=ro#%20 é.db"])
def test_any_name_is_a_file(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    start(name)
    assert {path.name for path in tmp_path.iterdir()} == {name, f"{name}-lock"}


def test_a_deleted_data_file_is_made_anew(data):
    start(data, id="a")
    data.unlink()
    start(data, id="b")


def test_a_file_is_locked_under_every_name_until_its_process_dies(servers, tmp_path, command):
    server = servers.start()
    (tmp_path / "link").symlink_to(server.data)
    with pytest.raises(handoff.StoreLocked, match="link: another server or client is using it"):
        start(tmp_path / "link")
    argv = ["serve", "--type", "counter", "--data", server.data, "--listen", "tcp://127.0.0.1:0"]
    assert command(*argv)[:2] == (1, "")
    os.link(server.data, tmp_path / "twin")
    with pytest.raises(handoff.StoreError, match="hard links"):
        start(tmp_path / "twin")
    os.unlink(tmp_path / "twin")
    server.kill()
    start(tmp_path / "link")


def test_a_server_whose_lock_file_is_deleted_writes_no_more(data):
    first = handoff.Server(handoff.Counter, data).start()
    add(first.url, 1)
    os.unlink(f"{data}-lock")
    with handoff.Server(handoff.Counter, data) as second:
        add(second.url, 10)
        client = handoff.connect(first.url, handoff.Counter, timeout=PATIENCE)
        client.incr(100)
        with pytest.raises(handoff.StoreError, match="lock file was deleted"):
            first.wait(PATIENCE)
    with handoff.Server(handoff.Counter, data, listen=first.url):
        client.close()
        assert total(first.url) == 111


def test_a_file_that_was_moved_in_use_has_every_commit_after_a_stop(data, tmp_path):
    with handoff.Server(handoff.Counter, data) as server:
        add(server.url, 5)
        data.rename(tmp_path / "moved")
    with handoff.Server(handoff.Counter, tmp_path / "moved") as server:
        assert total(server.url) == 5


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_stops_the_server_and_acknowledges_nothing_false(servers, tmp_path):
    server = servers.start()
    client = handoff.connect(server.url, handoff.Counter, timeout=PATIENCE)
    client.incr(5)
    client.refresh()
    room = os.path.getsize(f"{server.data}-wal") + 1000  # part of a commit
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (room, room))
    client.incr(7)
    assert server.process.wait(PATIENCE) == 1
    assert f"handoff: error: cannot write {server.data}: disk" in server.log.read_text()
    assert client.pending == 7
    server.process.stdout.close()
    server.start()
    client.close()
    assert server.total() == 12


def test_a_failed_commit_is_logged_and_raised_by_an_embedded_server(data, caplog):
    server = handoff.Server(handoff.CounterMap, data).start()
    server._driver._store._database.execute("PRAGMA max_page_count = 2")
    client = handoff.connect(server.url, handoff.CounterMap, timeout=PATIENCE)
    client.incr_many(COUNTS)
    with pytest.raises(handoff.StoreError, match="disk is full"):
        server.wait(PATIENCE)
    assert "disk is full" in caplog.text
    assert client.pending == COUNTS
    with handoff.Server(handoff.CounterMap, data, listen=server.url):
        client.close()
    assert stored_value(data) == COUNTS


def test_commits_are_synced_off_the_loop_and_before_any_acknowledgement(data, monkeypatch):
    stalled, resume, write_rows = threading.Event(), threading.Event(), Store.write

    def stall(store, *rows):
        stalled.synchronous = store.rows("PRAGMA synchronous").fetchone()
        stalled.set()
        resume.wait(PATIENCE)
        write_rows(store, *rows)

    with (
        handoff.Server(handoff.Counter, data) as server,
        handoff.connect(server.url, handoff.Counter, timeout=PATIENCE) as client,
    ):
        client.incr()
        client.refresh()
        monkeypatch.setattr(Store, "write", stall)
        client.incr(2)
        wait_until(stalled.is_set)
        assert handoff.server_status(server.url)["id"] == server.id
        assert (client.pending, stalled.synchronous) == (2, (2,))  # FULL
        resume.set()
        client.refresh()
        assert client.value == 3


def test_clients_share_commits_that_hold_only_what_changed(data, monkeypatch):
    batches, resume, write_rows = [], threading.Event(), Store.write

    def stall(store, written, erased):
        batches.append(len(written) // 2 + len(erased))
        resume.wait(PATIENCE)
        write_rows(store, written, erased)

    with handoff.Server(handoff.CounterMap, data) as server, contextlib.ExitStack() as stack:
        fill(server.url)
        clients = [
            stack.enter_context(handoff.connect(server.url, handoff.CounterMap, timeout=PATIENCE))
            for _ in range(10)
        ]
        for client in clients:
            client.refresh(["/page/0"])
        monkeypatch.setattr(Store, "write", stall)
        for client in clients:
            client.incr("/page/0")
        wait_until(lambda: server.status()["slots"] == 10)
        resume.set()
        for client in clients:
            client.flush()
        # Ten slots are opened in two commits, and no batch has the other 149 keys.
        assert sum(batches[:2]) >= 10
        assert len(batches) <= 12
        assert max(batches) <= 13


@pytest.mark.parametrize("count", [1, 128, 129, 1000])
def test_a_batch_is_written_whole_or_not_at_all(data, count):
    rows = [(b"k%04d" % n, b"v%d" % n) for n in range(count)]
    fields = [field for row in rows for field in row]
    with opened(data):
        pass
    for written, erased, expected in [
        (fields, [], rows),
        ([*fields[::-1], b"bad", None], [rows[0][0]], rows),
        ([b"new", b"1"], fields[::2], [(b"new", b"1")]),
    ]:
        with Store(data) as store, contextlib.suppress(sqlite3.IntegrityError):
            store.connect()
            store.write(written, erased)
        with Store(data) as store:
            store.connect()
            assert store.rows(SELECT).fetchall() == expected


def test_a_forked_child_neither_harms_nor_holds_a_server(data):
    script = """
        import gc, os, sys, handoff
        server = handoff.Server(handoff.Counter, sys.argv[1]).start()

        def add():
            with handoff.connect(server.url, handoff.Counter, timeout=60) as client:
                client.incr()

        def is_locked():
            try:
                handoff.Server(handoff.Counter, sys.argv[1]).start().close()
            except handoff.StoreLocked:
                return True

        add()
        if os.fork() == 0:
            server.close()
            del server
            gc.collect()
            sys.exit(0 if is_locked() else 1)
        assert os.wait()[1] == 0
        assert is_locked() and os.path.exists(sys.argv[1] + "-wal")
        add()

        (up, say_up), (done, say_done) = os.pipe(), os.pipe()
        if os.fork() == 0:
            os.close(say_done)
            os.write(say_up, b".")
            os.read(done, 1)
            sys.exit(0 if is_locked() else 1)  # its SQLite has stale state for the file
        os.read(up, 1)
        server.close()
        with handoff.Server(handoff.Counter, sys.argv[1], listen=server.url):
            add()
        os.close(say_done)
        assert os.wait()[1] == 0
    """
    command = [sys.executable, "-c", textwrap.dedent(script), data]
    subprocess.run(command, check=True, timeout=2 * PATIENCE)
    with handoff.Server(handoff.Counter, data) as server:
        add(server.url, 10)
        assert total(server.url) == 13
