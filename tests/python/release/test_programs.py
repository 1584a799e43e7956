"""The last release's C++ server and client, each against today's other half in both shells."""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys

import pytest
import test_cpp_shell as shell
from processes import PATIENCE, reserve_port, wait_until
from test_cpp_shell import ROOT, running, words

import handoff

RELEASE = re.search(r"^RELEASE := (\w+)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1]
RELEASE_PROGRAM = ROOT / "build/release/handoff_release"


def require_release(root, programs):
    """Skips, except where a skip would hide that the promise went untested."""
    history = subprocess.run(
        f"git cat-file -e {RELEASE}", shell=True, cwd=root, capture_output=True
    )
    if history.returncode != 0:
        reason = f"this checkout lacks the commit {RELEASE[:7]}: `git fetch --unshallow` gets it"
    elif not all(program.exists() for program in programs):
        reason = "`make release-program net-programs` builds the C++ sides"
    else:
        return
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


class CppClient:
    """Has as much of the Python client's interface as these tests use."""

    def __init__(self, process):
        self._process = process

    def _do(self, line):
        print(line, file=self._process.stdin, flush=True)
        if answer := self._process.stdout.readline():
            return answer
        error = self._process.stderr.read()
        raise (handoff.MonoidMismatch if "MonoidMismatch" in error else RuntimeError)(error)

    def incr(self, event):
        self._do(f"add {event}")

    def flush(self):
        self._do("flush")

    def refresh(self):
        self.value = json.loads(self._do("refresh"))

    def close(self):
        self._do("close")


class Cpp:
    def __init__(self, program):
        self._program = program

    def server(self, data, **settings):
        settings |= {"data": data, "id": data.name}
        return running(self._program, "serve", "counter-map", *words(settings))

    @contextlib.contextmanager
    def client(self, url, kind="counter-map", **settings):
        command = [self._program, "steps", kind, *words({"server": url, **settings})]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(command, encoding="utf-8", **pipes) as process:
            try:
                yield CppClient(process)
            finally:
                process.kill()

    def leave_pending(self, url, data, key):
        settings = {"server": url, "data": data, "add": key, "timeout_ms": 500}
        command = [self._program, "client", "counter-map", *words(settings)]
        assert "pending" in subprocess.run(command, capture_output=True, text=True).stderr

    def command(self, verb, url, *subject):
        command = [self._program, "command", verb, *words({"id": list(subject)})]
        with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as connection:
            return answer_of(command, stdin=connection)


class Python:
    HANDOFF = (sys.executable, "-m", "handoff")

    def server(self, data, listen="tcp://127.0.0.1:0", token=None, **settings):
        if token is not None:
            settings["token_file"] = data.with_name("token")
            settings["token_file"].write_text(token)
        settings |= {"type": "counter-map", "data": data, "id": data.name, "listen": listen}
        return running(*self.HANDOFF, "serve", *(f"--{word}" for word in words(settings)))

    def client(self, url, kind="counter-map", **settings):
        return handoff.connect(url, handoff.find_type(kind), timeout=PATIENCE, **settings)

    def leave_pending(self, url, data, key):
        client = self.client(url, data=data)
        client.incr(key)
        with pytest.raises(handoff.FlushTimeout):
            client.close(timeout=0.1)

    def command(self, verb, url, *subject):
        return answer_of([*self.HANDOFF, verb, "--json", "--server", url, *subject])


def answer_of(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    if done.returncode != 0:
        raise handoff.ServerRefused(done.stderr)
    return json.loads(done.stdout)


SIDES = {"release": Cpp(RELEASE_PROGRAM), "cpp": Cpp(shell.PROGRAM), "python": Python()}


@pytest.fixture(params=["release,cpp", "release,python", "cpp,release", "python,release"])
def sides(request):
    require_release(ROOT, [RELEASE_PROGRAM, shell.PROGRAM])
    return [SIDES[name] for name in request.param.split(",")]


def count(side, url, *keys, **settings):
    """The value that a client reads after it has counted the keys."""
    with side.client(url, **settings) as client:
        for key in keys:
            client.incr(key)
        client.refresh()
        value = client.value
        client.close()
        return value


def held(side, url):
    status = side.command("status", url)
    return status["slots"], status["tokens"]


def test_a_flush_outlasts_a_kill_and_a_close_leaves_no_slot(sides, tmp_path):
    serving, calling = sides
    holder, url = reserve_port()
    with holder, calling.client(url) as client:
        with serving.server(tmp_path / "root", listen=url):
            client.incr("é")
            client.flush()
        with serving.server(tmp_path / "root", listen=url):
            assert count(serving, url, "a") == {"a": 1, "é": 1}
            client.incr("é")
            client.refresh()
            assert client.value == {"a": 1, "é": 2}
            client.incr("last")
            client.close()
            assert held(calling, url) == (0, 0)
            assert count(calling, url) == {"a": 1, "é": 2, "last": 1}


def test_a_token_is_accepted_and_a_large_value_is_read_in_pages(sides, tmp_path):
    serving, calling = sides
    keys = [f"{number:01000}" for number in range(3 * handoff.Tuning().page_bytes // 1000)]
    with serving.server(tmp_path / "root", token="secret") as server:
        count(calling, server.url, *keys, token="secret")
        assert count(calling, server.url, token="secret") == dict.fromkeys(keys, 1)


@pytest.mark.parametrize("token", ["secret\n", f"+{'Z' * 63}\ngw8=\n"], ids=["newline", "wrapped"])
def test_a_token_with_line_ends_works_and_no_part_of_it_does(sides, token, tmp_path):
    serving, calling = sides
    with serving.server(tmp_path / "root", token=token) as server:
        assert count(calling, server.url, "a", token=token) == {"a": 1}
        with pytest.raises(handoff.AccessDenied):
            handoff.server_status(server.url, token="gw8=")


def test_a_client_of_another_type_is_told_so_and_counts_nothing(sides, tmp_path):
    serving, calling = sides

    def count_a_number(url):
        with calling.client(url, "counter") as client:
            client.incr(3)
            client.close()

    with serving.server(tmp_path / "root") as server:
        with pytest.raises(handoff.MonoidMismatch, match="counter-map"):
            count_a_number(server.url)
        assert count(calling, server.url, "a") == {"a": 1}
        assert held(calling, server.url) == (0, 0)


def test_roots_are_peers_and_one_drains_into_the_other(sides, tmp_path):
    first, second = sides
    with first.server(tmp_path / "a") as a, second.server(tmp_path / "b", peer=a.url) as b:
        count(first, b.url, "x", "y")
        count(second, a.url, "x")
        wait_until(lambda: count(first, a.url) == count(second, b.url) == {"x": 2, "y": 1})
        count(first, b.url, "z")
        assert first.command("drain", b.url)["id"] == "b"
        assert b.wait(PATIENCE) == 0
        assert count(first, a.url) == {"x": 2, "y": 1, "z": 1}


def test_a_server_hands_off_to_a_root_and_drains(sides, tmp_path):
    lower, upper = sides
    with (
        lower.server(tmp_path / "root") as root,
        upper.server(tmp_path / "edge", tier=1, peer=root.url) as edge,
    ):
        count(lower, root.url, "x")
        assert count(lower, edge.url, "y")["x"] == 1
        lower.command("drain", edge.url)
        assert edge.wait(PATIENCE) == 0
        assert count(upper, root.url) == {"x": 1, "y": 1}
        assert held(upper, root.url) == (0, 0)


def test_an_operator_sees_a_dead_root_and_forgets_it(sides, tmp_path):
    serving, operator = sides

    def peers():
        return {
            peer["id"]: peer["connected"] for peer in operator.command("status", a.url)["peers"]
        }

    with serving.server(tmp_path / "a") as a:
        with pytest.raises(handoff.ServerRefused, match="the only root cannot drain"):
            operator.command("drain", a.url)
        with operator.server(tmp_path / "b", peer=a.url) as b:
            count(operator, b.url, "x")
            wait_until(lambda: count(operator, a.url) == {"x": 1})
            assert peers() == {"b": True}
        wait_until(lambda: peers() == {"b": False})
        assert operator.command("forget", a.url, "b")["was_peer"]
        assert (peers(), count(operator, a.url)) == ({}, {"x": 1})


@pytest.fixture(params=["cpp", "python"])
def today(request):
    require_release(ROOT, [RELEASE_PROGRAM, shell.PROGRAM])
    return SIDES[request.param]


def check_the_release_refuses(role, **settings):
    command = [RELEASE_PROGRAM, role, "counter-map", *words(settings)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert "it has format version 3, and this release reads version 1" in done.stderr
    assert done.returncode == 1


def test_a_servers_file_is_upgraded_and_the_release_then_refuses_it(today, tmp_path):
    data = tmp_path / "root"
    for number, side in enumerate([SIDES["release"], today, today], 1):
        with side.server(data) as server:  # each is killed, and leaves a log to recover
            assert count(side, server.url, "x") == {"x": number}
    check_the_release_refuses("serve", data=data)


def test_a_clients_file_is_handed_off_and_the_release_then_refuses_it(today, tmp_path):
    release, data = SIDES["release"], tmp_path / "client"
    holder, url = reserve_port()
    with holder:
        release.leave_pending(url, data, "x")
        with release.server(tmp_path / "root", listen=url):
            assert count(today, url, "y", data=data) == {"x": 1, "y": 1}
            check_the_release_refuses("client", server=url, data=data)


def test_no_erasure_begins_at_a_released_server_or_beside_one(today, tmp_path):
    release = SIDES["release"]
    with today.server(tmp_path / "new") as new:
        count(today, new.url, "x")
        with release.server(tmp_path / "old", tier=1, peer=new.url) as old:
            wait_until(lambda: today.command("status", new.url)["peers"])
            for url, given in [(old.url, None), (old.url, handoff.CounterMap), (new.url, None)]:
                with pytest.raises(handoff.ServerRefused, match="cannot erase: upgrade it"):
                    handoff.erase(url, ["x"], kind=given, timeout=PATIENCE)
            assert count(release, old.url, "x") == {"x": 2}


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip), ("true", pytest.fail)])
def test_a_checkout_without_the_history_says_so(tmp_path, monkeypatch, ci, outcome):
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="lacks") as caught:
        require_release(tmp_path, [])
    assert caught.type is outcome.Exception
