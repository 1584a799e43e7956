"""What a stepped network does beyond messages: faults, rewinding, guarantees, stories, scripts."""

import collections
import dataclasses
import gc
import json
import operator
import pickle
import subprocess
import sys
from typing import Annotated

import numpy
import pytest

import handoff
from handoff import Counter, CounterMap, Monoid, PNCounter, SteppedNetwork, monoids
from handoff.monoids import Count, HyperLogLog, MapOf, Quantiles, Record, Window

TIERS = {"r": 0, "q": 0, "s": 1, "t": 1, "c": 2}


@dataclasses.dataclass(frozen=True)
class Best:
    speed: int = 0
    height: int = 0


def best(x, y):
    return Best(max(x.speed, y.speed), max(x.height, y.height))


@dataclasses.dataclass
class Visit:
    views: Annotated[int, Count()]


TAGS = Monoid("tags", zero=frozenset(), plus=frozenset.union, join=frozenset.union)
BAG = Monoid("bag", zero=collections.Counter(), plus=lambda x, y: x + y, join=operator.or_)
KINDS = [
    Counter,
    PNCounter,
    CounterMap,
    Counter.monoid,
    MapOf(Record(n=Count(), user=HyperLogLog(), ms=Quantiles()), key=(str, int)),
    Window(Count(), 3),
    Record.from_dataclass(Visit),
    TAGS,
    BAG,
    Monoid("best", zero=Best(), plus=best, join=best),
    Monoid("bins", zero=numpy.zeros(2, int), plus=numpy.add, join=numpy.maximum),
]


def state(net):
    """Bytes, which compare for every type."""
    messages = {number: bytes(message) for number, message in net.in_flight.items()}
    return [net[id].to_bytes() for id in net], messages, str(net)


def with_token():
    net = SteppedNetwork(Counter, {"c": 1, "s": 0})
    net.add("c", 9)
    net.transfer("c", "s")
    net.transfer("s", "c")
    return net


def test_the_total_moves_from_own_values_to_a_token_and_back():
    net = with_token()
    assert net.holdings == (0, 9, 0)
    net.transfer("c", "s")
    assert net.holdings == (9, 0, 0)  # the client's token is spent
    assert [step.fired for step in net.history] == [
        (),
        ("createslot",),
        ("createtoken",),
        ("fillslots", "aggregate"),
    ]
    net.deliver(net.replay(3))
    assert net.history[-1].fired == ()
    assert net.history[-1].explanation == (
        "s ignores c's token of 9: slot (0,0) is closed, so the token was counted before."
    )


def test_a_cut_link_loses_what_is_delivered_over_it():
    net = with_token()
    first, second = net.send("c", "s"), net.send("c", "s")
    net.cut("s", "c")
    net.deliver(first)
    assert net["s"].value == 0
    assert net.history[-1].explanation == "The message is lost, since its link is cut."
    net.heal("c", "s")
    net.deliver(second)
    assert net["s"].value == 9


def test_a_crash_forgets_a_token_that_was_never_acknowledged_and_it_counts_once():
    net = with_token()
    net.transfer("c", "s")
    net.transfer("c", "s")
    net.crash("s")
    assert (net["s"].value, list(net["s"].slots), net.holdings) == (0, ["c"], (0, 9, 0))
    assert net.settle()
    assert (net["s"].value, net.violations) == (9, [])


def test_a_crash_loses_only_the_updates_since_the_last_send():
    net = SteppedNetwork(Counter, {"c": 1, "s": 0})
    net.add("c", 1)
    net.drop(net.send("c", "s"))
    for lost in (10, 100):
        net.add("c", lost)
        net.add("s", 1000)
        net.crash("c")
        assert "loses 1 update" in net.history[-1].explanation
        net.restart("c")
    assert net.settle()
    assert (net["c"].value, net.total, net.holdings.lost, net.violations) == (2001, 2001, 110, [])


def test_a_released_message_is_next_again():
    net = with_token()
    net.delay(number := net.send("c", "s"))
    net.release(number)
    net.deliver()
    assert net["s"].value == 9


def test_steps_make_a_plain_handoff_and_then_stop():
    net = SteppedNetwork(Counter, {"c": 1, "s": 0})
    net.add("c", 9)
    while net.step():
        pass
    fired = [step.fired[-1] for step in net.history if step.fired]
    assert fired == ["createslot", "createtoken", "aggregate", "discardtokens"]


def test_rewinding_keeps_the_future_until_another_step_is_taken():
    net = SteppedNetwork(CounterMap, TIERS)
    states = [state(net)]
    for _ in range(60):
        net.play(seed=3)
        states.append(state(net))
    for position in (0, 41, 7, 60, 20):
        net.rewind(position)
        assert (net.position, state(net)) == (position, states[position])
    net.rewind()
    with pytest.raises(ValueError, match="no node"):
        net.add("nobody", "k")
    net.rewind(60)
    net.rewind(-41)
    net.add("c", "k")
    with pytest.raises(ValueError, match="no step 21: the last is 20"):
        net.rewind(21)


@pytest.mark.parametrize("seed", range(3))
def test_random_play_with_every_fault_keeps_the_guarantees(seed):
    net = SteppedNetwork(Counter, TIERS)
    net.play(200, seed=seed)
    assert net.settle()
    added = sum(int(step.text.split()[-1]) for step in net.history if step.kind == "add")
    assert (net.violations, net.holdings) == ([], (net.total, 0, added - net.total))
    assert [(net[id].value, net[id].slots, net[id].tokens) for id in net] == 5 * [
        (net.total, {}, {})
    ]


def test_random_play_is_seeded_and_uses_every_fault():
    nets = [SteppedNetwork(Counter, {"r": 0, "a": 1, "b": 1}) for _ in range(3)]
    for net, seed in zip(nets, (1, 1, 2), strict=True):
        net.play(300, seed=seed)
    assert state(nets[0]) == state(nets[1]) != state(nets[2])
    faults = {"drop", "duplicate", "delay", "release", "replay", "cut", "heal", "crash", "restart"}
    assert faults <= {step.kind for step in nets[0].history}


def test_a_saturated_count_breaks_no_guarantee():
    net = SteppedNetwork(Counter, {"r": 0, "c": 1})
    net.add("r", 2**64 - 1)
    net.add("c", 5)
    assert (net.settle(), net.violations, net.holdings) == (True, [], (None, 0, 0))


def test_a_network_that_never_falls_silent_is_not_settled():
    net = SteppedNetwork(Monoid("m", zero=0, plus=operator.add, join=operator.add), TIERS)
    net.add("r", 1)
    assert not net.settle(max_steps=40)


def test_a_node_that_can_never_learn_the_total_breaks_eventual_accounting():
    net = SteppedNetwork(Counter, {"r": 0, "c": 1})
    net.add("r", 1)
    assert net.violations == []  # c is behind, but can be told

    def join(x, y):
        return x if x == 1 else max(x, y)

    deaf = Monoid("m", zero=0, plus=operator.add, join=join, monotone=True)
    net = SteppedNetwork(deaf, {"r": 0, "c": 1})
    net.add("r", 1)
    net.settle()
    net.add("r", 1)
    assert ("eventual accounting", 4) in [violation[:2] for violation in net.violations]


@pytest.mark.parametrize(
    ("name", "guarantee", "step", "evidence"),
    [
        ("over-count", "bounded read", 8, '"b" reads 10, but the updates make 5'),
        ("bad-join", "bounded read", 5, '"c" reads 5, but the updates make 4'),
        ("dropped-token", "conservation", 7, "hold 0, but the updates make 5"),
    ],
)
def test_the_paper_breaks_a_guarantee_and_it_stays_broken(name, guarantee, step, evidence):
    net = SteppedNetwork.story(name)
    net.settle()
    first = net.violations[0]
    assert (net.rules, first.guarantee, first.step) == ("paper", guarantee, step)
    assert evidence in first.evidence
    assert net.history.failure == str(first)
    net.rewind(step - 1)
    assert net.violations == []


@pytest.mark.parametrize("name", SteppedNetwork.stories())
def test_every_story_ends_well_under_our_rules(name):
    net = SteppedNetwork.story(name, rules="handoff")
    assert net.holdings.own == net.total > 0
    assert net.settle()
    assert net.violations == []
    assert SteppedNetwork.story(name, rules="paper").total == net.total


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda net: net.add("d", 1), "'d' has crashed: restart it first"),
        (lambda net: net.send("d", "s"), "has crashed"),
        (lambda net: net.crash("d"), "has crashed"),
        (lambda net: net.restart("c"), "has not crashed"),
        (lambda net: net.transfer("c", "d"), "its receiver has crashed"),
        (lambda net: net.cut("c", "c"), "no link to itself"),
        (lambda net: net.heal("c", "s"), "is not cut"),
        (lambda net: net.release(3), "not delayed"),
        (lambda net: net.replay(3), "still in flight"),
        (lambda net: net.leave("s"), "it is a root"),
        (lambda net: net.leave("c"), "no other node has stored a copy"),
        (lambda net: net.rewind(-9), "no step -4"),
        (lambda net: net.play(-1), "0 or more"),
        (lambda net: net.story("nope"), "no story 'nope': try handoff"),
        (lambda _: SteppedNetwork(Counter, TIERS, rules="mine"), "'handoff' or 'paper'"),
        (lambda _: SteppedNetwork(Counter, TIERS, updates=[-1]), "negative"),
    ],
)
def test_a_bad_action_is_explained_and_changes_nothing(call, words):
    net = SteppedNetwork(Counter, {"c": 1, "d": 1, "s": 0})
    net.add("c", 9)
    net.transfer("c", "s")
    net.transfer("s", "c")
    net.send("c", "s")
    net.crash("d")
    before = state(net)
    with pytest.raises(ValueError, match=words):
        call(net)
    assert state(net) == before


def test_steps_that_end_in_an_exception_are_all_undone():
    def join(x, y):
        if (x, y) == (1, 2):
            raise ArithmeticError
        return max(x, y)

    net = SteppedNetwork(Monoid("m", zero=0, plus=operator.add, join=join), {"a": 0, "b": 0})
    for _ in range(2):
        net.add("a", 1)
        net.send("a", "b")
    before = state(net)
    with pytest.raises(ArithmeticError):
        net.deliver_all()
    assert state(net) == before


def run_script(source, **names):
    exec(source, names)
    return names["net"]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: repr(kind)[:20])
def test_any_type_plays_and_its_script_gives_the_same_state(kind):
    net = SteppedNetwork(kind, {"r'\n": 0, '"); x = ("': 1, "é\\": 1}, rules="paper")
    net.play(40)
    assert any(step.kind == "add" for step in net.history)
    assert state(run_script(net.script())) == state(net)
    assert state(net.history.replay()) == state(net)
    assert json.dumps([net._stage().scene(), net._stage().frame(40)], allow_nan=False)


def test_a_script_runs_in_another_process():
    net = SteppedNetwork.story("bad-join")
    net.play(30)
    source = net.script() + "print(ascii(str(net)))"
    printed = subprocess.check_output([sys.executable, "-c", source], text=True)
    assert printed == ascii(str(net)) + "\n"


def test_a_script_names_a_monoid_that_it_cannot_write_out():
    local = Monoid("local", zero=0, plus=lambda x, y: x + y, join=max)
    net = SteppedNetwork(MapOf(local), {"a": 0})
    net.add("a", update := {"k": 1})
    update["k"] = 2
    assert "# Define monoid first: it is <Monoid 'local'" in net.script()
    assert run_script(net.script(), monoid=local).total == {"k": 1}


def test_a_pickled_network_rewinds_and_goes_on():
    net = SteppedNetwork.story("over-count")
    twin = pickle.loads(pickle.dumps(net))
    assert (state(twin), twin.violations) == (state(net), net.violations)
    twin.rewind()
    twin.drop(1)
    assert (twin.settle(), twin.violations) == (True, [])


@pytest.mark.parametrize(
    ("kind", "text", "total"),
    [
        (Counter, " 7 ", 7),
        (PNCounter, "-7", -7),
        (CounterMap, "/home", {"/home": 1}),
        (CounterMap, "404", {"404": 1}),
        (CounterMap, "print('x')", {"print('x')": 1}),
        (MapOf(Count()), "{'a': 2}", {"a": 2}),
        (TAGS, "red", {"red"}),
        (TAGS, "{1, 2}", {1, 2}),
        (BAG, "{'a': 2}", {"a": 2}),
        (KINDS[-2], "{'speed': 2, 'height': 1}", Best(2, 1)),
    ],
)
def test_typed_text_is_a_literal_or_a_word(kind, text, total):
    net = SteppedNetwork(kind, {"a": 0})
    net._stage().act({"do": "add", "node": 0, "text": text})
    assert net.total == total


@pytest.mark.parametrize("text", ["1 + 1", "len('ab')", "[1,", "-3", "(" * 5000, "9" * 20_000])
def test_other_text_is_refused(text):
    net = SteppedNetwork(Counter, {"a": 0})
    with pytest.raises((TypeError, ValueError)):
        net._stage().act({"do": "add", "node": 0, "text": text})
    assert net.position == 0


def test_an_observation_is_shown_and_copied_out_as_it_was_typed():
    net = SteppedNetwork(HyperLogLog(), {"a": 0})
    net._stage().act({"do": "add", "node": 0, "text": "zed"})
    assert (net.history[0].text, net.total.read()) == ("a adds 'zed'", 1)
    assert net._stage().frame(1)["nodes"][0]["reads"].startswith("~1 ")
    assert net.script().endswith("net.add('a', kind.of('zed'))\n")


def test_made_up_updates_yield_to_the_users_own_if_they_do_not_fit():
    def later(x, y):
        return y if x is None else x if y is None else max(x, y)

    net = SteppedNetwork(Monoid("latest", zero=None, plus=later, join=later), {"r": 0, "c": 1})
    net.add("c", (3, "x"))
    net.play(40)
    assert {step.text[2:] for step in net.history if step.kind == "add"} == {"adds (3, 'x')"}


def test_every_monoid_of_the_catalogue_without_parameters_has_an_example():
    tried = 0
    for name in monoids.__all__:
        try:
            kind = getattr(monoids, name)()
        except (TypeError, ValueError):
            continue
        if isinstance(kind, handoff.BaseMonoid):
            assert SteppedNetwork.story("handoff", kind).history[-1].fired[-1] == "discardtokens"
            tried += 1
    assert tried > 10


def test_clicks_and_calls_change_one_state():
    class Watcher:
        calls = 0

        def changed(self):
            Watcher.calls += 1

    net, watcher = with_token(), Watcher()
    stage = net._stage()
    stage.watch(watcher.changed)
    stage.act({"do": "send", "source": 0, "target": 1})
    frame = stage.frame(4)
    assert [(each["id"], each["label"]) for each in frame["messages"]] == [(3, "token 9")]
    assert frame["shares"] == [{"place": "token", "label": "c → s", "value": "9", "weight": 9}]
    assert stage.frame(1)["shares"][0]["place"] == "own"
    net.deliver(3)
    assert (Watcher.calls, stage.frame(5)["nodes"][0]["tokens"][0]["state"]) == (2, "spent")
    del watcher
    gc.collect()
    stage.act({"do": "seek", "to": 1})
    assert (Watcher.calls, net["c"].own, len(stage.scene()["log"])) == (2, 9, 6)


def test_a_story_uses_the_users_type_if_that_shows_the_fault():
    for kind, used in ((CounterMap, CounterMap), (TAGS, Counter)):
        net = SteppedNetwork(kind, {"a": 0})
        stage = net._stage()
        for name in ("bad-join", "over-count/handoff", "over-count"):
            stage.act({"do": "story", "name": name})
        assert (net.kind, net.rules, net.position) == (used, "paper", 0)
        assert [each["step"] for each in stage.frame(8)["guarantees"]] == [8, None, None, None]
        assert stage.frame(3)["sentences"][0] == "That message is slow."


def test_a_token_that_left_with_its_node_is_not_shown_as_counted():
    frame = SteppedNetwork.story("dropped-token")._stage().frame(8)
    assert ([token["state"] for token in frame["nodes"][2]["tokens"]], frame["shares"]) == (
        ["open"],
        [],
    )


@pytest.mark.parametrize("name", ["over-count", "bad-join", "dropped-token"])
def test_one_broken_guarantee_does_not_hide_that_the_reads_end_wrong(name):
    net = SteppedNetwork.story(name)
    assert net.settle()
    assert any(net[id].value != net.total for id in net)
    assert [violation.guarantee for violation in net.violations[1:]] == ["eventual accounting"]


@pytest.mark.parametrize("show", [None, str])
def test_an_array_is_shown_on_one_line(show):
    grid = Monoid(
        "grid", zero=numpy.zeros((2, 2), int), plus=numpy.add, join=numpy.maximum, show=show
    )
    net = SteppedNetwork.story("over-count", grid, updates=[numpy.array([[1, 2], [3, 4]])])
    frames = [net._stage().frame(position) for position in range(9)]
    assert frames[1]["total"] == ("[[1 2] [3 4]]" if show else "[[1, 2], [3, 4]]")
    assert frames[8]["guarantees"][0]["broken"]
    assert "\\n" not in json.dumps(frames) + repr(net.history)


def test_ids_that_are_cut_to_the_same_name_differ_when_opened():
    ids = [f"eu-west-production-{n}-ingest-worker" for n in (1, 2)]
    nodes = SteppedNetwork(Counter, dict.fromkeys(ids, 0))._stage().frame(0)["nodes"]
    assert [dict(node["details"])["id"] for node in nodes] == ids


@pytest.mark.parametrize("text", ["{'a': 2}", "('a', 2)", "['a']"])
def test_a_literal_that_the_type_refuses_does_not_become_a_key(text):
    net = SteppedNetwork(CounterMap, {"a": 0})
    with pytest.raises(TypeError):
        net._stage().act({"do": "add", "node": 0, "text": text})
    assert net.position == 0


def test_counts_suggest_an_index():
    assert SteppedNetwork(monoids.Counts((2, 3)), {"a": 0})._stage().scene()["update"] == "(0, 0)"


@pytest.mark.parametrize(
    ("kind", "update", "call"),
    [
        (BAG, collections.Counter(a=2), "collections.Counter({'a': 2})"),
        (KINDS[-2], Best(2, 1), "Best(speed=2, height=1)"),
        (KINDS[-1], numpy.array([3, 4]), "numpy.array([3, 4], 'int64')"),
    ],
)
def test_a_script_writes_values_as_a_person_would(kind, update, call):
    net = SteppedNetwork(kind, {"a": 0})
    net.add("a", update)
    assert net.script().endswith(f"{call})\n")
    assert "pickle" not in net.script()
    assert state(run_script(net.script())) == state(net)


def test_a_story_keeps_the_script_of_any_steps_that_were_the_users_own():
    net = with_token()
    stage, own = net._stage(), net.script()
    net.rewind(0)
    for name in ("handoff", "failover"):
        stage.act({"do": "story", "name": name})
        net.rewind(3)
        assert stage.scene()["replaced"] == [own]
    net.add("client", 77)
    later = net.script()
    stage.act({"do": "story", "name": "handoff"})
    assert stage.scene()["replaced"] == [later, own]


def test_a_value_whose_repr_raises_is_shown_by_its_type():
    class Shy(int):
        def __repr__(self):
            raise KeyError

    net = SteppedNetwork(Counter, {"a": 0})
    net.add("a", Shy(2))
    assert net._stage().scene()["log"][1] == "a adds <Shy>"
