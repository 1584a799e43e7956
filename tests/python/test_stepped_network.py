import itertools
import random
import textwrap
from xml.etree import ElementTree

import pytest

import handoff
from handoff import Counter, CounterMap, PNCounter, SteppedNetwork
from handoff._display.text import columns
from handoff.monoids import Count, MapOf

SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture
def net():
    """Message 1 was delivered, 2 dropped, and 3 is in flight."""
    net = SteppedNetwork(Counter, {"c": 1, "s": 0})
    net.add("c", 9)
    net.transfer("c", "s")
    net.drop(net.send("s", "c"))
    net.send("s", "c")
    return net


def texts(svg):
    return [text.text for text in ElementTree.fromstring(svg).iter(SVG + "text")]


def wander(net, event, seed, steps):
    """Takes steps of every kind at random."""
    choose = random.Random(seed)
    for _ in range(steps):
        pair, flying = choose.sample(list(net), 2), list(net.in_flight)
        action = choose.choice(["add", "send", "send", "transfer", "message", "message"])
        if action == "add":
            net.add(pair[0], event)
        elif action != "message":
            getattr(net, action)(*pair)
        elif flying:
            act = choose.choice([net.deliver, net.deliver, net.drop, net.delay, net.duplicate])
            act(choose.choice(flying))


def test_a_handoff_under_faults_as_text(net):
    net.deliver()
    token = net.send("c", "s")
    late = net.duplicate(token)
    net.delay(late)
    net.deliver_all()
    net.deliver(net.reply(token))
    net.deliver(late)
    net.send("c", "s")
    assert str(net) + "\n" == textwrap.dedent("""\
            start                                c: reads 0, own 0
            start                                s: reads 0, own 0
         1  c adds 9                             c: reads 9, own 9
         2  c → s [wants a slot]                 s: reads 0, own 0, slot for c (0,0)
              s opens a slot
         3  send #2 s → c [slot (0,0), reads 0]
         4  drop #2
         5  send #3 s → c [slot (0,0), reads 0]
         6  deliver #3                           c: reads 9, own 0, token for s (0,0): 9
              c makes a token
         7  send #4 c → s [token 9]
         8  copy #4 as #5
         9  delay #5
        10  deliver #4                           s: reads 9, own 9
              s fills a slot
        11  reply #6 s → c [no slot, reads 9]
        12  deliver #6                           c: reads 9, own 0
              c discards a token
        13  deliver #5                           s: reads 9, own 9
              nothing changes
        14  send #7 c → s [only clocks]
        in flight: #7
        """)


def test_the_svg_shows_slots_and_tokens_after_each_step(net):
    net.deliver()
    net.transfer("c", "s")
    shown = texts(net._repr_svg_())
    story = ["c (tier 1)", "slot for c (0,0)", "drop #2", "token for s (0,0): 9", "s fills a slot"]
    assert [text for text in shown if text in story] == story
    assert shown[-1] == "reads 9, own 9"


def test_a_message_holds_what_its_sender_knew_then():
    net = SteppedNetwork(Counter, {"a": 0, "b": 0})
    net.add("a", 1)
    old = net.send("a", "b")
    net.add("a", 10)
    net.deliver(old)
    assert (net["b"].value, net.total) == (1, 11)
    assert str(net).endswith("b learns of updates")


def test_a_delayed_message_is_passed_over(net):
    net.delay(3)
    with pytest.raises(ValueError, match="only delayed messages are in flight"):
        net.deliver()
    net.send("c", "s")
    net.deliver_all()
    assert list(net.in_flight) == [3]
    net.deliver(3)
    with pytest.raises(ValueError, match="no message is in flight"):
        net.deliver()


def test_a_third_node_caches_and_delivers_a_token():
    net = SteppedNetwork(Counter, {"c": 1, "s": 0, "t": 0})
    net.add("c", 4)
    for pair in ("cs", "sc", "ct", "ts", "st"):
        net.transfer(*pair)
    for line in ("t caches a token", "c's token for s (0,0): 4", "s fills", "t discards a token"):
        assert line in str(net)
    assert net["t"].value == 4


def test_nodes_are_snapshots(net):
    net["c"].incr(5)
    assert net["c"].value == net.total == 9
    assert list(net) == ["c", "s"]
    assert "c" in net
    assert repr(net) == "<SteppedNetwork of 2 nodes: 5 steps, 1 in flight>"


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda net: net.add("x", 1), ValueError, r"no node 'x': the nodes are \['c', 's'\]"),
        (lambda net: net["x"], KeyError, "no node 'x'"),
        (lambda net: net.add(net["c"], 1), TypeError, "named by its id"),
        (lambda net: net.add("c", -1), ValueError, "cannot be negative"),
        (lambda net: net.add("c", iter([1])), TypeError, "cannot be an iterator"),
        (lambda net: net.send("c", "c"), ValueError, "to itself"),
        (lambda net: net.transfer("c", "x"), ValueError, "no node 'x'"),
        (lambda net: net.deliver(1), ValueError, r"already delivered: duplicate\(1\)"),
        (lambda net: net.drop(2), ValueError, "already dropped"),
        (lambda net: net.delay(4), ValueError, "no message 4: the last is 3"),
        (lambda net: net.duplicate(0), ValueError, "no message 0"),
        (lambda net: net.deliver(True), TypeError, "must be an int, not bool"),
        (lambda net: net.drop(net.message(3)), TypeError, "must be an int, not Message"),
        (lambda net: net.reply(3), ValueError, "still in flight"),
        (lambda net: net.reply(2), ValueError, "was dropped"),
        (lambda net: net.diagram(last=-1), ValueError, "0 or more"),
        (lambda _: SteppedNetwork(Counter, {}), ValueError, "needs a node"),
        (lambda _: SteppedNetwork(Counter, ["a"]), TypeError, "map ids to tiers"),
        (lambda _: SteppedNetwork(Counter, {None: 0}), TypeError, "must be a str"),
        (lambda _: SteppedNetwork(int, {"a": 0}), TypeError, "plugin class"),
    ],
)
def test_a_bad_call_is_explained_and_changes_nothing(net, call, error, words):
    before = str(net), net.total, net.in_flight, [net[id] for id in net]
    with pytest.raises(error, match=words):
        call(net)
    assert (str(net), net.total, net.in_flight, [net[id] for id in net]) == before


def test_a_monoid_that_raises_changes_nothing():
    def plus(x, y):
        if x + y > 10:
            raise ArithmeticError("too much")
        return x + y

    net = SteppedNetwork(handoff.Monoid("small", zero=0, plus=plus, join=max), {"a": 0, "b": 0})
    net.add("a", 6)
    before = str(net)
    with pytest.raises(ArithmeticError):
        net.add("b", 6)
    assert (str(net), net.total, net["b"].value) == (before, 6, 0)


TAGS = handoff.Monoid("tags", zero=frozenset(), plus=frozenset.union, join=frozenset.union)
KINDS = [(Counter, 2), (PNCounter, -3), (CounterMap, "k"), (MapOf(Count()), {"k": 2})]


@pytest.mark.parametrize(("kind", "event"), [*KINDS, (TAGS, frozenset("a"))])
def test_any_type_comes_to_its_total(kind, event):
    net = SteppedNetwork(kind, {"r": 0, "q": 0, "s": 1, "c": 2})
    wander(net, event, seed=1, steps=80)
    for pair in 6 * list(itertools.permutations(net, 2)):
        net.transfer(*pair)
    assert net.total
    assert [(net[id].value, net[id].slots, net[id].tokens) for id in net] == [
        (net.total, {}, {})
    ] * 4


@pytest.mark.parametrize("last", [None, 10, 0])
@pytest.mark.parametrize("seed", range(5))
def test_no_text_overlaps_or_leaves_the_picture(seed, last):
    net = SteppedNetwork(CounterMap, {"r": 0, "a long name of a node": 1, "日本語": 1, "c": 2})
    wander(net, "/some/page", seed, steps=40)
    svg = ElementTree.fromstring(net.diagram(last=last).to_svg())
    boxes = []
    for text in svg.iter(SVG + "text"):
        width = 7.2 * columns(text.text)
        left = (
            float(text.get("x"))
            - width * {None: 0, "middle": 0.5, "end": 1}[text.get("text-anchor")]
        )
        boxes.append((left, left + width, float(text.get("y"))))
        assert 0 < left < left + width < float(svg.get("width"))
        assert 10 < boxes[-1][2] < float(svg.get("height"))
    for a, b in itertools.combinations(boxes, 2):
        assert a[1] <= b[0] or b[1] <= a[0] or abs(a[2] - b[2]) >= 12


def test_ids_and_keys_stay_text():
    ids = ["<a>&\"'", "\x1b\n\uffff]]>"]
    net = SteppedNetwork(CounterMap, {ids[0]: 1, ids[1]: 0})
    net.add(ids[0], "</text>\x00")
    net.transfer(*ids)
    net.deliver(net.send(*reversed(ids)))
    svg = net._repr_svg_()
    tags = {node.tag.removeprefix(SVG) for node in ElementTree.fromstring(svg).iter()}
    assert tags == {"svg", "style", "rect", "path", "circle", "text"}
    assert "<a>&\"' adds '</text>\\x00'" in texts(svg)
    assert "\\x1b\\n\\uffff]]> (tier 0)" in texts(svg)
    assert str(net).replace("\n", "").isprintable()


def test_a_saturated_count_is_drawn(net):
    net.add("c", 2**64 - 1)
    net.deliver()
    assert "token for s (0,0): overflow" in texts(net._repr_svg_())


def test_a_long_story_and_a_crowd_are_cut_short():
    net = SteppedNetwork(Counter, {"s": 0, **{f"c{n:02}": 1 for n in range(50)}})
    for client in list(net)[1:]:
        net.add(client, 1)
        net.transfer(client, "s")
    shown = texts(net._repr_svg_())
    assert shown[-1] == "not shown: 60 earlier steps and 24 idle nodes"
    assert {"27 more slots", "47 more slots", "61", "100"} <= set(shown)
    assert "60" not in shown
    assert "not shown" not in str(net.diagram(last=None))
