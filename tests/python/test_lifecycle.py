"""The scenarios of tests/fixtures/lifecycle.txt, on the Python shell."""

import contextlib
import itertools
import math
import operator
import os
import shutil
from pathlib import Path

import pytest
from processes import reserve_port, wait_until
from serving import total

import handoff
from handoff.cli import main

TEXT = (Path(__file__).parents[1] / "fixtures/lifecycle.txt").read_text()
SCENARIOS = [block.strip().splitlines() for block in TEXT.split("\n= ")[1:]]


class World:
    """Real servers and clients on loopback, with a method for each verb of the table."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self._urls, self._servers, self._tokens = {}, {}, {}
        self._failures = 0
        self._copies = itertools.count()

    def server(self, name, *words):
        given = dict(word.split("=") for word in words)
        options = {"tier": 1, "peers": [self._url(given["above"])]} if "above" in given else {}
        kind = sum_of(given, self._unlucky_plus)
        server = handoff.Server(
            kind, self._folder / name, listen=self._url(name), token=given.get("token"), **options
        )
        self._servers[name] = self._stack.enter_context(server)
        self._tokens[name] = given.get("token")

    def client(self, names, *words):
        given = dict(word.partition("=")[::2] for word in words)
        self._client = self._connect(
            names.split(","),
            sum_of(given),
            data=self._folder / "client" if "data" in given else None,
            token=given.get("token"),
            wait=seconds(given.get("wait", "0")),
        )

    def reload(self, name, tokens):
        node = self._client if name == "client" else self._servers[name]
        self._tokens[name] = tokens.split(",")
        node.reload(token=self._tokens[name])

    def drain(self, name):
        assert main(["drain", "--server", self._url(name), "--no-wait"]) == 0

    def stop(self, name):
        self._servers[name].close()

    def replace(self, name):
        self.stop(name)
        os.unlink(self._folder / name)

    def add(self, amount):
        self._client.add(int(amount))

    def flush(self, timeout):
        self._client.flush(seconds(timeout))

    def refresh(self, timeout):
        self._client.refresh(timeout=seconds(timeout))

    def close(self, timeout):
        self._client.close(seconds(timeout))

    def pending(self, expected):
        assert self._client.pending == int(expected)

    def value(self, expected):
        assert self._client.value == int(expected)

    def total(self, name, expected):
        assert total(self._url(name), sum_of({}), token=self._tokens[name]) == int(expected)

    def slots(self, name, expected):
        assert self._servers[name].status()["slots"] == int(expected)

    def file(self, expected):
        copy = self._folder / f"copy{next(self._copies)}"
        for end in ("", "-wal"):
            with contextlib.suppress(FileNotFoundError):
                shutil.copy(self._folder / f"client{end}", f"{copy}{end}")
        assert self._connect(["nowhere"], sum_of({}), data=copy).pending == int(expected)

    def unlucky(self, count):
        self._failures = int(count)

    def damage(self, name, how):
        data, lock, copy = (self._folder / f"{name}{end}" for end in ("", "-lock", ".copy"))
        {
            "delete": data.unlink,
            "empty": lambda: os.truncate(data, 0),
            "tear-lock": lambda: os.truncate(lock, 10),
            "pad-lock": lambda: lock.write_bytes(lock.read_bytes() + b"padding"),
            "copy": lambda: shutil.copy(data, copy),
            "put-back": lambda: copy.replace(data),
        }[how]()

    def _unlucky_plus(self, x, y):
        if y == 13 and self._failures > 0:
            self._failures -= 1
            raise RuntimeError("unlucky")
        return x + y

    def _url(self, name):
        if name not in self._urls:
            holder, self._urls[name] = reserve_port()
            self._stack.enter_context(holder)
        return self._urls[name]

    def _connect(self, names, kind, **options):
        client = handoff.connect(map(self._url, names), kind, **options)
        self._stack.callback(outcome_of, client.close, 0)
        return client


def sum_of(given, plus=operator.add):
    params = f"x,{given.get('type', '')}"
    return handoff.Monoid("sum", zero=0, plus=plus, join=max, monotone=True, params=params)


def seconds(word):
    return math.inf if word == "forever" else float(word)


def outcome_of(action, *words):
    try:
        action(*words)
    except (handoff.Error, AssertionError) as error:
        return type(error).__name__, str(error)
    return "", ""


def play(world, step):
    action, _, expected = step.removeprefix("until ").partition(" -> ")
    verb, *words = action.split()
    name, _, text = expected.partition(" ")
    name = {"Timeout": "FlushTimeout"}.get(name, name)  # Python has one class for both

    def is_expected():
        found, message = outcome_of(getattr(world, verb), *words)
        print(step, "gave", found, message)
        return found == name and text in message

    assert wait_until(is_expected, step) if step.startswith("until ") else is_expected(), step


@pytest.mark.parametrize("scenario", SCENARIOS, ids=operator.itemgetter(0))
def test_a_scenario(scenario, tmp_path):
    with contextlib.ExitStack() as stack:
        world = World(tmp_path, stack)
        for step in scenario[1:]:
            play(world, step)
