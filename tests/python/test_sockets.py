"""The extension reads and writes a server's plain sockets, and asyncio does what is unusual."""

import json
import select
import socket
import struct
import threading
import time

import pytest
from processes import PATIENCE, wait_until
from serving import add, raw_socket, read_to_end, tokens_of, total

import handoff
from handoff._core import host, plugins
from handoff._model.plugins import make_class
from handoff._runtime.connection import Connection
from handoff._runtime.driver import Driver
from handoff._runtime.store import Store
from handoff.monoids import Count, MapOf, Window

pytestmark = pytest.mark.skipif(not hasattr(select, "epoll"), reason="needs epoll")


@pytest.fixture
def through_python(monkeypatch):
    """The sizes of the reads that servers have made with asyncio."""
    sizes = []

    def data_received(connection, data, usual=Connection.data_received):
        if threading.current_thread().name == "handoff-server":
            sizes.append(len(data))
        usual(connection, data)

    monkeypatch.setattr(Connection, "data_received", data_received)
    return sizes


def test_small_messages_run_no_python_before_or_after_a_large_one(serve, through_python):
    server = serve(kind=handoff.CounterMap)
    keys = {f"/page/{n}": 1 for n in range(3000)}
    with handoff.connect(server.url, handoff.CounterMap, timeout=PATIENCE) as client:
        for _ in range(2):
            client.incr("small")
            client.flush()
            through_python.clear()
            for _ in range(20):
                client.incr("small")
                client.flush()
            assert len(through_python) <= 1
            client.incr_many(keys)
            client.flush()
            assert sum(through_python) > 4096
        client.refresh()
        assert client.value == {"small": 42, **dict.fromkeys(keys, 2)}


def test_more_clients_than_one_read_takes_are_all_served(serve):
    server = serve()
    clients = [handoff.connect(server.url, handoff.Counter, timeout=PATIENCE) for _ in range(70)]
    for amount in (1, 10):
        for client in clients:
            client.incr(amount)
        for client in clients:
            client.flush()
    assert len(server._driver._sockets) == 70
    for client in clients:
        client.close()
    wait_until(lambda: server.status()["connections"] == 0)
    assert len(server._driver._sockets) == 0
    assert total(server.url) == 770


def test_a_reply_that_the_socket_takes_only_in_part_arrives_whole(serve):
    tuning = handoff.Tuning(retry_min=3600, retry_max=3600)  # so nothing may be lost
    server = serve(kind=handoff.CounterMap, tuning=tuning)
    keys = {f"{n:04}" * 250: n + 1 for n in range(200)}
    with handoff.connect(server.url, handoff.CounterMap, timeout=PATIENCE) as writer:
        writer.incr_many(keys)
    with handoff.connect(server.url, handoff.CounterMap, timeout=PATIENCE, tuning=tuning) as client:
        client.refresh(keys=["other"])
        wait_until(lambda: len(server._driver._connections) == 1)
        (connection,) = server._driver._connections.values()
        sock = connection.transport.get_extra_info("socket")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
        buffered, write = [], connection.write
        connection.write = lambda data: (buffered.append(len(data)), write(data))
        client.refresh()
        assert client.value == keys
        assert buffered
        client.incr("other")
        client.flush()
        assert len(server._driver._sockets) == 1


def test_a_peer_that_resets_the_connection_is_reported_so(serve):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        url = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        server = serve(tier=1, peers=[url], limits=handoff.Limits(hello_timeout=3600))
        peer, _ = listener.accept()
        with peer:
            peer.sendall(b"\x20")  # the first byte of a length
            wait_until(lambda: len(server._driver._sockets) == 1)
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        problems = wait_until(lambda: server.status()["problems"])
        assert problems == [f"{url}: Connection reset by peer"]


def test_without_epoll_asyncio_does_everything(serve, through_python, monkeypatch):
    monkeypatch.setattr("handoff._core.host.Sockets.open", lambda *_: -1)
    server = serve()
    with handoff.connect(server.url, handoff.Counter, timeout=PATIENCE) as client:
        for _ in range(5):
            client.incr()
            client.flush()
    assert len(through_python) > 5
    assert total(server.url) == 5


@pytest.mark.parametrize("scheme", ["tcp", "tls"])
def test_a_large_message_that_waits_its_turn_stops_the_reading(
    serve, proxy, certificates, monkeypatch, scheme
):
    contexts = (certificates.server, certificates.client) if scheme == "tls" else (None, None)
    listen = [f"{scheme}://127.0.0.1:0", "tcp://127.0.0.1:0"]
    server = serve(kind=handoff.CounterMap, listen=listen, ssl=contexts[0])
    link = proxy(server.url)
    stalled, resume = threading.Event(), threading.Event()

    def stall(store, *rows, usual=Store.write):
        stalled.set()
        resume.wait(PATIENCE)
        usual(store, *rows)

    def is_held_back():
        return not connection._lent and not connection.transport.is_reading()

    keys = {f"/page/{n}": 1 for n in range(1000)}
    url = link.url.replace("tcp", scheme)
    with handoff.connect(url, handoff.CounterMap, timeout=PATIENCE, ssl=contexts[1]) as large:
        large.refresh()
        (connection,) = server._driver._connections.values()
        link.replies = "hold"
        large.incr_many(keys)
        wait_until(lambda: server.status()["slots"] == 1)
        link.requests, link.replies = "hold", "pass"
        wait_until(lambda: tokens_of(large) == 1)
        monkeypatch.setattr(Store, "write", stall)
        with handoff.connect(server.urls[1], handoff.CounterMap, timeout=PATIENCE) as small:
            small.incr("small")
            wait_until(stalled.is_set)
            link.requests = "pass"
            wait_until(is_held_back)
            resume.set()
        large.refresh()
        assert large.value == {**keys, "small": 1}
        assert link.connections == 1


def test_a_busy_server_does_not_time_out_a_hello_that_it_has_yet_to_read(serve, monkeypatch):
    def accept(driver, sock, context, usual=Driver.accept):
        usual(driver, sock, context)
        select.select([sock], [], [], PATIENCE)
        time.sleep(0.03)

    monkeypatch.setattr(Driver, "accept", accept)
    server = serve(limits=handoff.Limits(hello_timeout=0.01))
    command = host.Command("status", "", None)
    with raw_socket(server.url) as sock:
        sock.sendall(command.request())
        assert json.loads(command.feed(read_to_end(sock)))["id"] == server.id


def test_a_monoid_that_fails_on_a_borrowed_socket_is_logged_and_tried_again(serve, caplog):
    failures = [ZeroDivisionError("the first time")]

    def plus(x, y):
        if y and failures and threading.current_thread().name == "handoff-server":
            raise failures.pop()
        return x + y

    monoid = handoff.Monoid("sum", zero=0, plus=plus, join=max, monotone=True)
    server = serve(kind=monoid)
    add(server.url, 5, monoid)
    assert total(server.url, monoid) == 5
    assert "the monoid failed on a message" in caplog.text
    assert "ZeroDivisionError: the first time" in caplog.text


def test_a_type_that_asks_python_for_the_time_is_read_with_the_gil(serve):
    monoid = Window(Count(), size=3, step=3600)
    server = serve(kind=monoid)
    with handoff.connect(server.url, monoid, timeout=PATIENCE) as client:
        client.record(4)
        client.refresh()
        assert list(client.value.buckets.values()) == [4]


def test_only_the_shipped_plugins_are_read_without_the_gil():
    def needs_gil(kind):
        driver = Driver(kind, [], tier=0)
        driver.discard()
        return driver._needs_gil

    users = make_class(plugins.counter, "users_module", "Clicks", "")
    assert needs_gil(users)
    assert needs_gil(MapOf(users))
    assert not needs_gil(handoff.CounterMap)
    assert not needs_gil(MapOf(handoff.Counter))
