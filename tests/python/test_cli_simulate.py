import collections
import dataclasses
import io
import json
import shlex
import subprocess
import sys
from decimal import Decimal

import pytest

import handoff
from handoff._input import lines
from handoff._model import json_text
from handoff.cli import _workload, main

SMALL = ("--clients", "8", "--duration", "5")
MODULE = """
import collections
import operator
import handoff
from handoff.monoids import *

print("importing")
pages = MapOf(Record(views=Count(), users=SetUnion()))
mean = handoff.Monoid(
    "mean",
    zero=(0, 0),
    plus=lambda x, y: tuple(map(operator.add, x, y)),
    join=lambda x, y: tuple(map(max, x, y)),
    of=lambda number: (number, 1),
    read=lambda x: x[0] / x[1],
)
lines = handoff.Monoid("lines", zero=0, plus=operator.add, join=max, of=lambda _: 1)
recent = Window(MapOf(Count()), 5)
till = MapOf(Record(paid=DecimalSum(), most=Max(), sizes=Histogram([1]), tags=SetUnion()))
tags = handoff.Monoid("tags", zero=frozenset(), plus=operator.or_, join=operator.or_)
pair = handoff.Monoid("pair", zero=(0, 0), plus=lambda x, y: (x[0] + y[0], x[1] + y[1]), join=max)
longest = handoff.Monoid("longest", zero=(), plus=max, join=max)
bag = handoff.Monoid(
    "bag",
    zero=collections.Counter(),
    plus=operator.add,
    join=operator.or_,
    encode=dict,
    decode=collections.Counter,
)
"""


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    (tmp_path / "stats.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*argv, stdin=None):
        monkeypatch.setattr(sys, "stdin", stdin and io.TextIOWrapper(io.BytesIO(stdin.encode())))
        return (main(["simulate", *argv]), *capsys.readouterr())

    yield run
    sys.modules.pop("stats", None)


def test_the_main_job_in_a_real_process():
    keys = [f"src/{n * n % 11}.é" for n in range(500)] + [" a ", "b\u2028c", "d\x0be", "\0"]
    command = [sys.executable, "-m", "handoff", "simulate", "--events", "-", "--loss", "0.3"]
    text = "\r\n\n".join(keys).encode()
    done = subprocess.run([*command, "--json"], input=text, capture_output=True, check=True)
    result = json.loads(done.stdout)
    assert result["value"] == collections.Counter(keys)
    assert (result["ok"], result["matches_input"], done.stderr) == (True, True, b"")
    assert (result["slots"], result["tokens"], result["gcounter_entries"]) == (0, 0, 200)
    assert min(result["traffic"]["dropped"], result["traffic"]["duplicated"]) > 0
    assert result.keys() > {field.name for field in dataclasses.fields(handoff.Run)}


def test_the_summary_shows_the_top_keys_escaped(cli):
    status, out, _ = cli("--events", "-", "--top", "2", *SMALL, stdin="b\n\x1b[2J\n" * 6 + "b\nc")
    assert status == 0
    assert out.startswith("7  b\n6  \\x1b[2J\n   ... and 1 more\n\nvalue     14 in all, under 3 ")
    assert "\nleft      0 slots, 0 tokens, 0 notices, 0 tombstones\n" in out
    assert "\nentries   2 on the largest node; a G-counter would keep 8\n" in out
    assert out.endswith("ok: every root ends with exactly an independent count of the input\n")


def test_options_reach_the_simulator(cli):
    options = {"loss": 0.2, "duplicate": 0.1, "replay": 0.1, "crashes": 2, "vanish": 0.3, "seed": 5}
    options |= {"clients": 9, "updates": 40, "concurrent": 0.5, "duration": 7, "latency": 0.03}
    _, out, _ = cli(
        *(f"--{name}={value}" for name, value in options.items()),
        *("--type=pn-counter", "--datacentres=2", "--roots=1", "--servers=2", "--json"),
        "--partition=dc0-root0,client1:1:inf",
    )
    run = handoff.simulate(
        handoff.PNCounter,
        topology=handoff.Topology.datacentres(2, roots=1, servers=2),
        partitions=[handoff.Partition(["dc0-root0", "client1"], start=1)],
        **options,
    )
    result = json.loads(out)
    assert (result["value"], result["traffic"]) == (run.value, run.traffic._asdict())
    assert result["matches_input"] is None


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("counter", "4\n 005 \n", 9),
        ("pn-counter", "+4\n-5\n", -1),
        ("counter-map", "\n", {}),
        ("stats:mean", "1\n2\n", 1.5),
        ("stats:mean", "0.5\n", 0.5),
        ("stats:tags", '["a", "b"]\n["b"]', ["a", "b"]),
        ("stats:pair", "[1, 2]", [1, 2]),
        ("stats:bag", '{"a": 1}\n{"a": 2}', {"a": 3}),
        (
            "stats:recent",
            '{"100": {"/": 1}}\n{"101": {"/": 2}}',
            {"head": 101, "buckets": {"100": {"/": 1}, "101": {"/": 2}}, "total": {"/": 3}},
        ),
        (
            "stats:till",
            '{"a": {"paid": 90071992547409.93, "most": 0.5, "sizes": {"0.5": 2}, "tags": ["x"]}}',
            {
                "a": {
                    "paid": "90071992547409.93",
                    "most": 0.5,
                    "sizes": {"bounds": [1], "counts": [2, 0]},
                    "tags": ["x"],
                }
            },
        ),
        (
            "stats:pages",
            '{"/": {"views": 1, "users": "b"}}\n{"/": {"users": "a"}}',
            {"/": {"views": 1, "users": ["a", "b"]}},
        ),
    ],
)
def test_each_type_reads_its_own_events(cli, kind, text, value):
    status, out, err = cli("--events", "-", "--type", kind, "--json", *SMALL, stdin=text)
    assert (status, json.loads(out)["value"]) == (0, value)
    assert ("warning: the input has no events" in err) == (not value)
    assert cli("--events", "-", "--type", kind, *SMALL, stdin=text)[0] == 0


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("counter", "1\n\n1.5\n", "line 3, '1.5', is not an event of counter: expected a whole"),
        (
            "counter",
            "-1\n",
            "line 1, '-1', is not an event of counter: an amount cannot be negative",
        ),
        ("stats:mean", "x\n", "expected JSON"),
        ("stats:tags", '["a"]\n\n7', "line 3, '7', is not an event of tags(python): unsupported"),
        ("stats:pair", "[1]", "line 1, '[1]', is not an event of pair(python): IndexError"),
        ("stats:recent", '{"now": {"/": 1}}', "expected a bucket number as a key, not 'now'"),
        ("stats:recent", '{"1": {"/": 1, "/": 1}}', "the key '/' is repeated"),
        ("stats:till", '{"a": {"paid": 0.001}}', "more than 2 decimal places"),
        ("stats:longest", '["a"]\n\n[1]', "the run stopped at line 3: '>' not supported"),
    ],
)
def test_a_bad_event_is_named(cli, kind, text, message):
    status, out, err = cli("--events", "-", "--type", kind, stdin=text)
    assert (status, out) == (1, "")
    assert message in err


@pytest.mark.parametrize("protocol", ["handoff", "gcounter"])
def test_what_vanished_clients_lose_is_shown_apart(cli, protocol):
    argv = ("--events", "-", "--vanish", "1", "--protocol", protocol, *SMALL)
    status, out, _ = cli(*argv, stdin="a\n" * 50)
    assert status == 0
    assert "\nexpected  50 in all, under 1 key\nlost  " in out
    assert out.endswith(", less what was lost unflushed\n")


def test_a_failure_prints_the_command_that_replays_it(cli, tmp_path):
    (tmp_path / "my log").write_text("a\n" * 50)
    argv = ("--events", "my log", "--protocol", "remote-retry", "--loss", "0.3", *SMALL)
    status, out, _ = cli(*argv, "--partition", "root0:1:2")
    assert status == 1
    assert "FAILED: " in out
    handoff_, simulate, *again = shlex.split(out.partition("To replay it: ")[2])
    assert (handoff_, simulate) == ("handoff", "simulate")
    assert cli(*again)[:2] == (1, out)


@pytest.mark.parametrize("kind", ["counter", "counter-map"])
def test_the_independent_count_can_fail_a_run(cli, monkeypatch, kind):
    class Tampered(_workload.Workload):
        def __post_init__(self):
            self.events = ("2" if event == "1" else 2 for event in self.events)

    monkeypatch.setattr(_workload, "Workload", dataclasses.dataclass(Tampered))
    status, out, _ = cli("--events", "-", "--type", kind, *SMALL, stdin="1\n")
    assert status == 1
    assert "differ from an independent count of the input\nTo replay it on the same input" in out


@pytest.mark.parametrize(("flags", "hosts"), [("", True), ("--hosts", True), ("--no-hosts", False)])
def test_hosts_can_be_switched_off(cli, flags, hosts):
    result = json.loads(cli(*flags.split(), "--json", *SMALL)[1])
    assert result["hosts"] is hosts
    assert result["command"].endswith(f"--seed 0 {flags}".strip())
    assert ("on bare nodes" in cli(*flags.split(), *SMALL)[1]) is not hosts


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("--clients 1000000000000", "at most 100 million clients"),
        ("--clients 6000000 --concurrent 1", "5 million live"),
        (f"--clients {10**30}", "clients"),
        ("--updates 1000000000001", "updates must be at most"),
        ("--datacentres 1000000000000", "over 2000 nodes"),
        ("--roots 1000000000000", "over 2000 nodes"),
        ("--crashes 1000001", "a million crashes"),
        ("--duration 1e8", "a year"),
        ("--latency 1e8", "latency must be at most"),
        (f"--seed {2**64}", "seed"),
        ("--scenario affinity --duration 60000", "5 million live"),
        ("--scenario churn --duration 2000000", "100 million clients"),
    ],
)
def test_a_run_that_is_too_large_is_wrong_usage(cli, argv, message):
    status, out, err = cli(*argv.split())
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(("depth", "status"), [(500, 0), (501, 1), (100_000, 1)])
@pytest.mark.parametrize(("start", "end"), [("[", "]"), ('{"a":', "}")])
def test_json_may_be_nested_500_deep(cli, depth, status, start, end):
    line = start * depth + "0.5" + end * depth
    result = cli("--events", "-", "--type", "stats:lines", *SMALL, stdin=line)
    assert result[0] == status
    assert ("nested at most 500 deep" in result[2]) == bool(status)


@pytest.mark.parametrize("end", ["", "\nb"])
def test_a_line_has_a_limit(cli, monkeypatch, end):
    monkeypatch.setattr(lines, "MAX_LINE_CHARACTERS", 100_000)
    argv = ("--events", "-", "--top", str(10**30), *SMALL)
    assert cli(*argv, stdin=("a" * 100_000 + "\n") * 3)[0] == 0
    status, _, err = cli(*argv, stdin="a\n" + "a" * 100_001 + end)
    assert status == 1
    assert "line 2: over 100,000 characters" in err


def test_a_scenario(cli):
    argv = ("--scenario", "affinity", "--duration", "1", "--active", "0.5")
    status, out, _ = cli(*argv, "--json")
    result = json.loads(out)
    assert (status, result["gcounter_entries"], result["slots"]) == (0, 100, 0)
    assert 30 < result["active_clients"] < 70
    assert f"slots     {result['slots_per_server']:.2f} for each server at 1 s" in cli(*argv)[1]


def test_a_plot_is_written(cli, tmp_path):
    assert cli("--plot", "run.svg", *SMALL)[0] == 0
    assert "<svg" in (tmp_path / "run.svg").read_text()


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("--events - --loss 30", "loss must be between 0 and 1"),
        ("--events - --partition root9:1:2", "no such node"),
        ("--events - --plot absent/run.png", "absent"),
        ("--events - --updates 5", "--updates does not go with --events"),
        ("--partition root0", "NODES:START:END"),
        ("--clients -1", "clients cannot be negative"),
        ("--top -1", "--top cannot be negative"),
        ("--type bag", "unknown type"),
        ("--type stats:mean", "give events"),
        ("--active 0.5", "--active needs --scenario"),
        ("--scenario rush", "one of affinity, roaming, churn"),
        ("--scenario churn --clients 5", "--clients does not go with --scenario"),
        ("--scenario roaming --vanish 0.5", "vanish does not apply"),
    ],
)
def test_wrong_usage_is_refused_before_any_input_is_read(cli, argv, message):
    status, out, err = cli(*argv.split())
    assert (status, out) == (2, "")
    assert message in err


def test_json_has_a_form_for_every_value():
    value = [{2, 10}, {1, "a"}, b"\xff", Decimal("1.10"), float("inf"), {1: 2}, {1: 2, "1": 3}, 1j]
    plain = [[2, 10], ["a", 1], "ff", "1.10", "inf", {"1": 2}, [[1, 2], ["1", 3]], "1j"]
    assert json.loads(json_text.dumps(value)) == plain
