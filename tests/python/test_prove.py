"""`prove_laws`, whose worst fault would be a false "proved"."""

import dataclasses
import enum
import functools
import hashlib
import itertools
import math
import operator
import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections import Counter, namedtuple
from typing import Literal, NamedTuple, TypedDict

import numpy as np
import pytest

import handoff
from handoff import Monoid, prove_laws
from handoff.monoids import Count, MapOf, Max, Record, SetUnion


def natural(v):
    return v >= 0


def ints(plus=operator.add, join=max, **options):
    return Monoid("ints", zero=0, plus=plus, join=join, **options)


def each(operation):
    return lambda x, y: tuple(map(operation, x, y))


def broken(proof):
    return {result.law for result in proof.failures}


def assert_unknown(proof, reason):
    assert proof.verdict == "unknown", proof
    assert not proof
    assert reason in proof.reason
    assert reason in str(proof)


class Level(enum.IntEnum):
    LOW = 0
    MIDDLE = 1
    HIGH = 2


class Access(enum.Flag):
    READ = 1
    WRITE = 2


class Pair(NamedTuple):
    total: int
    count: int


@dataclasses.dataclass
class Stats:
    n: int
    peak: int | None = dataclasses.field(default=None, compare=False)

    def __post_init__(self):
        if self.n < 0:
            raise ValueError(f"n is {self.n}")


@dataclasses.dataclass
class Tally:
    n: int

    def __add__(self, other):
        other.n += self.n == 4321
        return Tally(self.n + other.n)


def higher(x, y):
    return y if x is None else x if y is None else max(x, y)


def add_in_place(x, y):
    x.n += y.n
    x.peak = higher(x.peak, y.peak)
    return x


def join_stats(x, y):
    return Stats(max(x.n, y.n), higher(x.peak, y.peak))


def subsets(items):
    return [set(c) for n in range(len(items) + 1) for c in itertools.combinations(items, n)]


CAPPED = ints(lambda x, y: min(x + y, 3))
PAIR = Monoid("pair", zero=(0, 0), plus=each(operator.add), join=each(max))


# Finite sets


@pytest.mark.parametrize(
    ("monoid", "values", "count"),
    [
        (CAPPED, [3, 0, 1, 2, 2], 4),
        (CAPPED, {0, 1, 2, 3}, 4),
        (CAPPED, range(4), 4),
        (CAPPED, Literal[0, 2, 3], 3),
        (Monoid("any", zero=False, plus=operator.or_, join=max), bool, 2),
        (Monoid("level", zero=Level.LOW, plus=max, join=max), None, 3),
        (Monoid("access", zero=Access(0), plus=operator.or_, join=operator.or_), Access, 4),
        (Monoid("flags", zero=(False, False), plus=each(max), join=each(max)), None, 4),
        (Monoid("sets", zero=set(), plus=operator.or_, join=operator.or_), subsets("abc"), 8),
        (Monoid("sets", zero=set(), plus=set.union, join=set.union), set[Literal[1, 2]], 4),
        (
            Monoid("array", zero=np.zeros(2, "u8"), plus=np.maximum, join=np.maximum),
            [np.array(v, "u8") for v in itertools.product([0, 5], repeat=2)],
            4,
        ),
        (SetUnion(), subsets("ab"), 4),
        (Max(), [None, -1.5, 0.1], 3),
        (MapOf(CAPPED), [{}, {"a": 0}, {"a": 3}, {"b": 3}, {"a": 3, "b": 3}], 4),
        (Record(a=CAPPED, b=Max()), [{"a": a, "b": b} for a in (0, 3) for b in (None, 1.0)], 4),
    ],
)
def test_a_closed_finite_set_is_proved_without_the_extra(monoid, values, count, monkeypatch):
    monkeypatch.setitem(sys.modules, "crosshair", None)
    proof = prove_laws(monoid, values=values)
    assert proof.verdict == "proved", proof
    assert proof
    assert proof.method == "enumeration"
    assert proof.result("plus_associativity").status == "proved"
    assert proof.result("plus_associativity").cases == count**3


def test_every_table_of_three_values_gets_the_verdict_of_the_definitions():
    rng, values, verdicts = random.Random(1), range(3), Counter()
    for _ in range(150):
        plus, join = ([[max(x, y) for y in values] for x in values] for _ in "pj")
        for _ in range(rng.randrange(3)):
            table, x, y = rng.choice([plus, plus, join]), rng.randrange(3), rng.randrange(3)
            table[x][y] = table[y][x if rng.random() < 0.8 else y] = rng.randrange(3)
        expected = set()
        for x, y, z in itertools.product(values, repeat=3):
            laws = {
                "plus_identity": plus[x][0] == x,
                "plus_commutativity": plus[x][y] == plus[y][x],
                "plus_associativity": plus[plus[x][y]][z] == plus[x][plus[y][z]],
                "join_idempotence": join[x][x] == x,
                "join_commutativity": join[x][y] == join[y][x],
                "join_associativity": join[join[x][y]][z] == join[x][join[y][z]],
                "zero_is_bottom": join[0][x] == x,
                "join_below_plus": join[join[x][y]][plus[x][y]] == plus[x][y],
                "monotonicity": join[plus[x][z]][top := plus[join[x][y]][z]] == top,
            }
            expected |= {law for law, holds in laws.items() if not holds}
        monoid = ints(lambda x, y, t=plus: t[x][y], lambda x, y, t=join: t[x][y], monotone=True)
        proof = prove_laws(monoid, values)
        assert broken(proof) == expected
        assert bool(proof) == (not expected)
        verdicts[proof.verdict] += 1
    assert min(verdicts["proved"], verdicts["refuted"]) > 20


@pytest.mark.parametrize("monoid", [ints(), Count(), handoff.Counter])
def test_a_set_that_is_not_closed_shows_the_sum_that_escapes(monoid):
    proof = prove_laws(monoid, [0, 1, 2, 3])
    assert_unknown(proof, "plus(x, y) = 4")
    assert proof.result("closure").counterexample == (1, 3)
    assert not proof.advice


def test_a_set_that_is_not_closed_can_still_refute():
    proof = prove_laws(ints(lambda x, y: x + y + (x + y == 1000)), [0, 300, 700, 1])
    assert broken(proof) == {"plus_associativity"}


@pytest.mark.parametrize(
    ("monoid", "values", "reason"),
    [
        (CAPPED, [1, 2, 3], "lacks zero"),
        (CAPPED, [0], "vacuous"),
        (CAPPED, [], "vacuous"),
        (ints(equal=lambda x, y: True), [0, 1], "vacuous"),
        (Count(), [0, 2**63], "CountOverflow"),
        (ints(max, equal=lambda x, y: abs(x - y) < 2), range(4), "do not act alike"),
        (Count(), int, "runs C++"),
        (handoff.CounterMap, None, "runs C++"),
        (MapOf(CAPPED), dict[str, int], "prove each Python part"),
        (Monoid("a", zero=np.zeros(2), plus=np.add, join=np.maximum), None, "ndarray"),
    ],
)
def test_what_proves_nothing_is_unknown(monoid, values, reason):
    assert_unknown(prove_laws(monoid, values), reason)


def test_values_compare_as_the_monoid_compares_them():
    def alike(x, y):
        return min(x, 3) == min(y, 3)

    assert prove_laws(ints(lambda x, y: min(x + y, 20), equal=alike), range(4))
    # Each sum of two members equals a member, but further sums need not act as that does.
    assert not prove_laws(ints(lambda x, y: (x + y) % 20, equal=alike), range(4))
    assert_unknown(
        prove_laws(ints(lambda x, y: (x + y) % 256, equal=alike), range(4)), "not closed"
    )


def test_is_must_not_tell_a_member_from_its_copy():
    def worst(low, high):
        def either(x, y):
            return high if x is high or y is high else low

        return prove_laws(Monoid("worst", zero=low, plus=either, join=either), [low, high])

    assert_unknown(worst("low", "high"), "as a new object")
    assert_unknown(worst(0, 10**6), "as a new object")
    assert worst(Level.LOW, Level.HIGH)


class Totals(TypedDict):
    size: int
    count: int


@pytest.mark.parametrize(
    "values",
    [
        [{"size": a, "count": b} for a in (0, 1) for b in (0, 1)],
        Totals,
        dict[Literal["size", "count"], int],
    ],
)
def test_the_order_of_keys_must_not_matter(values):
    def prove(combine):
        monoid = Monoid("totals", zero={"size": 0, "count": 0}, plus=combine, join=combine)
        return prove_laws(monoid, values, where=lambda v: len(v) == 2 and min(v.values()) >= 0)

    assert prove(lambda x, y: {key: max(x[key], y[key]) for key in x})
    by_position = prove(lambda x, y: dict(zip(x, map(max, x.values(), y.values()), strict=True)))
    assert_unknown(by_position, "keys in another order")


def test_an_encode_that_loses_a_value_is_refuted():
    assert prove_laws(ints(max, encode=str, decode=int), range(12))
    lossy = ints(max, encode=lambda v: str(v)[0], decode=int)
    assert broken(prove_laws(lossy, range(12))) == {"bytes_round_trip"}


def test_where_and_validate_narrow_a_finite_set():
    assert broken(prove_laws(CAPPED, range(-1, 4))) >= {"zero_is_bottom"}
    assert prove_laws(CAPPED, range(-1, 4), where=natural)
    assert prove_laws(ints(max, validate=natural), range(-1, 4))
    short = Monoid(
        "short", zero=(0,), plus=each(operator.add), join=max, validate=lambda v: v < (2,)
    )
    assert broken(prove_laws(short, [(0,), (1,)])) == {"no_exceptions"}
    assert broken(prove_laws(ints(validate=lambda v: v < 4), range(4))) == {"no_exceptions"}


def test_a_change_to_an_argument_is_refuted_unless_it_is_declared():
    def sets(**options):
        return Monoid("sets", zero=set(), plus=operator.ior, join=operator.or_, **options)

    assert broken(prove_laws(sets(), subsets("ab"))) == {"no_mutation"}
    assert prove_laws(sets(in_place=True), subsets("ab"))


def test_monotonicity_counts_only_if_it_is_declared():
    # A count and a flag, in lexicographic order. The count stops at 1, and then the flag decides.
    def flagged(monotone):
        return Monoid("flagged", zero=(0, 0), plus=each(max), join=max, monotone=monotone)

    values = list(itertools.product([0, 1], repeat=2))
    proof = prove_laws(flagged(False), values)
    assert proof
    assert [result.status for result in proof.advice] == ["advice"]
    assert broken(prove_laws(flagged(True), values)) == {"monotonicity"}
    assert "declare monotone=True" in str(prove_laws(CAPPED, range(4)))


CALLS = 0


def counts_in_a_global(x, y):
    global CALLS
    CALLS += 1
    return max(x, y) + (CALLS > 10**9)


def imports_random(x, y):
    import random

    return max(x, y) + (random.random() < 1e-30)


class Tired:
    calls = 0

    def plus(self, x, y):
        self.calls += 1
        return max(x, y) + (self.calls > 10**9)

    @staticmethod
    def shared(x, y):
        Tired.calls += 1
        return max(x, y) + (Tired.calls > 10**9)


def flips(x, y, state=[False]):  # noqa: B006
    state[0] = not state[0]
    return max(x, y)


@pytest.mark.parametrize(
    "plus",
    [
        counts_in_a_global,
        imports_random,
        Tired().plus,
        Tired.shared,
        flips,
        functools.partial(lambda ticks, x, y: max(x, y) + (next(ticks) < 0), itertools.count()),
        lambda x, y, rng=random.Random(1): max(x, y) + (rng.random() < 1e-30),  # noqa: B008
        lambda x, y: max(x, y) + int(np.random.random() < 1e-30),
        lambda x, y: max(x, y) + (time.time() < 0),
        lambda x, y: max(x, y) + ("NO_SUCH_NAME" in os.environ),
    ],
)
def test_state_and_randomness_are_unknown(plus):
    assert_unknown(prove_laws(ints(plus), range(4)), "state")


def test_constants_caches_and_other_monoids_are_not_state():
    limits = {"top": min(3, sys.maxsize)}
    assert prove_laws(ints(functools.cache(lambda x, y: min(x + y, limits["top"]))), range(4))
    assert prove_laws(ints(CAPPED.plus, lambda x, y: int(math.fabs(max(x, y)))), range(4))


def test_a_counterexample_that_does_not_come_again_is_unknown():
    calls = []

    def once_wrong(x, y):
        calls.append(x)
        return max(x, y) ^ (len(calls) == 5)

    proof = prove_laws(ints(once_wrong), range(4))
    assert proof.verdict == "unknown"
    assert not any(result.counterexample for result in proof.results)


def test_a_finite_proof_stops_at_its_timeout():
    assert_unknown(prove_laws(ints(max), range(5000), timeout=0.05), "timeout of 0.05 s")


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"values": "abc"}, TypeError, "a type or a collection"),
        ({"values": 3}, TypeError, "a type or a collection"),
        ({"values": itertools.count()}, ValueError, "give a type"),
        ({"values": [0, object()]}, TypeError, "is not a value of ints"),
        ({"values": [0], "where": 1}, TypeError, "where must be a function"),
        ({"values": [0], "where": lambda v: v.n}, ValueError, r"where\(0\) raised AttributeError"),
        ({"values": int, "where": lambda v: 1 / v}, ValueError, r"where\(0\) raised ZeroDivision"),
        ({"values": [0], "timeout": "1"}, TypeError, "timeout must be a number"),
        ({"values": [0], "timeout": math.nan}, ValueError, "above 0"),
    ],
)
def test_bad_arguments_are_named(arguments, error, text):
    with pytest.raises(error, match=text):
        prove_laws(CAPPED, **arguments)


def test_an_empty_zero_does_not_say_what_values_are():
    with pytest.raises(TypeError, match="give values="):
        prove_laws(Monoid("sets", zero=frozenset(), plus=operator.or_, join=operator.or_))


def test_the_report_keeps_users_text_as_text():
    monoid = Monoid("<u>", zero="", plus=operator.add, join=max, show=lambda v: f"\x1b<i>{v}")
    proof = prove_laws(monoid, ["", "a", "b"])
    page = proof._repr_html_()
    assert "&lt;i&gt;ab" in page
    assert "<i>" not in page
    assert "&lt;u&gt;" in page
    assert "<u>" not in page
    assert "\x1b" not in str(proof)
    assert "bytes" in page
    assert "bytes" in str(proof)
    with pytest.raises(KeyError, match="plus_identity"):
        proof.result("bytes_round_trip")


# Types


def test_a_type_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "crosshair", None)
    with pytest.raises(ImportError, match=r"pip install 'monoid-handoff\[prove\]'"):
        prove_laws(ints(), int)


def refuse_negatives(v):
    if min(v) < 0:
        raise ValueError(f"{v[0]} or {v!r} is negative")


NAMED = Monoid(
    "named",
    zero=Pair(0, 0),
    plus=lambda x, y: (x.total + y.total, x.count + y.count),
    join=each(max),
    validate=refuse_negatives,
)


@pytest.mark.parametrize(
    ("monoid", "values", "where"),
    [
        (PAIR, tuple[int, int], lambda v: min(v) >= 0),
        (Record(a=NAMED, b=ints(validate=natural)), None, None),
        (Monoid("s", zero=Stats(0), plus=add_in_place, join=join_stats, in_place=True), None, None),
        (ints(equal=lambda x, y: min(x, 9) == min(y, 9)), int, natural),
        (Monoid("letter", zero="", plus=max, join=max), str, lambda v: len(v) < 2),
    ],
)
def test_a_lawful_type_is_proved(monoid, values, where):
    proof = prove_laws(monoid, values=values, where=where)
    assert proof.verdict == "proved", proof
    assert proof.method == "symbolic"
    assert {result.status for result in proof.results} == {"proved"}


@pytest.mark.parametrize("values", [None, tuple[int, int]])
def test_a_named_tuple_needs_no_annotations(values):
    Span = namedtuple("Span", "count peak")
    monoid = Monoid(
        "span",
        zero=Span(0, 0),
        plus=lambda x, y: Span(x.count + y.count, max(x.peak, y.peak)),
        join=each(max),
    )
    assert prove_laws(monoid, values, where=lambda v: min(v) >= 0)
    assert_unknown(prove_laws(monoid, Span), "what its field count holds")


class Negative(Exception):
    pass


@dataclasses.dataclass
class Gauge:
    n: int
    twice: int = dataclasses.field(init=False)

    def __post_init__(self):
        if self.n < 0:
            raise Negative
        self.n = min(self.n, 100)
        self.twice = 2 * self.n


@dataclasses.dataclass
class Halved:
    n: int

    def __post_init__(self):
        self.n = self.n // 2 if self.n > 1000 else max(self.n, 0)


def test_a_dataclass_has_the_values_that_its_constructor_gives(monkeypatch):
    def wrapped(kind, plus):
        return Monoid(
            "wrapped",
            zero=kind(0),
            plus=lambda x, y: kind(plus(x.n, y.n)),
            join=lambda x, y: kind(max(x.n, y.n)),
        )

    assert prove_laws(wrapped(Gauge, operator.add))
    monkeypatch.setattr("handoff._prove.symbolic._MAX_EFFORT", 2)  # for the other faults
    proof = prove_laws(wrapped(Gauge, lambda x, y: x + y - (x == 77)))
    assert proof.result("plus_identity").counterexample == (Gauge(77),)
    assert_unknown(prove_laws(wrapped(Halved, max)), "its own results")


@dataclasses.dataclass(frozen=True)
class Loose:
    n: int
    peak: int = dataclasses.field(compare=False)


def test_a_cache_is_state_if_its_keys_compare_loosely(monkeypatch):
    def prove(kind, wrap):
        combine = wrap(lambda x, y: kind(max(x.n, y.n), max(x.peak, y.peak)))
        monoid = Monoid("cached", zero=kind(0, 0), plus=combine, join=combine)
        return prove_laws(monoid, where=lambda v: min(v.n, v.peak) >= 0)

    exact = dataclasses.make_dataclass("Exact", [("n", int), ("peak", int)], frozen=True)
    exact.__module__ = __name__
    assert prove(exact, functools.cache)
    assert prove(Loose, lambda function: function)
    monkeypatch.setattr("handoff._prove.symbolic._MAX_EFFORT", 0.5)
    assert_unknown(prove(Loose, functools.cache), "may mix up values of Loose")


def test_the_sum_that_is_wrong_only_at_1000_is_found():
    def plus(x, y):
        return x + y + (1 if x and y and x + y == 1000 else 0)

    proof = prove_laws(ints(plus), values=int, where=natural)
    assert proof.verdict == "refuted"
    result = proof.result("plus_associativity")
    x, y, z = result.counterexample
    assert {type(x), type(y), type(z)} == {int}
    assert result.sides == (plus(plus(x, y), z), plus(x, plus(y, z)))
    assert result.sides[0] != result.sides[1]


def first_peak(x, y):
    return Stats(x.n + y.n, x.peak if x.peak == -77 else higher(x.peak, y.peak))


@pytest.mark.parametrize(
    ("monoid", "where", "law"),
    [
        (ints(lambda x, y: x + y + 0 // (x - 12345)), natural, "no_exceptions"),
        (ints(lambda x, y: (x + y) % 2**64), natural, "join_below_plus"),
        # Stats' own == ignores the peak, but the engine does not.
        (Monoid("s", zero=Stats(0), plus=first_peak, join=join_stats), None, "plus_commutativity"),
        (Monoid("t", zero=Tally(0), plus=operator.add, join=operator.add), None, "no_mutation"),
        (ints(encode=lambda v: v % 2**32, decode=int), natural, "bytes_round_trip"),
        (Monoid("f", zero=0.0, plus=operator.add, join=max), natural, "plus_associativity"),
        (
            Monoid(
                "last", zero={}, plus=operator.or_, join=operator.or_, value_type=dict[str, int]
            ),
            None,
            "plus_commutativity",
        ),
    ],
)
def test_an_unlawful_type_is_refuted(monoid, where, law):
    assert law in broken(prove_laws(monoid, where=where))


def digest(x):
    return hashlib.sha256(f"{x}".encode()).digest()


def hides_a_call(x, y):
    try:
        return max(x, y) + (int.__add__(x, y) == 12345)
    except TypeError:
        return max(x, y)


def matches(x, y):
    match x:
        case int() if x == 12345:
            return 0
    return max(x, y)


@pytest.mark.parametrize(
    ("monoid", "values", "where", "reason"),
    [
        (ints(), int, lambda v: 0 <= v < 10**6, "not closed"),
        (ints(), int, lambda v: v > 0, "lacks zero"),
        (ints(), int, lambda v: v == 0, "vacuous"),
        (ints(), int, lambda v: v >= 0 and 1 // (v - 7) < 9, "where raised"),
        (ints(lambda x, y: x + y + (x / 3 > y + x + 1)), int, natural, "floats"),
        (Monoid("f", zero=0.0, plus=max, join=max), float, natural, "floats"),
        (ints(lambda x, y: x + y + (digest(x) == b"")), int, natural, "opaque call in digest"),
        (ints(lambda x, y: int(np.maximum(x, y)) | 0), int, natural, "opaque"),
        (ints(lambda x, y: x if x is y and x == 99 else x + y), int, natural, "`is`"),
        (ints(encode=lambda v: v + 0 // (v - 99), decode=int), int, natural, "does not take 99"),
        (ints(lambda x, y: x + y + operator.is_(x, 99)), int, natural, "`is`"),
        (Record(n=ints()), Tally, None, "lacks zero"),
        (ints(hides_a_call), int, natural, "catches exceptions"),
        (ints(lambda x, y: x + y + (x == 9 and not hasattr(x, "var"))), int, natural, "isinstance"),
        (ints(matches), int, natural, "use isinstance"),
        (ints(counts_in_a_global), int, natural, "CALLS changed"),
        # The engine makes floats of these, and then they round.
        (
            Monoid("f", zero=None, plus=higher, join=higher, value_type=float | None),
            int | None,
            None,
            "turns",
        ),
        (Monoid("s", zero=set(), plus=operator.or_, join=operator.or_), set[int], None, "items"),
    ],
)
def test_what_cannot_be_followed_is_unknown(monoid, values, where, reason, monkeypatch):
    monkeypatch.setattr("handoff._prove.symbolic._MAX_EFFORT", 0.5)  # no fault is there to find
    assert_unknown(prove_laws(monoid, values, where=where), reason)


def endless(x, y):
    while True:
        pass


def test_the_timeout_ends_even_an_endless_function():
    assert_unknown(prove_laws(ints(endless), int, timeout=0.3), "timeout")


def test_ctrl_c_ends_the_prover(monkeypatch):
    children, fork = [], os.fork

    def fork_then_interrupt():
        if child := fork():
            children.append(child)
            threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
        return child

    monkeypatch.setattr(os, "fork", fork_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        prove_laws(ints(endless), int)
    with pytest.raises(ChildProcessError):
        os.waitpid(children[0], os.WNOHANG)


def test_a_proof_leaves_nothing_behind_and_a_client_unharmed(tmp_path):
    with (
        handoff.Server(handoff.Counter, tmp_path / "count.db") as server,
        handoff.connect(server.url, handoff.Counter) as client,
    ):
        client.incr(2)
        before = sys.gettrace(), signal.getsignal(signal.SIGINT)
        assert prove_laws(ints(), int, where=natural)
        assert (sys.gettrace(), signal.getsignal(signal.SIGINT)) == before
        assert "crosshair.core_and_libs" not in sys.modules
        client.incr(3)
        client.flush()
        client.refresh()
        assert client.value == 5


def test_functions_need_no_source_and_the_import_no_prover():
    program = (
        "import sys, handoff\n"
        "assert not {'crosshair', 'z3', 'handoff._prove'} & set(sys.modules)\n"
        "print('once')\n"
        "m = handoff.Monoid('m', zero=0, plus=lambda x, y: x + y, join=max)\n"
        "print(handoff.prove_laws(m, where=lambda v: v >= 0).verdict)\n"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("once\nproved\n", "")
