"""The options with which `add` and `simulate` read a file, and its events."""

import argparse
import codecs
import sys
from collections.abc import Iterator
from typing import Any

from handoff._display.text import escape
from handoff._input.events import Event, read_events
from handoff._input.lines import Lines
from handoff._input.numbers import plain_number
from handoff._input.report import Report
from handoff._input.rows import Choice, RowReader
from handoff._input.table import Dialect, read_table
from handoff._model.types import TypeLike
from handoff.cli._status import UsageError, wrong_usage


def known_encoding(name: str) -> str:
    try:
        "".encode(name)  # which refuses codecs that are not for text
        codecs.getincrementaldecoder(name)("handoff.mark").decode(b"\xff")
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"unknown encoding {name!r}; try cp1252") from None
    return name


def _delimiter(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t"}.get(text, text)
    if len(text) != 1 or text in '"\r\n':
        raise argparse.ArgumentTypeError(f"expected one character, or tab, not {text!r}")
    return text


_SWITCH = {"action": "store_const", "const": True}
_SEVERAL = {"action": "extend", "nargs": "+"}
_OF_FILES: dict[str, tuple[str, dict[str, Any]]] = {
    "events": ("one event to a line; - is standard input", {"metavar": "FILE"}),
    "table": ("one event to a row of CSV or TSV; likewise", {"metavar": "FILE"}),
    "skip-bad": ("go on after a bad line, and say how many were skipped and where", _SWITCH),
    "encoding": (
        "such as cp1252 (default: UTF-8, or UTF-16 with a byte order mark)",
        {"metavar": "NAME", "type": known_encoding},
    ),
}
_OF_TABLES: dict[str, tuple[str, dict[str, Any]]] = {
    "key": ("one for each map, window and part of a tuple key", {"metavar": "COLUMN", **_SEVERAL}),
    "amount": ("what each row adds (default: 1)", {"metavar": "COLUMN"}),
    "field": (
        "for a record's field: a column, a number, or nothing (default: the column of its name)",
        {"metavar": "NAME=COLUMN", **_SEVERAL},
    ),
    "no-header": ("the first row is data, and the columns are A, B and so on", _SWITCH),
    "no-quotes": ("a quote is a character like any other, as in the lines of get", _SWITCH),
    "delimiter": (
        "default: a comma, a semicolon, a tab or |",
        {"metavar": "C", "type": _delimiter},
    ),
    "decimal": (
        "the decimal mark, where 1,234 leaves it open",
        {"metavar": "C", "choices": [".", ","]},
    ),
}


def add_source_options(parser: argparse.ArgumentParser) -> None:
    for title, options in (("files, which may be compressed", _OF_FILES), ("tables", _OF_TABLES)):
        group = parser.add_argument_group(title)
        for name, (about, parsing) in options.items():
            group.add_argument(f"--{name}", help=about, **parsing)


def warn(message: str) -> None:
    print("handoff: warning:", escape(message), file=sys.stderr)


class Source:
    """A file of events, or none. Raises `UsageError` if the options do not go together.

    Attributes:
        given: Those options by name, as a command line would repeat them.
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        values = {name: vars(arguments)[name.replace("-", "_")] for name in _OF_FILES | _OF_TABLES}
        self.given = {name: value for name, value in values.items() if value is not None}
        self.is_table = arguments.table is not None
        self.path: str | None = arguments.table if self.is_table else arguments.events
        self.report = Report(skip_bad=bool(arguments.skip_bad), warn=warn)
        if self.is_table and arguments.events is not None:
            raise UsageError("give --events or --table, not both")
        for name in self.given:
            if name in _OF_TABLES and not self.is_table:
                raise UsageError(f"--{name} needs --table")
            if self.path is None:
                raise UsageError(f"--{name} needs --events or --table")
        self._encoding = arguments.encoding
        self._choice = Choice(arguments.key or (), arguments.amount, _fields(arguments.field or []))
        self._dialect = Dialect(
            not arguments.no_header, arguments.delimiter, arguments.decimal, not arguments.no_quotes
        )

    def events(self, kind: TypeLike) -> Iterator[Event]:
        """The options are checked against the type now, and each event as it is read."""
        lines = Lines(self.path, self.report, self._encoding)
        if not self.is_table:
            return read_events(lines, kind)
        with wrong_usage():
            RowReader(kind, self._choice, None, plain_number)
        return read_table(lines, kind, self._choice, self._dialect)


def _fields(words: list[str]) -> dict[str, str]:
    fields = {}
    for word in words:
        name, has_source, source = word.partition("=")
        if not (name and has_source):
            raise UsageError(f"--field takes NAME=COLUMN, not {word!r}")
        if name in fields:
            raise UsageError(f"--field has {name!r} twice")
        fields[name] = source
    return fields
