"""`record` is `add(of(...))`: on replicas and clients, for any composition, and all or nothing."""

import asyncio
import collections
import concurrent.futures
import contextlib
import enum
import functools
import inspect
import math
import operator
import os
import random
import signal
import threading
import types
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from processes import PATIENCE
from serving import total

import handoff
from handoff import monoids
from handoff.monoids import Count, Histogram, MapOf, Quantiles, Record, SetUnion, Window

PAGES = MapOf(Record(views=Count(), latency=Histogram([1, 10])))
COUNTS = MapOf(Count())
SMALL = handoff.Tuning(max_pending_bytes=2000, page_bytes=500, max_key_bytes=100)
LENGTHS = handoff.Monoid("lengths", zero=0, plus=operator.add, join=max, of=len, monotone=True)


@pytest.fixture
def offline(proxy, monkeypatch):
    """Makes clients that reach no server, and whose updates stay in their buffers."""
    monkeypatch.setattr("handoff._runtime.driver._LINGER_SECONDS", 3600)
    url, made = proxy().url, []

    def connect(kind, **options):
        made.append(handoff.connect(url, kind, timeout=0, **options))
        return made[-1]

    yield connect
    for client in made:
        with contextlib.suppress(handoff.FlushTimeout):
            client.close()


@pytest.fixture(params=["replica", "client"])
def holder(request, offline):
    return handoff.Replica if request.param == "replica" else offline


def held(holder):
    return holder.pending if isinstance(holder, handoff.Client) else holder.value


class Number:
    """Runs a function in the middle of its conversion."""

    def __init__(self, number, meanwhile):
        self.number, self.meanwhile = number, meanwhile

    def __index__(self):
        self.meanwhile()
        return self.number


class Name(str, enum.Enum):
    A = "a"


NUMBERS = [0, 1, 7, -3, 0.5, -0.0, 1e9, np.float64(2.5), np.int8(4), Fraction(1, 3)]
ITEMS = ["", "alice", "é" * 40, b"alice", 7, 7.0, Name.A]
HISTOGRAM = Histogram([1, 10])
LEAVES = [
    (Count(), [0, 0, 1, 5, 2**40, 300.0, np.uint8(3)]),
    (HISTOGRAM, [*NUMBERS, math.inf, {2: 3}, {2: 0}, HISTOGRAM.of(5), HISTOGRAM.zero]),
    (Quantiles(), NUMBERS),
    (monoids.HyperLogLog(4), [*ITEMS, *range(30)]),
    (monoids.DecimalSum(), [0, 3, -3, "19.99", Decimal("-0.01")]),
    (monoids.FloatSum(), NUMBERS),
    (monoids.Moments(), NUMBERS),
    (monoids.Counts((2, 2)), [(0, 1), [1, 1], ((1, 0), (0, 2)), np.zeros((2, 2), "u8")]),
    (monoids.CountMin(width=8, depth=2), [*ITEMS, {"a": 3}]),
    (monoids.BloomFilter(capacity=10, error=0.1), ITEMS),
    (monoids.BottomK(2), ITEMS),
    (monoids.TopK(2), [(1, "a"), [2.5, 7], (1, b"a"), (0, "")]),
    (monoids.Latest(), [(1, "a"), (1, "b"), (0, 0)]),
    (monoids.Max(), [None, *NUMBERS]),
    (SetUnion(), ["a", "b", frozenset(), {"a", "c"}]),
    (handoff.PNCounter, [0, 4, -4]),
    (handoff.CounterMap, ["a", "b"]),
    (LENGTHS, ["", "abc"]),
]
KEYS = {
    str: ["", "a", Name.A, "日本", "k" * 50],
    int: [0, -1, 2**40, np.int64(0)],
    (str, bytes): [("a", b""), ("a", b"\xff\0"), ("", b"a")],
}


def compose(dice, depth):
    """A random type, and a function that draws its observations: one in fifty leaves is bad."""
    if depth == 0:
        kind, pool = dice.choice(LEAVES)
        return kind, lambda: dice.choice(pool if dice.random() > 0.02 else [math.nan, -1, "x", []])
    inner, draw = compose(dice, depth - 1)
    match dice.choice(["map", "record", "window"]):
        case "map":
            key = dice.choice(list(KEYS))
            kind, parts = MapOf(inner, key=key), [(each, draw) for each in KEYS[key]]
        case "record":
            other, draw_other = compose(dice, dice.randrange(depth))
            kind, parts = Record(a=inner, b=other), [("a", draw), ("b", draw_other)]
        case _:
            kind, parts = Window(inner, 3), [(number, draw) for number in (0, 1, 2, 3.0, 5)]

    def observe():
        form = dice.choice([dict] * 6 + [collections.OrderedDict, types.MappingProxyType])
        return form({key: each() for key, each in dice.sample(parts, dice.choice([0, 1, 1, 2, 2]))})

    return kind, observe


def outcome(call, *arguments):
    try:
        return call(*arguments)
    except (TypeError, ValueError, OverflowError) as error:
        return type(error), str(error)


@pytest.mark.parametrize("seed", range(6))
def test_it_gives_what_add_of_gives_and_the_same_errors(offline, seed):
    dice = random.Random(seed)
    for _ in range(25):
        kind, observe = compose(dice, dice.randint(1, 3))
        expected, replica = handoff.Replica(kind, "r"), handoff.Replica(kind, "r")
        client = offline(kind)
        for _ in range(40):
            seen = observe()
            result = outcome(lambda seen: expected.add(kind.of(seen)), seen)  # noqa: B023
            assert outcome(replica.record, seen) == result
            assert outcome(client.record, seen) == result
        assert replica.to_bytes() == expected.to_bytes()
        assert kind.to_bytes(client.pending) == kind.to_bytes(expected.value), kind


@pytest.mark.parametrize(("kind", "pool"), LEAVES)
def test_a_monoid_alone(holder, kind, pool):
    kind = kind.monoid if isinstance(kind, type) else kind
    recorder = holder(kind)
    for seen in pool:
        recorder.record(seen)
    assert held(recorder) == functools.reduce(kind.plus, map(kind.of, pool))


def test_a_plugins_observation_is_an_event(offline):
    for make in (lambda kind: kind(), offline):
        clicks, stock, hits = map(make, (handoff.Counter, handoff.PNCounter, handoff.CounterMap))
        clicks.record(3), clicks.incr(), stock.record(-3), stock.incr()
        hits.record("a"), hits.incr("a"), hits.add("b")
        assert (held(clicks), held(stock), held(hits)) == (4, -2, {"a": 2, "b": 1})


@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        ({"views": 1, "latency": math.nan}, ValueError, 'key "/z": field "latency": NaN'),
        ({"latency": 2, "views": -1}, ValueError, 'key "/z": field "views": .* negative'),
        ({"views": 0.5}, TypeError, 'key "/z": field "views": .* not whole'),
        ({"views": 2**64}, OverflowError, 'key "/z": field "views": '),
        ({"latency": 10**400}, OverflowError, 'key "/z": field "latency": int too large'),
        ({"latency": Quantiles().of(1)}, handoff.MonoidMismatch, 'key "/z": field "latency": '),
        ({"veiws": 1}, ValueError, 'key "/z": "veiws" is not a field'),
        (1, TypeError, 'key "/z": .* must be a mapping'),
    ],
)
def test_a_bad_field_in_the_last_key_changes_nothing_and_is_named(holder, bad, error, words):
    pages, good = holder(PAGES), {"/a": {"views": 1, "latency": 2}}
    pages.record(good)
    with pytest.raises(error, match=f"^{words}"):
        pages.record({**good, "/new": {"views": 1}, "/z": bad})
    pages.record(good)
    assert held(pages) == PAGES.of({"/a": {"views": 2, "latency": {2: 2}}})


def test_a_users_own_exception_passes_through(holder):
    raised = ValueError("mine")

    def fail():
        raise raised

    counts = holder(COUNTS)
    with pytest.raises(ValueError, match="mine") as caught:
        counts.record({"a": 1, "b": Number(1, fail)})
    assert (caught.value, str(raised), held(counts)) == (raised, "mine", {})


def test_a_python_part_cannot_record_less_than_zero(holder):
    sums = holder(MapOf(handoff.Monoid("sum", zero=0, plus=operator.add, join=max)))
    with pytest.raises(ValueError, match="at least zero"):
        sums.record({"a": 1, "b": -1})
    assert held(sums) == {}


@pytest.mark.parametrize(
    ("kind", "under"),
    [
        (COUNTS, lambda key: {key: 1}),
        (PAGES, lambda key: {"a": {"views": 1}, key: {"latency": 1}}),
        (Window(MapOf(COUNTS), 2), lambda key: {9: {"outer": {key: 1}}}),
        (Record(tags=SetUnion()), lambda key: {"tags": key}),
        (MapOf(handoff.CounterMap), lambda key: {"outer": key}),
        (COUNTS, lambda key: types.MappingProxyType({key: 1})),
    ],
)
def test_the_limit_on_keys_is_exactly_that_of_a_node(offline, kind, under):
    node = handoff.Node(kind, "n", 1, tuning=SMALL)
    recording, adding = offline(kind, tuning=SMALL), offline(kind, tuning=SMALL)
    results = set()
    for seen in (under("k" * size) for size in (1, 30, 60, *range(82, 103))):
        if len(kind.to_bytes(recording.pending)) > 800:  # stay clear of the other limit
            node = handoff.Node(kind, "n", 1, tuning=SMALL)
            recording, adding = offline(kind, tuning=SMALL), offline(kind, tuning=SMALL)
        result = outcome(node.add, kind.of(seen))
        assert outcome(recording.record, seen) == outcome(adding.add, kind.of(seen)) == result
        assert recording.pending == adding.pending == node.pending
        results.add(result is None)
    assert results == {True, False}


@pytest.mark.parametrize(
    ("kind", "draw"),
    [
        (PAGES, lambda n: {str(n): {"views": 1}}),
        (Quantiles(), lambda n: 1.1**n),
        (MapOf(Record(**{f"f{n}": Count() for n in range(200)})), lambda n: {str(n): {"f0": 1}}),
        (Window(SetUnion(), 10**6), lambda n: {n: "x" * 50}),
    ],
)
def test_a_full_client_refuses_and_delivers_what_it_took(offline, start_root, tmp_path, kind, draw):
    client, taken = offline(kind, tuning=SMALL, data=tmp_path / "client.db"), []
    with pytest.raises(handoff.TooMuchPending):  # noqa: PT012
        for seen in map(draw, range(3000)):
            client.record(seen)
            taken.append(seen)
    assert client.pending == kind.of_many(taken)
    assert 500 < len(kind.to_bytes(client.pending)) <= SMALL.max_pending_bytes
    with pytest.raises(handoff.FlushTimeout):
        client.close()
    url = start_root(kind, tuning=SMALL)
    assert total(url, kind, tuning=SMALL, data=tmp_path / "client.db") == kind.of_many(taken)


def test_a_large_observation_and_then_a_small_one(holder):
    counts, many = holder(COUNTS), dict.fromkeys(map(str, range(10_000)), 1)
    counts.record(many)
    counts.record({"0": 1})
    assert held(counts) == {**many, "0": 2}


def test_a_conversion_may_use_the_same_holder(holder):
    counts, seen = holder(COUNTS), []

    def meanwhile():
        counts.record({"a": 10, "inner": 1})
        seen.append(held(counts))

    counts.record({"first": 1})
    counts.record({"a": 1, "b": Number(2, meanwhile), "c": 3})
    assert seen == [{"first": 1, "a": 10, "inner": 1}]
    assert held(counts) == {"first": 1, "a": 11, "b": 2, "c": 3, "inner": 1}


def test_a_conversion_may_empty_its_own_dict(holder):
    counts, seen = holder(COUNTS), {"a": 1}
    seen.update({"".join(["b"] * 30): Number(1, seen.clear), "c": 1})
    with pytest.raises(RuntimeError, match="changed size"):
        counts.record(seen)
    assert held(counts) == {}


def test_a_flush_or_a_close_in_the_middle_takes_all_or_nothing(start_root):
    url = start_root(COUNTS)
    with handoff.connect(url, COUNTS, timeout=PATIENCE) as counts:
        counts.record({"a": 1, "b": Number(1, counts.flush)})
        with pytest.raises(handoff.ClientClosed):
            counts.record({"a": 10, "b": Number(10, counts.close)})
        for update in (counts.record, counts.add):
            with pytest.raises(handoff.ClientClosed):
                update({})
    assert total(url, COUNTS) == {"a": 1, "b": 1}


@pytest.mark.parametrize("part", [Count(), LENGTHS], ids=["buffered", "python"])
def test_threads_that_switch_in_the_middle(start_root, part):
    kind, turn = MapOf(Record(a=Count(), b=Count(), c=part)), threading.Barrier(3)
    seen = {"k": {"a": 1, "b": Number(2, lambda: turn.wait(PATIENCE))}}
    seen["k"]["c"] = "x" if part is LENGTHS else 1

    def work(_):
        for _ in range(100):
            client.record(seen)
            fields = client.value["k"]
            assert fields["b"] == 2 * fields["a"] == 2 * fields["c"]

    with (
        handoff.connect(start_root(kind), kind, watch=True, timeout=PATIENCE) as client,
        concurrent.futures.ThreadPoolExecutor(3) as pool,
    ):
        list(pool.map(work, range(3)))
        client.refresh()
        assert client.value == {"k": {"a": 300, "b": 600, "c": 300}}


@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
@pytest.mark.parametrize("method", ["record", "add"])
def test_a_fork_in_the_middle_counts_once_in_each_process(start_root, method):
    url, children = start_root(COUNTS), []
    with handoff.connect(url, COUNTS, timeout=PATIENCE) as counts:
        counts.record({"parent": 1})
        status = 1
        try:
            getattr(counts, method)({"a": 1, "b": Number(1, lambda: children.append(os.fork()))})
            counts.record({"c": 1})
            counts.close()
            status = 0
        finally:
            if children == [0]:
                os._exit(status)
    assert os.waitpid(children[0], 0)[1] == 0
    assert total(url, COUNTS) == {"parent": 1, "a": 2, "b": 2, "c": 2}


def test_a_signal_ends_an_endless_observation(holder):
    kind, seen = Count(), 0
    for _ in range(60):
        kind, seen = MapOf(kind), {"a": seen, "b": seen}
    deep = holder(kind)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
    try:
        with pytest.raises(KeyboardInterrupt):
            deep.record(seen)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert held(deep) == {}


def test_an_async_client(start_root):
    async def main():
        async with handoff.connect_async(url, PAGES, timeout=PATIENCE) as pages:
            pages.record({"/": {"views": 1, "latency": 3}})

    url = start_root(PAGES)
    asyncio.run(main())
    assert total(url, PAGES) == PAGES.of({"/": {"views": 1, "latency": 3}})


def test_a_clients_updates_describe_themselves_and_check_their_arguments(offline):
    hits = offline(handoff.CounterMap)
    assert str(inspect.signature(hits.record)) == "(observation, /)"
    assert str(inspect.signature(hits.incr)) == "(key, amount=1)"
    assert hits.record.__doc__ == inspect.getdoc(handoff.Client.record)
    for call in (hits.record, lambda: hits.record("a", "b"), lambda: hits.record(observation="a")):
        with pytest.raises(TypeError, match="argument"):
            call()
    handoff.Client.record(hits, "a")
    assert hits.pending == {"a": 1}
