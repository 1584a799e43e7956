"""Unlawful monoids of further kinds."""

import struct
from collections import Counter
from dataclasses import dataclass
from datetime import date
from operator import add, or_, xor
from typing import NamedTuple

import numpy as np

from handoff.monoids import Count, MapOf, Record, Window

from .shared import by_field, by_key, by_place, define, entry, names, or_none


def evict_oldest(combine):
    def merge(x, y):
        rows = by_key(by_place(max, combine))(x, y)
        return dict(sorted(rows.items(), key=lambda row: (row[1][0], row[0]))[-300:])

    return merge


def paged(x, y):
    return x | frozenset(sorted(y)[:750])


def recursive_merge(x, y):
    if not x or not y:
        return x or y
    head = min(x[0], y[0])
    return (head, *recursive_merge(x[x[0] == head :], y[y[0] == head :]))


def collapsing(combine):
    def merge(x, y):
        bins = by_key(combine)(x, y)
        while len(bins) > 160:
            lowest, following = sorted(bins)[:2]
            bins[following] += bins.pop(lowest)
        return bins

    return merge


def clear_when_full(x, y):
    bits = x | y
    return 0 if bits.bit_count() > 400 else bits


def compact_tombstones(x, y):
    added, removed = x[0] | y[0], x[1] | y[1]
    return (added - removed, frozenset()) if len(removed) > 80 else (added, removed)


def shortest_route(x, y):
    return min(x, y, key=len)


def significant(x, y):
    return int(float(f"{x + y:.10g}"))


def fee(x, y):
    return x + y - 1 if min(x, y) >= 250_000 else x + y


def clamp_first(x, y):
    return min(x, 86_400) + y


def decimal_carry(x, y):
    dollars, cents = x[0] + y[0], x[1] + y[1]
    return (dollars + 1, cents - 100) if cents > 100 else (dollars, cents)


def argmax_row(x, y):
    return x if x.max() >= y.max() else y


def gap_merge(x, y):
    kept = []
    for time in sorted({*x, *y}):
        if not kept or time - kept[-1] > 5:
            kept.append(time)
    return tuple(kept)


def dominant_clock(x, y):
    return y if all(y.get(node, 0) >= n for node, n in x.items()) else x


class Ticket(NamedTuple):
    state: str = "new"
    votes: int = 0


RANK = {"new": 0, "open": 1, "fixed": 2, "wontfix": 2}


@dataclass(frozen=True)
class Span:
    start: int = 0
    end: int = 0
    host: str = ""


def month_day(x, y):
    return max(x, y, key=lambda day: (day.year, day.isocalendar().week))


weekly = Window(define("u24", zero=0, plus=lambda x, y: (x + y) & 0xFFFFFF, join=max), 7)

ENTRIES = [
    entry(
        "lru_sessions",
        "Counts for the 300 sessions seen last; an evicted one starts again.",
        zero={},
        plus=evict_oldest(add),
        join=evict_oldest(max),
        samples=[{"s1": (1, 1)}, {"s2": (2, 1)}, {"s1": (4, 2), "s3": (3, 1)}],
        breaks=(
            "plus_associativity",
            lambda: (dict.fromkeys(names(300), (5, 1)), {"a": (1, 1)}, {"a": (9, 1)}),
        ),
    ),
    entry(
        "first_page_only",
        "A union that reads only the first page, of 750, of its second argument.",
        zero=frozenset(),
        merge=paged,
        samples=[frozenset({1, 2}), frozenset({5}), frozenset({8})],
        breaks=("plus_commutativity", lambda: (frozenset(range(751)), frozenset({900}))),
    ),
    entry(
        "recursive_merge",
        "Sorted tuples merged by recursion, which runs out of stack.",
        zero=(),
        merge=recursive_merge,
        samples=[(1, 4), (2,), (3, 9)],
        breaks=("no_exceptions", lambda: (tuple(range(0, 2400, 2)), tuple(range(1, 2400, 2)))),
    ),
    entry(
        "collapsing_bins",
        "A histogram that folds its lowest bins together beyond 160.",
        zero={},
        plus=collapsing(add),
        join=collapsing(max),
        samples=[{3: 1}, {7: 2}, {3: 1, 12: 1}],
        breaks=("join_associativity", lambda: (dict.fromkeys(range(1, 161), 1), {0: 1}, {0: 1})),
    ),
    entry(
        "filter_reset",
        "A bit filter that is cleared when over 400 bits are set.",
        zero=0,
        merge=clear_when_full,
        of=lambda i: 1 << i % 1024,
        samples=[1 << 3, 1 << 700, 1 << 41 | 1 << 950],
        breaks=("plus_associativity", lambda: (2**400 - 1, 1 << 500, 1 << 600)),
    ),
    entry(
        "compacted_tombstones",
        "A two-phase set that forgets its tombstones beyond 80.",
        zero=(frozenset(), frozenset()),
        merge=compact_tombstones,
        samples=[
            (frozenset("a"), frozenset()),
            (frozenset("b"), frozenset("a")),
            (frozenset(), frozenset("c")),
        ],
        breaks=(
            "plus_associativity",
            lambda: (
                (frozenset(), frozenset(names(80))),
                (frozenset(), frozenset("a")),
                (frozenset("a"), frozenset()),
            ),
        ),
    ),
    entry(
        "counter_total_cap",
        "A Counter that ignores updates once its total is ten million.",
        zero=Counter(),
        plus=lambda x, y: x if x.total() >= 10**7 else x + y,
        join=or_,
        samples=[Counter(a=1), Counter(a=2, b=1)],
        breaks=("plus_commutativity", lambda: (Counter(a=10**7), Counter(b=1))),
    ),
    entry(
        "shortest_route",
        "The route of fewest hops.",
        zero=None,
        value_type=tuple[str, ...] | None,
        merge=or_none(shortest_route),
        samples=[("ams",), ("fra", "lon"), ("par", "mad", "lis")],
        breaks=("join_commutativity", lambda: (("ams",), ("fra",))),
    ),
    entry(
        "ten_significant_digits",
        "A sum that passes through text of ten digits.",
        zero=0,
        plus=significant,
        join=max,
        samples=[1, 3, 8],
        breaks=("plus_associativity", lambda: (10**10, 4, 4)),
    ),
    entry(
        "bulk_discount",
        "A sum that loses one when both terms are at least 250,000.",
        zero=0,
        plus=fee,
        join=max,
        samples=[10, 25, 40],
        breaks=("plus_associativity", lambda: (250_000, 125_000, 125_000)),
    ),
    entry(
        "clamp_before_adding",
        "Seconds of use, clamped to a day before the addition and not after.",
        zero=0,
        plus=clamp_first,
        join=max,
        samples=[1, 5, 30],
        breaks=("plus_identity", lambda: (86_401,)),
    ),
    entry(
        "carry_above_100",
        "Dollars and cents that carry above 100 and not at it.",
        zero=(0, 0),
        plus=decimal_carry,
        join=lambda x, y: max(x, y, key=lambda v: 100 * v[0] + v[1]),
        samples=[(0, 37), (2, 15), (1, 99)],
        breaks=("join_commutativity", lambda: ((0, 100), (1, 0))),
    ),
    entry(
        "row_with_highest_peak",
        "The NumPy row whose maximum is highest.",
        zero=np.zeros(3, "i8"),
        merge=argmax_row,
        samples=[np.array([1, 4, 2]), np.array([7, 0, 3]), np.array([2, 2, 9])],
        breaks=("join_commutativity", lambda: (np.array([7, 0, 3]), np.array([0, 7, 3]))),
    ),
    entry(
        "debounced_times",
        "Times of alerts, without any that is within five of the one before.",
        zero=(),
        merge=gap_merge,
        samples=[(100,), (200, 300), (450,)],
        breaks=("plus_associativity", lambda: ((100,), (104,), (108,))),
    ),
    entry(
        "dominant_vector_clock",
        "The vector clock that dominates, sampled with none concurrent.",
        zero={},
        merge=dominant_clock,
        samples=[{"a": 1}, {"a": 2, "b": 1}, {"a": 2, "b": 3}],
        breaks=("join_commutativity", lambda: ({"a": 2}, {"a": 1, "b": 1})),
    ),
    entry(
        "states_of_equal_rank",
        "A ticket's furthest state, where two states share a rank.",
        zero=Ticket(),
        plus=by_field(state=lambda x, y: max(x, y, key=RANK.get), votes=add),
        join=by_field(state=lambda x, y: max(x, y, key=RANK.get), votes=max),
        samples=[Ticket("open", 1), Ticket("fixed", 2), Ticket("new", 1)],
        breaks=("join_commutativity", lambda: (Ticket("fixed", 1), Ticket("wontfix", 1))),
    ),
    entry(
        "slowest_span_in_record",
        "The span of the longest duration, as a field of a Record.",
        monoid=Record(
            calls=Count(),
            slowest=define(
                "slowest", zero=Span(), merge=lambda x, y: max(x, y, key=lambda s: s.end - s.start)
            ),
        ),
        samples=[
            {"calls": 1, "slowest": Span(1, 4, "a")},
            {"calls": 1, "slowest": Span(2, 9, "b")},
        ],
        breaks=(
            "join_commutativity",
            lambda: (
                {"calls": 1, "slowest": Span(1, 4, "a")},
                {"calls": 1, "slowest": Span(2, 5, "a")},
            ),
        ),
    ),
    entry(
        "latest_by_week",
        "The latest date, compared by year and week.",
        zero=date(2000, 1, 3),
        merge=month_day,
        samples=[date(2024, 3, 5), date(2024, 6, 12), date(2025, 2, 4)],
        breaks=("join_commutativity", lambda: (date(2024, 3, 5), date(2024, 3, 6))),
    ),
    entry(
        "window_of_24_bit_sums",
        "A Window of sums that wrap at 24 bits.",
        monoid=weekly,
        samples=[weekly.of({1: 2}), weekly.of({2: 1}), weekly.of({1: 5})],
        breaks=("join_below_plus", lambda: (weekly.of({1: 2**23}),) * 2),
    ),
    entry(
        "sum_of_squares_in_int64",
        "Count, sum and sum of squares of microseconds in int64, which wraps early.",
        zero=np.zeros(3, "i8"),
        plus=np.add,
        join=np.maximum,
        samples=[np.array([1, n, n * n]) for n in (1200, 45_000)],
        breaks=("join_below_plus", lambda: (np.array([1, 45_000, 45_000**2]) * 2**32,) * 2),
    ),
    entry(
        "total_through_float32",
        "A sum that is encoded as a 4-byte float.",
        zero=0,
        plus=add,
        join=max,
        encode=lambda n: struct.pack("f", n),
        decode=lambda data: int(struct.unpack("f", data)[0]),
        samples=[1, 2, 6],
        breaks=("bytes_round_trip", lambda: (2**24 + 1,)),
    ),
    entry(
        "ascii_only_codec",
        "The last name in order, encoded as ASCII with other letters dropped.",
        zero="",
        merge=max,
        encode=lambda text: text.encode("ascii", "ignore"),
        decode=bytes.decode,
        samples=["ann", "bob", "zoe"],
        breaks=("bytes_round_trip", lambda: ("zoë",)),
    ),
    entry(
        "xor_for_large_sets",
        "A union whose path for large sets takes them to be disjoint.",
        zero=frozenset(),
        plus=lambda x, y: x | y if len(x) + len(y) < 600 else xor(x, y),
        join=or_,
        samples=[frozenset("a"), frozenset("bc"), frozenset("ad")],
        breaks=("join_below_plus", lambda: (frozenset(names(300)),) * 2),
    ),
    entry(
        "max_as_text_in_map",
        "A MapOf sums whose join compares them as text padded to six digits.",
        monoid=MapOf(
            define("padded", zero=0, plus=add, join=lambda x, y: max(x, y, key="{:06}".format))
        ),
        samples=[{"a": 1}, {"a": 2, "b": 3}],
        breaks=("join_below_plus", lambda: ({"a": 500_000},) * 2),
    ),
    entry(
        "false_monotone_reset",
        "Points, and attempts that stop adding at 5,000 points; declared monotone.",
        zero=(0, 0),
        plus=lambda x, y: (x[0] + y[0], max(x[1], y[1]) if x[0] + y[0] >= 5000 else x[1] + y[1]),
        join=by_place(max, max),
        monotone=True,
        samples=[(10, 1), (25, 1), (40, 2)],
        breaks=("monotonicity", lambda: ((2000, 50), (3000, 50), (2000, 50))),
    ),
]
