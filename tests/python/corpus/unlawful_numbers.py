"""Unlawful monoids of numbers: they wrap, round, raise, or go wrong at one value."""

import math
from dataclasses import dataclass
from datetime import timedelta
from decimal import Context, Decimal
from fractions import Fraction
from operator import add

import numpy as np

from handoff.monoids import Count, MapOf, Record

from .shared import by_field, by_key, by_place, define, entry, wrapping


def needle(at, wrong):
    return lambda x, y: wrong if x + y == at else x + y


def java_int(x, y):
    return (x + y + 2**31) % 2**32 - 2**31


def checked(x, y):
    if x + y > 2**31 - 1:
        raise OverflowError("does not fit an INTEGER column")
    return x + y


def seconds_and_nanos(x, y):
    return x[0] + y[0], (x[1] + y[1]) % 10**9


def halving(x, y):
    hits, tries = x[0] + y[0], x[1] + y[1]
    return (hits // 2, tries // 2) if tries > 10**6 else (hits, tries)


def lanes(x, y):
    return max(x >> 20, y >> 20) << 20 | max(x & 0xFFFFF, y & 0xFFFFF)


def arrays(dtype, *rows):
    return [np.array(row, dtype) for row in rows]


@dataclass(frozen=True)
class Traffic:
    packets: int = 0
    octets: int = 0


ENTRIES = [
    entry(
        "sum_wraps_at_32_bits",
        "A sum that wraps at 32 bits.",
        zero=0,
        plus=wrapping(32),
        join=max,
        samples=[1, 2, 5],
        breaks=("join_below_plus", lambda: (2**31, 2**31)),
    ),
    entry(
        "wrong_at_1000",
        "A sum that is wrong only when it is exactly 1,000.",
        zero=0,
        plus=needle(1000, 1001),
        join=max,
        samples=[1, 2, 5],
        breaks=("plus_associativity", lambda: (500, 500, 1)),
    ),
    entry(
        "wraps_at_8_bits_in_epoch",
        "An epoch, and a count within it that wraps at 8 bits.",
        zero=(0, 0),
        plus=lambda x, y: (x[0], (x[1] + y[1]) & 0xFF) if x[0] == y[0] else max(x, y),
        join=max,
        samples=[(1, 1), (1, 3), (2, 2)],
        breaks=("join_below_plus", lambda: ((1, 128), (1, 128))),
    ),
    entry(
        "wraps_at_16_bits_in_dict",
        "A hand-written dict of counts that wrap at 16 bits.",
        zero={},
        plus=by_key(wrapping(16)),
        join=by_key(max),
        samples=[{"a": 1}, {"a": 2, "b": 3}],
        breaks=("join_below_plus", lambda: ({"a": 40_000}, {"a": 40_000})),
    ),
    entry(
        "signed_32_bits_in_tuple",
        "A count and a total that overflows as Java's int does.",
        zero=(0, 0),
        plus=by_place(add, java_int),
        join=by_place(max, max),
        samples=[(1, 4), (1, 9), (2, 7)],
        breaks=("join_below_plus", lambda: ((2**28, 2**30), (2**28, 2**30))),
    ),
    entry(
        "wraps_at_32_bits_in_dataclass",
        "Interface counters whose octets wrap at 32 bits.",
        zero=Traffic(),
        plus=by_field(packets=add, octets=wrapping(32)),
        join=by_field(packets=max, octets=max),
        samples=[Traffic(1, 64), Traffic(2, 576), Traffic(1, 1500)],
        breaks=("join_below_plus", lambda: (Traffic(2**25, 2**31),) * 2),
    ),
    entry(
        "wraps_at_31_bits_in_map_of_records",
        "A sum masked to 31 bits, in a MapOf Records.",
        monoid=MapOf(
            Record(calls=Count(), cost=define("cost", zero=0, plus=wrapping(31), join=max))
        ),
        samples=[
            {"a": {"calls": 1, "cost": 2}},
            {"a": {"calls": 1, "cost": 5}, "b": {"calls": 2, "cost": 3}},
        ],
        breaks=("join_below_plus", lambda: ({"a": {"calls": 2**29, "cost": 2**30}},) * 2),
    ),
    entry(
        "wraps_at_40_bits",
        "A sum that is stored in five bytes.",
        zero=0,
        plus=wrapping(40),
        join=max,
        samples=[1, 10, 25],
        breaks=("join_below_plus", lambda: (2**39, 2**39)),
    ),
    entry(
        "sentinel_65535",
        "A sum that takes 65,535 for 'missing', and so for 0.",
        zero=0,
        plus=needle(65_535, 0),
        join=max,
        samples=[2, 3, 10],
        breaks=("join_below_plus", lambda: (65_533, 2)),
    ),
    entry(
        "wrong_at_a_million_in_record",
        "A field of a Record that is one short at exactly 1,000,000.",
        monoid=Record(
            orders=Count(), cents=define("cents", zero=0, plus=needle(10**6, 10**6 - 1), join=max)
        ),
        samples=[{"orders": 1, "cents": 250}, {"orders": 2, "cents": 999}],
        breaks=(
            "plus_associativity",
            lambda: tuple({"orders": n // 250, "cents": n} for n in (500_000, 500_000, 250)),
        ),
    ),
    entry(
        "wrong_at_777_in_map",
        "A MapOf sums that give a bonus at exactly 777.",
        monoid=MapOf(define("points", zero=0, plus=needle(777, 787), join=max)),
        samples=[{"ann": 1}, {"ann": 5, "bob": 2}],
        breaks=("plus_associativity", lambda: ({"ann": 700}, {"ann": 77}, {"ann": 1})),
    ),
    entry(
        "lost_carry",
        "Seconds and nanoseconds, with no carry from one to the other.",
        zero=(0, 0),
        plus=seconds_and_nanos,
        join=max,
        samples=[(0, 250), (0, 900), (1, 40)],
        breaks=("join_below_plus", lambda: ((0, 6 * 10**8),) * 2),
    ),
    entry(
        "halved_ratio",
        "Hits and tries, both halved when the tries pass a million.",
        zero=(0, 0),
        plus=halving,
        join=by_place(max, max),
        samples=[(1, 1), (0, 1), (2, 3)],
        breaks=("join_below_plus", lambda: ((10**6, 10**6), (1, 1))),
    ),
    entry(
        "packed_counters",
        "Two counts of 20 bits in one integer, where the low one spills over.",
        zero=0,
        plus=add,
        join=lanes,
        samples=[1, 1 << 20, 3],
        breaks=("join_below_plus", lambda: (2**19, 2**19)),
    ),
    entry(
        "sum_that_raises",
        "A sum that raises when it outgrows a signed 32-bit column.",
        zero=0,
        plus=checked,
        join=max,
        samples=[1, 4, 20],
        breaks=("no_exceptions", lambda: (2**30, 2**30)),
    ),
    entry(
        "timedelta_overflow",
        "A sum of durations, which raises after 2.7 million years.",
        zero=timedelta(),
        plus=add,
        join=max,
        samples=[timedelta(minutes=5), timedelta(hours=2)],
        breaks=("no_exceptions", lambda: (timedelta(hours=2) * 2**33,) * 2),
    ),
    entry(
        "uint32_array",
        "A NumPy histogram of uint32.",
        zero=np.zeros(3, "u4"),
        plus=np.add,
        join=np.maximum,
        samples=arrays("u4", [1, 0, 0], [0, 2, 1]),
        breaks=("join_below_plus", lambda: arrays("u4", [2**31, 0, 0], [2**31, 0, 0])),
    ),
    entry(
        "int16_grid",
        "A NumPy heat map of int16.",
        zero=np.zeros((2, 2), "i2"),
        plus=np.add,
        join=np.maximum,
        samples=arrays("i2", [[1, 0], [0, 0]], [[0, 1], [0, 2]]),
        breaks=("join_below_plus", lambda: arrays("i2", *[[[20_000, 0], [0, 0]]] * 2)),
    ),
    entry(
        "float32_counts",
        "Whole counts in float32, which stops counting at 2^24.",
        zero=np.zeros(2, "f4"),
        plus=np.add,
        join=np.maximum,
        samples=arrays("f4", [1, 0], [0, 1], [2, 3]),
        breaks=("plus_associativity", lambda: arrays("f4", [2**24, 0], [1, 0], [1, 0])),
    ),
    entry(
        "decimal_of_9_digits",
        "Money in a Decimal context of nine digits.",
        zero=Decimal("0.00"),
        plus=Context(prec=9).add,
        join=max,
        samples=[Decimal("0.05"), Decimal("1.20"), Decimal("9.99")],
        breaks=(
            "plus_associativity",
            lambda: (Decimal(12_000_000), Decimal("0.05"), Decimal("0.05")),
        ),
    ),
    entry(
        "float_sum_of_halves",
        "A sum of floats, sampled only where they add exactly.",
        zero=0.0,
        plus=add,
        join=max,
        samples=[0.5, 1.25, 2.0],
        breaks=("plus_associativity", lambda: (0.1, 0.2, 0.3)),
    ),
    entry(
        "root_sum_of_squares",
        "Errors added in quadrature, and rounded to two places.",
        zero=0.0,
        plus=lambda x, y: round(math.hypot(x, y), 2),
        join=max,
        samples=[3.0, 4.0],
        breaks=("plus_associativity", lambda: (5.0, 0.2, 0.2)),
    ),
    entry(
        "limited_denominator",
        "A sum of fractions whose denominator is kept to 1,000.",
        zero=Fraction(0),
        plus=lambda x, y: (x + y).limit_denominator(1000),
        join=max,
        samples=[Fraction(1, 2), Fraction(1, 3), Fraction(3, 4)],
        breaks=("plus_associativity", lambda: (Fraction(1, 17), Fraction(1, 37), Fraction(1, 41))),
    ),
    entry(
        "product_modulo_prime",
        "A product modulo 1,000,000,007, ordered by max.",
        zero=1,
        plus=lambda x, y: x * y % 1_000_000_007,
        join=max,
        samples=[2, 3, 5],
        breaks=("join_below_plus", lambda: (2**29, 2)),
    ),
    entry(
        "false_monotone_count_and_peak",
        "A count and a peak in lexical order, declared monotone; the count saturates.",
        zero=(0, 0),
        plus=by_place(lambda x, y: min(x + y, 10**7), max),
        join=max,
        monotone=True,
        samples=[(1, 20), (1, 35), (2, 10)],
        breaks=("monotonicity", lambda: ((1, 35), (2, 10), (10**7, 20))),
    ),
    entry(
        "false_monotone_epochs",
        "The newest version and a count, in lexical order, declared monotone.",
        zero=(0, 0),
        plus=by_place(max, add),
        join=max,
        monotone=True,
        samples=[(1, 2), (1, 5), (1, 1)],
        breaks=("monotonicity", lambda: ((1, 5), (2, 1), (2, 1))),
    ),
]
