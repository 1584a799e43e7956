"""A file of an earlier format is upgraded by whoever will write to it, and by nobody else."""

import contextlib
import logging
import shutil
import signal
import sqlite3
import subprocess
import sys
import textwrap

import pytest
import test_cpp_shell as cpp
from processes import PATIENCE, reserve_port
from test_stored import FIXTURES

import handoff

STORED = {"/": 3, "/é": 2**63}


@pytest.fixture(params=[1, 2])
def made(request):
    return request.param


@pytest.fixture
def originals(made):
    return FIXTURES.with_name(f"v{made}")


@pytest.fixture
def files(originals, tmp_path):
    return shutil.copytree(originals, tmp_path / "copy")


def version(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def served(data):
    with (
        handoff.Server(handoff.CounterMap, data) as server,
        handoff.connect(server.url, handoff.CounterMap, timeout=PATIENCE) as client,
    ):
        client.refresh()
        return client.value


def test_a_server_and_a_client_upgrade_their_files_once(files, caplog):
    caplog.set_level(logging.INFO, "handoff")
    for _ in range(2):
        with handoff.Server(handoff.CounterMap, files / "root.db") as server:
            handoff.connect(server.url, handoff.CounterMap, data=files / "client.db").close()
    for name in ("root.db", "client.db"):
        assert version(files / name) == 3
        assert b"WITHOUT ROWID" not in (files / name).read_bytes()
        assert caplog.text.count(f"upgraded {files / name} to format version 3") == 1


@cpp.pytestmark
def test_the_cpp_shell_upgrades_them_too(files):
    with cpp.cpp_server("counter-map", files / "root.db") as server:
        cpp.cpp_client("counter-map", server.url, data=files / "client.db")
    assert (version(files / "root.db"), version(files / "client.db")) == (3, 3)


@pytest.mark.parametrize("wrong", [{"kind": handoff.Counter}, {"id": "other"}, {"tier": 1}])
def test_a_refused_start_leaves_the_file_to_the_earlier_release(files, originals, wrong):
    holder, url = reserve_port()
    options = {"kind": handoff.CounterMap, "peers": [url]} | wrong
    with holder, pytest.raises((handoff.StoreMismatch, handoff.MonoidMismatch)):
        handoff.Server(options.pop("kind"), files / "root.db", **options).start()
    assert (files / "root.db").read_bytes() == (originals / "root.db").read_bytes()


def test_a_backup_has_the_version_of_its_file_and_a_restore_the_newest(files, originals, made):
    handoff.backup(files / "root.db", files / "before")
    for name in ("before", "root.backup"):
        handoff.restore(files / name, files / f"{name}.db")
        assert (version(files / name), version(files / f"{name}.db")) == (made, 3)
        assert served(files / f"{name}.db") == STORED
    for name in ("root.db", "root.backup"):
        assert (files / name).read_bytes() == (originals / name).read_bytes()
    assert served(files / "root.db") == STORED
    handoff.backup(files / "root.db", files / "after")
    assert version(files / "after") == 3


@pytest.mark.parametrize(
    ("statement", "upgraded"),
    [
        ("DROP TABLE old", False),
        ("PRAGMA user_version = 3", False),
        ("INSERT INTO rows VALUES", True),
    ],
)
def test_a_kill_in_or_after_the_upgrade_loses_nothing(files, made, statement, upgraded):
    script = """
        import os, signal, sys, handoff
        from handoff._runtime.store import Store

        def die_before(store, sql, *parameters, run=Store.rows):
            if sql.strip().startswith(sys.argv[2]):
                os.kill(os.getpid(), signal.SIGKILL)
            return run(store, sql, *parameters)

        Store.rows = die_before
        handoff.Server(handoff.CounterMap, sys.argv[1]).start()
    """
    command = [sys.executable, "-c", textwrap.dedent(script), files / "root.db", statement]
    assert subprocess.run(command, timeout=PATIENCE).returncode == -signal.SIGKILL
    seen = shutil.copytree(files, files.with_name("seen"))  # to look would recover the log
    assert version(seen / "root.db") == (3 if upgraded else made)
    assert served(files / "root.db") == STORED
    assert version(files / "root.db") == 3
