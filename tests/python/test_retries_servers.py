"""A queue that repeats its jobs, and a billing run, on real servers."""

import collections
import contextlib
import random
import threading

import pytest
from processes import PATIENCE, wait_until

import handoff
from handoff.monoids import Count, MapOf, Once, Resettable, Window


@pytest.fixture
def connect():
    with contextlib.ExitStack() as stack:
        yield lambda url, kind: stack.enter_context(handoff.connect(url, kind, timeout=PATIENCE))


def settled(clients):
    """Wait until every server has passed on what was flushed to it, and return the value."""

    def agree():
        for client in clients:
            client.refresh()
        return all(client.value == clients[0].value for client in clients)

    wait_until(agree, "the servers to agree")
    return clients[0].value


def test_jobs_delivered_twice_count_once_in_bounded_state(servers, tmp_path, connect):
    source = "from handoff.monoids import *\nkind = Window(Once(MapOf(Count())), 3)\n"
    (tmp_path / "jobs.py").write_text(source)
    kind = Window(Once(MapOf(Count())), 3)
    root = servers.plan("jobs:kind").launch()
    edges = [servers.plan("jobs:kind", tier=1, peers=[root.url]).launch() for _ in range(2)]
    for server in (root, *edges):
        server.ready()
    workers = [connect(edge.url, kind) for edge in edges * 2]
    draw = random.Random(1)
    late, sizes, expected = [], [], {}
    for hour in range(10, 16):
        jobs = [(hour, 1000 * hour + n, draw.choice("abc"), draw.randint(1, 9)) for n in range(100)]
        expected[hour] = collections.Counter()
        for _, _, user, amount in jobs:
            expected[hour][user] += amount
        # Each job goes through one server now, and through the other an hour later.
        for first, batch in enumerate((jobs, late)):
            for made, job, user, amount in batch:
                workers[(job + first) % 4].record({made: {(job, str(job))[first]: {user: amount}}})
        late = jobs
        if hour == 13:
            edges[0].kill()
            edges[0].start()
        for worker in workers:
            worker.flush()
        value = settled(workers)
        live = {made: expected[made] for made in range(max(10, hour - 2), hour + 1)}
        assert kind.read(value).buckets == live
        sizes.append(len(kind.to_bytes(value)))
    assert max(sizes) == sizes[2]

    reader = connect(edges[1].url, kind)
    reader.refresh(["a"])
    assert kind.read(reader.read(["a"])).total == {"a": sum(hour["a"] for hour in live.values())}


def test_periods_closed_under_load_bill_each_update_once(serve, connect):
    usage = Resettable(MapOf(Count()))
    root = serve(kind=usage)
    urls = [serve(kind=usage, tier=1, peers=[root.url]).url for _ in range(2)]
    made = [collections.Counter() for _ in urls]
    stop, flushed = threading.Event(), threading.Semaphore(0)

    def work(index):
        draw = random.Random(index)
        with handoff.connect(urls[index], usage, timeout=PATIENCE) as client:
            while not stop.is_set():
                for _ in range(20):
                    customer, amount = f"c{draw.randrange(30)}", draw.randint(1, 9)
                    client.record({customer: amount})
                    made[index][customer] += amount
                client.flush()
                flushed.release()

    bills = []  # each with its reset, as one transaction would store them

    def close_period(url, crash=False):
        last = usage.from_bytes(bills[-1][1]) if bills else usage.zero
        with handoff.connect(url, usage, timeout=PATIENCE) as biller:
            biller.refresh()
            reset = usage.reset(usage.plus(biller.value, last))
            bills.append((usage.closed(reset, since=last), usage.to_bytes(reset)))
            if not crash:
                biller.add(reset)

    threads = [threading.Thread(target=work, args=[index]) for index in range(2)]
    for thread in threads:
        thread.start()
    try:
        for period in range(8):
            while flushed.acquire(blocking=False):
                pass
            assert flushed.acquire(timeout=PATIENCE)
            close_period(urls[period % 2], crash=period % 3 == 1)
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    everything = sum(made, collections.Counter())
    readers = [connect(url, usage) for url in urls]
    wait_until(lambda: settled(readers).total == everything, "every update to reach the root")
    close_period(urls[0])

    assert sum(bool(amounts) for amounts, _ in bills) > 4
    assert sum((collections.Counter(b) for b, _ in bills), collections.Counter()) == everything
    wait_until(lambda: usage.read(settled(readers)) == {}, "the last reset to clear the rest")


def test_a_reset_of_selected_keys_leaves_the_others(start_root, connect):
    usage = Resettable(MapOf(Count()))
    url = start_root(usage)
    writer, biller = connect(url, usage), connect(url, usage)
    for _ in range(2):
        writer.record({"ann": 5, "bo": 7})
        writer.flush()
        biller.refresh(["ann"])
        assert usage.read(biller.read(["ann"])) == {"ann": 5}
        biller.add(usage.reset(biller.read(["ann"])))
        biller.flush()
    writer.refresh()
    assert usage.read(writer.value) == {"bo": 14}
