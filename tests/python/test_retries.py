"""Once and Resettable as members of the catalogue."""

import dataclasses
import json
import math
import operator
import pickle
import random
import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import polars as pl
import pytest

import handoff
from handoff._sim.updates import examples
from handoff.monoids import (
    BloomFilter,
    Count,
    CountMin,
    Counts,
    DecimalSum,
    FloatSum,
    Histogram,
    HyperLogLog,
    MapOf,
    Marked,
    Max,
    Moments,
    Once,
    Quantiles,
    Record,
    Resettable,
    SetUnion,
    Window,
)
from handoff.monoids._signatures import from_signature

JOBS = Once(Count())
CALLS = Resettable(Count())
QUICK = {"cases": 40, "draws": 12, "doublings": 3, "simulations": 1, "steps": 40, "max_items": 40}
USAGE = Resettable(MapOf(Count()))
NESTED = [
    JOBS,
    CALLS,
    Window(Once(MapOf(Count())), 2),
    Once(Record(n=Count(), recent=Window(Max(), 2))),
    MapOf(Resettable(Moments())),
    Resettable(Window(Once(MapOf(DecimalSum())), 2)),
    Record(jobs=Once(Resettable(Count())), sizes=Resettable(Histogram([1, 2]))),
]


@dataclasses.dataclass(frozen=True)
class Account:
    jobs: Annotated[int, Once(Count())]
    owed: Annotated[Decimal, Resettable(DecimalSum())]


def rows_of(kind, value):
    replica = handoff.Replica(kind, "r", tier=0)
    replica.add(value)
    rows = replica._repr_html_().split("<tr")
    return [re.findall(r"<t[hd]\b[^>]*>([^<]*)</t[hd]>", row) for row in rows]


@pytest.mark.parametrize("kind", NESTED, ids=repr)
def test_laws_pickles_bytes_and_examples(kind):
    report = handoff.check_laws(kind, **QUICK)
    assert report.ok, report
    assert kind.monotone
    assert from_signature(kind.signature) == kind
    value = kind.of_many(kind._core.sample(seed) for seed in range(20))
    copy, copied = pickle.loads(pickle.dumps((kind, value)))
    assert (copy, repr(copy), copied) == (kind, repr(kind), value)
    assert kind.from_bytes(kind.to_bytes(value)) == value
    assert [bool(text) for text, _ in examples(kind)] == [True] * 4


def test_the_bytes_are_those_of_cpp():
    lines = (Path(__file__).parents[1] / "fixtures" / "retries.txt").read_text().splitlines()
    made = [
        (JOBS, [{"job": 300, 7: 3}]),
        (NESTED[2], [{9: {1: {"a": 2}}}]),
        (CALLS, [300, CALLS.reset(CALLS.of(5))]),
        (USAGE, [{"a": 5, "b": 2}, USAGE.reset(USAGE.of({"a": 3}))]),
    ]
    assert [f"{m.signature} {m.to_bytes(m.of_many(each)).hex()}" for m, each in made] == lines


def test_an_id_is_its_text():
    value = JOBS.of_many([{7: 3, "7": 5}, {np.int64(7): 1}, {7.0: 2}, {"07": 10, -(2**80): 1}])
    assert value == {"7": 5, "07": 10, str(-(2**80)): 1}
    assert JOBS.read(value) == JOBS.shown(value) == 16
    assert JOBS.shown({1: 2, "1": 3}) == 3


@pytest.mark.parametrize(
    ("observation", "error", "words"),
    [
        (3, TypeError, "{id: observation}"),
        ({True: 1}, TypeError, "an id must be a str or an int"),
        ({None: 1}, TypeError, "an id must be a str or an int"),
        ({1.5: 1}, TypeError, "an id must be a str or an int"),
        ({2.0**53: 1}, ValueError, "rounded"),
        ({"a": 1, "b": -1}, (ValueError, OverflowError), 'id "b"'),
    ],
)
def test_a_bad_observation_changes_nothing(observation, error, words):
    replica = handoff.Replica(JOBS, "r", tier=1)
    for take in (JOBS.of, replica.record, lambda each: JOBS.of_many([each])):
        with pytest.raises(error, match=re.escape(words)):
            take(observation)
    assert replica.value == {}


def test_a_users_monoid_within_once():
    litres = handoff.Monoid("litres", zero=0, plus=operator.add, join=max)
    poured = Once(litres)
    assert (poured.monotone, litres.monotone) == (True, False)
    assert poured.read(poured.of_many([{1: 3}, {2: 4}, {1: 3}])) == 7
    assert poured.read(poured.of_frame({"id": [1, 2, 1], "value": [3, 4, 3]}, by="id")) == 7
    samples = [{1: 3}, {1: 5}, {2: 4}]
    assert handoff.check_laws(poured, samples, **QUICK).ok


def test_the_buffer_counts_an_id_once_and_keeps_a_reset(start_root):
    kind = Resettable(Once(MapOf(Count())))
    with handoff.connect(start_root(kind), kind, watch=True) as client:
        for _ in range(3):
            client.record({1: {"a": 2}, "1": {"a": 2, "b": 1}, 2: {"a": 5}, 3: {}})
        client.refresh()
        assert kind.read(client.value) == {"a": 7, "b": 1}
        client.record(kind.reset(client.value))
        client.record({2: {"a": 5}, 4: {"b": 9}})
        assert kind.read(client.value) == {"b": 9}


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame])
def test_a_table_is_the_sum_of_its_rows(table):
    draw = random.Random(1).randrange
    rows = [(draw(2), draw(9), "ab"[draw(2)], draw(5), draw(4) / 2) for _ in range(200)]
    frame = table(dict(zip(["hour", "job", "user", "n", "ms"], map(list, zip(*rows)))))  # noqa: B905
    kind = Resettable(Window(Once(MapOf(Record(n=Count(), ms=Histogram([1])))), 2))
    value = kind.of_frame(frame, by=["hour", "job", "user"])
    assert value == kind.of_many({h: {j: {u: {"n": n, "ms": ms}}}} for h, j, u, n, ms in rows)


def test_a_repeated_row_counts_once_and_a_row_with_no_id_is_skipped():
    frame = pd.DataFrame({"job": [1, 2, 1, None], "value": [3, 4, 3, 50]})
    assert JOBS.of_frame(frame, by="job") == {"1": 3, "2": 4}
    assert JOBS.of_frame({"job": ["1", 1], "value": [3, 3]}, by="job") == {"1": 3}
    with pytest.raises(TypeError, match="row 1, column 'job': an id must be"):
        JOBS.of_frame({"job": [1, 1.5], "value": [3, 3]}, by="job")
    assert CALLS.of_many(np.arange(5)) == CALLS.of_frame({"value": [4, 6]}) == Marked(10, 0)


def test_a_frame_has_what_is_read():
    kind = MapOf(Record.from_dataclass(Account))
    owed = kind.inner.fields["owed"]
    value = kind.of_many(
        [
            {"ann": {"jobs": {1: 1, 2: 1}, "owed": "2.50"}, "bo": Account({1: 1}, "4")},
            {"ann": {"jobs": {2: 1}, "owed": owed.reset(owed.of("2"))}},
        ]
    )
    assert kind.read(value) == {"ann": Account(2, Decimal("0.5")), "bo": Account(1, Decimal(4))}
    assert kind.to_frame(value, by="user").to_dict("list") == {
        "user": ["ann", "bo"],
        "jobs": [2, 1],
        "owed": [Decimal("0.5"), Decimal(4)],
    }
    hours = Window(Once(MapOf(Count())), 2)
    value = hours.of({1: {1: {"a": 1}, 2: {"a": 2}}, 2: {2: {"a": 2}}})
    assert hours.to_frame(value).values.tolist() == [[1, "a", 3], [2, "a", 2]]
    assert hours.read(value).total == {"a": 3}


def test_each_bucket_and_each_id_has_its_own_mark():
    parts = {1: Marked(1, 9), 2: Marked(10, 4), 3: Marked(20, 5)}
    assert Once(CALLS).read(Once(CALLS).of(parts)) == 21
    hours = Window(MapOf(Record(calls=CALLS)), 3)
    value = hours.of({hour: {"a": {"calls": part}} for hour, part in parts.items()})
    assert hours.read(value).total == {"a": {"calls": 21}}
    beside = Record(n=Count(), recent=Window(CALLS, 3))
    assert beside.to_frame(beside.of({"recent": parts}))["recent"].tolist() == [21]


def test_a_notebook_shows_the_read_but_no_sum_of_a_part():
    assert ["a", "3"] in rows_of(USAGE, Marked({"a": 5}, {"a": 2}))
    pages = Once(MapOf(Count()))
    assert ["a", "50"] in rows_of(pages, {job: {"a": 1} for job in range(50)})
    rows = rows_of(pages, {job: {"a": 1} for job in range(500)})
    assert ["id", "key", "value"] in rows
    assert ["0", "a", "1"] in rows


@pytest.mark.parametrize(
    ("inner", "before", "after"),
    [
        (Count(), [3, 4], [5]),
        (DecimalSum(), ["1.50", "-7"], ["-0.25", "3"]),
        (FloatSum(), [1e300, -0.1], [0.1, 0.2, -1e-300]),
        (Moments(), [1e9, -4], [1, 2.5]),
        (Histogram([1, 5]), [0, 3], [3, 9]),
        (Quantiles(), [1, 1000], [1, -2]),
        (Counts((2, 2)), [(0, 1), (1, 1)], [(1, 1)]),
        (CountMin(8, 2), ["a", "b"], ["b", "c"]),
        (handoff.PNCounter, [5, -2], [-4]),
        (MapOf(Record(n=Count()), key=int), [{1: {"n": 1}, 2: {"n": 2}}], [{2: {"n": 1}}]),
        (Window(Count(), 2), [{1: 5, 2: 6}], [{2: 1, 3: 1}]),
    ],
    ids=lambda each: "" if isinstance(each, list) else repr(each),
)
def test_a_reset_leaves_exactly_what_came_after(inner, before, after):
    kind = Resettable(inner)
    plain = getattr(inner, "monoid", inner)
    seen = kind.of_many(before)
    reset = kind.reset(seen)
    value = kind.of_many([seen, *after, reset, reset])
    assert kind.shown(value) == plain.of_many(after)
    assert repr(kind.closed(reset, since=kind.zero)) == repr(kind.read(seen))
    assert repr(kind.closed(kind.reset(value), since=reset)) == repr(kind.read(value))
    # A replica that has the mark, and only some of its total.
    behind = kind.plus(kind.of(before[0]), kind.reset(value))
    assert kind.shown(behind) == kind.shown(kind.plus(value, kind.reset(value)))
    assert kind.reset(behind) == kind.reset(value)


def test_moments_that_lag_their_mark_show_nothing_and_are_not_cleared():
    kind = Resettable(Moments())
    first = kind.reset(kind.of(1000))
    behind = kind.of_many([1, 2, first])
    assert kind.read(behind).count == 0
    settled = kind.of_many([behind, 1000, kind.reset(behind)])
    assert (kind.read(settled).count, kind.read(settled).mean) == (2, 1.5)


def test_a_bucket_that_the_mark_has_expired_does_not_show_again():
    kind = Resettable(Window(Count(), 2))
    old = kind.of({1: 5})
    reset = kind.reset(kind.of_many([old, kind.reset(old), {3: 1}]))
    assert kind.read(kind.plus(old, reset)).total == 0


def test_concurrent_resets_clear_once(gossip):
    root, a, b = (handoff.Replica(CALLS, name, tier=int(name != "r")) for name in "rab")
    a.record(10)
    gossip(root, a, b)
    b.record(2)
    for replica in (a, b):
        replica.add(CALLS.reset(replica.value))
    a.record(5)
    gossip(root, a, b)
    assert root.value == a.value == Marked(17, 12)


@pytest.mark.parametrize(
    ("inner", "named"),
    [
        (Max(), "Max("),
        (BloomFilter(10), "BloomFilter("),
        (CALLS, "Resettable(Count())"),
        (Window(Once(SetUnion()), 2), "and SetUnion("),
        (MapOf(Record(n=Count(), by=Record(users=HyperLogLog()))), "in field 'by.users'"),
        (handoff.Monoid("litres", zero=0, plus=operator.add, join=max), "litres"),
    ],
)
def test_what_does_not_subtract_is_refused_by_name(inner, named):
    with pytest.raises(TypeError, match=re.escape(named)):
        Resettable(inner)


def test_a_read_is_not_taken_for_a_value():
    for use in (CALLS.reset, CALLS.read, lambda read: CALLS.closed(read, since=CALLS.zero)):
        with pytest.raises(TypeError, match="must be a Marked"):
            use(5)


def test_the_command_adds_and_selects_keys(start_root, command):
    url = start_root(Resettable(Once(MapOf(DecimalSum(), key=int))))
    events = ['{"job": {"1": 0.10, "2": 5}}', '{"7": {"1": 0.20}}']
    for _ in range(2):
        assert command("add", "--server", url, *events)[0] == 0
    assert command("get", "--server", url)[1] == '1\t"0.30"\n2\t"5.00"\n'
    assert json.loads(command("get", "--server", url, "--json", "1")[1]) == {"1": "0.30"}
    status, _, error = command("add", "--server", url, "3")
    assert status == 2
    assert "{id: observation}" in error


def test_a_float_sum_is_exact_after_a_reset():
    kind = Resettable(FloatSum())
    seen = kind.of_many([1e20, 0.3])
    assert kind.read(kind.of_many([seen, kind.reset(seen), *[0.1] * 10])) == math.fsum([0.1] * 10)
