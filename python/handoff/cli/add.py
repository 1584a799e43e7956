"""Count events, and wait until a server has them on disk.

An event is a key for counter-map, a whole amount for counter and pn-counter, and
JSON for any other type; or a row of a --table. If one argument is bad, none is counted.
After a bad line, Ctrl-C or SIGTERM, the message says up to which line they were.
With --data and no events, it only delivers what an earlier run left pending.
"""

import argparse
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any, cast

from handoff import Client, CounterMap, Error, FlushTimeout, InDoubt, StoreError, TooMuchPending
from handoff._core import catalogue
from handoff._display.text import escape_lines
from handoff._input.events import REFUSALS, checked, event_of_line
from handoff._input.report import EventError, Report
from handoff._model.types import TypeLike, resolve
from handoff.cli._remote import access_from, add_client_options, client_from, type_from
from handoff.cli._signals import Interrupted, Signals, held_signals
from handoff.cli._source import Source, add_source_options
from handoff.cli._status import SIGNALLED, SUCCESS, UsageError, wrong_usage
from handoff.clients import CounterMapClient

_NOTHING = "Nothing was counted."


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("keys", metavar="KEY", nargs="*", help="an event; a lone - is --events -")
    add("--data", metavar="FILE", help="keep here what no server takes, for the next run")
    add("--label", metavar="TEXT", help="what status calls this client (default: HOST:PID)")
    add_source_options(parser)
    add_client_options(parser)


def run(arguments: argparse.Namespace) -> int:
    source = _choose_source(arguments)
    access = access_from(arguments)
    with held_signals() as signals:
        try:
            kind = signals.wait(lambda: type_from(arguments, access))
        except Interrupted:
            return _interrupted(signals, [_NOTHING])
        except Error as error:
            raise Error(f"{error}\n{_NOTHING}") from error
        if source.path is None:
            faults = Report(unit="argument")
            events = _arguments(arguments.keys, kind, faults)
        else:
            faults, events = source.report, source.events(kind)
        feeder = _EventFeeder(faults, signals)
        with client_from(arguments, access, kind, arguments.data) as client:
            if kind is CounterMap and arguments.keys:
                with wrong_usage():
                    cast("CounterMapClient", client).incr_many(arguments.keys)
                feeder.taken = len(arguments.keys)
            else:
                feeder.give(client, kind, events)
            feeder.close(client)
        faults.finish()
        errors = [error for error in (feeder.stop, feeder.failure) if isinstance(error, Exception)]
        report = [*dict.fromkeys(map(_describe, errors)), feeder.summary(arguments.data)]
        if signals.received:
            return _interrupted(signals, report)
    if errors:
        raise Error("\n".join(report))
    return SUCCESS


def _choose_source(arguments: argparse.Namespace) -> Source:
    if arguments.keys and (arguments.events, arguments.table) != (None, None):
        raise UsageError(f"give keys or --{'table' if arguments.table else 'events'}, not both")
    if arguments.keys == ["-"]:
        arguments.keys, arguments.events = [], "-"
    if "-" in arguments.keys:
        raise UsageError("give keys or - for standard input, not both")
    source = Source(arguments)
    if not arguments.keys and source.path is None and arguments.data is None:
        raise UsageError("add needs something to count: give KEY, --events FILE, --table FILE or -")
    return source


def _arguments(words: list[str], kind: TypeLike, report: Report) -> Iterator[tuple[int, Any]]:
    """Unlike a file's events, these are all checked before any is counted."""
    try:
        events = list(checked(enumerate(words, 1), event_of_line, kind, report))
    except EventError as error:
        raise UsageError(f"{error}\n{_NOTHING}") from error
    data_type = resolve(kind)
    for number, event in events if catalogue.is_timed(data_type.monoid) else ():
        try:
            catalogue.require_timely(data_type.monoid, data_type.value_of(event))
        except ValueError as error:
            raise UsageError(f"argument {number}: {error}\n{_NOTHING}") from error
    return iter(events)


class _EventFeeder:
    """Gives a client its events, and knows at any time how many it has taken."""

    def __init__(self, report: Report, signals: Signals) -> None:
        self._report = report
        self._signals = signals
        self._last = 0
        self.taken = 0
        self.stop: BaseException | None = None  # what kept the client from the other events
        self.failure: BaseException | None = None  # what kept it from delivering those it took

    def give(self, client: Client[Any], kind: TypeLike, events: Iterator[tuple[int, Any]]) -> None:
        add: Callable[[Any], None] = client.add
        if kind is CounterMap:
            counts = cast("CounterMapClient", client)

            def add(event: Any) -> None:
                (counts.incr if isinstance(event, str) else counts.incr_many)(event)

        wait, read = self._signals.wait, functools.partial(next, events, None)
        try:
            while (numbered := wait(read)) is not None:
                number, event = numbered
                try:
                    try:
                        add(event)
                    except TooMuchPending:
                        wait(client.flush)
                        add(event)
                except Error:
                    raise
                except REFUSALS as error:
                    self._report.bad(number, f"{self._report.unit} {number}: {error}")
                    continue
                self.taken, self._last = self.taken + 1, number
        except (Exception, Interrupted) as stop:
            self.stop = stop

    def close(self, client: Client[Any]) -> None:
        """Only a finished close shows what was counted, so it takes two signals to cut it short."""
        timeout = 0 if isinstance(self.stop, FlushTimeout) else None
        try:
            self._signals.wait(lambda: client.close(timeout), tolerate=1)
        except (Error, Interrupted) as failure:
            self.failure = failure

    def summary(self, data: str | None) -> str:
        """What a user must know to go on without counting anything twice."""
        if isinstance(self.failure, InDoubt) or isinstance(self.stop, InDoubt):
            rest = (
                "" if self.stop is None else f" Nothing after {self._report.unit} {self._last} was."
            )
            return f"New events taken: {self.taken:,}.{rest} To repeat them may count them twice."
        kept = self.failure is not None and data and not isinstance(self.failure, StoreError)
        later = f"next run with --data {data} delivers what is pending."
        if self.taken == 0:
            return f"No new event was taken. The {later}" if kept else _NOTHING
        whole = self.stop is None
        these = f"{'All' if whole else 'The first'} {self.taken:,} events were"
        if self.taken == 1:
            these = f"The {'' if whole else 'first '}event was"
        rest = "" if whole else f" Nothing after {self._report.unit} {self._last} was counted."
        if self.failure is None:
            return f"{these} counted.{rest}"
        if kept:
            return f"{these} taken, and the {later}{rest}"
        return f"{these} taken, but what is pending may not have been counted.{rest}"


def _interrupted(signals: Signals, report: list[str]) -> int:
    print("handoff: interrupted.", escape_lines("\n".join(report)), file=sys.stderr)
    return SIGNALLED + signals.received


def _describe(cause: BaseException) -> str:
    if isinstance(cause, OSError) and cause.filename is not None:
        return f"{cause.filename}: {cause.strerror}"
    return str(cause)
