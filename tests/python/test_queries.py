"""handoff get --top, --by and --csv."""

import csv
import io
import json
import operator
import random

import pytest
from processes import PATIENCE

import handoff
from handoff._runtime import client
from handoff.monoids import (
    Count,
    DecimalSum,
    Histogram,
    HyperLogLog,
    MapOf,
    Max,
    Once,
    Quantiles,
    Record,
    Resettable,
    SetUnion,
    Window,
)

PAGES = MapOf(Record(views=Count(), users=HyperLogLog(), ms=Quantiles(), size=Histogram([9])))
VISITS = [
    {"/a": {"views": 3, "users": "ann", "ms": {1: 98, 900: 2}}},
    {"/b": {"views": 5, "users": "ann", "ms": 20}},
    {"/a": {"users": "bo"}, "/c": {"views": 3, "size": 10}},
]
SUM = handoff.Monoid("sum", zero=0, plus=operator.add, join=max, monotone=True)


@pytest.fixture
def get(command, start_root, monkeypatch):
    """Serves some observations, and gives a function that runs `get` on them."""

    def serve(kind, observations):
        url = start_root(kind)
        monkeypatch.setattr(handoff, "tested", kind, raising=False)
        written = MapOf(Count()) if kind is handoff.CounterMap else kind
        with handoff.connect(url, written, timeout=PATIENCE) as writer:
            for observation in observations:
                writer.record(observation)
        options = ["--server", url, "--type", "handoff:tested", "--timeout", PATIENCE]
        return lambda *words: command("get", *options, *words)

    return serve


def rows(output):
    return list(csv.reader(io.StringIO(output, newline="")))


def test_the_top_keys_come_best_first_and_then_in_order(get):
    run = get(handoff.CounterMap, [{"b": 2, "a": 2, "c": 7, "x/1": 1, "x/2": 2}])
    assert run("--top", 3) == (0, "c\t7\na\t2\nb\t2\n", "")
    assert run("--top", 9, "--prefix", "x", "--json")[1] == '{"x/2": 2, "x/1": 1}\n'
    assert run("--top", 1, "--csv")[1] == "key,value\nc,7\n"
    assert run("--top", 0, "--csv")[1] == run("none", "--csv")[1] == "key,value\n"


@pytest.mark.parametrize(
    ("by", "order"),
    [
        ([], "bac"),
        (["--by", "users"], "abc"),
        (["--by", "ms"], "ba"),
        (["--by", "ms_p99"], "ab"),
        (["--by", "ms_p99.9"], "ab"),
        (["--by", "size_bin_inf"], "cab"),
    ],
)
def test_any_column_ranks(get, by, order):
    best = json.loads(get(PAGES, VISITS)("--top", 5, "--json", *by)[1])
    assert "".join(key[1] for key in best) == order


def test_quantiles_and_distinct_counts_are_numbers(get):
    run = get(PAGES, VISITS)
    entry = json.loads(run("--top", 1, "--by", "users")[1].partition("\t")[2])
    assert entry["users"] == 2
    assert entry["ms"] == pytest.approx({"count": 100, "p50": 1, "p90": 1, "p99": 900}, rel=0.02)
    header, first, _, last = rows(run("--csv")[1])
    assert header[:4] == ["key", "views", "users", "ms_p50"]
    assert (first[:3], float(first[5])) == (["/a", "3", "2"], pytest.approx(900, rel=0.02))
    assert last == ["/c", "3", "0", "", "", "", "0", "1"]
    assert rows(run("--csv", "--by", "users")[1])[:2] == [header, first]


@pytest.mark.parametrize(
    ("kind", "words", "cause"),
    [
        (PAGES, ["--by", "size"], "ranked by views, users, ms_p50"),
        (PAGES, ["--top", -1], "0 or more"),
        (handoff.Counter, ["--top", 1], "has no keys"),
        (Max(), ["--top", 1], "takes a map"),
        (MapOf(MapOf(Count())), ["--top", 1], "no number"),
    ],
)
def test_what_cannot_be_ranked_is_wrong_usage(get, kind, words, cause):
    status, _, said = get(kind, [])(*words)
    assert (status, cause in said) == (2, True), said


def test_a_spreadsheet_runs_no_cell(get):
    formulas = ["=1+1", "+1", "-1", "@x", "\t=1", " =1", "\r=1", "\uff1d1"]
    plain = ['a"b', "a;=1", "a\n=1", "", "1"]
    kind = MapOf(Record(**{"-n": DecimalSum(8)}))
    run = get(kind, [{key: {"-n": "-0.00000001"} for key in formulas + plain}])
    output = run("--csv")[1]
    header, *table = rows(output)
    assert header == ["key", "'-n"]
    assert {key for key, _ in table} == {*plain, *(f"'{key}" for key in formulas)}
    assert {number for _, number in table} == {"-0.00000001"}
    assert '"a;=1"' in output


SHAPES = {
    "map": (MapOf(Count()), lambda key, n: {key: n}),
    "sets": (MapOf(SetUnion(int)), lambda key, n: {key: set(range(n))}),
    "in Python": (MapOf(SUM), lambda key, n: {key: n}),
    "window": (Window(MapOf(Count()), 5), lambda key, n: {1: {key: n // 2}, 3: {key: n - n // 2}}),
    "once": (Once(MapOf(Count())), lambda key, n: {f"{key}.1": {key: 1}, "2": {key: n - 1}}),
    "resettable": (Resettable(MapOf(Count())), lambda key, n: {key: n}),
    "record": (
        Record(all=Count(), a=MapOf(Count()), b=MapOf(Max())),
        lambda key, n: {"all": n, "a": {key: n}, "b": {key: -n}},
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_packed_value_is_ranked_a_few_keys_at_a_time(get, shape, monkeypatch):
    kind, observe = SHAPES[shape]
    draw = random.Random(1)
    counts = {f"/{draw.getrandbits(20)}": draw.randint(1, 30) for _ in range(200)}
    run = get(kind, [observe(key, n) for key, n in counts.items()])
    sizes, parts = [], handoff.Client._parts

    def measured(self, *arguments):
        for part in parts(self, *arguments):
            sizes.append(len(kind.to_bytes(part)))
            yield part

    monkeypatch.setattr(handoff.Client, "_parts", measured)
    monkeypatch.setattr(client, "_PART_KEYS", 16)
    best = json.loads(run("--top", 20, "--json", "--set", "slice_bytes=2000")[1])
    assert list(best) == sorted(counts, key=lambda key: (-counts[key], key))[:20]
    assert (len(sizes), max(sizes) < sum(sizes) / 8) == (13, True)


def test_tuples_and_integers_rank_too(get):
    pairs = get(MapOf(Count(), key=(str, int)), [{("a", 1): 1, ("a", -2): 5}])
    assert pairs("--top", 1)[1] == '["a", -2]\t5\n'
    assert pairs("--by", "value", "--csv")[1] == "key_1,key_2,value\na,-2,5\na,1,1\n"
    assert get(MapOf(Count(), key=(int,)), [{(3,): 1, (4,): 2}])("--top", 1)[1] == "[4]\t2\n"
