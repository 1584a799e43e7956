import operator
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st

import handoff
from handoff import Counter, CounterMap, Message, PNCounter, Replica
from handoff._display.text import brief
from handoff.monoids import Count, HyperLogLog, MapOf, Record

HOSTILE = "<i>\"'&lt;$x$\x1b\n\u202e\uffff"
SPELLED = "<i>\"'&lt;$x$\\x1b\\n\\u202e\\uffff"


class Table(HTMLParser):
    """What a browser would show of an object: its title, and each row by its heading."""

    def __init__(self, shown):
        super().__init__()
        self.markup, self.tags, self.cells = shown._repr_html_(), set(), []
        self.feed(self.markup)
        self.title = self.cells[0]
        self.rows = dict(zip(self.cells[1::2], self.cells[2::2], strict=True))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag in ("th", "td"):
            self.cells.append("")
        if tag == "br":
            self.cells[-1] += "\n"

    def handle_data(self, data):
        self.cells[-1] += data


def mid_handoff(kind=Counter, event=9, client="c", server="s"):
    """A client with a token, and the server that has its slot."""
    client, server = Replica(kind, client, 1), Replica(kind, server, 0)
    client.add(event)
    server.merge(client)
    client.merge(server)
    return client, server


def test_a_replica_shows_its_whole_state():
    client, server = mid_handoff()
    client.add(2)
    assert Table(client).title == "Replica of count c tier 1"
    assert Table(client).rows == {
        "value": "11",
        "own": "2",
        "below": "0",
        "clocks": "sck 1, dck 0",
        "slots": "none",
        "tokens": "c → s: 9 sck 0, dck 0",
    }
    other = PNCounter("r")
    other.decr(4)
    root = PNCounter("q")
    root.merge(other)
    assert Table(root).title == "PNCounter q tier 0"
    assert Table(root).rows["other roots"] == "r: -4"
    assert Table(server).rows["slots"] == "for c sck 0, dck 0"


def test_a_message_shows_what_it_carries():
    client, server = mid_handoff()
    assert Table(client.view("s", 0)).title == "Message c tier 1 → s tier 0"
    assert Table(client.view("s", 0)).rows == {
        "clocks": "sck 1, dck 0",
        "wants a slot": "no",
        "tokens": "c → s: 9 sck 0, dck 0",
    }
    cache = Counter("t")
    cache.incr(3)
    cache.merge(client)
    down = Table(Message.from_bytes(cache.view("c", 1).to_bytes(), Counter)).rows
    assert (down["slots"], down["value"]) == ("none for c", "3")
    assert down["has cached"] == "token for s sck 0, dck 0"
    assert Table(cache.view("s", 0)).rows["roots"] == "t: 3"
    assert Table(client.view("d", 1)).rows["below"] == "0"
    assert Table(server.view("c", 1)).rows["slots"] == "for c sck 0, dck 0"


def test_ids_keys_and_names_stay_text():
    client, server = mid_handoff(CounterMap, HOSTILE, "c" + HOSTILE, "s" + HOSTILE)
    named = handoff.Monoid("<i>", zero=0, plus=operator.add, join=max)
    for shown in (client, server, client.view(server.id, 0), server.view(client.id, 1)):
        table = Table(shown)
        assert "i" not in table.tags
        assert table.markup.isprintable()
        assert SPELLED in table.title
    assert Table(client).rows["value"] == repr({HOSTILE: 1})
    assert Table(server).rows["slots"].startswith(f"for c{SPELLED} ")
    assert Table(Replica(named, "n")).title == "Replica of <i> n tier 0"


def test_a_values_own_repr_stays_text():
    class Loud(int):
        def __repr__(self):
            return HOSTILE

    loud = handoff.Monoid(
        "loud", zero=Loud(), plus=max, join=max, encode=int, decode=lambda n: Loud(n)
    )
    assert Table(Replica(loud)).rows["value"] == SPELLED


def test_a_saturated_count_still_displays():
    client, _ = mid_handoff(event=2**64 - 1)
    assert Table(client).rows["value"] == "overflow"
    assert "c → s: overflow" in Table(client.view("s", 0)).rows["tokens"]
    hits = CounterMap()
    hits.incr_many({"a": 2**64 - 1, "b": 1})
    assert Table(hits).rows["value"] == '{"a": overflow, "b": 1}'
    hits.incr_many(f"k{n}" for n in range(500))
    assert Table(hits).rows["value"].startswith('{"a": overflow, "b": 1, "k0": 1')


@pytest.mark.parametrize(("keys", "note"), [(500, "500"), (30_000, "over 10,000")])
def test_a_large_map_is_cut_short(keys, note):
    hits = CounterMap()
    hits.incr_many(f"k{n:05}" for n in range(keys))
    for shown in (hits, hits.view("c", 1)):
        table = Table(shown)
        assert table.rows["value"].endswith(f": 1, …}} part of {note} entries")
        assert len(table.markup) < 3000
    assert len(repr(hits)) < 200
    assert keys > 500 or Table(hits).rows["value"].startswith("{'k00000': 1, 'k00001': 1, ")


def test_display_converts_only_a_part_of_a_large_map():
    copies = 0

    class Spy(int):
        def __deepcopy__(self, memo):
            nonlocal copies
            copies += 1
            return self

    spied = handoff.Monoid(
        "spy", zero=Spy(), plus=max, join=max, encode=int, decode=Spy, monotone=True
    )
    replica = Replica(MapOf(spied))
    replica.add({str(n): Spy(1) for n in range(3000)})
    copies = 0
    replica._repr_html_()
    repr(replica)
    assert 0 < copies < 1000


def test_a_field_beside_a_large_map_is_not_shown_as_zero():
    replica = Replica(Record(by_key=MapOf(Count()), total=Count()))
    replica.add({"by_key": {str(n): 1 for n in range(20_000)}, "total": 77})
    assert "<th>total</th></tr></thead><tbody><tr><td>77</td>" in replica._repr_html_()


def test_many_slots_tokens_and_roots_are_cut_short():
    server, cache = Counter("s"), Counter("t")
    for n in range(50):
        client = Counter(f"c{n:02}", 1)
        client.incr()
        server.merge(client)
        client.merge(server)
        cache.merge(client)
        root = Counter(f"r{n:02}")
        root.incr()
        cache.merge(root)
    for shown, row, first in [
        (server, "slots", "for c00 "),
        (server.view("t", 0), "slots", "for c00 "),
        (cache, "tokens", "c00 → s: 1"),
        (cache.view("s", 0), "tokens", "c00 → s: 1"),
        (cache, "other roots", "r00: 1"),
    ]:
        lines = Table(shown).rows[row].split("\n")
        assert (len(lines), lines[-1]) == (9, "and 42 more")
        assert lines[0].startswith(first)


def test_a_sketch_displays():
    sketch = Replica(HyperLogLog())
    sketch.add(HyperLogLog().of("alice"))
    assert "hyperloglog ~1" in Table(sketch).rows["value"]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ({"a": (1,), "b": [2.5, None]}, "{'a': (1,), 'b': [2.5, None]}"),
        (frozenset([10, 9]), "{9, 10}"),
        ({1, "a"}, "{'a', 1}"),
        (list(range(100)), "[0, 1, 2, 3, 4, 5, 6, 7, …]"),
        ([[[[[1]]]]], "[[[[…]]]]"),
        ([2**100_000], "[<100,001-bit int>]"),
    ],
    ids=range(6),
)
def test_brief(value, text):
    assert brief(value) == text


# Fewer than 25 leaves fill the greatest width.
@given(
    st.recursive(st.text() | st.binary() | st.integers(), st.lists, max_leaves=25),
    st.integers(2, 50),
)
def test_brief_is_short_and_printable(value, width):
    text = brief(value, width)
    assert len(text) <= width
    assert text.isprintable()
