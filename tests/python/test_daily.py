"""Labels, forgetting by name, changes of credentials, and waiting for a server."""

import asyncio
import concurrent.futures
import contextlib
import json
import multiprocessing
import os
import re
import signal
import sqlite3
import threading
import time
import zlib

import pytest
from nats_server import NatsServer
from processes import PATIENCE, wait_until
from serving import Certificates, add, total
from test_security import scrape

import handoff
from handoff.monoids import Count, MapOf, Record

SOON_IDLE = handoff.Tuning(epoch_period=0.01)
QUICK = handoff.Tuning(retry_min=0.05, retry_max=0.2)


def clients_of(server):
    return {client["label"]: client for client in server.status()["clients"]}


def leave_a_slot(server, link, label):
    """Return the id of a client that has vanished, and left a slot."""
    before = server.status()["slots"]
    client = handoff.connect(link.url, handoff.Counter, label=label, timeout=PATIENCE, wait=True)
    link.replies = "hold"
    client.incr()
    wait_until(lambda: server.status()["slots"] > before)
    node = client.id
    with pytest.raises(handoff.FlushTimeout):
        client.close(timeout=0)
    link.cut()
    wait_until(lambda: not any(c["connected"] for c in server.status()["clients"]))
    return node


def test_status_shows_labels_and_ages_after_a_kill(servers, proxy, command):
    server = servers.start("counter", "--set", "epoch_period=0.01")
    gone = leave_a_slot(server, proxy(server.url), 'web "3" é')
    age = wait_until(lambda: clients_of(server).get('web "3" é'))["idle_seconds"]
    server.kill()
    server.start()
    with handoff.connect(server.url, handoff.Counter, wait=PATIENCE) as live:
        idle, connected = server.status()["clients"]
        out = command("status", "--server", server.url)[1]
    assert (idle["id"], idle["label"], idle["connected"]) == (gone, 'web "3" é', False)
    assert age < idle["idle_seconds"] < 10 * PATIENCE
    assert connected["label"] == f"{os.uname().nodename}:{os.getpid()}"
    assert re.search(rf'client +{gone} "web \\"3\\" é": not connected, slot idle for \d+ s\n', out)
    assert f'{live.id} "{connected["label"]}": connected\n' in out


@pytest.mark.parametrize("label", ["x" * 129, "a\nb", "\x1b[2J", "\u202eabc", "\ud800", b"web", 3])
def test_a_bad_label_is_refused(label, servers):
    with pytest.raises((TypeError, ValueError), match="label"):
        handoff.connect(servers.plan().url, handoff.Counter, label=label)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_has_its_own_label_and_the_latest_token(serve):
    server = serve(token="new")

    def work():
        client.refresh()
        labels = [each["label"] for each in handoff.server_status(url, token="new")["clients"]]
        assert f"{os.uname().nodename}:{os.getpid()}" in labels

    url = server.url
    with handoff.connect(url, handoff.Counter, token="old", timeout=PATIENCE) as client:
        client.reload(token="new")
        worker = multiprocessing.get_context("fork").Process(target=work)
        worker.start()
        worker.join(PATIENCE)
    assert worker.exitcode == 0


def test_all_clients_are_listed_through_small_messages_on_nats(serve, command, tmp_path):
    with contextlib.ExitStack() as stack:
        nats = stack.enter_context(contextlib.closing(NatsServer(tmp_path, "max_payload: 1024")))
        server = stack.enter_context(serve(listen=[nats.url("a"), "tcp://127.0.0.1:0"], token="t"))
        labels = [f"{n:02}" * 40 for n in range(20)]
        for label in labels:
            options = {"label": label, "token": "t", "wait": PATIENCE}
            stack.enter_context(handoff.connect(server.urls[1], handoff.Counter, **options))
        (tmp_path / "token").write_text("t\n")
        argv = ["status", "--server", server.url, "--token-file", tmp_path / "token"]
        assert "and 20 more, which --all lists" in command(*argv)[1]
        status = json.loads(command(*argv, "--all", "--json")[1])
        assert [client["label"] for client in status["clients"]] == labels
        assert status["unlisted_clients"] == 0


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def store_slots(data, labels, opened):
    """Write slots into a new root's file, as docs/formats-net.md describes them."""
    with contextlib.closing(sqlite3.connect(data)) as file, file:
        header = file.execute("SELECT value FROM rows WHERE key = ?", [b"h"]).fetchone()[0]

        def row(key, body):
            body = zlib.crc32(key).to_bytes(4, "little") + body
            value = header[:14] + varint(len(body)) + body
            return key, value + zlib.crc32(value).to_bytes(4, "little")

        rows = [row(b"h", header[19:-5] + varint(len(labels)))]
        for number, label in enumerate(labels):
            note = varint(1000 * (opened + number)) + varint(len(label)) + label.encode()
            rows.append(
                row(b"s\0" + number.to_bytes(16, "big"), b"\0%b\0%b" % (varint(number), note))
            )
        file.executemany("REPLACE INTO rows VALUES (?, ?)", rows)


def test_twenty_thousand_idle_slots_are_listed_and_a_shared_label_forgets_its_own(
    serve, command, tmp_path
):
    serve("root").close()
    labels = ["batch" if n % 20 == 0 else f"web-{n}" for n in range(20_000)]
    store_slots(tmp_path / "root.db", labels, int(time.time()) - 10 * 86400 - 1)
    server = serve("root")
    lines = command("status", "--server", server.url)[1].splitlines()
    assert lines[-101].endswith(f'{0:032} "batch": not connected, slot idle for 10 days')
    assert lines[-1].endswith("and 19,900 more, which --all lists")
    status = handoff.server_status(server.url, all_clients=True, timeout=PATIENCE)
    assert [client["label"] for client in status["clients"]] == labels
    assert len(set(status["idle_clients"])) == status["idle_slots"] == 20_000
    out = command("forget", "--server", server.url, "batch", "--timeout", PATIENCE)[1]
    assert (len(set(out.splitlines())), server.status()["slots"]) == (1000, 19_000)


def test_forget_takes_a_label_and_says_what_is_unknown(serve, proxy, command):
    server = serve("root", tuning=SOON_IDLE, metrics="http://127.0.0.1:0")
    gone = [leave_a_slot(server, proxy(server.url), label) for label in ("web", "web", "job")]
    wait_until(lambda: server.status()["idle_slots"] == 3)
    metrics = scrape(server.metrics_url)[1]
    assert float(re.search(r"\nhandoff_oldest_idle_slot_seconds (.+)", metrics)[1]) >= 0.01
    forget = ["forget", "--server", server.url]
    with handoff.connect(server.url, handoff.Counter, label="web", wait=PATIENCE):
        status, out, err = command(*forget, "root", "web")
        assert "is running" in command(*forget, "web")[2]
    assert sorted(out.splitlines()) == sorted(
        f"forgot {node} (web): dropped slots 1, tokens 0, notices 0, value 0" for node in gone[:2]
    )
    assert status == 1
    assert "kept 1 running with the label web" in err
    assert '"root" is running' in err
    assert server.status()["idle_clients"] == gone[2:]
    assert command(*forget, gone[0], "cron", "cron") == (
        0,
        f"nothing was held for {gone[0]}, and it is marked as gone\n"
        "the server knew no id or label cron, and it is marked as gone\n"
        "nothing was held for cron, and it is marked as gone\n",
        "",
    )
    later = leave_a_slot(server, proxy(server.url), "cron")
    assert command(*forget, "cron")[1].startswith(f"forgot {later} (cron): dropped slots 1")


def test_a_migration_keeps_labels_and_ages(serve, tmp_path):
    serve("root").close()
    store_slots(tmp_path / "root.db", ["web", "job"], int(time.time()) - 86400)
    kind = Record(hits=Count(), jobs=Count())
    handoff.migrate(tmp_path / "root.db", old=handoff.Counter, new=kind, into="hits")
    clients = serve("root", kind).status()["clients"]
    assert [(each["label"], round(each["idle_seconds"] / 3600)) for each in clients] == [
        ("web", 24),
        ("job", 24),
    ]


def test_add_takes_a_label(serve, proxy, command):
    server = serve(tuning=SOON_IDLE)
    link = proxy(server.url)
    argv = ["add", "--server", link.url, "--type", "counter", "1", "--label"]
    assert command(*argv, "a\tb")[0] == 2
    link.replies = "hold"
    with concurrent.futures.ThreadPoolExecutor() as pool:

        def watch():
            try:
                wait_until(lambda: "import" in clients_of(server))
            finally:
                link.replies = "pass"

        watching = pool.submit(watch)
        assert command(*argv, "import", "--timeout", PATIENCE)[0] == 0
        watching.result()


def test_a_newline_around_a_token_is_ignored_everywhere(serve, command, tmp_path, monkeypatch):
    file = tmp_path / "token"
    file.write_bytes(b"\xef\xbb\xbfsecret\r\n")
    server = serve(token=file.read_text("utf-8"), peer_token="peer\n", metrics="http://127.0.0.1:0")
    for token in ("secret", "secret\n", "\r\nsecret\r\n", ["secret\n", "old"], file):
        add(server.url, 1, token=token)
        assert handoff.server_status(server.url, token=token)["id"] == server.id
    assert scrape(server.metrics_url, "secret")[0] == 200
    assert command("get", "--server", server.url, "--token-file", file)[1] == "5\n"
    monkeypatch.setenv("HANDOFF_TOKEN", "secret\r\n")
    assert command("get", "--server", server.url)[1] == "5\n"
    for blank in ("\n", [], ["a", ""], "\ufeff"):
        with pytest.raises(ValueError, match="token is empty"):
            serve(token=blank)


def test_a_wrapped_token_is_one_token_and_can_be_changed(serve, command, tmp_path, caplog):
    lines = ["+" + "Z" * 63, "gw8="]
    wrapped, file = "\n".join(lines), tmp_path / "token"
    file.write_text(f"{wrapped}\n")
    server = serve(token=file, metrics="http://127.0.0.1:0")
    assert "several lines are taken for one token" in caplog.text
    file.write_text(f"{wrapped}\nnew\n")
    with pytest.raises(ValueError, match="a line with just `or`"):
        server.reload()
    file.write_text(f"{wrapped}\nor\nnew\n")
    for change in ({}, {"token": [wrapped, "new"]}):
        server.reload(**change)
        for token in (wrapped, f"{wrapped}\n", "new", file):
            add(server.url, 1, token=token)
        for line in [*lines, "or"]:
            with pytest.raises(handoff.AccessDenied):
                handoff.server_status(server.url, token=line)
            assert scrape(server.metrics_url, line)[0] == 401
    assert command("get", "--server", server.url, "--token-file", file)[1] == "8\n"


def test_a_server_in_a_program_reloads_all_or_nothing(serve, certificates, tmp_path):
    (tmp_path / "next").mkdir()
    renewed = Certificates(tmp_path / "next")
    file = tmp_path / "token"
    file.write_text("old\n")
    urls = {"listen": "tls://127.0.0.1:0", "metrics": "https://127.0.0.1:0"}
    server = serve(token=file, peer_token="peer", ssl=certificates.server, **urls)
    for bad in ({"token": "peer"}, {"token": tmp_path / "missing"}, {"peer_ssl": renewed.server}):
        with pytest.raises((OSError, ValueError)):
            server.reload(ssl=renewed.server, **bad)
    options = {"token": "old", "ssl": certificates.client, "timeout": PATIENCE}
    with handoff.connect(server.url, handoff.Counter, wait=True, **options) as client:
        file.write_text("new\n")
        server.reload(ssl=renewed.server)
        client.incr(3)
        with pytest.raises(handoff.AccessDenied, match="certificate"):
            client.flush()
        client.reload(token="new", ssl=renewed.client)
    assert total(server.url, token="new", ssl=renewed.client) == 3
    scraped = [scrape(server.metrics_url, token, renewed.client)[0] for token in ("old", "new")]
    assert scraped == [401, 200]


@contextlib.contextmanager
def load_on(clients):
    """Give a list that ends up with how much each client has added and flushed."""
    stop, counts = threading.Event(), []

    def work(client):
        count = 0
        while not stop.wait(0.002):
            client.incr()
            count += 1
            if count % 5 == 0:
                client.flush()
        client.close()
        return count

    with concurrent.futures.ThreadPoolExecutor() as pool:
        try:
            running = [pool.submit(work, client) for client in clients]
            yield counts
        finally:
            stop.set()
        counts += [each.result() for each in running]


def replace(path, text):
    path.with_suffix(".new").write_text(text)
    path.with_suffix(".new").replace(path)


def test_a_rotation_by_sighup_under_load_is_exact(servers, tmp_path):
    (tmp_path / "next").mkdir()
    old, new = Certificates(tmp_path), Certificates(tmp_path / "next")
    token, peer = tmp_path / "token", tmp_path / "peer"
    replace(token, "c1\n")
    replace(peer, "p1\n")
    both_cas = old.ca.read_text() + new.ca.read_text()
    flags = ["--token-file", token, "--peer-token-file", peer, "--tls-ca", old.ca]
    flags += ["--tls-cert", old.cert, "--tls-key", old.key]
    root = servers.plan("counter", *flags)
    root.url = root.url.replace("tcp:", "tls:")
    edge = servers.plan("counter", *flags, tier=1, peers=[root.url])
    edge.url = edge.url.replace("tcp:", "tls:")
    for server in (root.launch(), edge.launch()):
        server.ready()
    trust = old.client
    trust.load_verify_locations(new.ca)

    def hang_up(expected="reloaded the credentials"):
        for server in (root, edge):
            before = server.log.read_text().count(expected)
            server.process.send_signal(signal.SIGHUP)
            wait_until(lambda s=server, n=before: s.log.read_text().count(expected) > n, expected)
        counted = root.total(token=token, ssl=trust)
        wait_until(lambda: root.total(token=token, ssl=trust) > counted + 10)

    options = {"ssl": trust, "timeout": PATIENCE, "wait": True}
    clients = [
        handoff.connect(edge.url, handoff.Counter, token=t, **options) for t in (token, "c1")
    ]
    with load_on(clients) as counts:
        old.key.rename(tmp_path / "kept")
        replace(old.key, "no key")
        hang_up("the old credentials stay: cannot load a certificate")
        (tmp_path / "kept").replace(old.key)
        replace(token, "c1\nc2\n")
        replace(peer, "p1\np2\n")
        replace(old.ca, both_cas)
        hang_up()
        replace(token, "c2\nc1\n")
        replace(peer, "p2\np1\n")
        new.cert.replace(old.cert)
        new.key.replace(old.key)
        hang_up()
        clients[1].reload(token="c2")
        replace(token, "c2\n")
        replace(peer, "p2\n")
        hang_up()
    assert edge.total(token="c2", ssl=new.client) == sum(counts) > 40
    assert "the token of this connection was withdrawn" in edge.log.read_text()
    for withdrawn in ("c1", "p1"):
        with pytest.raises(handoff.AccessDenied, match="the token is wrong"):
            root.status(token=withdrawn, ssl=new.client)


def test_a_rotation_on_nats_under_load_is_exact(serve, tmp_path, caplog):
    file = tmp_path / "token"
    replace(file, "c1")
    with contextlib.closing(NatsServer(tmp_path)) as nats:
        server = serve(listen=nats.url("a"), token="c1")
        options = {"token": file, "timeout": PATIENCE, "wait": True, "tuning": QUICK}
        clients = [handoff.connect(server.url, handoff.Counter, **options) for _ in range(2)]
        with load_on(clients) as counts:
            server.reload(token=["c2", "c1"])
            replace(file, "c2")
            server.reload(token="c2")
            counted = total(server.url, token="c2")
            wait_until(lambda: total(server.url, token="c2") > counted + 20)
        assert total(server.url, token="c2") == sum(counts)
        assert "withdrawn" in caplog.text
        with pytest.raises(handoff.AccessDenied):
            handoff.connect(server.url, handoff.Counter, token="c1", wait=PATIENCE)
        server.close()


def test_a_client_keeps_its_token_while_the_file_is_bad(serve, proxy, tmp_path, caplog):
    file = tmp_path / "token"
    file.write_text("secret")
    link = proxy(serve(token="secret").url)
    with handoff.connect(link.url, handoff.Counter, token=file, timeout=PATIENCE) as client:
        client.refresh()
        file.write_text("")
        link.cut()
        client.refresh()
    assert caplog.text.count(f"the old token stays in use: {file} must hold a secret") == 1


def test_a_flush_names_a_full_server(serve, servers):
    kind, tuning = MapOf(Count()), handoff.Tuning(max_pending_bytes=2000, page_bytes=1000)
    root = servers.plan().url
    server = serve("a", kind, tier=1, peers=[root], tuning=tuning)
    with handoff.connect(server.url, kind, tuning=tuning, timeout=PATIENCE) as client:
        client.add({"a" * 900: 1})
        client.flush()
        client.add({"b" * 1500: 1})
        wait_until(lambda: client.problems)
        with pytest.raises(handoff.FlushTimeout, match='the server "a" is full') as raised:
            client.flush(0)
        assert "is full" in raised.value.problems[0]
        serve("root", kind, listen=root, tuning=tuning)
        client.flush()
        wait_until(lambda: not client.problems)


def threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("handoff")}


def test_a_wait_that_fails_leaves_nothing_behind(serve, servers, certificates, tmp_path):
    plain, down = serve().url, servers.plan().url
    tls = serve(listen="tls://127.0.0.1:0", ssl=certificates.server).url
    data, before = tmp_path / "client.db", threads()

    async def connect_async(*arguments, **options):
        return await handoff.connect_async(*arguments, **options)

    async def cancel():
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(connect_async(down, handoff.Counter, wait=PATIENCE), 0.05)

    for connect in (handoff.connect, lambda *a, **o: asyncio.run(connect_async(*a, **o))):
        for url, options, error, cause in [
            (plain, {"tuning": handoff.Tuning(max_key_bytes=9)}, handoff.ServerRefused, "limits"),
            (tls, {}, handoff.AccessDenied, "certificate is not trusted"),
            (down, {"timeout": 0.05}, TimeoutError, f"in 0.05 s; {down}: Connection refused"),
        ]:
            with pytest.raises(error, match=cause):
                connect(url, handoff.Counter, data=data, wait=True, **options)
            assert {t.name for t in threads() - before} <= {"handoff-call"}
        with pytest.raises(handoff.MonoidMismatch):
            connect([down, plain], handoff.CounterMap, wait=PATIENCE)
    asyncio.run(cancel())
    wait_until(lambda: threads() <= before)
    for bad in (-1, "1", None, float("nan")):
        with pytest.raises((TypeError, ValueError), match="wait must be"):
            handoff.connect(plain, handoff.Counter, wait=bad)
