"""Network shares, names with several addresses, and forked children."""

import contextlib
import os
import socket
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from processes import PATIENCE
from serving import add, total
from test_cpp_shell import PROGRAM

import handoff

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")
COMMAND = [sys.executable, "-m", "handoff"]


@pytest.fixture(scope="module")
def run_oddly(tmp_path_factory):
    library = tmp_path_factory.mktemp("odd") / "odd_system.so"
    source = Path(__file__).with_name("odd_system.c")
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", library, "-ldl"], check=True)
    environment = {**os.environ, "LD_PRELOAD": str(library)}
    return lambda *words: subprocess.run(words, env=environment, check=True, timeout=PATIENCE)


def test_backup_restore_and_a_store_work_without_links_or_a_folders_sync(run_oddly, tmp_path):
    data, saved, restored = (tmp_path / name for name in ("data", "saved", "restored"))
    with handoff.Server(handoff.Counter, data) as server:
        run_oddly(*COMMAND, "add", "--server", server.url, "--data", tmp_path / "client", "7")
        run_oddly(*COMMAND, "backup", "--data", data, "--to", saved)
    run_oddly(*COMMAND, "restore", "--from", saved, "--data", restored)
    assert not list(tmp_path.glob("*.partial"))
    with handoff.Server(handoff.Counter, restored) as server:
        assert total(server.url) == 7


@pytest.mark.parametrize("shell", ["cpp", "python"])
@pytest.mark.parametrize("first_address", ["refuses", "is silent"])
def test_each_address_of_a_name_is_tried(run_oddly, start_root, shell, first_address):
    """Three silent ones take longer than a dial is given."""
    if shell == "cpp" and not PROGRAM.exists():
        pytest.skip("`make net-programs` builds the C++ side")
    url = start_root(handoff.Counter)
    first = ("127.0.0.2", int(url.rpartition(":")[2]))
    named = url.replace("127.0.0.1", "localhost")
    with contextlib.ExitStack() as stack:
        holder = stack.enter_context(socket.socket())
        holder.bind(first)
        if first_address == "is silent":  # once its queue is full, it drops every packet
            holder.listen(0)
            stack.enter_context(socket.create_connection(first))
        if shell == "cpp":
            run_oddly(PROGRAM, "client", "counter", f"server={named}", "add=7", "timeout-ms=30000")
        else:
            run_oddly(
                *COMMAND, "add", "--server", named, "--timeout", "30", "--type", "counter", "7"
            )
    assert total(url) == 7


def test_a_forked_child_never_backs_up_a_file_that_its_parent_had_open(tmp_path):
    script = """
        import os, handoff
        server = handoff.Server(handoff.Counter, "data").start()
        waiting, go = os.pipe()
        if os.fork() == 0:
            os.read(waiting, 1)
            handoff.backup("other", "other.saved")
            try:
                handoff.backup("data", "saved")
            except handoff.StoreLocked as error:
                print(error, flush=True)
            os._exit(0)
        server.close()
        with handoff.Server(handoff.Counter, "data") as server:
            with handoff.connect(server.url, handoff.Counter, timeout=60) as client:
                client.incr(7)
            os.write(go, b".")
            os.wait()
    """
    with handoff.Server(handoff.Counter, tmp_path / "other") as other:
        add(other.url, 1)
    command = [sys.executable, "-c", textwrap.dedent(script)]
    output = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=2 * PATIENCE)
    assert "cannot read data: it was open when this process was forked" in output
    assert [path.name for path in tmp_path.glob("*saved")] == ["other.saved"]


WITHOUT_POSIX = """
import asyncio, importlib, os, pkgutil, selectors, signal, subprocess, sys
import matplotlib.pyplot, starlette.applications  # which look for these on Linux
for module in ("fcntl", "resource", "termios", "pwd", "grp"):
    sys.modules[module] = None
for name in ("fork", "register_at_fork", "uname", "sched_getaffinity", "killpg", "set_blocking"):
    delattr(os, name)
del signal.SIGHUP, signal.SIGKILL, signal.SIGALRM, selectors.PollSelector

import handoff
from handoff.cli import main
for module in pkgutil.walk_packages(handoff.__path__, "handoff."):
    if module.name != "handoff.__main__":
        importlib.import_module(module.name)
sys.platform = "win32"  # only now, or other packages would look for its own modules
assert handoff.check_laws(handoff.Counter, simulations=1)
assert handoff.simulate(handoff.Counter, clients=2, duration=1).ok
assert handoff.monoids.Count().of_frame({"value": [1, 2]}) == 3
assert main(["serve", "--type", "counter", "--data", "data"]) == 1
assert main(["add", "--server", sys.argv[1], "--type", "counter", "1"]) == 1
"""


def test_all_but_the_network_works_without_what_windows_lacks(tmp_path, proxy):
    command = [sys.executable, "-c", WITHOUT_POSIX, proxy().url]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("needs a POSIX system")) == (0, 2), done.stderr
