"""Unlawful monoids that go wrong once a collection is large, or where two of them overlap."""

from collections import Counter
from dataclasses import dataclass
from operator import add, or_

from handoff.monoids import Count, MapOf, Record

from .shared import by_field, by_key, by_place, define, digest, entry, names

COUNTS = [{"a": 1}, {"b": 2, "c": 1}, {"a": 3, "d": 1}]
SETS = [frozenset({"ann"}), frozenset({"bob", "cy"}), frozenset({"ann", "di"})]


def top(size, combine):
    def merge(x, y):
        return dict(sorted(by_key(combine)(x, y).items(), key=lambda p: (-p[1], p[0]))[:size])

    return merge


def late_riser(size):
    """A key that makes the top only if its counts meet before they meet the rest."""
    return dict.fromkeys(names(size), 3), {"new": 2}, {"new": 2}


def capped(size):
    return lambda x, y: x if len(x) >= size else x | y


def full_and_new(size):
    return frozenset(names(size)), frozenset({"new"})


def least_hashes(size):
    def merge(x, y):
        full = max(len(x), len(y)) >= size
        return tuple(sorted(x + y if full else {*x, *y})[:size])

    return merge


def hashes(*items):
    return tuple(sorted(map(digest, items)))


@dataclass(frozen=True)
class Visits:
    views: int = 0
    users: frozenset[str] = frozenset()


def fold_into_other(combine):
    def merge(x, y):
        merged = dict(x)
        for key, count in sorted(y.items()):
            place = key if key in merged or len(merged) < 50 else "other"
            merged[place] = combine(merged.get(place, 0), count)
        return merged

    return merge


def misra_gries(x, y):
    merged = Counter(x) + Counter(y)
    cut = sorted(merged.values(), reverse=True)[20] if len(merged) > 20 else 0
    return {key: count - cut for key, count in merged.items() if count > cut}


def prune_singles(x, y):
    merged = by_key(add)(x, y)
    return {k: n for k, n in merged.items() if n > 1} if len(merged) > 2000 else merged


def ids_or_count(combine):
    def merge(x, y):
        if isinstance(x, frozenset) and isinstance(y, frozenset):
            return x | y if len(x | y) <= 128 else len(x | y)
        return combine(*(v if isinstance(v, int) else len(v) for v in (x, y)))

    return merge


def bigger_wins(x, y):
    small, large = sorted((x, y), key=len)
    return {**small, **large} if len(large) > 500 else by_key(add)(x, y)


def thinned(x, y):
    merged = sorted({*x, *y})
    return tuple(merged[::2] if len(merged) > 200 else merged)


def bounded_union(x, y):
    if len(x | y) > 1000:
        raise OverflowError("too many members")
    return x | y


def merge_spans(x, y):
    spans = []
    for low, high in sorted(x + y):
        if spans and low <= spans[-1][1]:
            spans[-1] = (spans[-1][0], high)
        else:
            spans.append((low, high))
    return tuple(spans)


def disjoint_shortcut(x, y):
    if x and y and x[-1] <= y[0] and x != y:
        return x + y
    return tuple(sorted({*x, *y}))


def last_minutes(combine):
    def merge(x, y):
        head = max(x or y, default=0)
        return {t: n for t, n in by_key(combine)(x, y).items() if t > head - 60}

    return merge


def reuse_large(x, y):
    if len(y) > max(len(x), 100):
        y |= x
        return y
    return x | y


ENTRIES = [
    entry(
        "top_100_counts",
        "A map of counts that keeps its top 100.",
        zero={},
        plus=top(100, add),
        join=top(100, max),
        samples=COUNTS,
        breaks=("plus_associativity", lambda: late_riser(100)),
    ),
    entry(
        "set_capped_at_100",
        "A set that stops growing at 100 members.",
        zero=frozenset(),
        merge=capped(100),
        samples=SETS,
        breaks=("plus_commutativity", lambda: full_and_new(100)),
    ),
    entry(
        "least_256_hashes",
        "A sketch of the 256 least hashes that keeps repeats once it is full.",
        zero=(),
        merge=least_hashes(256),
        of=hashes,
        samples=[hashes("ann"), hashes("bob"), hashes("cy", "di")],
        breaks=("join_idempotence", lambda: (hashes(*names(256)),)),
    ),
    entry(
        "top_10_counter",
        "A Counter cut to its ten most common.",
        zero=Counter(),
        plus=lambda x, y: Counter(top(10, add)(x, y)),
        join=lambda x, y: Counter(top(10, max)(x, y)),
        samples=[Counter(counts) for counts in COUNTS],
        breaks=("plus_associativity", lambda: tuple(map(Counter, late_riser(10)))),
    ),
    entry(
        "top_1000_in_record",
        "The top 1,000 counts, as a field of a Record.",
        monoid=Record(
            hits=Count(), paths=define("top", zero={}, plus=top(1000, add), join=top(1000, max))
        ),
        samples=[{"hits": sum(counts.values()), "paths": counts} for counts in COUNTS],
        breaks=(
            "plus_associativity",
            lambda: tuple({"hits": sum(v.values()), "paths": v} for v in late_riser(1000)),
        ),
    ),
    entry(
        "ids_capped_at_3000",
        "A set of integers that stops growing at 3,000 members.",
        zero=frozenset(),
        merge=capped(3000),
        samples=[frozenset({1}), frozenset({2, 3}), frozenset({7})],
        breaks=("plus_commutativity", lambda: (frozenset(range(3000)), frozenset({5000}))),
    ),
    entry(
        "capped_set_in_dataclass",
        "A dataclass whose set of users stops growing at 500.",
        zero=Visits(),
        plus=by_field(views=add, users=capped(500)),
        join=by_field(views=max, users=capped(500)),
        samples=[Visits(len(users), users) for users in SETS],
        breaks=("plus_commutativity", lambda: tuple(Visits(len(v), v) for v in full_and_new(500))),
    ),
    entry(
        "capped_set_in_map",
        "A MapOf sets that each stop growing at 200.",
        monoid=MapOf(define("capped", zero=frozenset(), merge=capped(200))),
        samples=[{"/": SETS[0]}, {"/": SETS[1], "/faq": SETS[2]}],
        breaks=("plus_commutativity", lambda: tuple({"/": v} for v in full_and_new(200))),
    ),
    entry(
        "capped_set_in_dict",
        "A hand-written dict of sets that each stop growing at 32.",
        zero={},
        merge=by_key(capped(32)),
        samples=[{"red": SETS[0]}, {"red": SETS[1]}, {"blue": SETS[2]}],
        breaks=("plus_commutativity", lambda: tuple({"red": v} for v in full_and_new(32))),
    ),
    entry(
        "least_1024_hashes_in_tuple",
        "A count beside a sketch of 1,024 that keeps repeats when full.",
        zero=(0, ()),
        plus=by_place(add, least_hashes(1024)),
        join=by_place(max, least_hashes(1024)),
        samples=[(1, hashes("ann")), (2, hashes("bob", "cy"))],
        breaks=("join_idempotence", lambda: ((1024, hashes(*names(1024))),)),
    ),
    entry(
        "other_bucket",
        "Labels beyond the first 50 are counted as 'other'.",
        zero={},
        plus=fold_into_other(add),
        join=fold_into_other(max),
        samples=COUNTS,
        breaks=("plus_commutativity", lambda: (dict.fromkeys(names(50), 1), {"new": 1})),
    ),
    entry(
        "misra_gries",
        "Heavy hitters in 20 counters, which all drop when there are more.",
        zero={},
        plus=misra_gries,
        join=by_key(max),
        samples=COUNTS,
        breaks=("join_below_plus", lambda: (dict.fromkeys(names(20), 3), {"new": 1})),
    ),
    entry(
        "pruned_vocabulary",
        "Words seen once are dropped when there are over 2,000.",
        zero={},
        plus=prune_singles,
        join=by_key(max),
        samples=COUNTS,
        breaks=("join_below_plus", lambda: (dict.fromkeys(names(2000), 1), {"new": 1})),
    ),
    entry(
        "ids_then_count",
        "An exact set of up to 128 ids, and then only their number.",
        zero=frozenset(),
        plus=ids_or_count(add),
        join=ids_or_count(max),
        samples=SETS,
        value_type=frozenset[str] | int,
        breaks=("plus_associativity", lambda: (frozenset(names(128)), SETS[0], SETS[0])),
    ),
    entry(
        "large_map_fast_path",
        "Counts with a path for over 500 keys that forgets to add shared ones.",
        zero={},
        plus=bigger_wins,
        join=by_key(max),
        samples=COUNTS,
        breaks=("join_below_plus", lambda: (dict.fromkeys(names(501), 1), {"k0000": 5})),
    ),
    entry(
        "thinned_series",
        "Sorted readings, of which every other is dropped beyond 200.",
        zero=(),
        merge=thinned,
        samples=[(3,), (1, 8), (5, 13)],
        breaks=("plus_associativity", lambda: (tuple(range(200)), (300,), (301,))),
    ),
    entry(
        "set_that_raises",
        "A set that raises beyond 1,000 members.",
        zero=frozenset(),
        merge=bounded_union,
        samples=SETS,
        breaks=("no_exceptions", lambda: full_and_new(1000)),
    ),
    entry(
        "nested_spans",
        "Merged intervals, where one inside another cuts it short.",
        zero=(),
        merge=merge_spans,
        samples=[((0, 5),), ((10, 20),), ((30, 35), (40, 50))],
        breaks=("plus_associativity", lambda: (((0, 10),), ((5, 6),), ((2, 3),))),
    ),
    entry(
        "touching_runs",
        "Sorted ids with a shortcut for runs in order, which repeats a shared end.",
        zero=(),
        merge=disjoint_shortcut,
        samples=[(1, 9), (2, 8), (3, 5, 7)],
        breaks=("plus_commutativity", lambda: ((1, 5), (5, 9))),
    ),
    entry(
        "window_by_left_head",
        "The last 60 minutes, counted back from the first argument's newest.",
        zero={},
        plus=last_minutes(add),
        join=last_minutes(max),
        samples=[{1: 2}, {2: 1, 3: 4}, {5: 1}],
        breaks=("plus_commutativity", lambda: ({1: 1}, {100: 1})),
    ),
    entry(
        "union_into_larger",
        "A union that reuses its second argument if that has over 100 members.",
        zero=set(),
        merge=reuse_large,
        samples=[set(members) for members in SETS],
        breaks=("no_mutation", lambda: ({"new"}, set(names(101)))),
    ),
    entry(
        "comma_joined_tags",
        "Tags in one string, cut to a column of 255 characters.",
        zero="",
        merge=lambda x, y: ",".join(sorted({*x.split(","), *y.split(",")} - {""}))[:255],
        samples=["red", "blue,green", "big"],
        breaks=("join_idempotence", lambda: (",".join(names(43))[:255],)),
    ),
    entry(
        "shallow_merge",
        "Counts by day and page, where a shared day is merged by dict's own union.",
        zero={},
        merge=by_key(or_),
        samples=[{"mon": {"/": 1}}, {"mon": {"/faq": 2}}, {"tue": {"/": 3}}],
        breaks=("plus_commutativity", lambda: ({"mon": {"/": 1}}, {"mon": {"/": 2}})),
    ),
]
