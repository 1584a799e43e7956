"""Servers, clients and commands on a real nats-server."""

import asyncio
import contextlib
import functools
import json
import selectors
import signal
import subprocess
import sys
from unittest import mock

import pytest
from nats_server import NatsServer
from processes import PATIENCE, wait_until
from serving import ELSEWHERE, add, total

import handoff
from handoff._core.host import Url
from handoff._runtime.access import Access
from handoff._runtime.dialler import Dialler
from handoff._runtime.loop import Loop
from handoff._runtime.nats import _translate

QUICK = handoff.Tuning(retry_min=0.05, retry_max=0.2)
LARGE = {f"{n:05}" * 20: n + 1 for n in range(1000)}
SERVER = {"user": "server", "password": "server"}
APP = {"user": "app", "password": "app"}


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


def account(limits):
    return f"accounts {{ A {{ users: [{{user: a}}], limits {{ {limits} }} }} }}\nno_auth_user: a\n"


def tls(certificates):
    cert, key = json.dumps(str(certificates.cert)), json.dumps(str(certificates.key))
    return f"tls {{ cert_file: {cert}, key_file: {key} }}\n"


@pytest.mark.parametrize("secure", [False, True])
def test_the_max_payload_of_an_account_is_kept_to(broker, serve, certificates, secure):
    nats = broker(account("max_payload: 4096") + tls(certificates) * secure)
    context = certificates.client if secure else None
    root = serve("root", nats.url("root"), handoff.CounterMap, peer_ssl=context)
    with handoff.connect(root.url, handoff.CounterMap, timeout=PATIENCE, ssl=context) as client:
        client.incr_many(LARGE)
    assert total(root.url, handoff.CounterMap, ssl=context) == LARGE
    assert "maximum payload" not in nats.log.read_text().lower()


@pytest.mark.parametrize("config", [str, account], ids=["server", "account"])
def test_a_max_payload_that_is_lowered_later(broker, serve, config):
    nats = broker(config("max_payload: 1000000"))
    root = serve("root", nats.url("root"), handoff.CounterMap)
    with handoff.connect(root.url, handoff.CounterMap, timeout=PATIENCE, tuning=QUICK) as client:
        client.refresh()
        nats.reload(config("max_payload: 4096"))
        client.incr_many(LARGE)
        client.refresh()
    assert total(root.url, handoff.CounterMap, tuning=QUICK) == LARGE


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ("max_payload: 515", "max_payload of 515 is below 516"),
        ("max_subscriptions: 1", "maximum subscriptions exceeded"),
    ],
)
def test_a_limit_that_is_too_low_is_named(broker, serve, limits, cause):
    with pytest.raises(handoff.ListenError, match=cause):
        serve("root", broker(account(limits)).url("root"))


def test_redials_leave_no_subscriptions_behind(broker, caplog):
    async def redial(url):
        dialler = Dialler(Access(), as_peer=False, silence_timeout=PATIENCE)
        for _ in range(10):
            protocol = mock.Mock(asyncio.Protocol)
            await dialler.dial(url, protocol)
            protocol.connection_made.call_args.args[0].close()
            await asyncio.sleep(0)
        await dialler.close()
        await asyncio.sleep(0)
        return asyncio.all_tasks() - {asyncio.current_task()}

    url = Url(broker(account("max_subscriptions: 3")).url("root"))
    assert Loop(selectors.DefaultSelector()).run(redial(url)) == set()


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
    one_token = handoff.Tuning(slice_bytes=1 << 25)
    hits = handoff.connect(url, handoff.CounterMap, timeout=PATIENCE, tuning=one_token)
    hits.refresh()
    link.replies = "hold"
    hits.incr_many(counts)
    wait_until(lambda: root.status()["slots"] == 1)
    link.requests, link.replies = "hold", "pass"
    (session,) = hits._session.dialler._sessions
    wait_until(session.tap.transport.get_write_buffer_size)
    if fault == "reset":
        link.cut()
        link.requests = "cut"
    with pytest.raises(handoff.FlushTimeout) as caught:
        hits.close(0.1)
    assert caught.value.pending == counts


def test_a_congested_connection_pauses_and_goes_on(broker, serve, proxy):
    nats = broker()
    root = serve("root", nats.url("root"), handoff.CounterMap)
    link = proxy(f"tcp://{nats.address}")
    counts = {f"{n:04}" * 1000: 1 for n in range(3000)}
    url = link.url.replace("tcp:", "nats:") + "/root"
    limits = handoff.Limits(silence_timeout=2 * PATIENCE)  # so that no redial hides a stall
    options = {"timeout": PATIENCE, "tuning": QUICK, "limits": limits}
    with handoff.connect(url, handoff.CounterMap, **options) as hits:
        hits.refresh()
        link.replies = "hold"
        hits.incr_many(counts)
        wait_until(lambda: root.status()["slots"] == 1)
        link.requests, link.replies = "hold", "pass"
        (session,) = hits._session.dialler._sessions
        wait_until(lambda: session.tap.paused)
        link.requests = "pass"
        hits.refresh()
        assert hits.value == counts


def test_a_silent_nats_server_is_given_up(broker, serve, caplog):
    nats = broker()
    root = serve("root", nats.url("root"), nats={"ping_interval": 0.3})
    nats.freeze()
    wait_until(lambda: "the connection to NATS was lost: stale connection" in caplog.text)
    nats.kill()
    nats.start()
    add(root.url, 1, tuning=QUICK)
    assert total(root.url, tuning=QUICK) == 1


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


def users(server="", app=""):
    """Two users, with these permissions."""
    rights = {"server": server, "app": app}
    entries = [f"{{user: {n}, password: {n}, permissions: {{{p}}}}}" for n, p in rights.items()]
    return f"authorization {{ users = [{', '.join(entries)}] }}"


def deny(verb, subject):
    return f'{verb}: {{deny: "{subject}"}}'


@pytest.mark.parametrize(
    ("verb", "subject"),
    [
        ("subscribe", "handoff.>"),
        ("subscribe", "handoff.Root.client.>"),
        ("subscribe", "handoff.*.*.open.*"),
        ("subscribe", "handoff-reply.>"),
        ("publish", "handoff.>"),
    ],
)
def test_a_server_that_is_denied_does_not_start(broker, serve, verb, subject):
    nats = broker(users(server=deny(verb, subject)))
    with pytest.raises(
        handoff.AccessDenied, match=rf"cannot listen on .* violation for {verb[:3]}"
    ):
        serve("root", nats.url("Root"), nats=SERVER)


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_a_server_that_is_denied_later_says_so_and_recovers(broker, serve, caplog, how):
    nats = broker(users())
    root = serve("root", nats.url("Root"), nats=SERVER)
    add(root.url, 1, nats=APP)
    nats.reload(users(server=deny("subscribe", "handoff.*.client.>")))
    if how == "restart":
        nats.kill()
        nats.start()
        wait_until(lambda: "Subscription Violation" in nats.log.read_text().split("Starting")[-1])
    wait_until(lambda: f"cannot listen on {root.url}: NATS: permissions violation" in caplog.text)
    nats.reload(users())
    assert total(root.url, nats=APP, tuning=QUICK) == 1


def test_a_server_that_may_not_reply_says_so(broker, serve, caplog):
    nats = broker(users(server=deny("publish", "handoff-reply.client.*")))
    root = serve("root", nats.url("root"), nats=SERVER)
    with contextlib.closing(handoff.connect(root.url, handoff.Counter, nats=APP)):
        wait_until(lambda: 'violation for publish to "handoff-reply.client.*"' in caplog.text)
        nats.reload(users())


@pytest.mark.parametrize(
    ("verb", "subject"), [("subscribe", "handoff-reply.>"), ("publish", "handoff.>")]
)
def test_a_denied_client_or_command_gets_the_cause_and_has_no_effect(
    broker, serve, command, monkeypatch, verb, subject
):
    nats = broker(users())
    root = serve("root", nats.url("root"), nats=SERVER)
    server = serve("a", nats.url("a"), tier=1, peers=[root.url], nats=SERVER)
    denied = functools.partial(pytest.raises, handoff.AccessDenied, match=f"for {verb[:3]}")
    client = handoff.connect(root.url, handoff.Counter, nats=APP, timeout=PATIENCE, tuning=QUICK)
    client.refresh()
    nats.reload(users(app=deny(verb, subject)))
    client.incr(3)
    with denied():
        client.flush()
    with denied():
        total(root.url, nats=APP)
    monkeypatch.setenv("NATS_USER", "app")
    monkeypatch.setenv("NATS_PASSWORD", "app")
    status, _, err = command("drain", "--server", server.url)
    assert (status, "permissions violation" in err) == (1, True)
    assert handoff.server_status(server.url, nats=SERVER)["phase"] == root.status()["phase"]
    nats.reload(users())

    def flushed():
        with contextlib.suppress(handoff.AccessDenied):
            client.flush()
            return True

    wait_until(flushed)
    client.close()
    assert total(root.url, nats=APP) == 3


def test_options_reach_nats_py(broker, serve, certificates):
    nats = broker('authorization { token: "secret" }\n' + tls(certificates))
    closes = []

    async def on_close():
        closes.append(True)

    options = {"token": "secret", "tls": certificates.client, "tls_hostname": "127.0.0.1"}
    options |= {"verbose": True, "no_echo": True, "allow_reconnect": True}
    root = serve("root", nats.url("root").replace("127.0.0.1", "localhost"), nats=options)
    add(root.url, 2, nats={**options, "disconnected_cb": on_close})
    assert (total(root.url, nats=options), closes) == (2, [True])
    with pytest.raises(ConnectionError, match="unexpected keyword argument 'pasword'"):
        handoff.server_status(root.url, nats={"pasword": "x"})


def test_tls_to_nats(broker, serve, certificates):
    nats = broker(tls(certificates))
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


FORK = """
import os, socket, ssl, stat, sys, handoff

def connections():
    found = 0
    for number in map(int, os.listdir("/dev/fd")):
        try:
            if stat.S_ISSOCK(os.fstat(number).st_mode):
                with socket.socket(fileno=os.dup(number)) as sock:
                    found += sock.family == socket.AF_INET
        except OSError:
            pass
    return found

url, data, *ca = sys.argv[1:]
context = ssl.create_default_context(cafile=ca[0]) if ca else None
with (
    handoff.Server(handoff.Counter, data, listen=url, peer_ssl=context),
    handoff.connect(url, handoff.Counter, ssl=context, timeout=60) as client,
):
    client.incr()
    client.flush()
    if os.fork() == 0:
        os._exit(connections())
    inherited = os.waitstatus_to_exitcode(os.wait()[1])
    client.refresh()
    print(connections(), inherited, client.value)
"""


@pytest.mark.parametrize("secure", [False, True])
def test_a_forked_child_keeps_no_socket(broker, certificates, tmp_path, secure):
    url = broker(tls(certificates) * secure).url("root")
    argv = [sys.executable, "-c", FORK, url, tmp_path / "root.db", *[certificates.ca] * secure]
    done = subprocess.run(argv, capture_output=True, text=True, timeout=3 * PATIENCE)
    assert done.stdout == "2 0 1\n", done.stderr


def test_the_missing_extra_is_named(broker, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "nats", None)
    status, _, err = command("status", "--server", broker().url("root"))
    assert (status, "monoid-handoff[nats]" in err) == (2, True)
