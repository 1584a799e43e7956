"""Real servers that are migrated one at a time, while clients of both types go on."""

import concurrent.futures
import subprocess
import threading

import pytest
from processes import PATIENCE, wait_until
from release.test_programs import RELEASE_PROGRAM, ROOT, require_release
from serving import add, total

import handoff
from handoff.monoids import Count, MapOf, Record

OLD = handoff.CounterMap
NEW = Record(jobs=Count(), hits=MapOf(Count()))


def test_a_cluster_migrates_under_load(servers, tmp_path):
    (tmp_path / "later.py").write_text(
        "from handoff.monoids import *\nnew = Record(jobs=Count(), hits=MapOf(Count()))\n"
    )
    first, second = (servers.plan("counter-map") for _ in range(2))
    first.peers = [second.url]
    middle = servers.plan("counter-map", tier=1, peers=[first.url, second.url])
    cluster = [first, middle, second]
    for server in [each.launch() for each in cluster]:
        server.ready()
    stop = threading.Event()
    flushed = {"old": 0, "old too": 0, "new": 0}

    def work(name, kind, urls):
        number = 0
        with handoff.connect(urls, kind, timeout=PATIENCE) as client:
            while not stop.wait(0.01):
                number += 1
                client.record(name if kind is OLD else {"jobs": 1, "hits": {name: 1}})
                if number % 5 == 0:
                    client.flush()
                    flushed[name] += 1
        return number

    with concurrent.futures.ThreadPoolExecutor() as pool:
        try:
            jobs = {
                "old": pool.submit(work, "old", OLD, [middle.url, first.url]),
                "old too": pool.submit(work, "old too", OLD, [first.url, second.url]),
            }
            for server in cluster:
                server.kill()
                handoff.migrate(server.data, new=NEW, into="hits")
                server.kind = "later:new"
                server.start()
                if server is first:
                    jobs["new"] = pool.submit(work, "new", NEW, [first.url, middle.url])
                seen = dict(flushed)
                wait_until(lambda seen=seen: all(flushed[each] > seen[each] + 1 for each in seen))
        finally:
            stop.set()
        counts = {name: job.result() for name, job in jobs.items()}
    for server in cluster:
        expected = {"jobs": counts["new"], "hits": counts}
        wait_until(lambda url=server.url, expected=expected: total(url, NEW) == expected)
        assert total(server.url, OLD) == counts
    assert "is migrated too" in first.log.read_text()


def test_a_migration_that_was_undone_keeps_no_servers_apart(serve, tmp_path):
    plain, wider = Record(a=Count()), Record(a=Count(), b=Count())
    for name in "r", "s":
        with serve(name, plain) as server:
            add(server.url, {"a": 1}, plain)
    handoff.migrate(tmp_path / "r.db", new=wider)
    handoff.migrate(tmp_path / "r.db", new=plain, drop="b")
    for name in "r", "s":
        handoff.migrate(tmp_path / f"{name}.db", new=wider)
    r = serve("r", wider)
    s = serve("s", wider, peers=[r.url])
    fresh = serve("fresh", wider, peers=[r.url, s.url])
    wait_until(lambda: total(fresh.url, wider) == {"a": 2, "b": 0})
    with pytest.raises(handoff.MonoidMismatch):
        add(fresh.url, {"a": 1}, plain)


def test_an_erasure_reaches_a_server_that_was_migrated_meanwhile(serve, tmp_path):
    with serve("r", OLD) as r:
        with serve("s", OLD, peers=[r.url]) as s:
            add(s.url, "alice", OLD)
            add(s.url, "bob", OLD)
            wait_until(lambda: len(total(r.url, OLD)) == 2)
        with pytest.raises(TimeoutError):
            handoff.erase(r.url, keys=["alice"], timeout=0.3)
    for name in "r", "s":
        handoff.migrate(tmp_path / f"{name}.db", new=NEW, into="hits")
    s = serve("s", NEW, peers=[serve("r", NEW).url])
    wait_until(lambda: total(s.url, NEW) == {"jobs": 0, "hits": {"bob": 1}})


def test_a_released_client_is_counted_and_answered(serve, tmp_path):
    require_release(ROOT, [RELEASE_PROGRAM])
    with serve("r", OLD) as server:
        add(server.url, "a", OLD)
    handoff.migrate(tmp_path / "r.db", new=NEW, into="hits")
    url = serve("r", NEW).url
    command = [RELEASE_PROGRAM, "client", "counter-map", f"server={url}", "add=a", "add=b"]
    assert subprocess.check_output(command, text=True, timeout=PATIENCE) == '{"a": 2, "b": 1}\n'
    assert total(url, NEW) == {"jobs": 0, "hits": {"a": 2, "b": 1}}
