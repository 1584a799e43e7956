"""The last release's C++ client and server, beside a server that has parked slots."""

import time

import pytest
from processes import wait_until
from serving import total
from test_cpp_shell import ROOT
from test_parking import HASTY, come_back, strand
from test_programs import RELEASE_PROGRAM, SIDES, count, require_release

from handoff import CounterMap

RELEASED = SIDES["release"]


@pytest.fixture
def root(serve, proxy, tmp_path):
    """It has parked the slots of the clients in the files `a` and `b`."""
    require_release(ROOT, [RELEASE_PROGRAM])
    server = serve("root", kind=CounterMap, tuning=HASTY)
    for key in "ab":
        strand(server, proxy(server.url), tmp_path / key, key)
    wait_until(lambda: server.status()["slots"] == 0)
    return server


def test_a_released_clients_slot_keeps_its_name_and_its_tokens_settle(root, proxy):
    parked = root.status()["parked"]
    link = proxy(root.url)
    with RELEASED.client(link.url) as client:
        client.refresh()
        link.replies = "hold"
        client.incr("x")
        wait_until(lambda: root.status()["slots"] == 1)
        time.sleep(10 * HASTY.park_after)
        assert (root.status()["slots"], root.status()["parked"]) == (1, parked)
        link.replies = "pass"
        client.flush()
        client.incr("x")
        client.close()
    assert count(RELEASED, root.url) == {"x": 2}
    assert (root.status()["slots"], root.status()["parked"]) == (0, parked)


def test_a_released_peer_keeps_a_token_until_its_parked_slot_is_filled(root, proxy, tmp_path):
    link = proxy(root.url)
    with RELEASED.server(tmp_path / "old", peer=link.url) as old:

        def status():
            return RELEASED.command("status", old.url)

        wait_until(lambda: status()["peers"])
        link.requests = "hold"
        come_back(old.url, tmp_path / "a")
        assert status()["tokens"] == 1
        count(RELEASED, root.url, "x")  # so that the root writes to its peer, with a later dck
        wait_until(lambda: count(RELEASED, old.url) == {"x": 1})
        assert status()["tokens"] == 1
        link.requests = "pass"
        wait_until(lambda: status()["tokens"] == 0)
        assert total(root.url, CounterMap) == {"a": 1, "x": 1}
