"""Print the value, fetched by way of a root.

A map is printed one entry to a line: the key, a tab and its value. Characters that
a terminal would obey are escaped there; --json gives every key exactly.
A key that is bytes is written in hex, and a tuple as JSON, such as '["eu", 1]'.
With --top or --by the best keys come first, and a window shows as its total.
"""

import argparse
import contextlib
import sys
from collections.abc import Mapping
from typing import Any

from handoff._display.text import escape
from handoff._export.csv_text import csv_lines
from handoff._export.query import Query
from handoff._model.json_text import dumps
from handoff._model.key_text import key_text
from handoff.cli._remote import access_from, add_client_options, client_from, type_from
from handoff.cli._status import SUCCESS, wrong_usage


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("keys", metavar="KEY", nargs="*", help="only these keys of a map")
    add("--prefix", metavar="TEXT", help="only the keys that start with this")
    add("--top", metavar="N", type=int, help="only the N best keys")
    about = "rank by this field or column, such as latency_p99 (default: the first number)"
    add("--by", metavar="FIELD", help=about)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="print the value as JSON")
    add("--csv", action="store_true", help="print a table, with a column for each number")
    add_client_options(parser)


def run(arguments: argparse.Namespace) -> int:
    # What a user's monoid prints must not get mixed with the value.
    with contextlib.redirect_stdout(sys.stderr):
        result = _fetch(arguments)
    if arguments.csv:
        for line in csv_lines(result):
            print(escape(line) if sys.stdout.isatty() else line)
    elif isinstance(result, Mapping) and not arguments.json:
        for key, item in result.items():
            print(f"{escape(key_text(key))}\t{dumps(item)}")
    else:
        print(dumps(result))
    return SUCCESS


def _fetch(arguments: argparse.Namespace) -> Any:
    access = access_from(arguments)
    kind = type_from(arguments, access)
    options = {name: getattr(arguments, name) for name in ("prefix", "top", "by")}
    with wrong_usage():
        query = Query(kind, arguments.keys, **options)
    with client_from(arguments, access, query.monoid) as client, wrong_usage():
        if query.ranks:
            client._pack_reads()
        query.fetch(client)
        return query.table(client) if arguments.csv else query.read(client)
