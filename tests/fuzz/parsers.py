"""Targets for the parsers that are written in Python. run.py gives them to Atheris.

Each may raise only its own error, and must agree with a plainer reading of the same input.
"""

import contextlib
import csv
import io
import sys

from prometheus_client.parser import text_string_to_metric_families

import handoff
from handoff._display import exposition
from handoff._export import client_metrics
from handoff._export.csv_text import csv_lines
from handoff._export.series import Series, capped
from handoff._gateway.batch import update_of
from handoff._input.events import read_events
from handoff._input.lines import Lines
from handoff._input.report import EventError, Report
from handoff._input.rows import Choice
from handoff._input.table import Dialect, read_table
from handoff._model.frames import Column
from handoff.monoids import (
    Count,
    Counts,
    DecimalSum,
    Histogram,
    HyperLogLog,
    Latest,
    MapOf,
    Once,
    Record,
    SetUnion,
    TopK,
    Window,
)

FIELDS = Record(n=Count(), d=DecimalSum(), h=Histogram([1]), u=HyperLogLog(), t=TopK(2))
KINDS = [
    handoff.CounterMap,
    handoff.PNCounter,
    MapOf(FIELDS),
    MapOf(SetUnion(int), key=(str, bytes)),
    Window(Once(Count()), size=9, step=86400),
    Record(c=Counts([2, 2]), l=Latest()),
]
TABLES = [
    (KINDS[0], Choice(["k"], "n"), Dialect()),
    (KINDS[0], Choice(["A"], "B"), Dialect(has_header=False)),
    (KINDS[1], Choice([], "n"), Dialect(decimal=",")),
    (KINDS[2], Choice(["k"], None, {"d": "n", "h": "n", "u": "k", "t": "n,k"}), Dialect()),
    (KINDS[4], Choice(["k", "n"]), Dialect()),
]


def both_ways(read, data):
    """What is read before the first bad line is also the start of what --skip-bad reads."""
    results = []
    for skip_bad in (False, True):
        results.append(events := [])
        with contextlib.suppress(EventError):
            events.extend(read(Lines(io.BytesIO(data), Report(skip_bad=skip_bad))))
    strict, lenient = (repr(events)[:-1] for events in results)
    assert lenient.startswith(strict)
    return results[1]


def events(choice, data):
    kind = KINDS[choice % len(KINDS)]
    read = both_ways(lambda lines: read_events(lines, kind), data)
    if kind is handoff.CounterMap and all(32 <= byte < 127 or byte == 10 for byte in data):
        plain = [(n, line) for n, line in enumerate(data.decode().split("\n"), 1) if line.strip()]
        assert read == plain or data.startswith(b"BZh")


def table(choice, data):
    both_ways(lambda lines: read_table(lines, *TABLES[choice % len(TABLES)]), data)


def request(choice, data):
    kind = KINDS[choice % len(KINDS)]
    monoid = getattr(kind, "monoid", kind)
    options = {"is_lines": bool(choice & 64), "id": "id" if choice & 128 else None}
    try:
        update, _ = update_of(data, kind, handoff.Tuning(max_key_bytes=4096), **options)
    except EventError:
        return
    assert monoid.to_bytes(monoid.from_bytes(monoid.to_bytes(update))) == monoid.to_bytes(update)
    exposition.render(capped(Series("a", []).groups(monoid, update), 100)[0])


def export(_, data):
    """A key comes back from a label and from CSV, and as a series' key it breaks nothing."""
    key = data.decode(errors="ignore")
    groups = Series("a", []).groups(handoff.CounterMap.monoid, {key: 1})
    text = exposition.render(capped(groups, 9)[0])
    assert text.count("\n") == 3
    if key.isprintable():
        [family] = text_string_to_metric_families(text)
        assert [sample.labels for sample in family.samples] == [{"key": key}]
    [_, line] = csv_lines([Column("key", [key.replace("\0", "")], str)])
    [[cell]] = csv.reader([line])
    assert key.replace("\0", "") in (cell, cell[1:])
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    value = client_metrics.TYPE.of({"marks": {key: ""}, "help": {key: (0, key)}})
    exposition.render(capped(client_metrics.groups_of(value), 9)[0]).encode()


TARGETS = {target.__name__: target for target in (events, table, request, export)}


def feed(target, data):
    """The first byte chooses the type."""
    TARGETS[target](data[0] if data else 0, data[1:])


if __name__ == "__main__":
    import atheris

    target = sys.argv.pop(1)
    for name, module in list(sys.modules.items()):
        if name.startswith(("handoff._input", "handoff._export", "handoff._gateway")):
            for item in vars(module).values():
                members = vars(item).values() if isinstance(item, type) else [item]
                for member in members:
                    if getattr(member, "__module__", "") == name and hasattr(member, "__code__"):
                        atheris.instrument_func(member)
    atheris.Setup(sys.argv, lambda data: feed(target, data))
    atheris.Fuzz()
