"""handoff.monoids: results, refusals, bytes, pickles and laws."""

import bisect
import copy
import math
import operator
import pickle
import random
import sys
from collections import Counter
from decimal import Decimal, localcontext
from pathlib import Path

import pytest

import handoff
from handoff import monoids
from handoff.monoids import (
    Buckets,
    Count,
    DecimalSum,
    Histogram,
    HyperLogLog,
    MapOf,
    Max,
    Min,
    Quantiles,
    Record,
    SetUnion,
    Window,
    WindowResult,
)

PAGES = MapOf(Record(views=Count(), visitors=HyperLogLog(), latency=Quantiles()))

# tests/cpp/catalogue.cpp makes the same values and checks them against the same file.
IN_FIXTURE = [
    (Max(), [1.5, -2]),
    (Min(int), [7, -300]),
    (SetUnion(), ["é", "a", ""]),
    (SetUnion(int), [5, -5]),
    (DecimalSum(), [Decimal("19.99"), -5]),
    (Histogram([0.1, 1, 1e21]), [0.1, 5, 5, 1e22]),
    (Quantiles(), [-3, 0, 1, 1, 1e-300, 250.5, 1e300]),
    (HyperLogLog(), range(3)),
    (HyperLogLog(5, seed=7), range(100)),
    (
        Window(PAGES, 60),
        [
            {1000: {"/": {"views": 1, "visitors": "alice", "latency": 12.5}}},
            {1002: {"/a": {"views": 2}}},
        ],
    ),
]
EXAMPLES = [
    *IN_FIXTURE,
    (Count(), [1, 2]),
    (Max(int), [2**63 - 1]),
    (Min(), [math.inf]),
    (MapOf(Window(SetUnion(), 1)), [{"k": {3: "a"}}]),
    (Record(**{"self": Count(), "per day": Window(DecimalSum(4), 2)}), [{"per day": {1: "-1"}}]),
    (Record(**{"class": Count(), "in": Max()}), [{"in": 2}]),
]
each_example = pytest.mark.parametrize(
    ("monoid", "observations"), EXAMPLES, ids=[m.signature[:30] for m, _ in EXAMPLES]
)


def result(monoid, observations):
    return monoid.read(monoid.of_many(observations))


def settle(client, root):
    for _ in range(3):
        root.merge(client.view(root.id, root.tier).to_bytes())
        client.merge(root.view(client.id, client.tier).to_bytes())


def test_bytes_are_those_of_cpp():
    lines = (Path(__file__).parents[1] / "fixtures/catalogue.txt").read_text().splitlines()
    made = {m.signature: m.to_bytes(m.of_many(seen)).hex() for m, seen in IN_FIXTURE}
    assert made == dict(line.split() for line in lines)


def test_a_composition_merges_with_the_plugin_of_the_same_shape():
    hits = handoff.CounterMap("client", tier=1)
    hits.incr("/", 3)
    root = handoff.Replica(MapOf(Count()), "root", tier=0)
    settle(hits, root)
    assert root.value == {"/": 3}


def test_a_composition_merges_without_calling_python():
    pages = MapOf(Record(views=Count(), visitors=HyperLogLog(), latency=Quantiles()))
    sender, receiver = handoff.Replica(pages, "a"), handoff.Replica(pages, "b")
    sender.add(pages.of({"/": {"views": 1, "visitors": "alice", "latency": 2.5}}))
    called = []
    before = sys.getprofile()
    sys.setprofile(lambda frame, event, _: event == "call" and called.append(frame.f_code.co_name))
    try:
        receiver.merge(sender)
    finally:
        sys.setprofile(before)
    assert (called, receiver.value) == (["merge"], sender.value)


@each_example
def test_laws(monoid, observations):
    assert monoid.monotone
    report = handoff.check_laws(monoid, cases=100, simulations=2)
    assert report.ok, str(report)


@each_example
def test_values_are_handed_off_whole(monoid, observations):
    client, root = handoff.Replica(monoid, "c", tier=1), handoff.Replica(monoid, "r", tier=0)
    for observation in observations:
        client.add(monoid.of(observation))
        settle(client, root)
    assert root.value == monoid.of_many(observations) != monoid.zero
    assert client.own == monoid.zero
    assert pickle.loads(pickle.dumps(root)) == root


@each_example
def test_monoids_values_and_results_pickle_and_copy(monoid, observations):
    value = monoid.of_many(observations)
    for thing in (monoid, value, monoid.read(value)):
        assert pickle.loads(pickle.dumps(thing)) == thing == copy.deepcopy(thing)
    assert b"monoids._" not in pickle.dumps((monoid, value))
    assert monoid.from_bytes(monoid.to_bytes(value)) == value == monoid.of(value)
    assert eval(repr(monoid), vars(monoids).copy()) == monoid


def test_reprs():
    assert repr(Window(MapOf(Max(int)), 5)) == "Window(MapOf(Max(int)), size=5)"
    assert repr(Histogram([1, 2]).of_many([1, 3, 4])) == "<Tally histogram {<=1: 1, >2: 2}>"
    assert repr(DecimalSum().of_many([5, "-0.5"])) == "<Tally decimal 5.00 - 0.50>"
    assert repr(result(Quantiles(), [1])) == "<Distribution count=1 p50=0.99 p90=0.99 p99=0.99>"
    assert repr(result(Quantiles(), [])) == "<Distribution count=0>"


def test_a_tally_knows_its_monoid():
    tally = HyperLogLog(seed=3).of_many([7, "7", b"7", 10**30, str(10**30)])
    assert (tally.read(), tally.monoid) == (2, HyperLogLog(seed=3))
    assert len({DecimalSum().of(1), DecimalSum().of("1.0"), DecimalSum(0).of(100), 1}) == 3


def test_extremes_and_sets():
    assert (result(Max(), []), result(Max(), [-1, -0.5]), result(Min(), [0, 2])) == (None, -0.5, 0)
    assert (Max().of(2**63), Min().of(-(2**100))) == (2.0**63, -(2.0**100))
    assert result(Max(int), [2**62 + 1, 2**62]) == 2**62 + 1
    assert result(SetUnion(), ["ab", {"c", "ab"}]) == frozenset({"ab", "c"})


def test_money_is_exact_whatever_the_decimal_context():
    rng = random.Random(1)
    amounts = [Decimal(rng.randrange(-(10**14), 10**14)).scaleb(-2) for _ in range(1000)]
    expected = sum(amounts)
    with localcontext() as context:
        context.prec, context.capitals = 3, 0
        assert result(DecimalSum(), amounts) == expected
        assert str(result(DecimalSum(), [Decimal("1E+3"), "0.100"])) == "1000.10"


def test_histogram_counts_are_exact():
    rng = random.Random(2)
    bounds, data = [-1, 0, 2.5], [round(rng.gauss(0, 2), 1) for _ in range(2000)]
    exact = Counter(bisect.bisect_left(bounds, x) for x in data)
    counts = result(Histogram(bounds), data)
    assert counts.counts == tuple(exact[i] for i in range(4))
    assert counts.total == 2000
    assert counts.bins()[::3] == [(-math.inf, -1, exact[0]), (2.5, math.inf, exact[3])]
    assert result(Histogram(bounds), [Counter(data)]) == counts


def test_quantiles_are_within_the_relative_error():
    rng = random.Random(3)
    data = sorted(rng.choice([-1, 0, 1, 1]) * rng.lognormvariate(0, 4) for _ in range(5000))
    distribution = result(Quantiles(0.02), data)
    assert distribution.count == 5000
    for q in (i / 200 for i in range(201)):
        exact = data[math.floor(q * 4999)]
        assert abs(distribution.quantile(q) - exact) <= 0.02000001 * abs(exact)
    assert result(Quantiles(), []).quantile(0.5) is None


def test_distinct_counts_are_within_three_standard_errors():
    distinct = HyperLogLog()
    assert result(distinct, range(3000)) == 3000
    for count in (4000, 40_000, 100_000):
        assert abs(result(distinct, range(count)) / count - 1) < 3 * distinct.standard_error


def test_a_window_expires_ignores_and_totals():
    window = Window(MapOf(Count()), 2)
    value = window.of_many([{5: {"a": 1}, 6: {"a": 2}}, {4: {"late": 1}}])
    assert window.read(value) == WindowResult(6, {5: {"a": 1}, 6: {"a": 2}}, {"a": 3})
    assert window.plus(value, window.advance(7)) == Buckets(7, {6: {"a": 2}})
    assert window.of_many([value, {10**12: {}}, {7: {"a": 1}}]) == Buckets(10**12)


def test_a_python_monoid_or_a_plugin_is_a_part_like_any_other():
    def bits(**options):
        return handoff.Monoid("bits", zero=0, plus=operator.or_, join=operator.or_, **options)

    assert not MapOf(Window(Record(n=Count(), bits=bits()), 2)).monotone
    mixed = Window(MapOf(Record(stock=handoff.PNCounter, bits=bits(monotone=True))), 2)
    seen = [{1: {"k": {"stock": -2, "bits": 1}}}, {2: {"k": {"bits": 4}}}, {3: {"k": {"bits": 2}}}]
    assert result(mixed, seen[:2]).total == {"k": {"stock": -2, "bits": 5}}
    assert pickle.loads(pickle.dumps(mixed)) == mixed
    report = handoff.check_laws(mixed, samples=[mixed.of(x) for x in seen], cases=50, simulations=2)
    assert report.ok, str(report)


@pytest.mark.parametrize(
    ("mine", "theirs", "observation"),
    [
        (Histogram([1, 2]), Histogram([1, 3]), 1),
        (Quantiles(0.01), Quantiles(0.02), 1),
        (Quantiles(), Histogram([1]), 1),
        (HyperLogLog(12), HyperLogLog(14), "a"),
        (HyperLogLog(seed=1), HyperLogLog(seed=2), "a"),
        (DecimalSum(2), DecimalSum(3), 1),
        (MapOf(Record(n=HyperLogLog(4))), MapOf(Record(n=HyperLogLog(5))), {"k": {"n": "a"}}),
    ],
    ids=repr,
)
def test_other_parameters_are_refused_and_the_sender_keeps_its_data(mine, theirs, observation):
    client, wrong = handoff.Replica(mine, "c", tier=1), handoff.Replica(theirs, "r", tier=0)
    client.add(mine.of(observation))
    for mix in (
        lambda: wrong.merge(client),
        lambda: wrong.merge(client.view("r", 0).to_bytes()),
        lambda: client.merge(wrong.view("c", 1)),
        lambda: wrong.add(mine.of(observation)),
        lambda: mine.plus(mine.zero, theirs.of(observation)),
    ):
        with pytest.raises(handoff.MonoidMismatch):
            mix()
    assert (client.own, wrong.value) == (mine.of(observation), theirs.zero)
    right = handoff.Replica(mine, "r", tier=0)
    settle(client, right)
    assert right.value == mine.of(observation)


def test_windows_of_other_sizes_do_not_merge():
    client = handoff.Replica(Window(Count(), 2), "c", tier=1)
    with pytest.raises(handoff.MonoidMismatch, match="size=3"):
        handoff.Replica(Window(Count(), 3), "r", tier=0).merge(client)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: Count().of(-1), ValueError, "negative"),
        (lambda: Count().of_many([2**63, 2**63]), handoff.CountOverflow, "saturated"),
        (lambda: Max(str), TypeError, "float or int"),
        (lambda: Max().of(math.nan), ValueError, "NaN"),
        (lambda: Max().of(2**53 + 1), OverflowError, "exactly"),
        (lambda: Max().of(2**63 + 1), OverflowError, "exactly"),
        (lambda: Max().of(10**5000), OverflowError, "too large"),
        (lambda: Max().of("1"), TypeError, "a number, not str"),
        (lambda: Min(int).of(1.5), TypeError, "an int, not float"),
        (lambda: SetUnion().of(1), TypeError, "a str, not int"),
        (lambda: SetUnion().plus("ab", set()), TypeError, "a set, not str"),
        (lambda: SetUnion().of_many("ab"), TypeError, "for one str, call of"),
        (lambda: DecimalSum(19), ValueError, "0 to 18"),
        (lambda: DecimalSum().of(0.1), TypeError, "exact.*not float"),
        (lambda: DecimalSum().of(True), TypeError, "not bool"),
        (lambda: DecimalSum().of(Decimal("0.005")), ValueError, "more than 2 decimal places"),
        (lambda: DecimalSum().of(Decimal("NaN")), ValueError, "not a decimal number"),
        (lambda: DecimalSum().of(Decimal("1e999999")), OverflowError, "too large"),
        (lambda: DecimalSum(0).of_many([2**62] * 2).read(), handoff.CountOverflow, "balance"),
        (lambda: Histogram([]), ValueError, "1 to 10000"),
        (lambda: Histogram([2, 1]), ValueError, "1 follows 2"),
        (lambda: Histogram([1, math.inf, math.inf]), ValueError, "finite"),
        (lambda: Histogram([1]).of(math.nan), ValueError, "NaN"),
        (lambda: Histogram([1]).of({1: -1}), ValueError, "negative"),
        (lambda: Quantiles(1), ValueError, "0.0001 to 0.5"),
        (lambda: Quantiles().of(math.nan), ValueError, "NaN"),
        (lambda: Quantiles().of(1).read().quantile(99), ValueError, "0 to 1, not 99"),
        (lambda: HyperLogLog(3), ValueError, "4 to 18"),
        (lambda: HyperLogLog().of(1.5), TypeError, "not float"),
        (lambda: HyperLogLog().plus("alice", "bob"), TypeError, r"such as of\(\) makes"),
        (lambda: HyperLogLog().from_bytes(b"\1\1"), handoff.DecodeError, "truncated"),
        (lambda: MapOf(Count), TypeError, r"write Count\("),
        (lambda: Record(), ValueError, "1 to 255 fields"),
        (lambda: PAGES.of({"/": {"veiws": 1}}), ValueError, '"veiws" is not a field'),
        (lambda: Window(Count(), 0), ValueError, "1 or more"),
        (lambda: Window(Count(), 2).of({-1: 1}), ValueError, "bucket number cannot be negative"),
        (lambda: Window(Count(), 2).of({1.5: 1}), TypeError, "bucket number must be an int"),
        (lambda: Window(Count(), 2).read({1: 1}), TypeError, "a Buckets"),
        (lambda: Window(Count(), 2).of(Buckets(5, {3: 1})), ValueError, "outside a window"),
    ],
)
def test_bad_input_names_its_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
