"""handoff add and handoff get."""

import contextlib
import io
import json
import re
import signal
import subprocess
import sys

import pytest
from processes import PATIENCE, wait_until

import handoff
from handoff.cli import main
from handoff.monoids import Count, HyperLogLog, MapOf

SMALL = ["--set", "max_pending_bytes=2000", "--set", "page_bytes=500"]


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(command, url, *words, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        argv = [command, "--server", url, "--timeout", PATIENCE, *words]
        return main([str(word) for word in argv]), *capsys.readouterr()

    return run


def test_keys(cli, start_root):
    url = start_root(handoff.CounterMap)
    assert cli("get", url, "--json") == (0, "{}\n", "")
    assert cli("add", url, "/a", "/b", "/a", "\x1b[2J\t") == (0, "", "")
    assert cli("add", url, "--events", "-", stdin="/b\r\n\n日本".encode()) == (0, "", "")
    assert cli("get", url)[1] == "\\x1b[2J\\t\t1\n/a\t2\n/b\t2\n日本\t1\n"
    assert cli("get", url, "/b", "/none")[1] == "/b\t2\n/none\t0\n"
    assert json.loads(cli("get", url, "--json", "--prefix", "\x1b")[1]) == {"\x1b[2J\t": 1}


def test_amounts(cli, start_root):
    url = start_root(handoff.PNCounter)
    assert cli("add", url, "-", stdin=b"3\n-2\n")[0] == cli("add", url, "5", "-20")[0] == 0
    assert cli("add", url, "--events", "-", stdin=b"100\n-1\n")[0] == 0
    assert cli("get", url) == cli("get", url, "--json") == (0, "85\n", "")


@pytest.mark.parametrize(
    ("kind", "words", "message"),
    [
        (handoff.Counter, ["add", "1", "-1"], "cannot be negative"),
        (handoff.Counter, ["add", "1", "/home"], "expected a whole number"),
        (handoff.Counter, ["add", "1", "x"], "argument 2, 'x'"),
        (handoff.Counter, ["add"], "needs something to count"),
        (handoff.CounterMap, ["add", "a", "-"], "not both"),
        (handoff.Counter, ["get", "/home"], "has no keys"),
        (handoff.CounterMap, ["add"], "needs something to count"),
        (handoff.CounterMap, ["add", "a", "x" * 5000], "too long"),
        (handoff.CounterMap, ["add", "a", "\udcff"], "valid Unicode"),
        (handoff.CounterMap, ["add", "a", "--events", "-"], "not both"),
    ],
)
def test_wrong_usage_counts_nothing(cli, start_root, kind, words, message):
    url = start_root(kind)
    status, _, errors = cli(words[0], url, *words[1:])
    assert status == 2
    assert message in errors
    assert not json.loads(cli("get", url, "--json")[1])


@pytest.mark.parametrize(
    ("kind", "content", "cause", "value"),
    [
        (handoff.CounterMap, b"a\n\nb\n\xff\nc\n", "line 4: not UTF-8", {"a": 1, "b": 1}),
        (handoff.CounterMap, b"\na\na\n" + b"x" * 5000 + b"\nc\n", "line 4: a key is", {"a": 2}),
        (handoff.Counter, b"1\n\n2\n\nthree\n4\n", "line 5, 'three'", 3),
    ],
    ids=["encoding", "key", "amount"],
)
def test_a_bad_line_ends_the_count_and_is_accounted_for(
    cli, start_root, kind, content, cause, value
):
    url = start_root(kind)
    status, _, errors = cli("add", url, "--events", "-", stdin=content)
    assert status == 1
    assert cause in errors
    assert errors.endswith("The first 2 events were counted. Nothing after line 3 was counted.\n")
    assert json.loads(cli("get", url, "--json")[1]) == value


def test_a_missing_file(cli, start_root):
    assert cli("add", start_root(handoff.Counter), "--events", "absent") == (
        1,
        "",
        "handoff: error: absent: No such file or directory\nNothing was counted.\n",
    )


def test_more_events_than_may_be_pending(cli, start_root):
    url = start_root(
        handoff.CounterMap, tuning=handoff.Tuning(max_pending_bytes=2000, page_bytes=500)
    )
    keys = [f"key{n}" for n in range(3000)]
    assert cli("add", url, *SMALL, "--events", "-", stdin="\n".join(keys).encode())[0] == 0
    assert json.loads(cli("get", url, *SMALL, "--json")[1]) == dict.fromkeys(keys, 1)


def test_servers_that_are_down(cli, start_root, proxy):
    url, down = start_root(handoff.Counter), proxy().url
    status, _, errors = cli("add", down, "1")
    assert (status, down in errors, errors.endswith("Nothing was counted.\n")) == (1, True, True)
    quick = ["--type", "counter", "--timeout", "0.01"]
    status, _, errors = cli("add", down, "2", *quick)
    assert (status, "may not have been counted" in errors) == (1, True)
    status, _, errors = cli("add", down, "30", *quick, "--data", "kept.db")
    assert (status, "the next run with --data kept.db delivers" in errors) == (1, True)
    assert cli("get", down, *quick)[:2] == (1, "")
    assert cli("add", down, "400", "--server", url, "--data", "kept.db")[0] == 0
    assert cli("get", url)[1] == "430\n"


def test_data_with_no_events_only_delivers(cli, start_root, proxy):
    url, down = start_root(handoff.Counter), proxy().url
    quick = ["--type", "counter", "--timeout", "0.01", "--data", "kept.db"]
    assert cli("add", down, "7", *quick)[0] == 1
    status, _, errors = cli("add", down, *quick)
    assert (status, "The next run with --data kept.db delivers" in errors) == (1, True)
    for _ in range(2):
        assert cli("add", url, "--data", "kept.db") == (0, "", "")
        assert cli("get", url)[1] == "7\n"


def test_a_server_cannot_choose_what_is_imported(cli, start_root, tmp_path, monkeypatch):
    (tmp_path / "visits.py").write_text(
        "from handoff.monoids import *\npages = MapOf(HyperLogLog())\n"
    )
    monkeypatch.setitem(sys.modules, "visits", None)
    del sys.modules["visits"]
    url = start_root(MapOf(HyperLogLog()), type_name="visits:pages")
    assert (cli("get", url), "visits" in sys.modules) == ((0, "", ""), False)
    events = ['{"/": "ann"}', '{"/": "bob", "/b": "bob"}', '{"/": "ann"}']
    assert cli("add", url, "--type", "visits:pages", *events)[0] == 0
    _, output, _ = cli("get", url, "/", "--type", "visits:pages", "--json")
    assert json.loads(output) == {"/": pytest.approx(2, abs=0.1)}


def adding(url, *words, stdin=subprocess.PIPE):
    command = [sys.executable, "-m", "handoff", "add", "--server", url, "--events", "-", *words]
    return subprocess.Popen(command, text=True, stdin=stdin, stderr=subprocess.PIPE)


each_signal = pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)]
)


@each_signal
def test_a_pipe_is_counted_as_it_arrives_until_a_signal(cli, start_root, number, status):
    url = start_root(handoff.Counter)
    with adding(url) as process:
        print("3\n4", file=process.stdin, flush=True)
        wait_until(lambda: cli("get", url)[1] == "7\n")
        process.send_signal(number)
        assert process.wait(PATIENCE) == status
        assert "The first 2 events were counted" in process.stderr.read()


@each_signal
def test_the_account_of_an_endless_pipe_is_exact(cli, start_root, number, status):
    url = start_root(handoff.CounterMap)
    with (
        subprocess.Popen(["yes", "k"], stdout=subprocess.PIPE) as source,
        adding(url, "--timeout", str(PATIENCE), stdin=source.stdout) as process,
    ):
        wait_until(lambda: cli("get", url)[1])
        process.send_signal(number)
        assert process.wait(PATIENCE) == status
        taken = re.search(r"The first ([\d,]+) events were counted", process.stderr.read())[1]
    assert json.loads(cli("get", url, "--json")[1]) == {"k": int(taken.replace(",", ""))}


@each_signal
def test_a_signal_in_mid_update_waits_for_its_end(cli, start_root, monkeypatch, number, status):
    add = handoff.Client.add

    def signalled(self, event):
        add(self, event)
        signal.raise_signal(number)
        signal.raise_signal(number)  # as from a supervisor that also signals the group

    url = start_root(Count())
    monkeypatch.setattr(handoff.Client, "add", signalled)
    monkeypatch.setattr(handoff, "total", Count(), raising=False)
    before = signal.getsignal(number)
    assert cli("add", url, "--type", "handoff:total", "-", stdin=b"\n5\n6\n") == (
        status,
        "",
        "handoff: interrupted. The first event was counted. Nothing after line 2 was counted.\n",
    )
    assert cli("get", url, "--type", "handoff:total")[1] == "5\n"
    assert signal.getsignal(number) == before


def test_a_later_signal_ends_the_wait_for_servers_that_are_down(cli, start_root, proxy):
    words = ["--type", "counter", "--timeout", str(2 * PATIENCE), "--data", "kept.db"]
    with adding(proxy().url, *words) as process:
        # More than a pipe holds, so the event has been taken when this returns.
        print("7", "\n" * (1 << 20), file=process.stdin, flush=True)

        def ended():
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                return process.wait(2)

        wait_until(ended)
        assert "The first event was taken, and the next run with" in process.stderr.read()
    url = start_root(handoff.Counter)
    assert cli("add", url, "--data", "kept.db")[0] == 0
    assert cli("get", url)[1] == "7\n"
