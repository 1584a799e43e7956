"""Lawful monoids of numbers and of small finite sets. Some hold only up to 2^48 updates."""

import enum
import math
from decimal import Decimal
from fractions import Fraction
from operator import add, and_, mul, or_

import numpy as np

from .shared import by_place, entry

# Unknown, yes, no and conflicting.
VERDICTS = [[0, 1, 2, 3], [1, 1, 3, 3], [2, 3, 2, 3], [3, 3, 3, 3]]
# None, one and many.
HOW_MANY = [[0, 1, 2], [1, 2, 2], [2, 2, 2]]
LEVELS = ["debug", "info", "warning", "error"]


class Health(enum.Enum):
    GOOD = 0
    SLOW = 1
    DOWN = 2


class Access(enum.Flag):
    READ = 1
    WRITE = 2
    OWN = 4


def carried(x, y):
    carry, nanos = divmod(x[1] + y[1], 10**9)
    return x[0] + y[0] + carry, nanos


def within_epoch(x, y):
    return (x[0], x[1] + y[1]) if x[0] == y[0] else max(x, y)


def saturating_bytes(x, y):
    return np.minimum(x.astype("u2") + y, 255).astype("u1")


ENTRIES = [
    entry(
        "count",
        "A sum of Python's integers.",
        zero=0,
        plus=add,
        join=max,
        monotone=True,
        samples=[1, 2, 5],
    ),
    entry(
        "saturating_at_32_bits",
        "A sum that stops at 2^32 - 1, with no validate.",
        zero=0,
        plus=lambda x, y: min(x + y, 2**32 - 1),
        join=max,
        monotone=True,
        samples=[1, 2, 5],
    ),
    entry(
        "saturating_at_1000",
        "A sum that stops at 1,000, and refuses more.",
        zero=0,
        plus=lambda x, y: min(x + y, 1000),
        join=max,
        validate=lambda n: n <= 1000,
        monotone=True,
        samples=[1, 10, 25],
    ),
    entry(
        "product",
        "A product of positive integers.",
        zero=1,
        plus=mul,
        join=max,
        monotone=True,
        samples=[2, 3, 10],
    ),
    entry(
        "least_common_multiple",
        "The period of several cycles.",
        zero=1,
        merge=math.lcm,
        monotone=True,
        samples=[4, 6, 7],
    ),
    entry(
        "product_by_divisibility",
        "A product, whose join is the least common multiple.",
        zero=1,
        plus=mul,
        join=math.lcm,
        samples=[2, 6, 35],
    ),
    entry(
        "greatest_common_divisor",
        "The step that all amounts share.",
        zero=0,
        merge=math.gcd,
        samples=[12, 18, 35],
    ),
    entry(
        "chance_of_all",
        "A product of exact probabilities, which only falls.",
        zero=Fraction(1),
        plus=mul,
        join=min,
        validate=lambda p: 0 <= p <= 1,
        samples=[Fraction(1, 2), Fraction(9, 10), Fraction(2, 3)],
    ),
    entry(
        "bit_mask", "Flags in an integer.", zero=0, merge=or_, monotone=True, samples=[1, 4, 0b1010]
    ),
    entry(
        "common_capabilities",
        "The bits of a byte that all have set.",
        zero=0xFF,
        merge=and_,
        samples=[0x0F, 0x3C, 0xF1],
    ),
    entry(
        "verdict_table",
        "Four verdicts, merged by a table that the value indexes.",
        zero=0,
        merge=lambda x, y: VERDICTS[x][y],
        samples=[1, 2],
    ),
    entry(
        "none_one_many",
        "A count up to 'many' by a table, with max as its join and no validate.",
        zero=0,
        plus=lambda x, y: HOW_MANY[x][y],
        join=max,
        samples=[1, 2],
    ),
    entry(
        "worst_log_level",
        "Strings ranked by their place in a list.",
        zero="debug",
        merge=lambda x, y: max(x, y, key=LEVELS.index),
        samples=["info", "warning", "error"],
    ),
    entry(
        "worst_health",
        "The worst member of an Enum.",
        zero=Health.GOOD,
        merge=lambda x, y: Health(max(x.value, y.value)),
        samples=[Health.SLOW, Health.DOWN],
    ),
    entry(
        "granted_access",
        "The union of Flags.",
        zero=Access(0),
        merge=or_,
        samples=[Access.READ, Access.WRITE, Access.READ | Access.OWN],
    ),
    entry(
        "fraction_sum",
        "An exact sum of shares.",
        zero=Fraction(0),
        plus=add,
        join=max,
        samples=[Fraction(1, 2), Fraction(1, 3), Fraction(5, 7)],
    ),
    entry(
        "decimal_sum",
        "Money in cents, for which the default 28 digits are enough.",
        zero=Decimal("0.00"),
        plus=add,
        join=max,
        validate=lambda x: x * 100 == int(x * 100),
        samples=[Decimal("0.05"), Decimal("1.20"), Decimal("9.99")],
    ),
    entry(
        "decimal_sum_unvalidated",
        "Weights to three places, with no validate.",
        zero=Decimal("0.000"),
        plus=add,
        join=max,
        samples=[Decimal("0.125"), Decimal("2.5"), Decimal(40)],
    ),
    entry(
        "whole_floats",
        "A count in a float, which is exact up to 2^53.",
        zero=0.0,
        plus=add,
        join=max,
        validate=lambda x: float(x).is_integer(),
        samples=[1.0, 2.0, 5.0],
    ),
    entry(
        "whole_floats_unvalidated",
        "Two counts in floats, with no validate.",
        zero=(0.0, 0.0),
        plus=by_place(add, add),
        join=by_place(max, max),
        samples=[(1.0, 0.0), (1.0, 3.0), (2.0, 1.0)],
    ),
    entry(
        "lowest_float",
        "A minimum of floats, from infinity.",
        zero=math.inf,
        merge=min,
        samples=[0.1, -2.5, 17.0],
    ),
    entry(
        "uint64_array",
        "A NumPy histogram of uint64.",
        zero=np.zeros(3, "u8"),
        plus=np.add,
        join=np.maximum,
        monotone=True,
        samples=[np.array([1, 0, 0], "u8"), np.array([0, 2, 1], "u8")],
    ),
    entry(
        "int64_scalar",
        "A sum of NumPy's int64.",
        zero=np.int64(0),
        plus=add,
        join=max,
        samples=[np.int64(1), np.int64(3), np.int64(20)],
    ),
    entry(
        "saturating_uint8_array",
        "Counters of one byte that stop at 255.",
        zero=np.zeros(4, "u1"),
        plus=saturating_bytes,
        join=np.maximum,
        samples=[np.array([1, 0, 0, 1], "u1"), np.array([0, 3, 0, 1], "u1")],
    ),
    entry(
        "seconds_and_nanos",
        "Seconds, and nanoseconds that carry into them.",
        zero=(0, 0),
        plus=carried,
        join=max,
        samples=[(0, 250_000_000), (1, 900_000_000), (3, 0)],
    ),
    entry(
        "count_in_newest_epoch",
        "A count that starts again with each epoch.",
        zero=(0, 0),
        plus=within_epoch,
        join=max,
        validate=lambda x: min(x) >= 0,
        samples=[(1, 1), (1, 3), (2, 2)],
    ),
    entry(
        "not_monotone",
        "The newest version and a count, in lexical order, not declared monotone.",
        zero=(0, 0),
        plus=by_place(max, add),
        join=max,
        samples=[(1, 2), (1, 5), (2, 1)],
    ),
]
