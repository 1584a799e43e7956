"""Lawful monoids of further kinds."""

import bisect
import json
import math
import uuid
from collections import OrderedDict, defaultdict
from dataclasses import dataclass
from datetime import time, timedelta
from ipaddress import collapse_addresses, ip_network
from operator import add
from typing import TypedDict

import numpy as np

from handoff.monoids import Count, MapOf, Record, TopK

from .shared import by_field, by_key, by_place, define, digest, entry, or_none


def partition(x, y):
    groups = []
    for group in x | y:
        touching = [other for other in groups if other & group]
        groups = [other for other in groups if not other & group] + [group.union(*touching)]
    return frozenset(groups)


def siblings(x, y):
    both = x | y
    return frozenset(
        (clock, text)
        for clock, text in both
        if not any(other != clock and all(map(int.__le__, clock, other)) for other, _ in both)
    )


def watermark(x, y):
    mark, beyond = max(x[0], y[0]), x[1] | y[1]
    while mark + 1 in beyond:
        mark += 1
    return mark, frozenset(n for n in beyond if n > mark)


def insort_all(x, y):
    for item in y:
        at = bisect.bisect_left(x, item)
        if x[at : at + 1] != [item]:
            x.insert(at, item)


def agree(x, y):
    return x if x == y else "<conflict>"


def narrowed(x, y):
    low, high = max(x[0], y[0]), min(x[1], y[1])
    return (low, high) if low <= high else (1, 0)


def grouped(x, y):
    for key, members in y.items():
        x[key] |= members
    return x


def columns(combine):
    def merge(x, y):
        rows = sorted(
            by_key(combine)(dict(zip(*x, strict=True)), dict(zip(*y, strict=True))).items()
        )
        return tuple(k for k, _ in rows), tuple(n for _, n in rows)

    return merge


def rescaled(combine):
    def merge(x, y):
        scale = max(x[0], y[0])
        return scale, combine(x[1] * 10 ** (scale - x[0]), y[1] * 10 ** (scale - y[0]))

    return merge


def span(x, y):
    basis = []
    for vector in x + y:
        for row in basis:
            vector = min(vector, vector ^ row)
        if vector:
            basis = [min(row, row ^ vector) for row in basis] + [vector]
    return tuple(sorted(basis))


def least_with_count(combine):
    return or_none(lambda x, y: (x[0], combine(x[1], y[1])) if x[0] == y[0] else min(x, y))


def minhash(item):
    return np.array([digest(f"{i}{item}", 4) for i in range(4)], "u4")


def lanes(combine):
    return lambda x, y: sum(
        min(combine(x >> s & 15, y >> s & 15), 15) << s for s in range(0, 32, 4)
    )


def checksummed(x, y):
    members = x[0] | y[0]
    return members, checksum(members)


def checksum(members):
    return sum(map(digest, members)) % 2**32


class Usage(TypedDict):
    cpu: int
    peak: int


@dataclass(frozen=True)
class Balance:
    credits: int = 0
    debits: int = 0


def usage(x, y, combine):
    return Usage(cpu=combine(x["cpu"], y["cpu"]), peak=max(x["peak"], y["peak"]))


def nets(*texts):
    return tuple(map(ip_network, texts))


best = Record(plays=Count(), top=TopK(3), longest=define("longest", zero=timedelta(), merge=max))

ENTRIES = [
    entry(
        "connected_groups",
        "A partition of ids, in which groups that touch are one.",
        zero=frozenset(),
        merge=partition,
        samples=[frozenset({frozenset(group)}) for group in ({1, 2}, {2, 3}, {7, 8})],
    ),
    entry(
        "multi_value_register",
        "The writes whose vector clocks, of two nodes, no other dominates.",
        zero=frozenset(),
        merge=siblings,
        samples=[
            frozenset({((1, 0), "a")}),
            frozenset({((0, 1), "b")}),
            frozenset({((2, 1), "c")}),
        ],
    ),
    entry(
        "acknowledged",
        "A watermark, and the sequence numbers seen beyond it.",
        zero=(0, frozenset()),
        merge=watermark,
        samples=[(1, frozenset()), (0, frozenset({2, 5})), (3, frozenset({7}))],
    ),
    entry(
        "sorted_list_in_place",
        "A sorted list of words, kept by bisect in place.",
        zero=[],
        merge=insort_all,
        in_place=True,
        samples=[["ant"], ["bee", "cat"], ["ant", "dog"]],
    ),
    entry(
        "agreed_value",
        "Nothing, one agreed text, or a conflict.",
        zero=None,
        value_type=str | None,
        merge=or_none(agree),
        samples=["v1", "v2", "v3"],
    ),
    entry(
        "feasible_range",
        "The intersection of ranges in 0 to 100, with one form for the empty one.",
        zero=(0, 100),
        merge=narrowed,
        samples=[(10, 60), (40, 90), (70, 80)],
    ),
    entry(
        "inverted_index",
        "A defaultdict of sets, in place.",
        zero=defaultdict(set),
        merge=grouped,
        in_place=True,
        samples=[
            defaultdict(set, to={1}),
            defaultdict(set, to={2}, be={2}),
            defaultdict(set, so={3}),
        ],
    ),
    entry(
        "parallel_columns",
        "Sorted keys and their counts, in two tuples of one length.",
        zero=((), ()),
        plus=columns(add),
        join=columns(max),
        samples=[(("a",), (1,)), (("a", "b"), (2, 1)), (("c",), (4,))],
    ),
    entry(
        "scaled_integer",
        "A sum as places and digits, rescaled to the most places.",
        zero=(0, 0),
        plus=rescaled(add),
        join=rescaled(max),
        validate=lambda x: 0 <= x[0] <= 18 and x[1] >= 0,
        samples=[(0, 3), (2, 125), (1, 5)],
    ),
    entry(
        "xor_basis",
        "The reduced basis of a space of bit vectors.",
        zero=(),
        merge=span,
        samples=[(3,), (5,), (1, 8)],
    ),
    entry(
        "least_and_how_often",
        "The minimum, and how many times it was seen.",
        zero=None,
        value_type=tuple[int, int] | None,
        plus=least_with_count(add),
        join=least_with_count(max),
        of=lambda n: (n, 1),
        samples=[(4, 1), (9, 1), (4, 2)],
    ),
    entry(
        "minhash_signature",
        "Four least hashes in an array of uint32.",
        zero=np.full(4, 2**32 - 1, "u4"),
        merge=np.minimum,
        of=minhash,
        samples=[minhash(n) for n in ("ann", "bob", "cy")],
    ),
    entry(
        "nibble_counters",
        "Eight counters of four bits in one integer, each of which saturates.",
        zero=0,
        plus=lanes(add),
        join=lanes(max),
        samples=[0x1, 0x120, 0x10000001],
    ),
    entry(
        "set_with_checksum",
        "A set beside a 32-bit checksum of it.",
        zero=(frozenset(), 0),
        merge=checksummed,
        samples=[(s, checksum(s)) for s in map(frozenset, ("a", "bc", "ad"))],
    ),
    entry(
        "typed_dict",
        "A TypedDict of a sum and a peak.",
        zero=Usage(cpu=0, peak=0),
        value_type=Usage,
        plus=lambda x, y: usage(x, y, add),
        join=lambda x, y: usage(x, y, max),
        samples=[Usage(cpu=3, peak=120), Usage(cpu=1, peak=300)],
    ),
    entry(
        "signed_balance",
        "Credits and debits, made from a signed amount.",
        zero=Balance(),
        plus=by_field(credits=add, debits=add),
        join=by_field(credits=max, debits=max),
        monotone=True,
        of=lambda n: Balance(max(n, 0), max(-n, 0)),
        samples=[Balance(5, 0), Balance(0, 3), Balance(12, 0)],
    ),
    entry(
        "blocked_networks",
        "IPv4 networks, collapsed, and encoded as text.",
        zero=(),
        merge=lambda x, y: tuple(collapse_addresses(x + y)),
        encode=lambda x: [str(n) for n in x],
        decode=lambda texts: nets(*texts),
        samples=[nets("10.0.0.0/25"), nets("10.0.0.128/25"), nets("192.168.1.0/24")],
    ),
    entry(
        "leader_by_uuid",
        "The highest term, and in it the highest UUID.",
        zero=(0, uuid.UUID(int=0)),
        merge=max,
        samples=[
            (term, uuid.UUID(int=digest(n, 16))) for term, n in [(1, "a"), (1, "b"), (2, "c")]
        ],
    ),
    entry(
        "opening_hours",
        "For each weekday, the earliest and the latest time.",
        zero=OrderedDict(),
        merge=lambda x, y: OrderedDict(sorted(by_key(by_place(min, max))(x, y).items())),
        samples=[
            OrderedDict(mon=(time(9), time(17))),
            OrderedDict(mon=(time(8, 30), time(12)), sat=(time(10), time(14))),
        ],
    ),
    entry(
        "boolean_grid",
        "The cells of a NumPy grid that were visited.",
        zero=np.zeros((2, 3), bool),
        merge=np.logical_or,
        samples=[np.eye(2, 3, k, bool) for k in (0, 1, 2)],
    ),
    entry(
        "peaks_with_nan",
        "Peaks of two channels, with NaN for none yet.",
        zero=np.full(2, math.nan),
        merge=np.fmax,
        samples=[np.array([1.5, math.nan]), np.array([0.2, -3.0]), np.array([math.nan, 8.1])],
    ),
    entry(
        "canonical_json",
        "Counts held as JSON text with sorted keys.",
        zero="{}",
        plus=lambda x, y: json.dumps(by_key(add)(json.loads(x), json.loads(y)), sort_keys=True),
        join=lambda x, y: json.dumps(by_key(max)(json.loads(x), json.loads(y)), sort_keys=True),
        samples=['{"a": 1}', '{"a": 2, "b": 1}', '{"c": 5}'],
    ),
    entry(
        "lower_case_tags",
        "Tags that `of` puts in lower case, and validate holds to it.",
        zero=frozenset(),
        merge=lambda x, y: frozenset({t.lower(): t for t in x | y}.values()),
        of=lambda tag: frozenset({tag.lower()}),
        validate=lambda tags: all(t == t.lower() for t in tags),
        samples=[frozenset({"go"}), frozenset({"rust", "python"})],
    ),
    entry(
        "map_of_maps_of_marks",
        "A MapOf MapOfs of attendance strings, merged letter by letter.",
        monoid=MapOf(
            MapOf(
                define(
                    "days",
                    zero="-----",
                    merge=lambda x, y: "".join(max(a, b) for a, b in zip(x, y, strict=True)),
                    monotone=True,
                )
            )
        ),
        samples=[
            {"w1": {"ann": "x----"}},
            {"w1": {"ann": "-x--x", "bob": "--x--"}},
            {"w2": {"cy": "---x-"}},
        ],
    ),
    entry(
        "record_with_top_k",
        "A Record of a count, a TopK and the longest duration.",
        monoid=best,
        samples=[
            best.of({"plays": 1, "top": (score, name), "longest": timedelta(seconds=score)})
            for score, name in [(30, "ann"), (12, "bob"), (45, "cy")]
        ],
    ),
]
