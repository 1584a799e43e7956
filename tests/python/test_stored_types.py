"""A data file and a server say what their type is, so that tools need no module for it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from processes import PATIENCE
from stored import NOTES, PAGES

import handoff
from handoff import monoids
from handoff._runtime.stored_type import stored_type
from handoff.monoids import Count, Histogram, MapOf, Record, Window
from handoff.monoids._signatures import from_signature

LEAVES = [
    *(Count(), monoids.FloatSum(), monoids.Moments(), monoids.Latest(), monoids.DecimalSum(0)),
    *(monoids.Max(), monoids.Min(int), monoids.SetUnion(), monoids.SetUnion(int)),
    *(Histogram([-1e-300, 0.1, 1e22]), monoids.Quantiles(1e-4), monoids.Counts((2, 3))),
    *(monoids.HyperLogLog(5, seed=2**64 - 1), monoids.TopK(3), monoids.BottomK(4, seed=1)),
    *(monoids.CountMin(8, 2), monoids.BloomFilter(10, 0.25)),
]
NESTED = [
    PAGES,
    monoids.Once(Window(MapOf(Count()), 3, step=0.25)),
    monoids.Resettable(Window(monoids.Once(Count()), 24, step=3600)),
    MapOf(MapOf(Count(), key=bytes), key=(str, int)),
    MapOf(Histogram([1, 2]), key=(int,)),
    Record(**{"a;key=int": MapOf(Count(), key=int), "size=3": Count(), "\n é": Count()}),
    Record(count=Window(Record(map=Count(), b=Histogram([3])), 7), c=MapOf(Count())),
]


@pytest.mark.parametrize("monoid", LEAVES + NESTED, ids=lambda monoid: monoid.name)
def test_a_signature_gives_its_monoid_back(monoid):
    assert repr(from_signature(monoid.signature)) == repr(monoid)


def test_the_examples_cover_the_catalogue():
    kinds = [getattr(monoids, name) for name in monoids.__all__]
    expected = {kind for kind in kinds if issubclass(kind, handoff.BaseMonoid)}
    assert {type(monoid) for monoid in LEAVES + NESTED} == expected


def test_a_type_may_nest_deeper_than_the_stack():
    signature = "map(" * 1500 + "count" + ")" * 1500
    assert from_signature(signature).signature == signature


@pytest.mark.parametrize(
    "text",
    [
        *("", "()", ")(", "map(count", "map(count))", "map(())", "count()", "count,count"),
        *("map(count;whole)", "map(count;key=float)", "record(a:count,a:count)", "record(a)"),
        *("window(count,size=0)", "window(count)", "topk(k=1,x=2)", "topk(k=1e999)", "max(uint8)"),
        *("os:system", "__import__('os')", f"counts({10**30})", "count(python)"),
    ],
)
def test_what_is_no_signature_is_refused(text):
    with pytest.raises(ValueError, match="catalogue"):
        from_signature(text)


def test_get_and_restore_need_no_module_and_import_none(serve, command, tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    kind = MapOf(Record(views=Count(), ms=Histogram(range(2000))))  # longer than a hello holds
    server = serve("root", kind, type_name="trap:pages")
    with handoff.connect(server.url, kind) as client:
        client.record({"/": {"views": 3}})
    status, output, _ = command("get", "--server", server.url, "--json")
    assert (status, json.loads(output)["/"]["views"]) == (0, 3)

    handoff.backup(tmp_path / "root.db", tmp_path / "backup")
    assert command("restore", "--from", tmp_path / "backup", "--data", tmp_path / "new.db")[0] == 0
    assert stored_type(tmp_path / "new.db") == kind


def test_a_part_of_your_own_is_named(serve, command, tmp_path):
    server = serve("root", Record(n=Count(), notes=NOTES), type_name="mine:kind")
    for argv in (["get", "--server", server.url], ["serve", "--data", tmp_path / "root.db"]):
        status, _, errors = command(*argv)
        assert status == 2
        assert "'notes' is not in the catalogue" in errors
        assert "--type" in errors


def test_serve_takes_the_type_and_the_tier_from_the_file(serve, command, tmp_path):
    root = serve("root", PAGES)
    serve("edge", PAGES, tier=2, peers=[root.url]).close()
    argv = ["serve", "--data", tmp_path / "edge.db", "--listen", "tcp://127.0.0.1:0"]
    assert "needs a peer of a lower tier" in command(*argv)[2]
    argv += ["--peer", root.url]
    assert "of tier 2" in command(*argv, "--tier", 0)[2]
    with subprocess.Popen([sys.executable, "-m", "handoff", *argv], stdout=subprocess.PIPE) as run:
        try:
            status = handoff.server_status(run.stdout.readline().decode().strip(), timeout=PATIENCE)
        finally:
            run.terminate()
    assert (status["id"], status["tier"], status["signature"]) == ("edge", 2, PAGES.signature)


def test_serve_without_a_type_explains_a_file_that_has_none(command, tmp_path):
    data = tmp_path / "data"
    assert "a new data file needs --type" in command("serve", "--data", data)[2]
    assert not data.exists()
    data.touch()
    assert "not a handoff data file" in command("serve", "--data", data)[2]
    shutil.copy(Path(__file__).parents[1] / "fixtures/v1/client.db", data)
    assert "of tier 127" in command("serve", "--data", data, "--listen", "tcp://127.0.0.1:0")[2]


def test_a_released_file_gains_its_signature(tmp_path):
    data = shutil.copy(Path(__file__).parents[1] / "fixtures/v1/root.db", tmp_path)
    assert stored_type(data) is handoff.CounterMap
    assert b"map(count)" not in Path(data).read_bytes()
    handoff.Server(handoff.CounterMap, data).start().close()
    assert b"map(count)" in Path(data).read_bytes()
    assert stored_type(data) is handoff.CounterMap
