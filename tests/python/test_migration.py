"""What a migration does to a data file, and what it refuses."""

import json
import operator
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pytest
from processes import PATIENCE, reserve_port
from serving import add, total

import handoff
from handoff.monoids import (
    Count,
    Histogram,
    HyperLogLog,
    MapOf,
    Max,
    Once,
    Quantiles,
    Record,
    Resettable,
    SetUnion,
    Window,
)

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures" / "v1"
N = Count()
# Not monotone, so a map of it is stored whole.
TAGS = handoff.Monoid("tags", zero=frozenset(), plus=operator.or_, join=operator.or_)
OLD = MapOf(Record(views=N, size=N, note=SetUnion()))
NEW = MapOf(Record(bytes=N, views=N, peak=Max()))
STEP = {"old": OLD, "new": NEW, "rename": {"size": "bytes"}, "drop": ["note"]}
BEFORE = OLD.of({"/": {"views": 2, "size": 70, "note": "a secret"}, "/only": {"note": "a secret"}})
AFTER = NEW.of({"/": {"views": 2, "bytes": 70}})


@dataclass(frozen=True)
class Stats:
    peak: Annotated[float | None, Max()]
    n: Annotated[int, Count()]


def stored(path, kind, value):
    with handoff.Server(kind, path) as server:
        add(server.url, value, kind)
    return path


def served(path, kind):
    with handoff.Server(kind, path) as server:
        return total(server.url, kind)


def contents(path):
    return {file.name: file.read_bytes() for file in path.parent.glob(f"{path.name}*")}


@pytest.fixture
def data(tmp_path):
    return stored(tmp_path / "pages.db", OLD, BEFORE)


# The old type, an observation, the new type, the options, and what it must have become.
CHANGES = {
    "a dataclass": (Record(n=N), {"n": 3}, Record.from_dataclass(Stats), {}, {"n": 3}),
    "a swap": (
        Record(a=N, b=N),
        {"a": 1, "b": 2},
        Record(a=N, b=N, c=N),
        {"rename": {"a": "b", "b": "a"}},
        {"a": 2, "b": 1},
    ),
    "paths": (
        Record(x=Record(n=N), y=MapOf(Record(n=N, m=N), key=(str, int))),
        {"x": {"n": 1}, "y": {("k", 5): {"n": 2, "m": 3}}},
        Record(z=MapOf(Record(k=N), key=(str, int)), x=Record(n=N)),
        {"rename": {"y": "z", "y.n": "z.k"}, "drop": "m"},
        {"x": {"n": 1}, "z": {("k", 5): {"k": 2}}},
    ),
    "out of a nested record": (
        Record(x=Record(a=N, b=N)),
        {"x": {"a": 1, "b": 2}},
        Record(a=N),
        {"rename": {"x.a": "a"}, "drop": ["x"]},
        {"a": 1},
    ),
    "into, inside a map": (
        MapOf(N),
        {"k": 4},
        MapOf(Record(size=N, views=N)),
        {"into": "views"},
        {"k": {"views": 4}},
    ),
    "into, in a field": (
        Record(a=N),
        {"a": 4},
        Record(a=Record(top=Max(), n=N)),
        {"into": "a.n"},
        {"a": {"n": 4}},
    ),
    "a field starts anew": (
        Record(a=N, b=N),
        {"a": 1, "b": 2},
        Record(a=N, b=Max()),
        {"drop": "b"},
        {"a": 1},
    ),
    "a window keeps its head": (
        MapOf(Window(Record(a=N, b=N), 3)),
        {"k": {7: {"a": 1}, 9: {"b": 1}}},
        MapOf(Window(Record(a=N), 3)),
        {"drop": "b"},
        {"k": {7: {"a": 1}, 9: {}}},
    ),
    "once": (
        Once(Record(a=N, b=N)),
        {"job": {"a": 1, "b": 5}, "other": {"b": 2}},
        Once(Record(c=N, a=N)),
        {"drop": "b"},
        {"job": {"a": 1}},
    ),
    "to a map that is stored whole": (
        MapOf(Record(n=N)),
        {"a": {"n": 1}, "b": {"n": 2}},
        MapOf(Record(tags=TAGS, n=N)),
        {},
        {"a": {"n": 1}, "b": {"n": 2}},
    ),
    "from one": (
        MapOf(Record(tags=TAGS, n=N)),
        {"a": {"n": 1, "tags": frozenset("x")}, "b": {"n": 2}, "c": {"tags": frozenset("y")}},
        MapOf(Record(n=N)),
        {"drop": "tags"},
        {"a": {"n": 1}, "b": {"n": 2}},
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_data_follows_its_fields(tmp_path, name):
    old, before, new, options, after = CHANGES[name]
    path = stored(tmp_path / "x.db", old, old.of(before))
    assert handoff.migrate(path, old=old, new=new, **options).steps
    assert served(path, new) == new.of(after)


def test_a_reset_stays_in_force(tmp_path):
    old, new = (Resettable(MapOf(Record(**dict.fromkeys(names, N)))) for names in ("ab", "cb"))
    first = old.of({"k": {"a": 1, "b": 5}})
    value = old.plus(old.plus(first, old.reset(first)), old.of({"k": {"b": 2}}))
    path = stored(tmp_path / "x.db", old, value)
    handoff.migrate(path, new=new, drop="a")
    assert new.read(served(path, new)) == {"k": {"c": 0, "b": 2}}


def test_a_window_with_a_step_keeps_its_buckets(tmp_path):
    old, new = (Window(Record(**{name: N}), 1000, step=86400) for name in "ab")
    value = old.of({"a": 3})
    path = stored(tmp_path / "x.db", old, value)
    handoff.migrate(path, new=new, rename={"a": "b"})
    assert served(path, new).buckets == {bucket: {"b": 3} for bucket in value.buckets}


def test_a_window_gains_a_step_and_its_old_clients_expire_nothing(tmp_path, monkeypatch):
    today = 23_000
    monkeypatch.setattr(time, "time", lambda: today * 86400)
    old, new = MapOf(Window(N, 5)), MapOf(Window(Record(m=N, n=N), 5, step=86400))
    path = stored(tmp_path / "x.db", old, old.of({"k": {today - 5: 9, today - 4: 1, today - 1: 2}}))
    done = handoff.migrate(path, new=new, into="n")
    assert "give the value a step" in done.steps[0]
    assert f"bucket {today - 5} expired" in done.notes[0]
    with handoff.Server(new, path) as server:
        assert old.read(total(server.url, old))["k"].buckets == {today - 4: 1, today - 1: 2}
        add(server.url, old.of({"k": {today - 2: 4, today + 1: 8}}), old)
        # Without a step, the highest bucket is the head.
        seen = old.read(total(server.url, old))["k"]
        assert (seen.head, seen.buckets) == (today + 1, {today - 2: 4, today - 1: 2, today + 1: 8})
        add(server.url, old.of({"k": {today + 365: 16}}), old)
        seen = new.read(total(server.url, new))["k"]
        assert (seen.head, seen.total) == (today, {"m": 0, "n": 31})


@pytest.mark.parametrize(("step", "reason"), [(3600, "expired at 1972"), (2 * 86400, "far ahead")])
def test_a_step_must_fit_the_numbers(tmp_path, monkeypatch, step, reason):
    monkeypatch.setattr(time, "time", lambda: 23_000 * 86400)
    old = Window(N, 5)
    path = stored(tmp_path / "x.db", old, old.of({23_000: 1}))
    with pytest.raises(ValueError, match=f"do not fit its step.*{reason}"):
        handoff.migrate(path, new=Window(N, 5, step=step))
    assert served(path, old).buckets == {23_000: 1}


@pytest.mark.parametrize(
    ("plugin", "event", "new", "into", "after"),
    [
        (handoff.Counter, 3, Record(jobs=N, hits=N), "hits", {"hits": 3}),
        (handoff.CounterMap, "k", Record(hits=MapOf(N), jobs=N), "hits", {"hits": {"k": 1}}),
        (handoff.PNCounter, -2, Record(n=N, p=N, top=Max()), None, {"n": 2}),
        (handoff.PNCounter, -2, Record(x=N, stock=handoff.PNCounter), "stock", {"stock": -2}),
    ],
)
def test_plugins_are_their_monoids(tmp_path, plugin, event, new, into, after):
    path = stored(tmp_path / "x.db", plugin, event)
    handoff.migrate(path, old=plugin, new=new, into=into)
    assert served(path, new) == new.of(after)


def random_change(rng, depth=0):
    """An old and a new type, the paths to rename and drop, and a maker of observations of both."""
    shape = rng.choice(["record", "map", "window", "leaf"][: 3 if depth == 0 else 4])
    if shape == "leaf" or depth == 4:
        leaf = rng.choice([N, Max(), HyperLogLog(4), Quantiles(), Histogram([2, 5])])
        return leaf, leaf, {}, [], lambda: (rng.randrange(1, 9),) * 2
    if shape != "record":
        old, new, rename, drop, make = random_change(rng, depth + 1)
        wrap, key = (MapOf, str) if shape == "map" else (lambda inner: Window(inner, 3), int)

        def keyed():
            at = key(rng.randrange(5))
            return tuple({at: each} for each in make())

        return wrap(old), wrap(new), rename, drop, keyed
    old, new, rename, drop, makers = {}, {"added": N}, {}, [], {}
    for name in "abc":
        old[name], part, renames, drops, make = random_change(rng, depth + 1)
        to = rng.choice([name, name.upper(), None])
        makers[name] = to, make
        if to is None:
            drop.append(name)
            continue
        new[to] = part
        rename |= {name: to} | {f"{name}.{path}": each for path, each in renames.items()}
        drop += [f"{name}.{path}" for path in drops]

    def one_field():
        name = rng.choice("abc")
        to, make = makers[name]
        before, after = make()
        return {name: before}, {} if to is None else {to: after}

    shuffled = dict(rng.sample(list(new.items()), len(new)))
    return Record(**old), Record(**shuffled), rename, drop, one_field


@pytest.mark.parametrize("seed", range(12))
def test_to_migrate_is_to_have_counted_in_the_new_type(tmp_path, seed):
    rng = random.Random(seed)
    old, new, rename, drop, make = random_change(rng)
    if old == new:
        old, new = Record(x=old), Record(y=N, x=new)
        make = (lambda inner: lambda: tuple({"x": each} for each in inner()))(make)
    before, after = zip(*(make() for _ in range(60)), strict=True)
    path = stored(tmp_path / "x.db", old, old.of_many(before[:30]))
    handoff.migrate(path, new=new, rename=rename, drop=drop)
    with handoff.Server(new, path) as server:
        add(server.url, old.of_many(before[30:]), old)
        assert total(server.url, new) == new.of_many(after)


@pytest.mark.parametrize(
    ("old", "new", "options", "reason"),
    [
        (Record(a=N, b=N), Record(a=N), {}, '"b" is not in the new type'),
        (MapOf(Record(x=Record(a=N))), MapOf(Record(y=N)), {}, '"x" is not in the new type'),
        (Record(a=N), Record(a=Max()), {}, '"a" cannot change from count to max.*different ways'),
        (Record(w=Window(N, 3)), Record(w=Window(N, 4)), {}, '"w" cannot change.*other buckets'),
        (Window(N, 3, step=1), Window(N, 3, step=2), {}, "other buckets"),
        (Window(N, 3, step=1), Window(N, 3), {}, "other buckets"),
        (Window(N, 3), Window(N, 4, step=1), {}, "other buckets"),
        (Record(h=HyperLogLog(4)), Record(h=HyperLogLog(5)), {}, '"h" cannot change.*parameters'),
        (Histogram([1]), Histogram([1, 2]), {}, "the value cannot change.*parameters"),
        (MapOf(N), MapOf(N, key=bytes), {}, "cannot change from map"),
        (MapOf(N), Once(N), {}, "different ways"),
        (N, Record(a=N), {}, "use into"),
        (Record(a=N), N, {}, "stays a record"),
        (N, Record(a=Max()), {"into": "a"}, "cannot change from count to max"),
        (N, Record(a=N), {"into": "b"}, 'into names "b", but the new type has only "a"'),
        (Record(a=N), Record(a=N, m=MapOf(Record(n=N))), {"into": "n"}, "nothing in the old"),
        (Record(a=N, b=N), Record(b=N), {"rename": {"a": "b"}}, 'would both become "b"'),
        (Record(a=N), Record(b=N), {"rename": {"a": "c"}}, 'rename names "c"'),
        (Record(a=N), Record(b=N), {"rename": {"a": "b"}, "drop": "a"}, "named twice"),
        (Record(a=N), Record(m=MapOf(Record(a=N))), {"rename": {"a": "m.a"}}, "enter or leave"),
        (Record(x=Record(a=N), y=Record(a=N)), Record(z=N), {"drop": "a"}, '"x.a", "y.a"'),
        (Record(a=N), Record(a=N), {"drop": "a"}, "are the same"),
        (Record(a=N), Record(b=N), {"drop": ""}, "empty name"),
    ],
)
def test_refusals_name_the_cause_and_change_nothing(tmp_path, old, new, options, reason):
    path = tmp_path / "x.db"
    handoff.Server(old, path).start().close()
    before = contents(path)
    with pytest.raises(ValueError, match=reason):
        handoff.migrate(path, old=old, new=new, **options)
    assert contents(path) == before


def test_it_says_what_it_does_and_may_be_repeated(data):
    before = contents(data)
    planned = handoff.migrate(data, **STEP, dry_run=True)
    assert contents(data) == before
    assert planned.steps == (
        'rename field "size" to "bytes"',
        'drop field "note", and all its data',
        "reorder the fields",
        'add field "peak": max(float64), starting at zero',
    )
    assert handoff.migrate(data, **STEP) == planned
    assert handoff.migrate(data, **STEP).steps == ()
    assert "nothing to do" in str(handoff.migrate(data, **STEP | {"old": None}))
    with pytest.raises(ValueError, match="with other renames"):
        handoff.migrate(data, old=OLD, new=NEW, drop=["note", "size"])
    later = Record(pages=NEW)
    handoff.migrate(data, new=later, into="pages")
    assert handoff.migrate(data, **STEP).steps == ()
    assert served(data, later) == {"pages": AFTER}


def test_dropped_data_leaves_the_file(data):
    assert b"a secret" in data.read_bytes()
    handoff.migrate(data, **STEP)
    left = b"".join(contents(data).values())
    assert b"a secret" not in left
    assert b"/only" not in left


def test_files_that_cannot_be_migrated(data, tmp_path):
    with handoff.Server(OLD, data):
        with pytest.raises(handoff.StoreLocked):
            handoff.migrate(data, **STEP)
        assert handoff.migrate(data, **STEP, dry_run=True).steps
    with pytest.raises(handoff.MonoidMismatch, match="the store has"):
        handoff.migrate(data, old=Record(a=N), new=Record(a=N, b=N))
    with pytest.raises(handoff.StoreError, match="no such file"):
        handoff.migrate(tmp_path / "typo.db", **STEP)
    assert not list(tmp_path.glob("typo*"))
    handoff.backup(data, tmp_path / "backup")
    with pytest.raises(handoff.StoreError, match="is a backup"):
        handoff.migrate(tmp_path / "backup", **STEP)


def test_a_copy_from_before_is_known_to_be_old(data):
    copy = data.read_bytes()
    handoff.migrate(data, **STEP)
    data.write_bytes(copy)
    with pytest.raises(handoff.StoreError, match="older copy"):
        served(data, OLD)
    with pytest.raises(handoff.StoreError, match="older copy"):
        handoff.migrate(data, **STEP)


KILLED = """
import os, signal, sqlite3, sys
from test_migration import STEP, handoff

def die_at_statement(path, number):
    connect, left = sqlite3.connect, [number]
    def count(statement):
        if statement.startswith(("SELECT", "PRAGMA page", "--")) or "TRIGGER" in statement:
            return  # these change no file
        left[0] -= left[0] < number or statement.startswith(("BEGIN IMMEDIATE", "INSERT"))
        if left[0] == 0:
            os.kill(os.getpid(), signal.SIGKILL)
    def traced(*arguments, **options):
        database = connect(*arguments, **options)
        database.set_trace_callback(count)
        return database
    sqlite3.connect = traced
    handoff.migrate(path, **STEP)

for number, path in enumerate(sys.argv[1:], 1):
    if os.fork() == 0:
        die_at_statement(path, number)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


def test_a_kill_at_any_statement_leaves_one_type_or_the_other(data, tmp_path):
    paths = [shutil.copy(data, tmp_path / f"copy-{number}.db") for number in range(20)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    ends = subprocess.check_output(
        [sys.executable, "-c", KILLED, *paths], env=environment, timeout=PATIENCE
    ).split()
    assert ends[-1] == b"0"
    outcomes = set()
    for path, end in zip(paths, ends, strict=True):
        if int(end) == -signal.SIGKILL:
            outcomes.add(bool(handoff.migrate(path, **STEP).steps))
            assert b"a secret" not in b"".join(contents(path).values())
            assert served(path, NEW) == AFTER
    assert outcomes == {False, True}


def test_files_of_the_first_release(tmp_path):
    files = shutil.copytree(FIXTURES, tmp_path / "v1")
    unchanged = shutil.copytree(FIXTURES, tmp_path / "unchanged")
    new = Record(jobs=N, hits=MapOf(N))
    totals = []
    for folder, kind in (unchanged, handoff.CounterMap), (files, new):
        for name in ("root.db", "client.db") if kind is new else ():
            handoff.migrate(folder / name, new=new, into="hits")
        with (
            handoff.Server(kind, folder / "root.db") as server,
            handoff.connect(server.url, kind, data=folder / "client.db") as client,
        ):
            client.refresh(timeout=PATIENCE)
            totals.append(client.value)
    assert totals[0]
    assert totals[1] == {"jobs": 0, "hits": totals[0]}


@pytest.mark.parametrize("migrated", [False, True])
def test_a_clients_file_is_counted_under_either_type(data, tmp_path, migrated):
    holder, nowhere = reserve_port()
    path = tmp_path / "client.db"
    client = handoff.connect(nowhere, OLD, data=path)
    client.add(BEFORE)
    with holder, pytest.raises(handoff.FlushTimeout):
        client.close(timeout=0)
    handoff.migrate(data, **STEP)
    with pytest.raises(handoff.MonoidMismatch, match="handoff migrate"):
        handoff.connect(nowhere, NEW, data=path)
    if migrated:
        handoff.migrate(path, **STEP)
    with handoff.Server(NEW, data) as server:
        handoff.connect(server.url, NEW if migrated else OLD, data=path).close(timeout=PATIENCE)
        assert total(server.url, NEW) == NEW.plus(AFTER, AFTER)


def test_a_restored_server_counts_and_answers_every_earlier_type(data, tmp_path):
    last = Record(jobs=N, pages=MapOf(Record(hits=N, note=SetUnion())))
    handoff.migrate(data, **STEP)
    handoff.migrate(data, new=last, into="pages", rename={"views": "hits"}, drop=["bytes", "peak"])
    handoff.backup(data, tmp_path / "backup")
    handoff.restore(tmp_path / "backup", tmp_path / "restored.db")
    with handoff.Server(last, tmp_path / "restored.db") as server:
        add(server.url, BEFORE, OLD)
        add(server.url, AFTER, NEW)
        add(server.url, last.of({"jobs": 1, "pages": {"/new": {"note": "x"}}}), last)
        pages = {"/": {"hits": 6}, "/new": {"note": "x"}}
        assert total(server.url, last) == last.of({"jobs": 1, "pages": pages})
        assert total(server.url, OLD) == OLD.of({"/": {"views": 6}})
        assert total(server.url, NEW) == NEW.of({"/": {"views": 6}})


def test_a_type_may_return_unless_its_fields_have_changed_places(tmp_path):
    first, second = Record(a=N, b=N), Record(c=N)
    path = stored(tmp_path / "x.db", first, {"a": 1, "b": 2})
    handoff.migrate(path, new=second, rename={"a": "c"}, drop="b")
    with pytest.raises(ValueError, match="had the new type before"):
        handoff.migrate(path, new=first, rename={"c": "b"})
    handoff.migrate(path, new=first, rename={"c": "a"})
    with handoff.Server(first, path) as server:
        add(server.url, {"c": 10}, second)
        assert total(server.url, first) == {"a": 11, "b": 0}


def test_a_dropped_monoid_of_ones_own_must_be_given(tmp_path, caplog):
    old, new = Record(n=N, tags=TAGS), Record(n=N)
    update = {"n": 1, "tags": frozenset("x")}
    path = stored(tmp_path / "x.db", old, update)
    with pytest.raises(ValueError, match="--from, or old="):
        handoff.migrate(path, new=new, drop="tags")
    assert "reads will time out" in str(handoff.migrate(path, old=old, new=new, drop="tags"))
    with handoff.Server(new, path) as server:
        assert "no code for its dropped tags" in caplog.text
        with pytest.raises(handoff.MonoidMismatch, match="`earlier`"):
            add(server.url, update, old)
    with handoff.Server(new, path, earlier=[old]) as server:
        with handoff.connect(server.url, old, timeout=PATIENCE) as client:
            client.add(update)
            client.flush()
            # It would never take a value that lacks its tag, and so would read 1 for ever.
            with pytest.raises(TimeoutError, match="updates are safe"):
                client.refresh(timeout=0.2)
            client.add(update)
        assert total(server.url, new) == {"n": 3}


def test_a_monoid_of_ones_own_that_stays_need_not_be_given(tmp_path):
    old, new = Record(tags=TAGS), Record(n=N, labels=TAGS)
    path = stored(tmp_path / "x.db", old, {"tags": frozenset("x")})
    handoff.migrate(path, old=old, new=new, rename={"tags": "labels"})
    with handoff.Server(new, path) as server:
        add(server.url, {"tags": frozenset("y")}, old)
        assert total(server.url, old) == {"tags": frozenset("xy")}


def test_the_steps_are_announced_before_any_change(data, command, monkeypatch):
    def refuse(*_):
        raise OSError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr("handoff._runtime.store.Store.write", refuse)
        words = ["--to", "test_migration:NEW", "--rename", "size=bytes", "--drop", "note"]
        status, output, errors = command("migrate", "--data", data, *words)
    assert (status, "the disk is full" in errors, "migrated" in output) == (1, True, False)
    assert '- drop field "note"' in output
    assert output.count("- drop") == command("migrate", "--data", data, *words)[1].count("- drop")


def test_the_command(data, command):
    words = ["migrate", "--data", data, "--to", "test_migration:NEW", "--rename", "size=bytes"]
    status, _, errors = command(*words)
    assert (status, '"note" is not in the new type' in errors) == (2, True)
    assert command(*words, "--rename", "size")[0] == 2
    words += ["--drop", "note"]
    status, output, _ = command(*words, "--dry-run", "--json")
    assert (status, json.loads(output)["old_type"]) == (0, OLD.signature)
    status, output, _ = command(*words, "--from", "test_migration:OLD")
    assert status == 0
    assert '- drop field "note"' in output
    assert output.endswith(f"migrated {data}\n")
    assert command(*words)[1].startswith("nothing to do")
    assert served(data, NEW) == AFTER
