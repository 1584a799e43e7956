"""Replicas under the published rules, the steps of a merge, and the audit of bare replicas."""

import copy
import operator
import pickle

import pytest

import handoff
from handoff import Counter, DecodeError, Message, MonoidMismatch, Replica
from handoff.cli import main

JOIN = ["012345", "113345", "232345", "333345", "444445", "555555"]
PLUS = ["012345", "114345", "242545", "335355", "444545", "555555"]
SIX = handoff.Monoid(
    "six", zero=0, plus=lambda x, y: int(PLUS[x][y]), join=lambda x, y: int(JOIN[x][y])
)

both_rules = pytest.mark.parametrize("paper", [False, True])


def nodes(paper, kind=Counter, **tiers):
    made = [Counter(*node) if kind is Counter else Replica(kind, *node) for node in tiers.items()]
    for node in made * paper:
        node._follow_paper()
    return made


def view(sender, receiver):
    return sender.view(receiver.id, receiver.tier)


def deliver(message, receiver):
    """Merge, and return each step that fired without the fields that it lacks."""
    before = copy.copy(receiver)
    receiver.merge(message)
    return [
        (
            step["step"],
            step["field"] or f"{step['src']}>{step['dst']}",
            *filter(None, [step["clocks"]]),
            *(step[name][0] for name in ("was", "value") if step[name]),
        )
        for step in receiver._core.steps_since(before._core, message._core)
    ]


def send(sender, receiver):
    return deliver(view(sender, receiver), receiver)


def audit(total, present, earlier=()):
    all_updates = Counter()
    all_updates.add(total)
    return all_updates._core.audit([n._core for n in present], [n._core for n in earlier])


@both_rules
def test_departure_1_a_late_message_is_counted_twice_only_by_the_paper(paper):
    r, a, b = nodes(paper, r=0, a=1, b=1)
    a.add(1)
    late = view(a, b)
    for pair in (a, r), (r, a), (a, r), (r, b):
        send(*pair)
    assert deliver(pickle.loads(pickle.dumps(late)), b) == [("aggregate", "val", 1, 2)] * paper
    over = ("bounded read", "b", '"b" reads 2, but the updates make 1')
    assert audit(1, [r, a, b])["broken"] == [over] * paper


@both_rules
def test_departure_2_only_the_paper_adds_to_a_join(paper):
    r, s, c = nodes(paper, SIX, r=0, s=0, c=1)
    for node, update in (r, 1), (s, 2), (c, 2):
        node.add(update)
    c.merge(r)
    assert c.value == 4
    c.merge(s)
    assert c.value == (5 if paper else 4)


@both_rules
def test_departure_3_only_the_paper_drops_a_cached_token(paper):
    b, a, c = nodes(paper, b=0, a=1, c=2)
    c.add(1)
    send(c, a)
    send(a, c)
    assert send(c, b) == [("cachetokens", "c>a", (0, 0), 1)]
    found = audit(1, [a, b, c])
    assert (found["own_value"], found["tokens_value"], len(found["awaited"])) == (0, 1, 1)
    assert send(a, b) == [("discardtokens", "c>a", (0, 0), 1)] * paper
    assert [broken[:2] for broken in audit(1, [a, b])["broken"]] == [("conservation", None)] * paper
    for _ in range(4):
        send(b, a)
        send(a, b)
    assert a.value == b.value == (0 if paper else 1)


@both_rules
def test_each_of_the_eight_steps_is_reported_with_what_it_touched(paper):
    r, s, c = nodes(paper, r=0, s=0, c=1)
    c.add(9)
    first = view(c, r)
    assert deliver(first, r) == [("createslot", "c>r", (0, 0))]
    assert deliver(first, r) == []
    assert send(c, s) == [("createslot", "c>s", (0, 0))]
    assert deliver(r.reply(first), c) == [("createtoken", "c>r", (0, 0), 9)]
    c.add(2)
    assert send(c, s) == [
        ("discardslot", "c>s", (0, 0)),
        ("createslot", "c>s", (1, 1)),
        ("cachetokens", "c>r", (0, 0), 9),
    ]
    assert send(c, r) == [
        ("fillslots", "c>r", (0, 0), 9),
        ("createslot", "c>r", (1, 1)),
        ("aggregate", "val", 0, 9),
    ]
    assert send(r, s) == [
        ("mergevectors", "r>s", 0, 9),
        ("aggregate", "val", 0, 9),
        ("discardtokens", "c>r", (0, 0), 9),
    ]
    assert send(r, c) == [
        ("aggregate", "below", 0, 9),
        ("discardtokens", "c>r", (0, 0), 9),
        ("createtoken", "c>r", (1, 1), 2),
    ]
    found = audit(11, [r, s, c])
    assert (found["own"][0], found["in_tokens"][0], found["behind"]) == (9, 2, ["r", "s"])
    assert found["broken"] == []


def test_the_audit_notices_a_read_that_fell():
    (a,) = nodes(False, a=0)
    later = copy.copy(a)
    later.add(3)
    assert audit(0, [a], [later])["broken"] == [
        ("local monotonicity", "a", '"a" reads 0, but must read at least 3')
    ]


def test_only_the_paper_takes_a_rolled_back_root_for_granted():
    def restored_and_told(paper):
        r, s = nodes(paper, r=0, s=0)
        r.add(5)
        backup = copy.copy(r)
        r.add(10)
        s.merge(r)
        backup.add(3)
        backup.merge(s)
        return backup.value

    assert restored_and_told(paper=True) == 15
    with pytest.raises(handoff.IdReused):
        restored_and_told(paper=False)


@both_rules
def test_the_two_rules_refuse_each_others_states_messages_and_bytes(paper):
    (sender,), (receiver,) = nodes(paper, c=1), nodes(not paper, r=0)
    sender.add(1)
    sender, before = pickle.loads(pickle.dumps(sender)), copy.copy(receiver)
    message = view(sender, receiver)
    for given in sender, message:
        with pytest.raises(MonoidMismatch, match="the paper's rules"):
            receiver.merge(given)
        with pytest.raises(DecodeError):
            receiver.merge(given.to_bytes())
    with pytest.raises(MonoidMismatch):
        receiver.reply(message)
    assert receiver == before != nodes(paper, r=0)[0]


def test_bytes_under_the_papers_rules_do_not_open_as_real_ones():
    (c,) = nodes(True, c=1)
    with pytest.raises(MonoidMismatch):
        Counter.from_bytes(c.to_bytes())
    with pytest.raises(MonoidMismatch):
        Message.from_bytes(c.view("r", 0).to_bytes(), Counter)


@pytest.mark.parametrize("option", ["rules", "protocol"])
def test_no_server_client_or_node_takes_the_papers_rules(option, tmp_path):
    for start in (
        lambda **paper: handoff.Server(Counter, data=tmp_path / "data", **paper),
        lambda **paper: handoff.connect([], Counter, **paper),
        lambda **paper: handoff.Node(Counter, "n", 0, **paper),
        lambda **paper: Counter("n", 0, **paper),
    ):
        with pytest.raises(TypeError, match=option):
            start(**{option: "paper"})


def test_a_merge_that_raises_under_the_papers_rules_changes_nothing():
    failing = []

    def join(x, y):
        return 1 // 0 if y in failing else max(x, y)

    r, c = nodes(True, handoff.Monoid("odd", zero=0, plus=operator.add, join=join), r=0, c=1)
    c.add(1)
    r.add(7)
    r.merge(c)
    before = copy.copy(c)
    failing.append(7)
    with pytest.raises(ZeroDivisionError):
        c.merge(r)
    failing.clear()
    assert c == before


UNEVEN = handoff.Topology.graph(
    {"a": 1, "b": 2, "r": 0, "s": 0, "t": 0},
    [("r", "s"), ("s", "t"), ("a", "r"), ("a", "s"), ("b", "a"), ("b", "r")],
)
SMALL = {"events": [1] * 60, "duration": 4, "clients": 12, "check_every_step": True}


def test_replayed_messages_make_the_papers_servers_over_count_and_not_ours():
    run = handoff.simulate(Counter, protocol="paper", replay=0.2, **SMALL)
    assert not run.ok
    assert run.failure.startswith('"bounded read" fails')
    reads = run.samples[-1].reads
    assert reads["root0"] == run.value == run.expected == 60 < reads["server0"]
    assert handoff.simulate(Counter, replay=0.2, **SMALL).ok


@pytest.mark.parametrize("topology", [handoff.Topology.tiers([2, 1]), UNEVEN])
@pytest.mark.parametrize("seed", range(3))
def test_without_peers_above_the_roots_the_paper_is_exact_under_every_fault(topology, seed):
    faults = {"loss": 0.3, "duplicate": 0.2, "replay": 0.2, "crashes": 3, "vanish": 0.3}
    run = handoff.simulate(
        Counter, protocol="paper", topology=topology, seed=seed, **faults, **SMALL
    )
    assert run.ok, run.failure
    assert set(run.samples[-1].reads.values()) == {run.value} == {60 - run.lost}
    assert run.tokens == 0 < run.traffic.duplicated


def test_the_command_shows_the_over_count(capsys):
    assert main(["simulate", "--protocol", "paper", "--replay", "0.2"]) == 1
    assert 'FAILED: "bounded read" fails' in capsys.readouterr().out
