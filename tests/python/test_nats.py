"""Servers, clients and commands on a real nats-server."""

import contextlib
import json
import signal
import subprocess
import sys

import pytest
from nats_server import NatsServer
from processes import PATIENCE, wait_until
from serving import ELSEWHERE, add, total

import handoff
from handoff._runtime.nats import _translate

QUICK = handoff.Tuning(retry_min=0.05, retry_max=0.2)


@pytest.fixture
def broker(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda text="": stack.enter_context(contextlib.closing(NatsServer(tmp_path, text)))


@pytest.fixture
def serve(serve):
    return lambda name, url, *kind, **more: serve(name, *kind, listen=url, tuning=QUICK, **more)


def test_the_total_is_exact_through_restarts_of_nats_and_of_a_server(broker, serve, servers):
    nats = broker()
    roots = [nats.url("r1"), nats.url("r2")]
    for name in ("r1", "r2"):
        serve(name, nats.url(name), peers=roots)
    server = servers.plan("counter", "--set", "retry_max=0.25", tier=1, peers=roots)
    server.url = nats.url("server")
    server.start()
    options = {"timeout": PATIENCE, "tuning": QUICK}
    clients = [handoff.connect(server.url, handoff.Counter, **options) for _ in range(3)]
    issued = 0

    def add_to_each(amount):
        nonlocal issued
        for client in clients:
            client.incr(amount)
            issued += amount

    for victim in (nats, server, nats):
        add_to_each(1)
        clients[0].flush()
        add_to_each(10)
        victim.kill()
        add_to_each(100)
        victim.start()
        clients[1].refresh()
        assert clients[1].value <= issued
    for client in clients:
        client.close()
    wait_until(lambda: min(total(url, tuning=QUICK) for url in roots) >= issued)
    assert [total(url) for url in roots] == [issued, issued]
    wait_until(lambda: server.status()["slots"] == 0)


def test_a_message_above_max_payload_travels_in_frames(broker, serve, caplog):
    nats = broker("max_payload: 4096")
    root = serve("root", nats.url("root"), handoff.CounterMap)
    server = serve("a", nats.url("a"), handoff.CounterMap, tier=1, peers=[root.url])
    counts = {f"{n:05}" * 20: n + 1 for n in range(1000)}
    with handoff.connect(server.url, handoff.CounterMap, timeout=PATIENCE) as client:
        client.incr_many(counts)
    wait_until(lambda: total(root.url, handoff.CounterMap) == counts)
    assert "max_payload" not in caplog.text


def test_a_large_message_to_a_server_that_has_forgotten_the_connection(broker, serve, servers):
    server = servers.plan("counter-map")
    server.url = broker().url("root")
    counts = {f"{n:05}" * 20: 1 for n in range(1000)}
    with handoff.connect(server.start().url, handoff.CounterMap, timeout=PATIENCE) as client:
        client.incr("first")
        client.refresh()
        server.kill()
        server.start()
        client.incr_many(counts)
    assert server.total() == {**counts, "first": 1}
    assert "refused" not in server.log.read_text()


@pytest.mark.parametrize("fault", ["stall", "reset"])
def test_a_close_ends_although_nats_takes_no_more(broker, serve, proxy, fault):
    nats = broker()
    root = serve("root", nats.url("root"), handoff.CounterMap)
    link = proxy(f"tcp://{nats.address}")
    url = link.url.replace("tcp:", "nats:") + "/root"
    counts = {f"{n:04}" * 1000: 1 for n in range(3000)}  # more than the kernel buffers
    hits = handoff.connect(url, handoff.CounterMap, timeout=PATIENCE)
    hits.refresh()
    link.replies = "hold"
    hits.incr_many(counts)
    wait_until(lambda: root.status()["slots"] == 1)
    link.requests, link.replies = "hold", "pass"
    (nats_broker,) = hits._session._driver.dialler._brokers.values()
    wait_until(nats_broker._session.client._transport._io_writer.transport.get_write_buffer_size)
    if fault == "reset":
        link.cut()
        link.requests = "cut"
    with pytest.raises(handoff.FlushTimeout) as caught:
        hits.close(0.1)
    assert caught.value.pending == counts


def test_names(broker, serve, command):
    nats = broker()
    root = serve("root", [nats.url("root"), "tcp://127.0.0.1:0"])
    add(root.urls[0], 2)
    assert total(root.urls[1]) == 2
    with pytest.raises(handoff.ListenError, match="another server has that name"):
        serve("twin", root.url)
    status, _, err = command("status", "--server", nats.url("nobody"))
    assert (status, "no server of that name" in err) == (1, True)
    with pytest.raises(handoff.MonoidMismatch):
        total(root.url, handoff.CounterMap)
    with pytest.raises(ValueError, match="needs TLS and a token"):
        handoff.server_status(root.url.replace("127.0.0.1", ELSEWHERE))
    nats.kill()
    with pytest.raises(handoff.ListenError, match=r"cannot listen on .*Connection refused"):
        serve("late", nats.url("late"))


def test_a_client_names_two_servers_that_share_a_name(broker, serve, servers):
    first = servers.plan(name="a")
    first.url = broker().url("root")
    first.start().process.send_signal(signal.SIGSTOP)  # so that it misses the check of the name
    serve("b", first.url)
    first.process.send_signal(signal.SIGCONT)
    client = handoff.connect(first.url, handoff.Counter)
    assert 'two servers answer at one URL, "a" and "b"' in wait_until(lambda: client.problems)[0]
    with contextlib.suppress(handoff.Error):
        client.close(0)


def test_a_server_whose_name_was_taken_while_nats_was_down_waits_for_it(broker, serve, servers):
    nats = broker()
    first = servers.plan(name="a")
    first.url = nats.url("root")
    first.start().process.send_signal(signal.SIGSTOP)
    nats.kill()
    nats.start()
    second = serve("b", first.url)
    first.process.send_signal(signal.SIGCONT)
    wait_until(lambda: "another server has that name" in first.log.read_text())
    assert first.status()["id"] == "b"
    second.close()
    wait_until(lambda: f"listening on {first.url} again" in first.log.read_text())
    assert first.status()["id"] == "a"


def test_a_message_that_nats_finds_too_long_is_no_denial():
    assert type(_translate(Exception("nats: 'Maximum Payload Violation'"))) is ConnectionError


def test_a_dead_peer_is_noticed_and_an_idle_one_is_kept(broker, serve, servers, command):
    root = serve("root", broker().url("root"), limits=handoff.Limits(silence_timeout=0.2))
    peer = servers.start(name="peer", peers=[root.url])
    wait_until(lambda: [p for p in root.status()["peers"] if p["heard_seconds_ago"] > 1])
    wait_until(lambda: root.status()["peers"][0]["connected"])
    peer.kill()
    wait_until(lambda: not root.status()["peers"][0]["connected"])
    assert command("forget", "--server", root.url, "peer")[1].startswith("forgot peer: dropped")


def test_logins_and_permissions(broker, serve):
    rights = '{publish: "handoff.*.client.>", subscribe: "handoff-reply.client.*"}'
    nats = broker(
        "authorization { users = [{user: server, password: one}, "
        f"{{user: app, password: two, permissions: {rights}}}] }}"
    )
    app = {"user": "app", "password": "two"}
    root = serve("root", nats.url("root"), nats={"user": "server", "password": "one"})
    add(root.url, 1, nats=app)
    with pytest.raises(handoff.AccessDenied, match=r"(?i)authorization violation"):
        total(root.url, nats={**app, "password": "wrong"})
    with pytest.raises(handoff.AccessDenied, match=r"(?i)permissions violation"):
        serve("impostor", nats.url("other"), nats=app)
    impostor = serve("peer", "tcp://127.0.0.1:0", peers=[root.url], nats=app)
    assert "permissions violation" in wait_until(lambda: impostor.status()["problems"])[0].lower()


def test_tls_to_nats(broker, serve, certificates):
    cert, key = json.dumps(str(certificates.cert)), json.dumps(str(certificates.key))
    nats = broker(f"tls {{ cert_file: {cert}, key_file: {key} }}")
    root = serve("root", nats.url("root"), peer_ssl=certificates.client, token="secret")
    add(root.url, 5, ssl=certificates.client, token="secret")
    assert total(root.url, ssl=certificates.client, token="secret") == 5
    with pytest.raises(handoff.AccessDenied, match="not trusted"):
        handoff.server_status(root.url, token="secret")
    with pytest.raises(handoff.AccessDenied, match="token is wrong"):
        total(root.url, ssl=certificates.client, token="guess")


def test_tls_is_never_dropped_silently(broker, certificates):
    with pytest.raises(handoff.AccessDenied, match="secure connection"):
        handoff.server_status(broker().url("root"), ssl=certificates.client)


def test_forks_and_the_flush_at_exit(broker, serve):
    root = serve("root", broker().url("root"))
    script = (
        "import os, sys, handoff\n"
        "client = handoff.connect(sys.argv[1], handoff.Counter, timeout=60)\n"
        "client.incr(); client.flush()\n"
        "if os.fork(): os.wait()\n"
        "client.incr(10)\n"
    )
    url = root.url.replace("127.0.0.1", "localhost")
    subprocess.run([sys.executable, "-c", script, url], check=True, timeout=3 * PATIENCE)
    assert total(root.url) == 21


def test_the_missing_extra_is_named(broker, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "nats", None)
    status, _, err = command("status", "--server", broker().url("root"))
    assert (status, "monoid-handoff[nats]" in err) == (2, True)
