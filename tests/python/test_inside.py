"""Looking inside a run: snapshots, events, delays, a user's own log, and the explorer's frames."""

import collections
import copy
import dataclasses
import datetime
import itertools
import json
import math
import operator
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import handoff
from handoff import Counter, CounterMap, Monoid, Partition, Topology, simulate
from handoff._sim import recipe
from handoff._sim.follow import Journey
from handoff.cli import main

SMALL = {"clients": 6, "concurrent": 0.5, "duration": 6, "servers": 2}
FAULTS = {"loss": 0.2, "duplicate": 0.1, "crashes": 3, "downtime": 1, "vanish": 0.3, "seed": 2}
SUM = Monoid("sum", zero=0, plus=operator.add, join=max, monotone=True)
GRAPH = Topology.graph({"hq": 0, "a": 1, "b": 1}, [("hq", "a"), ("hq", "b")])


@pytest.fixture(scope="module")
def run():
    return simulate(Counter, events=range(1, 31), **SMALL, **FAULTS)


@pytest.fixture(scope="module")
def wrapped():
    wraps = Monoid("wraps", zero=0, plus=lambda x, y: (x + y) % 100, join=max)
    return simulate(wraps, events=[60] * 200)


def frames_of(run, **options):
    stage = run._stage(**options)
    return stage.scene(), [stage.frame(at) for at in range(len(stage.scene()["log"]))]


@pytest.mark.parametrize(
    "options",
    [
        FAULTS,
        {**FAULTS, "hosts": False, "durable_clients": True},
        {"topology": GRAPH, "servers": None},
        *({"protocol": p, "loss": 0.2} for p in ("paper", "gcounter", "remote-retry")),
    ],
)
def test_a_replay_agrees_with_what_the_run_sampled_and_counted(options):
    run = simulate(Counter, events=range(1, 21), **{**SMALL, **options})
    for sample in (*run.samples[10:100:40], run.samples[-1]):
        moment = run.at(sample.time)
        assert {id: moment[id].value for id in run.observers} == sample.reads
        assert moment.issued == sample.issued
        assert sum(len(node.slots) for node in moment.values()) == sample.slots
        assert sum(len(node.tokens) for node in moment.values()) == sample.tokens
    events = run.events()
    kinds = collections.Counter(events["kind"])
    assert events["time"] == sorted(events["time"])
    assert (kinds["send"], kinds["drop"], kinds["duplicate"]) == operator.itemgetter(0, 2, 3)(
        run.traffic
    )
    assert kinds["send"] + kinds["duplicate"] == kinds["deliver"] + kinds["drop"] + kinds["miss"]
    assert (kinds["update"], kinds["crash"], kinds["vanish"]) == (20, run.crashes, run.vanished)
    assert len(run.flush_latency) == len(run.staleness) == 20
    assert run.staleness.unfinished() == 0
    assert frames_of(run, start=5.5)[1][-1]["nodes"][0]["reads"] == str(run.value)


def test_a_snapshot_says_whether_its_node_is_up(run):
    crash, vanish = run.events(kind="crash")[0], run.events(kind="vanish")[0]
    restart = run.events(kind="restart", node=crash.node)[0]
    assert run.at(crash.time - 1e-6)[crash.node].up
    assert run.at(crash.time)[crash.node].status == "down"
    assert run.at(restart.time)[crash.node].up
    assert run.at(vanish.time)[vanish.node].status == "vanished"
    early = run.at(0)["client5"]
    assert (early.status, early.up, early.own, early.slots) == ("not started", False, 0, {})
    assert run.at(math.inf).time == run.ended


def test_a_snapshot_is_read_only_and_shows_a_token(run):
    made = next(row for row in run.events(kind="deliver") if "createtoken" in row.detail)
    before, after = run.at(made.time - 1e-6), run.at(made.time)
    token = after[made.node].tokens[made.node, made.peer]
    assert (token.value, after[made.node].own) == (before[made.node].own, 0)
    assert after[made.peer].slots[made.node] == token.clocks
    assert not hasattr(after[made.node], "add")
    with pytest.raises(AttributeError):
        after[made.node].value = 3
    assert made.node in repr(after)
    assert "<table" in after._repr_html_() + after["root0"]._repr_html_()


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda run: run.at(-1), ValueError, "before the run starts"),
        (lambda run: run.at(math.nan), ValueError, "NaN"),
        (lambda run: run.at("3"), TypeError, "number of seconds"),
        (lambda run: run.at(1)["root9"], KeyError, "no node 'root9', only root0"),
        (lambda run: run.at(1)[7], KeyError, "id is a str.*give '7'"),
        (lambda run: run.events(3, 2), ValueError, "before start"),
        (lambda run: run.events(kind="lost"), ValueError, "one of join"),
        (lambda run: run.staleness.quantile(99), ValueError, "from 0 to 1"),
        (lambda run: run.staleness_at("client0"), ValueError, "only writes"),
        (lambda run: run._stage(nodes=["nobody"]), ValueError, "no node"),
        (lambda run: run._stage(nodes=[]), ValueError, "1 to 12"),
        (lambda run: run._stage(follow=30), ValueError, "no update 30"),
        (lambda run: run._stage(start=1e6), ValueError, "the run ended"),
        (lambda run: run.to_html("/no/such/folder/x.html"), ValueError, "does not exist"),
    ],
)
def test_a_bad_question_is_refused(run, call, error, words):
    with pytest.raises(error, match=words):
        call(run)


def test_a_replay_needs_nothing_of_the_callers_events():
    words = Monoid("words", zero=collections.Counter(), plus=operator.add, join=operator.or_)
    events = [collections.Counter(a=1), collections.Counter(b=2)]
    from_list = simulate(words, events=events, **SMALL)
    events[0]["a"] = 9
    events.clear()
    streamed = simulate(CounterMap, events=(key for key in "abb"), updates=3, **SMALL)
    for run in (from_list, streamed):
        run.value.clear()
        assert run.at(100)["root1"].value == {"a": 1, "b": 2}
    assert list(streamed._recipe().values()) == [{"a": 1}, {"b": 1}, {"b": 1}]


def test_a_long_tape_goes_to_a_file_and_one_too_long_spares_the_run(monkeypatch):
    keys = [letter * 40_000 for letter in "abcd"]
    monkeypatch.setattr(recipe, "_MAX_TAPE_IN_MEMORY", 100_000)
    run = simulate(CounterMap, events=keys, clients=1, servers=0, roots=1, readers=0)
    assert run._recipe().tape._spilled
    assert pickle.loads(pickle.dumps(run)).at(50)["root0"].value == dict.fromkeys(keys, 1)
    monkeypatch.setattr(recipe, "_MAX_TAPE", 100_000)
    run = simulate(CounterMap, events=keys, clients=1, servers=0, roots=1, readers=0)
    assert run.ok
    with pytest.raises(ValueError, match="cannot be replayed: its updates take over"):
        run.at(1)


def test_random_updates_and_scenarios_replay():
    for run in (simulate(CounterMap, **SMALL), handoff.run_scenario("affinity", duration=0.5)):
        assert run.at(run.ended)["root0"].value == run.value
        assert len(run.events(kind="update")) == run.updates


def test_a_pickle_replays_in_another_process():
    run = simulate(SUM, events=[4, 5], **SMALL)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).at(2.9)['root0'].value)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(run), capture_output=True
    )
    assert done.stdout.strip() == b"4", done.stderr


def test_a_run_that_cannot_be_replayed_says_why(wrapped):
    assert copy.deepcopy(wrapped).at(0).issued == 60
    with pytest.raises(ValueError, match="monoid could not be pickled"):
        pickle.loads(pickle.dumps(wrapped)).at(1)
    with pytest.raises(ValueError, match=r"cannot be replayed.*earlier release"):
        dataclasses.replace(wrapped).events()


def test_a_replay_that_departs_is_an_error():
    bonus = 0
    kind = Monoid("moody", zero=0, plus=lambda x, y: x + y + (bonus if y == 7 else 0), join=max)
    run = simulate(kind, events=[1, 7], **SMALL)
    bonus = 1
    for ask in (lambda: run.at(0.5), run.events, lambda: run.staleness.max(), run._stage):
        with pytest.raises(RuntimeError, match="went differently"):
            ask()


def test_a_replay_that_stops_early_is_checked_too(run):
    other = copy.copy(run)
    options = {**run._recipe().options, "seed": 3}
    vars(other)["_made_by"] = dataclasses.replace(run._recipe(), options=options)
    with pytest.raises(RuntimeError, match="went differently"):
        other.at(1)


def test_events_are_a_table_with_or_without_pandas(run, monkeypatch):
    table = run.events(start=1, end=2)
    assert table.columns == ["time", "kind", "node", "peer", "detail"]
    assert list(table) == [row for row in run.events() if 1 <= row.time < 2]
    assert pd.DataFrame(table).equals(table.to_pandas())
    assert table.to_pandas()["kind"].tolist() == table.kind
    assert list(run.events(9e9).to_pandas()) == table.columns
    assert pickle.loads(pickle.dumps([table, table[0]])) == [table, table[0]]
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "wants a slot" in repr(table)
    with pytest.raises(ImportError, match="needs pandas"):
        table.to_pandas()


def test_the_delays_are_those_that_events_and_snapshots_show():
    run = simulate(Counter, events=[4, 5], times=[1, 20], loss=0.3, seed=1, hosts=False)
    for at, (time, total) in enumerate([(1, 4), (20, 9)]):
        rows = run.events(kind="deliver", node=f"client{at}")
        done = next(r for r in rows if r.node == f"client{at}" and "discardtokens" in r.detail)
        assert run.flush_latency[at] == pytest.approx(done.time - time)
        for ids, delays in [
            (["root0", "root1"], run.staleness),
            (["reader0"], run.staleness_at("reader0")),
        ]:
            then, before = (run.at(time + delays[at] - gap) for gap in (0, 1e-6))
            assert min(before[id].value for id in ids) < total == min(then[id].value for id in ids)


def test_quantiles_leave_out_what_never_finished(run):
    delays = run.flush_latency
    finished = [time for time in delays if time < math.inf]
    assert delays.unfinished() == 30 - len(finished) > 0
    assert delays.quantile([0, 0.3, 0.99]) == pytest.approx(np.quantile(finished, [0, 0.3, 0.99]))
    assert (delays.mean(), delays.max()) == pytest.approx((np.mean(finished), max(finished)))
    assert math.isnan(simulate(Counter, events=[]).staleness.quantile(0.5))


NOON = datetime.datetime(2026, 3, 1, 12)
STAMPS = [NOON + datetime.timedelta(seconds=s) for s in (90.5, 0, 7)]


@pytest.mark.parametrize(
    "times",
    [
        [90.5, 0, 7],
        np.array([90.5, 0, 7], "f4"),
        (1.7e9 + s for s in (90.5, 0, 7)),
        STAMPS,
        np.array(STAMPS, "M8[ns]"),
        np.array([90_500, 0, 7000], "m8[ms]"),
        pd.Series(STAMPS, index=[5, 3, 4]).dt.tz_localize("Europe/Lisbon"),
        pl.Series(STAMPS),
        pa.array(STAMPS),
    ],
)
def test_a_log_is_replayed_in_the_order_of_its_times(times):
    run = simulate(Counter, events=[100, 1, 10], times=times, sources=np.array(["x", "y", "x"]))
    updates = [(row.time, row.node, row.detail) for row in run.events(kind="update")]
    assert updates == [(0, "y", "1"), (7, "x", "10"), (90.5, "x", "100")]
    assert (run.ok, run.value, run.duration, run.gcounter_entries) == (True, 111, 91, 2)


def test_a_log_may_be_asked_about_in_its_own_terms():
    cut = Partition(["7"], start=0, end=50)
    run = simulate(Counter, events=[100, 1, 10], times=STAMPS, sources=[7, 8, 7], partitions=[cut])
    moment = run.at(NOON + datetime.timedelta(seconds=30))
    assert (moment.time, moment["root0"].value, moment["7"].own) == (30, 1, 10)
    graph = simulate(Counter, events=[1, 2, 3], sources=["b", "a", "b"], topology=GRAPH)
    assert graph.events(kind="update").node == ["b", "a", "b"]


@pytest.mark.parametrize(("first", "second"), [(1.7e9, 1), (NOON, datetime.timedelta(seconds=1))])
def test_a_time_before_a_log_may_start_a_span_but_is_no_moment(first, second):
    run = simulate(Counter, events=[1, 2], times=[first, first + 2 * second])
    assert run.events(first - second, first + second, kind="update").detail == ["1"]
    with pytest.raises(ValueError, match="before the run starts"):
        run.at(first - second)


def test_a_late_time_is_given_in_full():
    run = simulate(Counter, events=[1], times=[1234.567891], servers=0, roots=1, readers=0)
    assert "at 1234.567891 s" in repr(run.at(1234.567891))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"times": [1]}, ValueError, "2 events, but times has 1"),
        ({"sources": ["abc"] * 3}, ValueError, "2 events, but sources has 3"),
        ({"times": [1, math.nan]}, ValueError, r"times\[1\] is missing"),
        ({"times": pd.Series([NOON, None])}, ValueError, r"times\[1\] is missing"),
        ({"times": np.array(["NaT", "2026"], "M8[ns]")}, ValueError, r"times\[0\] is missing"),
        ({"times": pd.array([1, None], "Int64")}, ValueError, r"times\[1\] is missing"),
        ({"times": [1, -2]}, ValueError, "not negative"),
        ({"times": [1, math.inf]}, ValueError, "finite"),
        ({"times": [1.7e12, 1.7e12 + 5]}, ValueError, "in milliseconds"),
        ({"times": [0, 1.7e9]}, ValueError, "under a year"),
        ({"times": [1, NOON]}, TypeError, "but the first of times is a number"),
        ({"times": [NOON, NOON.astimezone()]}, TypeError, "time zone"),
        ({"times": ["1", "2"]}, TypeError, "not str"),
        ({"times": [1, 70], "duration": 60}, ValueError, "the last of times is at 70 s"),
        ({"times": pd.DataFrame({"t": [1, 2]})}, TypeError, "one column"),
        ({"sources": ["a", math.nan]}, ValueError, r"sources\[1\] is missing"),
        ({"sources": ["a", ""]}, ValueError, "1 to 255 bytes"),
        ({"sources": ["1", 1]}, ValueError, "one name"),
        ({"sources": ["a", "root0"]}, ValueError, "name of a root"),
        ({"sources": ["a", "hq"], "topology": GRAPH}, ValueError, 'one is "hq"'),
    ],
)
def test_a_bad_log_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        simulate(Counter, events=[1, 2], **options)


def test_frames_show_where_the_whole_total_lies(run):
    scene, frames = frames_of(run, nodes=["root0", "server0", "client0", "client1"])
    assert [node["name"] for node in frames[0]["nodes"]] == [
        "root0",
        "server0",
        "client0",
        "client1",
    ]
    for frame in frames:
        assert sum(share["weight"] for share in frame["shares"]) == int(frame["total"])
        assert not any(guarantee["broken"] for guarantee in frame["guarantees"])
        assert frame["sentences"]
        for message in frame["messages"]:
            assert tuple(sorted((message["source"], message["target"]))) in scene["links"]
    fired = set(itertools.chain.from_iterable(frame["fired"] or () for frame in frames))
    assert fired >= {"createslot", "createtoken", "fillslots", "discardtokens", "mergevectors"}
    assert frames[-1]["total"] == str(run.expected)


@pytest.mark.parametrize("protocol", ["handoff", "paper"])
def test_an_update_is_followed_to_the_roots(protocol):
    run = simulate(Counter, events=[4, 5], loss=0.3, protocol=protocol)
    _, frames = frames_of(run, follow=1)
    places = " ".join(dict.fromkeys(frame["sentences"][0] for frame in frames))
    way = r"client1's own.*client1's token.*server\d's own.*server\d's token.*every root reads it"
    assert re.search(way, places)
    assert frames[-1]["title"].startswith(f"{30 + run.staleness[1]:.3f} s")


def test_an_update_that_is_lost_is_followed_until_then():
    run = simulate(Counter, events=[4], vanish=1)
    assert "lost, since client0" in frames_of(run, follow=0)[1][-1]["sentences"][0]


@pytest.mark.parametrize("shape", [{"servers": 1}, {"topology": Topology.graph({"hq": 0}, [])}])
def test_a_followed_update_is_lost_just_if_a_crash_loses_it(shape):
    keys = list("abcdefgh")
    faults = {"crashes": 12, "downtime": 0.3, "write_time": 0.1, "durable_clients": True}
    run = simulate(CounterMap, events=keys, clients=1, duration=2, **shape, **faults)
    ends = [Journey(run._recipe(), update) for update in range(len(keys))]
    for key, journey in zip(keys, ends, strict=True):
        journey.catch_up(math.inf)
        assert ("crashed before" if key in run.lost else "every root reads it") in journey.place
    losses = re.findall(r"loses (\d+)", " ".join(run.events(kind="crash").detail))
    assert 0 < sum(map(int, losses)) == len(run.lost) < len(keys)
    last = frames_of(run, follow=keys.index(min(run.lost)))[1][-1]
    assert "crashed before it was stored" in last["sentences"][0]


def test_a_followed_update_moves_at_nodes_that_are_not_shown():
    run = simulate(Counter, events=[4, 5], duration=2)

    def places(**options):
        firsts = (frame["sentences"][0] for frame in frames_of(run, follow=1, **options)[1])
        return [text for text in dict.fromkeys(firsts) if text.startswith("The update")]

    whole = places()
    assert len(whole) == 6
    assert places(nodes=["reader0"]) == places(nodes=["client1"]) == whole
    assert places(start=1 + run.staleness[1] - 1e-3) == whole[-2:]


def test_a_followed_update_is_told_from_others_of_its_time_and_source():
    run = simulate(Counter, events=[1, 2, 4], times=[0, 0, 0], sources=["a"] * 3)
    frames = frames_of(run, follow=1)[1]
    first = next(frame for frame in frames if frame["sentences"][0].startswith("The update"))
    assert first["title"] == "0.000 s: a adds 2"


@pytest.mark.parametrize("protocol", ["handoff", "remote-retry", "paper", "gcounter"])
def test_a_client_that_keeps_no_read_is_shown_with_none(protocol):
    run = simulate(Counter, events=[4, 5], sources=["a", "a"], duration=4, protocol=protocol)
    moment = run.at(1.9)
    card = frames_of(run, start=1.9, end=1.9)[1][0]["nodes"][-1]
    keeps_one = protocol in ("paper", "gcounter")
    assert (moment["a"].value, card["reads"]) == ((4, "4") if keeps_one else (0, "-"))
    assert ("value=" in repr(moment["a"])) == keeps_one
    for text in (repr(moment), moment["a"]._repr_html_(), dict(card["details"])["reads"]):
        assert ("only writes" not in text) == keeps_one
    assert (card["name"], card["tier"]) == ("a", 2)


def test_a_refused_action_leaves_the_stage_as_it_was(run):
    stage = run._stage(end=1)
    stage.act({"do": "pick", "nodes": ["root1", "client0"]})
    stage.act({"do": "seek", "to": 2})
    scene = stage.scene()
    for action in ({"do": "follow", "update": 99}, {"do": "seek", "to": -1}, {"do": "crash"}):
        with pytest.raises(ValueError, match=r"there is no|cannot be changed"):
            stage.act(action)
    assert stage.scene() == scene


def test_a_run_that_failed_early_did_not_heal(wrapped, run):
    assert (wrapped.healed, run.healed) == (False, True)
    assert "healed" not in wrapped._repr_html_()
    assert "healed at 6 s" in run._repr_html_()
    last = wrapped.events()[-1]
    assert (last.time, last.kind) == (wrapped.ended, "fail")
    assert "heal" not in wrapped.events().kind
    _, frames = frames_of(wrapped)
    assert frames[-1]["title"] == f"{wrapped.ended:.3f} s: the run fails"
    assert any(guarantee["broken"] for guarantee in frames[-1]["guarantees"])
    assert "eventual accounting" not in [each["name"] for each in frames[-1]["guarantees"]]
    assert not any(guarantee["broken"] for guarantee in frames[0]["guarantees"])


def test_the_command_writes_a_page_in_which_keys_stay_text(tmp_path, capsys):
    key = "</script><b>"
    (tmp_path / "keys").write_text(f"{key}\n")
    page = tmp_path / "run.html"
    assert main(["simulate", "--events", str(tmp_path / "keys"), "--html", str(page)]) == 0
    text = page.read_text()
    assert key not in text
    data = json.loads(re.search(r'id="frames">(.*?)</script>', text)[1])
    assert data["frames"][-1]["total"] == str({key: 1})
    assert main(["simulate", "--html", str(tmp_path)]) == 2
    assert "it is a folder" in capsys.readouterr().err
