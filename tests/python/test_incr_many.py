"""A long list of keys that begin distinct is counted in another order, to the same result."""

import collections

import pytest

import handoff

DISTINCT = [f"/page/{number}" for number in range(70_000)]


def test_a_long_list_counts_as_in_a_counter():
    keys = DISTINCT + ["", "é" * 63, "k" * 127, "k" * 128, "k" * 300, "a\0b", "/page/1"] * 3
    hits = handoff.CounterMap(tier=1)
    hits.incr_many(["/page/1", "old"])
    hits.incr_many(keys)
    assert hits.value == hits.own == collections.Counter([*keys, "/page/1", "old"])


def test_a_bad_key_at_the_end_of_a_long_list_changes_nothing():
    hits = handoff.CounterMap(tier=1)
    with pytest.raises(TypeError, match="a key"):
        hits.incr_many([*DISTINCT, 1])
    assert hits.value == {}
