"""Print the value, fetched by way of a root.

A map is printed one entry to a line: the key, a tab and its value. Characters that
a terminal would obey are escaped there; --json gives every key exactly.
A key that is bytes is written in hex, and a tuple as JSON, such as '["eu", 1]'.
"""

import argparse
import contextlib
import dataclasses
import sys
from collections.abc import Mapping
from typing import Any

from handoff import BaseMonoid, Counter, CounterMap, PNCounter
from handoff._display.text import escape
from handoff._model.types import resolve
from handoff.cli._json import dumps
from handoff.cli._keys import key_text, parse_keys, parse_prefix
from handoff.cli._remote import access_from, add_client_options, client_from, type_from
from handoff.cli._status import SUCCESS, UsageError, wrong_usage
from handoff.monoids import Once, Record, Resettable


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
        keys = parse_keys(arguments.keys, kind) or None
        prefix = None if arguments.prefix is None else parse_prefix(arguments.prefix, kind)
    if kind in (Counter, PNCounter) and (keys or prefix is not None):
        raise UsageError(f"a {resolve(kind).name} has no keys")
    with client_from(arguments, access, kind) as client:
        with wrong_usage():
            client.refresh(keys, prefix=prefix)
        value = client.read(keys, prefix=prefix)
    if kind is CounterMap:
        return {**dict.fromkeys(arguments.keys, 0), **value}
    if not isinstance(kind, BaseMonoid):
        return value
    read = kind.read(value)
    while isinstance(kind, Once | Resettable):
        kind = kind.inner
    if isinstance(kind, Record) and dataclasses.is_dataclass(read):
        return {field.name: getattr(read, field.name) for field in dataclasses.fields(read)}
    return read
