"""Numbers, bounds and quantiles in the forms that NumPy and the standard library give."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import handoff
from handoff.monoids import (
    Count,
    DecimalSum,
    Histogram,
    HyperLogLog,
    Max,
    Quantiles,
)


def test_an_array_of_no_dimensions_is_its_number():
    assert Max().of_many(np.nditer(np.array([1.5, 2.5]))) == 2.5
    for other in np.array(0.5), np.array([3.0]), np.ma.masked, np.ma.array(3.0, mask=True):
        with pytest.raises(TypeError, match="an amount must be an int"):
            Count().of(other)


@pytest.mark.parametrize(
    "whole", [300.0, np.float32(300), np.uint16(300), np.array(300.0), Decimal("3e2")]
)
def test_a_whole_number_is_one_in_any_numeric_type(whole):
    assert Count().of(whole) == 300
    assert Max(int).of(whole) == 300
    assert HyperLogLog().of(whole) == HyperLogLog().of(300)
    assert DecimalSum().of(whole).read() == 300
    counter = handoff.Counter()
    counter.incr(whole)
    assert counter.value == 300


def test_nanoseconds_are_counted_with_a_warning_about_their_unit():
    with pytest.warns(RuntimeWarning, match="divide it by the unit"):
        assert Max().of_many(np.array([3, 7], "m8[ns]")) == 7


def test_a_histogram_drops_infinite_outer_edges():
    assert Histogram([1, 5, math.inf]) == Histogram([-math.inf, 1, 5]) == Histogram([1, 5])
    histogram = Histogram([1, 5, math.inf])
    assert repr(histogram) == "Histogram([1.0, 5.0])"
    assert histogram.of(9).read().bins()[-1] == (5, math.inf, 1)


def test_a_quantiles_rank_is_not_lost_to_rounding():
    read = Quantiles().of_many([1] * 63 + [1000] * 28).read()
    for q in 0.7, np.float32(0.7), Fraction(7, 10), Decimal("0.7"), np.array(0.7):
        assert read.quantile(q) == pytest.approx(1000, rel=0.011)
    assert read.quantile([0.69, 0.7]) == pytest.approx([1, 1000], rel=0.011)
    assert read.quantile(np.array([0, 1])) == pytest.approx([1, 1000], rel=0.011)
