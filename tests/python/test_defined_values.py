"""The values that a Python monoid holds without `encode` and `decode`."""

import collections
import contextlib
import dataclasses
import enum
import functools
import math
import operator
import pickle
import random
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Mapping
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, NamedTuple, Optional, TypedDict

import numpy as np
import numpy.typing as npt
import pytest

import handoff
from handoff import Monoid, Replica
from handoff._input.observation import observation_of, parse_json
from handoff._model.json_text import dumps
from handoff.monoids import MapOf

plain = Monoid("plain", zero=None, plus=max, join=max)


class Level(enum.IntEnum):
    LOW = 0
    MID = 1
    HIGH = 2


class Seen(enum.Flag):
    WEB = 1
    APP = 2


class Pair(NamedTuple):
    n: int
    total: Decimal


Bare = collections.namedtuple("Bare", "n total")


@dataclasses.dataclass(frozen=True, slots=True)
class Point:
    x: int
    level: Level = Level.LOW


@dataclasses.dataclass
class Stats:
    n: Annotated[int, "rows"] = 0
    last: Optional["date"] = None
    points: frozenset[Point] = frozenset()
    by_level: Counter[Level] = dataclasses.field(default_factory=Counter)
    bins: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(2, "u4"))

    def combine(self, other, add):
        return Stats(
            add(self.n, other.n),
            later(self.last, other.last),
            self.points | other.points,
            by_key(add, self.by_level, other.by_level),
            add(self.bins, other.bins),
        )


@dataclasses.dataclass
class Tree:
    weight: float = 0
    children: "dict[str, Tree]" = dataclasses.field(default_factory=dict)
    extra: "Point | Pair | None" = None
    vectors: Mapping[int, npt.NDArray[np.float32]] = dataclasses.field(default_factory=dict)
    unseen: "OnlyForTheTypeChecker" = Fraction(0)  # noqa: F821


class Least(NamedTuple):
    n: int = math.inf


class Row(TypedDict):
    level: Level
    cost: float


def later(x, y):
    return max((item for item in (x, y) if item is not None), default=None)


def by_key(operation, x, y):
    return {k: operation(x[k], y[k]) if k in x and k in y else x.get(k, y.get(k)) for k in {*x, *y}}


def by_place(operation, x, y):
    return tuple(map(operation, x, y))


def pointwise(lift, zero, **options):
    plus, join = functools.partial(lift, operator.add), functools.partial(lift, max)
    return Monoid("m", zero=zero, plus=plus, join=join, **options)


def total(zero, **options):
    return Monoid("m", zero=zero, plus=operator.add, join=max, **options)


def lattice(zero, join=max, **options):
    return Monoid("m", zero=zero, plus=join, join=join, **options)


words = Monoid(
    "words",
    zero=Counter(),
    plus=operator.iadd,
    join=operator.ior,
    in_place=True,
    monotone=True,
    show=str,
)
grid = Monoid("grid", zero=np.zeros((3, 3), "u8"), plus=np.add, join=np.maximum)
stats = Monoid(
    "stats",
    zero=Stats(),
    plus=functools.partial(Stats.combine, add=operator.add),
    join=functools.partial(Stats.combine, add=np.maximum),
)
DAY, UTC = date(2024, 2, 29), timezone.utc
START = datetime.min.replace(tzinfo=UTC)

# A monoid, two updates, and the repr of their sum.
CASES = {
    "words": (words, Counter("aa"), {"a": np.int64(1), "b": 0}, "Counter({'a': 3})"),
    "grid": (
        grid,
        np.eye(3, dtype=int),
        [[2**63 + 1, 0, 0]] * 3,
        repr(np.eye(3, dtype="u8") + np.array([2**63 + 1, 0, 0], "u8")),
    ),
    "dataclass": (
        stats,
        Stats(1, DAY, frozenset([Point(1, Level.MID)]), Counter([Level.MID]), np.array([1, 0])),
        Stats(2.0, by_level={1: 2}),
        "Stats(n=3, last=datetime.date(2024, 2, 29), "
        "points=frozenset({Point(x=1, level=<Level.MID: 1>)}), "
        "by_level=Counter({<Level.MID: 1>: 3}), bins=array([1, 0], dtype=uint32))",
    ),
    "named tuple": (
        pointwise(by_place, Pair(0, Decimal("0.00"))),
        Pair(1, Decimal("0.5")),
        (1, 2),
        "Pair(n=2, total=Decimal('2.50'))",
    ),
    "bare named tuple": (
        pointwise(by_place, Bare(0, 0)),
        (1, 0.5),
        (1.0, 2),
        "Bare(n=2, total=2.5)",
    ),
    "enum": (lattice(Level.LOW), Level.MID, np.int8(2), "<Level.HIGH: 2>"),
    "flag": (lattice(Seen(0), operator.or_), Seen.WEB, Seen.APP, repr(Seen.WEB | Seen.APP)),
    "decimal": (total(Decimal(0)), Decimal("99.50"), Decimal("0.5"), "Decimal('100')"),
    "fraction": (total(Fraction(0)), Fraction(1, 3), Decimal("0.5"), "Fraction(5, 6)"),
    "timedelta": (total(timedelta()), timedelta(1), np.timedelta64(48, "h"), repr(timedelta(3))),
    "datetime": (
        lattice(START),
        datetime(2024, 1, 1, 3, tzinfo=timezone(timedelta(hours=2))),
        datetime(2024, 1, 1, tzinfo=UTC),
        repr(datetime(2024, 1, 1, 1, tzinfo=UTC)),
    ),
    "numpy scalar": (total(np.int64(0)), 3, np.float32(4), repr(np.int64(7))),
    "nan for nothing": (
        lattice(np.full(3, np.nan), np.fmax),
        np.array([-0.0, -np.nan, 1]),
        np.array([np.nan, np.nan, 2]),
        "array([ 0., nan,  2.])",
    ),
    "defaultdict": (
        pointwise(by_key, defaultdict(Decimal)),
        {"a": 1},
        {"a": Decimal("0.5")},
        "defaultdict(<class 'decimal.Decimal'>, {'a': Decimal('1.5')})",
    ),
    "ordered dict": (
        pointwise(by_key, OrderedDict()),
        OrderedDict(b=1),
        OrderedDict(aa=2),
        repr(OrderedDict(aa=2, b=1)),
    ),
    "dates in a dict": (
        pointwise(by_key, {}),
        {DAY: Decimal("0.25")},
        {DAY: Decimal("0.5")},
        "{datetime.date(2024, 2, 29): Decimal('0.75')}",
    ),
    "value_type": (
        lattice(None, later, value_type=Level | None),
        Level.MID,
        Level.LOW,
        "<Level.MID: 1>",
    ),
}
every_case = pytest.mark.parametrize(("monoid", "x", "y", "shown"), CASES.values(), ids=CASES)


@every_case
def test_values_reach_other_replicas_and_pickles(monoid, x, y, shown, gossip):
    root, client = Replica(monoid, "r"), Replica(monoid, "c", tier=1)
    client.add(x)
    root.add(y)
    gossip(root, client)
    for replica in (root, client, pickle.loads(pickle.dumps(root))):
        assert repr(replica.value) == shown
    assert (root.slots, client.tokens) == ({}, {})


@every_case
def test_the_command_line_reads_the_json_that_it_prints(monoid, x, y, shown):
    if monoid.zero.__class__ is not dict:  # which does not say what its keys and values are
        assert (
            repr(monoid.of(observation_of(parse_json(dumps(monoid.plus(x, y))), monoid))) == shown
        )


@every_case
def test_they_keep_the_laws(monoid, x, y, shown):
    report = handoff.check_laws(monoid, [x, y], cases=10, doublings=1, rounds=1, simulations=0)
    broken = [failure.law for failure in report.failures]
    assert broken == (["join_below_plus"] if monoid is grid else [])  # 2**63 + 2**63 wraps


@every_case
def test_damaged_bytes_are_refused_or_canonical(monoid, x, y, shown):
    data, chance = monoid.to_bytes(monoid.plus(x, y)), random.Random(0)
    for _ in range(150):
        damaged = bytearray(data)
        damaged[chance.randrange(len(data))] = chance.choice([*range(14), chance.randrange(256)])
        with contextlib.suppress(handoff.DecodeError):
            assert monoid.to_bytes(monoid.from_bytes(damaged)) == damaged


@pytest.mark.parametrize(
    ("monoid", "events"),
    [(words, [Counter("ab"), Counter("bc")]), (grid, [np.eye(3), np.ones((3, 3), bool)])],
    ids=["words", "grid"],
)
def test_they_are_simulated_served_and_stored(monoid, events, tmp_path):
    expected = monoid.to_bytes(monoid.plus(*events))
    assert handoff.check_laws(monoid, events, cases=20, simulations=1, steps=30)
    run = handoff.simulate(monoid, events=events, loss=0.2, duration=1)
    assert (run.ok, monoid.to_bytes(run.value)) == (True, expected)
    for updates in (events, []):
        with (
            handoff.Server(monoid, tmp_path / "db") as server,
            handoff.connect(server.url, monoid) as client,
        ):
            for update in updates:
                client.add(update)
            client.refresh()
            assert monoid.to_bytes(client.value) == expected


def test_annotations_say_what_the_zero_cannot():
    trees = lattice(Tree())
    leaf = Tree(2, extra=Pair(1, Decimal(2)), vectors={3: np.arange(2)}, unseen=Fraction(1, 3))
    tree = trees.from_bytes(trees.to_bytes(Tree(children={"a": leaf}, extra=Point(4))))
    assert tree.extra == Point(4)
    assert repr(tree.children["a"]) == (
        "Tree(weight=2.0, children={}, extra=Pair(n=1, total=Decimal('2')), "
        "vectors={3: array([0., 1.], dtype=float32)}, unseen=Fraction(1, 3))"
    )
    tree.children["loop"] = tree
    with pytest.raises(ValueError, match="contains itself"):
        trees.to_bytes(tree)


@pytest.mark.parametrize(
    ("zero", "value_type", "value"),
    [
        ({}, dict[tuple[str, Level], list[Row]], {("a", Level.MID): [{"level": Level.LOW}]}),
        (Counter(), dict[str, Decimal], Counter(a=Decimal("0.5"))),
        ({}, dict[str, defaultdict[str, set[Seen]]], {"a": defaultdict(set, b={Seen.WEB})}),
        (deque(maxlen=2), None, deque([1, 2], maxlen=2)),
        (bytearray(2), None, bytearray(b"ab")),
        ({"n": 0, "words": Counter()}, None, {"n": 1, "words": Counter(a=1)}),
        ((Level.LOW, np.zeros(0)), None, (Level.MID, np.ones(3))),
        (np.zeros(1, "M8[ns]"), None, np.array([5], "M8[ns]")),
        (np.zeros(1, complex), None, np.array([1j])),
        (math.nan, float, math.nan),
        (np.datetime64("NaT", "s"), None, np.datetime64(5, "s")),
        ({}, dict[str, Least], {"a": Least(), "b": Least(3)}),
    ],
)
def test_other_kin_come_back_as_they_were(zero, value_type, value):
    monoid = lattice(zero, value_type=value_type)
    assert repr(monoid.from_bytes(monoid.to_bytes(value))) == repr(value)


def test_a_constructor_does_not_run_again():
    @dataclasses.dataclass
    class Cents:
        amount: int

        def __post_init__(self):
            self.amount *= 100

    cents = lattice(Cents(0))
    assert cents.from_bytes(cents.to_bytes(Cents(3))).amount == 300


def test_the_layout_of_an_array_leaves_no_trace():
    array = np.arange(9, dtype="u8").reshape(3, 3)
    forms = [np.asfortranarray(array), array.astype(">u8"), array.astype("f4"), array.tolist()]
    expected = plain.to_bytes(("<u8", (3, 3), array.astype("<u8").tobytes()))
    assert {grid.to_bytes(form) for form in forms} == {expected}


def test_nobody_can_reach_a_replicas_values():
    replica, update = Replica(stats), Stats(1, by_level=Counter([Level.LOW]))
    replica.add(update)
    before = replica.to_bytes()
    for value in (update, replica.value, stats.zero):
        value.bins += 1
        value.by_level[Level.HIGH] = 7
    assert replica.to_bytes() == before


def with_note():
    value = Stats(1)
    value.note = "mine"
    return value


@pytest.mark.parametrize(
    ("monoid", "update", "error", "cause"),
    [
        (grid, np.ones(3, "u8"), ValueError, r"expected shape \(3, 3\)"),
        (grid, np.full((3, 3), -1), ValueError, "uint64 cannot hold exactly"),
        (grid, np.full((3, 3), 0.5), ValueError, "uint64 cannot hold exactly"),
        (grid, [["1"] * 3] * 3, ValueError, "uint64 cannot hold exactly"),
        (lattice(np.zeros(1)), [np.int64(2**53 + 1)], ValueError, "cannot hold exactly"),
        (grid, np.ma.masked_all((3, 3), "u8"), TypeError, "not MaskedArray"),
        (lattice(np.zeros(1), np.maximum), np.array([np.nan]), ValueError, "NaN"),
        (words, Counter(a=-1), ValueError, "at least zero"),
        (words, Counter(a="1"), TypeError, "key 'a': expected int"),
        (words, "abc", TypeError, "expected a mapping"),
        (stats, Stats(0.5), TypeError, "Stats.n: expected int"),
        (stats, Stats(True), TypeError, "Stats.n: expected int, not bool"),
        (stats, Point(1), TypeError, "expected Stats, not Point"),
        (stats, with_note(), ValueError, "Stats.note is not a field"),
        (total(Decimal(0)), 0.1, TypeError, "expected Decimal"),
        (total(0), Decimal("0.5"), TypeError, "expected int"),
        (total(0), np.timedelta64(3, "s"), TypeError, "expected int"),
        (total(0, value_type=int), 0.5, TypeError, "expected int"),
        (lattice(Seen(0), operator.or_), 1, TypeError, "expected Seen"),
        (lattice(deque(maxlen=1)), [1, 2], ValueError, "maxlen"),
    ],
)
def test_what_does_not_fit_the_zero_is_refused(monoid, update, error, cause):
    replica = Replica(monoid)
    before = replica.to_bytes()
    with pytest.raises(error, match=cause):
        replica.add(update)
    assert replica.to_bytes() == before


@pytest.mark.parametrize(
    ("monoid", "sent"),
    [
        (grid, ("|O", (3, 3), bytes(72))),
        (grid, ("<u8", (10**9, 10**9), b"")),
        (grid, ("<u8", (9,), bytes(72))),
        (grid, ("<u4", (3, 3), bytes(36))),
        (grid, ("<u8", (3, 3), 10**12)),
        (lattice(np.zeros(0)), ("<f8", (10**18, 0), b"")),
        (words, {"a": 0}),
        (words, {"a": "b"}),
        (words, ["a"]),
        (stats, {"__class__": "os.system"}),
        (lattice(Level.LOW), "__class__"),
        (lattice(Seen(0)), 4),
        (lattice(bytearray()), 10**12),
        (total(Decimal(0)), 1),
        (total(0), Fraction(1, 2)),
    ],
)
def test_bytes_that_do_not_fit_the_zero_are_refused(monoid, sent):
    with pytest.raises(handoff.DecodeError, match="zero"):
        monoid.from_bytes(plain.to_bytes(sent))


@pytest.mark.parametrize(
    "three", [np.int64(3), np.uint8(3), np.float64(3), np.array(3), Decimal("3.0"), Fraction(3)]
)
def test_a_whole_number_is_one_in_any_numeric_type(three):
    for monoid, update, expected in [
        (total(0), three, "3"),
        (total(0.0), three, "3.0"),
        (MapOf(total(0)), {"k": three}, "{'k': 3}"),
        (pointwise(by_place, (0, 0.0)), (three, three), "(3, 3.0)"),
    ]:
        replica = Replica(monoid)
        replica.add(update)
        assert repr(replica.value) == expected


def test_the_kin_of_a_built_in_zero_become_its_type():
    assert repr(total(0).of(Level.HIGH)) == "2"
    assert repr(lattice({}).of(Counter("a"))) == "{'a': 1}"
    assert repr(lattice((0, 0)).of(Bare(1, 2))) == "(1, 2)"


def test_a_float_stays_one_unless_the_type_is_declared():
    assert repr(total(0).plus(300.0, 1)) == "301.0"
    assert repr(total(0).plus(np.float32(0.5), 1)) == "1.5"
    assert repr(total(0, value_type=int).plus(300.0, 1)) == "301"


@pytest.mark.parametrize(
    ("monoid", "sample"),
    [
        (total(0.0), float),
        (total(np.float32(0)), np.float32),
        (pointwise(by_place, Bare(0, 0.0)), lambda x: (1, x)),
        (words, lambda x: Counter(a=x)),
        (Monoid("m", zero=np.zeros(2), plus=np.add, join=np.maximum), lambda x: np.full(2, x)),
    ],
)
def test_the_report_on_any_sum_of_floats_points_to_float_sum(monoid, sample):
    report = handoff.check_laws(monoid, map(sample, [0.1, 0.2, 0.7]), cases=100, doublings=1)
    assert "FloatSum" in report.result("plus_associativity").evidence
