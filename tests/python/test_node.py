import copy
import dataclasses
import math
import operator

import pytest

import handoff
from handoff import Counter, CounterMap, Node, Tuning
from handoff.monoids import Count, MapOf, Record


class Network:
    """Nodes with a dict each for a store, and messages that arrive at once."""

    def __init__(self, kind, **tiers):
        self.kind, self.tiers, self.now = kind, tiers, 0.0
        self.nodes, self.stores, self.down = {}, {}, set()
        for id in tiers:
            self.open(id)

    def open(self, id, **options):
        tier = self.tiers[id]
        peers = {p: t for p, t in self.tiers.items() if p != id and tier - 1 <= t <= min(tier, 1)}
        rows = self.stores.setdefault(id, {})
        self.nodes[id] = Node(self.kind, id, tier, peers=peers, rows=rows, **options)
        return self.nodes[id]

    def __getitem__(self, id):
        return self.nodes[id]

    def step(self, id):
        rows, batch, messages = self[id].poll(self.now)
        for key, value in rows:
            self.stores[id][key] = value
            if not value:
                del self.stores[id][key]
        self[id].stored(batch)
        for to, data in messages:
            if to not in self.down:
                self[to].receive(data, self.now, sender=(id, self.tiers[id]))

    def run(self, until=lambda: False, seconds=600):
        end = self.now + seconds
        while not until():
            due = [(n.next_deadline(), id) for id, n in self.nodes.items() if id not in self.down]
            deadline, id = min((each for each in due if each[0] is not None), default=(end, None))
            if deadline >= end:
                return
            self.now = max(self.now, deadline)
            self.step(id)


def test_nine_moves_to_the_root_and_nothing_is_left():
    net = Network(Counter, root=0, server=1, client=2)
    client = net["client"]
    client.add(9)
    ticket = client.flush()
    assert (client.pending, client.own, client.flushed(ticket)) == (9, 9, False)
    net.run(until=lambda: client.tokens)
    assert client.tokens == {("client", "server"): ((0, 0), 9)}
    assert net["server"].slots == {"client": (0, 0)}
    net.run(until=lambda: client.flushed(ticket))
    assert client.pending == 0
    client.retire()
    assert client.phase == "draining"
    with pytest.raises(handoff.Retiring):
        client.add(1)
    net.run()
    assert (client.phase, net["root"].value()) == ("retired", 9)
    assert net["server"].epoch > 0
    for node in net.nodes.values():
        assert node.census == handoff.Census(slots=0, tokens=0, notices=0, tombstones=0)
        assert node.next_deadline() is None


def test_messages_wait_for_their_rows():
    node = Node(Counter, "c", 1, peers={"s": 0})
    node.add(1)
    output = node.poll(0)
    assert output.rows
    assert output.messages == node.poll(0).messages == []
    assert node.next_deadline() is None
    node.stored(output.batch)
    assert [message.to for message in node.poll(0).messages] == ["s"]


def test_a_node_without_a_store_sends_at_once_and_retries_at_its_deadline():
    node = Node(Counter, tier=1, peers=[("s", 0)], durable=False)
    node.add(1)
    now = 1_700_000_000.123456
    assert len(node.poll(now).messages) == 1
    sent, longest = now, node.tuning.retry_max * (1 + node.tuning.jitter)
    for _ in range(50):
        assert node.next_deadline() > now
        now = node.next_deadline()
        rows, batch, messages = node.poll(now)
        assert (rows, batch) == ([], 0)
        assert now - sent <= longest
        sent = now if messages else sent


@pytest.mark.parametrize("victim", ["root", "server", "client"])
@pytest.mark.parametrize("polls", range(0, 30, 3))
def test_a_restart_from_rows_at_any_moment_counts_once(victim, polls):
    net = Network(CounterMap, root=0, server=1, client=2)
    net["client"].add("/a")
    net.step("client")
    steps = iter(range(polls, -1, -1))
    net.run(until=lambda: not next(steps))
    net.open(victim)
    net.run()
    assert net["root"].value() == {"/a": 1}


def test_reads_need_a_refresh_and_show_only_what_was_selected():
    net = Network(CounterMap, root=0, server=1, client=2)
    for key in ("/a/1", "/a/2", "/b", "/c"):
        net["root"].add(key)
    client = net["client"]
    ticket = client.refresh(keys=iter(["/b"]), prefix="/a/")
    with pytest.raises(handoff.NotFetched):
        client.value(keys=["/b"])
    net.run()
    assert client.refreshed(ticket)
    assert client.value(keys=["/b"]) == {"/b": 1}
    assert client.value(prefix="/a/") == {"/a/1": 1, "/a/2": 1}
    assert client.has_fetched(keys=["/a/9"])
    assert not client.has_fetched()
    with pytest.raises(handoff.NotFetched):
        client.value()
    assert net["root"].value(keys=["/c", "absent"]) == {"/c": 1}
    assert net["root"].value(keys=[]) == {}


def test_a_selection_keeps_what_is_in_no_map():
    stats = Record(total=Count(), pages=MapOf(Count()))
    root = Node(stats)
    root.add({"total": 3, "pages": {"a": 1, "b": 2}})
    assert root.value(keys=["b"]) == {"total": 3, "pages": {"b": 2}}


def test_a_watch_follows_the_root_until_it_ends():
    net = Network(Counter, root=0, client=1)
    net["client"].watch(2)
    assert net["client"].value() == 0
    net["root"].add(4)
    net.run(seconds=5)
    assert net["client"].value() == 4
    net["client"].unwatch()
    net["root"].add(1)
    net.run()
    assert net["client"].value() == 4


def test_another_server_carries_a_token_to_one_that_was_down():
    net = Network(Counter, root=0, a=1, b=1, client=2)
    client = net["client"]
    client.prefer("a")
    client.add(7)
    net.run(until=lambda: client.tokens)
    net.down.add("a")
    net.run(until=lambda: client.flushed(client.flush()))
    assert (client.server, list(net["b"].tokens)) == ("b", [("client", "a")])
    net.down = {"client"}
    net.run()
    assert net["root"].value() == 7


def test_forget_reports_what_it_drops_and_link_adds_a_peer():
    net = Network(Counter, root=0, client=1)
    client = net["client"]
    client.add(7)
    net.run(until=lambda: client.tokens)
    assert client.forget("root") == handoff.Forgotten(value=7, tokens=1, notices=0, slots=0)
    assert (client.peers, client.server) == ({}, None)
    client.link("other", 0)
    assert client.peers == {"other": 0}


def test_a_rolled_back_node_halts_and_restore_gives_it_a_new_id():
    net = Network(Counter, a=0, b=0)
    net["a"].add(1)
    net.run()
    backup = dict(net.stores["a"])
    net["a"].add(2)
    net.run()
    net.stores["a"] = dict(backup)
    net.open("a")
    net.open("b")
    with pytest.raises(handoff.IdReused):
        net.run()
    assert net["a"].phase == "halted"

    with pytest.raises(ValueError, match="new id"):
        Node.restore(Counter, backup, "a")
    rows, dropped = Node.restore(Counter, backup, "a2")
    del net.nodes["a"], net.tiers["a"]
    net.tiers["a2"], net.stores["a2"] = 0, dict(rows)
    net.open("a2")
    net.open("b")
    net.run()
    assert (dropped, net["a2"].value(), net["b"].value()) == (0, 3, 3)


def test_rows_give_the_id_and_are_checked():
    rows = Node(Counter, "s", 1).poll(0).rows
    assert Node(Counter, tier=1, rows=rows).id == "s"
    assert Node(Counter).id != Node(Counter).id
    with pytest.raises(handoff.StoreMismatch, match="of tier 1"):
        Node(Counter, "t", 1, rows=rows)
    with pytest.raises(handoff.MonoidMismatch):
        Node(CounterMap, "s", 1, rows=rows)
    with pytest.raises(handoff.DecodeError):
        Node(Counter, "s", 1, rows=[(key, value[:-1]) for key, value in rows])


def test_an_update_over_a_limit_is_refused_and_changes_nothing():
    tuning = Tuning(max_pending_bytes=100, page_bytes=50, max_key_bytes=80)
    node = Node(CounterMap, "c", 1, tuning=tuning)
    with pytest.raises(ValueError, match="too long"):
        node.add("c" * 80)
    node.add("a" * 60)
    with pytest.raises(handoff.TooMuchPending):
        node.add("b" * 60)
    assert (node.pending, node.tuning) == ({"a" * 60: 1}, tuning)


def test_a_message_from_the_wrong_sender_or_with_damage_is_refused():
    client = Node(Counter, "c", 1, peers={"s": 0}, durable=False)
    client.add(1)
    [(_, data)] = client.poll(0).messages
    server = Node(Counter, "s")
    with pytest.raises(handoff.MessageRefused):
        server.receive(data, 0, sender=("d", 1))
    with pytest.raises(handoff.DecodeError):
        server.receive(data[:-1], 0)
    assert server.slots == {}


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda n: n.poll(math.nan), ValueError, "now must be a number of seconds"),
        (lambda n: n.poll("1"), TypeError, "now must be a number, not str"),
        (lambda n: n.receive("text", 0), TypeError, "must be bytes"),
        (lambda n: n.receive(b"", 0, sender="ab"), TypeError, "must be a pair"),
        (lambda n: n.refresh(keys="/home"), TypeError, "keys must be a collection, not str"),
        (lambda n: n.value(prefix=1), TypeError, "prefix must be a str"),
        (lambda n: n.watch(0), ValueError, "above 0"),
        (lambda n: n.stored(5), ValueError, "no poll has given batch 5"),
        (lambda n: n.prefer("nobody"), ValueError, "not a peer"),
        (lambda n: copy.copy(n), TypeError, "cannot be copied"),
        (lambda n: Node(Counter, peers=["s0"]), TypeError, "each of peers must be a pair"),
        (lambda n: Node(Counter, durable="no"), TypeError, "durable must be True or False"),
        (lambda n: Node(Counter, tuning={}), TypeError, "tuning must be a handoff.Tuning"),
        (lambda n: Node(Counter, ""), ValueError, "id"),
        (lambda n: dataclasses.replace(n.tuning, jitter=2), ValueError, "jitter"),
        (lambda n: Tuning(page_bytes=1.5), TypeError, "page_bytes must be an int"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call(Node(CounterMap, "c", 1))


def test_a_monoid_cannot_reenter_its_node():
    def plus(x, y):
        node.poll(0)

    node = Node(handoff.Monoid("sum", zero=0, plus=plus, join=max), "c", 1)
    with pytest.raises(handoff.Busy):
        node.add(1)
    assert node.own == 0


def test_a_python_monoid_is_handed_off():
    tags = handoff.Monoid("tags", zero=frozenset(), plus=operator.or_, join=operator.or_)
    net = Network(tags, root=0, client=1)
    net["client"].add(frozenset("ab"))
    net.run()
    assert net["root"].value(keys=["a"]) == {"a", "b"}
    assert repr(net["root"]) == "<Node of tags(python) 'root' tier=0 active slots=0 tokens=0>"


def test_a_node_resumes_unless_it_has_sealed():
    node = handoff.Node(handoff.Counter, "c", tier=1, peers={"r": 0})
    node.add(1)
    node.retire()
    node.resume()
    node.add(2)
    assert (node.phase, node.pending) == ("active", 3)


@pytest.mark.parametrize("stored_as", [False, True])
@pytest.mark.parametrize(
    "around",
    [
        handoff.monoids.MapOf,
        lambda inner: handoff.monoids.Window(inner, 2),
        lambda inner: handoff.monoids.Record(n=inner, tags=handoff.monoids.SetUnion()),
        lambda inner: handoff.monoids.Record(m=handoff.monoids.MapOf(inner)),
    ],
)
def test_rows_by_leaf_and_whole_rows_do_not_mix(around, stored_as):
    def kind(monotone):
        return around(handoff.Monoid("n", zero=0, plus=int.__add__, join=max, monotone=monotone))

    rows = handoff.Node(kind(stored_as), "r").poll(0).rows
    assert handoff.Node(kind(stored_as), rows=rows).id == "r"
    with pytest.raises(handoff.MonoidMismatch):
        handoff.Node(kind(not stored_as), rows=rows)


def test_a_server_that_no_client_has_called_tells_its_root_that_it_leaves():
    root = handoff.Node(handoff.Counter, "r", peers={"s": 1})
    server = handoff.Node(handoff.Counter, "s", 1, peers={"r": 0}, durable=False, serves=True)
    server.retire()
    root.receive(server.poll(0).messages[0].data, 0)
    assert root.peers == {}


@pytest.mark.parametrize(
    ("kind", "update"),
    [
        (handoff.Counter, 2**60),
        (handoff.PNCounter, -(2**60)),
        (handoff.monoids.Record(n=handoff.monoids.Count(), top=handoff.monoids.Max()), {"top": 1}),
    ],
)
def test_a_value_of_fixed_size_never_fills_a_node(kind, update):
    tuning = handoff.Tuning(max_pending_bytes=1, page_bytes=1)
    node = handoff.Node(kind, "c", tier=1, tuning=tuning)
    node.add(update)
    replica = handoff.Replica(kind)
    replica.add(update)
    assert node.pending == replica.value
    growing = handoff.monoids.Record(n=handoff.monoids.Count(), tags=handoff.monoids.SetUnion())
    with pytest.raises(handoff.TooMuchPending):
        handoff.Node(growing, "c", tier=1, tuning=tuning).add({"n": 1})
