"""Servers and clients on several real nats-servers."""

import contextlib
import os
import re
import shlex
import subprocess
import sys

import pytest
from nats_server import NatsServer
from processes import PATIENCE, reserve_port, wait_until
from serving import add, total
from test_docs import ROOT, blocks, read

import handoff

PAGE = read(ROOT / "docs" / "deployment.md")
QUICK = handoff.Tuning(retry_min=0.05, retry_max=0.2)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def member(stack, tmp_path_factory):
    """Starts a nats-server, until the test ends."""

    def start(config=""):
        server = NatsServer(tmp_path_factory.mktemp("nats"), config)
        return stack.enter_context(contextlib.closing(server))

    return start


@pytest.fixture
def address(stack):
    def reserve():
        holder, url = reserve_port()
        stack.enter_context(holder)
        return url.removeprefix("tcp://")

    return reserve


@pytest.fixture
def pair(member, address, proxy):
    """Starts two members. They are joined once the proxy that is returned passes requests."""

    def start(second_config=""):
        route = address()
        first = member(f'cluster {{ name: c, listen: "{route}", no_advertise: true }}')
        link = proxy(f"tcp://{route}")
        link.requests = link.replies = "hold"
        routes = f'routes: ["{link.url.replace("tcp:", "nats:")}"]'
        second = member(f'cluster {{ name: c, listen: "{address()}", {routes} }}\n{second_config}')

        def join():
            link.requests = link.replies = "pass"

        return first, second, join

    return start


def test_the_documented_cluster_survives_the_loss_of_any_two_members(
    member, address, stack, tmp_path, monkeypatch, command, certificates
):
    monkeypatch.chdir(tmp_path)
    for user in ("server", "app"):
        (tmp_path / f"{user}.password").write_text(user)
        monkeypatch.setenv(f"{user.upper()}_PASSWORD", user)
    monkeypatch.setenv("HANDOFF_TLS_CA", "ca.pem")
    config = "".join(text for _, text in blocks(PAGE, {"conf"}))
    (script,) = (text for _, text in blocks(PAGE, {"sh"}) if "$LISTEN" in text)
    routes = {host: address() for host in re.findall(r"nats://([\w.]+):6222", config)}
    for host, route in routes.items():
        config = config.replace(f"{host}:6222", route)
    members = [member(config.replace("0.0.0.0:6222", route)) for route in routes.values()]
    for host, nats in zip(routes, members, strict=True):
        script = script.replace(f"{host}:4222", nats.address)
    *assignments, serving, adding = filter(None, script.splitlines())
    for line in assignments:
        monkeypatch.setenv(*shlex.split(line)[0].split("=", 1))
    serving, adding = (shlex.split(os.path.expandvars(line)) for line in (serving, adding))

    def start_server():
        process = subprocess.Popen([sys.executable, "-m", *serving[:-1]], stdout=subprocess.PIPE)
        stack.enter_context(process)
        stack.callback(process.kill)
        assert process.stdout.readline()
        return process

    server = start_server()
    assert command(*adding[1:])[0] == 0
    urls = [nats.url("mail") for nats in members]
    options = {"ssl": certificates.client, "nats": {"user": "app", "password": "app"}}
    options["tuning"] = QUICK
    assert [total(url, handoff.CounterMap, **options) for url in urls] == [{"sent": 1}] * 3

    with handoff.connect(urls, handoff.CounterMap, timeout=PATIENCE, **options) as client:
        members[2].kill()
        # One member is left each time, so the next round kills the one that both sides use.
        for victim, spare in ((0, None), (1, 2), (2, 0), (0, 1)):
            if spare is not None:
                members[spare].start()
            client.incr("sent", 10)
            members[victim].kill()
            client.incr("sent", 100)
            client.flush()
        server.kill()
        server.wait()
        client.incr("sent", 1000)
        start_server()  # with its first and last members down
    assert total(urls, handoff.CounterMap, **options) == {"sent": 1441}


def test_a_server_leaves_a_silent_member_for_one_with_a_lower_max_payload(pair, serve, caplog):
    first, second, join = pair("max_payload: 4096")
    join()
    urls = [first.url("root"), second.url("root")]
    with serve("early", listen=urls[0]):  # to see that the members have met
        assert total(urls[1], tuning=QUICK) == 0
    serve("root", handoff.CounterMap, listen=urls, tuning=QUICK)
    counts = {f"{n:05}" * 20: n + 1 for n in range(1000)}
    with handoff.connect(urls[0], handoff.CounterMap, timeout=PATIENCE, tuning=QUICK) as client:
        client.incr_many(counts)
    with handoff.connect(urls[1], handoff.CounterMap, timeout=PATIENCE, tuning=QUICK) as client:
        client.refresh()
        assert client.value == counts
        first.freeze()
        caplog.clear()
        client.incr_many(counts)
    assert total(urls[1], handoff.CounterMap) == {key: 2 * n for key, n in counts.items()}
    assert "hears the same" not in caplog.text  # the old connection is no sign of a duplicate
    assert "maximum payload" not in second.log.read_text().lower()


def test_a_server_drops_its_second_subscription_when_a_split_cluster_heals(pair, serve, caplog):
    first, second, join = pair()
    root = serve("root", listen=[first.url("root"), second.url("root")], tuning=QUICK)
    for url in root.urls:
        add(url, 1)
    join()

    def noticed():
        total(root.urls[0], tuning=QUICK)
        return "hears the same through another URL" in caplog.text

    wait_until(noticed)
    for url in root.urls:
        add(url, 10, tuning=QUICK)
    assert total(root.urls, tuning=QUICK) == 22


def test_one_member_is_enough_to_start_unless_the_name_is_taken(member, address, serve):
    up, down = member().url("root"), [f"nats://{address()}/root" for _ in range(2)]
    with pytest.raises(handoff.ListenError, match="Connection refused"):
        serve(listen=down)
    with pytest.raises(handoff.ListenError, match="Connection refused"):
        serve(listen=[down[0], up.replace("root", "other")])
    serve(listen=[down[0], up, down[1]])
    with pytest.raises(handoff.ListenError, match="another server has that name"):
        serve(listen=[up, member().url("root")])
