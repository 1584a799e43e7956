"""Lawful monoids of records, winners, classes with a codec, and compositions."""

import struct
from dataclasses import dataclass
from datetime import date, datetime, timezone
from ipaddress import ip_address
from operator import add, itemgetter, or_
from typing import NamedTuple

from handoff.monoids import Count, HyperLogLog, MapOf, Max, Record, SetUnion, Window

from .shared import by_field, by_key, by_place, define, digest, entry, or_none


@dataclass(frozen=True)
class Timings:
    count: int = 0
    total: int = 0
    slowest: int = 0


class Box(NamedTuple):
    left: float
    bottom: float
    right: float
    top: float


class Bloom:
    def __init__(self, bits=0):
        self._bits = bits

    def __or__(self, other):
        return Bloom(self._bits | other._bits)

    @classmethod
    def of(cls, item):
        return cls(1 << digest(item) % 256 | 1 << (digest(item) >> 8) % 256)

    def dump(self):
        return self._bits.to_bytes(32, "big")

    @classmethod
    def parse(cls, data):
        return cls(int.from_bytes(data, "big"))


def version(text):
    return tuple(map(int, text.split(".")))


def shared_prefix(x, y):
    return next(x[:n] for n in range(len(x), -1, -1) if y.startswith(x[:n]))


def latest(x, y):
    return max(x, y, key=itemgetter(1, 0))


def holders(x, y):
    return (x[0], x[1] | y[1]) if x[0] == y[0] else max(x, y, key=itemgetter(0))


def registers(item):
    place, rest = digest(item) % 16, digest(item) >> 4
    return bytes(61 - rest.bit_length() if i == place else 0 for i in range(16))


def on(day):
    return datetime(2024, 5, day, 12, tzinfo=timezone.utc)


audience = Record(visitors=HyperLogLog(precision=6), flags=define("flags", zero=0, merge=or_))
recent = Window(define("sum", zero=0, plus=add, join=max, monotone=True), 5)

ENTRIES = [
    entry(
        "latest_with_tie_break",
        "Latest wins on (name, time), and the name breaks a tie.",
        zero=("", 0),
        merge=latest,
        samples=[("ann", 1), ("bob", 2), ("cy", 5)],
    ),
    entry(
        "record_holders",
        "The best score, and all who reached it.",
        zero=(0, frozenset()),
        merge=holders,
        samples=[(7, frozenset({"ann"})), (9, frozenset({"bob"})), (9, frozenset({"cy"}))],
    ),
    entry(
        "longest_then_last_text",
        "The longest string, and of those the last in order.",
        zero="",
        merge=lambda x, y: max(x, y, key=lambda text: (len(text), text)),
        samples=["a", "tree", "hi"],
    ),
    entry(
        "least_hash_wins",
        "One (hash, item) pair, compared by its hash alone.",
        zero=(2**128, ""),
        merge=lambda x, y: min(x, y, key=itemgetter(0)),
        of=lambda item: (digest(item, 16), item),
        samples=[(digest(name, 16), name) for name in ("ann", "bob", "cy")],
    ),
    entry(
        "newest_version",
        "Versions as text, compared by their numbers.",
        zero="0.0.0",
        merge=lambda x, y: max(x, y, key=version),
        samples=["1.2.0", "1.10.3", "2.0.0"],
    ),
    entry(
        "common_prefix",
        "The prefix that all strings share.",
        zero=None,
        value_type=str | None,
        merge=or_none(shared_prefix),
        samples=["/api/users", "/api/orders", "/about"],
    ),
    entry(
        "earliest_date",
        "The first day.",
        zero=date.max,
        merge=min,
        samples=[date(2024, 2, 29), date(2023, 12, 31), date(2024, 7, 1)],
    ),
    entry(
        "first_and_last_seen",
        "The span of some aware datetimes.",
        zero=None,
        value_type=tuple[datetime, datetime] | None,
        merge=or_none(by_place(min, max)),
        samples=[(on(1), on(1)), (on(3), on(9)), (on(20), on(20))],
    ),
    entry(
        "bounding_box",
        "The box around some points.",
        zero=None,
        value_type=Box | None,
        merge=or_none(by_field(left=min, bottom=min, right=max, top=max)),
        samples=[Box(0.0, 0.0, 1.5, 1.0), Box(-2.1, 0.5, -2.1, 0.5), Box(1.0, 3.0, 4.0, 3.3)],
    ),
    entry(
        "timings",
        "A count, a total and a peak, which validate holds to be consistent.",
        zero=Timings(),
        plus=by_field(count=add, total=add, slowest=max),
        join=by_field(count=max, total=max, slowest=max),
        validate=lambda x: 0 <= x.slowest <= x.total <= x.count * x.slowest,
        monotone=True,
        samples=[Timings(1, 12, 12), Timings(2, 50, 30), Timings(1, 7, 7)],
    ),
    entry(
        "mean_rating",
        "A sum of stars and a count, made by `of` and divided by `read`.",
        zero=(0, 0),
        plus=by_place(add, add),
        join=by_place(max, max),
        monotone=True,
        of=lambda stars: (stars, 1),
        read=lambda x: x[0] / x[1] if x[1] else None,
        samples=[(5, 1), (3, 1), (8, 2)],
    ),
    entry(
        "hll_registers",
        "Sixteen registers in bytes of a fixed length.",
        zero=bytes(16),
        merge=lambda x, y: bytes(map(max, x, y)),
        of=registers,
        samples=[registers(name) for name in ("ann", "bob", "cy")],
    ),
    entry(
        "bloom_class",
        "A class with private state, a codec and no ==.",
        zero=Bloom(),
        merge=or_,
        of=Bloom.of,
        encode=Bloom.dump,
        decode=Bloom.parse,
        samples=[Bloom.of(name) for name in ("ann", "bob", "cy")],
    ),
    entry(
        "highest_address",
        "IPv4 addresses, encoded as integers.",
        zero=ip_address(0),
        merge=max,
        encode=int,
        decode=ip_address,
        samples=[ip_address("10.0.0.1"), ip_address("192.168.1.7")],
    ),
    entry(
        "packed_in_64_bits",
        "A sum that is encoded by struct as 64 bits.",
        zero=0,
        plus=add,
        join=max,
        encode=lambda n: struct.pack(">Q", n),
        decode=lambda data: struct.unpack(">Q", data)[0],
        samples=[1, 2, 7],
    ),
    entry(
        "settings",
        "A hand-written dict, where the latest of each setting wins.",
        zero={},
        merge=by_key(latest),
        samples=[{"theme": ("dark", 1)}, {"theme": ("light", 2)}, {"font": ("mono", 3)}],
    ),
    entry(
        "map_of_catalogue_records",
        "A MapOf Records of the catalogue's own monoids.",
        monoid=MapOf(Record(views=Count(), slowest=Max(int), users=SetUnion(str))),
        samples=[
            {"/": {"views": 1, "slowest": 12, "users": frozenset({"ann"})}},
            {"/": {"views": 2, "slowest": 7, "users": frozenset({"bob"})}},
            {"/faq": {"views": 1, "slowest": 30, "users": frozenset({"ann"})}},
        ],
    ),
    entry(
        "map_of_saturating_sums",
        "A MapOf sums that stop at 255.",
        monoid=MapOf(
            define("byte", zero=0, plus=lambda x, y: min(x + y, 255), join=max, monotone=True)
        ),
        samples=[{"a": 1}, {"a": 3, "b": 2}, {"c": 10}],
    ),
    entry(
        "sketch_beside_flags",
        "A Record of a HyperLogLog and a Python monoid.",
        monoid=audience,
        samples=[
            audience.of({"visitors": name, "flags": flags})
            for name, flags in [("ann", 1), ("bob", 2), ("cy", 6)]
        ],
    ),
    entry(
        "window_of_sums",
        "A Window of a Python sum.",
        monoid=recent,
        samples=[recent.of({1: 2}), recent.of({3: 1}), recent.of({8: 4})],
    ),
]
