"""handoff.erase and `handoff erase`, against running servers."""

import contextlib
import json
import logging
import operator

import pytest
from nats_server import NatsServer
from processes import PATIENCE, reserve_port, wait_until
from serving import add, total

import handoff
from handoff.monoids import Count, MapOf, Record, Window

MAP = MapOf(Count())
OWN = handoff.Monoid("own", zero=0, plus=operator.add, join=max, monotone=True)


@pytest.mark.parametrize(
    ("key", "counted", "given", "words"),
    [
        (str, ["ab", "a", "abc", "", "b"], {"keys": ["ab", ""], "prefix": "a"}, ["", "--prefix=a"]),
        (int, [5, -1, 2**64 - 1, 55], {"keys": {5, -1, 2**64 - 1}}, ["5", "-1", 2**64 - 1]),
        (bytes, [b"\xff\0", b"\0", b"\xfe"], {"keys": [b"\0"], "prefix": b"\xff"}, ["00", "ff00"]),
        (
            (str, int),
            [("al", 1), ("al", 2), ("alice", 1)],
            {"prefix": ("al",)},
            ['--prefix=["al"]'],
        ),
    ],
)
def test_keys_have_the_servers_type_even_with_a_monoid_of_its_own(
    serve, command, key, counted, given, words
):
    kind = Window(Record(all=Count(), each=MapOf(OWN, key=key)), size=2)
    url = serve(kind=kind).url
    for erase in (
        lambda: handoff.erase(url, timeout=PATIENCE, **given) is None,
        lambda: command("erase", "--server", url, *words)[:2] == (0, "erased at every server\n"),
    ):
        with handoff.connect(url, kind, timeout=PATIENCE) as client:
            client.record({1: {"all": 1, "each": dict.fromkeys(counted, 1)}})
        assert erase()
        assert list(total(url, kind).buckets[1]["each"]) == counted[-1:]
    assert total(url, kind).buckets[1]["all"] == 2


@pytest.mark.parametrize(
    ("given", "error", "cause"),
    [
        ({}, ValueError, "nothing to erase"),
        ({"keys": []}, ValueError, "nothing to erase"),
        ({"prefix": ""}, ValueError, "empty prefix"),
        ({"keys": ["a"], "prefix": ""}, ValueError, "empty prefix"),
        ({"keys": "ab"}, TypeError, "keys"),
        ({"keys": ["a", 1]}, TypeError, "a key"),
        ({"keys": ["a"], "timeout": 0}, ValueError, "timeout"),
        ({"keys": ["a", "k" * 40_000]}, handoff.ServerRefused, "erase fewer at once"),
    ],
)
def test_a_bad_request_erases_nothing(serve, given, error, cause):
    tuning = handoff.Tuning(max_pending_bytes=1 << 17)
    url = serve(kind=MAP, tuning=tuning).url
    add(url, {"a": 1}, MAP, tuning=tuning)
    with pytest.raises(error, match=cause):
        handoff.erase(url, **given)
    assert total(url, MAP, tuning=tuning) == {"a": 1}


@pytest.mark.parametrize(("key", "prefix"), [(bytes, b""), ((str, int), ""), ((int, int), ())])
def test_no_type_of_key_has_a_prefix_that_erases_all(serve, key, prefix):
    with pytest.raises(ValueError, match="empty prefix"):
        handoff.erase(serve(kind=MapOf(Count(), key=key)).url, prefix=prefix)


def test_a_type_without_keys_and_a_server_that_is_down_are_named(serve, command):
    with pytest.raises(handoff.ServerRefused, match="has no map"):
        handoff.erase(serve().url, ["a"])
    holder, url = reserve_port()
    with holder:
        for given in ({}, {"kind": MAP}):
            with pytest.raises(ConnectionError, match=url):
                handoff.erase(url, ["a"], **given)
        assert command("erase", "--server", url)[0] == 2
        assert command("erase", "--server", url, "--prefix=a", "--prefix=b")[0] == 2


def test_it_needs_the_peer_token(serve, certificates, command, tmp_path):
    tokens = {"token": "c", "peer_token": "p"}
    url = serve(kind=MAP, listen="tls://127.0.0.1:0", ssl=certificates.server, **tokens).url
    access = {"ssl": certificates.client, "token": "c"}
    add(url, {"a": 1, "b": 1, "c d": 1, "e": 1}, MAP, **access)
    for token in ("c", "wrong", None):
        with pytest.raises(handoff.AccessDenied):
            handoff.erase(url, ["e"], **access | {"token": token})
    handoff.erase(url, ["a"], timeout=PATIENCE, **access | {"token": "p\n"})
    (tmp_path / "token").write_text("p\n")
    (tmp_path / "keys").write_bytes(b"b\r\nc d\n")
    options = ["--peer-token-file", tmp_path / "token", "--tls-ca", certificates.ca]
    assert command("erase", "--server", url, "--keys-file", tmp_path / "keys", *options)[0] == 0
    assert total(url, MAP, **access) == {"e": 1}


@pytest.mark.parametrize(
    "data", [b"a\rb c\r", "a\r\nb c".encode("utf-16"), "\ufeffa\n\n\ufeffb c\n".encode()]
)
def test_a_file_of_keys_is_read_however_it_was_saved(serve, command, tmp_path, data):
    url = serve("root", MAP).url
    add(url, {"a": 1, "b c": 1, "d": 1}, MAP)
    keys = tmp_path / "keys"
    keys.write_bytes("a\r\nb c\r\n".encode("utf-16-le"))
    status, _, errors = command("erase", "--server", url, "--keys-file", keys)
    assert (status, "no byte order mark" in errors) == (2, True)
    keys.write_bytes(data)
    assert command("erase", "--server", url, "--keys-file", keys)[0] == 0
    assert total(url, MAP) == {"d": 1}


def test_a_timeout_names_who_is_missing_and_no_key_is_ever_shown(serve, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "handoff")
    up = serve("up", MAP)
    with handoff.Server(MAP, tmp_path / "down.db", id="down", peers=[up.url]) as down:
        add(down.url, {"alice": 1, "bob": 2}, MAP)
        wait_until(lambda: total(up.url, MAP))
    with pytest.raises(TimeoutError, match='is not yet stored at "down"') as caught:
        handoff.erase(up.url, ["alice"], timeout=1)
    status = up.status()
    assert status["problems"] == ['an erasure is not yet stored at "down"']
    down = serve("down", MAP, peers=[up.url])
    wait_until(lambda: not up.status()["problems"])
    assert total(up.url, MAP) == total(down.url, MAP) == {"bob": 2}
    assert "alice" not in f"{caplog.text} {json.dumps(status)} {caught.value}"


def test_a_lost_server_that_only_the_erasure_names_can_be_forgotten(serve, tmp_path, command):
    root = serve("root", MAP)
    with handoff.Server(MAP, tmp_path / "near.db", id="near", peers=[root.url]) as near:
        with handoff.Server(MAP, tmp_path / "far.db", id="far", tier=1, peers=[near.url]) as far:
            add(far.url, {"alice": 1, "bob": 2}, MAP)
            wait_until(lambda: total(root.url, MAP))
        with pytest.raises(TimeoutError):
            handoff.erase(root.url, ["alice"], timeout=0.3)
        wait_until(lambda: root.status()["problems"] == ['an erasure is not yet stored at "far"'])
    assert command("forget", "--server", root.url, "far")[0] == 0
    wait_until(lambda: command("forget", "--server", root.url, "near")[0] == 0)
    wait_until(lambda: not root.status()["problems"])
    assert total(root.url, MAP) == {"bob": 2}


def test_after_a_lost_answer_it_does_not_erase_again(serve, proxy):
    root = serve("root", MAP)
    link, lost = proxy(root.url), []
    add(root.url, {"alice": 1}, MAP)

    def lose_the_first_answer_after_the_erasure(_):
        link.replies = "pass"
        if not lost and not total(root.url, MAP):
            add(root.url, {"alice": 5}, MAP)
            lost.append(True)
            link.replies = "cut"

    link.on_reply = lose_the_first_answer_after_the_erasure
    handoff.erase(link.url, ["alice"], timeout=PATIENCE)
    assert lost
    assert total(root.url, MAP) == {"alice": 5}


def test_many_keys_pass_through_nats_with_a_small_max_payload(tmp_path):
    counts = {f"user {n}": 1 for n in range(1000)}
    with (
        contextlib.closing(NatsServer(tmp_path, "max_payload: 2048")) as nats,
        handoff.Server(MAP, tmp_path / "root.db", listen=nats.url("root")) as root,
    ):
        add(root.url, counts, MAP)
        handoff.erase(root.url, list(counts)[1:], timeout=PATIENCE)
        assert total(root.url, MAP) == {"user 0": 1}
