"""Huge and deep inputs: each limit of docs/limits.md on monoids, values and replicas."""

import itertools
import operator
import pickle
import signal
import subprocess
import sys

import pytest

import handoff
from handoff.monoids import Count, Histogram, HyperLogLog, MapOf, Record, Window

WRAPPERS = {
    "map": (MapOf, lambda seen: {"k": seen}),
    "record": (lambda inner: Record(k=inner), lambda seen: {"k": seen}),
    "window": (lambda inner: Window(inner, 2), lambda seen: {1: seen}),
}


def nest(wrap, innermost, depth):
    for _ in range(depth):
        innermost = wrap(innermost)
    return innermost


def define(name="m", **options):
    return handoff.Monoid(name, zero=0, plus=max, join=max, **options)


def use_the_deepest(kind):
    """Runs in a process of its own, which a stack overflow would end."""
    wrap, wrap_observation = WRAPPERS[kind]
    monoid = nest(wrap, Count(), 5000)
    with pytest.raises(ValueError, match="nested more than 5000 deep"):
        wrap(monoid)
    assert kind in repr(monoid)
    value = monoid.of(nest(wrap_observation, 1, 5000))
    if kind != "map":  # what follows takes depth² steps many times, and only a map's are quick
        return
    data = monoid.to_bytes(value)
    client, root = handoff.Replica(monoid, "c", tier=1), handoff.Replica(monoid, "r")
    client.add(monoid.from_bytes(data))
    for _ in range(2):
        root.merge(client.view("r", 0).to_bytes())
        client.merge(root.view("c", 1).to_bytes())
    assert monoid.to_bytes(root.value) == data
    assert "Replica" in repr(root)
    assert "Replica" in root._repr_html_()


@pytest.mark.parametrize("kind", WRAPPERS)
def test_the_deepest_nesting_works_and_one_more_is_refused(kind):
    program = f"import runpy; runpy.run_path({__file__!r})['use_the_deepest']({kind!r})"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-2000:]


def test_a_pickle_cannot_nest_deeper():
    def nested(depth):
        count = b"chandoff.monoids\nCount\n)R"
        return b"\x80\x02" + b"chandoff.monoids\nMapOf\n" * depth + count + b"\x85R" * depth + b"."

    assert pickle.loads(nested(2)) == MapOf(MapOf(Count()))
    with pytest.raises(ValueError, match="nested more than 5000 deep"):
        pickle.loads(nested(12_000))


def test_a_signature_cannot_double_without_end():
    def twice(part):
        return Record(a=part, b=part)

    assert nest(twice, Count(), 12).signature.count("count") == 2**12
    with pytest.raises(ValueError, match="too large: the signatures of its parts"):
        nest(twice, Count(), 100)


def test_a_read_that_doubles_with_each_window_is_refused():
    wrap, wrap_observation = WRAPPERS["window"]
    deep = nest(wrap, Count(), 23)
    with pytest.raises(ValueError, match="too many windows within windows to read: over 22"):
        deep.read(deep.of(nest(wrap_observation, 1, 23)))
    assert deep.read(deep.zero).head == 0
    shallow = nest(wrap, Count(), 2)
    assert shallow.read(shallow.of({1: {1: 7}})).total.total == 7


def test_the_largest_parameters_work():
    assert len(Record(**{f"f{n}": Count() for n in range(255)}).zero) == 255
    assert len(Histogram(range(10_000)).of(1).read().counts) == 10_001
    assert HyperLogLog(18, seed=2**64 - 1).of("a").read() == 1
    widest = Window(Count(), 2**63 - 1)
    assert widest.read(widest.of({2**64 - 1: 1, 2**63 + 1: 2, 2**63: 4})).total == 3
    assert define(params=nest(lambda x: [x], 1, 300)).signature.count("[") == 300


def test_params_have_their_released_text():
    shared = (1, "é")
    params = {"b": [shared, shared], "a": {2.5, None}, (): {}}
    text = "{'a':{2.5,None},'b':[[1,'\\xe9'],[1,'\\xe9']],[]:{}}"
    assert define(params=params).signature == f"m(python,{text})"


def containing_itself():
    cycle = []
    cycle.append(cycle)
    return cycle


def check(**options):
    return handoff.check_laws(Count(), **options)


def node(**options):
    return handoff.Node(handoff.CounterMap, "n", 1, **options)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: Record(**dict.fromkeys(map(str, range(256)), Count())), ValueError, "1 to 255"),
        (lambda: Record(**dict.fromkeys(map(str, range(10**5)), Count())), ValueError, "1 to 255"),
        (lambda: Histogram(range(10_001)), ValueError, "1 to 10000"),
        (lambda: Histogram(range(10**12)), ValueError, "too many bounds"),
        (lambda: Histogram(itertools.count()), ValueError, "too many bounds"),
        (lambda: Window(Count(), 2**63), OverflowError, "size must be from"),
        (lambda: HyperLogLog(19), ValueError, "4 to 18"),
        (lambda: HyperLogLog(10**30), OverflowError, "precision must be from"),
        (lambda: HyperLogLog(seed=2**64), OverflowError, "seed must be from"),
        (lambda: define("n" * (2**28 + 1)), ValueError, "name is too large"),
        (lambda: define(params=nest(lambda x: [x, x], 1, 100)), ValueError, "params are too large"),
        (lambda: define(params=["p" * 10**6] * 10**6), ValueError, "params are too large"),
        (lambda: define(params=nest(lambda x: [x], 1, 10**5)), ValueError, "nested too deeply"),
        (lambda: define(params=containing_itself()), ValueError, "contain themselves"),
        (lambda: define().of(nest(lambda x: [x], 1, 10**5)), ValueError, "100 deep"),
        (lambda: define().of(nest(lambda x: (x, x), 1, 90)), ValueError, "over 4 GiB"),
        (lambda: define().of(nest(lambda x: {1: x, 2: x}, 1, 90)), ValueError, "over 4 GiB"),
        (lambda: define().of(["v" * 10**6] * 10**6), ValueError, "over 4 GiB"),
        (lambda: define().of([1 << 10**7] * 10**6), ValueError, "over 4 GiB"),
        (lambda: check(draws=10**7 + 1), ValueError, "draws must be at most 10000000"),
        (lambda: check(rounds=10**6 + 1), ValueError, "rounds must be at most"),
        (lambda: check(doublings=10**7 + 1), ValueError, "doublings must be at most"),
        (lambda: check(simulations=10**7 + 1), ValueError, "simulations must be at most"),
        (lambda: check(steps=10**9 + 1), ValueError, "steps must be at most"),
        (lambda: check(cases=2**32), OverflowError, "cases must be from"),
        (lambda: check(samples=range(10**12)), ValueError, "too many samples"),
        (lambda: handoff.Counter("i" * 256), ValueError, "255"),
        (lambda: handoff.Counter("i", 2**32), OverflowError, "tier must be from"),
        (lambda: handoff.Counter().merge(b"", max_bytes=2**64), OverflowError, "max_bytes"),
        (lambda: node(peers=((str(n), 0) for n in itertools.count())), ValueError, "many peers"),
        (lambda: node(rows=range(10**12)), ValueError, "too many rows"),
        (lambda: node().refresh(keys=range(10**12)), ValueError, "too many keys"),
        (lambda: node().poll(1e300), ValueError, "4e9"),
    ],
)
def test_what_exceeds_a_limit_is_refused(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_a_large_value_within_the_limit_is_kept():
    value = ["v" * 10**6] * 100
    assert define().of(value) == value


def test_a_value_too_deep_to_print_is_still_shown():
    class Link:
        def __init__(self, length):
            self.length = length

        def __repr__(self):
            return repr(Link(self.length - 1)) if self.length else "end"

    codec = {"encode": operator.attrgetter("length"), "decode": Link}
    chain = handoff.Monoid("chain", zero=Link(10**6), plus=max, join=max, **codec)
    assert "zero=<Link>" in repr(chain)
    assert "&lt;Link&gt;" in handoff.Replica(chain)._repr_html_()


@pytest.mark.parametrize(
    "call",
    [
        lambda hits: hits.incr_many(itertools.repeat("k")),
        lambda hits: Count().of_many(itertools.repeat(1)),
        lambda hits: nest(MapOf, Count(), 60).of(nest(lambda x: {"a": x, "b": x}, 0, 60)),
    ],
)
@pytest.mark.parametrize("connected", [False, True])
def test_an_endless_iterable_can_be_interrupted(call, connected, proxy):
    hits = handoff.connect(proxy().url, handoff.CounterMap) if connected else handoff.CounterMap()
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
    try:
        with pytest.raises(KeyboardInterrupt):
            call(hits)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert (hits.pending if connected else hits.value) == {}
    if connected:
        hits.close()
