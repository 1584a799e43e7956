"""Forgotten clients and abandoned slots on real servers: a flush confirms only what is counted."""

import asyncio
import pickle

import pytest
from processes import PATIENCE, wait_until
from serving import strand_a_token, total

import handoff
from handoff import Counter, InDoubt, Tuning


def strand(server, link, **options):
    """Return a client that has made a token of 1,000 for the server, and is cut off."""
    client = strand_a_token(server, link, 1000, **options)
    wait_until(lambda: not server.status()["clients"])
    return client


def test_a_forgotten_client_returns_and_is_counted(serve, proxy, command):
    root = serve("root")
    link = proxy(root.url)
    with strand(root, link) as client:
        assert command("forget", "--server", root.url, client.id)[0] == 0
        status = root.status()
        assert [status[key] for key in ("slots", "parked", "forgotten_slots")] == [0, 1, 1]
        link.requests = "pass"
        client.flush()
        assert (total(root.url), root.status()["forgotten_slots"]) == (1000, 0)


@pytest.fixture
def edge(serve):
    """A server of tier 1, and its root."""
    root = serve("root")
    server = serve("edge", tier=1, peers=[root.url])
    wait_until(lambda: server.status()["peers"])
    return server, root


@pytest.fixture
def abandoned(edge, proxy, tmp_path):
    """A root, and the file of a client whose slot at another server was abandoned."""
    server, root = edge
    data = tmp_path / "client"
    with pytest.raises(handoff.FlushTimeout):
        strand(server, proxy(server.url), data=data).close(timeout=0)
    status = handoff.drain(server.url, abandon_idle=True, timeout=PATIENCE)
    assert (status["phase"], status["forgotten_slots"]) == ("retired", 1)
    return root, data


def test_a_drain_names_the_way_out_and_its_cost(serve, edge, proxy, command):
    server, root = edge
    link = proxy(server.url)
    client = strand(server, link)
    server.close()
    server = serve("edge", tier=1, peers=[root.url], tuning=Tuning(park_after=0.02))
    wait_until(lambda: server.status()["parked"] == 1)
    status, _, err = command("drain", "--server", server.url, "--timeout", "0.2")
    assert (status, "parked slots: 1" in err, "--abandon-idle" in err) == (1, True, True)
    status, out, _ = command("drain", "--server", server.url, "--abandon-idle")
    assert status == 0
    assert out.startswith("edge has drained, and abandons 1 slot. That may lose at most one token")

    link.target, link.requests = root.url, "pass"
    client.incr(5)
    with pytest.raises(InDoubt, match=r"may or may not have been counted.*: 1000") as raised:
        client.flush()
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), copy.value, str(copy)) == (InDoubt, 1000, str(raised.value))
    client.refresh()
    assert (client.value, client.pending) == (5, 0)
    client.close()


def test_to_forget_each_idle_client_ends_a_drain_with_parked_slots(serve, edge, proxy, command):
    server, root = edge
    link = proxy(server.url)
    client = strand(server, link)
    server.close()
    server = serve("edge", tier=1, peers=[root.url], tuning=Tuning(park_after=0.02))
    wait_until(lambda: server.status()["parked"] == 1)
    assert server.status()["idle_clients"] == []
    command("forget", "--server", server.url, "parked-slots")
    assert server.status()["awaited_parked"] == 1  # the name means nothing before a drain
    assert command("drain", "--server", server.url, "--no-wait")[0] == 0
    status, out, _ = command("forget", "--server", server.url, *server.status()["idle_clients"])
    assert (status, out.startswith("forgot parked-slots: dropped slots 1,")) == (0, True)
    assert handoff.drain(server.url, timeout=PATIENCE)["forgotten_slots"] == 1
    link.target, link.requests = root.url, "pass"
    with pytest.raises(InDoubt, match="1000"):
        client.close()


@pytest.mark.parametrize("wait", ["flush", "refresh", "close"])
def test_each_wait_reports_a_doubt_and_only_once(abandoned, wait):
    root, data = abandoned
    with handoff.connect(root.url, Counter, data=data, timeout=PATIENCE) as client:
        with pytest.raises(InDoubt) as raised:
            getattr(client, wait)()
        assert raised.value.value == 1000
    with handoff.connect(root.url, Counter, data=data, timeout=PATIENCE) as client:
        client.incr(1)
    assert total(root.url) == 1


def test_a_doubt_is_migrated_with_its_file(abandoned):
    root, data = abandoned
    client = handoff.connect(root.url, Counter, data=data, timeout=PATIENCE)
    wait_until(lambda: client.pending == 0)
    client._abandon()
    client._work.join()
    root.close()
    wider = handoff.monoids.Record(jobs=Counter, hits=Counter)
    handoff.migrate(data, new=wider, into="hits")
    with handoff.connect(root.url, wider, data=data) as again, pytest.raises(InDoubt) as raised:
        again.flush()
    assert raised.value.value == {"jobs": 0, "hits": 1000}


def test_a_doubt_outlasts_a_stop_before_it_was_reported(abandoned):
    root, data = abandoned
    client = handoff.connect(root.url, Counter, data=data, timeout=PATIENCE)
    wait_until(lambda: client.pending == 0)
    client._abandon()
    client._work.join()
    root.close()

    async def flush_twice():
        async with await handoff.connect_async(root.url, Counter, data=data) as again:
            with pytest.raises(InDoubt) as raised:
                await again.flush()
            await again.flush()
            return raised.value.value

    assert asyncio.run(flush_twice()) == 1000


def test_the_add_command_fails_on_a_doubt(abandoned, command):
    root, data = abandoned
    add = ["add", "--server", root.url, "--data", data, "2"]
    status, _, err = command(*add)
    assert (status, "1000" in err, "New events taken: 1." in err) == (1, True, True)
    assert (command(*add)[0], total(root.url)) == (0, 4)


def test_a_connected_client_is_not_abandoned(edge, proxy):
    server, root = edge
    link = proxy(server.url)
    with handoff.connect(link.url, Counter, timeout=PATIENCE) as client:
        client.refresh()
        link.replies = "hold"
        client.incr(7)
        wait_until(lambda: server.status()["slots"] == 1)
        with pytest.raises(TimeoutError, match="slots: 1"):
            handoff.drain(server.url, abandon_idle=True, timeout=0.3)
        link.replies = "pass"
    assert handoff.drain(server.url, timeout=PATIENCE)["forgotten_slots"] == 0
    assert total(root.url) == 7
