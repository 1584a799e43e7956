"""After a server is lost, every server and reader agrees with the roots."""

import operator

import pytest
from processes import PATIENCE, wait_until
from serving import add, total

import handoff
from handoff.monoids import Count, MapOf


def watching(url):
    return handoff.connect(url, handoff.Counter, timeout=PATIENCE, watch=True, refresh_every=0.02)


def test_a_restored_root_is_read_at_every_tier(servers, serve, command, tmp_path):
    root = servers.start(name="old")
    edge = serve("edge", tier=1, peers=[root.url])
    top = serve("top", tier=2, peers=[edge.url])
    add(root.url, 1)
    handoff.backup(root.data, tmp_path / "saved")
    add(root.url, 5)
    with (
        watching(top.url) as watcher,
        handoff.connect(root.url, handoff.Counter, timeout=PATIENCE) as direct,
    ):
        direct.refresh()
        wait_until(lambda: (watcher.value, direct.value) == (6, 6))
        root.kill()
        handoff.restore(tmp_path / "saved", tmp_path / "new.db", id="new")
        serve("new", listen=root.url)
        for url in (root.url, edge.url):
            assert command("forget", "--server", url, "old")[0] == 0
        add(root.url, 3)
        direct.refresh()
        assert [direct.value, total(root.url), total(edge.url), total(top.url)] == [4] * 4
        wait_until(lambda: watcher.value == 4)


@pytest.mark.parametrize("edge_is_down", [False, True])
def test_a_root_that_is_only_forgotten_is_no_longer_read(serve, proxy, command, edge_is_down):
    kept = serve("kept")
    between = proxy(kept.url)
    lost = serve("lost", peers=[between.url])
    add(lost.url, 1)
    wait_until(lambda: total(kept.url) == 1)
    between.requests = "cut"
    between.cut()
    add(lost.url, 5)
    to_kept = proxy(kept.url)
    to_kept.requests = "cut"
    edge = serve("edge", tier=1, peers=[lost.url, to_kept.url])
    front = proxy(edge.url)
    with watching(front.url) as watcher:
        wait_until(lambda: watcher.value == 6)
        lost.close()
        if edge_is_down:
            edge.close()
        wait_until(lambda: command("forget", "--server", kept.url, "lost")[0] == 0)
        to_kept.requests = "pass"
        if edge_is_down:
            front.target = serve("edge", tier=1, peers=[kept.url]).url
        add(kept.url, 3)
        wait_until(lambda: watcher.value == 4)


def test_an_empty_root_at_the_same_url_is_read_as_empty(serve, proxy):
    old = serve("old")
    address = proxy(old.url)
    edge = serve("edge", tier=1, peers=[address.url])
    add(old.url, 6)
    with watching(edge.url) as far, watching(address.url) as near:
        wait_until(lambda: (far.value, near.value) == (6, 6))
        old.close()
        new = serve("new")
        address.target = new.url
        add(new.url, 3)
        wait_until(lambda: (far.value, near.value) == (3, 3))


def test_a_backup_from_before_an_erasure_gives_way_to_another_root(serve, tmp_path, caplog):
    # Not declared monotone, so that the map is stored and sent whole.
    kind = MapOf(handoff.Monoid("plain", zero=0, plus=operator.add, join=max))
    kept = serve("kept", kind)
    old = serve("old", kind, peers=[kept.url])
    add(old.url, {"alice": 5, "bob": 1}, kind)
    add(kept.url, {"alice": 2}, kind)
    wait_until(lambda: total(old.url, kind) == {"alice": 7, "bob": 1})
    handoff.backup(tmp_path / "old.db", tmp_path / "saved")
    handoff.erase(kept.url, keys=["alice"], timeout=PATIENCE)
    add(old.url, {"alice": 1}, kind)
    wait_until(lambda: total(kept.url, kind) == {"alice": 1, "bob": 1})
    old.close()
    handoff.restore(tmp_path / "saved", tmp_path / "new.db", kind=kind, id="new")
    new = serve("new", kind, peers=[kept.url])
    add(new.url, {"bob": 1}, kind)
    for server in (new, kept):
        wait_until(lambda url=server.url: total(url, kind) == {"alice": 1, "bob": 2})
    assert "only in the backup" in caplog.text


def test_an_erasure_waits_for_a_peer_that_was_never_reached(serve, proxy):
    kind = MapOf(Count())
    root = serve("root", kind)
    add(root.url, {"alice": 1, "bob": 1}, kind)
    link = proxy(root.url)
    link.requests = "cut"
    fresh = serve("fresh", kind, peers=[link.url])
    with pytest.raises(TimeoutError, match="a peer that fresh has yet to meet"):
        handoff.erase(fresh.url, keys=["alice"], timeout=0.5)
    link.requests = "pass"
    wait_until(lambda: total(root.url, kind) == {"bob": 1})
