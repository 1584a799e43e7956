"""A client's updates, reads and waits, against real servers."""

import asyncio
import collections
import concurrent.futures
import contextlib
import copy
import enum
import gc
import itertools
import logging
import math
import operator
import pickle
import sys
import threading
import weakref

import pytest
from processes import PATIENCE, wait_until
from serving import total

import handoff
from handoff._runtime.loop import Loop
from handoff.monoids import Count, MapOf

SMALL = handoff.Tuning(max_pending_bytes=2000, page_bytes=500)
TAGS = handoff.Monoid("tags", zero=frozenset(), plus=operator.or_, join=operator.or_, monotone=True)


class Colour(str, enum.Enum):
    RED = "red"


class Index:
    def __index__(self):
        return 4


@pytest.fixture
def offline(proxy):
    """Makes clients that can reach no server until `offline.link.target` is set."""
    made = []

    def connect(kind, **options):
        made.append(handoff.connect(connect.link.url, kind, timeout=PATIENCE, **options))
        return made[-1]

    connect.link = proxy()
    yield connect
    for client in made:
        with contextlib.suppress(handoff.FlushTimeout):
            client.close(0)


def test_the_manuals_example(start_root):
    with handoff.connect([start_root(handoff.CounterMap)], handoff.CounterMap) as hits:
        hits.incr("/home")
        hits.flush(timeout=PATIENCE)
        assert hits.pending == {}
        hits.refresh(keys=["/home"], timeout=PATIENCE)
        assert hits["/home"] == 1
    assert hits.closed
    assert hits["/home"] == 1


def test_every_way_to_give_an_amount(offline):
    stock = offline(handoff.PNCounter)
    stock.incr()
    stock.incr(2**63)
    stock.incr(amount=20)
    stock.incr(Index())
    stock.incr(0)
    stock.decr(2**63)
    stock.decr()
    stock.decr(amount=300)
    stock.add(-4000)
    assert stock.pending == -4276


def test_every_way_to_give_a_key(offline):
    hits = offline(handoff.CounterMap)
    hits.incr("a")
    hits.incr("a", 2)
    hits.incr("a", amount=3)
    hits.incr(key="a")
    hits.incr(amount=Index(), key="a")
    hits.incr("never", 0)
    hits.incr(Colour.RED)
    hits.incr("日本")
    hits.incr("x" * 4095)
    hits.add("")
    hits.incr_many(["a", Colour.RED, "".join(["日", "本"])])
    hits.incr_many(key for key in "bb")
    hits.incr_many(keys=("b",))
    hits.incr_many(collections.Counter(b=10, never=0))
    hits.incr_many([])
    assert hits.pending == {"a": 12, "b": 13, "red": 2, "日本": 2, "x" * 4095: 1, "": 1}


def broken_keys():
    yield "a"
    raise KeyError


@pytest.mark.parametrize(
    ("update", "error"),
    [
        (lambda c: c.incr(), TypeError),
        (lambda c: c.incr(amount=1), TypeError),
        (lambda c: c.incr(1), TypeError),
        (lambda c: c.incr(b"a"), TypeError),
        (lambda c: c.incr("a", 0.5), TypeError),
        (lambda c: c.incr("a", True), TypeError),
        (lambda c: c.incr("a", 1, 1), TypeError),
        (lambda c: c.incr("a", by=1), TypeError),
        (lambda c: c.incr("a", 1, amount=1), TypeError),
        (lambda c: c.incr("a", -1), ValueError),
        (lambda c: c.incr("a", 2**64), OverflowError),
        (lambda c: c.incr("\ud800"), ValueError),
        (lambda c: c.incr("x" * 4096), ValueError),
        (lambda c: c.incr("é" * 2048), ValueError),
        (lambda c: c.incr_many("ab"), TypeError),
        (lambda c: c.incr_many(5), TypeError),
        (lambda c: c.incr_many(["a", None]), TypeError),
        (lambda c: c.incr_many(["a", "\ud800"]), ValueError),
        (lambda c: c.incr_many(iter(["a", "x" * 4096])), ValueError),
        (lambda c: c.incr_many({"a": 1, "b": -1}), ValueError),
        (lambda c: c.incr_many(broken_keys()), KeyError),
    ],
)
def test_a_bad_update_is_refused_at_the_call_and_changes_nothing(offline, update, error):
    hits = offline(handoff.CounterMap)
    hits.incr("a")
    with pytest.raises(error):
        update(hits)
    assert hits.pending == {"a": 1}


@pytest.mark.parametrize(
    ("amount", "error"),
    [(-1, ValueError), (2**64, OverflowError), (0.5, TypeError), (True, TypeError)],
)
def test_a_bad_amount_is_refused(offline, amount, error):
    clicks = offline(handoff.Counter)
    with pytest.raises(error):
        clicks.incr(amount)
    assert clicks.pending == 0


def test_a_buffered_count_saturates_and_does_not_wrap(offline):
    clicks = offline(handoff.Counter)
    for _ in range(3):
        clicks.incr(2**63 - 1)
    with pytest.raises(handoff.FlushTimeout, match="overflow") as caught:
        clicks.flush(0)
    assert caught.value.pending is None


def test_steady_updates_enter_no_python_frame(offline):
    clicks, hits = offline(handoff.Counter), offline(handoff.CounterMap)
    pages = offline(MapOf(Count()))
    frames = []
    sys.setprofile(lambda frame, event, _: event == "call" and frames.append(frame.f_code.co_name))
    clicks.incr(), hits.incr("a"), hits.incr("b", amount=2), hits.incr_many(["a"])
    hits.record("a"), hits.incr(amount=3, key="c"), pages.record({"a": 1})
    bool(hits)  # this one is Python, which shows that frames are seen
    sys.setprofile(None)
    assert frames[0] == "__bool__"


@pytest.mark.parametrize("many", [False, True])
def test_a_full_client_refuses_updates_and_keeps_those_it_took(offline, start_root, tmp_path, many):
    hits = offline(handoff.CounterMap, tuning=SMALL, data=tmp_path / "client.db")
    taken = {}
    for key in map(str, range(2000)):
        with contextlib.suppress(handoff.TooMuchPending):
            hits.incr_many([key]) if many else hits.incr(key)
            taken[key] = 1
    assert 100 < len(taken) < 1000
    with pytest.raises(handoff.FlushTimeout) as caught:
        hits.close(0)
    assert caught.value.pending == taken

    hits = offline(handoff.CounterMap, tuning=SMALL, data=tmp_path / "client.db")
    offline.link.target = url = start_root(handoff.CounterMap, tuning=SMALL)
    hits.flush()
    hits.incr("more")
    hits.close()
    assert total(url, handoff.CounterMap, tuning=SMALL) == {**taken, "more": 1}


def test_a_close_with_no_time_still_stores_the_latest_updates(offline, tmp_path, monkeypatch):
    monkeypatch.setattr("handoff._runtime.driver._LINGER_SECONDS", 3600)
    clicks = offline(handoff.Counter, data=tmp_path / "client.db")
    clicks.incr()
    wait_until(lambda: '"pending_text": "1"' in clicks._session.host.status())
    clicks.incr(6)
    with pytest.raises(handoff.FlushTimeout, match="7 pending, and it is kept"):
        clicks.close(0)
    assert offline(handoff.Counter, data=tmp_path / "client.db").pending == 7


def test_a_counter_never_fills_up(offline):
    clicks = offline(handoff.Counter, tuning=SMALL, watch=True)
    for count in range(1, 3000):
        clicks.incr()
        assert clicks.value == count


@pytest.mark.parametrize("kind", [handoff.CounterMap, TAGS], ids=["buffered", "python"])
def test_threads_share_a_client_and_lose_nothing_when_it_closes(start_root, kind):
    url = start_root(kind)
    client = handoff.connect(url, kind, watch=True, refresh_every=0.01, timeout=PATIENCE)
    counts = collections.Counter()

    def work(name):
        with contextlib.suppress(handoff.ClientClosed):
            while True:
                if kind is TAGS:
                    client.add(frozenset([f"{name}{counts[name]}"]))
                else:
                    client.incr(name)
                counts[name] += 1
                if counts[name] % 20 == 0:
                    assert len(client.value) > 0
                    client.flush()

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        workers = [pool.submit(work, name) for name in "abcd"]
        wait_until(
            lambda: all(counts[name] > 60 for name in "abcd") or any(w.done() for w in workers)
        )
        client.close()
    assert [worker.result() for worker in workers] == [None] * 4
    tags = {f"{name}{n}" for name in counts for n in range(counts[name])}
    assert total(url, kind) == (tags if kind is TAGS else counts)


def test_updates_arrive_without_a_flush_and_an_idle_client_sleeps(start_root):
    url = start_root(handoff.Counter)
    with handoff.connect(url, handoff.Counter) as clicks:
        loop = clicks._session._loop
        for count in (1, 2):
            clicks.incr()
            wait_until(lambda count=count: total(url, handoff.Counter) == count)
            wait_until(lambda: not loop._scheduled, "a loop with no timer")


def test_only_what_was_fetched_can_be_read(start_root):
    url = start_root(handoff.CounterMap)
    with handoff.connect(url, handoff.CounterMap, timeout=PATIENCE) as writer:
        writer.incr_many(["/a/1", "/a/2", "/b", "/c"])
    with handoff.connect(url, handoff.CounterMap, timeout=PATIENCE) as hits:
        assert hits
        hits.refresh(["/b", "/absent"], prefix="/a/")
        hits.incr("/b")
        assert (hits["/a/1"], hits["/b"], hits["/absent"], "/a/3" in hits) == (1, 2, 0, False)
        assert hits.read(prefix="/a/") == {"/a/1": 1, "/a/2": 1}
        for read in (lambda: hits["/c"], lambda: hits.value, lambda: len(hits), hits.items):
            with pytest.raises(handoff.NotFetched):
                read()
        hits.refresh()
        assert list(hits) == ["/a/1", "/a/2", "/b", "/c"]


def test_a_watch_is_readable_at_once_and_follows_others(offline, start_root):
    kind = MapOf(Count())
    watcher = offline(kind, watch=["a"], refresh_every=0.01)
    watcher.add({"a": 1})
    assert watcher.read(["a"]) == {"a": 1}
    offline.link.target = url = start_root(kind)
    with handoff.connect(url, kind, timeout=PATIENCE) as writer:
        writer.add({"a": 2, "b": 1})
    wait_until(lambda: watcher.read(["a"]) == {"a": 3})
    with pytest.raises(handoff.NotFetched):
        watcher.read(["b"])


def test_a_flush_that_timed_out_says_why_and_can_be_retried(offline, start_root):
    clicks = offline(handoff.Counter)
    clicks.incr(7)
    wait_until(lambda: clicks.problems)
    for wait in (clicks.flush, clicks.refresh):
        with pytest.raises(TimeoutError, match=f"7 is pending; {offline.link.url}: ") as caught:
            wait(timeout=0.01)
        error = pickle.loads(pickle.dumps(caught.value))
        assert (type(error), error.pending, len(error.problems)) == (handoff.FlushTimeout, 7, 1)
    offline.link.target = start_root(handoff.Counter)
    clicks.refresh(timeout=math.inf)
    assert (clicks.value, clicks.pending, clicks.problems) == (7, 0, ())


def test_a_refresh_without_a_root_says_that_the_updates_are_safe(serve, servers):
    server = serve(tier=1, peers=[servers.plan().url])
    with handoff.connect(server.url, handoff.Counter, timeout=PATIENCE) as clicks:
        clicks.incr(7)
        clicks.flush()
        with pytest.raises(handoff.FlushTimeout) as caught:
            clicks.refresh(timeout=0.01)
    assert str(caught.value) == "the updates are safe, but no root's value came in 0.01 s"
    assert caught.value.pending == 0


def test_a_close_does_not_blame_a_stalled_server_for_its_own_hanging_up(offline, start_root):
    offline.link.target = start_root(handoff.Counter)
    clicks = offline(handoff.Counter)
    clicks.refresh(timeout=PATIENCE)
    offline.link.requests = "hold"
    clicks.incr(7)
    with pytest.raises(handoff.FlushTimeout, match=r"lost; no server has confirmed it$") as caught:
        clicks.close(0.05)
    assert caught.value.problems == clicks.problems == ()


@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")
@pytest.mark.parametrize("durable", [False, True])
def test_a_client_whose_loop_fails_says_so_and_takes_no_more(
    proxy, tmp_path, monkeypatch, caplog, durable
):
    fail = threading.Event()

    def run(loop, work):
        assert durable or fail.wait(PATIENCE)
        work.close()
        raise RuntimeError("no loop today")

    url, data = proxy().url, tmp_path / "client.db" if durable else None
    with monkeypatch.context() as patch:
        patch.setattr(Loop, "run", run)
        clicks = handoff.connect(url, handoff.Counter, data=data)
        if not durable:
            clicks.incr(7)
            flush = clicks._begin_flush(math.inf)
            fail.set()
            with pytest.raises(handoff.ClientClosed):
                flush.result()
        clicks._work.join()
    assert "the client has stopped: no loop today" in caplog.text
    assert ("stopped with 7 pending" in caplog.text) != durable
    for use in (clicks.incr, clicks.flush, clicks.refresh):
        with pytest.raises(handoff.ClientClosed, match="no loop today"):
            use()
    with pytest.raises(RuntimeError, match="no loop today"):
        clicks.close()
    handoff.connect(url, handoff.Counter, data=data).close()  # the file is free


def test_a_client_whose_data_file_is_deleted_says_so_and_takes_no_more(proxy, tmp_path, caplog):
    clicks = handoff.connect(proxy().url, handoff.Counter, data=tmp_path / "client.db")
    (tmp_path / "client.db").unlink()
    with contextlib.suppress(handoff.ClientClosed):  # its first commit may have come first
        clicks.incr()
    wait_until(lambda: "the client has stopped: cannot write" in caplog.text)
    with pytest.raises(handoff.ClientClosed, match="deleted or moved"):
        clicks.incr()
    with pytest.raises(handoff.StoreError, match="deleted or moved"):
        clicks.close()
    caplog.clear()
    freed = weakref.ref(clicks._session.host)
    del clicks
    wait_until(lambda: gc.collect() >= 0 and freed() is None)


def test_a_closed_client_refuses_work_and_frees_everything(start_root):
    with handoff.connect(start_root(handoff.CounterMap), handoff.CounterMap) as hits:
        hits.incr("a")
        thread = hits._work.thread
    hits.close()
    uses = [
        (hits.incr, "a"),
        (hits.add, "a"),
        (hits.incr_many, []),
        (hits.flush, 1),
        (hits.refresh, None),
    ]
    for method, argument in uses:
        with pytest.raises(handoff.ClientClosed):
            method(argument)
    assert not thread.is_alive()
    parts = [weakref.ref(part) for part in (hits, hits._session, hits._session.host)]
    del hits, uses, method
    wait_until(lambda: gc.collect() >= 0 and not any(part() is not None for part in parts))


def test_an_exception_inside_with_is_not_masked(proxy, caplog):
    def fail():
        with handoff.connect(proxy().url, handoff.Counter, timeout=0) as clicks:
            clicks.incr(7)
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert "closed with 7 pending, and it may be lost" in caplog.text


def test_a_data_file_serves_one_client_at_a_time(offline, tmp_path):
    path = tmp_path / "client.db"
    with pytest.raises(ValueError, match="between refreshes"):
        offline(handoff.Counter, data=path, watch=True, refresh_every=0)
    first = offline(handoff.Counter, data=path)
    with pytest.raises(handoff.StoreLocked):
        offline(handoff.Counter, data=path)
    first.close()
    with pytest.raises(handoff.MonoidMismatch):
        offline(handoff.CounterMap, data=path)
    assert offline(handoff.Counter, data=path).id != first.id


def test_a_monoid_that_fails_refuses_only_that_update(offline):
    capped = handoff.Monoid("capped", zero=0, plus=lambda x, y: bytes([x + y])[0], join=max)
    client = offline(capped)
    client.add(200)
    with pytest.raises(ValueError, match="range"):
        client.add(100)
    client.add(1)
    assert client.pending == 201


def test_a_log_handler_cannot_deadlock_the_client(offline):
    errors = []

    class Flushing(logging.Handler):
        def emit(self, record):
            try:
                wait_until(lambda: clients)[0].flush()
            except handoff.Error as error:
                errors.append(error)

    clients, handler = [], Flushing()
    logging.getLogger("handoff").addHandler(handler)
    try:
        clients.append(offline(handoff.Counter))
        assert isinstance(wait_until(lambda: errors)[0], handoff.Busy)
    finally:
        logging.getLogger("handoff").removeHandler(handler)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"watch": "key"}, TypeError, "watch must be"),
        ({"watch": [1]}, TypeError, "must be a str"),
        ({"refresh_every": 1}, ValueError, "needs watch"),
        ({"timeout": -1}, ValueError, "0 or more"),
        ({"timeout": math.nan}, ValueError, "0 or more"),
        ({"timeout": "1"}, TypeError, "number of seconds"),
        ({"token": b"x"}, TypeError, "must be a str"),
        ({"date": "x"}, TypeError, r"connect\(\) got an unexpected keyword argument 'date'"),
    ],
)
def test_bad_options(proxy, options, error, words):
    with pytest.raises(error, match=words):
        handoff.connect(proxy().url, handoff.Counter, **options)


def test_a_client_needs_a_server_and_cannot_be_copied(offline):
    with pytest.raises(ValueError, match="needs a server"):
        handoff.connect([], handoff.Counter)
    with pytest.raises(ValueError, match="at most 10,000"):
        handoff.connect(itertools.repeat(offline.link.url), handoff.Counter)
    for name in ("listen", "peers"):
        with pytest.raises(ValueError, match=f"{name} may have at most 10,000"):
            handoff.Server(handoff.Counter, "data", **{name: itertools.repeat(offline.link.url)})
    with pytest.raises(ValueError, match="watch may have at most"):
        offline(handoff.CounterMap, watch=itertools.repeat("k"))
    with pytest.raises(TypeError, match="let each process connect"):
        copy.copy(offline(handoff.Counter))


def test_asyncio(start_root, proxy, tmp_path):
    url, link = start_root(handoff.CounterMap), proxy()

    async def main():
        hits = await handoff.connect_async(link.url, handoff.CounterMap, data=tmp_path / "c.db")
        hits.incr("a")
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(hits.flush(math.inf), 0.01)
        with pytest.raises(handoff.FlushTimeout):
            await hits.close(0)
        link.target = url
        async with handoff.connect_async(
            link.url, handoff.CounterMap, data=tmp_path / "c.db", timeout=PATIENCE
        ) as hits:
            hits.incr("a")
            await asyncio.gather(hits.flush(), hits.refresh(["a"]), hits.refresh(["b"]))
            assert (hits["a"], hits["b"]) == (2, 0)
            hits.incr("b")

    asyncio.run(main())
    assert total(url, handoff.CounterMap) == {"a": 2, "b": 1}


def test_a_cancelled_close_still_delivers(start_root, proxy):
    url, link = start_root(handoff.Counter), proxy()

    async def main():
        clicks = await handoff.connect_async(link.url, handoff.Counter)
        clicks.incr(3)
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(clicks.close(PATIENCE), 0.01)

    asyncio.run(main())
    link.target = url
    wait_until(lambda: total(url, handoff.Counter) == 3)


@pytest.mark.parametrize("size", [31, 32, 33, 20_000])
def test_incr_many_counts_a_batch_of_any_size_or_none_of_it(offline, size):
    keys = [str(number % 5000) for number in range(size)]
    hits = offline(handoff.CounterMap)
    with pytest.raises(TypeError):
        hits.incr_many([*keys, None])
    hits.incr_many(iter(keys))
    assert hits.pending == collections.Counter(keys)
