import collections
import copy
import pickle
import random
import threading
from operator import attrgetter, methodcaller

import numpy as np
import pandas as pd
import pytest

import handoff
from handoff import Clocks, Counter, CounterMap, Message, PNCounter, Token
from handoff.monoids import Buckets, Count, Window

EVENTS = {Counter: [3, 1, 4], PNCounter: [3, -9, 4], CounterMap: ["a", "é", "a"]}
TOTALS = {Counter: 8, PNCounter: -2, CounterMap: {"a": 2, "é": 1}}
each_plugin = pytest.mark.parametrize("kind", EVENTS)


def mid_handoff(kind):
    """A server with a slot, and a client with the token for it."""
    server, client = kind("s", tier=0), kind("c", tier=1)
    for event in EVENTS[kind]:
        client.add(event)
    server.merge(client)
    client.merge(server)
    return server, client


def test_nine_moves_in_four_steps():
    server, client = Counter("s", tier=0), Counter("c", tier=1)
    client.incr()
    client.incr(8)
    server.merge(client)
    assert (server.slots, server.dck) == ({"c": Clocks(sck=0, dck=0)}, 1)
    client.merge(server.view("c", 1))
    assert (client.tokens, client.own, client.sck) == ({("c", "s"): Token((0, 0), 9)}, 0, 1)
    server.merge(client.view("s", 0).to_bytes())
    assert (server.slots, server.own, server.value) == ({}, 9, 9)
    client.merge(server.to_bytes())
    assert (client.tokens, client.below, client.value) == ({}, 9, 9)


@each_plugin
@pytest.mark.parametrize("seed", range(5))
def test_views_converge_despite_loss_and_replay(kind, seed, gossip):
    draw = random.Random(seed)
    nodes = [kind(f"n{i}", tier=tier) for i, tier in enumerate([0, 0, 1, 1, 2, 2])]
    sent = []
    for event in EVENTS[kind]:
        draw.choice(nodes).add(event)
        for _ in range(60):
            sender, receiver = draw.sample(nodes, 2)
            sent.append((receiver, sender.view(receiver.id, receiver.tier)))
            receiver, message = draw.choice(sent[-20:])
            receiver.merge(message)
    gossip(*nodes)
    for node in nodes:
        assert (node.value, node.slots, node.tokens) == (TOTALS[kind], {}, {})


def test_roots_list_each_other(gossip):
    a, b = Counter("a"), Counter("b")
    b.incr(2)
    gossip(a, b)
    assert (a.tier, a.roots, b.roots) == (0, {"b": 2}, {})


def test_a_reply_completes_a_handoff():
    server, client = mid_handoff(Counter)
    request = client.view("s", 0)
    server.merge(request)
    client.merge(server.reply(request))
    assert (client.tokens, client.below) == ({}, 8)


@each_plugin
def test_merging_its_own_state_does_nothing(kind):
    _, client = mid_handoff(kind)
    before = client.to_bytes()
    for same in (client, copy.copy(client), before, bytearray(before), memoryview(before)):
        client.merge(same)
    assert client.to_bytes() == before


@each_plugin
@pytest.mark.parametrize(
    "duplicate",
    [
        copy.copy,
        copy.deepcopy,
        lambda replica: pickle.loads(pickle.dumps(replica)),
        lambda replica: pickle.loads(pickle.dumps(replica, protocol=0)),
        lambda replica: type(replica).from_bytes(replica.to_bytes()),
    ],
)
def test_a_duplicate_is_equal_and_independent(kind, duplicate):
    for replica in mid_handoff(kind):
        twin = duplicate(replica)
        assert type(twin) is kind
        assert twin == replica
        twin.add(EVENTS[kind][0])
        assert twin != replica


class Labelled(Counter):
    label = None


def test_a_subclass_keeps_its_attributes():
    replica = Labelled("a")
    replica.label = "clicks"
    for twin in (copy.copy(replica), pickle.loads(pickle.dumps(replica))):
        assert (type(twin), twin.label) == (Labelled, "clicks")


def test_replicas_are_mutable_so_not_hashable():
    assert Counter("a") != PNCounter("a")
    assert Counter("a") != 0
    with pytest.raises(TypeError):
        hash(Counter())


def test_a_plugin_class_will_do_for_a_monoid(gossip):
    generic, hits = handoff.Replica(CounterMap, "g"), CounterMap("h", tier=1)
    generic.add("a")
    hits.incr("a")
    gossip(generic, hits)
    assert generic.value == hits.value == {"a": 2}
    assert generic.monoid is CounterMap.monoid is pickle.loads(pickle.dumps(CounterMap.monoid))


def test_ids():
    assert len({Counter().id for _ in range(100)}) == 100
    for name in ("é" * 127, "a\0b", "0123456789abcdef" * 2):
        assert Counter.from_bytes(Counter(name).to_bytes()).id == name


@pytest.mark.parametrize(
    ("name", "tier", "error", "cause"),
    [
        ("", 0, ValueError, "1 to 255 bytes"),
        ("é" * 128, 0, ValueError, "1 to 255 bytes"),
        ("\ud800", 0, ValueError, "lone surrogate"),
        (b"a", 0, TypeError, "an id must be a str, not bytes"),
        ("a", -1, ValueError, "a tier cannot be negative"),
        ("a", 1.0, TypeError, "a tier must be an int"),
        ("a", True, TypeError, "a tier must be an int"),
        ("a", 2**32, OverflowError, "a tier must be from 0 to 4294967295"),
    ],
)
def test_bad_ids_and_tiers(name, tier, error, cause):
    with pytest.raises(error, match=cause):
        Counter(name, tier=tier)
    with pytest.raises(error, match=cause):
        Counter().view(name, tier)


@pytest.mark.parametrize(
    ("amount", "error"),
    [
        (-1, ValueError),
        (-(2**70), ValueError),
        (1.5, TypeError),
        (float("inf"), TypeError),
        (True, TypeError),
        (np.True_, TypeError),
        ("1", TypeError),
        (None, TypeError),
        (2**64, OverflowError),
    ],
)
def test_a_bad_amount_changes_nothing(amount, error):
    counter, stock, hits = Counter(), PNCounter(), CounterMap()
    for update in (
        counter.incr,
        stock.incr,
        stock.decr,
        lambda n: hits.incr("a", n),
        lambda n: hits.incr_many({"a": 1, "b": n}),
    ):
        with pytest.raises(error, match="amount"):
            update(amount)
    assert (counter.value, stock.value, hits.value) == (0, 0, {})


def test_numpy_integers_and_strings_will_do():
    hits = CounterMap()
    hits.incr("a", np.int32(2))
    hits.incr_many(np.array(["a", "b"]))
    assert hits.value == {"a": 3, "b": 1}


def test_a_saturated_count_keeps_running_and_cannot_be_read(gossip):
    a, b = Counter("a"), Counter("b", tier=1)
    a.incr(2**63)
    b.incr(2**63)
    gossip(a, b)
    for replica in (a, b, Counter.from_bytes(a.to_bytes())):
        replica.incr()
        with pytest.raises(handoff.CountOverflow, match="saturated"):
            _ = replica.value
        assert "value=<CountOverflow>" in repr(replica)


def test_a_saturated_key_spoils_no_other():
    hits = CounterMap()
    hits.incr_many({"big": 2**64 - 1, "small": 2**64 - 2})
    assert (hits["small"], list(hits), "big" in hits) == (2**64 - 2, ["big", "small"], True)
    for read in (lambda: hits["big"], lambda: hits.value, hits.items):
        with pytest.raises(OverflowError, match='"big"'):
            read()


def test_a_pn_counter_goes_both_ways():
    stock = PNCounter("p", tier=1)
    stock.incr(5)
    stock.decr(7)
    assert stock.value == -2
    stock.decr(2**63)
    with pytest.raises(handoff.CountOverflow, match="signed 64-bit"):
        _ = stock.value


def test_a_counter_map_reads_like_a_dict():
    hits = CounterMap("m", tier=1)
    hits.incr("/home", 2)
    hits.incr("/never", 0)
    hits.incr_many(key for key in ["/b", "", "/b"])
    hits.incr_many(collections.Counter({"/b": 5, "/nor": 0}))
    expected = {"": 1, "/b": 7, "/home": 2}
    assert hits.value == dict(hits) == dict(hits.items()) == expected
    assert (list(hits), list(hits.values()), len(hits)) == (list(expected), [1, 7, 2], 3)
    assert (hits["/b"], hits["absent"], hits.get("/b"), hits.get("absent")) == (7, 0, 7, None)
    assert ["/b" in hits, "/never" in hits, 7 in hits] == [True, False, False]


def test_what_is_read_is_a_snapshot():
    hits = CounterMap()
    hits.incr("a")
    value, items = hits.value, hits.items()
    for key in hits:
        hits.incr(key * 2)
    value["a"] = 99
    assert (list(items), hits.value) == ([("a", 1)], {"a": 1, "aa": 1})


def interrupted():
    yield "a"
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ("abc", TypeError),
        (b"", TypeError),
        (7, TypeError),
        (["a", 7], TypeError),
        (["a", b"b"], TypeError),
        (["a", "\udc80"], ValueError),
        ({"a": 1, None: 1}, TypeError),
        (interrupted(), KeyboardInterrupt),
    ],
)
def test_incr_many_adds_all_or_nothing(keys, error):
    hits = CounterMap()
    with pytest.raises(error):
        hits.incr_many(keys)
    assert len(hits) == 0


def test_incr_many_may_be_fed_from_the_same_map():
    hits = CounterMap()
    hits.incr("a")
    hits.incr_many(key for key in "ab" if key in hits)
    hits.incr_many(hits)
    assert hits.value == {"a": 4}


def test_threads_lose_no_increments():
    hits = CounterMap()

    def work():
        for _ in range(3000):
            hits.incr("a")

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert hits["a"] == 12000


@pytest.mark.parametrize("name", ["value", "own", "below", "roots", "tokens", "outline"])
def test_a_thread_may_update_a_native_replica_in_the_middle_of_a_read(name, monkeypatch):
    read = methodcaller("_repr_html_") if name == "outline" else attrgetter(name)
    window = Window(Count(), 5)
    root, other, client = (handoff.Replica(window, id, int(id == "c")) for id in "roc")
    for replica in (other, client):
        replica.add(window.of({1: 1}))
        root.merge(replica)
    client.merge(root)
    replica = client if name == "tokens" else root
    expected, delta, init = read(replica), window.of({1: 10}), Buckets.__init__
    writer = threading.Thread(target=replica.add, args=[delta])

    def interleaved(self, *arguments):
        if writer.ident is None:
            writer.start()
            writer.join()
        init(self, *arguments)

    before = replica.value.buckets[1]
    monkeypatch.setattr(Buckets, "__init__", interleaved)
    found = read(replica)
    assert replica.value.buckets == {1: before + 10}
    assert found == expected


def test_a_reply_is_only_for_a_request_to_this_node():
    server = Counter("s")
    with pytest.raises(handoff.MessageRefused, match='meant for "other"'):
        server.reply(Counter("c", 1).view("other", 0))
    with pytest.raises(handoff.MonoidMismatch):
        server.reply(PNCounter("c", 1).view("s", 0))


@pytest.mark.parametrize("use", [CounterMap.get, CounterMap.__getitem__, CounterMap.incr])
def test_a_wrong_key_is_called_a_key(use):
    with pytest.raises(TypeError, match="a key must be a str, not int"):
        use(CounterMap(), 1)


@pytest.mark.parametrize("dtype", [None, object, "string", "category"])
def test_a_series_holds_keys_or_amounts_by_key(dtype):
    hits, keys = CounterMap(), pd.Series(["a", "b", "a"], dtype=dtype)
    hits.incr_many(keys)
    hits.incr_many(keys.value_counts())
    assert hits.value == {"a": 4, "b": 2}


@pytest.mark.parametrize("arguments", [(), (b"bytes",), (1, 2)])
def test_a_message_is_not_made_directly(arguments):
    with pytest.raises(TypeError, match=r"view\(\) or from Message.from_bytes"):
        Message(*arguments)


def test_a_message_is_a_value():
    server, client = mid_handoff(CounterMap)
    message = client.view("s", 0)
    client.incr("later")
    assert (message.sender, message.sender_tier) == ("c", 1)
    assert (message.receiver, message.receiver_tier) == ("s", 0)
    twins = [Message.from_bytes(bytes(message), CounterMap), pickle.loads(pickle.dumps(message))]
    assert {*twins, copy.copy(message)} == {message}
    assert message != client.view("s", 0)
    server.merge(twins[0])
    assert server.value == TOTALS[CounterMap]


@each_plugin
def test_damaged_bytes_change_nothing(kind):
    server, client = mid_handoff(kind)
    before = server.to_bytes()
    for data in (client.to_bytes(), client.view("s", 0).to_bytes()):
        for i, byte in enumerate(data):
            for bad in (data[:i], data[:i] + bytes([byte ^ 1]) + data[i + 1 :]):
                with pytest.raises(handoff.DecodeError):
                    server.merge(bad)
    assert server.to_bytes() == before


def test_each_refusal_names_its_cause():
    server, client = mid_handoff(Counter)
    other = CounterMap("m", tier=1)
    for foreign in (other, other.to_bytes(), other.view("s", 0)):
        with pytest.raises(handoff.MonoidMismatch, match="another monoid"):
            server.merge(foreign)
    with pytest.raises(handoff.MessageRefused, match='meant for "x"'):
        server.merge(client.view("x", 0))
    with pytest.raises(handoff.IdReused):
        Counter("s").merge(client)
    with pytest.raises(handoff.DecodeError, match="over the limit of 10"):
        server.merge(client.to_bytes(), max_bytes=10)
    with pytest.raises(handoff.DecodeError, match="wrong kind"):
        Counter.from_bytes(client.view("s", 0).to_bytes())
    with pytest.raises(TypeError, match="a replica, a Message or bytes, not str"):
        server.merge("c")
    with pytest.raises(TypeError, match="must be bytes, not int"):
        Counter.from_bytes(7)


def test_errors_share_a_base_and_survive_pickling():
    for name in ("Busy", "CountOverflow", "DecodeError", "IdReused", "MessageRefused"):
        error = pickle.loads(pickle.dumps(getattr(handoff, name)("why")))
        assert isinstance(error, handoff.Error)
        assert (type(error).__name__, str(error)) == (name, "why")


def test_reprs_are_short_and_safe_for_a_terminal():
    server, client = mid_handoff(Counter)
    assert repr(server) == "<Counter 's' tier=0 value=0 slots=1 tokens=0>"
    assert repr(client.view("s", 0)) == "<Message from 'c' (tier 1) to 's' (tier 0) tokens=1>"
    hits = CounterMap("\x1b[2J")
    hits.incr_many(f"\x1b{i}" for i in range(1000))
    assert repr(hits).isprintable()
    assert len(repr(hits)) < 200


@pytest.mark.parametrize("repeats", [1, 2])
def test_incr_many_counts_a_long_list_of_new_keys(repeats):
    keys = [str(number) for number in range(70_000)]
    hits = handoff.CounterMap()
    hits.incr_many(keys * repeats)
    assert hits.value == dict.fromkeys(keys, repeats)


def test_a_mismatch_of_two_known_types_says_where_they_differ():
    ours, theirs = (handoff.monoids.Histogram([*range(3000), last]) for last in (4000, 5000))
    mine, other = handoff.Replica(ours, "a"), handoff.Replica(theirs, "b")
    for mix in (
        lambda: mine.merge(other),
        lambda: mine.merge(other.view("a", 0)),
        lambda: mine.reply(other.view("a", 0)),
        lambda: ours.plus(ours.zero, theirs.zero),
    ):
        with pytest.raises(handoff.MonoidMismatch, match=r"differ from byte .*4000") as caught:
            mix()
        assert "5000" in str(caught.value)
        assert len(str(caught.value)) < 1500
