"""How far `check_laws` searches beyond its samples, and what it says of that."""

import enum
import math
import operator
import os
import re
import subprocess
import sys
import time
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest
from corpus.shared import by_key

from handoff import Monoid, check_laws
from handoff.monoids import HyperLogLog, MapOf


def merging(merge, zero, **arguments):
    return Monoid("m", zero=zero, plus=merge, join=merge, **arguments)


def capped(size):
    return merging(lambda x, y: x if len(x) >= size else x | y, frozenset())


def wrapping(bits):
    return Monoid("m", zero=0, plus=lambda x, y: (x + y) % 2**bits, join=max, monotone=True)


def latest(x, y):
    return y if y[1] > x[1] else x


def test_a_large_counterexample_is_shrunk_and_summarised():
    report = check_laws(capped(100), [{"a"}, {"b", "c"}])
    failure = report.result("plus_commutativity")
    assert sorted(map(len, failure.counterexample)) == [1, 100]
    assert "(100 items)" in str(failure)
    assert "The sides first differ where the left has" in str(failure)
    assert "have validate refuse it" in str(failure)
    assert len(str(failure)) < 1000


@pytest.mark.parametrize("needle", [77, 1000, 4321, 250_000, 10**9, 2**40, 123_456_789])
def test_a_sum_that_is_wrong_at_one_total(needle):
    monoid = Monoid("m", zero=0, plus=lambda x, y: x + y + (x + y == needle), join=max)
    x, y, z = check_laws(monoid, [2, 4, 12]).result("plus_associativity").counterexample
    assert monoid.plus(monoid.plus(x, y), z) != monoid.plus(x, monoid.plus(y, z))


def test_what_needs_more_than_2_to_the_48_updates_is_advice():
    assert not check_laws(wrapping(48), [1, 2])
    report = check_laws(wrapping(64), [1, 2])
    assert report.ok
    assert "join_below_plus" in [advice.law for advice in report.advice]
    assert "updates like the samples to come this far" in str(report)
    assert not check_laws(wrapping(64), [1, 2**30])


def test_a_distant_exception_is_reported_once_with_its_distance():
    waited = Monoid("m", zero=timedelta(), plus=operator.add, join=max)
    report = check_laws(waited, [timedelta(seconds=1), timedelta(seconds=90)], cases=50)
    assert [failure.law for failure in report.failures] == ["no_exceptions"]
    assert "updates like the samples to come this far." in str(report)


@pytest.mark.parametrize(
    ("first", "second", "shown"),
    [(date(2024, 1, 1), date(2024, 5, 1), r"datetime\.date\("), (2**60 + 1, 2**61 + 1, r"\d{19}")],
)
def test_a_summary_shows_items_as_they_are(first, second, shown):
    report = check_laws(capped(100), [{first}, {second}])
    assert re.search(f"first differ where .* has {shown}", str(report))
    assert report.largest_collection >= 100
    assert not report.timed_out


def test_options_bound_the_search():
    samples = [{"a"}, {"b"}]
    assert check_laws(capped(100), samples, max_items=50)
    assert check_laws(capped(100), samples, max_bytes=200)
    assert check_laws(capped(100), samples, vary=False)
    assert check_laws(capped(100), samples, seconds=0)
    assert check_laws(wrapping(32), [1, 2], doublings=8)
    assert check_laws(capped(6000), samples)
    assert not check_laws(capped(6000), samples, max_items=8000, seconds=600)


@pytest.mark.parametrize("seconds", [-1, math.nan, "1"])
def test_bad_seconds_are_refused(seconds):
    with pytest.raises((TypeError, ValueError), match="seconds"):
        check_laws(wrapping(8), [1, 2], seconds=seconds)


def test_growth_that_runs_out_of_time_says_so():
    def slow_when_large(x, y):
        if len(x) > 50:
            time.sleep(0.02)
        return x | y

    report = check_laws(merging(slow_when_large, frozenset()), [{1}, {2}], seconds=0.3)
    assert (report.ok, report.timed_out, report.exhaustive) == (True, True, False)
    assert report.largest_collection < 5000
    assert "More `seconds`" in str(report)


@pytest.mark.parametrize(
    ("zero", "plus", "join", "samples"),
    [
        (1, operator.mul, max, [2, 3]),
        (1, math.lcm, math.lcm, [4, 6]),
        (
            frozenset({0}),
            lambda x, y: frozenset(a | b for a in x for b in y),
            operator.or_,
            [{0, 1}, {0, 2}],
        ),
    ],
    ids=["product", "lcm", "subsets"],
)
def test_what_grows_fast_is_bounded_by_its_size(zero, plus, join, samples):
    monoid = Monoid("m", zero=zero, plus=plus, join=join)
    report = check_laws(monoid, samples, cases=200, simulations=0, seconds=600)
    assert (report.ok, report.timed_out) == (True, False)


def test_the_report_says_how_far_it_went():
    counts = Monoid("m", zero={}, plus=by_key(operator.add), join=by_key(max))
    report = check_laws(counts, [{"a": 1}, {"b": 2}], cases=200, seconds=600)
    assert (report.largest_collection, report.exhaustive) == (5000, False)
    assert report.largest_number >= 2**63
    assert report.extent in str(report)
    assert report.extent in report._repr_html_()


class Level(enum.Enum):
    NONE, LOW, MID, HIGH = range(4)


def test_a_search_is_exhaustive_only_if_it_met_every_value():
    saturating = Monoid("m", zero=0, plus=lambda x, y: min(x + y, 40), join=max)
    assert "exhaustive over the 41 values" in str(check_laws(saturating, [2, 6], cases=100))
    worst = merging(lambda x, y: max(x, y, key=lambda level: level.value), Level.NONE)
    assert "exhaustive over the 4 values" in str(check_laws(worst, [Level.LOW, Level.MID]))
    assert not check_laws(merging(max, 0), [1, 2]).exhaustive
    assert not check_laws(merging(max, ""), ["a", "b"]).exhaustive


def test_every_triple_of_a_closed_set_is_tried():
    def plus(x, y):
        return min(x + y + ({x, y} == {23, 37}), 90)

    report = check_laws(Monoid("m", zero=0, plus=plus, join=max), [1, 2], cases=10, simulations=0)
    assert [failure.law for failure in report.failures] == ["plus_associativity"]
    assert not report.exhaustive


def test_validate_and_of_keep_the_search_to_real_values():
    samples = [("ann", 1), ("bob", 2)]
    names = {1: "ann", 2: "bob"}
    assert not check_laws(merging(latest, ("", 0)), samples)
    assert check_laws(merging(latest, ("", 0), validate=lambda x: names.get(x[1]) == x[0]), samples)
    assert check_laws(merging(latest, ("", 0), of=lambda at: (names[at], at)), samples)


def test_a_seed_gives_the_same_report_whatever_the_order_of_sets():
    script = """
import handoff
merge = lambda x, y: x | y if len(x) < 30 else x
monoid = handoff.Monoid("m", zero=frozenset(), plus=merge, join=frozenset.union)
report = handoff.check_laws(monoid, [set("abcd"), set("wxyz")])
print([[sorted(x) for x in failure.counterexample] for failure in report.failures])
"""
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(outputs) == 1
    assert outputs != {b"[]\n"}


def test_numpy_does_not_warn_of_the_overflow_that_is_asked_for(recwarn):
    monoid = Monoid("m", zero=np.int32(0), plus=operator.add, join=max)
    assert not check_laws(monoid, [np.int32(1), np.int32(2)], cases=50)
    assert not recwarn.list


MEAN = {
    "zero": (0, 0),
    "plus": lambda x, y: (x[0] + y[0], x[1] + y[1]),
    "join": lambda x, y: (max(x[0], y[0]), max(x[1], y[1])),
}


@pytest.mark.parametrize(
    ("monoid", "samples", "advice"),
    [
        (Monoid("m", **MEAN, of=lambda x: (x, 1)), [5, 3], "Make values of them with `of`"),
        (Monoid("m", **MEAN, of=lambda x: (x[0], 1)), [(5,), (3,)], "with `of`"),
        (Monoid("m", **MEAN), [5, 3], "Give the monoid an `of`"),
        (merging(operator.or_, frozenset(), of=lambda x: {x}), ["a", "b"], "with `of`"),
    ],
)
def test_observations_that_fail_point_to_of(monoid, samples, advice):
    report = check_laws(monoid, iter(samples), cases=50)
    assert not report.ok
    assert str(report).splitlines()[1] == report.hint
    assert advice in report.hint


@pytest.mark.parametrize(
    ("monoid", "samples"),
    [
        (HyperLogLog(), ["ann", "bob"]),
        (MapOf(HyperLogLog()), [{"/": "ann"}, {"/": "bob"}]),
        (Monoid("m", **MEAN, value_type=tuple[int, int], of=lambda x: (x, 1)), [5, 3]),
    ],
)
def test_observations_that_are_refused_point_to_of(monoid, samples):
    with pytest.raises(TypeError, match="look like observations"):
        check_laws(monoid, samples)


def test_values_that_fail_are_not_called_observations():
    total = Monoid("m", zero=Decimal(0), plus=operator.sub, join=max, of=Decimal)
    assert check_laws(total, [1, Decimal(2)], cases=50).hint == ""
