"""Parked slots on real servers, and in a Node."""

import concurrent.futures
import urllib.request

import pytest
from processes import PATIENCE, wait_until
from serving import tokens_of, total

import handoff
from handoff import CounterMap, Tuning

HASTY = Tuning(park_after=0.02)


def strand(server, link, data, key):
    """Leave in `data` a client that has a token for its slot at the server, and never sent it."""
    before = server.status()
    client = handoff.connect(link.url, CounterMap, data=data, timeout=PATIENCE)
    client.refresh()
    link.replies = "hold"
    client.incr(key)
    wait_until(lambda: held(server.status()) > held(before))
    link.requests, link.replies = "cut", "pass"
    wait_until(lambda: tokens_of(client) == 1)
    link.cut()
    with pytest.raises(handoff.FlushTimeout):
        client.close(timeout=0.01)


def held(status):
    return status["slots"] + status["parked"]


def come_back(url, data):
    handoff.connect(url, CounterMap, data=data, timeout=PATIENCE).close()


def test_a_token_fills_its_parked_slot_after_the_server_is_killed(
    servers, proxy, command, tmp_path
):
    server = servers.start("counter-map", "--set", "park_after=0.02")
    for key in "ab":
        strand(server, proxy(server.url), tmp_path / key, key)
    wait_until(lambda: server.status()["slots"] == 0)
    server.kill()
    parked = server.start().status()["parked"]
    assert parked >= 2
    assert f"parked      {parked}\n" in command("status", "--server", server.url)[1]
    for _ in range(2):
        come_back(server.url, tmp_path / "a")
        assert server.total() == {"a": 1}
    assert server.status()["parked"] == parked - 1


def test_a_drain_names_the_parked_slot_that_it_waits_for(serve, proxy, command, tmp_path):
    root = serve(kind=CounterMap)
    options = {"tier": 1, "peers": [root.url], "metrics": "http://127.0.0.1:0"}
    with handoff.Server(CounterMap, tmp_path / "edge.db", id="edge", **options) as server:
        strand(server, proxy(server.url), tmp_path / "client", "a")
    server = serve("edge", kind=CounterMap, tuning=HASTY, **options)
    wait_until(lambda: server.status()["slots"] == 0)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(server.metrics_url) as page:
        assert b"\nhandoff_parked_slots 1\n" in page.read()
    status, _, err = command("drain", "--server", server.url, "--timeout", "0.2")
    assert (status, "parked slots: 1" in err) == (1, True)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        returning = pool.submit(come_back, [server.url, root.url], tmp_path / "client")
        assert server.wait(PATIENCE)
        returning.result()
    assert total(root.url, CounterMap) == {"a": 1}


def test_a_node_parks_only_the_slot_of_a_client_that_takes_extensions():
    server = handoff.Node(handoff.Counter, "s", durable=False)
    for name, extensions in ("old", False), ("new", True):
        client = handoff.Node(
            handoff.Counter, name, 1, peers={"s": 0}, durable=False, extensions=extensions
        )
        client.add(1)
        while name not in server.slots:
            for sender, receiver in (client, server), (server, client):
                for message in sender.poll(0).messages:
                    receiver.receive(message.data, 0)
    assert [server.park(name) for name in ("old", "new", "new", "x")] == [False, True, False, False]
    assert (list(server.slots), server.parked) == (["old"], 1)


@pytest.mark.parametrize("seconds", [0, -1, 1e9, float("nan")])
def test_park_after_has_bounds(seconds):
    with pytest.raises(ValueError, match="park_after"):
        Tuning(park_after=seconds)
