"""Composite values as tables: to_frame, and what a notebook shows."""

import operator
import pickle
import re
import sys
from dataclasses import dataclass
from decimal import Decimal
from html.parser import HTMLParser
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
import pytest

import handoff
from handoff.monoids import (
    BottomK,
    Count,
    Counts,
    DecimalSum,
    Histogram,
    HyperLogLog,
    MapOf,
    Max,
    Moments,
    Quantiles,
    Record,
    SetUnion,
    Window,
)

PAGES = MapOf(Record(views=Count(), visitors=HyperLogLog(), latency=Quantiles()))


def rows(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def test_a_frame_agrees_with_pandas():
    random = np.random.default_rng(0)
    log = pd.DataFrame({"site": random.choice(["eu", "us"], 500), "code": random.choice(3, 500)})
    log = log.assign(user=random.choice(40, 500), ms=random.lognormal(3, 1, 500))
    monoid = MapOf(PAGES.inner, key=(str, int))
    value = monoid.of_many(
        {(site, code): {"views": 1, "visitors": user, "latency": ms}}
        for site, code, user, ms in log.itertuples(index=False)
    )
    expected = log.groupby(["site", "code"], as_index=False).agg(
        views=("ms", "size"),
        visitors=("user", "nunique"),
        latency_p50=("ms", lambda ms: ms.quantile(0.5, interpolation="lower")),
        latency_p99=("ms", lambda ms: ms.quantile(0.99, interpolation="lower")),
    )
    frame = monoid.to_frame(value, by=["site", "code"], quantiles=[0.5, 0.99])
    pd.testing.assert_frame_equal(frame, expected, rtol=0.0101)


def test_columns_and_dtypes_do_not_depend_on_the_value():
    @dataclass
    class Sizes:
        top: Annotated[float | None, Max()]
        last: Annotated[int | None, Max(int)]

    fields = Record(size=Record.from_dataclass(Sizes), ms=Histogram([0.5, 2]), q=Quantiles())
    monoid = MapOf(Window(fields, 9), key=(str, bytes))
    value = monoid.of({("a", b"x"): {3: {"ms": 1}, 4: {"size": Sizes(1.5, 2**60 + 1)}}})
    frame, empty = (monoid.to_frame(each, quantiles=0.999) for each in (value, {}))
    assert rows(frame[frame.columns[:5]]) == [
        ["key_1", "key_2", "bucket", "size_top", "size_last"],
        ["a", b"x", 3, None, None],
        ["a", b"x", 4, 1.5, 2**60 + 1],
    ]
    assert rows(frame[frame.columns[5:]])[:2] == [
        ["ms_bin_0.5", "ms_bin_2", "ms_bin_inf", "q_p99.9"],
        [0, 1, 0, None],
    ]
    dtypes = ["object", "int64", "float64", "Int64", "int64", "int64", "int64", "float64"]
    assert list(map(str, frame.dtypes[1:])) == dtypes
    pd.testing.assert_frame_equal(empty, frame.iloc[:0])


def test_sketches_give_their_figures():
    monoid = Record(km=Moments(), grid=Counts((2, 2)), who=BottomK(2), ms=Quantiles())
    value = monoid.of_many({"km": km, "grid": (0, 1), "who": "ann"} for km in (1, 3))
    cells = monoid.to_frame(value, quantiles=[]).iloc[0].to_dict()
    assert cells.pop("grid").tolist() == [[0, 2], [0, 0]]
    assert cells == {
        "km_count": 2,
        "km_mean": 2,
        "km_variance": 1,
        "who_distinct": 1,
        "who_items": ("ann",),
    }
    replica = handoff.Replica(monoid)
    replica.add(value)
    assert Tables(replica).found[0][1][:4] == ["2", "2", "1", "[[0, 2], [0, 0]]"]


def test_large_integers_stay_exact():
    monoid = MapOf(Count(), key=int)
    frame = monoid.to_frame({2**64 - 1: 2**63 + 1, -1: 1}, by="id")
    assert rows(frame) == [["id", "value"], [-1, 1], [2**64 - 1, 2**63 + 1]]
    assert frame["value"].dtype == "uint64"


def test_maps_within_fields_open_as_far_as_by_goes():
    monoid = MapOf(Record(n=Count(), up=Window(Count(), 9), down=Window(Count(), 9)))
    value = monoid.of({"a": {"n": 7, "up": {1: 2, 2: 3}, "down": {2: 4}}, "b": {"n": 1}})
    assert rows(monoid.to_frame(value))[1:] == [["a", 7, 5, 4], ["b", 1, 0, 0]]
    assert rows(monoid.to_frame(value, by=["page", "minute"])) == [
        ["page", "minute", "n", "up", "down"],
        ["a", 1, 7, 2, 0],
        ["a", 2, 7, 3, 4],
        ["b", None, 1, 0, 0],
    ]


def test_a_record_of_maps_is_joined_on_their_keys():
    monoid = Record(hits=handoff.CounterMap, key=MapOf(Max()))
    frame = monoid.to_frame({"hits": {"b": 1}, "key": {"a": 2.0}})
    assert rows(frame) == [["key_", "hits", "key"], ["a", 0, 2.0], ["b", 1, None]]
    monoid = Record(total=Count(), by_page=MapOf(Count()))
    assert rows(monoid.to_frame({"total": 3, "by_page": {"a": 3}}))[1:] == [[3, {"a": 3}]]
    assert rows(monoid.to_frame(monoid.zero, by="page")) == [["page", "total", "by_page"]]


def test_other_reads_are_cells_or_columns():
    class Mean(NamedTuple):
        n: int
        mean: float

    mean = handoff.Monoid(
        "mean",
        zero=(0, 0),
        plus=lambda x, y: tuple(map(operator.add, x, y)),
        join=lambda x, y: tuple(map(max, x, y)),
        read=lambda x: Mean(x[0], x[1] / x[0]),
    )
    monoid = MapOf(Record(ms=mean, tags=SetUnion(), paid=DecimalSum()))
    frame = monoid.to_frame(monoid.of({"a": {"ms": (2, 5), "tags": "x"}, "b": {"paid": "0.10"}}))
    assert rows(frame) == [
        ["key", "ms_n", "ms_mean", "tags", "paid"],
        ["a", 2, 2.5, {"x"}, 0],
        ["b", None, None, set(), Decimal("0.10")],
    ]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"by": ["a", "b"]}, ValueError, "by has 2 names, but .* needs 1"),
        ({"by": []}, ValueError, "needs 1"),
        ({"by": ["views"]}, ValueError, "a field's column has that name"),
        ({"by": [1]}, TypeError, "names of columns"),
        ({"quantiles": [50]}, ValueError, "0 to 1, not 50"),
        ({"quantiles": ["p50"]}, TypeError, "a quantile is a number"),
    ],
)
def test_wrong_arguments(options, error, words):
    with pytest.raises(error, match=words):
        PAGES.to_frame({}, **options)


def test_a_wrong_value_or_no_pandas(monkeypatch):
    with pytest.raises(TypeError, match='key "/": field "visitors"'):
        PAGES.to_frame(PAGES.read(PAGES.of({"/": {"visitors": "ann"}})))
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="needs pandas"):
        PAGES.to_frame({})


class Tables(HTMLParser):
    """The tables within a display's card, each as its rows of text."""

    def __init__(self, shown):
        super().__init__()
        self.depth, self.tags, self.found = 0, set(), []
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.depth += tag == "table"
        if self.depth == 2:
            if tag == "table":
                self.found.append([])
            if tag in ("tr", "caption"):
                self.found[-1].append([])
            if tag in ("th", "td", "caption"):
                self.found[-1][-1].append("")

    def handle_endtag(self, tag):
        self.depth -= tag == "table"

    def handle_data(self, data):
        if self.depth == 2:
            self.found[-1][-1][-1] += data


def test_replicas_messages_clients_and_runs_show_a_table(start_root):
    monoid = MapOf(Record(**{"<i>": Count(), "top": Max()}), key=(str, int))
    value = monoid.of({("<i>\x1b", -1): {"<i>": 2}})
    table = [["key_1", "key_2", "<i>", "top"], ["<i>\\x1b", "-1", "2", ""]]
    replica = handoff.Replica(monoid)
    replica.add(value)
    run = handoff.simulate(monoid, events=[value], clients=1, duration=1)
    with handoff.connect(start_root(monoid), monoid) as client:
        assert "not fetched" in client._repr_html_()
        client.add(value)
        client.refresh()
        for shown in (replica, replica.view("c", 1), client, run):
            tables = Tables(shown)
            assert (tables.found[0], "i" in tables.tags) == (table, False)
    assert "-1): {" in pickle.loads(pickle.dumps(run))._repr_html_()


def test_a_records_maps_each_get_a_table():
    replica = handoff.Replica(Record(n=Count(), ids=MapOf(Count(), key=int), top=Max()))
    replica.add({"n": 1, "ids": {4: 5}, "top": 0.25})
    assert Tables(replica).found == [
        [["n", "top"], ["1", "0.25"]],
        [["ids"], ["key", "value"], ["4", "5"]],
    ]


@pytest.mark.parametrize("keys", [5, 400])
def test_a_large_value_shows_only_whole_rows(keys):
    fields = {f"f{n:02}": 1 for n in range(30)}
    monoid = MapOf(Record(**dict.fromkeys(fields, Count())))
    replica = handoff.Replica(monoid)
    replica.add({"/" + "a" * n: fields for n in range(keys)})
    [[heads, *body, last]] = Tables(replica).found
    assert (len(heads), heads[-1], set(last)) == (17, "…", {"…"})
    assert 2 <= len(body) <= 3
    assert {cell for row in body for cell in row[1:-1]} == {"1"}
    assert re.search("part of .* entries", replica._repr_html_())


def test_what_cannot_be_read_is_shown_as_text():
    replica = handoff.Replica(MapOf(Count(), key=(int, bytes)))
    replica.add({(1, b"\xff"): 2**64 - 1})
    assert "{(1, b&quot;\\xff&quot;): overflow}" in replica._repr_html_()
