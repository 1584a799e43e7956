"""Exact sums, arrays, rankings and look-up sketches, each against a reference of its own."""

import copy
import datetime as dt
import heapq
import json
import math
import pickle
import random
import statistics
import sys
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import handoff
from handoff import monoids
from handoff.monoids import (
    BloomFilter,
    BottomK,
    CountMin,
    Counts,
    FloatSum,
    Latest,
    MapOf,
    MeanVariance,
    Moments,
    Record,
    TopK,
    Window,
)

GREATEST, LEAST = sys.float_info.max, 5e-324

# tests/cpp/entries.cpp makes the same values and checks them against the same file.
EXAMPLES = [
    (FloatSum(), [0.1, 1e20, -2.5, 3]),
    (Moments(), [0.1, -2.5, 2**60 + 1]),
    (Counts((2, 3)), [(0, 1), {(1, 2): 300}, [[1, 0, 0], [0, 0, 1]]]),
    (CountMin(64, 2, seed=7), ["é", {"b": 200}, 7]),
    (BloomFilter(100), ["a", 7]),
    (BloomFilter(10, 0.1, seed=7), list(range(10))),
    (BottomK(3), ["a", b"a", 7, -7, "é"]),
    (TopK(3), [(1, "a"), (2.5, b"\xff"), (-3, "lost"), (2**64 - 1, -7)]),
    (Latest(), [(1_700_000_000_000_000_001, 21.5), (1.7e18, "early")]),
]
each_example = pytest.mark.parametrize(
    ("monoid", "observations"), EXAMPLES, ids=[m.signature for m, _ in EXAMPLES]
)


def result(monoid, observations):
    """The result, which must be the same by halves, in reverse and through bytes."""
    seen = list(observations)
    halves = [monoid.to_bytes(monoid.of_many(part[::-1])) for part in (seen[1::2], seen[::2])]
    value = monoid.of_many(seen)
    assert monoid.plus(*map(monoid.from_bytes, halves)) == value
    return monoid.read(value)


def same(a, b):
    return np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b


def test_bytes_are_those_of_cpp():
    lines = (Path(__file__).parents[1] / "fixtures/entries.txt").read_text().splitlines()
    made = {m.signature: m.to_bytes(m.of_many(seen)).hex() for m, seen in EXAMPLES}
    assert made == dict(line.split() for line in lines)


@each_example
def test_laws(monoid, observations):
    assert monoid.monotone
    report = handoff.check_laws(monoid, cases=100, simulations=2)
    assert report.ok, str(report)


@each_example
def test_within_combinators_over_a_lossy_network(monoid, observations):
    nested = Window(MapOf(Record(part=monoid)), 2)
    events = [nested.of({1: {"key": {"part": each}}}) for each in observations * 3]
    run = handoff.simulate(nested, events=events, loss=0.3, duplicate=0.1, seed=1)
    assert run.ok
    total = nested.read(run.value).total["key"]["part"]
    assert same(total, result(monoid, observations * 3))


@each_example
def test_monoids_values_and_results_pickle_and_print(monoid, observations):
    value = monoid.of_many(observations)
    for thing in (monoid, value, value.read()):
        assert same(pickle.loads(pickle.dumps(thing)), thing)
        assert same(copy.deepcopy(thing), thing)
        assert b"monoids._" not in pickle.dumps(thing)
        assert " at 0x" not in repr(thing)
    assert eval(repr(monoid), vars(monoids).copy()) == monoid


@each_example
def test_changed_bytes_are_refused_or_canonical(monoid, observations):
    data = monoid.to_bytes(monoid.of_many(observations))
    changed = [data[:size] for size in range(len(data))] + [data + b"\0"]
    for place in range(len(data)):
        changed += [data[:place] + bytes([b]) + data[place + 1 :] for b in (0, 1, 2, 4, 127, 255)]
    for each in changed:
        try:
            value = monoid.from_bytes(each)
        except handoff.DecodeError:
            continue
        assert monoid.to_bytes(value) == each
        assert monoid.join(value, monoid.zero) == value


@pytest.mark.parametrize(
    ("one", "other", "observation"),
    [
        (FloatSum(), Moments(), 1),
        (Counts((2, 3)), Counts((3, 2)), (1, 1)),
        (CountMin(8, 2), CountMin(8, 2, seed=1), "a"),
        (BloomFilter(10), BloomFilter(10, 0.011), "a"),
        (BottomK(2), BottomK(3), "a"),
        (TopK(2), TopK(3), (1, "a")),
    ],
)
def test_values_of_other_parameters_are_refused(one, other, observation):
    with pytest.raises(handoff.MonoidMismatch):
        handoff.Replica(one, "r").add(other.of(observation))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: FloatSum().of(math.nan), ValueError, "finite"),
        (lambda: FloatSum().of("1"), TypeError, "a number"),
        (lambda: FloatSum().of(10**400), OverflowError, "too large"),
        (lambda: Moments().of(math.inf), ValueError, "finite"),
        (lambda: Moments().of(True), TypeError, "bool"),
        (lambda: Moments().of(np.True_), TypeError, "bool"),
        (lambda: TopK(1).of((np.datetime64(5, "ns"), "a")), TypeError, "datetime64"),
        (lambda: Latest().of((np.timedelta64(5, "ns"), "a")), TypeError, "timedelta64"),
        (lambda: Counts(()), ValueError, "dimension"),
        (lambda: Counts((2, 0)), ValueError, "cells"),
        (lambda: Counts((2**40, 2**40)), ValueError, "cells"),
        (lambda: Counts(2.5), TypeError, "an int"),
        (lambda: Counts(3).of(3), ValueError, r"index \(3\) is outside the shape \(3\)"),
        (lambda: Counts(3).of(-1), ValueError, "outside the shape"),
        (lambda: Counts(3).of(0.5), TypeError, "not whole"),
        (lambda: Counts(3).of((1, 0, 2)), ValueError, "each dimension"),
        (lambda: Counts((2, 2)).of(1), ValueError, "each dimension"),
        (lambda: Counts((2, 2)).of([[1, 2], [3]]), ValueError, "shape"),
        (lambda: Counts((2, 3)).of(np.ones((3, 2))), ValueError, "shape"),
        (lambda: Counts(2).of(np.ones((2, 1))), ValueError, "shape"),
        (lambda: Counts(2).of([1, -1]), ValueError, "negative"),
        (lambda: Counts(2).of(np.ma.array([1, 2], mask=[0, 1])), TypeError, "NoneType"),
        (lambda: CountMin(width=0), ValueError, "width"),
        (lambda: CountMin(depth=33), ValueError, "depth"),
        (lambda: CountMin().of({"a": -1}), ValueError, "negative"),
        (lambda: CountMin().zero.read()[0.5], TypeError, "an item"),
        (lambda: list(CountMin().zero.read()), TypeError, "not iterable"),
        (lambda: BloomFilter(0), ValueError, "capacity"),
        (lambda: BloomFilter(10, math.nan), ValueError, "error"),
        (lambda: BloomFilter(2**62), ValueError, "2\\^30 bits"),
        (lambda: BottomK(0), ValueError, "k must"),
        (lambda: BottomK(1).of(0.5), ValueError, "an integer"),
        (lambda: BottomK(1).of(2**64), OverflowError, "64 bits"),
        (lambda: TopK(1).of("ab"), TypeError, "tuple of 2"),
        (lambda: TopK(1).of((1, "a", "b")), ValueError, "tuple of 2"),
        (lambda: TopK(1).of(("a", 1)), TypeError, "first part must be a number"),
        (lambda: TopK(1).of((math.nan, "a")), ValueError, "NaN"),
        (lambda: Latest().of((math.inf, "a")), ValueError, "finite"),
        (lambda: Latest().of((pd.NaT, "a")), ValueError, "NaT"),
        (lambda: Latest().of((np.datetime64("NaT", "s"), "a")), ValueError, "NaT"),
        (lambda: Latest().of((np.datetime64("3000-01-01"), "a")), ValueError, "2262"),
        (lambda: Latest().of((dt.datetime.max, "a")), ValueError, "2262"),
        (lambda: Latest().of((1, math.nan)), ValueError, "NaN"),
        (lambda: Latest().of((1, None)), TypeError, "NoneType"),
        (lambda: Latest().of((1, True)), TypeError, "bool"),
        (lambda: Latest().of((1, Decimal("19.99"))), TypeError, "read back"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()


SHOP = Record(
    takings=FloatSum(),
    basket=Moments(),
    shelves=Counts((2, 2)),
    words=CountMin(),
    known=BloomFilter(10),
    some=BottomK(2),
    best=TopK(2),
    till=Latest(),
)


def test_the_command_line_takes_and_prints_json(serve, command):
    where = ("--server", serve(kind=SHOP).url, "--type", f"{__name__}:SHOP")
    events = [
        {
            "takings": 0.5,
            "basket": 1,
            "shelves": [1, 0],
            "words": {"a": 3},
            "till": [2**60 + 1, 1.5],
        },
        {"basket": 3, "shelves": {"0,1": 4}, "some": 5, "best": [2, "a"], "till": [2**60, 9]},
    ]
    assert command("add", *where, *map(json.dumps, events))[0] == 0
    assert json.loads(command("get", *where, "--json")[1]) == {
        "takings": 0.5,
        "basket": {"count": 2, "mean": 2, "variance": 1},
        "shelves": [[0, 4], [1, 0]],
        "words": {"total": 3},
        "known": {"false_positive_rate": 0},
        "some": {"distinct": 1, "items": [5]},
        "best": [[2, "a"]],
        "till": 1.5,
    }


@each_example
def test_recording_is_adding(monoid, observations):
    replica = handoff.Replica(MapOf(monoid), "r")
    for observation in observations:
        replica.record({"key": observation})
    assert replica.value == {"key": monoid.of_many(observations)}


def hard_floats(rng):
    """Numbers of near or far exponents, with few or many bits, of which some cancel."""
    centre, spread = rng.choice([-1074, -1030, -530, 0, 64, 400]), rng.choice([1, 60, 110])
    bits = rng.choice([1, 2, 53])
    numbers = [
        math.ldexp(rng.randint(-(2**bits), 2**bits), centre + rng.randrange(spread) - bits)
        for _ in range(rng.randint(1, 8))
    ]
    return numbers + [-x for x in numbers if rng.random() < 0.3]


def test_a_float_sum_is_fsum():
    rng, total = random.Random(1), FloatSum()
    cases = [
        [],
        [0.1] * 10,
        [1e308, LEAST, -1e308],
        [2**53, 1],  # a tie goes to the even float
        [2**53, 3],
        [2**53, 1, LEAST],  # and anything beyond a tie goes up
        [2**53, 1, -LEAST],
        [2**64, -LEAST],
        [GREATEST, 2.0**969],
        [2**53 + 1, -(2**53), Decimal("0.1"), Fraction(1, 3), np.float32(0.1), np.int8(3)],
    ]
    for numbers in cases + [hard_floats(rng) for _ in range(1500)]:
        assert result(total, numbers) == math.fsum(numbers), numbers
    many = np.random.default_rng(1).normal(size=20_000) * 10.0 ** np.arange(-100, 100, 0.01)
    assert total.of_many(many).read() == math.fsum(many)


def test_a_float_sum_overflows_only_while_its_result_does():
    total = FloatSum()
    for numbers in [GREATEST, GREATEST], [-GREATEST, -(2.0**970)]:
        with pytest.raises(handoff.CountOverflow, match="too large for a float"):
            result(total, numbers)
    assert result(total, [GREATEST, GREATEST, -GREATEST]) == GREATEST


@pytest.mark.parametrize("monoid", [FloatSum(), Moments()])
def test_a_sum_saturates_and_can_still_be_stored(monoid):
    value = monoid.of_many([GREATEST, -GREATEST, LEAST])
    for _ in range(70):
        value = monoid.plus(value, value)
    assert monoid.from_bytes(monoid.to_bytes(value)) == value == monoid.plus(value, monoid.of(1))
    assert "overflow" in repr(value)
    with pytest.raises(handoff.CountOverflow, match="saturated"):
        value.read()


def test_a_join_of_float_sums_is_one_of_them():
    total = FloatSum()
    small, large = total.of_many([1, 2**-70]), total.of(2)
    assert total.join(small, large) == large


def test_ordinary_sums_are_small():
    rng = random.Random(2)
    prices = [round(rng.uniform(0.01, 500), 2) for _ in range(10_000)]
    assert len(FloatSum().to_bytes(FloatSum().of_many(prices))) <= 16
    assert len(Moments().to_bytes(Moments().of_many(prices))) <= 42


def test_moments_are_rounded_once():
    rng = random.Random(3)
    cases = [
        [1e9 + 0.1, 1e9 + 0.2, 1e9 + 0.3],
        [1_700_000_000_000_000_001, 1_700_000_000_000_000_004],
        [2**64 - 1, -(2**63), Decimal(2**60 + 1)],
        [LEAST, 0],
        [GREATEST] * 3,
    ]
    for numbers in cases + [hard_floats(rng) for _ in range(1000)]:
        exact = list(map(Fraction, numbers))
        mean = sum(exact) / len(exact)
        variance = sum((x - mean) ** 2 for x in exact) / len(exact)
        if variance < GREATEST:
            expected = MeanVariance(len(exact), float(mean), float(variance))
            assert result(Moments(), numbers) == expected, numbers
    assert result(Moments(), []) == MeanVariance(0, None, None)
    assert result(Moments(), [1e200, -1e200]) == MeanVariance(2, 0, math.inf)
    spread = result(Moments(), [1, 2, 6])
    assert spread.std == pytest.approx(statistics.pstdev([1, 2, 6]))
    assert spread.sample_variance == pytest.approx(7)


def test_counts_agree_with_numpy():
    rng, grid = np.random.default_rng(4), Counts((3, 4, 2))
    indices, array = rng.integers((3, 4, 2), size=(500, 3)), rng.integers(9, size=(3, 4, 2))
    expected = 3 * array
    np.add.at(expected, tuple(indices.T), 1)
    read = result(grid, [*indices, array, array.astype(float), array.tolist()])
    assert (read.dtype, read.tolist()) == (np.uint64, expected.tolist())
    flat = result(Counts(3), [2, 2.0, np.int8(0), (0,), {1: 5}, [1, 0, 0], pd.Series([0, 0, 1])])
    assert flat.tolist() == [3, 5, 3]


def test_counts_read_as_lists_without_numpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "numpy", None)
    assert Counts((2, 1, 3)).of((1, 0, 2)).read() == [[[0, 0, 0]], [[0, 0, 1]]]


@pytest.mark.parametrize(
    ("monoid", "observation"),
    [(Counts((4096, 4096)), (9, 9)), (CountMin(2**24), "a"), (BloomFilter(10**8), "a")],
)
def test_one_observation_is_small(monoid, observation):
    assert len(monoid.to_bytes(monoid.of(observation))) < 40


def test_a_count_min_is_never_low_and_rarely_far_above():
    true = Counter(np.random.default_rng(5).zipf(1.3, 30_000).tolist())
    sketch = CountMin(width=256, depth=4)
    read = result(sketch, [{item: times} for item, times in true.items()])
    excess = [read[item] - times for item, times in true.items()]
    assert (read.total, min(excess) >= 0) == (30_000, True)
    assert sum(each > math.e / 256 * 30_000 for each in excess) <= math.exp(-4) * len(true)
    assert statistics.mean(excess) < 30_000 / 256 / 4  # rows that were alike would give no gain
    few = result(CountMin(), ["7", 7, b"7", 7.0, {"b": 0}])
    assert (few[7], few["b"], "b" in few) == (4, 0, False)


@pytest.mark.parametrize(("capacity", "error"), [(2000, 0.01), (3000, 0.2), (500, 0.5)])
def test_a_full_bloom_filter_has_its_error_and_the_textbook_size(capacity, error):
    bloom = BloomFilter(capacity, error)
    read = result(bloom, range(capacity))
    assert all(item in read for item in range(capacity))
    wrong = sum(f"other{i}" in read for i in range(20_000)) / 20_000
    assert wrong == pytest.approx(error, rel=0.25)
    assert read.false_positive_rate == pytest.approx(wrong, rel=0.2)
    size = len(bloom.to_bytes(bloom.of_many(range(capacity))))
    assert size == pytest.approx(-capacity * math.log(error) / math.log(2) ** 2 / 8, rel=0.1)


def test_a_bottom_k_is_exact_up_to_k():
    items = ["7", b"7", 7, -(2**63), 2**64 - 1]
    read = result(BottomK(5), [*items, 7.0, np.int8(7), bytearray(b"7")])
    assert (read.distinct, sorted(map(repr, read.items))) == (5, sorted(map(repr, items)))
    assert read.jaccard(result(BottomK(9), [7, "7", "other"])) == 2 / 6
    assert result(BottomK(2), items).items == read.items[:2]
    with pytest.raises(ValueError, match="seeds"):
        read.jaccard(BottomK(5, seed=1).zero.read())


def test_a_bottom_k_estimates_without_bias():
    counts, overlaps, means = [], [], []
    for seed in range(30):
        a = BottomK(100, seed=seed).of_many([*range(1500), *[0] * 500]).read()
        b = BottomK(150, seed=seed).of_many(range(1000, 2000)).read()
        counts.append(a.distinct / 1500)
        overlaps.append(a.jaccard(b))
        means.append(statistics.mean(a.items))
    assert statistics.mean(counts) == pytest.approx(1, abs=0.05)
    assert statistics.stdev(counts) == pytest.approx(0.1, rel=0.35)
    assert statistics.mean(overlaps) == pytest.approx(0.25, abs=0.025)
    assert statistics.mean(means) == pytest.approx(750, rel=0.04)


def test_a_top_k_is_nlargest():
    rng = random.Random(6)
    scores = [-math.inf, -1, -0.5, 0, 3, 3.0, 2**53 + 1, 2.0**53, 2**64 - 1, 2.0**64, -(2**63)]
    for _ in range(300):
        k = rng.randint(1, 6)
        pairs = [(rng.choice(scores), rng.choice("azé")) for _ in range(rng.randrange(12))]
        assert result(TopK(k), pairs) == heapq.nlargest(k, set(pairs))
    mixed = [(1, b"a"), (1, "a"), (1, 7), (0.5, -7)]
    assert repr(result(TopK(4), mixed[::-1])) == repr(mixed)


def test_the_latest_is_the_greatest_pair():
    rng = random.Random(7)
    times = [-1.5, 0, 1.7e18, *range(1_700_000_000_000_000_000, 1_700_000_000_000_000_003)]
    for _ in range(300):
        pairs = [(rng.choice(times), rng.choice([-1, 0.5, 3, 3.0, 9])) for _ in range(4)]
        assert result(Latest(), pairs) == max(pairs)[1]
    for item in "7", b"7", 7, 7.0, -math.inf:
        assert repr(Latest().of((1, item)).read()) == repr(item)
    assert repr(Latest().of((np.array(1.5), np.float32(7))).read()) == "7.0"
    assert Latest().zero.read() is None


def test_a_datetime_is_its_nanoseconds():
    day = 86_400 * 10**9
    for time, nanoseconds in [
        (dt.date(1970, 1, 2), day),
        (dt.datetime(1969, 12, 31, microsecond=1), 1000 - day),
        (dt.datetime(1970, 1, 2, 3, tzinfo=dt.timezone(dt.timedelta(hours=3))), day),
        (np.datetime64("1970-01-02"), day),
        (np.datetime64(day + 1, "ns"), day + 1),
        (pd.Timestamp(day + 1, tz="UTC").tz_convert(dt.timezone(-dt.timedelta(hours=5))), day + 1),
        (pd.Timestamp(-1), -1),
    ]:
        assert Latest().of((time, "a")) == Latest().of((nanoseconds, "a"))
