"""A file of format version 1 is upgraded by whoever will write to it, and by nobody else."""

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


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(FIXTURES, tmp_path / "v1")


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
        assert version(files / name) == 2
        assert caplog.text.count(f"upgraded {files / name} to format version 2") == 1


@cpp.pytestmark
def test_the_cpp_shell_upgrades_them_too(files):
    with cpp.cpp_server("counter-map", files / "root.db") as server:
        cpp.cpp_client("counter-map", server.url, data=files / "client.db")
    assert (version(files / "root.db"), version(files / "client.db")) == (2, 2)


@pytest.mark.parametrize("wrong", [{"kind": handoff.Counter}, {"id": "other"}, {"tier": 1}])
def test_a_refused_start_leaves_the_file_to_the_earlier_release(files, wrong):
    holder, url = reserve_port()
    options = {"kind": handoff.CounterMap, "peers": [url]} | wrong
    with holder, pytest.raises((handoff.StoreMismatch, handoff.MonoidMismatch)):
        handoff.Server(options.pop("kind"), files / "root.db", **options).start()
    assert (files / "root.db").read_bytes() == (FIXTURES / "root.db").read_bytes()


def test_a_backup_has_the_version_of_its_file_and_a_restore_the_newest(files):
    handoff.backup(files / "root.db", files / "before")
    for name in ("before", "root.backup"):
        handoff.restore(files / name, files / f"{name}.db")
        assert (version(files / name), version(files / f"{name}.db")) == (1, 2)
        assert served(files / f"{name}.db") == STORED
    for name in ("root.db", "root.backup"):
        assert (files / name).read_bytes() == (FIXTURES / name).read_bytes()
    assert served(files / "root.db") == STORED
    handoff.backup(files / "root.db", files / "after")
    assert version(files / "after") == 2


@pytest.mark.parametrize(
    ("statement", "reached"), [("PRAGMA user_version = 2", 1), ("INSERT INTO rows", 2)]
)
def test_a_kill_on_either_side_of_the_upgrade_loses_nothing(files, statement, reached):
    script = """
        import os, signal, sys, handoff
        from handoff._runtime.store import Store

        def die_before(store, sql, *parameters, run=Store.rows):
            if sql.startswith(sys.argv[2]):
                os.kill(os.getpid(), signal.SIGKILL)
            return run(store, sql, *parameters)

        Store.rows = die_before
        handoff.Server(handoff.CounterMap, sys.argv[1]).start()
    """
    command = [sys.executable, "-c", textwrap.dedent(script), files / "root.db", statement]
    assert subprocess.run(command, timeout=PATIENCE).returncode == -signal.SIGKILL
    seen = shutil.copytree(files, files.with_name("seen"))  # to look would recover the log
    assert version(seen / "root.db") == reached
    assert served(files / "root.db") == STORED
    assert version(files / "root.db") == 2
