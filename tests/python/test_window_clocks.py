"""Windows with a step on real servers, under clocks that are wrong and clocks that move."""

import json
import sqlite3
import subprocess
import sys
import time

import pytest
from processes import PATIENCE, wait_until
from serving import total

import handoff
from handoff.monoids import Count, MapOf, Once, Record, Resettable, Window

DAY = 86_400

A_YEAR_AHEAD = f"""
import sys, time
import handoff
from handoff.monoids import Count, Window

right = time.time
time.time = lambda: right() + 365 * {DAY}
with handoff.connect(sys.argv[1], Window(Count(), 90, step={DAY}), timeout={PATIENCE}) as client:
    client.record(1000)
    client.flush()
    time.time = right
    client.record(100)
"""


class Clock:
    def __init__(self):
        self.now = 2_000_000_000

    def __call__(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(time, "time", Clock())
    return time.time


def seconds(inner):
    return Window(inner, 5, step=1)


def test_a_client_that_is_a_year_ahead_expires_nothing(serve, caplog):
    days = Window(Count(), 90, step=DAY)
    root = serve(kind=days)
    edge = serve(kind=days, tier=1, peers=[root.url])
    today = days.bucket_at()
    with handoff.connect(edge.url, days, timeout=PATIENCE) as client:
        # The oldest day is left out, since the test may run over midnight.
        client.record(dict.fromkeys(range(today - 88, today + 1), 1))
    subprocess.run([sys.executable, "-c", A_YEAR_AHEAD, edge.url], check=True, timeout=PATIENCE)
    result = days.read(total(edge.url, days))
    assert result.total == 89 + 1000 + 100
    assert result.head in {today, today + 1}
    assert "is counted, but a clock is wrong: bucket" in caplog.text


def test_a_client_says_that_even_its_first_update_has_expired(serve, clock, caplog):
    kind = seconds(Count())
    with handoff.connect(serve(kind=kind).url, kind, timeout=PATIENCE) as client:
        client.record({clock.now - 5: 2})
    assert f"added here came too late to count: bucket {clock.now - 5} expired" in caplog.text


@pytest.mark.parametrize(
    ("kind", "observation", "live"),
    [
        (seconds(Count()), 1, lambda read: read.total),
        (MapOf(seconds(Count())), {"k": 1}, len),
        (Record(n=Count(), w=seconds(Count())), {"n": 1, "w": 1}, lambda read: read["w"].total),
        (seconds(Once(Count())), {"job": 1}, lambda read: read.total),
        (Once(seconds(Count())), {"job": 1}, lambda read: read.total),
        (Resettable(MapOf(seconds(Count()))), {"k": 1}, len),
        (Window(MapOf(seconds(Count())), 9, step=1), {"k": 1}, lambda read: len(read.total)),
        (
            MapOf(seconds(handoff.Monoid("sum", zero=0, plus=lambda x, y: x + y, join=max))),
            {"k": 1},
            len,
        ),
    ],
    ids=lambda x: getattr(x, "signature", ""),
)
def test_windows_move_on_at_any_depth(serve, clock, kind, observation, live):
    root = serve(kind=kind)
    with handoff.connect(root.url, kind, timeout=PATIENCE) as client:
        client.record(observation)
        client.flush()
        seen = []
        for later in (0, 4, 1):
            clock.now += later
            client.refresh()
            seen.append(live(kind.read(client.value)))
    assert seen == [1, 1, 0]


def test_a_root_that_starts_catches_up(serve, clock):
    kind = MapOf(Window(Count(), 3, step=DAY))
    with serve("root", kind) as root, handoff.connect(root.url, kind, timeout=PATIENCE) as client:
        client.record({"old": {clock.now // DAY - 1: 1}, "new": 2})
    clock.now += 2 * DAY
    read = kind.read(total(serve("root", kind).url, kind))
    assert {key: result.total for key, result in read.items()} == {"new": 2}


def test_a_root_that_nobody_asks_moves_on_and_can_drain(serve, tmp_path, command):
    kind = Window(MapOf(Count()), 10, step=0.05)
    first = serve("first", kind)
    second = serve("second", kind, peers=[first.url])
    with handoff.connect(second.url, kind, timeout=PATIENCE) as client:
        client.record({"soon gone": 1})

    def stored():
        with sqlite3.connect(f"file:{tmp_path}/second.db?mode=ro", uri=True) as database:
            dump = "".join(database.iterdump())
        database.close()
        return b"soon gone".hex().upper() in dump

    wait_until(lambda: not stored(), "the bucket's row to go")
    assert command("drain", "--server", second.url)[0] == 0
    assert kind.read(total(first.url, kind)).head >= kind.bucket_at() - 100


def test_a_reset_may_clear_a_bucket_from_a_wrong_clock(serve, clock):
    kind = Resettable(seconds(Count()))
    root = serve(kind=kind)
    with handoff.connect(root.url, kind, timeout=PATIENCE) as client:
        client.record(1)
        clock.now += DAY
        client.record(2)
        clock.now -= DAY
        client.refresh()
        assert kind.read(client.value).total == 3
        client.add(kind.reset(client.value))
    assert kind.read(total(root.url, kind)).total == 0


def test_the_command_refuses_a_bucket_that_is_ahead(serve, clock, command):
    url = serve(kind=seconds(MapOf(Count()))).url
    ahead = json.dumps({clock.now + 60: {"/": 1}})
    status, _, errors = command("add", "--server", url, '{"/": 1}', ahead)
    assert status == 2
    assert f"bucket {clock.now + 60} is too far ahead" in errors
    assert command("add", "--server", url, '{"/": 2}')[0] == 0
    assert json.loads(command("get", "--server", url, "--json")[1])["total"] == {"/": 2}
