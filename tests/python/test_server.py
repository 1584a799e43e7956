"""handoff.Server and `handoff serve`: their life, their options and their limits."""

import asyncio
import contextlib
import errno
import json
import logging
import operator
import os
import re
import resource
import shutil
import signal
import socket
import struct
import subprocess
import sys
import threading

import pytest
from processes import PATIENCE, wait_until
from serving import add, raw_socket, read_to_end, total

import handoff
from handoff._core import host
from handoff.monoids import Count, Max, Min, Record

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data.db"


def test_a_server_keeps_its_id_and_value_across_runs(data, caplog):
    caplog.set_level(logging.INFO, "handoff")
    with handoff.Server(handoff.Counter, data) as first:
        add(first.url, 5)
        assert repr(first) == f"<handoff.Server {first.id!r} on {first.url}>"
    with pytest.raises(ConnectionRefusedError):
        raw_socket(first.url)
    with handoff.Server(handoff.Counter, data, listen=first.url) as second:
        assert (second.id, total(second.url)) == (first.id, 5)
    assert f"is serving on {first.url}" in caplog.text


def test_the_asyncio_form(data):
    async def run():
        async with handoff.Server(handoff.Counter, data) as server:
            async with handoff.connect_async(server.url, handoff.Counter) as client:
                client.incr(2)
                await client.refresh()
                assert client.value == 2
            assert handoff.server_status(server.url)["id"] == server.id
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(server.wait_async(), 0.01)
            with pytest.raises(handoff.StoreLocked):
                async with handoff.Server(handoff.Counter, data):
                    pass
        return server

    assert asyncio.run(run()).wait(0)


def test_a_server_runs_once(data):
    server = handoff.Server(handoff.Counter, data)
    with pytest.raises(handoff.Error, match="has not started"):
        server.status()
    assert not server.start().wait(0)
    server.close()
    server.close()
    with pytest.raises(handoff.Error, match="only once"):
        server.start()


def test_a_stop_may_come_before_the_start_has_ended(data):
    server = handoff.Server(handoff.Counter, data)
    server.stop()
    assert server.start().wait(PATIENCE)


def test_a_python_monoid_on_several_urls(data):
    tags = handoff.Monoid("tags", zero=frozenset(), plus=operator.or_, join=operator.or_)
    with handoff.Server(tags, data, listen=["tcp://127.0.0.1:0", "tcp://localhost:0"]) as server:
        for url, tag in zip(server.urls, "ab", strict=True):
            add(url, frozenset(tag), tags)
        assert total(server.url, tags) == {"a", "b"}


def test_a_monoid_that_raises_on_a_message_costs_only_that_connection(data, caplog):
    def make(plus):
        return handoff.Monoid("sum", zero=0, plus=plus, join=max, monotone=True)

    faults = [RuntimeError("unlucky\x1b[2J")]

    def plus(x, y):
        if y == 13 and faults:
            raise faults.pop()
        return x + y

    with handoff.Server(make(plus), data) as server:
        add(server.url, 13, make(operator.add))
        assert total(server.url, make(operator.add)) == 13
    assert "unlucky" in caplog.text
    assert not any("\x1b" in message for message in caplog.messages)


def test_a_client_hears_why_a_monoid_stopped_its_server(data):
    def make(equal):
        return handoff.Monoid("sum", zero=0, plus=operator.add, join=max, equal=equal)

    def fragile(x, y):
        # Only in a poll: a failure on a message would not stop the server.
        if 13 in (x, y) and sys._getframe(1).f_code.co_name == "_step":
            raise RuntimeError("cannot store 13")
        return x == y

    server = handoff.Server(make(fragile), data).start()
    client = handoff.connect(server.url, make(operator.eq), timeout=PATIENCE)
    client.add(6)
    client.flush()
    client.add(7)
    with pytest.raises(RuntimeError, match="cannot store 13"):
        server.wait(PATIENCE)
    wait_until(lambda: "refused" in str(client.problems))
    with pytest.raises(handoff.FlushTimeout, match=r"failed: RuntimeError: cannot store 13$"):
        client.close(0)


def test_types_of_one_name_are_told_apart_by_their_signatures(data):
    old, new = (Record(n=Count(), peak=part) for part in (Max(), Min()))
    both = f"{old.signature} and {new.signature}, which differ from byte "
    with handoff.Server(old, data, type_name="sch:t") as server:
        other = handoff.Server(new, f"{data}2", type_name="sch:t", peers=[server.url])
        with other:
            assert "which differ" in wait_until(lambda: other.status()["problems"])[0]
    with pytest.raises(handoff.MonoidMismatch, match=f"sch:t, not sch:t.*{re.escape(both)}"):
        handoff.Server(new, data, type_name="sch:t").start()


def test_a_log_handler_cannot_deadlock_a_server(data, caplog):
    errors = []

    def close(record):
        if "refused a connection" in record.getMessage():
            with pytest.raises(handoff.Busy) as caught:
                server.close()
            errors.append(caught.value)
        return True

    caplog.handler.addFilter(close)
    try:
        with handoff.Server(handoff.Counter, data) as server, raw_socket(server.url) as sock:
            sock.sendall(b"GET / HTTP/1.1\r\n\r\n")
            assert server.wait(PATIENCE)
    finally:
        caplog.handler.removeFilter(close)
    assert errors


def test_a_mistyped_command_is_not_taken_for_another():
    with pytest.raises(ValueError, match='no command "drian"'):
        host.Command("drian", "", None)


def test_a_port_in_use_is_reported_and_frees_the_data_file(data, tmp_path):
    with handoff.Server(handoff.Counter, tmp_path / "other.db") as other:
        with pytest.raises(
            OSError, match=f"cannot listen on {other.url}: Address already in use"
        ) as caught:
            handoff.Server(handoff.Counter, data, listen=other.url).start()
        assert (caught.type, caught.value.errno) == (handoff.ListenError, errno.EADDRINUSE)
        assert isinstance(caught.value, handoff.Error)
        handoff.Server(handoff.Counter, data).start().close()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_serve_prints_its_port_and_stops_on_a_signal_under_load(data, number):
    (data.parent / "noisy.py").write_text("from handoff import Counter\nprint('importing')")
    argv = ["serve", "--type", "noisy:Counter", "--data", data, "--listen", "tcp://127.0.0.1:0"]
    with subprocess.Popen(
        [sys.executable, "-m", "handoff", *argv], stdout=subprocess.PIPE, text=True, cwd=data.parent
    ) as process:
        try:
            url = process.stdout.readline().strip()
            client = handoff.connect(url, handoff.Counter, timeout=PATIENCE)
            client.incr()
            client.flush()
            process.send_signal(number)
            issued = 1
            while process.poll() is None:
                client.incr()
                issued += 1
        finally:
            process.kill()
        assert (process.returncode, process.stdout.read()) == (0, "")
    assert not data.with_name("data.db-wal").exists()
    with handoff.Server(handoff.Counter, data, listen=url):
        client.close()
        assert total(url) == issued


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--type", "nonsense"], "unknown type"),
        (["--listen", "127.0.0.1:0"], "must start with tcp://"),
        (["--listen", "tls://127.0.0.1:0"], "takes --tls-cert"),
        (["--tier", "1"], "needs a peer"),
        (["--tier", "127"], "from 0 to 126"),
        (["--tier", "-1"], "from 0 to 126"),
        (["--id", ""], "id"),
        (["--peer", "tcp://127.0.0.1:0"], "port 0"),
        (["--set", "speed=1"], "not one of retry_min"),
        (["--set", "max_connections=1.5"], "whole number"),
        (["--set", "max_connections=0"], "1 or more"),
        (["--set", "epoch_period=nan"], "epoch_period"),
        (["--metrics", "tcp://127.0.0.1:0"], "http://HOST:PORT"),
        (["--token-file", "missing"], "No such file"),
        (["--token-file", os.devnull], "must hold a secret"),
        (["--tls-ca", os.devnull], "cannot load CAs"),
        (["--tls-cert", os.devnull], "cannot load a certificate"),
    ],
)
def test_wrong_usage_creates_nothing(command, data, options, message):
    argv = ["serve", "--type", "counter", "--data", data, "--listen", "tcp://127.0.0.1:0"]
    status, out, err = command(*argv, *options)
    assert (status, out) == (2, "")
    assert message in err
    assert list(data.parent.iterdir()) == []


def test_a_rolled_back_root_halts_with_the_cause_and_stays_halted(servers, tmp_path):
    other = servers.start()
    root = servers.start(peers=[other.url])
    add(root.url, 1)
    assert root.stop() == 0
    shutil.copy(root.data, tmp_path / "copy")
    add(root.start().url, 10)
    wait_until(lambda: other.total() == 11)
    assert root.stop() == 0
    shutil.copy(tmp_path / "copy", root.data)
    os.unlink(f"{root.data}-lock")
    for _ in range(2):
        assert root.launch().process.wait(PATIENCE) == 1
        root.process.stdout.close()
        last = root.log.read_text().splitlines()[-1]
        assert last.startswith("handoff: error: ")
        assert "new id" in last
    assert other.total() == 11


def test_silent_and_slow_connections_hold_up_nobody(data):
    limits = handoff.Limits(max_connections=2, hello_timeout=3600)
    request = host.Command("status", "", None).request()
    with handoff.Server(handoff.Counter, data, limits=limits) as server:
        with contextlib.ExitStack() as stack:
            first, *_, slow = (stack.enter_context(raw_socket(server.url)) for _ in range(100))
            slow.sendall(request[:-1])
            add(server.url, 1)
            assert total(server.url) == 1
            read_to_end(first)  # it had to make way
            assert server.status()["connections"] < 70
            slow.sendall(request[-1:])
            assert json.loads(host.Command("status", "", None).feed(read_to_end(slow)))["tier"] == 0
        wait_until(lambda: server.status()["connections"] == 0)


@pytest.mark.parametrize("scheme", ["tcp", "tls"])
def test_a_connection_without_a_hello_is_closed(data, certificates, scheme):
    options = {"listen": f"{scheme}://127.0.0.1:0", "limits": handoff.Limits(hello_timeout=0.05)}
    context = certificates.server if scheme == "tls" else None
    with handoff.Server(handoff.Counter, data, ssl=context, **options) as server:
        with raw_socket(server.url) as sock:
            sock.settimeout(PATIENCE / 2)  # asyncio's own limit on a handshake is 60 s
            assert read_to_end(sock) == b""
        assert server.status()["connections"] == 0


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (struct.pack("<I", 1 << 30), b"over the limit"),
        (b"GET / HTTP/1.1\r\n\r\n", b"another protocol"),
        (struct.pack("<I", 20) + bytes(20), b"handoff"),
    ],
)
def test_foreign_bytes_are_refused_at_once(data, sent, cause):
    with handoff.Server(handoff.Counter, data, limits=handoff.Limits(hello_timeout=3600)) as server:
        with raw_socket(server.url) as sock:
            sock.sendall(sent)
            assert cause in read_to_end(sock)
        add(server.url, 1)


def test_a_full_server_turns_clients_away_but_not_operators(data):
    limits = handoff.Limits(max_connections=1, hello_timeout=3600)
    with handoff.Server(handoff.Counter, data, limits=limits) as server:
        with handoff.connect(server.url, handoff.Counter, timeout=PATIENCE) as first:
            first.refresh()
            second = handoff.connect(server.url, handoff.Counter, timeout=PATIENCE)
            second.incr(2)
            assert "limit of 1 connections" in wait_until(lambda: second.problems)[0]
            assert handoff.server_status(server.url)["id"] == server.id
        second.close()
        wait_until(lambda: server.status()["connections"] == 0)
        assert total(server.url) == 2


def test_the_limit_on_keys_holds_and_must_be_shared(data):
    tuning = handoff.Tuning(max_key_bytes=10)
    with handoff.Server(handoff.CounterMap, data, tuning=tuning) as server:
        add(server.url, "k" * 9, handoff.CounterMap, tuning=tuning)
        with pytest.raises(ValueError, match="under 10 bytes"):
            add(server.url, "k" * 10, handoff.CounterMap, tuning=tuning)
        with pytest.raises(handoff.ServerRefused, match=r"limits differ.* 10, .* 4096"):
            add(server.url, "k" * 10, handoff.CounterMap, tuning=handoff.Tuning(retry_max=1))
        assert total(server.url, handoff.CounterMap, tuning=tuning) == {"k" * 9: 1}


def test_a_reader_that_stops_reading_holds_up_nobody(data, proxy):
    keys = {f"{n:04}" * 1000: 1 for n in range(500)}
    tuning = handoff.Tuning(retry_min=0.01, retry_max=0.01, page_bytes=4 << 20)
    with handoff.Server(handoff.CounterMap, data, tuning=tuning) as server:
        with handoff.connect(server.url, handoff.CounterMap, timeout=PATIENCE) as writer:
            writer.incr_many(keys)
        link = proxy(server.url)
        with handoff.connect(link.url, handoff.CounterMap, timeout=PATIENCE, tuning=tuning) as slow:
            slow.refresh(keys=["other"])
            link.replies = "hold"
            with pytest.raises(handoff.FlushTimeout):
                slow.refresh(timeout=0.3)
            add(server.url, "other", handoff.CounterMap)
            link.replies = "pass"
            slow.refresh()
            assert slow.value == {**keys, "other": 1}


@linux_only
def test_running_out_of_descriptors_passes(servers):
    server = servers.start()
    add(server.url, 1)
    resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (30, 30))
    with contextlib.ExitStack() as stack:
        for _ in range(40):
            stack.enter_context(raw_socket(server.url))
        wait_until(lambda: "Too many open files" in server.log.read_text())
    assert server.total() == 1


def test_sockets_have_no_delay_and_keep_alive_and_nothing_is_left_open(data):
    threads = set(threading.enumerate())
    with handoff.Server(handoff.Counter, data) as server, raw_socket(server.url) as ours:

        def theirs():
            lines = list(server._driver._connections.values())
            return lines and lines[0].transport and lines[0].transport.get_extra_info("socket")

        sock = wait_until(theirs)
        assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        assert sock.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        server.close()
        assert read_to_end(ours) == b""
    wait_until(lambda: set(threading.enumerate()) <= threads, "the threads to end")
