import collections
import contextlib
import enum
import pickle
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import handoff

codec = handoff.Monoid("any", zero=None, plus=max, join=max)

atoms = st.none() | st.booleans() | st.integers() | st.text() | st.binary()
atoms |= st.floats(allow_nan=False) | st.decimals(allow_nan=False) | st.fractions() | st.uuids()
atoms |= st.dates() | st.times() | st.datetimes() | st.timedeltas()
keys = st.recursive(atoms, lambda inner: st.tuples(inner) | st.frozensets(inner), max_leaves=4)
plain = st.recursive(
    keys,
    lambda inner: st.lists(inner) | st.tuples(inner) | st.sets(keys) | st.dictionaries(keys, inner),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (None, "00"),
        (False, "01"),
        (True, "02"),
        (0, "03 00"),
        (256, "03 02 0001"),
        (2**64, "03 09 000000000000000001"),
        (-1, "04 01 01"),
        (1.0, "05 000000000000f03f"),
        ("é", "06 02 c3a9"),
        (b"\xff", "07 01 ff"),
        ((None, True), "08 02 00 02"),
        ([[]], "09 01 09 00"),
        ({"aa", "b"}, "0a 02 060162 06026161"),
        (frozenset(), "0b 00"),
        ({"b": None, 1: True}, "0c 02 030101 02 060162 00"),
    ],
)
def test_the_bytes_are_fixed(value, expected):
    assert codec.to_bytes(value) == bytes.fromhex(expected)
    decoded = codec.from_bytes(bytes.fromhex(expected))
    assert (decoded, type(decoded)) == (value, type(value))


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ([Decimal("1.5"), Decimal("1.500"), Decimal("15e-1")], "n1.5"),
        ([Decimal(100), Decimal("1e2")], "n100"),
        ([Decimal(0), Decimal("-0.00")], "n0"),
        ([Decimal("1." + "1" * 40)], "n1." + "1" * 40),
        ([Fraction(-1, 16)], "f-1/10"),
        ([date(2024, 2, 29), np.datetime64("2024-02-29")], "d2024-02-29"),
        ([time(1, 2)], "t01:02:00"),
        ([datetime(1970, 1, 1), pd.Timestamp(0), np.datetime64(0, "ns")], "m1970-01-01T00:00:00"),
        (
            [datetime(2024, 1, 1, h, tzinfo=timezone(timedelta(hours=h))) for h in (0, 5)],
            "m2024-01-01T00:00:00+00:00",
        ),
        ([timedelta(microseconds=16), pd.Timedelta(16_000), np.timedelta64(16_000, "ns")], "p10"),
        ([UUID(int=1)], "u" + "0" * 31 + "1"),
    ],
)
def test_equal_scalars_have_the_same_fixed_bytes(values, text):
    data = bytes([13, len(text)]) + text.encode()
    assert {codec.to_bytes(value) for value in values} == {data}
    assert (codec.from_bytes(data), type(codec.from_bytes(data))) == (values[0], type(values[0]))


def test_numpys_scalars_are_taken_as_pythons_anywhere():
    given = {
        np.str_("a\0"): [np.int8(-3), np.uint64(2**64 - 1), np.float32(0.5), np.True_],
        (np.int64(1), "k"): {np.bytes_(b"b\0"), frozenset([np.float64(2), np.array(7)[()]])},
        "c": np.array(4),
    }
    plain = {
        "a\0": [-3, 2**64 - 1, 0.5, True],
        (1, "k"): {b"b\0", frozenset([2.0, 7])},
        "c": 4,
    }
    assert codec.to_bytes(given) == codec.to_bytes(plain)
    assert type(given["c"]) is np.ndarray


@given(plain)
def test_round_trip(value):
    data = codec.to_bytes(value)
    assert codec.from_bytes(data) == value
    assert codec.to_bytes(codec.from_bytes(data)) == data


def test_ints_have_any_size():
    assert codec.from_bytes(codec.to_bytes(-(7**20000))) == -(7**20000)


def test_order_and_the_sign_of_zero_leave_no_trace():
    assert list({0, 8}) != list({8, 0})
    one, other = {"a": {0, 8}, "b": 0.0}, {"b": -0.0, "a": {8, 0}}
    assert codec.to_bytes(one) == codec.to_bytes(other)


@given(plain, st.data())
def test_whatever_decodes_is_canonical(value, data):
    damaged = bytearray(codec.to_bytes(value))
    damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 13))
    with contextlib.suppress(handoff.DecodeError):
        assert codec.to_bytes(codec.from_bytes(damaged)) == damaged


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "truncated"),
        ("00 00", "left over"),
        (pickle.dumps([1]).hex(), "unknown tag"),
        ("03 01 00", "padded"),
        ("04 00", "padded"),
        ("05 000000000000f87f", "NaN"),
        ("05 0000000000000080", "-0.0"),
        ("06 03 eda080", "not UTF-8"),
        ("09 ffffffffffffffff7f", "exceeds"),
        ("0901" * 101 + "00", "nested"),
        ("0a 02 02 01", "out of order"),
        ("0a 02 02 030101", "repeated"),
        ("0c 02 00 00 00 00", "repeated"),
        ("0b 01 0801 0900", "mutable"),
        *[
            (f"0d {len(text):02x} {text.encode().hex()}", "not in its one form")
            for text in ["", "xos.system", "n1.0", "nNaN", "n1e999999999", "f2/4", "f1/0", "d0"]
        ],
    ],
)
def test_bad_bytes(data, cause):
    with pytest.raises(handoff.DecodeError, match=cause):
        codec.from_bytes(bytes.fromhex(data))


def test_nesting_has_one_limit_both_ways():
    deepest = codec.from_bytes(bytes.fromhex("0901" * 100 + "00"))
    assert len(codec.to_bytes(deepest)) == 201
    cycle = []
    cycle.append(cycle)
    for value in ([deepest], cycle):
        with pytest.raises(ValueError, match="more than 100 deep"):
            codec.to_bytes(value)


@pytest.mark.parametrize(
    ("value", "error", "cause"),
    [
        (object(), TypeError, "object is not plain data"),
        ([collections.OrderedDict()], TypeError, "OrderedDict is not plain data"),
        ({enum.IntEnum("Size", "small").small: 1}, TypeError, "Size is not plain data"),
        ({"k": bytearray()}, TypeError, "bytearray is not plain data"),
        ({float("nan")}, ValueError, "NaN"),
        ([np.float32("nan")], ValueError, "NaN"),
        (Decimal("sNaN"), ValueError, "NaN"),
        (np.datetime64("NaT", "s"), ValueError, "NaT"),
        (pd.NaT, ValueError, "NaT"),
        (Decimal("1e999999999"), ValueError, "over 10,000 digits"),
        (Fraction(1, 2**300_000), ValueError, "over 262,144 bits"),
        (np.datetime64(1, "ns"), ValueError, "more precise"),
        (pd.Timestamp(1), ValueError, "more precise"),
        (time(tzinfo=timezone.utc), ValueError, "time zone"),
        (np.zeros(2), TypeError, "ndarray is not plain data.*value_type="),
        (("\ud800",), ValueError, "lone surrogate"),
    ],
)
def test_what_would_not_come_back_the_same_is_refused(value, error, cause):
    with pytest.raises(error, match=cause):
        codec.to_bytes(value)
