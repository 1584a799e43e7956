"""A window with a step, as a value and at a client. test_window_clocks.py has the servers."""

import json
import pickle
import random
import time
from datetime import date, datetime, timedelta, timezone
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from processes import reserve_port

import handoff
from handoff._input.observation import observation_of, parse_json
from handoff._sim.updates import examples
from handoff.monoids import (
    Buckets,
    Count,
    HyperLogLog,
    MapOf,
    Once,
    Record,
    Resettable,
    SetUnion,
    Window,
)
from handoff.monoids._signatures import from_signature

NOON = datetime(2031, 5, 17, 12, tzinfo=timezone.utc)
MINUTE = int(NOON.timestamp()) // 60


@pytest.fixture(autouse=True)
def noon(monkeypatch):
    monkeypatch.setattr(time, "time", NOON.timestamp)


@pytest.fixture
def offline():
    """Makes clients whose server is down, so that all stays pending."""
    holder, url = reserve_port()
    made = []
    yield lambda kind: made.append(handoff.connect(url, kind)) or made[-1]
    for client in made:
        try:
            client.close(timeout=0)
        except handoff.FlushTimeout:
            continue
    holder.close()


def minutes(inner, size=5):
    return Window(inner, size, step=60)


@pytest.mark.parametrize(("step", "text"), [(60, "60"), (0.25, "0.25"), (timedelta(1), "86400")])
def test_a_step_is_part_of_the_type(step, text):
    window = Window(Count(), 5, step=step)
    assert window.signature == f"window(count,size=5,step={text})"
    assert repr(window) == f"Window(Count(), size=5, step={text})"
    assert pickle.loads(pickle.dumps(window)) == from_signature(window.signature) == window
    assert window != Window(Count(), 5)


@pytest.mark.parametrize("step", [0, -1, 1e-4, 1e30, float("nan"), "60", True, np.timedelta64(1)])
def test_a_bad_step_is_refused(step):
    with pytest.raises((TypeError, ValueError), match="a window's step must be"):
        Window(Count(), 5, step=step)


def test_it_is_lawful_and_has_examples():
    kind = Resettable(minutes(Once(Count()), 2))
    assert handoff.check_laws(kind, cases=100, draws=24, simulations=2, steps=60, max_items=200).ok
    assert [bool(text) for text, _ in examples(kind)] == [True] * 4


@pytest.mark.parametrize(
    ("inner", "observation"),
    [
        (Count(), 3),
        (HyperLogLog(), "ann"),
        (SetUnion(int), {1, 2}),
        (MapOf(Count()), {"/": 1}),
        (MapOf(Count()), MappingProxyType({"/": 1})),
        (MapOf(Count(), key=int), {404: 1}),
        (MapOf(Record(n=Count()), key=int), {404: {"n": 1}}),
        (MapOf(Count(), key=(int, str)), {(404, "/"): 1}),
        (Once(Count()), {7: 1}),
        (Once(MapOf(Count())), {7: {"/": 1}}),
        (Record(items=Count()), {"items": 1}),
        (Resettable(Count()), 3),
    ],
    ids=repr,
)
def test_a_bucket_that_is_left_out_is_the_present_one(offline, inner, observation):
    window = minutes(inner)
    part = inner.of(observation)
    assert window.of(observation) == window.of({MINUTE: observation})
    assert (
        window.of(observation) == window.of_many([observation]) == Buckets(MINUTE, {MINUTE: part})
    )
    replica = handoff.Replica(window, "r", tier=0)
    replica.record(observation)
    assert replica.value == window.of(observation)
    client = offline(window)
    client.record(observation)
    client.record({MINUTE - 1: observation})
    assert client.pending == Buckets(0, {MINUTE - 1: part, MINUTE: part})


def test_a_bad_observation_is_named_in_the_form_that_it_has():
    with pytest.raises(TypeError, match='bucket 7: key "a"'):
        minutes(MapOf(MapOf(Count()))).of({7: {"a": 1}})
    with pytest.raises(TypeError, match="bucket 7"):
        minutes(SetUnion(int)).of({7: None})
    with pytest.raises(TypeError, match="must be a mapping"):
        Window(Count(), 5).of(3)


def test_a_time_stands_for_its_bucket():
    window = minutes(Count())
    times = [NOON - timedelta(seconds=1), NOON, NOON + timedelta(seconds=59)]
    expected = Buckets(MINUTE, {MINUTE - 1: 1, MINUTE: 2})
    assert window.of(dict.fromkeys(times, 1)) == expected
    assert window.of_frame(pd.DataFrame({"at": times}), by="at", fields=1) == expected
    assert window.of_frame({"at": times}, by="at", fields=1) == expected
    assert window.bucket_at() == window.bucket_at(NOON) == window.bucket_at(time.time()) == MINUTE
    assert window.bucket_at(date(2031, 5, 17)) == MINUTE - 720
    with pytest.raises(ValueError, match="before 1970"):
        window.of({date(1969, 1, 1): 1})


@pytest.mark.parametrize(
    ("inner", "text", "buckets"),
    [
        (Count(), "3", {MINUTE: 3}),
        (Count(), '{"9": 3}', {9: 3}),
        (MapOf(Count()), '{"/": 3}', {MINUTE: {"/": 3}}),
        (MapOf(Count()), '{"404": 3}', {MINUTE: {"404": 3}}),
        (MapOf(Count()), '{"9": {"404": 3}}', {9: {"404": 3}}),
        (MapOf(Count(), key=int), '{"404": 3}', {MINUTE: {404: 3}}),
    ],
)
def test_json_may_leave_the_bucket_out(inner, text, buckets):
    window = minutes(inner)
    assert window.of(observation_of(parse_json(text), window)).buckets == buckets


PYTHON_SUM = handoff.Monoid("sum", zero=0, plus=lambda x, y: x + y, join=max)


@pytest.mark.parametrize(
    ("kind", "wrap"),
    [
        (minutes(Count()), lambda x: x),
        (minutes(PYTHON_SUM), lambda x: x),
        (MapOf(minutes(Count())), lambda x: {"k": x}),
        (Record(n=Count(), w=minutes(Count())), lambda x: {"n": 1, "w": x}),
        (Once(minutes(Count())), lambda x: {random.random().hex(): x}),
        (Resettable(minutes(Count())), lambda x: x),
        (Window(minutes(Count()), 2), lambda x: {1: x}),
    ],
    ids=lambda x: getattr(x, "signature", ""),
)
def test_a_client_refuses_a_bucket_too_far_ahead(offline, kind, wrap):
    client = offline(kind)
    client.record(wrap({MINUTE + 1: 1}))
    before = client.pending
    words = rf"bucket {MINUTE + 2} is too far ahead: it starts at 2031-05-17 12:02:00 UTC.*12:00:00"
    for bad in ({MINUTE: 1, MINUTE + 2: 1}, {MINUTE + 2: 0}, MappingProxyType({MINUTE + 2: 1})):
        with pytest.raises(ValueError, match=words):
            client.record(wrap(bad))
        with pytest.raises(ValueError, match=words):
            client.add(kind.of(wrap(bad)))
    assert client.pending == before


def test_a_clock_that_jumps_expires_nothing_that_is_pending(offline, monkeypatch):
    window = minutes(Count())
    client = offline(window)
    client.record(1)
    monkeypatch.setattr(time, "time", lambda: NOON.timestamp() + 6000)
    client.record(2)
    client.add(window.of(4))
    client.add(window.advance(MINUTE + 100))
    assert client.pending == Buckets(0, {MINUTE: 1, MINUTE + 100: 6})


def test_a_key_whose_window_is_empty_is_not_read():
    kind = MapOf(Record(hits=minutes(Count()), n=Count()))
    value = {"idle": {"hits": Buckets(MINUTE), "n": 0}, **kind.of({"busy": {"hits": 2}})}
    assert list(kind.read(value)) == ["busy"]
    assert json.loads(kind.to_frame(value).to_json(orient="values")) == [["busy", 2, 0]]
    assert list(MapOf(Window(Count(), 5)).read({"idle": Buckets(9)})) == ["idle"]
