"""Print the value, fetched by way of a root.

A map is printed one entry to a line: the key, a tab and its value. Characters that
a terminal would obey are escaped there; --json gives every key exactly.
A key that is bytes is written in hex, and a tuple as JSON, such as '["eu", 1]'.
"""

import argparse
import contextlib
import sys
from collections.abc import Mapping
from typing import Any

from handoff._display.text import escape
from handoff._model.json_text import dumps
from handoff._model.key_text import key_text
from handoff._runtime.query import Query
from handoff.cli._remote import access_from, add_client_options, client_from, type_from
from handoff.cli._status import SUCCESS, wrong_usage


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("keys", metavar="KEY", nargs="*", help="only these keys of a map")
    parser.add_argument("--prefix", metavar="TEXT", help="only the keys that start with this")
    parser.add_argument("--json", action="store_true", help="print the value as JSON")
    add_client_options(parser)


def run(arguments: argparse.Namespace) -> int:
    # What a user's monoid prints must not get mixed with the value.
    with contextlib.redirect_stdout(sys.stderr):
        value = _fetch(arguments)
    if isinstance(value, Mapping) and not arguments.json:
        for key, item in value.items():
            print(f"{escape(key_text(key))}\t{dumps(item)}")
    else:
        print(dumps(value))
    return SUCCESS


def _fetch(arguments: argparse.Namespace) -> Any:
    access = access_from(arguments)
    kind = type_from(arguments, access)
    with wrong_usage():
        query = Query(kind, arguments.keys, prefix=arguments.prefix)
    with client_from(arguments, access, kind) as client, wrong_usage():
        return query.run(client)
