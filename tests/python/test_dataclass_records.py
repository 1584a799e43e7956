"""Record.from_dataclass. Annotations here are text, and in test_frames.py they are objects."""

from __future__ import annotations

import pickle
from dataclasses import InitVar, dataclass, field, make_dataclass
from typing import Annotated, ClassVar

import pandas as pd
import pytest

import handoff
from handoff.monoids import Count, HyperLogLog, MapOf, Max, Min, Record, Window


@dataclass(frozen=True)
class Stats:
    n: Annotated[int, Count()]
    peak: Annotated[float | None, Max()]


@dataclass(frozen=True, kw_only=True, slots=True)
class Visits(Stats):
    unit: ClassVar[str] = "ms"
    users: Annotated[int, "distinct", HyperLogLog()] = 0
    low: Annotated[float, Min()] | None = None


@dataclass
class Site:
    total: Stats
    items: Annotated[dict[str, Stats], MapOf(Record.from_dataclass(Stats))]
    hits: Annotated[int, handoff.Counter] = field(init=False)
    busy: bool = field(init=False)

    def __post_init__(self):
        self.busy = self.total.n > 1


@dataclass
class Tree:
    left: Tree | None


STATS = Record.from_dataclass(Stats)


def test_it_is_the_record_of_its_fields_and_reads_as_the_class():
    plain = Record(n=Count(), peak=Max())
    value = STATS.of_many([Stats(1, 2.5), {"n": 2}, Stats(n=1, peak=None)])
    assert plain == STATS
    assert value == {"n": 4, "peak": 2.5}
    assert STATS.to_bytes(value) == STATS.to_bytes(Stats(4, 2.5)) == plain.to_bytes(value)
    assert STATS.read(value) == Stats(4, 2.5)
    assert STATS.read(STATS.zero) == Stats(0, None)


def test_it_reads_as_the_class_within_maps_and_windows():
    monoid = MapOf(Window(STATS, 5), key=int)
    read = monoid.read(monoid.of({7: {1: Stats(1, 9.0), 2: Stats(2, 3.0)}}))[7]
    assert (read.buckets[2], read.total) == (Stats(2, 3.0), Stats(3, 9.0))


def test_inherited_and_keyword_fields():
    visits = Record.from_dataclass(Visits)
    assert list(visits.fields) == ["n", "peak", "users", "low"]
    value = visits.of_many([Visits(1, 2.0, users="ann"), Visits(1, None, users=None, low=1)])
    assert visits.read(value) == Visits(2, 2.0, users=1, low=1.0)


def test_nested_classes_and_fields_that_init_does_not_take():
    site = Record.from_dataclass(Site)
    read = site.read(site.of({"total": Stats(2, 1.0), "items": {"/": Stats(1, None)}, "hits": 3}))
    assert (read.total, read.items) == (Stats(2, 1.0), {"/": Stats(1, None)})
    assert (read.hits, read.busy) == (3, True)
    assert site.read(site.of(read)) == read


def test_a_class_in_a_function_may_name_what_is_there():
    latest = Max(int)

    @dataclass
    class Seen:
        at: Annotated[int | None, latest]

    assert Record.from_dataclass(Seen) == Record(at=latest)


def test_it_prints_and_pickles_as_its_call():
    exact = Record.from_dataclass(Stats, peak=Max(int))
    assert repr(MapOf(exact)) == "MapOf(Record.from_dataclass(Stats, peak=Max(int)))"
    replica = handoff.Replica(MapOf(exact))
    replica.add({"a": Stats(1, 2**60 + 1)})
    copy = pickle.loads(pickle.dumps(replica))
    assert copy.monoid.read(copy.value) == {"a": Stats(1, 2**60 + 1)}


def test_a_table_goes_in_and_comes_back():
    monoid = MapOf(STATS, key=(str, int))
    table = pd.DataFrame({"site": ["eu", "us", "eu"], "code": [200, 200, 200], "peak": [1.0, 2, 3]})
    value = monoid.of_frame(table, by=["site", "code"], fields={"n": 1})
    assert monoid.read(value) == {("eu", 200): Stats(2, 3.0), ("us", 200): Stats(1, 2.0)}
    assert monoid.of_frame(monoid.to_frame(value, by=["a", "b"]), by=["a", "b"]) == value


def test_a_server_needs_only_the_plain_record(start_root):
    url = start_root(MapOf(Record(n=Count(), peak=Max())))
    monoid = MapOf(STATS)
    with handoff.connect(url, monoid) as client:
        client.add({"a": Stats(1, 2.0)})
        client.record({"a": Stats(2, None)})
        client.refresh()
        assert monoid.read(client.value) == {"a": Stats(3, 2.0)}


@pytest.mark.parametrize(
    ("annotation", "words"),
    [
        (int, "field 'x' of Bad has no monoid"),
        (list[Annotated[int, Count()]], "has no monoid"),
        (Annotated[int, Count], r"not its class: write Count\(...\)"),
        (Annotated[int, Count(), Max()], "more than one monoid"),
        ("nowhere", "field 'x' of Bad cannot be evaluated: name 'nowhere'"),
        (InitVar[int], "cannot be made of its fields alone: .* 'x'"),
        (Tree, "Tree contains itself"),
    ],
)
def test_a_field_that_cannot_be_counted_is_named(annotation, words):
    with pytest.raises(TypeError, match=words):
        Record.from_dataclass(make_dataclass("Bad", [("n", Stats), ("x", annotation)]))


def test_what_would_drop_a_field_is_refused():
    class Undecorated(Stats):
        more: Annotated[int, Count()]

    for wrong, words in [(Undecorated, "needs @dataclass"), (Stats(1, 1), "an instance of Stats")]:
        with pytest.raises(TypeError, match=words):
            Record.from_dataclass(wrong)
    with pytest.raises(TypeError, match="Stats has no field 'top'"):
        Record.from_dataclass(Stats, top=Max())
    with pytest.raises(ValueError, match='"users" is not a field'):
        STATS.of(Visits(1, 1.0, users=5))
    with pytest.raises(TypeError, match="expected a Stats or a mapping, not Tree"):
        STATS.of(Tree(None))
