"""Map keys that are integers, bytes or tuples."""

import asyncio
import enum
import json
import pickle
import re
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from processes import PATIENCE, wait_until

import handoff
from handoff.monoids import Count, MapOf, Max, Record, Window

BY_ID = MapOf(Count(), key=int)
BY_DIGEST = MapOf(Count(), key=bytes)
BY_SITE = MapOf(Count(), key=(str, int))
MIXED = Record(names=MapOf(Count()), recent=Window(BY_ID, 5), sites=BY_SITE)
SITES = {("e", 0): 1, ("eu", -1): 2, ("eu", 1): 3, ("eu\0", 1): 4, ("europe", 1): 5, ("us", 1): 6}

PARTS = {
    str: st.text("\0\1\2aé\U0010ffff", max_size=3),
    bytes: st.lists(st.sampled_from(b"\0\1\2\x80\xfd\xfe\xff"), max_size=3).map(bytes),
    int: st.integers(-(2**63), 2**64 - 1) | st.integers(-130, 130),
}


@given(st.data(), st.sampled_from([int, bytes, (str,), (bytes, str), (int, bytes, int)]))
def test_keys_survive_bytes_in_their_own_order(data, key):
    keys = st.tuples(*map(PARTS.get, key)) if isinstance(key, tuple) else PARTS[key]
    counts = data.draw(st.dictionaries(keys, st.integers(1, 9)))
    monoid = MapOf(Count(), key=key)
    assert list(monoid.from_bytes(monoid.to_bytes(counts)).items()) == sorted(counts.items())


def test_the_signatures_and_bytes_are_those_of_cpp():
    assert MapOf(Count(), key=str).signature == "map(count)"
    assert BY_ID.signature == "map(count;key=int)"
    monoid = MapOf(Count(), key=(str, int, bytes))
    assert monoid.signature == "map(count;key=(str,int,bytes))"
    data = monoid.to_bytes({("eu", 300, b"\0\xff"): 5})
    assert data.hex(" ") == "01 0d 81 65 75 00 a2 02 2c 80 01 01 fe 02 00 05"


@pytest.mark.parametrize("key", [int, bytes, (str,), (str, int)])
def test_a_map_prints_and_pickles_as_its_call(key):
    monoid = MapOf(MapOf(Count(), key=(int, int)), key=key)
    assert eval(repr(monoid)) == pickle.loads(pickle.dumps(monoid)) == monoid
    assert monoid.key == key
    assert MapOf(Count(), key=tuple[str, int]) == BY_SITE
    assert repr(MapOf(Count(), key=str)) == "MapOf(Count())"


def test_a_whole_number_of_any_type_is_one_key():
    three = enum.IntEnum("Level", {"HIGH": 3}).HIGH
    threes = [3, 3.0, np.int8(3), np.uint64(3), np.float32(3), Decimal(3), Fraction(3), three]
    value = BY_ID.of_many({key: 1} for key in threes)
    assert [(type(key), n) for key, n in value.items()] == [(int, len(threes))]


@pytest.mark.parametrize(
    ("monoid", "key", "error", "words"),
    [
        (MapOf(Count()), 1, TypeError, "a key must be a str, not int"),
        (BY_ID, "1", TypeError, "a key must be an int, not str"),
        (BY_ID, True, TypeError, "not bool"),
        (BY_ID, np.True_, TypeError, "bool"),
        (BY_ID, 0.5, TypeError, "not whole"),
        (BY_ID, float("nan"), TypeError, "not whole"),
        (BY_ID, 2**64, OverflowError, "from -2**63 to 2**64 - 1"),
        (BY_ID, -(2**63) - 1, OverflowError, "from -2**63 to 2**64 - 1"),
        (BY_DIGEST, "a", TypeError, "must be bytes, not str"),
        (BY_DIGEST, np.int64(1), TypeError, "must be bytes"),
        (BY_SITE, "eu", TypeError, "must be a tuple (str,int), not str"),
        (BY_SITE, ("eu",), ValueError, "has 1 part, but the keys are (str,int)"),
        (BY_SITE, ("eu", None), TypeError, "not NoneType: it is part 2 of (str,int)"),
        (BY_SITE, ("\ud800", 1), ValueError, "lone surrogate"),
    ],
)
def test_a_wrong_key_is_refused(monoid, key, error, words):
    node = handoff.Replica(monoid)
    with pytest.raises(error, match=re.escape(words)):
        node.add({key: 1})
    assert node.value == {}


@pytest.mark.parametrize("key", [float, bool, "int", [str, int], (str, (int,)), tuple, None, ()])
def test_a_wrong_type_of_key_is_refused(key):
    with pytest.raises((TypeError, ValueError), match="key"):
        MapOf(Count(), key=key)


def test_an_error_shows_the_key_decoded():
    monoid = MapOf(Record(peak=Max()), key=(str, int, bytes))
    with pytest.raises(TypeError, match=re.escape('key ("eu", -7, b"a\\xff"): field "peak": ')):
        monoid.of({("eu", -7, b"a\xff"): {"peak": "high"}})


def test_maps_of_different_keys_do_not_mix():
    with pytest.raises(handoff.MonoidMismatch):
        handoff.Replica(BY_ID).merge(handoff.Replica(MapOf(Count())))
    with pytest.raises(handoff.DecodeError, match="no key of type int"):
        BY_ID.from_bytes(MapOf(Count()).to_bytes({"1": 1}))


def test_typed_keys_keep_the_laws_and_survive_a_bad_network():
    monoid = MapOf(MapOf(Count(), key=bytes), key=(int, str))
    assert handoff.check_laws(monoid, cases=30).ok
    events = [{(n % 3 - 1, "\0" * (n % 2)): {bytes([255 - n % 4]): 1}} for n in range(60)]
    run = handoff.simulate(monoid, events=events, clients=5, loss=0.2, crashes=2, duration=5)
    assert run.ok
    assert monoid.plus(run.value, run.lost) == monoid.of_many(events)


@pytest.mark.parametrize(
    ("prefix", "counts"),
    [
        (("eu",), [2, 3]),
        (("eu", 1), [3]),
        (("",), []),
        ((), [1, 2, 3, 4, 5, 6]),
        ("eu", [2, 3, 4, 5]),
    ],
)
def test_a_prefix_is_whole_parts_or_the_start_of_the_first(start_root, prefix, counts):
    url = start_root(BY_SITE)
    with handoff.connect(url, BY_SITE, timeout=PATIENCE) as writer:
        writer.add(SITES)
    with handoff.connect(url, BY_SITE, timeout=PATIENCE) as reader:
        reader.refresh(prefix=prefix)
        assert list(reader.read(prefix=prefix).values()) == counts
        if prefix:
            with pytest.raises(handoff.NotFetched):
                reader.read([("us", 1)])


def test_clients_watch_and_refresh_typed_keys(start_root):
    url = start_root(BY_ID)

    async def read():
        async with handoff.connect_async(url, BY_ID, timeout=PATIENCE) as client:
            client.add({-1: 1, 2: 2, 2**63: 3})
            await client.refresh(np.array([-1, 7]))
            return client.read([-1.0, 7])

    assert asyncio.run(read()) == {-1: 1}
    with handoff.connect(url, BY_ID, watch=[2**63], refresh_every=0.01) as client:
        wait_until(lambda: client.read([2**63]) == {2**63: 3})
        with pytest.raises(TypeError, match="must be an int, not str"):
            client.refresh(["2"])
        with pytest.raises(TypeError, match="an int key has no prefix"):
            client.refresh(prefix=2)


def test_a_selection_reaches_each_map_that_has_such_keys():
    node = handoff.Node(MIXED, "root", 0)
    node.add(MIXED.of({"names": {"eu": 1, "\x01": 1}, "recent": {9: {1: 2, 2: 3}}, "sites": SITES}))

    def selected(**selection):
        value = node.value(**selection)
        return [*value["names"], *value["recent"].buckets.get(9, ()), *value["sites"]]

    assert selected(keys=[1, "eu", ("us", 1)]) == ["eu", 1, ("us", 1)]
    assert selected(prefix=("us",)) == [("us", 1)]
    assert selected(prefix="euro") == [("europe", 1)]
    with pytest.raises(TypeError, match="not bytes"):
        selected(keys=[b"eu"])


@pytest.fixture
def cli(command, start_root, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def serve(name):
        url = start_root(globals()[name])
        options = "--server", url, "--type", f"{__name__}:{name}", "--timeout", PATIENCE
        return lambda verb, *words: command(verb, *options, *words)

    return serve


def test_the_command_line_takes_and_prints_tuples(cli):
    run = cli("BY_SITE")
    assert run("add", '[[["eu", 1], 2], [["europe", 1], 3]]', '{"[\\"é\\", -2]": 4}')[0] == 0
    assert run("get")[1] == '["eu", 1]\t2\n["europe", 1]\t3\n["é", -2]\t4\n'
    assert run("get", '["é", -2]')[1] == '["é", -2]\t4\n'
    assert run("get", "--prefix", '["eu"]', "--json")[1] == '[[["eu", 1], 2]]\n'
    assert run("get", "--prefix", "euro")[1] == '["europe", 1]\t3\n'
    assert run("add", run("get", "--json")[1])[0] == 0
    assert run("get", '["eu", 1]')[1] == '["eu", 1]\t4\n'
    for words in [("get", "eu"), ("get", '["eu", true]'), ("add", '{"eu": 1}')]:
        status, _, errors = run(*words)
        assert (status, "expected" in errors) == (2, True)


def test_the_command_line_takes_and_prints_ints_and_bytes(cli):
    run = cli("BY_ID")
    assert run("add", '{"10": 1, "-3": 2, "9": 3}')[0] == 0
    assert run("get")[1] == "-3\t2\n9\t3\n10\t1\n"
    assert json.loads(run("get", "--json", "-3", "10")[1]) == {"-3": 2, "10": 1}
    assert run("add", '{"1": 1, "01": 1}')[0] == run("get", "--prefix", "1")[0] == 2
    run = cli("BY_DIGEST")
    assert run("add", '{"ff00": 1, "fe": 2}')[0] == 0
    assert run("get", "--prefix", "FF")[1] == "ff00\t1\n"


def test_simulate_reads_typed_keys(command, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "events").write_text('[[["eu", 1], 2]]\n[[["eu", 1.0], 3]]\n')
    words = "--type", f"{__name__}:BY_SITE", "--events", tmp_path / "events", "--json"
    assert json.loads(command("simulate", *words)[1])["value"] == [[["eu", 1], 5]]
