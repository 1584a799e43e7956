"""Lawful monoids of collections. Many rely on an order or a bound that nothing declares."""

import heapq
from collections import Counter
from itertools import groupby, zip_longest
from operator import add, and_, iadd, ior, or_

from .shared import by_key, digest, entry, or_none

SETS = [frozenset({"ann"}), frozenset({"bob", "cy"}), frozenset({"ann", "di"})]


def merge_distinct(x, y):
    return tuple(item for item, _ in groupby(heapq.merge(x, y)))


def bag_union(x, y):
    return tuple(sorted((Counter(x) | Counter(y)).elements()))


def padded(combine):
    return lambda x, y: tuple(combine(a, b) for a, b in zip_longest(x, y, fillvalue=0))


def merge_spans(x, y):
    spans = []
    for low, high in heapq.merge(x, y):
        if spans and low <= spans[-1][1]:
            spans[-1] = (spans[-1][0], max(high, spans[-1][1]))
        else:
            spans.append((low, high))
    return tuple(spans)


def frontier(x, y):
    front = []
    for point in sorted(x | y, reverse=True):
        if not front or point[1] > front[-1][1]:
            front.append(point)
    return frozenset(front)


def outermost(x, y):
    paths = x | y
    return frozenset(p for p in paths if not any(p[:i] in paths for i in range(len(p))))


def hashed(*items):
    return tuple(sorted((digest(item, 16), item) for item in items))


def at_most(size):
    return lambda x, y: "many" if "many" in (x, y) or len(x | y) > size else x | y


def window(combine):
    def merge(x, y):
        merged = by_key(combine)(x, y)
        head = max(merged, default=0)
        return {minute: count for minute, count in merged.items() if minute > head - 60}

    return merge


def with_total(combine):
    def merge(x, y):
        counts = by_key(combine)(x[0], y[0])
        return counts, sum(counts.values())

    return merge


def add_with_total(x, y):
    return by_key(add)(x[0], y[0]), x[1] + y[1]


def two_phase(x, y):
    removed = x[1] | y[1]
    return (x[0] | y[0]) - removed, removed


def merge_trie(x, y):
    return by_key(merge_trie)(x, y)


def sampled(x, y):
    level, kept = max(x[0], y[0]), x[1] | y[1]
    while len(kept := frozenset(h for h in kept if h % 2**level == 0)) > 64:
        level += 1
    return level, kept


def sparse_or_dense(x, y):
    bits = 0
    for value in x, y:
        bits |= value if isinstance(value, int) else sum(1 << i for i in value)
    if bits.bit_count() > 16:
        return bits
    return frozenset(i for i in range(bits.bit_length()) if bits >> i & 1)


def is_day_set(value):
    if isinstance(value, int):
        return 0 <= value < 1 << 366 and value.bit_count() > 16
    return len(value) <= 16 and all(0 <= day < 366 for day in value)


ENTRIES = [
    entry("set_union", "A set of names.", zero=frozenset(), merge=or_, monotone=True, samples=SETS),
    entry(
        "set_intersection",
        "What all have in common, with None before the first.",
        zero=None,
        value_type=frozenset[str] | None,
        merge=or_none(and_),
        samples=SETS,
    ),
    entry(
        "sorted_ids",
        "Sorted tuples of distinct ids, merged by heapq.merge.",
        zero=(),
        merge=merge_distinct,
        monotone=True,
        samples=[(1, 4), (2,), (3, 4, 9)],
    ),
    entry(
        "sorted_readings",
        "Every reading, with repeats, in a sorted tuple.",
        zero=(),
        plus=lambda x, y: tuple(heapq.merge(x, y)),
        join=bag_union,
        samples=[(5,), (2, 7), (2, 2)],
    ),
    entry(
        "five_largest",
        "The five largest amounts, with repeats, largest first.",
        zero=(),
        plus=lambda x, y: tuple(heapq.nlargest(5, x + y)),
        join=padded(max),
        validate=lambda x: (
            len(x) <= 5 and list(x) == sorted(x, reverse=True) and all(n > 0 for n in x)
        ),
        monotone=True,
        samples=[(5,), (9, 2), (7, 7, 1)],
    ),
    entry(
        "leaderboard_with_tie_break",
        "The 100 best (score, name), compared whole.",
        zero=(),
        merge=lambda x, y: tuple(sorted({*x, *y}, reverse=True)[:100]),
        samples=[((30, "ann"),), ((20, "bob"),), ((50, "cy"), (10, "di"))],
    ),
    entry(
        "top_100_peaks",
        "A map of peaks that keeps its top 100, which is sound for a maximum.",
        zero={},
        merge=lambda x, y: dict(
            sorted(by_key(max)(x, y).items(), key=lambda p: (-p[1], p[0]))[:100]
        ),
        samples=[{"a": 1}, {"b": 2, "c": 1}, {"a": 3}],
    ),
    entry(
        "bottom_256_hashes",
        "A sketch of the 256 least distinct hashes.",
        zero=(),
        merge=lambda x, y: merge_distinct(x, y)[:256],
        of=lambda item: (digest(item),),
        samples=[(digest(name),) for name in ("ann", "bob", "cy")],
    ),
    entry(
        "sample_by_hash",
        "The 20 (hash, item) pairs of least hash; a hash stands for its item.",
        zero=(),
        merge=lambda x, y: tuple(sorted(dict(x + y).items())[:20]),
        of=hashed,
        samples=[hashed("ann"), hashed("bob"), hashed("cy", "di")],
    ),
    entry(
        "adaptive_sample",
        "At most 64 hashes, with a level that rises to thin them out.",
        zero=(0, frozenset()),
        merge=sampled,
        of=lambda item: (0, frozenset({digest(item)})),
        validate=lambda x: 0 <= x[0] <= 64 and all(0 <= h < 2**64 for h in x[1]),
        samples=[(0, frozenset({digest(name)})) for name in ("ann", "bob", "cy")],
    ),
    entry(
        "covered_spans",
        "Sorted, disjoint intervals.",
        zero=(),
        merge=merge_spans,
        samples=[((0, 5),), ((3, 8),), ((10, 12), (20, 30))],
    ),
    entry(
        "pareto_front",
        "The points that no other beats in both coordinates.",
        zero=frozenset(),
        merge=frontier,
        monotone=True,
        samples=[frozenset({(1, 5)}), frozenset({(3, 3), (4, 1)}), frozenset({(2, 6)})],
    ),
    entry(
        "outermost_folders",
        "Paths to rescan, without those that lie inside another.",
        zero=frozenset(),
        merge=outermost,
        samples=[
            frozenset({("src", "net")}),
            frozenset({("src",)}),
            frozenset({("docs", "api"), ("tests",)}),
        ],
    ),
    entry(
        "set_or_too_many",
        "A set of up to 100 members, and a word for any more.",
        zero=frozenset(),
        value_type=frozenset[str] | str,
        merge=at_most(100),
        samples=SETS,
    ),
    entry(
        "sparse_or_dense_days",
        "Days of the year: a set of up to 16, and then a bit mask.",
        zero=frozenset(),
        value_type=frozenset[int] | int,
        merge=sparse_or_dense,
        validate=is_day_set,
        samples=[frozenset({3}), frozenset({40, 41}), frozenset({200, 365})],
    ),
    entry(
        "sliding_hour",
        "Counts for the 60 minutes up to the newest.",
        zero={},
        plus=window(add),
        join=window(max),
        monotone=True,
        samples=[{1: 2}, {2: 1, 30: 4}, {75: 1}],
    ),
    entry(
        "counts_with_cached_total",
        "Counts beside their total, which plus adds and join recounts.",
        zero=({}, 0),
        plus=add_with_total,
        join=with_total(max),
        samples=[({"a": 1}, 1), ({"a": 2, "b": 3}, 5), ({"c": 4}, 4)],
    ),
    entry(
        "set_with_cached_size",
        "A set beside its size, which grows by the new members.",
        zero=(frozenset(), 0),
        merge=lambda x, y: (x[0] | y[0], x[1] + len(y[0] - x[0])),
        samples=[(members, len(members)) for members in SETS],
    ),
    entry(
        "words_in_place",
        "A Counter that is updated in place.",
        zero=Counter(),
        plus=iadd,
        join=ior,
        in_place=True,
        monotone=True,
        samples=[Counter(to=2, be=1), Counter(be=1), Counter(so=3)],
    ),
    entry(
        "set_in_place",
        "A set whose update returns None.",
        zero=set(),
        merge=set.update,
        in_place=True,
        samples=[{1}, {2, 3}, {3, 8}],
    ),
    entry(
        "nested_counts",
        "Counts by day and page, in hand-written dicts.",
        zero={},
        plus=by_key(by_key(add)),
        join=by_key(by_key(max)),
        samples=[{"mon": {"/": 1}}, {"mon": {"/": 2, "/faq": 1}}, {"tue": {"/": 3}}],
    ),
    entry(
        "two_phase_set",
        "Members and tombstones, which never share an item.",
        zero=(frozenset(), frozenset()),
        merge=two_phase,
        samples=[(SETS[0], frozenset()), (SETS[1], frozenset()), (frozenset({"di"}), SETS[0])],
    ),
    entry(
        "trie",
        "A tree of path segments, as dicts in dicts.",
        zero={},
        merge=merge_trie,
        samples=[{"a": {}}, {"a": {"b": {}}}, {"c": {"d": {}, "e": {}}}],
    ),
    entry(
        "growing_histogram",
        "A tuple of counts that is as long as its last bin needs.",
        zero=(),
        plus=padded(add),
        join=padded(max),
        samples=[(1,), (0, 2), (1, 0, 0, 1)],
    ),
]
