"""Unlawful monoids that pick a winner, and have no rule for a tie or no consistent order."""

from dataclasses import dataclass
from datetime import datetime
from operator import add, itemgetter
from typing import NamedTuple

from handoff.monoids import Count, MapOf, Record

from .shared import by_key, define, entry, or_none


def best(key):
    return lambda x, y: max(x, y, key=key)


latest = best(itemgetter(1))


@dataclass(frozen=True)
class Reading:
    sensor: str = ""
    celsius: float = 0.0
    at: datetime = datetime(1970, 1, 1)


class Bid(NamedTuple):
    price: int = 0
    time: int = 0
    bidder: str = ""


def tolerant_max(x, y):
    return y if y > x + 1e-6 else x


def leaders(x, y):
    return tuple(sorted(dict.fromkeys(x + y), key=lambda row: -row[1])[:3])


def spellings(x, y):
    return frozenset({tag.lower(): tag for tag in [*sorted(x), *sorted(y)]}.values())


def newer_serial(x, y):
    return y if 0 < (y - x) % 2**16 < 2**15 else x


def later_label(x, y):
    return max(x, y, key=int if x.isdigit() and y.isdigit() else str)


def same_currency(combine):
    return or_none(lambda x, y: (combine(x[0], y[0]), x[1]))


ENTRIES = [
    entry(
        "latest_wins",
        "Latest wins on (name, time), and no two samples tie.",
        zero=("", 0),
        merge=latest,
        samples=[("ann", 1), ("bob", 2), ("cy", 5)],
        breaks=("join_commutativity", lambda: (("ann", 1), ("bob", 1))),
    ),
    entry(
        "latest_in_dataclass",
        "The reading with the latest datetime.",
        zero=Reading(),
        merge=best(lambda reading: reading.at),
        samples=[
            Reading("hall", 19.5, datetime(2024, 5, 1)),
            Reading("roof", 7.0, datetime(2024, 5, 2)),
        ],
        breaks=(
            "join_commutativity",
            lambda: tuple(
                Reading(sensor, 7.0, datetime(2024, 5, 1)) for sensor in ("hall", "roof")
            ),
        ),
    ),
    entry(
        "latest_in_dict",
        "A hand-written dict of settings, where the latest of each wins.",
        zero={},
        merge=by_key(latest),
        samples=[{"theme": ("dark", 1)}, {"theme": ("light", 2)}, {"font": ("mono", 3)}],
        breaks=("join_commutativity", lambda: ({"theme": ("dark", 1)}, {"theme": ("light", 1)})),
    ),
    entry(
        "latest_in_map_of_records",
        "The latest editor of each page, in a MapOf Records.",
        monoid=MapOf(Record(edits=Count(), last=define("latest", zero=("", 0), merge=latest))),
        samples=[
            {"/": {"edits": 1, "last": ("ann", 10)}},
            {"/": {"edits": 1, "last": ("bob", 12)}},
            {"/faq": {"edits": 2, "last": ("cy", 15)}},
        ],
        breaks=(
            "join_commutativity",
            lambda: tuple({"/": {"edits": 1, "last": (name, 10)}} for name in ("ann", "bob")),
        ),
    ),
    entry(
        "tie_on_two_fields",
        "The highest and then the latest bid, which two bidders may share.",
        zero=Bid(),
        merge=best(lambda bid: bid[:2]),
        samples=[Bid(10, 1, "ann"), Bid(10, 2, "bob"), Bid(12, 3, "cy")],
        breaks=("join_commutativity", lambda: (Bid(10, 1, "ann"), Bid(10, 1, "bob"))),
    ),
    entry(
        "longest_text",
        "The longest string.",
        zero="",
        merge=best(len),
        samples=["a", "tree", "hi"],
        breaks=("join_commutativity", lambda: ("hi", "ho")),
    ),
    entry(
        "last_name_in_any_case",
        "The last name in the alphabet, whatever its case.",
        zero="",
        merge=best(str.casefold),
        samples=["ann", "Bob", "cy"],
        breaks=("join_commutativity", lambda: ("Bob", "bob")),
    ),
    entry(
        "tags_in_any_case",
        "A set of tags that keeps one spelling of each.",
        zero=frozenset(),
        merge=spellings,
        samples=[frozenset({"Python"}), frozenset({"rust", "go"}), frozenset({"go"})],
        breaks=("join_commutativity", lambda: (frozenset({"Python"}), frozenset({"python"}))),
    ),
    entry(
        "best_by_sum",
        "The round of three scores with the highest total.",
        zero=(0, 0, 0),
        merge=best(sum),
        samples=[(1, 2, 3), (4, 0, 5), (7, 7, 1)],
        breaks=("join_commutativity", lambda: ((1, 2, 3), (3, 2, 1))),
    ),
    entry(
        "largest_deviation",
        "The number of the greatest magnitude.",
        zero=0,
        merge=best(abs),
        samples=[3, -5, 8],
        breaks=("join_commutativity", lambda: (5, -5)),
    ),
    entry(
        "max_with_tolerance",
        "A maximum that ignores a rise of under a millionth.",
        zero=0.0,
        merge=tolerant_max,
        samples=[0.5, 1.75, 20.1],
        breaks=("join_commutativity", lambda: (0.3, 0.1 + 0.2)),
    ),
    entry(
        "latest_by_second",
        "The latest time in milliseconds, compared in whole seconds.",
        zero=0,
        merge=best(lambda ms: ms // 1000),
        samples=[1200, 5400, 9050],
        breaks=("join_commutativity", lambda: (1200, 1300)),
    ),
    entry(
        "leaderboard",
        "The three best (name, score), by a stable sort on the score.",
        zero=(),
        merge=leaders,
        samples=[(("ann", 30),), (("bob", 20),), (("cy", 50), ("di", 10))],
        breaks=("join_commutativity", lambda: ((("ann", 30),), (("bob", 30),))),
    ),
    entry(
        "first_writer_wins",
        "A dict of owners, sampled with no key in dispute.",
        zero={},
        merge=lambda x, y: y | x,
        samples=[{"a": "ann"}, {"b": "bob"}, {"c": "cy", "a": "ann"}],
        breaks=("join_commutativity", lambda: ({"a": "ann"}, {"a": "bob"})),
    ),
    entry(
        "serial_numbers",
        "The newer of two 16-bit serial numbers, which go round in a circle.",
        zero=None,
        value_type=int | None,
        merge=or_none(newer_serial),
        samples=[1, 7, 300],
        breaks=("join_associativity", lambda: (1, 25_000, 50_000)),
    ),
    entry(
        "natural_order",
        "The last label, compared as numbers if both are, and else as text.",
        zero="",
        merge=later_label,
        samples=["2", "10", "beta"],
        breaks=("join_associativity", lambda: ("2", "10", "1a")),
    ),
    entry(
        "currency_of_the_first",
        "A sum of money that keeps its first argument's currency.",
        zero=None,
        value_type=tuple[int, str] | None,
        plus=same_currency(add),
        join=same_currency(max),
        samples=[(5, "EUR"), (12, "EUR"), (30, "EUR")],
        breaks=("plus_commutativity", lambda: ((5, "EUR"), (5, "USD"))),
    ),
    entry(
        "tie_compares_dicts",
        "The greatest (time, payload), which raises on a tie: dicts have no order.",
        zero=(0, {}),
        merge=max,
        samples=[(1, {"door": "open"}), (2, {"door": "shut"})],
        breaks=("no_exceptions", lambda: ((1, {"door": "open"}), (1, {"door": "shut"}))),
    ),
    entry(
        "max_of_sets",
        "The max of sets, which is right only while one holds the other.",
        zero=frozenset(),
        merge=max,
        samples=[
            frozenset({"read"}),
            frozenset({"read", "write"}),
            frozenset({"read", "write", "own"}),
        ],
        breaks=("join_commutativity", lambda: (frozenset({"read"}), frozenset({"write"}))),
    ),
    entry(
        "zero_means_unset",
        "A minimum that takes 0 for 'none yet' in one argument only.",
        zero=None,
        value_type=int | None,
        merge=lambda x, y: y if not x else x if y is None else min(x, y),
        samples=[12, 3, 40],
        breaks=("join_commutativity", lambda: (0, 3)),
    ),
]
