"""The last release's C++ client and server, where slots are forgotten or abandoned."""

import time

import pytest
from processes import PATIENCE, wait_until
from serving import total
from test_cpp_shell import ROOT
from test_programs import RELEASE_PROGRAM, SIDES, require_release

import handoff
from handoff import CounterMap

RELEASED = SIDES["release"]


@pytest.fixture
def root(serve):
    require_release(ROOT, [RELEASE_PROGRAM])
    return serve("root", kind=CounterMap)


def strand(client, server, link):
    """Cut the client off with a token, and return its id."""
    client.refresh()
    link.replies = "hold"
    client.incr("x")
    wait_until(lambda: server.status()["slots"] == 1)
    (listed,) = server.status()["clients"]
    link.requests, link.replies = "cut", "pass"
    time.sleep(0.3)  # nothing outside it shows that it has made the token
    link.cut()
    wait_until(lambda: not server.status()["clients"])
    return listed["id"]


def test_a_forgotten_released_client_returns_and_is_counted(root, proxy, command):
    link = proxy(root.url)
    with RELEASED.client(link.url) as client:
        assert command("forget", "--server", root.url, strand(client, root, link))[0] == 0
        assert (root.status()["slots"], root.status()["parked"]) == (0, 0)
        link.requests = "pass"
        client.flush()
        assert total(root.url, CounterMap) == {"x": 1}


def test_a_released_clients_flush_does_not_confirm_an_abandoned_token(root, serve, proxy):
    edge = serve("edge", kind=CounterMap, tier=1, peers=[root.url])
    link = proxy(edge.url)
    with RELEASED.client(link.url, **{"timeout-ms": 1500}) as client:
        strand(client, edge, link)
        assert handoff.drain(edge.url, abandon_idle=True, timeout=PATIENCE)["forgotten_slots"] == 1
        link.target, link.requests = root.url, "pass"
        client.incr("y")
        wait_until(lambda: total(root.url, CounterMap) == {"y": 1})
        with pytest.raises(RuntimeError, match="not flushed in time"):
            client.flush()


def test_no_slot_is_abandoned_beside_a_released_peer(root, tmp_path):
    with RELEASED.server(tmp_path / "old", peer=root.url):
        wait_until(lambda: root.status()["peers"])
        with pytest.raises(handoff.ServerRefused, match="first release"):
            handoff.drain(root.url, abandon_idle=True)
        assert root.status()["phase"] == "active"
